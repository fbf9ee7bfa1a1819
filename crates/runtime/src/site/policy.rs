//! Whether a call is worth splitting.

use super::{Lineage, Site};
use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::time::{Duration, Instant};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Policy {
    /// Splits calls that are expected to take long, by the times of earlier calls of their size.
    Adaptive,
    /// Measures nothing: splits the first few levels, and deeper while a thread is idle.
    OnDemand,
    /// Splits everything, up to a budget for each outermost call.
    Always,
}

/// Parallel clones have larger frames, so a deep recursion must soon leave them.
const DEEPEST: u32 = 160;
/// Under `OnDemand`, there are this many halvings more than it takes to feed every thread, and
/// this many levels may fail to fork before the rest run serially.
const SPARE_LEVELS: u32 = 3;
/// Under `Always`: the activations for each outermost call, and the levels that are free.
const BUDGET: u32 = 4000;
const FREE_LEVELS: u32 = 3;

/// Calls shorter than the grain stay whole. It grows with the time that the outermost call has
/// taken so far, so that each thread gets about this many pieces.
const PIECES_PER_THREAD: u32 = 24;
const GRAIN: std::ops::RangeInclusive<Duration> =
    Duration::from_micros(120)..=Duration::from_micros(400);
/// The grain of a thread that has nothing else on offer. That feeds the others at the start of a region,
/// and makes its last pieces short, so that nobody waits long at the join.
const FINE_GRAIN: Duration = Duration::from_micros(25);
/// Even timing a call this short costs too much.
const NEGLIGIBLE: Duration = Duration::from_micros(8);
/// What a size is taken to cost before it has been timed. It takes several short calls to forget.
const FIRST_ESTIMATE: Duration = Duration::from_millis(2);
/// Calls that follow each other faster than this, over so many of them, are not worth a task each.
const SHORTEST_CALL: Duration = Duration::from_micros(2);
const PACED_CALLS: u32 = 64;
/// After this many activations in a row that gain nothing, the site is switched off.
const PATIENCE: u64 = 48;

thread_local! {
    static BUDGET_LEFT: Cell<u32> = const { Cell::new(0) };
}

/// Sizes below this have a bucket each. Above it there are four for each doubling.
const EXACT_SIZES: u64 = 64;
const BUCKETS_PER_SIGN: usize = 300;

/// The recent time of a call in nanoseconds, by its size.
pub struct Estimates(Box<[AtomicU32]>);

impl Default for Estimates {
    fn default() -> Estimates {
        Estimates(
            (0..2 * BUCKETS_PER_SIGN)
                .map(|_| AtomicU32::new(FIRST_ESTIMATE.as_nanos() as u32))
                .collect(),
        )
    }
}

impl Estimates {
    fn of(&self, size: i64) -> &AtomicU32 {
        let bucket = match size.unsigned_abs() {
            small if small < EXACT_SIZES => small,
            large => {
                let doublings = large.ilog2() - EXACT_SIZES.ilog2();
                EXACT_SIZES + u64::from(4 * doublings) + (large >> (large.ilog2() - 2) & 3)
            }
        };
        &self.0[bucket as usize + if size < 0 { BUCKETS_PER_SIGN } else { 0 }]
    }
}

/// One call of a forking function.
#[derive(Clone, Copy)]
pub struct Activation {
    pub is_parallel: bool,
    /// The measure, or else the depth.
    size: i64,
    pub entered: Option<Instant>,
}

/// What a parallel clone came to.
#[derive(Clone, Copy, Default)]
pub struct Outcome {
    pub forks: u64,
    /// Calls had to keep their order, or a precondition failed.
    pub was_hindered: bool,
    /// It made many calls that were too short to hand out.
    pub was_too_fine: bool,
}

/// How fast an adaptive activation goes through its calls.
#[derive(Default)]
pub struct Pace {
    since: Option<Instant>,
    calls: u32,
    /// The latest calls were too short to hand out, so the next are made at once.
    pub is_too_fine: bool,
}

impl Pace {
    pub fn new(activation: Activation) -> Pace {
        Pace { since: activation.entered, ..Pace::default() }
    }

