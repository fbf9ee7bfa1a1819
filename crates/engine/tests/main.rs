//! Tests of the engine on IR text. What needs a process of its own is tested through the binary.

mod operations;
mod tiers;

use forkast_engine::{Options, Program};
use forkast_ir::text;

fn link(source: &str, mut options: Options) -> Program {
    let module = text::parse(source).unwrap_or_else(|error| panic!("{error}\n{source}"));
    options.testing.verify_ir = true;
    Program::link(module.into(), options, Strict).unwrap()
}

struct Strict;

impl forkast_engine::Observer for Strict {
    fn failure(&self, error: &forkast_engine::Error) {
        use std::io::Write;
        // Straight to the stream: the process is about to exit, and captured output would be lost.
        _ = writeln!(std::io::stderr(), "{error}");
    }
}
