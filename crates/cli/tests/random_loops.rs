//! Seeded programs of loops over arrays that sometimes overlap, for the loop passes and the
//! vectorizer. `FORKAST_SEEDS=200 cargo test random_loops` tries more of them.

use crate::harness::Case;
use crate::random::{Random, seeds};
use rayon::prelude::*;
use std::fmt::Write;

const KERNELS: usize = 4;

/// With guessed weights, and with a profile that has seen both short and long runs.
const MODES: &[&[&str]] = &[
    &["--verify-ir", "--mode", "static"],
    &["--verify-ir", "--mode", "sequential", "--force-tier-up=6"],
    &["--verify-ir", "--mode", "sequential", "--force-osr=150"],
];

/// Each kernel is called on all these sizes and distances between its arrays.
const DRIVER: &str = r#"
#include <math.h>
#include <stdio.h>
#include <string.h>
enum { CELLS = 6000, MIDDLE = 1500 };
static const int sizes[] = { 67, 40, 64, 0, 1, 2, 7, 8, 17, 33 };
static const int distances[] = { 1500, 1500, 0, 1, -1, 2, -3, 4, 7, -8, 16, 40 };
static unsigned long long hash, state;
static int draw(void) { return (state = state * 6364136223846793005u + 1) >> 56; }
static void mix(double x) {
    unsigned long long bits = 1;
    if (x == x) memcpy(&bits, &x, sizeof bits);
    hash = (hash ^ bits ^ hash >> 31) * 1000003;
}
#define RUN(kernel, T, U) do { \
    static T a[CELLS]; static U c[CELLS]; \
    for (int round = 0; round < 36; round++) { \
        T *rows[9]; \
        int n = sizes[round % 10], distance = distances[(round + round / 12) % 12]; \
        if (round % 6 == 0) for (int i = 0; i < CELLS; i++) a[i] = draw() - 90, c[i] = draw() / 2; \
        for (int k = 0; k < 9; k++) rows[k] = a + (round % 7 == 6 ? MIDDLE : 4000) + 70 * (k * 4 % 9); \
        mix(kernel(a + MIDDLE, a + MIDDLE + distance, c + MIDDLE, rows, n, 9 - round % 10, round < 20 ? 1 : 70)); \
        for (int i = MIDDLE - 220; i < MIDDLE + 260; i++) mix(a[i]), mix(a[i + distance]), mix(c[i]); \
    } \
    printf(#kernel " %llx\n", hash), hash = 0; \
} while (0)
"#;

struct Generator {
    random: Random,
    is_float: bool,
    is_in_inner_loop: bool,
}

impl Generator {
    fn place(&mut self) -> String {
        let array = self.random.pick(&["a", "a", "b", "b", "c"]);
        let index = match self.random.below(10) {
            0..6 if self.is_in_inner_loop => {
                self.random.pick(&["k", "k * s + i", "i * 9 + k", "i + k", "i"])
            }
            0..6 => "i",
            6..9 => {
                self.random.pick(&["i + 1", "i + 2", "i + 4", "i + 9", "i + m", "i - 1L", "i - 8L"])
            }
            _ => self.random.pick(&["0", "m", "2 * i", "70 - i", "i * (s & 3)", "i * 7 & 31"]),
        };
        format!("{array}[{index}]")
    }

    /// Integers are computed without a sign, so that nothing overflows.
    fn expression(&mut self, depth: usize) -> String {
        let convert = if self.is_float { "" } else { "(W)" };
        if depth == 0 {
            return match self.random.below(10) {
                0 if self.is_in_inner_loop => format!("{convert}rows[k][i]"),
                0..8 => format!("{convert}{}", self.place()),
                _ => format!("(W){}", self.random.pick(&["3", "i", "m", "g"])),
            };
        }
        let (shallower, other) = (self.random.below(depth), self.random.below(depth));
        let (a, b) = (self.expression(shallower), self.expression(other));
        match (self.random.below(10), self.is_float) {
            (0..6, true) => format!("({a} {} {b})", self.random.pick(&["+", "-", "*", "+", "/"])),
            (0..6, false) => {
                format!("({a} {} {b})", self.random.pick(&["+", "-", "*", "^", "&", "|"]))
            }
            (6, true) => format!("{}({a})", self.random.pick(&["fabs", "sqrt", "-", "floor"])),
            (6, false) => {
                format!(
                    "({a} {})",
                    self.random.pick(&[">> 3", "<< 2", ">> m", "/ 7", "% 8", "% (s + 2)"])
                )
            }
            (7, _) => format!("(W)({a} {} {b})", self.comparison()),
            _ => format!("({a} {} {b} ? {a} : {b})", self.comparison()),
        }
    }

