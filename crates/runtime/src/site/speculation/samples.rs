//! The profile that regions are fitted to: which bytes some short calls touched.
//!
//! An observing clone runs in sequence, and reports each checked access to a byte that it has not
//! touched yet. A call that touches much is no use as a sample, and then costs only the checks.

use super::fit::Fit;
use crate::site::area::{Area, Mode};
use rangemap::RangeSet;
use std::cell::RefCell;
use std::ops::Range;

/// A sample is given up after this many reports, those of its callees included.
const MOST_REPORTS: u32 = 2048;

pub struct Sample {
    /// The values of the fit's unknowns.
    pub unknowns: Vec<i64>,
    pub touched: RangeSet<i64>,
    pub written: RangeSet<i64>,
}

struct Open {
    fit: &'static Fit,
    sample: Sample,
    reports: u32,
}

thread_local! {
    /// One for each observing clone that is running; absent if it has been given up.
    static OPEN: RefCell<Vec<Option<Open>>> = const { RefCell::new(Vec::new()) };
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
    OPEN.with_borrow_mut(|open| open.push(sample.map(|sample| Open { fit, sample, reports: 0 })));
}

pub extern "C" fn end() {
    let Some(Open { fit, sample, reports }) = OPEN.with_borrow_mut(Vec::pop).flatten() else {
        return spoil();
    };
    add_to_innermost(reports, |outer| {
        outer.touched.extend(sample.touched.iter().cloned());
        outer.written.extend(sample.written.iter().cloned());
    });
    fit.add(sample);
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
        innermost.as_mut()?.reports += reports;
        innermost.take_if(|it| it.reports > MOST_REPORTS);
        Some(add(&mut innermost.as_mut()?.sample))
    })
}

/// Gives up the innermost sample, because something is about to run unobserved.
pub fn spoil() {
    OPEN.with_borrow_mut(|open| open.last_mut().map(Option::take));
}

/// Whether the caller is being sampled, so that its callees have to be.
pub fn is_wanted() -> bool {
    OPEN.with_borrow(|open| open.last().is_some_and(Option::is_some))
}

/// How many observing clones are running.
pub fn depth() -> usize {
    OPEN.with_borrow(Vec::len)
}
