//! Jump threading: an edge that settles a block's branch gets its own copy of the block.
//!
//! This turns the diamonds of `&&` and `||` into plain branches. At the full level it also joins
//! correlated branches, such as an inlined callee's returns with the caller's test of the result.

use super::Level;
use super::simplify::taken_edge;
use crate::edit::{Copier, Repair};
use crate::facts::{Conditions, cast_operand};
use forkast_ir::{
    Block, CastOp, Cfg, Constant, Dominators, Edge, Function, Op, Terminator, Value, evaluate,
};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use std::collections::BTreeMap;

/// The most instructions that a copied block may have.
const MAX_CANONICAL_COPY: usize = 4;
const MAX_COPY: usize = 12;

/// Why some edges get a copy of their target.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Reason {
    /// They leave the block by the edge with this index.
    Leaves(usize),
    /// This edge passes a comparison for the block to test, and can branch on it directly.
    PassesTest(Block, usize),
}

pub fn thread_jumps(function: &mut Function, level: Level) -> bool {
    let cfg = Cfg::new(function);
    let dominators = Dominators::new(&cfg);
    let mut plans: BTreeMap<(Block, Reason), Vec<(Block, usize)>> = BTreeMap::new();
    for &block in cfg.order() {
        if !is_candidate(function, &cfg, block, level) {
            continue;
        }
        for &(source, index) in cfg.predecessors(block) {
            let conditions = (level == Level::Full).then(|| {
                let mut conditions = Conditions::at(function, &cfg, &dominators, source);
                conditions.assume_edge(function, source, index);
                conditions
            });
            let edge = function[source].terminator.edges()[index].clone();
            let reason = (outcome(function, &edge, conditions.as_ref()).map(Reason::Leaves))
                .or(passes_test(function, &edge).then_some(Reason::PassesTest(source, index)));
            if let Some(reason) = reason {
                plans.entry((block, reason)).or_default().push((source, index));
            }
        }
    }
    let mut repair = Repair::default();
    for (&(block, reason), edges) in &plans {
        let copier = Copier::duplicate(function, &[block]);
        let copy = copier.block(block);
        if let Reason::Leaves(index) = reason {
            let onward = function[copy].terminator.edges()[index].clone();
            function[copy].terminator = Terminator::Jump(Edge { weight: None, ..onward });
        }
        for &(source, index) in edges {
            function[source].terminator.edges_mut()[index].target = copy;
        }
        repair.add_copies(&copier);
    }
    repair.finish(function);
    !plans.is_empty()
}

/// A loop's header is never copied: that would give the loop a second entry.
fn is_candidate(function: &Function, cfg: &Cfg, block: Block, level: Level) -> bool {
    let (data, sources) = (&function[block], cfg.predecessors(block));
    let is_cheap = match level {
        Level::Canonical => {
            data.insts.len() <= MAX_CANONICAL_COPY
                && data.insts.iter().all(|&inst| function[inst].op.is_pure())
        }
        Level::Full => data.insts.len() <= MAX_COPY,
    };
    is_cheap
        && sources.len() > 1
        && data.terminator.edges().len() > 1
        && sources.iter().all(|&(source, _)| cfg.position(source) < cfg.position(block))
}

/// The edge by which the target of `edge` is sure to be left.
fn outcome(function: &mut Function, edge: &Edge, conditions: Option<&Conditions>) -> Option<usize> {
    let params = function[edge.target].params.iter().copied();
    let mut known: FxHashMap<Value, Value> = params.zip(edge.args.iter().copied()).collect();
    let operand = function[edge.target].terminator.operands()[0];
    let own = function[edge.target].insts.iter().flat_map(|&inst| &function[inst].results);
    for result in own.copied().chain([operand]).collect::<Vec<_>>() {
        if let Some(bits) = value_of(function, result, &known, conditions) {
            known.insert(result, function.constant(function.ty(result), Constant::Bits(bits)));
        }
    }
    taken_edge(&function[edge.target].terminator, function.as_bits(*known.get(&operand)?)?)
}

fn value_of(
    function: &Function,
    result: Value,
    known: &FxHashMap<Value, Value>,
    conditions: Option<&Conditions>,
) -> Option<u64> {
    let data = function.defining(result)?;
    let args: SmallVec<[Value; 3]> =
        data.args.iter().map(|arg| *known.get(arg).unwrap_or(arg)).collect();
    let operands: Option<SmallVec<[_; 3]>> =
        args.iter().map(|&arg| Some((function.ty(arg), function.as_bits(arg)?))).collect();
    match (operands, data.op) {
        (Some(operands), op) => evaluate(op, function.ty(result), &operands),
        (None, Op::Compare(cond)) => {
            conditions?.decide(function, cond, args[0], args[1]).map(u64::from)
        }
        _ => None,
    }
}

/// Whether the target does nothing but test a parameter, for which the edge passes a comparison.
fn passes_test(function: &Function, edge: &Edge) -> bool {
    let target = &function[edge.target];
    let Terminator::Branch { condition, .. } = target.terminator else { return false };
    let uncast = |value: Value| {
        let value = cast_operand(function, value, CastOp::Truncate).unwrap_or(value);
        cast_operand(function, value, CastOp::ZExt).unwrap_or(value)
    };
    let operands = |value: Value| {
        let data = function.defining(value).filter(|data| matches!(data.op, Op::Compare(_)))?;
        Some((uncast(data.args[0]), data.args[1]))
    };
    let Some((tested, zero)) = operands(condition) else { return false };
    let mut passed = target.params.iter().zip(&edge.args);
    target.insts.len() <= 2
        && function.as_bits(zero) == Some(0)
        && passed.any(|(&param, &arg)| param == tested && operands(uncast(arg)).is_some())
}
