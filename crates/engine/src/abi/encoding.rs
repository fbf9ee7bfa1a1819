//! The few instructions that are encoded here, and not by Cranelift.

/// A function's permanent address holds a jump whose displacement is at this offset.
pub const STUB_DISPLACEMENT: usize = 1;
/// Until the function has code, that jump leads here, just past itself.
pub const STUB_FALLBACK: usize = 5;
pub const STUB_BYTES: usize = 16;

/// The displacement to store at `site`, the last four bytes of a call or jump, to reach `target`.
pub fn displacement(site: usize, target: usize) -> i32 {
    let distance = target as i64 - (site as i64 + 4);
    distance.try_into().expect("all code is in one arena")
}

/// Whether a thread that is running this code sees a new displacement either whole or not at all.
pub fn is_patchable(site: usize) -> bool {
    site % 8 <= 4
}

/// The stub at `address` for the function with this number.
pub fn stub(address: usize, function: u32, resolver: usize) -> Vec<u8> {
    let to_resolver = displacement(address + STUB_BYTES - 4, resolver).to_le_bytes();
    // jmp .+5; mov $function, %r11d; jmp resolver
    [&[0xe9, 0, 0, 0, 0, 0x41, 0xbb], &function.to_le_bytes()[..], &[0xe9], &to_resolver].concat()
}

/// Where the stubs of functions without code lead: to [`super::compile_on_call`], with `context`.
pub fn resolver(context: usize) -> Vec<u8> {
    let routine = super::compile_on_call as *const () as usize;
    // movabs $context, %r10; jmp *0(%rip); .quad routine
    let jump = [0xff, 0x25, 0, 0, 0, 0];
    [&[0x49, 0xba], &context.to_le_bytes()[..], &jump, &routine.to_le_bytes()].concat()
}

/// Enters a variadic function with an upper bound of its float registers in AL, which Cranelift
/// cannot set. The function's address is an extra argument, at this offset among those on the stack.
pub fn variadic_veneer(offset: u32) -> Vec<u8> {
    // mov $8, %eax; jmp *offset+8(%rsp)
    let start = [0xb8, super::FLOAT_REGISTERS as u8, 0, 0, 0, 0xff, 0xa4, 0x24];
    [&start[..], &(offset + 8).to_le_bytes()].concat()
}
