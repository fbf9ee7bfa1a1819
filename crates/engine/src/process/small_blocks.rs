//! The allocation routines of a program whose small blocks come from the runtime's own heap.

use super::heap;
use crate::link::Libraries;
use forkast_ir::Module;
use forkast_runtime::site::extents;
use forkast_runtime::small_heap::{self, MOST_BYTES};
use std::ffi::c_void;

/// These may free or move a block that their caller allocated, or load code that does.
const TAKE_BLOCKS: &[&str] = &[
    "getline",
    "getdelim",
    "__getdelim",
    "reallocarray",
    "dlopen",
    "dlmopen",
    "dlsym",
    "dlvsym",
    "argz_",
    "envz_",
    "re_",
    "__libc_free",
    "__libc_realloc",
];
/// These look at the C library's heap, or set limits that the reserved addresses would use up.
const WATCH_MEMORY: &[&str] = &[
    "mallinfo",
    "malloc_stats",
    "malloc_info",
    "mallopt",
    "mcheck",
    "mtrace",
    "sbrk",
    "setrlimit",
    "prlimit",
    "mlockall",
];

fn imports_any(module: &Module, prefixes: &[&str]) -> bool {
    let mut imports = module.functions().map(|(_, it)| it).filter(|it| it.is_import());
    imports.any(|import| prefixes.iter().any(|prefix| import.name.starts_with(prefix)))
}

/// Whether no library can free or move a block that the program allocated.
pub fn frees_its_own_blocks(module: &Module, libraries: &Libraries) -> bool {
    libraries.are_built_in() && !imports_any(module, TAKE_BLOCKS)
}

/// Whether the program cannot tell these routines from the C library's, and they are ready.
pub fn prepare_for(module: &Module, libraries: &Libraries) -> bool {
    frees_its_own_blocks(module, libraries)
        && imports_any(module, &["malloc", "calloc", "realloc"])
        && !imports_any(module, WATCH_MEMORY)
        && small_heap::reserve()
}

pub fn symbol(name: &str) -> Option<*const ()> {
    Some(match name {
        "malloc" => malloc as *const (),
        "calloc" => calloc as *const (),
        "realloc" => realloc as *const (),
        "free" => free as *const (),
        "malloc_usable_size" => extents::usable_size as *const (),
        _ => return None,
    })
}

#[inline]
fn small_block(bytes: usize) -> Option<*mut c_void> {
    (bytes <= MOST_BYTES)
        .then(|| small_heap::allocate(bytes).cast::<c_void>())
        .filter(|it| !it.is_null())
}

extern "C" fn malloc(bytes: usize) -> *mut c_void {
    small_block(bytes).unwrap_or_else(|| heap::malloc(bytes))
}

extern "C" fn calloc(count: usize, size: usize) -> *mut c_void {
    let bytes = count.saturating_mul(size);
    // SAFETY: the block is new, and has that many bytes.
    let cleared =
        small_block(bytes).inspect(|block| unsafe { block.cast::<u8>().write_bytes(0, bytes) });
    cleared.unwrap_or_else(|| heap::calloc(count, size))
}

/// # Safety
/// As for the C library's, here and below.
unsafe extern "C" fn free(block: *mut c_void) {
    // SAFETY: as the caller promises, and the block goes back to where it came from.
    unsafe {
        match small_heap::contains(block as usize) {
            true => small_heap::free(block.cast()),
            false => extents::free(block),
        }
    }
}

unsafe extern "C" fn realloc(block: *mut c_void, bytes: usize) -> *mut c_void {
    // SAFETY: as the caller promises. No more is copied than both blocks hold.
    unsafe {
        match small_heap::block_around(block as usize) {
            None if block.is_null() => malloc(bytes),
            None => extents::realloc(block, bytes),
            Some(_) if bytes == 0 => {
                free(block);
                std::ptr::null_mut()
            }
            Some(old) if small_heap::suits(&old, bytes) => block,
            Some(old) => {
                let moved = malloc(bytes);
                if !moved.is_null() {
                    moved.cast::<u8>().copy_from_nonoverlapping(block.cast(), bytes.min(old.len()));
                    free(block);
                }
                moved
            }
        }
    }
}
