//! Whether an outermost call speculates, and the trial if it does.

use super::checkpoint::{self, Checkpoint};
use super::fit::Fit;
use super::private::{Layout, PrivateRoot};
use super::window::Window;
use super::{Scope, Trial, pinned, samples};
use crate::effects::preserving_errno;
use crate::pool::Worker;
use crate::site::area::{Area, Mode, Touch};
use crate::site::footprint::Footprint;
use crate::site::policy::Outcome;
use crate::site::{LINEAGE, Policy, RunStep, Site};
use rangemap::RangeSet;
use std::sync::Mutex;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};

/// Sampling goes on until there are this many samples, and twice as many after each failure, up to
/// the limit. A recursion that yields too few from so many calls has nothing to fit.
const FIRST_SAMPLES: usize = 24;
const MOST_SAMPLES: usize = 400;
const MOST_OBSERVED_CALLS: u32 = 20_000;
/// Observing clones have larger frames.
const DEEPEST_OBSERVED: usize = 160;

/// A call must take this many times as long as saving its bytes does, at about 4 GB a second.
const WORK_PER_COPY: u64 = 8;
const COPIED_PER_MICROSECOND: u64 = 4000;
/// After a failure, no trial is made for this many times the time that was lost. It doubles with
/// each further one.
const FIRST_PAUSE: u32 = 4;
const MOST_DOUBLINGS: u32 = 16;
/// In pages.
const WIDEST_MARGIN: i64 = 16;
/// How long code may run ahead: this, and so many times as long as the checkpoint took.
const PATIENCE: Duration = Duration::from_secs(2);
const PATIENCE_PER_COPY: u32 = 100;

/// The ways to make the call. Each is a step of [`GateCode::run`].
#[derive(Clone, Copy)]
enum Way {
    Serial,
    Checked,
    /// In sequence, taking a sample. Its own calls come to gates again.
    Observed,
}

pub enum Stake {
    /// The function's own fit, and then those of the other calls that fork below it.
    Bounds(Vec<&'static Fit>),
    State(Vec<PrivateRoot>),
}

pub struct GateCode {
    /// Step 0 calls the serial clone, 1 the checked one, and 2 the observing one, if there are fits.
    pub run: RunStep,
    pub operands: usize,
    /// The multiple of each operand that goes into the site's measure.
    pub measure: Vec<(usize, i64)>,
    /// That of the checked clone.
    pub site: &'static Site,
    /// All that the stake does not cover.
    pub footprint: Footprint,
    pub stake: Stake,
    /// For tests: the first trial fails at its first check, the second at its second, and so on.
    pub forces_rollbacks: bool,
}

pub struct Gate {
    code: GateCode,
    /// Only the thread that forks looks at it.
    history: Mutex<History>,
}

#[derive(Clone, Copy)]
struct History {
    observed_calls: u32,
    /// Failures, less the successes since.
    failures: u32,
    paused_until: Option<Instant>,
    /// How many times as long as a copy the latest call took.
    work_per_copy: u64,
    margin: i64,
}

enum Ending {
    Kept,
    /// Its parts may be small enough.
    TooLarge,
    /// So many bytes would have had to be saved.
    Declined(u64),
    GuardFailed,
    RolledBack,
}

/// Makes a call in place of the function.
///
/// # Safety
/// `words` holds the operands, with room after them for the results.
pub unsafe extern "C" fn enter(gate: &'static Gate, words: *mut u64) {
    let code = &gate.code;
    // SAFETY: as the caller promises.
    let (operands, call) = unsafe {
        (std::slice::from_raw_parts(words, code.operands), |way: Way| (code.run)(way as u64, words))
    };
    let terms = code.measure.iter().map(|&(at, factor)| (operands[at] as i64).wrapping_mul(factor));
    let measure = terms.fold(0, i64::wrapping_add);
    let is_outermost =
        Worker::with(|worker| worker.depth() == 0 && worker.can_fork()) == Some(true);
    let can_observe = is_outermost
        && matches!(code.stake, Stake::Bounds(_))
        && samples::depth() < DEEPEST_OBSERVED;
    let is_small = measure < code.site.cutoff.load(Relaxed);
    if can_observe
        && (samples::are_wanted() != 0
            || (!(is_small && samples::depth() == 0) && gate.wants_sample()))
    {
        return call(Way::Observed);
    }
    samples::spoil();
    if is_small || !is_outermost {
        return call(Way::Serial);
    }
    let activation = code.site.begin(measure, LINEAGE.get());
    let started = Instant::now();
    let ending = match activation.is_parallel && preserving_errno(|| gate.is_ready()) {
        // SAFETY: as the caller promises.
        true => unsafe { gate.trial(words) },
        false => Ending::Declined(0),
    };
    match ending {
        Ending::Kept => return,
        Ending::TooLarge if can_observe => return call(Way::Observed),
        Ending::RolledBack => gate.back_off(started.elapsed()),
        _ => {}
    }
    call(Way::Serial);
    if let Ending::Declined(bytes @ 1..) = ending {
        gate.note_work(started.elapsed(), bytes);
    }
    let was_hindered = matches!(ending, Ending::GuardFailed);
    code.site.finish(activation, Outcome { was_hindered, ..Outcome::default() });
}

impl Gate {
    pub fn new(code: GateCode) -> Gate {
        let history = History {
            observed_calls: 0,
            failures: 0,
            paused_until: None,
            work_per_copy: WORK_PER_COPY,
            margin: 0,
        };
        let gate = Gate { code, history: Mutex::new(history) };
        gate.ask_for_samples();
        gate
    }

