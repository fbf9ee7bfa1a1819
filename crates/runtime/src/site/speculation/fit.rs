//! Regions fitted to samples. Nothing here is trusted: every access is checked against the result.
//!
//! Each end of an interval is one address, plus or minus some distances between addresses and some
//! numbers of elements, plus a few bytes. All such forms are tried. Those that often hit the edge of
//! a touched run are paired up, and pairs are chosen greedily until the samples are covered.

use super::samples::Sample;
use crate::site::area::{Area, Mode, Touch, Zone};
use crate::site::footprint::Footprint;
use rangemap::RangeSet;
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, PoisonError, RwLock};

/// In elements. Too many forms fit a shorter call.
const SHORTEST_SAMPLE: i64 = 8;
const MOST_SAMPLES: usize = 256;
/// A sample is given up after this many reports, those of its callees included. The limit grows where
/// even the shortest calls exceed it, and where short calls have been misleading.
const FIRST_REPORTS: u32 = 1 << 11;
const MOST_REPORTS: u32 = 1 << 19;
const MOST_TERMS: usize = 6;
const MOST_UNKNOWNS: usize = 9;
/// In elements: how far an end may be from the rest of its form.
const SLACK: i64 = 2;
/// How many of the latest samples nominate forms, and how many forms are kept for each end.
const VOTERS: usize = 24;
const CANDIDATES: usize = 12;
const MOST_INTERVALS: usize = 6;
/// An interval that adds this many times less than the first is a coincidence.
const NEGLIGIBLE_SHARE: i64 = 32;

/// What a fit is written over.
pub struct FitUnknowns {
    /// It has no regions.
    pub footprint: Footprint,
    /// Positions among its unknowns.
    pub addresses: Vec<usize>,
    pub numbers: Vec<usize>,
    pub element_sizes: Vec<i64>,
}

/// What the calls of one function are expected to touch through roots without proved bounds.
pub struct Fit {
    over: FitUnknowns,
    samples: Mutex<Samples>,
    intervals: RwLock<Option<Vec<Interval>>>,
    /// How many reports a sample may take.
    most_reports: AtomicU32,
}

#[derive(Default)]
struct Samples {
    latest: Vec<Sample>,
    /// How many there have been, and how many there were at the last fit.
    count: usize,
    fitted: usize,
    wanted: usize,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Form {
    /// Of the addresses, then of the numbers.
    factors: Vec<i64>,
    constant: i64,
}

#[derive(Clone, Debug)]
struct Interval {
    mode: Mode,
    ends: [Form; 2],
}

impl Form {
    fn at(&self, unknowns: &[i64]) -> i64 {
        let terms = self.factors.iter().zip(unknowns).map(|(factor, it)| factor.wrapping_mul(*it));
        terms.fold(self.constant, i64::wrapping_add)
    }

    fn terms(&self) -> usize {
        self.factors.iter().filter(|&&factor| factor != 0).count()
    }
}

impl Interval {
    fn at(&self, unknowns: &[i64]) -> Option<Range<i64>> {
        let [start, end] = self.ends.each_ref().map(|form| form.at(unknowns));
        (0 < start && start < end).then_some(start..end)
    }

    /// Moves the ends out, by no more than `slack`, to take in the bytes next to them.
    fn stretch(&mut self, samples: &[Sample], bytes: &[RangeSet<i64>], slack: i64) {
        let (mut before, mut after) = (0, 0);
        for (sample, bytes) in samples.iter().zip(bytes) {
            let Some(own) = self.at(&sample.unknowns) else { continue };
            let near = own.start - slack..own.end.saturating_add(slack);
            for run in bytes.overlapping(&near) {
                let overhangs = [own.start - run.start, run.end - own.end];
                let [low, high] = overhangs.map(|by| if by <= slack { by } else { 0 });
                (before, after) = (before.max(low), after.max(high));
            }
        }
        self.ends[0].constant -= before;
        self.ends[1].constant += after;
    }

    fn take_from(&self, samples: &[Sample], bytes: &mut [RangeSet<i64>]) {
        for (sample, bytes) in samples.iter().zip(bytes) {
            self.at(&sample.unknowns).into_iter().for_each(|own| bytes.remove(own));
        }
    }
}

fn bytes_in(set: &RangeSet<i64>, range: &Range<i64>) -> i64 {
    set.overlapping(range).map(|run| run.end.min(range.end) - run.start.max(range.start)).sum()
}

impl Fit {
    pub fn new(mut over: FitUnknowns) -> Fit {
        over.addresses.truncate(MOST_UNKNOWNS);
        over.numbers.truncate(MOST_UNKNOWNS - over.addresses.len());
        Fit {
            over,
            samples: Mutex::default(),
            intervals: RwLock::default(),
            most_reports: FIRST_REPORTS.into(),
        }
    }

    fn element_size(&self) -> i64 {
        self.over.element_sizes.iter().copied().max().unwrap_or(1)
    }

