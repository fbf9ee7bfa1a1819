//! A copy of what a trial may write.

use crate::mapping::{Mapping, PAGE};
use crate::site::footprint::can_read;
use rangemap::RangeSet;
use std::ops::Range;
use std::sync::Mutex;

/// No more than this is saved, nor more than this share of the machine's memory.
const MOST_BYTES: usize = 1 << 30;
const SHARE_OF_MEMORY: usize = 8;
/// A larger buffer is given back after its trial.
const KEPT_BYTES: usize = 64 << 20;
/// What one task copies.
const PIECE: usize = 2 << 20;

static SPARE: Mutex<Option<Mapping>> = Mutex::new(None);

pub struct Checkpoint {
    /// The program's bytes, and where in the buffer they are.
    pieces: Vec<(Range<usize>, usize)>,
    buffer: Option<Mapping>,
}

pub fn most_bytes() -> usize {
    // SAFETY: it only answers a question.
    let pages = unsafe { libc::sysconf(libc::_SC_PHYS_PAGES) };
    MOST_BYTES.min((pages.max(0) as usize).saturating_mul(PAGE) / SHARE_OF_MEMORY)
}

pub fn is_readable(bytes: &Range<usize>) -> bool {
    (bytes.start / PAGE..bytes.end.div_ceil(PAGE)).all(|page| can_read(page * PAGE, 1))
}

fn buffer_of(bytes: usize) -> Option<Mapping> {
    let spare = SPARE.lock().ok()?.take().filter(|spare| spare.addresses().len() >= bytes);
    spare.or_else(|| {
        Mapping::new(bytes.max(KEPT_BYTES), 0).ok().inspect(|it| it.prefer_huge_pages(PIECE))
    })
}

impl Checkpoint {
    /// Gives nothing if some of the bytes are not there, or there is no memory for them.
    ///
    /// # Safety
    /// No other thread unmaps them while it exists.
    pub unsafe fn of(bytes: &RangeSet<i64>) -> Option<Checkpoint> {
        let (mut pieces, mut total) = (Vec::new(), 0);
        for run in bytes.iter().map(|run| run.start as usize..run.end as usize) {
            is_readable(&run).then_some(())?;
            for start in run.clone().step_by(PIECE) {
                pieces.push((start..run.end.min(start + PIECE), total + start - run.start));
            }
            total += run.len();
        }
        let buffer = buffer_of(total)?;
        let base = buffer.addresses().start;
        let save = |index: u64| {
            let (bytes, offset) = &pieces[index as usize];
            // SAFETY: the bytes are readable, and each piece has its own part of the buffer.
            unsafe {
                std::ptr::copy_nonoverlapping(
                    bytes.start as *const u8,
                    (base + offset) as _,
                    bytes.len(),
                )
            };
        };
        match total > PIECE {
            true => crate::fork_each(pieces.len() as u64, &save),
            false => (0..pieces.len() as u64).for_each(save),
        }
        Some(Checkpoint { pieces, buffer: Some(buffer) })
    }

    /// # Safety
    /// Whatever has changed among the bytes is the program's, and no task is running.
    pub unsafe fn restore(&self) {
        let base = self.buffer.as_ref().map_or(0, |buffer| buffer.addresses().start);
        for (bytes, offset) in &self.pieces {
            // SAFETY: as the caller promises; the piece was saved there.
            unsafe {
                let saved = std::slice::from_raw_parts((base + offset) as *const u8, bytes.len());
                write_changes(
                    std::ptr::slice_from_raw_parts(bytes.start as _, bytes.len()),
                    saved,
                    bytes.start,
                );
            }
        }
    }
}

impl Drop for Checkpoint {
    fn drop(&mut self) {
        if let Ok(mut spare) = SPARE.lock() {
            *spare = self.buffer.take().filter(|buffer| buffer.addresses().len() <= KEPT_BYTES);
        }
    }
}

/// Stores from `address` on each byte of `new` that is not as in `old`. The others may not be ours.
///
/// # Safety
/// Those bytes are writable, and nothing else is using them.
pub unsafe fn write_changes(old: *const [u8], new: &[u8], address: usize) {
    const CHUNK: usize = 64;
    for (start, chunk) in (0..).step_by(CHUNK).zip(new.chunks(CHUNK)) {
        let mut before = [0; CHUNK];
        // SAFETY: as the caller promises. `old` may be the very bytes that are written.
        unsafe {
            std::ptr::copy_nonoverlapping(
                old.cast::<u8>().add(start),
                before.as_mut_ptr(),
                chunk.len(),
            );
            if before[..chunk.len()] != *chunk {
                let changed =
                    chunk.iter().zip(before).enumerate().filter(|(_, (new, old))| *new != old);
                changed
                    .for_each(|(at, (&byte, _))| ((address + start + at) as *mut u8).write(byte));
            }
        }
    }
}
