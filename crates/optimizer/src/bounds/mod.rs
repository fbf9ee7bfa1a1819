//! Bodies for questions about bounds, and the checks that `--check-bounds` adds to a program.

mod checks;
mod extents;
mod flatten;
mod frames;
mod twins;
mod versions;

pub use flatten::Flattener;
pub use twins::body_with_twins;
pub use versions::{CheckedProgram, add_checks};
