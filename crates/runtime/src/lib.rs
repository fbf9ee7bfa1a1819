//! Internal to forkast: what generated code calls.
//!
//! Generated code imports these routines by name, and [`symbol`] gives their addresses. Nothing
//! here knows the IR.

#![allow(unsafe_code)]

mod attempt;
mod effects;
mod escape;
pub mod mapping;
pub mod objects;
mod pool;
pub mod side_stack;
pub mod site;
pub mod small_heap;
mod support;
mod tasks;
pub mod thread_exit;

pub use attempt::abandon_attempt;
pub use pool::{Pool, PoolConfig, RunWorker, Schedule, Statistics, TaskBody};
pub use tasks::{
    await_turn, fork, fork_depth, fork_each, has_demand, in_task, task_flush, task_stream, threads,
};

/// The address of the routine that generated code imports as `name`, if the runtime has one.
pub fn symbol(name: &str) -> Option<*const ()> {
    type Table = fn(&str) -> Option<*const ()>;
    // One row for each module that exports routines. A module keeps its own table of names.
    const TABLES: &[Table] =
        &[support::symbol, site::symbol, tasks::symbol, objects::symbol, attempt::symbol];
    TABLES.iter().find_map(|table| table(name))
}
