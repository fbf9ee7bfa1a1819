//! The ways through one iteration of a loop, and the ways out of it.

use super::Nest;
use super::counted::Counted;
use crate::facts::{constant_offset, incoming};
use forkast_ir::{Block, Constant, Function, Inst, Loop, Op, Terminator, Value, ValueDef};
use rustc_hash::FxHashMap;
use std::collections::{BTreeSet, VecDeque};

pub struct Course {
    pub id: Loop,
    pub header: Block,
    /// In order: the loop's blocks, and the *dead ends* that lead from it to the program's end.
    pub blocks: Vec<Block>,
    pub tests: Vec<Counted>,
    /// The blocks that can leave the loop for anything but a dead end, and are no tests.
    pub exits: Vec<Block>,
    /// For each block of the loop, the edge that begins a shortest way back to the header.
    shortcuts: FxHashMap<Block, usize>,
}

/// Where the ways out of a block run apart.
pub struct Divergence {
    start: Block,
    /// The blocks that run or not, depending on the way taken.
    pub blocks: BTreeSet<Block>,
    /// Where all the ways meet again: at the latest, in the header of the next iteration.
    pub join: Block,
}

impl Course {
    pub fn of(nest: &Nest, id: Loop) -> Course {
        let mut course = Course::without_dead_ends(nest, id);
        if course.tests.is_empty() {
            return course;
        }
        for block in std::mem::take(&mut course.exits) {
            let ends = ways_out(nest, id, block).map(|target| course.dead_end(nest, target));
            match ends.collect::<Option<Vec<_>>>() {
                Some(ends) => course.blocks.extend(ends.concat()),
                None => course.exits.push(block),
            }
        }
        course.blocks.sort_by_key(|&block| nest.cfg.position(block));
        course.blocks.dedup();
        course
    }

    /// The way to a dead end counts as an exit like any other.
    pub fn without_dead_ends(nest: &Nest, id: Loop) -> Course {
        let (header, blocks) = (nest.loops[id].header, nest.loops[id].blocks.clone());
        let mut exits = blocks.clone();
        exits.retain(|&block| ways_out(nest, id, block).next().is_some());
        let tests = exits.iter().filter_map(|&block| Counted::at(nest, id, block));
        let tests: Vec<Counted> =
            tests.filter(|test| can_load_ahead(nest, id, test, exits.len() == 1)).collect();
        exits.retain(|&block| tests.iter().all(|test| test.block != block));
        Course { id, header, blocks, tests, exits, shortcuts: shortcuts(nest, id) }
    }

    /// The blocks from `start` on, if only the loop leads there and they all end the program.
    fn dead_end<'n>(&self, nest: &'n Nest, start: Block) -> Option<&'n [Block]> {
        let after = nest.dominators.subtree(start);
        let stays_inside = |block: &Block| {
            let terminator = &nest.function[*block].terminator;
            !matches!(terminator, Terminator::Return(_))
                && terminator.successors().all(|next| after.contains(&next))
        };
        let is_own = |&(source, _): &(Block, usize)| {
            !self.is_test(source)
                && (nest.loops.contains(self.id, source) || after.contains(&source))
        };
        (after.iter().all(stays_inside) && nest.cfg.predecessors(start).iter().all(is_own))
            .then_some(after)
    }

    /// Whether only its tests and the end of the program can end it.
    pub fn is_counted(&self) -> bool {
        !self.tests.is_empty() && self.exits.is_empty()
    }

    pub fn only_test(&self) -> Option<&Counted> {
        self.tests.first().filter(|_| self.is_counted() && self.tests.len() == 1)
    }

    pub fn is_test(&self, block: Block) -> bool {
        self.tests.iter().any(|test| test.block == block)
    }

    /// The loads that the bounds come from. The count holds only while nothing writes them.
    pub fn loads<'s>(&'s self, function: &'s Function) -> impl Iterator<Item = Inst> + 's {
        self.tests.iter().flat_map(|test| test.loads(function))
    }

    /// An edge that takes a block of the loop nearer to the end of the iteration.
    pub fn shortcut(&self, block: Block) -> Option<usize> {
        self.shortcuts.get(&block).copied()
    }

    /// Ways out of the loop do not count here.
    pub fn divergence(&self, nest: &Nest, start: Block) -> Divergence {
        let mut join = start;
        loop {
            join = nest.function[join].terminator.edges()[self.shortcuts[&join]].target;
            let (mut blocks, mut pending) = (BTreeSet::new(), vec![start]);
            while let Some(block) = pending.pop() {
                let onward = nest.function[block].terminator.successors();
                let inside = onward.filter(|&it| it != join && nest.loops.contains(self.id, it));
                pending.extend(inside.filter(|&it| blocks.insert(it) && it != self.header));
            }
            if !blocks.contains(&self.header) {
                return Divergence { start, blocks, join };
            }
        }
    }
}

impl Divergence {
    /// Whether this is a parameter of the join whose value depends on the way taken.
    pub fn decides(&self, nest: &Nest, param: Value) -> bool {
        let function = nest.function;
        let edges = nest.cfg.predecessors(self.join).iter();
        let given = edges.zip(incoming(function, &nest.cfg, param));
        let ours =
            given.filter(|((source, _), _)| *source == self.start || self.blocks.contains(source));
        function.def(param) == ValueDef::Param(self.join)
            && ours.map(|(_, arg)| arg).collect::<BTreeSet<Value>>().len() > 1
    }
}

pub fn ways_out<'n>(nest: &'n Nest, id: Loop, block: Block) -> impl Iterator<Item = Block> + 'n {
    nest.function[block].terminator.successors().filter(move |&it| !nest.loops.contains(id, it))
}

/// Whether loading the bound ahead of the loop faults only if the loop would.
fn can_load_ahead(nest: &Nest, id: Loop, test: &Counted, is_only_exit: bool) -> bool {
    let (function, data) = (nest.function, &nest.loops[id]);
    let has_call = |blocks| nest.insts(blocks).any(|inst| matches!(function[inst].op, Op::Call(_)));
    let is_of_global = |load: Inst| {
        let base = constant_offset(function, function[load].args[0]).0;
        matches!(function.as_constant(base), Some(Constant::Global(_)))
    };
    (test.block == data.header && !has_call(&data.blocks[..1]))
        || (is_only_exit && !has_call(&data.blocks))
        || test.loads(function).all(is_of_global)
}

fn shortcuts(nest: &Nest, id: Loop) -> FxHashMap<Block, usize> {
    let mut shortcuts = FxHashMap::default();
    let mut pending = VecDeque::from([nest.loops[id].header]);
    while let Some(block) = pending.pop_front() {
        for &(source, edge) in nest.cfg.predecessors(block) {
            if nest.loops.contains(id, source) && !shortcuts.contains_key(&source) {
                shortcuts.insert(source, edge);
                pending.push_back(source);
            }
        }
    }
    shortcuts
}
