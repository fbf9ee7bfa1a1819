//! Parallel loops, as a case of divide and conquer.
//!
//! A counted loop becomes a *range* function that runs `count` iterations from given values of the
//! loop's parameters. Running a range is the same as running its two halves, so the range gets a
//! site like any recursion: the same summaries, guard, cutoffs and ordered effects. In front of the
//! original loop, a driver asks the runtime whether the whole range is worth it and safe. If so it
//! runs the range, and enters the original loop with nothing left to do.

mod carried;
mod control;
mod counted;
mod draft;
mod driver;
mod globals;
mod privates;
mod range;
mod split;
mod tables;
mod work;

pub use driver::{Admission, add_driver};
pub use range::{SCRATCH_NAME, is_within_global};
pub use work::work_by_loop;

use super::Planned;
use super::prepare::Bodies;
use crate::facts::Homes;
use carried::Carried;
use counted::Counted;
use draft::{Accepted, Draft, Drafter};
use forkast_analysis::{Names, Reason, Session};
use forkast_ir::{Block, Cfg, Dominators, FuncId, Function, Inst, Loc, Loop, Loops, Op, Value};
use std::sync::Arc;

/// In blocks. Larger bodies are interpreters and state machines.
const LARGEST_LOOP: usize = 300;

/// A body, and what passes ask about its loops.
struct Nest<'f> {
    function: &'f Function,
    cfg: Cfg,
    dominators: Dominators,
    loops: Loops,
    homes: Homes,
}

impl<'f> Nest<'f> {
    fn new(function: &'f Function) -> Nest<'f> {
        let cfg = Cfg::new(function);
        let dominators = Dominators::new(&cfg);
        let (loops, homes) = (Loops::new(&cfg, &dominators), Homes::new(function, cfg.order()));
        Nest { function, cfg, dominators, loops, homes }
    }

    fn is_invariant(&self, id: Loop, value: Value) -> bool {
        self.homes.of(value).is_none_or(|home| !self.loops.contains(id, home))
    }

    /// What each back edge passes for a parameter of the header.
    fn next_values(&self, id: Loop, param: Value) -> impl Iterator<Item = Value> + '_ {
        let data = &self.loops[id];
        let position = self.function[data.header].params.iter().position(|&other| other == param);
        let edges = data
            .back_edges
            .iter()
            .map(|&(latch, edge)| &self.function[latch].terminator.edges()[edge]);
        edges.filter_map(move |edge| Some(edge.args[position?]))
    }

    /// An `alloca` whose memory outlives its iteration. `blocks` are the loop's, in order.
    fn lasting_allocation(&self, id: Loop, blocks: &[Block]) -> Option<Inst> {
        let function = self.function;
        let insts: Vec<(Block, Inst)> = (blocks.iter())
            .flat_map(|&block| function[block].insts.iter().map(move |&inst| (block, inst)))
            .collect();
        let lasts = |&position: &usize| {
            let (earlier, later) = insts.split_at(position);
            let frees = |inst: Inst| {
                let is_mark =
                    |&(_, it): &(Block, Inst)| function[it].results == function[inst].args;
                function[inst].op == Op::StackRestore && earlier.iter().any(is_mark)
            };
            let mut reached = vec![later[0].0];
            for &block in blocks {
                if reached.contains(&block)
                    && !later.iter().any(|&(at, it)| at == block && frees(it))
                {
                    let onward: Vec<Block> = function[block].terminator.successors().collect();
                    if onward.contains(&self.loops[id].header) {
                        return true;
                    }
                    reached.extend(onward);
                }
            }
            false
        };
        let allocates =
            |&position: &usize| matches!(function[insts[position].1].op, Op::Alloca { .. });
        (0..insts.len()).filter(allocates).find(lasts).map(|position| insts[position].1)
    }

    /// Whether the block runs once in every iteration that reaches the next.
    fn runs_once(&self, id: Loop, block: Block) -> bool {
        let mut latches = self.loops[id].back_edges.iter();
        self.loops.innermost(block) == Some(id)
            && latches.all(|&(latch, _)| self.dominators.dominates(block, latch))
    }
}

/// Why a loop's iterations keep their order.
#[derive(Clone, Debug)]
pub enum Refusal {
    /// The number of iterations is not known on entry.
    Uncounted,
    /// It can be left here before its count is up.
    EarlyExit(Loc),
    /// Each iteration needs this variable from the one before, which computes it here.
    Carried(Option<String>, Loc),
    /// All there is to an iteration is a step of a sum that has to be made in order.
    OnlyFolds,
    /// With the body whose names the reason uses, if that is not the function's own.
    Memory(Reason, Option<Arc<Function>>),
}

/// A loop whose iterations can run side by side.
#[derive(Clone)]
pub struct ParallelLoop {
    pub range: FuncId,
    /// The range as its two halves.
    pub split: Arc<Planned>,
    /// In words: how what it carries is combined, what is private, and what is inspected.
    pub remarks: Vec<String>,
    pub inspections: Vec<String>,
    draft: Draft,
    shape: Arc<Shape>,
}

