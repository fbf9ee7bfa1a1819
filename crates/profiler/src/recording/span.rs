//! The work and the span of parallel sites.
//!
//! With unlimited cores, a task starts as soon as those that it depends on have ended, and the site
//! takes until its last task ends. What of a task's span does not put that end off is added to
//! [`OVERLAP`]. The span of any code is then its work less the overlap that it gained, with every
//! site inside it forked too.
//!
//! A site's totals are not added to but overwritten, from what they were when it was entered. The
//! outermost entry of a recursion writes last, so nested entries are not counted twice.

use super::SitePlan;
use super::loops::{self, AllLoops, LoopEdges};
use super::patch::{CLOCK, Counter, Local, Memory, OVERLAP, Patcher, Point, Probe};
use crate::profile::{FunctionProfile, Node, Position, Site, Verdict};
use crate::shape::Shape;
use cranelift_entity::EntityRef;
use forkast_ir::{BinaryOp, Block, Inst, Loop, Value};
use std::collections::BTreeMap;

pub struct SiteProbes {
    tasks: Tasks,
    /// The work, and after it the overlap. Without them, the counts tell what there is to know.
    totals: Option<Counter>,
}

enum Tasks {
    /// The calls that follow this node.
    Calls(u32),
    Iterations(Loop),
}

impl SiteProbes {
    /// Gives nothing if the site is not in this function's code.
    pub fn new(
        patcher: &mut Patcher,
        shape: &Shape,
        loops: &AllLoops,
        own_work: Local,
        plan: &SitePlan,
    ) -> Option<SiteProbes> {
        let forks = plan.site.verdict != Verdict::Sequential;
        if plan.site.calls.is_empty() {
            let id = Loop::new(shape.graph.loop_at(plan.site.at)?);
            let is_measured = forks && !loops::is_simple(shape, &shape.loops[id]);
            let header = shape.loops[id].header;
            let totals = is_measured.then(|| measure_loop(patcher, header, &loops[id], own_work));
            return Some(SiteProbes { tasks: Tasks::Iterations(id), totals });
        }
        let body = &*patcher.body;
        let is_task = |&(_, inst): &(Block, Inst)| {
            plan.site.calls.contains(&body[inst].loc.into()) && shape.call_insts.contains(&inst)
        };
        let (blocks, calls): (Vec<Block>, Vec<Inst>) =
            body.reachable_insts().filter(is_task).unzip();
        let is_start = |&block: &Block| {
            shape.loops.innermost(block).is_none()
                && blocks.iter().all(|&task| shape.dominators.dominates(block, task))
        };
        let start = shape.dominators.ancestors(*blocks.first()?).find(is_start)?;
        let entry = if start == blocks[0] { Point::Before(calls[0]) } else { Point::End(start) };
        let totals = forks.then(|| measure_calls(patcher, entry, &calls, &plan.independent));
        Some(SiteProbes { tasks: Tasks::Calls(shape.node(start)), totals })
    }

    pub fn read(&self, memory: &Memory, graph: &FunctionProfile, all_work: u64, site: &mut Site) {
        let (entries, tasks, counted_work) = match self.tasks {
            Tasks::Calls(start) => {
                let all = || graph.nodes.iter().flat_map(Node::calls);
                let own = || all().filter(|(_, call)| site.calls.contains(&call.at));
                let tasks = own().map(|(count, _)| count).sum();
                (graph.nodes[start as usize].count(), tasks, own().map(|(_, call)| call.work).sum())
            }
            Tasks::Iterations(id) => {
                let around = &graph.loops[id.index()];
                let (entries, iterations) = graph.loop_counts(around);
                (entries, iterations, graph.nodes_of(around).map(Node::total_work).sum())
            }
        };
        site.tasks = tasks;
        let recurs = self.recurs(graph, site);
        let outermost = graph.depths.0.first().filter(|_| recurs).map(|&(_, calls)| calls);
        site.entries = if tasks == 0 { 0 } else { outermost.map_or(entries, |it| it.min(entries)) };
        (site.work, site.span) = match self.totals {
            Some(totals) => {
                let work = memory.count(totals).min(all_work);
                (work, work.saturating_sub(memory.count(totals.plus(1))))
            }
            None if recurs && tasks > 0 => (graph.total_work(), graph.total_work()),
            None if site.verdict == Verdict::Sequential => (counted_work, counted_work),
            // The iterations of a simple loop are all much alike.
            None => (counted_work, (counted_work / tasks.max(entries).max(1)) * entries),
        };
    }

    /// Whether the site's tasks may enter it again.
    fn recurs(&self, graph: &FunctionProfile, site: &Site) -> bool {
        let is_unattributed = |(count, call): (u64, &crate::profile::Call)| {
            let is_task = site.calls.is_empty() || site.calls.contains(&call.at);
            is_task && count > 0 && call.callee.is_some() && call.work == 0
        };
        graph.depths.max() > 1
            && match self.tasks {
                Tasks::Calls(_) => graph.nodes.iter().flat_map(Node::calls).any(is_unattributed),
                Tasks::Iterations(id) => graph
                    .nodes_of(&graph.loops[id.index()])
                    .flat_map(Node::calls)
                    .any(is_unattributed),
            }
    }
}

