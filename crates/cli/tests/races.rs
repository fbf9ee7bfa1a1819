//! `forkast check`: its verdicts on races, its formats and its exit status.

use crate::harness::{Outcome, capture, fixture, forkast};
use expect_test::{Expect, expect};
use serde_json::Value;
use std::fmt::Write;
use std::fs;

/// The program is read from standard input.
fn check(source: &str, options: &[&str]) -> Outcome {
    capture(forkast().args(["check", "--only", "race", "-"]).args(options), source.as_bytes())
}

fn findings(source: &str) -> Vec<Value> {
    let outcome = check(source, &["--format", "json"]);
    let mut report: Value = serde_json::from_str(&outcome.stdout).expect(&outcome.stderr);
    serde_json::from_value(report["findings"].take()).unwrap()
}

/// The line and the status of each finding.
fn verdicts(source: &str) -> Vec<(u64, String)> {
    let verdict =
        |it: &Value| (it["line"].as_u64().unwrap(), it["status"].as_str().unwrap().into());
    findings(source).iter().map(verdict).collect()
}

/// A line with a finding ends with its status, as in `// proved`.
fn assert_as_commented(name: &str) {
    let source = fs::read_to_string(fixture("races").join(name)).unwrap();
    let statuses = ["proved", "fault", "unproved", "unchecked"];
    let comments = (1..).zip(source.lines()).filter_map(|(line, text)| {
        let (_, status) = text.rsplit_once(" // ").filter(|(_, it)| statuses.contains(it))?;
        Some((line, status.to_owned()))
    });
    assert_eq!(verdicts(&source), Vec::from_iter(comments), "{name}");
}

#[test]
fn loops() {
    assert_as_commented("loops.c");
}

#[test]
fn teams() {
    assert_as_commented("teams.c");
}

#[test]
fn tasks() {
    assert_as_commented("tasks.c");
}

#[test]
fn cilk() {
    assert_as_commented("cilk.c");
}

#[test]
fn sizes_in_globals_and_structures() {
    assert_as_commented("globals.c");
}

#[test]
fn the_twins_are_proved_and_an_off_by_one_in_them_is_not() {
    let seeds = [
        ("quicksort", "quicksort_tasks(a, lo, p - 1)", "quicksort_tasks(a, lo, p + 1)"),
        ("mergesort", "sort_tasks(data + q, temp + q, q)", "sort_tasks(data + q, temp + q, q + 1)"),
        (
            "heat",
            "diffuse_tasks(next, cur, width, first, mid)",
            "diffuse_tasks(next, cur, width, first, mid + 1)",
        ),
        ("blockmul", "temp + part * q, q)", "temp + part * q, q + 1)"),
        ("notemp", "b + k * ld + j, h, ld)", "b + k * ld + j, h + 1, ld)"),
        ("lu", "solve_lower_strip(x + h, l, h, ld)", "solve_lower_strip(x + h - 1, l, h, ld)"),
    ];
    for (name, right, wrong) in seeds {
        let twin =
            fs::read_to_string(fixture(&format!("../../../demos/recursive/{name}.omp.c"))).unwrap();
        let is_proved = |source: &str| {
            let verdicts = verdicts(source);
            !verdicts.is_empty() && verdicts.iter().all(|(_, status)| status == "proved")
        };
        assert!(is_proved(&twin), "{name}");
        assert!(
            twin.contains(right) && !is_proved(&twin.replace(right, wrong)),
            "{name}, with {wrong}"
        );
    }
}

/// Each loop writes `a[p*i + q]` and reads `a[r*i + s]`, and counting settles whether it races.
#[test]
fn affine_loops_agree_with_counting() {
    const COUNT: i64 = 3;
    let (mut source, mut expected) = ("int a[64];\n".to_owned(), Vec::new());
    for case in (0..5 * 5 * 7).step_by(3) {
        let (p, r, q, s) = (case % 5 - 2, case / 5 % 5 - 2, 20, 17 + case / 25);
        let pairs = (0..COUNT).flat_map(|i| (0..COUNT).map(move |j| (i, j)));
        let races = pairs.filter(|(i, j)| i != j).any(|(i, j)| p == 0 || p * i + q == r * j + s);
        let header = format!("for (int i = 0; i < {COUNT}; i++)");
        let body = format!("a[{p} * i + {q}] = a[{r} * i + {s}];");
        writeln!(source, "void f{case}(void) {{\n#pragma omp parallel for\n{header} {body} }}")
            .unwrap();
        let line = source.lines().count() as u64 - 1;
        expected.push((line, if races { "fault" } else { "proved" }.to_owned()));
    }
    assert_eq!(verdicts(&source), expected, "{source}");
}

const LIBRARY: &str = "\
void scale(double *to, double *from, int n) {
    #pragma omp parallel for
    for (int i = 0; i < n; i++)
        to[i] = 2 * from[i];
}
void scatter(double *to, int *index, int n) {
    #pragma omp parallel for
    for (int i = 0; i < n; i++)
        to[index[i]] = i;
}
void offload(double *a) {
    #pragma omp target
    a[0] = 1;
}
";

const SHIFT: &str = "\
void shift(int *a, int n) {
    #pragma omp parallel for
    for (int i = 0; i < n; i++)
        a[i] = a[i + 1];
}
";

