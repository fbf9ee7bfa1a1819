//! `forkast completions`.

use crate::report::print;
use crate::{Cli, Outcome};
use clap::CommandFactory;
use clap_complete::{Generator, Shell};

#[derive(clap::Args)]
#[command(after_help = "Example:
  forkast completions bash > ~/.local/share/bash-completion/completions/forkast")]
pub struct Arguments {
    /// The shell to write a script for
    shell: Shell,
}

pub fn run(Arguments { shell }: Arguments) -> Outcome {
    let mut command = Cli::command().bin_name("forkast");
    command.build();
    print(None, &[], |output| shell.try_generate(&command, output))
}
