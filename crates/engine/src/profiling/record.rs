//! Recording a whole run.
//!
//! The program runs in a child process, and counts into memory that it shares with its parent. The
//! parent makes the profile when the child is gone, so it does not matter how that happened, nor
//! what the program did to its heap, its signal handlers or its working directory.

use super::shared::{self, Journal};
use super::sites;
use super::watch::{self, Child};
use crate::{Compiled, Ending, Error, Mode, Observer, Options, Program, Schedule};
use forkast_ir::Symbol;
use forkast_profiler::{Profile, Recording};
use std::collections::BTreeMap;
use std::io;
use std::sync::atomic::AtomicU64;

/// What each of the two processes has to do next.
pub enum Role {
    /// Run the program, and exit with its status.
    Run(Program),
    Watch(Box<Recorder>),
}

pub struct Recorder {
    recording: Recording,
    memory: [&'static [AtomicU64]; 2],
    journal: Journal,
    child: Child,
}

fn failure(error: io::Error) -> Error {
    Error::message(format!("cannot record a profile: {error}"))
}

/// Instruments the program and forks the process. The program will run sequentially.
pub fn record(
    mut compiled: Compiled,
    mut options: Options,
    exact: bool,
    observer: impl Observer,
) -> Result<Role, Error> {
    if options.profile.is_some() {
        return Err(Error::message("a run that is recorded cannot start from a profile"));
    }
    (options.mode, options.schedule, options.verify) =
        (Mode::Sequential, Schedule::Parallel, false);
    let recording = Recording::instrument(&mut compiled.module, sites::plans, exact);
    let [counters, histograms] = recording.globals().map(|(_, words)| shared::shared_words(words));
    let memory = [counters.map_err(failure)?, histograms.map_err(failure)?];
    let journal = Journal::new().map_err(failure)?;

    // SAFETY: only the command line records, and the front end's threads have all ended.
    if let Some(child) = unsafe { watch::fork() }.map_err(failure)? {
        return Ok(Role::Watch(Box::new(Recorder { recording, memory, journal, child })));
    }
    let program = Program::link(compiled, options, observer)?;
    for ((global, _), words) in recording.globals().into_iter().zip(memory) {
        let address = program.engine.linker.address(Symbol::Global(global));
        // SAFETY: the global fills whole pages, and no code has run yet.
        unsafe { shared::overlay(words, address) }.map_err(failure)?;
    }
    program.engine.profiling.journal.get_or_init(|| journal);
    Ok(Role::Run(program))
}

impl Recorder {
    /// Waits for the program to end. There is no profile if it never started.
    pub fn finish(self, arguments: Vec<String>) -> Result<(Ending, Option<Profile>), Error> {
        let (ending, mut run) = self.child.wait().map_err(failure)?;
        run.arguments = arguments;
        let mut profile = self.recording.finish(self.memory);
        profile.runs.push(run);
        let latest: BTreeMap<_, _> =
            self.journal.read().into_iter().map(|it| (it.function, it)).collect();
        for observations in latest.into_values() {
            profile.speculations.extend(observations.speculations);
            profile.miss_rates.extend(observations.miss_rates);
        }
        let has_run = profile.functions.iter().any(|function| function.calls() > 0);
        Ok((ending, has_run.then_some(profile)))
    }
}
