//! Output, `errno` and the floating-point environment follow program order.

use std::ffi::c_int;
use std::fs::File;
use std::hint::black_box;
use std::io::{Read, Seek};
use std::os::fd::AsRawFd;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use forkast_runtime::{await_turn, fork_each, task_flush, task_stream};
use libc::FILE;

use super::{Tree, fork_overtaken, in_every_pool, parallel, reverse};

/// A C stream, written to as generated code does inside tasks.
pub struct Stream(*mut FILE);

// SAFETY: stdio locks its streams.
unsafe impl Sync for Stream {}

impl Stream {
    pub fn open(file: &impl AsRawFd, buffering: c_int) -> Self {
        // SAFETY: the stream gets a descriptor of its own, and stdio allocates the buffer.
        unsafe {
            let stream = libc::fdopen(libc::dup(file.as_raw_fd()), c"w".as_ptr());
            assert!(!stream.is_null());
            libc::setvbuf(stream, std::ptr::null_mut(), buffering, 0);
            Self(stream)
        }
    }

    pub fn print(&self, number: u64) {
        // SAFETY: the stream is open, and the format matches its argument.
        unsafe { libc::fprintf(task_stream(self.0), c"%lu\n".as_ptr(), number) };
    }

    /// Tells whether the bytes were held back.
    fn write(&self, bytes: &[u8]) -> bool {
        // SAFETY: the stream is open, and `bytes` is readable.
        unsafe {
            let stream = task_stream(self.0);
            assert_eq!(libc::fwrite(bytes.as_ptr().cast(), 1, bytes.len(), stream), bytes.len());
            stream != self.0
        }
    }

    fn flush(&self) {
        // SAFETY: the stream is open.
        assert_eq!(unsafe { task_flush(self.0) }, 0);
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        // SAFETY: the stream is open, and no fork that borrows it is running.
        unsafe { libc::fclose(self.0) };
    }
}

/// What ends up in a file that `program` writes through a buffered and an unbuffered stream.
fn interleaved_output(program: impl FnOnce(&Stream, &Stream)) -> Vec<u8> {
    let mut file: File = tempfile::tempfile().unwrap();
    program(&Stream::open(&file, libc::_IOFBF), &Stream::open(&file, libc::_IONBF));
    let mut output = Vec::new();
    file.rewind().unwrap();
    file.read_to_end(&mut output).unwrap();
    output
}

#[test]
fn two_streams_on_one_file_interleave_as_in_a_sequential_run() {
    let output = |seed| {
        interleaved_output(|out, err| {
            Tree { seed, height: 6 }.walk(&|node| match node % 97 {
                0 => out.flush(),
                1 => await_turn(),
                2 => _ = out.write(&[b'#'; 4096]),
                3..20 => err.print(node),
                20..40 => _ = out.write(b"."),
                _ => out.print(node),
            });
        })
    };
    let expected = Vec::from_iter((0..12).map(output));
    in_every_pool(|| assert!(Vec::from_iter((0..12).map(output)) == expected));
}

#[test]
fn only_the_earliest_task_gets_the_real_stream() {
    let output = interleaved_output(|out, _| {
        let first = || assert!(!out.write(b"first "));
        let second = || assert!(out.write(b"second"));
        parallel(2).enter(|| fork_overtaken(first, second));
    });
    assert_eq!(output, b"first second");
}

#[test]
fn output_that_is_held_back_is_bounded() {
    let sink = Stream::open(&File::create("/dev/null").unwrap(), libc::_IOFBF);
    let held_back = AtomicUsize::new(0);
    let write_64_mb = || {
        for _ in 0..1024 {
            if sink.write(&[0; 64 << 10]) {
                held_back.fetch_add(64 << 10, Relaxed);
            }
        }
    };
    reverse().enter(|| {
        // The second round shows that released output no longer counts.
        for _ in 0..2 {
            fork_each(2, &|_| write_64_mb());
            assert!((8 << 20..=16 << 20).contains(&held_back.swap(0, Relaxed)));
        }
    });
}

fn errno() -> c_int {
    std::io::Error::last_os_error().raw_os_error().unwrap()
}

fn set_errno(value: c_int) {
    // SAFETY: libc gives each thread a valid location.
    unsafe { *libc::__errno_location() = value };
}

#[test]
fn errno_follows_program_order() {
    let readings = |seed| {
        let hash = AtomicUsize::new(0);
        set_errno(77);
        Tree { seed, height: 6 }.walk(&|node| match node % 41 {
            0 => set_errno((node % 5) as c_int),
            1 => {
                await_turn();
                hash.store(hash.load(Relaxed).wrapping_mul(101) ^ errno() as usize, Relaxed);
            }
            _ => {}
        });
        (errno(), hash.into_inner())
    };
    let expected = Vec::from_iter((0..30).map(readings));
    in_every_pool(|| assert_eq!(Vec::from_iter((0..30).map(readings)), expected));
}

#[test]
fn a_later_zero_in_errno_wins() {
    parallel(2).enter(|| {
        fork_overtaken(|| set_errno(libc::EDOM), || set_errno(0));
        assert_eq!(errno(), 0);
        fork_overtaken(|| set_errno(libc::EDOM), || ());
        assert_eq!(errno(), libc::EDOM);
    });
}

const FE_INVALID: c_int = 0x01;
const FE_DIVBYZERO: c_int = 0x04;
const FE_OVERFLOW: c_int = 0x08;
const FE_TONEAREST: c_int = 0;
const FE_UPWARD: c_int = 0x800;

#[link(name = "m")]
unsafe extern "C" {
    safe fn feclearexcept(flags: c_int) -> c_int;
    safe fn feraiseexcept(flags: c_int) -> c_int;
    safe fn fetestexcept(flags: c_int) -> c_int;
    safe fn fegetround() -> c_int;
    safe fn fesetround(mode: c_int) -> c_int;
}

#[test]
fn tasks_inherit_the_rounding_mode() {
    let rounding = || (fegetround(), black_box(1.0_f64) + black_box(1e-30) > 1.0);
    parallel(2).enter(|| {
        for mode in [FE_TONEAREST, FE_UPWARD, FE_TONEAREST] {
            fesetround(mode);
            let check = || assert_eq!(rounding(), (mode, mode == FE_UPWARD));
            fork_overtaken(check, check);
            check();
        }
    });
}

#[test]
fn floating_point_flags_follow_program_order() {
    const WATCHED: c_int = FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW;
    in_every_pool(|| {
        for _ in 0..100 {
            feclearexcept(WATCHED);
            feraiseexcept(FE_INVALID);
            fork_each(4, &|index| match index {
                0 => std::thread::yield_now(),
                1 => _ = feraiseexcept(FE_DIVBYZERO),
                2 => {
                    await_turn();
                    assert_eq!(fetestexcept(WATCHED), FE_INVALID | FE_DIVBYZERO);
                }
                // glibc raises this one in the x87 unit.
                _ => _ = feraiseexcept(FE_OVERFLOW),
            });
            assert_eq!(fetestexcept(WATCHED), WATCHED);
        }
    });
}
