//! Unary and binary operations, and comparisons.

use super::Lowering;
use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::{self as clif, InstBuilder, types};
use forkast_ir::{BinaryOp, Cond, UnaryOp, Value};

impl Lowering<'_> {
    pub(super) fn unary(&mut self, op: UnaryOp, a: clif::Value) -> clif::Value {
        let ty = self.type_of(a);
        if ty.is_vector() && !op.is_float() {
            return self.lane_by_lane(ty, &[a], |this, lanes| this.unary(op, lanes[0]));
        }
        match op {
            UnaryOp::Clz => self.ins().clz(a),
            UnaryOp::Ctz => self.ins().ctz(a),
            UnaryOp::Popcount => self.ins().popcnt(a),
            UnaryOp::ByteSwap if ty == types::I8 => a,
            UnaryOp::ByteSwap => self.ins().bswap(a),
            UnaryOp::FNeg => self.ins().fneg(a),
            UnaryOp::FAbs => self.ins().fabs(a),
            UnaryOp::Sqrt => self.ins().sqrt(a),
            UnaryOp::Floor => self.ins().floor(a),
            UnaryOp::Ceil => self.ins().ceil(a),
            UnaryOp::Trunc => self.ins().trunc(a),
        }
    }

    pub(super) fn binary(&mut self, op: BinaryOp, a: Value, b: Value) -> clif::Value {
        let op = op.wrapping();
        let (function, ty) = (self.function, self.function.ty(a));
        let is_all_ones = function.as_bits(b) == Some(ty.truncate(u64::MAX));
        match op {
            BinaryOp::Add if let Some(sum) = self.slot_plus_constant(a, b) => sum,
            BinaryOp::Sub if function.as_bits(a) == Some(0) => {
                let b = self.value(b);
                self.ins().ineg(b)
            }
            BinaryOp::Xor if is_all_ones => {
                let a = self.value(a);
                self.ins().bnot(a)
            }
            _ => {
                // Only a second operand can come straight from memory. Which of two NaNs wins
                // depends on the order, and a constant's bits rule that out.
                let commutes = matches!(op, BinaryOp::FAdd | BinaryOp::FMul);
                let (a, b) = if commutes && self.is_number(a) { (b, a) } else { (a, b) };
                let (a, b) = (self.value(a), self.value(b));
                self.lowered_binary(op, a, b)
            }
        }
    }

    /// Whether this is a float constant, and no NaN.
    fn is_number(&self, value: Value) -> bool {
        self.function.as_bits(value).is_some_and(|bits| {
            match self.function.ty(value).lane().bits() {
                32 => !f32::from_bits(bits as u32).is_nan(),
                _ => !f64::from_bits(bits).is_nan(),
            }
        })
    }

    fn lowered_binary(&mut self, op: BinaryOp, a: clif::Value, b: clif::Value) -> clif::Value {
        use BinaryOp::*;
        let ty = self.type_of(a);
        let has_no_vector_form = op.is_division()
            || matches!(op, SMulHigh | UMulHigh | CopySign)
            || (op, ty) == (Mul, types::I8X16);
        if ty.is_vector() && has_no_vector_form {
            return self
                .lane_by_lane(ty, &[a, b], |this, it| this.lowered_binary(op, it[0], it[1]));
        }
        match op {
            Add | AddNsw | PtrAdd => self.ins().iadd(a, b),
            Sub | SubNsw => self.ins().isub(a, b),
            Mul | MulNsw => self.ins().imul(a, b),
            Shl | ShlNsw => self.ins().ishl(a, b),
            SMulHigh => self.ins().smulhi(a, b),
            UMulHigh => self.ins().umulhi(a, b),
            SDiv => self.ins().sdiv(a, b),
            UDiv => self.ins().udiv(a, b),
            SRem => self.ins().srem(a, b),
            URem => self.ins().urem(a, b),
            And => self.ins().band(a, b),
            Or => self.ins().bor(a, b),
            Xor => self.ins().bxor(a, b),
            SShr => self.ins().sshr(a, b),
            UShr => self.ins().ushr(a, b),
            RotateLeft if ty.is_vector() => {
                let rest = self.ins().ineg(b);
                let (high, low) = (self.ins().ishl(a, b), self.ins().ushr(a, rest));
                self.ins().bor(high, low)
            }
            RotateLeft => self.ins().rotl(a, b),
            SMin => self.ins().smin(a, b),
            SMax => self.ins().smax(a, b),
            UMin => self.ins().umin(a, b),
            UMax => self.ins().umax(a, b),
            FAdd => self.ins().fadd(a, b),
            FSub => self.ins().fsub(a, b),
            FMul => self.ins().fmul(a, b),
            FDiv => self.ins().fdiv(a, b),
            CopySign => self.ins().fcopysign(a, b),
        }
    }

    pub(super) fn compare(&mut self, cond: Cond, a: clif::Value, b: clif::Value) -> clif::Value {
        match cond {
            Cond::Eq => self.ins().icmp(IntCC::Equal, a, b),
            Cond::Ne => self.ins().icmp(IntCC::NotEqual, a, b),
            Cond::Slt => self.ins().icmp(IntCC::SignedLessThan, a, b),
            Cond::Sle => self.ins().icmp(IntCC::SignedLessThanOrEqual, a, b),
            Cond::Sgt => self.ins().icmp(IntCC::SignedGreaterThan, a, b),
            Cond::Sge => self.ins().icmp(IntCC::SignedGreaterThanOrEqual, a, b),
            Cond::Ult => self.ins().icmp(IntCC::UnsignedLessThan, a, b),
            Cond::Ule => self.ins().icmp(IntCC::UnsignedLessThanOrEqual, a, b),
            Cond::Ugt => self.ins().icmp(IntCC::UnsignedGreaterThan, a, b),
            Cond::Uge => self.ins().icmp(IntCC::UnsignedGreaterThanOrEqual, a, b),
            Cond::FEq => self.ins().fcmp(FloatCC::Equal, a, b),
            Cond::FNe => self.ins().fcmp(FloatCC::NotEqual, a, b),
            // Cranelift knows minimum and maximum only in terms of "less than".
            Cond::FLt => self.ins().fcmp(FloatCC::LessThan, a, b),
            Cond::FGt => self.ins().fcmp(FloatCC::LessThan, b, a),
            Cond::FLe => self.ins().fcmp(FloatCC::LessThanOrEqual, a, b),
            Cond::FGe => self.ins().fcmp(FloatCC::GreaterThanOrEqual, a, b),
            Cond::FUnordered => self.ins().fcmp(FloatCC::Unordered, a, b),
        }
    }

    /// For what the machine cannot do on whole vectors. The result has type `ty`.
    pub(super) fn lane_by_lane(
        &mut self,
        ty: clif::Type,
        operands: &[clif::Value],
        mut scalar: impl FnMut(&mut Self, &[clif::Value]) -> clif::Value,
    ) -> clif::Value {
        let mut vector = self.bits(ty, 0);
        for lane in 0..ty.lane_count() as u8 {
            let lanes: Vec<_> =
                operands.iter().map(|&it| self.ins().extractlane(it, lane)).collect();
            let result = scalar(self, &lanes);
            vector = self.ins().insertlane(vector, result, lane);
        }
        vector
    }
}
