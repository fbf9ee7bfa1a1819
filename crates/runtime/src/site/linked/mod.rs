//! The inspector of linked structures: a guard for calls and iterations that follow pointers.
//!
//! Each deferred call's [`Paths`] are walked through the real structure, and what they lead to is
//! marked in a shadow of memory. The calls may run side by side if none writes what another has
//! marked. A loop's iterations are walked in the same way, before any of them runs. No mark
//! outlives the join that follows, so a structure may change between calls as it likes.

mod gather;
mod iterations;
mod ledger;
mod paths;
mod shadow;
mod slices;
mod walk;

pub(super) use gather::gather;
pub use iterations::{Counter, Iterations};
pub(super) use ledger::Ledger;
pub use paths::{Kind, Link, Part, Paths, Slice, Use};

use super::area::{Mode, Touch};
use super::footprint::{Failure, Footprint};
use super::{LINEAGE, Policy, Site, Step};
use shadow::{Calls, Clash};
use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;
use walk::Walker;

const ALL_MEMORY: std::ops::Range<usize> = 0..isize::MAX as usize;

thread_local! {
    static SPARE_WALKER: Cell<Option<Box<Walker>>> = const { Cell::new(None) };
}

/// What some calls that have yet to run will touch.
#[derive(Default)]
pub(super) struct Territory(Option<Box<Walker>>);

impl Territory {
    fn walker(&mut self) -> &mut Walker {
        self.0.get_or_insert_with(|| {
            SPARE_WALKER.try_with(Cell::take).ok().flatten().unwrap_or_default()
        })
    }

    /// Forgets every call. The shadow is then free for the forks inside them.
    pub fn release(&mut self) {
        if let Some(mut walker) = self.0.take() {
            walker.shadow.clear();
            walker.reads_anywhere = false;
            _ = SPARE_WALKER.try_with(|spare| spare.set(Some(walker)));
        }
    }

    /// Checks a step that is about to join a batch, or to run ahead of it. It comes with the touches
    /// of the batch, and its own. After a failure, the territory has to be released.
    ///
    /// # Safety
    /// No other thread writes or unmaps what the step will touch.
    pub unsafe fn admit(
        &mut self,
        site: &Site,
        footprint: &Footprint,
        operands: &[u64],
        (pending, own): (&[Touch], &[Touch]),
    ) -> Result<(), Failure> {
        let Some(paths) = footprint.paths.as_ref().filter(|paths| paths.need_walk()) else {
            return if self.meets(own, Calls::All) { Err(Failure::TooEarly) } else { Ok(()) };
        };
        let (is_first, depth) = (self.0.is_none(), LINEAGE.get().depth - 1);
        // SAFETY: as the caller promises.
        let walked = site.inspect(depth, || unsafe { self.walker().walk(paths, operands) });
        match walked {
            Err(Clash::Unknown) => Err(Failure::Unmet),
            Ok(_) if !self.meets(pending, Calls::Latest) && (is_first || self.is_complete()) => {
                Ok(())
            }
            _ => Err(Failure::TooEarly),
        }
    }

    fn meets(&self, touches: &[Touch], among: Calls) -> bool {
        let Some(walker) = &self.0 else { return false };
        touches.iter().filter(|touch| touch.mode != Mode::Add).any(|touch| {
            let (hull, is_write) = (touch.area.hull(), touch.mode == Mode::Write);
            (is_write && walker.reads_anywhere)
                || walker.shadow.conflicts_with(
                    hull.start as usize..hull.end as usize,
                    is_write,
                    among,
                )
        })
    }

    /// Whether no call can read, unmarked, what another writes.
    fn is_complete(&self) -> bool {
        self.0.as_ref().is_none_or(|it| {
            !it.reads_anywhere || !it.shadow.conflicts_with(ALL_MEMORY, false, Calls::All)
        })
    }
}

pub(super) fn is_inspected(step: &Step) -> bool {
    step.footprint.as_ref().and_then(|it| it.paths.as_ref()).is_some_and(Paths::need_walk)
}

impl Site {
    /// How many walks its inspector has made.
    pub fn inspections(&self) -> u64 {
        self.ledger.inspections.load(Relaxed)
    }

    fn inspect<T>(&self, depth: u32, walk: impl FnOnce() -> T) -> T {
        self.ledger.inspections.fetch_add(1, Relaxed);
        self.ledger.time(depth, self.forks(), walk)
    }

    /// Whether an activation at this depth is worth the walks that forking it takes.
    pub(super) fn affords_inspection(&self, depth: u32) -> bool {
        !self.inspects_calls || self.policy == Policy::Always || self.ledger.allows(depth)
    }

    pub(super) fn is_resting(&self) -> bool {
        self.policy != Policy::Always && self.ledger.is_resting()
    }

    pub(super) fn settle_inspection(&self, depth: u32) {
        self.ledger.settle(depth, self.forks(), !self.inspects_calls);
    }
}
