//! All that depends on the host: x86-64 Linux, with the System V calling convention.

#[cfg(not(all(target_arch = "x86_64", target_os = "linux", target_env = "gnu")))]
compile_error!("forkast runs only on x86-64 Linux with glibc");

mod decode;
mod encoding;
mod reassemble;
mod routines;

pub use encoding::*;
pub use reassemble::{Assembled, CACHE_LINE, FrameUse, reassemble};
pub use routines::*;

use cranelift_codegen::ir::{self as clif, AbiParam, ArgumentPurpose, types};
use cranelift_codegen::isa::CallConv;
use forkast_ir::{Param, SignatureData, Type};

pub const INTEGER_REGISTERS: u32 = 6;
pub const FLOAT_REGISTERS: u32 = 8;
/// How many registers of each kind the allocator has.
pub const FREE_INTEGERS: usize = 14;
pub const FREE_VECTORS: usize = 16;
/// From the frame pointer to the first argument on the stack.
pub const STACK_ARGUMENTS_OFFSET: u32 = 16;
/// The machine keeps the stack aligned to this many bytes, and no more.
pub const STACK_ALIGNMENT: u32 = 16;

pub fn clif_type(ty: Type) -> clif::Type {
    match ty {
        Type::I8 => types::I8,
        Type::I16 => types::I16,
        Type::I32 => types::I32,
        Type::I64 => types::I64,
        Type::F32 => types::F32,
        Type::F64 => types::F64,
        Type::I8x16 => types::I8X16,
        Type::I16x8 => types::I16X8,
        Type::I32x4 => types::I32X4,
        Type::I64x2 => types::I64X2,
        Type::F32x4 => types::F32X4,
        Type::F64x2 => types::F64X2,
    }
}

/// Results on the x87 stack are left out: [`push_x87`] and [`pop_x87`] move those.
pub fn clif_signature(signature: &SignatureData) -> clif::Signature {
    let mut result = clif::Signature::new(CallConv::SystemV);
    result.params.extend(signature.params.iter().map(|&param| match param {
        Param::Value(ty) => AbiParam::new(clif_type(ty)),
        Param::ByValue(bytes) => {
            AbiParam::special(types::I64, ArgumentPurpose::StructArgument(bytes))
        }
        Param::StructReturn => AbiParam::special(types::I64, ArgumentPurpose::StructReturn),
    }));
    if !signature.x87_returns {
        result.returns.extend(signature.returns.iter().map(|&ty| AbiParam::new(clif_type(ty))));
    }
    result
}

/// What a list of parameters takes up.
#[derive(Clone, Copy, Default)]
pub struct Occupancy {
    pub integer_registers: u32,
    pub float_registers: u32,
    pub stack_bytes: u32,
}

impl Occupancy {
    pub fn of(params: &[Param]) -> Occupancy {
        let mut taken = Occupancy::default();
        for &param in params {
            let is_integer = param.ty().is_int();
            if let Param::ByValue(bytes) = param {
                taken.stack_bytes += bytes;
            } else if is_integer && taken.integer_registers < INTEGER_REGISTERS {
                taken.integer_registers += 1;
            } else if !is_integer && taken.float_registers < FLOAT_REGISTERS {
                taken.float_registers += 1;
            } else {
                let bytes = param.ty().bytes().max(8);
                taken.stack_bytes = taken.stack_bytes.next_multiple_of(bytes) + bytes;
            }
        }
        taken
    }
}

/// The layout of a `va_list`, and of the area where a variadic function saves its registers.
pub mod va_list {
    pub const INTEGER_OFFSET: i32 = 0;
    pub const FLOAT_OFFSET: i32 = 4;
    pub const STACK_ARGUMENTS: i32 = 8;
    pub const SAVE_AREA: i32 = 16;
    pub const SAVE_AREA_BYTES: u32 = saved_float(super::FLOAT_REGISTERS);

    pub const fn saved_integer(register: u32) -> u32 {
        8 * register
    }

    pub const fn saved_float(register: u32) -> u32 {
        saved_integer(super::INTEGER_REGISTERS) + 16 * register
    }
}

/// The program counter and the stack pointer that a signal interrupted.
pub fn interrupted_at(context: &libc::ucontext_t) -> (usize, usize) {
    let register = |index: libc::c_int| context.uc_mcontext.gregs[index as usize] as usize;
    (register(libc::REG_RIP), register(libc::REG_RSP))
}
