//! Sites that shape graphs prove: they fork with no inspector, and `explain` shows why.

use crate::forks::{REVERSE, count_of, demo, matching};
use crate::harness::{capture, forkast};
use expect_test::expect;
use rayon::prelude::*;
use serde_json::{Value, json};

fn explain(demo: &str, options: &str) -> String {
    let mut command = forkast();
    command.current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../../demos"));
    capture(command.args(["explain", demo]).args(options.split(' ')), b"").stdout
}

#[test]
fn the_linked_demos_are_proved_and_fork() {
    let demos = [
        ("treemap", "40", "calls", "update"),
        ("columns", "3", "loop", "update_table"),
        ("sparse_lu", "20", "loop", "eliminate"),
    ];
    demos.par_iter().for_each(|(name, size, kind, function)| {
        let statistics = matching(&demo(&format!("pointers/{name}"), size), REVERSE);
        assert!(count_of(&statistics, kind, function, "forks") > 0, "{name}: {statistics}");
        let text = explain(&format!("pointers/{name}.c"), &format!("--function {function}"));
        assert!(text.contains(&format!("{kind} in {function}: proved")), "{text}");
    });
}

#[test]
fn explain_shows_the_shape_with_either_verdict() {
    expect![[r#"
        pointers/treemap.c:64: calls in update: proved
          logistic(x, rate) on line 64
            touches no memory but its own
          update(node, rate) on lines 65-66
            writes node->value
            writes what node->left leads to
            writes what node->right leads to
          shape: node.left -> node: not shared
          shape: node.right -> node: not shared

        1 proved, 0 guarded, 0 sequential
    "#]]
    .assert_eq(&explain("pointers/treemap.c", "--function update"));
    let text = explain("traps/shared_subtree.c", "--function stamp --format json");
    let site = &serde_json::from_str::<Value>(&text).unwrap()["sites"][0];
    assert_eq!(site["verdict"], "guarded");
    assert_eq!(
        site["shape"]["nodes"],
        json!([{"name": "node", "may_be_shared": true, "may_be_cyclic": false}])
    );
}

#[test]
fn explain_draws_shapes_for_graphviz() {
    expect![[r#"
        digraph shapes {
          subgraph cluster_0 {
            label="pointers/columns.c:92: update_table: proved"
            n0_0 [label="column"]
            n0_1 [label="entry"]
            n0_0 -> n0_0 [label=".prev" style=dashed]
            n0_0 -> n0_0 [label=".next"]
            n0_0 -> n0_1 [label=".first"]
            n0_1 -> n0_1 [label=".prev" style=dashed]
            n0_1 -> n0_1 [label=".next"]
          }
        }
    "#]]
    .assert_eq(&explain("pointers/columns.c", "--function update_table --format dot"));
}