    fn comparison(&mut self) -> &'static str {
        self.random.pick(&["<", ">", "<=", ">=", "==", "!="])
    }

    fn statement(&mut self) -> String {
        let depth = self.random.below(3);
        let (place, value) = (self.place(), self.expression(depth));
        let assign = self.random.pick(&["=", "=", "+=", "-="]);
        let test = format!("{} {} {}", self.place(), self.comparison(), self.place());
        match self.random.below(20) {
            0..9 => format!("{place} {assign} {value};"),
            9..12 => {
                format!(
                    "total {} {value};",
                    self.random.pick(&["+=", "-=", "*=", "=", "= total * 3 +"])
                )
            }
            12 => format!("if ({test}) total += {value};"),
            13 => format!("if ((W){value} > total) total = {value};"),
            14 => format!("if ({test}) {place} {assign} {value};"),
            15 => format!("if ({test}) {place} = {value}; else {} = 5;", self.place()),
            16 => format!("if (m & 1) {place} {assign} {value};"),
            17 => format!("g += {value};"),
            18 => format!("if ({test}) a[j++] = {value};"),
            _ => format!("if ({place} == 77) break;"),
        }
    }

    fn inner_loop(&mut self) -> String {
        let place = self.place();
        let header = format!(
            "for (int k = 0; k < {}; k++)",
            self.random.pick(&["m", "m", "m", "3", "9", "i % 5"])
        );
        self.is_in_inner_loop = true;
        let depth = 1 + self.random.below(2);
        let (term, statement) = (self.expression(depth), self.statement());
        self.is_in_inner_loop = false;
        let cell = self.random.pick(&[
            "a[k * s + i]",
            "a[k * 9 + i]",
            "a[k * 3 + i]",
            "b[k * 70 + i + 1]",
        ]);
        match self.random.below(9) {
            0..3 => format!("{{ W sum = 1; {header} sum += {term}; {place} = sum; }}"),
            3..5 => format!("{header} {place} += {term};"),
            5 => format!("{header} {cell} += {term};"),
            6 => format!("{header} {cell} = (W){} * 3 + k;", cell.replace('k', "(k + 1)")),
            7 => format!("{header} {cell} -= (W){};", cell.replace('k', "m")),
            _ => format!("{header} {statement}"),
        }
    }

    fn kernel(&mut self, name: &str) -> (String, String) {
        self.is_float = self.random.below(2) == 0;
        let types: &[_] = match self.is_float {
            true => &["double", "double", "float"],
            false => &["int", "unsigned", "unsigned char", "signed char", "short", "long"],
        };
        let element = self.random.pick(types);
        let other = if self.random.below(3) == 0 { self.random.pick(types) } else { element };
        let wide = match element {
            "double" | "float" => element,
            _ if [element, other].contains(&"long") => "unsigned long",
            _ => "unsigned",
        };
        let counter = self.random.pick(&["int", "int", "long", "unsigned", "unsigned long"]);
        let header = self.random.pick(&[
            "i = 0; i < n; i++",
            "i = 0; i < n; i++",
            "i = 0; i < n; i++",
            "i = 1; i <= n; i++",
            "i = 0; i != n; i++",
            "i = m; i < n; i += 2",
            "i = n; i > 0; i--",
            "i = 0; i < 16; i++",
            "i = 0; i < 35; i++",
        ]);
        let mut body = if self.random.below(3) == 0 { self.inner_loop() } else { self.statement() };
        for _ in 0..self.random.below(3) {
            body = format!("{body}\n        {}", self.statement());
        }
        let result = self.random.pick(&["total", "total + i", "total + j"]);
        let text = format!(
            "#define W {wide}\n#define g g_{name}\nstatic W g = 2;\n\
             static W {name}({element} *a, {element} *b, {other} *c, {element} **rows, int n, int m, int s) {{\n    \
             W total = 1; int j = 0; {counter} i;\n    for ({header}) {{\n        {body}\n    }}\n    \
             return {result} + g;\n}}\n#undef W\n#undef g\n"
        );
        (text, format!("RUN({name}, {element}, {other});"))
    }
}

fn program(seed: u64) -> String {
    let mut generator =
        Generator { random: Random(seed), is_float: false, is_in_inner_loop: false };
    let (mut text, mut calls) = (DRIVER.to_owned(), String::new());
    for index in 0..KERNELS {
        let (kernel, run) = generator.kernel(&format!("kernel{index}"));
        writeln!(text, "{kernel}static void run{index}(void) {{ {run} }}").unwrap();
        write!(calls, " run{index}();").unwrap();
    }
    format!("{text}int main(void) {{{calls} }}\n")
}

#[test]
fn random_loops_behave_as_their_native_builds() {
    let report = |seed| {
        let text = program(seed);
        let difference = Case::source(&text).difference(MODES)?;
        let path = std::path::Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("loops{seed}.c"));
        std::fs::write(&path, text).unwrap();
        Some(format!("{}: {difference}", path.display()))
    };
    let differences: Vec<String> = seeds().into_par_iter().filter_map(report).collect();
    assert!(differences.is_empty(), "{}", differences.join("\n\n"));
}
