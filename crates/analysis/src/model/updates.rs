//! Finds `*p += x` and its kin: updates whose order does not matter.

use crate::summary::Tally;
use crate::traits::ProgramTraits;
use cranelift_entity::SecondaryMap;
use forkast_ir::{BinaryOp, Constant, Function, Inst, Op, Type, Value, ValueDef};
use rustc_hash::FxHashMap;

/// A load, an operation and a store. Nothing else sees the old or the new value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Update {
    pub address: Value,
    /// It is associative and commutative, on floats only up to rounding. A subtraction counts as `Add`.
    pub op: BinaryOp,
    pub ty: Type,
}

/// By the load and by the store of each.
pub fn updates(function: &Function) -> FxHashMap<Inst, Update> {
    let blocks = function.reachable_blocks();
    let mut uses: SecondaryMap<Value, u32> = SecondaryMap::new();
    for data in blocks.iter().map(|&block| &function[block]) {
        let operands = data.insts.iter().flat_map(|&inst| &function[inst].args).copied();
        operands.chain(data.terminator.uses()).for_each(|value| uses[value] += 1);
    }
    let mut updates = FxHashMap::default();
    for insts in blocks.iter().map(|&block| &function[block].insts) {
        for (position, &store) in insts.iter().enumerate() {
            if let Some((load, update)) = update(function, store, &uses)
                && is_undisturbed(function, load, &insts[..position])
            {
                updates.extend([(load, update), (store, update)]);
            }
        }
    }
    updates
}

/// The additions to a fixed place in a global that no pointer can reach.
pub fn tally_updates(function: &Function, traits: &ProgramTraits) -> FxHashMap<Inst, Tally> {
    let tally = |Update { address, op, ty }| {
        let (base, offset) = match function.defining(address) {
            Some(data) if data.op == Op::Binary(BinaryOp::PtrAdd) => {
                (data.args[0], function.as_int(data.args[1])?)
            }
            _ => (address, 0),
        };
        let Constant::Global(global) = function.as_constant(base)? else { return None };
        (op == BinaryOp::Add && traits.is_hidden(global)).then_some(Tally { global, offset, ty })
    };
    updates(function)
        .into_iter()
        .filter_map(|(inst, update)| Some((inst, tally(update)?)))
        .collect()
}

fn update(
    function: &Function,
    store: Inst,
    uses: &SecondaryMap<Value, u32>,
) -> Option<(Inst, Update)> {
    let (Op::STORE, &[address, new]) = (function[store].op, &function[store].args[..]) else {
        return None;
    };
    let operation = function.defining(new).filter(|_| uses[new] == 1)?;
    let Op::Binary(op) = operation.op else { return None };
    let candidates = &operation.args[..1 + usize::from(op.accumulation(false, true).is_some())];
    let op = op.accumulation(true, true)?;
    let load = candidates.iter().find_map(|&old| match function.def(old) {
        ValueDef::Result(load) if uses[old] == 1 && function[load].op == Op::LOAD => {
            (function[load].args[0] == address).then_some(load)
        }
        _ => None,
    })?;
    Some((load, Update { address, op, ty: function.ty(new) }))
}

/// Whether the load is among `before`, with no write or call after it.
fn is_undisturbed(function: &Function, load: Inst, before: &[Inst]) -> bool {
    let mut earlier = before.iter().rev();
    earlier.find(|&&inst| inst == load || function[inst].op.has_side_effects()) == Some(&load)
}
