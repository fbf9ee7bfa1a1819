//! The reverse schedule: one thread runs a fork's tasks from last to first.
//!
//! Each task is a strand of its own, so effects are ordered by the same means as in a parallel run.
//! A task that waits for its turn has nobody to wait for, and runs its predecessors on top of its
//! own frames. What runs on top of a task thus precedes it or descends from it. So a predecessor is
//! never suspended further down the stack: it has finished, or it has not begun.

use super::frame::{Fork, Ticket};
use super::worker::Worker;

/// Once this many tasks are suspended, predecessors run first to last, so that they need not
/// suspend in turn. Otherwise every task of a recursion could end up on the stack at once.
const MAX_SUSPENDED: u32 = 16;

impl Worker<'_> {
    pub fn runs_in_reverse(&self) -> bool {
        self.shared.schedule == super::Schedule::Reverse
    }

    pub(super) fn run_in_reverse(&self, fork: &Fork) {
        fork.ledger.record(0..0, self.recorder.take_effects());
        self.run_unstarted(fork, fork.tasks.count);
        self.resume(fork.float_control, fork.ledger.collect());
    }

    /// Runs every task before this strand. The caller must have put away its effects.
    pub(super) fn run_predecessors(&self) {
        let is_behind = |strand: &Ticket| !strand.fork().ledger.has_reached(strand.index);
        self.suspended.update(|count| count + 1);
        while let Some(outermost) = self.lineage().filter(is_behind).last() {
            self.run_unstarted(outermost.fork(), outermost.index);
        }
        self.suspended.update(|count| count - 1);
    }

    /// Runs those tasks before `limit` that have not begun.
    fn run_unstarted(&self, fork: &Fork, limit: u64) {
        loop {
            let (start, end) = fork.unstarted.get();
            if start >= end.min(limit) {
                return;
            }
            let (index, rest) = if self.suspended.get() < MAX_SUSPENDED {
                (end - 1, (start, end - 1))
            } else {
                (start, (start + 1, end))
            };
            fork.unstarted.set(rest);
            // SAFETY: the fork's frame is further down this stack, and the ticket's last use comes
            // before the task is recorded.
            let strand = unsafe { Ticket::new(fork, index) };
            let ((), effects) = self.run_strand(strand, || fork.tasks.run(index));
            fork.ledger.record(index..index + 1, effects);
        }
    }
}
