//! What `check` gives. These types serialize as the JSON that `docs/check.md` describes. Fields may
//! be added, and none may change its meaning.

use forkast_analysis as analysis;
use forkast_ir::{Loc, Module};
use serde::Serialize;

/// A property that can be checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Rule {
    /// Code that OpenMP or Cilk runs side by side has no data race.
    Race,
    /// Every access is within its array or allocation.
    Bounds,
    /// A function does only what its `#pragma forkast` says.
    Contract,
}

impl Rule {
    pub const ALL: &[Rule] = &[Rule::Race, Rule::Bounds, Rule::Contract];

    pub fn name(self) -> &'static str {
        match self {
            Rule::Race => "race",
            Rule::Bounds => "bounds",
            Rule::Contract => "contract",
        }
    }
}

/// How far a property was decided.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    /// It holds in every run that meets the preconditions.
    Proved,
    /// It does not hold, and the example shows that.
    Fault,
    /// Neither a proof nor an example was found.
    Unproved,
    /// The code uses a construct that is not modelled, so nothing is claimed.
    Unchecked,
}

impl Status {
    pub fn name(self) -> &'static str {
        match self {
            Status::Proved => "proved",
            Status::Fault => "fault",
            Status::Unproved => "unproved",
            Status::Unchecked => "unchecked",
        }
    }
}

/// A place in the source. Lines and columns count from 1, and columns count characters.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[non_exhaustive]
pub struct Place {
    pub file: String,
    pub line: u32,
    pub column: u32,
}

/// A place that a finding points at, such as one of two accesses.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Label {
    #[serde(flatten)]
    pub at: Place,
    pub message: String,
}

/// One value of an example.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Binding {
    pub name: String,
    pub value: i128,
}

/// What was found out about one property of one piece of the program.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Finding {
    pub rule: Rule,
    pub status: Status,
    pub function: String,
    #[serde(flatten)]
    pub at: Place,
    pub message: String,
    pub labels: Vec<Label>,
    /// For a fault, values with which it happens.
    pub example: Vec<Binding>,
    /// For what is unproved, the facts that a proof lacks.
    pub missing: Vec<String>,
    /// What a proof takes for granted.
    pub preconditions: Vec<String>,
    /// The labels' source lines, with carets.
    #[serde(skip)]
    pub excerpt: String,
}

/// The findings on a program, in the order of its source.
#[derive(Clone, Debug, Serialize)]
pub struct Report {
    format: &'static str,
    version: u32,
    pub findings: Vec<Finding>,
}

impl Report {
    pub(super) fn new(mut findings: Vec<Finding>) -> Report {
        findings.sort_by(|a, b| a.at.cmp(&b.at));
        Report { format: "forkast-check", version: 1, findings }
    }

    pub fn count(&self, status: Status) -> usize {
        self.findings.iter().filter(|finding| finding.status == status).count()
    }

    /// Whether there is no fault. With `strict`, everything must be proved.
    pub fn passes(&self, strict: bool) -> bool {
        let is_accepted = |status| status == Status::Proved || (!strict && status != Status::Fault);
        self.findings.iter().all(|finding| is_accepted(finding.status))
    }
}

impl Place {
    pub(super) fn new(module: &Module, loc: Loc) -> Place {
        let file = module.files.get(loc.file).map(|file| file.path.clone()).unwrap_or_default();
        Place { file, line: loc.line, column: loc.column }
    }
}

impl Finding {
    pub(super) fn new(module: &Module, found: analysis::Finding) -> Finding {
        let label = |(loc, message)| Label { at: Place::new(module, loc), message };
        let binding = |(name, value)| Binding { name, value };
        Finding {
            rule: match found.rule {
                analysis::Rule::Race => Rule::Race,
                analysis::Rule::Bounds => Rule::Bounds,
                analysis::Rule::Contract => Rule::Contract,
            },
            status: match found.status {
                analysis::Status::Proved => Status::Proved,
                analysis::Status::Fault => Status::Fault,
                analysis::Status::Unproved => Status::Unproved,
                analysis::Status::Unchecked => Status::Unchecked,
            },
            function: module[found.function].name.clone(),
            at: Place::new(module, found.loc),
            message: found.message,
            excerpt: forkast_frontend::excerpt(module, &found.notes),
            labels: found.notes.into_iter().filter(|(loc, _)| loc.is_known()).map(label).collect(),
            example: found.example.into_iter().map(binding).collect(),
            missing: found.missing,
            preconditions: found.preconditions,
        }
    }
}
