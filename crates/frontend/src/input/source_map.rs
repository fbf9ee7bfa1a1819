//! The files that make up one translation unit, and the tracing of errors through them.

use super::{Scanner, read_text};
use crate::Diagnostics;
use crate::error::Error;
use cranelift_entity::PrimaryMap;
use forkast_ir::{FileId, Loc, SourceFile};
use rustc_hash::FxHashMap;
use std::path::PathBuf;
use std::sync::Arc;

struct Entry {
    file: SourceFile,
    is_system: bool,
    /// The first `#include` that named it, which is in an earlier entry.
    included_at: Option<Loc>,
}

/// The [`FileId`]s in a unit's locations index this map. Linking renumbers them.
pub struct SourceMap {
    directory: PathBuf,
    entries: PrimaryMap<FileId, Entry>,
    by_name: FxHashMap<String, FileId>,
}

impl SourceMap {
    pub fn new(directory: PathBuf) -> SourceMap {
        SourceMap { directory, entries: PrimaryMap::new(), by_name: FxHashMap::default() }
    }

    pub(super) fn add_main(&mut self, name: &str, text: &str) -> FileId {
        let id = self.add(name, true, None);
        self.entries[id].file.text = Some(text.into());
        self.entries[id].is_system = false;
        id
    }

    /// Only the first mention of a file counts: the expansion of a system header's macro in a
    /// user's file is marked as system text too.
    pub(super) fn add(&mut self, name: &str, is_system: bool, included_at: Option<Loc>) -> FileId {
        if let Some(&known) = self.by_name.get(name) {
            return known;
        }
        let path = self.directory.join(name);
        let text = if is_system { None } else { read_text(&path) };
        let file = SourceFile { path: path.to_string_lossy().into_owned(), text };
        let id = self.entries.push(Entry { file, is_system, included_at });
        self.by_name.insert(name.to_owned(), id);
        id
    }

    pub fn file(&self, id: FileId) -> &SourceFile {
        &self.entries[id].file
    }

    pub fn is_system(&self, loc: Loc) -> bool {
        self.entries[loc.file].is_system
    }

    pub fn describe(&self, loc: Loc) -> String {
        format!("{}:{}", self.file(loc.file).path, loc.line)
    }

    /// Shows an error with its line, the macro that it is in, and the includes that lead to it.
    pub fn render(&self, error: &Error) -> Diagnostics {
        let includer = |loc: &Loc| self.entries[loc.file].included_at;
        let includes = std::iter::successors(includer(&error.loc), includer)
            .filter(|loc| loc.is_known())
            .map(|loc| format!("included from {}", self.describe(loc)));
        let notes = self.macro_note(error.loc).into_iter().chain(includes).collect();
        Diagnostics::in_file(self.file(error.loc.file), error.loc, error.message.clone(), notes)
    }

    fn text(&self, id: FileId) -> Option<Arc<str>> {
        let file = self.file(id);
        file.text.clone().or_else(|| read_text(file.path.as_ref()))
    }

    fn macro_note(&self, loc: Loc) -> Option<String> {
        let text = self.text(loc.file)?;
        let line = text.lines().nth((loc.line as usize).checked_sub(1)?)?;
        let name = Scanner::new(line).find(|token| token.column == loc.column)?.text;
        let defines = |line: &str| {
            line.contains(name)
                && Scanner::new(line).take(3).map(|t| t.text).eq(["#", "define", name])
        };
        let definition = self.entries.keys().find_map(|file| {
            let index = self.text(file)?.lines().position(defines)?;
            Some(Loc { file, line: index as u32 + 1, column: 1 })
        })?;
        Some(format!(
            "in the expansion of the macro `{name}`, defined at {}",
            self.describe(definition)
        ))
    }
}
