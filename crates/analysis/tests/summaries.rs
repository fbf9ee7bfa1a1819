//! Snapshots of summaries. The paper is Rugina and Rinard's "Symbolic Bounds Analysis of Pointers,
//! Array Indices, and Accessed Memory Regions"; the programs here are ours, with its shapes.

use expect_test::{Expect, expect};
use forkast_analysis::{Analysis, Names, Program};
use forkast_frontend::{Options, Source};
use forkast_ir::{FuncId, Function, Module};
use std::sync::Arc;

struct Canonical(Module);

impl Program for Canonical {
    fn module(&self) -> &Module {
        &self.0
    }

    fn body(&self, id: FuncId) -> Arc<Function> {
        let mut body = Function::clone(self.0[id].body.get().unwrap());
        forkast_optimizer::canonicalize(&self.0, &mut body);
        Arc::new(body)
    }
}

fn check(source: &str, expected: Expect) {
    let sources = vec![Source::memory("test.c", source)];
    let program = Canonical(
        forkast_frontend::compile(&Options { sources, library: true, ..Options::default() })
            .unwrap(),
    );
    let (module, analysis) = (&program.0, Analysis::new(&program.0));
    let mut defined: Vec<_> =
        module.functions().filter(|(_, declaration)| !declaration.is_import()).collect();
    defined.sort_by_key(|(_, declaration)| declaration.loc);
    let mut text = String::new();
    for (id, declaration) in defined {
        let names = Names { module, function: &program.body(id) };
        let lines = match analysis.of(&program).summary(id) {
            Ok(summary) => {
                let needs =
                    names.requirements(&summary).into_iter().map(|need| format!("if {need}"));
                names.behaviour(&summary).into_iter().chain(needs).collect()
            }
            Err(obstacle) => vec![format!("{:?} on line {}", obstacle.kind, obstacle.loc.line)],
        };
        text.extend(lines.iter().map(|line| format!("{}: {line}\n", declaration.name)));
    }
    expected.assert_eq(&text);
}

