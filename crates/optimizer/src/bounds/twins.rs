//! Keeps every assignment to an integer variable in sight, though the variable becomes SSA values.
//!
//! A scalar gets a *twin*: a slot of the same variable, to which each store is repeated. Twins and
//! arrays are pinned in memory, so what they are given can be read off the stores to them. The
//! result is for the analysis alone, and never runs.

use crate::canonicalize;
use crate::fork::routines::{keep, prepend, rewrite_insts};
use forkast_analysis::Session;
use forkast_ir::{Constant, FuncId, Function, Loc, Op, SlotData, Type, Value, Variable};
use rustc_hash::{FxHashMap, FxHashSet};
use std::sync::Arc;

/// The canonical body of a function that has one, with twins.
pub fn body_with_twins(session: Session, id: FuncId) -> Function {
    let module = session.module();
    let mut function = Function::clone(module[id].body.get().expect("a function with a body"));
    let escaping = indirectly_used(&function);
    let mut twins: FxHashMap<Value, Value> = FxHashMap::default();
    rewrite_insts(&mut function, |builder, inst| {
        keep(builder, inst);
        let (Op::Store { .. }, &[address, value]) =
            (builder.function[inst].op, &builder.function[inst].args[..])
        else {
            return;
        };
        let variable = match builder.function.as_constant(address) {
            Some(Constant::Slot(slot)) if !escaping.contains(&address) => {
                &builder.function.slots[slot].variable
            }
            Some(Constant::Global(global)) if session.traits().is_hidden(global) => {
                &module[global].variable
            }
            _ => return,
        };
        let is_scalar = |it: &Arc<Variable>| it.integer.is_some() && it.element_size.is_none();
        if let variable @ Some(_) = variable.clone().filter(is_scalar) {
            let size = builder.function.ty(value).bytes().into();
            let new = || builder.function.add_slot(SlotData { size, align: 8, variable });
            let twin = *twins.entry(address).or_insert_with(new);
            builder.store(twin, value);
        }
    });
    prepend(&mut function, |builder| {
        builder.loc = Loc::default();
        for (slot, data) in builder.function.slots.clone() {
            let address = builder.function.constant(Type::PTR, Constant::Slot(slot));
            if data.variable.is_some_and(|it| it.integer.is_some()) && !twins.contains_key(&address)
            {
                builder.value(Op::Load { volatile: true }, &[address], Type::I8);
            }
        }
    });
    canonicalize(module, &mut function);
    function
}

/// The values that are used for more than loading from them and storing to them.
fn indirectly_used(function: &Function) -> FxHashSet<Value> {
    let operands = function.reachable_insts().flat_map(|(_, inst)| {
        let is_direct =
            matches!(function[inst].op, Op::Load { .. } | Op::Store { .. } | Op::Undefine);
        function[inst].args[usize::from(is_direct)..].iter().copied()
    });
    let blocks = function.reachable_blocks().into_iter();
    operands.chain(blocks.flat_map(|block| function[block].terminator.uses())).collect()
}
