//! Loops over linked structures, whose iterations are inspected before any of them runs.
//!
//! The paths of one iteration stand in for the range's regions. Once the inspector has found the
//! iterations apart, so are any two parts of the range, and its halves need no guard.

use super::arguments::{COUNT, without_scratch};
use super::carried::Combination;
use super::draft::{Accepted, Draft, Drafter};
use super::walks::Walk;
use super::{Nest, Planned, Refusal, range, split};
use crate::canonicalize;
use crate::fork::linked::{Twinner, shapes_separate};
use crate::fork::routines::used_values;
use forkast_analysis::paths::Paths;
use forkast_analysis::{Guard, Names, Reason, ShapeSite, Verdict};
use forkast_ir::{Edge, Function, Op, Substitution, Terminator};
use std::sync::Arc;

/// What the inspector walks, over the arguments of the range.
#[derive(Clone)]
pub struct Iterations {
    /// What all iterations read, and what each may touch besides.
    pub common: Paths,
    pub own: Paths,
    /// The arguments that move: the position, the step and the bits of each.
    pub counters: Vec<(usize, i64, u32)>,
    /// For a walk, the argument that moves along the table. The paths see the element in its place.
    pub cursor: Option<usize>,
}

impl Drafter<'_> {
    pub fn accept_inspected(&self, walk: Option<&Walk>) -> Result<Accepted, Refusal> {
        let (session, module) = (self.session, self.session.module());
        let counters = self.counters().ok_or(Refusal::OnlyFolds)?;
        let mut body = range::build(self.nest, self.shape);
        canonicalize(module, &mut body);
        let mut one = first_iteration(without_scratch(&body));
        canonicalize(module, &mut one);
        let link = walk.and_then(|walk| {
            let position = self.shape.carried.control.params().position(|it| it == walk.cursor)?;
            Some((COUNT + 1 + position, walk.stride.link))
        });
        if link.map_or(walk.is_some(), |(cursor, _)| !take_element(&mut one, cursor)) {
            return Err(Refusal::Uncounted);
        }
        let iteration = self.add("iteration", one, None);
        let opaque = |obstacle| Refusal::Memory(Reason::Opaque(iteration, obstacle), None);
        let mut summary = session.linked_summary(iteration).map_err(opaque)?;
        let paths = summary.paths.replace(Arc::default()).unwrap_or_default();
        let remarks = paths.describe(Names { module, function: &body });
        let iterations = match paths.need_no_walk() {
            true => None,
            false => Some(self.iterations(Arc::unwrap_or_clone(paths), counters, link, &body)?),
        };
        let header = self.nest.function[self.shape.course.header].loc;
        let site = ShapeSite::Loop(self.bodies.original(self.owner), header);
        let iterations = iterations.filter(|_| !shapes_separate(session, site, &summary));

        Twinner { session, bodies: self.bodies }.call_twins(&mut body).map_err(opaque)?;
        let range = self.add("range", body.clone(), None);
        session.assume(&[range], vec![summary], false);
        let mut halves = split::build(self.nest, self.shape, &[], range, &body);
        canonicalize(module, &mut halves);
        let mut site = session.site(range, &halves).ok_or(Refusal::OnlyFolds)?;
        let Verdict::Parallel(plan, guards) = &mut site.verdict else {
            return Err(Refusal::OnlyFolds);
        };
        plan.measure = vec![(COUNT, 1)];
        *guards = iterations.iter().map(|_| Guard::Inspection).collect();
        let draft = Draft { body, privates: Vec::new(), tables: Vec::new(), iterations, remarks };
        Ok(Accepted { draft, range, split: Planned { site, body: Arc::new(halves) } })
    }

    /// Gives nothing unless an iteration does enough to pay for a walk, and every step is constant.
    fn counters(&self) -> Option<Vec<(usize, i64, u32)>> {
        let carried = &self.shape.carried;
        let counters = (COUNT + 1..).zip(&carried.control.even).map(|(position, (param, step))| {
            step.terms
                .is_empty()
                .then(|| (position, step.constant, self.nest.function.ty(*param).bits()))
        });
        (carried.is_substantial && !carried.has_uneven_steps()).then(|| counters.collect())?
    }

    /// For a walk, `link` is the position of its cursor, and the offset of the link that it follows.
    fn iterations(
        &self,
        mut paths: Paths,
        counters: Vec<(usize, i64, u32)>,
        link: Option<(usize, i64)>,
        range: &Function,
    ) -> Result<Iterations, Refusal> {
        let (carried, source) = (&self.shape.carried, self.nest.function);
        // The place of an extreme leads into another iteration's element.
        if let Some((param, _)) =
            carried.combined.iter().find(|(_, it)| matches!(it, Combination::Keyed(_)))
        {
            let name = source.variables.get(param).map(|variable| variable.name.clone());
            return Err(Refusal::Carried(name, source[self.shape.course.header].loc));
        }
        let is_fixed = |position: u32| {
            !counters.iter().any(|&(at, step, _)| at == position as usize && step != 0)
        };
        if let Some(reason) = paths.conflict(&is_fixed) {
            return Err(Refusal::Memory(reason, Some(Arc::new(range.clone()))));
        }
        link.into_iter().for_each(|(cursor, offset)| paths.pin(cursor as u32, offset));
        let [common, own] = paths.split(&is_fixed);
        Ok(Iterations { common, own, counters, cursor: link.map(|(cursor, _)| cursor) })
    }
}

/// The range, made to return where it would go round again.
fn first_iteration(mut range: Function) -> Function {
    let nest = Nest::new(&range);
    let outermost =
        nest.loops.iter().map(|(_, data)| data).min_by_key(|data| nest.cfg.position(data.header));
    let back_edges = outermost.map(|data| data.back_edges.clone()).unwrap_or_default();
    let done = range.add_block();
    range[done].terminator = Terminator::Return(Default::default());
    for (latch, edge) in back_edges {
        range[latch].terminator.edges_mut()[edge] = Edge::to(done);
    }
    range
}

/// Makes an iteration take its element in place of the cursor that it is loaded from. Gives
/// false if the cursor has any other use.
fn take_element(iteration: &mut Function, position: usize) -> bool {
    let (cursor, mut substitution) = (iteration.params()[position], Substitution::default());
    for (block, inst) in iteration.reachable_insts().collect::<Vec<_>>() {
        if iteration[inst].op == Op::LOAD && iteration[inst].args[0] == cursor {
            substitution.insert(iteration[inst].results[0], cursor);
            iteration[block].insts.retain(|&other| other != inst);
        }
    }
    let is_unused = !used_values(iteration).contains(&cursor);
    iteration.substitute(&substitution);
    is_unused
}