#[test]
fn halving_by_pointers_as_in_figure_1() {
    check(
        "void leaf(int *q, int m) { for (int i = 0; i <= m - 1; i++) q[i] += 1; }
         void all(int *p, int n) {
             if (n <= 16) leaf(p, n);
             else all(p, n / 2), all(p + n / 2, n - n / 2);
         }",
        expect![[r#"
            leaf: writes q[0..m - 1]
            all: writes p[0..n - 1]
        "#]],
    );
}

#[test]
fn halving_by_indices_as_in_figure_2() {
    check(
        "void leaf(int *q, int k, int m) { for (int i = 0; i <= m - 1; i++) q[k + i] += 1; }
         void all(int *p, int l, int n) {
             if (n <= 16) leaf(p, l, n);
             else all(p, l, n / 2), all(p, l + n / 2, n - n / 2);
         }",
        expect![[r#"
            leaf: writes q[k..k + m - 1]
            all: writes p[l..l + n - 1]
        "#]],
    );
}

#[test]
fn correlated_steps_as_in_figure_16() {
    check(
        "void twice(char *a, int m) { for (int i = 1, j = 0; i <= m - 1; i++, j += 2) a[j] = 0; }",
        expect![[r#"
            twice: writes a[i*2] for i in 0..m - 2
        "#]],
    );
}

#[test]
fn a_merge_as_in_figure_19() {
    check(
        "void merge(int *l1, int *h1, int *l2, int *h2, int *d) {
             while (l1 < h1 && l2 < h2) *d++ = *l1 < *l2 ? *l1++ : *l2++;
             while (l1 < h1) *d++ = *l1++;
             while (l2 < h2) *d++ = *l2++;
         }",
        expect![[r#"
            merge: writes d[0..(h1 - l1) + (h2 - l2) - 1]
            merge: reads l1[0..(h1 - l1) - 1]
            merge: reads l2[0..(h2 - l2) - 1]
            merge: if h1 is a whole number of elements from l1
            merge: if h2 is a whole number of elements from l2
            merge: if (h1 - l1) >= 0
            merge: if (h2 - l2) >= 0
        "#]],
    );
}

#[test]
fn a_partition_as_in_figure_20() {
    check(
        "int partition(int *a, int lo, int hi) {
             int middle = lo, t;
             for (int i = lo + 1; i <= hi; i++)
                 if (a[i] < a[lo]) middle++, t = a[i], a[i] = a[middle], a[middle] = t;
             return middle;
         }",
        expect![[r#"
            partition: writes a[lo + 1..hi]
            partition: reads a[lo..hi]
            partition: ensures lo <= result
            partition: ensures result <= hi
            partition: if lo <= hi
        "#]],
    );
}

#[test]
fn the_linear_program_finds_polynomial_bounds_across_mutual_recursion() {
    check(
        "void square(char *a, int n);
         void strip(char *a, int h) { square(a, h), square(a + h * h, h); }
         void square(char *a, int n) {
             if (n == 1) *a = 0;
             else strip(a, n / 2), strip(a + 2 * (n / 2) * (n / 2), n / 2);
         }",
        expect![[r#"
            strip: writes a[0..2*h*h - 1]
            strip: if h >= 1
            square: writes a[0..n*n - 1]
            square: if n >= 1
        "#]],
    );
}

#[test]
fn quadrants_and_interleaving() {
    check(
        "void clear(int *m, int n, int ld) {
             if (n == 1) { *m = 0; return; }
             int h = n / 2;
             clear(m, h, ld), clear(m + h, h, ld), clear(m + h * ld, h, ld), clear(m + h * ld + h, h, ld);
         }
         int gather(int *in, int n, int stride) {
             return n == 1 ? *in : gather(in, n / 2, 2 * stride) + gather(in + stride, n / 2, 2 * stride);
         }",
        expect![[r#"
            clear: writes m[i*ld + j] for i in 0..n - 1, j in 0..n - 1
            gather: reads in[i*stride] for i in 0..n - 1
        "#]],
    );
}

#[test]
fn unsigned_arithmetic_gets_preconditions() {
    check(
        "void shift(int *a, unsigned n, unsigned by) { for (unsigned i = 0; i < n; i++) a[i + by] = 0; }",
        expect![[r#"
            shift: writes a[by..n + by - 1]
            shift: if n >= 0
            shift: if by >= 0
            shift: if n <= 1073741824
            shift: if by <= 1073741824
            shift: if n + by <= 2147483648
        "#]],
    );
}

#[test]
fn loaded_bounds_are_inputs_unless_the_function_writes_them() {
    check(
        "struct list { int *items; int count; };
         void clear(struct list *list) { for (int i = 0; i < list->count; i++) list->items[i] = 0; }
         void push(struct list *list) { list->items[list->count++] = 0; }",
        expect![[r#"
            clear: writes list->items[0..list->count - 1]
            clear: reads list->items, list->count
            clear: if no write reaches list->items or list->count
            push: writes any part of list->items
            push: writes list->count
            push: reads list->items
            push: if no write reaches list->items
        "#]],
    );
}

#[test]
fn fresh_memory_tallies_and_effects() {
    check(
        "#include <stdio.h>
         #include <stdlib.h>
         static long calls, serial;
         int *copy(const int *a, int n) {
             int *b = malloc(n * sizeof *b);
             if (!b) puts(\"no memory\"), exit(1);
             for (int i = 0; i < n; i++) b[i] = a[i];
             calls++;
             return b;
         }
         long next(void) { return ++serial; }",
        expect![[r#"
            copy: reads a[0..n - 1]
            copy: adds to calls
            copy: returns new memory
            copy: prints
            copy: may exit
            next: writes serial
        "#]],
    );
}

#[test]
fn what_rules_out_a_summary() {
    check(
        "int rand(void);
         int dice(void) { return rand(); }
         void scatter(int **rows, int n) { for (int i = 0; i < n; i++) *rows[i] = 0; }
         void poll(volatile int *flag) { while (!*flag); }
         void hook(void (*f)(void)) { f(); }
         void scan(int *a) { while (*a) *a++ = 1; }",
        expect![[r#"
            dice: UnknownCall(fn5) on line 2
            scatter: UnknownWrite on line 3
            poll: Synchronization on line 4
            hook: IndirectCall on line 5
            scan: writes any part of a
        "#]],
    );
}
