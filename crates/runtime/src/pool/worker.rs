//! One thread's part in the pool: forking, stealing and joining.
//!
//! # Tickets and strands
//!
//! Each fork has one [`Ticket`], the right to run its remaining tasks. The holder takes the first
//! of them, pushes the ticket for the rest on its deque, runs the task, and pops. If the ticket is
//! still there, it goes on with the next task. If not, a thief has it and does the same. So the
//! tasks of a fork *start* in program order, and an unstolen fork is a push and a pop per task.
//!
//! A *strand* is what a thread runs from one steal until it finds the ticket gone: a stretch of the
//! program in its sequential order, with all the unstolen forks inside it. Effects are kept per
//! strand, so only steals pay for their bookkeeping.
//!
//! Thieves take the oldest ticket first. So a pop gives the ticket last pushed or finds the deque
//! empty, a thread steals only while its own deque is empty, and all the tickets in a deque belong
//! to the strand that its owner is running.
//!
//! # Helping at a join
//!
//! A thread whose fork was stolen waits for it by stealing, but only tasks that descend from that
//! fork. It tells by the strand that the victim has posted, and holds the victim's lock until it
//! has the ticket, so that the victim cannot move on to another strand in between.
//!
//! Every frame on a stack is therefore an ancestor of those above it, and two things follow:
//!
//! - A stack holds part of one sequential call chain, and our own frames for at most
//!   [`MAX_DEPTH`] forks. Stolen work cannot pile up beyond that.
//! - The earliest unfinished task has started, since tasks start in order, and nothing that waits
//!   for it lies on top of it. It always runs, so waiting for a turn cannot deadlock.

use std::cell::Cell;
use std::ops::Range;
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::time::{Duration, Instant};

use crossbeam_deque::Worker as Deque;

use super::frame::{Fork, Tasks, Ticket};
use super::ledger::Ledger;
use super::seat::Seat;
use super::sleep::Wish;
use super::{Schedule, Shared, threads};
use crate::effects::{Effects, FloatControl, Recorder, preserving_errno};

/// Forks nested deeper than this run in order, which bounds the stack that the pool adds.
const MAX_DEPTH: u32 = 2048;

/// How long a waiting thread keeps its core. After that it yields between looks, in case a thread
/// with work is waiting for that core.
const BUSY_TIME: Duration = Duration::from_micros(3);

/// How long a thread waits before it sleeps. This bridges the gaps in a series of forks, which
/// matters most in a virtual machine, where waking a thread can take hundreds of microseconds.
const SPIN_TIME: Duration = Duration::from_millis(2);

thread_local! {
    static CURRENT: Cell<*const Worker<'static>> = const { Cell::new(ptr::null()) };
}

/// Where in the program a thread is.
#[derive(Clone, Copy)]
pub(super) struct Place {
    /// `None` for the strand that runs the program's `main`.
    pub strand: Option<Ticket>,
    pub depth: u32,
    /// Whether everything before the strand is known to have finished and been released.
    pub has_turn: bool,
}

pub struct Worker<'pool> {
    pub(super) shared: &'pool Arc<Shared>,
    seat: usize,
    deque: &'pool Deque<Ticket>,
    pub(super) place: Cell<Place>,
    pub(super) recorder: Recorder<'pool>,
    /// How many tasks on this stack are running their predecessors, under the reverse schedule.
    pub(super) suspended: Cell<u32>,
}

