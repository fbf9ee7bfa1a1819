//! What tasks do besides computing: output, `errno` and floating-point flags.
//!
//! This module gathers and replays effects. The pool decides when.

mod errno;
mod float_env;
mod log;
mod stream;

use std::cell::{Cell, OnceCell};
use std::ptr;

use libc::{FILE, c_int};

pub use errno::preserving_errno;
pub use float_env::FloatControl;
use float_env::FloatFlags;
pub use log::Backlog;
use log::Log;
use stream::{Sink, SinkStream};

/// The effects of a stretch of the program, apart from output that has been released.
#[derive(Default)]
pub struct Effects {
    output: Log,
    errno: Option<c_int>,
    float_flags: FloatFlags,
}

impl Effects {
    pub fn followed_by(mut self, later: Self) -> Self {
        self.output.append(later.output);
        Self {
            output: self.output,
            errno: later.errno.or(self.errno),
            float_flags: self.float_flags.union(later.float_flags),
        }
    }
}

/// Gathers the effects of whatever one thread is running.
pub struct Recorder<'pool> {
    stream: OnceCell<Option<SinkStream>>,
    /// Boxed, because the stream points to it.
    output: Box<Output<'pool>>,
}

struct Output<'pool> {
    /// Not a `RefCell`: a write from a bad address faults, and the fault handler needs the log.
    log: Cell<Log>,
    /// The stream for which writes are meant at the moment.
    target: Cell<*mut FILE>,
    backlog: &'pool Backlog,
}

impl Output<'_> {
    fn with_log<T>(&self, work: impl FnOnce(&mut Log) -> T) -> T {
        let mut log = self.log.take();
        let result = preserving_errno(|| work(&mut log));
        self.log.set(log);
        result
    }
}

impl Sink for Output<'_> {
    fn write(&self, bytes: &[u8]) {
        // SAFETY: the caller of `stream_for` promised that the target stays open.
        self.with_log(|log| unsafe { log.write(self.target.get(), bytes, self.backlog) });
    }
}

impl<'pool> Recorder<'pool> {
    pub fn new(backlog: &'pool Backlog) -> Self {
        let output = Output { log: Cell::default(), target: Cell::new(ptr::null_mut()), backlog };
        Self { stream: OnceCell::new(), output: Box::new(output) }
    }

    /// Puts away the thread's effects, so that it can wait or run something else.
    pub fn take_effects(&self) -> Effects {
        Effects {
            errno: errno::get(),
            float_flags: FloatFlags::current(),
            output: self.output.log.take(),
        }
    }

    /// Makes `effects` the thread's own, in place of those last taken.
    pub fn resume(&self, float_control: FloatControl, effects: Effects) {
        self.output.log.set(effects.output);
        float_control.install(effects.float_flags);
        errno::set(effects.errno);
    }

    pub fn discard(&self, effects: Effects) {
        effects.output.discard(self.output.backlog);
    }

    pub fn has_output(&self) -> bool {
        self.output.with_log(|log| !log.is_empty())
    }

    pub fn release_output(&self) {
        self.output.log.take().replay(self.output.backlog);
    }

    /// A stream that logs what is meant for `target`, until the next call. `None` if there is no
    /// memory for one.
    ///
    /// # Safety
    /// `target` must stay open until the output is released.
    pub unsafe fn stream_for(&self, target: *mut FILE) -> Option<*mut FILE> {
        // SAFETY: the box outlives the stream, which is declared before it.
        let open = || preserving_errno(|| unsafe { SinkStream::open(&*self.output) });
        self.output.target.set(target);
        self.stream.get_or_init(open).as_ref().map(SinkStream::as_ptr)
    }

    /// # Safety
    /// `target` must be null, or stay open until the output is released.
    pub unsafe fn log_flush(&self, target: *mut FILE) {
        // SAFETY: promised by the caller.
        self.output.with_log(|log| unsafe { log.flush(target, self.output.backlog) });
    }
}
