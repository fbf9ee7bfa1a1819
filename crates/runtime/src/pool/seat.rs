//! What the other threads can see of one thread of the pool.

use std::iter;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, PoisonError};

use crossbeam_deque::{Stealer, Worker as Deque};
use crossbeam_utils::CachePadded;

use super::frame::Ticket;

/// A counter that one thread writes and any thread reads.
#[derive(Default)]
pub struct Tally(CachePadded<AtomicU64>);

impl Tally {
    pub fn increment(&self) {
        self.0.store(self.get() + 1, Relaxed);
    }

    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

pub struct Seat {
    /// The owner's end of the deque. A thread holds this lock for as long as it has the seat.
    pub deque: Mutex<Deque<Ticket>>,
    stealer: Stealer<Ticket>,
    /// The stolen strand that all the tickets in the deque belong to.
    strand: CachePadded<Mutex<Option<Ticket>>>,
    pub forks: Tally,
    pub steals: Tally,
}

impl Seat {
    pub fn new() -> Self {
        let deque = Deque::new_lifo();
        Self {
            stealer: deque.stealer(),
            deque: Mutex::new(deque),
            strand: CachePadded::default(),
            forks: Tally::default(),
            steals: Tally::default(),
        }
    }

    /// Posts the strand that the owner runs from now on, and returns the previous one. The deque
    /// must be empty, and a strand must be taken down before it is recorded as finished.
    pub fn post(&self, strand: Option<Ticket>) -> Option<Ticket> {
        let mut posted = self.strand.lock().unwrap_or_else(PoisonError::into_inner);
        std::mem::replace(&mut posted, strand)
    }

    pub fn steal(&self) -> Option<Ticket> {
        if self.stealer.is_empty() {
            return None;
        }
        iter::repeat_with(|| self.stealer.steal()).find(|attempt| !attempt.is_retry())?.success()
    }

    /// Steals a ticket of the fork at this address, or of a fork inside its tasks.
    pub fn steal_descendant(&self, fork_address: usize) -> Option<Ticket> {
        if self.stealer.is_empty() {
            return None;
        }
        let posted = self.strand.lock().unwrap_or_else(PoisonError::into_inner);
        if (*posted)?.descends_from(fork_address) { self.steal() } else { None }
    }
}
