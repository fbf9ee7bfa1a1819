//! Huge pages for large arrays, which spare a program page faults and misses in the TLB.

use forkast_runtime::mapping::PAGE;
use forkast_runtime::site::extents;
use std::ffi::c_void;
use std::ops::{Range, RangeInclusive};

/// A smaller block may not hold a whole huge page. A larger one is often a reserve that is touched
/// only here and there, and would then take far more memory.
const WORTHWHILE_BYTES: RangeInclusive<usize> = 4 << 20..=256 << 20;

/// Asks for huge pages if the block is of a size where they pay. The kernel is free to refuse.
#[inline]
pub fn prefer_huge_pages(block: Range<usize>) {
    #[cold]
    fn advise(start: usize, end: usize) {
        // SAFETY: the advice changes no contents. `errno` is this thread's own.
        unsafe {
            let errno = *libc::__errno_location();
            libc::madvise(start as *mut c_void, end - start, libc::MADV_HUGEPAGE);
            *libc::__errno_location() = errno;
        }
    }
    // Whole pages, so that a block with its own mapping stays one, which `realloc` can move.
    if WORTHWHILE_BYTES.contains(&block.len()) && block.start != 0 {
        advise(block.start / PAGE * PAGE, block.end.next_multiple_of(PAGE));
    }
}

pub extern "C" fn malloc(bytes: usize) -> *mut c_void {
    let allocate = || extents::malloc(bytes);
    // On its own, the usual case is a tail call.
    if bytes < *WORTHWHILE_BYTES.start() { allocate() } else { advised(allocate(), bytes) }
}

pub extern "C" fn calloc(count: usize, size: usize) -> *mut c_void {
    advised(extents::calloc(count, size), count.saturating_mul(size))
}

fn advised(block: *mut c_void, bytes: usize) -> *mut c_void {
    prefer_huge_pages(block as usize..(block as usize).saturating_add(bytes));
    block
}
