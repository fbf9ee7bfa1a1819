//! Choosing the loops of a function, and the way to take each apart.

use super::carried::Carried;
use super::course::Course;
use super::draft::{Accepted, Drafter};
use super::inputs::Inputs;
use super::tables::base_of;
use super::tail::{Tail, TailFinder, is_ordered_call};
use super::walks::Walk;
use super::{Ending, LoopSite, LoopSites, Nest, ParallelLoop, Refusal, Shape};
use super::{callees, prospects, reshape, stages};
use crate::facts::accesses;
use crate::fork::prepare::Bodies;
use crate::fork::routines::Imports;
use forkast_analysis::{Mode, Names, Reason, Session};
use forkast_ir::{Constant, FuncId, Function, Inst, Loc, Loop, LoopData, Op, Value};
use std::sync::Arc;

/// In blocks. Larger bodies are interpreters and state machines.
const LARGEST_LOOP: usize = 300;
/// How many conflicts are moved into the tail, one after another.
const MOST_POSTPONEMENTS: usize = 4;

/// Takes the outermost loops that can run in parallel, among those that `is_worthwhile` accepts.
pub fn find(
    session: Session,
    bodies: &Bodies,
    id: FuncId,
    is_worthwhile: &dyn Fn(Loc) -> bool,
) -> Option<LoopSites> {
    let original = session.body(id);
    let nest = Nest::new(&original);
    let is_wanted = |(_, data): (Loop, &LoopData)| is_worthwhile(original[data.header].loc);
    if nest.loops.irreducible
        || original.calls_returns_twice
        || !session.traits().allows_forks()
        || !nest.loops.iter().any(is_wanted)
    {
        return None;
    }
    let imports = &Imports::default();
    let search = |body: &Function, header: Option<Loc>| {
        let body = reshape::for_search(session, id, body);
        let search = Search { session, bodies, imports, id, nest: Nest::new(&body), is_worthwhile };
        let sites = match header.and_then(|loc| Some((loc, search.nest.loop_at(loc)?))) {
            Some((loc, only)) => vec![LoopSite { loc, outcome: search.take_apart(only) }],
            None => search.among(None),
        };
        LoopSites { body, sites }
    };
    // Inlining hides the callees' own loops, so it has to pay.
    let mut body = Function::clone(&original);
    let is_candidate = |&(id, data): &(Loop, &LoopData)| {
        is_wanted((id, data)) && callees::update_variables(session, &nest, id)
    };
    for (_, data) in nest.loops.iter().rev().filter(is_candidate) {
        let header = original[data.header].loc;
        let forks =
            |it: &Function| search(it, Some(header)).parallel().any(|it| it.doubt.is_none());
        body = callees::inlined(session, &body, header).filter(forks).unwrap_or(body);
    }
    let mut found = search(&body, None);
    found.sites.sort_by_key(|site| site.loc);
    Some(found)
}

struct Search<'a> {
    session: Session<'a>,
    bodies: &'a Bodies,
    imports: &'a Imports,
    id: FuncId,
    nest: Nest<'a>,
    is_worthwhile: &'a dyn Fn(Loc) -> bool,
}

type Outcome = Result<ParallelLoop, Refusal>;