    /// Appends the inputs that it loads to `touches`.
    ///
    /// # Safety
    /// As for [`Footprint::evaluate`].
    pub(super) unsafe fn unknowns(
        &self,
        operands: &[u64],
        touches: &mut Vec<Touch>,
    ) -> Option<Vec<i64>> {
        let mut values = Vec::new();
        // SAFETY: as the caller promises.
        unsafe { self.over.footprint.evaluate(operands, &mut values, touches) }.ok()?;
        let positions = self.over.addresses.iter().chain(&self.over.numbers);
        Some(positions.map(|&at| values[at] as i64).collect())
    }

    /// What a call is expected to touch.
    ///
    /// # Safety
    /// As for [`Footprint::evaluate`].
    pub(super) unsafe fn claim(&self, operands: &[u64]) -> Option<Vec<Touch>> {
        let (mut inputs, mut touches) = (Vec::new(), Vec::new());
        // SAFETY: as the caller promises.
        let unknowns = unsafe { self.unknowns(operands, &mut inputs) }?;
        for interval in self.intervals.read().ok()?.as_ref()? {
            let Some(bytes) = interval.at(&unknowns) else { continue };
            let touch = Touch { mode: interval.mode, zone: Zone::Unknown, area: Area::of(bytes) };
            let spoils_input = inputs.iter().any(|it| it.conflicts_with(&touch));
            (touch.area != Area::EVERYTHING && !spoils_input).then(|| touches.push(touch))?;
        }
        Some(touches)
    }

    pub(super) fn add(&self, mut sample: Sample) {
        // An access to one member of each element leaves gaps.
        let size = self.element_size();
        let runs: Vec<_> = sample.touched.iter().cloned().collect();
        let gaps = runs.windows(2).map(|pair| pair[0].end..pair[1].start);
        sample.touched.extend(gaps.filter(|gap| gap.end - gap.start < size));
        if sample.touched.iter().any(|run| run.end - run.start >= SHORTEST_SAMPLE * size) {
            let mut samples = self.samples.lock().unwrap_or_else(PoisonError::into_inner);
            if samples.latest.len() == MOST_SAMPLES {
                samples.latest.remove(0);
            }
            samples.latest.push(sample);
            samples.count += 1;
        }
    }

    pub(super) fn sample_count(&self) -> usize {
        self.samples.lock().map_or(0, |samples| samples.count)
    }

    /// Lets longer calls be sampled.
    pub(super) fn allow_reports(&self, reports: u32) {
        self.most_reports.fetch_max(reports.min(MOST_REPORTS), Relaxed);
    }

    pub(super) fn most_reports(&self) -> u32 {
        self.most_reports.load(Relaxed)
    }

    /// Asks for this many samples in all.
    pub(super) fn want(&self, count: usize) {
        self.samples.lock().unwrap_or_else(PoisonError::into_inner).wanted = count;
    }

    pub(super) fn wants_samples(&self) -> bool {
        self.samples.lock().is_ok_and(|samples| samples.count < samples.wanted)
    }

    /// Fits again if there are twice as many samples, and tells whether there is a fit.
    pub(super) fn settle(&self) -> bool {
        let mut samples = self.samples.lock().unwrap_or_else(PoisonError::into_inner);
        let mut intervals = self.intervals.write().unwrap_or_else(PoisonError::into_inner);
        if samples.count >= (2 * samples.fitted).max(1) {
            samples.fitted = samples.count;
            *intervals = self.cover(&samples.latest);
        }
        intervals.is_some()
    }

    /// Intervals that hold every write. A read that they miss may still be of unwritten memory.
    fn cover(&self, samples: &[Sample]) -> Option<Vec<Interval>> {
        let [starts, ends] = self.candidates(&samples[samples.len().saturating_sub(VOTERS)..]);
        let pair = |start: &Form, end: &Form| Interval {
            mode: Mode::Read,
            ends: [start.clone(), end.clone()],
        };
        let pairs: Vec<_> =
            starts.iter().flat_map(|start| ends.iter().map(|end| pair(start, end))).collect();
        let mut touched: Vec<_> = samples.iter().map(|it| it.touched.clone()).collect();
        let mut written: Vec<_> = samples.iter().map(|it| it.written.clone()).collect();
        let (mut chosen, mut least_gain) = (Vec::new(), 0);
        while chosen.len() < MOST_INTERVALS {
            // The first of equals has the simpler forms.
            let best = pairs.iter().rev().max_by_key(|it| gain(it, samples, &touched));
            let Some(best) = best.filter(|it| gain(it, samples, &touched) > least_gain) else {
                break;
            };
            least_gain = least_gain.max(gain(best, samples, &touched) / NEGLIGIBLE_SHARE);
            best.take_from(samples, &mut touched);
            chosen.push(best.clone());
        }
        let (slack, mut intervals) = (SLACK * self.element_size(), Vec::new());
        for mut interval in chosen {
            let mut pairs = samples.iter().zip(&written);
            if pairs.any(|(it, bytes)| {
                interval.at(&it.unknowns).is_some_and(|own| bytes.overlaps(&own))
            }) {
                let mut writes = Interval { mode: Mode::Write, ..interval.clone() };
                writes.stretch(samples, &written, slack);
                writes.take_from(samples, &mut written);
                intervals.push(writes);
            }
            interval.stretch(samples, &touched, slack);
            intervals.push(interval);
        }
        written.iter().all(RangeSet::is_empty).then_some(intervals)
    }

