//! Which tasks of one fork have finished, and what they left behind.
//!
//! # Protocol
//!
//! A thread that has run some consecutive tasks records them, with their effects, as a *run*.
//! Neighbouring runs merge, so there is at most one more run than there are threads at work. The
//! end of the run that starts at task 0 is published in `finished`, which only grows.
//!
//! That one number is both the latch and the turn. The fork is over when it reaches the number of
//! tasks, and task `i` is the fork's earliest when it reaches `i`. In both cases it cannot move on
//! until the thread that waited for it acts, so only one thread at a time collects the effects.
//!
//! `finished` is stored with release ordering under the lock, and every earlier run was recorded
//! under the same lock. So a thread that reads `i` sees all that the tasks before `i` wrote.
//!
//! The ledger lives on the stack of the thread that forked. That thread collects the effects
//! before it returns, which takes the lock, so the last [`Ledger::record`] has let go by then.

use std::ops::Range;
use std::sync::PoisonError;
use std::sync::atomic::Ordering::{Acquire, Release};

use smallvec::SmallVec;

use super::sync::{AtomicU64, Mutex};

/// What tasks leave behind, and how it combines in program order.
pub trait Sequence: Default {
    /// The effects of `self` followed by those of `later`.
    fn then(self, later: Self) -> Self;
}

struct Run<E> {
    tasks: Range<u64>,
    effects: E,
}

pub struct Ledger<E> {
    finished: AtomicU64,
    runs: Mutex<SmallVec<[Run<E>; 2]>>,
}

impl<E: Sequence> Ledger<E> {
    pub fn new() -> Self {
        Self { finished: AtomicU64::new(0), runs: Mutex::new(SmallVec::new()) }
    }

    /// Records that `tasks` have finished. The ledger may be gone as soon as this returns.
    pub fn record(&self, mut tasks: Range<u64>, mut effects: E) {
        let mut runs = self.runs.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(position) = runs.iter().position(|run| run.tasks.end == tasks.start) {
            let before = runs.swap_remove(position);
            tasks.start = before.tasks.start;
            effects = before.effects.then(effects);
        }
        if let Some(position) = runs.iter().position(|run| run.tasks.start == tasks.end) {
            let after = runs.swap_remove(position);
            tasks.end = after.tasks.end;
            effects = effects.then(after.effects);
        }
        if tasks.start == 0 {
            self.finished.store(tasks.end, Release);
        }
        runs.push(Run { tasks, effects });
    }

    /// Whether every task before `index` has finished.
    pub fn has_reached(&self, index: u64) -> bool {
        self.finished.load(Acquire) >= index
    }

    /// Takes the effects of the tasks before the first unfinished one.
    pub fn collect(&self) -> E {
        let mut runs = self.runs.lock().unwrap_or_else(PoisonError::into_inner);
        let first = runs.iter_mut().find(|run| run.tasks.start == 0);
        first.map(|run| std::mem::take(&mut run.effects)).unwrap_or_default()
    }
}
