//! What pure scalar operations compute: the reference for every constant folder.

use crate::{BinaryOp, CastOp, Cond, Op, Type, UnaryOp};

/// The bits that `op` gives on constant operands, as a value of type `result`.
///
/// Gives nothing for an operation that is not pure or not scalar, for one that faults, and for
/// one that computes a NaN, whose bits are left to the machine.
pub fn evaluate(op: Op, result: Type, args: &[(Type, u64)]) -> Option<u64> {
    if result.is_vector() || args.iter().any(|(ty, _)| ty.is_vector()) {
        return None;
    }
    let bits = match (op, args) {
        (Op::Unary(op), &[(ty, a)]) => unary(op, ty, a)?,
        (Op::Binary(op), &[(ty, a), (_, b)]) if op.is_float() => float_binary(op, ty, a, b)?,
        (Op::Binary(op), &[(ty, a), (_, b)]) => int_binary(op, ty, a, b)?,
        (Op::Compare(cond), &[(ty, a), (_, b)]) => compare(cond, ty, a, b).into(),
        (Op::Cast(op), &[(ty, a)]) => cast(op, ty, result, a)?,
        (Op::Select, &[(_, condition), (_, a), (_, b)]) => {
            if condition != 0 {
                a
            } else {
                b
            }
        }
        _ => return None,
    };
    Some(result.truncate(bits))
}

fn to_float(ty: Type, bits: u64) -> f64 {
    if ty == Type::F32 { f32::from_bits(bits as u32).into() } else { f64::from_bits(bits) }
}

/// Rounding twice is exact for `+ - * / sqrt`, because `f64` has over twice the digits of `f32`.
fn from_float(ty: Type, number: f64) -> Option<u64> {
    let bits = if ty == Type::F32 { (number as f32).to_bits().into() } else { number.to_bits() };
    (!number.is_nan()).then_some(bits)
}

fn sign_bit(ty: Type) -> u64 {
    1 << (ty.bits() - 1)
}

fn unary(op: UnaryOp, ty: Type, a: u64) -> Option<u64> {
    let spare = 64 - ty.bits();
    Some(match op {
        UnaryOp::Clz => (a.leading_zeros() - spare).into(),
        UnaryOp::Ctz => a.trailing_zeros().min(ty.bits()).into(),
        UnaryOp::Popcount => a.count_ones().into(),
        UnaryOp::ByteSwap => a.swap_bytes() >> spare,
        UnaryOp::FNeg => a ^ sign_bit(ty),
        UnaryOp::FAbs => a & !sign_bit(ty),
        UnaryOp::Sqrt => from_float(ty, to_float(ty, a).sqrt())?,
        UnaryOp::Floor => from_float(ty, to_float(ty, a).floor())?,
        UnaryOp::Ceil => from_float(ty, to_float(ty, a).ceil())?,
        UnaryOp::Trunc => from_float(ty, to_float(ty, a).trunc())?,
    })
}

fn float_binary(op: BinaryOp, ty: Type, a: u64, b: u64) -> Option<u64> {
    let (x, y) = (to_float(ty, a), to_float(ty, b));
    match op {
        BinaryOp::FAdd => from_float(ty, x + y),
        BinaryOp::FSub => from_float(ty, x - y),
        BinaryOp::FMul => from_float(ty, x * y),
        BinaryOp::FDiv => from_float(ty, x / y),
        BinaryOp::CopySign => Some(a & !sign_bit(ty) | b & sign_bit(ty)),
        _ => None,
    }
}

fn int_binary(op: BinaryOp, ty: Type, a: u64, b: u64) -> Option<u64> {
    let (x, y) = (ty.sign_extend(a), ty.sign_extend(b));
    let width = ty.bits();
    let shift = b as u32 % width;
    Some(match op.wrapping() {
        BinaryOp::Add => a.wrapping_add(b),
        BinaryOp::Sub => a.wrapping_sub(b),
        BinaryOp::Mul => a.wrapping_mul(b),
        BinaryOp::SMulHigh => ((i128::from(x) * i128::from(y)) >> width) as u64,
        BinaryOp::UMulHigh => ((u128::from(a) * u128::from(b)) >> width) as u64,
        BinaryOp::SDiv | BinaryOp::SRem if x == ty.signed_min() && y == -1 => return None,
        BinaryOp::SDiv => x.checked_div(y)? as u64,
        BinaryOp::SRem => x.checked_rem(y)? as u64,
        BinaryOp::UDiv => a.checked_div(b)?,
        BinaryOp::URem => a.checked_rem(b)?,
        BinaryOp::And => a & b,
        BinaryOp::Or => a | b,
        BinaryOp::Xor => a ^ b,
        BinaryOp::Shl => a << shift,
        BinaryOp::SShr => (x >> shift) as u64,
        BinaryOp::UShr => a >> shift,
        BinaryOp::RotateLeft => a << shift | a >> ((width - shift) % width),
        BinaryOp::SMin => x.min(y) as u64,
        BinaryOp::SMax => x.max(y) as u64,
        BinaryOp::UMin => a.min(b),
        BinaryOp::UMax => a.max(b),
        _ => return None,
    })
}

fn compare(cond: Cond, ty: Type, a: u64, b: u64) -> bool {
    let (x, y) = (ty.sign_extend(a), ty.sign_extend(b));
    let (p, q) = (to_float(ty, a), to_float(ty, b));
    match cond {
        Cond::Eq => a == b,
        Cond::Ne => a != b,
        Cond::Slt => x < y,
        Cond::Sle => x <= y,
        Cond::Sgt => x > y,
        Cond::Sge => x >= y,
        Cond::Ult => a < b,
        Cond::Ule => a <= b,
        Cond::Ugt => a > b,
        Cond::Uge => a >= b,
        Cond::FEq => p == q,
        Cond::FNe => p != q,
        Cond::FLt => p < q,
        Cond::FLe => p <= q,
        Cond::FGt => p > q,
        Cond::FGe => p >= q,
        Cond::FUnordered => p.is_nan() || q.is_nan(),
    }
}

fn float_to_signed(number: f64, to: Type) -> u64 {
    let limit = -(to.signed_min() as f64);
    let fits = (-limit..limit).contains(&number.trunc());
    (if fits { number as i64 } else { to.signed_min() }) as u64
}

fn cast(op: CastOp, from: Type, to: Type, a: u64) -> Option<u64> {
    const TWO_TO_63: f64 = (1u64 << 63) as f64;
    Some(match op {
        CastOp::SExt => from.sign_extend(a) as u64,
        CastOp::ZExt | CastOp::Truncate | CastOp::Bitcast => a,
        CastOp::FPromote | CastOp::FDemote => from_float(to, to_float(from, a))?,
        CastOp::SToF if to == Type::F32 => (from.sign_extend(a) as f32).to_bits().into(),
        CastOp::SToF => (from.sign_extend(a) as f64).to_bits(),
        CastOp::UToF if to == Type::F32 => (a as f32).to_bits().into(),
        CastOp::UToF => (a as f64).to_bits(),
        CastOp::FToU if to_float(from, a) >= TWO_TO_63 => {
            float_to_signed(to_float(from, a) - TWO_TO_63, to) ^ sign_bit(to)
        }
        CastOp::FToS | CastOp::FToU => float_to_signed(to_float(from, a), to),
        _ => return None,
    })
}