/// How a loop was taken apart.
struct Shape {
    counted: Counted,
    carried: Carried,
    inputs: range::Inputs,
}

impl Shape {
    /// Whether the range's parameter at `position` is the same for every part of the loop.
    fn is_input(&self, position: usize) -> bool {
        range::Arguments::input_positions(self).contains(&position)
    }
}

/// What became of one loop.
#[derive(Clone)]
pub struct LoopSite {
    pub loc: Loc,
    pub outcome: Result<ParallelLoop, Refusal>,
}

/// The loops of one function that were looked at.
pub struct LoopSites {
    /// The function's body, with the globals that its loops assign kept in registers there.
    pub body: Function,
    pub sites: Vec<LoopSite>,
}

impl LoopSites {
    pub fn parallel(&self) -> impl Iterator<Item = &ParallelLoop> {
        self.sites.iter().filter_map(|site| site.outcome.as_ref().ok())
    }
}

/// Takes the outermost loops that can run in parallel, among those that `is_worthwhile` accepts.
pub fn find(
    session: Session,
    bodies: &Bodies,
    id: FuncId,
    is_worthwhile: &dyn Fn(Loc) -> bool,
) -> Option<LoopSites> {
    let original = session.body(id);
    let nest = Nest::new(&original);
    let is_wanted =
        |(_, data): (Loop, &forkast_ir::LoopData)| is_worthwhile(original[data.header].loc);
    if nest.loops.irreducible
        || original.calls_returns_twice
        || !session.traits().allows_forks()
        || !nest.loops.iter().any(is_wanted)
    {
        return None;
    }
    let body = globals::keep_in_registers(session, &nest);
    let search = Search { session, bodies, id, nest: Nest::new(&body), is_worthwhile };
    let mut sites = search.among(None);
    sites.sort_by_key(|site| site.loc);
    Some(LoopSites { body, sites })
}

struct Search<'a> {
    session: Session<'a>,
    bodies: &'a Bodies,
    id: FuncId,
    nest: Nest<'a>,
    is_worthwhile: &'a dyn Fn(Loc) -> bool,
}

impl Search<'_> {
    fn among(&self, parent: Option<Loop>) -> Vec<LoopSite> {
        let mut sites = Vec::new();
        for (id, data) in self.nest.loops.iter().filter(|(_, data)| data.parent == parent) {
            let loc = self.nest.function[data.header].loc;
            if !(self.is_worthwhile)(loc) || data.blocks.len() > LARGEST_LOOP {
                sites.extend(self.among(Some(id)));
                continue;
            }
            let mut outcome = self.take_apart(id);
            let doubt = outcome
                .as_ref()
                .ok()
                .filter(|it| !it.shape.carried.has_uneven_steps())
                .and_then(|it| {
                    Some(Refusal::Memory(it.split.site.doubt.clone()?, Some(it.split.body.clone())))
                });
            if outcome.is_err() || doubt.is_some() {
                // A guard that may well fail is not worth the loops inside.
                let inner = self.among(Some(id));
                if outcome.is_err() || inner.iter().any(|site| site.outcome.is_ok()) {
                    outcome = doubt.map_or(outcome, Err);
                    sites.extend(inner);
                }
            }
            sites.push(LoopSite { loc, outcome });
        }
        sites
    }

    fn take_apart(&self, id: Loop) -> Result<ParallelLoop, Refusal> {
        let (module, nest) = (self.session.module(), &self.nest);
        let counted = Counted::of(nest, id)?;
        let carried = Carried::of(nest, &counted)?;
        if let Some(inst) = nest.lasting_allocation(id, &counted.blocks) {
            return Err(Refusal::Carried(Some("alloca".into()), nest.function[inst].loc));
        }
        if let Some(reason) = self.session.obstacle_in(nest.function, &counted.blocks) {
            return Err(Refusal::Memory(reason, None));
        }
        let (body, inputs) = range::build(nest, &counted, &carried);
        let shape = Arc::new(Shape { counted, carried, inputs });
        let drafter = Drafter {
            session: self.session,
            bodies: self.bodies,
            nest,
            shape: &shape,
            owner: self.id,
        };
        let Accepted { draft, range, split } = drafter.accept(body)?;
        let mut remarks = shape.carried.describe(nest.function);
        remarks.extend(draft.privates.iter().map(|private| private.describe()));
        let names = Names { module, function: &split.body };
        let inspections = draft.tables.iter().map(|(table, _)| match table.array {
            Some(_) => format!("no two entries of {} are equal", names.atom(&table.address)),
            None => format!(
                "the rows of {} overlap nothing that is written",
                names.atom(&table.address)
            ),
        });
        let inspections = inspections.collect();
        Ok(ParallelLoop { range, split: Arc::new(split), remarks, inspections, draft, shape })
    }
}
