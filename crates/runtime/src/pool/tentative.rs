//! Work whose effects may yet be thrown away.
//!
//! It runs as the second task of a fork whose first never finishes. So neither it nor any task below
//! it gets the turn, and all their output stays in logs. Whatever would have to wait for the turn
//! escapes instead.

use std::cell::Cell;
use std::ptr;

use super::frame::{Fork, Tasks, Ticket};
use super::ledger::Ledger;
use super::worker::Worker;
use crate::effects::FloatControl;

impl Worker<'_> {
    /// Runs `work`, which must catch its escapes. Its effects take place if it gives true.
    pub fn tentatively(&self, work: impl FnOnce() -> bool) -> bool {
        extern "C" fn never_run(_: *mut u8, _: u64) {}
        let place = self.place.get();
        let fork = Fork {
            // SAFETY: the function does nothing.
            tasks: unsafe { Tasks::new(never_run, ptr::null_mut(), 2) },
            depth: place.depth + 1,
            parent: place.strand,
            float_control: FloatControl::current(),
            ledger: Ledger::new(),
            unstarted: Cell::new((0, 0)),
        };
        let before = self.recorder.take_effects();
        // SAFETY: the fork outlives the strand, and is never recorded in.
        let (is_kept, effects) = self.run_strand(unsafe { Ticket::new(&fork, 1) }, work);
        if is_kept {
            self.resume(fork.float_control, before.followed_by(effects));
        } else {
            self.recorder.discard(effects);
            self.resume(fork.float_control, before);
        }
        is_kept
    }
}
