//! This thread's `errno`, which belongs to the program.

use libc::c_int;

/// What `errno` holds in a strand that has not set it. Zero would not do, since programs store it.
const UNSET: c_int = c_int::MIN + 0x0f0c;

#[inline]
pub fn get() -> Option<c_int> {
    // SAFETY: libc gives each thread a valid location.
    Some(unsafe { *libc::__errno_location() }).filter(|&value| value != UNSET)
}

#[inline]
pub fn set(value: Option<c_int>) {
    // SAFETY: libc gives each thread a valid location.
    unsafe { *libc::__errno_location() = value.unwrap_or(UNSET) };
}

/// Hides from the program whatever the runtime's own system calls do to `errno`.
#[inline]
pub fn preserving_errno<T>(work: impl FnOnce() -> T) -> T {
    let saved = get();
    let result = work();
    set(saved);
    result
}
