//! Counting transitions.
//!
//! A node has a row of counters for each predecessor, which passes the row's number, and a column
//! for each successor that is counted. At most one successor is not: it gets what is left of the
//! flow into the node. So a node that does not branch costs nothing, and neither does the test of
//! a loop until it fails. After a call that may not come back, the flow is counted afresh,
//! in a column of its own.

use super::loops::{AllLoops, LoopEdges, tight_loop};
use super::patch::{Counter, Memory, Patcher, Point};
use crate::emit::Emit;
use crate::profile::{FunctionProfile, Node, Transition};
use crate::shape::{CallGraph, Shape};
use forkast_ir::{BinaryOp, Block, Terminator, Type, Value};
use rustc_hash::FxHashMap;

pub struct FlowProbes {
    /// Absent for a straight function, whose callers tell how often it ran.
    calls: Option<Counter>,
    nodes: Vec<Tally>,
}

struct Tally {
    /// The predecessor of each row.
    rows: Vec<Option<u32>>,
    /// The column of each successor.
    columns: Vec<Option<usize>>,
    width: usize,
    first: Counter,
    /// For each stretch but the first, its column, unless it is taken to follow the one before.
    resumptions: Vec<Option<usize>>,
    /// For the header of a loop, how often control came back to it.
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
        let entries = (!calls.is_straight(shape.id)).then(|| patcher.counters(1));
        if let Some(entries) = entries {
            patcher.at(Point::Start(shape.block(0)), |probe| probe.add_number(entries, 1));
        }
        let tally = |(node, sources): (u32, Vec<u32>)| {
            let block = shape.block(node);
            // Code that runs once is cheap to count, and is where a signal's cut would show most.
            let is_repeated = calls.is_repeated(shape.id) || shape.loops.innermost(block).is_some();
            let always = exact || !is_repeated || patcher.body.calls_returns_twice;
            let may_leave =
                |call| calls.callee(patcher.body, call).is_some_and(|it| calls.may_leave(&it));
            let cuts = &shape.cuts[node as usize];
            let recounted: Vec<bool> = cuts.iter().map(|&call| always || may_leave(call)).collect();

            let (columns, method) = choose_columns(patcher, shape, loops, node, &sources);
            let mut tally = Tally::new(patcher, &sources, columns, &recounted);
            let row = tally.pass_row(patcher, shape, block);
            match method {
                Method::Direct => tally.count_directly(patcher, shape, node, row),
                Method::Deferred(around) => tally.count_in_register(patcher, block, around),
            }
            for (&call, &column) in cuts.iter().zip(&tally.resumptions) {
                tally.count_at(patcher, Point::After(call), row, column);
            }
            let around = shape.loops.with_header(block).map(|id| &loops[id]);
            tally.rounds =
                around.filter(|_| !shape.loops.irreducible).map(|it| count_rounds(patcher, it));
            tally
        };
        FlowProbes {
            calls: entries,
            nodes: (0..).zip(shape.graph.predecessors()).map(tally).collect(),
        }
    }

    pub fn read(
        &self,
        memory: &Memory,
        shape: &Shape,
        direct_calls: u64,
        graph: &mut FunctionProfile,
    ) {
        let calls = self.calls.map_or(direct_calls, |counter| memory.count(counter));
        let edges = self.edge_counts(memory, shape, calls);
        for ((node, tally), counted) in (0..).zip(&self.nodes).zip(&mut graph.nodes) {
            let successors = &shape.graph.nodes[node as usize].successors;
            for (row, &from) in tally.rows.iter().enumerate() {
                tally.read_row(memory, row, edges[&(from, node)], successors, counted);
            }
        }
        reroute_longjmps(shape, graph);
    }

    /// Goes in reverse postorder. Every node that an edge leads back to either has all of its
    /// successors counted, or knows how often control came back.
    fn edge_counts(
        &self,
        memory: &Memory,
        shape: &Shape,
        calls: u64,
    ) -> FxHashMap<(Option<u32>, u32), u64> {
        let mut edges = FxHashMap::from_iter([((None, 0), calls)]);
        for ((node, tally), code) in (0..).zip(&self.nodes).zip(&shape.graph.nodes) {
            let earlier = tally.rows.iter().filter_map(|&from| edges.get(&(from, node)));
            let arrived = earlier.sum::<u64>() + tally.rounds.map_or(0, |it| memory.count(it));
            let resumed = tally.resumptions.iter().flatten().last();
            let mut left = resumed.map_or(arrived, |&column| tally.total(memory, column));
            for (&to, column) in code.successors.iter().zip(&tally.columns) {
                if let Some(column) = *column {
                    let count = tally.total(memory, column);
                    left = left.saturating_sub(count);
                    edges.insert((Some(node), to), count);
                }
            }
            edges.extend(tally.uncounted(&code.successors).map(|to| ((Some(node), to), left)));
        }
        edges
    }
}

