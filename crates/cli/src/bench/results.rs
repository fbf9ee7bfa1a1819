//! What was measured, and the comparisons drawn from it. The JSON output is these types.

use std::collections::BTreeMap;
use std::ffi::OsStr;

use serde::Serialize;

use super::contender::{Contender, Kind, Toolchain};
use super::measure::Settings;
use super::process::Run;
use super::statistics::{self, Verdict};
use super::suite::Program;

/// Changes only if a field goes away or changes its meaning.
const FORMAT_VERSION: u32 = 1;

/// What adaptive mode is held against, besides the baseline.
const RIVALS_OF_ADAPTIVE: [Kind; 3] = [Kind::Sequential, Kind::Static, Kind::Openmp];

#[derive(Serialize)]
pub struct Results {
    pub version: u32,
    pub command: Vec<String>,
    pub machine: Machine,
    pub rounds: usize,
    pub baseline: Contender,
    pub programs: Vec<ProgramResults>,
    pub means: Vec<Mean>,
}

#[derive(Serialize)]
pub struct Machine {
    pub processor: Option<String>,
    pub cores: usize,
    pub cc: Option<String>,
    pub forkast: String,
}

#[derive(Serialize)]
pub struct ProgramResults {
    pub path: String,
    pub arguments: Vec<String>,
    /// Why nothing was timed.
    pub problem: Option<String>,
    /// How the reference run ended, unless with status 0.
    pub ending: Option<String>,
    pub results: Vec<Entry>,
}

#[derive(Serialize)]
pub struct Entry {
    #[serde(flatten)]
    pub contender: Contender,
    #[serde(flatten)]
    pub status: Status,
}

#[derive(Serialize)]
#[serde(tag = "status", rename_all = "snake_case")]
pub enum Status {
    Ok(Figures),
    Wrong { detail: String },
    CannotBuild { detail: String },
    Stopped { detail: String },
}

/// What one run gave.
#[derive(Default)]
pub struct Sample {
    pub seconds: f64,
    pub peak_memory_bytes: u64,
    pub compile_seconds: Option<f64>,
    pub forks: Option<u64>,
    pub guard_failures: Option<u64>,
}

#[derive(Serialize)]
pub struct Figures {
    pub seconds: Vec<f64>,
    pub median_seconds: f64,
    /// Half the range of the times, as a share of their median.
    pub spread: f64,
    pub peak_memory_bytes: u64,
    pub compile_seconds: Option<f64>,
    pub forks: Option<u64>,
    pub guard_failures: Option<u64>,
    pub against_baseline: Option<Comparison>,
    pub against: BTreeMap<Kind, Comparison>,
}

#[derive(Clone, Copy, Serialize)]
pub struct Comparison {
    pub speedup: f64,
    pub verdict: Verdict,
}

/// The geometric mean of a contender's speedups, over the programs for which it has one.
#[derive(Serialize)]
pub struct Mean {
    #[serde(flatten)]
    pub contender: Contender,
    pub speedup: Option<f64>,
    pub programs: usize,
}

impl Results {
    pub fn new(machine: Machine, settings: &Settings, mut programs: Vec<ProgramResults>) -> Self {
        let baseline = settings.contenders[0];
        for program in &mut programs {
            program.compare(baseline);
        }
        let takes_part = |&&contender: &&Contender| {
            programs.iter().any(|program| program.status_of(contender).is_some())
        };
        let mean = |&contender: &Contender| {
            let figures = programs.iter().filter_map(|program| program.figures_of(contender));
            let speedups =
                Vec::from_iter(figures.filter_map(|f| Some(f.against_baseline?.speedup)));
            let speedup = statistics::geometric_mean(&speedups);
            Mean { contender, speedup, programs: speedups.len() }
        };
        let means = settings.contenders.iter().filter(takes_part).map(mean).collect();
        let words = std::env::args_os().skip(1).map(lossy);
        let command = ["forkast".to_owned()].into_iter().chain(words).collect();
        let rounds = settings.rounds;
        Self { version: FORMAT_VERSION, command, machine, rounds, baseline, programs, means }
    }

    /// A rival that fails is news about the rival, and does not count.
    pub fn has_failures(&self) -> bool {
        let is_failure = |entry: &Entry| {
            entry.contender.kind.is_forkast() && !matches!(entry.status, Status::Ok(_))
        };
        (self.programs.iter())
            .any(|program| program.problem.is_some() || program.results.iter().any(is_failure))
    }

    /// A contender's name, with its thread count if that tells it from another.
    pub fn label(&self, contender: Contender) -> String {
        let namesakes = self.means.iter().filter(|mean| mean.contender.kind == contender.kind);
        match namesakes.count() {
            0 | 1 => contender.kind.to_string(),
            _ => format!("{}/{}", contender.kind, contender.threads),
        }
    }

    /// The kinds that took part, in order.
    pub fn kinds(&self) -> Vec<Kind> {
        let mut kinds = Vec::from_iter(self.means.iter().map(|mean| mean.contender.kind));
        kinds.dedup();
        kinds
    }

