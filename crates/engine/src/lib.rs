//! Compiles and runs C programs on every core: the embedding API of forkast.
//!
//! ```no_run
//! use forkast_engine::{Options, Program, Sources};
//!
//! let program = Program::load(&Sources::new(["sort.c"]), Options::default(), ())?;
//! let status = program.run(&["sort", "1000000"])?;
//! println!("status {status} after {} forks", program.statistics().forks);
//! # Ok::<(), forkast_engine::Error>(())
//! ```
//!
//! The engine never prints. What it has to say goes to an [`Observer`], or is in the [`Statistics`].

#![allow(unsafe_code)]

mod abi;
mod backend;
mod background;
mod bounds;
pub mod checking;
mod compile;
mod engine;
mod error;
mod forking;
mod link;
mod lower;
mod observer;
mod options;
mod process;
#[doc(hidden)]
pub mod profiling;
mod program;
mod sources;
mod statistics;
mod tiers;

pub use bounds::BoundsStatistics;
pub use error::Error;
pub use forking::SiteStatistics;
#[doc(hidden)]
pub use forking::{CallExplanation, Cause, Note, SiteExplanation, SiteVerdict, explain};
pub use observer::{Ending, Fault, Observer};
pub use options::{Mode, Options, Schedule, Testing};
pub use program::Program;
pub use sources::{Compiled, Sources, cc_flag_operands};
pub use statistics::{FunctionStatistics, Statistics};

use std::sync::{Mutex, MutexGuard, PoisonError};

/// The exit status when forkast itself fails, as with `env` and `timeout`.
pub const FAILURE_STATUS: u8 = 125;

/// The stack of whatever compiles. Only the pages in use cost anything.
const COMPILER_STACK_BYTES: usize = 64 << 20;

/// A compilation that panics is given up, and leaves the shared tables usable.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
