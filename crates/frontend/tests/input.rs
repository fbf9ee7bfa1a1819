//! Encodings, file names, flags and compilation databases.

use crate::compile_with;
use forkast_frontend::{Flags, Options, Source};
use forkast_ir::Module;
use forkast_ir::text::print_module;
use std::ffi::OsString;
use std::fs;

const PROGRAM: &str = "#include \"answer.h\"\n// größe\nint puts(const char *);\nint main(void) {\n  puts(\"é\");\n  return ANSWER + __LINE__;\n}\n";

/// Compiles one file, in a directory that also has `answer.h`.
fn compile_file(name: &str, bytes: &[u8]) -> Module {
    let directory = tempfile::tempdir().unwrap();
    fs::write(directory.path().join(name), bytes).unwrap();
    fs::write(directory.path().join("answer.h"), "#define ANSWER 42").unwrap();
    let sources = vec![Source { directory: Some(directory.path().into()), ..Source::file(name) }];
    compile_with(&Options { sources, ..Options::default() })
        .unwrap_or_else(|e| panic!("{name}: {e}"))
}

fn first_literal(module: &Module) -> &[u8] {
    &module.globals.values().next().unwrap().data.as_ref().unwrap().bytes
}

#[test]
fn every_way_of_saving_a_file_gives_the_same_program() {
    let marked = format!("\u{feff}{PROGRAM}");
    let variants: [(&str, Vec<u8>); 12] = [
        ("bom.c", marked.clone().into()),
        ("utf16le.c", marked.encode_utf16().flat_map(u16::to_le_bytes).collect()),
        ("utf16be.c", marked.encode_utf16().flat_map(u16::to_be_bytes).collect()),
        ("unmarked.c", PROGRAM.encode_utf16().flat_map(u16::to_le_bytes).collect()),
        ("utf32.c", marked.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect()),
        ("crlf.c", PROGRAM.replace('\n', "\r\n").into()),
        ("cr.c", PROGRAM.replace('\n', "\r").into()),
        ("unended.c", PROGRAM.trim_end().into()),
        ("dos.c", format!("{PROGRAM}\x1a").into()),
        ("script", format!("#!/usr/bin/env forkast\n{}", PROGRAM.replace("// größe\n", "")).into()),
        ("-dash.c", PROGRAM.into()),
        ("@a \"b\" $(c); \\'é*.c", marked.into()),
    ];
    let clean = print_module(&compile_file("clean.c", PROGRAM.as_bytes()));
    for (name, bytes) in variants {
        assert_eq!(print_module(&compile_file(name, &bytes)), clean, "{name}");
    }
}

#[test]
fn bytes_in_strings_are_kept() {
    let latin1 = compile_file("a.c", b"/* \xe9 */ int main() { puts(\"\xe9\\n\xff\"); }");
    assert_eq!(first_literal(&latin1), b"\xe9\n\xff\0");
    // The second byte of the last character, in the comment and in the string, is a backslash's.
    let shift_jis =
        compile_file("a.c", b"// \x88\xea\x97\x97\x95\\\nint main() { puts(\"\x91\xe3\x95\\\"); }");
    assert_eq!(first_literal(&shift_jis), b"\x91\xe3\x95\\\0");
}

fn words(line: &str) -> Vec<OsString> {
    line.split_whitespace().map(OsString::from).collect()
}

#[test]
fn flags_from_a_makefile_are_sorted() {
    let line = "run -O2 -Wall -g3 -I inc -DA=1 a.c -std=c99 -fPIC -MF x.d -march=native -L/opt -l m --threads 2 -- -DB";
    let (flags, others) = Flags::extract(words(line)).unwrap();
    let compiler = words("-I inc -D A=1 -std=c99");
    assert_eq!(
        flags,
        Flags { compiler, libraries: vec!["m".into()], library_paths: vec!["/opt".into()] }
    );
    assert_eq!(others, words("run a.c --threads 2 -- -DB"));
    let refusal = |line| Flags::extract(words(line)).unwrap_err().to_string();
    assert_eq!(refusal("a.c -m32"), "error: the flag -m32 is not supported");
    assert_eq!(refusal("a.c -I"), "error: -I needs a value");
}

#[test]
fn a_compilation_database_gives_each_file_its_flags() {
    let directory = tempfile::tempdir().unwrap();
    let database = r#"[
        {"directory": "src", "file": "a.c", "command": "cc -c '-DTEXT=\"x y\"' -o a.o a.c"},
        {"directory": "src", "file": "a.c", "command": "cc -fPIC -c a.c"},
        {"directory": "src", "file": "c.cpp", "command": "c++ -c c.cpp"},
        {"directory": ".", "file": "src/b.c", "arguments": ["cc", "-Isrc", "-DTEXT=text", "src/b.c"]}]"#;
    fs::create_dir(directory.path().join("src")).unwrap();
    let files = [
        ("compile_commands.json", database),
        ("src/a.c", "char text[] = TEXT;"),
        ("src/b.c", "#include <b.h>\nint main(void) { return *TEXT; }"),
        ("src/b.h", "extern char text[];"),
    ];
    for (name, text) in files {
        fs::write(directory.path().join(name), text).unwrap();
    }
    let sources = Source::from_compile_commands(&directory.path().join(files[0].0)).unwrap();
    assert_eq!(
        first_literal(&compile_with(&Options { sources, ..Options::default() }).unwrap()),
        b"x y\0"
    );
    let errors = Source::from_compile_commands(&directory.path().join("src/b.h")).unwrap_err();
    assert!(errors.to_string().contains("b.h: not a compilation database"), "{errors}");
}
