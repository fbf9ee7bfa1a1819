//! Constants, arithmetic and comparison, for each kind of number.

use super::{Lowerer, parts};
use crate::routines;
use crate::tree::{Arithmetic, Comparison};
use crate::types::{Float, Type};
use forkast_ir::{BinaryOp, Cond, Op, Type as Ir, UnaryOp, Value, Values};
use smallvec::smallvec;

pub fn integer_operation(op: Arithmetic, signed: bool) -> BinaryOp {
    let (if_signed, if_unsigned) = match op {
        Arithmetic::Add => (BinaryOp::AddNsw, BinaryOp::Add),
        Arithmetic::Subtract => (BinaryOp::SubNsw, BinaryOp::Sub),
        Arithmetic::Multiply => (BinaryOp::MulNsw, BinaryOp::Mul),
        Arithmetic::Divide => (BinaryOp::SDiv, BinaryOp::UDiv),
        Arithmetic::Remainder => (BinaryOp::SRem, BinaryOp::URem),
        Arithmetic::ShiftLeft => (BinaryOp::ShlNsw, BinaryOp::Shl),
        Arithmetic::ShiftRight => (BinaryOp::SShr, BinaryOp::UShr),
        Arithmetic::And => return BinaryOp::And,
        Arithmetic::Or => return BinaryOp::Or,
        Arithmetic::Xor => return BinaryOp::Xor,
    };
    if signed { if_signed } else { if_unsigned }
}

/// The instruction, and the name in the runtime's routines.
fn float_operation(op: Arithmetic) -> (BinaryOp, &'static str) {
    match op {
        Arithmetic::Add => (BinaryOp::FAdd, "add"),
        Arithmetic::Subtract => (BinaryOp::FSub, "sub"),
        Arithmetic::Multiply => (BinaryOp::FMul, "mul"),
        _ => (BinaryOp::FDiv, "div"),
    }
}

struct Conditions {
    signed: Cond,
    unsigned: Cond,
    float: Cond,
    /// The name in libgcc's routines.
    name: &'static str,
}

fn conditions(op: Comparison) -> Conditions {
    let (signed, unsigned, float, name) = match op {
        Comparison::Equal => (Cond::Eq, Cond::Eq, Cond::FEq, "eq"),
        Comparison::NotEqual => (Cond::Ne, Cond::Ne, Cond::FNe, "ne"),
        Comparison::Less => (Cond::Slt, Cond::Ult, Cond::FLt, "lt"),
        Comparison::LessOrEqual => (Cond::Sle, Cond::Ule, Cond::FLe, "le"),
        Comparison::Greater => (Cond::Sgt, Cond::Ugt, Cond::FGt, "gt"),
        Comparison::GreaterOrEqual => (Cond::Sge, Cond::Uge, Cond::FGe, "ge"),
    };
    Conditions { signed, unsigned, float, name }
}

pub fn is_signed(ty: &Type) -> bool {
    ty.as_int().is_some_and(|int| int.signed)
}

impl Lowerer<'_, '_> {
    pub(super) fn constant(&mut self, ty: &Type, bits: u128) -> Values {
        let (low, high) = (bits as u64, (bits >> 64) as u64);
        if parts(ty) == [Ir::I64x2] {
            let operands = [self.bits(Ir::I64x2, low), self.bits(Ir::I64, high)];
            return smallvec![self.builder.value(Op::InsertLane(1), &operands, Ir::I64x2)];
        }
        parts(ty).iter().zip([low, high]).map(|(&part, bits)| self.bits(part, bits)).collect()
    }

    pub(super) fn negate(&mut self, value: &[Value], ty: &Type) -> Values {
        match ty.as_float() {
            Some(Float::Single | Float::Double) => {
                smallvec![self.builder.unary(UnaryOp::FNeg, value[0])]
            }
            Some(float) => {
                let sign = self.constant(ty, 1 << float.sign_bit());
                value
                    .iter()
                    .zip(sign)
                    .map(|(&part, sign)| self.builder.binary(BinaryOp::Xor, part, sign))
                    .collect()
            }
            None => {
                let zero = self.constant(ty, 0);
                self.arithmetic(Arithmetic::Subtract, &zero, value, ty)
            }
        }
    }

    pub(super) fn arithmetic(
        &mut self,
        op: Arithmetic,
        left: &[Value],
        right: &[Value],
        ty: &Type,
    ) -> Values {
        let (float_op, name) = float_operation(op);
        match ty.as_float() {
            Some(Float::Extended) => self.call_x87(name, &[left, right].concat(), parts(ty)),
            Some(Float::Quad) => self.call_routine(
                &routines::libgcc(format_args!("{name}tf3")),
                &[(ty, left), (ty, right)],
                ty,
            ),
            Some(_) => smallvec![self.builder.binary(float_op, left[0], right[0])],
            None if left.len() == 2 => self.wide_arithmetic(op, left, right, ty),
            None => smallvec![self.builder.binary(
                integer_operation(op, is_signed(ty)),
                left[0],
                right[0]
            )],
        }
    }

    pub(super) fn compare(
        &mut self,
        op: Comparison,
        left: &[Value],
        right: &[Value],
        ty: &Type,
    ) -> Value {
        let conditions = conditions(op);
        let integer = if is_signed(ty) { conditions.signed } else { conditions.unsigned };
        match ty.as_float() {
            Some(Float::Extended) => {
                let order = self.call_x87("compare", &[left, right].concat(), &[Ir::F64])[0];
                self.builder.compare_imm(conditions.float, order, 0)
            }
            Some(Float::Quad) => {
                let name = routines::libgcc(format_args!("{}tf2", conditions.name));
                let order = self.call_routine(&name, &[(ty, left), (ty, right)], &Type::LONG)[0];
                self.builder.compare_imm(conditions.signed, order, 0)
            }
            Some(_) => self.builder.compare(conditions.float, left[0], right[0]),
            None if left.len() == 2 => {
                let high_equal = self.builder.compare(Cond::Eq, left[1], right[1]);
                let by_low = self.builder.compare(conditions.unsigned, left[0], right[0]);
                let by_high = self.builder.compare(integer, left[1], right[1]);
                self.builder.select(high_equal, by_low, by_high)
            }
            None => self.builder.compare(integer, left[0], right[0]),
        }
    }
}