    pub fn count(&mut self, finished: usize) {
        let Some(since) = &mut self.since else { return };
        self.calls += finished as u32;
        if self.calls >= PACED_CALLS {
            let now = Instant::now();
            self.is_too_fine = now - *since < SHORTEST_CALL * self.calls;
            (*since, self.calls) = (now, 0);
        }
    }
}

impl Site {
    pub(super) fn begin(&self, measure: i64, lineage: Lineage) -> Activation {
        let size = if self.code.has_measure { measure } else { lineage.depth.into() };
        let entered = (self.policy == Policy::Adaptive).then(Instant::now);
        let threads = crate::threads() as u32;
        let is_worthwhile = match self.policy {
            Policy::Adaptive => {
                let so_far = entered
                    .zip(lineage.started)
                    .map_or(Duration::ZERO, |(now, started)| now - started);
                let grain = match crate::tasks::has_offers() {
                    true => {
                        (so_far / (PIECES_PER_THREAD * threads)).clamp(*GRAIN.start(), *GRAIN.end())
                    }
                    false => FINE_GRAIN,
                };
                threads > 1
                    && Duration::from_nanos(self.estimates.of(size).load(Relaxed).into()) > grain
            }
            Policy::OnDemand => {
                let levels_without_fork = lineage.depth.saturating_sub(crate::fork_depth());
                let is_wanted =
                    lineage.depth < threads.ilog2() + SPARE_LEVELS || crate::has_demand();
                threads > 1 && is_wanted && levels_without_fork < SPARE_LEVELS
            }
            Policy::Always => {
                let left = if lineage.depth == 0 { BUDGET } else { BUDGET_LEFT.get() };
                BUDGET_LEFT.set(left.saturating_sub(1));
                left > 0 || lineage.depth < FREE_LEVELS
            }
        };
        let is_parallel =
            is_worthwhile && lineage.depth < DEEPEST && self.affords_inspection(lineage.depth);
        Activation { is_parallel, size, entered }
    }

    /// Keeps the counts, and switches off an adaptive site that keeps gaining nothing.
    pub(super) fn record(&self, outcome: Outcome) {
        let counts = &self.counts;
        let has_failed = outcome.was_hindered && outcome.forks == 0;
        count(&counts.forks, outcome.forks);
        count(&counts.guard_failures, has_failed.into());
        if self.policy == Policy::Adaptive && (has_failed || outcome.was_too_fine) {
            if counts.fruitless.fetch_add(1, Relaxed) >= PATIENCE {
                counts.fruitless.store(PATIENCE - PATIENCE / 8, Relaxed);
                self.switch_off_below(i64::MAX);
            }
        } else if outcome.forks > 0 && counts.fruitless.load(Relaxed) > 0 {
            counts.fruitless.store(0, Relaxed);
        }
    }

    pub(super) fn finish(&self, activation: Activation, outcome: Outcome) {
        self.record(outcome);
        let Some(entered) = activation.entered else { return };
        // Racing updates only lose a sample.
        let estimate = self.estimates.of(activation.size);
        let time = entered.elapsed().as_nanos().min(u32::MAX.into()) as u32;
        let recent = estimate.load(Relaxed) / 4 * 3 + time / 4;
        estimate.store(recent, Relaxed);
        if u128::from(recent.max(time)) < NEGLIGIBLE.as_nanos() {
            match activation.size {
                size if self.code.has_measure => self.switch_off_below(size.saturating_add(1)),
                0 => self.switch_off_below(i64::MAX),
                _ => {}
            }
        }
    }

    fn switch_off_below(&self, measure: i64) {
        if self.cutoff.load(Relaxed) < measure
            && self.cutoff.fetch_max(measure, Relaxed) == self.code.least_measure
        {
            count(&self.counts.switch_offs, 1);
        }
    }

    /// Makes the site look at every call again. Doing this every few milliseconds lets it follow
    /// the phases of a program.
    pub fn rearm(&self) {
        if self.cutoff.load(Relaxed) != self.code.least_measure {
            self.cutoff.store(self.code.least_measure, Relaxed);
        }
    }
}

/// Leaves the cache line alone where there is nothing to add.
fn count(counter: &AtomicU64, amount: u64) {
    if amount > 0 {
        counter.fetch_add(amount, Relaxed);
    }
}
