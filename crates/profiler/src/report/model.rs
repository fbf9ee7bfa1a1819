//! The report's JSON. Tools depend on it: fields may be added, and none may change its meaning.
//!
//! Work is in operations. Shares and probabilities are from 0 to 1.

use super::format;
use crate::profile::{
    self, DefinitionKind, FunctionProfile, Percentiles, Position, Profile, Run, Verdict,
};
use serde::Serialize;

#[derive(Serialize)]
pub struct Report<'p> {
    pub format: &'static str,
    pub version: u32,
    pub exact: bool,
    pub timing: Timing,
    pub runs: &'p [Run],
    pub work: u64,
    pub accuracy: Option<Accuracy>,
    pub parallelism: Parallelism,
    /// These and the other lists of regions have the costliest first.
    pub functions: Vec<Function<'p>>,
    pub recursions: Vec<Recursion<'p>>,
    pub sites: Vec<Site<'p>>,
    pub speculations: Vec<Speculation<'p>>,
    #[serde(skip)]
    pub(super) profile: &'p Profile,
    #[serde(skip)]
    pub(super) is_narrowed: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Timing {
    HardwareCounters,
    Clocks,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Location<'p> {
    pub file: &'p str,
    pub line: u32,
    pub column: u32,
    #[serde(skip)]
    pub(super) file_index: u32,
}

/// How close the solutions come to the abstract run, over the uses that ran.
#[derive(Clone, Debug, Serialize)]
pub struct Accuracy {
    pub one_edge_deviation: f64,
    pub two_edge_deviation: f64,
    /// Absent when two edges make no error.
    pub error_ratio: Option<f64>,
    pub functions: usize,
    pub functions_solved_exactly: usize,
}

#[derive(Serialize)]
pub struct Function<'p> {
    pub name: &'p str,
    #[serde(flatten)]
    pub at: Location<'p>,
    pub end_line: u32,
    pub calls: u64,
    pub work: u64,
    pub share: f64,
    /// With the callees that do not recur into it.
    pub total_share: f64,
    pub call_size: Option<Percentiles>,
    pub depth: Option<Percentiles>,
    pub lines: Vec<Line<'p>>,
    pub loops: Vec<Loop<'p>>,
    pub paths: Vec<Path>,
    pub correlated_branches: Vec<CorrelatedBranch<'p>>,
    pub uses: Vec<Use<'p>>,
    pub stores: Vec<Store<'p>>,
    #[serde(skip)]
    pub(super) graph: &'p FunctionProfile,
}

#[derive(Serialize)]
pub struct Line<'p> {
    /// Of its first code.
    #[serde(flatten)]
    pub at: Location<'p>,
    pub count: u64,
    pub share: f64,
    pub total_share: f64,
}

#[derive(Serialize)]
pub struct Loop<'p> {
    #[serde(flatten)]
    pub at: Location<'p>,
    pub end_line: u32,
    pub entries: u64,
    pub iterations: u64,
    pub share: f64,
    pub total_share: f64,
    pub trips: Option<Percentiles>,
}

/// From the entry or a loop's header, to a return or back to a header.
#[derive(Serialize)]
pub struct Path {
    pub lines: Vec<u32>,
    /// Estimated from the two-edge counts.
    pub count: u64,
    pub share: f64,
}

#[derive(Serialize)]
pub struct CorrelatedBranch<'p> {
    #[serde(flatten)]
    pub at: Location<'p>,
    pub count: u64,
    pub cases: Vec<Correlation>,
}

/// The likeliest way on, for one way in.
#[derive(Serialize)]
pub struct Correlation {
    pub from_line: u32,
    pub to_line: u32,
    pub count: u64,
    pub probability: f64,
    /// Of the same way on, whatever the way in.
    pub overall_probability: f64,
}

#[derive(Serialize)]
pub struct Use<'p> {
    #[serde(flatten)]
    pub at: Location<'p>,
    pub variable: &'p str,
    pub count: u64,
    pub definitions: Vec<Definition<'p>>,
}

