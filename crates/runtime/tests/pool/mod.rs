//! The pool, as generated code uses it.

mod effects;
mod forks;
mod models;
mod process;

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};

use forkast_runtime::{Pool, PoolConfig, Schedule, fork_each};

fn parallel(threads: usize) -> Pool {
    Pool::new(PoolConfig { threads, ..PoolConfig::default() })
}

fn reverse() -> Pool {
    Pool::new(PoolConfig { schedule: Schedule::Reverse, ..PoolConfig::default() })
}

/// Runs `program` under each kind of schedule.
fn in_every_pool(program: impl Fn()) {
    for pool in [parallel(1), parallel(2), parallel(7), reverse()] {
        pool.enter(&program);
    }
}

/// Lets a test force an order on two threads.
#[derive(Default)]
struct Event(AtomicBool);

impl Event {
    fn set(&self) {
        self.0.store(true, Release);
    }

    fn wait(&self) {
        while !self.0.load(Acquire) {
            std::thread::yield_now();
        }
    }
}

/// Forks two tasks, and holds the first back until a thief has run the second.
fn fork_overtaken(first: impl Fn() + Sync, second: impl Fn() + Sync) {
    let overtaken = Event::default();
    fork_each(2, &|index| {
        if index == 0 {
            overtaken.wait();
            first();
        } else {
            second();
            overtaken.set();
        }
    });
}

/// A recursion of irregular shape, which its seed determines.
#[derive(Clone, Copy)]
struct Tree {
    seed: u64,
    height: u32,
}

impl Tree {
    fn child(self, index: u64) -> Self {
        let mixed = (self.seed + index + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        Self { seed: (mixed ^ (mixed >> 29)) >> 1, height: self.height - 1 }
    }

    /// Visits each node before and after its children, which are forked.
    fn walk(self, visit: &(impl Fn(u64) + Sync)) {
        visit(self.seed);
        if self.height == 0 {
            // Gives thieves a chance, however few the cores.
            if self.seed.is_multiple_of(61) {
                std::thread::yield_now();
            }
            return;
        }
        fork_each(1 + self.seed % 5, &|index| self.child(index).walk(visit));
        visit(self.seed / 7);
    }
}
