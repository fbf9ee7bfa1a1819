//! The ways to run a program, and the commands that each takes.

use std::fmt;
use std::io;
use std::num::NonZeroUsize;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use clap::ValueEnum;
use serde::Serialize;

use super::suite::Program;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    /// cc -O2
    Cc,
    /// cc -O3 -march=native
    Native,
    /// cc -O3 -march=native -ftree-parallelize-loops
    Autopar,
    /// cc -O2 -fopenmp on NAME.omp.c
    Openmp,
    /// forkast without forks
    Sequential,
    /// forkast without a profile
    Static,
    /// forkast, guided by its profile
    Adaptive,
}

impl Kind {
    pub fn is_forkast(self) -> bool {
        matches!(self, Self::Sequential | Self::Static | Self::Adaptive)
    }

    pub fn is_parallel(self) -> bool {
        !matches!(self, Self::Cc | Self::Native | Self::Sequential)
    }

    /// The same words as in `--help`.
    pub fn description(self) -> String {
        let help = self.to_possible_value().and_then(|value| value.get_help().cloned());
        help.unwrap_or_default().to_string()
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.to_possible_value().unwrap_or_else(|| "".into()).get_name())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Contender {
    #[serde(rename = "contender")]
    pub kind: Kind,
    pub threads: usize,
}

impl Contender {
    pub fn serial(kind: Kind) -> Self {
        Self { kind, threads: 1 }
    }

    /// Each of the `kinds`, at each of the thread counts if it is parallel.
    pub fn line_up(kinds: &[Kind], counts: &[NonZeroUsize], cores: usize) -> Vec<Self> {
        let kinds = if kinds.is_empty() { Kind::value_variants() } else { kinds };
        let mut counts = Vec::from_iter(counts.iter().map(|count| count.get()));
        if counts.is_empty() {
            counts.push(cores);
        }
        let mut contenders = Vec::new();
        for &kind in kinds {
            for &threads in if kind.is_parallel() { &counts[..] } else { &[1] } {
                if !contenders.contains(&Self { kind, threads }) {
                    contenders.push(Self { kind, threads });
                }
            }
        }
        contenders
    }

    /// The file that this contender compiles, if it takes part in this program.
    pub fn source(self, program: &Program) -> Option<PathBuf> {
        if self.kind == Kind::Openmp { program.openmp_twin() } else { Some(program.source.clone()) }
    }
}

pub struct Toolchain {
    /// `$CC`, word by word.
    cc: Vec<String>,
    forkast: PathBuf,
}

impl Toolchain {
    pub fn find() -> io::Result<Self> {
        let cc = std::env::var("CC").ok().filter(|cc| !cc.trim().is_empty());
        let cc = cc.as_deref().unwrap_or("cc").split_whitespace().map(String::from).collect();
        Ok(Self { cc, forkast: std::env::current_exe()? })
    }

    fn cc(&self) -> Command {
        let mut command = Command::new(&self.cc[0]);
        command.args(&self.cc[1..]);
        command
    }

    pub fn cc_version(&self) -> Option<String> {
        let output = self.cc().arg("--version").output().ok()?;
        String::from_utf8_lossy(&output.stdout).lines().next().map(String::from)
    }

    /// How to build `binary` ahead of time. `None` for forkast, which needs no such step.
    pub fn build(&self, contender: Contender, program: &Program, binary: &Path) -> Option<Command> {
        let parallelize = format!("-ftree-parallelize-loops={}", contender.threads);
        let optimization: &[&str] = match contender.kind {
            Kind::Cc => &["-O2"],
            Kind::Native => &["-O3", "-march=native"],
            Kind::Autopar => &["-O3", "-march=native", &parallelize],
            Kind::Openmp => &["-O2", "-fopenmp"],
            Kind::Sequential | Kind::Static | Kind::Adaptive => return None,
        };
        let mut command = self.cc();
        // Without contraction every contender computes the same floats. The contender's own -O
        // comes last, to override one from a Makefile.
        command.args(["-w", "-ffp-contract=off"]).arg(contender.source(program)?);
        command.args(&program.link).args(&program.flags).args(optimization);
        command.args(["-lm", "-o"]).arg(binary);
        Some(command)
    }

    /// How to run the program. `file` is the binary that was built, or where forkast is to write
    /// its statistics.
    pub fn run(&self, contender: Contender, program: &Program, file: &Path) -> Command {
        let threads = contender.threads.to_string();
        let mut command;
        if contender.kind.is_forkast() {
            command = Command::new(&self.forkast);
            command.args(["run", "--mode", &contender.kind.to_string(), "--threads", &threads]);
            command.arg("--stats-json").arg(file).arg(&program.source);
            command.args(&program.link).args(&program.flags).arg("--");
        } else {
            command = Command::new(file);
            // Programs print their name, so it must be the one that forkast gives them.
            command.arg0(&program.source).env("OMP_NUM_THREADS", threads);
        }
        command.args(&program.arguments);
        command
    }
}
