//! Finds `count += x` on integers in globals that no pointer can reach.

use crate::summary::Tally;
use crate::traits::ProgramTraits;
use cranelift_entity::SecondaryMap;
use forkast_ir::{BinaryOp, Constant, Function, Inst, Op, Value, ValueDef};
use rustc_hash::FxHashMap;

/// The load and the store of each such update. Nothing else sees the old or the new value.
pub fn tally_updates(function: &Function, traits: &ProgramTraits) -> FxHashMap<Inst, Tally> {
    let blocks = function.reachable_blocks();
    let mut uses: SecondaryMap<Value, u32> = SecondaryMap::new();
    for data in blocks.iter().map(|&block| &function[block]) {
        let operands = data.insts.iter().flat_map(|&inst| &function[inst].args).copied();
        operands.chain(data.terminator.uses()).for_each(|value| uses[value] += 1);
    }
    let mut updates = FxHashMap::default();
    for insts in blocks.iter().map(|&block| &function[block].insts) {
        for (position, &store) in insts.iter().enumerate() {
            if let Some((load, tally)) = update(function, store, &uses)
                && traits.is_hidden(tally.global)
                && is_undisturbed(function, load, &insts[..position])
            {
                updates.extend([(load, tally), (store, tally)]);
            }
        }
    }
    updates
}

fn update(
    function: &Function,
    store: Inst,
    uses: &SecondaryMap<Value, u32>,
) -> Option<(Inst, Tally)> {
    let (Op::STORE, &[address, sum]) = (function[store].op, &function[store].args[..]) else {
        return None;
    };
    let addition = function.defining(sum).filter(|_| uses[sum] == 1)?;
    let candidates = match addition.op {
        Op::Binary(BinaryOp::Add | BinaryOp::AddNsw) => &addition.args[..],
        Op::Binary(BinaryOp::Sub | BinaryOp::SubNsw) => &addition.args[..1],
        _ => return None,
    };
    let load = candidates.iter().find_map(|&old| match function.def(old) {
        ValueDef::Result(load) if uses[old] == 1 && function[load].op == Op::LOAD => {
            (function[load].args[0] == address).then_some(load)
        }
        _ => None,
    })?;
    let (base, offset) = match function.defining(address) {
        Some(data) if data.op == Op::Binary(BinaryOp::PtrAdd) => {
            (data.args[0], function.as_int(data.args[1])?)
        }
        _ => (address, 0),
    };
    let Constant::Global(global) = function.as_constant(base)? else { return None };
    let ty = function.ty(sum);
    (ty.is_int() && ty.bytes() >= 4).then_some((load, Tally { global, offset, ty }))
}

/// Whether the load is among `before`, with no write or call after it.
fn is_undisturbed(function: &Function, load: Inst, before: &[Inst]) -> bool {
    let mut earlier = before.iter().rev();
    earlier.find(|&&inst| inst == load || function[inst].op.has_side_effects()) == Some(&load)
}
