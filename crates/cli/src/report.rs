//! `forkast report`.

use crate::Outcome;
use forkast_engine::profiling::{Output, load_profiles};
use forkast_profiler::report::{LineSelector, Report, Selection};
use std::io::{self, BufWriter, Write};
use std::path::PathBuf;
use std::process::ExitCode;

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    /// A summary for the terminal
    Text,
    /// Everything, for tools
    Json,
    /// One page to open in a browser
    Html,
}

#[derive(clap::Args)]
#[command(after_help = "Example:\n  forkast report --format html -o report.html")]
pub struct Arguments {
    /// Files that `forkast profile` wrote; several of one program are added up
    #[arg(value_name = "PROFILE", default_value = crate::profile::DEFAULT_PATH)]
    profiles: Vec<PathBuf>,
    /// What to write
    #[arg(long, value_enum, default_value = "text")]
    format: Format,
    /// Write to this file instead of standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Show all about this function, and nothing else
    #[arg(long, value_name = "NAME")]
    function: Option<String>,
    /// Show all about this line, and nothing else
    #[arg(long, value_name = "[FILE:]N")]
    line: Option<LineSelector>,
    /// Show all about this variable, and nothing else
    #[arg(long, value_name = "NAME")]
    variable: Option<String>,
}

pub fn run(arguments: Arguments) -> Outcome {
    let Arguments { profiles, format, output, function, line, variable } = arguments;
    let profile = load_profiles(&profiles[0], &profiles[1..])?;
    let report = Report::new(&profile, &Selection { function, line, variable })?;
    print(output, &profiles, |file| match format {
        Format::Text => report.write_text(file),
        Format::Json => report.write_json(file),
        Format::Html => report.write_html(file),
    })
}

/// Writes to standard output, or to a file that is none of the inputs.
pub fn print(
    path: Option<PathBuf>,
    inputs: &[PathBuf],
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Outcome {
    if let Some(path) = path {
        Output::new(&path, inputs)?.write(write)?;
        return Ok(ExitCode::SUCCESS);
    }
    let mut stdout = BufWriter::new(io::stdout().lock());
    match write(&mut stdout).and_then(|()| stdout.flush()) {
        // A reader such as `head` has had enough.
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(format!("cannot write to standard output: {error}").into())
        }
        _ => Ok(ExitCode::SUCCESS),
    }
}
