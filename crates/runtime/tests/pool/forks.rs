//! Tasks run once each, in a permitted order, within bounded stack and without allocation.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::Mutex;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use forkast_runtime::{
    Pool, PoolConfig, Statistics, await_turn, fork_depth, fork_each, has_demand, in_task, threads,
};

use super::{Event, Tree, fork_overtaken, in_every_pool, parallel, reverse};

/// The order in which the tasks of `program` reach their calls of `note`.
fn order_of(program: impl FnOnce(&(dyn Fn(u64) + Sync))) -> Vec<u64> {
    let order = Mutex::new(Vec::new());
    program(&|item| order.lock().unwrap().push(item));
    order.into_inner().unwrap()
}

#[test]
fn every_task_runs_once() {
    in_every_pool(|| {
        for count in [0, 1, 2, 3, 64, 5000] {
            let mut order = order_of(|note| fork_each(count, &note));
            order.sort_unstable();
            assert_eq!(order, Vec::from_iter(0..count));
        }
    });
}

#[test]
fn nested_forks_visit_the_whole_tree() {
    let checksum = |seed| {
        let sum = AtomicU64::new(0);
        Tree { seed, height: 7 }.walk(&|node| _ = sum.fetch_add(node, Relaxed));
        sum.into_inner()
    };
    let expected = Vec::from_iter((0..20).map(checksum));
    in_every_pool(|| assert_eq!(Vec::from_iter((0..20).map(checksum)), expected));
}

#[test]
fn turns_come_in_program_order() {
    let turns = |seed| {
        order_of(|note| {
            Tree { seed, height: 6 }.walk(&|node| {
                if node.is_multiple_of(seed + 1) {
                    await_turn();
                    note(node);
                }
            });
        })
    };
    let expected = Vec::from_iter((0..20).map(turns));
    in_every_pool(|| assert_eq!(Vec::from_iter((0..20).map(turns)), expected));
}

#[test]
fn all_threads_take_part() {
    let barrier = std::sync::Barrier::new(7);
    let pool = parallel(7);
    for _ in 0..50 {
        pool.enter(|| fork_each(7, &|_| _ = barrier.wait()));
    }
    assert_eq!(pool.statistics(), Statistics { forks: 50, steals: 300 });
}

#[test]
fn sleeping_threads_wake_for_work_joins_and_turns() {
    // Long enough for the others to stop spinning. The test holds whether or not they do.
    let dawdle = || std::thread::sleep(std::time::Duration::from_millis(20));
    parallel(3).enter(|| {
        for _ in 0..3 {
            let barrier = std::sync::Barrier::new(3);
            fork_each(3, &|index| {
                barrier.wait();
                match index {
                    1 => dawdle(),
                    2 => {
                        await_turn();
                        dawdle();
                        fork_each(3, &|_| _ = barrier.wait());
                        dawdle();
                    }
                    _ => {}
                }
            });
            dawdle();
        }
    });
}

#[test]
fn a_thread_that_waits_at_a_join_helps_its_thief() {
    let stolen = Event::default();
    parallel(2).enter(|| {
        fork_each(2, &|index| {
            if index == 0 {
                stolen.wait();
            } else {
                stolen.set();
                fork_overtaken(|| (), || ());
            }
        });
    });
}

#[test]
fn reverse_runs_last_to_first() {
    let nested = |note: &(dyn Fn(u64) + Sync)| {
        fork_each(2, &|outer| fork_each(3, &|inner| note(outer * 10 + inner)));
    };
    assert_eq!(reverse().enter(|| order_of(nested)), [12, 11, 10, 2, 1, 0]);
}

#[test]
fn reverse_runs_predecessors_for_a_task_that_waits() {
    let nested = |note: &(dyn Fn(u64) + Sync)| {
        fork_each(3, &|outer| {
            fork_each(3, &|inner| {
                if (outer, inner) == (1, 1) {
                    await_turn();
                }
                note(outer * 10 + inner);
            });
        });
    };
    assert_eq!(reverse().enter(|| order_of(nested)), [22, 21, 20, 12, 2, 1, 0, 10, 11]);
}

thread_local! {
    static FRAMES: Cell<usize> = const { Cell::new(0) };
    static ALLOCATIONS: Cell<usize> = const { Cell::new(0) };
}

/// The most frames that a binary recursion has on any one stack, if all leaves wait for their turn.
fn most_frames(height: usize) -> usize {
    FRAMES.set(FRAMES.get() + 1);
    let most = AtomicUsize::new(FRAMES.get());
    match height {
        0 => await_turn(),
        _ => fork_each(2, &|_| _ = most.fetch_max(most_frames(height - 1), Relaxed)),
    }
    FRAMES.set(FRAMES.get() - 1);
    most.into_inner()
}

#[test]
fn stolen_frames_do_not_pile_up() {
    assert!(parallel(7).enter(|| most_frames(12)) <= 13);
    assert!(reverse().enter(|| most_frames(12)) <= 13 * (16 + 13));
}

#[test]
fn very_deep_forks_run_in_order() {
    fn deepest(remaining: u32) -> u64 {
        if remaining == 0 {
            assert!(!has_demand());
            return fork_depth().into();
        }
        let depth = AtomicU64::new(0);
        fork_each(2, &|index| {
            if index == 1 {
                depth.store(deepest(remaining - 1), Relaxed);
            }
        });
        depth.into_inner()
    }
    let program = || assert_eq!(parallel(3).enter(|| deepest(20_000)), 2048);
    std::thread::Builder::new().stack_size(64 << 20).spawn(program).unwrap().join().unwrap();
}

struct CountingAllocator;

// SAFETY: every call is passed on to the system's allocator.
unsafe impl GlobalAlloc for CountingAllocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: the caller's obligations are the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller's obligations are the same.
        unsafe { System.dealloc(block, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: CountingAllocator = CountingAllocator;

#[test]
fn forks_do_not_allocate() {
    parallel(2).enter(|| {
        fork_overtaken(|| (), || ());
        let before = ALLOCATIONS.get();
        for _ in 0..20 {
            fork_each(8, &|_| fork_each(2, &|_| ()));
            fork_overtaken(|| (), || ());
        }
        // The first steal by this thread registers it with the deque's garbage collector.
        assert!(ALLOCATIONS.get() - before <= 1);
    });
}

#[test]
fn workers_start_with_the_first_fork() {
    static STARTED: AtomicUsize = AtomicUsize::new(0);
    let run_worker = |work: &mut dyn FnMut()| {
        STARTED.fetch_add(1, Relaxed);
        work();
    };
    Pool::new(PoolConfig { threads: 2, run_worker, ..PoolConfig::default() }).enter(|| {
        fork_each(1, &|_| assert!(has_demand()));
        assert_eq!(STARTED.load(Relaxed), 0);
        fork_overtaken(|| (), || ());
        assert_eq!(STARTED.load(Relaxed), 1);
    });
}

#[test]
fn demand_follows_idle_threads() {
    assert!(!has_demand());
    assert!(!parallel(1).enter(has_demand));
    assert!(reverse().enter(has_demand));
    parallel(2).enter(|| {
        fork_overtaken(|| assert!(in_task()), || assert!(in_task() && !has_demand()));
        assert!(has_demand() && !in_task());
    });
}

#[test]
fn other_threads_run_their_tasks_in_order() {
    let pool = reverse();
    let outsider = || pool.enter(|| (threads(), order_of(|note| fork_each(3, &note))));
    let result = pool.enter(|| std::thread::scope(|scope| scope.spawn(outsider).join().unwrap()));
    assert_eq!(result, (1, vec![0, 1, 2]));
}
