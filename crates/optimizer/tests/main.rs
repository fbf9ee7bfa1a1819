//! Snapshots of the passes on IR text.

mod calls;
mod canonical;
mod harness;
mod loops;
mod scalars;
