//! Building a function's profile from a graph and from the paths that runs took through it.

use forkast_profiler::profile::{
    Access, Definition, DefinitionKind, FunctionProfile, Node, Position, Stretch, Transition,
    VariableProfile,
};
use std::collections::{BTreeMap, BTreeSet};

/// Node `n` stands on line `n + 1`.
pub fn position(node: u32) -> Position {
    Position { file: 0, line: node + 1, column: 1 }
}

/// Each node reads every variable, and then makes its definitions.
pub fn function(
    variables: &[&str],
    successors: &[Vec<u32>],
    definitions: &[(u32, u32, DefinitionKind)],
) -> FunctionProfile {
    let variable = |name: &&str| VariableProfile {
        name: name.to_string(),
        shared: false,
        definitions: vec![Definition { at: position(0), kind: DefinitionKind::Uninitialized }],
    };
    let node = |(index, successors): (u32, &Vec<u32>)| {
        let at = position(index);
        let read = |variable| Access::Read { variable, at, reached_by: Vec::new() };
        let accesses = (0..variables.len() as u32).map(read).collect();
        let stretch = Stretch { code: vec![(at, 1)], accesses, ..Stretch::default() };
        Node {
            end: at,
            successors: successors.clone(),
            stretches: vec![stretch],
            ..Node::default()
        }
    };
    let mut function = FunctionProfile {
        name: "f".into(),
        variables: variables.iter().map(variable).collect(),
        nodes: (0..).zip(successors).map(node).collect(),
        ..FunctionProfile::default()
    };
    for &(node, variable, kind) in definitions {
        let known = &mut function.variables[variable as usize].definitions;
        let write = Access::Write(variable, known.len() as u32);
        known.push(Definition { at: position(node), kind });
        function.nodes[node as usize].stretches[0].accesses.push(write);
    }
    function
}

/// Counts the transitions of the paths, and does the abstract run along them.
pub fn run(function: &mut FunctionProfile, paths: &[Vec<u32>]) {
    let mut transitions = BTreeMap::new();
    for path in paths {
        let mut reaching = vec![BTreeSet::from([0]); function.variables.len()];
        for (step, &node) in path.iter().enumerate() {
            let from = step.checked_sub(1).map(|earlier| path[earlier]);
            *transitions.entry((node, from, path.get(step + 1).copied())).or_default() += 1;
            let stretch = &mut function.nodes[node as usize].stretches[0];
            stretch.count += 1;
            for access in &mut stretch.accesses {
                let variable = access.variable() as usize;
                interpret(access, &function.variables[variable], &mut reaching[variable]);
            }
        }
    }
    for ((node, from, to), count) in transitions {
        function.nodes[node as usize].transitions.push(Transition { from, to, count });
    }
}

fn interpret(access: &mut Access, variable: &VariableProfile, reaching: &mut BTreeSet<u32>) {
    match access {
        Access::Read { reached_by, .. } => {
            let mut counts: BTreeMap<u32, u64> = reached_by.drain(..).collect();
            reaching.iter().for_each(|&definition| *counts.entry(definition).or_default() += 1);
            reached_by.extend(counts);
        }
        Access::Write(_, definition) => {
            if !variable.definitions[*definition as usize].kind.is_possible_only() {
                reaching.clear();
            }
            reaching.insert(*definition);
        }
    }
}
