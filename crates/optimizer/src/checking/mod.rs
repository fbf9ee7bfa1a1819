//! Reshaping a program for `forkast check`. What comes out is only analysed, never run.
//!
//! | Module | Its one job |
//! |---|---|
//! | `library` | OpenMP's functions and thread-private globals become markers |
//! | `sharing` | private variables get slots of their own, and shared ones stay in memory |
//! | `spawns` | Cilk's implicit sync, and arguments that the parent computes |
//! | `teams` | constructs move up into the callers whose teams run them |
//! | `globals` | globals that only `main` sets become arguments |
//! | `unrolled` | the short loops of a recursion are written out |

mod globals;
mod library;
mod sharing;
mod slots;
mod spawns;
mod teams;
mod unrolled;

pub use unrolled::Unrolled;

use crate::edit::isolate;
use forkast_analysis::races::{Callers, Nesting};
use forkast_ir::{
    Builder, FuncDecl, FuncId, Function, Marker, Module, Signature, Type, Value, Values,
};
use std::collections::BTreeSet;
use std::sync::{Arc, OnceLock};

/// Makes a module with markers say, in plain loads and stores, what its threads and tasks share.
pub fn expose_sharing(module: &mut Module) {
    library::replace_by_markers(module);
    for id in defined_functions(module) {
        edit(module, id, library::return_allocations);
    }
    let marked = Callers::new(module).above_markers(module, |_| true);
    for &id in &marked {
        edit(module, id, |module, function| {
            spawns::settle(module, function);
            sharing::apply(module, function, &marked);
        });
    }
    library::separate_thread_copies(module);
    for &id in &marked {
        edit(module, id, seal_if_unchecked);
    }
    teams::adopt_orphans(module);
    globals::pass_as_arguments(module);
    for id in defined_functions(module) {
        edit(module, id, slots::keep_idle_loads);
    }
}

/// What is not modelled may make control go anywhere, as `setjmp` does. Like a function with that,
/// this one is then neither reshaped nor inlined, and so it spoils no other.
fn seal_if_unchecked(module: &Module, function: &mut Function) {
    let is_unchecked = |(_, inst)| Marker::of(module, function, inst) == Some(Marker::Unchecked);
    let has_unchecked = function.reachable_insts().any(is_unchecked);
    function.calls_returns_twice |= has_unchecked;
}

/// Changes the body of a function, if it has one.
fn edit(module: &mut Module, id: FuncId, change: impl FnOnce(&Module, &mut Function)) {
    if let Some(body) = module[id].body.get() {
        let mut function = Function::clone(body);
        change(module, &mut function);
        module[id].signature = function.signature;
        module[id].body = OnceLock::from(Arc::new(function));
    }
}

fn defined_functions(module: &Module) -> Vec<FuncId> {
    module.functions().filter(|(_, it)| !it.is_import()).map(|(id, _)| id).collect()
}

/// Gives each marker, and each call of one of `marked`, a block to itself.
fn isolate_calls(module: &Module, function: &mut Function, marked: &BTreeSet<FuncId>) {
    let is_marked =
        |callee| marked.contains(&callee) || Marker::of_function(module, callee).is_some();
    for block in function.reachable_blocks() {
        let is_alone = function[block].insts.len() == 1
            && function[block].params.is_empty()
            && function[block].terminator.edges().len() == 1;
        for position in (0..function[block].insts.len()).rev().filter(|_| !is_alone) {
            if function.callee(function[block].insts[position]).is_some_and(is_marked) {
                isolate(function, block, position);
            }
        }
    }
}

/// The constructs of a body. There are none to speak of if a jump leaves one, and the analysis
/// says so.
fn nesting(module: &Module, function: &mut Function) -> Option<Nesting> {
    isolate_calls(module, function, &BTreeSet::new());
    Nesting::new(module, function).ok()
}

fn mark(
    module: &Module,
    builder: &mut Builder,
    marker: Marker,
    args: &[Value],
    results: &[Type],
) -> Values {
    call_import(module, builder, marker.name(), args, results)
}

/// The import is declared if need be, with the signature of the call.
fn call_import(
    module: &Module,
    builder: &mut Builder,
    name: &str,
    args: &[Value],
    results: &[Type],
) -> Values {
    let params: Vec<Type> = args.iter().map(|&arg| builder.function.ty(arg)).collect();
    let signature = Signature::simple(&params, results);
    let declare = || module.add_function(FuncDecl::new(name, signature));
    let callee = module.function_named(name).unwrap_or_else(declare);
    let callee = builder.function_address(callee);
    builder.call(signature, callee, args)
}

/// Marks what is being built as something that the race check must not pass.
fn mark_unchecked(module: &Module, builder: &mut Builder) {
    let no_name = builder.int(Type::PTR, 0);
    mark(module, builder, Marker::Unchecked, &[no_name], &[]);
}
