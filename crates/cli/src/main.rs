//! The `forkast` command.

mod bench;
mod check;
mod completions;
mod explain;
mod graphviz;
mod options;
mod profile;
mod report;
mod run;
mod stats;

use clap::{Parser, Subcommand};
use forkast_engine::FAILURE_STATUS as FAILURE;
use std::process::ExitCode;

/// The C library's heap is the program's alone. It starts as fresh as in a native build, a small
/// overrun does not reach the compiler's data, and a signal handler can be compiled while the code
/// that it interrupts is inside `malloc`.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// What a command gives: its exit status, or a message for standard error.
type Outcome = Result<ExitCode, Box<dyn std::error::Error>>;

/// Runs unmodified, sequential C on every core.
#[derive(Parser)]
#[command(name = "forkast", version)]
#[command(after_help = "Example:\n  forkast run mergesort.c -- 1000000")]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run a C program, in parallel where that is safe and pays
    Run(run::Arguments),
    /// Run a C program with counters throughout, and write a profile
    Profile(profile::Arguments),
    /// Show where a profiled program's work goes, and which assignments feed which uses
    Report(report::Arguments),
    /// Show what can run in parallel, and why the rest cannot, without running anything
    Explain(explain::Arguments),
    /// Prove or refute races, bounds and contracts, without running anything
    Check(check::Arguments),
    /// Time C programs under forkast and under the system's compiler
    Bench(bench::Arguments),
    /// Write a script that completes forkast's commands and options in a shell
    Completions(completions::Arguments),
}

fn main() -> ExitCode {
    let words = options::expand_script(std::env::args_os().collect());
    let cli = match Cli::try_parse_from(options::wrap_cc_flags(words.into_iter())) {
        Ok(cli) => cli,
        Err(usage) => {
            let _ = usage.print();
            return ExitCode::from(if usage.use_stderr() { FAILURE } else { 0 });
        }
    };
    let outcome = match cli.command {
        Command::Run(arguments) => run::run(arguments),
        Command::Profile(arguments) => profile::run(arguments),
        Command::Report(arguments) => report::run(arguments),
        Command::Explain(arguments) => explain::run(arguments),
        Command::Check(arguments) => check::run(arguments),
        Command::Bench(arguments) => bench::run(arguments),
        Command::Completions(arguments) => completions::run(arguments),
    };
    outcome.unwrap_or_else(|error| {
        report(&error);
        ExitCode::from(FAILURE)
    })
}

/// Prints a failure. Diagnostics about the source begin with their own heading.
fn report(error: &dyn std::fmt::Display) {
    let message = error.to_string();
    let heading = if message.starts_with("error") { "" } else { "error: " };
    eprintln!("{heading}{}", message.trim_end());
}
