//! Division and multiplication by constants, as cheaper operations.
//!
//! The multipliers are those of Granlund and Montgomery, "Division by Invariant Integers using
//! Multiplication" (1994).

use crate::edit::replace_insts;
use forkast_ir::BinaryOp::{self, *};
use forkast_ir::{Builder, Function, Op, Type, Value};
use smallvec::smallvec;

pub fn expand_divisions(function: &mut Function) {
    rewrite(function, |builder, op, x, bits| {
        let ty = builder.function.ty(x);
        let divisor = Some(bits).filter(|&bits| ty.bits() >= 32 && ty.sign_extend(bits) > 1)?;
        let quotient = match op {
            URem if divisor.is_power_of_two() => {
                return Some(builder.binary_imm(And, x, divisor as i64 - 1));
            }
            UDiv | URem => unsigned_quotient(builder, x, divisor),
            SDiv | SRem => signed_quotient(builder, x, divisor),
            _ => return None,
        };
        Some(if matches!(op, SDiv | UDiv) {
            quotient
        } else {
            let multiple = builder.binary_imm(Mul, quotient, divisor as i64);
            builder.binary(Sub, x, multiple)
        })
    });
}

/// Uses a shift, or a shift and an addition, which x86 does in one address computation.
pub fn expand_multiplications(function: &mut Function) {
    rewrite(function, |builder, op, x, factor| match (op.wrapping(), factor) {
        (Mul, _) if factor.is_power_of_two() => {
            Some(builder.binary_imm(Shl, x, factor.ilog2().into()))
        }
        (Mul, _) if builder.function.ty(x).sign_extend(factor) == -1 => {
            let zero = builder.int(builder.function.ty(x), 0);
            Some(builder.binary(Sub, zero, x))
        }
        (Mul, 3 | 5 | 9) => {
            let shifted = builder.binary_imm(Shl, x, factor.ilog2().into());
            Some(builder.binary(Add, x, shifted))
        }
        _ => None,
    });
}

/// Offers each binary operation with a constant on the right to `rule`.
fn rewrite(
    function: &mut Function,
    rule: impl Fn(&mut Builder, BinaryOp, Value, u64) -> Option<Value>,
) {
    replace_insts(function, |builder, inst| {
        let data = &builder.function[inst];
        let (Op::Binary(op), &[x, constant]) = (data.op, &data.args[..]) else { return None };
        Some(smallvec![rule(builder, op, x, builder.function.as_bits(constant)?)?])
    });
}

/// The least shift at which the rounded-up reciprocal is exact for all numerators of `bits` bits,
/// and that reciprocal, scaled by two to the power of the shift.
fn reciprocal(divisor: u64, bits: u32, least_shift: u32) -> (u128, u32) {
    let divisor = u128::from(divisor);
    let mut shift = least_shift;
    loop {
        let multiplier = (1u128 << shift).div_ceil(divisor);
        if multiplier * divisor - (1 << shift) <= 1 << (shift - bits) {
            return (multiplier, shift);
        }
        shift += 1;
    }
}

fn unsigned_quotient(builder: &mut Builder, x: Value, divisor: u64) -> Value {
    if divisor.is_power_of_two() {
        return builder.binary_imm(UShr, x, divisor.ilog2().into());
    }
    let bits = builder.function.ty(x).bits();
    let (multiplier, shift) = reciprocal(divisor, bits, bits);
    if multiplier >> bits == 0 {
        return scaled(builder, x, multiplier as i64, shift, false);
    }
    // The multiplier has one bit too many. Its top bit adds `x`, in two halves to avoid a carry.
    let high = scaled(builder, x, (multiplier - (1 << bits)) as i64, bits, false);
    let rest = builder.binary(Sub, x, high);
    let half = builder.binary_imm(UShr, rest, 1);
    let sum = builder.binary(Add, half, high);
    builder.binary_imm(UShr, sum, (shift - bits - 1).into())
}

fn signed_quotient(builder: &mut Builder, x: Value, divisor: u64) -> Value {
    let bits = builder.function.ty(x).bits();
    let sign = builder.binary_imm(SShr, x, (bits - 1).into());
    if divisor.is_power_of_two() {
        let source = if divisor == 2 { x } else { sign };
        let bias = builder.binary_imm(UShr, source, (bits - divisor.ilog2()).into());
        let biased = builder.binary(Add, x, bias);
        return builder.binary_imm(SShr, biased, divisor.ilog2().into());
    }
    let (multiplier, shift) = reciprocal(divisor, bits - 1, bits);
    let floor = if bits == 32 || multiplier >> 63 == 0 {
        scaled(builder, x, multiplier as i64, shift, true)
    } else {
        // As a signed number the multiplier is short by 2^64, which adding `x` makes up for.
        let high = builder.binary_imm(SMulHigh, x, multiplier as i64);
        let sum = builder.binary(Add, high, x);
        builder.binary_imm(SShr, sum, (shift - bits).into())
    };
    builder.binary(Sub, floor, sign)
}

/// `x * multiplier >> shift`, with a product of twice the width. The shift is at least the width.
fn scaled(builder: &mut Builder, x: Value, multiplier: i64, shift: u32, signed: bool) -> Value {
    let (high, right) = if signed { (SMulHigh, SShr) } else { (UMulHigh, UShr) };
    if builder.function.ty(x) == Type::I64 {
        let product = builder.binary_imm(high, x, multiplier);
        return builder.binary_imm(right, product, (shift - 64).into());
    }
    let wide = builder.resize(x, Type::I64, signed);
    let product = builder.binary_imm(Mul, wide, multiplier);
    let quotient = builder.binary_imm(right, product, shift.into());
    builder.resize(quotient, Type::I32, signed)
}
