//! Data races in programs that are already parallel, with OpenMP or with Cilk.
//!
//! Such a program arrives as its sequential self, with markers around its constructs. The models and
//! the summaries are the usual ones. They describe the parallel program up to its first race, which
//! is enough to show that there is no first one.
//!
//! | Module | Its one job |
//! |---|---|
//! | `nesting`, `ordering`, `locks` | the constructs of a body, what they order, and what they exclude |
//! | `subject` | a body's checked model, and all that it touches |
//! | `concurrency` | the pairs of accesses that a construct leaves unordered |
//! | `separation` | proofs that a pair never meets |
//! | `needs` | what those proofs ask of the callers |
//! | `witness` | examples in which a pair does meet |
//! | `findings` | the outcomes, in the user's own names |

mod body;
mod concurrency;
mod findings;
mod locks;
mod needs;
mod nesting;
mod ordering;
mod reach;
mod separation;
mod short_loops;
mod subject;
mod witness;

pub use nesting::{Nesting, ScopeId, base_of};
pub use reach::Callers;

use crate::analysis::Session;
use crate::arithmetic::{Atom, Budget};
use crate::finding::Finding;
use crate::model::Retreats;
use crate::summary::Mode;
use body::Body;
use concurrency::Judge;
use findings::Findings;
use forkast_ir::{Block, Construct, FuncId, Function, Marker, Op};
use needs::{Callsites, Need, Prover};
use ordering::Leak;
use std::collections::{BTreeMap, BTreeSet};
use subject::Subject;

/// In rows of elimination: for one model or construct, and for all of a program's of either.
const PIECE_BUDGET: u64 = 4_000_000;
const PROGRAM_BUDGET: u64 = 20_000_000;
/// After this many, a function whose callers fail it does without their help.
const MOST_RETREATS: usize = 4;

/// What makes code run side by side.
enum Origin {
    Construct(ScopeId),
    /// The call in this block leaves tasks running.
    Call(Block, Leak),
}

/// The functions that lead to markers.
struct Checker<'a> {
    session: Session<'a>,
    bodies: BTreeMap<FuncId, Body>,
    callsites: BTreeMap<FuncId, Callsites>,
    leaks: BTreeMap<FuncId, Leak>,
}

/// One finding for each construct that makes anything run side by side. `with_constructs` gives a
/// body that does what the session's does, and is as [`Nesting`] needs it.
pub fn race_findings(
    session: Session,
    with_constructs: &dyn Fn(FuncId) -> Function,
) -> Vec<Finding> {
    let module = session.module();
    let mut findings = Findings::new(session);
    findings.add_foreign_threads();
    let callers = Callers::new(module);
    let unlocking = callers.above_markers(module, |marker| marker == Marker::Unlock);
    let mut marked =
        callers.above_markers(module, |marker| !matches!(marker, Marker::Unknown | Marker::Pin));
    marked.retain(|&id| !module[id].is_import());
    if marked.is_empty() {
        return findings.finish();
    }
    let live = live_functions(session);
    let (mut bodies, mut untraced) = (BTreeMap::new(), BTreeSet::new());
    for &id in marked.intersection(&live) {
        match Body::new(module, id, with_constructs(id), &unlocking) {
            Ok(body) => _ = bodies.insert(id, body),
            Err(loc) => {
                findings.add_broken_construct(id, loc);
                untraced.extend(session.functions_below(id));
            }
        }
    }
    let callsites = callsites(session, &bodies, &untraced);
    let mut checker = Checker { session, bodies, callsites, leaks: BTreeMap::new() };
    checker.find_leaks();
    let leaking = checker.leaks.iter().filter(|&(_, &leak)| leak != Leak::Nothing);
    for (&id, _) in leaking.filter(|(id, _)| session.traits().address_taken.contains(id)) {
        findings.add_untraceable_tasks(id);
    }
    checker.prove(&mut findings);
    checker.refute(&mut findings);
    findings.finish()
}

/// A function that has been inlined at all its calls is no longer among them.
fn live_functions(session: Session) -> BTreeSet<FuncId> {
    let module = session.module();
    let defined = module.functions().filter(|(_, it)| !it.is_import()).map(|(id, _)| id);
    let entries = defined.filter(|&id| module.main.is_none() || has_unknown_callers(session, id));
    let mut live = BTreeSet::new();
    for id in entries {
        if !live.contains(&id) {
            live.extend(session.functions_below(id));
        }
    }
    live
}

