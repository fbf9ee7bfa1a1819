//! The stacks on which the program's code runs.

use crate::abi;
use forkast_runtime::mapping::{PAGE, Stack};
use forkast_runtime::thread_exit::at_thread_exit;
use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::mem::MaybeUninit;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

/// Our frames are larger than those of a native build, and a loop that was replaced on the stack
/// has two. With this much more stack, a recursion that fits natively fits here.
const STACK_FACTOR: usize = 8;

/// The threads that have run `main` or a routine given to `pthread_create`, and have not ended.
static PROGRAM_THREADS: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    static PROGRAM_STACK: Cell<(usize, usize)> = const { Cell::new((0, 0)) };
    static IN_USE: Cell<bool> = const { Cell::new(false) };
}

/// The stack that [`on_program_stack`] gave this thread. It is empty if there is none.
pub fn program_stack() -> Range<usize> {
    let (start, end) = PROGRAM_STACK.get();
    start..end
}

/// Runs `work` on a stack that holds what `native_size` would natively, and with a second one for
/// the handler of an overflow. The thread keeps both until it ends, because `pthread_exit` never
/// comes back here. If there is no memory for them, the thread's own stack has to do.
pub fn on_program_stack(native_size: usize, work: &mut dyn FnMut()) {
    if IN_USE.get() || (program_stack().is_empty() && map_stacks(native_size).is_err()) {
        return work();
    }
    IN_USE.set(true);
    // Natively there is something above `main`'s frame too, so a small overrun does not fault.
    // SAFETY: the stack is this thread's, and `IN_USE` says that nothing else is on it.
    unsafe { abi::call_on_stack(program_stack().end - PAGE, work) };
    IN_USE.set(false);
}

/// Runs `main`. A process whose `main` ends by `pthread_exit` exits with its last thread, and the
/// C library would count forkast's own.
pub fn on_main_thread(native_size: usize, work: &mut dyn FnMut()) {
    PROGRAM_THREADS.fetch_add(1, Ordering::AcqRel);
    at_thread_exit(|| {
        if IN_USE.get() {
            leave_program();
        }
    });
    on_program_stack(native_size, work);
}

fn leave_program() {
    extern "C" fn exit(_: *mut c_void) -> *mut c_void {
        // SAFETY: it is what the C library does when the last thread ends.
        unsafe { libc::exit(0) }
    }
    if PROGRAM_THREADS.fetch_sub(1, Ordering::AcqRel) == 1 {
        // Exiting allocates, and this thread's heap may be gone already.
        let (mut thread, none) = (MaybeUninit::uninit(), std::ptr::null_mut());
        // SAFETY: `thread` has room for an id, and the routine ignores its argument.
        if unsafe { libc::pthread_create(thread.as_mut_ptr(), std::ptr::null(), exit, none) } != 0 {
            exit(none);
        }
    }
}

fn map_stacks(native_size: usize) -> std::io::Result<()> {
    let stack = Stack::new(native_size.saturating_mul(STACK_FACTOR))?;
    // Under the reverse schedule, a handler that waits for its turn runs whole tasks.
    let for_signals = Stack::new(native_size.max(1 << 20))?;
    PROGRAM_STACK.set((stack.addresses().start, stack.addresses().end));
    set_signal_stack(for_signals.addresses(), 0);
    at_thread_exit(move || {
        PROGRAM_STACK.take();
        set_signal_stack(0..0, libc::SS_DISABLE);
        drop((stack, for_signals));
    });
    Ok(())
}

fn set_signal_stack(addresses: Range<usize>, ss_flags: c_int) {
    let stack = libc::stack_t { ss_sp: addresses.start as _, ss_flags, ss_size: addresses.len() };
    // SAFETY: the memory stays mapped until the stack has been disabled.
    unsafe { libc::sigaltstack(&stack, std::ptr::null_mut()) };
}

struct Start {
    routine: extern "C" fn(*mut c_void) -> *mut c_void,
    argument: *mut c_void,
    stack_size: usize,
}

/// `pthread_create`, with the new thread's routine on a program stack.
///
/// # Safety
/// As for the C function.
pub unsafe extern "C" fn pthread_create(
    thread: *mut libc::pthread_t,
    attributes: *const libc::pthread_attr_t,
    routine: extern "C" fn(*mut c_void) -> *mut c_void,
    argument: *mut c_void,
) -> c_int {
    let mut stack_size = 0;
    let mut defaults = MaybeUninit::uninit();
    // SAFETY: the pointers are valid as the caller promises, and `start` is owned by the new thread
    // only if there is one. Fresh attributes hold nothing that needs freeing.
    unsafe {
        libc::pthread_attr_init(defaults.as_mut_ptr());
        let in_effect = if attributes.is_null() { defaults.as_ptr() } else { attributes };
        libc::pthread_attr_getstacksize(in_effect, &mut stack_size);
        let start = Box::into_raw(Box::new(Start { routine, argument, stack_size }));
        PROGRAM_THREADS.fetch_add(1, Ordering::AcqRel);
        let error = libc::pthread_create(thread, attributes, run_thread, start.cast());
        if error != 0 {
            PROGRAM_THREADS.fetch_sub(1, Ordering::AcqRel);
            drop(Box::from_raw(start));
        }
        error
    }
}

extern "C" fn run_thread(start: *mut c_void) -> *mut c_void {
    // SAFETY: `pthread_create` gave the box to this thread.
    let Start { routine, argument, stack_size } = *unsafe { Box::from_raw(start.cast::<Start>()) };
    let mut result = std::ptr::null_mut();
    at_thread_exit(leave_program);
    on_program_stack(stack_size, &mut || result = routine(argument));
    result
}
