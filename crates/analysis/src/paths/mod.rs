//! What a call touches in linked memory: the paths that it may take from its arguments.
//!
//! An ordinary summary has to say "anywhere" of a write through a loaded pointer. [`Paths`] narrow
//! that down with a small graph, along which an inspector can walk the real structure before the
//! call runs. What the walk marks covers all old memory that the call will touch, provided that:
//!
//! - nothing else writes what the walk marked;
//! - the call writes nothing that the bounds of a slice were loaded from;
//! - each link that the call both writes and follows is given addresses of the kind followed.
//!
//! The inspector checks all three.

mod bounds;
mod calls;
mod consumption;
mod drawing;
mod graph;
mod intervals;
mod scans;
mod sentinels;
mod steadiness;
mod walkable;
mod wording;

pub use bounds::without_offset;
pub use graph::{CALL, Kind, LINK_BYTES, NODE, Slice, Use};
pub use walkable::Paths;

use crate::analysis::Session;
use crate::arithmetic::Atom;
use crate::summary::{Extent, Interface, Mode, Obstacle, ObstacleKind, Region, Summary};
use bounds::Bounds;
use drawing::Drawing;
use forkast_ir::{FuncId, Function, GlobalId, Loc};
use graph::Graph;
use rustc_hash::FxHashMap;
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::Arc;

/// Larger cycles of calls are parsers and interpreters.
const LARGEST_GROUP: usize = 6;
/// In blocks.
const LARGEST_FUNCTION: usize = 400;
const DEEPEST_CALLS: usize = 24;

/// The kinds of a function's parameters and results.
#[derive(Clone, Debug, Default)]
struct Ports {
    params: Vec<usize>,
    results: Vec<usize>,
}

impl Ports {
    fn new(graph: &mut Graph, params: usize, results: usize) -> Ports {
        let mut kinds = |count| (0..count).map(|_| graph.add_plain()).collect();
        Ports { params: kinds(params), results: kinds(results) }
    }
}

/// A function's graph, as its callers need it.
#[derive(Clone, Debug, Default)]
struct Behaviour {
    graph: Graph,
    ports: Ports,
    globals: BTreeMap<GlobalId, usize>,
    /// Only its effects and tallies count.
    interface: Interface,
    /// A read through a pointer that no path leads to.
    stray_read: Option<Loc>,
}

impl Behaviour {
    fn compacted(self) -> Behaviour {
        let Behaviour { graph, ports, globals, interface, stray_read } = self;
        let roots = ports.params.iter().chain(&ports.results).chain(globals.values());
        let (compact, number) = graph.around(roots.copied());
        let numbered = |kinds: &[usize]| kinds.iter().map(|&kind| number(kind)).collect();
        Behaviour {
            graph: compact,
            ports: Ports { params: numbered(&ports.params), results: numbered(&ports.results) },
            globals: globals.iter().map(|(&global, &kind)| (global, number(kind))).collect(),
            interface,
            stray_read,
        }
    }

    fn kinds(&self) -> impl Iterator<Item = &Kind> {
        (0..self.graph.size()).map(|kind| self.graph.kind(kind))
    }

    /// Finishes the graph, unless something in it cannot be accounted for.
    fn settle(&mut self, loc: Loc) -> Result<(), Obstacle> {
        let is_tallied = |(global, &kind): (&GlobalId, &usize)| {
            self.interface.tallies.iter().any(|tally| tally.global == *global)
                && *self.graph.kind(kind) != Kind::default()
        };
        if self.globals.iter().any(is_tallied) || !self.graph.solve() {
            return Err(Obstacle { loc, kind: ObstacleKind::Unproved });
        }
        let mut stray_read = self.stray_read;
        for Kind { origin, callees, example, .. } in self.kinds() {
            let Some((writes, loc)) = *example else { continue };
            match callees {
                Some(callees) if origin.is_wild || !origin.functions.is_subset(callees) => {
                    return Err(Obstacle { loc, kind: ObstacleKind::IndirectCall });
                }
                _ if origin.is_wild && writes => {
                    return Err(Obstacle { loc, kind: ObstacleKind::UnknownWrite });
                }
                _ => stray_read = stray_read.or(origin.is_wild.then_some(loc)),
            }
        }
        self.stray_read = stray_read;
        Ok(())
    }
}

/// The graphs that have been drawn so far.
#[derive(Default)]
pub struct Behaviours {
    known: RefCell<FxHashMap<FuncId, Result<Arc<Behaviour>, Obstacle>>>,
    in_progress: RefCell<Vec<FuncId>>,
}

