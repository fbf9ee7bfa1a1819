//! Polls, by which speculative code finds out that it should stop.
//!
//! It may be computing on values that sequential order would never have shown it, and so might run for
//! ever. Every recursion and every loop therefore polls, but for the inner loops that are sure to end.

use super::FUEL;
use super::checks::seldom;
use crate::fork::routines::{Routines, WORD_BYTES, load_word, store_word};
use forkast_ir::{
    BinaryOp, Block, Builder, CastOp, Cfg, Cond, Dominators, Function, LoopData, Loops, Op,
    Terminator, Type, Value, ValueDef,
};
use rustc_hash::FxHashSet;

pub fn add(function: &mut Function, block: Value, is_recursive: bool, routines: Routines) {
    let cfg = Cfg::new(function);
    let dominators = Dominators::new(&cfg);
    let loops = Loops::new(&cfg, &dominators);
    let endless = loops.iter().filter(|(_, data)| !Progress::of(function, data).ends(&dominators));
    let places: Vec<Block> = endless
        .map(|(_, data)| data.header)
        .chain(is_recursive.then(|| function.entry()))
        .collect();
    for place in places {
        let rest = function.split_block(place, 0);
        let builder = &mut Builder { loc: function[rest].loc, function, block: place };
        let fuel = load_word(builder, block, FUEL, Type::I64);
        let left = builder.binary_imm(BinaryOp::Sub, fuel, 1);
        store_word(builder, block, FUEL, left);
        let is_spent = builder.compare_imm(Cond::Eq, left, 0);
        seldom(builder, is_spent, |builder| refuel(builder, block, routines));
        builder.jump(rest, &[]);
    }
}

pub fn refuel(builder: &mut Builder, block: Value, routines: Routines) {
    let fuel = builder.offset(block, FUEL as i64 * WORD_BYTES);
    routines.call_seldom(builder, "__forkast_poll", &[fuel]);
}

/// What moves steadily in one loop.
struct Progress<'a> {
    function: &'a Function,
    data: &'a LoopData,
    defined: FxHashSet<Value>,
}

impl<'a> Progress<'a> {
    fn of(function: &'a Function, data: &'a LoopData) -> Progress<'a> {
        let blocks = data.blocks.iter().map(|&block| &function[block]);
        let results = blocks.clone().flat_map(|it| &it.insts).flat_map(|&it| &function[it].results);
        Progress {
            function,
            data,
            defined: blocks.flat_map(|it| &it.params).chain(results).copied().collect(),
        }
    }

    /// Whether each iteration goes further through memory, which ends, or tests a narrow counter.
    fn ends(&self, dominators: &Dominators) -> bool {
        let is_passed = |&&block: &&Block| {
            self.data.back_edges.iter().all(|&(latch, _)| dominators.dominates(block, latch))
        };
        let walks = |block: Block| {
            let mut insts = self.function[block].insts.iter().map(|&inst| &self.function[inst]);
            insts.any(|data| matches!(data.op, Op::LOAD | Op::STORE) && self.advances(data.args[0]))
        };
        self.data.is_innermost
            && self
                .data
                .blocks
                .iter()
                .filter(is_passed)
                .any(|&block| walks(block) || self.counts(block))
    }

    fn counts(&self, block: Block) -> bool {
        let Terminator::Branch { condition, edges, .. } = &self.function[block].terminator else {
            return false;
        };
        let test =
            self.function.defining(*condition).filter(|data| matches!(data.op, Op::Compare(_)));
        edges.iter().any(|edge| !self.data.blocks.contains(&edge.target))
            && test.is_some_and(|test| {
                self.function.ty(test.args[0]) == Type::I32 && self.one_advances(&test.args)
            })
    }

    fn one_advances(&self, operands: &[Value]) -> bool {
        let mut varying = operands.iter().filter(|it| !self.is_invariant(**it));
        matches!((varying.next(), varying.next()), (Some(&only), None) if self.advances(only))
    }

    fn is_invariant(&self, value: Value) -> bool {
        let computed = self.function.defining(value).filter(|data| data.op.is_pure());
        !self.defined.contains(&value)
            || computed.is_some_and(|data| data.args.iter().all(|&it| self.is_invariant(it)))
    }

    /// Whether every iteration changes it by the same nonzero amount.
    fn advances(&self, value: Value) -> bool {
        if self.function.def(value) == ValueDef::Param(self.data.header) {
            return self.step(value).is_some();
        }
        let Some(data) = self.function.defining(value) else { return false };
        let is_scaled = || {
            self.function.as_int(data.args[1]).is_some_and(|it| it != 0)
                && self.advances(data.args[0])
        };
        match data.op {
            Op::Cast(CastOp::SExt | CastOp::ZExt) => self.advances(data.args[0]),
            Op::Binary(op) => match op.wrapping() {
                BinaryOp::Add | BinaryOp::Sub => self.one_advances(&data.args),
                BinaryOp::Mul | BinaryOp::Shl => is_scaled(),
                _ => false,
            },
            _ => false,
        }
    }

    fn step(&self, param: Value) -> Option<i64> {
        let position = self.function[self.data.header].params.iter().position(|&it| it == param)?;
        let mut steps = self.data.back_edges.iter().map(|&(latch, edge)| {
            let next = self
                .function
                .defining(self.function[latch].terminator.edges()[edge].args[position])?;
            let (Op::Binary(op), &[from, by]) = (next.op, &next.args[..]) else { return None };
            let by = self.function.as_int(by).filter(|&by| by != 0 && from == param)?;
            match op.wrapping() {
                BinaryOp::Add => Some(by),
                BinaryOp::Sub => by.checked_neg(),
                _ => None,
            }
        });
        let first = steps.next()?;
        first.filter(|_| steps.all(|step| step == first))
    }
}
