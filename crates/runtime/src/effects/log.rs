//! Output that waits for its turn.
//!
//! A log is replayed through the real `FILE`s, so that stdio buffers it as it would have. Where a
//! stream flushes decides how it interleaves with another on the same pipe, and what a crash loses.

use std::collections::LinkedList;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;
use libc::FILE;
use smallvec::SmallVec;

/// Writes are merged up to this length. Stdio treats a write that is shorter than its buffer as it
/// would the single bytes, but may pass a longer one straight through, so those stay as they were.
const MERGED_BYTES: usize = 96;

/// How much memory all the logs of a pool may hold before tasks wait for their turn.
const BACKLOG_LIMIT: usize = 16 << 20;

/// The memory held by all the logs of a pool.
#[derive(Default)]
pub struct Backlog(CachePadded<AtomicUsize>);

impl Backlog {
    pub fn is_full(&self) -> bool {
        self.0.load(Relaxed) >= BACKLOG_LIMIT
    }
}

enum Action {
    Write(SmallVec<[u8; MERGED_BYTES]>),
    Flush,
}

struct Entry {
    target: *mut FILE,
    action: Action,
}

impl Entry {
    fn footprint(&self) -> usize {
        match &self.action {
            Action::Write(bytes) if bytes.spilled() => size_of::<Self>() + bytes.len(),
            _ => size_of::<Self>(),
        }
    }
}

/// A list, because logs are joined in any order and must not be copied each time.
#[derive(Default)]
pub struct Log(LinkedList<Entry>);

impl Log {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn append(&mut self, mut later: Self) {
        self.0.append(&mut later.0);
    }

    /// # Safety
    /// `target` must stay open until the log is replayed.
    pub unsafe fn write(&mut self, target: *mut FILE, bytes: &[u8], backlog: &Backlog) {
        if let Some(Entry { target: last_target, action: Action::Write(last) }) = self.0.back_mut()
            && *last_target == target
            && last.len() + bytes.len() <= MERGED_BYTES
        {
            last.extend_from_slice(bytes);
        } else {
            self.push(
                Entry { target, action: Action::Write(SmallVec::from_slice(bytes)) },
                backlog,
            );
        }
    }

    /// # Safety
    /// `target` must be null, or stay open until the log is replayed.
    pub unsafe fn flush(&mut self, target: *mut FILE, backlog: &Backlog) {
        self.push(Entry { target, action: Action::Flush }, backlog);
    }

    fn push(&mut self, entry: Entry, backlog: &Backlog) {
        backlog.0.fetch_add(entry.footprint(), Relaxed);
        self.0.push_back(entry);
    }

    pub fn discard(self, backlog: &Backlog) {
        backlog.0.fetch_sub(self.0.iter().map(Entry::footprint).sum(), Relaxed);
    }

    /// Does what was logged. A failure shows in the stream's error flag and in `errno`.
    pub fn replay(self, backlog: &Backlog) {
        let mut freed = 0;
        for entry in self.0 {
            freed += entry.footprint();
            // SAFETY: whoever made the entry promised that its stream is still open.
            unsafe {
                match entry.action {
                    Action::Write(bytes) => {
                        libc::fwrite(bytes.as_ptr().cast(), 1, bytes.len(), entry.target);
                    }
                    Action::Flush => _ = libc::fflush(entry.target),
                }
            }
        }
        if freed != 0 {
            backlog.0.fetch_sub(freed, Relaxed);
        }
    }
}
