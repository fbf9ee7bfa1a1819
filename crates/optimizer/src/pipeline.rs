//! Tier 2: the list of passes.

use crate::Program;
use crate::scalar::{Level, simplify_fully};
use forkast_ir::{FuncId, Function};

#[derive(Default)]
pub struct Summaries {}

/// The names under which the passes are dumped, in order.
pub fn pass_names() -> impl Iterator<Item = &'static str> {
    ["simplify"].into_iter()
}

/// Optimizes `function`, which is a canonical body of `id`.
pub fn optimize(function: &mut Function, id: FuncId, program: &dyn Program) {
    if !function.calls_returns_twice {
        simplify_fully(Some(program.module()), function, Level::Full);
        program.dump("simplify", id, function);
    }
}
