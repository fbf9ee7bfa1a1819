//! Errors, and how they are shown.

use codespan_reporting::diagnostic::{Diagnostic as Report, Label};
use codespan_reporting::files::{Files, SimpleFile, SimpleFiles};
use codespan_reporting::term::{self, Chars, Config};
use forkast_ir::{Loc, Module, SourceFile};
use rustc_hash::{FxHashMap, FxHashSet};
use std::fmt;
use std::ops::Range;
use std::sync::Arc;

/// Longer lines are named but not shown.
const LONGEST_LINE_SHOWN: usize = 1000;

/// Why a program cannot be compiled. `Display` gives the text for the user, without a final newline.
#[derive(Clone, Debug, Default, PartialEq, Eq, thiserror::Error)]
pub struct Diagnostics {
    errors: Vec<String>,
}

impl Diagnostics {
    /// One error that has no place in the source.
    pub fn message(message: impl fmt::Display) -> Diagnostics {
        Diagnostics::rendered(format!("error: {message}"))
    }

    pub(crate) fn rendered(text: String) -> Diagnostics {
        Diagnostics { errors: vec![text.trim_end().to_owned()] }
    }

    /// One error at a place in a module, shown with its line and a caret.
    pub fn at(module: &Module, loc: Loc, message: impl fmt::Display) -> Diagnostics {
        match module.files.get(loc.file).filter(|_| loc.is_known()) {
            Some(file) => Diagnostics::in_file(file, loc, message.to_string(), Vec::new()),
            None => Diagnostics::message(message),
        }
    }

    pub(crate) fn in_file(
        file: &SourceFile,
        loc: Loc,
        message: String,
        notes: Vec<String>,
    ) -> Diagnostics {
        let report = Report::error().with_message(message);
        Diagnostics::rendered(draw(report, &[(file, loc, "")], notes))
    }
}

/// Collects the errors of several into one. An error in a shared header is kept once.
impl FromIterator<Diagnostics> for Diagnostics {
    fn from_iter<I: IntoIterator<Item = Diagnostics>>(all: I) -> Diagnostics {
        let mut seen = FxHashSet::default();
        let errors = all.into_iter().flat_map(|diagnostics| diagnostics.errors);
        Diagnostics { errors: errors.filter(|error| seen.insert(error.clone())).collect() }
    }
}

impl fmt::Display for Diagnostics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.errors.join("\n\n"))
    }
}

/// The source lines of some places, with a caret and its label under each, and no heading.
pub fn excerpt(module: &Module, labels: &[(Loc, String)]) -> String {
    let known = labels.iter().filter(|(loc, _)| loc.is_known());
    let places: Vec<_> = known
        .filter_map(|(loc, label)| Some((module.files.get(loc.file)?, *loc, &**label)))
        .collect();
    let text = draw(Report::note(), &places, Vec::new());
    text.split_once('\n').map_or("", |(_heading, rest)| rest.trim_end()).to_owned()
}

/// A place whose line cannot be shown becomes a note.
fn draw(
    mut report: Report<usize>,
    places: &[(&SourceFile, Loc, &str)],
    notes: Vec<String>,
) -> String {
    let (mut files, mut ids) = (SimpleFiles::new(), FxHashMap::default());
    for &(file, loc, label) in places {
        let id = *ids.entry(loc.file).or_insert_with(|| {
            let text = file.text.clone().or_else(|| crate::input::read_text(file.path.as_ref()));
            files.add(&file.path, text.unwrap_or_default())
        });
        report = match files.get(id).ok().and_then(|source| word_at(source, loc)) {
            Some(range) => report.with_label(Label::primary(id, range).with_message(label)),
            None => {
                let place = format!("at {}:{}:{} {label}", file.path, loc.line, loc.column);
                report.with_note(place.trim_end())
            }
        };
    }
    let config = Config { chars: Chars::ascii(), ..Config::default() };
    let report = report.with_notes(notes);
    term::emit_into_string(&config, &files, &report).unwrap_or(report.message)
}

/// The bytes of the name, number or single character at `loc`.
fn word_at(source: &SimpleFile<&String, Arc<str>>, loc: Loc) -> Option<Range<usize>> {
    let range = source.line_range((), (loc.line as usize).checked_sub(1)?).ok()?;
    let line = Some(&source.source()[range.clone()]).filter(|l| l.len() <= LONGEST_LINE_SHOWN)?;
    let (start, first) = line.char_indices().nth(loc.column.saturating_sub(1) as usize)?;
    let word = line[start..].split(|c: char| !c.is_alphanumeric() && c != '_').next()?;
    let start = range.start + start;
    Some(start..start + word.len().max(first.len_utf8()))
}
