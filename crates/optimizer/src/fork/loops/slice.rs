//! The part of a loop that some of its instructions need in order to run by themselves.

use super::Nest;
use super::counted::step_of;
use super::course::{Course, Divergence};
use crate::facts::{incoming, is_speculable};
use forkast_ir::{BinaryOp, Block, CastOp, Inst, Op, Value, ValueDef};
use std::collections::{BTreeMap, BTreeSet};

/// How many steps from a counter a value may be, and still be computed again and not handed over.
const DEEPEST_ARITHMETIC: usize = 6;

/// A block that is not among the `branches` takes its shortcut, whatever it tests.
#[derive(Clone, Default)]
pub struct Slice {
    pub insts: BTreeSet<Inst>,
    pub params: BTreeSet<Value>,
    pub branches: BTreeSet<Block>,
    /// The values that it is handed, by the block in which the range stores and it loads them.
    pub terms: BTreeMap<Block, BTreeSet<Value>>,
    /// For each block that uses terms, the block that has them.
    pub stations: BTreeMap<Block, Block>,
}

/// What a range leaves out, and so cannot hand over.
pub trait Omitted {
    fn has_value(&self, value: Value) -> bool;
    /// Whether it is not known, without those values, if the block runs.
    fn has_block(&self, block: Block) -> bool;
}

pub struct Slicer<'a> {
    nest: &'a Nest<'a>,
    course: &'a Course,
    /// Without a range to hand it terms, a slice computes all that it needs.
    omitted: Option<&'a dyn Omitted>,
    slice: Slice,
    /// The blocks that have to run just when they do in the whole loop.
    needed: BTreeSet<Block>,
}

impl<'a> Slicer<'a> {
    pub fn new(nest: &'a Nest, course: &'a Course, omitted: Option<&'a dyn Omitted>) -> Self {
        Slicer { nest, course, omitted, slice: Slice::default(), needed: BTreeSet::new() }
    }

    pub fn finish(mut self) -> Slice {
        let (nest, course) = (self.nest, self.course);
        let blocks = nest.loops[course.id].blocks.iter().copied();
        let mut open: Vec<(Block, Divergence)> =
            blocks.map(|block| (block, course.divergence(nest, block))).collect();
        while let Some(position) = open.iter().position(|(_, it)| self.depends_on(it)) {
            self.add_branch(open.swap_remove(position).0);
        }
        self.slice
    }

    fn depends_on(&self, divergence: &Divergence) -> bool {
        let mut merged = self.nest.function[divergence.join].params.iter();
        !divergence.blocks.is_disjoint(&self.needed)
            || merged
                .any(|&it| self.slice.params.contains(&it) && divergence.decides(self.nest, it))
    }

    pub fn add_branch(&mut self, block: Block) {
        self.needed.insert(block);
        if self.slice.branches.insert(block) {
            for &operand in self.nest.function[block].terminator.operands() {
                self.demand(operand, block, false);
            }
        }
    }

    pub fn add_inst(&mut self, block: Block, inst: Inst) {
        if !self.slice.insts.insert(inst) {
            return;
        }
        self.needed.insert(block);
        let data = &self.nest.function[inst];
        for (position, &arg) in data.args.iter().enumerate() {
            let is_address = match data.op {
                Op::LOAD | Op::STORE => position == 0,
                Op::Binary(op) => op == BinaryOp::PtrAdd || self.scales(inst),
                op => !op.is_pure() || self.scales(inst),
            };
            self.demand(arg, block, is_address);
        }
    }

    pub fn add_param(&mut self, block: Block, param: Value) {
        if !self.slice.params.insert(param) {
            return;
        }
        self.needed.insert(block);
        let nest = self.nest;
        let given = incoming(nest.function, &nest.cfg, param);
        for (&(source, _), arg) in nest.cfg.predecessors(block).iter().zip(given) {
            if nest.loops.contains(self.course.id, source) {
                self.demand(arg, source, false);
            }
        }
    }

    /// Makes the value available in the block `user`.
    fn demand(&mut self, value: Value, user: Block, is_address: bool) {
        let nest = self.nest;
        let Some(home) = nest.homes.of(value).filter(|_| !nest.is_invariant(self.course.id, value))
        else {
            return;
        };
        // An address is computed again, so that a summary sees its object and its bounds.
        let is_repeated = self.is_counting(value, user, DEEPEST_ARITHMETIC)
            || (is_address && self.shapes_address(value));
        match (
            self.omitted.filter(|it| !it.has_value(value) && !is_repeated),
            nest.function.def(value),
        ) {
            (Some(omitted), _) => {
                let mut above = nest.dominators.ancestors(user);
                let station = above.find(|&it| !omitted.has_block(it)).unwrap_or(user);
                self.needed.insert(station);
                self.slice.stations.insert(user, station);
                self.slice.terms.entry(station).or_default().insert(value);
            }
            (None, ValueDef::Result(inst)) => self.add_inst(home, inst),
            (None, _) => self.add_param(home, value),
        }
    }

    /// Whether it is arithmetic on invariants and on the counters of the loops around `user`.
    fn is_counting(&self, value: Value, user: Block, depth: usize) -> bool {
        let (nest, function) = (self.nest, self.nest.function);
        match function.def(value) {
            _ if nest.is_invariant(self.course.id, value) => true,
            ValueDef::Result(inst) => {
                let counts = |&arg: &Value| self.is_counting(arg, user, depth - 1);
                depth > 0
                    && function.ty(value).is_int()
                    && is_speculable(function, inst)
                    && function[inst].args.iter().all(counts)
            }
            ValueDef::Param(block) => nest.loops.with_header(block).is_some_and(|around| {
                nest.loops.contains(around, user) && step_of(nest, around, value).is_some()
            }),
            ValueDef::Constant(_) => true,
        }
    }

    fn shapes_address(&self, value: Value) -> bool {
        use BinaryOp::{And, PtrAdd, SRem, URem};
        self.nest.defining(value).is_some_and(|inst| {
            matches!(self.nest.function[inst].op, Op::Binary(PtrAdd | And | SRem | URem))
                || self.scales(inst)
        })
    }

    /// Whether it is one of the steps from an index to an offset.
    fn scales(&self, inst: Inst) -> bool {
        let data = &self.nest.function[inst];
        match data.op {
            Op::Cast(cast) => matches!(cast, CastOp::SExt | CastOp::ZExt),
            Op::Binary(BinaryOp::MulNsw | BinaryOp::ShlNsw) => {
                self.nest.function.as_int(data.args[1]).is_some()
            }
            _ => false,
        }
    }
}