impl<'pool> Worker<'pool> {
    /// Runs `work` with this thread in the given seat of the pool.
    pub(super) fn occupy<T>(
        shared: &'pool Arc<Shared>,
        seat: usize,
        deque: &'pool Deque<Ticket>,
        work: impl FnOnce(&Worker) -> T,
    ) -> T {
        struct Leave(*const Worker<'static>);
        impl Drop for Leave {
            fn drop(&mut self) {
                CURRENT.set(self.0);
            }
        }
        let worker = Worker {
            shared,
            seat,
            deque,
            place: Cell::new(Place { strand: None, depth: 0, has_turn: true }),
            recorder: Recorder::new(&shared.backlog),
            suspended: Cell::new(0),
        };
        let _leave = Leave(CURRENT.replace(ptr::from_ref(&worker).cast()));
        work(&worker)
    }

    /// Calls `work` with this thread's worker, if it is in a pool.
    #[inline]
    pub fn with<T>(work: impl FnOnce(&Worker) -> T) -> Option<T> {
        // SAFETY: `occupy` keeps the worker alive, further down this stack, for as long as the
        // pointer is set, and `work` cannot keep the reference.
        unsafe { CURRENT.get().as_ref() }.map(work)
    }

    /// Takes this thread out of its pool, for a child process, where the other threads are gone.
    pub(super) fn abandon_pool() {
        CURRENT.set(ptr::null());
    }

    pub fn depth(&self) -> u32 {
        self.place.get().depth
    }

    pub fn threads(&self) -> usize {
        self.shared.seats.len()
    }

    pub fn can_fork(&self) -> bool {
        self.depth() < MAX_DEPTH
            && (self.threads() > 1 || self.shared.schedule == Schedule::Reverse)
    }

    pub fn has_demand(&self) -> bool {
        self.can_fork()
            && (self.shared.schedule == Schedule::Reverse
                || self.shared.hungry.load(Relaxed) > self.deque.len())
    }

    pub fn has_offers(&self) -> bool {
        !self.deque.is_empty()
    }

    /// Runs two or more tasks, and returns when all have finished.
    // Out of line, so that a fork that runs in order does not pay for this frame.
    #[inline(never)]
    pub fn fork(&self, tasks: Tasks) {
        let place = self.place.get();
        let fork = Fork {
            tasks,
            depth: place.depth + 1,
            parent: place.strand,
            float_control: FloatControl::current(),
            ledger: Ledger::new(),
            unstarted: Cell::new((0, tasks.count)),
        };
        self.own_seat().forks.increment();
        self.place.set(Place { depth: fork.depth, ..place });
        match self.shared.schedule {
            Schedule::Parallel => {
                threads::start_once(self.shared);
                let end = self.run_until_stolen(&fork, 0);
                if end < tasks.count {
                    self.join(&fork, end);
                }
            }
            Schedule::Reverse => self.run_in_reverse(&fork),
        }
        self.place.update(|now| Place { depth: place.depth, ..now });
    }

    /// Runs tasks from `first` on, while no thief takes the rest. Returns the first not run.
    #[inline]
    fn run_until_stolen(&self, fork: &Fork, first: u64) -> u64 {
        let last = fork.tasks.count - 1;
        for index in first..last {
            // SAFETY: either the pop below takes the ticket back, or a thief has it, and then the
            // fork's owner waits in `join` until the thief has recorded the task.
            self.offer(unsafe { Ticket::new(fork, index + 1) });
            fork.tasks.run(index);
            if self.deque.pop().is_none() {
                return index + 1;
            }
        }
        fork.tasks.run(last);
        fork.tasks.count
    }

    #[inline]
    fn offer(&self, ticket: Ticket) {
        preserving_errno(|| {
            self.deque.push(ticket);
            self.shared.sleepers.wake(1, |wish| match wish {
                Wish::Work => true,
                Wish::Join(fork) => self.place.get().strand.is_some_and(|s| s.descends_from(fork)),
                Wish::Turn(_) => false,
            });
        });
    }

    /// Waits for the tasks from `stolen` on, and helps with them.
    #[inline(never)]
    fn join(&self, fork: &Fork, stolen: u64) {
        let effects = self.recorder.take_effects();
        self.shared.hungry.fetch_add(1, Relaxed);
        self.record(fork, 0..stolen, effects);
        self.steal_until(Wish::Join(fork.address()), || fork.ledger.has_reached(fork.tasks.count));
        self.shared.hungry.fetch_sub(1, Relaxed);
        self.resume(fork.float_control, fork.ledger.collect());
    }

    /// The life of a thread that the pool started.
    pub(super) fn serve(&self) {
        self.steal_until(Wish::Work, || self.shared.closing.load(Acquire));
    }

    /// Steals and runs strands. The thread counts as hungry before and after.
    fn steal_until(&self, wish: Wish, is_over: impl Fn() -> bool) {
        let look = || if is_over() { Some(None) } else { self.steal(wish).map(Some) };
        while let Some(ticket) = self.wait(wish, look) {
            self.shared.hungry.fetch_sub(1, Relaxed);
            self.own_seat().steals.increment();
            let outer = self.own_seat().post(Some(ticket));
            let (end, effects) =
                self.run_strand(ticket, || self.run_until_stolen(ticket.fork(), ticket.index));
            self.own_seat().post(outer);
            // Hungry again before the join can end, so that the very next fork sees the demand.
            self.shared.hungry.fetch_add(1, Relaxed);
            self.record(ticket.fork(), ticket.index..end, effects);
        }
    }

    fn steal(&self, wish: Wish) -> Option<Ticket> {
        let (before, after) = self.shared.seats.split_at(self.seat);
        after[1..].iter().chain(before).find_map(|victim| match wish {
            Wish::Join(fork) => victim.steal_descendant(fork),
            _ => victim.steal(),
        })
    }

    /// Calls `run` as a new strand, and returns its effects. The caller must have put away its own.
    pub(super) fn run_strand<T>(&self, strand: Ticket, run: impl FnOnce() -> T) -> (T, Effects) {
        let fork = strand.fork();
        let outer =
            self.place.replace(Place { strand: Some(strand), depth: fork.depth, has_turn: false });
        self.recorder.resume(fork.float_control, Effects::default());
        let result = run();
        if self.recorder.has_output() {
            self.try_take_turn();
        }
        self.place.set(outer);
        (result, self.recorder.take_effects())
    }

    /// Records finished tasks, after which `fork` may be gone unless this thread owns it.
    fn record(&self, fork: &Fork, tasks: Range<u64>, effects: Effects) {
        let address = fork.address();
        fork.ledger.record(tasks, effects);
        let waits_for_fork = |wish| wish == Wish::Join(address) || wish == Wish::Turn(address);
        self.shared.sleepers.wake(usize::MAX, waits_for_fork);
    }

    /// Spins, and then sleeps, until `look` finds something.
    pub(super) fn wait<T>(&self, wish: Wish, look: impl Fn() -> Option<T>) -> T {
        loop {
            let found = look()
                .or_else(|| spin(&look))
                .or_else(|| self.shared.sleepers.sleep_unless(self.seat, wish, &look));
            if let Some(found) = found {
                return found;
            }
        }
    }

    fn own_seat(&self) -> &Seat {
        &self.shared.seats[self.seat]
    }
}

fn spin<T>(look: impl Fn() -> Option<T>) -> Option<T> {
    let start = Instant::now();
    loop {
        match start.elapsed() {
            waited if waited < BUSY_TIME => std::hint::spin_loop(),
            waited if waited < SPIN_TIME => std::thread::yield_now(),
            _ => return None,
        }
        if let Some(found) = look() {
            return Some(found);
        }
    }
}
