//! Tools for changing a function while keeping it in SSA form.

mod copy;
mod inline;
mod insts;
mod repair;
mod ssa;

pub use copy::{Copier, compact};
pub use inline::inline_call;
pub use insts::{insert_before, isolate, position, replace_insts};
pub use repair::Repair;
pub use ssa::{Ssa, SsaVariable};
