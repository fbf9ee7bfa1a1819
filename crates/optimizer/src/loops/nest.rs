//! The loops of a function, each with one way in and one way back.

use crate::edit::Repair;
use crate::facts::{Frequencies, Homes, size};
use forkast_ir::{
    Block, Builder, Cfg, Dominators, Edge, Function, Inst, Loop, Loops, Terminator, Value,
};

/// A loop that is entered less often than this, for each run of the code around it, is what a
/// guard falls back on. It is not worth any growth.
const FALLBACK_SHARE: f64 = 1e-9;
/// How much one pass may add to a function.
const GROWTH_BUDGET: usize = 1500;

/// A snapshot of the graph and its loops.
pub struct Nest {
    pub cfg: Cfg,
    pub dominators: Dominators,
    pub loops: Loops,
    pub homes: Homes,
    pub frequencies: Frequencies,
}

/// The blocks by which a loop is entered and repeated.
#[derive(Clone, Copy)]
pub struct Shape {
    pub id: Loop,
    /// It ends with a jump to the header.
    pub preheader: Block,
    pub header: Block,
    pub latch: Block,
    /// The index of the latch's edge to the header.
    pub back_edge: usize,
}

impl Shape {
    pub fn entering(self, function: &Function) -> &Edge {
        &function[self.preheader].terminator.edges()[0]
    }

    pub fn repeating(self, function: &Function) -> &Edge {
        &function[self.latch].terminator.edges()[self.back_edge]
    }

    /// What a parameter of the header starts as, and what it becomes for the next iteration.
    pub fn first_and_next(self, function: &Function, param: Value) -> Option<(Value, Value)> {
        let position = function[self.header].params.iter().position(|&p| p == param)?;
        Some((self.entering(function).args[position], self.repeating(function).args[position]))
    }
}

/// Which loops a pass is about.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Depth {
    Innermost,
    /// Those with inner loops.
    Outer,
}

impl Nest {
    pub fn new(function: &Function) -> Nest {
        let cfg = Cfg::new(function);
        let dominators = Dominators::new(&cfg);
        let loops = Loops::new(&cfg, &dominators);
        let frequencies = Frequencies::new(function, &cfg, &loops);
        Nest { homes: Homes::new(function, cfg.order()), cfg, dominators, loops, frequencies }
    }

    /// Gives each loop a preheader and a single latch first, as [`Nest::shape`] needs.
    pub fn prepare(function: &mut Function) -> Nest {
        let nest = Nest::new(function);
        let old_blocks = function.blocks.len();
        for (_, data) in nest.loops.iter() {
            let incoming = nest.cfg.predecessors(data.header).iter().copied();
            let entries: Vec<_> = incoming.filter(|edge| !data.back_edges.contains(edge)).collect();
            match entries[..] {
                [(source, _)] if matches!(function[source].terminator, Terminator::Jump(_)) => {}
                [(source, edge)] => drop(function.split_edge(source, edge)),
                _ => gather(function, data.header, &entries),
            }
            if data.back_edges.len() > 1 {
                gather(function, data.header, &data.back_edges);
            }
        }
        if function.blocks.len() == old_blocks { nest } else { Nest::new(function) }
    }

    pub fn shape(&self, id: Loop) -> Shape {
        let header = self.loops[id].header;
        let (latch, back_edge) = self.loops[id].back_edges[0];
        let preheader = self.dominators.parent(header).expect("the entry is in no loop");
        Shape { id, preheader, header, latch, back_edge }
    }

    /// Whether the value is defined inside the loop.
    pub fn defines(&self, id: Loop, value: Value) -> bool {
        self.homes.of(value).is_some_and(|home| self.loops.contains(id, home))
    }

    /// How many loops are around the definition of a value.
    pub fn depth(&self, value: Value) -> usize {
        self.homes.of(value).map_or(0, |home| self.loops.enclosing(home).count())
    }

    pub fn size(&self, function: &Function, id: Loop) -> usize {
        size(function, &self.loops[id].blocks)
    }