    /// The forms that most often give the start of a run, and those for the end.
    fn candidates(&self, samples: &[Sample]) -> [Vec<Form>; 2] {
        let slack = SLACK * self.element_size();
        let mut votes: [BTreeMap<Form, usize>; 2] = Default::default();
        for form in self.forms() {
            for sample in samples {
                let value = form.at(&sample.unknowns);
                for run in sample
                    .touched
                    .overlapping(value.saturating_sub(slack + 1)..value.saturating_add(slack + 1))
                {
                    for (votes, edge) in votes.iter_mut().zip([run.start, run.end]) {
                        if edge.abs_diff(value) <= slack as u64 {
                            *votes
                                .entry(Form { constant: edge - value, ..form.clone() })
                                .or_default() += 1;
                        }
                    }
                }
            }
        }
        votes.map(|votes| {
            let mut ranked: Vec<_> = votes.into_iter().collect();
            ranked.sort_by_key(|(form, votes)| {
                (std::cmp::Reverse(*votes), form.terms(), form.constant.abs())
            });
            ranked.into_iter().take(CANDIDATES).map(|(form, _)| form).collect()
        })
    }

    fn forms(&self) -> Vec<Form> {
        let FitUnknowns { addresses, numbers, element_sizes, .. } = &self.over;
        let count = (addresses.len() + numbers.len()) as u32;
        let mut forms = Vec::new();
        for choice in 0..3_i64.pow(count) {
            let signs: Vec<i64> = (0..count).map(|at| choice / 3_i64.pow(at) % 3 - 1).collect();
            let (of_addresses, of_numbers) = signs.split_at(addresses.len());
            if of_addresses.iter().sum::<i64>() != 1 {
                continue;
            }
            let sizes =
                if of_numbers.iter().all(|&sign| sign == 0) { &[1][..] } else { element_sizes };
            for size in sizes {
                let scaled = of_numbers.iter().map(|sign| sign * size);
                let factors = of_addresses.iter().copied().chain(scaled).collect();
                forms.extend(
                    Some(Form { factors, constant: 0 }).filter(|it| it.terms() <= MOST_TERMS),
                );
            }
        }
        forms
    }
}

/// The bytes that the interval would newly cover, less twice those that it claims in vain. A call that
/// touches none of it, as a base case may, says nothing against it.
fn gain(interval: &Interval, samples: &[Sample], uncovered: &[RangeSet<i64>]) -> i64 {
    let gains = samples.iter().zip(uncovered).filter_map(|(sample, uncovered)| {
        let own = interval.at(&sample.unknowns)?;
        let used = Some(bytes_in(&sample.touched, &own)).filter(|&used| used > 0)?;
        let wasted = own.end - own.start - used;
        Some(bytes_in(uncovered, &own).saturating_sub(wasted.saturating_mul(2)))
    });
    gains.fold(0, i64::saturating_add)
}

#[cfg(test)]
mod tests {
    use super::*;

    const ARRAY: i64 = 1 << 40;

    /// Fits calls of `(array, low, high)` over four-byte elements, and gives what is claimed for 100..200.
    fn fitted(touched: impl Fn(i64, i64) -> [Range<i64>; 2]) -> Option<Vec<(Mode, Range<i64>)>> {
        let footprint = Footprint::default();
        let fit = Fit::new(FitUnknowns {
            footprint,
            addresses: vec![0],
            numbers: vec![1, 2],
            element_sizes: vec![4],
        });
        for step in 1..30 {
            let (low, high) = (step * 7 % 23, step * 7 % 23 + 9 + step * 5 % 17);
            let [touched, written] = touched(low, high)
                .map(|it| std::iter::once(ARRAY + 4 * it.start..ARRAY + 4 * it.end).collect());
            fit.add(Sample { unknowns: vec![ARRAY, low, high], touched, written });
        }
        fit.settle();
        let intervals = fit.intervals.into_inner().unwrap()?;
        let elements = |bytes: Range<i64>| (bytes.start - ARRAY) / 4..(bytes.end - ARRAY) / 4;
        Some(
            intervals
                .iter()
                .map(|it| (it.mode, elements(it.at(&[ARRAY, 100, 200]).unwrap())))
                .collect(),
        )
    }

    #[test]
    fn a_sentinel_that_is_seldom_read_widens_only_the_reads() {
        let found = fitted(|low, high| [low..high + i64::from(low % 5 == 0), low + low % 3..high]);
        assert_eq!(found, Some(vec![(Mode::Write, 100..200), (Mode::Read, 100..201)]));
    }

    #[test]
    fn writes_that_follow_no_formula_have_no_fit() {
        assert_eq!(
            fitted(|low, high| [low * high..low * high + 12, low * high..low * high + 12]),
            None
        );
    }
}
