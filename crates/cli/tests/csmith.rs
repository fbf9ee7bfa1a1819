//! Random programs from Csmith. Run with `cargo test csmith -- --ignored`.

use crate::harness::{Case, capture};
use rayon::prelude::*;
use std::process::Command;

/// With Csmith 2.3.0, each of these ends within milliseconds. Some other seeds never do.
const SEEDS: &[u32] = &[
    1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 21, 23, 24, 25, 26, 27, 28,
    29, 30, 31, 32, 33, 34, 35, 36, 37, 38,
];

const MODES: &[&[&str]] = &[
    &["--verify-ir", "--mode", "static"],
    &["--verify-ir", "--force-tier-up", "--force-osr"],
    &["--verify-ir", "--force-tier-up=12", "--force-osr=3"],
];

#[test]
#[ignore = "needs Csmith and its headers (Debian: csmith, libcsmith-dev)"]
fn csmith_programs_behave_as_their_native_builds() {
    let differences = SEEDS.par_iter().filter_map(|seed| {
        // Csmith leaves a file in its working directory.
        let directory = tempfile::tempdir().unwrap();
        let mut csmith = Command::new("csmith");
        let generated =
            capture(csmith.args(["--seed", &seed.to_string()]).current_dir(&directory), b"");
        assert!(generated.status.success(), "{generated:?}");
        let case = Case::source(&generated.stdout).flags(&["-I/usr/include/csmith"]);
        Some(format!("seed {seed}: {}", case.difference(MODES)?))
    });
    assert_eq!(differences.collect::<Vec<_>>(), [""; 0]);
}
