//! Keeps scalar globals in registers while a loop runs, so that a global index or accumulator is
//! carried like a local one.

use super::Nest;
use crate::{clean_up, promote_slots};
use forkast_analysis::Session;
use forkast_ir::{
    BinaryOp, Block, Builder, Constant, FuncId, Function, GlobalId, Inst, LoopData, Op, SlotData,
    Terminator, Type, Value,
};
use std::collections::BTreeMap;

/// A copy of the body. Its blocks keep their numbers.
pub fn keep_in_registers(session: Session, id: FuncId, nest: &Nest) -> Function {
    let mut function = nest.function.clone();
    let mut changed = false;
    let mut done: Vec<(GlobalId, &LoopData)> = Vec::new();
    for (_, data) in nest.loops.iter().rev() {
        for (global, ty) in candidates(session, nest.function, &data.blocks) {
            if !done
                .iter()
                .any(|(other, outer)| *other == global && outer.blocks.contains(&data.header))
            {
                let is_tally = session.summary(id).is_ok_and(|summary| {
                    summary.interface.tallies.iter().any(|tally| tally.global == global)
                });
                move_into_slot(session, &mut function, data, Cell { global, ty, is_tally });
                done.push((global, data));
                changed = true;
            }
        }
    }
    if changed {
        promote_slots(&mut function);
        clean_up(&mut function);
    }
    function
}

fn global_of(function: &Function, value: Value) -> Option<GlobalId> {
    match function.as_constant(value)? {
        Constant::Global(global) => Some(global),
        _ => None,
    }
}

/// The hidden globals that the blocks assign, that they only load and store whole, and that
/// nothing else can look at meanwhile.
fn candidates(session: Session, function: &Function, blocks: &[Block]) -> BTreeMap<GlobalId, Type> {
    let module = session.module();
    let insts = || blocks.iter().flat_map(|&block| &function[block].insts).copied();
    let whole_access = |inst: Inst| {
        let data = &function[inst];
        let value = if data.op == Op::STORE {
            data.args[1]
        } else {
            *data.results.first().filter(|_| data.op == Op::LOAD)?
        };
        let global = global_of(function, data.args[0])?;
        (module[global].size == function.ty(value).bytes().into())
            .then_some((global, function.ty(value)))
    };
    let stores = insts().filter(|&inst| function[inst].op == Op::STORE).filter_map(whole_access);
    let mut found: BTreeMap<GlobalId, Type> =
        stores.filter(|&(global, _)| session.traits().is_hidden(global)).collect();
    for inst in insts() {
        if found.is_empty() {
            break;
        }
        let is_whole = |global, ty| whole_access(inst) == Some((global, ty));
        found.retain(|&global, ty| {
            is_whole(global, *ty)
                || function[inst].args.iter().all(|&arg| global_of(function, arg) != Some(global))
        });
        if matches!(function[inst].op, Op::Call(_)) {
            let named = session.globals_named_by_call(function, inst);
            found.retain(|global, _| named.as_ref().is_some_and(|named| !named.contains(global)));
        }
    }
    found
}

#[derive(Clone, Copy)]
struct Cell {
    global: GlobalId,
    ty: Type,
    /// The function only adds to it, so other tasks may be adding too. The slot then holds only
    /// what the loop adds.
    is_tally: bool,
}

fn move_into_slot(session: Session, function: &mut Function, data: &LoopData, cell: Cell) {
    let Cell { global, ty, is_tally } = cell;
    let variable = session.module()[global].variable.clone();
    let slot = function.add_slot(SlotData { size: ty.bytes().into(), align: ty.bytes(), variable });
    let address = function.constant(Type::PTR, Constant::Global(global));
    // Earlier promotions have put blocks on some edges, in the loop too.
    let cfg = forkast_ir::Cfg::new(function);
    let loops = forkast_ir::Loops::new(&cfg, &forkast_ir::Dominators::new(&cfg));
    let Some(blocks) = loops.with_header(data.header).map(|id| &loops[id].blocks) else { return };
    let copy_on = |function: &mut Function, (block, edge), from, to| {
        let middle = function.split_edge(block, edge);
        let mut builder = Builder::new(function, middle);
        let mut value =
            if is_tally && to == slot { builder.int(ty, 0) } else { builder.load(ty, from) };
        if is_tally && to == address {
            let others = builder.load(ty, address);
            value = builder.binary(BinaryOp::Add, others, value);
        }
        builder.store(to, value);
    };
    for &entry in
        cfg.predecessors(data.header).iter().filter(|(source, _)| !blocks.contains(source))
    {
        copy_on(function, entry, address, slot);
    }
    for &block in blocks {
        function.map_uses_in(block, |value| if value == address { slot } else { value });
        for (edge, target) in
            function[block].terminator.successors().enumerate().collect::<Vec<_>>()
        {
            if blocks.contains(&target) {
                continue;
            }
            // Nothing looks at it again in a block that only reports an error and exits.
            let is_silent = |&inst: &Inst| {
                function[inst].args.iter().all(|&arg| arg != address)
                    && (!matches!(function[inst].op, Op::Call(_))
                        || session
                            .globals_named_by_call(function, inst)
                            .is_some_and(|named| !named.contains(&global)))
            };
            if function[target].terminator != Terminator::Unreachable
                || !function[target].insts.iter().all(is_silent)
            {
                copy_on(function, (block, edge), slot, address);
            }
        }
    }
}
