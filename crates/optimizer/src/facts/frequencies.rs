//! How often each block runs, from the profile's weights or else from the shape of the code.

use cranelift_entity::SecondaryMap;
use forkast_ir::{Block, Cfg, Function, Loop, Loops, Terminator};
use smallvec::SmallVec;

/// Without a profile, the odds of an edge that leaves a loop against one that stays.
const LOOP_EXIT_ODDS: f64 = 1.0 / 24.0;
/// Without a profile, the odds of an edge to a block that never ends, as on the way to `exit`.
const DEAD_END_ODDS: f64 = 1e-4;
/// An edge that the profile never saw counts as taken this often: it may only have been early.
const UNSEEN_WEIGHT: f64 = 0.05;
const MAX_TRIPS: f64 = 1e6;

/// Runs of each block for one run of the function.
pub struct Frequencies {
    runs: SecondaryMap<Block, f64>,
    probabilities: SecondaryMap<Block, SmallVec<[f64; 2]>>,
    trips: SecondaryMap<Loop, f64>,
}

impl Frequencies {
    pub fn new(function: &Function, cfg: &Cfg, loops: &Loops) -> Frequencies {
        let mut frequencies = Frequencies {
            runs: SecondaryMap::with_capacity(function.blocks.len()),
            probabilities: SecondaryMap::with_capacity(function.blocks.len()),
            trips: SecondaryMap::new(),
        };
        for &block in cfg.order() {
            frequencies.probabilities[block] = probabilities(function, loops, block);
        }
        for (id, data) in loops.iter() {
            frequencies.spread(cfg, loops, &data.blocks);
            let back_edges = data.back_edges.iter();
            let returning: f64 = back_edges.map(|&(from, edge)| frequencies.edge(from, edge)).sum();
            frequencies.trips[id] = 1.0 / (1.0 - returning).max(1.0 / MAX_TRIPS);
        }
        frequencies.spread(cfg, loops, cfg.order());
        frequencies
    }

    /// The share of a block's runs that leave by this edge.
    pub fn probability(&self, block: Block, edge: usize) -> f64 {
        self.probabilities[block][edge]
    }

    /// Passages along an edge for one run of the function.
    pub fn edge(&self, block: Block, edge: usize) -> f64 {
        self.runs[block] * self.probability(block, edge)
    }

    /// Runs of a loop's header for each entry into the loop.
    pub fn trips(&self, id: Loop) -> f64 {
        self.trips[id]
    }

    /// Lets one run of the first block flow forwards. Inner loops' trips are known by now.
    fn spread(&mut self, cfg: &Cfg, loops: &Loops, blocks: &[Block]) {
        self.runs[blocks[0]] = 1.0;
        for &block in &blocks[1..] {
            let incoming = cfg.predecessors(block).iter();
            let forward = incoming.filter(|&&(from, _)| cfg.position(from) < cfg.position(block));
            let entries: f64 = forward.map(|&(from, edge)| self.edge(from, edge)).sum();
            let trips = loops.with_header(block).map_or(1.0, |id| self.trips[id]);
            self.runs[block] = (entries * trips).min(f64::from(f32::MAX));
        }
    }
}

impl std::ops::Index<Block> for Frequencies {
    type Output = f64;

    fn index(&self, block: Block) -> &f64 {
        &self.runs[block]
    }
}

fn probabilities(function: &Function, loops: &Loops, block: Block) -> SmallVec<[f64; 2]> {
    let edges = function[block].terminator.edges();
    let is_profiled = edges.iter().all(|edge| edge.weight.is_some())
        && edges.iter().any(|edge| edge.weight > Some(0.0));
    let odds = edges.iter().map(|edge| match edge.weight {
        Some(weight) if is_profiled => f64::from(weight).max(UNSEEN_WEIGHT),
        _ if function[edge.target].terminator == Terminator::Unreachable => DEAD_END_ODDS,
        _ => match loops.innermost(block) {
            Some(id) if !loops.contains(id, edge.target) => LOOP_EXIT_ODDS,
            _ => 1.0,
        },
    });
    let odds: SmallVec<[f64; 2]> = odds.collect();
    let total: f64 = odds.iter().sum();
    odds.iter().map(|odds| odds / total).collect()
}
