//! `forkast profile`.

use crate::Outcome;
use crate::options::{EngineArguments, SourceArguments};
use crate::run::Terminal;
use crate::stats::StatsArguments;
use forkast_engine::profiling::{self, Output, Role};
use std::ffi::OsString;
use std::path::PathBuf;

/// Where `profile` writes, and `report` reads, unless they are told otherwise.
pub const DEFAULT_PATH: &str = "forkast.profile";

#[derive(clap::Args)]
#[command(after_help = "Example:\n  forkast profile sort.c -- 1000000 && forkast report")]
pub struct Arguments {
    #[command(flatten)]
    sources: SourceArguments,
    /// Where to write the profile
    #[arg(short, long, value_name = "FILE", default_value = DEFAULT_PATH)]
    output: PathBuf,
    /// Also record which definitions reach each use, which is slower
    #[arg(long)]
    exact: bool,
    /// Add to the profile that is in the output file, if there is one
    #[arg(long)]
    merge: bool,
    #[command(flatten)]
    engine: EngineArguments,
    #[command(flatten)]
    stats: StatsArguments,
    /// The program's own arguments
    #[arg(last = true, value_name = "ARGS")]
    arguments: Vec<OsString>,
}

pub fn run(arguments: Arguments) -> Outcome {
    let (sources, path) = (arguments.sources.sources(), &arguments.output);
    let compiled = sources.compile(false)?;
    let included = compiled.module.files.values().map(|file| PathBuf::from(&file.path));
    let output = Output::new(path, &Vec::from_iter(included.chain(sources.files.clone())))?;
    let earlier = || profiling::load_profile_of(&compiled.module, path);
    let earlier = (arguments.merge && path.exists()).then(earlier).transpose()?;

    let command = [&[sources.files[0].clone().into_os_string()], &arguments.arguments[..]].concat();
    match profiling::record(compiled, arguments.engine.options(), arguments.exact, Terminal)? {
        Role::Run(program) => {
            arguments.stats.report_at_end(program)?;
            std::process::exit(program.run(&command)?)
        }
        Role::Watch(recorder) => {
            let words = arguments.arguments.iter().map(|word| word.to_string_lossy().into_owned());
            let (ending, profile) = recorder.finish(words.collect())?;
            if let Some(mut profile) = profile {
                if let Some(earlier) = earlier {
                    profile =
                        earlier.merge(&profile).map_err(|it| format!("{} {it}", path.display()))?;
                }
                output.write(|file| file.write_all(&profile.to_bytes()))?;
            }
            ending.imitate()
        }
    }
}
