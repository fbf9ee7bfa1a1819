//! Brings the ways to update an element into the one form that the analysis takes for a reduction:
//! a load, an operation and a store.

use super::counted::narrow_operand;
use super::nest::diamond;
use super::tables::follow;
use crate::edit::insert_before;
use crate::facts::{binary_parts, cast_operand};
use crate::memory::reuse_values;
use crate::{Options, Program, Summaries, canonicalize};
use forkast_ir::{
    BinaryOp, Block, Builder, CastOp, Cfg, Cond, Edge, FuncId, Function, Inst, Module, Op, Value,
    ValueDef,
};
use std::sync::Arc;

/// A program of which nothing is known beyond the function at hand.
struct Unseen<'a>(&'a Module, Summaries);

impl Program for Unseen<'_> {
    fn module(&self) -> &Module {
        self.0
    }

    fn options(&self) -> Options {
        Options { host_sees_globals: true, ..Options::default() }
    }

    fn body(&self, _: FuncId) -> Option<Arc<Function>> {
        None
    }

    fn summaries(&self) -> &Summaries {
        &self.1
    }
}

/// For the array that the parameter at `position` points to. An element that was written only under
/// a condition may now be given the value that it has.
pub fn normalize(module: &Module, function: &mut Function, position: usize) {
    // `bins[key[i]]` is one address only once the loads of the key are one.
    for _ in 0..2 {
        reuse_values(function, &Unseen(module, Summaries::default()));
        canonicalize(module, function);
    }
    let (addresses, cfg) = (follow(function, &[function.params()[position]]).0, Cfg::new(function));
    let stores = function.reachable_insts().filter(|&(_, inst)| {
        function[inst].op == Op::STORE && addresses.contains_key(&function[inst].args[0])
    });
    for (block, store) in stores.collect::<Vec<_>>() {
        _ = narrow(function, block, store)
            .or_else(|| select(function, store))
            .or_else(|| pick(function, &cfg, block, store));
    }
    canonicalize(module, function);
}

/// `*p = (short)(*p + x)` need not widen anything.
fn narrow(function: &mut Function, block: Block, store: Inst) -> Option<()> {
    let new = function[store].args[1];
    let (op, left, right) = binary_parts(function, cast_operand(function, new, CastOp::Truncate)?)?;
    let (old, amount) = [(left, right), (right, left)].into_iter().find_map(|(wide, amount)| {
        op.accumulation(wide == left, false).filter(|op| !op.is_extremum())?;
        let old = narrow_operand(function, wide)?;
        (function.defining(old)?.args[..] == function[store].args[..1]).then_some((old, amount))
    })?;
    (function.ty(old) == function.ty(new)).then_some(())?;
    insert_before(function, block, store, |builder| {
        let amount = builder.resize(amount, builder.function.ty(old), true);
        builder.function[store].args[1] = builder.binary(op.wrapping(), old, amount);
    });
    Some(())
}

/// `*p = x > *p ? x : *p` stores a maximum.
fn select(function: &mut Function, store: Inst) -> Option<()> {
    let ValueDef::Result(inst) = function.def(function[store].args[1]) else { return None };
    let (Op::Select, &[condition, then, otherwise]) = (function[inst].op, &function[inst].args[..])
    else {
        return None;
    };
    function[inst].op = Op::Binary(extremum(function, condition, [then, otherwise])?);
    function[inst].args.remove(0);
    Some(())
}

/// The same where it is a branch, as `if (x > *p) *p = x` is.
fn pick(function: &mut Function, cfg: &Cfg, block: Block, store: Inst) -> Option<()> {
    let (address, new) = (function[store].args[0], function[store].args[1]);
    let (start, join, stored) = match *cfg.predecessors(block) {
        [(start, _)] if function[block].insts == [store] => {
            (start, function[block].terminator.successors().next()?, None)
        }
        [(first, _), _] if function.def(new) == ValueDef::Param(block) => {
            let above = cfg.predecessors(first).first().map(|&(source, _)| source);
            let is_branch = function[first].terminator.edges().len() == 2;
            (if is_branch { first } else { above? }, block, Some(new))
        }
        _ => return None,
    };
    let (condition, arrivals) = diamond(function, cfg, start, |inst| inst == store)?;
    let (edges, &[left, right]) =
        (function[start].terminator.edges(), &function.defining(condition)?.args[..])
    else {
        return None;
    };
    (arrivals[0].target == join).then_some(())?;
    let is_element = |value: Value| {
        let mut later = function[start].insts.iter().rev().map(|&inst| &function[inst]);
        let load = later.find(|data| data.results[..] == [value] || data.op.has_side_effects());
        load.is_some_and(|data| data.op == Op::LOAD && data.args[0] == address)
    };
    let old = [left, right].into_iter().find(|&value| is_element(value))?;
    // What the element becomes when the test holds, and when it does not.
    let position = function[join].params.iter().position(|&it| Some(it) == stored);
    let sides = match position {
        Some(position) => arrivals.map(|edge| edge.args[position]),
        None => [&edges[0], &edges[1]].map(|edge| if edge.target == block { new } else { old }),
    };
    let [mut onward, mut other] = arrivals.map(Edge::clone);
    let op = extremum(function, condition, sides)?;
    let is_first = function[block]
        .insts
        .iter()
        .take_while(|&&it| it != store)
        .all(|&it| function[it].op.is_pure());
    is_first.then_some(())?;
    function[block].insts.retain(|&inst| inst != store);
    let builder = &mut Builder { loc: function[store].loc, function, block: start };
    let best = builder.binary(op, old, if old == left { right } else { left });
    builder.store(address, best);
    for edge in [&mut onward, &mut other] {
        position.into_iter().for_each(|position| edge.args[position] = best);
    }
    if onward.args == other.args {
        builder.jump(join, &onward.args);
    }
    Some(())
}

/// What choosing between `sides` by the condition is, if that compares those very two.
fn extremum(function: &Function, condition: Value, sides: [Value; 2]) -> Option<BinaryOp> {
    let test = function.defining(condition)?;
    let cond = match (test.op, &test.args[..]) {
        (Op::Compare(cond), &[left, right]) if sides == [left, right] => cond,
        (Op::Compare(cond), &[left, right]) if sides == [right, left] => cond.swapped(),
        _ => return None,
    };
    match cond {
        Cond::Slt | Cond::Sle => Some(BinaryOp::SMin),
        Cond::Sgt | Cond::Sge => Some(BinaryOp::SMax),
        Cond::Ult | Cond::Ule => Some(BinaryOp::UMin),
        Cond::Ugt | Cond::Uge => Some(BinaryOp::UMax),
        _ => None,
    }
}
