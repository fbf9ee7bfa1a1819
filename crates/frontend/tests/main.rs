//! Tests of the front end through its public interface. What compiled programs do when they run is
//! tested against `cc`, with the `forkast` binary.

mod diagnostics;
mod input;
mod limits;
mod linking;
mod lowering;

use forkast_frontend::{Diagnostics, Options, Source};
use forkast_ir::Module;

/// Compiles, and verifies every function.
fn compile_with(options: &Options) -> Result<Module, Diagnostics> {
    let module = forkast_frontend::compile(options)?;
    for body in module.functions().filter_map(|(_, function)| function.body.get()) {
        forkast_ir::verify(body).unwrap();
    }
    Ok(module)
}

/// A program of files named `a.c`, `b.c` and so on.
fn compile(texts: &[&str]) -> Result<Module, Diagnostics> {
    let source = |(letter, text): (char, &&str)| Source::memory(format!("{letter}.c"), *text);
    compile_with(&Options {
        sources: ('a'..).zip(texts).map(source).collect(),
        ..Options::default()
    })
}

/// Compares the IR of a program, or else its errors, with a snapshot.
fn check(texts: &[&str], expected: expect_test::Expect) {
    expected.assert_eq(&match compile(texts) {
        Ok(module) => forkast_ir::text::print_module(&module),
        Err(errors) => format!("{errors}\n"),
    });
}
