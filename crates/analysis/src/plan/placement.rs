//! Where to join: a forward data-flow problem over what is still outstanding.

use super::dependence::{Dependences, Relation};
use super::nature::Nature;
use super::{Action, Footprint, Place, Plan, Reason, Zone};
use crate::summary::Mode;
use cranelift_entity::SecondaryMap;
use forkast_ir::{Block, Cfg, Dominators, Function, Inst, Loc, Loops, Op, Value, ValueDef};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::{BTreeSet, VecDeque};

pub struct Placement {
    pub plan: Plan,
    /// Each instruction that may be outstanding when another is deferred or runs ahead.
    pub pairs: BTreeSet<(Inst, Inst)>,
    /// The cause of the first join that keeps two calls apart.
    pub reason: Option<Reason>,
}

/// What may still be in the batch.
#[derive(Clone, Default, PartialEq)]
struct Outstanding {
    /// Deferred calls and postponed accesses.
    insts: BTreeSet<Inst>,
    values: BTreeSet<Value>,
}

impl Outstanding {
    fn is_empty(&self) -> bool {
        self.insts.is_empty() && self.values.is_empty()
    }
}

/// Why a pass over the body has to start again.
enum Revision {
    Join(Place, Option<Reason>),
    /// These calls are better made at once.
    Undefer(Vec<Inst>, Option<Reason>),
}

struct Placer<'a, 'g> {
    function: &'a Function,
    cfg: Cfg,
    loops: Loops,
    natures: FxHashMap<Inst, Nature>,
    dependences: &'a mut Dependences<'g>,
    /// The blocks from whose start a heavy call can be reached without a join.
    leading_to_call: FxHashSet<Block>,
    may_stop: bool,
    /// Why an access was postponed.
    conflicts: FxHashMap<Inst, Reason>,
    found: Placement,
}

impl Placement {
    /// Gives nothing if the body has a loop with several entries.
    pub fn find(
        function: &Function,
        natures: FxHashMap<Inst, Nature>,
        dependences: &mut Dependences,
    ) -> Option<Placement> {
        let cfg = Cfg::new(function);
        let loops =
            Some(Loops::new(&cfg, &Dominators::new(&cfg))).filter(|loops| !loops.irreducible)?;
        let found = Placement { plan: Plan::default(), pairs: BTreeSet::new(), reason: None };
        let mut placer = Placer {
            function,
            cfg,
            loops,
            natures,
            dependences,
            leading_to_call: FxHashSet::default(),
            may_stop: false,
            conflicts: FxHashMap::default(),
            found,
        };
        placer.look_ahead();
        let barrier = placer.first_barrier().map(Reason::Barrier);
        while let Err(revision) = placer.propagate().and_then(|()| placer.check_for_loners()) {
            let (Revision::Join(_, reason) | Revision::Undefer(_, reason)) = &revision;
            placer.found.reason = placer.found.reason.take().or(reason.clone());
            match revision {
                Revision::Join(place, _) => _ = placer.found.plan.joins.insert(place),
                Revision::Undefer(calls, _) => placer.undefer(&calls),
            }
        }
        Some(Placement { reason: placer.found.reason.or(barrier), ..placer.found })
    }
}

impl Placer<'_, '_> {
    fn footprint(&self, inst: Inst) -> Option<&Footprint> {
        match &self.natures[&inst] {
            Nature::Light(footprint) | Nature::Heavy { footprint, .. } => Some(footprint),
            _ => None,
        }
    }

    fn is_heavy(&self, inst: Inst) -> bool {
        matches!(self.natures[&inst], Nature::Heavy { .. })
    }

    fn undefer(&mut self, calls: &[Inst]) {
        for call in calls {
            if let Some(footprint) = self.footprint(*call).cloned() {
                self.natures.insert(*call, Nature::Light(footprint));
            }
        }
        self.found.plan.joins.clear();
        self.look_ahead();
    }

    /// Only a loop around a recursive call may run while calls are outstanding.
    fn is_cut(&self, target: Block) -> bool {
        let recurses =
            |inst| matches!(self.natures[inst], Nature::Heavy { is_recursive: true, .. });
        self.loops.with_header(target).is_some_and(|id| {
            !self.loops[id]
                .blocks
                .iter()
                .flat_map(|&block| &self.function[block].insts)
                .any(recurses)
        })
    }

