//! The allocation routines under `--check-bounds`: they pad each block, and enter it in the table.
//!
//! A block starts where the usual routine puts it, so the C library can still free or move it. The
//! few routines that do so to a caller's block are replaced too.

use crate::link::find;
use forkast_runtime::objects::{Object, object_around};
use std::ffi::{c_char, c_int};
use std::sync::LazyLock;

/// The routines that a program gets otherwise. Addresses are passed as numbers.
struct Usual {
    malloc: unsafe extern "C" fn(usize) -> usize,
    calloc: unsafe extern "C" fn(usize, usize) -> usize,
    aligned_alloc: unsafe extern "C" fn(usize, usize) -> usize,
    realloc: unsafe extern "C" fn(usize, usize) -> usize,
    free: unsafe extern "C" fn(usize),
}

static USUAL: LazyLock<Usual> = LazyLock::new(|| {
    /// # Safety
    /// `Routine` is a pointer to a function with the signature of the one named.
    unsafe fn routine<Routine>(name: &str) -> Routine {
        // SAFETY: as the caller promises; the C library has all of these.
        unsafe { std::mem::transmute_copy(&find(name)) }
    }
    // SAFETY: each field has the signature that C gives its name.
    unsafe {
        Usual {
            malloc: routine("malloc"),
            calloc: routine("calloc"),
            aligned_alloc: routine("aligned_alloc"),
            realloc: routine("realloc"),
            free: routine("free"),
        }
    }
});

unsafe extern "C" {
    #[link_name = "getdelim"]
    fn usual_getdelim(
        line: *mut usize,
        size: *mut usize,
        end: c_int,
        file: *mut libc::FILE,
    ) -> isize;
}

pub fn symbol(name: &str) -> Option<*const ()> {
    LazyLock::force(&USUAL);
    Some(match name {
        "malloc" => malloc as *const (),
        "calloc" => calloc as *const (),
        "aligned_alloc" | "memalign" => aligned_alloc as *const (),
        "posix_memalign" => posix_memalign as *const (),
        "realloc" => realloc as *const (),
        "reallocarray" => reallocarray as *const (),
        "free" => free as *const (),
        "strdup" => strdup as *const (),
        "malloc_usable_size" => usable_size as *const (),
        "getline" => getline as *const (),
        "getdelim" | "__getdelim" => getdelim as *const (),
        _ => return None,
    })
}

fn entered(start: usize, size: usize) -> usize {
    if start != 0 {
        Object { start, size }.enter();
    }
    start
}

/// Absent for null, and for a block that a library allocated.
fn block_at(start: usize) -> Option<Object> {
    Some(object_around(start)).filter(|object| start != 0 && object.start == start)
}

fn remove(start: usize) -> Option<Object> {
    block_at(start).inspect(|object| object.remove())
}

extern "C" fn malloc(size: usize) -> usize {
    // SAFETY: any size may be asked for.
    entered(unsafe { (USUAL.malloc)(Object::zone_bytes(size)) }, size)
}

extern "C" fn calloc(count: usize, size: usize) -> usize {
    let size = count.saturating_mul(size);
    // SAFETY: any size may be asked for.
    entered(unsafe { (USUAL.calloc)(1, Object::zone_bytes(size)) }, size)
}

extern "C" fn aligned_alloc(alignment: usize, size: usize) -> usize {
    // SAFETY: any size and alignment may be asked for.
    entered(unsafe { (USUAL.aligned_alloc)(alignment, Object::zone_bytes(size)) }, size)
}

extern "C" fn posix_memalign(block: &mut usize, alignment: usize, size: usize) -> c_int {
    if !alignment.is_power_of_two() || alignment < size_of::<usize>() {
        return libc::EINVAL;
    }
    let start = aligned_alloc(alignment, size);
    if start == 0 {
        return libc::ENOMEM;
    }
    *block = start;
    0
}

/// # Safety
/// As for the C library's, here and below.
unsafe extern "C" fn realloc(block: usize, size: usize) -> usize {
    let (old, is_freed) = (remove(block), size == 0 && block != 0);
    // SAFETY: as the caller promises.
    let start =
        unsafe { (USUAL.realloc)(block, if is_freed { 0 } else { Object::zone_bytes(size) }) };
    if let Some(old) = old.filter(|_| start == 0 && !is_freed) {
        old.enter();
    }
    entered(start, size)
}

unsafe extern "C" fn reallocarray(block: usize, count: usize, size: usize) -> usize {
    // SAFETY: as the caller promises.
    unsafe { realloc(block, count.saturating_mul(size)) }
}

unsafe extern "C" fn free(block: usize) {
    remove(block);
    // SAFETY: as the caller promises.
    unsafe { (USUAL.free)(block) }
}

unsafe extern "C" fn strdup(text: *const c_char) -> usize {
    // SAFETY: the caller passes a string, and the new block has room for it.
    unsafe {
        let copy = malloc(libc::strlen(text) + 1);
        if copy != 0 {
            libc::strcpy(copy as *mut c_char, text);
        }
        copy
    }
}

unsafe extern "C" fn usable_size(block: usize) -> usize {
    // SAFETY: as the caller promises.
    block_at(block).map_or_else(|| unsafe { libc::malloc_usable_size(block as _) }, |it| it.size)
}

unsafe extern "C" fn getline(line: &mut usize, size: *mut usize, file: *mut libc::FILE) -> isize {
    // SAFETY: as the caller promises.
    unsafe { getdelim(line, size, b'\n'.into(), file) }
}

/// From here on, the block counts as the library's.
unsafe extern "C" fn getdelim(
    line: &mut usize,
    size: *mut usize,
    end: c_int,
    file: *mut libc::FILE,
) -> isize {
    remove(*line);
    // SAFETY: as the caller promises.
    unsafe { usual_getdelim(line, size, end, file) }
}
