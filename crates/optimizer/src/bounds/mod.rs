//! Bodies for questions about bounds, and the checks that `--check-bounds` adds to a program.

mod checks;
mod extents;
mod flatten;
mod frames;
mod versions;

pub use flatten::Flattener;
pub use versions::{CheckedProgram, add_checks};
