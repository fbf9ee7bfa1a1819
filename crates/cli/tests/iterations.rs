//! Seeded loops made of statements that may run in parallel, some with one that may not.
//!
//! `FORKAST_SEEDS=500 cargo test iterations` tries more of them.

use crate::forks::{REVERSE, count_of, matching};
use crate::harness::Case;
use crate::random::{Random, seeds};
use rayon::prelude::*;

const FUNCTIONS: usize = 5;

/// Each takes `i` through values below `n`. `$I` is the type of an index.
const HEADERS: &[&str] = &[
    "for ($I i = 0; i < n; i++) {",
    "for ($I i = 1; i <= n - 1; i += 2) {",
    "for ($I i = 0; i != n; ++i) {",
    "for (long i = n - 1; i >= 0; i--) {",
    "for (unsigned *p = a; p < a + n; p++) { long i = p - a;",
    "for (short i = 0; i < n && i < 50; i++) {",
    "for ($I i = 0; ; i++) { if (i >= n) break;",
];

const INDEPENDENT: &[&str] = &[
    "a[i] = a[i] * 5 + x;",
    "if (x % 3) a[i] ^= b[i + 1];",
    "for ($I j = 0; j < 4; j++) grid[i * 4 + j] += x + j;",
    "for ($I j = 0; j < 3; j++) columns[j][i] = x * j;",
    "sum += x;",
    "if (x & 1) mask ^= x;",
    "if (x % 11 > most) most = x % 11, where = i;",
    "if (x % 5 == 0) last = i;",
    "real += 1.0 / (x % 97 + 1);",
    "bins[x & 7] += x;",
    "for ($I j = 0; j < 4; j++) scratch[j] = x + j; a[i] += scratch[1] * scratch[3];",
    "if (x % 7 == 0) printf(\"%u\\n\", x);",
    "narrow += x;",
    "if (x % 3) exact -= 1.0 / (x % 89 + 1);",
    "peak = peak > x % 19 - 9.0 ? peak : x % 19 - 9.0;",
    "if (x % 5 >= tie) tie = x % 5, tied = i;",
    "if (x % 29 > tops[x & 3]) tops[x & 3] = x % 29;",
    "if (x % 4 == 0) kept[count++] = x;",
    "hash = hash * 3 + x;",
];

/// Each makes an iteration depend on others, alone or next to one of the above. Such a loop may
/// still fork, with part of it in order.
const DEPENDENT: &[&str] = &[
    "a[i] += a[i + 1];",
    "a[i + 1] = x;",
    "a[i / 2] = a[i / 2] * 3 + x;",
    "for ($I j = 0; j <= 4; j++) grid[i * 4 + j] = grid[i * 4 + j] * 3 + x;",
    "sum += x; a[i] = sum;",
    "sum = sum * 3 + x;",
    "for ($I j = 0; j < x % 4; j++) real += 1.0 / (stir(x + j) % 97 + 1);",
    "a[i] += kept[count / 2]; kept[count++] = x;",
    "if (x % 31 == 0) goto done;",
    "if (b[i] % 41 == 0) break;",
    "if (hash % 37 == 0 && i > 9) break; hash += x;",
    "if (real > 0.3) { puts(\"enough\"); break; } real += 1.0 / (x % 97 + 1);",
    "if (x % 11 >= most) most = x % 11, where = i;",
    "if (x % 13 > most) most = x % 13;",
    "a[i] += last; if (x % 4 == 0) last = x;",
    "a[i] = bins[x & 7]++;",
    "bins[x & 7] ^= x;",
    "a[i] += scratch[2]; scratch[2] = x;",
    "if (x % 23 == 0) break;",
    "if (x % 9 == 0 && n > 20) n -= 2;",
];

const VARIABLES: &str =
    "unsigned sum = 1, mask = 2, most = 0, where = 0, last = 3; double real = 0;
    unsigned tie = 0, tied = 0, count = 0, hash = 0; unsigned char narrow = 9; double exact = 0, peak = -99;";

