//! The steps that one activation of a parallel clone has put off.
//!
//! A deferred call gets a *wave*: one past the latest earlier call that it conflicts with. A join
//! forks the waves one after another, then folds every step in program order. This is sequentially
//! equivalent because:
//!
//! - calls that conflict keep their order, and those in one wave do not conflict;
//! - a call with ordered effects is in no earlier wave than any before it, and in no later wave
//!   than any after it, and within a wave the pool orders effects;
//! - a postponed access happens after all the calls, so a later call that conflicts with it waits
//!   for the next batch;
//! - code that runs ahead conflicts with nothing in the batch, and if a call in the batch may end
//!   the program, that code can neither fault nor loop.

use super::area::{Area, Mode, Touch, Zone};
use super::footprint::{Failure, Footprint, can_read};
use super::linked::Territory;
use super::policy::{Activation, Outcome, Pace};
use super::speculation::{Stakes, Ticket};
use super::{LINEAGE, Lineage, SPARE_BATCHES, Site, SiteCode, Step};
use std::ops::Range;

/// A full batch is joined. Comparing footprints takes time quadratic in the number of calls.
const MOST_TASKS: usize = 64;
const MOST_ENTRIES: usize = 512;

struct Entry {
    step: usize,
    /// Where its operands start in the batch's words.
    words: usize,
    touches: Range<usize>,
    /// Absent unless it is a call.
    wave: Option<u32>,
}

#[derive(Default)]
struct Pending {
    entries: Vec<Entry>,
    words: Vec<u64>,
    touches: Vec<Touch>,
    tasks: usize,
    last_wave: u32,
    /// The wave of the latest call with ordered effects.
    ordered_wave: Option<u32>,
    may_stop: bool,
    territory: Territory,
}

/// The buffers keep their capacity from one activation to the next.
#[derive(Default)]
pub struct Batch {
    site: Option<&'static Site>,
    activation: Option<(Activation, Lineage)>,
    outcome: Outcome,
    pace: Pace,
    pending: Pending,
    homes: Vec<u64>,
    unknowns: Vec<i128>,
    /// The entries of the wave being run.
    wave: Vec<usize>,
    stakes: Stakes,
    next_spare: Option<Box<Batch>>,
}

/// Starts an activation. The batch belongs to the calling thread until [`leave`].
pub extern "C" fn enter(site: &'static Site, measure: i64) -> Box<Batch> {
    // A thread that is ending has lost its spare batches.
    let mut batch = SPARE_BATCHES
        .try_with(|spare| {
            let mut batch = spare.take()?;
            spare.set(batch.next_spare.take());
            Some(batch)
        })
        .ok()
        .flatten()
        .unwrap_or_default();
    let outer = LINEAGE.get();
    let activation = site.begin(measure, outer);
    if activation.is_parallel {
        LINEAGE.set(Lineage {
            depth: outer.depth + 1,
            started: outer.started.or(activation.entered),
            ..outer
        });
        batch.homes.resize(site.code.homes + 1, 0);
        batch.stakes.enter();
    }
    (batch.site, batch.activation, batch.outcome) =
        (Some(site), Some((activation, outer)), Outcome::default());
    batch.pace = Pace::new(activation);
    batch
}

/// The memory for values that joins compute, or null if the serial clone is to run.
pub extern "C" fn homes(batch: &mut Batch) -> *mut u64 {
    let is_parallel = batch.activation.is_some_and(|(activation, _)| activation.is_parallel);
    if is_parallel { batch.homes.as_mut_ptr() } else { std::ptr::null_mut() }
}

/// Ends an activation, whose batch is empty.
pub extern "C" fn leave(mut batch: Box<Batch>) {
    if let Some((activation, outer)) = batch.activation.take() {
        LINEAGE.set(outer);
        batch.site().finish(activation, batch.outcome);
        batch.site().settle_inspection(outer.depth);
    }
    _ = SPARE_BATCHES.try_with(|spare| {
        batch.next_spare = spare.take();
        spare.set(Some(batch));
    });
}

/// Puts off a step.
///
/// # Safety
/// `operands` holds the step's operands, and its footprint is true of what it does.
pub unsafe extern "C" fn defer(batch: &mut Batch, index: usize, operands: *const u64) {
    let step = &batch.site().code.steps[index];
    // SAFETY: promised by the caller.
    unsafe {
        let operands = std::slice::from_raw_parts(operands, step.operands);
        if batch.pace.is_too_fine && batch.pending.entries.is_empty() {
            batch.push(index, operands, None);
            return join(batch);
        }
        if batch.may_write_copies(step, operands) {
            batch.outcome.was_hindered = true;
            join(batch);
        }
        let touches = batch.measure(step, operands);
        let is_known = touches.is_some();
        batch.push(index, operands, touches);
        if !is_known
            || !(1..MOST_TASKS).contains(&batch.pending.tasks)
            || batch.pending.entries.len() >= MOST_ENTRIES
        {
            join(batch);
        }
    }
}