#[derive(Serialize)]
pub struct Definition<'p> {
    #[serde(flatten)]
    pub at: Location<'p>,
    pub kind: DefinitionKind,
    /// It only may define the variable.
    pub may: bool,
    pub one_edge: f64,
    pub two_edge: f64,
    pub exact: Option<f64>,
}

/// An assignment to a local variable, and the share of its values that were read.
#[derive(Serialize)]
pub struct Store<'p> {
    #[serde(flatten)]
    pub at: Location<'p>,
    pub variable: &'p str,
    pub count: u64,
    pub one_edge: f64,
    pub two_edge: f64,
}

#[derive(Serialize)]
pub struct Recursion<'p> {
    pub functions: Vec<&'p str>,
    pub calls: u64,
    pub total_share: f64,
    pub depth: Option<Percentiles>,
    pub call_size: Option<Percentiles>,
}

#[derive(Serialize)]
pub struct Site<'p> {
    pub function: &'p str,
    #[serde(flatten)]
    pub at: Location<'p>,
    pub kind: SiteKind,
    pub calls: Vec<Location<'p>>,
    pub verdict: Verdict,
    pub regions: &'p [String],
    pub guard: Option<&'p str>,
    pub reason: Option<&'p str>,
    pub conflict: Vec<Conflict<'p>>,
    pub blockage: Option<Blockage>,
    pub entries: u64,
    pub work: u64,
    pub span: u64,
    pub total_share: f64,
    pub speedups: Vec<Speedup>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum SiteKind {
    Calls,
    Loop,
}

#[derive(Serialize)]
pub struct Conflict<'p> {
    #[serde(flatten)]
    pub at: Location<'p>,
    pub count: u64,
}

/// About the outermost sites that can fork and are large enough to.
#[derive(Clone, Copy, Serialize)]
pub struct Parallelism {
    /// The share of all work that is done in them.
    pub coverage: f64,
    /// The mean work of one entry into one of them.
    pub granularity: u64,
}

impl Parallelism {
    pub fn of(profile: &Profile) -> Parallelism {
        super::coverage::measure(profile)
    }
}

/// How often what keeps a site sequential was real.
#[derive(Serialize)]
pub struct Blockage {
    pub tasks: u64,
    /// At most this many of the tasks met it.
    pub count: u64,
    pub probability: f64,
}

#[derive(Serialize)]
pub struct Speedup {
    pub cores: u32,
    pub site: f64,
    pub program: f64,
}

#[derive(Serialize)]
pub struct Speculation<'p> {
    pub function: &'p str,
    #[serde(flatten)]
    pub at: Location<'p>,
    pub kind: SpeculationKind,
    pub description: String,
    pub probability: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum SpeculationKind {
    Value,
    Callee,
    Branch,
}

impl<'p> Location<'p> {
    pub fn new(file: &'p str, at: Position) -> Location<'p> {
        Location { file, line: at.line, column: at.column, file_index: at.file }
    }

    pub fn position(&self) -> Position {
        Position { file: self.file_index, line: self.line, column: self.column }
    }
}

impl SiteKind {
    pub fn of(site: &profile::Site) -> SiteKind {
        if site.calls.is_empty() { SiteKind::Loop } else { SiteKind::Calls }
    }
}

impl std::fmt::Display for Blockage {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (count, tasks) = (format::count(self.count), format::count(self.tasks));
        match self.count {
            0 => write!(f, "none of its {tasks} tasks met this"),
            all if all == self.tasks => write!(f, "any of its {tasks} tasks may have met this"),
            _ => write!(
                f,
                "at most {count} of its {tasks} tasks ({}) met this",
                format::percent(self.probability)
            ),
        }
    }
}

impl Definition<'_> {
    /// The best estimate that there is.
    pub fn probability(&self) -> f64 {
        self.exact.unwrap_or(self.two_edge)
    }
}

impl Store<'_> {
    pub fn is_rarely_read(&self) -> bool {
        self.two_edge <= 0.05
    }
}
