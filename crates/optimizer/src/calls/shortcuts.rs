//! Partial inlining. A callee that often returns at its first test, as for an empty subtree, has
//! that test made by the caller, which then saves the call and the callee's prologue.

use super::inlining::sites;
use crate::Program;
use crate::edit::{compact, inline_call};
use crate::facts::size;
use crate::loops::Nest;
use forkast_ir::{Builder, Edge, FuncId, Function, Inst, Op, Param, Terminator};
use rustc_hash::FxHashMap;

/// The test and the early return together.
const MAX_SIZE: usize = 12;
/// The share of the callee's runs that must return early. The others make the test twice.
const MIN_SHARE: f64 = 0.3;
const MIN_FREQUENCY: f64 = 0.05;
const MAX_SITES: usize = 16;

pub fn inline_shortcuts(function: &mut Function, program: &dyn Program) -> bool {
    let mut sites = sites(function, program, &Nest::new(function));
    let mut shortcuts: FxHashMap<FuncId, Option<Function>> = FxHashMap::default();
    sites.retain(|site| {
        site.frequency >= MIN_FREQUENCY
            && shortcuts
                .entry(site.callee)
                .or_insert_with(|| shortcut(site.callee, program))
                .is_some()
    });
    for site in sites.iter().take(MAX_SITES).rev() {
        if let Some(shortcut) = &shortcuts[&site.callee] {
            inline_call(function, site.block, site.call, shortcut);
        }
    }
    !sites.is_empty()
}

/// A function that returns early as `id` does, and otherwise calls it.
fn shortcut(id: FuncId, program: &dyn Program) -> Option<Function> {
    let body = program.body(id)?;
    let entry = body.entry();
    let Terminator::Branch { edges, .. } = &body[entry].terminator else { return None };
    let only_reads =
        |inst: &Inst| matches!(body[*inst].op, Op::LOAD | Op::Undefine) || body[*inst].op.is_pure();
    let writes = |inst: &Inst| matches!(body[*inst].op, Op::STORE | Op::MemCopy);
    let early = edges.iter().position(|edge| {
        let exit = &body[edge.target];
        matches!(exit.terminator, Terminator::Return(_))
            && size(&body, &[entry, edge.target]) <= MAX_SIZE
            && exit.insts.iter().all(|inst| only_reads(inst) || writes(inst))
    })?;
    if body.calls_returns_twice
        || !body[entry].insts.iter().all(only_reads)
        || !body.signature.params.iter().all(|param| matches!(param, Param::Value(_)))
        || Nest::new(&body).frequencies.probability(entry, early) < MIN_SHARE
    {
        return None;
    }
    let mut shortcut = Function::clone(&body);
    let call = shortcut.add_block();
    let mut builder = Builder { loc: body[entry].loc, function: &mut shortcut, block: call };
    let callee = builder.function_address(id);
    let results = builder.call(body.signature, callee, body.params());
    builder.ret(&results);
    let late = &mut shortcut[entry].terminator.edges_mut()[1 - early];
    *late = Edge { weight: late.weight, ..Edge::to(call) };
    compact(&mut shortcut);
    shortcut.slots.is_empty().then_some(shortcut)
}
