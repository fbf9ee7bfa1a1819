//! Running one command under a stopwatch, and comparing what two runs did.
//!
//! Output goes to files: a thread that drained a pipe would take a core from the program.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use rustix::process::{Pid, WaitId, WaitIdOptions, getegid, waitid};
use wait4::Wait4;

use super::input::Input;

/// A run that writes more than this is stopped before it fills the disk.
const OUTPUT_LIMIT: u64 = 2 << 30;

const WATCH_INTERVAL: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Compare {
    /// Standard output, standard error and the exit status
    All,
    /// Standard output and the exit status
    Stdout,
    /// Only the exit status, for programs that print times or addresses
    Status,
}

pub struct Run {
    pub status: ExitStatus,
    /// Why the run was cut short, if it was.
    pub stopped: Option<String>,
    pub seconds: f64,
    pub peak_memory_bytes: u64,
    stdout: File,
    stderr: File,
}

pub fn run(mut command: Command, input: Option<&mut Input>, timeout: Duration) -> io::Result<Run> {
    let (stdout, stderr) = (tempfile::tempfile()?, tempfile::tempfile()?);
    command.stdin(input.as_deref().map_or_else(|| Ok(Stdio::null()), Input::open)?);
    command.stdout(stdout.try_clone()?).stderr(stderr.try_clone()?);
    // This changes nothing, but makes the standard library use `fork`. After `vfork`, the kernel
    // would count our own memory towards the child's peak.
    command.gid(getegid().as_raw());

    let start = Instant::now();
    let mut child = command.spawn()?;
    let (pid, pipe) = (Pid::from_child(&child), child.stdin.take());
    let is_over = AtomicBool::new(false);
    let (seconds, stopped) = thread::scope(|scope| {
        let (running, ended) = mpsc::channel();
        let watchdog = scope.spawn(|| watch(&mut child, ended, timeout, [&stdout, &stderr]));
        let feeder =
            input.zip(pipe).map(|(input, pipe)| scope.spawn(|| input.feed(pipe, &is_over)));
        // The child is not reaped yet, so the watchdog cannot kill another process by its id.
        let waited = waitid(WaitId::Pid(pid), WaitIdOptions::EXITED | WaitIdOptions::NOWAIT);
        let seconds = start.elapsed().as_secs_f64();
        is_over.store(true, Relaxed);
        drop(running);
        waited?;
        feeder.map(finish).transpose()?;
        io::Result::Ok((seconds, finish(watchdog)?))
    })?;
    let usage = child.wait4()?;
    let peak_memory_bytes = usage.rusage.maxrss;
    Ok(Run { status: usage.status, stopped, seconds, peak_memory_bytes, stdout, stderr })
}

fn finish<T>(thread: thread::ScopedJoinHandle<T>) -> T {
    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

/// Kills a child that takes too long or writes too much, and says why.
fn watch(
    child: &mut Child,
    ended: Receiver<()>,
    timeout: Duration,
    outputs: [&File; 2],
) -> io::Result<Option<String>> {
    let start = Instant::now();
    let is_too_long = |file: &&File| file.metadata().is_ok_and(|data| data.len() > OUTPUT_LIMIT);
    while ended.recv_timeout(WATCH_INTERVAL.min(timeout)) == Err(RecvTimeoutError::Timeout) {
        let reason = if start.elapsed() >= timeout {
            format!("timed out after {} s", timeout.as_secs_f64())
        } else if outputs.iter().any(is_too_long) {
            format!("wrote more than {} GiB", OUTPUT_LIMIT >> 30)
        } else {
            continue;
        };
        child.kill()?;
        return Ok(Some(reason));
    }
    Ok(None)
}

impl Run {
    pub fn ending(&self) -> String {
        match self.status.code() {
            Some(code) => format!("exit status {code}"),
            None => format!("signal {}", self.status.signal().unwrap_or_default()),
        }
    }

    /// The line of standard error that best explains why a compiler failed.
    pub fn complaint(&self) -> io::Result<String> {
        let mut text = Vec::new();
        rewound(&self.stderr)?.take(64 << 10).read_to_end(&mut text)?;
        let text = String::from_utf8_lossy(&text);
        let is_error = |line: &&str| line.contains("error") || line.contains("undefined reference");
        let line = text.lines().find(is_error).or_else(|| text.lines().next());
        Ok(line.map_or_else(|| self.ending(), |line| line.trim().to_owned()))
    }

    /// How this run differs from `expected`, if it does.
    pub fn difference(&self, expected: &Self, compare: Compare) -> io::Result<Option<String>> {
        if self.ending() != expected.ending() {
            return Ok(Some(format!("{} instead of {}", self.ending(), expected.ending())));
        }
        // forkast adds a line about a fault to standard error.
        let has_exited = self.status.code().is_some();
        let streams = [
            (compare != Compare::Status, "stdout", &self.stdout, &expected.stdout),
            (compare == Compare::All && has_exited, "stderr", &self.stderr, &expected.stderr),
        ];
        for (is_compared, name, actual, expected) in streams {
            if is_compared && let Some(line) = first_different_line(actual, expected)? {
                return Ok(Some(format!("{name} differs at line {line}")));
            }
        }
        Ok(None)
    }
}

fn rewound(mut file: &File) -> io::Result<BufReader<&File>> {
    file.rewind()?;
    Ok(BufReader::new(file))
}

/// Compares piece by piece, since output need have no line breaks and may not fit in memory.
fn first_different_line(left: &File, right: &File) -> io::Result<Option<usize>> {
    let (mut left, mut right) = (rewound(left)?, rewound(right)?);
    let mut line = 1;
    loop {
        let (left_piece, right_piece) = (left.fill_buf()?, right.fill_buf()?);
        let same = left_piece.iter().zip(right_piece).take_while(|(a, b)| a == b).count();
        if same == 0 {
            return Ok((!left_piece.is_empty() || !right_piece.is_empty()).then_some(line));
        }
        line += left_piece[..same].iter().filter(|&&byte| byte == b'\n').count();
        left.consume(same);
        right.consume(same);
    }
}
