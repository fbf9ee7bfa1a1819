//! Small blocks for the program's `malloc`.
//!
//! glibc's arenas take a lock or an atomic operation for most calls once a process has threads, and a
//! task that frees another's nodes contends with it. Here each thread takes blocks from [`Span`]s of its
//! own, and the blocks that it frees for another thread go back a run at a time. A span holds blocks of one
//! size, so the block around any address can be told, which bounds accesses for guards.
//!
//! A block is as large as glibc's chunk for the same request. So a pointer just past its end is still
//! inside it, and a program that overruns a block harmlessly there does so here.

mod region;
mod span;

use crate::effects::preserving_errno;
use crate::thread_exit::at_thread_exit;
use span::{Run, Span};
use std::cell::Cell;
use std::ops::Range;
use std::ptr;
use std::sync::Mutex;
use std::sync::atomic::AtomicPtr;

pub use region::{contains, reserve};

const ALIGNMENT: usize = 16;
const LARGEST_BLOCK: usize = 4096;
const CLASSES: usize = LARGEST_BLOCK / ALIGNMENT + 1;
/// What a block has beyond the bytes that may be used.
pub const SPARE_BYTES: usize = 8;
/// The largest request that is served here.
pub const MOST_BYTES: usize = LARGEST_BLOCK - SPARE_BYTES;

/// How many of its latest freed blocks of each size a thread keeps at hand.
const MOST_RECENT: usize = 8;

/// Freed blocks that are used again first. A structure that deletes and inserts a node then gets the
/// same place back, and stays as compact as it was.
#[derive(Default)]
struct Recent {
    /// Each block starts with the address of the next.
    latest: Cell<usize>,
    count: Cell<usize>,
}

impl Recent {
    #[inline]
    fn take(&self) -> Option<usize> {
        self.count.set(self.count.get().checked_sub(1)?);
        // SAFETY: the block is free, and on this list.
        Some(self.latest.replace(unsafe { (self.latest.get() as *const usize).read() }))
    }

    /// Tells whether there was room for the block.
    ///
    /// # Safety
    /// It has this size, and has just been freed.
    #[inline]
    unsafe fn keep(&self, block: usize) -> bool {
        if block == self.latest.get() {
            span::freed_twice();
        }
        let has_room = self.count.get() < MOST_RECENT;
        if has_room {
            // SAFETY: as the caller promises.
            unsafe { span::link_to(block, self.latest.replace(block)) };
            self.count.set(self.count.get() + 1);
        }
        has_room
    }
}

/// What one thread allocates from. It outlives the thread, and then waits for another.
struct Heap {
    /// For each size, a list of spans. Blocks come from the first, and the others have some free.
    spans: [Cell<Option<&'static Span>>; CLASSES],
    recent: [Recent; CLASSES],
    /// The latest blocks that it freed for another heap. All are in one span.
    outgoing: Cell<Option<Run>>,
    /// Its spans to which other threads have given blocks back.
    inbox: AtomicPtr<Span>,
}

// SAFETY: other threads use only the inbox, and a heap changes hands under a lock.
unsafe impl Sync for Heap {}

static ORPHANS: Mutex<Vec<&'static Heap>> = Mutex::new(Vec::new());

thread_local! {
    static OWN: Cell<Option<&'static Heap>> = const { Cell::new(None) };
}

/// A block of at least this many bytes, or null if there are no more spans.
#[inline]
pub fn allocate(bytes: usize) -> *mut u8 {
    let class = ((bytes + SPARE_BYTES).div_ceil(ALIGNMENT)).clamp(2, CLASSES - 1);
    debug_assert!(bytes <= MOST_BYTES);
    let block = OWN
        .get()
        .and_then(|heap| heap.recent[class].take().or_else(|| heap.spans[class].get()?.take()));
    block.unwrap_or_else(|| allocate_anew(class)) as *mut u8
}

#[cold]
fn allocate_anew(class: usize) -> usize {
    let heap = own_heap();
    heap.empty_inbox();
    while let Some(first) = heap.spans[class].get() {
        match first.take() {
            Some(block) => return block,
            None => first.unlink(&heap.spans[class]),
        }
    }
    let Some(span) = region::new_span() else { return 0 };
    span.open(heap, class * ALIGNMENT);
    span.link(&heap.spans[class]);
    span.take().unwrap_or(0)
}

/// # Safety
/// The block came from [`allocate`], and nothing uses it any more.
#[inline]
pub unsafe fn free(block: *mut u8) {
    let (block, span) = (block as usize, region::span_of(block as usize));
    let heap = OWN.get().unwrap_or_else(own_heap);
    // SAFETY: as the caller promises, and only a span of this thread's is put into.
    unsafe {
        if heap.recent[span.block_size() / ALIGNMENT].keep(block) {
            return;
        }
        match span.belongs_to(heap) {
            true if span.put(block) => heap.reconsider(span),
            true => {}
            false => heap.free_for_another(block),
        }
    }
}

/// The block around an address. That of a block which is not in use gives some bytes, or none.
pub fn block_around(address: usize) -> Option<Range<usize>> {
    contains(address).then(|| region::span_of(address).block_around(address))?
}

/// Whether a block of this size is what a request for so many bytes would get.
pub fn suits(block: &Range<usize>, bytes: usize) -> bool {
    bytes <= MOST_BYTES
        && (bytes + SPARE_BYTES).next_multiple_of(ALIGNMENT).max(2 * ALIGNMENT) == block.len()
}

#[cold]
fn own_heap() -> &'static Heap {
    OWN.get().unwrap_or_else(|| {
        // After `fork(2)`, the lock may be held by a thread that is gone.
        let orphan = ORPHANS.try_lock().ok().and_then(|mut orphans| orphans.pop());
        let new = || Heap {
            spans: [const { Cell::new(None) }; _],
            recent: std::array::from_fn(|_| Recent::default()),
            outgoing: Cell::new(None),
            inbox: AtomicPtr::default(),
        };
        let heap = orphan.unwrap_or_else(|| preserving_errno(|| Box::leak(Box::new(new()))));
        OWN.set(Some(heap));
        preserving_errno(|| at_thread_exit(move || heap.abandon()));
        heap
    })
}

