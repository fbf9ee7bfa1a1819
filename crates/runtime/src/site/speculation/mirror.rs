//! Memory for one task's copies of shared state.
//!
//! Each copy is a run of whole pages between two wide stretches that fault. So an object of unknown
//! size needs no checks: an access either finds the bytes that were around the original, or fails
//! the trial.

use crate::mapping::Mapping;
use std::sync::Mutex;

/// The most that one copy holds.
pub const MOST_BYTES: usize = 256 << 10;
/// As far as a 32-bit index into four-byte elements can reach.
const GUARD: usize = 8 << 30;
pub const MARK_DISTANCE: usize = MOST_BYTES + GUARD;

static SPARE: Mutex<Vec<Pages>> = Mutex::new(Vec::new());

/// A guard, the copy, another guard, and a mark for each byte of the copy.
struct Pages {
    mapping: Mapping,
    length: usize,
}

impl Pages {
    fn new(length: usize) -> Option<Pages> {
        let mut spare = SPARE.lock().ok()?;
        if let Some(at) = spare.iter().rposition(|pages| pages.length == length) {
            return Some(spare.swap_remove(at));
        }
        let mapping = match spare.pop() {
            Some(pages) => pages.mapping,
            None => Mapping::reserve(GUARD + MARK_DISTANCE + MOST_BYTES).ok()?,
        };
        drop(spare);
        for start in [GUARD, GUARD + MARK_DISTANCE] {
            mapping.protect(start..start + length, libc::PROT_READ | libc::PROT_WRITE).ok()?;
            mapping.protect(start + length..start + MOST_BYTES, libc::PROT_NONE).ok()?;
        }
        Some(Pages { mapping, length })
    }
}

pub struct Mirror(Vec<Pages>);

impl Mirror {
    /// Each length is a whole number of pages. The contents are left over from earlier use.
    pub fn new(lengths: impl Iterator<Item = usize>) -> Option<Mirror> {
        lengths.map(Pages::new).collect::<Option<_>>().map(Mirror)
    }

    pub fn start(&self, copy: usize) -> usize {
        self.0[copy].mapping.addresses().start + GUARD
    }

    pub fn bytes(&self, copy: usize) -> *mut [u8] {
        std::ptr::slice_from_raw_parts_mut(self.start(copy) as *mut u8, self.0[copy].length)
    }

    pub fn marks(&self, copy: usize) -> *mut [u8] {
        self.bytes(copy).wrapping_byte_add(MARK_DISTANCE)
    }
}

impl Drop for Mirror {
    fn drop(&mut self) {
        if let Ok(mut spare) = SPARE.lock() {
            spare.append(&mut self.0);
        }
    }
}
