//! Compiles and runs C programs on every core: the embedding API of forkast.

#![allow(unsafe_code)]

mod options;
mod sources;

pub use options::{Mode, Options, Schedule, Testing};
pub use sources::{Sources, cc_flag_operands};
