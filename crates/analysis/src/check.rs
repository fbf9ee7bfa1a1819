//! The checker: accepts claims about a group of functions by induction over loops and recursion.
//!
//! Suppose that a run breaks a claim, and take the first time that it does. Every fact that the
//! claim was proved from belongs to an earlier moment, so it held, and so does the claim.

use crate::arithmetic::{Atom, Budget, Context, Poly};
use crate::model::{Access, Call, LoopModel, Model, PRECONDITIONS, Point};
use crate::summary::{Extent, Grid, Mode, Region, Span, Summary};
use crate::traits::ProgramTraits;
use forkast_ir::{FuncId, Loc, Module};

/// A function, and what is claimed about it.
#[derive(Clone)]
pub struct Member {
    pub id: FuncId,
    pub model: Model,
    /// The preconditions, each loop's invariants and each call's result bounds, where the model
    /// says. The last kind follows from the callees: see [`Group::share_results`].
    pub claims: Vec<Vec<Poly>>,
    pub result_bounds: Vec<Poly>,
    pub regions: Vec<Region>,
}

impl Member {
    pub fn new(id: FuncId, model: Model) -> Member {
        let mut claims = vec![Vec::new(); model.claim_lists];
        claims[PRECONDITIONS] = model.assumptions.clone();
        Member { id, model, claims, result_bounds: Vec::new(), regions: Vec::new() }
    }

    pub fn preconditions(&self) -> &[Poly] {
        &self.claims[PRECONDITIONS]
    }

    pub fn summary(&self) -> Summary {
        Summary {
            interface: self.model.interface.clone(),
            preconditions: self.preconditions().to_vec(),
            regions: self.regions.clone(),
            result_bounds: self.result_bounds.clone(),
            paths: None,
        }
    }
}

/// Functions that call each other, or one that does not.
pub struct Group<'a> {
    pub members: Vec<Member>,
    pub module: &'a Module,
    pub traits: &'a ProgramTraits,
    pub budget: &'a Budget,
}

