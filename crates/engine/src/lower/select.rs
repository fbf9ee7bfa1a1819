//! Selects without branches. Cranelift would branch for any that gives a float.

use super::Lowering;
use cranelift_codegen::ir::{self as clif, InstBuilder};
use forkast_ir::{Cond, InstData, Op, Value};

impl Lowering<'_> {
    pub(super) fn select(&mut self, condition: Value, a: Value, b: Value) -> clif::Value {
        let ty = self.function.ty(a);
        let (then, otherwise) = (self.value(a), self.value(b));
        if ty.is_int() {
            let condition = self.value(condition);
            return self.ins().select(condition, then, otherwise);
        }
        let comparison = match self.function.defining(condition) {
            Some(InstData { op: Op::Compare(cond), args, .. })
                if self.function.ty(args[0]) == ty =>
            {
                Some((*cond, args[0], args[1]))
            }
            _ => None,
        };
        let Some((cond, left, right)) = comparison else {
            let condition = self.value(condition);
            return self.blend(condition, then, otherwise);
        };
        // A minimum or a maximum is one instruction, if it compares the very values that it picks.
        let mut operand = |value| match value {
            _ if value == a => then,
            _ if value == b => otherwise,
            _ => self.value(value),
        };
        let operands = [operand(left), operand(right)];
        let is_extremum = matches!(cond, Cond::FLt | Cond::FGt)
            && (operands == [then, otherwise] || operands == [otherwise, then]);
        match (ty.is_vector(), is_extremum) {
            (true, true) => {
                let mask = self.compare(cond, operands[0], operands[1]);
                self.blend(mask, then, otherwise)
            }
            (true, false) => {
                let mask = self.value(condition);
                self.blend(mask, then, otherwise)
            }
            (false, true) => {
                let condition = self.compare(cond, operands[0], operands[1]);
                self.ins().select(condition, then, otherwise)
            }
            (false, false) => {
                self.select_in_lanes(cond, [operands[0], operands[1], then, otherwise])
            }
        }
    }

    /// Keeps a float comparison's mask in a vector register.
    fn select_in_lanes(&mut self, cond: Cond, scalars: [clif::Value; 4]) -> clif::Value {
        let lane = self.type_of(scalars[0]);
        let ty = lane.by(16 / lane.bytes()).expect("a float type");
        let [left, right, then, otherwise] = scalars.map(|it| self.ins().splat(ty, it));
        let mask = self.compare(cond, left, right);
        let blended = self.blend(mask, then, otherwise);
        self.ins().extractlane(blended, 0)
    }

    /// The condition is a scalar integer or a vector's mask.
    fn blend(&mut self, condition: clif::Value, a: clif::Value, b: clif::Value) -> clif::Value {
        let ty = self.type_of(a);
        let mut mask = condition;
        if !self.type_of(condition).is_vector() {
            mask = self.ins().bmask(ty.lane_type().as_int(), condition);
            if ty.is_vector() {
                mask = self.ins().splat(ty.as_int(), mask);
            }
        }
        let mask = self.bitcast(ty, mask);
        self.ins().bitselect(mask, a, b)
    }
}
