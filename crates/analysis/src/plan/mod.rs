//! Fork plans: which calls of a body may run side by side, and where to wait for them.
//!
//! A forking body does not make its heavy calls at once. It *defers* each into a batch and runs
//! on, until it needs something that a deferred call may produce; there it *joins* the batch. Calls
//! under conditions, in operands and in loops all fit this one scheme. Arithmetic on results that
//! are still to come, and stores of them, are *postponed* to the join, in program order.
//!
//! The plan decides only what is worth trying. At run time, the footprints of the deferred calls
//! and of everything that runs ahead of them are compared, and those that overlap keep their order.

mod dependence;
mod linked;
mod nature;
mod placement;

use crate::analysis::Session;
use crate::arithmetic::{Atom, Budget, Poly};
use crate::check::{Group, Member};
use crate::model::{Model, Retreats};
use crate::propose::{measures, propose_invariants};
use crate::speculation::Bet;
use crate::summary::{Mode, Obstacle, Region, Summary};
use dependence::{Dependences, Relation};
use forkast_ir::{Block, FuncId, Function, GlobalId, Inst, Loc, Value};
use nature::natures;
pub(crate) use nature::{ordinary_counters, roots_of, summary_of_inst};
use placement::Placement;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

/// In rows of elimination.
const BUDGET: u64 = 1_000_000;
/// In blocks.
const LARGEST_FUNCTION: usize = 600;

/// What kind of memory a region is in, as far as that is certain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Zone {
    /// Anything that a pointer can reach.
    Unknown,
    /// An object that existed when the forking function was entered.
    Older,
    /// An object that the forking function allocates here.
    Fresh(Value),
    /// A global that no pointer can reach.
    Hidden(GlobalId),
}

impl Zone {
    pub fn may_meet(self, other: Zone) -> bool {
        match (self, other) {
            (Zone::Hidden(_), _) | (_, Zone::Hidden(_)) => self == other,
            (Zone::Unknown, _) | (_, Zone::Unknown) => true,
            _ => self == other,
        }
    }
}

/// What one instruction may do. The summary's parameters are `operands`.
#[derive(Clone, Debug)]
pub struct Footprint {
    pub summary: Arc<Summary>,
    /// One for each region.
    pub zones: Vec<Zone>,
    pub operands: Vec<Value>,
    /// It is a single load or store, and so cannot run for ever.
    pub is_access: bool,
}

impl Footprint {
    /// That of any call of a function, seen from inside it.
    pub fn of_function(summary: Arc<Summary>) -> Footprint {
        let zones = vec![Zone::Unknown; summary.regions.len()];
        Footprint { summary, zones, operands: Vec::new(), is_access: false }
    }

    /// Drops the other regions.
    pub fn retain(&mut self, keep: impl Fn(&Region) -> bool) {
        let regions = &mut Arc::make_mut(&mut self.summary).regions;
        let zoned = std::mem::take(regions).into_iter().zip(std::mem::take(&mut self.zones));
        (*regions, self.zones) = zoned.filter(|(region, _)| keep(region)).unzip();
    }
}

#[derive(Clone, Debug)]
pub enum Action {
    /// A call that goes into the batch.
    Defer(Footprint),
    /// It runs at once, but after a join if it conflicts with the batch.
    Precede(Footprint),
    /// Arithmetic, or an access with this footprint, that waits for the join.
    Postpone(Option<Footprint>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Place {
    Before(Inst),
    /// Before the terminator.
    End(Block),
    Edge(Block, usize),
}

#[derive(Clone, Debug, Default)]
pub struct Plan {
    pub actions: BTreeMap<Inst, Action>,
    pub joins: BTreeSet<Place>,
    /// The values that are computed at a join: the results of deferred calls and of postponed
    /// instructions, and block parameters that receive those.
    pub late: BTreeSet<Value>,
    /// Loop headers that must count towards filling the batch, because a deferred call may end the
    /// program, and running ahead of it might never stop.
    pub ticks: BTreeSet<Block>,
    /// A sum of multiples of parameters that grows with the size of the problem, if one is known.
    pub measure: Vec<(usize, i64)>,
}

/// Something that is only known at run time.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Guard {
    /// The regions under two roots of the forking function do not overlap. `None` is any memory.
    Apart(Option<Atom>, Option<Atom>),
    /// The callee's preconditions hold.
    Preconditions(FuncId),
    /// A walk of the linked structure finds nothing that one writes and another touches.
    Inspection,
}

/// Why no two calls can run side by side.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Reason {
    /// This callee has no summary.
    Opaque(FuncId, Obstacle),
    /// Two accesses overlap, the earlier first.
    Conflict { first: (Mode, Loc), second: (Mode, Loc), root: Option<Atom> },
    /// The result of the call at the first location is needed at the second.
    ResultNeeded(Loc, Loc),
    /// What stands here between the calls can neither run ahead nor wait.
    Barrier(Loc),
}

