//! Putting threads to sleep, and waking those that an event concerns.
//!
//! # Protocol
//!
//! A thread about to sleep counts itself, publishes its [`Wish`], executes a sequentially
//! consistent fence, and looks once more for what it wants. A thread that causes an event makes it
//! visible, executes the same fence, and then looks for sleepers. One of the two fences comes
//! first, so either the sleeper sees the event or the waker sees the wish: no wake-up is lost.
//! While nobody sleeps, an event costs the fence and one load.
//!
//! Whoever changes a wish back to `AWAKE` also uncounts the sleeper, so a sleeper is woken once,
//! however many events follow before it gets a processor. The sleeper tests its wish under its
//! lock, and the waker passes through that lock before it rings, so the bell cannot fall between
//! the test and the wait.
//!
//! A wish names a fork by its address, which is compared and never followed. A waker may therefore
//! name a fork that is gone. At worst it wakes a thread in vain, which then sleeps again.

use std::sync::PoisonError;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};

use crossbeam_utils::CachePadded;

use super::sync::{AtomicUsize, Condvar, Mutex, fence};

/// What a sleeping thread wants to be woken for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Wish {
    /// Any task.
    Work,
    /// A task that descends from the fork at this even address, or progress in that fork.
    Join(usize),
    /// Progress in the fork at this even address.
    Turn(usize),
}

const AWAKE: usize = 0;

impl Wish {
    fn encode(self) -> usize {
        match self {
            Self::Work => 1,
            Self::Join(fork) => fork,
            Self::Turn(fork) => fork | 1,
        }
    }

    fn decode(word: usize) -> Option<Self> {
        match word {
            AWAKE => None,
            1 => Some(Self::Work),
            _ if word & 1 == 0 => Some(Self::Join(word)),
            _ => Some(Self::Turn(word & !1)),
        }
    }
}

#[derive(Default)]
struct Bed {
    wish: AtomicUsize,
    lock: Mutex<()>,
    bell: Condvar,
}

pub struct Sleepers {
    count: CachePadded<AtomicUsize>,
    beds: Box<[CachePadded<Bed>]>,
}

impl Sleepers {
    pub fn new(threads: usize) -> Self {
        let beds = (0..threads).map(|_| CachePadded::default()).collect();
        Self { count: CachePadded::default(), beds }
    }

    /// Returns what `look` finds. If it finds nothing, sleeps until woken and returns `None`.
    pub fn sleep_unless<T>(
        &self,
        thread: usize,
        wish: Wish,
        look: impl FnOnce() -> Option<T>,
    ) -> Option<T> {
        let bed = &self.beds[thread];
        self.count.fetch_add(1, Relaxed);
        bed.wish.store(wish.encode(), Release);
        fence(SeqCst);
        let found = look();
        if found.is_some() {
            self.withdraw(bed, wish);
        } else {
            let mut guard = bed.lock.lock().unwrap_or_else(PoisonError::into_inner);
            while bed.wish.load(Acquire) != AWAKE {
                guard = bed.bell.wait(guard).unwrap_or_else(PoisonError::into_inner);
            }
        }
        found
    }

    /// Wakes up to `limit` sleepers whose wish the caller has just made come true.
    #[inline]
    pub fn wake(&self, limit: usize, is_granted: impl Fn(Wish) -> bool) {
        fence(SeqCst);
        if self.count.load(Relaxed) != 0 {
            self.ring(limit, &is_granted);
        }
    }

    fn ring(&self, limit: usize, is_granted: &dyn Fn(Wish) -> bool) {
        let woken = self.beds.iter().filter(|bed| {
            Wish::decode(bed.wish.load(Relaxed))
                .is_some_and(|wish| is_granted(wish) && self.withdraw(bed, wish))
        });
        for bed in woken.take(limit) {
            drop(bed.lock.lock());
            bed.bell.notify_one();
        }
    }

    /// Marks the sleeper as awake. False if another thread did so first.
    fn withdraw(&self, bed: &Bed, wish: Wish) -> bool {
        let won = bed.wish.compare_exchange(wish.encode(), AWAKE, AcqRel, Relaxed).is_ok();
        if won {
            self.count.fetch_sub(1, Relaxed);
        }
        won
    }
}
