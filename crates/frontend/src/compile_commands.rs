//! Reading a `compile_commands.json`.

use crate::{Diagnostics, Flags, Source};
use rustc_hash::FxHashSet;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

#[derive(serde::Deserialize)]
struct Entry {
    directory: PathBuf,
    file: PathBuf,
    arguments: Option<Vec<String>>,
    command: Option<String>,
}

/// A file that is listed twice, as for a static and a shared library, is taken once.
pub fn read(path: &Path) -> Result<Vec<Source>, Diagnostics> {
    let fail = |problem: String| Diagnostics::message(format!("{}: {problem}", path.display()));
    let bytes = std::fs::read(path).map_err(|error| fail(error.to_string()))?;
    let entries: Vec<Entry> = serde_json::from_str(&crate::input::decode(&bytes))
        .map_err(|error| fail(format!("not a compilation database: {error}")))?;
    let mut seen = FxHashSet::default();
    let mut sources = Vec::new();
    for Entry { directory, file, arguments, command } in entries {
        let directory = path.parent().unwrap_or(Path::new("")).join(directory);
        let is_c = file.extension().is_some_and(|extension| extension == "c");
        if !is_c || !seen.insert(directory.join(&file)) {
            continue;
        }
        let arguments = arguments
            .or_else(|| shlex::split(&command?))
            .ok_or_else(|| fail(format!("{} has no well-formed command", file.display())))?;
        let (flags, _) = Flags::extract(arguments.into_iter().map(OsString::from))?;
        sources.push(Source { directory: Some(directory), flags, ..Source::file(file) });
    }
    if sources.is_empty() { Err(fail("it lists no C file".into())) } else { Ok(sources) }
}
