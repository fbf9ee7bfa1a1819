//! A run of pages that holds blocks of one size.
//!
//! # Protocol
//!
//! Only the thread of the heap that owns a span takes blocks from it. Another thread gives blocks back by
//! putting them at the head of `returned`. Whoever finds that empty also puts the span in its owner's
//! inbox, and the owner empties `returned` only of spans that it has taken from there. So a span is in
//! the inbox at most once. The blocks count as used until the owner has them, so the span cannot change
//! hands while anybody is giving some back.

use super::Heap;
use super::region::{SPAN_BYTES, span_of, start_of};
use std::cell::Cell;
use std::ops::Range;
use std::ptr;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicPtr, AtomicU32, AtomicU64};

/// It is valid when all zeros.
#[repr(align(64))]
pub struct Span {
    /// The first free block. Each starts with the address of the next, or zero.
    free: Cell<usize>,
    /// How many bytes from its start have been in use since it was last wholly free.
    carved: Cell<u32>,
    used: Cell<u32>,
    block_size: AtomicU32,
    is_listed: Cell<bool>,
    owner: AtomicPtr<Heap>,
    /// In its owner's list.
    neighbours: [Cell<Option<&'static Span>>; 2],
    /// A packed [`Run`], or zero.
    returned: AtomicU64,
    /// The next in the inbox, or among the spans without an owner.
    pub next: AtomicPtr<Span>,
}

// SAFETY: only the owner's thread uses the cells, and a span changes hands through atomics.
unsafe impl Sync for Span {}

/// Free blocks of one span, linked from the first to the last.
#[derive(Clone, Copy)]
pub struct Run {
    first: usize,
    last: usize,
    count: u32,
}

impl Run {
    pub fn of(block: usize) -> Run {
        Run { first: block, last: block, count: 1 }
    }

    pub fn span(&self) -> &'static Span {
        span_of(self.first)
    }

    /// # Safety
    /// The block is in the same span, and has just been freed.
    pub unsafe fn with(self, block: usize) -> Run {
        // SAFETY: as the caller promises.
        unsafe { link_to(block, self.first) };
        Run { first: block, count: self.count + 1, ..self }
    }

    fn pack(self) -> u64 {
        let [first, last] = [self.first, self.last].map(|block| (block % SPAN_BYTES) as u64);
        u64::from(self.count) << 32 | first << 16 | last
    }

    fn unpack(word: u64, span: &Span) -> Option<Run> {
        let [first, last] =
            [word >> 16, word].map(|offset| start_of(span) + usize::from(offset as u16));
        (word != 0).then_some(Run { first, last, count: (word >> 32) as u32 })
    }

    /// Gives the blocks back to the span's owner.
    pub fn send(self) {
        let span = self.span();
        let prepended = |word| {
            let earlier = Run::unpack(word, span);
            // SAFETY: the run's blocks are free, and nobody else has them yet.
            unsafe { link_to(self.last, earlier.map_or(0, |run| run.first)) };
            Some(
                earlier
                    .map_or(self, |run| Run {
                        first: self.first,
                        count: run.count + self.count,
                        ..run
                    })
                    .pack(),
            )
        };
        if span.returned.fetch_update(AcqRel, Relaxed, prepended) == Ok(0) {
            // SAFETY: a span with blocks in use has an owner, and heaps are never freed.
            let inbox = unsafe { &(*span.owner.load(Relaxed)).inbox };
            _ = inbox.fetch_update(Release, Relaxed, |first| {
                span.next.store(first, Relaxed);
                Some(ptr::from_ref(span).cast_mut())
            });
        }
    }
}

/// # Safety
/// The block is free, and the caller's.
pub unsafe fn link_to(block: usize, next: usize) {
    // SAFETY: as the caller promises.
    unsafe { (block as *mut usize).write(next) }
}

