//! Internal to forkast: what generated code calls.
//!
//! Generated code imports these routines by name, and [`symbol`] gives their addresses. Nothing
//! here knows the IR.

#![allow(unsafe_code)]

/// The address of the routine that generated code imports as `name`, if the runtime has one.
pub fn symbol(name: &str) -> Option<*const ()> {
    type Table = fn(&str) -> Option<*const ()>;
    // One row for each module that exports routines. A module keeps its own table of names.
    const TABLES: &[Table] = &[];
    TABLES.iter().find_map(|table| table(name))
}
