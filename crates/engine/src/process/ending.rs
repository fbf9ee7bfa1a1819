//! Telling the host that the process is about to end, however it does.

use super::isolation::{catch_panic, is_inside_engine, isolated};
use crate::engine::Engine;
use crate::{Ending, Error, FAILURE_STATUS};
use std::ffi::{c_int, c_void};
use std::sync::Once;
use std::sync::atomic::{AtomicBool, Ordering};

/// The signals that usually end a process, besides those of a fault.
const FATAL_SIGNALS: [c_int; 10] = [
    libc::SIGABRT,
    libc::SIGALRM,
    libc::SIGHUP,
    libc::SIGINT,
    libc::SIGPIPE,
    libc::SIGQUIT,
    libc::SIGTERM,
    libc::SIGUSR1,
    libc::SIGUSR2,
    libc::SIGXCPU,
];

struct Listener {
    /// A child that the program forks says nothing.
    process: u32,
    told: AtomicBool,
    callback: Box<dyn Fn(Ending) + Send + Sync>,
}

static LISTENERS: boxcar::Vec<Listener> = boxcar::Vec::new();

unsafe extern "C" {
    static stdout: *mut libc::FILE;
    fn on_exit(handler: extern "C" fn(c_int, *mut c_void), argument: *mut c_void) -> c_int;
}

pub fn at_end(callback: Box<dyn Fn(Ending) + Send + Sync>) {
    LISTENERS.push(Listener { process: std::process::id(), told: false.into(), callback });
    static REGISTER: Once = Once::new();
    // SAFETY: the handlers have the types that the C library expects.
    REGISTER.call_once(|| unsafe {
        on_exit(exiting, std::ptr::null_mut());
        for signal in FATAL_SIGNALS {
            let previous = libc::signal(signal, default_action(signal));
            if previous != libc::SIG_DFL {
                libc::signal(signal, previous);
            }
        }
    });
}

/// The handler with which `signal` ends the process as usual, after any listeners have heard.
pub fn default_action(signal: c_int) -> libc::sighandler_t {
    let is_heard = !LISTENERS.is_empty() && FATAL_SIGNALS.contains(&signal);
    if is_heard { die as *const () as libc::sighandler_t } else { libc::SIG_DFL }
}

fn announce(ending: Ending) {
    // A thread that has crashed inside the engine may hold locks that a listener needs.
    if is_inside_engine() {
        return;
    }
    for (_, listener) in LISTENERS.iter().filter(|(_, it)| it.process == std::process::id()) {
        if !listener.told.swap(true, Ordering::AcqRel) {
            // The process ends as the program meant it to, even if a listener panics.
            _ = isolated(|| catch_panic(|| (listener.callback)(ending)));
        }
    }
}

fn flush_standard_output() {
    // SAFETY: `stdout` is the C library's stream.
    unsafe { libc::fflush(stdout) };
}

extern "C" fn exiting(status: c_int, _: *mut c_void) {
    flush_standard_output();
    announce(Ending::Exit(status));
}

/// `_exit`.
pub extern "C" fn exit_at_once(status: c_int) -> ! {
    announce(Ending::Exit(status));
    // SAFETY: it has no preconditions.
    unsafe { libc::_exit(status) }
}

/// Ends the process by `signal`, at the latest when the handler that calls this returns.
pub extern "C" fn die(signal: c_int) {
    announce(Ending::Signal(signal));
    // SAFETY: both take a plain signal number.
    unsafe {
        libc::signal(signal, libc::SIG_DFL);
        libc::raise(signal);
    }
}

/// Ends a program that forkast cannot run any further. What it has printed is kept.
pub fn fail(engine: &Engine, error: &Error) -> ! {
    flush_standard_output();
    engine.observer.failure(error);
    exit_at_once(FAILURE_STATUS.into())
}
