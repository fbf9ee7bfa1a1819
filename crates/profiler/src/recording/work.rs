//! Measuring work while the program runs: call sizes, trip counts and depths.
//!
//! An activation adds up its own work in a register, and adds that to [`CLOCK`] when it returns.
//! The work of a call is how far the clock moved during it. A *straight* function, which always
//! does the same, has no probes at all: its callers count its work as their own.

use super::Setting;
use super::loops::{AllLoops, LoopEdges, tight_loop};
use super::patch::{CLOCK, Counter, Histogram, Local, Memory, Patcher, Point};
use crate::profile::{FunctionProfile, Node, Stretch};
use crate::shape::{CallGraph, Callee, Shape};
use forkast_ir::{BinaryOp, Block, Inst, LoopData, Terminator};

pub struct WorkProbes {
    call_sizes: Option<Histogram>,
    depths: Option<Histogram>,
    trips: Vec<Histogram>,
    /// For each call of the graph that is measured, the work of its callees.
    calls: Vec<Option<Counter>>,
}

impl WorkProbes {
    /// Also gives the local that holds the activation's own work so far.
    pub fn new(
        patcher: &mut Patcher,
        shape: &Shape,
        loops: &AllLoops,
        setting: &Setting,
    ) -> (WorkProbes, Local) {
        let calls = &setting.calls;
        let returns = shape.cfg.order().iter().copied();
        let returns =
            returns.filter(|&it| matches!(patcher.body[it].terminator, Terminator::Return(_)));
        let returns: Vec<Point> = returns.map(Point::End).collect();
        let entry = Point::Start(shape.block(0));

        let own = count_own_work(patcher, shape, loops, &setting.prepaid);
        if !calls.is_straight(shape.id) {
            patcher.at_each(&returns, |probe| {
                let work = probe.get(own);
                probe.add(CLOCK, work);
            });
        }
        let is_bounded = calls.is_bounded(&Callee::Defined(shape.id));
        let probes = WorkProbes {
            call_sizes: (!is_bounded).then(|| record_sizes(patcher, entry, &returns)),
            depths: shape.graph.recursion.map(|_| record_depths(patcher, entry, &returns)),
            trips: shape
                .loops
                .iter()
                .map(|(id, it)| record_trips(patcher, it, &loops[id]))
                .collect(),
            calls: shape
                .call_insts
                .iter()
                .map(|&it| measure_call(patcher, shape, calls, it))
                .collect(),
        };
        (probes, own)
    }

    pub fn read(&self, memory: &Memory, graph: &mut FunctionProfile) {
        let calls = graph.calls();
        let read = |histogram| memory.distribution(histogram, calls);
        graph.call_sizes = self.call_sizes.map(read).unwrap_or_default();
        graph.depths = self.depths.map(read).unwrap_or_default();
        for (index, &histogram) in self.trips.iter().enumerate() {
            let (entries, iterations) = graph.loop_counts(&graph.loops[index]);
            let mut trips = memory.distribution(histogram, entries);
            // When all entries are in one bucket, their mean is more precise than its bound.
            if let [(bound, count)] = &mut trips.0[..]
                && (*bound..*bound + *bound / 100).contains(&(iterations / *count))
            {
                *bound = iterations / *count;
            }
            graph.loops[index].trips = trips;
        }
        let calls = graph.stretches_mut().flat_map(|stretch| &mut stretch.calls);
        for (call, counter) in calls.zip(&self.calls) {
            call.work = counter.map_or(0, |counter| memory.count(counter));
        }
    }
}

/// For each function, the work of one call if it is straight, and otherwise 0.
pub fn prepaid_work<'a>(shapes: impl Iterator<Item = &'a Shape>, calls: &CallGraph) -> Vec<u64> {
    let mut callees_first: Vec<_> = shapes.enumerate().collect();
    callees_first.sort_by_key(|(_, shape)| calls.component(shape.id));
    let mut prepaid = vec![0; callees_first.len()];
    for (index, shape) in callees_first.into_iter().filter(|(_, it)| calls.is_straight(it.id)) {
        prepaid[index] = shape.graph.nodes.iter().map(|node| pass_work(node, &prepaid)).sum();
    }
    prepaid
}

/// The work of one pass through a node, with that of its straight callees.
fn pass_work(node: &Node, prepaid: &[u64]) -> u64 {
    let callees = node.calls().filter_map(|(_, call)| call.callee).map(|it| prepaid[it as usize]);
    // Straight functions that each call the next twice do more work than any run has time for.
    node.stretches.iter().map(Stretch::cost).chain(callees).sum::<u64>().min(u32::MAX.into())
}

