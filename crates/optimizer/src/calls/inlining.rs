//! Choosing which calls to inline: the most frequent for their size first, within a budget.

use crate::edit::inline_call;
use crate::facts::size;
use crate::memory::promote_slots;
use crate::scalar::{Level, simplify_fully, specialize_callees};
use crate::{Program, loops::Nest};
use forkast_ir::{Block, FuncId, Function, Inst, Loop, Op};
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// How deep calls are followed.
const MAX_ROUNDS: usize = 5;
/// A function may grow by this much, or by half its size if that is more.
const MIN_BUDGET: usize = 700;
/// For a call that runs at least so often for each run of the caller, the largest callee. The
/// smallest take no more room than the call.
const SIZE_LIMITS: [(f64, usize); 4] = [(4.0, 260), (0.4, 90), (0.05, 30), (1e-7, 8)];
/// The cost of a call is lost in a callee that runs this many instructions. Only a small one is
/// still inlined, because the caller's loop can then work on several runs of it at once.
const LONG_RUN: f64 = 400.0;
const LONG_RUN_SIZE_LIMIT: usize = 50;
/// Inlining must not make deep recursion overflow the stack.
const MAX_SLOT_BYTES: u64 = 512;

/// What matters about a callee.
pub(super) struct Callee {
    pub body: Arc<Function>,
    pub size: usize,
    /// Instructions in one run, without those of its own callees.
    pub work: f64,
    has_loops: bool,
}

impl Callee {
    pub fn new(body: Arc<Function>) -> Option<Callee> {
        let nest = Nest::new(&body);
        let blocks = nest.cfg.order();
        let allocates =
            body.reachable_insts().any(|(_, i)| matches!(body[i].op, Op::Alloca { .. }));
        let slot_bytes: u64 = body.slots.values().map(|slot| slot.size).sum();
        let work =
            blocks.iter().map(|&block| nest.frequencies[block] * size(&body, &[block]) as f64);
        let (work, size, has_loops) = (work.sum(), size(&body, blocks), !nest.loops.is_empty());
        let is_fit = !body.calls_returns_twice && !allocates && slot_bytes <= MAX_SLOT_BYTES;
        is_fit.then_some(Callee { body, size, work, has_loops })
    }

    fn is_worth_inlining(&self, frequency: f64, caller_is_profiled: bool) -> bool {
        let tier = SIZE_LIMITS.iter().find(|&&(at_least, _)| frequency >= at_least);
        let limit = match tier.map_or(0, |&(_, limit)| limit) {
            // Left alone, a loop that has not run yet will get a profile of its own.
            _ if self.has_loops && caller_is_profiled && !is_profiled(&self.body) => 0,
            _ if self.work >= LONG_RUN && frequency < SIZE_LIMITS[0].0 => 0,
            limit if self.work >= LONG_RUN => limit.min(LONG_RUN_SIZE_LIMIT),
            limit => limit,
        };
        self.size <= limit
    }
}

fn is_profiled(function: &Function) -> bool {
    let mut edges = function.blocks.values().flat_map(|block| block.terminator.edges());
    edges.any(|edge| edge.weight.is_some())
}

#[derive(Clone, Copy)]
pub(super) struct Site {
    pub block: Block,
    pub call: Inst,
    pub callee: FuncId,
    pub frequency: f64,
}

/// The direct calls of defined functions, in program order.
pub(super) fn sites(function: &Function, program: &dyn Program, nest: &Nest) -> Vec<Site> {
    let sites = function.reachable_insts().filter_map(|(block, call)| {
        let callee = program.module().defined_callee(function, call)?;
        Some(Site { block, call, callee, frequency: frequency(function, nest, block) })
    });
    sites.collect()
}

/// A loop that the profile has not seen run may belong to a later phase of the program, and the
/// function will not be compiled again for it.
fn frequency(function: &Function, nest: &Nest, block: Block) -> f64 {
    let is_unseen = |id: &Loop| {
        let mut edges =
            nest.loops[*id].blocks.iter().flat_map(|&at| function[at].terminator.edges());
        edges.all(|edge| edge.weight.is_none())
    };
    let unseen = nest.loops.innermost(block).filter(is_unseen);
    let share =
        unseen.map_or(0.0, |id| nest.frequencies[block] / nest.frequencies[nest.loops[id].header]);
    nest.frequencies[block].max(share)
}

pub fn inline_calls(function: &mut Function, id: FuncId, program: &dyn Program) {
    let mut budget = MIN_BUDGET.max(size(function, &function.reachable_blocks()) / 2);
    let caller_is_profiled = is_profiled(function);
    let mut callees: FxHashMap<FuncId, Option<Callee>> = FxHashMap::default();
    for _ in 0..MAX_ROUNDS {
        specialize_callees(function);
        let sites = sites(function, program, &Nest::new(function));
        let mut candidates: Vec<(usize, usize)> = Vec::new();
        for (index, site) in sites.iter().enumerate() {
            if site.callee != id && site.frequency >= SIZE_LIMITS[SIZE_LIMITS.len() - 1].0 {
                let callee =
                    callees.entry(site.callee).or_insert_with(|| inspect(site.callee, program));
                let worthy = callee
                    .as_ref()
                    .filter(|c| c.is_worth_inlining(site.frequency, caller_is_profiled));
                candidates.extend(worthy.map(|callee| (index, callee.size)));
            }
        }
        let gain = |&(index, size): &(usize, usize)| sites[index].frequency / size as f64;
        candidates.sort_by(|a, b| gain(b).total_cmp(&gain(a)));
        candidates
            .retain(|&(_, size)| budget.checked_sub(size).map(|rest| budget = rest).is_some());
        if candidates.is_empty() {
            break;
        }
        // Inlining moves what follows the call to another block, so go from last to first.
        candidates.sort_unstable();
        for site in candidates.iter().rev().map(|&(index, _)| sites[index]) {
            if let Some(callee) = &callees[&site.callee] {
                inline_call(function, site.block, site.call, &callee.body);
            }
        }
        simplify_fully(Some(program.module()), function, Level::Full);
        if promote_slots(function) {
            simplify_fully(Some(program.module()), function, Level::Full);
        }
    }
}

/// A function that calls itself is only ever inlined into itself.
fn inspect(id: FuncId, program: &dyn Program) -> Option<Callee> {
    let body = program.body(id)?;
    let is_recursive = body.reachable_insts().any(|(_, inst)| body.callee(inst) == Some(id));
    if is_recursive { None } else { Callee::new(body) }
}
