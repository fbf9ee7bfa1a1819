//! Runs ahead of a walk along a list, and writes its elements into a table.

use super::Territory;
use super::shadow::{Shadow, WORD_BYTES};
use crate::site::{LINEAGE, Site};
use std::sync::atomic::Ordering::Relaxed;

/// How a list is walked: the next element is what is at `link` from this one, plus `shift`.
#[repr(C)]
pub(in crate::site) struct Stride {
    link: usize,
    shift: usize,
    /// Unless this is zero, it is the next element that is compared with `end`.
    looks_ahead: usize,
    most: usize,
    end: usize,
}

/// Gives how many elements the walk gets through. The table also gets the one that follows.
///
/// # Safety
/// The table holds the first element, and has room for `most` more. No other thread writes the list.
pub(in crate::site) unsafe extern "C" fn gather(
    site: &Site,
    stride: &Stride,
    table: *mut usize,
) -> usize {
    let cutoff = site.cutoff.load(Relaxed);
    if cutoff > stride.most as i64 || site.is_resting() {
        return 0;
    }
    let (mut territory, depth) = (Territory::default(), LINEAGE.get().depth);
    // SAFETY: as the caller promises.
    let count = site.ledger.time(depth, site.forks(), || unsafe {
        stride.fill(table, &mut territory.walker().shadow)
    });
    territory.release();
    if (count as i64) < cutoff {
        site.settle_inspection(depth);
    }
    count
}

impl Stride {
    /// It stops at a link that cannot be loaded: an earlier iteration may end the program.
    ///
    /// # Safety
    /// As for [`gather`].
    unsafe fn fill(&self, table: *mut usize, shadow: &mut Shadow) -> usize {
        // SAFETY: the table holds the first element.
        let mut element = unsafe { table.read() };
        for count in 0..self.most {
            let link = element.wrapping_add(self.link);
            if !shadow.is_readable(link, WORD_BYTES) {
                return count;
            }
            // SAFETY: the link is readable.
            let next = unsafe { (link as *const usize).read_unaligned() }.wrapping_add(self.shift);
            if self.end == if self.looks_ahead == 0 { element } else { next } {
                return count;
            }
            element = next;
            // SAFETY: the table has room.
            unsafe { table.add(count + 1).write(next) };
        }
        self.most
    }
}
