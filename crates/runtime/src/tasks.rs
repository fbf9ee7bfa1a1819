//! Forks and ordered effects, as generated code sees them.
//!
//! These functions act on the [`Pool`](crate::Pool) that the calling thread has entered or works
//! for. On any other thread tasks run in order, so effects need no ordering.

use libc::{FILE, c_int};

use crate::pool::{TaskBody, Tasks, Worker};

pub(crate) fn symbol(name: &str) -> Option<*const ()> {
    Some(match name {
        "__forkast_fork" => fork as *const (),
        "__forkast_await_turn" => await_turn as *const (),
        "__forkast_task_stream" => task_stream as *const (),
        "__forkast_task_flush" => task_flush as *const (),
        _ => return None,
    })
}

/// Runs `body(env, index)` for each index below `count`, and returns when all have finished.
///
/// The index order is the tasks' program order. They inherit the floating-point modes, and must
/// leave them as they were. Afterwards `errno` and the floating-point flags are as after a
/// sequential run.
///
/// # Safety
/// The calls must be safe to make on any threads and at the same time. Each must return or end the
/// process: none may unwind or `longjmp` out.
pub unsafe extern "C" fn fork(body: TaskBody, env: *mut u8, count: u64) {
    // SAFETY: promised by the caller, and `tasks` is not used after this function returns.
    let tasks = unsafe { Tasks::new(body, env, count) };
    if count > 1 && Worker::with(|worker| worker.can_fork()) == Some(true) {
        Worker::with(|worker| worker.fork(tasks));
    } else {
        for index in 0..count {
            tasks.run(index);
        }
    }
}

/// [`fork`] for Rust code. A panic in `task` aborts the process.
pub fn fork_each<F: Fn(u64) + Sync>(count: u64, task: &F) {
    unsafe extern "C" fn body<F: Fn(u64)>(task: *mut u8, index: u64) {
        // SAFETY: the environment is the closure that `fork_each` borrows.
        unsafe { (*task.cast::<F>())(index) }
    }
    // SAFETY: the closure is `Sync`, and a panic cannot unwind out of an `extern "C"` function.
    unsafe { fork(body::<F>, std::ptr::from_ref(task).cast_mut().cast(), count) }
}

/// Returns once every earlier task has finished and all earlier output has been released.
///
/// `errno` and the floating-point flags are then as in a sequential run; before that, a task sees
/// only what it has set itself. If the process ends now, no later task's output appears.
///
/// A handler for a fault in generated code may call this. Under the reverse schedule the earlier
/// tasks then run on the handler's stack.
pub extern "C" fn await_turn() {
    Worker::with(|worker| worker.await_turn());
}

/// The stream to which the calling task must send its next write to `target`: `target` itself if
/// the task is the earliest, or else one that holds the bytes back and always reports success.
///
/// # Safety
/// `target` must stay open until the outermost fork returns.
pub unsafe extern "C" fn task_stream(target: *mut FILE) -> *mut FILE {
    // SAFETY: promised by the caller.
    Worker::with(|worker| unsafe { worker.stream_for(target) }).unwrap_or(target)
}

/// `fflush` in program order. A flush that is held back reports success.
///
/// # Safety
/// `target` must be null, or stay open until the outermost fork returns.
pub unsafe extern "C" fn task_flush(target: *mut FILE) -> c_int {
    // SAFETY: promised by the caller.
    unsafe {
        let is_deferred = Worker::with(|worker| worker.defer_flush(target)) == Some(true);
        if is_deferred { 0 } else { libc::fflush(target) }
    }
}

/// Whether a fork made now would feed a thread that has nothing to do: more threads are looking
/// for work than this one has on offer. The reverse schedule wants every fork.
#[inline]
pub fn has_demand() -> bool {
    Worker::with(|worker| worker.has_demand()) == Some(true)
}

/// Whether the calling thread has tasks that another could take.
#[inline]
pub(crate) fn has_offers() -> bool {
    Worker::with(|worker| worker.has_offers()) == Some(true)
}

/// How many forks enclose the caller, not counting those that run in order.
#[inline]
pub fn fork_depth() -> u32 {
    Worker::with(|worker| worker.depth()).unwrap_or(0)
}

/// Whether other tasks may be running, or waiting to run, beside the caller.
#[inline]
pub fn in_task() -> bool {
    fork_depth() > 0
}

/// The number of threads among which the caller's forks are shared.
#[inline]
pub fn threads() -> usize {
    Worker::with(|worker| worker.threads()).unwrap_or(1)
}