impl Heap {
    /// # Safety
    /// As for [`free`].
    #[inline(never)]
    unsafe fn free_for_another(&self, block: usize) {
        let is_beside = |run: &Run| ptr::eq(run.span(), region::span_of(block));
        match self.outgoing.get().filter(is_beside) {
            // SAFETY: as the caller promises.
            Some(run) => self.outgoing.set(Some(unsafe { run.with(block) })),
            None => self.outgoing.replace(Some(Run::of(block))).into_iter().for_each(Run::send),
        }
    }

    fn abandon(&'static self) {
        OWN.set(None);
        self.outgoing.take().into_iter().for_each(Run::send);
        self.empty_inbox();
        if let Ok(mut orphans) = ORPHANS.try_lock() {
            orphans.push(self);
        }
    }

    fn empty_inbox(&self) {
        Span::receive(&self.inbox, |span| self.reconsider(span));
    }

    /// Lists a span that has free blocks again, and gives up one that has nothing else. The first of
    /// a list stays, so that a program which takes and frees one block does not take and free a span.
    #[cold]
    fn reconsider(&self, span: &'static Span) {
        let list = &self.spans[span.block_size() / ALIGNMENT];
        let is_first = list.get().is_some_and(|first| ptr::eq(first, span));
        if span.is_unused() && !is_first {
            span.unlink(list);
            region::release(span);
        } else {
            span.link(list);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::collections::BTreeSet;
    use std::sync::mpsc;

    fn filled(bytes: usize, fill: u8) -> usize {
        let block = allocate(bytes);
        // SAFETY: the block is new, and has that many bytes.
        unsafe { block.write_bytes(fill, bytes) };
        block as usize
    }

    /// Frees it, and tells whether it still held the fill.
    fn emptied(block: usize, bytes: usize, fill: u8) -> bool {
        // SAFETY: the tests pass each block from `filled` once.
        unsafe {
            let is_intact =
                std::slice::from_raw_parts(block as *const u8, bytes).iter().all(|&it| it == fill);
            free(block as *mut u8);
            is_intact
        }
    }

    #[test]
    fn a_block_is_found_from_anywhere_in_it_and_from_its_end() {
        assert!(reserve());
        for bytes in [0, 1, 24, 25, 1000, MOST_BYTES] {
            let block = filled(bytes, 1);
            let found = block_around(block).unwrap();
            assert!(
                found.start == block && block.is_multiple_of(ALIGNMENT) && suits(&found, bytes)
            );
            assert_eq!(block_around(block + bytes), Some(found));
            assert!(emptied(block, bytes, 1));
        }
        assert_eq!(block_around(&raw const ORPHANS as usize), None);
    }

    #[test]
    fn blocks_that_other_threads_free_stay_apart_and_are_used_again() {
        assert!(reserve());
        let (size, count) = (|index: usize| 8 + index % 3 * 700, 3000);
        let mut spans = BTreeSet::new();
        for round in 0..60 {
            let (senders, receivers): (Vec<_>, Vec<_>) = (0..3).map(|_| mpsc::channel()).unzip();
            std::thread::scope(|scope| {
                for receiver in receivers {
                    let is_intact =
                        move |(block, index)| emptied(block, size(index), (round + index) as u8);
                    scope.spawn(move || assert!(receiver.into_iter().all(is_intact)));
                }
                for index in 0..count {
                    let block = filled(size(index), (round + index) as u8);
                    spans.insert(ptr::from_ref(region::span_of(block)));
                    senders[index / 7 % 3].send((block, index)).unwrap();
                }
                drop(senders);
            });
        }
        assert!(spans.len() < 200, "one round fills 36 spans, and {} were used", spans.len());
    }
}
