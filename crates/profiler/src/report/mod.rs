//! What a profile says, for people and for tools.
//!
//! A [`Report`] is worked out once. It serializes as the JSON that `docs/reports.md` describes,
//! and the text and the HTML are views of it.

mod accuracy;
mod coverage;
pub mod format;
mod functions;
mod html;
mod model;
mod paths;
mod regions;
mod select;
mod text;

pub use model::*;
pub use select::{LineSelector, Selection, SelectionError};

use crate::profile::{FunctionProfile, Hotness, Position, Profile};
use rayon::prelude::*;
use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::io::{self, Write};

const FORMAT: &str = "forkast-report";
const VERSION: u32 = 1;

/// What every part of a report is made from.
struct Context<'p> {
    profile: &'p Profile,
    hotness: Hotness,
    functions: BTreeMap<Position, &'p FunctionProfile>,
}

impl<'p> Context<'p> {
    fn new(profile: &'p Profile) -> Context<'p> {
        let functions = profile.functions.iter().map(|function| (function.at, function)).collect();
        Context { profile, hotness: profile.hotness(), functions }
    }

    fn locate(&self, at: Position) -> Location<'p> {
        Location::new(self.profile.files.get(at.file as usize).map_or("", |file| &file.path), at)
    }

    /// The last function that starts at or before the position.
    fn function_at(&self, at: Position) -> Option<&'p FunctionProfile> {
        self.functions.range(..=at).next_back().map(|(_, &function)| function)
    }

    fn function_name(&self, defined: Position) -> &'p str {
        self.function_at(defined).map_or("", |function| &function.name)
    }
}

impl<'p> Report<'p> {
    pub fn new(profile: &'p Profile, selection: &Selection) -> Result<Report<'p>, SelectionError> {
        let context = Context::new(profile);
        let chosen = profile.functions.par_iter().filter(|it| selection.admits(&context, it));
        let mut functions: Vec<_> = chosen.map(|it| functions::describe(&context, it)).collect();
        functions.sort_by_key(|function| Reverse(function.work));
        let has_counters = profile.runs.iter().all(|run| run.cycles.is_some());
        let mut report = Report {
            format: FORMAT,
            version: VERSION,
            exact: profile.exact,
            timing: if has_counters { Timing::HardwareCounters } else { Timing::Clocks },
            runs: &profile.runs,
            work: profile.work(),
            accuracy: profile.exact.then(|| accuracy::measure(&functions)),
            parallelism: Parallelism::of(profile),
            recursions: regions::recursions(&context),
            sites: regions::sites(&context),
            speculations: regions::speculations(&context),
            functions,
            profile,
            is_narrowed: !selection.is_everything(),
        };
        selection.narrow(&mut report)?;
        Ok(report)
    }

    /// Only the sites and the speculations, which take far less time than the rest.
    pub fn decisions(profile: &'p Profile) -> (Vec<Site<'p>>, Vec<Speculation<'p>>) {
        let context = Context::new(profile);
        (regions::sites(&context), regions::speculations(&context))
    }

    pub fn write_json(&self, mut output: impl Write) -> io::Result<()> {
        serde_json::to_writer(&mut output, self)?;
        writeln!(output)
    }

    pub fn write_text(&self, mut output: impl Write) -> io::Result<()> {
        output.write_all(text::render(self).as_bytes())
    }

    pub fn write_html(&self, mut output: impl Write) -> io::Result<()> {
        output.write_all(html::render(self).map_err(io::Error::other)?.as_bytes())
    }
}
