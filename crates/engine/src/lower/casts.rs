//! Conversions and shuffles.

use super::Lowering;
use cranelift_codegen::ir::condcodes::FloatCC;
use cranelift_codegen::ir::{self as clif, Endianness, InstBuilder, MemFlagsData, types};
use forkast_ir::{CastOp, Value};

const TOP_BIT: u64 = 1 << 63;

impl Lowering<'_> {
    pub(super) fn cast(&mut self, op: CastOp, a: clif::Value, to: clif::Type) -> clif::Value {
        match op {
            CastOp::SExt => self.ins().sextend(to, a),
            CastOp::ZExt => self.ins().uextend(to, a),
            CastOp::Truncate => self.ins().ireduce(to, a),
            CastOp::FPromote if to.is_vector() => self.ins().fvpromote_low(a),
            CastOp::FPromote => self.ins().fpromote(to, a),
            CastOp::FDemote if to.is_vector() => self.ins().fvdemote(a),
            CastOp::FDemote => self.ins().fdemote(to, a),
            CastOp::SToF => self.ins().fcvt_from_sint(to, a),
            CastOp::UToF => self.ins().fcvt_from_uint(to, a),
            CastOp::FToS => self.float_to_signed(a, to),
            CastOp::FToU => self.float_to_unsigned(a),
            CastOp::Bitcast => self.bitcast(to, a),
            CastOp::Splat => self.ins().splat(to, a),
            CastOp::SWidenLow => self.ins().swiden_low(a),
            CastOp::SWidenHigh => self.ins().swiden_high(a),
            CastOp::UWidenLow => self.ins().uwiden_low(a),
            CastOp::UWidenHigh => self.ins().uwiden_high(a),
        }
    }

    pub(super) fn bitcast(&mut self, to: clif::Type, value: clif::Value) -> clif::Value {
        let flags = MemFlagsData::new().with_endianness(Endianness::Little);
        if self.type_of(value) == to { value } else { self.ins().bitcast(to, flags, value) }
    }

    /// Cranelift's scalar conversions trap or saturate. Its vector ones can do as x86 does.
    fn float_to_signed(&mut self, a: clif::Value, to: clif::Type) -> clif::Value {
        let from = self.type_of(a);
        match (from, to) {
            (types::F32X4, _) => self.ins().x86_cvtt2dq(to, a),
            (types::F64X2, _) => {
                self.lane_by_lane(to, &[a], |this, it| this.float_to_signed(it[0], to.lane_type()))
            }
            (types::F32, types::I32) => {
                let lanes = self.ins().splat(types::F32X4, a);
                let converted = self.ins().x86_cvtt2dq(types::I32X4, lanes);
                self.ins().extractlane(converted, 0)
            }
            (_, types::I32) => {
                let lanes = self.ins().splat(types::F64X2, a);
                let converted = self.ins().x86_cvtt2dq(types::I64X2, lanes);
                let zero = self.bits(types::I64X2, 0);
                let narrowed = self.ins().snarrow(converted, zero);
                self.ins().extractlane(narrowed, 0)
            }
            _ => {
                let (limit, minimum) = (self.two_to_63(from), self.bits(to, TOP_BIT));
                let saturated = self.ins().fcvt_to_sint_sat(to, a);
                let fits = self.ins().fcmp(FloatCC::LessThan, a, limit);
                self.ins().select(fits, saturated, minimum)
            }
        }
    }

    fn float_to_unsigned(&mut self, a: clif::Value) -> clif::Value {
        let limit = self.two_to_63(self.type_of(a));
        let excess = self.ins().fsub(a, limit);
        let small = self.float_to_signed(a, types::I64);
        let large = self.float_to_signed(excess, types::I64);
        let large = self.ins().bxor_imm_s(large, TOP_BIT as i64);
        let is_large = self.ins().fcmp(FloatCC::GreaterThanOrEqual, a, limit);
        self.ins().select(is_large, large, small)
    }

    fn two_to_63(&mut self, ty: clif::Type) -> clif::Value {
        match ty {
            types::F32 => self.ins().f32const(TOP_BIT as f32),
            _ => self.ins().f64const(TOP_BIT as f64),
        }
    }

    pub(super) fn shuffle(&mut self, indices: [u8; 16], a: Value, b: Value) -> clif::Value {
        let (a, b) = (self.value(a), self.value(b));
        let ty = self.type_of(a);
        let (a, b) = (self.bitcast(types::I8X16, a), self.bitcast(types::I8X16, b));
        let mask = self.cursor.func.dfg.immediates.push(indices[..].into());
        let bytes = self.ins().shuffle(a, b, mask);
        self.bitcast(ty, bytes)
    }
}