fn count_own_work(
    patcher: &mut Patcher,
    shape: &Shape,
    loops: &AllLoops,
    prepaid: &[u64],
) -> Local {
    let own = patcher.local();
    patcher.at(Point::Start(shape.block(0)), |probe| probe.set_number(own, 0));
    let cost = |block: Block| pass_work(&shape.graph.nodes[shape.node(block) as usize], prepaid);
    // What runs once in every round of a tight loop is paid for when the loop is left.
    let is_deferred = |block: Block| {
        let latches = tight_loop(shape, loops, block).map(|id| &shape.loops[id].back_edges);
        latches.is_some_and(|all| all.iter().all(|&(it, _)| shape.dominators.dominates(block, it)))
    };
    for &block in shape.cfg.order().iter().filter(|&&block| !is_deferred(block)) {
        patcher.at(Point::Start(block), |probe| probe.add_number(own, cost(block)));
    }
    for (id, data) in shape.loops.iter().filter(|&(id, _)| loops[id].is_tight) {
        let deferred = || data.blocks.iter().copied().filter(|&block| is_deferred(block));
        let round: u64 = deferred().map(cost).sum();
        for &(source, edge) in &loops[id].exits {
            let last = deferred().filter(|&block| shape.dominators.dominates(block, source));
            patcher.at(Point::Edge(source, edge), |probe| {
                let rounds = loops[id].rounds(probe);
                let work = probe.builder.binary_imm(BinaryOp::Mul, rounds, round as i64);
                probe.add(own, work);
                probe.add_number(own, last.map(cost).sum());
            });
        }
    }
    own
}

/// Keeps what the clock shows at a point.
fn note_clock(patcher: &mut Patcher, point: Point) -> Local {
    let start = patcher.local();
    patcher.at(point, |probe| {
        let now = probe.get(CLOCK);
        probe.set(start, now);
    });
    start
}

fn record_sizes(patcher: &mut Patcher, entry: Point, returns: &[Point]) -> Histogram {
    let (histogram, start) = (patcher.histogram(), note_clock(patcher, entry));
    patcher.at_each(returns, |probe| {
        let now = probe.get(CLOCK);
        let size = probe.combine(BinaryOp::Sub, now, start);
        probe.record(histogram, size);
    });
    histogram
}

/// A return restores the depth rather than decrementing it, which mends it after a `longjmp`.
fn record_depths(patcher: &mut Patcher, entry: Point, returns: &[Point]) -> Histogram {
    let (histogram, depth, outer) = (patcher.histogram(), patcher.counters(1), patcher.local());
    patcher.at(entry, |probe| {
        let before = probe.get(depth);
        let now = probe.builder.binary_imm(BinaryOp::Add, before, 1);
        probe.set(outer, before);
        probe.set(depth, now);
        probe.record(histogram, now);
    });
    patcher.at_each(returns, |probe| {
        let before = probe.get(outer);
        probe.set(depth, before);
    });
    histogram
}

fn record_trips(patcher: &mut Patcher, data: &LoopData, edges: &LoopEdges) -> Histogram {
    let histogram = patcher.histogram();
    for &(source, edge) in &edges.exits {
        // A test at the bottom ends an iteration that did not come back to the header.
        let is_latch = data.back_edges.iter().any(|&(latch, _)| latch == source);
        patcher.at(Point::Edge(source, edge), |probe| {
            let rounds = edges.rounds(probe);
            let trips = probe.builder.binary_imm(BinaryOp::Add, rounds, is_latch.into());
            probe.record(histogram, trips);
        });
    }
    histogram
}

/// Calls of a bounded function are all much alike, so they are not worth measuring one by one.
fn measure_call(
    patcher: &mut Patcher,
    shape: &Shape,
    calls: &CallGraph,
    call: Inst,
) -> Option<Counter> {
    let callee = calls.callee(patcher.body, call)?;
    if calls.is_bounded(&callee) || !calls.descends(shape.id, &callee) {
        return None;
    }
    let (total, start) = (patcher.counters(1), note_clock(patcher, Point::Before(call)));
    patcher.at(Point::After(call), |probe| {
        let now = probe.get(CLOCK);
        let work = probe.combine(BinaryOp::Sub, now, start);
        probe.add(total, work);
    });
    Some(total)
}
