//! What the pool costs: a fork, a steal, a wake-up, and a quick series of forks.

use std::hint::{black_box, spin_loop};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::{Barrier, OnceLock};
use std::time::{Duration, Instant};

use criterion::{BatchSize, Criterion, criterion_group, criterion_main};
use forkast_runtime::{Pool, PoolConfig, fork_each};

fn pool_of(threads: usize) -> Pool {
    Pool::new(PoolConfig { threads, ..PoolConfig::default() })
}

/// Times `work` while the pool's other thread is held up, and so cannot steal.
fn without_thief(iterations: u64, work: impl Fn() + Sync) -> Duration {
    let (barrier, elapsed) = (Barrier::new(2), OnceLock::new());
    fork_each(2, &|index| {
        barrier.wait();
        if index == 0 {
            let start = Instant::now();
            (0..iterations).for_each(|_| work());
            elapsed.get_or_init(|| start.elapsed());
        }
        barrier.wait();
    });
    elapsed.into_inner().expect("the first task has run")
}

fn fork(criterion: &mut Criterion) {
    pool_of(2).enter(|| {
        for count in [2, 64] {
            criterion.bench_function(&format!("fork/{count} tasks, unstolen"), |bencher| {
                let work = || fork_each(count, &|index| _ = black_box(index));
                bencher.iter_custom(|iterations| without_thief(iterations, work));
            });
        }
    });
}

/// A fork whose first task ends only when a thief has run the second.
fn fork_and_be_robbed() {
    let is_stolen = AtomicBool::new(false);
    fork_each(2, &|index| {
        if index == 1 {
            is_stolen.store(true, Release);
        }
        while !is_stolen.load(Acquire) {
            spin_loop();
        }
    });
}

fn steal(criterion: &mut Criterion) {
    pool_of(2).enter(|| {
        criterion
            .bench_function("steal/thief spinning", |bencher| bencher.iter(fork_and_be_robbed));
        criterion.bench_function("steal/thief asleep", |bencher| {
            let let_thief_doze = || std::thread::sleep(Duration::from_millis(5));
            bencher.iter_batched(
                let_thief_doze,
                |()| fork_and_be_robbed(),
                BatchSize::PerIteration,
            );
        });
    });
}

/// Sixteen leaves that take a few hundred microseconds in all, like one step of a small stencil.
fn time_step(height: u32) {
    match height {
        0 => _ = black_box((0..10_000).fold(black_box(1_u64), |x, i| (x ^ i).wrapping_mul(x | 1))),
        _ => fork_each(2, &|_| time_step(height - 1)),
    }
}

fn series(criterion: &mut Criterion) {
    for threads in [1, 2, 7] {
        let name = format!("series/{threads} threads");
        pool_of(threads).enter(|| criterion.bench_function(&name, |b| b.iter(|| time_step(4))));
    }
}

criterion_group!(benches, fork, steal, series);
criterion_main!(benches);
