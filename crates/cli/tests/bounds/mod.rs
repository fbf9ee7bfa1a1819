//! Bounds, contracts and bit widths: what `check` says, and what `--check-bounds` stops.

mod contracts;
mod proofs;
mod running;
mod widths;

use crate::harness::{Case, Outcome, capture, fixture, forkast};

/// `forkast check` with these options, on a file called `program.c`.
fn check(source: &str, options: &[&str]) -> Outcome {
    let case = Case::source(source);
    capture(
        forkast().arg("check").args(options).arg("program.c").current_dir(case.directory()),
        b"",
    )
}

/// The first line of each finding that is not a proof, and its example.
fn complaints(outcome: &Outcome) -> String {
    let is_wanted = |line: &&str| {
        (line.starts_with("program.c") && !line.contains(": proved")) || line.contains("example:")
    };
    outcome.stdout.lines().filter(is_wanted).map(|line| format!("{line}\n")).collect()
}

fn demo(name: &str) -> String {
    std::fs::read_to_string(fixture(&format!("../../../demos/recursive/{name}"))).unwrap()
}
