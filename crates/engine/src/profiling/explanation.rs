//! What `forkast explain` says: the proofs' verdicts, joined with a profile if there is one.
//!
//! These types serialize as the JSON that `docs/explain.md` describes. Fields may be added, and
//! none may change its meaning.

use super::shapes::{Shape, Shapes};
use super::sites;
use crate::{Error, SiteExplanation};
use forkast_ir::{Loc, Module};
use forkast_profiler::Profile;
use forkast_profiler::profile::{Position, Verdict};
use forkast_profiler::report::{
    self, Blockage, Location, Parallelism, Report, SiteKind, Speculation, Speedup,
};
use serde::Serialize;
use std::cmp::Reverse;

#[derive(Serialize)]
pub struct Explanation<'a> {
    format: &'static str,
    version: u32,
    /// With a profile the costliest comes first, and otherwise they follow the source.
    pub sites: Vec<Site<'a>>,
    pub speculations: Vec<Speculation<'a>>,
    /// Of the whole program, by the profile.
    pub parallelism: Option<Parallelism>,
}

#[derive(Serialize)]
pub struct Site<'a> {
    pub function: &'a str,
    #[serde(flatten)]
    pub at: Location<'a>,
    pub kind: SiteKind,
    pub verdict: Verdict,
    pub tasks: Vec<Task<'a>>,
    pub guard: Vec<String>,
    pub shape: Option<Shape>,
    pub cause: Option<Cause<'a>>,
    pub profile: Option<Measures>,
}

#[derive(Serialize)]
pub struct Task<'a> {
    /// As in `sort(data, n)`. The regions are in these names.
    pub name: String,
    pub places: Vec<Location<'a>>,
    pub regions: Vec<String>,
}

#[derive(Serialize)]
pub struct Cause<'a> {
    pub kind: &'static str,
    pub message: String,
    pub notes: Vec<Note<'a>>,
    pub advice: String,
    /// The notes' source lines, with carets.
    #[serde(skip)]
    pub excerpt: String,
}

#[derive(Serialize)]
pub struct Note<'a> {
    #[serde(flatten)]
    pub at: Location<'a>,
    pub message: String,
}

#[derive(Serialize)]
pub struct Measures {
    pub total_share: f64,
    pub entries: u64,
    pub work: u64,
    pub span: u64,
    pub speedups: Vec<Speedup>,
    pub blockage: Option<Blockage>,
}

impl<'a> Explanation<'a> {
    /// The profile must be of this module. With `function`, only what is in it is explained.
    pub fn new(
        module: &'a Module,
        profile: Option<&'a Profile>,
        function: Option<&str>,
    ) -> Result<Explanation<'a>, Error> {
        let is_wanted = |name: &str| function.is_none_or(|wanted| wanted == name);
        if let Some(name) = function
            && !module.functions().any(|(_, it)| it.name == name && !it.is_import())
        {
            return Err(Error::message(format!("the program defines no function `{name}`")));
        }
        let shapes = Shapes::new(module);
        let mut found = crate::explain(module);
        found.retain(|site| is_wanted(&module[site.function].name));
        let (mut measured, mut speculations) = profile.map(Report::decisions).unwrap_or_default();
        speculations.retain(|speculation| is_wanted(speculation.function));
        let mut sites: Vec<Site> =
            found.into_iter().map(|it| describe(module, &shapes, it, &mut measured)).collect();
        sites.sort_by_key(|site| Reverse(site.profile.as_ref().map(|measures| measures.work)));
        let parallelism = profile.map(Parallelism::of);
        Ok(Explanation {
            format: "forkast-explanation",
            version: 1,
            sites,
            speculations,
            parallelism,
        })
    }
}

fn locate(module: &Module, at: impl Into<Position>) -> Location<'_> {
    let at = at.into();
    let file = module.files.values().nth(at.file as usize);
    Location::new(file.map_or("", |file| &file.path), at)
}

fn describe<'a>(
    module: &'a Module,
    shapes: &Shapes,
    site: SiteExplanation,
    measured: &mut Vec<report::Site>,
) -> Site<'a> {
    let summary = sites::unmeasured(module, &site);
    let is_same =
        |it: &report::Site| (it.at.position(), it.kind) == (summary.at, SiteKind::of(&summary));
    let measures = measured.iter().position(is_same).map(|index| measured.remove(index));
    let task = |call: crate::CallExplanation| Task {
        name: call.heading,
        places: call.locs.iter().map(|&loc| locate(module, loc)).collect(),
        regions: call.behaviour,
    };
    Site {
        function: &module[site.function].name,
        at: locate(module, summary.at),
        kind: SiteKind::of(&summary),
        verdict: summary.verdict,
        shape: shapes.at(&site),
        tasks: site.calls.into_iter().map(task).collect(),
        guard: site.guard,
        cause: site.cause.map(|cause| describe_cause(module, cause)),
        profile: measures.map(|it| {
            let report::Site { total_share, entries, work, span, speedups, blockage, .. } = it;
            Measures { total_share, entries, work, span, speedups, blockage }
        }),
    }
}

fn describe_cause(module: &Module, cause: crate::Cause) -> Cause<'_> {
    let labels: Vec<(Loc, String)> = cause.notes.into_iter().map(|it| (it.loc, it.text)).collect();
    Cause {
        kind: cause.kind,
        message: cause.message,
        advice: cause.advice,
        excerpt: forkast_frontend::excerpt(module, &labels),
        notes: labels
            .into_iter()
            .map(|(loc, message)| Note { at: locate(module, loc), message })
            .collect(),
    }
}
