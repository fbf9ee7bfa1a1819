//! `check --only bounds`.

use super::{check, complaints, demo};
use expect_test::{Expect, expect};

const BOUNDS: &[&str] = &["--only", "bounds", "--strict"];

/// Each benchmark, with some of its text and an off-by-one to put in its place.
const SEEDS: &[(&str, &str, &str)] = &[
    ("quicksort", "quicksort(a, p + 1, hi)", "quicksort(a, p + 1, hi + 1)"),
    ("mergesort", "while (hole > begin &&", "while (hole >= begin &&"),
    ("heat", "diffuse(next, cur, n, 1, n - 1)", "diffuse(next, cur, n, 1, n)"),
    ("blockmul", "alloca(count * sizeof", "alloca((count - 1) * sizeof"),
    ("notemp", "for (int k = 0; k < n; k++)", "for (int k = 0; k <= n; k++)"),
    ("lu", "for (int i = k + 1; i < n; i++)", "for (int i = k + 1; i <= n; i++)"),
];

#[test]
fn the_benchmarks_and_their_openmp_twins_are_within_bounds() {
    for file in SEEDS.iter().flat_map(|(name, ..)| [format!("{name}.c"), format!("{name}.omp.c")]) {
        let outcome = check(&demo(&file), BOUNDS);
        assert!(
            outcome.status.success() && outcome.stdout.contains("proved in main"),
            "{file}: {outcome:?}"
        );
    }
}

