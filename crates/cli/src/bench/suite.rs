//! Which programs to measure: files, folders, and suites defined in JSON.

use std::ffi::OsString;
use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::about;

const OPENMP_EXTENSION: &str = "omp.c";

pub struct Program {
    pub source: PathBuf,
    pub link: Vec<PathBuf>,
    pub flags: Vec<OsString>,
    pub arguments: Vec<OsString>,
}

impl Program {
    /// The same program parallelized by hand, if there is one.
    pub fn openmp_twin(&self) -> Option<PathBuf> {
        Some(self.source.with_extension(OPENMP_EXTENSION)).filter(|twin| twin.is_file())
    }
}

/// What all the programs under one path share.
pub struct Common<'a> {
    pub link: &'a [PathBuf],
    pub flags: &'a [OsString],
    pub arguments: &'a [OsString],
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Suite {
    programs: Vec<Entry>,
}

/// `path` and `link` are relative to the suite's file.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Entry {
    path: PathBuf,
    #[serde(default)]
    link: Vec<PathBuf>,
    #[serde(default)]
    flags: Vec<String>,
    #[serde(default)]
    arguments: Vec<String>,
}

pub fn find_programs(paths: &[PathBuf], common: &Common) -> io::Result<Vec<Program>> {
    let mut programs = Vec::new();
    for path in paths {
        let is_suite = path.extension().is_some_and(|extension| extension == "json");
        programs.extend(if is_suite { read_suite(path, common)? } else { under(path, common)? });
    }
    Ok(programs)
}

/// The command line's files and flags add to an entry's own, and its arguments replace them.
fn read_suite(path: &Path, common: &Common) -> io::Result<Vec<Program>> {
    let text = fs::read(path).map_err(|error| about(path, error))?;
    let suite: Suite = serde_json::from_slice(&text).map_err(|error| about(path, error))?;
    if suite.programs.is_empty() {
        return Err(about(path, "the suite has no programs"));
    }
    let folder = path.parent().unwrap_or(Path::new(""));
    let words = |words: Vec<String>| Vec::from_iter(words.into_iter().map(OsString::from));
    let mut programs = Vec::new();
    for entry in suite.programs {
        let link = Vec::from_iter(entry.link.iter().map(|file| folder.join(file)));
        let own_arguments = words(entry.arguments);
        let common = Common {
            link: &[&link, common.link].concat(),
            flags: &[&words(entry.flags), common.flags].concat(),
            arguments: if common.arguments.is_empty() { &own_arguments } else { common.arguments },
        };
        programs.extend(under(&folder.join(entry.path), &common)?);
    }
    Ok(programs)
}

/// The program in a file, or one for each C file below a folder.
fn under(path: &Path, common: &Common) -> io::Result<Vec<Program>> {
    let resolve = |path: &Path| path.canonicalize().map_err(|error| about(path, error));
    let linked = common.link.iter().map(|file| resolve(file)).collect::<io::Result<Vec<_>>>()?;
    let mut sources = Vec::new();
    if resolve(path)?.is_dir() {
        collect_sources(path, &mut sources).map_err(|error| about(path, error))?;
        sources.retain(|source| resolve(source).is_ok_and(|source| !linked.contains(&source)));
        sources.sort();
    } else {
        sources.push(path.to_owned());
    }
    if sources.is_empty() {
        return Err(about(path, "no C programs here"));
    }
    let program = |source| Program {
        source,
        link: common.link.to_vec(),
        flags: common.flags.to_vec(),
        arguments: common.arguments.to_vec(),
    };
    Ok(sources.into_iter().map(program).collect())
}

fn collect_sources(folder: &Path, sources: &mut Vec<PathBuf>) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let name = entry.file_name().to_string_lossy().into_owned();
        if name.starts_with('.') {
            continue;
        }
        if entry.file_type()?.is_dir() {
            collect_sources(&entry.path(), sources)?;
        } else if name.ends_with(".c") && !name.ends_with(&format!(".{OPENMP_EXTENSION}")) {
            sources.push(entry.path());
        }
    }
    Ok(())
}