    /// The loop's instructions, those of inner loops too, with definitions before uses.
    pub fn insts(&self, function: &Function, id: Loop) -> Vec<(Block, Inst)> {
        let blocks = self.loops[id].blocks.iter();
        blocks
            .flat_map(|&block| function[block].insts.iter().map(move |&inst| (block, inst)))
            .collect()
    }

    /// The edges that leave the loop.
    pub fn exits(&self, function: &Function, id: Loop) -> Vec<(Block, usize)> {
        let edges = self.loops[id].blocks.iter().flat_map(|&block| {
            function[block].terminator.successors().enumerate().map(move |(i, to)| (block, i, to))
        });
        edges.filter(|edge| !self.loops.contains(id, edge.2)).map(|edge| (edge.0, edge.1)).collect()
    }

    pub fn exits_only_at_latch(&self, function: &Function, id: Loop) -> bool {
        matches!(self.exits(function, id)[..], [(block, _)] if block == self.shape(id).latch)
    }

    /// The last block that runs in every iteration, however that ends. So do its dominators.
    pub fn last_certain_block(&self, function: &Function, id: Loop) -> Block {
        let exits = self.exits(function, id);
        let mut candidates = self.dominators.ancestors(self.shape(id).latch);
        let dominates_exits =
            |&block: &Block| exits.iter().all(|e| self.dominators.dominates(block, e.0));
        candidates.find(dominates_exits).unwrap_or(self.loops[id].header)
    }

    fn is_fallback(&self, id: Loop) -> bool {
        self.loops.enclosing(self.loops[id].header).any(|id| {
            let around = self.loops[id].parent.map(|parent| self.loops[parent].header);
            let runs = around.map_or(1.0, |header| self.frequencies[header]);
            self.frequencies[self.shape(id).preheader] < runs * FALLBACK_SHARE
        })
    }

    /// The loops that deserve growth, the most frequent first.
    pub fn hottest(&self, depth: Depth) -> Vec<Shape> {
        let wanted = self.loops.iter().filter(|&(id, data)| {
            data.is_innermost == (depth == Depth::Innermost) && !self.is_fallback(id)
        });
        let mut shapes: Vec<Shape> = wanted.map(|(id, _)| self.shape(id)).collect();
        shapes.sort_by(|a, b| self.frequencies[b.header].total_cmp(&self.frequencies[a.header]));
        shapes
    }
}

/// Sends edges to `target` through one new block.
fn gather(function: &mut Function, target: Block, edges: &[(Block, usize)]) {
    let block = function.add_block();
    function[block].loc = function[target].loc;
    let params = function[target].params.clone();
    let args: Vec<Value> =
        params.iter().map(|&p| function.add_param(block, function.ty(p))).collect();
    Builder::new(function, block).jump(target, &args);
    for &(source, edge) in edges {
        function[source].terminator.edges_mut()[edge].target = block;
    }
}

/// Changes to several loops that rest on one snapshot, which is sound while the loops are apart.
pub struct Batch {
    pub repair: Repair,
    changed: Vec<Loop>,
    budget: usize,
}

impl Batch {
    pub fn new() -> Batch {
        Batch { repair: Repair::default(), changed: Vec::new(), budget: GROWTH_BUDGET }
    }

    /// Whether the snapshot still describes the loop.
    pub fn is_untouched(&self, nest: &Nest, id: Loop) -> bool {
        let holds = |outer, inner: Loop| nest.loops.contains(outer, nest.loops[inner].header);
        !self.changed.iter().any(|&other| holds(other, id) || holds(id, other))
    }

    /// Asks to change a loop, which will add about `growth` instructions.
    pub fn claim(&mut self, nest: &Nest, id: Loop, growth: usize) -> bool {
        let is_granted = growth <= self.budget && self.is_untouched(nest, id);
        if is_granted {
            self.budget -= growth;
            self.changed.push(id);
        }
        is_granted
    }

    /// Gives whether anything changed.
    pub fn finish(self, function: &mut Function) -> bool {
        self.repair.finish(function);
        !self.changed.is_empty()
    }
}
