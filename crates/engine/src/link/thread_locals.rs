//! `_Thread_local` globals: each thread copies a template when it first touches one.

use forkast_runtime::thread_exit::at_thread_exit;
use std::alloc::{self, Layout};
use std::cell::Cell;
use std::ffi::{CString, c_char};
use std::ops::Range;
use std::ptr;

/// Generated code calls `routine(argument)` and adds `offset`.
pub struct ThreadLocalAccess {
    pub routine: *const (),
    pub argument: usize,
    pub offset: usize,
}

/// The initial contents of all the thread-local globals of one program.
pub struct Template {
    start: usize,
    layout: Layout,
}

/// One thread's copy of a template. A thread has a list of them, one for each program.
struct Instance {
    template: &'static Template,
    memory: *mut u8,
    next: *const Instance,
}

thread_local! {
    static INSTANCES: Cell<*const Instance> = const { Cell::new(ptr::null()) };
}

impl Template {
    /// The memory at `addresses` must stay readable for as long as the program runs.
    pub fn leak(addresses: Range<usize>, align: usize) -> &'static Template {
        let layout = Layout::from_size_align(addresses.len().max(1), align);
        let layout = layout.expect("the size and alignment of mapped memory");
        Box::leak(Box::new(Template { start: addresses.start, layout }))
    }

    /// The access to the global whose initial contents are at `address`.
    pub fn access(&'static self, address: usize) -> ThreadLocalAccess {
        let (routine, argument) = (own_copy as *const (), ptr::from_ref(self) as usize);
        ThreadLocalAccess { routine, argument, offset: address - self.start }
    }
}

impl ThreadLocalAccess {
    pub fn of_import(name: &str) -> ThreadLocalAccess {
        let argument = CString::new(name).unwrap_or_default().into_raw() as usize;
        ThreadLocalAccess { routine: find_import as *const (), argument, offset: 0 }
    }
}

extern "C" fn own_copy(template: &'static Template) -> *mut u8 {
    let mut next = INSTANCES.get();
    // SAFETY: an instance stays alive until it has been taken off this thread's list.
    while let Some(instance) = unsafe { next.as_ref() } {
        if ptr::eq(instance.template, template) {
            return instance.memory;
        }
        next = instance.next;
    }
    instantiate(template)
}

#[cold]
fn instantiate(template: &'static Template) -> *mut u8 {
    let layout = template.layout;
    // SAFETY: the layout is not empty.
    let memory = unsafe { alloc::alloc(layout) };
    if memory.is_null() {
        alloc::handle_alloc_error(layout);
    }
    // SAFETY: the template is readable, and the new memory is as large.
    unsafe { memory.copy_from_nonoverlapping(template.start as *const u8, layout.size()) };
    let instance = Box::into_raw(Box::new(Instance { template, memory, next: INSTANCES.get() }));
    INSTANCES.set(instance);
    at_thread_exit(move || {
        INSTANCES.set(ptr::null());
        // SAFETY: both were allocated above, and the list that led to them is gone.
        unsafe { alloc::dealloc(Box::from_raw(instance).memory, layout) };
    });
    memory
}

/// The dynamic linker gives the calling thread's copy.
unsafe extern "C" fn find_import(name: *const c_char) -> *mut u8 {
    // SAFETY: the name is the leaked string from `of_import`.
    unsafe { libc::dlsym(libc::RTLD_DEFAULT, name).cast() }
}
