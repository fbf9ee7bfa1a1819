//! `forkast explain`, and the parallel sites of a profile.

use super::{Subject, items, number};
use expect_test::expect;
use serde_json::Value;

const SITES: &str = r#"#include <stdio.h>
static int data[4096], copy[4096], record;
static void fill(int *a, int lo, int hi) {
    if (hi - lo < 16) {
        for (int i = lo; i <= hi; i++) a[i] = i;
        return;
    }
    int mid = lo + (hi - lo) / 2;
    fill(a, lo, mid);
    fill(a, mid + 1, hi);
}
static void twice(int *to, const int *from, int n) {
    if (n == 1) {
        *to = 2 * *from;
        return;
    }
    twice(to, from, n / 2);
    twice(to + n / 2, from + n / 2, n - n / 2);
}
static void search(int depth, int value) {
    if (value % 1000 == 0) record = value;
    if (depth == 0) return;
    search(depth - 1, 2 * value);
    search(depth - 1, 2 * value + 1);
}
static void first(void) { fill(data, 0, 4095); }
static void second(void) { twice(copy, data, 4096); }
static void third(void) { search(12, 1); }
int main(void) {
    void (*volatile steps[])(void) = {first, second, third};
    for (int step = 0; step < 3; step++) steps[step]();
    fclose(fopen("ran", "w"));
    return copy[7] + record == 0;
}
"#;

fn site<'a>(document: &'a Value, function: &str) -> &'a Value {
    items(&document["sites"]).find(|site| site["function"] == function).unwrap()
}

