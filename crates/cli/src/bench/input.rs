//! Giving every run the same standard input.
//!
//! Ours may be a pipe that never ends and that the programs never read. So it is recorded only as
//! fast as a run takes it. Once its end has been seen, runs read the recording directly.

use std::fs::File;
use std::io::{self, IsTerminal, Read, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::FileExt;
use std::process::{ChildStdin, Stdio};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use tempfile::NamedTempFile;

/// How often a wait for more input checks whether the run is over.
const POLL_INTERVAL: Timespec = Timespec { tv_sec: 0, tv_nsec: 20_000_000 };

pub struct Input {
    recording: NamedTempFile,
    /// Our own standard input, until it has ended.
    source: Option<File>,
}

impl Input {
    /// A terminal counts as empty: nobody wants to type the same for every run.
    pub fn from_stdin() -> io::Result<Self> {
        let mut recording = NamedTempFile::new()?;
        let mut source = File::from(io::stdin().as_fd().try_clone_to_owned()?);
        let is_file = source.metadata()?.is_file();
        if is_file {
            io::copy(&mut source, &mut recording)?;
        }
        Ok(Self { recording, source: (!is_file && !source.is_terminal()).then_some(source) })
    }

    /// A run's standard input. If that is a pipe, pass it to [`Input::feed`].
    pub fn open(&self) -> io::Result<Stdio> {
        match self.source {
            Some(_) => Ok(Stdio::piped()),
            None => File::open(self.recording.path()).map(Stdio::from),
        }
    }

    /// Writes the input to `pipe`, until it ends or the run does.
    pub fn feed(&mut self, mut pipe: ChildStdin, is_over: &AtomicBool) -> io::Result<()> {
        let mut buffer = vec![0; 64 << 10];
        let mut offset = 0;
        while !is_over.load(Relaxed) {
            let length = self.recording.as_file().read_at(&mut buffer, offset)?;
            offset += length as u64;
            let is_closed = pipe.write_all(&buffer[..length]).is_err();
            if is_closed || length == 0 && !self.record_more(&mut buffer)? {
                break;
            }
        }
        Ok(())
    }

    /// Waits a moment for more input. False at its end.
    fn record_more(&mut self, buffer: &mut [u8]) -> io::Result<bool> {
        let Some(source) = &mut self.source else { return Ok(false) };
        if poll(&mut [PollFd::new(source, PollFlags::IN)], Some(&POLL_INTERVAL))? != 0 {
            // `nohup` leaves a standard input that cannot be read.
            match source.read(buffer).unwrap_or(0) {
                0 => self.source = None,
                length => self.recording.write_all(&buffer[..length])?,
            }
        }
        Ok(self.source.is_some())
    }
}