#[derive(Clone, Debug)]
pub enum Verdict {
    /// With no guards, the site is proved.
    Parallel(Plan, BTreeSet<Guard>),
    Sequential(Reason),
}

#[derive(Clone, Debug)]
pub struct SiteCall {
    pub callee: FuncId,
    pub loc: Loc,
}

/// The heavy calls of one function, when one of them can follow another.
#[derive(Clone, Debug)]
pub struct Site {
    /// Those that fork; or, if none does, all of them.
    pub calls: Vec<SiteCall>,
    /// The pairs of them that can run side by side, the earlier first.
    pub independent: Vec<(Loc, Loc)>,
    pub verdict: Verdict,
    /// For a site that forks, a conflict that nothing speaks against, though it is not certain.
    pub doubt: Option<Reason>,
    /// The headers of loops without heavy calls that force a join. As calls of their own, they
    /// might not.
    pub loops_in_the_way: BTreeSet<Block>,
}

impl Session<'_> {
    /// The site of `id`, where `function` is its body or does the same.
    pub fn site(self, id: FuncId, function: &Function) -> Option<Site> {
        self.site_under(id, function, None)
    }

    pub(crate) fn site_under(
        self,
        id: FuncId,
        function: &Function,
        bet: Option<&Bet>,
    ) -> Option<Site> {
        let heavy = nature::successive_heavy_calls(self, id, function);
        let (&first, _) = heavy.first_key_value()?;
        let site_call = |inst: &Inst| SiteCall { callee: heavy[inst], loc: function[*inst].loc };
        let sequential = |reason, loops_in_the_way| {
            let calls = heavy.keys().map(site_call).collect();
            Some(Site {
                calls,
                independent: Vec::new(),
                doubt: None,
                verdict: Verdict::Sequential(reason),
                loops_in_the_way,
            })
        };
        let outcomes = || heavy.values().map(|&callee| (callee, self.summary(callee)));
        let opaque =
            outcomes().find_map(|(callee, outcome)| Some(Reason::Opaque(callee, outcome.err()?)));
        let fallback = opaque.clone().unwrap_or(Reason::Barrier(function[first].loc));
        if outcomes().all(|(_, outcome)| outcome.is_err())
            || !self.traits().allows_forks()
            || function.calls_returns_twice
            || function.signature.variadic
            || function.blocks.len() > LARGEST_FUNCTION
        {
            return sequential(fallback, BTreeSet::new());
        }

        let budget = Budget::new(BUDGET);
        let tallies = nature::ordinary_counters(self, id, function);
        let model = Model::new(function, &self, &Retreats { tallies, ..Retreats::default() });
        let members = vec![Member::new(id, model)];
        let mut group =
            Group { members, module: self.module(), traits: self.traits(), budget: &budget };
        group.share_results();
        propose_invariants(&mut group, 0, None);
        let mut dependences = Dependences::new(&group, function);
        let mut natures = natures(self, id, function, &heavy, &dependences);
        if let Some(bet) = bet {
            dependences.overlook(|access| bet.answers_for(access));
            nature::relax(&mut natures, bet, &group.members[0].model);
        }
        let Some(placement) = Placement::find(function, natures, &mut dependences) else {
            return sequential(fallback, BTreeSet::new());
        };
        let Placement { mut plan, pairs, reason } = placement;
        let loops_in_the_way = nature::loops_in_the_way(function, &heavy);

        let (mut guards, mut forking, mut conflict) = (BTreeSet::new(), BTreeSet::new(), None);
        let relations: Vec<_> = pairs
            .iter()
            .map(|&(earlier, later)| (earlier, later, dependences.relate(earlier, later)))
            .collect();
        let ordered = chains(
            relations
                .iter()
                .filter(|(.., relation)| matches!(relation, Relation::Dependent(_)))
                .map(|&(a, b, _)| (a, b)),
        );
        let (mut independent, mut doubt) = (Vec::new(), None);
        for (earlier, later, relation) in relations {
            match relation {
                Relation::Dependent(reason) => conflict = conflict.or(Some(reason)),
                Relation::Independent(..)
                    if earlier != later && ordered.contains(&(earlier, later)) => {}
                Relation::Independent(needed, risk) => {
                    guards.extend(needed);
                    doubt = doubt.or(risk);
                    let is_deferred =
                        |inst| matches!(plan.actions.get(inst), Some(Action::Defer(_)));
                    if [earlier, later]
                        .iter()
                        .all(|inst| heavy.contains_key(inst) && is_deferred(inst))
                    {
                        forking.extend([earlier, later]);
                        independent.push((function[earlier].loc, function[later].loc));
                    }
                }
            }
        }
        if forking.is_empty() {
            return sequential(
                opaque.or(conflict).or(reason).unwrap_or(fallback),
                loops_in_the_way,
            );
        }
        let doubtful = forking.iter().filter(|&&inst| !dependences.meets_preconditions(inst));
        guards.extend(doubtful.map(|inst| Guard::Preconditions(heavy[inst])));
        let cycle = self.call_graph().cycle_of(id);
        plan.measure = linear_measure(&measures(id, &group.members[0].model, |call| {
            cycle.contains(&call.callee.id)
        }));
        if plan.measure.is_empty()
            && let Ok(own) = self.summary(id)
        {
            let spans = own
                .regions
                .iter()
                .filter_map(|region| region.extent.grid())
                .flat_map(|grid| &grid.spans);
            let mut widths = spans.map(|span| linear_measure(&[&span.end - &span.start]));
            plan.measure = widths
                .find(|width| {
                    !width.is_empty() && cycle.len() == 1 && moves(width, &group.members[0])
                })
                .unwrap_or_default();
        }
        let mut calls: Vec<SiteCall> = forking.iter().map(site_call).collect();
        calls.sort_by_key(|call| call.loc);
        Some(Site {
            calls,
            independent,
            doubt,
            verdict: Verdict::Parallel(plan, guards),
            loops_in_the_way,
        })
    }
}