/// Gives the column of each successor.
fn choose_columns<'a>(
    patcher: &Patcher,
    shape: &Shape,
    loops: &'a AllLoops,
    node: u32,
    sources: &[u32],
) -> (Vec<Option<usize>>, Method<'a>) {
    let block = shape.block(node);
    let successors = &shape.graph.nodes[node as usize].successors;
    let is_two_way = is_two_way(patcher, shape, node);
    let tight = tight_loop(shape, loops, block);
    let around = shape.loops.innermost(block).filter(|_| !shape.loops.irreducible);
    let leaves = |next: u32| around.is_some_and(|id| !shape.loops.contains(id, shape.block(next)));
    let closes_cycle = shape.loops.irreducible && sources.iter().any(|&source| source >= node);
    match (&successors[..], tight) {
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
    }
}

impl Tally {
    /// `recounted` says for each cut of the node whether the flow after it is counted.
    fn new(
        patcher: &mut Patcher,
        sources: &[u32],
        columns: Vec<Option<usize>>,
        recounted: &[bool],
    ) -> Tally {
        let rows = if sources.is_empty() {
            vec![None]
        } else {
            sources.iter().copied().map(Some).collect()
        };
        let mut free = columns.iter().flatten().count()..;
        let resumptions = recounted.iter().map(|&it| if it { free.next() } else { None }).collect();
        let first = patcher.counters(rows.len() * free.start);
        Tally { rows, columns, width: free.start, first, resumptions, rounds: None }
    }

    /// Follows the flow that came by one way in through the node.
    fn read_row(
        &self,
        memory: &Memory,
        row: usize,
        arrived: u64,
        successors: &[u32],
        node: &mut Node,
    ) {
        let (from, mut flow) = (self.rows[row], arrived);
        for (index, stretch) in node.stretches.iter_mut().enumerate() {
            stretch.count += flow;
            let column = self.resumptions.get(index).copied().flatten();
            let resumed = column.map_or(flow, |column| self.count(memory, row, column));
            stretch.stops.extend((resumed < flow).then(|| (from, flow - resumed)));
            flow = resumed;
        }
        let counted = |column: &Option<usize>| column.map(|it| self.count(memory, row, it));
        let rest = flow.saturating_sub(self.columns.iter().filter_map(counted).sum());
        let mut stopped = arrived;
        for (&to, column) in successors.iter().zip(&self.columns) {
            let count = counted(column).unwrap_or(rest);
            stopped = stopped.saturating_sub(count);
            node.transitions.extend((count > 0).then_some(Transition {
                from,
                to: Some(to),
                count,
            }));
        }
        node.transitions.extend((stopped > 0).then_some(Transition {
            from,
            to: None,
            count: stopped,
        }));
    }

    fn total(&self, memory: &Memory, column: usize) -> u64 {
        (0..self.rows.len()).map(|row| self.count(memory, row, column)).sum()
    }

    fn count_at(&self, patcher: &mut Patcher, point: Point, row: Value, column: Option<usize>) {
        if let Some(column) = column {
            patcher.at(point, |probe| probe.increment_at(self.first.plus(column), row));
        }
    }

    fn count(&self, memory: &Memory, row: usize, column: usize) -> u64 {
        memory.count(self.first.plus(row * self.width + column))
    }

    fn uncounted(&self, successors: &[u32]) -> Option<u32> {
        self.columns.iter().position(Option::is_none).map(|index| successors[index])
    }

    /// Gives the index of the first counter of the row by which the block was entered.
    fn pass_row(&self, patcher: &mut Patcher, shape: &Shape, block: Block) -> Value {
        if self.rows.len() == 1 || self.width == 0 {
            return patcher.body.int(Type::I64, 0);
        }
        for &(source, edge) in shape.cfg.predecessors(block) {
            let row = self.rows.binary_search(&Some(shape.node(source))).expect("a predecessor");
            let start = patcher.body.int(Type::I64, (row * self.width) as i64);
            patcher.body[source].terminator.edges_mut()[edge].args.push(start);
        }
        patcher.body.add_param(block, Type::I64)
    }

    fn count_directly(&self, patcher: &mut Patcher, shape: &Shape, node: u32, row: Value) {
        let block = shape.block(node);
        // Without code on its edges, a branch can still become a `select`.
        if let Terminator::Branch { condition, .. } = patcher.body[block].terminator
            && let [Some(_), Some(_)] = self.columns[..]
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
            self.count_at(patcher, Point::Edge(block, edge), row, *columns[&shape.node(target)]);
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

fn count_rounds(patcher: &mut Patcher, around: &LoopEdges) -> Counter {
    let counter = patcher.counters(1);
    if around.is_tight {
        patcher.at_each(&around.exit_points(), |probe| {
            let rounds = around.rounds(probe);
            probe.add(counter, rounds);
        });
    } else {
        patcher.at_each(&around.returns, |probe| probe.add_number(counter, 1));
    }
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