/// Joins, unless the step may run ahead of all that is in the batch.
///
/// # Safety
/// As for [`defer`].
pub unsafe extern "C" fn precede(batch: &mut Batch, index: usize, operands: *const u64) {
    let step = &batch.site().code.steps[index];
    let Some(footprint) = step.footprint.as_ref().filter(|_| batch.pending.tasks > 0) else {
        return;
    };
    let (site, pending) = (batch.site(), &mut batch.pending);
    let earlier = pending.touches.len();
    // SAFETY: promised by the caller. Inputs that pending calls may write are not loaded.
    let (operands, outcome) = unsafe {
        let operands = std::slice::from_raw_parts(operands, step.operands);
        let Pending { touches, territory, .. } = pending;
        let outcome = (footprint.evaluate(operands, &mut batch.unknowns, touches))
            .and_then(|()| territory.admit(site, footprint, operands, touches.split_at(earlier)));
        (operands, outcome)
    };
    let (theirs, ours) = pending.touches.split_at(earlier);
    let is_apart = outcome.is_ok() && !conflict(theirs, ours);
    let is_in_order = !(footprint.is_ordered && pending.ordered_wave.is_some())
        && (!pending.may_stop || cannot_fail(footprint, operands, ours));
    pending.touches.truncate(earlier);
    if !(is_apart && is_in_order) {
        batch.outcome.was_hindered = true;
        // SAFETY: promised by the callers of `defer`.
        unsafe { join(batch) };
    }
}

/// Whether it is a load that will not fault, or a store to memory that is surely writable.
fn cannot_fail(footprint: &Footprint, operands: &[u64], touches: &[Touch]) -> bool {
    const WIDEST_ACCESS: usize = 8;
    let is_safe = |touch: &Touch| {
        let is_own = matches!(touch.zone, Zone::Hidden(_) | Zone::Fresh(_));
        (touch.mode == Mode::Read || is_own) && can_read(operands[0] as usize, WIDEST_ACCESS)
    };
    footprint.is_access && touches.iter().all(is_safe)
}

fn conflict(these: &[Touch], those: &[Touch]) -> bool {
    these.iter().any(|this| those.iter().any(|that| this.conflicts_with(that)))
}

/// Runs all that has been put off.
///
/// # Safety
/// What was promised to [`defer`] still holds.
pub unsafe extern "C" fn join(batch: &mut Batch) {
    let code = &batch.site().code;
    let Batch { pending, wave, homes, outcome, pace, stakes, .. } = batch;
    let words = pending.words.as_mut_ptr();
    pending.territory.release();
    for entry in &pending.entries {
        let step = &code.steps[entry.step];
        for (operand, copy) in copies(step) {
            // SAFETY: both are among the entry's words. They can no longer move.
            unsafe { *words.add(entry.words + operand) = words.add(entry.words + copy) as u64 };
        }
    }
    for number in 0..=pending.last_wave {
        let entries = &pending.entries[..];
        wave.clear();
        wave.extend((0..entries.len()).filter(|&at| entries[at].wave == Some(number)));
        outcome.forks += u64::from(wave.len() > 1);
        let (tickets, lineage) = (stakes.tickets(), LINEAGE.get());
        let mut tasks = Wave { code, entries, members: wave, words, lineage, stakes, tickets };
        // SAFETY: the calls of a wave do not conflict. One whose footprint is unknown, and which
        // may therefore do anything, is alone, and then is an ordinary call.
        unsafe { crate::fork(Wave::run, (&raw mut tasks).cast(), tasks.members.len() as u64) };
    }
    stakes.settle();
    for entry in &pending.entries {
        // SAFETY: these are the entry's words, with the results of its call.
        unsafe { (code.fold)(entry.step as u64, words.add(entry.words), homes.as_mut_ptr()) };
    }
    pace.count(pending.tasks);
    outcome.was_too_fine |= pace.is_too_fine;
    pending.entries.clear();
    pending.words.clear();
    pending.touches.clear();
    (pending.tasks, pending.last_wave, pending.ordered_wave, pending.may_stop) =
        (0, 0, None, false);
}

/// For each argument passed by value: its operand, and where among the words its copy starts.
fn copies(step: &Step) -> impl Iterator<Item = (usize, usize)> + '_ {
    step.copies.iter().scan(step.operands + step.results, |next, &(operand, bytes)| {
        Some((operand, std::mem::replace(next, *next + bytes.div_ceil(8))))
    })
}

struct Wave<'b> {
    code: &'b SiteCode,
    entries: &'b [Entry],
    members: &'b [usize],
    words: *mut u64,
    lineage: Lineage,
    stakes: &'b Stakes,
    /// In a trial, one for each entry.
    tickets: Option<*mut Ticket>,
}

