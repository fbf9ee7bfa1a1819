//! Routines for the parts of C that the IR has no instructions for.

mod openmp;
mod x87;

use std::ffi::CString;

pub(crate) fn symbol(name: &str) -> Option<*const ()> {
    if let Some(name) = name.strip_prefix("__forkast_x87_") {
        x87::symbol(name)
    } else if let Some(name) = name.strip_prefix("__forkast_libgcc_") {
        libgcc(name)
    } else if name == "__forkast_trap" {
        Some(trap as *const ())
    } else {
        openmp::symbol(name.strip_prefix("omp_")?)
    }
}

/// 128-bit division, `_Float128` and complex arithmetic come from the very routines that gcc's code
/// calls, so they agree with it to the bit. Every Rust program on this target has the library loaded.
fn libgcc(name: &str) -> Option<*const ()> {
    let name = CString::new(format!("__{name}")).ok()?;
    // SAFETY: the name is a C string, and the library has no initializer that could do harm.
    let library = unsafe { libc::dlopen(c"libgcc_s.so.1".as_ptr(), libc::RTLD_LAZY) };
    // SAFETY: the handle is open and never closed, and the name is a C string.
    let address = (!library.is_null()).then(|| unsafe { libc::dlsym(library, name.as_ptr()) })?;
    (!address.is_null()).then_some(address.cast_const().cast())
}

extern "C" fn trap() -> ! {
    // SAFETY: the instruction only raises SIGILL, which is what `__builtin_trap` is for.
    unsafe { std::arch::asm!("ud2", options(noreturn, nomem, nostack)) }
}
