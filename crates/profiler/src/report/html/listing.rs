//! The sources, line by line, with their heat and with each use marked.

use crate::profile::DefinitionKind;
use crate::report::{Report, Use, format};
use rustc_hash::FxHashMap;
use serde::Serialize;
use serde_json::json;
use std::ops::Range;

const KEYWORDS: &str = "break case char const continue default do double else enum extern float for \
    goto if inline int long restrict return short signed sizeof static struct switch typedef union \
    unsigned void volatile while";

#[derive(Serialize)]
pub struct File<'p> {
    pub index: u32,
    path: &'p str,
    lines: Vec<Line<'p>>,
}

#[derive(Serialize)]
struct Line<'p> {
    /// Absent where there is no code.
    count: Option<String>,
    share: Option<String>,
    /// From 0 to 100.
    heat: u32,
    /// The text, a class, and for the class `use` its data.
    pieces: Vec<(&'p str, &'static str, Option<String>)>,
    #[serde(skip)]
    text: &'p str,
}

impl<'p> File<'p> {
    pub fn text_of(&self, line: u32) -> Option<&'p str> {
        Some(self.lines.get(line.checked_sub(1)? as usize)?.text)
    }
}

/// What the report knows of a line.
#[derive(Default)]
struct Notes<'r, 'p> {
    count: Option<u64>,
    share: f64,
    /// Each with the index of its function.
    uses: Vec<(usize, &'r Use<'p>)>,
}

/// How the script describes each kind of definition.
pub fn kinds() -> String {
    let descriptions = DefinitionKind::ALL.map(DefinitionKind::description);
    json!(descriptions).to_string()
}

pub fn files<'p>(report: &Report<'p>) -> Vec<File<'p>> {
    let mut notes: FxHashMap<(u32, u32), Notes> = FxHashMap::default();
    for (index, function) in report.functions.iter().enumerate() {
        for line in &function.lines {
            let notes = notes.entry((line.at.file_index, line.at.line)).or_default();
            notes.count = Some(notes.count.unwrap_or(0) + line.count);
            notes.share += line.share;
        }
        for found in &function.uses {
            notes
                .entry((found.at.file_index, found.at.line))
                .or_default()
                .uses
                .push((index, found));
        }
    }
    let hottest = notes.values().map(|notes| notes.share).fold(f64::MIN_POSITIVE, f64::max);
    let sources = (0..).zip(&report.profile.files);
    let list = |(index, source): (u32, &'p crate::profile::Source)| {
        let mut in_comment = false;
        let line = |(number, text): (u32, &'p str)| {
            let notes = notes.remove(&(index, number)).unwrap_or_default();
            Line {
                count: notes.count.map(format::count),
                share: (notes.share >= 0.0005).then(|| format::percent(notes.share)),
                heat: ((notes.share / hottest).sqrt() * 100.0) as u32,
                pieces: pieces(text, &tokens(text, &mut in_comment), &notes.uses),
                text,
            }
        };
        let lines = (1..).zip(source.text.as_deref()?.lines()).map(line).collect();
        Some(File { index, path: &source.path, lines })
    };
    sources.filter_map(list).collect()
}

/// Names, keywords, comments and literals. It is good enough for colouring.
fn tokens(text: &str, in_comment: &mut bool) -> Vec<(Range<usize>, &'static str)> {
    let is_name = |it: char| it.is_alphanumeric() || it == '_' || it == '$';
    let (mut tokens, mut start) = (Vec::new(), 0);
    while let Some(first) = text[start..].chars().next() {
        let rest = &text[start..];
        let (length, class) = if *in_comment || rest.starts_with("/*") {
            let opening = if *in_comment { 0 } else { 2 };
            let end = rest[opening..].find("*/").map(|at| opening + at + 2);
            *in_comment = end.is_none();
            (end.unwrap_or(rest.len()), "comment")
        } else if rest.starts_with("//") {
            (rest.len(), "comment")
        } else if first == '"' || first == '\'' {
            (literal_length(rest, first), "literal")
        } else if is_name(first) {
            let name = rest.split(|it| !is_name(it)).next().unwrap_or(rest);
            let is_keyword = KEYWORDS.split_ascii_whitespace().any(|keyword| keyword == name);
            (name.len(), if is_keyword { "keyword" } else { "name" })
        } else {
            start += first.len_utf8();
            continue;
        };
        tokens.push((start..start + length, class));
        start += length;
    }
    tokens
}

fn literal_length(text: &str, quote: char) -> usize {
    let mut escaped = false;
    let closes = |it: char| {
        !std::mem::replace(&mut escaped, false) && {
            escaped = it == '\\';
            it == quote
        }
    };
    text[1..].find(closes).map_or(text.len(), |at| at + 2)
}

/// A use goes to the nearest mention of its variable, or, in a macro, to the nearest name.
fn pieces<'p>(
    text: &'p str,
    tokens: &[(Range<usize>, &'static str)],
    uses: &[(usize, &Use)],
) -> Vec<(&'p str, &'static str, Option<String>)> {
    let mut marked: Vec<Vec<serde_json::Value>> = vec![Vec::new(); tokens.len()];
    for &(function, found) in uses {
        let variable = found.variable.split('.').next();
        let names = tokens.iter().enumerate().filter(|(_, (_, class))| *class == "name");
        let distance = |(_, (range, _)): &(usize, &(Range<usize>, _))| {
            let away = (range.start + 1).abs_diff(found.at.column as usize);
            (Some(&text[range.clone()]) != variable && away != 0, away)
        };
        if let Some((token, _)) = names.min_by_key(distance) {
            marked[token].push(data(function, found));
        }
    }
    let (mut pieces, mut done) = (Vec::new(), 0);
    for ((range, class), uses) in tokens.iter().zip(marked) {
        if *class != "name" || !uses.is_empty() {
            pieces.extend((done < range.start).then(|| (&text[done..range.start], "", None)));
            let data = (!uses.is_empty()).then(|| serde_json::Value::Array(uses).to_string());
            pieces.push((&text[range.clone()], if data.is_some() { "use" } else { class }, data));
            done = range.end;
        }
    }
    pieces.push((&text[done..], "", None));
    pieces
}

/// Arrays rather than objects, as a large program has very many. `report.js` unpacks them.
fn data(function: usize, found: &Use) -> serde_json::Value {
    let short = |probability: f64| (probability * 1e4).round() / 1e4;
    let definitions = found.definitions.iter().map(|it| {
        let (one_edge, two_edge, exact) =
            (short(it.one_edge), short(it.two_edge), it.exact.map(short));
        json!([it.at.file_index, it.at.line, it.kind as u8, one_edge, two_edge, exact])
    });
    json!([function, found.variable, found.count, definitions.collect::<Vec<_>>()])
}
