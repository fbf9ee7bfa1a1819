//! Subscripts that give each iteration of a loop another element of an array.

use super::flow::{Builder, Index};
use super::tasks::Tasks;
use crate::paths::without_offset;
use crate::shape::graph::{Graph, Pointer, Root};
use crate::shape::program::Source;
use crate::shape::schema::Invariant;
use forkast_ir::{
    BinaryOp, Block, CastOp, Cond, Inst, Loop, Op, Terminator, Type, Value, ValueDef,
};
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;

/// How to find the element at the earlier task's index, which no later task has.
pub enum OwnElement {
    /// The array and the element are these sources.
    Named([usize; 2]),
    /// It is any one of the array that is reached from a source by loading at these offsets, and
    /// then adding the last. Should the task index another array, the choice is only useless.
    Reached { source: usize, loads: Vec<i64>, offset: i64 },
}

impl OwnElement {
    /// The cases of a graph in which it is a node, each with the array and the element.
    pub fn cases(&self, invariant: &Invariant, graph: &Graph) -> Vec<(Graph, [Pointer; 2])> {
        let pointer = |source: usize| graph.pointer(Root::Passed(source as u8));
        let (source, loads, offset) = match self {
            OwnElement::Named(sources) => return vec![(graph.clone(), sources.map(pointer))],
            OwnElement::Reached { source, loads, offset } => (*source, loads, *offset),
        };
        let load = |(graph, base): (Graph, Pointer), offset: i64| match base {
            Pointer::Into(..) => {
                let address = invariant.offset(&graph, base, offset);
                invariant.load(graph, address)
            }
            _ => vec![(graph, Pointer::Unknown)],
        };
        let bases = loads.iter().fold(vec![(graph.clone(), pointer(source))], |cases, &offset| {
            cases.into_iter().flat_map(|case| load(case, offset)).collect()
        });
        let elements = bases.into_iter().flat_map(|(graph, base)| {
            let array = invariant.offset(&graph, base, offset);
            let cases = invariant.subscript(graph, array).into_iter();
            cases.map(move |(graph, element)| (graph, [array, element]))
        });
        elements.collect()
    }
}

