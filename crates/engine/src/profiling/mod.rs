//! The counters of tier-1 code, the profile that they give tier 2, and profiles of whole runs.

pub mod explanation;
mod files;
mod record;
pub mod shapes;
mod shared;
mod sites;
mod watch;

pub use files::{Output, load_profile, load_profile_of, load_profiles};
pub use record::{Recorder, Role, record};

use crate::engine::Engine;
use crate::{Error, Mode, Options, lock};
use forkast_ir::{FuncId, Function, Module};
use forkast_profiler::{Counters, WarmStart};
use rustc_hash::FxHashMap;
use shared::Journal;
use std::sync::{Arc, Mutex, OnceLock};

#[derive(Default)]
pub struct Profiling {
    counters: Mutex<FxHashMap<FuncId, Arc<Counters>>>,
    pub(crate) warm: WarmStart,
    /// Set while a whole run is recorded.
    journal: OnceLock<Journal>,
}

impl Profiling {
    /// Puts the counts of the profile that the options name, if any, on the module.
    pub(crate) fn new(options: &Options, module: &mut Module) -> Result<Profiling, Error> {
        let Some(path) = &options.profile else { return Ok(Profiling::default()) };
        if options.mode == Mode::Static {
            return Err(Error::message("static mode uses no profile"));
        }
        let warm = WarmStart::new(&load_profile(path)?, module);
        Ok(Profiling { warm: warm.map_err(files::about(path))?, ..Profiling::default() })
    }

    pub(crate) fn counters(&self, id: FuncId) -> Option<Arc<Counters>> {
        lock(&self.counters).get(&id).cloned()
    }

    /// Whether the function is to start in tier 2.
    pub(crate) fn is_hot(&self, id: FuncId) -> bool {
        self.warm.is_hot(id)
    }

    /// Makes a copy of the canonical body count. It is called once for a function.
    pub(crate) fn instrument(&self, id: FuncId, body: &mut Function) {
        let counters = Arc::new(Counters::new(body));
        counters.instrument(body);
        lock(&self.counters).insert(id, counters);
    }

    /// Puts the profile so far on a copy of the canonical body.
    pub(crate) fn annotate(&self, engine: &Engine, id: FuncId, body: &mut Function) {
        let Some(counters) = self.counters(id) else {
            return self.warm.annotate(engine.module, id, body);
        };
        let function_at = |address| engine.linker.function_at(address as usize);
        let observations = counters.annotate(engine.module, id, body, function_at);
        if let Some(journal) = self.journal.get() {
            journal.append(&observations);
        }
    }
}
