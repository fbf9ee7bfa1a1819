//! `forkast run`.

use crate::Outcome;
use crate::options::{EngineArguments, SourceArguments};
use crate::stats::StatsArguments;
use forkast_engine::{Error, Fault, Observer, Program};
use std::ffi::OsString;
use std::io::Write;

#[derive(clap::Args)]
#[command(after_help = "Example:\n  forkast run -DFAST sort.c util.c -lm --stats -- 1000000")]
pub struct Arguments {
    #[command(flatten)]
    sources: SourceArguments,
    #[command(flatten)]
    engine: EngineArguments,
    #[command(flatten)]
    stats: StatsArguments,
    /// Stop at an access outside its array or allocation, and show the line
    #[arg(long)]
    check_bounds: bool,
    /// Ignored, so that a whole `cc` command can be pasted
    #[arg(short = 'o', hide = true)]
    _output: Option<OsString>,
    /// The program's own arguments
    #[arg(last = true, value_name = "ARGS")]
    arguments: Vec<OsString>,
}

pub fn run(arguments: Arguments) -> Outcome {
    let sources = arguments.sources.sources();
    let mut options = arguments.engine.options();
    options.check_bounds = arguments.check_bounds;
    let program = Program::load(&sources, options, Terminal)?;
    arguments.stats.report_at_end(program)?;
    let name = sources.files[0].clone().into_os_string();
    let status = program.run(&[&[name], &arguments.arguments[..]].concat())?;
    std::process::exit(status)
}

/// Writes what the engine has to say to standard error.
pub struct Terminal;

impl Terminal {
    /// The program may have closed the stream, and that is no reason to panic.
    pub fn say(text: &str) {
        let _ = std::io::stderr().write_all(text.as_bytes());
    }
}

impl Observer for Terminal {
    fn dump(&self, stage: &str, function: &str, text: &str) {
        Terminal::say(&format!("; {stage}: {function}\n{}\n\n", text.trim_end()));
    }

    fn fault(&self, fault: &Fault) {
        Terminal::say(&format!("forkast: {fault}\n"));
    }

    fn failure(&self, error: &Error) {
        Terminal::say(&format!("{error}\n"));
    }
}
