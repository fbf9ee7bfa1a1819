//! Seeded recursions over random regions, a share of which overlap by one element.
//!
//! `FORKAST_SEEDS=500 cargo test recursions` tries more of them.

use crate::forks::{count, matching};
use crate::harness::Case;
use crate::random::{Random, seeds};
use rayon::prelude::*;

const FUNCTIONS: usize = 6;

/// One way to name `count` elements from `start`. `$S` and `$N` stand for those two, and `$I` for
/// the type of an index.
struct Style {
    parameters: &'static str,
    count: &'static str,
    /// The offset of element `$K` in both arrays, and the arguments for a part.
    index: &'static str,
    part: &'static str,
    whole: &'static str,
}

const STYLES: &[Style] = &[
    Style { parameters: "$I n", count: "n", index: "$K", part: "a + $S, b + $S, $N", whole: "$N" },
    Style {
        parameters: "$I lo, $I hi",
        count: "(hi - lo)",
        index: "lo + $K",
        part: "a, b, lo + $S, lo + $S + $N",
        whole: "2, 2 + $N",
    },
    Style {
        parameters: "$I lo, $I hi",
        count: "(hi - lo + 1)",
        index: "lo + $K",
        part: "a, b, lo + $S, lo + $S + $N - 1",
        whole: "1, $N",
    },
    Style {
        parameters: "$I at, $I n",
        count: "n",
        index: "at + $K",
        part: "a, b, at + $S, $N",
        whole: "3, $N",
    },
    Style {
        parameters: "unsigned *end",
        count: "(end - a)",
        index: "$K",
        part: "a + $S, b + $S, a + $S + $N",
        whole: "cells + 8 + $N",
    },
    Style {
        parameters: "$I n, long step",
        count: "n",
        index: "($K) * step",
        part: "a + $S * step, b + $S * step, $N, step",
        whole: "$N, 3",
    },
];

#[derive(Clone, Copy, PartialEq)]
enum Flaw {
    None,
    /// One part reaches into the next.
    LongPart,
    /// A leaf goes one element too far.
    LongLeaf,
    /// A leaf reads its neighbour's element.
    Peeks,
    /// The two arrays are one, shifted by an element.
    Aliased,
}

/// A function and the call that starts it.
fn recursion(name: &str, flaw: Flaw, random: &mut Random) -> (String, String) {
    let style = &STYLES[random.below(STYLES.len())];
    let (n, parts) = (style.count, 2 + random.below(3));
    let at = |k: &str| style.index.replace("$K", k);
    let extra = if flaw == Flaw::LongLeaf { " + 1" } else { "" };
    let header = match random.below(3) {
        0 => format!("for ($I k = 0; k < {n}{extra}; k++)"),
        1 => format!("for ($I k = 0; k != {n}{extra}; ++k)"),
        _ => format!("for ($I k = {n}{extra}; k-- > 0;)"),
    };
    let source = if flaw == Flaw::Peeks { "a" } else { "b" };
    let reach = if flaw == Flaw::Peeks { "k + 1" } else { random.pick(&["k", "k + 1"]) };
    let leaf =
        format!("{header} sum += a[{0}] = a[{0}] * 5 + {source}[{1}] + sum;", at("k"), at(reach));
    let piece = if parts == 3 || random.below(2) == 0 {
        format!("{n} / {parts}")
    } else {
        format!("{n} >> {}", parts / 2)
    };
    let long = random.below(parts - 1);
    let mut calls = String::new();
    for part in 0..parts {
        let count = match part {
            _ if part == parts - 1 => format!("({n} - {part} * piece)"),
            _ if part == long && flaw == Flaw::LongPart => "(piece + 1)".into(),
            _ => "piece".into(),
        };
        let arguments = style.part.replace("$S", &format!("{part} * piece")).replace("$N", &count);
        let guard = random.pick(&["", "", "if (piece != 5) "]);
        calls += &format!("    {guard}sum = sum * 3 + {name}({arguments});\n");
    }
    let after = random
        .pick(&["", "a[$0] ^= sum;", "if (sum % 7 == 0) printf(\"%u\\n\", sum);"])
        .replace("$0", &at("piece"));
    let function = format!(
        "static unsigned {name}(unsigned *a, const unsigned *b, {})\n{{\n    unsigned sum = 0;\n    if ({n} < {}) {{\n        {leaf}\n        return sum;\n    }}\n    $I piece = {piece};\n{calls}    {after}\n    return sum;\n}}\n",
        style.parameters,
        6 + random.below(4),
    );
    let other = if flaw == Flaw::Aliased { "cells + 5" } else { "cells + 512" };
    let call = format!(
        "{name}(cells + 8, {other}, {})",
        style.whole.replace("$N", &(60 + random.below(60)).to_string())
    );
    (function.replace("$I", random.pick(&["int", "long", "size_t", "unsigned"])), call)
}

/// The program, and the names of its flawless functions.
fn program(seed: u64) -> (String, Vec<String>) {
    let random = &mut Random(seed);
    let mut text = String::from("#include <stdio.h>\nstatic unsigned cells[1024];\n");
    let (mut main, mut flawless) = (String::new(), Vec::new());
    for number in 0..FUNCTIONS {
        let name = format!("split{number}");
        let flaws = [Flaw::LongPart, Flaw::LongLeaf, Flaw::Peeks, Flaw::Aliased];
        let flaw = if random.below(2) == 0 { Flaw::None } else { random.pick(&flaws) };
        let (function, call) = recursion(&name, flaw, random);
        text += &function;
        main += &format!("    printf(\"{name} %u\\n\", {call});\n");
        flawless.extend((flaw == Flaw::None).then_some(name));
    }
    let every = "for (int i = 0; i < 1024; i++)";
    text += &format!(
        "int main(void)\n{{\n    {every} cells[i] = i * i;\n{main}    {every} printf(\"%u\\n\", cells[i]);\n}}\n"
    );
    (text, flawless)
}

#[test]
fn random_recursions_match_cc_and_the_flawless_ones_fork() {
    seeds().into_par_iter().for_each(|seed| {
        let (text, flawless) = program(seed);
        println!("seed {seed}:\n{text}");
        let statistics = matching(&Case::source(&text), &["--schedule", "reverse", "--verify"]);
        for name in flawless {
            assert!(
                count(&statistics, &name, "forks") > 0,
                "seed {seed}: {name} does not fork in\n{text}"
            );
        }
    });
}
