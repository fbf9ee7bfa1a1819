//! What the two-edge counts say about paths: which are hot, and which branches depend on them.

use super::{Context, CorrelatedBranch, Correlation, Path};
use crate::profile::{FunctionProfile, Node, Stretch, Transition};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;

const PATHS_PER_FUNCTION: usize = 4;
/// Knowing the way in must predict this much more of a branch's executions than not knowing it.
const LEAST_GAIN: f64 = 0.05;

/// A path that ends in `node`.
#[derive(Clone, Copy)]
struct Step {
    node: u32,
    earlier: Option<usize>,
    count: f64,
    cost: u64,
}

/// How often each way into the node was taken.
fn arrivals(node: &Node) -> BTreeMap<Option<u32>, u64> {
    let mut arrivals = BTreeMap::new();
    node.transitions.iter().for_each(|it| *arrivals.entry(it.from).or_default() += it.count);
    arrivals
}

/// Extends the few likeliest paths to each edge, node by node in reverse postorder.
pub fn hot_paths(context: &Context, graph: &FunctionProfile) -> Vec<Path> {
    let mut steps: Vec<Step> = Vec::new();
    let mut open: FxHashMap<(Option<u32>, u32), Vec<Step>> = FxHashMap::default();
    let mut finished = Vec::new();
    for (index, node) in (0..).zip(&graph.nodes) {
        let cost: u64 = node.stretches.iter().map(Stretch::cost).sum();
        for (from, arrived) in arrivals(node) {
            let fresh = Step { node: index, earlier: None, count: arrived as f64, cost: 0 };
            let mut prefixes = open.remove(&(from, index)).unwrap_or_else(|| vec![fresh]);
            prefixes.sort_by(|a, b| b.count.total_cmp(&a.count));
            for prefix in prefixes.into_iter().take(PATHS_PER_FUNCTION) {
                let (earlier, cost) = (Some(steps.len()), prefix.cost + cost);
                steps.push(prefix);
                for onward in node.transitions.iter().filter(|it| it.from == from && it.count > 0) {
                    let count = prefix.count * onward.count as f64 / arrived as f64;
                    let step = Step { node: onward.to.unwrap_or(0), earlier, count, cost };
                    match onward.to {
                        Some(to) if to > index => {
                            open.entry((Some(index), to)).or_default().push(step)
                        }
                        _ => finished.push(step),
                    }
                }
            }
        }
    }

    let mut paths: BTreeMap<Vec<u32>, (f64, f64)> = BTreeMap::new();
    let work = |step: &Step| step.count * step.cost as f64;
    finished.sort_by(|a, b| work(b).total_cmp(&work(a)));
    for end in finished.iter().take(4 * PATHS_PER_FUNCTION) {
        let trail = std::iter::successors(end.earlier, |&step| steps[step].earlier);
        let nodes: Vec<u32> = trail.map(|step| steps[step].node).collect();
        let (count, total) = paths.entry(lines_along(graph, &nodes)).or_default();
        (*count, *total) = (*count + end.count, *total + work(end));
    }
    let describe = |(lines, (count, work)): (Vec<u32>, (f64, f64))| Path {
        lines,
        count: count.round() as u64,
        share: context.hotness.share(work as u64),
    };
    let mut paths: Vec<Path> = paths.into_iter().map(describe).filter(|it| it.count > 0).collect();
    paths.sort_by(|a, b| b.share.total_cmp(&a.share));
    paths.truncate(PATHS_PER_FUNCTION);
    paths
}

fn lines_along(graph: &FunctionProfile, backwards: &[u32]) -> Vec<u32> {
    let positions = backwards.iter().rev().flat_map(|&node| graph.nodes[node as usize].positions());
    let mut lines: Vec<u32> =
        positions.filter(|at| at.file == graph.at.file).map(|at| at.line).collect();
    lines.dedup();
    lines
}

pub fn correlated_branches<'p>(
    context: &Context<'p>,
    graph: &FunctionProfile,
) -> Vec<CorrelatedBranch<'p>> {
    let line = |node: u32, pick: fn(u32, u32) -> u32| {
        let node = &graph.nodes[node as usize];
        node.positions().map(|at| at.line).reduce(pick).unwrap_or(node.end.line)
    };
    let describe = |node: &Node| {
        let onward: Vec<&Transition> =
            node.transitions.iter().filter(|it| it.to.is_some()).collect();
        let count: u64 = onward.iter().map(|it| it.count).sum();
        let unaided = node.successors.iter().map(|&next| node.count_to(next)).max()?;
        let case = |(from, arrived): (Option<u32>, u64)| {
            let best = onward.iter().filter(|it| it.from == from).max_by_key(|it| it.count)?;
            Some(Correlation {
                from_line: line(from?, u32::max),
                to_line: line(best.to?, u32::min),
                count: best.count,
                probability: best.count as f64 / arrived.max(1) as f64,
                overall_probability: node.count_to(best.to?) as f64 / count.max(1) as f64,
            })
        };
        let cases: Vec<Correlation> = arrivals(node).into_iter().filter_map(case).collect();
        let gain = cases.iter().map(|case| case.count).sum::<u64>().saturating_sub(unaided);
        // A loop that was entered once and left once predicts nothing worth knowing.
        let is_correlated = gain > 0 && gain as f64 >= LEAST_GAIN * count as f64 && count > 2;
        is_correlated.then(|| CorrelatedBranch { at: context.locate(node.end), count, cases })
    };
    graph.nodes.iter().filter(|node| node.successors.len() > 1).filter_map(describe).collect()
}