impl Span {
    /// Makes a span without an owner the heap's.
    pub fn open(&self, heap: &'static Heap, block_size: usize) {
        self.owner.store(ptr::from_ref(heap).cast_mut(), Relaxed);
        self.block_size.store(block_size as u32, Relaxed);
        self.free.set(0);
        self.carved.set(0);
    }

    #[inline]
    pub fn belongs_to(&self, heap: &Heap) -> bool {
        ptr::eq(self.owner.load(Relaxed), heap)
    }

    pub fn block_size(&self) -> usize {
        self.block_size.load(Relaxed) as usize
    }

    pub fn is_unused(&self) -> bool {
        self.used.get() == 0
    }

    pub fn block_around(&self, address: usize) -> Option<Range<usize>> {
        let size = self.block_size();
        let start = address - (address % SPAN_BYTES).checked_rem(size)?;
        Some(start..start + size).filter(|block| block.end <= start_of(self) + SPAN_BYTES)
    }

    /// For the owner, as are the methods below.
    #[inline]
    pub fn take(&self) -> Option<usize> {
        let mut block = self.free.get();
        if block != 0 {
            // SAFETY: the block is on the free list.
            self.free.set(unsafe { (block as *const usize).read() });
        } else {
            let (offset, size) = (self.carved.get() as usize, self.block_size());
            (offset + size <= SPAN_BYTES).then(|| self.carved.set((offset + size) as u32))?;
            block = start_of(self) + offset;
        }
        self.used.set(self.used.get() + 1);
        Some(block)
    }

    /// Tells whether the span may have to move: it is in no list, or has no block in use.
    ///
    /// # Safety
    /// The block is one of its own, and has just been freed.
    #[inline]
    pub unsafe fn put(&self, block: usize) -> bool {
        if block == self.free.get() || self.is_unused() {
            freed_twice();
        }
        // SAFETY: as the caller promises.
        unsafe { link_to(block, self.free.replace(block)) };
        self.used.set(self.used.get() - 1);
        self.is_unused() || !self.is_listed.get()
    }

    /// Takes over the blocks that have been given back, and shows `moved` each span that got some.
    pub fn receive(inbox: &AtomicPtr<Span>, moved: impl Fn(&'static Span)) {
        let mut next = if inbox.load(Relaxed).is_null() {
            ptr::null_mut()
        } else {
            inbox.swap(ptr::null_mut(), Acquire)
        };
        // SAFETY: spans are never unmapped.
        while let Some(span) = unsafe { next.as_ref() } {
            next = span.next.load(Relaxed);
            if let Some(run) = Run::unpack(span.returned.swap(0, AcqRel), span) {
                // SAFETY: the run is now this thread's.
                unsafe { link_to(run.last, span.free.replace(run.first)) };
                span.used.set(span.used.get() - run.count);
            }
            moved(span);
        }
    }

    /// Puts it after the first of the list, unless it is in the list.
    pub fn link(&'static self, list: &Cell<Option<&'static Span>>) {
        if self.is_listed.replace(true) {
            return;
        }
        let before = list.get();
        let after = before.map_or(list, |first| &first.neighbours[1]).replace(Some(self));
        self.neighbours[0].set(before);
        self.neighbours[1].set(after);
        after.inspect(|after| after.neighbours[0].set(Some(self)));
    }

    pub fn unlink(&self, list: &Cell<Option<&'static Span>>) {
        if self.is_listed.replace(false) {
            let [before, after] = self.neighbours.each_ref().map(Cell::get);
            before.map_or(list, |before| &before.neighbours[1]).set(after);
            after.inspect(|after| after.neighbours[0].set(before));
        }
    }
}

/// As glibc does, where it notices.
#[cold]
pub fn freed_twice() -> ! {
    const MESSAGE: &[u8] = b"free(): double free detected\n";
    // An earlier task may yet end the program, and then this never happened.
    crate::await_turn();
    // SAFETY: the bytes are there to be read.
    unsafe {
        libc::write(libc::STDERR_FILENO, MESSAGE.as_ptr().cast(), MESSAGE.len());
        libc::abort()
    }
}
