//! The names of the runtime's routines for what the IR has no instruction for.

use std::fmt::Display;

/// The routine `__name` of libgcc, which follows the C calling convention.
pub fn libgcc(name: impl Display) -> String {
    format!("__forkast_libgcc_{name}")
}

/// A routine on `long double`s, which it takes and gives as pairs of integers.
pub fn x87(name: impl Display) -> String {
    format!("__forkast_x87_{name}")
}

/// Raises SIGILL.
pub const TRAP: &str = "__forkast_trap";
