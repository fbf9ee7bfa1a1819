//! Forking a child, standing in for it until it ends, and measuring what it cost.

use crate::Ending;
use forkast_profiler::profile::Run;
use perf_event::events::Hardware;
use perf_event::{Builder, Counter};
use std::io;
use std::time::Instant;

/// The signals that are meant for the child when they are sent to its parent.
const RELAYED: [libc::c_int; 7] = [
    libc::SIGHUP,
    libc::SIGINT,
    libc::SIGQUIT,
    libc::SIGTERM,
    libc::SIGALRM,
    libc::SIGUSR1,
    libc::SIGUSR2,
];

const EVENTS: [Hardware; 4] =
    [Hardware::CPU_CYCLES, Hardware::INSTRUCTIONS, Hardware::CACHE_MISSES, Hardware::BRANCH_MISSES];

pub struct Child {
    id: libc::pid_t,
    start: Instant,
    awaited: libc::sigset_t,
    /// Children inherit these, and their counts are added when they end.
    counters: [Option<Counter>; 4],
}

/// Gives the child to the parent, and nothing to the child, which finds its signals as they were.
///
/// # Safety
/// The process must have no other thread.
pub unsafe fn fork() -> io::Result<Option<Child>> {
    let counters = EVENTS.map(|event| {
        let mut builder = Builder::new().kind(event);
        builder.inherit(true);
        builder.build().and_then(|mut counter| counter.enable().map(|()| counter)).ok()
    });
    // SAFETY: the sets are initialized before they are read. With no other thread, the child's
    // copy of the process is consistent.
    unsafe {
        let (mut awaited, mut mask) = std::mem::zeroed();
        libc::sigemptyset(&mut awaited);
        for signal in RELAYED.into_iter().chain([libc::SIGCHLD]) {
            libc::sigaddset(&mut awaited, signal);
        }
        libc::sigprocmask(libc::SIG_BLOCK, &awaited, &mut mask);
        let on_child = libc::signal(libc::SIGCHLD, libc::SIG_DFL);
        let start = Instant::now();
        match libc::fork() {
            -1 => Err(io::Error::last_os_error()),
            0 => {
                libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
                libc::signal(libc::SIGCHLD, on_child);
                libc::sigprocmask(libc::SIG_SETMASK, &mask, std::ptr::null_mut());
                Ok(None)
            }
            id => Ok(Some(Child { id, start, awaited, counters })),
        }
    }
}

impl Child {
    /// The relayed signals stay blocked afterwards, so a second Ctrl-C does not lose the profile.
    pub fn wait(self) -> io::Result<(Ending, Run)> {
        let (status, usage) = self.relay_until_end()?;
        let signal = libc::WIFSIGNALED(status).then(|| libc::WTERMSIG(status));
        let code = libc::WEXITSTATUS(status);
        let seconds = |time: libc::timeval| time.tv_sec as f64 + time.tv_usec as f64 / 1e6;
        let [cycles, instructions, cache_misses, branch_misses] =
            self.counters.map(|it| total(it?));
        let run = Run {
            arguments: Vec::new(),
            status: signal.is_none().then_some(code),
            signal,
            wall_seconds: self.start.elapsed().as_secs_f64(),
            cpu_seconds: seconds(usage.ru_utime) + seconds(usage.ru_stime),
            cycles,
            instructions,
            cache_misses,
            branch_misses,
        };
        Ok((signal.map_or(Ending::Exit(code), Ending::Signal), run))
    }

    fn relay_until_end(&self) -> io::Result<(libc::c_int, libc::rusage)> {
        // SAFETY: zero is valid for these plain structures, and each call may write to its own.
        unsafe {
            let (mut status, mut usage, mut sender) = std::mem::zeroed::<(_, _, libc::siginfo_t)>();
            loop {
                match libc::wait4(self.id, &mut status, libc::WNOHANG, &mut usage) {
                    0 => {}
                    -1 => return Err(io::Error::last_os_error()),
                    _ => return Ok((status, usage)),
                }
                let signal = libc::sigwaitinfo(&self.awaited, &mut sender);
                // What the terminal or the child itself sends has reached the child already.
                let is_external = sender.si_code != libc::SI_KERNEL && sender.si_pid() != self.id;
                if RELAYED.contains(&signal) && is_external {
                    libc::kill(self.id, signal);
                }
            }
        }
    }
}

/// A virtual machine may offer a counter that never runs. One that had to take turns is scaled.
fn total(mut counter: Counter) -> Option<u64> {
    let reading =
        counter.read_count_and_time().ok().filter(|it| it.count > 0 && it.time_running > 0)?;
    Some((reading.count as f64 * reading.time_enabled as f64 / reading.time_running as f64) as u64)
}

impl Ending {
    /// Ends this process in the same way. It is no part of the stable API.
    #[doc(hidden)]
    pub fn imitate(self) -> ! {
        let signal = match self {
            Ending::Exit(status) => std::process::exit(status),
            Ending::Signal(signal) => signal,
        };
        // SAFETY: the set is initialized before it is read, and the rest are plain numbers.
        unsafe {
            // The child's core dump, if any, is the one to keep.
            libc::setrlimit(libc::RLIMIT_CORE, &libc::rlimit { rlim_cur: 0, rlim_max: 0 });
            let mut only = std::mem::zeroed();
            libc::sigemptyset(&mut only);
            libc::sigaddset(&mut only, signal);
            libc::signal(signal, libc::SIG_DFL);
            libc::sigprocmask(libc::SIG_UNBLOCK, &only, std::ptr::null_mut());
            libc::raise(signal);
        }
        std::process::exit(128 + signal)
    }
}
