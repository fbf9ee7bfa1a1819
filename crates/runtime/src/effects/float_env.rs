//! The floating-point environment of x86-64: SSE's MXCSR, and the x87's control and status words.
//!
//! The runtime does no floating-point arithmetic of its own, so it is indifferent to the modes
//! that it sets here on the program's behalf.

use std::arch::asm;

/// The six exception flags, which have the same bits in MXCSR and in the x87 status word.
const FLAG_BITS: u32 = 0x3f;

/// Rounding modes, exception masks and the treatment of denormals.
#[derive(Clone, Copy)]
pub struct FloatControl {
    sse: u32,
    x87: u16,
}

/// The exceptions that have been raised.
#[derive(Clone, Copy, Default)]
pub struct FloatFlags(u32);

impl FloatControl {
    #[inline]
    pub fn current() -> Self {
        let mut x87 = 0_u16;
        // SAFETY: stores two bytes in `x87`.
        unsafe { asm!("fnstcw [{}]", in(reg) &raw mut x87, options(nostack, preserves_flags)) };
        Self { sse: read_mxcsr() & !FLAG_BITS, x87 }
    }

    /// Gives this thread these modes, and exactly these flags. `fetestexcept` reports the union of
    /// both units' flags, so all of them can go to MXCSR, where setting one never traps.
    pub fn install(self, flags: FloatFlags) {
        let sse = self.sse | flags.0;
        // SAFETY: both words were read from these registers, so no reserved bit is set.
        unsafe {
            asm!(
                "fnclex",
                "fldcw [{x87}]",
                "ldmxcsr [{sse}]",
                x87 = in(reg) &raw const self.x87,
                sse = in(reg) &raw const sse,
                options(nostack),
            );
        }
    }
}

impl FloatFlags {
    pub fn current() -> Self {
        let x87: u16;
        // SAFETY: only writes the output register.
        unsafe { asm!("fnstsw ax", out("ax") x87, options(nostack, preserves_flags)) };
        Self((read_mxcsr() | u32::from(x87)) & FLAG_BITS)
    }

    pub fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

#[inline]
fn read_mxcsr() -> u32 {
    let mut word = 0_u32;
    // SAFETY: stores four bytes in `word`.
    unsafe { asm!("stmxcsr [{}]", in(reg) &raw mut word, options(nostack, preserves_flags)) };
    word
}
