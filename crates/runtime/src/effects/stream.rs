//! A C stream that hands whatever is written to it to Rust code.

use std::ffi::{c_char, c_int, c_void};
use std::ptr::{self, NonNull};

use libc::FILE;

pub trait Sink {
    fn write(&self, bytes: &[u8]);
}

/// glibc's `cookie_io_functions_t`.
#[repr(C)]
struct CookieFunctions {
    read: *const c_void,
    write: unsafe extern "C" fn(*mut c_void, *const c_char, usize) -> isize,
    seek: *const c_void,
    close: *const c_void,
}

unsafe extern "C" {
    fn fopencookie(cookie: *mut c_void, mode: *const c_char, io: CookieFunctions) -> *mut FILE;
    fn __fsetlocking(stream: *mut FILE, kind: c_int) -> c_int;
}

const FSETLOCKING_BYCALLER: c_int = 2;

/// A stream for one thread. It is unbuffered, so the sink sees each stdio call as it happens.
pub struct SinkStream(NonNull<FILE>);

impl SinkStream {
    /// # Safety
    /// `sink` must stay in place for as long as the stream is written to.
    pub unsafe fn open<S: Sink>(sink: &S) -> Option<Self> {
        let none = ptr::null();
        let functions = CookieFunctions { read: none, write: write::<S>, seek: none, close: none };
        // SAFETY: `write::<S>` gets the cookie that it expects, and the stream is checked for null.
        unsafe {
            let cookie = ptr::from_ref(sink).cast_mut().cast();
            let stream = NonNull::new(fopencookie(cookie, c"w".as_ptr(), functions))?;
            libc::setvbuf(stream.as_ptr(), ptr::null_mut(), libc::_IONBF, 0);
            hide_from_other_threads(stream.as_ptr());
            Some(Self(stream))
        }
    }

    pub fn as_ptr(&self) -> *mut FILE {
        self.0.as_ptr()
    }
}

impl Drop for SinkStream {
    fn drop(&mut self) {
        // SAFETY: the stream is open, and holds nothing that closing would send to the sink.
        unsafe { libc::fclose(self.as_ptr()) };
    }
}

/// Takes `stream` off glibc's list of open streams. `exit` and `fflush(NULL)` go through that list,
/// and would wait for ever for a later task that faulted in the middle of a `printf`.
///
/// # Safety
/// `stream` must be open, and used by this thread alone.
unsafe fn hide_from_other_threads(stream: *mut FILE) {
    // SAFETY: glibc exports the function with this signature, though no header declares it. Off
    // the list, no other thread can reach the stream, so it needs no lock.
    unsafe {
        let unlink = libc::dlsym(libc::RTLD_DEFAULT, c"_IO_un_link".as_ptr());
        if !unlink.is_null() {
            std::mem::transmute::<*mut c_void, unsafe extern "C" fn(*mut FILE)>(unlink)(stream);
            __fsetlocking(stream, FSETLOCKING_BYCALLER);
        }
    }
}

unsafe extern "C" fn write<S: Sink>(sink: *mut c_void, bytes: *const c_char, len: usize) -> isize {
    // SAFETY: the cookie is the sink given to `open`, and stdio passes `len` readable bytes.
    unsafe { (*sink.cast::<S>()).write(std::slice::from_raw_parts(bytes.cast(), len)) };
    len.cast_signed()
}