impl Wave<'_> {
    /// # Safety
    /// `wave` points to a wave with more than `index` members.
    unsafe extern "C" fn run(wave: *mut u8, index: u64) {
        // SAFETY: as the caller promises. Each task writes only its own entry's words and ticket.
        unsafe {
            let wave = &*wave.cast::<Wave>();
            let member = wave.members[index as usize];
            let Entry { step, words, .. } = wave.entries[member];
            let (words, call) =
                (wave.words.add(words), |words| (wave.code.run)(step as u64, words));
            let own = LINEAGE.replace(wave.lineage);
            match wave.tickets {
                Some(tickets) => {
                    let operands =
                        std::ptr::slice_from_raw_parts_mut(words, wave.code.steps[step].operands);
                    wave.stakes.run(&mut *tickets.add(member), index, operands, call)
                }
                None => call(words),
            }
            LINEAGE.set(own);
        }
    }
}

impl Batch {
    fn site(&self) -> &'static Site {
        self.site.expect("a batch is entered before it is used")
    }

    /// Arguments passed by value are copied when the step is put off, so they must be final.
    fn may_write_copies(&self, step: &Step, operands: &[u64]) -> bool {
        step.copies.iter().any(|&(operand, bytes)| {
            let area = Area::new(operands[operand].into(), bytes as i128, &[]);
            conflict(
                &self.pending.touches,
                &[Touch { mode: Mode::Read, zone: Zone::Unknown, area }],
            )
        })
    }

    /// Evaluates a footprint, after a join if it cannot share the batch. Gives where its touches
    /// are, or nothing, with an empty batch, if the summary does not hold.
    ///
    /// # Safety
    /// As for [`defer`].
    unsafe fn measure(&mut self, step: &Step, operands: &[u64]) -> Option<Range<usize>> {
        let Some(footprint) = &step.footprint else { return Some(0..0) };
        loop {
            let (site, pending) = (self.site(), &mut self.pending);
            let earlier = pending.touches.len();
            // SAFETY: promised by the caller. Inputs that pending calls may write are not loaded.
            let outcome = unsafe {
                (footprint.evaluate(operands, &mut self.unknowns, &mut pending.touches))
                    .and_then(|()| step.wager.claim(operands, &mut pending.touches))
                    .and_then(|()| match pending.touches.split_at(earlier) {
                        touches if step.is_task => {
                            pending.territory.admit(site, footprint, operands, touches)
                        }
                        _ => Ok(()),
                    })
            };
            let mut accesses = pending.entries.iter().filter(|entry| entry.wave.is_none());
            let follows_access = step.is_task
                && accesses.any(|access| {
                    conflict(&pending.touches[access.touches.clone()], &pending.touches[earlier..])
                });
            if outcome.is_ok() && !follows_access {
                return Some(earlier..pending.touches.len());
            }
            pending.touches.truncate(earlier);
            self.outcome.was_hindered = true;
            // SAFETY: promised by the caller.
            unsafe { join(self) };
            if outcome == Err(Failure::Unmet) {
                return None;
            }
        }
    }

    /// A step without `touches` has to be alone in the batch.
    ///
    /// # Safety
    /// As for [`defer`].
    unsafe fn push(&mut self, index: usize, operands: &[u64], touches: Option<Range<usize>>) {
        let step = &self.site().code.steps[index];
        let known = touches.clone().map(|touches| &self.pending.touches[touches]);
        // SAFETY: as the caller promises, and a batch is boxed.
        unsafe { self.stakes.add(&step.wager, operands, known) };
        let touches = touches.unwrap_or_default();
        let wave = step
            .footprint
            .as_ref()
            .filter(|_| step.is_task)
            .map(|footprint| self.schedule(footprint, touches.clone()));
        let Pending { entries, words, .. } = &mut self.pending;
        entries.push(Entry { step: index, words: words.len(), touches, wave });
        words.extend(operands);
        words.resize(words.len() + step.results, 0);
        for &(operand, bytes) in &step.copies {
            let start = words.len();
            words.resize(start + bytes.div_ceil(8), 0);
            // SAFETY: as the caller promises, and the words have just been made room for.
            unsafe {
                std::ptr::copy_nonoverlapping(
                    operands[operand] as *const u8,
                    words[start..].as_mut_ptr().cast(),
                    bytes,
                )
            };
        }
    }

    /// The wave of a new call.
    fn schedule(&mut self, footprint: &Footprint, touches: Range<usize>) -> u32 {
        let pending = &mut self.pending;
        let ours = &pending.touches[touches];
        let mut wave = if footprint.is_ordered {
            pending.last_wave
        } else {
            pending.ordered_wave.unwrap_or(0)
        };
        for entry in pending.entries.iter().rev() {
            if let Some(theirs) = entry.wave.filter(|&theirs| theirs >= wave)
                && conflict(&pending.touches[entry.touches.clone()], ours)
            {
                wave = theirs + 1;
                self.outcome.was_hindered = true;
            }
        }
        pending.tasks += 1;
        pending.last_wave = pending.last_wave.max(wave);
        pending.ordered_wave = if footprint.is_ordered { Some(wave) } else { pending.ordered_wave };
        pending.may_stop |= footprint.stops;
        wave
    }
}