    /// Whether a heavy call can follow, with no barrier first, from this position on.
    fn has_call_ahead(&self, block: Block, position: usize) -> bool {
        let mut rest = self.function[block].insts[position..].iter();
        match rest
            .find(|&inst| matches!(self.natures[inst], Nature::Heavy { .. } | Nature::Barrier))
        {
            Some(&inst) => self.is_heavy(inst),
            None => self.function[block].terminator.successors().any(|next| self.leads_on(next)),
        }
    }

    /// What first stops the way on from a heavy call: a barrier, or a loop.
    fn first_barrier(&self) -> Option<Loc> {
        let (block, call) =
            self.function.reachable_insts().find(|&(_, inst)| self.is_heavy(inst))?;
        let start = self.function[block].insts.iter().position(|&inst| inst == call)?;
        let (mut pending, mut seen) = (VecDeque::from([(block, start)]), FxHashSet::default());
        while let Some((block, start)) = pending.pop_front() {
            let data = &self.function[block];
            if let Some(&inst) = data.insts[start..]
                .iter()
                .find(|inst| matches!(self.natures[inst], Nature::Barrier))
            {
                return Some(self.function[inst].loc);
            }
            if let Some(header) = data.terminator.successors().find(|&next| self.is_cut(next)) {
                return Some(self.function[header].loc);
            }
            pending.extend(
                data.terminator
                    .successors()
                    .filter(|&next| seen.insert(next))
                    .map(|next| (next, 0)),
            );
        }
        None
    }

    fn leads_on(&self, target: Block) -> bool {
        self.leading_to_call.contains(&target) && !self.is_cut(target)
    }

    fn look_ahead(&mut self) {
        self.leading_to_call.clear();
        let mut changed = true;
        while std::mem::take(&mut changed) {
            for &block in self.cfg.order().iter().rev() {
                changed |= self.has_call_ahead(block, 0) && self.leading_to_call.insert(block);
            }
        }
        let footprints = self
            .natures
            .keys()
            .filter(|&&inst| self.is_heavy(inst))
            .filter_map(|&inst| self.footprint(inst));
        self.may_stop =
            footprints.into_iter().any(|footprint| footprint.summary.interface.effects.stops);
    }

    /// Works out the actions under the joins chosen so far.
    fn propagate(&mut self) -> Result<(), Revision> {
        let joins = std::mem::take(&mut self.found.plan.joins);
        self.found.plan = Plan { joins, ..Plan::default() };
        self.found.pairs.clear();
        let mut on_entry: SecondaryMap<Block, Outstanding> = SecondaryMap::new();
        let mut changed = true;
        while std::mem::take(&mut changed) {
            for block in self.cfg.order().to_vec() {
                let mut state = on_entry[block].clone();
                let late_before = self.found.plan.late.len();
                self.enter(block, &mut state);
                for position in 0..self.function[block].insts.len() {
                    self.step(block, position, &mut state)?;
                }
                self.before_terminator(block, &mut state)?;
                for (index, edge) in self.function[block].terminator.edges().iter().enumerate() {
                    let passed = self.along_edge(block, index, state.clone())?;
                    let known = &mut on_entry[edge.target];
                    changed |= !passed.insts.is_subset(&known.insts)
                        || !passed.values.is_subset(&known.values);
                    known.insts.extend(passed.insts);
                    known.values.extend(passed.values);
                }
                changed |= self.found.plan.late.len() > late_before;
            }
        }
        Ok(())
    }

    fn enter(&mut self, block: Block, state: &mut Outstanding) {
        // Every edge sets a late parameter through the batch, whatever it passes.
        let late = &self.found.plan.late;
        state
            .values
            .extend(self.function[block].params.iter().filter(|param| late.contains(param)));
        if self.may_stop && !state.insts.is_empty() && self.loops.with_header(block).is_some() {
            self.found.plan.ticks.insert(block);
        }
    }

    /// Applies the join at `place`, if there is one.
    fn pass(&self, place: Place, state: &mut Outstanding) {
        if self.found.plan.joins.contains(&place) {
            *state = Outstanding::default();
        }
    }