#[test]
fn an_off_by_one_in_a_benchmark_never_passes() {
    let mut verdicts = String::new();
    for (name, right, wrong) in SEEDS {
        let source = demo(&format!("{name}.c"));
        assert!(source.contains(right), "{name}");
        let outcome = check(&source.replacen(right, wrong, 1), BOUNDS);
        assert_eq!(outcome.status.code(), Some(1), "{name}: {outcome:?}");
        let verdict = if outcome.stdout.contains(": fault") { "fault" } else { "unproved" };
        verdicts += &format!("{name}: {verdict}\n");
    }
    expect![[r#"
        quicksort: unproved
        mergesort: unproved
        heat: fault
        blockmul: fault
        notemp: fault
        lu: fault
    "#]]
    .assert_eq(&verdicts);
}

fn complains(source: &str, expected: Expect) {
    let prelude = "#include <stdio.h>\n#include <stdlib.h>\n#include <string.h>\n#line 1\n";
    let outcome = check(&format!("{prelude}{source}"), BOUNDS);
    assert_eq!(outcome.stderr, "");
    expected.assert_eq(&complaints(&outcome));
}

#[test]
fn a_fault_shows_the_access_the_allocation_and_an_example() {
    let source = "\
#include <stdlib.h>
static void clear(int *a, int lo, int hi) {
    if (hi - lo < 4)
        for (int i = lo; i <= hi; i++) a[i] = 0;
    else
        clear(a, lo, (lo + hi) / 2), clear(a, (lo + hi) / 2 + 1, hi);
}
int main(int argc, char **argv) {
    if (argc < 2) return 1;
    int n = atoi(argv[1]);
    int *data = malloc(n * sizeof *data);
    clear(data, 0, n);
}
";
    let outcome = check(source, &["--only", "bounds"]);
    assert_eq!(outcome.status.code(), Some(1));
    expect![[r#"
        program.c:2: proved in clear: 2 of 3 accesses are within bounds [bounds]
          assuming: a[lo..hi] is within bounds, checked at each call
          assuming: lo >= 0, checked at each call
        program.c:8: proved in main: 1 of 2 accesses are within bounds [bounds]
          assuming: size arithmetic does not overflow

        program.c:4: fault in clear: a write goes past the end of `data` [bounds]
             --> program.c:4:40
             |
           4 |         for (int i = lo; i <= hi; i++) a[i] = 0;
             |                                        ^ this writes bytes 256 to 259
             .
          11 |     int *data = malloc(n * sizeof *data);
             |                 ^^^^^^ this has 256 bytes
          12 |     clear(data, 0, n);
             |     ^^^^^ through this call
          example: argc = 2, argv[1] = 64, i = 64

        2 proved, 0 unchecked, 0 unproved, 1 fault
    "#]]
    .assert_eq(&outcome.stdout);
}

#[test]
fn every_kind_of_object_has_a_size() {
    let program = |slack: &str| {
        format!(
            "static int table[1000], count, *shared; struct vector {{ long size; short *items; }};
             static void *allocate(size_t bytes) {{ void *p = malloc(bytes); if (!p) exit(1); return p; }}
             static struct vector *make(long n) {{ struct vector *v = allocate(sizeof *v); v->size = n; v->items = calloc(n, 2); return v; }}
             static void fill(int *a, int n) {{ for (int i = 0; i < n{slack}; i++) a[i] = i; }}
             static void mark(void) {{ for (int i = 0; i < count{slack}; i++) shared[i] = 1; }}
             int main(void) {{
                 int n, local[8]; char text[6{slack}{slack}], word[6];
                 if (scanf(\"%d\", &n) != 1 || n < 1) return 1;
                 for (int i = 0; i < 1000{slack}; i++) table[i] = n;
                 local[7{slack}] = table[n & 511];
                 double varying[n]; for (double *p = varying; p != varying + n{slack}; p++) *p = 0;
                 int *grown = realloc(allocate(4), 2 * n * sizeof(int)); fill(grown, 2 * n);
                 count = n, shared = allocate(n * sizeof *shared), mark();
                 struct vector *v = make(n); v->items[v->size - 1{slack}] = 0;
                 memset(text, 0, sizeof text), memcpy(word, text, sizeof text);
                 return puts(word) + local[n & 7];
             }}"
        )
    };
    complains(&program(""), expect![""]);
    complains(
        &program("+1"),
        expect![[r#"
            program.c:4: fault in fill: a write goes past the end of `grown` [bounds]
              example: input = 64, i = 128
            program.c:5: fault in mark: a write goes past the end of `p` [bounds]
              example: input = 64, i = 64
            program.c:9: fault in main: a write goes past the end of `table` [bounds]
              example: input = 64, i = 1000
            program.c:10: fault in main: a write goes past the end of `local` [bounds]
              example: input = 64
            program.c:11: fault in main: a write goes past the end of `varying` [bounds]
              example: input = 64
            program.c:14: fault in main: a write goes past the end of its object [bounds]
              example: input = 64
            program.c:15: fault in main: a write goes past the end of `word` [bounds]
              example: input = 64
        "#]],
    );
}

#[test]
fn bounds_in_globals_and_unsigned_sizes_reach_a_recursion() {
    complains(
        "static size_t size; static long *cells;
         static long sum(size_t lo, size_t hi) {
             if (hi - lo == 1) return cells[lo];
             size_t mid = lo + (hi - lo) / 2;
             return sum(lo, mid) + sum(mid, hi);
         }
         int main(int argc, char **argv) {
             size = argc > 1 ? strtoul(argv[1], 0, 10) : 100;
             if (size < 1) return 1;
             cells = calloc(size, sizeof *cells);
             return sum(0, size) + cells[size - 1];
         }",
        expect![""],
    );
}

/// Each of these is correct, or may be, for a reason that no proof here finds.
#[test]
fn without_a_witness_there_is_no_fault() {
    complains(
        "static int a[10], b[10], c[10], d[10], e[10], stop;
         static void halt(int) ; static void (*volatile hook)(int) = halt;
         static void halt(int status) { stop = 1; if (status) exit(0); }
         static void search(int key) { for (int i = 0; i < 20; i++) if (a[i] == key) break; }
         static void rare(void) { if (rand() < 0) b[10] = 1; }
         static void squares(void) { for (int i = 0; i * i < 100; i++) c[i] = 1; }
         int main(void) {
             a[9] = 5, search(5), rare(), squares();
             hook(0);
             if (!stop) d[10] = 1;
             halt(getchar() + 2);
             e[10] = 1;
         }",
        expect![[r#"
            program.c:4: unproved in search: an access may go past the end of `a` [bounds]
            program.c:5: unproved in rare: an access may go past the end of `b` [bounds]
            program.c:6: unproved in squares: an access may go past the end of `c` [bounds]
            program.c:10: unproved in main: an access may go past the end of `d` [bounds]
            program.c:12: unproved in main: an access may go past the end of `e` [bounds]
        "#]],
    );
}

#[test]
fn a_block_from_an_earlier_iteration_has_its_own_size() {
    complains(
        "int main(void) {
             char *last = malloc(1000);
             for (int n = 1; n < 100; n++) { last[n - 1] = 0; last = malloc(n); }
         }",
        expect![[r#"
            program.c:3: unproved in main: the size of `last` is not known [bounds]
        "#]],
    );
}

#[test]
fn what_is_not_followed_is_never_proved() {
    complains(
        "struct node { struct node *next; int value; };
         static int length(struct node *n) { int k = 0; for (; n; n = n->next) k++; return k; }
         static int compare(const void *a, const void *b) { return *(int *)a - *(int *)b; }
         static void count_down(int *a, int n) { a[0] = 0; if (n != 0) count_down(a + 1, n - 2); }
         int main(int argc, char **argv) {
             int a[4] = {0}; char name[8];
             qsort(a, 4, sizeof *a, compare);
             strcpy(name, argv[0]);
             count_down(a, rand());
             return length((struct node *)getenv(name));
         }",
        expect![[r#"
            program.c:2: unproved in length: the object behind a pointer is not known [bounds]
            program.c:3: unproved in compare: the part of `a` that it touches is not known [bounds]
            program.c:4: unproved in count_down: the part of `a` that it touches is not known [bounds]
            program.c:8: unproved in main: the length of a string is not known [bounds]
        "#]],
    );
}

#[test]
fn calls_to_libraries_are_held_against_their_contracts() {
    complains(
        "#pragma forkast writes(p[0..n - 1]) requires(n >= 1)
         void fill(int *p, int n);
         #pragma forkast reads(p[0..n - 1])
         void send(int *p, int n);
         int main(void) {
             int a[4]; char text[4];
             send(a, 4);
             send(a, 5);
             fill(a, rand());
             snprintf(text, labs(rand()) - 1, \"\");
             for (int i = 0; i < 4; i++) a[i] = 0;
             return a[rand() & 3];
         }",
        expect![[r#"
            program.c:8: unproved in main: an access may go past the end of `a` [bounds]
            program.c:9: unproved in main: the bounds of `fill` may not hold for a call [bounds]
            program.c:10: unproved in main: an access may go past the end of `text` [bounds]
        "#]],
    );
}

#[test]
fn a_block_may_come_back_through_a_pointer() {
    complains(
        "static void *aligned(size_t bytes) { void *p; if (posix_memalign(&p, 64, bytes)) exit(1); return p; }
         int main(void) {
             double *a = aligned(800);
             for (int i = 0; i < 100; i++) a[i] = i;
             return a[100];
         }",
        expect![[r#"
            program.c:5: fault in main: a read goes past the end of `p` [bounds]
        "#]],
    );
}