fn assert_output(source: &str, options: &[&str], status: i32, expected: Expect) {
    let outcome = check(source, options);
    expected.assert_eq(&format!("{}{}", outcome.stdout, outcome.stderr));
    assert_eq!(outcome.status.code(), Some(status));
}

#[test]
fn knapsack_is_reported_at_its_shared_bound() {
    let source = fs::read_to_string(fixture("races/knapsack.c")).unwrap();
    assert_output(
        &source,
        &[],
        1,
        expect![[r#"
        <stdin>:20: fault in pack: data race on `best` [race]
             --> <stdin>:16:17
             |
          16 |     if (value > best)
             |                 ^^^^ while another reads here
          17 |         best = value;
             |         ^^^^ one thread writes here
          example: left = 0, room = 0, value = 176, room' = 4, value' = 172

        0 proved, 0 unchecked, 0 unproved, 1 fault
    "#]],
    );
}

#[test]
fn what_is_not_proved_only_fails_if_strict() {
    assert_output(
        LIBRARY,
        &[],
        0,
        expect![[r#"
        <stdin>:2: proved in scale: this parallel loop has no race [race]
          assuming: to and from do not overlap when scale is called

        <stdin>:12: unchecked in offload: `omp target` is not modelled [race]
             --> <stdin>:12:6
             |
          12 |     #pragma omp target
             |      ^^^^^^

        <stdin>:7: unproved in scatter: this parallel loop may race on `to` [race]
            --> <stdin>:9:9
            |
          9 |         to[index[i]] = i;
            |         ^^ one thread may write here while another may write
          missing: that the two touch different bytes, or never both happen

        1 proved, 1 unchecked, 1 unproved, 0 faults
    "#]],
    );
    assert_eq!(check(LIBRARY, &["--strict"]).status.code(), Some(1));
}

#[test]
fn json() {
    assert_output(
        SHIFT,
        &["--format", "json"],
        1,
        expect![[r#"
        {"format":"forkast-check","version":1,"findings":[{"rule":"race","status":"fault","function":"shift","file":"<stdin>","line":2,"column":6,"message":"data race on `a`","labels":[{"file":"<stdin>","line":4,"column":9,"message":"one thread writes here"},{"file":"<stdin>","line":4,"column":16,"message":"while another reads here"}],"example":[{"name":"n","value":64},{"name":"i","value":1},{"name":"i'","value":0}],"missing":[],"preconditions":[]}]}
    "#]],
    );
}

#[test]
fn sarif() {
    let outcome = check(&format!("{LIBRARY}{SHIFT}"), &["--format", "sarif"]);
    let log: Value = serde_json::from_str(&outcome.stdout).unwrap();
    let results = log["runs"][0]["results"].as_array().unwrap();
    let kinds = Vec::from_iter(results.iter().map(|result| result["kind"].as_str().unwrap()));
    assert_eq!((&log["version"], kinds), (&"2.1.0".into(), vec!["pass", "open", "open", "fail"]));
    expect![[r#"{"kind":"fail","level":"error","locations":[{"logicalLocations":[{"kind":"function","name":"shift"}],"physicalLocation":{"artifactLocation":{"uri":"%3Cstdin%3E"},"region":{"startColumn":6,"startLine":16}}}],"message":{"text":"fault: data race on `a`\nexample: n = 64, i = 1, i' = 0"},"relatedLocations":[{"id":0,"message":{"text":"one thread writes here"},"physicalLocation":{"artifactLocation":{"uri":"%3Cstdin%3E"},"region":{"startColumn":9,"startLine":18}}},{"id":1,"message":{"text":"while another reads here"},"physicalLocation":{"artifactLocation":{"uri":"%3Cstdin%3E"},"region":{"startColumn":16,"startLine":18}}}],"ruleId":"race"}"#]].assert_eq(&results[3].to_string());
}

#[test]
fn a_bad_pragma_is_a_located_error() {
    let errors =
        ["parallel for private(nothing)", "parallel for collapse(2)", "parallel for private(", ""];
    let messages = errors.map(|directive| {
        let outcome = check(&SHIFT.replace("parallel for", directive), &[]);
        assert_eq!(outcome.status.code(), Some(2));
        outcome.stderr.lines().take(2).map(|line| format!("{line}\n")).collect::<String>()
    });
    expect![[r#"
        error: `nothing` is not declared
          --> <stdin>:2:6
        error: a `for` loop must follow this, for each level that it covers
          --> <stdin>:2:6
        error: this pragma is malformed at `private`
          --> <stdin>:2:6
        error: this pragma names no directive
          --> <stdin>:2:13
    "#]]
    .assert_eq(&messages.concat());
}

#[test]
fn every_command_has_an_example_and_completions() {
    let text = |arguments: &[&str]| capture(forkast().args(arguments), b"").stdout;
    let (help, script) = (text(&["--help"]), text(&["completions", "bash"]));
    let listed = help.lines().skip_while(|&line| line != "Commands:").skip(1);
    let commands = Vec::from_iter(listed.map_while(|line| line.split_whitespace().next()));
    assert!(commands.contains(&"check") && script.contains("--strict"));
    for command in commands.into_iter().filter(|&command| command != "help") {
        assert!(
            text(&[command, "--help"]).contains(&format!("\n  forkast {command} ")),
            "{command}"
        );
    }
}
