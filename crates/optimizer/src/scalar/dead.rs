//! Removing instructions and block parameters whose values never matter.

use super::flow::retain_params;
use crate::facts::incoming;
use cranelift_entity::EntitySet;
use forkast_ir::{Cfg, Function, Value, ValueDef};

pub fn remove_dead_code(function: &mut Function) {
    let cfg = Cfg::new(function);
    let live = live_values(function, &cfg);
    for &block in cfg.order() {
        let mut insts = std::mem::take(&mut function[block].insts);
        insts.retain(|&inst| {
            let data = &function[inst];
            data.op.has_side_effects() || data.results.iter().any(|&result| live.contains(result))
        });
        function[block].insts = insts;
        if block != function.entry() {
            retain_params(function, &cfg, block, |param| live.contains(param));
        }
    }
}

fn live_values(function: &Function, cfg: &Cfg) -> EntitySet<Value> {
    let mut pending: Vec<Value> = Vec::new();
    for &block in cfg.order() {
        let insts = function[block].insts.iter().map(|&inst| &function[inst]);
        pending.extend(insts.filter(|data| data.op.has_side_effects()).flat_map(|data| &data.args));
        pending.extend(function[block].terminator.operands());
    }
    let mut live = EntitySet::with_capacity(function.value_count());
    while let Some(value) = pending.pop() {
        if !live.insert(value) {
            continue;
        }
        match function.def(value) {
            ValueDef::Result(inst) => pending.extend(&function[inst].args),
            ValueDef::Param(_) => pending.extend(incoming(function, cfg, value)),
            ValueDef::Constant(_) => {}
        }
    }
    live
}
