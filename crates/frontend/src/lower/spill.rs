//! Keeping in memory every value that is used outside the block that defines it.

use cranelift_entity::SecondaryMap;
use forkast_ir::{Block, Function, Inst, Op, SlotData, Value, ValueDef};

pub fn values_between_blocks(function: &mut Function) {
    let blocks = function.reachable_blocks();
    let mut homes = SecondaryMap::<Value, Option<Block>>::new();
    for &block in &blocks {
        let results = function[block].insts.iter().flat_map(|&inst| &function[inst].results);
        results.chain(&function[block].params).for_each(|&value| homes[value] = Some(block));
    }
    let mut slots = SecondaryMap::<Value, Option<Value>>::new();
    for &block in &blocks {
        reload_foreign_uses(function, block, &homes, &mut slots);
    }
    for &block in &blocks {
        let mut insts = stores(function, &function[block].params.clone(), &slots, block);
        for inst in std::mem::take(&mut function[block].insts) {
            insts.push(inst);
            insts.extend(stores(function, &function[inst].results.clone(), &slots, block));
        }
        function[block].insts = insts;
    }
}

fn reload_foreign_uses(
    function: &mut Function,
    block: Block,
    homes: &SecondaryMap<Value, Option<Block>>,
    slots: &mut SecondaryMap<Value, Option<Value>>,
) {
    let mut insts = Vec::new();
    let mut reload = |function: &mut Function, insts: &mut Vec<Inst>, value: Value| {
        if homes[value] == Some(block) || matches!(function.def(value), ValueDef::Constant(_)) {
            return value;
        }
        let ty = function.ty(value);
        let slot = SlotData { size: ty.bytes().into(), align: ty.bytes(), variable: None };
        let slot = *slots[value].get_or_insert_with(|| function.add_slot(slot));
        let load = function.make_inst(Op::LOAD, &[slot], &[ty], function[block].loc);
        insts.push(load);
        function[load].results[0]
    };
    for inst in std::mem::take(&mut function[block].insts) {
        let args = function[inst].args.clone().into_iter();
        function[inst].args = args.map(|arg| reload(function, &mut insts, arg)).collect();
        insts.push(inst);
    }
    let mut terminator = std::mem::take(&mut function[block].terminator);
    terminator.map_uses(|value| reload(function, &mut insts, value));
    (function[block].insts, function[block].terminator) = (insts, terminator);
}

fn stores(
    function: &mut Function,
    values: &[Value],
    slots: &SecondaryMap<Value, Option<Value>>,
    block: Block,
) -> Vec<Inst> {
    let loc = function[block].loc;
    let spilled = values.iter().filter_map(|&value| Some([slots[value]?, value]));
    spilled.map(|operands| function.make_inst(Op::STORE, &operands, &[], loc)).collect()
}
