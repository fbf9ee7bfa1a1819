//! `forkast run`.

use crate::Outcome;
use crate::options::{EngineArguments, SourceArguments};
use std::ffi::OsString;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    sources: SourceArguments,
    #[command(flatten)]
    engine: EngineArguments,
    /// The program's own arguments
    #[arg(last = true, value_name = "ARGS")]
    arguments: Vec<OsString>,
}

pub fn run(arguments: Arguments) -> Outcome {
    let (sources, options) = (arguments.sources.sources(), arguments.engine.options());
    Err(format!("cannot run {sources:?} with {options:?} yet").into())
}
