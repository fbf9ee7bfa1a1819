//! The order of blocks in memory.
//!
//! Cranelift needs every block after its dominators, and its register allocator reads the loops
//! off that order. Within those limits, each loop is contiguous and a branch falls through to its
//! likelier side. Rare blocks keep their place here, and are marked for Cranelift to emit last.

use cranelift_entity::SecondaryMap;
use forkast_ir::{Block, Cfg, Dominators, Edge, Function, Loop, Loops, Op, Terminator};
use forkast_optimizer::Frequencies;
use rustc_hash::FxHashMap;

/// A block out of line costs two taken branches when it runs, and saves one when it does not.
const RARE: f32 = 0.25;
/// Without a profile, the probability of the one side of a branch that makes a call.
const CALLING_SIDE: f32 = 0.2;

pub struct Layout {
    pub order: Vec<Block>,
    pub is_cold: SecondaryMap<Block, bool>,
    pub cfg: Cfg,
    pub dominators: Dominators,
    pub loops: Loops,
}

impl Layout {
    /// Afterwards each edge's weight is its probability, and only jumps carry arguments.
    pub fn plan(function: &mut Function) -> Layout {
        let (cfg, _, loops) = analyze(function);
        let frequencies = Frequencies::new(function, &cfg, &loops);
        for &block in cfg.order() {
            let guess = guess_from_calls(function, &cfg, block)
                .filter(|_| frequencies.probability(block, 0) == 0.5);
            for (index, edge) in function[block].terminator.edges_mut().iter_mut().enumerate() {
                edge.weight = Some(
                    guess.map_or(frequencies.probability(block, index) as f32, |it| it[index]),
                );
            }
            split_edges(function, &cfg, block);
        }
        let (cfg, dominators, loops) = analyze(function);
        let order = order(function, &cfg, &loops);
        let mut layout = Layout { order, is_cold: SecondaryMap::new(), cfg, dominators, loops };
        for &block in &layout.order[1..] {
            let is_cold = forward_edges(&layout.cfg, block)
                .all(|(from, edge)| layout.is_cold[from] || layout.is_rare(function, from, edge));
            layout.is_cold[block] = is_cold;
        }
        layout
    }

    fn is_rare(&self, function: &Function, from: Block, edge: usize) -> bool {
        let terminator = &function[from].terminator;
        let edge = &terminator.edges()[edge];
        let leaves =
            self.loops.innermost(from).is_some_and(|id| !self.loops.contains(id, edge.target));
        // What follows a loop is out of its way already, and no case of a switch is in another's.
        !leaves && matches!(terminator, Terminator::Branch { .. }) && probability(edge) < RARE
    }
}

pub fn probability(edge: &Edge) -> f32 {
    edge.weight.unwrap_or(1.0)
}

pub fn has_call(function: &Function, block: Block) -> bool {
    let mut ops = function[block].insts.iter().map(|&inst| function[inst].op);
    ops.any(|op| matches!(op, Op::Call(_) | Op::MemCopy | Op::MemSet))
}

/// A call is usually the slow path, and if not, it hides the cost of a jump.
fn guess_from_calls(function: &Function, cfg: &Cfg, block: Block) -> Option<[f32; 2]> {
    let Terminator::Branch { edges, .. } = &function[block].terminator else { return None };
    let calls =
        |edge: &Edge| cfg.predecessors(edge.target).len() == 1 && has_call(function, edge.target);
    match edges.each_ref().map(calls) {
        [true, false] => Some([CALLING_SIDE, 1.0 - CALLING_SIDE]),
        [false, true] => Some([1.0 - CALLING_SIDE, CALLING_SIDE]),
        _ => None,
    }
}

fn analyze(function: &Function) -> (Cfg, Dominators, Loops) {
    let cfg = Cfg::new(function);
    let dominators = Dominators::new(&cfg);
    let loops = Loops::new(&cfg, &dominators);
    (cfg, dominators, loops)
}

/// Cranelift would put the moves of a critical edge right after the branch, even a rare edge's.
fn split_edges(function: &mut Function, cfg: &Cfg, block: Block) {
    let count = function[block].terminator.edges().len();
    let is_switch = matches!(function[block].terminator, Terminator::Switch { .. });
    let mut middles = FxHashMap::default();
    for index in (0..count).filter(|_| is_switch || count > 1) {
        let Edge { target, args, .. } = function[block].terminator.edges()[index].clone();
        if args.is_empty() && cfg.predecessors(target).len() == 1 {
            continue;
        }
        let middle = middles.entry((target, args));
        let middle = *middle.or_insert_with(|| function.split_edge(block, index));
        let edge = &mut function[block].terminator.edges_mut()[index];
        *edge = Edge { weight: edge.weight, ..Edge::to(middle) };
    }
}

fn forward_edges(cfg: &Cfg, to: Block) -> impl Iterator<Item = (Block, usize)> + '_ {
    let incoming = cfg.predecessors(to).iter().copied();
    incoming.filter(move |&(from, _)| cfg.position(from) < cfg.position(to))
}

/// A topological order of the forward edges, which finishes a loop before it goes on.
fn order(function: &Function, cfg: &Cfg, loops: &Loops) -> Vec<Block> {
    let mut unplaced_sources = SecondaryMap::<Block, usize>::new();
    for &block in cfg.order() {
        unplaced_sources[block] = forward_edges(cfg, block).count();
    }
    // For each loop, the blocks that may come next, likeliest last. A header waits in the outer loop.
    let mut ready = FxHashMap::<Option<Loop>, Vec<Block>>::default();
    ready.insert(None, vec![function.entry()]);
    let mut order = Vec::with_capacity(cfg.order().len());
    let mut open: Option<Loop> = None;
    loop {
        let Some(block) = ready.get_mut(&open).and_then(Vec::pop) else {
            let Some(finished) = open else { return order };
            open = loops[finished].parent;
            continue;
        };
        order.push(block);
        open = loops.innermost(block);
        let mut edges: Vec<&Edge> = function[block].terminator.edges().iter().rev().collect();
        edges.retain(|edge| cfg.position(block) < cfg.position(edge.target));
        edges.sort_by(|a, b| probability(a).total_cmp(&probability(b)));
        for target in edges.into_iter().map(|edge| edge.target) {
            unplaced_sources[target] -= 1;
            if unplaced_sources[target] == 0 {
                let around = loops.enclosing(target).find(|&id| loops[id].header != target);
                ready.entry(around).or_default().push(target);
            }
        }
    }
}