impl Session<'_> {
    /// A summary whose regions are narrowed down by paths. `id` has a body.
    pub fn linked_summary(self, id: FuncId) -> Result<Summary, Obstacle> {
        let (behaviour, loc) = (self.behaviour(id)?, self.module()[id].loc);
        let paths = Paths::of(&behaviour).ok_or(Obstacle { loc, kind: ObstacleKind::Unproved })?;
        let hidden = behaviour.globals.keys().filter(|&&global| self.traits().is_hidden(global));
        let extents =
            hidden.map(|&global| Extent::Object(Atom::Global(global))).chain([Extent::Anywhere]);
        let Interface { effects, tallies, .. } = behaviour.interface.clone();
        Ok(Summary {
            interface: Interface { effects, tallies, ..Interface::default() },
            regions: extents.map(|extent| Region { mode: Mode::Write, extent, loc }).collect(),
            paths: Some(Arc::new(paths)),
            ..Summary::default()
        })
    }

    /// For each parameter, whether every recursive call passes it on as it is.
    pub fn fixed_parameters(self, id: FuncId) -> Vec<bool> {
        let (body, cycle) = (self.body(id), self.call_graph().cycle_of(id));
        let is_fixed = |position: usize| {
            let mut calls =
                body.reachable_insts().filter(|&(_, inst)| body.callee(inst) == Some(id));
            cycle.len() == 1
                && calls.all(|(_, inst)| {
                    body[inst].args.get(position + 1) == Some(&body.params()[position])
                })
        };
        (0..body.params().len()).map(is_fixed).collect()
    }

    fn behaviour(self, id: FuncId) -> Result<Arc<Behaviour>, Obstacle> {
        let Behaviours { known, in_progress } = self.behaviours();
        if let Some(known) = known.borrow().get(&id) {
            return known.clone();
        }
        let (ids, loc) = (self.call_graph().cycle_of(id), self.module()[id].loc);
        let is_too_large = |&id: &FuncId| self.body(id).blocks.len() > LARGEST_FUNCTION;
        if in_progress.borrow().contains(&ids[0])
            || in_progress.borrow().len() >= DEEPEST_CALLS
            || ids.len() > LARGEST_GROUP
            || ids.iter().any(is_too_large)
        {
            return Err(Obstacle { loc, kind: ObstacleKind::Unproved });
        }
        in_progress.borrow_mut().push(ids[0]);
        let drawn = self.draw_group(&ids);
        in_progress.borrow_mut().pop();
        for &member in ids.iter() {
            let own = drawn.clone().map(|(whole, members)| {
                Behaviour { ports: members[&member].clone(), ..whole }.compacted()
            });
            let outcome = self.reconciled(member, own).map(Arc::new);
            known.borrow_mut().insert(member, outcome);
        }
        known.borrow()[&id].clone()
    }

    fn draw_group(self, ids: &[FuncId]) -> Result<(Behaviour, BTreeMap<FuncId, Ports>), Obstacle> {
        let (mut whole, module) = (Behaviour::default(), self.module());
        let ports = |&id: &FuncId| {
            let signature = module[id].signature;
            (id, Ports::new(&mut whole.graph, signature.params.len(), signature.returns.len()))
        };
        let members: BTreeMap<FuncId, Ports> = ids.iter().map(ports).collect();
        for (&id, ports) in &members {
            let function: &Function = &self.body(id);
            Drawing {
                session: self,
                function,
                bounds: Bounds::new(function, self.fixed_parameters(id)),
                whole: &mut whole,
                members: &members,
                kinds: FxHashMap::default(),
                block: function.entry(),
                loc: module[id].loc,
            }
            .draw(ports)?;
        }
        whole.settle(module[ids[0]].loc)?;
        Ok((whole, members))
    }

    /// A function with an ordinary summary is cloned by that, so the two must agree on its tallies.
    /// Such a summary also bounds what a graph cannot, such as the array of a recursive sort.
    fn reconciled(
        self,
        id: FuncId,
        drawn: Result<Behaviour, Obstacle>,
    ) -> Result<Behaviour, Obstacle> {
        let is_vague = drawn.as_ref().ok().is_none_or(|drawn| {
            drawn.stray_read.is_some() || drawn.kinds().any(|kind| kind.origin.is_loose)
        });
        let has_tallies = drawn.as_ref().is_ok_and(|drawn| !drawn.interface.tallies.is_empty());
        let Some(Ok(summary)) = (is_vague || has_tallies).then(|| self.summary(id)) else {
            return drawn;
        };
        let (declaration, tallies) = (&self.module()[id], &summary.interface.tallies);
        match (Behaviour::of_summary(&summary, declaration.signature).filter(|_| is_vague), drawn) {
            (Some(bounded), _) => Ok(bounded),
            (None, Ok(drawn)) if drawn.interface.tallies != *tallies => {
                Err(Obstacle { loc: declaration.loc, kind: ObstacleKind::Unproved })
            }
            (None, drawn) => drawn,
        }
    }
}
