//! Internal to forkast: IR to IR passes.
//!
//! [`canonicalize`] prepares every body, and [`optimize`] is tier 2. A profile only ever decides
//! what is worth doing. This crate knows neither C nor Cranelift.

pub mod bounds;
mod calls;
mod canonical;
pub mod checking;
mod continuation;
mod edit;
mod facts;
pub mod fork;
mod intrinsics;
mod loops;
mod memory;
mod pipeline;
mod program;
mod scalar;
mod vector;

pub use canonical::canonicalize;
pub use continuation::{Continuations, Outline};
pub use edit::{Copier, Repair, Ssa, SsaVariable, compact, inline_call};
pub use facts::{Frequencies, Summaries};
pub use memory::promote_slots;
pub use pipeline::{optimize, pass_names};
pub use program::{Options, Program};
pub use scalar::clean_up;