impl Group<'_> {
    pub fn at<'s>(&'s self, member: &'s Member, point: Point) -> Context<'s> {
        member.model.context(point, &member.claims, self.budget)
    }

    /// What is known when the access touches at least one byte.
    pub fn during<'s>(&'s self, member: &'s Member, access: &'s Access) -> Context<'s> {
        self.at(member, access.point).with(access.bytes.iter().flat_map(|bytes| &bytes.facts))
    }

    /// Which member a recursive call enters.
    pub fn position_of(&self, call: &Call) -> Option<usize> {
        self.members
            .iter()
            .position(|member| call.callee.is_recursive && member.id == call.callee.id)
    }

    pub fn preconditions_of<'s>(&'s self, call: &'s Call) -> &'s [Poly] {
        self.position_of(call)
            .map_or(&call.callee.summary.preconditions, |at| self.members[at].preconditions())
    }

    pub fn regions_of<'s>(&'s self, call: &'s Call) -> &'s [Region] {
        self.position_of(call).map_or(&call.callee.summary.regions, |at| &self.members[at].regions)
    }

    pub fn accesses_of(&self, member: &Member, call: &Call) -> Vec<Access> {
        self.regions_of(call)
            .iter()
            .flat_map(|region| member.model.accesses_of(call, region))
            .collect()
    }

    /// Every access of a member, those of its calls included.
    pub fn accesses(&self, member: &Member) -> Vec<Access> {
        let of_calls = member.model.calls.iter().flat_map(|call| self.accesses_of(member, call));
        member.model.accesses.iter().cloned().chain(of_calls).collect()
    }

    /// Whether it can matter to anyone outside the call.
    pub fn is_visible(&self, access: &Access) -> bool {
        match access.root {
            Some(Atom::Global(global)) => !self.module[global].read_only,
            _ => !access.is_fresh(),
        }
    }

    /// Brings the bounds on each call's result up to date with the claims about its callee.
    pub fn share_results(&mut self) {
        for index in 0..self.members.len() {
            let lists: Vec<(usize, Vec<Poly>)> = (self.members[index].model.calls.iter())
                .filter_map(|call| {
                    let own = &call.callee.summary.result_bounds;
                    let bounds =
                        self.position_of(call).map_or(own, |at| &self.members[at].result_bounds);
                    Some((
                        call.result_list?,
                        bounds.iter().map(|bound| call.instantiate(bound)).collect(),
                    ))
                })
                .collect();
            lists.into_iter().for_each(|(list, bounds)| self.members[index].claims[list] = bounds);
        }
    }

    /// Accepts all the claims, or tells where one could not be proved.
    pub fn check(&mut self) -> Result<(), Loc> {
        self.share_results();
        for member in &self.members {
            let model = &member.model;
            let is_well_formed = model.obstacle.is_none()
                && model.unbound_inputs.is_empty()
                && member.preconditions().iter().all(Poly::is_interface)
                && member.regions.iter().all(is_expressible);
            if !is_well_formed || !self.numbers_hold(member) {
                return Err(self.module[member.id].loc);
            }
            let accesses = self.accesses(member);
            let stray = accesses.iter().find(|access| {
                self.touches_tally(member, access).is_some()
                    || (self.is_visible(access)
                        && !self.is_covered(member, &member.regions, access))
            });
            let spoiling =
                || model.calls.iter().find_map(|call| self.overwrites_fresh_input(member, call));
            if let Some(loc) = stray.map(|access| access.loc).or_else(spoiling) {
                return Err(loc);
            }
        }
        Ok(())
    }

    /// Everything but the regions.
    pub fn numbers_hold(&self, member: &Member) -> bool {
        let model = &member.model;
        let invariants_hold = |model: &LoopModel| {
            member.claims[model.list].iter().all(|invariant| {
                is_in_scope(member, model, invariant)
                    && self.holds_on_entry(member, model, invariant)
                    && self.is_preserved(member, model, invariant)
            })
        };
        let can_call = |call: &Call| {
            let context = self.at(member, call.point);
            self.preconditions_of(call)
                .iter()
                .all(|needed| context.proves(&call.instantiate(needed)))
        };
        model.assumptions.iter().all(|assumption| member.preconditions().contains(assumption))
            && model.calls.iter().all(can_call)
            && model.loops.iter().all(invariants_hold)
            && member.result_bounds.iter().all(|bound| self.bounds_result(member, bound))
            && model.obligations.iter().all(|owed| self.at(member, owed.point).proves(&owed.goal))
    }

    pub fn holds_on_entry(&self, member: &Member, model: &LoopModel, invariant: &Poly) -> bool {
        self.at(member, model.entry).proves(&model.at(invariant, |_| Poly::default()))
    }

    pub fn is_preserved(&self, member: &Member, model: &LoopModel, invariant: &Poly) -> bool {
        let mut back_edges = model.back_edges.iter();
        back_edges.all(|(point, next)| {
            self.at(member, *point).proves(&model.at(invariant, |at| next[at].clone()))
        })
    }

    pub fn bounds_result(&self, member: &Member, bound: &Poly) -> bool {
        !member.model.results.is_empty()
            && bound.atoms().all(|atom| *atom == Atom::Result || atom.is_interface())
            && member.model.results.iter().all(|(point, result)| {
                let goal =
                    bound.substitute(&|atom| (*atom == Atom::Result).then(|| result.clone()));
                self.at(member, *point).proves(&goal)
            })
    }

    pub fn is_covered(&self, member: &Member, regions: &[Region], access: &Access) -> bool {
        let is_hidden =
            matches!(access.root, Some(Atom::Global(global)) if self.traits.is_hidden(global));
        let mut allowed = regions.iter().filter(|region| region.mode >= access.mode);
        allowed.any(|region| match &region.extent {
            Extent::Anywhere => !is_hidden,
            extent if extent.root() != access.root.as_ref() => false,
            Extent::Object(_) => true,
            Extent::Grid(_, grid) => self.is_within(member, grid, access),
        })
    }

    fn is_within(&self, member: &Member, grid: &Grid, access: &Access) -> bool {
        let Some(bytes) = &access.bytes else { return false };
        let context = self.during(member, access);
        let contains = |(outer, inner): (&Span, Span)| {
            context.proves(&(inner.start - &outer.start))
                && context.proves(&(&outer.end - inner.end))
        };
        grid.spans.iter().zip(bytes.coordinates(&grid.strides)).all(contains)
            && grid.conditions.iter().all(|condition| context.proves(condition))
    }

    /// Whether the access certainly misses these bytes of this object.
    pub fn misses(&self, member: &Member, access: &Access, root: &Atom, span: &Span) -> bool {
        let Some(own) = &access.root else {
            return matches!(*root, Atom::Global(global) if self.traits.is_hidden(global));
        };
        own != root
            || access.bytes.as_ref().is_some_and(|bytes| {
                let context = self.during(member, access);
                context.proves(&(&bytes.offset - &span.end))
                    || context.proves(&(&span.start - &bytes.offset - &bytes.length))
            })
    }

    /// A global with a tally that the access may touch, so that the tally's order would show.
    pub fn touches_tally(&self, member: &Member, access: &Access) -> Option<forkast_ir::GlobalId> {
        let mut tallies = member.model.interface.tallies.iter();
        let touched = tallies.find(|tally| {
            !self.misses(member, access, &Atom::Global(tally.global), &tally.bytes())
        });
        touched.map(|tally| tally.global)
    }

    /// The guard keeps writes away from inputs elsewhere, but it knows nothing of fresh memory.
    pub fn overwrites_fresh_input(&self, member: &Member, call: &Call) -> Option<Loc> {
        let mut writes =
            self.accesses_of(member, call).into_iter().filter(|access| access.mode == Mode::Write);
        let hits = |access: &Access| {
            call.fresh_inputs.iter().any(|(root, span)| !self.misses(member, access, root, span))
        };
        writes.find(hits).map(|access| access.loc)
    }
}

fn is_in_scope(member: &Member, model: &LoopModel, invariant: &Poly) -> bool {
    let is_known = |atom: &Atom| {
        model.counters.contains(atom) || member.model.is_invariant(atom, model.header)
    };
    invariant.leaves().iter().all(is_known)
}

fn is_expressible(region: &Region) -> bool {
    match &region.extent {
        Extent::Anywhere => region.mode == Mode::Read,
        Extent::Object(root) => root.is_interface(),
        Extent::Grid(root, grid) => {
            root.is_interface()
                && grid.spans.len() == grid.strides.len() + 1
                && grid.polys().all(Poly::is_interface)
        }
    }
}
