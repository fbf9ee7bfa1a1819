//! Running a C program natively and under forkast, and comparing the two.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};
use std::sync::mpsc;
use std::time::Duration;
use tempfile::TempDir;

/// Only a hang takes this long, even in a debug build on a busy machine.
const PATIENCE: Duration = Duration::from_secs(300);

/// Between them, these take every mode, and change tiers both at once and with a profile.
pub const MODES: &[&[&str]] = &[
    &["--verify-ir"],
    &["--verify-ir", "--mode", "static"],
    &["--verify-ir", "--schedule", "reverse", "--verify"],
    &["--verify-ir", "--mode", "sequential", "--force-tier-up", "--force-osr"],
    &["--verify-ir", "--threads", "3", "--force-tier-up=12", "--force-osr=13"],
];

/// All that can be seen of a run.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Outcome {
    pub status: ExitStatus,
    pub stdout: String,
    pub stderr: String,
}

/// The `forkast` binary.
pub fn forkast() -> Command {
    Command::new(env!("CARGO_BIN_EXE_forkast"))
}

/// A path under `tests/`.
pub fn fixture(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests").join(path)
}

/// Runs a command to its end. Bytes of its output that are not UTF-8 show as `\xff`.
pub fn capture(command: &mut Command, stdin: &[u8]) -> Outcome {
    let directory = TempDir::new().unwrap();
    let [input, output, errors] = ["in", "out", "err"].map(|name| directory.path().join(name));
    fs::write(&input, stdin).unwrap();
    command.stdin(File::open(input).unwrap());
    command.stdout(File::create(&output).unwrap()).stderr(File::create(&errors).unwrap());
    let mut child = command.spawn().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    let (finished, watchdog) = mpsc::channel::<()>();
    let id = child.id().to_string();
    std::thread::spawn(move || {
        if watchdog.recv_timeout(PATIENCE) == Err(mpsc::RecvTimeoutError::Timeout) {
            Command::new("sh").args(["-c", "kill -KILL $0", &id]).status().unwrap();
        }
    });
    let status = child.wait().unwrap();
    drop(finished);
    let text = |path| {
        let bytes = fs::read(path).unwrap();
        let chunks = bytes.utf8_chunks();
        chunks.map(|it| format!("{}{}", it.valid(), it.invalid().escape_ascii())).collect()
    };
    Outcome { status, stdout: text(output), stderr: text(errors) }
}

/// A C program and its input. It runs in an empty directory of its own.
pub struct Case {
    path: PathBuf,
    flags: Vec<String>,
    args: Vec<String>,
    stdin: Vec<u8>,
    directory: TempDir,
}

impl Case {
    /// Lines such as `// flags: -std=c89` and `// args: 100` in the file are obeyed.
    pub fn file(path: impl Into<PathBuf>) -> Case {
        Case::within(path.into(), TempDir::new().unwrap())
    }

    /// The file is called `program.c`.
    pub fn source(text: &str) -> Case {
        let directory = TempDir::new().unwrap();
        fs::write(directory.path().join("program.c"), text).unwrap();
        Case::within("program.c".into(), directory)
    }

    fn within(path: PathBuf, directory: TempDir) -> Case {
        let bytes = fs::read(directory.path().join(&path)).unwrap();
        let text = String::from_utf8_lossy(&bytes);
        let words = |prefix| {
            let lines = text.lines().filter_map(|line| line.strip_prefix(prefix));
            lines.flat_map(str::split_whitespace).map(String::from).collect()
        };
        let (flags, args) = (words("// flags:"), words("// args:"));
        Case { path, flags, args, stdin: Vec::new(), directory }
    }

    /// Adds flags or files, for both compilers.
    pub fn flags(mut self, flags: &[&str]) -> Case {
        self.flags.extend(flags.iter().map(|&flag| flag.into()));
        self
    }

    pub fn args(mut self, args: &[&str]) -> Case {
        self.args = args.iter().map(|&arg| arg.into()).collect();
        self
    }

    pub fn stdin(mut self, bytes: &[u8]) -> Case {
        self.stdin = bytes.into();
        self
    }

    pub fn directory(&self) -> &Path {
        self.directory.path()
    }

    /// What the system's compiler makes of it.
    pub fn native(&self) -> Outcome {
        let binary = self.directory().join("native");
        let mut cc = Command::new("cc");
        cc.args(["-O0", "-ffp-contract=off", "-w", "-pthread", "-o"]).arg(&binary).arg(&self.path);
        let built = capture(cc.args(&self.flags).arg("-lm").current_dir(self.directory()), b"");
        assert!(built.status.success(), "cc rejects {}:\n{}", self.path.display(), built.stderr);
        self.finish(Command::new(binary).arg0(&self.path))
    }

    /// `forkast run` with these options.
    pub fn run(&self, options: &[impl AsRef<OsStr>]) -> Outcome {
        self.finish(forkast().arg("run").args(options).arg(&self.path).args(&self.flags).arg("--"))
    }

    /// The same, with what `--stats-json` wrote.
    pub fn statistics(&self, options: &[&str]) -> (Outcome, serde_json::Value) {
        let outcome = self.run(&[options, &["--stats-json", "statistics.json"]].concat());
        let json = fs::read(self.directory().join("statistics.json")).unwrap_or_default();
        let statistics = serde_json::from_slice(&json);
        let statistics = statistics.unwrap_or_else(|error| panic!("{error} after {outcome:?}"));
        (outcome, statistics)
    }

    fn finish(&self, command: &mut Command) -> Outcome {
        capture(command.args(&self.args).current_dir(self.directory()), &self.stdin)
    }

    /// How the first of `modes` that differs from the native build does so.
    pub fn difference(&self, modes: &[&[&str]]) -> Option<String> {
        let expected = self.native();
        modes.iter().find_map(|options| {
            let difference = expected.difference(&self.run(options))?;
            Some(format!("forkast run {} {}\n{difference}", options.join(" "), self.path.display()))
        })
    }

    /// Asserts that it behaves as the native build in all of [`MODES`].
    pub fn check(&self) {
        if let Some(difference) = self.difference(MODES) {
            panic!("{difference}");
        }
    }
}

impl Outcome {
    /// How a run under forkast differs from this one. The line that names a fault does not count.
    pub fn difference(&self, actual: &Outcome) -> Option<String> {
        let has_died = actual.status.code().is_none();
        let fault = actual.stderr.rfind("forkast: ").filter(|_| has_died);
        let stderr = &actual.stderr[..fault.unwrap_or(actual.stderr.len())];
        if self.status != actual.status {
            return Some(format!(
                "  {} instead of {}\n{}",
                actual.status, self.status, actual.stderr
            ));
        }
        first_difference("stdout", &self.stdout, &actual.stdout)
            .or_else(|| first_difference("stderr", &self.stderr, stderr))
    }
}

fn first_difference(stream: &str, expected: &str, actual: &str) -> Option<String> {
    let (mut expected, mut actual) = (expected.split('\n'), actual.split('\n'));
    let pairs = std::iter::repeat_with(|| (expected.next(), actual.next()));
    let mut lines = (1..).zip(pairs.take_while(|&pair| pair != (None, None)));
    let (line, (expected, actual)) = lines.find(|(_, (expected, actual))| expected != actual)?;
    Some(format!("  {stream} line {line}\n  cc:      {expected:?}\n  forkast: {actual:?}"))
}
