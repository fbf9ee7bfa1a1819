//! Leaving generated code in the middle, as `longjmp` does, to give up speculative work.

use crate::side_stack;
use std::arch::naked_asm;
use std::cell::Cell;

thread_local! {
    /// The stack pointer of the innermost [`catch`], or zero.
    static LANDING: Cell<usize> = const { Cell::new(0) };
}

/// Runs `work`, and tells whether it returned rather than escaped.
///
/// # Safety
/// Wherever `work` may come to [`escape`], no frame above this one may hold a lock, be pointed to
/// by another thread, or own anything that has to be dropped.
pub unsafe fn catch(mut work: &mut dyn FnMut()) -> bool {
    extern "C" fn call(work: &mut &mut dyn FnMut()) {
        work();
    }
    let (outer, mark) = (LANDING.get(), side_stack::save());
    // SAFETY: the cell is this thread's, and gets its old value back before the frame is gone.
    let has_returned = unsafe { call_with_landing(&mut work, call, LANDING.with(Cell::as_ptr)) };
    LANDING.set(outer);
    side_stack::restore(mark);
    has_returned
}

/// Goes on after the innermost [`catch`] of this thread. Returns only if there is none.
pub fn escape() {
    if LANDING.get() != 0 {
        // SAFETY: the frame is still on this thread's stack, and the caller of `catch` has vouched
        // for those above it.
        unsafe { land(LANDING.get()) }
    }
}

#[unsafe(naked)]
unsafe extern "C" fn call_with_landing(
    argument: &mut &mut dyn FnMut(),
    function: extern "C" fn(&mut &mut dyn FnMut()),
    landing: *mut usize,
) -> bool {
    naked_asm!(
        ".irp register, rbp, rbx, r12, r13, r14, r15",
        "push \\register",
        ".endr",
        "mov [rdx], rsp",
        "push rax",
        "call rsi",
        "add rsp, 56",
        "mov eax, 1",
        "ret",
    )
}

/// Returns false from the [`call_with_landing`] that stored `stack_pointer`.
#[unsafe(naked)]
unsafe extern "C" fn land(stack_pointer: usize) -> ! {
    naked_asm!(
        "mov rsp, rdi",
        ".irp register, r15, r14, r13, r12, rbx, rbp",
        "pop \\register",
        ".endr",
        "xor eax, eax",
        "ret",
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_escape_ends_only_the_innermost_catch() {
        let mut steps = Vec::new();
        let mut inner = || {
            side_stack::allocate(100, 8);
            escape();
            unreachable!();
        };
        // SAFETY: the closures own nothing.
        let has_returned = unsafe { catch(&mut || steps.push(catch(&mut inner))) };
        escape();
        assert_eq!((has_returned, steps, side_stack::save()), (true, vec![false], 0));
    }
}
