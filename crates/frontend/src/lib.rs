//! Internal to forkast: C source to IR.
//!
//! ```text
//! each file, side by side:  input ─► dialect ─► syntax ─► check ─► tree
//! then the whole program:   link, which calls lower for each function that it reaches
//! ```
//!
//! | Module | Its one job |
//! |---|---|
//! | `input` | encodings, the system's preprocessor, tokens with their original places |
//! | `parallel` | for `forkast check` alone: OpenMP and Cilk as calls of markers |
//! | `dialect` | rewriting GNU and old C into what lang-c parses; the limits on nesting |
//! | `syntax` | running lang-c, and explaining its errors |
//! | `check` | names, types, constants and initializers; every error in valid syntax |
//! | `link` | which definition a name means, and what is reachable |
//! | `lower` | IR for one function; the calling convention |
//!
//! No thread outlives [`compile`], and a program of one file starts none.

mod check;
mod compile_commands;
mod diagnostics;
mod dialect;
mod driver;
mod error;
mod flags;
#[cfg(test)]
mod fuzz;
mod input;
mod limits;
mod link;
mod literal;
mod lower;
mod options;
mod parallel;
mod routines;
mod syntax;
mod tree;
mod types;

pub use diagnostics::{Diagnostics, excerpt};
pub use driver::compile;
pub use flags::Flags;
pub use options::{Options, Parallelism, Source};
