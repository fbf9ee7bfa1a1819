//! Building a program for every contender, and timing them in interleaved rounds.

use std::fs;
use std::io;
use std::path::PathBuf;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::Deserialize;
use tempfile::TempDir;

use super::contender::{Contender, Kind, Toolchain};
use super::input::Input;
use super::process::{self, Compare, Run};
use super::results::{Entry, Figures, ProgramResults, Sample, Status};
use super::suite::Program;

pub struct Settings {
    pub contenders: Vec<Contender>,
    pub rounds: usize,
    pub timeout: Duration,
    pub compare: Compare,
}

pub struct Bench<'a> {
    toolchain: &'a Toolchain,
    settings: &'a Settings,
    input: Input,
    scratch: TempDir,
    progress: ProgressBar,
}

/// One contender's progress through one program.
struct Lane {
    contender: Contender,
    /// The binary that `cc` built, or the statistics that forkast writes.
    file: PathBuf,
    build_seconds: Option<f64>,
    samples: Vec<Sample>,
    failure: Option<Status>,
}

/// The part of `--stats-json` that is reported.
#[derive(Default, Deserialize)]
struct ForkastStatistics {
    compile_seconds: Option<f64>,
    forks: Option<u64>,
    guard_failures: Option<u64>,
}

impl<'a> Bench<'a> {
    pub fn new(
        toolchain: &'a Toolchain,
        settings: &'a Settings,
        programs: usize,
    ) -> io::Result<Self> {
        let style =
            ProgressStyle::with_template("{bar:30} {percent:>3}%  {eta:>3} left  {wide_msg}");
        let progress = ProgressBar::new((programs as u64).saturating_mul(settings.rounds as u64))
            .with_style(style.map_err(io::Error::other)?)
            .with_finish(ProgressFinish::AndClear);
        let scratch = TempDir::with_prefix("forkast-bench-")?;
        Ok(Self { toolchain, settings, input: Input::from_stdin()?, scratch, progress })
    }

    pub fn measure_all(mut self, programs: &[Program]) -> io::Result<Vec<ProgramResults>> {
        let mut measured = Vec::new();
        for program in programs {
            measured.push(self.measure(program)?);
            self.progress.set_position(measured.len().saturating_mul(self.settings.rounds) as u64);
        }
        Ok(measured)
    }

    fn measure(&mut self, program: &Program) -> io::Result<ProgramResults> {
        let mut lanes = Vec::new();
        for &contender in &self.settings.contenders {
            if contender.source(program).is_some() {
                lanes.push(self.build(contender, program)?);
            }
        }
        let referee = self.choose_referee(program, &lanes)?;
        let expected = self.run(referee, program)?;
        let problem = match referee.kind.is_forkast() && has_refused(&expected) {
            true => Some(format!("cannot be built: {}", expected.complaint()?)),
            false => expected.stopped.clone(),
        };
        if let Some(problem) = problem {
            return Ok(ProgramResults::unmeasured(program, problem));
        }

        for round in 0..self.settings.rounds {
            // Each round starts with another contender, so that none always follows the same one.
            for position in (0..lanes.len()).cycle().skip(round).take(lanes.len()) {
                self.time(&mut lanes[position], program, &expected)?;
            }
            let is_wrong = |lane: &Lane| matches!(lane.failure, Some(Status::Wrong { .. }));
            if round == 0
                && lanes.iter().any(is_wrong)
                && let Some(problem) = self.variation(referee, program, &expected)?
            {
                return Ok(ProgramResults::unmeasured(program, problem));
            }
            self.progress.inc(1);
        }
        let entries = lanes.into_iter().map(Lane::into_entry).collect();
        Ok(ProgramResults::new(program, &expected, entries))
    }

    /// Whose output counts as right: that of `cc -O2`, or forkast's own if `cc` builds nothing.
    fn choose_referee(&self, program: &Program, lanes: &[Lane]) -> io::Result<Contender> {
        let cc = Contender::serial(Kind::Cc);
        let is_built = match lanes.iter().find(|lane| lane.contender == cc) {
            Some(lane) => lane.failure.is_none(),
            None => self.build(cc, program)?.failure.is_none(),
        };
        Ok(if is_built { cc } else { Contender::serial(Kind::Sequential) })
    }

