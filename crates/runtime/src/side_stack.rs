//! The memory behind `alloca` and variable-length arrays, which Cranelift's frames cannot hold.
//!
//! Each thread has one such stack, mapped on first use. It nests as the machine's stack does, so
//! a task that runs on top of a waiting one needs nothing special. A mark is the number of bytes
//! in use.

use crate::mapping::{PAGE, Stack, native_stack_size};
use crate::thread_exit::at_thread_exit;
use std::cell::Cell;

/// Stolen tasks pile up on a thread, so it gets several times what a native thread would.
const HEADROOM: usize = 4;

struct SideStack {
    used: Cell<usize>,
    top: Cell<usize>,
    size: Cell<usize>,
}

thread_local! {
    static STACK: SideStack =
        const { SideStack { used: Cell::new(0), top: Cell::new(0), size: Cell::new(0) } };
}

pub extern "C" fn save() -> usize {
    STACK.with(|stack| stack.used.get())
}

pub extern "C" fn restore(mark: usize) {
    STACK.with(|stack| stack.used.set(mark));
}

/// `align` is a power of two. Past the stack's end the thread faults, as it would natively.
pub extern "C" fn allocate(bytes: isize, align: usize) -> usize {
    STACK.with(|stack| {
        if stack.top.get() == 0 {
            stack.map();
        }
        let top = stack.top.get();
        let end = top - stack.used.get();
        let start = end.saturating_sub(bytes.max(0) as usize) & !(align.max(16) - 1);
        if top - start > stack.size.get() {
            overflow(top - stack.size.get());
        }
        stack.used.set(top - start);
        start
    })
}

/// Whether a fault at `address` means that this thread's side stack has overflowed.
pub fn is_guard(address: usize) -> bool {
    STACK.with(|stack| {
        let top = stack.top.get();
        Stack::is_guard(&(top - stack.size.get()..top), address)
    })
}

#[cold]
fn overflow(bottom: usize) -> ! {
    loop {
        // SAFETY: the byte is in the guard, or is the last of the address space when there is no
        // stack. Nothing lives there, and the write faults.
        unsafe { (bottom.wrapping_sub(1) as *mut u8).write_volatile(0) };
    }
}

impl SideStack {
    #[cold]
    fn map(&self) {
        let Ok(memory) = Stack::new(HEADROOM * native_stack_size()) else { overflow(0) };
        // A native program survives reading a little past its first array.
        let top = memory.addresses().end - PAGE;
        self.top.set(top);
        self.size.set(top - memory.addresses().start);
        at_thread_exit(move || {
            STACK.with(|stack| [&stack.used, &stack.top, &stack.size].map(Cell::take));
            drop(memory);
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn restoring_a_mark_frees_what_came_after_it() {
        let first = allocate(24, 8);
        let mark = save();
        let second = allocate(100, 256);
        assert!(second + 100 <= first && second.is_multiple_of(256));
        restore(mark);
        assert_eq!(allocate(100, 256), second);
    }
}
