//! Running the system's preprocessor.

use super::encoding::{clean, decode, escape_bytes, is_clean};
use crate::{Diagnostics, Flags, Source, limits};
use rustix::fs::{MemfdFlags, memfd_create};
use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

/// Names the C compiler whose preprocessor and headers are used.
const COMPILER_VARIABLE: &str = "FORKAST_CC";
const USUAL_COMPILERS: &[&str] = &["cc", "gcc", "clang"];

/// Without the macros that announce vector units, programs choose their portable code.
const FIXED_ARGUMENTS: &[&str] =
    &["-E", "-w", "-fdiagnostics-color=never", "-U__MMX__", "-U__SSE__", "-U__SSE2__", "-xc"];

const MESSAGE_LINES: usize = 100;

pub struct Preprocessed {
    pub text: String,
    /// The file's name in the line markers of `text`.
    pub name: String,
    pub original: String,
}

pub fn preprocess(source: &Source, program_flags: &Flags) -> Result<Preprocessed, Diagnostics> {
    let location = source.directory.as_deref().unwrap_or(Path::new("")).join(&source.path);
    let bytes = match &source.contents {
        Some(contents) => contents.clone(),
        None => File::open(&location).and_then(read_limited).map_err(|error| {
            Diagnostics::message(format!("cannot read {}: {error}", location.display()))
        })?,
    };
    let path = not_a_flag(&source.path);
    let mut arguments = Vec::<OsString>::new();
    let mut input = Vec::new();
    if source.contents.is_none() && location.is_file() && is_clean(&bytes) {
        arguments.push(path.clone().into());
    } else {
        let folder = path.parent().filter(|folder| *folder != "").unwrap_or(Path::new("."));
        // As `-`, the file would look for its headers in the current directory first.
        arguments.extend(["-iquote".into(), folder.into(), "/dev/stdin".into()]);
        input = [line_directive(&path), clean(&bytes)].concat();
    }
    arguments.extend(source.flags.compiler.iter().chain(&program_flags.compiler).cloned());
    let expand = |arguments: &[OsString]| {
        run(arguments, source.directory.as_deref(), &input).map_err(|error| {
            Diagnostics::message(format!("cannot preprocess {}: {error}", location.display()))
        })?
    };
    let mut text = expand(&arguments)?;
    // A contract needs the definitions of the macros in it.
    if text.contains("#pragma forkast") {
        text = expand(&[&arguments[..], &["-dD".into()]].concat())?;
    }
    Ok(Preprocessed { text, name: path.to_string_lossy().into_owned(), original: decode(&bytes) })
}

fn read_limited(reader: impl Read) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if reader.take(limits::SOURCE_BYTES + 1).read_to_end(&mut bytes)? as u64 > limits::SOURCE_BYTES
    {
        let limit = limits::SOURCE_BYTES >> 20;
        return Err(io::Error::other(format!("it is larger than the limit of {limit} MiB")));
    }
    Ok(bytes)
}

/// The compiler takes `-name` for a flag, and `@name` for a file of flags.
fn not_a_flag(path: &Path) -> PathBuf {
    match path.as_os_str().as_bytes() {
        [b'-' | b'@', ..] => Path::new(".").join(path),
        _ => path.to_owned(),
    }
}

fn line_directive(path: &Path) -> Vec<u8> {
    let octal: String = path.as_os_str().as_bytes().iter().map(|b| format!("\\{b:03o}")).collect();
    format!("#line 1 \"{octal}\"\n").into_bytes()
}

/// Gives the preprocessor's output, or what it said when it failed.
fn run(
    arguments: &[OsString],
    directory: Option<&Path>,
    input: &[u8],
) -> io::Result<Result<String, Diagnostics>> {
    // Its messages go to a file in memory: a second pipe could fill up while this reads the first.
    let mut messages = File::from(memfd_create("messages", MemfdFlags::CLOEXEC)?);
    let mut child = spawn(arguments, directory, &messages)?;
    if let Some(mut stdin) = child.stdin.take() {
        // It reads all its input before it writes. If it fails first, its messages say why.
        stdin.write_all(input).ok();
    }
    let output = child.stdout.take().map(read_limited).transpose();
    let status = child.wait()?;
    let output = output?.unwrap_or_default();
    if status.success() {
        return Ok(Ok(escape_bytes(output)));
    }
    messages.rewind()?;
    let messages = decode(&read_limited(messages)?);
    let lines = messages.lines().filter(|line| *line != "compilation terminated.");
    let shown: Vec<&str> = lines.take(MESSAGE_LINES).collect();
    if shown.is_empty() {
        return Err(io::Error::other(format!("the preprocessor ended with {status}")));
    }
    Ok(Err(Diagnostics::rendered(shown.join("\n"))))
}

fn spawn(arguments: &[OsString], directory: Option<&Path>, messages: &File) -> io::Result<Child> {
    let compilers = match std::env::var_os(COMPILER_VARIABLE) {
        Some(chosen) => vec![chosen],
        None => USUAL_COMPILERS.iter().map(OsString::from).collect(),
    };
    let mut problems = Vec::new();
    for compiler in compilers {
        let mut command = Command::new(&compiler);
        command.args(FIXED_ARGUMENTS).args(arguments);
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(messages.try_clone()?);
        if let Some(directory) = directory {
            command.current_dir(directory);
        }
        match command.spawn() {
            Ok(child) => return Ok(child),
            Err(error) => problems.push(format!("`{}`: {error}", compiler.display())),
        }
    }
    Err(io::Error::other(format!(
        "no C preprocessor could be run ({}). Install gcc, or name a compiler in {COMPILER_VARIABLE}",
        problems.join("; ")
    )))
}
