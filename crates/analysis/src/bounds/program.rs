//! Which bodies a question about the whole program has to look at.

use crate::analysis::Session;
use forkast_ir::{FuncId, Function, Loc, Module};
use std::collections::BTreeSet;

/// The flattened body of each function that can run, other than those that are always inlined.
pub fn reachable_bodies(
    session: Session,
    flatten: &dyn Fn(FuncId) -> Function,
) -> impl Iterator<Item = (FuncId, Function)> {
    let mut pending = Vec::from_iter(called_from_outside(session));
    pending.extend(starting_points(session));
    let mut seen = BTreeSet::new();
    std::iter::from_fn(move || {
        let id = std::iter::from_fn(|| pending.pop())
            .find(|&id| !session.module()[id].is_import() && seen.insert(id))?;
        let body = flatten(id);
        pending.extend(body.reachable_insts().filter_map(|(_, inst)| body.callee(inst)));
        Some((id, body))
    })
}

/// The functions that may be entered by something other than a direct call.
pub fn called_from_outside(session: Session) -> BTreeSet<FuncId> {
    let Module { main, constructors, destructors, .. } = session.module();
    let started = main.iter().chain(constructors).chain(destructors);
    started.chain(&session.traits().address_taken).copied().collect()
}

/// `main`; or in a library, the functions that no other calls.
pub fn starting_points(session: Session) -> Vec<FuncId> {
    let module = session.module();
    if let Some(main) = module.main {
        return vec![main];
    }
    let bodies = || module.functions().filter_map(|(id, it)| Some((id, it.body.get()?)));
    let called: BTreeSet<FuncId> = bodies()
        .flat_map(|(id, body)| {
            let cycle = session.call_graph().cycle_of(id);
            let callees = body.reachable_insts().filter_map(|(_, inst)| body.callee(inst));
            callees.filter(move |callee| !cycle.contains(callee))
        })
        .collect();
    bodies().map(|(id, _)| id).filter(|id| !called.contains(id)).collect()
}

/// The function whose text has the place, which need not be the one that it was inlined into.
pub fn function_around(module: &Module, loc: Loc) -> Option<FuncId> {
    let mut functions = module.functions();
    functions.find(|(_, it)| !it.is_import() && (it.loc..=it.end).contains(&loc)).map(|(id, _)| id)
}