    fn step(
        &mut self,
        block: Block,
        position: usize,
        state: &mut Outstanding,
    ) -> Result<(), Revision> {
        let inst = self.function[block].insts[position];
        let (data, place) = (&self.function[inst], Place::Before(inst));
        self.pass(place, state);
        let nature = self.natures[&inst].clone();
        let waiting: Vec<Value> =
            data.args.iter().copied().filter(|arg| state.values.contains(arg)).collect();
        if state.is_empty() && !self.is_heavy(inst) {
            return Ok(());
        }
        let is_useful = self.has_call_ahead(block, position);
        let barrier = || Err(Revision::Join(place, Some(Reason::Barrier(data.loc))));
        let action = match nature {
            Nature::Free if waiting.is_empty() => return Ok(()),
            _ if !is_useful => return Err(Revision::Join(place, None)),
            Nature::Fallible if self.may_stop => return barrier(),
            Nature::Fallible if waiting.is_empty() => return Ok(()),
            Nature::Free | Nature::Fallible if data.op.is_pure() => Action::Postpone(None),
            Nature::Light(footprint)
                if data.op == Op::STORE
                    && !waiting.is_empty()
                    && !waiting.contains(&data.args[0]) =>
            {
                Action::Postpone(Some(footprint))
            }
            Nature::Heavy { footprint, .. } if waiting.is_empty() => {
                let accesses = state
                    .insts
                    .iter()
                    .copied()
                    .filter(|&earlier| !matches!(self.function[earlier].op, Op::Call(_)));
                if let Some(reason) = self.sure_conflict(accesses.collect(), inst) {
                    return Err(Revision::Join(place, Some(reason)));
                }
                Action::Defer(footprint)
            }
            Nature::Light(footprint) if waiting.is_empty() => {
                let effects = footprint.summary.interface.effects;
                if effects.stops && !self.may_stop {
                    return barrier();
                } else if effects.prints || effects.stops {
                    Action::Defer(footprint)
                } else if let Some(reason) =
                    self.sure_conflict(state.insts.iter().copied().collect(), inst)
                {
                    if matches!(data.op, Op::Call(_)) {
                        return Err(Revision::Join(place, Some(reason)));
                    }
                    self.conflicts.insert(inst, reason);
                    Action::Postpone(Some(footprint))
                } else if self.must_be_checked(&footprint, state) {
                    Action::Precede(footprint)
                } else {
                    return Ok(());
                }
            }
            _ => return Err(self.demand(place, waiting[0], data.loc, state)),
        };
        if !matches!(action, Action::Postpone(None)) {
            self.found.pairs.extend(state.insts.iter().map(|&earlier| (earlier, inst)));
        }
        if matches!(action, Action::Defer(_) | Action::Postpone(Some(_))) {
            state.insts.insert(inst);
        }
        if !matches!(action, Action::Precede(_)) {
            state.values.extend(data.results.iter().copied());
            self.found.plan.late.extend(data.results.iter().copied());
        }
        self.found.plan.actions.insert(inst, action);
        Ok(())
    }

    fn sure_conflict(&mut self, earlier: Vec<Inst>, inst: Inst) -> Option<Reason> {
        earlier.into_iter().find_map(|earlier| match self.dependences.relate(earlier, inst) {
            Relation::Dependent(reason) => Some(reason),
            Relation::Independent(..) => None,
        })
    }

    /// Whether running ahead needs a check.
    fn must_be_checked(&self, footprint: &Footprint, state: &Outstanding) -> bool {
        let mut others = state.insts.iter().filter_map(|&earlier| self.footprint(earlier));
        self.may_stop
            || !footprint.summary.is_unconditional()
            || others.any(|other| may_conflict(footprint, other))
    }

