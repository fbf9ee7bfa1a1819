//! Tests on graphs that are built by hand. Those that start from C are with the command line's.

mod file;
mod graphs;
mod paper;
mod solver;
