//! Freeing what a thread used, after the last of the program's code has run on it.
//!
//! The destructors of Rust's thread-locals would be too early: `exit` runs them before the
//! program's `atexit` handlers, and on a stack that may be among the things to free.

use std::ffi::c_void;
use std::sync::OnceLock;

#[derive(Default)]
struct Pending {
    actions: Vec<Box<dyn FnOnce()>>,
    postponed: bool,
}

fn key() -> libc::pthread_key_t {
    static KEY: OnceLock<libc::pthread_key_t> = OnceLock::new();
    *KEY.get_or_init(|| {
        let mut key = 0;
        // SAFETY: `key` is valid for writing, and `finish` expects what `at_thread_exit` stores.
        let error = unsafe { libc::pthread_key_create(&mut key, Some(finish)) };
        assert_eq!(error, 0, "no thread-specific key is left");
        key
    })
}

/// Runs `action` when this thread ends, unless the process ends first.
pub fn at_thread_exit(action: impl FnOnce() + 'static) {
    // SAFETY: the key holds null or a leaked `Pending`, which only this thread can reach.
    unsafe {
        let mut pending = libc::pthread_getspecific(key()).cast::<Pending>();
        if pending.is_null() {
            pending = Box::into_raw(Box::default());
            libc::pthread_setspecific(key(), pending.cast());
        }
        (*pending).actions.push(Box::new(action));
    }
}

unsafe extern "C" fn finish(pending: *mut c_void) {
    // SAFETY: the pointer came from `Box::into_raw`, and the key no longer holds it.
    let mut pending = unsafe { Box::from_raw(pending.cast::<Pending>()) };
    if std::mem::replace(&mut pending.postponed, true) {
        pending.actions.into_iter().for_each(|action| action());
    } else {
        // Setting the key again earns another round, after the program's own destructors.
        // SAFETY: the key gets a leaked `Pending`, as in `at_thread_exit`.
        unsafe { libc::pthread_setspecific(key(), Box::into_raw(pending).cast()) };
    }
}
