//! Keeping memory in registers across a loop.
//!
//! A load from a fixed address moves ahead of the loop. A *cell*, which is a fixed address that
//! the loop stores to, lives in a register, and is written back once if the loop is sure to store
//! to it at all. A load of what the previous iteration stored, as in `a[i] = a[i - 1] + 1`, is a
//! cell that moves along. Where other accesses might get in the way, the loop is copied: a guard
//! checks that their extents are clear, and the copy runs if they are not.

use super::hoist::{MAX_WRITERS, Safety, move_to_end, writes};
use super::{Batch, Depth, Evolution, Extent, Guards, Nest, Poly, Separations, Shape};
use crate::Program;
use crate::edit::{Copier, Repair, insert_before};
use crate::facts::{Access, Aliases, accesses, is_speculable};
use crate::memory::{contents, promote_slots};
use forkast_ir::{Block, Builder, Edge, Function, Inst, Op, SlotData, Type, Value};
use rustc_hash::FxHashSet;
use std::collections::BTreeMap;

const MAX_SIZE: usize = 600;
const MAX_GUARDED_SIZE: usize = 160;
const MAX_CELLS: usize = 8;
const MAX_CHECKS: usize = 10;
/// The iterations that it takes to pay for a check.
const TRIPS_PER_CHECK: f64 = 2.0;

type Located = (Block, Inst);

enum Kind {
    /// At this address, with one store after the loop.
    WrittenBack(Value),
    /// At this address. The stores stay, and only the loads go.
    WrittenThrough(Value),
    /// At this address in the first iteration. The stores stay.
    Moving(Poly),
}

struct Cell {
    kind: Kind,
    ty: Type,
    /// Its loads and stores.
    members: Vec<Located>,
}

#[derive(Default)]
struct Plan {
    hoisted: Vec<Located>,
    cells: Vec<Cell>,
    separations: Separations,
}

pub fn promote_cells(function: &mut Function, program: &dyn Program, depth: Depth) -> bool {
    let nest = Nest::prepare(function);
    let shapes = nest.hottest(depth);
    if shapes.is_empty() {
        return false;
    }
    let aliases = Aliases::new(program, function, &nest.cfg);
    let mut batch = Batch::new();
    let mut plans = Vec::new();
    for shape in shapes {
        let size = nest.size(function, shape.id);
        if size <= MAX_SIZE
            && batch.is_untouched(&nest, shape.id)
            && let Some(plan) = Planner::new(program, function, &nest, &aliases, shape).plan()
            && batch.claim(&nest, shape.id, if plan.separations.len() > 0 { size } else { 0 })
        {
            plans.push((shape, plan));
        }
    }
    for (shape, plan) in plans {
        apply(function, &nest, shape, plan, &mut batch.repair);
    }
    let changed = batch.finish(function);
    if changed {
        promote_slots(function);
    }
    changed
}

struct Planner<'a> {
    evolution: Evolution<'a>,
    aliases: &'a Aliases<'a>,
    safety: Safety<'a>,
    insts: Vec<Located>,
    writers: Vec<Located>,
    max_checks: usize,
}

