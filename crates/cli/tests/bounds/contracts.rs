//! `#pragma forkast`.

use super::{check, complaints};
use crate::harness::{Case, capture, forkast};
use expect_test::expect;
use std::process::Command;

const CONTRACTS: &[&str] = &["--only", "contract", "--strict"];

/// Its leaves touch too many separate places for regions to be found.
fn scattered(contract: &str) -> String {
    format!(
        "#include <stdio.h>
{contract}
static void mark(int *a, int n) {{
    if (n >= 64) {{ mark(a, n / 2); mark(a + n / 2, n - n / 2); return; }}
    if (n >= 32) a[0]++, a[3]++, a[6]++, a[9]++, a[12]++, a[15]++, a[18]++, a[21]++, a[24]++, a[31] += a[0];
}}
int main(void) {{
    static int a[4096]; unsigned hash = 0;
    mark(a, 4096);
    for (int i = 0; i < 4096; i++) hash = hash * 31 + a[i];
    printf(\"%u\\n\", hash);
}}"
    )
}

/// How often `function` forks under the reverse schedule, in a run that agrees with `cc`.
fn forks(case: &Case, function: &str) -> u64 {
    let (outcome, statistics) = case.statistics(&["--schedule", "reverse", "--verify"]);
    assert_eq!(case.native().difference(&outcome), None);
    let sites = statistics["sites"].as_array().unwrap().iter();
    sites
        .filter(|site| site["function"] == function)
        .filter_map(|site| site["forks"].as_u64())
        .sum()
}

fn explain(case: &Case) -> String {
    capture(forkast().args(["explain", "program.c"]).current_dir(case.directory()), b"").stdout
}

#[test]
fn a_contract_that_holds_lets_a_function_fork() {
    let without = explain(&Case::source(&scattered("")));
    assert!(without.contains("writes any part of a"), "{without}");
    let case = Case::source(&scattered("#pragma forkast writes(a[0..n - 1])"));
    assert!(explain(&case).contains("calls in mark: proved"));
    assert!(forks(&case, "mark") > 0);
}

#[test]
fn a_wrong_contract_is_a_fault_and_is_never_used() {
    let source = scattered("#pragma forkast writes(a[0..n - 2])");
    let outcome = check(&source, &["--only", "contract"]);
    assert_eq!(outcome.status.code(), Some(1));
    expect![[r#"
        program.c:2: fault in mark: the contract leaves out a read of `a`, so it is not used [contract]
            --> program.c:2:2
            |
          2 | #pragma forkast writes(a[0..n - 2])
            |  ^^^^^^ the contract
          3 | static void mark(int *a, int n) {
          4 |     if (n >= 64) { mark(a, n / 2); mark(a + n / 2, n - n / 2); return; }
            |                                    ^^^^ through this call
          5 |     if (n >= 32) a[0]++, a[3]++, a[6]++, a[9]++, a[12]++, a[15]++, a[18]++, a[21]++, a[24]++, a[31] += a[0];
            |                                                                                               ^ this reads bytes 252 to 255
          example: n = 64

        0 proved, 0 unchecked, 0 unproved, 1 fault
    "#]].assert_eq(&outcome.stdout);
    assert!(explain(&Case::source(&source)).contains("writes any part of a"));
}

#[test]
fn every_form_of_place_can_be_verified() {
    let source = "#define WIDTH (2 * HALF)
enum { HALF = 4 }; struct list { int *items, count; }; struct point { double x, y; };
static long calls; static int limit, table[100];
#pragma forkast writes(c[(0..n - 1) * ld + (0..n - 1)])
#pragma forkast requires(n >= 1)
void quadrants(int *c, int n, int ld) {
    if (n == 1) *c = 0; else quadrants(c, n / 2, ld), quadrants(c + n / 2 * ld + n / 2, n / 2, ld);
}
#pragma forkast writes(list->items[0..list->count - 1], calls)
void clear(struct list *list) { calls++; for (int i = 0; i < list->count; i++) list->items[i] = 0; }
#pragma forkast reads(begin[0..end - begin - 1]) writes(m[0..WIDTH - 1][3])
void column(int *begin, int *end, int m[][WIDTH]) { for (; begin < end; begin++) m[*begin & 7][3] = 1; }
#pragma forkast reads(p[0..n - 1].x, table[0..limit - 1]) writes(*sum)
void add(double scale, struct point *p, size_t n, double *sum);
void add(double scale, struct point *q, size_t count, double *out) {
    for (size_t i = 0; i < count; i++) *out += scale * q[i].x + (limit > 5 ? table[5] : 0);
}
#pragma forkast reads()
int twice(int x) { return 2 * x; }
";
    let outcome = check(&format!("#include <stddef.h>\n{source}"), CONTRACTS);
    assert!(
        outcome.stdout.ends_with("5 proved, 0 unchecked, 0 unproved, 0 faults\n"),
        "{outcome:?}"
    );
}

#[test]
fn what_a_contract_leaves_out_is_noticed() {
    let source = "static long calls; int rand(void);
#pragma forkast reads(a[0..n - 1])
void writes(int *a, int n) { for (int i = 0; i < n; i++) a[i] = 0; }
#pragma forkast writes(*a)
void counts(int *a) { calls++, *a = 0; }
#pragma forkast writes(a[0..n - 1])
void dice(int *a, int n) { if (n > 0) a[0] = rand(); }
#pragma forkast writes(a[0..*n - 1], *n)
void moves(int *a, int *n) { a[(*n)++] = 0; }
#pragma forkast writes(begin[0..end - begin - 1])
void last(int *begin, int *end) { if (begin < end) end[0] = 0; }
";
    expect![[r#"
        program.c:6: unproved in dice: the contract is not proved, so it is not used [contract]
        program.c:8: unproved in moves: the contract is not proved, so it is not used [contract]
        program.c:2: fault in writes: the contract leaves out a write of `a`, so it is not used [contract]
          example: n = 8, i = 0
        program.c:4: fault in counts: the contract leaves out a read of `calls`, so it is not used [contract]
        program.c:10: fault in last: the contract leaves out a write of `begin`, so it is not used [contract]
    "#]]
    .assert_eq(&complaints(&check(source, CONTRACTS)));
}

#[test]
fn the_contract_of_a_library_function_is_trusted_and_explain_says_so() {
    let case = Case::source(
        "#include <stdio.h>
#pragma forkast writes(p[0..n - 1])
void fill(int *p, long n);
static void all(int *a, long n) { if (n < 8) fill(a, n); else all(a, n / 2), all(a + n / 2, n - n / 2); }
int main(void) { static int a[100]; all(a, 100); printf(\"%d %d\\n\", a[3], a[99]); }",
    )
    .flags(&["fill.o"]);
    let library = "void fill(int *p, long n) { while (n--) p[n] = n; }";
    let mut cc = Command::new("cc");
    cc.args(["-xc", "-c", "-fPIC", "-o", "fill.o", "-"]).current_dir(case.directory());
    assert!(capture(&mut cc, library.as_bytes()).status.success());
    assert!(forks(&case, "all") > 0);
    assert!(explain(&case).contains("trusts the contract of `fill`"));
}

/// The tree is walked twice, and the second time two of its nodes share their vector's cells.
#[test]
fn an_inspector_follows_a_contract_through_a_loaded_pointer() {
    let case = Case::source(
        "#include <stdio.h>
struct vector { unsigned *cells; int n; };
#pragma forkast writes(v->cells[0..v->n - 1])
void stir(struct vector *v, unsigned k);
struct node { struct node *left, *right; unsigned k; struct vector v; };
static void all(struct node *n) { if (n) stir(&n->v, n->k++), all(n->left), all(n->right); }
int main(void) {
    static unsigned a[3];
    struct node left = { 0, 0, 1, { a, 1 } }, right = { 0, 0, 2, { a + 1, 1 } };
    struct node root = { &left, &right, 3, { a + 2, 1 } };
    all(&root), left.v.n = 2, all(&root);
    printf(\"%u %u\\n\", a[0], a[1]);
}",
    )
    .flags(&["stir.o"]);
    let library = "struct vector { unsigned *cells; int n; };
void stir(struct vector *v, unsigned k) { for (int i = 0; i < v->n; i++) v->cells[i] = v->cells[i] * 5 + k; }";
    let mut cc = Command::new("cc");
    cc.args(["-xc", "-c", "-fPIC", "-o", "stir.o", "-"]).current_dir(case.directory());
    assert!(capture(&mut cc, library.as_bytes()).status.success());
    assert!(forks(&case, "all") > 0);
}

#[test]
fn bad_syntax_gets_a_located_error() {
    let contracts = [
        "",
        "modifies(a[0])",
        "writes(a[0..n)",
        "writes(a[0..",
        "writes(a)",
        "writes(a[0..m])",
        "writes(n[0])",
        "writes(a[n / n])",
        "writes(a[(0..n) * (0..n)])",
        "writes(a[a[0..n]])",
        "writes(a->x)",
        "requires(n)",
        "requires(0..n < 3)",
        "reads(*a)\nint x;",
    ];
    let error = |contract| {
        let outcome =
            check(&format!("#pragma forkast {contract}\nvoid f(int *a, int n) {{}}"), &[]);
        assert_eq!(outcome.status.code(), Some(2), "{contract}");
        let lines: Vec<&str> = outcome.stderr.lines().map(str::trim).collect();
        format!("{} {}\n", lines[1].trim_start_matches("--> program.c:"), lines[0])
    };
    expect![[r#"
        1:9 error: the contract ends where `reads`, `writes` or `requires` should follow
        1:17 error: expected `reads`, `writes` or `requires` in the contract, not `modifies`
        1:30 error: expected `]` in the contract, not `)`
        1:27 error: the contract ends where a name or an integer should follow
        1:24 error: this is no memory; name elements, as in `a[0..n - 1]` or `*p`, or a global
        1:29 error: `m` is no parameter, shared global or constant here
        1:25 error: a pointer or an array is needed here
        1:28 error: a contract can only divide by a positive constant
        1:33 error: a range can only be added to an index, or multiplied by a stride
        1:25 error: a range can only be added to an index, or multiplied by a stride
        1:27 error: expected a member of this structure that is no bit-field in the contract, not `x`
        1:27 error: expected `<`, `<=`, `==`, `>=` or `>` in the contract, not `)`
        1:27 error: expected `<`, `<=`, `==`, `>=` or `>` in the contract, not `..`
        1:2 error: a contract must stand before a function's definition or prototype
    "#]].assert_eq(&String::from_iter(contracts.map(error)));
}
