//! The part of each iteration that has to keep its order.
//!
//! A range runs the rest, and writes down the values that the *tail* takes from it: its *terms*.
//! One thread then runs the tail for all those iterations. That is how a floating-point sum stays
//! exact, and equally how `out[k++] = x` and the stores ahead of a `break` stay in their places.
//!
//! The data flow between the two is settled here. Whether they are apart in memory is only guessed
//! here; their summaries decide that, before each round.

use super::carried::{Carried, Combination};
use super::course::{Course, ways_out};
use super::slice::{Omitted, Slice, Slicer};
use super::tables::base_of;
use super::{Nest, work};
use crate::facts::{Access, accesses, constant_offset, uses_in};
use crate::fork::routines::{WORD_BYTES, used_values};
use crate::intrinsics::imported_callee;
use forkast_analysis::{Session, libc};
use forkast_ir::{Block, Function, Inst, Op, Value};
use std::collections::BTreeSet;

/// A range has to do this many times the work of the tail.
const LEAST_RATIO: f64 = 2.5;
/// How often a part of the tail that is under a condition is taken to run.
const CONDITIONAL_SHARE: f64 = 0.25;

#[derive(Default)]
pub struct Tail {
    /// What the range leaves out.
    pub insts: BTreeSet<Inst>,
    values: BTreeSet<Value>,
    /// The blocks whose branches test those values, or that are among `dependent`.
    pub branches: BTreeSet<Block>,
    /// The blocks that run or not, depending on those branches.
    dependent: BTreeSet<Block>,
    /// What runs the tail, with the control flow and the addresses that it needs.
    pub slice: Slice,
    /// The blocks in which it can leave the loop.
    pub exits: Vec<Block>,
    /// An inner loop gives terms, so an iteration has any number of them.
    pub is_nested: bool,
}

impl Omitted for Tail {
    fn has_value(&self, value: Value) -> bool {
        self.values.contains(&value)
    }

    fn has_block(&self, block: Block) -> bool {
        self.dependent.contains(&block)
    }
}

pub struct TailFinder<'a> {
    pub session: Session<'a>,
    pub nest: &'a Nest<'a>,
    pub course: &'a Course,
    /// The exits that something else looks after.
    pub watched: &'a [Block],
}

