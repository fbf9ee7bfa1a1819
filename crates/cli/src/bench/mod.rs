//! `forkast bench`: times programs under forkast and under the system's C compiler.
//!
//! `suite` finds the programs, `measure` runs each as every `contender`, and `results` holds what
//! came of it, which `tables` and `chart` present.

mod chart;
mod contender;
mod input;
mod measure;
mod process;
mod results;
mod statistics;
mod suite;
mod tables;

use std::ffi::OsString;
use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use clap::ValueEnum;

use crate::Outcome;
use crate::options::CcFlags;
use contender::{Contender, Kind, Toolchain};
use measure::{Bench, Settings};
use process::Compare;
use results::{Machine, Results};
use suite::Program;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  forkast bench sort.c -- 1000000
  forkast bench demos/recursive --threads 1,2,4 -o results.json -o results.svg")]
pub struct Arguments {
    /// C programs, folders of them, or a suite in JSON
    ///
    /// Flags in the style of cc, such as -I, -D and -l, go to every contender.
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<PathBuf>,
    /// Who runs the programs; speedups are over the first [default: all]
    #[arg(long, value_enum, value_name = "NAMES", value_delimiter = ',')]
    with: Vec<Kind>,
    /// Thread counts to sweep over [default: the cores this process may use]
    #[arg(long, value_name = "N,...", value_delimiter = ',')]
    threads: Vec<NonZeroUsize>,
    /// Timed runs of each contender; it takes four to tell a difference from noise
    #[arg(long, value_name = "N", default_value = "5")]
    rounds: NonZeroUsize,
    /// Stop a run or a build after this long
    #[arg(long, value_name = "SECONDS", default_value = "120", value_parser = parse_seconds)]
    timeout: Duration,
    /// What must equal the reference run's for a run to be timed
    #[arg(long, value_enum, value_name = "WHAT", default_value = "all")]
    compare: Compare,
    /// Another source file or library that belongs to every program
    #[arg(long, value_name = "FILE")]
    link: Vec<PathBuf>,
    /// How to present the results [default: text, or what a FILE's extension says]
    #[arg(long, value_enum)]
    format: Option<Format>,
    /// Write the results to FILE, and show them as text; may be repeated
    #[arg(short, long = "output", value_name = "FILE")]
    outputs: Vec<PathBuf>,
    #[command(flatten)]
    cc: CcFlags,
    /// The programs' own arguments
    #[arg(last = true, value_name = "ARGS")]
    arguments: Vec<OsString>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Text,
    Json,
    Markdown,
    /// A bar chart of the speedups
    Svg,
}

impl Format {
    fn of_file(path: &Path) -> Self {
        match path.extension().and_then(|extension| extension.to_str()) {
            Some("json") => Self::Json,
            Some("md") => Self::Markdown,
            Some("svg") => Self::Svg,
            _ => Self::Text,
        }
    }

    fn render(self, results: &Results) -> io::Result<String> {
        match self {
            Self::Text => Ok(tables::text(results)),
            Self::Json => Ok(serde_json::to_string_pretty(results)? + "\n"),
            Self::Markdown => Ok(tables::markdown(results)),
            Self::Svg => chart::svg(results).map_err(io::Error::other),
        }
    }
}

fn parse_seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|&seconds: &f64| seconds > 0.0);
    let duration = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.ok_or("expected a positive number of seconds")
}

/// Names the file in an error about it.
fn about(path: &Path, error: impl std::fmt::Display) -> io::Error {
    io::Error::other(format!("{}: {error}", path.display()))
}

/// Exits with 1 if forkast got a program wrong, or a program could not be measured at all.
pub fn run(arguments: Arguments) -> Outcome {
    let common = suite::Common {
        link: &arguments.link,
        flags: &arguments.cc.flags,
        arguments: &arguments.arguments,
    };
    let programs = suite::find_programs(&arguments.paths, &common)?;
    for output in &arguments.outputs {
        check_output(output, &arguments.paths, &programs)?;
    }

    let toolchain = Toolchain::find()?;
    let machine = Machine::describe(&toolchain);
    let contenders = Contender::line_up(&arguments.with, &arguments.threads, machine.cores);
    let Arguments { rounds, timeout, compare, .. } = arguments;
    let settings = Settings { contenders, rounds: rounds.get(), timeout, compare };
    let measured = Bench::new(&toolchain, &settings, programs.len())?.measure_all(&programs)?;
    let results = Results::new(machine, &settings, measured);

    // A file that cannot be written must cost neither the other files nor the text.
    let written: Vec<_> = (arguments.outputs.iter())
        .map(|output| {
            let format = arguments.format.unwrap_or_else(|| Format::of_file(output));
            fs::write(output, format.render(&results)?).map_err(|error| about(output, error))
        })
        .collect();
    let shown = arguments.format.filter(|_| written.is_empty()).unwrap_or(Format::Text);
    match io::stdout().write_all(shown.render(&results)?.as_bytes()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => return Err(error.into()),
        _ => written.into_iter().collect::<io::Result<()>>()?,
    }
    Ok(ExitCode::from(u8::from(results.has_failures())))
}

/// Refuses, before any time is spent, an output that is also an input or cannot be written.
fn check_output(output: &Path, paths: &[PathBuf], programs: &[Program]) -> io::Result<()> {
    let existing = output.canonicalize().ok();
    let sources = programs.iter().flat_map(|program| program.link.iter().chain([&program.source]));
    if existing.is_some() && sources.chain(paths).any(|path| path.canonicalize().ok() == existing) {
        return Err(about(output, "the results would overwrite this input"));
    }
    let opened = OpenOptions::new().append(true).create(true).open(output);
    opened.map(drop).map_err(|error| about(output, error))
}
