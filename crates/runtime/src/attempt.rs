//! Attempts: iterations that run before it is known whether the program reaches them.
//!
//! An attempt writes only its own frame and its results, and holds no lock and no memory. So it can
//! be abandoned wherever it faults, by going back to the frame that started it.
//!
//! The attempts of one round are numbered in program order, and share a *stop*: the least number of
//! any that has not finished. One with a greater number is futile. The stop only ever falls, and
//! decides nothing but when to give up, so its accesses need no ordering.

use crate::effects::FloatControl;
use crate::escape::{catch, escape};
use crate::pool::Worker;
use std::cell::Cell;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

/// Takes its arguments in words, and answers whether it has finished.
type Body = unsafe extern "C" fn(*mut u64) -> u32;

thread_local! {
    static IS_ATTEMPTING: Cell<bool> = const { Cell::new(false) };
}

pub(crate) fn symbol(name: &str) -> Option<*const ()> {
    Some(match name {
        "__forkast_attempt" => attempt as *const (),
        "__forkast_is_futile" => is_futile as *const (),
        _ => return None,
    })
}

/// # Safety
/// `body` is safe to call on `words`, and to leave at any point.
unsafe extern "C" fn attempt(body: Body, words: *mut u64, stop: &AtomicU64, number: u64) {
    if stop.load(Relaxed) < number {
        return;
    }
    let (float_control, mut has_finished) = (FloatControl::current(), false);
    IS_ATTEMPTING.set(true);
    // SAFETY: as the caller promises.
    let has_returned = unsafe { catch(&mut || has_finished = body(words) != 0) };
    IS_ATTEMPTING.set(false);
    if !has_returned {
        // A signal handler starts with the default modes.
        float_control.install(Default::default());
    }
    if !has_finished {
        stop.fetch_min(number, Relaxed);
    }
}

extern "C" fn is_futile(stop: &AtomicU64, number: u64) -> u32 {
    // On one thread, earlier tasks get to run only now. Their faults are not this attempt's.
    if Worker::with(|worker| worker.runs_in_reverse()) == Some(true) {
        IS_ATTEMPTING.set(false);
        crate::await_turn();
        IS_ATTEMPTING.set(true);
    }
    (stop.load(Relaxed) < number).into()
}

/// For the handler of a fault: ends this thread's attempt. Returns only if it is making none.
pub fn abandon_attempt() {
    if IS_ATTEMPTING.get() {
        escape();
    }
}
