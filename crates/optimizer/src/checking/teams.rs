//! Brings together a team and the constructs that it runs.

use super::{defined_functions, edit, mark, nesting};
use crate::edit::{inline_call, replace_insts};
use forkast_analysis::CallGraph;
use forkast_analysis::races::Callers;
use forkast_ir::{Builder, Construct, FuncId, Function, Marker, Module, Type, Values};
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;

/// In instructions. Nothing is inlined into a larger body.
const LARGEST_CALLER: usize = 4000;
const DEEPEST_CALLS: usize = 6;

/// A summary says nothing of the locks, barriers and shares of a loop in a callee. So such calls are
/// inlined where they are made within a construct.
pub fn adopt_orphans(module: &mut Module) {
    let graph = CallGraph::new(module);
    let mut wanted = Callers::new(module).above_markers(module, |marker| {
        !matches!(marker, Marker::Unknown | Marker::ThreadCopy | Marker::Unchecked)
    });
    wanted.retain(|&id| !graph.is_recursive(id));
    for id in defined_functions(module) {
        edit(module, id, |module, function| {
            inline_where(module, function, &wanted, true);
            name_threads(module, function);
        });
    }
}

/// Inlines the calls of `wanted` that are within constructs, or else those that are not.
pub fn inline_where(
    module: &Module,
    function: &mut Function,
    wanted: &BTreeSet<FuncId>,
    is_within: bool,
) {
    for _ in 0..DEEPEST_CALLS {
        let Some(nesting) = nesting(module, function) else { return };
        let mut size = function.reachable_insts().count();
        let calls = function.reachable_insts().filter_map(|(block, inst)| {
            let callee = module.defined_callee(function, inst).filter(|it| wanted.contains(it))?;
            let body = module[callee].body.get().filter(|body| !body.calls_returns_twice)?;
            (nesting.innermost(block).is_some() == is_within).then_some((block, inst, body))
        });
        let calls = Vec::from_iter(calls.take_while(|(.., body)| {
            size += body.reachable_insts().count();
            size <= LARGEST_CALLER
        }));
        if calls.is_empty() {
            return;
        }
        // Last first, so that splitting a block leaves the earlier calls in it.
        for (block, inst, body) in calls.into_iter().rev() {
            inline_call(function, block, inst, body);
        }
    }
}

/// Makes one value of each thread's number, and one of the size of its team.
fn name_threads(module: &Module, function: &mut Function) {
    let Some(nesting) = nesting(module, function) else { return };
    let mut members = FxHashMap::default();
    for (id, team) in nesting.scopes.iter().filter(|(_, scope)| scope.construct.is_team()) {
        let sender = nesting.dominators.parent(team.begin).unwrap_or(team.begin);
        let mut builder = Builder { function, block: sender, loc: team.loc };
        let count = mark(module, &mut builder, Marker::Unknown, &[], &[Type::I32])[0];
        builder.block = team.begin;
        let number = mark(module, &mut builder, Marker::Unknown, &[], &[Type::I32])[0];
        mark(module, &mut builder, Marker::Member, &[number, count], &[]);
        members.insert(id, (number, count));
    }
    replace_insts(function, |builder, inst| {
        let team = nesting.team_of(builder.block)?;
        // Any thread of the team may take a task.
        let is_movable = |it: Construct| it.is_team() || it.is_task() || it == Construct::TaskLoop;
        let runner = nesting.nearest(nesting.innermost(builder.block), is_movable);
        let value = match Marker::of(module, builder.function, inst)? {
            Marker::ThreadNumber if runner == Some(team) => members[&team].0,
            Marker::ThreadCount => members[&team].1,
            _ => return None,
        };
        Some(Values::from_slice(&[value]))
    });
}
