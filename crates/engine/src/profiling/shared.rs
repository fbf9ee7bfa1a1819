//! Memory that a recorded program shares with the process that watches it.

use forkast_profiler::Observations;
use std::io;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU8, AtomicU64};

/// Maps zeroed memory that stays shared across `fork`, and is never freed.
///
/// # Safety
/// `T` must be an atomic integer.
unsafe fn map<T>(length: usize) -> io::Result<&'static [T]> {
    let access = libc::PROT_READ | libc::PROT_WRITE;
    let flags = libc::MAP_SHARED | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
    // SAFETY: the kernel picks the address. Zero is a valid atomic, and atomics may be shared.
    unsafe {
        match libc::mmap(std::ptr::null_mut(), length * size_of::<T>(), access, flags, -1, 0) {
            libc::MAP_FAILED => Err(io::Error::last_os_error()),
            start => Ok(std::slice::from_raw_parts(start.cast(), length)),
        }
    }
}

pub fn shared_words(length: usize) -> io::Result<&'static [AtomicU64]> {
    // SAFETY: `AtomicU64` is an atomic integer.
    unsafe { map(length) }
}

/// Makes shared words appear at `address` as well.
///
/// # Safety
/// The pages there must be ones that nothing relies on yet.
pub unsafe fn overlay(words: &'static [AtomicU64], address: usize) -> io::Result<()> {
    let (source, flags) =
        (words.as_ptr().cast_mut().cast(), libc::MREMAP_MAYMOVE | libc::MREMAP_FIXED);
    // SAFETY: with an old size of 0 the source stays mapped, and the caller vouches for the target.
    match unsafe { libc::mremap(source, 0, size_of_val(words), flags, address) } {
        libc::MAP_FAILED => Err(io::Error::last_os_error()),
        _ => Ok(()),
    }
}

/// What tier 1 observed, as lines of JSON. Any thread may append, and may die while it does.
#[derive(Clone, Copy)]
pub struct Journal {
    length: &'static AtomicU64,
    bytes: &'static [AtomicU8],
}

impl Journal {
    /// What does not fit is dropped.
    const CAPACITY: usize = 64 << 20;

    pub fn new() -> io::Result<Journal> {
        // SAFETY: `AtomicU8` is an atomic integer.
        let bytes = unsafe { map(Journal::CAPACITY) }?;
        Ok(Journal { length: &shared_words(1)?[0], bytes })
    }

    pub fn append(&self, observations: &Observations) {
        let mut line = vec![b'\n'];
        if serde_json::to_writer(&mut line, observations).is_ok() {
            let start = self.length.fetch_add(line.len() as u64, Relaxed) as usize;
            let places = self.bytes.iter().skip(start);
            places.zip(line).for_each(|(place, byte)| place.store(byte, Relaxed));
        }
    }

    /// The lines that are whole, oldest first.
    pub fn read(&self) -> Vec<Observations> {
        let used = self.bytes.iter().take(self.length.load(Relaxed) as usize);
        let bytes: Vec<u8> = used.map(|byte| byte.load(Relaxed)).collect();
        bytes
            .split(|&byte| byte == b'\n')
            .filter_map(|it| serde_json::from_slice(it).ok())
            .collect()
    }
}