impl<'a> Planner<'a> {
    fn new(
        program: &'a dyn Program,
        function: &'a Function,
        nest: &'a Nest,
        aliases: &'a Aliases<'a>,
        shape: Shape,
    ) -> Planner<'a> {
        let insts = nest.insts(function, shape.id);
        let writers =
            insts.iter().copied().filter(|&(_, inst)| writes(function, aliases, inst)).collect();
        // A guard around an outer loop only pays by letting the vectorizer at it.
        let may_copy = nest.size(function, shape.id) <= MAX_GUARDED_SIZE
            && (nest.loops[shape.id].is_innermost
                || crate::vector::has_serial_core(function, nest, shape.id));
        let affordable = (nest.frequencies.trips(shape.id) / TRIPS_PER_CHECK) as usize;
        Planner {
            evolution: Evolution::new(function, nest, shape),
            aliases,
            safety: Safety::new(program.module(), function, nest, aliases, shape),
            insts,
            writers,
            max_checks: if may_copy { affordable.min(MAX_CHECKS) } else { 0 },
        }
    }

    /// Assumes that every load from a fixed address can move, since the extents often depend on
    /// such loads, and retreats until the assumption can be checked.
    fn plan(mut self) -> Option<Plan> {
        let function = self.evolution.function;
        if self.writers.is_empty() || self.writers.len() > MAX_WRITERS {
            return None;
        }
        let mut stuck: FxHashSet<Inst> = FxHashSet::default();
        let mut plan = loop {
            let mut plan = Plan { hoisted: self.assume_invariants(&stuck), ..Plan::default() };
            let loads = plan.hoisted.iter().filter(|&&(_, inst)| function[inst].op == Op::LOAD);
            let failed: Vec<Inst> = loads
                .filter(|&&load| !self.separate(&mut plan.separations, &[load], true))
                .map(|&(_, inst)| inst)
                .collect();
            if failed.is_empty() {
                break plan;
            }
            stuck.extend(failed);
        };
        self.add_fixed_cells(&mut plan);
        self.add_moving_cells(&mut plan);
        let moves_load = plan.hoisted.iter().any(|&(_, inst)| function[inst].op == Op::LOAD);
        (moves_load || !plan.cells.is_empty()).then_some(plan)
    }

    fn assume_invariants(&mut self, stuck: &FxHashSet<Inst>) -> Vec<Located> {
        let function = self.evolution.function;
        self.evolution.hoisted.clear();
        // Values that may differ from the first iteration's until the guard has passed. Nothing
        // that can fault may use them before it.
        let mut doubtful: FxHashSet<Value> = FxHashSet::default();
        let mut earlier_writers: Vec<Inst> = Vec::new();
        let mut hoisted = Vec::new();
        for &(block, inst) in &self.insts {
            let data = &function[inst];
            let uses_doubtful = data.args.iter().any(|arg| doubtful.contains(arg));
            if writes(function, self.aliases, inst) {
                earlier_writers.push(inst);
            } else if (data.op.is_pure() || data.op == Op::LOAD && !stuck.contains(&inst))
                && data.args.iter().all(|&arg| self.evolution.is_invariant(arg))
                && self.safety.cannot_add_fault(function, block, inst)
                && (!uses_doubtful || is_speculable(function, inst))
            {
                let may_be_stale = |&place: &Access| {
                    earlier_writers
                        .iter()
                        .any(|&writer| self.aliases.may_write(function, writer, place))
                };
                if uses_doubtful || accesses(function, inst).iter().any(may_be_stale) {
                    doubtful.insert(data.results[0]);
                }
                self.evolution.hoisted.insert(data.results[0]);
                hoisted.push((block, inst));
            }
        }
        hoisted
    }

    /// Adds the checks that keep the loop's other writers, or its other readers, off the place
    /// that `members` access. If that cannot be done, it adds none.
    fn separate(
        &self,
        separations: &mut Separations,
        members: &[Located],
        from_writers: bool,
    ) -> bool {
        let function = self.evolution.function;
        let place = accesses(function, members[0].1)[0];
        // A place that moves can get to any offset from its address.
        let is_fixed = self.evolution.is_invariant(place.address);
        let swept = Access { bytes: place.bytes.filter(|_| is_fixed), ..place };
        let candidates = if from_writers { &self.writers } else { &self.insts };
        let mut rivals =
            candidates.iter().filter(|rival| !members.contains(rival)).filter(|rival| {
                let touches = if from_writers { Aliases::may_write } else { Aliases::may_read };
                touches(self.aliases, function, rival.1, swept)
            });
        let mut extended = separations.clone();
        let outcome = rivals.try_for_each(|&(block, rival)| {
            let own = accesses(function, rival).into_iter().find(|a| a.writes == from_writers)?;
            let rival = Extent::of(&self.evolution, block, own)?;
            extended.add(Extent::of(&self.evolution, members[0].0, place)?, rival)?;
            (extended.len() <= self.max_checks).then_some(())
        });
        outcome.map(|()| *separations = extended).is_some()
    }

    fn add_fixed_cells(&self, plan: &mut Plan) {
        let function = self.evolution.function;
        let key = |inst: Inst| {
            let (key, _) = contents(function, inst)?;
            self.evolution.is_invariant(function[inst].args[0]).then_some(key)
        };
        let mut seen = FxHashSet::default();
        for &(_, store) in &self.writers {
            let Some(own) = key(store).filter(|&own| seen.insert(own)) else { continue };
            let members: Vec<Located> =
                self.insts.iter().copied().filter(|m| key(m.1) == Some(own)).collect();
            let is_store = |inst: Inst| function[inst].op == Op::STORE;
            let mut separations = plan.separations.clone();
            if plan.cells.len() < MAX_CELLS
                && members
                    .iter()
                    .any(|&(block, inst)| self.safety.cannot_add_fault(function, block, inst))
                && self.separate(&mut separations, &members, true)
            {
                let is_written_back =
                    members.iter().any(|m| is_store(m.1) && self.safety.is_certain(m.0))
                        && self.separate(&mut separations, &members, false);
                if is_written_back || !is_store(members[0].1) {
                    plan.separations = separations;
                    let kind =
                        if is_written_back { Kind::WrittenBack } else { Kind::WrittenThrough };
                    plan.cells.push(Cell {
                        kind: kind(function[store].args[0]),
                        ty: own.2,
                        members,
                    });
                }
            }
        }
    }

    fn add_moving_cells(&self, plan: &mut Plan) {
        let Evolution { function, nest, shape, .. } = self.evolution;
        let is_regular = |&&(block, inst): &&Located| {
            matches!(function[inst].op, Op::LOAD | Op::STORE)
                && nest.loops[shape.id].is_innermost
                && self.safety.is_certain(block)
                && !self.evolution.is_invariant(function[inst].args[0])
        };
        // Each load so far, by its type and the address that it will read in the next iteration.
        let mut loads: BTreeMap<(Type, Poly), (Located, Poly)> = BTreeMap::new();
        for &(block, inst) in self.insts.iter().filter(is_regular) {
            let data = &function[inst];
            let address = Poly::of_address(function, nest, data.args[0]);
            if data.op == Op::LOAD {
                if let Some(stride) = self.evolution.stride(&address) {
                    loads.insert(
                        (function.ty(data.results[0]), address.plus(&stride)),
                        ((block, inst), address),
                    );
                }
            } else if let ty = function.ty(data.args[1])
                && let Some((load, address)) = loads.remove(&(ty, address))
                && let members = vec![load, (block, inst)]
                && plan.cells.len() < MAX_CELLS
                && self.separate(&mut plan.separations, &members, true)
            {
                plan.cells.push(Cell {
                    kind: Kind::Moving(self.evolution.start(&address)),
                    ty,
                    members,
                });
            }
        }
    }
}

