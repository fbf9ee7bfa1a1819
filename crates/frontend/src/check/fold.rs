//! Making the nodes of operators, or their result when the operands are constants.

use super::Checker;
use crate::tree::{Arithmetic, Comparison, Expr, ExprKind};
use crate::types::{Float, Int, Real, Type};
use forkast_ir::Loc;
use rustc_apfloat::Status;
use std::cmp::Ordering;

impl Checker<'_> {
    /// The operands are real and have been converted.
    pub(super) fn arithmetic(&self, op: Arithmetic, left: Expr, right: Expr, loc: Loc) -> Expr {
        let ty = left.ty.clone();
        let folded = match (&left.kind, &right.kind) {
            (ExprKind::Int(a), ExprKind::Int(b)) => {
                ty.as_int().and_then(|int| fold_integers(op, int, *a, *b)).map(ExprKind::Int)
            }
            (ExprKind::Float(a), ExprKind::Float(b)) => ty
                .as_float()
                .and_then(|float| self.fold_floats(op, float, *a, *b))
                .map(ExprKind::Float),
            _ => None,
        };
        let kind = folded.unwrap_or_else(|| ExprKind::Arithmetic(op, Box::new([left, right])));
        within_precision(Expr::new(kind, ty, loc))
    }

    /// Where it can, gcc leaves to the machine what raises an exception. That shows: the machine's
    /// `0.0 / 0.0` has its sign bit set.
    fn fold_floats(&self, op: Arithmetic, float: Float, a: Real, b: Real) -> Option<Real> {
        let result = match op {
            Arithmetic::Add => float.sum(a, b),
            Arithmetic::Subtract => float.difference(a, b),
            Arithmetic::Multiply => float.product(a, b),
            Arithmetic::Divide => float.quotient(a, b),
            _ => return None,
        };
        let raises =
            result.status.intersects(Status::INVALID_OP | Status::DIV_BY_ZERO | Status::OVERFLOW);
        (self.needs_constant || !raises).then_some(result.value)
    }

    /// The operands have one real or pointer type.
    pub(super) fn compare(&self, op: Comparison, left: Expr, right: Expr, loc: Loc) -> Expr {
        let signed = left.ty.as_int().is_some_and(|int| int.signed);
        let order = match (&left.kind, &right.kind) {
            (ExprKind::Int(a), ExprKind::Int(b)) if signed => Some(a.cmp(b)),
            (ExprKind::Int(a), ExprKind::Int(b)) => Some((*a as u128).cmp(&(*b as u128))),
            (ExprKind::Float(a), ExprKind::Float(b)) => a.partial_cmp(b),
            (_, ExprKind::Int(0))
                if op == Comparison::NotEqual && is_converted_condition(&left) =>
            {
                return unconverted(left);
            }
            _ => match self.needs_constant.then(|| self.address_order(&left, &right)).flatten() {
                Some(order) => Some(order),
                None => {
                    return Expr::new(
                        ExprKind::Compare(op, Box::new([left, right])),
                        Type::INT,
                        loc,
                    );
                }
            },
        };
        let holds = match op {
            Comparison::Equal => order.is_some_and(Ordering::is_eq),
            Comparison::NotEqual => order.is_none_or(Ordering::is_ne),
            Comparison::Less => order.is_some_and(Ordering::is_lt),
            Comparison::LessOrEqual => order.is_some_and(Ordering::is_le),
            Comparison::Greater => order.is_some_and(Ordering::is_gt),
            Comparison::GreaterOrEqual => order.is_some_and(Ordering::is_ge),
        };
        Expr::truth(holds, loc)
    }

    fn address_order(&self, left: &Expr, right: &Expr) -> Option<Ordering> {
        let ((a, a_offset), (b, b_offset)) =
            (self.constant_address(left)?, self.constant_address(right)?);
        Some(if a == b {
            a_offset.cmp(&b_offset)
        } else if a.is_none() {
            Ordering::Less
        } else {
            Ordering::Greater
        })
    }
}

