//! What to compile.

use crate::{Diagnostics, Flags};
use std::path::{Path, PathBuf};

/// One C file.
#[derive(Clone, Debug, Default)]
pub struct Source {
    /// Where it is read from, and what `__FILE__` and messages call it.
    pub path: PathBuf,
    /// The bytes to compile, when they are not to be read from `path`.
    pub contents: Option<Vec<u8>>,
    /// What relative paths in `path` and in `flags` start from, if not the current directory.
    pub directory: Option<PathBuf>,
    /// Flags for this file alone. Those of the whole program come after them.
    pub flags: Flags,
}

impl Source {
    pub fn file(path: impl Into<PathBuf>) -> Source {
        Source { path: path.into(), ..Source::default() }
    }

    /// Source that is already in memory, such as what was read from standard input.
    pub fn memory(name: impl Into<PathBuf>, contents: impl Into<Vec<u8>>) -> Source {
        Source { contents: Some(contents.into()), ..Source::file(name) }
    }

    /// The C files that a `compile_commands.json` lists, each with its own flags.
    pub fn from_compile_commands(path: &Path) -> Result<Vec<Source>, Diagnostics> {
        crate::compile_commands::read(path)
    }
}

/// A whole program.
#[derive(Clone, Debug, Default)]
pub struct Options {
    pub sources: Vec<Source>,
    pub flags: Flags,
    /// Keep every function that the user's files define, and do not ask for a `main`. Otherwise
    /// the module has only what `main`, constructors and destructors can reach.
    pub library: bool,
    pub parallelism: Parallelism,
}

/// What becomes of OpenMP's pragmas and Cilk's keywords.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Parallelism {
    /// As with a plain `cc`: the pragmas are ignored, and the keywords are ordinary names.
    #[default]
    Ignored,
    /// Both are left out.
    Elided,
    /// Both become calls of markers. The module can be checked, but not run.
    Marked,
}
