//! Guarded specialization on values that the profile nearly always saw as one constant.
//!
//! The code that gains is copied with the constant in place of the value, and a comparison picks
//! the copy. The general code stays, so a wrong guess costs only that comparison.

use crate::edit::{Copier, Repair, isolate};
use crate::facts::{size, uses_in};
use crate::loops::Nest;
use forkast_ir::{
    BinaryOp, Block, Builder, CastOp, Cond, Constant, Edge, Function, Inst, Op, Terminator, Value,
};
use std::cmp::Reverse;
use std::collections::BTreeMap;

/// The odds for a guess. The general code stays warm enough to be optimized too.
const ODDS: f32 = 20.0;
const MAX_LOOP_SIZE: usize = 200;
const MAX_LOOPS: usize = 4;
/// A stride or a size gains only if it is small: then the loop is vectorized or unrolled.
const MAX_STRIDE_OR_SIZE: u64 = 16;
const MAX_BLOCK_BYTES: u64 = 128;

/// Makes indirect calls direct, so that they can be inlined.
pub fn specialize_callees(function: &mut Function) {
    specialize_insts(function, |op| matches!(op, Op::Call(_)));
}

/// Specializes loops on their strides, sizes and divisors, and then the remaining divisions and
/// copies one by one.
pub fn specialize_values(function: &mut Function) -> bool {
    let old_blocks = function.blocks.len();
    if !function.expected.is_empty() {
        specialize_loops(function);
        specialize_insts(function, |op| match op {
            Op::Binary(op) => op.is_division(),
            _ => matches!(op, Op::MemCopy | Op::MemSet),
        });
        function.expected.clear();
    }
    function.blocks.len() > old_blocks
}

/// The operands of an instruction that are worth knowing, as values with an expected constant.
fn guesses(function: &Function, inst: Inst) -> impl Iterator<Item = Value> + '_ {
    let data = &function[inst];
    let (operands, limit) = match data.op {
        Op::Call(_) => (0..1, 0),
        Op::Binary(op) if op.is_division() => (1..2, u64::MAX),
        Op::Binary(op) if matches!(op.wrapping(), BinaryOp::Mul | BinaryOp::Add) => {
            (0..2, MAX_STRIDE_OR_SIZE)
        }
        Op::Compare(_) => (0..2, MAX_STRIDE_OR_SIZE),
        Op::MemCopy | Op::MemSet => (2..3, MAX_BLOCK_BYTES),
        _ => (0..0, 0),
    };
    data.args[operands].iter().filter_map(move |&operand| {
        let mut sources = std::iter::successors(Some(operand), |&value| resized(function, value));
        sources.find(|value| match function.expected.get(value) {
            Some(&Constant::Bits(bits)) => (1..=limit).contains(&bits),
            Some(Constant::Function(_)) => matches!(data.op, Op::Call(_)),
            _ => false,
        })
    })
}

/// The integer that a value is an extension or a truncation of.
fn resized(function: &Function, value: Value) -> Option<Value> {
    let data = function.defining(value)?;
    matches!(data.op, Op::Cast(CastOp::SExt | CastOp::ZExt | CastOp::Truncate))
        .then(|| data.args[0])
}

fn specialize_insts(function: &mut Function, is_wanted: impl Fn(Op) -> bool) {
    let mut repair = Repair::default();
    let mut used = Vec::new();
    for block in function.reachable_blocks() {
        for position in (0..function[block].insts.len()).rev() {
            let inst = function[block].insts[position];
            if is_wanted(function[inst].op)
                && let Some(value) = { guesses(function, inst).next() }
            {
                let (general, _) = isolate(function, block, position);
                specialize(function, block, &[general], &[value], &mut repair);
                used.push(value);
            }
        }
    }
    repair.finish(function);
    for value in used {
        function.expected.remove(&value);
    }
}

/// Each value goes to the outermost loop that it is invariant in, if that is small enough.
fn specialize_loops(function: &mut Function) {
    let nest = Nest::prepare(function);
    let mut plans: BTreeMap<_, Vec<Value>> = BTreeMap::new();
    for (block, inst) in function.reachable_insts() {
        for value in guesses(function, inst) {
            let around = nest.loops.enclosing(block).take_while(|&id| {
                !nest.defines(id, value) && size(function, &nest.loops[id].blocks) <= MAX_LOOP_SIZE
            });
            if let Some(id) = around.last() {
                plans.entry(Reverse(id)).or_default().push(value);
            }
        }
    }
    let mut repair = Repair::default();
    let mut done = Vec::new();
    for (Reverse(id), mut values) in plans {
        let data = &nest.loops[id];
        if done.len() < MAX_LOOPS
            && !done.iter().any(|&outer| nest.loops.contains(outer, data.header))
        {
            values.sort_unstable();
            values.dedup();
            specialize(function, nest.shape(id).preheader, &data.blocks, &values, &mut repair);
            done.push(id);
        }
    }
    repair.finish(function);
}

/// Copies `region`, which `before` jumps to, for the expected constants of `values`.
fn specialize(
    function: &mut Function,
    before: Block,
    region: &[Block],
    values: &[Value],
    repair: &mut Repair,
) {
    let general = function[before].terminator.edges()[0].clone();
    let mut copier = Copier::default();
    let mut builder = Builder::new(function, before);
    for &value in values {
        let constant = builder.function.expected[&value];
        let constant = builder.function.constant(builder.function.ty(value), constant);
        copier.map_value(value, constant);
        let holds = builder.compare(Cond::Eq, value, constant);
        let next = builder.function.add_block();
        let hit = Edge { weight: Some(ODDS), ..Edge::to(next) };
        let miss = Edge { weight: Some(1.0), ..general.clone() };
        builder.terminate(Terminator::branch(holds, hit, miss));
        builder.block = next;
    }
    map_resized_values(&mut builder, region, values, &mut copier);
    copier.copy_blocks(builder.function, region);
    builder.jump(copier.block(general.target), &general.args);
    repair.add_copies(&copier);
}

/// Lets the copy see the constants through casts, even through those that come before the region.
fn map_resized_values(
    builder: &mut Builder,
    region: &[Block],
    values: &[Value],
    copier: &mut Copier,
) {
    let function = &*builder.function;
    let used = region.iter().flat_map(|&block| uses_in(function, block));
    let chains = used.map(|value| {
        std::iter::successors(Some(value), |&value| resized(function, value)).collect::<Vec<_>>()
    });
    let mut casts = Vec::new();
    for chain in chains {
        let links = chain.iter().position(|value| values.contains(value)).unwrap_or(0);
        casts.extend(chain[..links].iter().rev().copied());
    }
    for cast in casts {
        if let Some(data) = builder.function.defining(cast).cloned() {
            let folded =
                builder.value(data.op, &[copier.value(data.args[0])], builder.function.ty(cast));
            copier.map_value(cast, folded);
        }
    }
}
