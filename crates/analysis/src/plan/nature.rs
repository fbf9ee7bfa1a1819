//! What each instruction of a forking body is, as far as waiting for calls goes.

use super::dependence::Dependences;
use super::{Footprint, Zone};
use crate::analysis::Session;
use crate::arithmetic::{Atom, Poly};
use crate::model::{Environment, Model, resolve_call, tally_updates};
use crate::speculation::Bet;
use crate::summary::{Callback, Extent, Grid, Mode, Region, Summary, Tally};
use forkast_ir::{
    BinaryOp, Block, Cfg, Constant, Dominators, FuncId, Function, GlobalId, Inst, Loop, Loops, Op,
    Param, Signature, Value,
};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

#[derive(Clone, Debug)]
pub enum Nature {
    /// It can run ahead of anything, given its operands.
    Free,
    /// A division, which may fault.
    Fallible,
    /// A memory access or a quick call.
    Light(Footprint),
    /// A call that loops or recurses.
    Heavy { footprint: Footprint, is_recursive: bool },
    /// Everything before it must have finished.
    Barrier,
}

/// The heavy calls that follow, or are followed by, another one; with their callees. A call
/// follows itself only if it is recursive: other loops are not this kind of site.
pub fn successive_heavy_calls(
    session: Session,
    id: FuncId,
    function: &Function,
) -> BTreeMap<Inst, FuncId> {
    let calls = function.reachable_insts().filter_map(|(block, inst)| {
        Some((block, inst, session.module().defined_callee(function, inst)?))
    });
    let calls: Vec<_> = calls.collect();
    let cycle = session.call_graph().cycle_of(id);
    if calls.len() < 2 && calls.iter().all(|(_, _, callee)| !cycle.contains(callee)) {
        return BTreeMap::new();
    }
    let heavy: Vec<_> =
        calls.into_iter().filter(|&(_, _, callee)| session.is_heavy(callee)).collect();
    let mut successive = BTreeMap::new();
    for &(block, inst, callee) in &heavy {
        let after = blocks_after(function, block);
        for &(other_block, other, other_callee) in &heavy {
            let follows = match other == inst {
                true => cycle.contains(&callee) && after.contains(&block),
                false => other_block == block || after.contains(&other_block),
            };
            if follows {
                successive.extend([(inst, callee), (other, other_callee)]);
            }
        }
    }
    successive
}

/// The headers of the outermost loops without heavy calls that lie between two such calls.
pub fn loops_in_the_way(function: &Function, heavy: &BTreeMap<Inst, FuncId>) -> BTreeSet<Block> {
    let cfg = Cfg::new(function);
    let loops = Loops::new(&cfg, &Dominators::new(&cfg));
    let has_call =
        |block: &Block| function[*block].insts.iter().any(|inst| heavy.contains_key(inst));
    let after_calls: FxHashSet<Block> = cfg
        .order()
        .iter()
        .filter(|block| has_call(block))
        .flat_map(|&block| blocks_after(function, block))
        .collect();
    let is_plain = |id: Loop| !loops[id].blocks.iter().any(has_call);
    let outermost =
        loops.iter().filter(|&(id, data)| is_plain(id) && !data.parent.is_some_and(is_plain));
    let headers = outermost.map(|(_, data)| data.header);
    headers
        .filter(|header| {
            after_calls.contains(header) && blocks_after(function, *header).iter().any(has_call)
        })
        .collect()
}

fn blocks_after(function: &Function, block: Block) -> FxHashSet<Block> {
    let (mut pending, mut seen) = (vec![block], FxHashSet::default());
    while let Some(block) = pending.pop() {
        pending.extend(function[block].terminator.successors().filter(|&next| seen.insert(next)));
    }
    seen
}

/// The globals that the function adds to, but not as tallies: something looks at them.
pub fn ordinary_counters(session: Session, id: FuncId, function: &Function) -> BTreeSet<GlobalId> {
    let is_tally =
        |tally: &Tally| session.summary(id).is_ok_and(|own| own.interface.tallies.contains(tally));
    let updates = tally_updates(function, session.traits()).into_values();
    updates.filter(|tally| !is_tally(tally)).map(|tally| tally.global).collect()
}

/// The global that no pointer reaches, if it is one that the instruction loads or stores.
fn hidden_global(session: Session, function: &Function, inst: Inst) -> Option<GlobalId> {
    matches!(function[inst].op, Op::LOAD | Op::STORE).then_some(())?;
    let mut address = function[inst].args[0];
    while let Some(data) =
        function.defining(address).filter(|data| data.op == Op::Binary(BinaryOp::PtrAdd))
    {
        address = data.args[0];
    }
    let Constant::Global(global) = function.as_constant(address)? else { return None };
    session.traits().is_hidden(global).then_some(global)
}

