//! The record of one fork, which lives on the stack of the thread that forked.

use std::cell::Cell;
use std::iter;
use std::ptr::NonNull;

use super::ledger::{Ledger, Sequence};
use crate::effects::{Effects, FloatControl};

/// The code of a fork's tasks. It gets the fork's environment and the task's index.
pub type TaskBody = unsafe extern "C" fn(env: *mut u8, index: u64);

/// The tasks of one fork. Making one is the promise that they are safe to run.
#[derive(Clone, Copy)]
pub struct Tasks {
    body: TaskBody,
    env: *mut u8,
    pub count: u64,
}

impl Tasks {
    /// # Safety
    /// While the value is in use, `body(env, index)` must be safe to call once for each index
    /// below `count`, on any threads and at the same time.
    pub unsafe fn new(body: TaskBody, env: *mut u8, count: u64) -> Self {
        Self { body, env, count }
    }

    pub fn run(self, index: u64) {
        // SAFETY: promised by the caller of `new`; the pool hands out each index once.
        unsafe { (self.body)(self.env, index) }
    }
}

pub struct Fork {
    pub tasks: Tasks,
    /// The number of forks that enclose this one's tasks, itself included.
    pub depth: u32,
    /// The strand that forked, or `None` for the one that runs the program's `main`.
    pub parent: Option<Ticket>,
    pub float_control: FloatControl,
    pub ledger: Ledger<Effects>,
    /// The start and end of the tasks that the reverse schedule has not begun.
    pub unstarted: Cell<(u64, u64)>,
}

impl Fork {
    /// What identifies this fork among those that exist at the same time.
    pub fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }
}

/// The right to run a fork's tasks from `index` on. It also names the strand that begins there.
///
/// A fork does not return until its ledger shows every task as finished. So a ticket is valid
/// until its strand is recorded there, and the forks that enclose it last longer still.
#[derive(Clone, Copy)]
pub struct Ticket {
    fork: NonNull<Fork>,
    pub index: u64,
}

// SAFETY: other threads only read a fork's fields, except for the ledger, which is synchronized,
// and `unstarted`, which only the one-thread schedule uses. `Tasks` may run on any thread.
unsafe impl Send for Ticket {}

impl Ticket {
    /// # Safety
    /// `fork` must stay in place until task `index` has finished, and the ticket and its copies
    /// must not be used once that task has been recorded in the ledger.
    pub unsafe fn new(fork: &Fork, index: u64) -> Self {
        Self { fork: NonNull::from(fork), index }
    }

    pub fn fork(&self) -> &Fork {
        // SAFETY: promised by the caller of `new`.
        unsafe { self.fork.as_ref() }
    }

    /// This strand, then the one that forked it, and so on outwards.
    pub fn lineage(self) -> impl Iterator<Item = Self> {
        iter::successors(Some(self), |strand| strand.fork().parent)
    }

    pub fn descends_from(self, fork_address: usize) -> bool {
        self.lineage().any(|strand| strand.fork().address() == fork_address)
    }
}

impl Sequence for Effects {
    fn then(self, later: Self) -> Self {
        self.followed_by(later)
    }
}