    /// The programs' titles, without the folders that all of them are in.
    pub fn short_titles(&self) -> Vec<String> {
        let first = self.programs.first().map_or("", |program| &program.path);
        let folders = first.rmatch_indices('/').map(|(slash, _)| &first[..=slash]);
        let is_common = |folder: &&str| self.programs.iter().all(|p| p.path.starts_with(folder));
        let common = folders.into_iter().find(is_common).unwrap_or("");
        self.programs.iter().map(|program| program.title()[common.len()..].to_owned()).collect()
    }
}

impl Machine {
    pub fn describe(toolchain: &Toolchain) -> Self {
        let cpuinfo = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
        let model =
            cpuinfo.lines().find_map(|line| line.strip_prefix("model name")?.split_once(':'));
        let build = if cfg!(debug_assertions) { " (debug build)" } else { "" };
        Self {
            processor: model.map(|(_, name)| name.trim().to_owned()),
            cores: forkast_engine::Options::default().thread_count(),
            cc: toolchain.cc_version(),
            forkast: format!("{}{build}", env!("CARGO_PKG_VERSION")),
        }
    }
}

impl std::fmt::Display for Machine {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let processor = self.processor.as_deref().unwrap_or("unknown processor");
        let cc = self.cc.as_deref().unwrap_or("no cc");
        let cores = if self.cores == 1 { "core" } else { "cores" };
        write!(f, "{processor}, {} {cores}; {cc}; forkast {}", self.cores, self.forkast)
    }
}

impl ProgramResults {
    pub fn new(program: &Program, reference: &Run, results: Vec<Entry>) -> Self {
        let ending = (!reference.status.success()).then(|| reference.ending());
        Self { ending, results, ..Self::named(program) }
    }

    pub fn unmeasured(program: &Program, problem: String) -> Self {
        Self { problem: Some(problem), ..Self::named(program) }
    }

    fn named(program: &Program) -> Self {
        Self {
            path: lossy(&program.source),
            arguments: program.arguments.iter().map(lossy).collect(),
            problem: None,
            ending: None,
            results: Vec::new(),
        }
    }

    pub fn title(&self) -> String {
        [std::slice::from_ref(&self.path), &self.arguments].concat().join(" ")
    }

    pub fn status_of(&self, contender: Contender) -> Option<&Status> {
        self.results.iter().find(|entry| entry.contender == contender).map(|entry| &entry.status)
    }

    pub fn figures_of(&self, contender: Contender) -> Option<&Figures> {
        self.status_of(contender)?.figures().ok()
    }

    fn compare(&mut self, baseline: Contender) {
        for index in 0..self.results.len() {
            let contender = self.results[index].contender;
            let against =
                |rival| Some(self.figures_of(contender)?.against(self.figures_of(rival)?));
            let against_baseline = against(baseline);
            let rivals =
                RIVALS_OF_ADAPTIVE.into_iter().filter(|_| contender.kind == Kind::Adaptive);
            let against_rivals = rivals.filter_map(|kind| {
                let threads = if kind.is_parallel() { contender.threads } else { 1 };
                Some((kind, against(Contender { kind, threads })?))
            });
            let against = against_rivals.collect();
            if let Status::Ok(figures) = &mut self.results[index].status {
                (figures.against_baseline, figures.against) = (against_baseline, against);
            }
        }
    }
}

impl Status {
    /// The figures, or a word for what went wrong and the details.
    pub fn figures(&self) -> Result<&Figures, (&'static str, &str)> {
        match self {
            Self::Ok(figures) => Ok(figures),
            Self::Wrong { detail } => Err(("wrong", detail)),
            Self::CannotBuild { detail } => Err(("cannot build", detail)),
            Self::Stopped { detail } => Err(("stopped", detail)),
        }
    }
}

impl Figures {
    /// Memory is the largest of the samples, and every other figure their median.
    pub fn new(samples: &[Sample]) -> Self {
        let median = |figure: fn(&Sample) -> Option<f64>| {
            statistics::median(samples.iter().filter_map(figure))
        };
        let seconds = Vec::from_iter(samples.iter().map(|sample| sample.seconds));
        let median_seconds = median(|sample| Some(sample.seconds)).unwrap_or_default();
        let (fastest, slowest) = statistics::extremes(&seconds);
        Self {
            seconds,
            median_seconds,
            spread: (slowest - fastest) / 2.0 / median_seconds,
            peak_memory_bytes: samples.iter().map(|s| s.peak_memory_bytes).max().unwrap_or(0),
            compile_seconds: median(|sample| sample.compile_seconds),
            forks: median(|sample| Some(sample.forks? as f64)).map(|count| count as u64),
            guard_failures: median(|s| Some(s.guard_failures? as f64)).map(|count| count as u64),
            against_baseline: None,
            against: BTreeMap::new(),
        }
    }

    fn against(&self, rival: &Self) -> Comparison {
        Comparison {
            speedup: rival.median_seconds / self.median_seconds,
            verdict: statistics::verdict(&self.seconds, &rival.seconds),
        }
    }
}

fn lossy(word: impl AsRef<OsStr>) -> String {
    word.as_ref().to_string_lossy().into_owned()
}
