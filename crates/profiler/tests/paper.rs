//! The running example of Mehofer and Scholz, "A Novel Probabilistic Data Flow Framework".

use crate::graphs;
use expect_test::expect;
use forkast_profiler::dataflow::{self, Reach};
use forkast_profiler::profile::{DefinitionKind::Assignment, FunctionProfile};

/// d1 to d4, each as the node that makes it and its variable.
const DEFINITIONS: [(u32, u32); 4] = [(2, 0), (3, 1), (5, 0), (6, 1)];

/// Nine times round by the left branches, and then once by the right.
pub fn running_example() -> FunctionProfile {
    let successors =
        [vec![1], vec![2, 3], vec![4], vec![4], vec![5, 6], vec![7], vec![7], vec![1, 8], vec![]];
    let definitions = DEFINITIONS.map(|(node, variable)| (node, variable, Assignment));
    let mut function = graphs::function(&["X", "Y"], &successors, &definitions);
    let path = [&[0][..], &[1, 2, 4, 5, 7].repeat(9), &[1, 3, 4, 6, 7, 8]].concat();
    graphs::run(&mut function, &[path]);
    function
}

fn table(solution: fn(&Reach) -> f64) -> String {
    let function = running_example();
    let uses = dataflow::uses(&function);
    let row = |node: u32| {
        let cell = |(defining, variable): (u32, u32)| {
            let at = graphs::position(node);
            let found = uses.iter().find(|it| it.at == at && it.variable == variable).unwrap();
            let definitions = &function.variables[variable as usize].definitions;
            let is_it =
                |it: &&Reach| definitions[it.definition as usize].at == graphs::position(defining);
            format!("{:.3}", found.definitions.iter().find(is_it).map_or(0.0, solution))
        };
        let count = function.nodes[node as usize].count();
        format!("{node}  {}  {count}\n", DEFINITIONS.map(cell).join(" "))
    };
    (0..9).map(row).collect()
}

#[test]
fn the_abstract_run_and_two_edges_give_table_1() {
    let table_1 = expect![[r"
        0  0.000 0.000 0.000 0.000  1
        1  0.000 0.000 0.900 0.000  10
        2  0.000 0.000 0.889 0.000  9
        3  0.000 0.000 1.000 0.000  1
        4  0.900 0.100 0.100 0.000  10
        5  1.000 0.000 0.000 0.000  9
        6  0.000 1.000 1.000 0.000  1
        7  0.000 0.000 1.000 0.100  10
        8  0.000 0.000 1.000 1.000  1
    "]];
    table_1.assert_eq(&table(|reach| reach.exact));
    table_1.assert_eq(&table(|reach| reach.two_edge));
}

#[test]
fn one_edge_gives_table_2() {
    expect![[r"
        0  0.000 0.000 0.000 0.000  1
        1  0.082 0.299 0.817 0.332  10
        2  0.082 0.299 0.817 0.332  9
        3  0.082 0.299 0.817 0.332  1
        4  0.908 0.369 0.082 0.299  10
        5  0.908 0.369 0.082 0.299  9
        6  0.908 0.369 0.082 0.299  1
        7  0.091 0.332 0.908 0.369  10
        8  0.091 0.332 0.908 0.369  1
    "]]
    .assert_eq(&table(|reach| reach.one_edge));
}
