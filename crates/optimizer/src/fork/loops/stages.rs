//! The stages that one thread runs: the scout before a range, and the tail after it.

use super::arguments::{Results, is_scratch};
use super::course::Course;
use super::draft::{Accepted, Drafter};
use super::excerpt::Excerpt;
use super::slice::{Slice, Slicer};
use super::{Ending, Nest, attempts, prospects, work};
use crate::canonicalize;
use crate::fork::routines::{load_word, store_word};
use forkast_analysis::{Atom, Extent, Mode, Region, Summary};
use forkast_ir::{Builder, Constant, FuncId, Function, Module, Op, Substitution};
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// The rest of an iteration has to be this many times the work of the scout.
const LEAST_RATIO: f64 = 4.0;

#[derive(Clone, Default)]
pub struct Stages {
    pub scout: Option<FuncId>,
    /// The tail, if there is one. If it acts before it leaves the loop, a rehearsal comes first.
    pub tails: Vec<FuncId>,
    /// Of those that touch the program's memory.
    pub summaries: Vec<Summary>,
}

/// The slice that decides whether an iteration leaves the loop, if that is a small part of it.
pub fn scout(module: &Module, nest: &Nest, course: &Course) -> Option<Slice> {
    let mut slicer = Slicer::new(nest, course, None);
    course.exits.iter().for_each(|&block| slicer.add_branch(block));
    let slice = slicer.finish();
    let (mut own, mut rest) = (0.0, 0.0);
    for (_, inst, work) in work::guesses(module, nest, course.id) {
        *(if slice.insts.contains(&inst) { &mut own } else { &mut rest }) += work;
    }
    let only_reads = slice
        .insts
        .iter()
        .all(|&inst| nest.function[inst].op.is_pure() || nest.function[inst].op == Op::LOAD);
    (only_reads && !course.exits.is_empty() && rest >= work::SUBSTANTIAL.max(LEAST_RATIO * own))
        .then_some(slice)
}

impl Drafter<'_> {
    /// Gives nothing unless the stages look to be apart from each other and from the range.
    pub fn stages(&self, accepted: &Accepted) -> Option<Stages> {
        let (shape, source, mut stages) = (self.shape, self.nest.function, Stages::default());
        if let Ending::Scouted(slice) = &shape.ending {
            let body = attempts::isolated(self.session, self.stage(slice)?)?;
            stages.scout = Some(self.add_attempt("scout", &body));
        }
        let acts = shape.tail.insts.iter().any(|&inst| source[inst].op.has_side_effects());
        if acts && !shape.tail.exits.is_empty() {
            let body = self.stage(&shape.tail.rehearsal(source)?)?;
            stages.tails.push(self.add("rehearsal", body, None));
        }
        if !shape.tail.is_empty() {
            stages.tails.push(self.add("tail", self.stage(&shape.tail.slice)?, None));
        }
        let range = self.session.summary(accepted.range).ok()?;
        let tail = stages.tails.last().filter(|_| !shape.tail.is_arithmetic(source));
        for &id in stages.scout.iter().chain(tail) {
            let own = self.visible_part(id)?;
            let is_private = |region: &Region| {
                accepted.draft.privates.iter().any(|it| region.extent.root() == Some(&it.root))
            };
            let effects = own.interface.effects;
            // A tail that may end the program comes too late to stop the range.
            if stages.summaries.iter().chain([&*range]).any(|other| may_conflict(&own, other))
                || own.regions.iter().any(is_private)
                || effects.stops
                || (effects.are_ordered() && range.interface.effects.are_ordered())
            {
                return None;
            }
            stages.summaries.push(own);
        }
        Some(stages)
    }

    /// Gives nothing if the slice needs memory that is the range's own.
    fn stage(&self, slice: &Slice) -> Option<Function> {
        let (shape, source) = (self.shape, self.nest.function);
        let mut operands = slice.insts.iter().flat_map(|&inst| &source[inst].args);
        let is_slot = |value| matches!(source.as_constant(value), Some(Constant::Slot(_)));
        operands.all(|&value| !is_slot(value) || shape.inputs.has(value)).then_some(())?;

        let mut stage = Excerpt::new(self.nest, shape, slice);
        load_terms(&mut stage, slice);
        let builder = &mut Builder::new(&mut stage.function, stage.exit);
        for (position, &param) in (shape.carried.combined.len()..).zip(&shape.carried.ordered) {
            let value = stage.copier.value(param);
            store_word(builder, stage.own.results, Results::value(position), value);
        }
        let mut function = stage.finish(true);
        canonicalize(self.session.module(), &mut function);
        Some(function)
    }

    /// The summary without terms and results. A pointer of unknown origin could lead into memory
    /// that the range has allocated and freed again, so there is then none.
    fn visible_part(&self, id: FuncId) -> Option<Summary> {
        let (mut summary, body) =
            (Arc::unwrap_or_clone(self.session.summary(id).ok()?), self.session.body(id));
        summary.regions.retain(|region| match region.extent.root() {
            Some(&Atom::Param(position)) => !is_scratch(&body, body.params()[position as usize]),
            _ => true,
        });
        for region in summary.regions.iter_mut().filter(|region| prospects::is_vague(region)) {
            region.extent = Extent::Object(region.extent.root()?.clone());
        }
        Some(summary)
    }
}

/// Makes each block use the terms of its station.
fn load_terms(stage: &mut Excerpt, slice: &Slice) {
    let mut loaded = FxHashMap::default();
    for (&station, terms) in &slice.terms {
        let block = stage.block(station);
        let rest = std::mem::take(&mut stage.function[block].insts);
        let (words, _) = stage.next_terms(block, terms.len());
        let (builder, mut own) =
            (&mut Builder::new(&mut stage.function, block), Substitution::default());
        for (position, &term) in terms.iter().enumerate() {
            let term = stage.copier.value(term);
            own.insert(term, load_word(builder, words, position, builder.function.ty(term)));
        }
        stage.function[block].insts.extend(rest);
        loaded.insert(station, own);
    }
    for (&user, station) in &slice.stations {
        for block in stage.blocks_of(user) {
            stage.function.map_uses_in(block, |value| loaded[station].resolve(value));
        }
    }
}

/// A guess, which spares a loop a guard that would always fail.
fn may_conflict(these: &Summary, those: &Summary) -> bool {
    let bytes = |region: &Region| match &region.extent.grid()?.spans[..] {
        [span] => Some(span.start.as_constant()?..span.end.as_constant()?),
        _ => None,
    };
    let meet = |a: &Region, b: &Region| {
        let are_members =
            bytes(a).zip(bytes(b)).is_some_and(|(a, b)| a.end <= b.start || b.end <= a.start);
        a.mode.max(b.mode) == Mode::Write
            && (b.extent == Extent::Anywhere
                || (a.extent.root() == b.extent.root() && !are_members))
    };
    let looks_at_tally = |looking: &Summary, adding: &Summary| {
        let mut globals = adding.interface.tallies.iter().map(|tally| Atom::Global(tally.global));
        globals.any(|global| looking.regions.iter().any(|it| it.extent.root() == Some(&global)))
    };
    these.regions.iter().any(|a| those.regions.iter().any(|b| meet(a, b)))
        || looks_at_tally(these, those)
        || looks_at_tally(those, these)
}
