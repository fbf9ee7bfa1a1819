//! Which addresses are in global arrays or small blocks, or are the starts of large blocks from `malloc`, so that a
//! guard can bound an access such as `x[index[i]]` by its object.
//!
//! The program's allocations pass through here. The table is only a cache of true facts: a start
//! is entered after its block is allocated and removed before it is freed, and where two collide,
//! one is left out. So it needs no lock.

use crate::mapping::PAGE;
use crate::small_heap;
use libc::{c_void, size_t};
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::RwLock;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

/// Smaller blocks come and go too often for threads to share a table of them.
const SMALLEST_BLOCK: size_t = 4096;
const TABLE_BITS: u32 = 12;

static STARTS: [AtomicUsize; 1 << TABLE_BITS] = [const { AtomicUsize::new(0) }; 1 << TABLE_BITS];

/// Smaller globals are hardly arrays.
pub const SMALLEST_GLOBAL: u64 = 32;

/// The end of each global, by its start.
static GLOBALS: RwLock<BTreeMap<usize, usize>> = RwLock::new(BTreeMap::new());

/// The memory of each stays for good, and touches no other object: a pointer just past the end of
/// one object must not be taken for a pointer into the next.
pub fn note_globals(globals: impl Iterator<Item = Range<usize>>) {
    if let Ok(mut known) = GLOBALS.write() {
        known.extend(globals.map(|bytes| (bytes.start, bytes.end)));
    }
}

fn global_around(address: usize) -> Option<Range<usize>> {
    let known = GLOBALS.try_read().ok()?;
    let (&start, &end) = known.range(..=address).next_back()?;
    (address <= end).then_some(start..end)
}

/// The engine has its own `malloc` and `calloc`, which call those here.
pub(super) fn symbol(name: &str) -> Option<*const ()> {
    Some(match name {
        "aligned_alloc" => aligned_alloc as *const (),
        "realloc" => realloc as *const (),
        "free" => free as *const (),
        _ => return None,
    })
}

/// The bytes of the large block that starts at `address`, or of the small block or the global around
/// it, if one is known.
///
/// # Safety
/// Nothing but the routines above has freed a block that they allocated.
pub(super) unsafe fn block_at(address: usize) -> Option<Range<usize>> {
    let is_start = address != 0 && entry(address as *mut c_void).load(Relaxed) == address;
    // SAFETY: the address is that of a live block.
    let size = is_start.then(|| unsafe { libc::malloc_usable_size(address as *mut c_void) });
    let large = size.map(|size| address..address + size);
    large.or_else(|| small_heap::block_around(address)).or_else(|| global_around(address))
}

/// `malloc_usable_size`, for a block of either kind.
///
/// # Safety
/// As for the C library's.
pub unsafe extern "C" fn usable_size(block: *mut c_void) -> size_t {
    // SAFETY: as the caller promises.
    small_heap::block_around(block as usize).map_or_else(
        || unsafe { libc::malloc_usable_size(block) },
        |it| it.len() - small_heap::SPARE_BYTES,
    )
}

fn entry(block: *mut c_void) -> &'static AtomicUsize {
    &STARTS[(block as usize).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (usize::BITS - TABLE_BITS)]
}

/// Small blocks cost one comparison, and `allocate` is then a tail call.
#[inline(always)]
fn noting(size: size_t, allocate: impl FnOnce() -> *mut c_void) -> *mut c_void {
    #[cold]
    fn noted(allocate: impl FnOnce() -> *mut c_void) -> *mut c_void {
        let block = allocate();
        _ = entry(block).compare_exchange(0, block as usize, Relaxed, Relaxed);
        block
    }
    if size < SMALLEST_BLOCK { allocate() } else { noted(allocate) }
}

fn forget(block: *mut c_void) {
    if entry(block).load(Relaxed) == block as usize && !block.is_null() {
        entry(block).store(0, Relaxed);
    }
}

/// The C library aborts when it is given what is not a block. A task does that only in its turn, as an
/// earlier one may yet end the program.
///
/// # Safety
/// If the pointer is not null or a block, the program may as well fault.
unsafe fn await_turn_unless_block(pointer: *mut c_void) {
    const FLAGS: usize = 7;
    const PREVIOUS_IN_USE: usize = 1;
    const MAPPED: usize = 2;
    // SAFETY: as the caller promises. The word before each block holds its size and the flags.
    let header =
        |block: usize| unsafe { (block.wrapping_sub(size_of::<usize>()) as *const usize).read() };
    let is_block = |block: usize| {
        let size = header(block) & !FLAGS;
        let is_in_use = || match header(block) & MAPPED {
            0 => header(block.wrapping_add(size)) & PREVIOUS_IN_USE != 0,
            _ => (block + size) % PAGE == 16,
        };
        (32..1 << 47).contains(&size) && size.is_multiple_of(16) && is_in_use()
    };
    let address = pointer as usize;
    if crate::in_task() && address != 0 && !(address.is_multiple_of(16) && is_block(address)) {
        crate::await_turn();
    }
}

#[inline]
pub fn malloc(size: size_t) -> *mut c_void {
    // SAFETY: any size may be asked for.
    noting(size, move || unsafe { libc::malloc(size) })
}

pub fn calloc(count: size_t, size: size_t) -> *mut c_void {
    // SAFETY: any size may be asked for.
    noting(count.saturating_mul(size), move || unsafe { libc::calloc(count, size) })
}

extern "C" fn aligned_alloc(alignment: size_t, size: size_t) -> *mut c_void {
    // SAFETY: any size and alignment may be asked for.
    noting(size, move || unsafe { libc::aligned_alloc(alignment, size) })
}

/// # Safety
/// As for the C library's.
pub unsafe extern "C" fn realloc(block: *mut c_void, size: size_t) -> *mut c_void {
    // SAFETY: as the caller promises.
    unsafe { await_turn_unless_block(block) };
    forget(block);
    // SAFETY: as the caller promises.
    noting(size, move || unsafe { libc::realloc(block, size) })
}

/// # Safety
/// As for the C library's.
pub unsafe extern "C" fn free(block: *mut c_void) {
    forget(block);
    // SAFETY: as the caller promises.
    unsafe {
        await_turn_unless_block(block);
        libc::free(block)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_start_of_a_live_large_block_is_known() {
        let (large, small) = (malloc(10_000), malloc(100));
        // SAFETY: both are freed once, here, and through the routines above.
        unsafe {
            assert!(block_at(large as usize).is_some_and(|block| block.len() >= 10_000));
            assert_eq!(
                [large as usize + 16, small as usize, 0].map(|address| block_at(address)),
                [None, None, None]
            );
            free(large);
            free(small);
            assert_eq!(block_at(large as usize), None);
        }
    }
}
