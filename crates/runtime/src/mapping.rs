//! Memory that comes straight from the kernel: stacks, globals and code.

use std::io;
use std::ops::Range;

pub const PAGE: usize = 4096;

/// Zeroed pages that cost nothing until they are touched.
pub struct Mapping {
    start: usize,
    length: usize,
}

impl Mapping {
    /// Readable and writable memory. `flags` are added to those of an anonymous `mmap`.
    pub fn new(length: usize, flags: libc::c_int) -> io::Result<Mapping> {
        Mapping::with_access(length, flags, libc::PROT_READ | libc::PROT_WRITE)
    }

    /// Addresses that fault until [`Mapping::protect`] opens them.
    pub fn reserve(length: usize) -> io::Result<Mapping> {
        Mapping::with_access(length, 0, libc::PROT_NONE)
    }

    fn with_access(length: usize, flags: libc::c_int, access: libc::c_int) -> io::Result<Mapping> {
        let length = length.max(1).checked_next_multiple_of(PAGE);
        let length = length.ok_or(io::ErrorKind::OutOfMemory)?;
        let flags = flags | libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
        // SAFETY: the kernel picks the address, so no existing memory is affected.
        match unsafe { libc::mmap(std::ptr::null_mut(), length, access, flags, -1, 0) } {
            libc::MAP_FAILED => Err(io::Error::last_os_error()),
            start => Ok(Mapping { start: start as usize, length }),
        }
    }

    pub fn addresses(&self) -> Range<usize> {
        self.start..self.start + self.length
    }

    /// Asks for huge pages from this offset on. The kernel is free to refuse.
    pub fn prefer_huge_pages(&self, offset: usize) {
        let length = self.length.saturating_sub(offset);
        // SAFETY: the advice changes no contents.
        unsafe { libc::madvise((self.start + offset) as _, length, libc::MADV_HUGEPAGE) };
    }

    /// Sets the access rights of the pages at these offsets.
    pub fn protect(&self, offsets: Range<usize>, access: libc::c_int) -> io::Result<()> {
        assert!(offsets.end <= self.length);
        // SAFETY: the pages are this mapping's own, and it hands out no references to them.
        match unsafe { libc::mprotect((self.start + offsets.start) as _, offsets.len(), access) } {
            0 => Ok(()),
            _ => Err(io::Error::last_os_error()),
        }
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: the pages are this mapping's own.
        unsafe { libc::munmap(self.start as _, self.length) };
    }
}

/// A stack that grows down, towards pages that fault.
pub struct Stack(Mapping);

impl Stack {
    /// No frame may skip this many bytes without touching one of them.
    pub const GUARD: usize = 1 << 17;

    pub fn new(size: usize) -> io::Result<Stack> {
        let mapping = Mapping::new(size.saturating_add(Stack::GUARD), libc::MAP_STACK)?;
        mapping.protect(0..Stack::GUARD, libc::PROT_NONE)?;
        Ok(Stack(mapping))
    }

    /// What may be used. The guard is just below.
    pub fn addresses(&self) -> Range<usize> {
        self.0.start + Stack::GUARD..self.0.addresses().end
    }

    /// Whether an access to `address` means that the stack with these addresses has overflowed.
    pub fn is_guard(addresses: &Range<usize>, address: usize) -> bool {
        (addresses.start.saturating_sub(Stack::GUARD)..addresses.start).contains(&address)
    }
}

/// The stack size that a native program would get. Ours are mapped in full from the start, several
/// times as large, so a generous limit is cut down to 1 GB and to a small part of the address space.
pub fn native_stack_size() -> usize {
    const USUAL: u64 = 8 << 20;
    let limit = |resource| {
        let mut limit = libc::rlimit { rlim_cur: USUAL, rlim_max: 0 };
        // SAFETY: `limit` is valid for writing. If the call fails, it keeps its value.
        unsafe { libc::getrlimit(resource, &mut limit) };
        limit.rlim_cur
    };
    limit(libc::RLIMIT_STACK).min((limit(libc::RLIMIT_AS) / 128).clamp(USUAL, 1 << 30)) as usize
}