impl Search<'_> {
    fn among(&self, parent: Option<Loop>) -> Vec<LoopSite> {
        let mut sites = Vec::new();
        for (id, data) in self.nest.loops.iter().filter(|(_, data)| data.parent == parent) {
            let loc = self.nest.function[data.header].loc;
            if !(self.is_worthwhile)(loc) || data.blocks.len() > LARGEST_LOOP {
                sites.extend(self.among(Some(id)));
                continue;
            }
            let mut outcome = self.take_apart(id).or_else(|refusal| self.inspected(id, refusal));
            match &outcome {
                Ok(parallel) if let Some(reason) = &parallel.doubt => {
                    // A guard that may well fail is not worth the loops inside.
                    let inner = self.among(Some(id));
                    if inner
                        .iter()
                        .any(|site| site.outcome.as_ref().is_ok_and(|it| it.doubt.is_none()))
                    {
                        let body = parallel.split.body.clone();
                        outcome = Err(Refusal::Memory(reason.clone(), Some(body)));
                        sites.extend(inner);
                    }
                }
                // An inner loop that is too long for the buffer of terms forks by itself. So
                // does one in a loop that fails its inspection.
                Ok(parallel)
                    if parallel.shape.tail.is_nested || parallel.draft.iterations.is_some() =>
                {
                    sites.extend(self.among(Some(id)).into_iter().filter(|it| it.outcome.is_ok()))
                }
                Ok(_) => {}
                Err(_) => sites.extend(self.among(Some(id))),
            }
            sites.push(LoopSite { loc, outcome });
        }
        sites
    }

    /// Where every way fails, the refusal is that of the plainest.
    fn take_apart(&self, id: Loop) -> Outcome {
        let (nest, course) = (&self.nest, Course::of(&self.nest, id));
        let refusal = match (&course.tests[..], &course.exits[..]) {
            ([], []) => return Err(Refusal::Uncounted),
            (_, []) => match self.postponing(id, Ending::Counted) {
                Err(refusal @ (Refusal::Carried(..) | Refusal::OnlyFolds)) => refusal,
                outcome => return outcome,
            },
            (tests, [exit, ..]) => {
                let scout = stages::scout(self.session.module(), nest, &course);
                match scout.map(|slice| self.postponing(id, Ending::Scouted(slice))) {
                    Some(Ok(parallel)) => return Ok(parallel),
                    _ if tests.is_empty() => Refusal::Uncounted,
                    _ => Refusal::EarlyExit(nest.function[*exit].loc),
                }
            }
        };
        self.draft(id, Ending::Speculative, &self.effects(id)).map_err(|_| refusal)
    }

    /// A loop that follows links is tried once more, under the inspector. A walk along a list is
    /// then no longer refused for being one.
    fn inspected(&self, id: Loop, refusal: Refusal) -> Outcome {
        let counted = |search: &Search, walk: Option<Arc<Walk>>| {
            let header = self.nest.loops[id].header;
            let id = search.nest.loops.with_header(header).ok_or(Refusal::Uncounted)?;
            if let Some(&exit) = Course::of(&search.nest, id).exits.first() {
                return Err(Refusal::EarlyExit(search.nest.function[exit].loc));
            }
            let parallel = search.draft_with(id, Ending::Counted, &[], |drafter| {
                drafter.accept_inspected(walk.as_deref())
            })?;
            // The inspector does not look at what a tail touches.
            let is_plain = parallel.stages.summaries.iter().all(|it| it.regions.is_empty());
            is_plain.then(|| ParallelLoop { walk, ..parallel }).ok_or(refusal.clone())
        };
        match (Walk::of(&self.nest, id).map(Arc::new), &refusal) {
            (Some(walk), _) => {
                let nest = Nest::new(&walk.source);
                counted(&Search { nest, ..*self }, Some(walk.clone()))
            }
            (
                None,
                Refusal::Memory(Reason::Opaque(..) | Reason::Conflict { root: None, .. }, _),
            ) => counted(self, None).map_err(|_| refusal.clone()),
            (None, _) => Err(refusal.clone()),
        }
    }

    /// Tries again with the stores that conflict in the tail.
    fn postponing(&self, id: Loop, ending: Ending) -> Outcome {
        let first = self.draft(id, ending.clone(), &[]);
        let (mut seeds, mut troubled) = (Vec::new(), self.troubled_stores(id, &first));
        for _ in 0..MOST_POSTPONEMENTS {
            if troubled.iter().all(|store| seeds.contains(store)) {
                break;
            }
            seeds.extend(troubled);
            let outcome = self.draft(id, ending.clone(), &seeds);
            if outcome.as_ref().is_ok_and(|parallel| parallel.doubt.is_none()) {
                return outcome;
            }
            troubled = self.troubled_stores(id, &outcome);
        }
        first
    }

    /// The stores in a conflict. An update through an index counts as one: unlike a permutation,
    /// a histogram will not pass the test for distinct indices.
    fn troubled_stores(&self, id: Loop, outcome: &Outcome) -> Vec<Inst> {
        let (function, blocks) = (self.nest.function, &self.nest.loops[id].blocks);
        let stores = self.nest.insts(blocks).filter(|&inst| function[inst].op == Op::STORE);
        let reason = match outcome {
            Ok(parallel) if parallel.draft.tables.iter().any(|(it, _)| it.array.is_some()) => {
                let is_update = |store: &Inst| {
                    let mut others = self.nest.insts(blocks).map(|inst| &function[inst]);
                    others.any(|it| it.op == Op::LOAD && it.args[0] == function[*store].args[0])
                };
                return stores.filter(is_update).collect();
            }
            Ok(parallel) => parallel.doubt.as_ref(),
            Err(Refusal::Memory(reason, _)) => Some(reason),
            Err(_) => None,
        };
        let Some(Reason::Conflict { first, second, .. }) = reason else { return Vec::new() };
        stores.filter(|&it| [first, second].contains(&&(Mode::Write, function[it].loc))).collect()
    }

    /// What a speculative range must leave to the tail: output, and writes to all but its locals.
    fn effects(&self, id: Loop) -> Vec<Inst> {
        let function = self.nest.function;
        let inputs = Inputs::of(&self.nest, &Course::without_dead_ends(&self.nest, id));
        let is_local = |address: Value| {
            let base = base_of(function, address).0;
            matches!(function.as_constant(base), Some(Constant::Slot(_))) && !inputs.has(base)
        };
        let acts = |&inst: &Inst| {
            accesses(function, inst).iter().any(|it| it.writes && !is_local(it.address))
                || is_ordered_call(self.session, function, inst)
        };
        self.nest.insts(&self.nest.loops[id].blocks).filter(acts).collect()
    }

    /// One way to take the loop apart, with `seeds` in the tail.
    fn draft(&self, id: Loop, ending: Ending, seeds: &[Inst]) -> Outcome {
        self.draft_with(id, ending, seeds, |drafter| {
            match self.session.obstacle_in(self.nest.function, &drafter.shape.course.blocks) {
                Some(reason) => Err(Refusal::Memory(reason, None)),
                None => drafter.accept(),
            }
        })
    }

    fn draft_with(
        &self,
        id: Loop,
        ending: Ending,
        seeds: &[Inst],
        accept: impl FnOnce(&Drafter) -> Result<Accepted, Refusal>,
    ) -> Outcome {
        let shape = Arc::new(self.shape(id, ending, seeds)?);
        let (session, nest) = (self.session, &self.nest);
        if let Some(inst) = nest.lasting_allocation(id, &shape.course.blocks) {
            return Err(Refusal::Carried(Some("alloca".into()), nest.function[inst].loc));
        }
        let (bodies, imports) = (self.bodies, self.imports);
        let drafter = Drafter { session, bodies, imports, nest, shape: &shape, owner: self.id };
        let accepted = accept(&drafter)?;
        let stages = drafter.stages(&accepted).ok_or_else(|| self.refusal(id, &shape.carried))?;
        let names = Names { module: session.module(), function: &accepted.split.body };
        let inspections = accepted.draft.tables.iter().map(|(table, _)| table.describe(&names));
        let mut inspections: Vec<String> = inspections.collect();
        if stages.summaries.iter().any(|summary| !summary.regions.is_empty()) {
            inspections.push("what runs in order is apart from what does not".into());
        }
        let mut remarks = [accepted.draft.remarks.clone(), self.remarks(&shape, &stages)].concat();
        remarks.extend(accepted.draft.privates.iter().map(|private| private.describe()));
        let is_promising = shape.carried.has_uneven_steps()
            || session.summary(accepted.range).is_ok_and(|it| prospects::keeps_to_own_rows(&it));
        let doubt = accepted.split.site.doubt.clone().filter(|_| !is_promising);
        let (range, split, draft) = (accepted.range, Arc::new(accepted.split), accepted.draft);
        Ok(ParallelLoop {
            range,
            split,
            remarks,
            inspections,
            doubt,
            draft,
            stages,
            shape,
            walk: None,
        })
    }

    fn shape(&self, id: Loop, ending: Ending, seeds: &[Inst]) -> Result<Shape, Refusal> {
        let (session, nest) = (self.session, &self.nest);
        let is_speculative = matches!(ending, Ending::Speculative);
        let course = match is_speculative {
            true => Course::without_dead_ends(nest, id),
            false => Course::of(nest, id),
        };
        let (mut carried, mut tail) =
            (Carried::of(session.module(), nest, &course), Tail::default());
        if !(carried.ordered.is_empty() && seeds.is_empty()) {
            let refusal = self.refusal(id, &carried);
            let watched = if is_speculative { &[] } else { &course.exits[..] };
            let finder = TailFinder { session, nest, course: &course, watched };
            tail = finder.find(&mut carried, seeds).ok_or(refusal.clone())?;
            let is_plain = tail.exits.is_empty() && !tail.is_nested;
            if !(finder.is_worthwhile(&tail) && (is_plain || is_speculative)) {
                let only_folds = tail.branches.is_empty() && tail.is_arithmetic(nest.function);
                return Err(if only_folds { Refusal::OnlyFolds } else { refusal });
            }
        }
        let inputs = Inputs::of(nest, &course);
        Ok(Shape { course, ending, carried, tail, inputs })
    }

    /// Blames the first variable that has to be computed in order.
    fn refusal(&self, id: Loop, carried: &Carried) -> Refusal {
        let function = self.nest.function;
        let Some(&param) = carried.ordered.first() else { return Refusal::OnlyFolds };
        let next = self.nest.next_values(id, param).find_map(|next| function.defining(next));
        let loc = next.map_or(function[self.nest.loops[id].header].loc, |data| data.loc);
        Refusal::Carried(function.variables.get(&param).map(|variable| variable.name.clone()), loc)
    }

    fn remarks(&self, shape: &Shape, stages: &stages::Stages) -> Vec<String> {
        let (module, function) = (self.session.module(), self.nest.function);
        let mut remarks = shape.carried.describe(module, function);
        if let Some((&tail, summary)) = stages.tails.last().zip(stages.summaries.last())
            && !shape.tail.is_arithmetic(function)
        {
            let behaviour = Names { module, function: &self.session.body(tail) }.behaviour(summary);
            remarks
                .extend(behaviour.into_iter().map(|line| format!("afterwards, in order: {line}")));
        }
        remarks.extend(match shape.ending {
            Ending::Counted => None,
            Ending::Scouted(_) => Some("its tests run ahead, to find where the loop ends".into()),
            Ending::Speculative if shape.course.is_counted() => None,
            Ending::Speculative => {
                Some("runs ahead, and is undone if an earlier one ends the loop".into())
            }
        });
        remarks
    }
}
