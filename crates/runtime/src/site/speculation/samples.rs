//! The profile that regions are fitted to: which bytes some short calls touched.
//!
//! An observing clone runs in sequence, and reports each checked access to a byte that it has not
//! touched yet. A call that touches much is no use as a sample, and then costs only the checks.

use super::fit::Fit;
use crate::site::area::{Area, Mode};
use rangemap::RangeSet;
use std::cell::RefCell;
use std::ops::Range;

pub struct Sample {
    /// The values of the fit's unknowns.
    pub unknowns: Vec<i64>,
    pub touched: RangeSet<i64>,
    pub written: RangeSet<i64>,
}

/// A running call of an observing clone.
struct Open {
    fit: &'static Fit,
    samples_before: usize,
    /// Absent if it has been given up.
    sample: Option<Sample>,
    reports: u32,
    /// It is at least that of the sample around it.
    most_reports: u32,
}

thread_local! {
    static OPEN: RefCell<Vec<Open>> = const { RefCell::new(Vec::new()) };
}

/// # Safety
/// There are `count` operands, and no other thread writes the inputs that they lead to.
pub unsafe extern "C" fn begin(fit: &'static Fit, operands: *const u64, count: usize) {
    // SAFETY: as the caller promises.
    let unknowns =
        unsafe { fit.unknowns(std::slice::from_raw_parts(operands, count), &mut Vec::new()) };
    let sample = unknowns.map(|unknowns| Sample {
        unknowns,
        touched: RangeSet::new(),
        written: RangeSet::new(),
    });
    OPEN.with_borrow_mut(|open| {
        let most_reports =
            fit.most_reports().max(open.last().map_or(0, |outer| outer.most_reports));
        open.push(Open {
            fit,
            samples_before: fit.sample_count(),
            sample,
            reports: 0,
            most_reports,
        });
    });
}

pub extern "C" fn end() {
    let Some(ended) = OPEN.with_borrow_mut(Vec::pop) else { return };
    let Some(sample) = ended.sample else {
        let is_in_vain =
            ended.fit.wants_samples() && ended.fit.sample_count() == ended.samples_before;
        if is_in_vain && ended.reports > ended.most_reports {
            ended.fit.allow_reports(4 * ended.most_reports);
        }
        return OPEN.with_borrow_mut(|open| {
            open.last_mut().map_or((), |outer| outer.give_up(ended.reports))
        });
    };
    add_to_innermost(ended.reports, |outer| {
        outer.touched.extend(sample.touched.iter().cloned());
        outer.written.extend(sample.written.iter().cloned());
    });
    ended.fit.add(sample);
}

impl Open {
    fn give_up(&mut self, reports: u32) {
        (self.sample, self.reports) = (None, self.reports.saturating_add(reports));
    }
}

/// Notes an access, and gives the bytes around it that need no further report.
pub fn record(bytes: Range<i64>, mode: Mode) -> Range<i64> {
    let known = add_to_innermost(1, |sample| {
        (!bytes.is_empty()).then_some(())?;
        sample.touched.insert(bytes.clone());
        sample.written.extend((mode == Mode::Write).then(|| bytes.clone()));
        if mode == Mode::Write { &sample.written } else { &sample.touched }
            .get(&bytes.start)
            .cloned()
    });
    known.flatten().unwrap_or(Area::EVERYTHING.hull())
}

fn add_to_innermost<T>(reports: u32, add: impl FnOnce(&mut Sample) -> T) -> Option<T> {
    OPEN.with_borrow_mut(|open| {
        let innermost = open.last_mut()?;
        innermost.reports = innermost.reports.saturating_add(reports);
        innermost.sample.take_if(|_| innermost.reports > innermost.most_reports);
        innermost.sample.as_mut().map(add)
    })
}

/// Gives up the innermost sample, because something is about to run unobserved.
pub fn spoil() {
    OPEN.with_borrow_mut(|open| open.last_mut().map(|innermost| innermost.give_up(0)));
}

/// Whether a caller is being sampled to some purpose, so that its callees have to be. If not, they
/// may run unobserved.
pub extern "C" fn are_wanted() -> u32 {
    let are_wanted = OPEN.with_borrow(|open| {
        let mut live = open.iter().rev().take_while(|it| it.sample.is_some());
        live.any(|it| it.fit.wants_samples())
    });
    if !are_wanted {
        spoil();
    }
    are_wanted.into()
}

/// How many observing clones are running.
pub fn depth() -> usize {
    OPEN.with_borrow(Vec::len)
}
