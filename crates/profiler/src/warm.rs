//! Starting from a saved profile: what was hot goes straight to tier 2, with the counts of whole
//! runs in place of those of tier 1.

use crate::Purpose;
use crate::counters::{Correlation, ValueCounters, departure};
use crate::profile::{
    Bet, Distribution, FunctionProfile, Node, Position, Profile, ProfileError, Speculation, Stretch,
};
use crate::shape::{self, CallGraph, Shape};
use forkast_ir::{Block, Cfg, Constant, Dominators, FuncId, Function, Loops, Module, Terminator};
use rustc_hash::FxHashMap;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

/// Tier 2 pays once a function has done this much work for each operation of its code.
const HOT_WORK_PER_OPERATION: u64 = 5_000;
const OPERATIONS_PER_NANOSECOND: u64 = 2;

#[derive(Default)]
pub struct WarmStart {
    functions: FxHashMap<FuncId, Remembered>,
}

struct Remembered {
    is_hot: bool,
    call_sizes: Distribution,
    speculations: Vec<Speculation>,
}

impl Profile {
    /// Fails unless the profile is of this very program.
    pub fn check_against(&self, module: &Module) -> Result<(), ProfileError> {
        self.check_shapes(module, &shape::shapes(module, &CallGraph::new(module)))
    }

    fn check_shapes(
        &self,
        module: &Module,
        shapes: &[(Shape, Function)],
    ) -> Result<(), ProfileError> {
        let current = shape::blank_profile(module, shapes.iter().map(|(shape, _)| shape));
        self.difference_from(&current).map_or(Ok(()), |why| Err(ProfileError::Stale(why)))
    }
}

impl WarmStart {
    /// Puts weights and miss rates on the module's raw bodies.
    pub fn new(profile: &Profile, module: &mut Module) -> Result<WarmStart, ProfileError> {
        let shapes = shape::shapes(module, &CallGraph::new(module));
        profile.check_shapes(module, &shapes)?;
        let mut miss_rates = FxHashMap::<Position, f32>::default();
        for &(at, rate) in &profile.miss_rates {
            let worst = miss_rates.entry(at).or_default();
            *worst = worst.max(rate);
        }
        let runs = profile.runs.len().max(1) as u64;
        let mut functions = FxHashMap::default();
        for ((shape, body), graph) in shapes.iter().zip(&profile.functions) {
            let Some(raw) = module[shape.id].body.get().filter(|_| graph.calls() > 0) else {
                continue;
            };
            let mut raw = Function::clone(raw);
            for (&block, node) in shape.cfg.order().iter().zip(&graph.nodes) {
                if let Some(origin) = shape.origins[block].filter(|_| node.count() > 0) {
                    let targets: Vec<u32> =
                        body[block].terminator.successors().map(|it| shape.node(it)).collect();
                    weigh(&mut raw[origin].terminator, &targets, node, miss_rates.get(&node.end));
                }
            }
            module[shape.id].body = OnceLock::from(Arc::new(raw));
            let own = profile.speculations.iter().filter(|it| it.function == graph.at);
            let remembered = Remembered {
                is_hot: is_hot(graph, runs),
                call_sizes: call_sizes(graph),
                speculations: own.cloned().collect(),
            };
            functions.insert(shape.id, remembered);
        }
        Ok(WarmStart { functions })
    }

    pub fn is_hot(&self, id: FuncId) -> bool {
        self.functions.get(&id).is_some_and(|function| function.is_hot)
    }

    /// About how long the given share of the function's calls took at most, in tier 1.
    pub fn call_time(&self, id: FuncId, quantile: f64) -> Duration {
        let work =
            self.functions.get(&id).and_then(|function| function.call_sizes.quantile(quantile));
        Duration::from_nanos(work.unwrap_or(0) / OPERATIONS_PER_NANOSECOND)
    }

    /// Renews the profiled run's bets on a copy of the canonical body.
    pub fn annotate(&self, module: &Module, id: FuncId, body: &mut Function) {
        let Some(function) = self.functions.get(&id).filter(|it| !it.speculations.is_empty())
        else {
            return;
        };
        let cfg = Cfg::new(body);
        let values = ValueCounters::new(body, &Loops::new(&cfg, &Dominators::new(&cfg)));
        for &Speculation { at, probability, ref bet, .. } in &function.speculations {
            match *bet {
                Bet::Number { purpose, number, .. } => {
                    let value = values.used_at(at, purpose).filter(|_| purpose != Purpose::Callee);
                    let bits =
                        value.map(|it| (it, Constant::Bits(body.ty(it).truncate(number as u64))));
                    body.expected.extend(bits);
                }
                Bet::Callee { ref name, defined, .. } => {
                    let mut all = module.functions();
                    let callee = all.find(|(_, it)| it.name == *name && defined == it.loc.into());
                    let callee = callee.map(|(id, _)| Constant::Function(id));
                    body.expected.extend(values.used_at(at, Purpose::Callee).zip(callee));
                }
                Bet::Branch { from, holds } => {
                    if let Some((source, edge)) = find_edge(body, &cfg, from, at) {
                        Correlation { source, edge, holds, probability }.annotate(body);
                    }
                }
            }
        }
    }
}

/// Where no call was measured, as when the program exits from inside it, their mean stands in.
fn call_sizes(graph: &FunctionProfile) -> Distribution {
    let mean = (graph.total_work() / graph.calls(), 1);
    if graph.call_sizes.0.is_empty() { Distribution(vec![mean]) } else { graph.call_sizes.clone() }
}

/// A function that only starts much work still counts if it could fork that work.
fn is_hot(graph: &FunctionProfile, runs: u64) -> bool {
    let size: u64 = graph.stretches().map(Stretch::cost).sum();
    let repeats = graph.recursion.is_some() || !graph.loops.is_empty();
    let work = if repeats { graph.total_work() } else { graph.work() };
    work / runs / size.max(1) >= HOT_WORK_PER_OPERATION
}

/// `targets` has the node that each edge leads to.
fn weigh(terminator: &mut Terminator, targets: &[u32], node: &Node, sampled: Option<&f32>) {
    if node.successors.len() < 2 || targets.len() != terminator.edges().len() {
        return;
    }
    for (edge, &target) in terminator.edges_mut().iter_mut().zip(targets) {
        let parallel = targets.iter().filter(|&&other| other == target).count();
        edge.weight = Some(node.count_to(target) as f32 / parallel as f32);
    }
    if let Terminator::Branch { miss_rate, .. } = terminator {
        // A predictor does no worse than one that knows only the incoming edge.
        let mut ways = FxHashMap::<_, [u64; 2]>::default();
        for transition in node.transitions.iter().filter(|it| it.to.is_some()) {
            let way = usize::from(transition.to == Some(targets[0]));
            ways.entry(transition.from).or_default()[way] += transition.count;
        }
        let misses: u64 = ways.values().map(|ways| ways[0].min(ways[1])).sum();
        let bound = (misses as f32 / node.count() as f32).min(0.5);
        *miss_rate = Some(sampled.map_or(bound, |sampled| sampled.min(bound)));
    }
}

fn find_edge(
    body: &Function,
    cfg: &Cfg,
    from: Position,
    branch: Position,
) -> Option<(Block, usize)> {
    let blocks = cfg.order().iter().filter(|&&block| branch == body[block].loc.into());
    let mut edges = blocks.flat_map(|&block| cfg.predecessors(block)).copied();
    edges.find(|&(source, _)| departure(body, source) == from)
}
