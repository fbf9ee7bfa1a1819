//! The entry point: summaries on demand, remembered across questions.

use crate::arithmetic::{Atom, Budget};
use crate::call_graph::CallGraph;
use crate::check::{Group, Member};
use crate::infer::infer;
use crate::libc;
use crate::model::{Callee, Environment, Retreats, resolve_call};
use crate::paths::Behaviours;
use crate::plan::Reason;
use crate::shape::Shapes;
use crate::summary::{Mode, Obstacle, ObstacleKind, Summary};
use crate::traits::ProgramTraits;
use forkast_ir::{
    Block, Cfg, Dominators, FuncId, Function, GlobalId, Inst, Loops, Marker, Module, Signature,
};
use rustc_hash::{FxHashMap, FxHashSet};
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::Arc;

/// Larger cycles of calls are parsers and interpreters, not divide and conquer.
const LARGEST_GROUP: usize = 12;
/// In blocks.
const LARGEST_FUNCTION: usize = 400;
const DEEPEST_CALLS: usize = 40;

/// The code to analyse.
pub trait Program {
    fn module(&self) -> &Module;
    /// A body in SSA form, the same every time.
    fn body(&self, id: FuncId) -> Arc<Function>;
}

/// What summaries must do without, by function.
pub type Terms = BTreeMap<FuncId, Retreats>;

type Outcome = Result<Vec<Arc<Summary>>, Obstacle>;

/// What has been found out about one program so far.
pub struct Analysis {
    traits: ProgramTraits,
    graph: CallGraph,
    /// By the first function of a group.
    summaries: RefCell<FxHashMap<FuncId, Vec<(Terms, Outcome)>>>,
    /// What the summaries under no terms were proved from, by the first function of a group.
    proofs: RefCell<FxHashMap<FuncId, Vec<Member>>>,
    in_progress: RefCell<Vec<FuncId>>,
    callbacks: RefCell<FxHashMap<Signature, Arc<[FuncId]>>>,
    behaviours: Behaviours,
    shapes: Shapes,
}

impl Analysis {
    pub fn new(module: &Module) -> Analysis {
        Analysis {
            traits: ProgramTraits::scan(module),
            graph: CallGraph::new(module),
            summaries: RefCell::default(),
            proofs: RefCell::default(),
            in_progress: RefCell::default(),
            callbacks: RefCell::default(),
            behaviours: Behaviours::default(),
            shapes: Shapes::default(),
        }
    }

    /// `program` must be the same every time.
    pub fn of<'a>(&'a self, program: &'a dyn Program) -> Session<'a> {
        Session { analysis: self, program }
    }

    pub fn traits(&self) -> &ProgramTraits {
        &self.traits
    }

    pub fn call_graph(&self) -> &CallGraph {
        &self.graph
    }
}

/// An analysis together with its program.
#[derive(Clone, Copy)]
pub struct Session<'a> {
    analysis: &'a Analysis,
    program: &'a dyn Program,
}