impl TailFinder<'_> {
    /// All that depends on the ordered parameters or on `seeds`. More parameters may become ordered.
    pub fn find(&self, carried: &mut Carried, seeds: &[Inst]) -> Option<Tail> {
        let mut tail = self.closure(&carried.ordered, seeds);
        // The tests of a part that starts from another best say nothing about the whole. And a
        // range cannot take back what it has combined beyond where the tail leaves the loop.
        let compares =
            |it: &Combination| !matches!(it, Combination::Reduce(_) | Combination::Last(_));
        let leaves = !tail.exits.is_empty();
        if leaves
            || carried.combined.iter().any(|(param, it)| compares(it) && tail.has_value(*param))
        {
            carried.keep_in_order(|_, it| leaves || compares(it));
            tail = self.closure(&carried.ordered, seeds);
        }
        carried.keep_in_order(|param, _| tail.has_value(param));
        let (function, own) = (self.nest.function, &self.nest.loops[self.course.id].blocks);
        let mut dead_ends = self.course.blocks.iter().filter(|block| !own.contains(block));
        let passes_value = |block: &Block| {
            let edges = function[*block].terminator.edges().iter();
            let ending = edges.filter(|it| self.course.blocks.contains(&it.target));
            let mut args = ending.filter(|it| !own.contains(&it.target)).flat_map(|it| &it.args);
            args.any(|&arg| tail.has_value(arg))
        };
        // A mark of one thread's stack means nothing on another's.
        let moves_stack =
            |inst: &Inst| matches!(function[*inst].op, Op::StackRestore | Op::Alloca { .. });
        let is_tangled = tail.insts.iter().any(moves_stack)
            || carried.control.params().any(|param| tail.has_value(param))
            || dead_ends.any(|&block| uses_in(function, block).any(|it| tail.has_value(it)))
            || own.iter().any(passes_value);
        (!is_tangled).then_some(())?;
        tail.slice = self.slice(&tail);
        let mut stations = tail.slice.terms.keys();
        tail.is_nested = stations.any(|&it| self.nest.loops.innermost(it) != Some(self.course.id));
        Some(tail)
    }

    fn closure(&self, ordered: &[Value], seeds: &[Inst]) -> Tail {
        let (nest, blocks) = (self.nest, &self.nest.loops[self.course.id].blocks);
        let mut tail = Tail {
            insts: seeds.iter().copied().collect(),
            values: ordered.iter().copied().collect(),
            ..Tail::default()
        };
        let size = |tail: &Tail| tail.insts.len() + tail.values.len() + tail.branches.len();
        let mut before = 0;
        while std::mem::replace(&mut before, size(&tail)) < size(&tail) {
            blocks.iter().for_each(|&block| self.spread(&mut tail, block));
        }
        let leaves = |block: &Block| {
            !self.watched.contains(block) && ways_out(nest, self.course.id, *block).next().is_some()
        };
        tail.exits = tail.branches.iter().copied().filter(leaves).collect();
        tail
    }

    /// Adds what depends on the tail in one block.
    fn spread(&self, tail: &mut Tail, block: Block) {
        let (nest, function) = (self.nest, self.nest.function);
        let is_dependent = tail.has_block(block);
        tail.values.extend(function[block].params.iter().filter(|_| is_dependent));
        for &inst in &function[block].insts {
            if is_dependent
                || tail.insts.contains(&inst)
                || function[inst].args.iter().any(|&arg| tail.has_value(arg))
                || (!function[inst].op.is_pure()
                    && tail.insts.iter().any(|&other| self.may_clash(inst, other)))
            {
                tail.insts.insert(inst);
                tail.values.extend(&function[inst].results);
            }
        }
        let terminator = &function[block].terminator;
        for edge in
            terminator.edges().iter().filter(|it| nest.loops.contains(self.course.id, it.target))
        {
            for (&arg, &param) in edge.args.iter().zip(&function[edge.target].params) {
                tail.values.extend(tail.has_value(arg).then_some(param));
            }
        }
        let is_steered = is_dependent || terminator.operands().iter().any(|&it| tail.has_value(it));
        if is_steered && !self.course.is_test(block) && tail.branches.insert(block) {
            let divergence = self.course.divergence(nest, block);
            let merged = function[divergence.join].params.iter();
            tail.values.extend(merged.filter(|&&param| divergence.decides(nest, param)));
            tail.dependent.extend(divergence.blocks);
        }
    }

    fn may_clash(&self, a: Inst, b: Inst) -> bool {
        let function = self.nest.function;
        let meets = |first: &Access| {
            accesses(function, b).iter().any(|second| {
                (first.writes || second.writes) && may_meet(function, first.address, second.address)
            })
        };
        accesses(function, a).iter().any(meets)
            || [b, a].iter().all(|&inst| is_ordered_call(self.session, function, inst))
    }

    fn slice(&self, tail: &Tail) -> Slice {
        let function = self.nest.function;
        let mut slicer = Slicer::new(self.nest, self.course, Some(tail));
        for &block in &self.nest.loops[self.course.id].blocks {
            let data = &function[block];
            let params = data.params.iter().filter(|&&param| tail.has_value(param));
            params.for_each(|&param| slicer.add_param(block, param));
            let insts = data.insts.iter().filter(|inst| tail.insts.contains(inst));
            insts.for_each(|&inst| slicer.add_inst(block, inst));
        }
        tail.exits.iter().for_each(|&block| slicer.add_branch(block));
        slicer.finish()
    }

    /// Whether the range does enough for each term, and the tail little besides.
    pub fn is_worthwhile(&self, tail: &Tail) -> bool {
        let (module, nest) = (self.session.module(), self.nest);
        let how_often = |block: Block| match nest.loops.innermost(block) {
            Some(id) if !nest.runs_once(id, block) => CONDITIONAL_SHARE,
            _ => 1.0,
        };
        let stations = tail.slice.terms.keys().filter_map(|&block| nest.loops.innermost(block));
        stations.chain([self.course.id]).all(|id| {
            let (mut parallel, mut serial) = (0.0, 0.0);
            for (block, inst, work) in work::guesses(module, nest, id) {
                match tail.slice.insts.contains(&inst) {
                    true => serial += work * how_often(block),
                    false => parallel += work,
                }
            }
            parallel >= work::SUBSTANTIAL.max(LEAST_RATIO * serial)
        })
    }
}

impl Tail {
    pub fn is_empty(&self) -> bool {
        self.insts.is_empty() && self.values.is_empty()
    }

    /// The bytes that the terms of one pass through all its blocks take.
    pub fn term_bytes(&self) -> i64 {
        self.slice.terms.values().map(|terms| terms.len() as i64 * WORD_BYTES).sum()
    }

    pub fn is_arithmetic(&self, function: &Function) -> bool {
        self.insts.iter().all(|&inst| function[inst].op.is_pure())
    }

    /// The slice that only finds where the tail leaves the loop. Gives nothing if that depends on
    /// what the tail writes.
    pub fn rehearsal(&self, function: &Function) -> Option<Slice> {
        let acts = |inst: &Inst| function[*inst].op.has_side_effects();
        let mut slice = self.slice.clone();
        slice.insts.retain(|inst| !acts(inst));
        let used = used_values(function);
        let mut touching = self.insts.iter().filter(|&&inst| !function[inst].op.is_pure());
        touching
            .all(|&inst| function[inst].results.iter().all(|it| !used.contains(it)))
            .then_some(slice)
    }
}

/// Whether it prints, or may end the program.
pub fn is_ordered_call(session: Session, function: &Function, inst: Inst) -> bool {
    match session.module().defined_callee(function, inst) {
        Some(callee) => session.summary(callee).is_ok_and(|it| it.interface.effects.prints),
        None => imported_callee(session.module(), function, inst).is_some_and(libc::is_ordered),
    }
}

/// Whether two addresses look to be in one object, and not in different members of it.
fn may_meet(function: &Function, a: Value, b: Value) -> bool {
    let [(first, here), (second, there)] = [a, b].map(|it| constant_offset(function, it));
    let bases = [a, b].map(|address| base_of(function, address).0);
    let loaded_from = |base: Value| {
        let load = function.defining(base).filter(|data| data.op == Op::LOAD);
        load.map(|data| constant_offset(function, data.args[0]))
    };
    if bases == [first, second] && first == second {
        return here == there;
    }
    bases[0] == bases[1]
        || loaded_from(bases[0]).is_some_and(|cell| Some(cell) == loaded_from(bases[1]))
}
