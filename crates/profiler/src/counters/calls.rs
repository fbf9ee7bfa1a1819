//! Call counts, and the histogram of work per call.
//!
//! Work is measured as time. A count of operations would miss the library, and every callee that
//! has already moved to tier 2 and counts nothing.

use crate::emit::{Emit, address_of};
use forkast_ir::{Builder, Function, Loops, Op, Terminator};
use hdrhistogram::Histogram;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};
use std::time::Instant;

/// Reading the clock costs more than a small call does, so later calls are only counted.
const TIMED_CALLS: u64 = 4096;
/// Longer calls are recorded as this long, in nanoseconds.
const LONGEST_CALL: u64 = 1 << 36;
/// What `enter` gives for a call that is not timed.
const UNTIMED: u64 = u64::MAX;

pub struct CallCounters {
    count: AtomicU64,
    epoch: Instant,
    times: Option<Mutex<Histogram<u32>>>,
}

impl CallCounters {
    pub fn new(function: &Function, loops: &Loops) -> CallCounters {
        let mut insts = function.reachable_insts();
        let calls = insts.any(|(_, inst)| matches!(function[inst].op, Op::Call(_)));
        let unbounded = calls || !loops.is_empty() || loops.irreducible;
        // The start time could not be kept across a call that returns twice.
        let timed = unbounded && !function.calls_returns_twice;
        let times = timed.then(|| Mutex::new(empty_histogram()));
        CallCounters { count: AtomicU64::new(0), epoch: Instant::now(), times }
    }

    pub fn count(&self) -> u64 {
        self.count.load(Relaxed)
    }

    pub fn times(&self) -> Histogram<u32> {
        match &self.times {
            Some(times) => times.lock().unwrap_or_else(PoisonError::into_inner).clone(),
            None => empty_histogram(),
        }
    }

    pub fn instrument(&self, function: &mut Function) {
        let entry = function.entry();
        let original = std::mem::take(&mut function[entry].insts);
        let mut builder = Builder::new(function, entry);
        let this = builder.word(address_of(self));
        let start = if self.times.is_some() {
            Some(builder.call_helper(enter as *const (), &[this], 1)[0])
        } else {
            let count = builder.word(address_of(&self.count));
            builder.increment(count);
            None
        };
        function[entry].insts.extend(original);

        let Some(start) = start else { return };
        for block in function.reachable_blocks() {
            if matches!(function[block].terminator, Terminator::Return(_)) {
                Builder::new(function, block).call_helper(leave as *const (), &[this, start], 0);
            }
        }
    }

    fn now(&self) -> u64 {
        self.epoch.elapsed().as_nanos() as u64
    }
}

fn empty_histogram() -> Histogram<u32> {
    Histogram::new_with_max(LONGEST_CALL, 1).expect("valid bounds")
}

extern "C" fn enter(counters: &CallCounters) -> u64 {
    let earlier = counters.count.load(Relaxed);
    counters.count.store(earlier + 1, Relaxed);
    if earlier < TIMED_CALLS { counters.now() } else { UNTIMED }
}

/// It neither waits nor allocates, so it may run in a signal handler.
extern "C" fn leave(counters: &CallCounters, start: u64) {
    if start != UNTIMED
        && let Some(Ok(mut times)) = counters.times.as_ref().map(Mutex::try_lock)
    {
        times.saturating_record(counters.now().saturating_sub(start));
    }
}
