//! Keeping effects in program order.
//!
//! # Protocol
//!
//! A strand *has the turn* when everything before it in program order has finished. That is so
//! when, for it and for each strand in its lineage, the ledger of the strand's fork has reached the
//! strand's first task. Ledgers only advance, so the conditions can be awaited one by one, and a
//! strand keeps the turn until it ends.
//!
//! Only the strand with the turn touches the real streams. Any other logs its output, and hands
//! the log to the ledger when it ends, along with `errno` and the floating-point flags. A strand
//! that waits at a join hands over its own first, and gets everything back in order afterwards. So
//! all earlier effects lie in the ledgers of a strand's lineage, and on taking the turn it collects
//! them, puts them before its own, and releases the output.
//!
//! If that strand then ends the process, later strands never get the turn and their logs are never
//! written.

use libc::FILE;

use super::Schedule;
use super::frame::Ticket;
use super::sleep::Wish;
use super::worker::{Place, Worker};
use crate::effects::{Effects, FloatControl};

impl Worker<'_> {
    pub fn await_turn(&self) {
        if self.place.get().has_turn {
            return;
        }
        // Tentative work never gets the turn.
        crate::escape::escape();
        let float_control = FloatControl::current();
        let mut effects = self.recorder.take_effects();
        if self.shared.schedule == Schedule::Reverse {
            self.run_predecessors();
        }
        for strand in self.lineage() {
            let fork = strand.fork();
            let look = || fork.ledger.has_reached(strand.index).then_some(());
            self.wait(Wish::Turn(fork.address()), look);
            effects = fork.ledger.collect().followed_by(effects);
        }
        self.place.update(|place| Place { has_turn: true, ..place });
        self.resume(float_control, effects);
    }

    /// Takes the turn if that needs no waiting, and tells whether this strand has it.
    pub(super) fn try_take_turn(&self) -> bool {
        let is_earliest = self.place.get().has_turn
            || self.lineage().all(|strand| strand.fork().ledger.has_reached(strand.index));
        if is_earliest {
            self.await_turn();
        }
        is_earliest
    }

    /// Goes on with this thread's strand, whose effects so far are `effects`.
    pub(super) fn resume(&self, float_control: FloatControl, effects: Effects) {
        self.recorder.resume(float_control, effects);
        if self.place.get().has_turn {
            self.recorder.release_output();
        }
    }

    /// The stream to which this strand writes what is meant for `target`.
    ///
    /// # Safety
    /// `target` must stay open until the outermost fork returns.
    pub unsafe fn stream_for(&self, target: *mut FILE) -> *mut FILE {
        if self.must_log() {
            // SAFETY: the log is released before the outermost fork returns.
            if let Some(stream) = unsafe { self.recorder.stream_for(target) } {
                return stream;
            }
            self.await_turn();
        }
        target
    }

    /// Logs a flush of `target`, unless this strand may flush it now, and tells which.
    ///
    /// # Safety
    /// `target` must be null, or stay open until the outermost fork returns.
    pub unsafe fn defer_flush(&self, target: *mut FILE) -> bool {
        let must_log = self.must_log();
        if must_log {
            // SAFETY: the log is released before the outermost fork returns.
            unsafe { self.recorder.log_flush(target) };
        }
        must_log
    }

    /// Whether output goes to the log. If the logs are full, waits for the turn instead.
    fn must_log(&self) -> bool {
        if self.shared.backlog.is_full() {
            self.await_turn();
        }
        !self.try_take_turn()
    }

    pub(super) fn lineage(&self) -> impl Iterator<Item = Ticket> {
        self.place.get().strand.into_iter().flat_map(Ticket::lineage)
    }
}
