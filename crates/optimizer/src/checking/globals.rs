//! Sizes and pointers that a program keeps in globals, and sets up before its parallel work.
//!
//! As variables of `main` that it passes down, they are values like any others: what `main` knows
//! of them reaches the functions that read them.

use super::library::global_at;
use super::teams::inline_where;
use super::{defined_functions, edit, nesting};
use crate::edit::replace_insts;
use forkast_analysis::races::Callers;
use forkast_analysis::{CallGraph, ProgramTraits};
use forkast_ir::{
    Builder, Constant, FuncId, Function, GlobalId, Inst, Marker, Module, Op, Param, Signature,
    SignatureData, SlotData, Type, Value, Values,
};
use std::collections::{BTreeMap, BTreeSet};

/// More would make every call long, and every proof slow.
const MOST_ARGUMENTS: usize = 24;

/// A global integer or pointer that is only loaded and stored whole.
struct Scalar {
    ty: Type,
    initial: u64,
    readers: BTreeSet<FuncId>,
    writers: BTreeSet<FuncId>,
}

pub fn pass_as_arguments(module: &mut Module) {
    let Some(main) = module.main else { return };
    let (callers, graph) = (Callers::new(module), CallGraph::new(module));
    if graph.is_recursive(main) {
        return;
    }
    let marked = callers.above_markers(module, |marker| marker != Marker::Unknown);
    let is_sequential =
        |scalar: &Scalar| scalar.writers.iter().all(|id| *id == main || !marked.contains(id));
    let settings = scalars(module, &defined_functions(module)).into_values().filter(is_sequential);
    let writers = settings.flat_map(|scalar| scalar.writers);
    let mut setting_up = callers.above(writers);
    setting_up.retain(|&id| !graph.is_recursive(id));
    edit(module, main, |module, function| inline_where(module, function, &setting_up, false));

    let callers = Callers::new(module);
    let mut entries = ProgramTraits::scan(module).address_taken;
    entries.extend(module.constructors.iter().chain(&module.destructors));
    let is_live =
        |&id: &FuncId| callers.above([id]).iter().any(|it| *it == main || entries.contains(it));
    let live: Vec<FuncId> = defined_functions(module).into_iter().filter(is_live).collect();
    entries.extend(live.iter().flat_map(|&id| misfit_callees(module, id)));
    let mut passed = 0;
    for (global, scalar) in scalars(module, &live) {
        let mut receivers = callers.above(scalar.readers.iter().copied());
        receivers.retain(|id| *id != main && live.contains(id));
        if scalar.writers.is_empty() {
            for &id in &scalar.readers {
                edit(module, id, |_, function| {
                    let value = function.constant(scalar.ty, Constant::Bits(scalar.initial));
                    replace_loads(function, global, value);
                });
            }
        } else if scalar.writers.iter().eq([&main])
            && receivers.is_disjoint(&entries)
            && passed < MOST_ARGUMENTS
            && is_set_sequentially(module, main, global)
        {
            passed += 1;
            keep_in_main(module, main, global, &scalar, &receivers);
            receivers.iter().for_each(|&id| receive(module, id, global, scalar.ty, &receivers));
        }
    }
}

fn scalars(module: &Module, ids: &[FuncId]) -> BTreeMap<GlobalId, Scalar> {
    let traits = ProgramTraits::scan(module);
    let (mut scalars, mut others) = (BTreeMap::new(), BTreeSet::new());
    for &id in ids {
        let Some(function) = module[id].body.get() else { continue };
        for data in function.reachable_insts().map(|(_, inst)| &function[inst]) {
            let Some(global) = data.args.first().and_then(|&it| global_at(function, it)) else {
                continue;
            };
            let moved = match data.op {
                Op::LOAD => Some(function.ty(data.results[0])),
                Op::STORE => Some(function.ty(data.args[1])),
                _ => None,
            };
            let is_whole = |ty: &Type| ty.is_int() && module[global].size == ty.bytes().into();
            let contents = module[global].data.as_ref().filter(|it| it.relocations.is_empty());
            let (Some(ty), Some(contents)) = (moved.filter(is_whole), contents) else {
                others.insert(global);
                continue;
            };
            let initial =
                contents.bytes.iter().rev().fold(0, |bits, &byte| bits << 8 | u64::from(byte));
            let (readers, writers) = Default::default();
            let scalar = scalars.entry(global).or_insert(Scalar { ty, initial, readers, writers });
            if data.op == Op::LOAD { &mut scalar.readers } else { &mut scalar.writers }.insert(id);
        }
    }
    scalars.retain(|&global, _| traits.is_hidden(global) && !others.contains(&global));
    scalars
}

