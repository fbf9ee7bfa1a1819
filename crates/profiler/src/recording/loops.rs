//! The edges of each loop, and a local count of its passes, which several probes build on.
//!
//! A *tight* loop is a small innermost loop that is entered again and again. It counts in registers,
//! and adds to the counters when it is left, so that it can still be vectorized. A signal that ends
//! the program in such a loop loses that one entry's counts. A loop that may be entered only once
//! is never tight, as that would lose everything.

use super::patch::{Local, Patcher, Point, Probe};
use crate::shape::{CallGraph, Shape};
use cranelift_entity::SecondaryMap;
use forkast_ir::{BinaryOp, Block, Loop, LoopData, Value};

const MOST_TIGHT_NODES: usize = 16;

#[derive(Clone, Default)]
pub struct LoopEdges {
    pub entries: Vec<Point>,
    pub returns: Vec<Point>,
    pub exits: Vec<(Block, usize)>,
    pub is_tight: bool,
    /// How often the header has run since the loop was entered.
    passes: Option<Local>,
}

pub type AllLoops = SecondaryMap<Loop, LoopEdges>;

impl LoopEdges {
    pub fn exit_points(&self) -> Vec<Point> {
        self.exits.iter().map(|&(block, edge)| Point::Edge(block, edge)).collect()
    }

    /// How often control has come back to the header since the loop was entered.
    pub fn rounds(&self, probe: &mut Probe) -> Value {
        let passes = probe.get(self.passes.expect("a loop of this function"));
        probe.builder.binary_imm(BinaryOp::Add, passes, -1)
    }
}

pub fn instrument(
    patcher: &mut Patcher,
    shape: &Shape,
    calls: &CallGraph,
    exact: bool,
) -> AllLoops {
    let mut all = AllLoops::new();
    for (id, data) in shape.loops.iter() {
        let edges = &mut all[id];
        for &(source, edge) in shape.cfg.predecessors(data.header) {
            let is_inside = shape.loops.contains(id, source);
            let kind = if is_inside { &mut edges.returns } else { &mut edges.entries };
            kind.push(Point::Edge(source, edge));
        }
        for &block in &data.blocks {
            let targets = patcher.body[block].terminator.successors().enumerate();
            let leaving = targets.filter(|&(_, target)| !shape.loops.contains(id, target));
            edges.exits.extend(leaving.map(|(edge, _)| (block, edge)));
        }
        let is_repeated = data.parent.is_some() || calls.is_repeated(shape.id);
        let in_registers = !exact && !patcher.body.calls_returns_twice;
        edges.is_tight =
            is_repeated && in_registers && !edges.exits.is_empty() && is_simple(shape, data);

        let passes = patcher.local();
        patcher.at_each(&edges.entries, |probe| probe.set_number(passes, 0));
        patcher.at(Point::Start(data.header), |probe| probe.add_number(passes, 1));
        edges.passes = Some(passes);
    }
    all
}

/// Whether each iteration is a few operations.
pub fn is_simple(shape: &Shape, data: &LoopData) -> bool {
    let is_uncut = |&block: &Block| shape.cuts[shape.node(block) as usize].is_empty();
    data.is_innermost
        && !shape.loops.irreducible
        && data.blocks.len() <= MOST_TIGHT_NODES
        && data.blocks.iter().all(is_uncut)
}

/// The tight loop that a block is in, if any.
pub fn tight_loop(shape: &Shape, loops: &AllLoops, block: Block) -> Option<Loop> {
    shape.loops.innermost(block).filter(|&id| loops[id].is_tight)
}