    /// An outstanding value is needed, though more calls lie ahead.
    fn demand(&self, place: Place, value: Value, loc: Loc, state: &Outstanding) -> Revision {
        let (mut pending, mut seen, mut calls) = (vec![value], FxHashSet::default(), Vec::new());
        while let Some(value) = pending.pop() {
            if !state.values.contains(&value) || !seen.insert(value) {
                continue;
            }
            match self.function.def(value) {
                ValueDef::Result(inst) if self.footprint(inst).is_some() => calls.push(inst),
                ValueDef::Result(inst) => pending.extend(self.function[inst].args.iter().copied()),
                ValueDef::Param(block) => {
                    let position =
                        self.function[block].params.iter().position(|&param| param == value);
                    let edges = self
                        .cfg
                        .predecessors(block)
                        .iter()
                        .map(|&(source, edge)| &self.function[source].terminator.edges()[edge]);
                    pending.extend(edges.filter_map(|edge| edge.args.get(position?).copied()));
                }
                ValueDef::Constant(_) => {}
            }
        }
        let reason = calls.first().map(|call| {
            self.conflicts
                .get(call)
                .cloned()
                .unwrap_or(Reason::ResultNeeded(self.function[*call].loc, loc))
        });
        // Waiting for a helper such as a partition would also mean waiting for the recursion.
        let is_recursive =
            |inst: &Inst| matches!(self.natures[inst], Nature::Heavy { is_recursive: true, .. });
        let steers_recursion = self.natures.keys().any(is_recursive)
            && !calls.is_empty()
            && calls.iter().all(|call| self.is_heavy(*call) && !is_recursive(call));
        if steers_recursion {
            Revision::Undefer(calls, None)
        } else {
            Revision::Join(place, reason)
        }
    }

    fn before_terminator(&mut self, block: Block, state: &mut Outstanding) -> Result<(), Revision> {
        let (data, place) = (&self.function[block], Place::End(block));
        self.pass(place, state);
        let needed = data.terminator.operands().iter().find(|value| state.values.contains(value));
        match needed {
            _ if state.is_empty() => Ok(()),
            Some(&value) if self.has_call_ahead(block, data.insts.len()) => {
                Err(self.demand(place, value, data.loc, state))
            }
            None if !data.terminator.edges().is_empty() => Ok(()),
            _ => Err(Revision::Join(place, None)),
        }
    }

    fn along_edge(
        &mut self,
        block: Block,
        index: usize,
        mut state: Outstanding,
    ) -> Result<Outstanding, Revision> {
        let (edge, place) =
            (&self.function[block].terminator.edges()[index], Place::Edge(block, index));
        self.pass(place, &mut state);
        if !state.is_empty() && !self.leads_on(edge.target) {
            return Err(Revision::Join(place, None));
        }
        let params = self.function[edge.target].params.iter().zip(&edge.args);
        self.found
            .plan
            .late
            .extend(params.filter(|(_, arg)| state.values.contains(arg)).map(|(param, _)| param));
        Ok(state)
    }

    /// A call that never shares a batch gains nothing from being in one.
    fn check_for_loners(&self) -> Result<(), Revision> {
        let shared = self
            .found
            .pairs
            .iter()
            .filter(|&&(earlier, later)| self.is_heavy(earlier) && self.is_heavy(later));
        let sharing: FxHashSet<Inst> =
            shared.flat_map(|&(earlier, later)| [earlier, later]).collect();
        let loners: Vec<Inst> = self
            .natures
            .keys()
            .copied()
            .filter(|inst| self.is_heavy(*inst) && !sharing.contains(inst))
            .collect();
        if loners.is_empty() { Ok(()) } else { Err(Revision::Undefer(loners, None)) }
    }
}

/// Whether it takes a comparison of addresses to keep the two apart.
fn may_conflict(a: &Footprint, b: &Footprint) -> bool {
    let touches = |footprint: &Footprint| -> Vec<(Mode, Zone)> {
        let summary = &footprint.summary;
        let regions =
            summary.regions.iter().map(|region| region.mode).zip(footprint.zones.iter().copied());
        let tallies =
            summary.interface.tallies.iter().map(|tally| (Mode::Write, Zone::Hidden(tally.global)));
        regions.chain(tallies).collect()
    };
    let meets = |&(mode, zone): &(Mode, Zone)| {
        touches(b)
            .iter()
            .any(|&(other_mode, other)| mode.max(other_mode) == Mode::Write && zone.may_meet(other))
    };
    let are_ordered =
        [a, b].iter().all(|footprint| footprint.summary.interface.effects.are_ordered());
    are_ordered || touches(a).iter().any(meets)
}