fn apply(function: &mut Function, nest: &Nest, shape: Shape, plan: Plan, repair: &mut Repair) {
    let exits = nest.exits(function, shape.id);
    let entering = shape.entering(function).clone();
    let fallback = (plan.separations.len() > 0).then(|| {
        let copier = Copier::duplicate(function, &nest.loops[shape.id].blocks);
        repair.add_copies(&copier);
        Edge::new(copier.block(shape.header), &entering.args)
    });
    for &(block, inst) in &plan.hoisted {
        move_to_end(function, inst, block, shape.preheader);
    }
    let mut builder = Builder::new(function, shape.preheader);
    if let Some(fallback) = fallback {
        let mut guards = Guards::default();
        plan.separations.emit(&mut builder, nest, &mut guards);
        guards.check(&mut builder, &fallback);
        builder.jump(shape.header, &entering.args);
    }
    let before = builder.block;
    let after: Vec<Block> =
        exits.iter().map(|&(block, edge)| function.split_edge(block, edge)).collect();
    for cell in &plan.cells {
        move_to_slot(function, nest, cell, before, &after);
    }
}

/// Gives the cell a slot of its own, which scalar replacement then turns into values.
fn move_to_slot(function: &mut Function, nest: &Nest, cell: &Cell, before: Block, after: &[Block]) {
    let bytes = cell.ty.bytes();
    let slot = function.add_slot(SlotData { size: bytes.into(), align: bytes, variable: None });
    let copy = |function: &mut Function, block, to, from| {
        let mut builder = Builder::new(function, block);
        let value = builder.load(cell.ty, from);
        builder.store(to, value);
    };
    let first = match &cell.kind {
        Kind::WrittenBack(address) | Kind::WrittenThrough(address) => *address,
        Kind::Moving(start) => start.emit(&mut Builder::new(function, before), nest),
    };
    copy(function, before, slot, first);
    for &(block, inst) in &cell.members {
        if function[inst].op == Op::STORE && !matches!(cell.kind, Kind::WrittenBack(_)) {
            let (address, value) = (function[inst].args[0], function[inst].args[1]);
            insert_before(function, block, inst, |builder| builder.store(address, value));
        }
        function[inst].args[0] = slot;
    }
    if let Kind::WrittenBack(address) = cell.kind {
        after.iter().for_each(|&block| copy(function, block, address, slot));
    }
}
