//! Counting transitions.
//!
//! A node has a row of counters for each predecessor, which passes the row's number, and a column
//! for each successor that is counted. At most one successor is not: it gets what is left of the
//! flow into the node. So a node that does not branch costs nothing, and neither does the test of
//! a tight loop. After a call that may not come back, the flow is counted afresh.

use super::loops::{AllLoops, LoopEdges, tight_loop};
use super::patch::{Counter, Memory, Patcher, Point};
use crate::emit::Emit;
use crate::profile::{FunctionProfile, Transition};
use crate::shape::{CallGraph, Shape};
use forkast_ir::{BinaryOp, Block, Inst, Terminator, Type, Value};
use rustc_hash::FxHashMap;

pub struct FlowProbes {
    calls: Counter,
    nodes: Vec<Tally>,
}

struct Tally {
    /// The predecessor of each row.
    rows: Vec<Option<u32>>,
    /// The column of each successor.
    columns: Vec<Option<usize>>,
    width: usize,
    first: Counter,
    /// For each stretch but the first, its counter, unless it is taken to follow the one before.
    resumptions: Vec<Option<Counter>>,
    /// For the header of a tight loop, how often control came back to it.
    rounds: Option<Counter>,
}

/// How a node's counters are incremented.
enum Method<'a> {
    /// In memory: at the end of the node, or on the edges that have a column.
    Direct,
    /// The node's one counter is kept in a register while this loop runs.
    Deferred(&'a LoopEdges),
}

impl FlowProbes {
    pub fn new(
        patcher: &mut Patcher,
        shape: &Shape,
        loops: &AllLoops,
        calls: &CallGraph,
        exact: bool,
    ) -> FlowProbes {
        let entries = patcher.counters(1);
        patcher.at(Point::Start(shape.block(0)), |probe| probe.add_number(entries, 1));
        let tally = |(node, sources): (u32, Vec<u32>)| {
            let block = shape.block(node);
            let (mut tally, method) = Tally::plan(patcher, shape, loops, node, &sources);
            match method {
                Method::Direct => tally.count_directly(patcher, shape, node),
                Method::Deferred(around) => tally.count_in_register(patcher, block, around),
            }
            // Code that runs once is cheap to count, and is where a signal's cut would show most.
            let is_repeated = calls.is_repeated(shape.id) || shape.loops.innermost(block).is_some();
            let always = exact || !is_repeated || patcher.body.calls_returns_twice;
            let resume = |&call: &Inst| count_resumption(patcher, calls, call, always);
            tally.resumptions = shape.cuts[node as usize].iter().map(resume).collect();
            let around = shape.loops.with_header(block).map(|id| &loops[id]);
            tally.rounds = around.filter(|it| it.is_tight).map(|it| count_rounds(patcher, it));
            tally
        };
        FlowProbes {
            calls: entries,
            nodes: (0..).zip(shape.graph.predecessors()).map(tally).collect(),
        }
    }

    pub fn read(&self, memory: &Memory, shape: &Shape, graph: &mut FunctionProfile) {
        let edges = self.edge_counts(memory, shape);
        for ((node, tally), counted) in (0..).zip(&self.nodes).zip(&mut graph.nodes) {
            let arrived = |from: Option<u32>| edges.get(&(from, node)).copied().unwrap_or(0);
            let successors = &shape.graph.nodes[node as usize].successors;
            let mut leftover = tally.uncounted(successors).map(|to| (to, edges[&(Some(node), to)]));
            for (row, &from) in tally.rows.iter().enumerate() {
                let mut left = arrived(from);
                let mut add = |to, count: u64, left: &mut u64| {
                    *left = left.saturating_sub(count);
                    counted.transitions.extend((count > 0).then_some(Transition {
                        from,
                        to,
                        count,
                    }));
                };
                for (&to, column) in successors.iter().zip(&tally.columns) {
                    add(Some(to), column.map_or(0, |it| tally.count(memory, row, it)), &mut left);
                }
                if let Some((to, flow)) = &mut leftover {
                    let count = left.min(*flow);
                    *flow -= count;
                    add(Some(*to), count, &mut left);
                }
                add(None, left, &mut left);
            }
            let mut count = tally.rows.iter().map(|&from| arrived(from)).sum();
            let counters = std::iter::once(&None).chain(&tally.resumptions);
            for (stretch, counter) in counted.stretches.iter_mut().zip(counters) {
                count = counter.map_or(count, |counter| memory.count(counter));
                stretch.count = count;
            }
        }
        reroute_longjmps(shape, graph);
    }