fn measure_loop(
    patcher: &mut Patcher,
    header: Block,
    edges: &LoopEdges,
    own_work: Local,
) -> Counter {
    let meter = Meter::new(patcher, Some(own_work));
    patcher.at_each(&edges.entries, |probe| meter.enter(probe));
    patcher.at(Point::Start(header), |probe| meter.start_task(probe));
    for points in [&edges.returns, &edges.exit_points()] {
        patcher.at_each(points, |probe| meter.end_task(probe, &[], None));
    }
    meter.totals
}

fn measure_calls(
    patcher: &mut Patcher,
    entry: Point,
    calls: &[Inst],
    independent: &[(Position, Position)],
) -> Counter {
    let meter = Meter::new(patcher, None);
    let mut ends = BTreeMap::new();
    for &call in calls {
        ends.entry(Position::from(patcher.body[call].loc)).or_insert_with(|| patcher.local());
    }
    patcher.at(entry, |probe| {
        meter.enter(probe);
        ends.values().for_each(|&end| probe.set_number(end, 0));
    });
    for &call in calls {
        let at = patcher.body[call].loc.into();
        let awaited = ends.iter().filter(|&(&earlier, _)| !independent.contains(&(earlier, at)));
        let awaited: Vec<Local> = awaited.map(|(_, &end)| end).collect();
        patcher.at(Point::Before(call), |probe| meter.start_task(probe));
        patcher.at(Point::After(call), |probe| meter.end_task(probe, &awaited, Some(ends[&at])));
    }
    meter.totals
}

/// The probes of one site.
struct Meter {
    totals: Counter,
    /// What has to be added to the clock to tell the time inside this activation.
    own_work: Option<Local>,
    /// The totals at the entry, less what the clock and the overlap were then.
    work_base: Local,
    overlap_base: Local,
    task_start: Local,
    /// When the tasks so far would all have ended, counted from the entry.
    longest: Local,
}

impl Meter {
    fn new(patcher: &mut Patcher, own_work: Option<Local>) -> Meter {
        let [work_base, overlap_base, task_start, longest] = [(); 4].map(|()| patcher.local());
        Meter {
            totals: patcher.counters(2),
            own_work,
            work_base,
            overlap_base,
            task_start,
            longest,
        }
    }

    fn now(&self, probe: &mut Probe) -> Value {
        let clock = probe.get(CLOCK);
        self.own_work.map_or(clock, |own| probe.combine(BinaryOp::Add, clock, own))
    }

    fn enter(&self, probe: &mut Probe) {
        let (work, now) = (probe.get(self.totals), self.now(probe));
        let work_base = probe.builder.binary(BinaryOp::Sub, work, now);
        probe.set(self.work_base, work_base);
        let overlap = probe.get(self.totals.plus(1));
        let overlap_base = probe.combine(BinaryOp::Sub, overlap, OVERLAP);
        probe.set(self.overlap_base, overlap_base);
        probe.set_number(self.longest, 0);
    }

    fn start_task(&self, probe: &mut Probe) {
        let now = self.now(probe);
        let span_so_far = probe.combine(BinaryOp::Sub, now, OVERLAP);
        probe.set(self.task_start, span_so_far);
    }

    /// The task could start at the latest of the `awaited` times, and its end goes into `own_end`.
    fn end_task(&self, probe: &mut Probe, awaited: &[Local], own_end: Option<Local>) {
        let now = self.now(probe);
        let span_so_far = probe.combine(BinaryOp::Sub, now, OVERLAP);
        let span = probe.combine(BinaryOp::Sub, span_so_far, self.task_start);
        let mut ready = probe.number(0);
        awaited.iter().for_each(|&end| ready = probe.combine(BinaryOp::UMax, ready, end));
        let end = probe.builder.binary(BinaryOp::Add, ready, span);
        let hidden_until = probe.combine(BinaryOp::UMin, end, self.longest);
        let hidden = probe.builder.binary(BinaryOp::Sub, hidden_until, ready);
        for latest in own_end.into_iter().chain([self.longest]) {
            let later = probe.combine(BinaryOp::UMax, end, latest);
            probe.set(latest, later);
        }
        let overlap = probe.combine(BinaryOp::Add, hidden, OVERLAP);
        probe.set(OVERLAP, overlap);
        let work = probe.combine(BinaryOp::Add, now, self.work_base);
        probe.set(self.totals, work);
        let overlap = probe.combine(BinaryOp::Add, overlap, self.overlap_base);
        probe.set(self.totals.plus(1), overlap);
    }
}
