//! Rewrite rules for casts.

use super::Level;
use super::simplify::Simplifier;
use crate::facts::binary_parts;
use forkast_ir::CastOp::{self, *};
use forkast_ir::{BinaryOp, Constant, Op, Type, Value};

impl Simplifier<'_> {
    pub fn rewrite_cast(&mut self, op: CastOp, operand: Value, ty: Type) -> Option<Value> {
        if op == Bitcast && self.function.ty(operand) == ty {
            return Some(operand);
        }
        if let (Splat, Some(bits)) = (op, self.function.as_bits(operand)) {
            return Some(self.function.constant(ty, Constant::Bits(bits)));
        }
        let data = self.function.defining(operand)?;
        let &source = data.args.first()?;
        match (op, data.op) {
            (SExt, Op::Cast(inner @ (SExt | ZExt)))
            | (ZExt, Op::Cast(inner @ ZExt))
            | (Truncate, Op::Cast(inner @ (SExt | ZExt | Truncate))) => {
                Some(self.resize(inner, source, ty))
            }
            (SExt, Op::Compare(_)) => Some(self.resize(ZExt, operand, ty)),
            (Bitcast, Op::Cast(Bitcast)) => Some(self.emit(Op::Cast(Bitcast), &[source], ty)),
            (Truncate, Op::Binary(BinaryOp::Or)) => self.lower_part(operand, ty),
            (UToF, _) if self.level == Level::Full => {
                let is_small = self.function.ty(operand).is_int()
                    && self.conditions.range(self.function, operand).low >= 0;
                is_small.then(|| self.emit(Op::Cast(SToF), &[operand], ty))
            }
            _ => None,
        }
    }

    /// Undoes the packing of a small structure into a register: `truncate(low | high << n)`.
    fn lower_part(&mut self, packed: Value, ty: Type) -> Option<Value> {
        let (_, a, b) = binary_parts(self.function, packed)?;
        let beyond = i64::from(ty.bits())..i64::from(self.function.ty(packed).bits());
        let is_cut_off = |value| match binary_parts(self.function, value) {
            Some((BinaryOp::Shl, _, amount)) => {
                self.function.as_int(amount).is_some_and(|amount| beyond.contains(&amount))
            }
            _ => false,
        };
        let (low, _) = [(a, b), (b, a)].into_iter().find(|&(_, high)| is_cut_off(high))?;
        Some(self.resize(ZExt, low, ty))
    }
}
