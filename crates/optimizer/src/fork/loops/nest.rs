//! A body, and what passes ask about its loops.

use crate::facts::Homes;
use forkast_ir::{
    Block, Cfg, Dominators, Edge, Function, Inst, Loc, Loop, Loops, Op, Terminator, Value, ValueDef,
};

pub struct Nest<'f> {
    pub function: &'f Function,
    pub cfg: Cfg,
    pub dominators: Dominators,
    pub loops: Loops,
    pub homes: Homes,
}

impl<'f> Nest<'f> {
    pub fn new(function: &'f Function) -> Nest<'f> {
        let cfg = Cfg::new(function);
        let dominators = Dominators::new(&cfg);
        let (loops, homes) = (Loops::new(&cfg, &dominators), Homes::new(function, cfg.order()));
        Nest { function, cfg, dominators, loops, homes }
    }

    pub fn is_invariant(&self, id: Loop, value: Value) -> bool {
        self.homes.of(value).is_none_or(|home| !self.loops.contains(id, home))
    }

    pub fn insts<'s>(&'s self, blocks: &'s [Block]) -> impl Iterator<Item = Inst> + 's {
        blocks.iter().flat_map(|&block| &self.function[block].insts).copied()
    }

    /// The outermost loop whose header is at this place in the source.
    pub fn loop_at(&self, loc: Loc) -> Option<Loop> {
        let mut loops = self.loops.iter().rev();
        loops.find(|(_, data)| self.function[data.header].loc == loc).map(|(id, _)| id)
    }

    pub fn defining(&self, value: Value) -> Option<Inst> {
        match self.function.def(value) {
            ValueDef::Result(inst) => Some(inst),
            _ => None,
        }
    }

    /// What each back edge passes for a parameter of the header.
    pub fn next_values(&self, id: Loop, param: Value) -> impl Iterator<Item = Value> + '_ {
        let data = &self.loops[id];
        let position = self.function[data.header].params.iter().position(|&other| other == param);
        let edges = data
            .back_edges
            .iter()
            .map(|&(latch, edge)| &self.function[latch].terminator.edges()[edge]);
        edges.filter_map(move |edge| Some(edge.args[position?]))
    }

    /// An `alloca` whose memory outlives its iteration. `blocks` are the loop's, in order.
    pub fn lasting_allocation(&self, id: Loop, blocks: &[Block]) -> Option<Inst> {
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
    pub fn runs_once(&self, id: Loop, block: Block) -> bool {
        let mut latches = self.loops[id].back_edges.iter();
        self.loops.innermost(block) == Some(id)
            && latches.all(|&(latch, _)| self.dominators.dominates(block, latch))
    }
}

/// If the two sides of the block's branch meet again at once: its condition, and the edges by which
/// they arrive. A side may have a block of its own, with instructions that `admits` accepts.
pub fn diamond<'f>(
    function: &'f Function,
    cfg: &Cfg,
    block: Block,
    admits: impl Fn(Inst) -> bool,
) -> Option<(Value, [&'f Edge; 2])> {
    let Terminator::Branch { condition, edges, .. } = &function[block].terminator else {
        return None;
    };
    let arrivals = edges.each_ref().map(|edge| {
        let side = &function[edge.target];
        let is_own = cfg.predecessors(edge.target).len() == 1 && side.params.is_empty();
        match &side.terminator {
            Terminator::Jump(onward) if is_own && side.insts.iter().all(|&it| admits(it)) => onward,
            _ => edge,
        }
    });
    (arrivals[0].target == arrivals[1].target).then_some((*condition, arrivals))
}
