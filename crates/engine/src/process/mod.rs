//! Sharing a process with a C program, which must not notice.

mod ending;
mod faults;
mod heap;
mod isolation;
pub mod small_blocks;
mod threads;

pub use ending::{at_end, fail};
pub use faults::watch;
pub use heap::prefer_huge_pages;
pub use isolation::{catch_panic, interruptibly, isolated, without_fork};
pub use threads::on_program_stack;

use crate::engine::Engine;
use forkast_ir::{FuncId, Symbol};
use forkast_runtime::mapping::native_stack_size;
use std::ffi::{CString, OsStr, c_char, c_int};
use std::os::unix::ffi::OsStrExt;

unsafe extern "C" {
    static mut environ: *mut *mut c_char;
    static mut program_invocation_name: *mut c_char;
    static mut program_invocation_short_name: *mut c_char;
    fn at_quick_exit(handler: extern "C" fn()) -> c_int;
}

/// What an import gets in place of the C library's routine, or because only a static linker would
/// find it.
pub fn symbol(name: &str) -> Option<*const ()> {
    Some(match name {
        "atexit" => libc::atexit as *const (),
        "at_quick_exit" => at_quick_exit as *const (),
        "pthread_atfork" => libc::pthread_atfork as *const (),
        "stat" | "stat64" => libc::stat as *const (),
        "fstat" | "fstat64" => libc::fstat as *const (),
        "lstat" | "lstat64" => libc::lstat as *const (),
        "fstatat" | "fstatat64" => libc::fstatat as *const (),
        "mknod" => libc::mknod as *const (),
        // The child of a real `vfork` would compile into its parent's memory, behind its back.
        "vfork" => libc::fork as *const (),
        "malloc" => heap::malloc as *const (),
        "calloc" => heap::calloc as *const (),
        "pthread_create" => threads::pthread_create as *const (),
        "_exit" | "_Exit" => ending::exit_at_once as *const (),
        _ => return crate::bounds::symbol(name),
    })
}

/// Does what a native program's start-up code does, up to the return from `main`.
pub fn run_main(engine: &'static Engine, main: FuncId, arguments: &[&OsStr]) -> i32 {
    let count = arguments.len() as c_int;
    let vector = leak_vector(arguments);
    let address = |id| engine.linker.address(Symbol::Function(id));
    // Last to first, because `exit` runs them in the reverse order.
    let destructors: Vec<usize> =
        engine.module.destructors.iter().rev().map(|&id| address(id)).collect();
    let constructors: Vec<usize> =
        engine.module.constructors.iter().map(|&id| address(id)).collect();
    let main_address = address(main);

    let mut status = 0;
    threads::on_main_thread(native_stack_size(), &mut || {
        type Main = extern "C" fn(c_int, *mut *mut c_char, *mut *mut c_char) -> c_int;
        // SAFETY: each address is a stub's, and a C function ignores arguments that it does not
        // declare. What the program then does is its own affair: forkast is no sandbox.
        unsafe {
            set_program_name(*vector);
            // Rust's start-up code ignores SIGPIPE.
            libc::signal(libc::SIGPIPE, ending::default_action(libc::SIGPIPE));
            *libc::__errno_location() = 0;
            for &destructor in &destructors {
                libc::atexit(std::mem::transmute::<usize, extern "C" fn()>(destructor));
            }
            for &function in constructors.iter().chain([&main_address]) {
                status = std::mem::transmute::<usize, Main>(function)(count, vector, environ);
            }
        }
    });
    if engine.module[main].signature.returns.is_empty() { 0 } else { status }
}

/// The program may keep and change its arguments for as long as it runs.
fn leak_vector(arguments: &[&OsStr]) -> *mut *mut c_char {
    let leak = |word: &&OsStr| CString::new(word.as_bytes()).unwrap_or_default().into_raw();
    let pointers: Vec<_> = arguments.iter().map(leak).chain([std::ptr::null_mut()]).collect();
    pointers.leak().as_mut_ptr()
}

/// The name that `assert` and `error` print.
///
/// # Safety
/// `name` is null, or a C string that is never freed.
unsafe fn set_program_name(name: *mut c_char) {
    if !name.is_null() {
        // SAFETY: as the caller promises. The program, which may read these, has not started.
        unsafe {
            let slash = libc::strrchr(name, b'/'.into());
            program_invocation_name = name;
            program_invocation_short_name = if slash.is_null() { name } else { slash.add(1) };
        }
    }
}
