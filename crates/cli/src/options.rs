//! The options that several commands share.

use clap::{Args, ValueEnum};
use forkast_engine::{Mode, Options, Schedule, Sources, Testing, cc_flag_operands};
use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::Read;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

/// Flags in the style of `cc`, for commands that bring their own list of files.
#[derive(Args, Clone, Debug)]
pub struct CcFlags {
    /// Filled by [`wrap_cc_flags`].
    #[arg(long = "cc-flag", hide = true, allow_hyphen_values = true)]
    pub flags: Vec<OsString>,
}

/// The program's files and flags.
#[derive(Args, Clone, Debug)]
pub struct SourceArguments {
    /// C files, `-` for standard input, or a compile_commands.json
    ///
    /// Give -I, -D, -U, -include, -std=, -l and -L as you would to cc. -O*, -W*, -g and -f* from
    /// a Makefile are accepted too. On a `#!` line, end the options with --script.
    #[arg(value_name = "FILE", required = true)]
    pub files: Vec<PathBuf>,
    #[command(flatten)]
    pub cc: CcFlags,
}

impl SourceArguments {
    pub fn sources(&self) -> Sources {
        let mut sources = Sources::new(&self.files);
        sources.flags.clone_from(&self.cc.flags);
        sources
    }
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum ModeName {
    /// Profile, then optimize and fork what is hot
    Adaptive,
    /// Optimize everything up front, and fork every provable site
    Static,
    /// As adaptive, but never fork
    Sequential,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum ScheduleName {
    /// Work stealing on every thread
    Parallel,
    /// For testing: take every site, and run its tasks last to first on one thread
    Reverse,
}

/// How the engine runs the program.
#[derive(Args, Clone, Debug)]
pub struct EngineArguments {
    /// When to optimize, and whether to fork
    #[arg(long, value_enum, default_value = "adaptive")]
    mode: ModeName,
    /// Threads for the program's tasks [default: the cores this process may use]
    #[arg(long, value_name = "N")]
    threads: Option<NonZeroUsize>,
    /// The order in which tasks run
    #[arg(long, value_enum, default_value = "parallel")]
    schedule: ScheduleName,
    /// Fork only what is proved or guarded, and never on a bet that may have to be undone
    #[arg(long)]
    no_speculation: bool,
    /// Check each access of a task against its proof, and stop at the first stray one
    #[arg(long)]
    verify: bool,
    /// Start warm, from a file that `forkast profile` wrote
    #[arg(long, value_name = "FILE")]
    profile: Option<PathBuf>,
    /// Print code to standard error: source, canonical, tier1, a pass's name, tier2, clif, asm, all
    #[arg(long, value_name = "STAGE", value_delimiter = ',')]
    dump: Vec<String>,
    #[arg(long, hide = true, num_args = 0..=1, require_equals = true, default_missing_value = "1")]
    force_tier_up: Option<u64>,
    #[arg(long, hide = true, num_args = 0..=1, require_equals = true, default_missing_value = "1")]
    force_osr: Option<u64>,
    #[arg(long, hide = true)]
    force_rollbacks: bool,
    #[arg(long, hide = true)]
    verify_ir: bool,
}

impl EngineArguments {
    pub fn options(&self) -> Options {
        let mut options = Options::default();
        options.mode = match self.mode {
            ModeName::Adaptive => Mode::Adaptive,
            ModeName::Static => Mode::Static,
            ModeName::Sequential => Mode::Sequential,
        };
        options.schedule = match self.schedule {
            ScheduleName::Parallel => Schedule::Parallel,
            ScheduleName::Reverse => Schedule::Reverse,
        };
        options.threads = self.threads;
        options.no_speculation = self.no_speculation;
        options.verify = self.verify;
        options.profile.clone_from(&self.profile);
        options.dump.clone_from(&self.dump);
        let Self { force_tier_up, force_osr, force_rollbacks, verify_ir, .. } = *self;
        options.testing = Testing { force_tier_up, force_osr, force_rollbacks, verify_ir };
        options
    }
}

/// What follows a script's name is the program's, without a `--`. The kernel runs a `#!` line as
/// `forkast FILE ARGS...`, or as `forkast run OPTIONS... --script FILE ARGS...`.
pub fn expand_script(mut words: Vec<OsString>) -> Vec<OsString> {
    let is_script = |word: &OsString| {
        let mut start = [0; 2];
        word.as_encoded_bytes().contains(&b'/')
            && File::open(word).and_then(|mut file| file.read_exact(&mut start)).is_ok()
            && &start == b"#!"
    };
    if words.get(1).is_some_and(is_script) {
        words.splice(1..1, ["run".into(), "--script".into()]);
    }
    let mut own = words.iter().take_while(|&word| word != "--");
    if let Some(index) = own.position(|word| word == "--script")
        && index + 1 < words.len()
    {
        words.swap(index, index + 1);
        words[index + 1] = "--".into();
    }
    words
}

/// Turns each word of a `cc` flag into `--cc-flag=WORD`, because clap cannot parse flags such as
/// `-std=c99` and `-Wall`. What follows `--` is the program's.
pub fn wrap_cc_flags(mut words: impl Iterator<Item = OsString>) -> Vec<OsString> {
    let wrap = |word: OsString| OsString::from_iter(["--cc-flag=".into(), word]);
    let mut wrapped = Vec::new();
    while let Some(word) = words.next() {
        if is_file_with_dash(&word) {
            wrapped.push(Path::new(".").join(word).into());
        } else if let Some(operands) = cc_flag_operands(&word) {
            wrapped.push(wrap(word));
            wrapped.extend(words.by_ref().take(operands).map(wrap));
        } else if word == "--" {
            wrapped.push(word);
            wrapped.extend(words.by_ref());
        } else {
            wrapped.push(word);
        }
    }
    wrapped
}

fn is_file_with_dash(word: &OsStr) -> bool {
    let bytes = word.as_encoded_bytes();
    bytes.starts_with(b"-") && bytes.ends_with(b".c") && Path::new(word).is_file()
}
