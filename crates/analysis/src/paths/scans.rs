//! Loops that read a string up to its end. This is trusted.

use super::bounds::{Bounds, Induction, without_offset};
use forkast_ir::{BinaryOp, Block, CastOp, Cond, Function, Op, Type, Value};

/// A byte's address as the start of a string, and the induction that moves along it.
#[derive(PartialEq)]
struct Scan {
    string: Value,
    induction: Value,
}

fn unextended(function: &Function, value: Value) -> Value {
    let cast = function
        .defining(value)
        .filter(|it| matches!(it.op, Op::Cast(CastOp::SExt | CastOp::ZExt)));
    cast.map_or(value, |cast| cast.args[0])
}

impl Bounds<'_> {
    /// The string that the byte at this address is in, if the loop goes on only past bytes of it
    /// that are not zero. The inspector sees to it that the string stays as it is.
    pub fn scanned_string(&self, address: Value) -> Option<Value> {
        let (scan, induction) = self.scan(address)?;
        let is_tested = |&(latch, moved, _): &(Block, i64, bool)| {
            let mut bytes = self.comparisons(latch).filter_map(|(cond, left, right)| {
                let byte = unextended(self.function, left);
                let load = self.function.defining(byte).filter(|it| it.op == Op::LOAD)?;
                let is_nonzero = cond == Cond::Ne && self.function.as_bits(right) == Some(0);
                (is_nonzero && self.function.ty(byte) == Type::I8)
                    .then(|| self.scan(load.args[0]))?
            });
            moved == 1 && bytes.any(|(other, _)| self.are_alike(&scan, &other, &induction))
        };
        induction.latches.iter().all(is_tested).then_some(scan.string)
    }

    fn scan(&self, address: Value) -> Option<(Scan, Induction)> {
        if let Some(induction) = self.induction(address) {
            return Some((Scan { string: induction.start, induction: address }, induction));
        }
        let sum =
            self.function.defining(address).filter(|it| it.op == Op::Binary(BinaryOp::PtrAdd))?;
        let index = unextended(self.function, sum.args[1]);
        let induction = self.induction(index)?;
        // A narrower index could wrap around to below the string.
        let is_plain = self.function.as_int(induction.start) == Some(0)
            && self.function.ty(index).bytes() >= 4;
        is_plain.then_some((Scan { string: sum.args[0], induction: index }, induction))
    }

    /// Whether the two are at one byte of one string, in every iteration.
    fn are_alike(&self, a: &Scan, b: &Scan, induction: &Induction) -> bool {
        let (function, blocks) = (self.function, self.blocks_of(induction));
        let mut insts =
            blocks.iter().flat_map(|&block| &function[block].insts).map(|&inst| &function[inst]);
        let is_outside = |value: Value| {
            blocks.iter().all(|&block| {
                !function[block].params.contains(&value)
                    && function[block]
                        .insts
                        .iter()
                        .all(|&inst| !function[inst].results.contains(&value))
            })
        };
        let field = |scan: &Scan| {
            let load = function.defining(scan.string).filter(|it| it.op == Op::LOAD)?;
            Some(without_offset(function, load.args[0])).filter(|&(node, _)| is_outside(node))
        };
        (a == b && is_outside(without_offset(function, a.string).0))
            || (a.induction == b.induction
                && field(a).is_some_and(|own| field(b) == Some(own))
                && insts.all(|data| !data.op.has_side_effects()))
    }
}
