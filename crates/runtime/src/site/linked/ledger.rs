//! Whether a site's inspections pay.
//!
//! One outermost inspection at a time is on trial: it is timed, and so is the work that it lets run
//! in parallel. A recursion is inspected again at each level that forks, so the ratio of the two
//! sets how many levels do. After a trial that gains nothing the site rests, each time for longer.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// Each level that forks needs work of this many walks. It costs one.
const WALKS_PER_LEVEL: f64 = 2.5;
/// Beyond the levels that it takes to feed every thread, there are this many to even them out.
const SPARE_LEVELS: std::ops::RangeInclusive<u32> = 2..=5;
/// A spare level beyond the least is allowed for each so many walks of work.
const WALKS_PER_SPARE_LEVEL: f64 = 20.0;
/// The first rest takes this many times what the trial wasted, and the longest this many doublings.
const FIRST_REST: u32 = 12;
const MOST_DOUBLINGS: u32 = 8;

#[derive(Default)]
pub struct Ledger {
    state: Mutex<State>,
    /// Most sites never walk anything, and need not take the lock.
    has_timed: AtomicBool,
    pub inspections: AtomicU64,
}

#[derive(Default)]
struct State {
    trial: Option<Trial>,
    resting_until: Option<Instant>,
    rests: u32,
    more_levels: u32,
}

struct Trial {
    /// The thread, and how many parallel clones are around the activation.
    place: (libc::pthread_t, u32),
    started: Instant,
    walking: Duration,
    forks_before: u64,
}

fn place(depth: u32) -> (libc::pthread_t, u32) {
    // SAFETY: it always succeeds.
    (unsafe { libc::pthread_self() }, depth)
}

impl State {
    fn levels(&self) -> u32 {
        crate::threads().ilog2() + SPARE_LEVELS.start() + self.more_levels
    }
}

impl Ledger {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn is_resting(&self) -> bool {
        self.has_timed.load(Relaxed)
            && self.state().resting_until.is_some_and(|until| Instant::now() < until)
    }

    /// Whether a recursion is to be inspected at this depth. An idle thread makes that free.
    pub fn allows(&self, depth: u32) -> bool {
        let levels = self.state().levels();
        (depth < levels || (depth < 2 * levels && crate::has_demand())) && !self.is_resting()
    }

    /// Times a walk for the activation at this depth. The site has forked so many times.
    pub fn time<T>(&self, depth: u32, forks: u64, walk: impl FnOnce() -> T) -> T {
        self.has_timed.store(true, Relaxed);
        let started = Instant::now();
        let outcome = walk();
        let mut state = self.state();
        let new =
            Trial { place: place(depth), started, walking: Duration::ZERO, forks_before: forks };
        let trial = state.trial.get_or_insert(new);
        if trial.place == place(depth) {
            trial.walking += started.elapsed();
        }
        outcome
    }

    /// The activation at this depth has ended. A loop is inspected only once.
    pub fn settle(&self, depth: u32, forks: u64, is_loop: bool) {
        if !self.has_timed.load(Relaxed) {
            return;
        }
        let mut state = self.state();
        let Some(trial) = state.trial.take_if(|trial| trial.place == place(depth)) else { return };
        let levels = if is_loop { 1 } else { state.levels() };
        let running = trial.started.elapsed().saturating_sub(trial.walking);
        let walks = running.div_duration_f64(trial.walking) * crate::threads() as f64
            - f64::from(levels - 1);
        state.more_levels =
            ((walks / WALKS_PER_SPARE_LEVEL) as u32).min(SPARE_LEVELS.end() - SPARE_LEVELS.start());
        if forks > trial.forks_before && walks >= WALKS_PER_LEVEL * f64::from(levels) {
            state.rests = 0;
        } else {
            let rest = trial.walking * ((levels * FIRST_REST) << state.rests);
            state.resting_until = Some(Instant::now() + rest);
            state.rests = MOST_DOUBLINGS.min(state.rests + 1);
        }
    }
}
