//! Deciding which functions fork, and making the clones that do.

use crate::engine::Engine;
use forkast_ir::FuncId;
use serde::Serialize;

#[derive(Default)]
pub struct Forking {}

/// One place in the program where calls or iterations may run side by side.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SiteStatistics {
    pub function: String,
    pub line: u32,
    pub forks: u64,
    pub guard_failures: u64,
}

impl Forking {
    /// Is asked before a function is compiled at tier 2, and before it is offered to the inliner,
    /// on any thread and any number of times. The answer is the function, of the same signature,
    /// that forks in its place.
    pub fn replacement(&self, _engine: &'static Engine, _id: FuncId) -> Option<FuncId> {
        None
    }

    /// Runs on the background thread whenever that has no more to compile.
    pub fn on_idle(&self, _engine: &'static Engine) {}

    /// Runs once before `main`, in static mode, under the reverse schedule, and when verifying.
    pub fn prepare(&self, _engine: &'static Engine) {}

    pub fn sites(&self) -> Vec<SiteStatistics> {
        Vec::new()
    }
}
