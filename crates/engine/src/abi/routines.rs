//! What has to be written in assembly.

use std::arch::{asm, naked_asm};

/// What a resolver's context points to: a routine that gives the code of a function.
#[repr(C)]
pub struct Resolver<T: 'static> {
    pub resolve: extern "C" fn(&'static Resolver<T>, u32) -> usize,
    pub data: T,
}

/// Stands between a caller and a function that has no code yet, and keeps every argument.
///
/// # Safety
/// Only a stub may jump here, with a [`Resolver`] in R10 and the function's number in R11.
#[unsafe(naked)]
pub unsafe extern "C" fn compile_on_call() {
    naked_asm!(
        "push rbp",
        "mov rbp, rsp",
        ".irp register, rax, rdi, rsi, rdx, rcx, r8, r9",
        "push \\register",
        ".endr",
        "sub rsp, 136",
        ".irp n, 0, 1, 2, 3, 4, 5, 6, 7",
        "movups [rsp + 16 * \\n], xmm\\n",
        ".endr",
        "mov rdi, r10",
        "mov esi, r11d",
        "call [r10]",
        "mov r11, rax",
        ".irp n, 0, 1, 2, 3, 4, 5, 6, 7",
        "movups xmm\\n, [rsp + 16 * \\n]",
        ".endr",
        "add rsp, 136",
        ".irp register, r9, r8, rcx, rdx, rsi, rdi, rax, rbp",
        "pop \\register",
        ".endr",
        "jmp r11",
    )
}

/// Calls the function in the last argument register, and keeps every register.
///
/// # Safety
/// The function takes at most five integers, and they are in their registers.
#[unsafe(naked)]
pub unsafe extern "C" fn call_preserving() {
    naked_asm!(
        ".irp register, rax, rdi, rsi, rdx, rcx, r8, r9, r10, r11",
        "push \\register",
        ".endr",
        "sub rsp, 256",
        ".irp n, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15",
        "movups [rsp + 16 * \\n], xmm\\n",
        ".endr",
        "call r9",
        ".irp n, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15",
        "movups xmm\\n, [rsp + 16 * \\n]",
        ".endr",
        "add rsp, 256",
        ".irp register, r11, r10, r9, r8, rcx, rdx, rsi, rdi, rax",
        "pop \\register",
        ".endr",
        "ret",
    )
}

/// Puts a `long double` where a function returns it. Cranelift's code leaves the x87 stack alone.
///
/// # Safety
/// The caller must return next, and its own caller must take the value.
#[unsafe(naked)]
pub unsafe extern "C" fn push_x87(significand: u64, sign_and_exponent: u64) {
    naked_asm!("mov [rsp - 16], rdi", "mov [rsp - 8], rsi", "fld tbyte ptr [rsp - 16]", "ret")
}

/// Takes the `long double` that a function has just returned.
///
/// # Safety
/// There must be one.
#[unsafe(naked)]
pub unsafe extern "C" fn pop_x87() -> u128 {
    naked_asm!(
        "fstp tbyte ptr [rsp - 16]",
        "mov rax, [rsp - 16]",
        "movzx edx, word ptr [rsp - 8]",
        "ret"
    )
}

/// Calls `work` with the stack pointer at `top`.
///
/// # Safety
/// `top` must be the aligned end of memory that is large enough and that nothing else uses.
pub unsafe fn call_on_stack(top: usize, mut work: &mut dyn FnMut()) {
    extern "C" fn call(work: &mut &mut dyn FnMut()) {
        work();
    }
    // SAFETY: R12 survives the call and brings the old stack back. The caller vouches for the new.
    unsafe {
        asm!(
            "mov r12, rsp",
            "mov rsp, {top}",
            ".cfi_remember_state",
            ".cfi_undefined rip",
            "call {call}",
            ".cfi_restore_state",
            "mov rsp, r12",
            top = in(reg) top,
            call = sym call,
            in("rdi") &raw mut work,
            out("r12") _,
            clobber_abi("C"),
        );
    }
}

/// The rounding mode and the exception flags of floating-point arithmetic.
#[derive(Clone, Copy)]
pub struct FloatEnvironment(u32);

impl FloatEnvironment {
    /// What a process starts with, and Rust code expects.
    pub const DEFAULT: FloatEnvironment = FloatEnvironment(0x1f80);

    /// Makes this the thread's environment, and gives the one that it had.
    pub fn install(self) -> FloatEnvironment {
        let mut previous = 0;
        // SAFETY: both words are valid, and the new one has no reserved bit set.
        unsafe { asm!("stmxcsr [{}]", "ldmxcsr [{}]", in(reg) &mut previous, in(reg) &self.0) };
        FloatEnvironment(previous)
    }
}
