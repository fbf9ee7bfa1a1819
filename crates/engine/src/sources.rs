//! What a program is built from, and running the front end on it.

use crate::Error;
use crate::link::Libraries;
use forkast_frontend::{Flags, Source};
use forkast_ir::Module;
use std::ffi::{OsStr, OsString};
use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

/// The files of a program, and the flags that `cc` would get.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Sources {
    /// C files, `-` for standard input, `compile_commands.json`, or libraries and object files.
    pub files: Vec<PathBuf>,
    /// As on a command line, a word each: `-I`, `include`, `-DNDEBUG`, `-lm`.
    pub flags: Vec<OsString>,
}

/// What the front end has made of [`Sources`]. It is no part of the stable API.
#[doc(hidden)]
#[derive(Default)]
pub struct Compiled {
    pub module: Module,
    pub(crate) libraries: Libraries,
    pub(crate) time: Duration,
}

impl Sources {
    pub fn new(files: impl IntoIterator<Item = impl Into<PathBuf>>) -> Sources {
        Sources { files: files.into_iter().map(Into::into).collect(), flags: Vec::new() }
    }

    /// With `library`, every function is kept and no `main` is needed.
    #[doc(hidden)]
    pub fn compile(&self, library: bool) -> Result<Compiled, Error> {
        let start = Instant::now();
        let (options, libraries) = self.resolve()?;
        let mut module =
            forkast_frontend::compile(&forkast_frontend::Options { library, ..options })?;
        module.reassociates_floats = self.allows_reassociation();
        Ok(Compiled { module, libraries, time: start.elapsed() })
    }

    /// Sorts the files and flags into what is compiled and what is linked with.
    pub(crate) fn resolve(&self) -> Result<(forkast_frontend::Options, Libraries), Error> {
        let (flags, unknown) = Flags::extract(self.flags.iter().cloned())?;
        if let Some(flag) = unknown.first() {
            return Err(Error::message(format!("unknown flag {}", flag.display())));
        }
        let (names, directories) = (flags.libraries.clone(), flags.library_paths.clone());
        let mut libraries = Libraries { names, directories, files: Vec::new() };
        let mut sources = Vec::new();
        for file in &self.files {
            match file.extension().and_then(OsStr::to_str) {
                _ if file == Path::new("-") => sources.push(read_standard_input()?),
                Some("json") => sources.extend(Source::from_compile_commands(file)?),
                Some("o" | "a" | "so") => libraries.files.push(file.clone()),
                _ => sources.push(Source::file(file)),
            }
        }
        libraries.names.extend(sources.iter().flat_map(|source| source.flags.libraries.clone()));
        Ok((forkast_frontend::Options { sources, flags, ..Default::default() }, libraries))
    }

    /// As with `cc`, the last flag that says anything wins.
    fn allows_reassociation(&self) -> bool {
        let verdict = |flag: &OsString| match flag.to_str()? {
            "-ffast-math" | "-fassociative-math" | "-funsafe-math-optimizations" => Some(true),
            "-fno-fast-math" | "-fno-associative-math" => Some(false),
            _ => None,
        };
        self.flags.iter().rev().find_map(verdict).unwrap_or(false)
    }
}

impl From<Module> for Compiled {
    fn from(module: Module) -> Compiled {
        Compiled { module, ..Compiled::default() }
    }
}

fn read_standard_input() -> Result<Source, Error> {
    let mut contents = Vec::new();
    let read = std::io::stdin().read_to_end(&mut contents);
    read.map_err(|error| Error::message(format!("cannot read standard input: {error}")))?;
    Ok(Source::memory("<stdin>", contents))
}

/// If `word` is one of `cc`'s flags, how many of the following words belong to it.
#[doc(hidden)]
pub fn cc_flag_operands(word: &OsStr) -> Option<usize> {
    // A flag that is refused is still a flag. `compile` will say why.
    let left = Flags::extract([word.into(), "operand".into()]).map_or(1, |(_, left)| left.len());
    1usize.checked_sub(left)
}