pub fn natures(
    session: Session,
    id: FuncId,
    function: &Function,
    heavy: &BTreeMap<Inst, FuncId>,
    dependences: &Dependences,
) -> FxHashMap<Inst, Nature> {
    let cycle = session.call_graph().cycle_of(id);
    let mut private_updates = tally_updates(function, session.traits());
    let ordinary = ordinary_counters(session, id, function);
    private_updates.retain(|_, tally| !ordinary.contains(&tally.global));
    let nature = |inst: Inst| {
        let data = &function[inst];
        match data.op {
            _ if private_updates.contains_key(&inst) => return Nature::Free,
            Op::Alloca { .. } | Op::StackSave | Op::Undefine => return Nature::Free,
            op if op.is_speculable() => return Nature::Free,
            op if op.is_pure() => {
                let is_safe = function.as_int(data.args[1]).is_some_and(|divisor| divisor > 0);
                return if is_safe { Nature::Free } else { Nature::Fallible };
            }
            _ => {}
        }
        let Some((summary, operands)) = summary_of_inst(session, function, inst) else {
            return Nature::Barrier;
        };
        let hidden = hidden_global(session, function, inst).map(Zone::Hidden);
        let zones = summary
            .regions
            .iter()
            .map(|region| hidden.unwrap_or_else(|| dependences.zone(inst, region)))
            .collect::<Vec<Zone>>();
        let footprint = Footprint {
            summary,
            zones,
            operands,
            is_access: matches!(data.op, Op::LOAD | Op::STORE),
        };
        match heavy.get(&inst) {
            Some(callee) => Nature::Heavy { footprint, is_recursive: cycle.contains(callee) },
            None => Nature::Light(footprint),
        }
    };
    function.reachable_insts().map(|(_, inst)| (inst, nature(inst))).collect()
}

/// Takes private state out of the footprints. A helper that uses it has to run at once.
pub fn relax(natures: &mut FxHashMap<Inst, Nature>, bet: &Bet, model: &Model) {
    let Bet::Backtracking(state) = bet else { return };
    for (&inst, nature) in natures {
        let (Nature::Light(footprint) | Nature::Heavy { footprint, .. }) = nature else { continue };
        let regions = footprint.summary.regions.len();
        footprint.retain(|region| {
            let roots = roots_of(model, inst, region);
            roots.is_empty() || !roots.iter().all(|root| state.holds(root))
        });
        if footprint.summary.regions.len() < regions
            && let Nature::Heavy { footprint, is_recursive: false } = nature
        {
            *nature = Nature::Light(footprint.clone());
        }
    }
}

/// The objects that a region of the instruction's summary may be in.
pub fn roots_of(model: &Model, inst: Inst, region: &Region) -> Vec<Option<Atom>> {
    let calls = model.calls.iter().filter(|call| call.inst == inst);
    let calls: Vec<_> = calls.filter(|it| it.callee.summary.regions.contains(region)).collect();
    let of_calls = calls.iter().flat_map(|call| model.accesses_of(call, region));
    let own = model.accesses.iter().filter(|it| it.inst == inst && it.mode == region.mode);
    own.filter(|_| calls.is_empty()).cloned().chain(of_calls).map(|access| access.root).collect()
}

/// What a call or an access may do, and the operands that its summary is written over.
pub fn summary_of_inst(
    session: Session,
    function: &Function,
    inst: Inst,
) -> Option<(Arc<Summary>, Vec<Value>)> {
    let mut operands = function[inst].args.to_vec();
    let summary = match function[inst].op {
        Op::Call(signature) => {
            operands.rotate_left(1);
            call_summary(session, function, inst, signature)?
        }
        _ => Arc::new(access_summary(function, inst)?),
    };
    Some((summary, operands))
}

/// The callee comes after the arguments, as one more parameter.
fn call_summary(
    session: Session,
    function: &Function,
    inst: Inst,
    signature: Signature,
) -> Option<Arc<Summary>> {
    let summary_of =
        |target| resolve_call(&session, function, inst, target).ok().map(|callee| callee.summary);
    let mut summary = match function.callee(inst) {
        Some(target) => Arc::unwrap_or_clone(summary_of(target)?),
        None => {
            let allowed =
                Some(session.callbacks(signature)).filter(|allowed| !allowed.is_empty())?;
            let mut union = Summary::default();
            for &target in allowed.iter() {
                let one = summary_of(target)?;
                union.preconditions.extend(one.preconditions.iter().cloned());
                union.regions.extend(one.regions.iter().cloned());
                union.interface.inputs.extend(one.interface.inputs.iter().cloned());
                union.interface.effects = union.interface.effects.union(one.interface.effects);
            }
            let pointer = Atom::Param(signature.params.len() as u32);
            union.interface.callbacks.insert(Callback { pointer, allowed });
            union
        }
    };
    for (position, param) in (0..).zip(&signature.params) {
        if let Param::ByValue(size) = *param {
            summary.regions.push(bytes_at(
                Mode::Read,
                position,
                i128::from(size).into(),
                function,
                inst,
            ));
        }
    }
    Some(Arc::new(summary))
}

fn access_summary(function: &Function, inst: Inst) -> Option<Summary> {
    let data = &function[inst];
    let size_of = |value| Poly::from(i128::from(function.ty(value).bytes()));
    let count = || Poly::from(Atom::Param(2));
    let regions = match data.op {
        Op::LOAD => vec![(Mode::Read, 0, size_of(data.results[0]))],
        Op::STORE => vec![(Mode::Write, 0, size_of(data.args[1]))],
        Op::MemSet => vec![(Mode::Write, 0, count())],
        Op::MemCopy => vec![(Mode::Write, 0, count()), (Mode::Read, 1, count())],
        _ => return None,
    };
    let regions = regions
        .into_iter()
        .map(|(mode, position, bytes)| bytes_at(mode, position, bytes, function, inst));
    Some(Summary { regions: regions.collect(), ..Summary::default() })
}

fn bytes_at(mode: Mode, position: u32, bytes: Poly, function: &Function, inst: Inst) -> Region {
    let extent = Extent::Grid(Atom::Param(position), Grid::interval(0.into(), bytes));
    Region { mode, extent, loc: function[inst].loc }
}
