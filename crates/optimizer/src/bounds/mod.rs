//! Bodies for questions about bounds, and the checks that `--check-bounds` adds to a program.

mod flatten;

pub use flatten::Flattener;
