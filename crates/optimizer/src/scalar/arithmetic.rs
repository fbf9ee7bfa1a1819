//! Rewrite rules for binary operations. Every rule is exact under wrap-around, and for floats.

use super::Level;
use super::simplify::Simplifier;
use crate::facts::{binary_parts, cast_operand};
use forkast_ir::BinaryOp::{self, *};
use forkast_ir::{CastOp, Constant, Op, Type, Value, evaluate};

impl Simplifier<'_> {
    pub fn rewrite_binary(&mut self, op: BinaryOp, a: Value, b: Value) -> Option<Value> {
        if op.is_commutative() && self.rank(a) > self.rank(b) {
            return Some(self.binary(op, b, a));
        }
        if let Some(number) = self.function.as_int(b) {
            return (self.with_constant(op, a, number))
                .or_else(|| self.with_two_constants(op, a, number))
                .or_else(|| self.with_known_range(op, a, number));
        }
        match op.wrapping() {
            Sub | Xor if a == b => Some(self.function.int(self.function.ty(a), 0)),
            And | Or | SMin | SMax | UMin | UMax if a == b => Some(a),
            Sub => self.difference(a, b),
            Or if self.level == Level::Full => self.rotation(a, b).or_else(|| self.rotation(b, a)),
            _ => None,
        }
    }

    /// The order of the operands of a commutative operation. Numbers come last.
    pub fn rank(&self, value: Value) -> (bool, Option<Constant>, Value) {
        (self.function.as_bits(value).is_some(), self.function.as_constant(value), value)
    }

    fn with_constant(&mut self, op: BinaryOp, a: Value, number: i64) -> Option<Value> {
        let ty = self.function.ty(a);
        Some(match (op.wrapping(), number) {
            (Add | Sub | Or | Xor | Shl | SShr | UShr | RotateLeft, 0)
            | (Mul | SDiv | UDiv, 1)
            | (And, -1) => a,
            (Mul | And, 0) | (SRem | URem, 1) => self.function.int(ty, 0),
            (Or, -1) => self.function.int(ty, -1),
            (Sub, _) if op == SubNsw && number != ty.signed_min() => {
                self.binary_imm(AddNsw, a, -number)
            }
            (Sub, _) => self.binary_imm(Add, a, number.wrapping_neg()),
            (UShr, _) => return self.upper_part(a, number),
            _ => return None,
        })
    }

    /// `(x op c) op number`
    fn with_two_constants(&mut self, op: BinaryOp, a: Value, number: i64) -> Option<Value> {
        let ty = self.function.ty(a);
        let (inner, x, c) = binary_parts(self.function, a)?;
        let c = self.function.as_int(c)?;
        if inner.wrapping() != op.wrapping() || (inner == PtrAdd) != (op == PtrAdd) {
            return None;
        }
        let exact = match op.wrapping() {
            Add => c.checked_add(number),
            Mul => c.checked_mul(number),
            And | Or | Xor => None,
            Shl | SShr | UShr => {
                let amounts = 0..i64::from(ty.bits());
                let total = c.wrapping_add(number);
                let fits = [c, number, total].iter().all(|amount| amounts.contains(amount));
                return fits.then(|| self.binary_imm(op.wrapping(), x, total));
            }
            _ => return None,
        };
        let operands = [c, number].map(|operand| (ty, ty.truncate(operand as u64)));
        let combined = ty.sign_extend(evaluate(Op::Binary(op), ty, &operands)?);
        let keeps_licence = inner == op && (op == PtrAdd || exact == Some(combined));
        Some(self.binary_imm(if keeps_licence { op } else { op.wrapping() }, x, combined))
    }

    fn with_known_range(&mut self, op: BinaryOp, a: Value, number: i64) -> Option<Value> {
        if self.level == Level::Canonical || number <= 0 || !(op.is_division() || op == And) {
            return None;
        }
        let range = self.conditions.range(self.function, a);
        match op {
            _ if range.low < 0 => None,
            And if number & number.wrapping_add(1) == 0 && range.high <= number => Some(a),
            SRem | URem if range.high < number => Some(a),
            SDiv => Some(self.binary_imm(UDiv, a, number)),
            SRem => Some(self.binary_imm(URem, a, number)),
            _ => None,
        }
    }

    /// `(x + y) - x`, and `(x + y) - (x + z)` for pointers.
    fn difference(&mut self, a: Value, b: Value) -> Option<Value> {
        let (op, x, y) = binary_parts(self.function, a)?;
        match (op.wrapping(), binary_parts(self.function, b)) {
            (Add, _) if x == b => Some(y),
            (Add, _) if y == b => Some(x),
            (Add, Some((PtrAdd, base, z))) if base == x => Some(self.binary(Sub, y, z)),
            _ => None,
        }
    }

    /// `x << n | x >> (width - n)`
    fn rotation(&mut self, a: Value, b: Value) -> Option<Value> {
        let (Shl | ShlNsw, x, left) = binary_parts(self.function, a)? else { return None };
        let (UShr, y, right) = binary_parts(self.function, b)? else { return None };
        let width = Some(i64::from(self.function.ty(x).bits()));
        let completes = |one: Value, other: Value| match binary_parts(self.function, other) {
            Some((Sub | SubNsw, whole, part)) => {
                part == one && self.function.as_int(whole) == width
            }
            _ => (self.function.as_int(one).zip(self.function.as_int(other)))
                .is_some_and(|(one, other)| one.checked_add(other) == width),
        };
        let is_rotation = x == y && (completes(left, right) || completes(right, left));
        is_rotation.then(|| self.binary(RotateLeft, x, left))
    }

    /// Undoes the packing of a small structure into a register: `(low | high << n) >> n`.
    fn upper_part(&mut self, packed: Value, shift: i64) -> Option<Value> {
        let function = &*self.function;
        let width = |value| Some(function.ty(cast_operand(function, value, CastOp::ZExt)?).bits());
        let (Or, a, b) = binary_parts(function, packed)? else { return None };
        [(a, b), (b, a)].into_iter().find_map(|(low, shifted)| {
            let (Shl, high, amount) = binary_parts(function, shifted)? else { return None };
            let room = i64::from(width(low)?)..=i64::from(function.ty(high).bits() - width(high)?);
            (function.as_int(amount)? == shift && room.contains(&shift)).then_some(high)
        })
    }

    /// Division by a power of two is multiplication by its exact reciprocal.
    pub fn rewrite_float(&mut self, op: BinaryOp, a: Value, b: Value) -> Option<Value> {
        let ty = self.function.ty(a);
        let bits = self.function.as_bits(b).filter(|_| op == FDiv && self.level == Level::Full)?;
        let reciprocal = if ty == Type::F32 {
            let reciprocal = f32::from_bits(bits as u32).recip();
            (bits << 41 == 0 && reciprocal.is_normal()).then_some(reciprocal.to_bits().into())
        } else {
            let reciprocal = f64::from_bits(bits).recip();
            (bits << 12 == 0 && reciprocal.is_normal()).then_some(reciprocal.to_bits())
        };
        let reciprocal = self.function.constant(ty, Constant::Bits(reciprocal?));
        Some(self.binary(FMul, a, reciprocal))
    }
}
