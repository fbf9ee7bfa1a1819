//! What the optimizer asks of the engine.

use crate::Summaries;
use forkast_ir::{FuncId, Function, Module};
use std::sync::Arc;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Options {
    /// Sums and products of floats may be regrouped, as under `-fassociative-math`.
    pub reassociate_floats: bool,
    /// Check the IR after every pass, and panic where it is broken.
    pub verify: bool,
    /// Code outside the module can get the address of any global.
    pub host_sees_globals: bool,
}

/// The program around the function that is being optimized.
pub trait Program {
    fn module(&self) -> &Module;

    fn options(&self) -> Options;

    /// The canonical body of a function, with whatever the profile says about it, if it may be
    /// inlined and inspected.
    fn body(&self, callee: FuncId) -> Option<Arc<Function>>;

    /// One cache for all the functions of the module.
    fn summaries(&self) -> &Summaries;

    /// Is shown the function after each pass.
    fn dump(&self, _pass: &str, _id: FuncId, _function: &Function) {}
}