/// The sum of the measures, over parameters alone. A distance is left in bytes.
fn linear_measure(measures: &[Poly]) -> Vec<(usize, i64)> {
    let in_bytes = |atom: &Atom| {
        atom.derived().filter(|_| atom.is_computed()).map(|derived| derived.operand().clone())
    };
    let sum =
        measures.iter().fold(Poly::default(), |sum, measure| sum + measure.substitute(&in_bytes));
    let terms = sum.terms().iter().filter_map(|(monomial, coefficient)| match monomial[..] {
        [Atom::Param(position)] => Some((position as usize, i64::try_from(*coefficient).ok()?)),
        _ => None,
    });
    terms.collect()
}

/// Whether a call of the function to itself changes one of the measure's parameters.
fn moves(measure: &[(usize, i64)], member: &Member) -> bool {
    let mut own = member.model.calls.iter().filter(|call| call.callee.id == member.id);
    own.any(|call| {
        measure.iter().any(|&(position, _)| {
            call.arguments[position].as_atom() != Some(&Atom::Param(position as u32))
        })
    })
}

/// The transitive closure.
fn chains(links: impl Iterator<Item = (Inst, Inst)>) -> BTreeSet<(Inst, Inst)> {
    let mut chains: BTreeSet<(Inst, Inst)> = links.collect();
    let middles: BTreeSet<Inst> = chains.iter().map(|&(_, later)| later).collect();
    for middle in middles {
        let before = chains.iter().filter(|&&(_, later)| later == middle);
        let after = || chains.iter().filter(|&&(earlier, _)| earlier == middle);
        let joined: Vec<_> =
            before.flat_map(|&(first, _)| after().map(move |&(_, last)| (first, last))).collect();
        chains.extend(joined);
    }
    chains
}
