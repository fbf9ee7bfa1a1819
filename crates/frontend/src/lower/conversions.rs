//! Conversions between integers, addresses and floating-point numbers.

use super::{Lowerer, parts};
use crate::routines;
use crate::types::{Float, Int, Rank, Type};
use forkast_ir::{BinaryOp, CastOp, Type as Ir, Value, Values};
use smallvec::smallvec;

impl Lowerer<'_, '_> {
    pub(super) fn convert(&mut self, value: &[Value], from: &Type, to: &Type) -> Values {
        match (from.as_int_or_address(), from.as_float(), to.as_int_or_address(), to.as_float()) {
            (Some(from), _, Some(to), _) => self.resize(value, from, to),
            (Some(from), _, _, Some(to)) => self.integer_to_float(value, from, to),
            (_, Some(from), Some(to), _) => self.float_to_integer(value, from, to),
            (_, Some(from), _, Some(to)) => self.float_to_float(value, from, to),
            _ => Values::new(),
        }
    }

    fn resize(&mut self, value: &[Value], from: Int, to: Int) -> Values {
        let low = self.builder.resize(value[0], parts(&to.into())[0], from.signed);
        match (value.get(1), to.rank) {
            (Some(&high), Rank::Int128) => smallvec![low, high],
            (None, Rank::Int128) if from.signed => {
                smallvec![low, self.builder.binary_imm(BinaryOp::SShr, low, 63)]
            }
            (None, Rank::Int128) => smallvec![low, self.bits(Ir::I64, 0)],
            _ => smallvec![low],
        }
    }

    fn integer_to_float(&mut self, value: &[Value], from: Int, to: Float) -> Values {
        let via = carrier(from, to);
        let (value, ty) = (self.resize(value, from, via), Type::from(to));
        match to {
            _ if via.rank == Rank::Int128 => {
                let name =
                    format_args!("float{}ti{}f", if via.signed { "" } else { "un" }, to.mode());
                self.call_routine(&routines::libgcc(name), &[(&via.into(), &value)], &ty)
            }
            Float::Extended => {
                self.call_x87(if via.signed { "from_i64" } else { "from_u64" }, &value, parts(&ty))
            }
            _ => smallvec![self.builder.cast(
                if via.signed { CastOp::SToF } else { CastOp::UToF },
                value[0],
                parts(&ty)[0]
            )],
        }
    }

    fn float_to_integer(&mut self, value: &[Value], from: Float, to: Int) -> Values {
        let via = carrier(to, from);
        let ty = Type::from(via);
        let converted = match from {
            _ if via.rank == Rank::Int128 => {
                let name =
                    format_args!("fix{}{}fti", if via.signed { "" } else { "uns" }, from.mode());
                self.call_routine(&routines::libgcc(name), &[(&from.into(), value)], &ty)
            }
            Float::Extended => {
                self.call_x87(if via.signed { "to_i64" } else { "to_u64" }, value, parts(&ty))
            }
            _ => smallvec![self.builder.cast(
                if via.signed { CastOp::FToS } else { CastOp::FToU },
                value[0],
                parts(&ty)[0]
            )],
        };
        self.resize(&converted, via, to)
    }

    fn float_to_float(&mut self, value: &[Value], from: Float, to: Float) -> Values {
        match (from, to) {
            _ if from == to => Values::from_slice(value),
            (Float::Single, Float::Double) => {
                smallvec![self.builder.cast(CastOp::FPromote, value[0], Ir::F64)]
            }
            (Float::Double, Float::Single) => {
                smallvec![self.builder.cast(CastOp::FDemote, value[0], Ir::F32)]
            }
            (Float::Single, Float::Extended) => self.call_x87("from_f32", value, &[Ir::I64; 2]),
            (Float::Double, Float::Extended) => self.call_x87("from_f64", value, &[Ir::I64; 2]),
            (Float::Extended, Float::Single) => self.call_x87("to_f32", value, &[Ir::F32]),
            (Float::Extended, Float::Double) => self.call_x87("to_f64", value, &[Ir::F64]),
            _ => {
                let name = format_args!(
                    "{}{}f{}f2",
                    if from < to { "extend" } else { "trunc" },
                    from.mode(),
                    to.mode()
                );
                self.call_routine(&routines::libgcc(name), &[(&from.into(), value)], &to.into())
            }
        }
    }
}

/// The integer type, holding every value of `int`, that an instruction or routine converts.
fn carrier(int: Int, float: Float) -> Int {
    match (int.promoted(), float) {
        (Int { rank: Rank::Int128, .. }, _) | (_, Float::Quad) => {
            Int::new(Rank::Int128, int.signed)
        }
        (Int { rank: Rank::Int, signed: true, .. }, Float::Single | Float::Double) => {
            Int::signed(Rank::Int)
        }
        (Int { rank: Rank::Int, .. }, _) => Int::signed(Rank::Long),
        _ => Int::new(Rank::Long, int.signed),
    }
}
