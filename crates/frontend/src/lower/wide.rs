//! `__int128`, as a low and a high word.

use super::Lowerer;
use super::arithmetic::{integer_operation, is_signed};
use crate::routines;
use crate::tree::Arithmetic;
use crate::types::Type;
use forkast_ir::{BinaryOp, CastOp, Cond, Type as Ir, Value, Values};
use smallvec::smallvec;

impl Lowerer<'_, '_> {
    pub(super) fn wide_arithmetic(
        &mut self,
        op: Arithmetic,
        a: &[Value],
        b: &[Value],
        ty: &Type,
    ) -> Values {
        let (builder, word_op) = (&mut self.builder, integer_operation(op, false));
        match op {
            Arithmetic::And | Arithmetic::Or | Arithmetic::Xor => {
                smallvec![builder.binary(word_op, a[0], b[0]), builder.binary(word_op, a[1], b[1])]
            }
            Arithmetic::Add | Arithmetic::Subtract => {
                let (low, high) =
                    (builder.binary(word_op, a[0], b[0]), builder.binary(word_op, a[1], b[1]));
                let carries = builder.compare(
                    Cond::Ult,
                    if op == Arithmetic::Add { low } else { a[0] },
                    b[0],
                );
                let carry = builder.cast(CastOp::ZExt, carries, Ir::I64);
                smallvec![low, builder.binary(word_op, high, carry)]
            }
            Arithmetic::Multiply => {
                let mut high = builder.binary(BinaryOp::UMulHigh, a[0], b[0]);
                for (x, y) in [(a[0], b[1]), (a[1], b[0])] {
                    let cross = builder.binary(BinaryOp::Mul, x, y);
                    high = builder.binary(BinaryOp::Add, high, cross);
                }
                smallvec![builder.binary(BinaryOp::Mul, a[0], b[0]), high]
            }
            Arithmetic::Divide | Arithmetic::Remainder => {
                let sign = if is_signed(ty) { "" } else { "u" };
                let name = if op == Arithmetic::Divide { "div" } else { "mod" };
                self.call_routine(
                    &routines::libgcc(format_args!("{sign}{name}ti3")),
                    &[(ty, a), (ty, b)],
                    ty,
                )
            }
            Arithmetic::ShiftLeft => {
                self.wide_shift(BinaryOp::Shl, a[0], a[1], b[0]).into_iter().collect()
            }
            Arithmetic::ShiftRight => {
                let op = integer_operation(op, is_signed(ty));
                self.wide_shift(op, a[1], a[0], b[0]).into_iter().rev().collect()
            }
        }
    }

    /// Bits move from the word `source` into the word `sink`. Gives those two, shifted.
    fn wide_shift(&mut self, op: BinaryOp, source: Value, sink: Value, count: Value) -> [Value; 2] {
        let builder = &mut self.builder;
        let (along, against) = match op {
            BinaryOp::Shl => (BinaryOp::Shl, BinaryOp::UShr),
            _ => (BinaryOp::UShr, BinaryOp::Shl),
        };
        // Counts are taken modulo 64, so `64 - count` is done in two steps.
        let (once, remaining) =
            (builder.binary_imm(against, source, 1), builder.binary_imm(BinaryOp::Xor, count, 63));
        let crossing = builder.binary(against, once, remaining);
        let (source_shifted, sink_shifted) =
            (builder.binary(op, source, count), builder.binary(along, sink, count));
        let merged = builder.binary(BinaryOp::Or, sink_shifted, crossing);
        let fill = if op == BinaryOp::SShr {
            builder.binary_imm(op, source, 63)
        } else {
            builder.int(Ir::I64, 0)
        };
        let whole_word = builder.binary_imm(BinaryOp::And, count, 64);
        let is_far = builder.compare_imm(Cond::Ne, whole_word, 0);
        [
            builder.select(is_far, fill, source_shifted),
            builder.select(is_far, source_shifted, merged),
        ]
    }
}