    /// Finds out whether the program disagrees with itself, so that no contender is to blame.
    fn variation(
        &mut self,
        referee: Contender,
        program: &Program,
        expected: &Run,
    ) -> io::Result<Option<String>> {
        let difference = self.run(referee, program)?.difference(expected, self.settings.compare)?;
        Ok(difference.map(|how| format!("varies from run to run ({how}); see --compare")))
    }

    fn build(&self, contender: Contender, program: &Program) -> io::Result<Lane> {
        let file = self.file_of(contender);
        let (mut build_seconds, mut failure) = (None, None);
        if let Some(command) = self.toolchain.build(contender, program, &file) {
            self.show(program, &format!("building {}", contender.kind));
            let compiler = command.get_program().to_owned();
            let detail = match process::run(command, None, self.settings.timeout) {
                Ok(build) if build.status.success() => {
                    build_seconds = Some(build.seconds);
                    None
                }
                Ok(build) => Some(build.stopped.clone().map_or_else(|| build.complaint(), Ok)?),
                Err(error) => Some(format!("{}: {error}", compiler.display())),
            };
            failure = detail.map(|detail| Status::CannotBuild { detail });
        }
        Ok(Lane { contender, file, build_seconds, samples: Vec::new(), failure })
    }

    /// Adds a sample to the lane, or takes it out of the race.
    fn time(&mut self, lane: &mut Lane, program: &Program, expected: &Run) -> io::Result<()> {
        if lane.failure.is_some() {
            return Ok(());
        }
        let run = self.run(lane.contender, program)?;
        let is_forkast = lane.contender.kind.is_forkast();
        lane.failure = match (&run.stopped, run.difference(expected, self.settings.compare)?) {
            (Some(detail), _) => Some(Status::Stopped { detail: detail.clone() }),
            (None, Some(_)) if is_forkast && has_refused(&run) => {
                Some(Status::CannotBuild { detail: run.complaint()? })
            }
            (None, difference) => difference.map(|detail| Status::Wrong { detail }),
        };
        let statistics = if is_forkast { lane.take_statistics() } else { None }.unwrap_or_default();
        lane.samples.push(Sample {
            seconds: run.seconds,
            peak_memory_bytes: run.peak_memory_bytes,
            compile_seconds: statistics.compile_seconds.or(lane.build_seconds),
            forks: statistics.forks,
            guard_failures: statistics.guard_failures,
        });
        Ok(())
    }

    fn run(&mut self, contender: Contender, program: &Program) -> io::Result<Run> {
        self.show(program, &contender.kind.to_string());
        let file = self.file_of(contender);
        let command = self.toolchain.run(contender, program, &file);
        process::run(command, Some(&mut self.input), self.settings.timeout)
            .map_err(|error| io::Error::other(format!("cannot run {}: {error}", contender.kind)))
    }

    fn file_of(&self, contender: Contender) -> PathBuf {
        self.scratch.path().join(format!("{}-{}", contender.kind, contender.threads))
    }

    fn show(&self, program: &Program, activity: &str) {
        let name = program.source.file_name().unwrap_or_default();
        self.progress.set_message(format!("{}: {activity}", name.display()));
    }
}

/// Whether forkast itself failed, rather than the program.
fn has_refused(run: &Run) -> bool {
    run.status.code() == Some(crate::FAILURE.into())
}

impl Lane {
    /// Removes the file, so that a run that writes none is not given an earlier run's figures.
    fn take_statistics(&self) -> Option<ForkastStatistics> {
        let text = fs::read(&self.file).ok()?;
        fs::remove_file(&self.file).ok()?;
        serde_json::from_slice(&text).ok()
    }

    fn into_entry(self) -> Entry {
        let status = self.failure.unwrap_or_else(|| Status::Ok(Figures::new(&self.samples)));
        Entry { contender: self.contender, status }
    }
}
