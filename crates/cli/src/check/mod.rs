//! `forkast check`.

mod sarif;
mod text;
mod widths;

use crate::Outcome;
use crate::options::SourceArguments;
use crate::report::print;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use forkast_engine::checking::{Rule, bit_widths, check};
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

/// The exit status when something was found.
const FOUND: u8 = 1;
/// The exit status when the program cannot be compiled.
const NOT_COMPILED: u8 = 2;

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    /// For the terminal
    Text,
    /// For tools
    Json,
    /// SARIF 2.1.0, for editors and code scanning
    Sarif,
}

#[derive(clap::Args)]
#[command(after_help = "Examples:
  forkast check sort.c
  forkast check --bit-widths filter.c
  forkast check --only race --strict --format sarif -o races.sarif src/*.c

The exit status is 0 with no fault, 1 with one, and 2 if the program cannot be compiled.")]
pub struct Arguments {
    #[command(flatten)]
    sources: SourceArguments,
    /// Check only these rules
    #[arg(long, value_name = "RULE", value_delimiter = ',', value_parser = rule_parser())]
    only: Vec<Rule>,
    /// Count what is unproved or unchecked as a fault
    #[arg(long)]
    strict: bool,
    /// Instead, list the range and the bits that each integer variable and array needs
    #[arg(long, conflicts_with_all = ["only", "strict"])]
    bit_widths: bool,
    /// What to write
    #[arg(long, value_enum, default_value = "text")]
    format: Format,
    /// Write to this file instead of standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

fn rule_parser() -> impl TypedValueParser<Value = Rule> {
    PossibleValuesParser::new(Rule::ALL.iter().map(|rule| rule.name())).try_map(|name| {
        Rule::ALL.iter().copied().find(|rule| rule.name() == name).ok_or("no such rule")
    })
}

pub fn run(arguments: Arguments) -> Outcome {
    if arguments.bit_widths {
        return list_bit_widths(arguments);
    }
    let Arguments { sources, only, strict, format, output, .. } = arguments;
    let is_wanted = |rule: &Rule| only.is_empty() || only.contains(rule);
    let rules: Vec<Rule> = Rule::ALL.iter().copied().filter(is_wanted).collect();
    let report = match check(&sources.sources(), &rules) {
        Ok(report) => report,
        Err(error) => return not_compiled(&error),
    };
    print(output, &sources.files, |output| match format {
        Format::Text => text::write(output, &report),
        Format::Json => write_json(output, &report),
        Format::Sarif => write_json(output, &sarif::log(&report, &rules, strict)),
    })?;
    Ok(if report.passes(strict) { ExitCode::SUCCESS } else { ExitCode::from(FOUND) })
}

fn list_bit_widths(Arguments { sources, format, output, .. }: Arguments) -> Outcome {
    if matches!(format, Format::Sarif) {
        return Err("bit widths are no findings, so they have no SARIF; use --format json".into());
    }
    let widths = match bit_widths(&sources.sources()) {
        Ok(widths) => widths,
        Err(error) => return not_compiled(&error),
    };
    print(output, &sources.files, |output| match format {
        Format::Json => write_json(output, &widths),
        _ => widths::write(output, &widths),
    })?;
    Ok(ExitCode::SUCCESS)
}

fn not_compiled(error: &forkast_engine::Error) -> Outcome {
    crate::report(error);
    Ok(ExitCode::from(NOT_COMPILED))
}

fn write_json(output: &mut dyn Write, value: &impl serde::Serialize) -> io::Result<()> {
    serde_json::to_writer(&mut *output, value)?;
    writeln!(output)
}
