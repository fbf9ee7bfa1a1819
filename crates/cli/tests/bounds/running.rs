//! `run --check-bounds`.

use super::demo;
use crate::harness::{Case, MODES, fixture};
use expect_test::expect;

/// Every access in `overruns.c` that leaves its object when its number is the argument.
const OVERRUNS: usize = 14;

#[test]
fn an_access_outside_its_object_stops_the_program_at_its_line() {
    let path = fixture("c/bounds/overruns.c");
    let source = std::fs::read_to_string(&path).unwrap();
    for number in 1..=OVERRUNS {
        let marker = format!("// overrun {number}");
        let line = 1 + source.lines().position(|line| line.ends_with(&marker)).unwrap();
        let outcome = Case::file(&path).args(&[&number.to_string()]).run(&["--check-bounds"]);
        assert_eq!((outcome.status.code(), &*outcome.stdout), (Some(125), "started\n"), "{number}");
        assert!(outcome.stderr.contains(&format!("overruns.c:{line}:")), "{number}: {outcome:?}");
    }
}

#[test]
fn correct_programs_raise_no_alarm() {
    for name in ["overruns.c", "near_misses.c"] {
        let modes: &[&[&str]] = &[
            &["--check-bounds", "--verify-ir"],
            &["--check-bounds", "--verify-ir", "--mode", "static", "--schedule", "reverse"],
        ];
        assert_eq!(Case::file(fixture("c/bounds").join(name)).difference(modes), None);
    }
}

#[test]
fn what_comes_before_an_overrun_is_as_in_a_sequential_run() {
    let case = Case::source(
        "#include <stdio.h>
#include <stdlib.h>
static int table[50], order[64];
static void visit(int lo, int hi) {
    if (hi - lo > 1) { visit(lo, (lo + hi) / 2); visit((lo + hi) / 2, hi); return; }
    printf(\"%d \", table[order[lo]] + lo);
}
int main(void) {
    order[5] = 50, order[40] = -1;
    visit(0, 64);
}",
    );
    let complaint = |mode: &&[&str]| {
        let (outcome, statistics) = case.statistics(&[mode, &["--check-bounds"][..]].concat());
        assert_eq!(
            (outcome.status.code(), &*outcome.stdout),
            (Some(125), "0 1 2 3 4 "),
            "{mode:?}"
        );
        assert!(!mode.contains(&"reverse") || statistics["forks"].as_u64() > Some(0));
        outcome.stderr
    };
    let mut complaints: Vec<String> = MODES.iter().map(complaint).collect();
    complaints.dedup();
    expect![[r#"
        error: out of bounds: this reads 4 bytes at offset 200 of an object of size 200
          --> program.c:6:19
          |
        6 |     printf("%d ", table[order[lo]] + lo);
          |                   ^^^^^
    "#]]
    .assert_eq(&complaints.concat());
}

#[test]
fn a_recursion_that_fits_forks_without_checks() {
    // Nothing is known of the size here, so the call is tested as it is made.
    let source = demo("mergesort.c")
        .replace("sort(data, temp, n);", "volatile long m = n; sort(data, temp, m);");
    let case = Case::source(&source).args(&["3000"]);
    let (outcome, statistics) = case.statistics(&["--check-bounds", "--schedule", "reverse"]);
    assert_eq!(case.native().difference(&outcome), None);
    let mut functions = statistics["functions"].as_array().unwrap().iter();
    assert!(
        functions.any(|function| function["name"].as_str().unwrap().starts_with("sort.unchecked"))
    );
    let mut sites = statistics["sites"].as_array().unwrap().iter();
    assert!(sites.any(|site| site["function"] == "sort" && site["forks"].as_u64() > Some(0)));
    expect![[r#"{"checked":0,"eliminated":28}"#]]
        .assert_eq(&statistics["bounds_checks"].to_string());
}
