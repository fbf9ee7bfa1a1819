//! The pool's protocols under loom, which tries every interleaving and weak-memory outcome.
//!
//! The modules under test are the pool's own source files, compiled here against loom's primitives.
//! A lost wake-up shows as a deadlock, and a missing ordering as a race on a task's result.

#[path = "../../src/pool/ledger.rs"]
mod ledger;
#[path = "../../src/pool/sleep.rs"]
mod sleep;
mod sync {
    pub use loom::sync::atomic::{AtomicU64, AtomicUsize, fence};
    pub use loom::sync::{Condvar, Mutex};
}

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use loom::cell::Cell;
use loom::thread::{JoinHandle, spawn};

use ledger::{Ledger, Sequence};
use sleep::{Sleepers, Wish};
use sync::AtomicUsize;

/// Models of three threads are cut off at this many preemptions, to keep them to seconds.
const PREEMPTIONS: usize = 3;

const FORK_ADDRESS: usize = 0x1000;

fn check_bounded(model: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(PREEMPTIONS);
    builder.check(model);
}

fn sleep_until(sleepers: &Sleepers, thread: usize, wish: Wish, condition: impl Fn() -> bool) {
    while sleepers.sleep_unless(thread, wish, || condition().then_some(())).is_none() {}
}

impl Sequence for Vec<u64> {
    fn then(self, later: Self) -> Self {
        [self, later].concat()
    }
}

/// A fork whose task `i` runs on thread `i`, writes a result, and has `i` as its effect.
struct Fork {
    ledger: Ledger<Vec<u64>>,
    sleepers: Sleepers,
    results: Vec<Cell<bool>>,
}

// SAFETY: loom's cells check every access for a race, which is what the models are about.
unsafe impl Sync for Fork {}

impl Fork {
    fn new(count: usize) -> Arc<Self> {
        let results = (0..count).map(|_| Cell::new(false)).collect();
        Arc::new(Self { ledger: Ledger::new(), sleepers: Sleepers::new(count), results })
    }

    fn finish(&self, index: u64, mut effects: Vec<u64>) {
        self.results[index as usize].set(true);
        effects.push(index);
        self.ledger.record(index..index + 1, effects);
        self.sleepers.wake(usize::MAX, |wish| wish != Wish::Work);
    }

    fn finish_on_thread(self: &Arc<Self>, index: u64) -> JoinHandle<()> {
        let fork = Arc::clone(self);
        spawn(move || fork.finish(index, Vec::new()))
    }

    /// Waits for the tasks before `index`, and checks that their results and effects are there.
    fn wait_for(&self, thread: usize, wish: Wish, index: u64) -> Vec<u64> {
        sleep_until(&self.sleepers, thread, wish, || self.ledger.has_reached(index));
        assert!(self.results[..index as usize].iter().all(Cell::get));
        let effects = self.ledger.collect();
        assert_eq!(effects, Vec::from_iter(0..index));
        effects
    }

    fn finish_and_join(&self) {
        self.finish(0, Vec::new());
        self.wait_for(0, Wish::Join(FORK_ADDRESS), self.results.len() as u64);
    }
}

#[test]
fn a_join_sees_its_thief() {
    loom::model(|| {
        let fork = Fork::new(2);
        let thief = fork.finish_on_thread(1);
        fork.finish_and_join();
        thief.join().unwrap();
    });
}

#[test]
fn a_join_sees_thieves_that_finish_in_any_order() {
    check_bounded(|| {
        let fork = Fork::new(3);
        let thieves = [1, 2].map(|index| fork.finish_on_thread(index));
        fork.finish_and_join();
        thieves.into_iter().for_each(|thief| thief.join().unwrap());
    });
}

#[test]
fn a_turn_comes_after_all_earlier_tasks() {
    check_bounded(|| {
        let fork = Fork::new(3);
        let earlier = [0, 1].map(|index| fork.finish_on_thread(index));
        fork.wait_for(2, Wish::Turn(FORK_ADDRESS), 2);
        earlier.into_iter().for_each(|task| task.join().unwrap());
    });
}

#[test]
fn effects_pass_through_a_turn_to_the_join() {
    check_bounded(|| {
        let fork = Fork::new(2);
        let stolen = Arc::clone(&fork);
        let thief =
            spawn(move || stolen.finish(1, stolen.wait_for(1, Wish::Turn(FORK_ADDRESS), 1)));
        fork.finish_and_join();
        thief.join().unwrap();
    });
}

/// Idle threads, and a number of tickets that stands in for the deques.
struct Idlers {
    sleepers: Sleepers,
    tickets: AtomicUsize,
}

impl Idlers {
    fn new(threads: usize) -> Arc<Self> {
        Arc::new(Self { sleepers: Sleepers::new(threads), tickets: AtomicUsize::new(0) })
    }

    fn wait_on_thread(
        self: &Arc<Self>,
        thread: usize,
        wish: Wish,
        tickets: usize,
    ) -> JoinHandle<()> {
        let idlers = Arc::clone(self);
        spawn(move || {
            sleep_until(&idlers.sleepers, thread, wish, || idlers.tickets.load(Relaxed) >= tickets);
        })
    }

    fn offer(&self, granted: Wish) {
        self.tickets.store(self.tickets.load(Relaxed) + 1, Relaxed);
        self.sleepers.wake(1, |wish| wish == granted);
    }
}

#[test]
fn a_thread_woken_in_vain_misses_no_later_offer() {
    loom::model(|| {
        let idlers = Idlers::new(1);
        let idler = idlers.wait_on_thread(0, Wish::Work, 2);
        idlers.offer(Wish::Work);
        idlers.offer(Wish::Work);
        idler.join().unwrap();
    });
}

#[test]
fn an_offer_is_not_spent_on_a_thread_that_cannot_take_it() {
    check_bounded(|| {
        let idlers = Idlers::new(2);
        let joiner = idlers.wait_on_thread(0, Wish::Join(FORK_ADDRESS), 2);
        let idler = idlers.wait_on_thread(1, Wish::Work, 1);
        idlers.offer(Wish::Work);
        idler.join().unwrap();
        idlers.offer(Wish::Join(FORK_ADDRESS));
        joiner.join().unwrap();
    });
}