fn function(name: &str, is_flawed: bool, random: &mut Random) -> String {
    let mut choices = INDEPENDENT.to_vec();
    let mut statements: Vec<&str> =
        (0..1 + random.below(4)).map(|_| choices.remove(random.below(choices.len()))).collect();
    let mut header = random.pick(HEADERS);
    if is_flawed {
        statements.insert(random.below(statements.len() + 1), random.pick(DEPENDENT));
        // A bound that shrinks could step over an equality test.
        header = if header.contains("!=") { HEADERS[0] } else { header };
    }
    let text = format!(
        "static void {name}(unsigned *a, const unsigned *b, $I n)
{{
    {}{VARIABLES}
    {header}
        unsigned x = stir(b[i]);
        {}
    }}
done:
    printf(\"%u %u %u %u %u %a\\n\", sum, mask, most, where, last, real);
    printf(\"%u %u %u %u %u %a %a\\n\", tie, tied, count, hash, narrow, exact, peak);
}}
",
        random.pick(&["", "unsigned scratch[4] = { 0 }; "]),
        statements.join("\n        "),
    );
    text.replace("$I", random.pick(&["int", "long", "size_t", "unsigned"]))
}

/// The program, and the names of its flawless functions.
fn program(seed: u64) -> (String, Vec<String>) {
    let random = &mut Random(seed);
    let mut text = String::from(
        "#include <stdio.h>
static unsigned cells[256], grid[256], columns[3][64], bins[8], scratch[4], tops[4], kept[256];
static unsigned stir(unsigned x) { for (int k = 0; k < 3; k++) x = x * 5 + (x >> 3); return x; }
#define SHOW(array) for (int k = 0; k < sizeof array / 4; k++) printf(\"%u\\n\", ((unsigned *)array)[k]);
",
    );
    let (mut main, mut flawless) = (String::new(), Vec::new());
    for number in 0..FUNCTIONS {
        let (name, is_flawed) = (format!("sweep{number}"), random.below(2) == 0);
        text += &function(&name, is_flawed, random);
        let count = 30 + random.below(30);
        main += &format!("    {name}(cells + 8, cells + 128, {count});\n");
        main += &format!("    {name}(cells + 8, cells + {}, {count});\n", 7 + random.below(3));
        flawless.extend((!is_flawed).then_some(name));
    }
    text += &format!(
        "int main(void)
{{
    for (int i = 0; i < 256; i++) cells[i] = i * i;
{main}    SHOW(cells) SHOW(grid) SHOW(columns) SHOW(bins) SHOW(scratch) SHOW(tops) SHOW(kept)
}}
"
    );
    (text, flawless)
}

#[test]
fn random_iterations_match_cc_and_the_flawless_ones_fork() {
    seeds().into_par_iter().for_each(|seed| {
        let (text, flawless) = program(seed);
        println!("seed {seed}:\n{text}");
        let statistics = matching(&Case::source(&text), &["--schedule", "reverse", "--verify"]);
        for name in flawless {
            let forks = count_of(&statistics, "loop", &name, "forks");
            assert!(forks > 0, "seed {seed}: {name} does not fork in\n{text}");
        }
    });
}

/// Each task's loop keeps the counter in a register, and must not store what it loaded long before.
/// The print waits for its turn, so the earlier tasks run in the middle of the loop.
#[test]
fn loops_in_several_tasks_add_to_one_counter() {
    let case = Case::source(
        "#include <stdio.h>
         static long count;
         static void leaf(int seed) {
             for (int i = 0; i < 50; i++)
                 if (i * seed % 7 == 3) count++;
                 else if (i == 8 && printf(\"%d\\n\", seed) < 0) count += 2;
         }
         static void both(int lo, int hi) {
             if (hi - lo < 2) return leaf(lo);
             both(lo, (lo + hi) / 2);
             both((lo + hi) / 2, hi);
         }
         int main(void) { both(1, 5); printf(\"%ld\\n\", count); }",
    );
    assert!(count_of(&matching(&case, REVERSE), "loop", "leaf", "forks") > 0);
}

/// These sums are exact in any order.
#[test]
fn float_sums_are_regrouped_only_when_a_flag_allows_it() {
    let case = Case::source(
        "#include <stdio.h>
         static double x[64], bins[4], sum;
         static void add(void) { for (int i = 0; i < 64; i++) sum -= x[i], bins[(int)x[i] & 3] += x[i]; }
         int main(void) {
             void (*volatile call)(void) = add;
             for (int i = 0; i < 64; i++) x[i] = i * i;
             call();
             printf(\"%a %a\\n\", sum, bins[1]);
         }",
    );
    let forks =
        |flag| count_of(&matching(&case, &[flag, "--schedule=reverse"]), "loop", "add", "forks");
    assert_eq!((forks("-O2"), forks("-fassociative-math")), (0, 63));
}
