//! How a body that is fresh from the front end uses its variables.

use super::mark;
use crate::promote_slots;
use crate::scalar::remove_dead_code;
use forkast_analysis::races::{Nesting, ScopeId, base_of};
use forkast_ir::{BinaryOp, Block, Builder, Constant, Function, Inst, Marker, Module, Op, Value};
use std::collections::{BTreeMap, BTreeSet};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Use {
    Read,
    Write,
    /// Its address goes elsewhere.
    Escape,
}

/// By the address of each slot.
pub type Uses = BTreeMap<Value, Vec<(Block, Use)>>;

pub fn uses(module: &Module, function: &Function) -> Uses {
    let mut uses = Uses::new();
    let mut note = |block, value, how| {
        let (base, _) = base_of(function, value);
        if let Some(Constant::Slot(_)) = function.as_constant(base) {
            uses.entry(base).or_default().push((block, how));
        }
    };
    for block in function.reachable_blocks() {
        for &inst in &function[block].insts {
            let data = &function[inst];
            let is_marker = Marker::of(module, function, inst).is_some();
            for (position, &arg) in data.args.iter().enumerate() {
                let how = match (data.op, position) {
                    _ if is_marker => Use::Read,
                    (Op::Load { .. } | Op::Binary(BinaryOp::PtrAdd), 0) | (Op::MemCopy, 1) => {
                        Use::Read
                    }
                    (Op::Store { .. } | Op::MemCopy | Op::MemSet | Op::Undefine, 0) => Use::Write,
                    _ => Use::Escape,
                };
                note(block, arg, how);
            }
        }
        function[block].terminator.uses().for_each(|value| note(block, value, Use::Escape));
    }
    uses
}

/// The innermost construct within which the source declares a slot. The declaration is a use too.
pub fn declared_in(nesting: &Nesting, uses: &[(Block, Use)]) -> Option<ScopeId> {
    let mut around = nesting.around(uses.first()?.0);
    around.find(|&id| uses.iter().all(|&(block, _)| nesting.contains(id, block)))
}

/// Whether the slot holds the address of an array of variable length.
pub fn holds_variable_array(function: &Function, address: Value) -> bool {
    let insts = || function.reachable_insts().map(|(_, inst)| &function[inst]);
    let is_allocated =
        |value| function.defining(value).is_some_and(|it| matches!(it.op, Op::Alloca { .. }));
    insts().any(|data| data.op == Op::StackSave)
        && insts().any(|data| {
            data.op == Op::STORE && data.args[0] == address && is_allocated(data.args[1])
        })
}

/// A read races even if nothing comes of it, so each such load is given a use.
pub fn keep_idle_loads(module: &Module, function: &mut Function) {
    let loads = |function: &Function| -> BTreeSet<Inst> {
        let insts = function.reachable_insts().map(|(_, inst)| inst);
        insts.filter(|&inst| function[inst].op == Op::LOAD).collect()
    };
    let mut trial = function.clone();
    promote_slots(&mut trial);
    let of_memory = loads(&trial);
    remove_dead_code(&mut trial);
    let idle = &of_memory - &loads(&trial);
    for block in function.reachable_blocks() {
        for position in (0..function[block].insts.len()).rev() {
            let inst = function[block].insts[position];
            if idle.contains(&inst) {
                let (value, rest) =
                    (function[inst].results[0], function[block].insts.split_off(position + 1));
                mark(module, &mut Builder::new(function, block), Marker::Pin, &[value], &[]);
                function[block].insts.extend(rest);
            }
        }
    }
}
