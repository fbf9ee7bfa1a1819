//! The thread that compiles tier 2 while the program runs. It starts with the first job.

use crate::engine::Engine;
use crate::process::{catch_panic, without_fork};
use crate::{COMPILER_STACK_BYTES, lock};
use std::collections::VecDeque;
use std::sync::Mutex;
use std::thread::{self, Thread};

type Job = Box<dyn FnOnce() + Send>;

#[derive(Default)]
pub struct Background {
    jobs: Mutex<VecDeque<Job>>,
    /// The thread, and the process that it is in: a child of `fork` has to start its own.
    worker: Mutex<Option<(Thread, u32)>>,
}

impl Background {
    /// Call this where signals are blocked, as in [`crate::process::isolated`]: a new thread
    /// inherits the mask, and must not take the program's signals.
    pub fn submit(&self, engine: &'static Engine, job: impl FnOnce() + Send + 'static) {
        lock(&self.jobs).push_back(Box::new(job));
        self.resume(engine);
    }

    /// Makes sure that the waiting jobs get done. If no thread can be had, this one does them.
    pub fn resume(&self, engine: &'static Engine) {
        if !lock(&self.jobs).is_empty() && !self.wake(engine) {
            self.drain(engine);
        }
    }

    fn wake(&self, engine: &'static Engine) -> bool {
        let process = std::process::id();
        let mut worker = lock(&self.worker);
        if worker.as_ref().is_none_or(|&(_, owner)| owner != process) {
            let builder = thread::Builder::new().name("forkast-compile".into());
            let spawned = builder.stack_size(COMPILER_STACK_BYTES).spawn(move || {
                loop {
                    engine.background.drain(engine);
                    thread::park();
                }
            });
            *worker = spawned.ok().map(|handle| (handle.thread().clone(), process));
        }
        worker.as_ref().inspect(|(thread, _)| thread.unpark()).is_some()
    }

    fn drain(&self, engine: &'static Engine) {
        let run_next = || {
            let job = lock(&self.jobs).pop_front();
            job.map(|job| job()).is_some()
        };
        // Forking is an optimization too, so the program goes on without it.
        let plan_next = || catch_panic(|| engine.forking.on_idle(engine)).unwrap_or(false);
        while without_fork(run_next) || without_fork(plan_next) {}
    }
}
