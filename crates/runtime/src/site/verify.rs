//! `--verify`: holds every access against the summaries of all the calls that it is part of.

use super::area::{Mode, Touch};
use super::footprint::Footprint;
use super::{LINEAGE, Lineage};
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, PoisonError};

/// An access outside a summary.
#[derive(Clone, Copy, Debug)]
pub struct Stray {
    /// The numbers that generated code gave for the function and for the access.
    pub function: u64,
    pub access: u64,
    pub address: usize,
    pub is_write: bool,
}

pub struct Verifier {
    /// By start: the end of each allocation, and when it was made.
    allocations: Mutex<BTreeMap<i64, (i64, u64)>>,
    clock: AtomicU64,
    report: Box<dyn Fn(Stray) + Send + Sync>,
}

impl Verifier {
    /// `constants` are memory that anything may read. `report` is expected to end the process.
    pub fn new(
        constants: impl Iterator<Item = Range<usize>>,
        report: impl Fn(Stray) + Send + Sync + 'static,
    ) -> Verifier {
        let allocations = constants.map(|range| (range.start as i64, (range.end as i64, u64::MAX)));
        Verifier {
            allocations: Mutex::new(allocations.collect()),
            clock: AtomicU64::new(0),
            report: Box::new(report),
        }
    }

    fn allocation_around(&self, address: i64) -> Option<(Range<i64>, u64)> {
        let allocations = self.allocations.lock().unwrap_or_else(PoisonError::into_inner);
        let (&start, &(end, time)) = allocations.range(..=address).next_back()?;
        (address < end).then_some((start..end, time))
    }
}

/// One call. Other threads read the first four fields while they run its tasks.
pub struct Frame {
    function: u64,
    /// Absent if the summary does not hold for this call's arguments.
    touches: Option<Vec<Touch>>,
    entered: u64,
    outer: *const Frame,
    /// Bytes that this call and all those around it may access, and whether they may write them.
    cleared: Mutex<Vec<(Range<i64>, bool)>>,
}

/// # Safety
/// `operands` holds `count` words, the arguments of the function that `footprint` describes.
pub unsafe extern "C" fn enter(
    verifier: &Verifier,
    function: u64,
    footprint: &Footprint,
    operands: *const u64,
    count: usize,
) {
    let mut touches = Vec::new();
    // SAFETY: promised by the caller; and a call's inputs are not written while it runs.
    let outcome = unsafe {
        footprint.evaluate(
            std::slice::from_raw_parts(operands, count),
            &mut Vec::new(),
            &mut touches,
        )
    };
    let lineage = LINEAGE.get();
    let entered = verifier.clock.fetch_add(1, Relaxed) + 1;
    let frame = Frame {
        function,
        touches: outcome.ok().map(|()| touches),
        entered,
        outer: lineage.verified,
        cleared: Mutex::default(),
    };
    LINEAGE.set(Lineage { verified: Box::into_raw(Box::new(frame)), ..lineage });
}

/// # Safety
/// It matches a call of [`enter`] on this thread.
pub unsafe extern "C" fn leave() {
    let lineage = LINEAGE.get();
    // SAFETY: `enter` made the box, and the tasks that shared it have been joined.
    let frame = unsafe { Box::from_raw(lineage.verified.cast_mut()) };
    LINEAGE.set(Lineage { verified: frame.outer, ..lineage });
}

/// Notes new memory. A negative size stands for that of a block from `malloc`.
///
/// # Safety
/// With a negative size, `start` is null or such a block.
pub unsafe extern "C" fn fresh(verifier: &Verifier, start: i64, size: i64) {
    let size = match size {
        // SAFETY: as the caller promises.
        ..0 => unsafe { super::extents::usable_size(start as *mut _) as i64 },
        known => known,
    };
    if size == 0 {
        return;
    }
    let mut allocations = verifier.allocations.lock().unwrap_or_else(PoisonError::into_inner);
    while let Some((&old, _)) =
        allocations.range(..start + size).next_back().filter(|(_, (end, _))| *end > start)
    {
        allocations.remove(&old);
    }
    allocations.insert(start, (start + size, verifier.clock.load(Relaxed)));
}

/// # Safety
/// It is called between [`enter`] and [`leave`].
pub unsafe extern "C" fn access(
    verifier: &Verifier,
    access: u64,
    start: i64,
    size: i64,
    is_write: u64,
) {
    const MOST_CLEARED: usize = 8;
    // SAFETY: a frame outlives the code that runs inside its call.
    let innermost = unsafe { &*LINEAGE.get().verified };
    let mut cleared = innermost.cleared.lock().unwrap_or_else(PoisonError::into_inner);
    let (mut address, is_write) = (start, is_write != 0);
    while address < start + size {
        if let Some((run, _)) = cleared
            .iter()
            .find(|(run, writable)| run.contains(&address) && (*writable || !is_write))
        {
            address = run.end;
            continue;
        }
        match innermost.clear(verifier, address, is_write) {
            Ok(run) => {
                cleared.truncate(MOST_CLEARED);
                cleared.insert(0, (run, is_write));
            }
            Err(function) => {
                return (verifier.report)(Stray {
                    function,
                    access,
                    address: address as usize,
                    is_write,
                });
            }
        }
    }
}

impl Frame {
    /// The bytes around `address` that every active call allows, or a function that does not.
    fn clear(&self, verifier: &Verifier, address: i64, is_write: bool) -> Result<Range<i64>, u64> {
        let allocation = verifier.allocation_around(address);
        let mut allowed = i64::MIN..i64::MAX;
        // SAFETY: an outer call outlives the calls inside it.
        for frame in std::iter::successors(Some(self), |frame| unsafe { frame.outer.as_ref() }) {
            let Some(touches) = &frame.touches else { continue };
            let own =
                allocation.clone().filter(|(_, time)| *time >= frame.entered).map(|(run, _)| run);
            let mut fitting = touches.iter().filter(|touch| touch.mode != Mode::Read || !is_write);
            let run = own
                .or_else(|| fitting.find_map(|touch| touch.area.run_around(address)))
                .ok_or(frame.function)?;
            allowed = allowed.start.max(run.start)..allowed.end.min(run.end);
        }
        Ok(allowed)
    }
}