fn has_unknown_callers(session: Session, id: FuncId) -> bool {
    let module = session.module();
    let mut started = module.main.iter().chain(&module.constructors).chain(&module.destructors);
    started.any(|&it| it == id) || session.traits().address_taken.contains(&id)
}

/// `untraced` has the functions that may be called from outside the bodies.
fn callsites(
    session: Session,
    bodies: &BTreeMap<FuncId, Body>,
    untraced: &BTreeSet<FuncId>,
) -> BTreeMap<FuncId, Callsites> {
    let sites_of = |id: FuncId| {
        let calls = bodies.values().flat_map(|Body { id: caller, function, .. }| {
            let insts = function.reachable_insts().map(|(_, inst)| inst);
            insts.filter(move |&inst| function.callee(inst) == Some(id)).map(|inst| (*caller, inst))
        });
        let (calls, cycle) = (Vec::from_iter(calls), session.call_graph().cycle_of(id));
        let is_entry = calls.iter().all(|(caller, _)| cycle.contains(caller));
        let has_unknown_callers = has_unknown_callers(session, id) || untraced.contains(&id);
        Callsites {
            is_entry: is_entry && session.module().main.is_none(),
            has_unknown_callers,
            calls,
        }
    };
    bodies.keys().map(|&id| (id, sites_of(id))).collect()
}

