//! What a program is built from.

use std::ffi::OsString;
use std::path::PathBuf;

/// The files of a program, and the flags that `cc` would get.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Sources {
    /// C files, `-` for standard input, `compile_commands.json`, or libraries and object files.
    pub files: Vec<PathBuf>,
    /// As on a command line, a word each: `-I`, `include`, `-DNDEBUG`, `-lm`.
    pub flags: Vec<OsString>,
}

impl Sources {
    pub fn new(files: impl IntoIterator<Item = impl Into<PathBuf>>) -> Sources {
        Sources { files: files.into_iter().map(Into::into).collect(), flags: Vec::new() }
    }
}

/// If `word` is one of `cc`'s flags, how many of the following words belong to it.
#[doc(hidden)]
pub fn cc_flag_operands(word: &str) -> Option<usize> {
    const WITH_OPERAND: &[&str] = &[
        "-I",
        "-D",
        "-U",
        "-L",
        "-l",
        "-x",
        "-MF",
        "-MT",
        "-MQ",
        "-include",
        "-imacros",
        "-isystem",
        "-iquote",
        "-idirafter",
        "-isysroot",
        "-Xlinker",
        "--param",
    ];
    const PREFIXES: &[&str] = &[
        "-O",
        "-W",
        "-g",
        "-f",
        "-m",
        "-M",
        "-std=",
        "--std=",
        "--param=",
        "--sysroot=",
        "-pedantic",
        "-static",
    ];
    const WORDS: &[&str] = &[
        "-w",
        "-c",
        "-s",
        "-ansi",
        "-pipe",
        "-pthread",
        "-pie",
        "-no-pie",
        "-rdynamic",
        "-pg",
        "-nostdinc",
        "-trigraphs",
    ];
    if WITH_OPERAND.contains(&word) {
        return Some(1);
    }
    let joined = WITH_OPERAND.iter().chain(PREFIXES).any(|prefix| word.starts_with(prefix));
    (joined || WORDS.contains(&word)).then_some(0)
}
