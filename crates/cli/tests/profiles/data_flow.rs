//! Reaching definitions and liveness, from C.

use super::{Subject, items, number};
use expect_test::{Expect, expect};
use serde_json::Value;
use std::fmt::Write;

/// The running example of Mehofer and Scholz. Each node of its graph reads both variables.
pub const RUNNING_EXAMPLE: &str = "\
int X, Y, seen;
int main(void) {
    int i = 0;
    do {
        seen = X + Y; // @1
        if (i < 9) {
            seen = X + Y; // @2
            X = 1; // @d1
        } else {
            seen = X + Y; // @3
            Y = 2; // @d2
        }
        seen = X + Y; // @4
        if (i < 9) {
            seen = X + Y; // @5
            X = 3; // @d3
        } else {
            seen = X + Y; // @6
            Y = 4; // @d4
        }
        seen = X + Y; // @7
    } while (++i < 10);
    seen = X + Y; // @8
    return 0;
}
";

#[test]
fn the_running_example_gives_the_papers_tables() {
    let (subject, report) = Subject::profiled(RUNNING_EXAMPLE, "--exact");
    let table = |solution: &str| {
        let row = |node: u32| {
            let uses = subject.on_line(&report, "uses", &node.to_string());
            let cell = |name| {
                let mut all = uses.iter().flat_map(|found| items(&found["definitions"]));
                let definition = all.find(|it| it["line"] == subject.line(name)).unwrap();
                format!("{:.3}", number(&definition[solution]))
            };
            format!(
                "{node}  {}  {}\n",
                ["d1", "d2", "d3", "d4"].map(cell).join(" "),
                uses[0]["count"]
            )
        };
        (1..=8).map(row).collect::<String>()
    };
    let table_1 = expect![[r"
        1  0.000 0.000 0.900 0.000  10
        2  0.000 0.000 0.889 0.000  9
        3  0.000 0.000 1.000 0.000  1
        4  0.900 0.100 0.100 0.000  10
        5  1.000 0.000 0.000 0.000  9
        6  0.000 1.000 1.000 0.000  1
        7  0.000 0.000 1.000 0.100  10
        8  0.000 0.000 1.000 1.000  1
    "]];
    table_1.assert_eq(&table("exact"));
    table_1.assert_eq(&table("two_edge"));
    expect![[r"
        1  0.082 0.299 0.817 0.332  10
        2  0.082 0.299 0.817 0.332  9
        3  0.082 0.299 0.817 0.332  1
        4  0.908 0.369 0.082 0.299  10
        5  0.908 0.369 0.082 0.299  9
        6  0.908 0.369 0.082 0.299  1
        7  0.091 0.332 0.908 0.369  10
        8  0.091 0.332 0.908 0.369  1
    "]]
    .assert_eq(&table("one_edge"));
    assert_eq!(report["accuracy"]["functions_solved_exactly"], 1);
}

/// Shows the uses on lines whose names begin with `use`, with one edge, two edges and exactly.
/// Without `--exact` the counters are placed otherwise, and must give the same.
fn check(source: &'static str, expected: Expect) {
    let show = |options, solutions: &[&str]| {
        let (subject, report) = Subject::profiled(source, options);
        let all = items(&report["functions"]).flat_map(|function| items(&function["uses"]));
        let mut uses: Vec<&Value> =
            all.filter(|it| subject.name_of(&it["line"]).starts_with("use")).collect();
        uses.sort_by_key(|found| found["line"].as_u64());
        let mut text = String::new();
        for found in uses {
            writeln!(
                text,
                "{} {} x{}",
                subject.name_of(&found["line"]),
                found["variable"],
                found["count"]
            )
            .unwrap();
            for it in items(&found["definitions"]) {
                let numbers = solutions.iter().map(|name| format!(" {:.3}", number(&it[name])));
                let (kind, may) =
                    (it["kind"].as_str().unwrap(), if it["may"] == true { "?" } else { "" });
                writeln!(
                    text,
                    "  {} {kind}{may}{}",
                    subject.name_of(&it["line"]),
                    numbers.collect::<String>()
                )
                .unwrap();
            }
        }
        text
    };
    let exact = show("--exact", &["one_edge", "two_edge", "exact"]);
    expected.assert_eq(&exact);
    let estimated = show("--force-tier-up=2 --force-osr=2", &["one_edge", "two_edge"]);
    assert_eq!(exact.lines().count(), estimated.lines().count());
    assert!(
        exact.lines().zip(estimated.lines()).all(|(all, some)| all.starts_with(some)),
        "{estimated}"
    );
}

#[test]
fn parameters_and_uninitialized_values() {
    check(
        "\
static int clamp(char n) { // @parameter
    int rest; // @declared
    if (n > 2) {
        n = 2; // @clamped
        rest = 1; // @set
    }
    if (n < 0)
        return rest; // @use-never
    volatile int copy = rest; // @use-rest
    return n; // @use-n
}
int main(void) {
    for (int i = 0; i < 4; i++) clamp(i);
    return 0;
}
",
        expect![[r#"
            use-never "rest" x0
              declared uninitialized 0.000 0.000 0.000
              set assignment 0.000 0.000 0.000
            use-rest "rest" x4
              declared uninitialized 0.750 0.750 0.750
              set assignment 0.250 0.250 0.250
            use-n "n" x4
              parameter parameter 0.750 0.750 0.750
              clamped assignment 0.250 0.250 0.250
        "#]],
    );
}

#[test]
fn calls_and_pointers_only_may_define() {
    check(
        "\
int counter, untouched; // @globals
static void bump(void) { counter++; }
static void set(int *target) { *target = 7; }
static int pure(int n) { return n + 1; }
int main(void) {
    int total = 0, private = 0; // @locals
    for (int i = 0; i < 4; i++) {
        int shared = i, *alias = &shared; // @fresh
        if (i == 1) bump(); // @bump
        if (i == 2) set(&shared); // @set
        if (i >= 2) *alias = 5; // @store
        total += pure(i);
        total += // the sum is not a use of interest
            counter + untouched + shared + private; // @use
    }
    return total == 0;
}
",
        expect![[r#"
            use "counter" x4
              globals entry 1.000 1.000 1.000
              bump call? 0.625 0.571 0.750
            use "untouched" x4
              globals entry 1.000 1.000 1.000
            use "shared" x4
              fresh assignment 1.000 1.000 1.000
              set call? 0.250 0.250 0.250
              store pointer? 0.500 0.500 0.500
            use "private" x4
              locals assignment 1.000 1.000 1.000
        "#]],
    );
}

#[test]
fn members_are_variables_and_elements_are_parts() {
    check(
        "\
struct point { int x, y; };
int main(void) {
    struct point origin = {0, 0}, p;
    int table[2] = {0}; // @table
    long double wide = 1; // @wide
    p = origin; // @copy
    p.x = 3; // @x
    table[1] = 2; // @element
    return p.x + p.y + table[0] + (int)wide - 4; // @use
}
",
        expect![[r#"
            use "p.x" x1
              x assignment 1.000 1.000 1.000
            use "p.y" x1
              copy assignment 1.000 1.000 1.000
            use "table" x1
              table assignment 1.000 1.000 1.000
              table part? 1.000 1.000 1.000
              element part? 1.000 1.000 1.000
            use "wide" x1
              wide assignment 1.000 1.000 1.000
        "#]],
    );
}

#[test]
fn an_irreducible_graph() {
    check(
        "\
static int weave(int n) {
    int last = 0; // @start
    if (n & 2) goto odd;
even:
    if (n-- == 0) return last; // @use-even
    last = 2; // @even
odd:
    if (n-- <= 0) return
        last; // @use-odd
    last = 1; // @odd
    goto even;
}
int main(void) {
    for (int n = 0; n < 6; n++) weave(n);
    return 0;
}
",
        expect![[r#"
            use-even "n" x11
              1 parameter 0.364 0.364 0.364
              8 assignment 0.636 0.636 0.636
            use-even "last" x3
              start assignment 0.364 0.333 0.333
              odd assignment 0.636 0.667 0.667
            use-odd "last" x3
              start assignment 0.200 0.000 0.000
              even assignment 0.800 1.000 1.000
        "#]],
    );
}

#[test]
fn a_run_that_exit_cuts_short() {
    check(
        "\
#include <stdlib.h>
static void limit(int n) { if (n == 7) exit(3); }
static int step(int n) {
    int size = 1; // @small
    if (n % 4 == 3) size = 9; // @large
    volatile int before = size; // @use-before
    limit(n);
    return size; // @use-after
}
int main(void) {
    int sum = 0; // @zero
    for (int n = 0; n < 100; n++) sum += step(n); // @add
    return sum; // @use-never
}
",
        expect![[r#"
            use-before "size" x8
              small assignment 0.750 0.750 0.750
              large assignment 0.250 0.250 0.250
            use-after "size" x7
              small assignment 0.750 0.857 0.857
              large assignment 0.250 0.143 0.143
            use-never "sum" x0
              zero assignment 0.000 0.000 0.000
              add assignment 0.000 0.000 0.000
        "#]],
    );
}

#[test]
fn longjmp_carries_definitions_to_its_landing() {
    check(
        "\
#include <setjmp.h>
static jmp_buf landing;
static void fail_if(int condition) { if (condition) longjmp(landing, 1); }
static int attempt(int n) {
    volatile int stage = 0; // @zero
    if (setjmp(landing))
        return stage; // @use-failed
    stage = 1; // @one
    fail_if(n % 4 == 0);
    stage = 2; // @two
    fail_if(n == 1);
    return -stage; // @use-done
}
int main(void) {
    for (int n = 0; n < 12; n++) attempt(n);
    return 0;
}
",
        expect![[r#"
            use-failed "stage" x4
              zero assignment 0.750 0.000 0.000
              one assignment 0.188 0.750 0.750
              two assignment 0.062 0.250 0.250
            use-done "stage" x8
              two assignment 1.000 1.000 1.000
        "#]],
    );
}

#[test]
fn a_store_that_is_almost_never_read_is_reported() {
    let source = "\
struct pair { long a, b, c; };
int main(void) {
    struct pair pair = {0};
    int sum = pair.a;
    for (int i = 0; i < 1000; i++) {
        int square = i * i; // @wasted
        int twice = i + i; // @needed
        if (i % 100 == 0) sum += square;
        pair.a = twice;
        struct pair copy = pair;
        sum += copy.a;
    }
    return sum == 0;
}
";
    let (subject, report) = Subject::profiled(source, "");
    let read = |name| number(&subject.on_line(&report, "stores", name)[0]["two_edge"]);
    assert_eq!((read("wasted"), read("needed")), (0.01, 1.0));
    let text = subject.output("report");
    let (_, stores) = text.split_once("Stores almost never read").unwrap();
    assert!(
        stores.contains("square") && !stores.contains("twice") && !stores.contains("pair"),
        "{text}"
    );
}
