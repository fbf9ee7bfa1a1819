//! The counters of tier-1 code, and the profile that they give tier 2.

use crate::engine::Engine;
use crate::lock;
use forkast_ir::{FuncId, Function};
use forkast_profiler::Counters;
use rustc_hash::FxHashMap;
use std::sync::{Arc, Mutex};

#[derive(Default)]
pub struct Profiling {
    counters: Mutex<FxHashMap<FuncId, Arc<Counters>>>,
}

impl Profiling {
    pub fn counters(&self, id: FuncId) -> Option<Arc<Counters>> {
        lock(&self.counters).get(&id).cloned()
    }

    /// Whether the function is to start in tier 2.
    pub fn is_hot(&self, _id: FuncId) -> bool {
        false
    }

    /// Makes a copy of the canonical body count. It is called once for a function.
    pub fn instrument(&self, _engine: &Engine, id: FuncId, body: &mut Function) {
        let counters = Arc::new(Counters::new(body));
        counters.instrument(body);
        lock(&self.counters).insert(id, counters);
    }

    /// Puts the profile so far on a copy of the canonical body.
    pub fn annotate(&self, engine: &Engine, id: FuncId, body: &mut Function) {
        let Some(counters) = self.counters(id) else { return };
        let function_at = |address| engine.linker.function_at(address as usize);
        let expected = counters.expected_values(body, function_at);
        body.expected.extend(expected.into_iter().map(|it| (it.value, it.constant)));
        counters.annotate(body);
    }
}