    fn with_history<T>(&self, work: impl FnOnce(&mut History) -> T) -> T {
        work(&mut self.history.lock().unwrap_or_else(std::sync::PoisonError::into_inner))
    }

    fn fits(&self) -> &[&'static Fit] {
        match &self.code.stake {
            Stake::Bounds(fits) => fits,
            Stake::State(_) => &[],
        }
    }

    fn ask_for_samples(&self) {
        if let Some(own) = self.fits().first() {
            own.want((2 * own.sample_count()).clamp(FIRST_SAMPLES, MOST_SAMPLES));
        }
    }

    fn wants_sample(&self) -> bool {
        let own = self.fits()[0];
        if !own.wants_samples() && !own.settle() {
            self.ask_for_samples();
        }
        self.with_history(|history| {
            history.observed_calls +=
                u32::from(own.wants_samples() && history.observed_calls < MOST_OBSERVED_CALLS);
            if history.observed_calls == MOST_OBSERVED_CALLS {
                own.want(0);
            }
        });
        own.wants_samples()
    }

    fn is_ready(&self) -> bool {
        let History { failures, paused_until, .. } = self.with_history(|history| *history);
        let has_paused = match self.code.site.policy {
            Policy::Always => failures > MOST_DOUBLINGS,
            _ => paused_until.is_some_and(|until| Instant::now() < until),
        };
        let fitted: Vec<bool> = self.fits().iter().map(|fit| fit.settle()).collect();
        !has_paused && fitted.first() != Some(&false)
    }

    fn back_off(&self, lost: Duration) {
        if !self.code.forces_rollbacks {
            self.ask_for_samples();
            self.fits().first().inspect(|own| own.allow_reports(16 * own.most_reports()));
            self.with_history(|history| {
                let pause = lost * (FIRST_PAUSE << history.failures.min(MOST_DOUBLINGS));
                history.paused_until = Some(Instant::now() + pause);
                history.failures += 1;

                history.margin = (2 * history.margin).clamp(1, WIDEST_MARGIN);
            });
        }
    }

    fn note_work(&self, time: Duration, bytes: u64) {
        let copied = (time.as_micros() as u64).saturating_mul(COPIED_PER_MICROSECOND);
        self.with_history(|history| history.work_per_copy = copied / bytes.max(1));
    }

    /// All that the call may touch, but for private state.
    ///
    /// # Safety
    /// As for [`Footprint::evaluate`].
    unsafe fn touches(&self, operands: &[u64]) -> Option<Vec<Touch>> {
        // SAFETY: as the caller promises.
        unsafe {
            let mut touches = self.code.footprint.with_regions(operands, <[Touch]>::to_vec)?;
            touches
                .extend(self.fits().first().map_or(Some(Vec::new()), |fit| fit.claim(operands))?);
            Some(touches)
        }
    }

