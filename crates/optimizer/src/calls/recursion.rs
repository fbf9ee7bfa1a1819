//! Inlining a function into itself.

use super::inlining::{Callee, Site, sites};
use crate::edit::{Copier, Repair, compact, inline_call};
use crate::facts::{function_effects, size};
use crate::memory::reuse_values;
use crate::scalar::{Level, simplify_fully};
use crate::{Program, loops::Nest};
use forkast_ir::{Cfg, Dominators, FuncId, Function, Terminator};
use std::sync::Arc;

/// The largest function that is inlined into itself, and the size at which that stops.
const MAX_SIZE: usize = 60;
const MAX_RESULT_SIZE: usize = 140;
const MAX_DEPTH: usize = 3;
/// With more instructions than this for each call, the call itself does not matter.
const MAX_WORK: f64 = 80.0;
/// Unfolding copies the code after each call, so it doubles with every call.
const MAX_UNFOLDED_CALLS: usize = 3;

/// The function's calls of itself, if they may be replaced with its own code.
pub(super) fn recursive_sites(function: &Function, id: FuncId, program: &dyn Program) -> Vec<Site> {
    if !function.reachable_insts().any(|(_, inst)| function.callee(inst) == Some(id))
        || program.body(id).is_none()
    {
        return Vec::new();
    }
    let mut sites = sites(function, program, &Nest::new(function));
    sites.retain(|site| site.callee == id);
    sites
}

fn as_callee(function: &mut Function) -> Option<Callee> {
    compact(function);
    let is_small =
        function.slots.is_empty() && size(function, &function.reachable_blocks()) <= MAX_SIZE;
    is_small.then(|| Callee::new(Arc::new(function.clone())))?
}

/// Saves most of the calls of a short recursive function, whose leaves are half of all its runs.
pub fn inline_recursion(function: &mut Function, id: FuncId, program: &dyn Program) {
    let Some(own) = as_callee(function) else { return };
    let calls: f64 = recursive_sites(function, id, program).iter().map(|site| site.frequency).sum();
    if own.work > MAX_WORK * calls.max(1.0) {
        return;
    }
    for _ in 0..MAX_DEPTH {
        let sites = recursive_sites(function, id, program);
        let grown = size(function, &function.reachable_blocks()) + sites.len() * own.size;
        if sites.is_empty() || grown > MAX_RESULT_SIZE {
            break;
        }
        for site in sites.iter().rev() {
            inline_call(function, site.block, site.call, &own.body);
        }
        simplify_fully(Some(program.module()), function, Level::Full);
    }
}

/// Unfolds a pure function once, if its calls then overlap: `f(n - 1)` and `f(n - 2)` both need
/// `f(n - 3)`. Each call that is saved takes its whole tree of calls with it.
pub fn merge_recursive_calls(function: &mut Function, id: FuncId, program: &dyn Program) {
    let Some(own) = as_callee(function) else { return };
    let sites = recursive_sites(function, id, program);
    if !(2..=MAX_UNFOLDED_CALLS).contains(&sites.len())
        || !Nest::new(function).loops.is_empty()
        || !function_effects(program, id).is_pure()
    {
        return;
    }
    let mut unfolded = function.clone();
    for site in &sites {
        unfold(&mut unfolded, site, &own.body, id);
    }
    simplify_fully(Some(program.module()), &mut unfolded, Level::Full);
    if reuse_values(&mut unfolded, program) {
        *function = unfolded;
    }
}

/// Inlines a call. The returns that come before any deeper call get a copy of the code that
/// follows, so that in the original the deeper calls dominate what follows.
fn unfold(function: &mut Function, site: &Site, body: &Function, id: FuncId) {
    let Some((block, _)) = function.reachable_insts().find(|&(_, inst)| inst == site.call) else {
        return;
    };
    let rest = inline_call(function, block, site.call, body);
    let cfg = Cfg::new(function);
    let dominators = Dominators::new(&cfg);
    let follows_call = |source| {
        let inlined = dominators.ancestors(source).take_while(|&above| above != block);
        let mut insts = inlined.flat_map(|above| &function[above].insts);
        insts.any(|&inst| function.callee(inst) == Some(id))
    };
    let sources = cfg.predecessors(rest).iter().map(|&(source, _)| source);
    let shallow: Vec<_> = sources.filter(|&source| !follows_call(source)).collect();
    let copier = Copier::duplicate(function, dominators.subtree(rest));
    for source in shallow {
        if let Terminator::Jump(edge) = &mut function[source].terminator {
            edge.target = copier.block(rest);
        }
    }
    let mut repair = Repair::default();
    repair.add_copies(&copier);
    repair.finish(function);
}
