//! The work-stealing pool on which a program's tasks run.
//!
//! Each protocol is described beside its code:
//!
//! | Module | Protocol |
//! |---|---|
//! | `worker` | forking, stealing, and helping at a join |
//! | `ledger` | the latch of a fork, and the order of its tasks |
//! | `turn` | ordered effects |
//! | `tentative` | effects that may be thrown away |
//! | `sleep` | sleeping and waking |
//! | `reverse` | the schedule for testing |

mod frame;
mod heap;
mod ledger;
mod reverse;
mod seat;
mod sleep;
mod sync;
mod tentative;
mod threads;
mod turn;
mod worker;

use std::num::NonZero;
use std::sync::atomic::Ordering::Release;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Once};

use crossbeam_utils::CachePadded;

use crate::effects::Backlog;
pub use frame::TaskBody;
pub(crate) use frame::Tasks;
use seat::Seat;
use sleep::Sleepers;
pub(crate) use worker::Worker;

/// In which order, and where, the tasks of a fork run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Schedule {
    /// At the same time, on whichever threads are free.
    #[default]
    Parallel,
    /// Last to first on one thread, so that a dependence between tasks shows every time.
    Reverse,
}

/// Is called on each thread that the pool starts, to set it up and then call the worker's loop.
pub type RunWorker = fn(&mut dyn FnMut());

pub struct PoolConfig {
    /// The number of threads, counting the one that enters the pool.
    pub threads: usize,
    pub schedule: Schedule,
    /// The stack size of the threads that the pool starts, in bytes.
    pub stack_size: usize,
    pub run_worker: RunWorker,
}

impl Default for PoolConfig {
    fn default() -> Self {
        Self {
            threads: std::thread::available_parallelism().map_or(1, NonZero::get),
            schedule: Schedule::default(),
            stack_size: threads::default_stack_size(),
            run_worker: |work| work(),
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Statistics {
    /// Forks whose tasks were offered to other threads, or reversed.
    pub forks: u64,
    pub steals: u64,
}

/// Threads that run tasks. None exists before the first fork, and they end when this is dropped.
pub struct Pool {
    shared: Arc<Shared>,
    process: u32,
}

struct Shared {
    schedule: Schedule,
    stack_size: usize,
    run_worker: RunWorker,
    /// The first seat is for the thread that enters the pool.
    seats: Box<[Seat]>,
    sleepers: Sleepers,
    /// How many threads would take a task now, be they spinning, asleep or not yet started.
    hungry: CachePadded<AtomicUsize>,
    backlog: Backlog,
    started: Once,
    closing: AtomicBool,
}

impl Pool {
    pub fn new(config: PoolConfig) -> Self {
        threads::leave_pool_in_child_processes();
        let threads = config.threads.max(1);
        let shared = Shared {
            schedule: config.schedule,
            stack_size: config.stack_size,
            run_worker: config.run_worker,
            seats: (0..threads).map(|_| Seat::new()).collect(),
            sleepers: Sleepers::new(threads),
            hungry: CachePadded::new(AtomicUsize::new(threads - 1)),
            backlog: Backlog::default(),
            started: Once::new(),
            closing: AtomicBool::new(false),
        };
        Self { shared: Arc::new(shared), process: std::process::id() }
    }

    /// Runs `program` on this thread, with its forks going to the pool.
    ///
    /// One thread can be inside at a time. On any other, forks run their tasks in order.
    pub fn enter<T>(&self, program: impl FnOnce() -> T) -> T {
        match self.shared.seats[0].deque.try_lock() {
            Ok(deque) if !self.is_inherited() => {
                Worker::occupy(&self.shared, 0, &deque, |_| program())
            }
            _ => program(),
        }
    }

    pub fn statistics(&self) -> Statistics {
        let seats = &self.shared.seats;
        Statistics {
            forks: seats.iter().map(|seat| seat.forks.get()).sum(),
            steals: seats.iter().map(|seat| seat.steals.get()).sum(),
        }
    }

    /// Whether this is a copy made by `fork(2)`, whose locks may be held by threads that are gone.
    fn is_inherited(&self) -> bool {
        self.process != std::process::id()
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        if !self.is_inherited() {
            self.shared.closing.store(true, Release);
            self.shared.sleepers.wake(usize::MAX, |_| true);
        }
    }
}