    /// # Safety
    /// As for [`enter`], and no task is running.
    unsafe fn trial(&'static self, words: *mut u64) -> Ending {
        // SAFETY: as the caller promises.
        let operands = unsafe { std::slice::from_raw_parts_mut(words, self.code.operands) };
        // SAFETY: no task is running.
        let Some(touches) = (unsafe { self.touches(operands) }) else { return Ending::GuardFailed };
        let writes = touches.iter().filter(|touch| touch.mode != Mode::Read);
        let written: RangeSet<i64> = writes.clone().map(|touch| touch.area.hull()).collect();
        let bytes: u64 = written.iter().map(|run| run.end.abs_diff(run.start)).sum();
        let History { work_per_copy, margin, .. } = self.with_history(|history| *history);
        // A rollback must not reach the gaps between rows, or the frames that carry it out.
        let own_frames = (&raw const bytes) as i64..words as i64 + 1;
        if written.overlaps(&own_frames)
            || writes.clone().any(|it| it.area != Area::of(it.area.hull()))
        {
            return Ending::GuardFailed;
        } else if bytes > checkpoint::most_bytes() as u64 {
            return Ending::TooLarge;
        } else if work_per_copy < WORK_PER_COPY && self.code.site.policy != Policy::Always {
            return Ending::Declined(bytes);
        }
        let layout = match &self.code.stake {
            Stake::State(roots) => {
                // SAFETY: no task is running.
                match unsafe { Layout::new(roots, operands, &touches, margin) } {
                    None => return Ending::GuardFailed,
                    layout => layout,
                }
            }
            Stake::Bounds(_) => None,
        };
        let started = Instant::now();
        // SAFETY: only this call could free what it writes, and a call that frees it has no gate.
        let Some(checkpoint) = preserving_errno(|| unsafe { Checkpoint::of(&written) }) else {
            return Ending::GuardFailed;
        };
        let counts = &self.code.site.counts;
        let number = counts.speculations.fetch_add(1, Relaxed) + 1;
        let trial = Trial {
            has_failed: AtomicBool::new(false),
            unwritten: Window::without(written.iter().cloned()),
            layout,
            patience: PATIENCE + started.elapsed() * PATIENCE_PER_COPY,
            is_reversed: self.code.site.policy == Policy::Always,
            doomed_check: self.code.forces_rollbacks.then(|| AtomicU64::new(number)),
        };
        // SAFETY: as the caller promises.
        if unsafe { self.run_checked(&trial, &touches, operands) } {
            self.with_history(|history| history.failures = history.failures.saturating_sub(1));
            self.note_work(started.elapsed() * crate::threads() as u32, bytes);
            return Ending::Kept;
        }
        counts.rollbacks.fetch_add(1, Relaxed);
        // SAFETY: every task has ended, and only tasks have written since the checkpoint.
        unsafe { checkpoint.restore() };
        Ending::RolledBack
    }

    /// Tells whether the trial ended well. If not, the operands are as they were.
    ///
    /// # Safety
    /// `operands` starts the words of the call.
    unsafe fn run_checked(&self, trial: &Trial, touches: &[Touch], operands: &mut [u64]) -> bool {
        let (given, lineage) = (operands.to_vec(), LINEAGE.get());
        let mut private = None;
        if let Some(layout) = &trial.layout {
            // SAFETY: the layout has just found the pages to be there.
            let mut snapshot = unsafe { layout.snapshot(None) };
            let installed = preserving_errno(|| layout.install(&mut snapshot, operands, None));
            private = installed.map(|mirror| (layout, mirror, snapshot));
            trial.has_failed.store(private.is_none(), Relaxed);
        }
        let window = match &private {
            Some((layout, mirror, _)) => layout.window(mirror),
            None => Window::of(touches, &trial.unwritten),
        };
        // SAFETY: generated code owns nothing, and all that the scope refers to outlives the call.
        let run = || unsafe {
            let mirror = private.as_ref().map(|(_, mirror, _)| pinned(mirror));
            let scope =
                Scope { trial: pinned(trial), window: pinned(&window), mirror, ahead_since: None };
            scope.run(&mut || (self.code.run)(Way::Checked as u64, operands.as_mut_ptr()));
            !trial.has_failed.load(Relaxed)
        };
        let is_kept = Worker::with(|worker| worker.tentatively(run)) == Some(true);
        LINEAGE.set(lineage);
        operands.copy_from_slice(&given);
        if let Some((layout, mirror, snapshot)) = private.filter(|_| is_kept) {
            // SAFETY: the trial has ended well.
            unsafe { layout.commit(&mirror, &snapshot) };
        }
        is_kept
    }
}