#[test]
fn each_site_gets_its_verdict_and_nothing_runs() {
    let subject = Subject::new(SITES);
    let explain = |function| subject.output(&format!("explain program.c --function {function}"));
    expect![[r#"
        program.c:9: calls in fill: proved
          fill(a, lo, hi) on lines 9-10
            writes a[lo..hi]

        1 proved, 0 guarded, 0 sequential
        program.c:17: calls in twice: guarded
          twice(to, from, n) on lines 17-18
            writes to[0..n - 1]
            reads from[0..n - 1]
          guard: the parts of to and of from do not overlap

        0 proved, 1 guarded, 0 sequential
        program.c:23: calls in search: sequential
          search(depth, value) on lines 23-24
            writes record
          because the calls may touch the same part of record
             --> program.c:21:28
             |
          21 |     if (value % 1000 == 0) record = value;
             |                            ^^^^^^
             |                            |
             |                            the earlier one writes it here
             |                            the later one writes it here
          help: keep this state in locals and return it, or give each its own part of it

        0 proved, 0 guarded, 1 sequential
    "#]]
    .assert_eq(&["fill", "twice", "search"].map(explain).concat());
    assert!(!subject.path("ran").exists());
    expect!["error: the program defines no function `absent`"]
        .assert_eq(&subject.failure("explain program.c --function absent"));
}

#[test]
fn the_json_has_what_the_text_has() {
    let json = Subject::new(SITES).output("explain program.c --function search --format json");
    let document: Value = serde_json::from_str(&json).unwrap();
    assert_eq!(
        (&document["format"], &document["version"]),
        (&"forkast-explanation".into(), &1.into())
    );
    let site = site(&document, "search");
    assert_eq!(
        [&site["kind"], &site["verdict"], &site["cause"]["kind"]],
        ["calls", "sequential", "conflict"]
    );
    assert_eq!(
        [&site["line"], &site["cause"]["notes"][0]["line"], &site["tasks"][0]["places"][1]["line"]],
        [23, 21, 24]
    );
    assert_eq!(site["tasks"][0]["regions"][0], "writes record");
    assert!(site["profile"].is_null());
}

#[test]
fn a_file_without_main_is_explained_too() {
    let subject = Subject::new("int fib(int n) { return n < 2 ? n : fib(n - 1) + fib(n - 2); }\n");
    assert!(subject.output("explain program.c").contains("calls in fib: proved"));
}

#[test]
fn a_profile_ranks_the_sites_and_says_how_often_a_dependence_is_real() {
    let (subject, _) = Subject::profiled(SITES, "");
    let command = "explain program.c --profile forkast.profile";
    let document: Value =
        serde_json::from_str(&subject.output(&format!("{command} --format json"))).unwrap();
    let calls =
        items(&document["sites"]).filter(|it| it["kind"] == "calls" && it["function"] != "main");
    assert_eq!(calls.map(|it| &it["function"]).collect::<Vec<_>>(), ["twice", "search", "fill"]);
    let blockage = &site(&document, "search")["profile"]["blockage"];
    assert_eq!([&blockage["count"], &blockage["tasks"]], [8, 8190]);
    let text = subject.output(&format!("{command} --function search"));
    assert!(text.contains("at most 8 of its 8190 tasks (0.1%) met this"), "{text}");
}

#[test]
fn the_span_of_a_balanced_recursion_is_one_path_through_it() {
    let (subject, report) = Subject::profiled(SITES, "");
    let twice = site(&report, "twice");
    let sizes = &super::function(&report, "twice")["call_size"];
    // Of 13 levels, the top one is outside the site, and the last is a leaf.
    let (leaf, pair) = (number(&sizes["min"]), number(&sizes["histogram"][1][0]));
    let inner = (number(&twice["work"]) - 4096.0 * leaf) / 4094.0;
    assert!(inner > 0.0 && inner + 2.0 * leaf >= pair);
    assert_eq!((number(&twice["entries"]), number(&twice["span"])), (1.0, 11.0 * inner + leaf));

    let speedups =
        |site: &Value| Vec::from_iter(items(&site["speedups"]).map(|it| number(&it["site"])));
    assert!(speedups(twice).is_sorted() && (1.5..2.0).contains(&speedups(twice)[0]));
    assert_eq!(speedups(site(&report, "search")), [1.0; 6]);
    assert!(subject.output("report --format html").contains("verdict guarded"));
}

#[test]
fn tasks_in_helpers_are_measured_and_dependent_ones_add_up() {
    let source = "\
static int grid[2][4096];
static void smooth(int *row) { for (int i = 1; i < 4096; i++) row[i] = (row[i - 1] + i) % 9; }
static void top(void) { smooth(grid[0]); }
static void bottom(void) { smooth(grid[1]); }
int main(void) {
    top();
    bottom();
    top();
    bottom();
    return grid[0][0];
}
";
    let (_, report) = Subject::profiled(source, "");
    let main = site(&report, "main");
    assert!(main["verdict"] != "sequential" && number(&main["total_share"]) > 0.99, "{main}");
    assert_eq!(number(&main["work"]), 2.0 * number(&main["span"]));
}

#[test]
fn the_span_of_a_loop_is_its_longest_iteration() {
    let source = "\
static int table[100][100];
int main(void) {
    for (int row = 0; row < 100; row++) // @rows
        for (int column = 0; column <= row; column++)
            table[row][column] = row / (column + 1);
    return table[0][0];
}
";
    let (subject, report) = Subject::profiled(source, "");
    let rows = items(&report["sites"]).find(|it| it["line"] == subject.line("rows")).unwrap();
    assert!(rows["kind"] == "loop" && rows["verdict"] != "sequential", "{rows}");
    // The last row has 100 of the 5050 cells, and the tests of the outer loop come on top.
    assert!((45.0..50.5).contains(&(number(&rows["work"]) / number(&rows["span"]))), "{rows}");
}

#[test]
fn coverage_counts_a_site_within_another_once() {
    let source = "\
static unsigned table[4][20000];
static void fill(unsigned *row, int seed) {
    for (int i = 0; i < 20000; i++) // @fill
        row[i] = i / seed;
}
int main(void) {
    for (int row = 0; row < 3; row++) // @rows
        fill(table[row], row + 1);
    fill(table[3], 7);
    unsigned x = 1;
    for (int i = 0; i < 50000; i++)
        x = x / 3 + table[x & 3][i % 20000];
    return x == 1;
}
";
    let (subject, report) = Subject::profiled(source, "");
    let loops: Vec<_> = items(&report["sites"]).filter(|it| it["kind"] == "loop").collect();
    let site = |mark| loops.iter().find(|it| it["line"] == subject.line(mark)).unwrap();
    let [fill, rows] = ["fill", "rows"].map(|mark| number(&site(mark)["work"]));
    let (covered, figures) = (rows + fill / 4.0, &report["parallelism"]);
    let coverage = covered / number(&report["work"]);
    assert!(coverage < 0.6 && (number(&figures["coverage"]) - coverage).abs() < 0.001, "{figures}");
    assert!((number(&figures["granularity"]) / (covered / 2.0) - 1.0).abs() < 0.001, "{figures}");
}
