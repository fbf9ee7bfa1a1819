//! How long each stage of compilation takes, as `--stats-json` reports it.
//!
//! A loaded program stays in its process for good, and a user only ever sees a cold compiler. So
//! each iteration is a process of its own.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use criterion::{Criterion, SamplingMode, criterion_group, criterion_main};

/// Programs in `demos/`, each with a size at which it ends at once.
const PROGRAMS: [(&str, &str); 3] =
    [("recursive/fib", "10"), ("recursive/lu", "64"), ("loops/gemm", "16")];

/// Each stage, and a mode in which it compiles all that the program uses.
const STAGES: [(&str, &str); 3] =
    [("frontend", "sequential"), ("tier1", "sequential"), ("tier2", "static")];

/// `$FORKAST`, or else the release build of this checkout.
fn forkast() -> PathBuf {
    std::env::var_os("FORKAST").map(PathBuf::from).unwrap_or_else(|| {
        let mut cargo = Command::new(env!("CARGO"));
        cargo.args(["build", "--release"]).current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/.."));
        assert!(cargo.status().expect("cargo runs").success());
        Path::new(env!("CARGO_TARGET_TMPDIR")).join("../release/forkast")
    })
}

fn time_of(stage: &str, run: &mut Command, statistics: &Path) -> Duration {
    assert!(run.status().expect("forkast runs").success());
    let json = std::fs::read(statistics).expect("forkast writes its statistics");
    let json: serde_json::Value = serde_json::from_slice(&json).expect("the statistics are JSON");
    Duration::from_secs_f64(json[format!("{stage}_seconds")].as_f64().expect("the stage is timed"))
}

fn compile(criterion: &mut Criterion) {
    let forkast = forkast();
    let statistics = Path::new(env!("CARGO_TARGET_TMPDIR")).join("compile-statistics.json");
    let mut group = criterion.benchmark_group("compile");
    group.sampling_mode(SamplingMode::Flat).sample_size(10);
    for (program, size) in PROGRAMS {
        let source = format!("{}/../demos/{program}.c", env!("CARGO_MANIFEST_DIR"));
        for (stage, mode) in STAGES {
            let mut run = Command::new(&forkast);
            run.args(["run", "--mode", mode, "--stats-json"]).arg(&statistics);
            run.args([&source, "--", size]).stdout(Stdio::null());
            group.bench_function(format!("{program}/{stage}"), |bencher| {
                bencher
                    .iter_custom(|n| (0..n).map(|_| time_of(stage, &mut run, &statistics)).sum());
            });
        }
    }
    group.finish();
}

criterion_group!(benches, compile);
criterion_main!(benches);
