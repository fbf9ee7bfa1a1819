//! Reaching definitions: which can reach each use, and how often each did.

use super::{
    Chain, Direction, Event, History, Problem, Solution, Transfer, Vector, by_node,
    events_by_variable, solve,
};
use crate::profile::{Access, FunctionProfile, Position, VariableProfile};
use fixedbitset::FixedBitSet;
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;

#[derive(Clone, Debug)]
pub struct Use {
    pub variable: u32,
    pub at: Position,
    pub count: u64,
    /// Every definition that can reach it, whether or not it did.
    pub definitions: Vec<Reach>,
}

/// The share of a use's executions that one definition reached. All are 0 if the use never ran.
#[derive(Clone, Copy, Debug)]
pub struct Reach {
    pub definition: u32,
    pub one_edge: f64,
    pub two_edge: f64,
    /// By the abstract run. It is 0 unless the profile is exact.
    pub exact: f64,
}

/// A read of a variable, with what its own node has done to the variable before it.
struct Read<'f> {
    event: Event<'f>,
    earlier: Transfer,
    possible: Vec<u32>,
}

/// The reads of one variable, and the problem whose facts are its definitions.
struct Family<'f> {
    problem: Problem,
    reads: Vec<Read<'f>>,
}

fn families(function: &FunctionProfile) -> impl Iterator<Item = Family<'_>> {
    let predecessors = function.predecessors();
    let variables = function.variables.iter().zip(events_by_variable(function));
    variables.map(move |(variable, events)| {
        let mut family = Family::new(variable, &events);
        family.find_possible(function, &predecessors, variable.definitions.len());
        family
    })
}

/// For each access of the function, in order, the definitions that can reach it if it is a read.
pub fn possible_definitions(function: &FunctionProfile) -> Vec<Vec<u32>> {
    let accesses = function.stretches().map(|stretch| stretch.accesses.len()).sum();
    let mut possible = vec![Vec::new(); accesses];
    for read in families(function).flat_map(|family| family.reads) {
        possible[read.event.index] = read.possible;
    }
    possible
}

/// Every use in the function, in the order of the source.
pub fn uses(function: &FunctionProfile) -> Vec<Use> {
    let chains = [History::OneEdge, History::TwoEdge]
        .map(|history| Chain::new(function, history, Direction::Forward));
    let mut uses = Vec::new();
    for family in families(function) {
        let wanted = || family.reads.iter().filter(|it| it.needs_solving()).map(|it| it.event.node);
        let solutions = chains.each_ref().map(|chain| solve(chain, &family.problem, wanted()));
        uses.extend(family.reads.iter().filter_map(|read| read.to_use(function, &solutions)));
    }
    uses.sort_by_key(|it| it.at);
    uses
}

impl<'f> Family<'f> {
    fn new(variable: &VariableProfile, events: &[Event<'f>]) -> Family<'f> {
        let mut problem = Problem { boundary: vec![0], transfers: FxHashMap::default() };
        let mut reads = Vec::new();
        for (node, events) in by_node(events) {
            let mut transfer = Transfer::default();
            for &event in events {
                if let Access::Write(_, definition) = *event.access {
                    let kind = variable.definitions[definition as usize].kind;
                    transfer.then(!kind.is_possible_only(), Some(definition));
                } else {
                    reads.push(Read { event, earlier: transfer.clone(), possible: Vec::new() });
                }
            }
            problem.transfers.insert(node, transfer);
        }
        Family { problem, reads }
    }

    /// The nodes at whose start the variable is live, each with an empty set.
    fn live_range(&self, predecessors: &[Vec<u32>], size: usize) -> FxHashMap<u32, FixedBitSet> {
        let exposed = self.reads.iter().filter(|read| !read.earlier.kills);
        let mut pending: Vec<u32> = exposed.map(|read| read.event.node).collect();
        let mut range = FxHashMap::default();
        while let Some(node) = pending.pop() {
            if range.insert(node, FixedBitSet::with_capacity(size)).is_none() {
                let passes = |it: &&u32| self.problem.transfers.get(it).is_none_or(|it| !it.kills);
                pending.extend(predecessors[node as usize].iter().filter(passes));
            }
        }
        range
    }

    /// The classical analysis, which counts no path out.
    fn find_possible(
        &mut self,
        function: &FunctionProfile,
        predecessors: &[Vec<u32>],
        size: usize,
    ) {
        let mut arriving = self.live_range(predecessors, size);
        let leaving = |arriving: &FxHashMap<u32, FixedBitSet>,
                       node,
                       transfer: Option<&Transfer>| {
            let passed = arriving.get(&node).filter(|_| transfer.is_none_or(|it| !it.kills));
            let mut facts = passed.cloned().unwrap_or_else(|| FixedBitSet::with_capacity(size));
            facts.extend(transfer.iter().flat_map(|it| &it.generates).map(|&fact| fact as usize));
            facts
        };
        if let Some(at_entry) = arriving.get_mut(&0) {
            at_entry.insert(0);
        }
        // Nodes are in reverse postorder, so sweeping upwards and wrapping round needs few rounds.
        let sources = arriving.keys().flat_map(|&node| &predecessors[node as usize]);
        let mut pending: BTreeSet<u32> = sources.copied().collect();
        let mut node = 0;
        while let Some(&next) = pending.range(node..).next().or(pending.first()) {
            node = next;
            pending.remove(&node);
            let facts = leaving(&arriving, node, self.problem.transfers.get(&node));
            for &successor in &function.nodes[node as usize].successors {
                if let Some(known) = arriving.get_mut(&successor).filter(|it| !facts.is_subset(it))
                {
                    known.union_with(&facts);
                    pending.insert(successor);
                }
            }
        }
        for read in &mut self.reads {
            let facts = leaving(&arriving, read.event.node, Some(&read.earlier));
            read.possible = facts.ones().map(|fact| fact as u32).collect();
        }
    }
}

impl Read<'_> {
    fn needs_solving(&self) -> bool {
        self.event.count > 0 && !self.earlier.kills && self.possible.len() > 1
    }

    fn to_use(&self, function: &FunctionProfile, solutions: &[Solution; 2]) -> Option<Use> {
        let &Access::Read { variable, at, ref reached_by } = self.event.access else { return None };
        let Event { node, stretch, count, .. } = self.event;
        let arriving = self.needs_solving().then(|| {
            let earlier = &function.nodes[node as usize].stretches[..stretch];
            let stops: Vec<_> = earlier.iter().flat_map(|it| &it.stops).copied().collect();
            solutions.each_ref().map(|solution| solution.arriving(node, &stops))
        });
        // Where there is nothing to solve, whatever can reach the use did so every time it ran.
        let certain = if count > 0 { 1.0 } else { 0.0 };
        let reach = |&definition: &u32| {
            let solved =
                |both: &[Vector; 2]| both.each_ref().map(|it| self.earlier.apply(definition, it));
            let [one_edge, two_edge] = arriving.as_ref().map_or([certain; 2], solved);
            let found = reached_by.binary_search_by_key(&definition, |&(definition, _)| definition);
            let times = found.map_or(0, |index| reached_by[index].1.min(count));
            Reach { definition, one_edge, two_edge, exact: times as f64 / count.max(1) as f64 }
        };
        Some(Use { variable, at, count, definitions: self.possible.iter().map(reach).collect() })
    }
}