    /// Goes in reverse postorder. Every node that an edge leads back to either has all of its
    /// successors counted, or knows how often control came back.
    fn edge_counts(&self, memory: &Memory, shape: &Shape) -> FxHashMap<(Option<u32>, u32), u64> {
        let mut edges = FxHashMap::from_iter([((None, 0), memory.count(self.calls))]);
        for ((node, tally), code) in (0..).zip(&self.nodes).zip(&shape.graph.nodes) {
            let earlier = tally.rows.iter().filter_map(|&from| edges.get(&(from, node)));
            let arrived = earlier.sum::<u64>() + tally.rounds.map_or(0, |it| memory.count(it));
            let resumed = tally.resumptions.iter().flatten().last();
            let mut left = resumed.map_or(arrived, |&counter| memory.count(counter));
            for (&to, column) in code.successors.iter().zip(&tally.columns) {
                if let Some(column) = *column {
                    let count =
                        (0..tally.rows.len()).map(|row| tally.count(memory, row, column)).sum();
                    left = left.saturating_sub(count);
                    edges.insert((Some(node), to), count);
                }
            }
            edges.extend(tally.uncounted(&code.successors).map(|to| ((Some(node), to), left)));
        }
        edges
    }
}

impl Tally {
    fn plan<'a>(
        patcher: &mut Patcher,
        shape: &Shape,
        loops: &'a AllLoops,
        node: u32,
        sources: &[u32],
    ) -> (Tally, Method<'a>) {
        let block = shape.block(node);
        let successors = &shape.graph.nodes[node as usize].successors;
        let is_two_way = is_two_way(patcher, shape, node);
        let tight = tight_loop(shape, loops, block);
        let leaves =
            |next: u32| tight.is_some_and(|id| !shape.loops.contains(id, shape.block(next)));
        let closes_cycle = tight.is_none() && sources.iter().any(|&source| source >= node);
        let (columns, method) = match (&successors[..], tight) {
            ([_], _) if !closes_cycle => (vec![None], Method::Direct),
            (&[a, b], _) if leaves(a) || leaves(b) => {
                (vec![leaves(a).then_some(0), leaves(b).then_some(0)], Method::Direct)
            }
            (_, Some(id)) if is_two_way && sources.len() == 1 => {
                (vec![Some(0), None], Method::Deferred(&loops[id]))
            }
            // The condition's truth is the column.
            _ if is_two_way => (vec![Some(1), Some(0)], Method::Direct),
            _ => ((0..successors.len()).map(Some).collect(), Method::Direct),
        };
        let rows = if node == 0 { vec![None] } else { sources.iter().copied().map(Some).collect() };
        let width = columns.iter().flatten().count();
        let first = patcher.counters(rows.len() * width);
        (Tally { rows, columns, width, first, resumptions: Vec::new(), rounds: None }, method)
    }

    fn count(&self, memory: &Memory, row: usize, column: usize) -> u64 {
        memory.count(self.first.plus(row * self.width + column))
    }

    fn uncounted(&self, successors: &[u32]) -> Option<u32> {
        self.columns.iter().position(Option::is_none).map(|index| successors[index])
    }

    /// Gives the index of the first counter of the row by which the block was entered.
    fn pass_row(&self, patcher: &mut Patcher, shape: &Shape, block: Block) -> Value {
        if self.rows.len() == 1 {
            return patcher.body.int(Type::I64, 0);
        }
        for &(source, edge) in shape.cfg.predecessors(block) {
            let row = self.rows.binary_search(&Some(shape.node(source))).expect("a predecessor");
            let start = patcher.body.int(Type::I64, (row * self.width) as i64);
            patcher.body[source].terminator.edges_mut()[edge].args.push(start);
        }
        patcher.body.add_param(block, Type::I64)
    }

    fn count_directly(&self, patcher: &mut Patcher, shape: &Shape, node: u32) {
        if self.width == 0 {
            return;
        }
        let block = shape.block(node);
        let row = self.pass_row(patcher, shape, block);
        // Without code on its edges, a branch can still become a `select`.
        if let Terminator::Branch { condition, .. } = patcher.body[block].terminator
            && self.width == 2
        {
            return patcher.at(Point::End(block), |probe| {
                let column = probe.builder.truth(condition);
                let index = probe.builder.binary(BinaryOp::Add, row, column);
                probe.increment_at(self.first, index);
            });
        }
        let successors = shape.graph.nodes[node as usize].successors.iter();
        let columns: FxHashMap<u32, _> = successors.copied().zip(&self.columns).collect();
        let targets: Vec<Block> = patcher.body[block].terminator.successors().collect();
        for (edge, target) in targets.into_iter().enumerate() {
            if let Some(column) = *columns[&shape.node(target)] {
                let first = self.first.plus(column);
                patcher.at(Point::Edge(block, edge), |probe| probe.increment_at(first, row));
            }
        }
    }

    fn count_in_register(&self, patcher: &mut Patcher, block: Block, around: &LoopEdges) {
        let (condition, taken) = (patcher.body[block].terminator.operands()[0], patcher.local());
        patcher.at_each(&around.entries, |probe| probe.set_number(taken, 0));
        patcher.at(Point::End(block), |probe| {
            let truth = probe.builder.truth(condition);
            probe.add(taken, truth);
        });
        patcher.at_each(&around.exit_points(), |probe| {
            let count = probe.get(taken);
            probe.add(self.first, count);
        });
    }
}