impl<'a> Session<'a> {
    pub fn module(self) -> &'a Module {
        self.program.module()
    }

    pub fn analysis(self) -> &'a Analysis {
        self.analysis
    }

    pub fn traits(self) -> &'a ProgramTraits {
        &self.analysis.traits
    }

    pub fn call_graph(self) -> &'a CallGraph {
        &self.analysis.graph
    }

    pub(crate) fn shapes(self) -> &'a Shapes {
        &self.analysis.shapes
    }

    pub fn body(self, id: FuncId) -> Arc<Function> {
        self.program.body(id)
    }

    /// `id` has a body.
    pub fn summary(self, id: FuncId) -> Result<Arc<Summary>, Obstacle> {
        self.summary_under(id, &Terms::new())
    }

    /// Takes these for the summaries of new functions, which may be a cycle of calls.
    pub fn assume(self, ids: &[FuncId], summaries: Vec<Summary>, is_cycle: bool) {
        let outcome = Ok(summaries.into_iter().map(Arc::new).collect());
        self.analysis.summaries.borrow_mut().insert(ids[0], vec![(Terms::new(), outcome)]);
        if is_cycle {
            self.call_graph().add_cycle(ids);
        }
    }

    pub(crate) fn behaviours(self) -> &'a Behaviours {
        &self.analysis.behaviours
    }

    /// The checked group that the summary of `id` comes from, and the position of `id` in it.
    pub(crate) fn proof<'b>(self, id: FuncId, budget: &'b Budget) -> Option<(Group<'b>, usize)>
    where
        'a: 'b,
    {
        self.summary(id).ok()?;
        let members =
            self.analysis.proofs.borrow().get(&self.call_graph().cycle_of(id)[0])?.clone();
        let position = members.iter().position(|member| member.id == id)?;
        Some((Group { members, module: self.module(), traits: self.traits(), budget }, position))
    }

    pub(crate) fn summary_under(self, id: FuncId, terms: &Terms) -> Result<Arc<Summary>, Obstacle> {
        let ids = self.call_graph().cycle_of(id);
        let applies = |(id, retreats): &(&FuncId, &Retreats)| {
            ids.contains(id) && **retreats != Retreats::default()
        };
        let terms: Terms =
            terms.iter().filter(applies).map(|(id, retreats)| (*id, retreats.clone())).collect();
        let known = self.analysis.summaries.borrow().get(&ids[0]).and_then(|variants| {
            variants.iter().find(|(other, _)| *other == terms).map(|(_, outcome)| outcome.clone())
        });
        let outcome = known.unwrap_or_else(|| self.summarize(&ids, terms));
        Ok(outcome?.swap_remove(ids.iter().position(|&member| member == id).unwrap_or_default()))
    }

    fn summarize(self, ids: &[FuncId], terms: Terms) -> Outcome {
        let unproved = Obstacle { loc: self.module()[ids[0]].loc, kind: ObstacleKind::Unproved };
        let in_progress = &self.analysis.in_progress;
        if in_progress.borrow().contains(&ids[0]) || in_progress.borrow().len() >= DEEPEST_CALLS {
            return Err(unproved);
        }
        in_progress.borrow_mut().push(ids[0]);
        let is_too_large = || {
            ids.len() > LARGEST_GROUP
                || ids.iter().any(|&id| self.body(id).blocks.len() > LARGEST_FUNCTION)
        };
        let outcome = match self.unknown_call_below(ids[0]) {
            Some(obstacle) => Err(obstacle),
            None if is_too_large() => Err(unproved),
            None => infer(self, ids, terms.clone()).map(|members| {
                let summaries = members.iter().map(|member| Arc::new(member.summary())).collect();
                if terms.is_empty() {
                    self.analysis.proofs.borrow_mut().insert(ids[0], members);
                }
                summaries
            }),
        };
        in_progress.borrow_mut().pop();
        self.analysis
            .summaries
            .borrow_mut()
            .entry(ids[0])
            .or_default()
            .push((terms, outcome.clone()));
        outcome
    }

    /// The bodies that calls lead to from `id`, its own first.
    fn bodies_below(self, id: FuncId) -> impl Iterator<Item = (FuncId, Arc<Function>)> {
        let (mut pending, mut seen) = (vec![id], FxHashSet::from_iter([id]));
        std::iter::from_fn(move || {
            let id = pending.pop()?;
            let body = self.body(id);
            let callees = body.reachable_insts().filter_map(|(_, inst)| body.callee(inst));
            pending.extend(
                callees.filter(|&callee| !self.module()[callee].is_import() && seen.insert(callee)),
            );
            Some((id, body))
        })
    }

    /// The function, and every one with a body that its direct calls lead to.
    pub fn functions_below(self, id: FuncId) -> Vec<FuncId> {
        self.bodies_below(id).map(|(id, _)| id).collect()
    }

    /// Most functions of a large program end here, before any arithmetic is done.
    fn unknown_call_below(self, id: FuncId) -> Option<Obstacle> {
        self.bodies_below(id).find_map(|(id, body)| {
            let summaries = self.analysis.summaries.borrow();
            if let Some((terms, Err(obstacle))) =
                summaries.get(&id).and_then(|variants| variants.first())
                && terms.is_empty()
            {
                return Some(obstacle.clone());
            }
            body.reachable_insts().find_map(|(_, inst)| {
                let callee = body.callee(inst)?;
                let is_unknown = self.module()[callee].is_import()
                    && Marker::of_function(self.module(), callee).is_none()
                    && self.module()[callee].contract.is_none()
                    && !libc::is_known(&self.module()[callee].name);
                is_unknown.then(|| Obstacle {
                    loc: body[inst].loc,
                    kind: ObstacleKind::UnknownCall(callee),
                })
            })
        })
    }

    /// The first call in the blocks that may do anything.
    pub fn obstacle_in(self, function: &Function, blocks: &[Block]) -> Option<Reason> {
        blocks.iter().flat_map(|&block| &function[block].insts).find_map(|&inst| {
            let callee = function.callee(inst)?;
            resolve_call(&self, function, inst, callee)
                .err()
                .map(|obstacle| Reason::Opaque(callee, obstacle))
        })
    }

    /// The hidden globals that a call may touch, if that is known.
    pub fn globals_named_by_call(
        self,
        function: &Function,
        inst: Inst,
    ) -> Option<FxHashSet<GlobalId>> {
        let summary = match resolve_call(&self, function, inst, function.callee(inst)?) {
            Ok(callee) => callee.summary,
            Err(_) => {
                self.linked_summary(self.module().defined_callee(function, inst)?).ok()?.into()
            }
        };
        let roots = summary.regions.iter().filter_map(|region| match region.extent.root() {
            Some(&Atom::Global(global)) => Some(global),
            _ => None,
        });
        let tallies = summary.interface.tallies.iter().map(|tally| tally.global);
        summary.interface.callbacks.is_empty().then(|| roots.chain(tallies).collect())
    }

    /// Whether a call can take long: it loops or recurses.
    pub fn is_heavy(self, id: FuncId) -> bool {
        !self.module()[id].is_import()
            && self.bodies_below(id).any(|(id, body)| {
                let cfg = Cfg::new(&body);
                self.call_graph().is_recursive(id)
                    || !Loops::new(&cfg, &Dominators::new(&cfg)).is_empty()
            })
    }

    /// Whether calling it through a pointer leaves everything but its arguments' memory alone.
    fn is_harmless(self, id: FuncId, signature: Signature) -> bool {
        let declaration = &self.module()[id];
        let summary = match declaration.is_import() {
            _ if declaration.signature != signature => None,
            true => {
                libc::summary(&declaration.name, signature, declaration.loc, |_| None).map(Arc::new)
            }
            false => self.summary(id).ok(),
        };
        summary.is_some_and(|summary| {
            let interface = &summary.interface;
            let mut writes = summary.regions.iter().filter(|region| region.mode == Mode::Write);
            !(interface.effects.prints || interface.effects.stops)
                && interface.tallies.is_empty()
                && interface.callbacks.is_empty()
                && writes.all(|region| matches!(region.extent.root(), Some(Atom::Param(_))))
        })
    }
}

impl Environment for Session<'_> {
    fn module(&self) -> &Module {
        Session::module(*self)
    }

    fn traits(&self) -> &ProgramTraits {
        Session::traits(*self)
    }

    fn callee(&self, id: FuncId) -> Result<Callee, Obstacle> {
        Ok(Callee { id, summary: self.summary(id)?, is_recursive: false })
    }

    fn callbacks(&self, signature: Signature) -> Arc<[FuncId]> {
        if let Some(known) = self.analysis.callbacks.borrow().get(&signature) {
            return known.clone();
        }
        let taken = self.analysis.traits.address_taken.iter().copied();
        let allowed: Arc<[FuncId]> = taken.filter(|&id| self.is_harmless(id, signature)).collect();
        self.analysis.callbacks.borrow_mut().entry(signature).or_insert(allowed).clone()
    }
}
