//! The sparse solver against the paper's equations, solved by plain iteration.

use crate::graphs;
use forkast_profiler::dataflow::{self, History};
use forkast_profiler::profile::{Access, DefinitionKind, FunctionProfile};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use std::collections::BTreeMap;

/// Any graph, so often an irreducible one, with walks that stop anywhere.
fn random_function() -> impl Strategy<Value = FunctionProfile> {
    const NODES: u32 = 7;
    let successors = prop::collection::btree_set(1..NODES, 1..4).prop_map(Vec::from_iter);
    let kind = prop_oneof![Just(DefinitionKind::Assignment), Just(DefinitionKind::Pointer)];
    let graph = prop::collection::vec(successors, NODES as usize);
    let definitions = prop::collection::vec((0..NODES, Just(0), kind), 0..5);
    let walks = prop::collection::vec(prop::collection::vec(0..6usize, 0..20), 1..4);
    (graph, definitions, walks).prop_map(|(graph, definitions, walks)| {
        let walk = |choices: &Vec<usize>| {
            let mut path = vec![0];
            for choice in choices {
                let onward = &graph[path[path.len() - 1] as usize];
                path.push(onward[choice % onward.len()]);
            }
            path
        };
        let mut function = graphs::function(&["x"], &graph, &definitions);
        graphs::run(&mut function, &Vec::from_iter(walks.iter().map(walk)));
        function
    })
}

/// The expected frequency with which a definition reaches each node. Without a definition, that of
/// the node itself.
fn frequencies(function: &FunctionProfile, history: History, definition: Option<u32>) -> Vec<f64> {
    let state = |from: Option<u32>, node| (from.filter(|_| history == History::TwoEdge), node);
    let transitions = || {
        let nodes = (0..).zip(&function.nodes);
        nodes.flat_map(|(node, it)| it.transitions.iter().map(move |it| (node, it)))
    };
    let mut visits: BTreeMap<_, f64> = BTreeMap::new();
    transitions()
        .for_each(|(node, it)| *visits.entry(state(it.from, node)).or_default() += it.count as f64);

    // Each state has the frequency of the node, and that of the definition.
    let calls = function.calls() as f64;
    let start = ((None, 0), (calls, if definition == Some(0) { calls } else { 0.0 }));
    let mut front = BTreeMap::from([start]);
    let mut totals = vec![0.0; function.nodes.len()];
    while front.values().map(|&(all, _)| all).sum::<f64>() > 1e-9 {
        let mut next: BTreeMap<_, (f64, f64)> = BTreeMap::new();
        for (&(_, node), &(all, holding)) in &front {
            totals[node as usize] += if definition.is_some() { holding } else { all };
        }
        for (node, transition) in transitions() {
            let here = state(transition.from, node);
            if let (Some(&(all, holding)), Some(to)) = (front.get(&here), transition.to) {
                let probability = transition.count as f64 / visits[&here];
                let onward = next.entry(state(Some(node), to)).or_default();
                onward.0 += probability * all;
                onward.1 += probability * after(function, node, definition, all, holding);
            }
        }
        front = next;
    }
    totals
}

fn after(function: &FunctionProfile, node: u32, fact: Option<u32>, all: f64, holding: f64) -> f64 {
    let kills = |it: u32| !function.variables[0].definitions[it as usize].kind.is_possible_only();
    let accesses = function.nodes[node as usize].stretches[0].accesses.iter();
    accesses.fold(holding, |holding, access| match *access {
        Access::Write(_, definition) if Some(definition) == fact => all,
        Access::Write(_, definition) if kills(definition) => 0.0,
        _ => holding,
    })
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 60,
        rng_seed: RngSeed::Fixed(4),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn elimination_solves_the_equations(function in random_function()) {
        let uses = dataflow::uses(&function);
        for history in [History::OneEdge, History::TwoEdge] {
            let runs = frequencies(&function, history, None);
            for definition in 0..function.variables[0].definitions.len() as u32 {
                let reached = frequencies(&function, history, Some(definition));
                for found in uses.iter().filter(|found| found.count > 0) {
                    let node = found.at.line as usize - 1;
                    let reach = found.definitions.iter().find(|it| it.definition == definition);
                    let solved = reach.map_or(0.0, |it| match history {
                        History::OneEdge => it.one_edge,
                        History::TwoEdge => it.two_edge,
                    });
                    prop_assert!((runs[node] - found.count as f64).abs() < 1e-6);
                    prop_assert!((solved - reached[node] / runs[node]).abs() < 1e-6);
                }
            }
        }
    }

    #[test]
    fn whatever_reached_a_use_is_listed_and_likely(function in random_function()) {
        for found in dataflow::uses(&function) {
            let read = &function.nodes[found.at.line as usize - 1].stretches[0].accesses[0];
            let Access::Read { reached_by, .. } = read else { unreachable!() };
            for &(definition, _) in reached_by {
                let reach = found.definitions.iter().find(|it| it.definition == definition);
                prop_assert!(reach.is_some_and(|it| it.one_edge > 0.0 && it.two_edge > 0.0));
            }
        }
    }
}

/// The store in node 1 is read only if node 3 goes on to node 4, which it never does after node 1.
#[test]
fn liveness_follows_the_correlation_too() {
    let successors = [vec![1, 2], vec![3], vec![3], vec![4, 5], vec![], vec![]];
    let stores = [1, 2].map(|node| (node, 0, DefinitionKind::Assignment));
    let mut function = graphs::function(&["x"], &successors, &stores);
    for node in [0, 1, 2, 3, 5] {
        function.nodes[node].stretches[0].accesses.remove(0);
    }
    graphs::run(
        &mut function,
        &[vec![0, 1, 3, 5], vec![0, 1, 3, 5], vec![0, 1, 3], vec![0, 2, 3, 4]],
    );
    let read: Vec<_> =
        dataflow::stores(&function).iter().map(|it| (it.count, it.one_edge, it.two_edge)).collect();
    assert_eq!(read, [(3, 0.25, 0.0), (1, 0.25, 1.0)]);
}

/// Dense elimination would need hours for this, and a recursive walk would overflow the stack.
#[test]
fn a_long_chain_of_loops_is_solved() {
    const LOOPS: u32 = 10_000;
    let successors: Vec<_> = (0..=LOOPS + 1)
        .map(|node| match node {
            0 => vec![1],
            1..=LOOPS => vec![node, node + 1],
            _ => vec![],
        })
        .collect();
    let mut function = graphs::function(&["x"], &successors, &[(1, 0, DefinitionKind::Pointer)]);
    let path = (0..=LOOPS + 1).flat_map(|node| vec![node; successors[node as usize].len().max(1)]);
    graphs::run(&mut function, &[path.collect()]);
    let last = dataflow::uses(&function).pop().unwrap();
    assert!(last.definitions.iter().all(|it| (it.two_edge - 1.0).abs() < 1e-9), "{last:?}");
    assert_eq!(last.definitions.len(), 2);
}
