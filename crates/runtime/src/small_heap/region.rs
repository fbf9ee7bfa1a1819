//! The addresses that spans are cut from, and the spans that no heap owns.
//!
//! Nothing here takes a lock, so a child of `fork(2)` can go on allocating.

use super::span::Span;
use crate::effects::preserving_errno;
use crate::mapping::Mapping;
use std::ptr;
use std::sync::Once;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, AtomicUsize};

pub const SPAN_BYTES: usize = 1 << 16;
const SPANS: usize = 1 << 20;
const REGION_BYTES: usize = SPANS * SPAN_BYTES;
const TABLE_BYTES: usize = SPANS * size_of::<Span>();
/// A program that allocates less than this gets no huge pages.
const MODEST_BYTES: usize = 4 << 20;
/// The pages of more unused spans than this go back to the system.
const MOST_IDLE_SPANS: usize = 1024;

const NOWHERE: usize = 1 << 62;

/// The first span's bytes. The table of spans is just below.
static START: AtomicUsize = AtomicUsize::new(NOWHERE);
static CUT: AtomicUsize = AtomicUsize::new(0);
/// Spans without an owner: those that still have their pages, and those that do not.
static IDLE: Stack = Stack(AtomicU64::new(0));
static IDLE_COUNT: AtomicUsize = AtomicUsize::new(0);
static BARE: Stack = Stack(AtomicU64::new(0));

/// Sets the addresses aside, once, and tells whether there are any. They would use up a limit.
pub fn reserve() -> bool {
    static RESERVE: Once = Once::new();
    RESERVE.call_once(|| {
        let is_unlimited = |resource| {
            let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
            // SAFETY: `limit` is valid for writing. It stays zero if the call fails.
            unsafe { libc::getrlimit(resource, &mut limit) };
            limit.rlim_cur == libc::RLIM_INFINITY
        };
        let is_allowed = is_unlimited(libc::RLIMIT_AS) && is_unlimited(libc::RLIMIT_DATA);
        if let Some(Ok(mapping)) =
            is_allowed.then(|| Mapping::new(TABLE_BYTES + REGION_BYTES + SPAN_BYTES, 0))
        {
            mapping.prefer_huge_pages(TABLE_BYTES + MODEST_BYTES);
            START.store(
                (mapping.addresses().start + TABLE_BYTES).next_multiple_of(SPAN_BYTES),
                Relaxed,
            );
            std::mem::forget(mapping);
        }
    });
    is_reserved()
}

fn is_reserved() -> bool {
    START.load(Relaxed) != NOWHERE
}

#[inline]
pub fn contains(address: usize) -> bool {
    address.wrapping_sub(START.load(Relaxed)) < REGION_BYTES
}

#[inline]
fn table() -> *const Span {
    (START.load(Relaxed) - TABLE_BYTES) as *const Span
}

/// The address has to be in the region.
#[inline]
pub fn span_of(address: usize) -> &'static Span {
    let index = address.wrapping_sub(START.load(Relaxed)) / SPAN_BYTES % SPANS;
    // SAFETY: a region that holds any address has its table, for good, and zeros are a valid span.
    unsafe { &*table().add(index) }
}

#[inline]
pub fn start_of(span: &Span) -> usize {
    START.load(Relaxed) + index_of(span) * SPAN_BYTES
}

#[inline]
fn index_of(span: *const Span) -> usize {
    (span.addr() - table().addr()) / size_of::<Span>()
}

pub fn new_span() -> Option<&'static Span> {
    is_reserved().then_some(())?;
    let idle = IDLE.pop().inspect(|_| _ = IDLE_COUNT.fetch_sub(1, Relaxed));
    idle.or_else(|| BARE.pop()).or_else(|| {
        let index =
            CUT.fetch_update(Relaxed, Relaxed, |cut| (cut < SPANS).then_some(cut + 1)).ok()?;
        Some(span_of(START.load(Relaxed) + index * SPAN_BYTES))
    })
}

/// Takes back a span with no block in use.
pub fn release(span: &'static Span) {
    if IDLE_COUNT
        .fetch_update(Relaxed, Relaxed, |it| (it < MOST_IDLE_SPANS).then_some(it + 1))
        .is_ok()
    {
        return IDLE.push(span);
    }
    // SAFETY: nothing uses the span's bytes.
    preserving_errno(|| unsafe {
        libc::madvise(start_of(span) as _, SPAN_BYTES, libc::MADV_DONTNEED)
    });
    BARE.push(span);
}

/// The low half is one more than the index of the top span, or zero. The high half counts changes, so
/// that a thread which was held up cannot mistake a later top for the one that it saw.
struct Stack(AtomicU64);

impl Stack {
    fn top(word: u64) -> Option<&'static Span> {
        Some(span_of(START.load(Relaxed) + (word as u32).checked_sub(1)? as usize * SPAN_BYTES))
    }

    fn with_top(word: u64, top: *const Span) -> u64 {
        let number = if top.is_null() { 0 } else { index_of(top) as u64 + 1 };
        (word >> 32).wrapping_add(1) << 32 | number
    }

    fn push(&self, span: &'static Span) {
        _ = self.0.fetch_update(Release, Relaxed, |word| {
            span.next
                .store(Stack::top(word).map_or(ptr::null(), ptr::from_ref).cast_mut(), Relaxed);
            Some(Stack::with_top(word, span))
        });
    }

    fn pop(&self) -> Option<&'static Span> {
        let popped = |word| Some(Stack::with_top(word, Stack::top(word)?.next.load(Relaxed)));
        Stack::top(self.0.fetch_update(Acquire, Acquire, popped).ok()?)
    }
}