/// The functions that `id` calls with other arguments than they take.
fn misfit_callees(module: &Module, id: FuncId) -> Vec<FuncId> {
    let Some(function) = module[id].body.get() else { return Vec::new() };
    let insts = function.reachable_insts().map(|(_, inst)| inst);
    let misfits = insts.filter(|&inst| module.defined_callee(function, inst).is_none());
    misfits.filter_map(|inst| function.callee(inst)).collect()
}

/// Tasks that are made outside every team run at once.
fn is_set_sequentially(module: &Module, main: FuncId, global: GlobalId) -> bool {
    let Some(mut function) = module[main].body.get().map(|body| Function::clone(body)) else {
        return false;
    };
    let Some(nesting) = nesting(module, &mut function) else { return false };
    function.reachable_insts().all(|(block, inst)| {
        nesting.innermost(block).is_none() || !is_access(&function, inst, Op::STORE, global)
    })
}

fn is_access(function: &Function, inst: Inst, op: Op, global: GlobalId) -> bool {
    function[inst].op == op && global_at(function, function[inst].args[0]) == Some(global)
}

fn replace_loads(function: &mut Function, global: GlobalId, value: Value) {
    replace_insts(function, |builder, inst| {
        is_access(builder.function, inst, Op::LOAD, global).then(|| Values::from_slice(&[value]))
    });
}

fn keep_in_main(
    module: &mut Module,
    main: FuncId,
    global: GlobalId,
    scalar: &Scalar,
    receivers: &BTreeSet<FuncId>,
) {
    edit(module, main, |module, function| {
        let (size, variable) = (module[global].size, module[global].variable.clone());
        let slot = function.add_slot(SlotData { size, align: 8, variable });
        let address = function.constant(Type::PTR, Constant::Global(global));
        for block in function.reachable_blocks() {
            function.map_uses_in(block, |value| if value == address { slot } else { value });
        }
        let (entry, initial) =
            (function.entry(), function.constant(scalar.ty, Constant::Bits(scalar.initial)));
        let store = function.make_inst(Op::STORE, &[slot, initial], &[], module[global].loc);
        function[entry].insts.insert(0, store);
        hand_on(function, receivers, |builder| builder.load(scalar.ty, slot));
    });
}

fn receive(
    module: &mut Module,
    id: FuncId,
    global: GlobalId,
    ty: Type,
    receivers: &BTreeSet<FuncId>,
) {
    edit(module, id, |module, function| {
        function.signature = extended(function.signature, ty);
        let param = function.add_param(function.entry(), ty);
        function
            .variables
            .extend(module[global].variable.clone().map(|variable| (param, variable)));
        replace_loads(function, global, param);
        hand_on(function, receivers, |_| param);
    });
}

/// Adds an argument to each call of one of the receivers.
fn hand_on(
    function: &mut Function,
    receivers: &BTreeSet<FuncId>,
    argument: impl Fn(&mut Builder) -> Value,
) {
    replace_insts(function, |builder, inst| {
        builder.function.callee(inst).filter(|callee| receivers.contains(callee))?;
        let Op::Call(signature) = builder.function[inst].op else { return None };
        let value = argument(builder);
        builder.function[inst].op = Op::Call(extended(signature, builder.function.ty(value)));
        builder.function[inst].args.push(value);
        None
    });
}

fn extended(signature: Signature, ty: Type) -> Signature {
    let mut data = SignatureData::clone(&signature);
    data.params.push(Param::Value(ty));
    Signature::new(data)
}
