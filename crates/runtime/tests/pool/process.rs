//! The pool inside a process that exits, faults, forks and takes signals.

use std::io::stderr;
use std::mem::MaybeUninit;
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, ExitStatus};
use std::ptr;

use forkast_runtime::{Pool, await_turn, fork_each, threads};

use super::effects::Stream;
use super::{fork_overtaken, parallel, reverse};

/// Runs the calling test again in a new process, where this function calls `program` instead.
/// Returns how that process ended and its standard error.
fn in_own_process(program: impl FnOnce()) -> (ExitStatus, String) {
    const MARK: &str = "FORKAST_TEST_IN_OWN_PROCESS";
    if std::env::var_os(MARK).is_some() {
        program();
        std::process::exit(0);
    }
    let output = Command::new(std::env::current_exe().unwrap())
        .args(["--exact", std::thread::current().name().unwrap(), "--test-threads=2"])
        .env(MARK, "1")
        .output()
        .unwrap();
    (output.status, String::from_utf8(output.stderr).unwrap())
}

/// Sixty-four tasks print their numbers, and from task 20 on each then calls `end`.
fn print_and_end(pool: &Pool, buffering: libc::c_int, end: impl Fn(u64) + Sync) {
    let stream = Stream::open(&stderr(), buffering);
    let task = |number| {
        std::thread::yield_now();
        stream.print(number);
        if number >= 20 {
            end(number);
        }
    };
    pool.enter(|| fork_each(8, &|outer| fork_each(8, &|inner| task(outer * 8 + inner))));
}

fn numbers_up_to_20() -> String {
    (0..=20).map(|number| format!("{number}\n")).collect()
}

fn check_exit(pool: fn() -> Pool) {
    let (status, output) = in_own_process(|| {
        print_and_end(&pool(), libc::_IOFBF, |number| {
            await_turn();
            // SAFETY: only the earliest task gets here.
            unsafe { libc::exit(number as libc::c_int) }
        });
    });
    assert_eq!((status.code(), output), (Some(20), numbers_up_to_20()));
}

#[test]
fn the_earliest_exit_wins() {
    check_exit(|| parallel(7));
}

#[test]
fn the_earliest_exit_wins_in_reverse() {
    check_exit(reverse);
}

fn check_fault(pool: fn() -> Pool) {
    extern "C" fn on_fault(signal: libc::c_int) {
        await_turn();
        // SAFETY: restores the default action, which ends the process.
        unsafe {
            libc::signal(signal, libc::SIG_DFL);
            libc::raise(signal);
        }
    }
    let (status, output) = in_own_process(|| {
        // SAFETY: all zeroes is a valid `sigaction`, and the handler has the right type.
        unsafe {
            libc::prctl(libc::PR_SET_DUMPABLE, 0);
            let mut action: libc::sigaction = std::mem::zeroed();
            action.sa_sigaction = on_fault as *const () as usize;
            action.sa_flags = libc::SA_NODEFER;
            libc::sigaction(libc::SIGILL, &raw const action, ptr::null_mut());
        }
        // SAFETY: the instruction only raises SIGILL.
        print_and_end(&pool(), libc::_IONBF, |_| unsafe { std::arch::asm!("ud2") });
    });
    assert_eq!((status.signal(), output), (Some(libc::SIGILL), numbers_up_to_20()));
}

#[test]
fn a_fault_waits_for_its_turn() {
    check_fault(|| parallel(7));
}

#[test]
fn a_fault_waits_for_its_turn_in_reverse() {
    check_fault(reverse);
}

#[test]
fn a_child_process_runs_its_tasks_in_order() {
    let (status, output) = in_own_process(|| {
        let stream = Stream::open(&stderr(), libc::_IONBF);
        parallel(2).enter(|| {
            fork_overtaken(|| stream.print(0), || stream.print(1));
            // SAFETY: the child only prints, and `wait` accepts a null status.
            unsafe {
                if libc::fork() == 0 {
                    fork_each(2, &|index| stream.print(10 * threads() as u64 + index));
                    libc::_exit(0);
                }
                libc::wait(ptr::null_mut());
            }
            fork_overtaken(|| stream.print(2), || stream.print(3));
        });
    });
    assert_eq!((status.code(), output.as_str()), (Some(0), "0\n1\n10\n11\n2\n3\n"));
}

#[test]
fn workers_block_only_asynchronous_signals() {
    let blocked = || {
        let mut mask = MaybeUninit::uninit();
        // SAFETY: without a new mask the first call only initializes `mask`.
        unsafe {
            libc::pthread_sigmask(libc::SIG_BLOCK, ptr::null(), mask.as_mut_ptr());
            [libc::SIGINT, libc::SIGALRM, libc::SIGSEGV, libc::SIGPIPE]
                .map(|signal| libc::sigismember(mask.as_ptr(), signal) == 1)
        }
    };
    let before = blocked();
    let on_owner = || assert_eq!(blocked(), before);
    let on_worker = || assert_eq!(blocked(), [true, true, before[2], before[3]]);
    parallel(2).enter(|| fork_overtaken(on_owner, on_worker));
}