impl Tasks<'_> {
    /// The first such subscript of a loop.
    pub(super) fn stepped_in(&self, id: Loop) -> Option<Inst> {
        let mut insts = self.loops[id].blocks.iter().flat_map(|&block| &self.body[block].insts);
        insts.find(|&&inst| self.is_stepped(id, inst)).copied()
    }

    /// The last one that is made in the same iteration before this point.
    pub(super) fn stepped_before(&self, id: Loop, block: Block, position: usize) -> Option<Inst> {
        let above = self.dominators.ancestors(block).skip(1);
        let above = above.flat_map(|block| self.body[block].insts.iter().rev());
        let mut before = self.body[block].insts[..position].iter().rev().chain(above);
        before.find(|&&inst| self.is_stepped(id, inst)).copied()
    }

    /// For a subscript that has been made by the time of the probe.
    pub(super) fn named_element(&self, builder: &mut Builder, stepped: Inst) -> OwnElement {
        let data = &self.body[stepped];
        OwnElement::Named(
            [data.args[0], data.results[0]].map(|it| builder.source(Source::Value(it))),
        )
    }

    /// For one that is yet to come at the header of its loop.
    pub(super) fn reached_element(
        &self,
        builder: &mut Builder,
        id: Loop,
        stepped: Inst,
    ) -> Option<OwnElement> {
        let blocks = &self.loops[id].blocks;
        let is_inside = |inst: Inst| blocks.iter().any(|&it| self.body[it].insts.contains(&inst));
        let (mut base, offset) = without_offset(self.body, self.body[stepped].args[0]);
        let mut loads = Vec::new();
        loop {
            match self.body.def(base) {
                ValueDef::Result(inst) if is_inside(inst) => {
                    let load = Some(&self.body[inst]).filter(|data| data.op == Op::LOAD)?;
                    let (holder, offset) = without_offset(self.body, load.args[0]);
                    loads.insert(0, offset);
                    base = holder;
                }
                ValueDef::Param(block) if blocks.contains(&block) => return None,
                _ => break,
            }
        }
        Some(OwnElement::Reached { source: builder.source(Source::Value(base)), loads, offset })
    }

    /// Gives `index` to every subscript of the same arrays by the same number.
    pub(super) fn indices(&self, stepped: Option<Inst>, index: Index) -> FxHashMap<Inst, Index> {
        let targets = |value| self.points_to.targets(self.points_to.variable(self.id, value));
        let is_alike = |&inst: &Inst| {
            stepped.map(|it| (&self.body[it], &self.body[inst])).is_some_and(|(a, b)| {
                a.op == b.op && a.args[1] == b.args[1] && targets(a.args[0]) == targets(b.args[0])
            })
        };
        let insts = self.body.reachable_insts().map(|(_, inst)| inst);
        insts.filter(is_alike).map(|inst| (inst, index)).collect()
    }

    /// Only arrays of links matter. One offset in one class means that the base is the same
    /// whenever the array is.
    fn is_stepped(&self, id: Loop, inst: Inst) -> bool {
        let data = &self.body[inst];
        let classes = self.points_to.classes();
        let targets = |value| self.points_to.targets(self.points_to.variable(self.id, value));
        data.op == Op::Binary(BinaryOp::PtrAdd)
            && matches!(targets(data.args[0]), [base] if !classes[base.class].is_blurred)
            && matches!(targets(data.results[0]), [it] if classes.links(it.class).next().is_some())
            && self.never_repeats(id, data.args[1])
    }

    /// Whether an offset is a one-to-one function of a counter that never comes back to a value.
    fn never_repeats(&self, id: Loop, value: Value) -> bool {
        let Some(data) = self.body.defining(value) else { return self.is_counter(id, value) };
        let constant = data.args.get(1).and_then(|&operand| self.body.as_int(operand));
        let is_wide = self.body.ty(value) == Type::I64;
        let is_one_to_one = match (data.op, constant) {
            (Op::Cast(CastOp::SExt | CastOp::ZExt), _) => true,
            (Op::Binary(op), Some(constant)) => match op.wrapping() {
                BinaryOp::Add | BinaryOp::Sub => true,
                BinaryOp::Mul => is_wide && constant != 0,
                BinaryOp::Shl => is_wide && (0..32).contains(&constant),
                _ => false,
            },
            _ => false,
        };
        is_one_to_one && self.never_repeats(id, data.args[0])
    }

    fn is_counter(&self, id: Loop, value: Value) -> bool {
        let header = self.loops[id].header;
        let step = |(_, next): (Block, Value)| {
            let data = self.body.defining(next).filter(|data| data.args.first() == Some(&value))?;
            let (Op::Binary(op), amount) = (data.op, self.body.as_int(*data.args.get(1)?)?) else {
                return None;
            };
            let amount = match op.wrapping() {
                BinaryOp::Add => amount,
                BinaryOp::Sub => amount.checked_neg()?,
                _ => return None,
            };
            let is_safe = op != op.wrapping()
                || (self.body.ty(value) == Type::I64 && amount.unsigned_abs() == 1)
                || (amount == 1 && self.is_below_a_bound(id, value));
            is_safe.then_some(amount.signum())
        };
        let steps: BTreeSet<Option<i64>> = self.incoming(id, value).map(step).collect();
        self.body.def(value) == ValueDef::Param(header)
            && [1, -1].iter().any(|&sign| steps == BTreeSet::from([Some(sign)]))
    }

    /// Whether the loop goes on only while the counter is less than something.
    fn is_below_a_bound(&self, id: Loop, counter: Value) -> bool {
        let Terminator::Branch { condition, edges, .. } =
            &self.body[self.loops[id].header].terminator
        else {
            return false;
        };
        !self.loops.contains(id, edges[1].target)
            && self.body.defining(*condition).is_some_and(|test| {
                matches!(test.op, Op::Compare(Cond::Ult | Cond::Slt)) && test.args[0] == counter
            })
    }
}