/// Whether this is a condition in an integer type, as `__builtin_expect` and `bool` make of one.
fn is_converted_condition(value: &Expr) -> bool {
    match &value.kind {
        ExprKind::Convert(inner) => is_converted_condition(inner),
        _ => value.is_condition(),
    }
}

fn unconverted(value: Expr) -> Expr {
    match value.kind {
        ExprKind::Convert(inner) => unconverted(*inner),
        _ => value,
    }
}

/// Drops the bits that the type of a wide bit-field does not have.
pub fn within_precision(value: Expr) -> Expr {
    let spare = value.ty.as_int().map_or(0, |int| int.bits() - int.precision());
    if spare == 0 || value.is_literal() {
        return value;
    }
    let (ty, loc) = (value.ty.clone(), value.loc);
    let shift = |op, value: Expr| {
        let (ty, count) = (value.ty.clone(), Expr::int(spare.into(), Type::INT, loc));
        Expr::new(ExprKind::Arithmetic(op, Box::new([value, count])), ty, loc)
    };
    let top = shift(Arithmetic::ShiftLeft, value.wrapped(ExprKind::Convert, Type::SIZE));
    shift(Arithmetic::ShiftRight, top.wrapped(ExprKind::Convert, ty))
}

fn fold_integers(op: Arithmetic, int: Int, a: i128, b: i128) -> Option<i128> {
    let (unsigned_a, unsigned_b) = (a as u128, b as u128);
    Some(int.wrap(match op {
        Arithmetic::Add => a.wrapping_add(b),
        Arithmetic::Subtract => a.wrapping_sub(b),
        Arithmetic::Multiply => a.wrapping_mul(b),
        Arithmetic::Divide | Arithmetic::Remainder if b == 0 => return None,
        Arithmetic::Divide if int.signed => a.wrapping_div(b),
        Arithmetic::Divide => (unsigned_a / unsigned_b) as i128,
        Arithmetic::Remainder if int.signed => a.wrapping_rem(b),
        Arithmetic::Remainder => (unsigned_a % unsigned_b) as i128,
        Arithmetic::And => a & b,
        Arithmetic::Or => a | b,
        Arithmetic::Xor => a ^ b,
        Arithmetic::ShiftLeft => a.unbounded_shl(u32::try_from(b).ok()?),
        Arithmetic::ShiftRight if int.signed => a.unbounded_shr(u32::try_from(b).ok()?),
        Arithmetic::ShiftRight => unsigned_a.unbounded_shr(u32::try_from(b).ok()?) as i128,
    }))
}

pub fn negate(value: Expr) -> Expr {
    let ty = value.ty.clone();
    match value.kind {
        ExprKind::Int(number) => Expr::int(number.wrapping_neg(), ty, value.loc),
        ExprKind::Float(number) => Expr::new(ExprKind::Float(-number), ty, value.loc),
        _ => within_precision(value.wrapped(ExprKind::Negate, ty)),
    }
}

pub fn not(condition: Expr) -> Expr {
    match condition.as_int() {
        Some(value) => Expr::truth(value == 0, condition.loc),
        None => condition.wrapped(ExprKind::Not, Type::INT),
    }
}

pub fn and(left: Expr, right: Expr, loc: Loc) -> Expr {
    match left.as_int() {
        Some(0) => left,
        Some(_) => right,
        None => Expr::new(ExprKind::And(Box::new([left, right])), Type::INT, loc),
    }
}

pub fn or(left: Expr, right: Expr, loc: Loc) -> Expr {
    match left.as_int() {
        Some(0) => right,
        Some(_) => left,
        None => Expr::new(ExprKind::Or(Box::new([left, right])), Type::INT, loc),
    }
}

/// The arms have one type.
pub fn conditional(condition: Expr, then: Expr, otherwise: Expr) -> Expr {
    let (ty, loc) = (then.ty.clone(), condition.loc);
    match condition.as_int() {
        Some(0) => otherwise,
        Some(_) => then,
        None => Expr::new(ExprKind::Conditional(Box::new([condition, then, otherwise])), ty, loc),
    }
}