fn is_two_way(patcher: &Patcher, shape: &Shape, node: u32) -> bool {
    matches!(patcher.body[shape.block(node)].terminator, Terminator::Branch { .. })
        && shape.graph.nodes[node as usize].successors.len() == 2
}

fn count_resumption(
    patcher: &mut Patcher,
    calls: &CallGraph,
    call: Inst,
    always: bool,
) -> Option<Counter> {
    let callee = calls.callee(patcher.body, call)?;
    let counter = (always || calls.may_leave(&callee)).then(|| patcher.counters(1))?;
    patcher.at(Point::After(call), |probe| probe.add_number(counter, 1));
    Some(counter)
}

fn count_rounds(patcher: &mut Patcher, around: &LoopEdges) -> Counter {
    let counter = patcher.counters(1);
    patcher.at_each(&around.exit_points(), |probe| {
        let rounds = around.rounds(probe);
        probe.add(counter, rounds);
    });
    counter
}

/// What was counted as coming from a `setjmp` really came from calls that were cut short.
fn reroute_longjmps(shape: &Shape, graph: &mut FunctionProfile) {
    for landing in &shape.landings {
        let (call, landed) = (shape.node(landing.call) as usize, shape.node(landing.landed));
        let mut jumps = graph.nodes[call].count_to(landed);
        graph.nodes[call].transitions.retain(|transition| transition.to != Some(landed));
        let onward = graph.nodes[landed as usize].successors.first().copied();
        let mut arrivals = Vec::new();
        for launch in shape.launches() {
            let transitions = &mut graph.nodes[launch as usize].transitions;
            let mut rerouted = Vec::new();
            for cut in transitions.iter_mut().filter(|transition| transition.to.is_none()) {
                let count = cut.count.min(jumps);
                (cut.count, jumps) = (cut.count - count, jumps - count);
                rerouted.push(Transition { from: cut.from, to: Some(landed), count });
            }
            let count = rerouted.iter().map(|transition| transition.count).sum();
            arrivals.extend((count > 0).then_some(Transition {
                from: Some(launch),
                to: onward,
                count,
            }));
            transitions.extend(rerouted);
            transitions.retain(|transition| transition.count > 0);
        }
        graph.nodes[landed as usize].transitions = arrivals;
    }
}
