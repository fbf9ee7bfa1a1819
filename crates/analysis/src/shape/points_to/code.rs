//! All the code that can run, and who may call it.

use crate::analysis::Session;
use forkast_ir::{FuncId, Function, Loc, Module};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

/// In instructions, as the front end wrote them.
const LARGEST_PROGRAM: usize = 30_000;

pub struct Code {
    pub main: FuncId,
    /// As the analysis is shown them, which is with small helpers inlined.
    pub bodies: BTreeMap<FuncId, Arc<Function>>,
    /// Those that may be entered in a way that is not followed: through a pointer, by the library,
    /// or by a call that does not fit their parameters.
    pub foreign: BTreeSet<FuncId>,
    /// Those, and all that they call. They may run at any time, on any thread.
    pub unordered: BTreeSet<FuncId>,
    /// Every function that runs, whether or not it was inlined.
    written: BTreeSet<FuncId>,
}

impl Code {
    /// Gives nothing for a library, a large program, or one that calls `setjmp`.
    pub fn gather(session: Session) -> Option<Code> {
        let module = session.module();
        let main = module.main?;
        let hooks = module.constructors.iter().chain(&module.destructors);
        let mut foreign: BTreeSet<FuncId> = (session.traits().address_taken.iter().chain(hooks))
            .copied()
            .filter(|&id| !module[id].is_import())
            .collect();
        let entries = || foreign.iter().copied().chain([main]);
        let written = called_from(module, entries(), |id| module[id].body.get().cloned());
        let size: usize = written.values().map(|body| body.reachable_insts().count()).sum();
        if size > LARGEST_PROGRAM || written.values().any(|body| body.calls_returns_twice) {
            return None;
        }
        let bodies = called_from(module, entries(), |id| Some(session.body(id)));
        for body in bodies.values() {
            let misfits = body
                .reachable_insts()
                .filter(|&(_, inst)| module.defined_callee(body, inst).is_none())
                .filter_map(|(_, inst)| body.callee(inst));
            foreign.extend(misfits.filter(|&id| !module[id].is_import()));
        }
        let unordered = called_from(module, foreign.iter().copied(), |id| bodies.get(&id).cloned());
        let (unordered, written) = (unordered.into_keys().collect(), written.into_keys().collect());
        Some(Code { main, bodies, foreign, unordered, written })
    }

    /// Whether every call of the function that can happen is a call in `bodies`.
    pub fn shows_every_call(&self, session: Session, callee: FuncId) -> bool {
        let calls_in = |body: &Function| -> Vec<Loc> {
            let calls =
                body.reachable_insts().filter(|&(_, inst)| body.callee(inst) == Some(callee));
            calls.map(|(_, inst)| body[inst].loc).collect()
        };
        let count = |calls: &[Loc], loc: Loc| calls.iter().filter(|&&other| other == loc).count();
        let keeps_its_calls = |&caller: &FuncId| {
            let written = session.module()[caller].body.get().map_or(vec![], |body| calls_in(body));
            written.is_empty() || {
                let shown = calls_in(&session.body(caller));
                written.iter().all(|&loc| count(&shown, loc) >= count(&written, loc))
            }
        };
        self.bodies.contains_key(&callee)
            && !self.unordered.contains(&callee)
            && self.written.iter().all(keeps_its_calls)
    }
}

fn called_from(
    module: &Module,
    entries: impl Iterator<Item = FuncId>,
    body_of: impl Fn(FuncId) -> Option<Arc<Function>>,
) -> BTreeMap<FuncId, Arc<Function>> {
    let mut pending: Vec<FuncId> = entries.collect();
    let mut bodies = BTreeMap::new();
    while let Some(id) = pending.pop() {
        if !module[id].is_import()
            && !bodies.contains_key(&id)
            && let Some(body) = body_of(id)
        {
            pending.extend(body.reachable_insts().filter_map(|(_, inst)| body.callee(inst)));
            bodies.insert(id, body);
        }
    }
    bodies
}
