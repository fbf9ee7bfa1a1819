//! Starting the pool's threads inside somebody else's program.
//!
//! They are plain pthreads: the standard library's would bring a signal stack of their own, and
//! take locks that a `fork(2)` by the program could leave held.

use std::ffi::c_void;
use std::mem::MaybeUninit;
use std::ptr;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Once, PoisonError};

use super::worker::Worker;
use super::{Shared, heap};
use crate::effects::preserving_errno;

/// The signals that a thread brings on itself. All others must reach the program's own threads.
const SYNCHRONOUS_SIGNALS: [libc::c_int; 9] = [
    libc::SIGABRT,
    libc::SIGBUS,
    libc::SIGFPE,
    libc::SIGILL,
    libc::SIGPIPE,
    libc::SIGSEGV,
    libc::SIGSYS,
    libc::SIGTRAP,
    libc::SIGXFSZ,
];

/// A stack in which whatever fits the native one fits too, though our frames may be larger. Its
/// pages cost nothing until they are touched.
pub fn default_stack_size() -> usize {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: `limit` is valid for writing. It stays zero if the call fails.
    unsafe { libc::getrlimit(libc::RLIMIT_STACK, &raw mut limit) };
    limit.rlim_cur.saturating_mul(8).clamp(64 << 20, 4 << 30) as usize
}

/// Arranges that the child of a `fork(2)`, which has none of the pool's threads, runs in order.
pub fn leave_pool_in_child_processes() {
    extern "C" fn in_child() {
        Worker::abandon_pool();
    }
    static REGISTERED: Once = Once::new();
    // SAFETY: the handler only writes a thread-local word.
    REGISTERED.call_once(|| _ = unsafe { libc::pthread_atfork(None, None, Some(in_child)) });
}

/// Starts a thread for every seat but the first, unless that has been done.
#[inline]
pub fn start_once(shared: &Arc<Shared>) {
    shared.started.call_once(|| preserving_errno(|| with_signals_blocked(|| start(shared))));
}

fn start(shared: &Arc<Shared>) {
    heap::tune_for_threads();
    for seat in 1..shared.seats.len() {
        // A system that refuses a thread only makes the program slower.
        if !spawn(Box::new(Start { shared: Arc::clone(shared), seat })) {
            shared.hungry.fetch_sub(1, Relaxed);
        }
    }
}

/// Runs `work` with asynchronous signals blocked, so that new threads inherit that mask.
fn with_signals_blocked(work: impl FnOnce()) {
    let mut blocked = MaybeUninit::uninit();
    let mut previous = MaybeUninit::uninit();
    // SAFETY: `sigfillset` initializes `blocked`, and `pthread_sigmask` initializes `previous`.
    unsafe {
        libc::sigfillset(blocked.as_mut_ptr());
        for signal in SYNCHRONOUS_SIGNALS {
            libc::sigdelset(blocked.as_mut_ptr(), signal);
        }
        libc::pthread_sigmask(libc::SIG_BLOCK, blocked.as_ptr(), previous.as_mut_ptr());
    }
    work();
    // SAFETY: `previous` was initialized above.
    unsafe { libc::pthread_sigmask(libc::SIG_SETMASK, previous.as_ptr(), ptr::null_mut()) };
}

struct Start {
    shared: Arc<Shared>,
    seat: usize,
}

fn spawn(start: Box<Start>) -> bool {
    let stack_size = start.shared.stack_size;
    let start = Box::into_raw(start);
    let mut attributes = MaybeUninit::uninit();
    let mut thread = MaybeUninit::uninit();
    // SAFETY: the attributes are initialized first and destroyed last. The box goes to the new
    // thread if there is one, and is freed here otherwise.
    unsafe {
        let attributes = attributes.as_mut_ptr();
        libc::pthread_attr_init(attributes);
        libc::pthread_attr_setstacksize(attributes, stack_size);
        libc::pthread_attr_setdetachstate(attributes, libc::PTHREAD_CREATE_DETACHED);
        let error = libc::pthread_create(thread.as_mut_ptr(), attributes, run, start.cast());
        libc::pthread_attr_destroy(attributes);
        if error != 0 {
            drop(Box::from_raw(start));
        }
        error == 0
    }
}

extern "C" fn run(start: *mut c_void) -> *mut c_void {
    // SAFETY: `spawn` passes a box that it has given up.
    let Start { shared, seat } = *unsafe { Box::from_raw(start.cast::<Start>()) };
    // SAFETY: the name is a C string within the limit of 16 bytes.
    unsafe { libc::pthread_setname_np(libc::pthread_self(), c"forkast-worker".as_ptr()) };
    let deque = shared.seats[seat].deque.lock().unwrap_or_else(PoisonError::into_inner);
    (shared.run_worker)(&mut || Worker::occupy(&shared, seat, &deque, |worker| worker.serve()));
    ptr::null_mut()
}
