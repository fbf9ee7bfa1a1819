//! Running the compiler on one of the program's threads, at any point of the program.

use crate::abi::{self, FloatEnvironment};
use crate::{COMPILER_STACK_BYTES, lock};
use forkast_runtime::mapping::Stack;
use std::cell::{Cell, RefCell};
use std::mem::MaybeUninit;
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Mutex, Once, PoisonError, RwLock, RwLockWriteGuard};

/// Held for reading by whoever may hold any other lock of the engine, and for writing across a
/// `fork`. So the child, which has only one thread, finds every lock free.
static FORK_GATE: RwLock<()> = RwLock::new(());

thread_local! {
    static CLOSED_GATE: RefCell<Option<RwLockWriteGuard<'static, ()>>> = const { RefCell::new(None) };
    static HOLDS_GATE: Cell<bool> = const { Cell::new(false) };
    static CATCHES_PANICS: Cell<bool> = const { Cell::new(false) };
    static CAUGHT: Cell<String> = const { Cell::new(String::new()) };
}

/// Makes a `fork` on another thread wait until `work` is done.
pub fn without_fork<T>(work: impl FnOnce() -> T) -> T {
    extern "C" fn close() {
        CLOSED_GATE.set(Some(FORK_GATE.write().unwrap_or_else(PoisonError::into_inner)));
    }
    extern "C" fn open() {
        CLOSED_GATE.take();
    }
    static REGISTER: Once = Once::new();
    // SAFETY: the handlers are plain functions that take and release a lock.
    REGISTER.call_once(|| _ = unsafe { libc::pthread_atfork(Some(close), Some(open), Some(open)) });

    if HOLDS_GATE.replace(true) {
        return work();
    }
    let gate = FORK_GATE.read().unwrap_or_else(PoisonError::into_inner);
    let result = work();
    drop(gate);
    HOLDS_GATE.set(false);
    result
}

/// Whether this thread is in the middle of the engine's own work.
pub fn is_inside_engine() -> bool {
    HOLDS_GATE.get()
}

/// Runs `work` so that the program cannot tell: on a stack of its own, with signals held back, and
/// with `errno` and the floating-point environment put back afterwards. Threads that it starts
/// inherit the blocked signals. It must not panic.
pub fn isolated<T>(work: impl FnOnce() -> T) -> T {
    // SAFETY: the C library gives this thread's `errno`, which lives as long as the thread.
    let errno = unsafe { Cell::from_mut(&mut *libc::__errno_location()) };
    let program_errno = errno.get();
    let program_mask = set_signal_mask(&asynchronous_signals());
    let program_environment = FloatEnvironment::DEFAULT.install();
    let result = without_fork(|| on_spare_stack(work));
    program_environment.install();
    set_signal_mask(&program_mask);
    errno.set(program_errno);
    result
}

/// Runs long `work` on a thread that is isolated likewise, while this one still takes Ctrl-C.
pub fn interruptibly(work: impl FnOnce() + Send) -> Result<(), String> {
    std::thread::scope(|scope| {
        let builder = std::thread::Builder::new().stack_size(COMPILER_STACK_BYTES);
        let thread =
            isolated(|| builder.spawn_scoped(scope, || without_fork(|| catch_panic(work))));
        let thread = thread.map_err(|error| format!("cannot start a thread: {error}"))?;
        thread.join().expect("panics are caught")
    })
}

fn on_spare_stack<T>(work: impl FnOnce() -> T) -> T {
    static SPARE: Mutex<Vec<Stack>> = Mutex::new(Vec::new());
    let spare = lock(&SPARE).pop();
    let Some(stack) = spare.or_else(|| Stack::new(COMPILER_STACK_BYTES).ok()) else {
        return work();
    };
    let (mut work, mut result) = (Some(work), None);
    let mut run = || result = work.take().map(|work| work());
    // SAFETY: the stack is out of the list, so nothing else uses it.
    unsafe { abi::call_on_stack(stack.addresses().end, &mut run) };
    lock(&SPARE).push(stack);
    result.expect("the work has run")
}

fn asynchronous_signals() -> libc::sigset_t {
    let mut signals = MaybeUninit::uninit();
    // SAFETY: `sigfillset` initializes the set.
    unsafe {
        libc::sigfillset(signals.as_mut_ptr());
        for fault in super::faults::SIGNALS {
            libc::sigdelset(signals.as_mut_ptr(), fault);
        }
        signals.assume_init()
    }
}

/// Gives the mask that the thread had.
fn set_signal_mask(mask: &libc::sigset_t) -> libc::sigset_t {
    let mut previous = *mask;
    // SAFETY: both sets are valid.
    unsafe { libc::pthread_sigmask(libc::SIG_SETMASK, mask, &mut previous) };
    previous
}

/// Turns a panic in `work` into its message, which is then not printed.
pub fn catch_panic<T>(work: impl FnOnce() -> T) -> Result<T, String> {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let host_hook = panic::take_hook();
        panic::set_hook(Box::new(move |info| match CATCHES_PANICS.get() {
            true => CAUGHT.set(info.to_string()),
            false => host_hook(info),
        }));
    });
    let outer = CATCHES_PANICS.replace(true);
    let result = panic::catch_unwind(AssertUnwindSafe(work));
    CATCHES_PANICS.set(outer);
    result.map_err(|_| CAUGHT.take())
}