impl Checker<'_> {
    fn find_leaks(&mut self) {
        let mut changed = true;
        while std::mem::take(&mut changed) {
            for body @ Body { id, function, nesting, .. } in self.bodies.values() {
                let tasks = nesting.scopes.keys().filter(|&id| nesting[id].construct.is_task());
                let of_tasks = tasks.map(|id| nesting.window_of_task(function, id).leak);
                let calls = self.leaking_calls(body).into_iter();
                let of_calls =
                    calls.map(|(block, leak)| nesting.window_of_call(function, block, leak).leak);
                let leak = of_tasks.chain(of_calls).max().unwrap_or_default();
                changed |= self.leaks.insert(*id, leak).unwrap_or_default() != leak;
            }
        }
    }

    fn leaking_calls(&self, body: &Body) -> Vec<(Block, Leak)> {
        let leaking = body.function.reachable_insts().filter_map(|(block, inst)| {
            let leak = *self.leaks.get(&body.function.callee(inst)?)?;
            (leak != Leak::Nothing).then_some((block, leak))
        });
        leaking.collect()
    }

    /// A model may rest on what the function's callers provide. Where they do not, it is made again.
    fn prove(&self, findings: &mut Findings) {
        let mut refused: BTreeMap<FuncId, Retreats> = (self.bodies.keys().copied())
            .filter(|id| !self.callsites[id].has_unknown_callers)
            .map(|id| (id, Retreats::default()))
            .collect();
        let for_models = Budget::new(PROGRAM_BUDGET);
        let model = |id, refused: &BTreeMap<_, _>| {
            let new =
                || Subject::new(self.session, &self.bodies[&id], refused.get(&id), &for_models);
            for_models.limited(PIECE_BUDGET, new)
        };
        let mut subjects: BTreeMap<FuncId, Subject> =
            self.bodies.keys().filter_map(|&id| Some((id, model(id, &refused)?))).collect();
        for round in 0.. {
            let budget = Budget::new(PROGRAM_BUDGET);
            let prover = Prover::new(self.session, &subjects, &self.callsites, &budget);
            let unmet =
                subjects.values().map(|it| (it.body.id, self.unmet_by_callers(&prover, it)));
            let unmet: Vec<(FuncId, Retreats)> =
                unmet.filter_map(|(id, it)| Some((id, it?))).collect();
            if unmet.is_empty() {
                return self.judge(&prover, findings);
            }
            for (id, more) in unmet {
                subjects.remove(&id);
                let Some(mut retreats) = refused.remove(&id) else { continue };
                retreats.preconditions.extend(more.preconditions);
                retreats.inputs.extend(more.inputs);
                refused.extend((round < MOST_RETREATS).then_some((id, retreats)));
                subjects.extend(model(id, &refused).map(|subject| (id, subject)));
            }
        }
    }

    /// What the subject's model has to do without, unless it holds as it is.
    fn unmet_by_callers(&self, prover: &Prover, subject: &Subject) -> Option<Retreats> {
        let (id, interface) = (subject.body.id, &subject.model().interface);
        let is_met = |need| prover.establish(id, &need);
        let preconditions = subject.member.preconditions().iter().cloned();
        let inputs = interface.inputs.iter().filter(|input| !self.stays(prover, subject, input));
        let unmet = Retreats {
            preconditions: preconditions.filter(|it| !is_met(Need::Holds(it.clone()))).collect(),
            inputs: inputs.cloned().collect(),
            ..Retreats::default()
        };
        let mut companions = interface.companions.iter();
        let are_together =
            companions.all(|(it, (anchor, _))| is_met(Need::Together(anchor.clone(), it.clone())));
        (unmet != Retreats::default() || !are_together).then_some(unmet)
    }

    /// The summary has shown that no write through the input's own root hits it. Another thread's
    /// write would be a race of its own, unless both hold a lock.
    fn stays(&self, prover: &Prover, subject: &Subject, input: &Atom) -> bool {
        let (body, interface) = (subject.body, &subject.model().interface);
        let is_root =
            |atom: &&Atom| matches!(atom, Atom::Global(_)) || interface.addresses.contains(atom);
        let Some(root) = input.as_input().and_then(|(address, _)| address.atoms().find(is_root))
        else {
            return false;
        };
        subject.touches.iter().all(|touch| {
            let access = &touch.access;
            match &access.root {
                Some(own) if own == root => {
                    body.locks.during(&body.function, access.point.block, access.inst).is_empty()
                }
                _ if access.mode == Mode::Read => true,
                Some(own) => prover.are_apart(subject, own, root),
                None => false,
            }
        })
    }

    /// Whether one thread does all of a team's work, so that no other finding will speak for it.
    fn is_idle_team(&self, Body { function, nesting, .. }: &Body, id: ScopeId) -> bool {
        let may_share = |block: Block| {
            let mut calls =
                function[block].insts.iter().filter(|&&it| matches!(function[it].op, Op::Call(_)));
            nesting.innermost(block).is_some_and(|it| nesting[it].construct.is_concurrent())
                || calls.any(|&call| {
                    function.callee(call).is_none_or(|it| self.bodies.contains_key(&it))
                })
        };
        nesting[id].construct == Construct::Solo && !nesting.blocks_of(id).any(may_share)
    }

    /// Looks for witnesses where proofs have failed.
    fn refute(&self, findings: &mut Findings) {
        let is_entry =
            |&id: &FuncId| self.callsites[&id].is_entry || self.session.module().main == Some(id);
        let entries: Vec<FuncId> = self.bodies.keys().copied().filter(is_entry).collect();
        let suspects = findings.unproved();
        if !suspects.is_empty() {
            let races = witness::find_races(self.session, &self.bodies, &entries, &suspects);
            findings.add_races(races);
        }
    }

    fn judge(&self, prover: &Prover, findings: &mut Findings) {
        for body @ Body { id, function, nesting, .. } in self.bodies.values() {
            body.unchecked().for_each(|(loc, name)| findings.add_unchecked(body, loc, name));
            let scopes = nesting.scopes.iter().filter(|&(id, scope)| {
                scope.construct.is_concurrent() || self.is_idle_team(body, id)
            });
            let constructs = scopes
                .map(|(id, scope)| (scope.loc, scope.construct.name(), Origin::Construct(id)));
            let calls = self.leaking_calls(body).into_iter().map(|(block, leak)| {
                let loc = function[function[block].insts[0]].loc;
                (loc, "call, whose tasks outlive it,", Origin::Call(block, leak))
            });
            for (loc, noun, origin) in constructs.chain(calls) {
                let subject = prover.subjects.get(id).filter(|_| body.unchecked().next().is_none());
                let Some(subject) = subject else {
                    findings.add_unmodelled(body, loc, noun);
                    continue;
                };
                let judge = Judge::new(prover, subject, &self.bodies);
                let verdict = prover.budget.limited(PIECE_BUDGET, || match origin {
                    Origin::Construct(scope) => judge.construct(scope),
                    Origin::Call(block, leak) => judge.call(block, leak),
                });
                findings.add_verdict(subject, loc, noun, verdict);
            }
        }
        let waived = prover.subjects.values().flat_map(|subject| subject.waived.clone());
        findings
            .assume(waived.map(|(id, limit)| (id, Need::Holds(limit))).chain(prover.assumptions()));
    }
}
