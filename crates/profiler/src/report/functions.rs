//! The report on one function.

use super::{Context, Definition, Function, Line, Loop, Store, Use, paths};
use crate::dataflow;
use crate::profile::{FunctionProfile, LoopProfile, Node, Position};
use std::collections::BTreeMap;

pub fn describe<'p>(context: &Context<'p>, graph: &'p FunctionProfile) -> Function<'p> {
    let mut loops: Vec<_> =
        graph.loops.iter().map(|it| describe_loop(context, graph, it)).collect();
    loops.sort_by_key(|it| (it.at.line, it.at.column));
    Function {
        name: &graph.name,
        at: context.locate(graph.at),
        end_line: graph.end.line,
        calls: graph.calls(),
        work: graph.work(),
        share: context.hotness.share(graph.work()),
        total_share: context.hotness.share(graph.total_work()),
        call_size: graph.call_sizes.percentiles(),
        depth: graph.depths.percentiles().filter(|depth| depth.max > 1),
        lines: lines(context, graph),
        loops,
        paths: paths::hot_paths(context, graph),
        correlated_branches: paths::correlated_branches(context, graph),
        uses: uses(context, graph),
        stores: stores(context, graph),
        graph,
    }
}

/// Drops the noise that elimination leaves, so that certainty is exactly 1.
fn rounded(probability: f64) -> f64 {
    (probability * 1e9).round() / 1e9
}

fn lines<'p>(context: &Context<'p>, graph: &FunctionProfile) -> Vec<Line<'p>> {
    let mut lines = BTreeMap::new();
    let mut add = |at: Position, count: u64, own: u64, callees: u64| {
        let blank = Line { at: context.locate(at), count, share: 0.0, total_share: 0.0 };
        let line = lines.entry((at.file, at.line)).or_insert(blank);
        line.at.column = line.at.column.min(at.column);
        line.count = line.count.max(count);
        line.share += context.hotness.share(own);
        line.total_share = (line.total_share + context.hotness.share(own + callees)).min(1.0);
    };
    for stretch in graph.stretches() {
        let count = stretch.count;
        stretch.code.iter().for_each(|&(at, cost)| add(at, count, count * u64::from(cost), 0));
        stretch.calls.iter().for_each(|call| add(call.at, count, 0, call.work));
    }
    lines.into_values().collect()
}

fn describe_loop<'p>(
    context: &Context<'p>,
    graph: &FunctionProfile,
    around: &LoopProfile,
) -> Loop<'p> {
    let (entries, iterations) = graph.loop_counts(around);
    let positions = graph.nodes_of(around).flat_map(Node::positions);
    let lines = positions.filter(|at| at.file == around.at.file).map(|at| at.line);
    Loop {
        at: context.locate(around.at),
        end_line: lines.max().unwrap_or(around.at.line),
        entries,
        iterations,
        share: context.hotness.share(graph.nodes_of(around).map(Node::work).sum()),
        total_share: context.hotness.share(graph.nodes_of(around).map(Node::total_work).sum()),
        trips: around.trips.percentiles(),
    }
}

fn uses<'p>(context: &Context<'p>, graph: &'p FunctionProfile) -> Vec<Use<'p>> {
    let describe = |found: dataflow::Use| {
        let variable = &graph.variables[found.variable as usize];
        let reach = |reach: &dataflow::Reach| {
            let definition = variable.definitions[reach.definition as usize];
            Definition {
                at: context.locate(definition.at),
                kind: definition.kind,
                may: definition.kind.is_possible_only(),
                one_edge: rounded(reach.one_edge),
                two_edge: rounded(reach.two_edge),
                exact: context.profile.exact.then(|| rounded(reach.exact)),
            }
        };
        let mut definitions: Vec<_> = found.definitions.iter().map(reach).collect();
        definitions.sort_by_key(|it| (it.at.file_index, it.at.line, it.at.column));
        Use {
            at: context.locate(found.at),
            variable: &variable.name,
            count: found.count,
            definitions,
        }
    };
    dataflow::uses(graph).into_iter().map(describe).collect()
}

fn stores<'p>(context: &Context<'p>, graph: &'p FunctionProfile) -> Vec<Store<'p>> {
    let describe = |store: dataflow::Store| Store {
        at: context.locate(store.at),
        variable: &graph.variables[store.variable as usize].name,
        count: store.count,
        one_edge: rounded(store.one_edge),
        two_edge: rounded(store.two_edge),
    };
    dataflow::stores(graph).into_iter().map(describe).collect()
}
