//! `--verify`: the runtime's verifier, and what happens when it finds a stray access.

use super::guards;
use crate::engine::Engine;
use crate::{lock, process};
use cranelift_entity::EntityRef;
use forkast_analysis::{Analysis, Footprint};
use forkast_frontend::Diagnostics;
use forkast_ir::{FuncId, Loc, Symbol};
use forkast_optimizer::fork::Verification;
use forkast_runtime::site::{Stray, Verifier};
use std::sync::{Arc, Mutex};

pub struct Verifying {
    engine: &'static Engine,
    verifier: Verifier,
    accesses: Arc<Mutex<Vec<Loc>>>,
}

impl Verifying {
    pub fn new(engine: &'static Engine) -> Verifying {
        let constants = engine.module.globals.iter().filter(|(_, global)| global.read_only).map(
            |(id, global)| {
                let start = engine.linker.address(Symbol::Global(id));
                start..start + global.size as usize
            },
        );
        let accesses: Arc<Mutex<Vec<Loc>>> = Arc::default();
        let locations = Arc::clone(&accesses);
        let verifier = Verifier::new(constants, move |stray: Stray| {
            let name = &engine.module[FuncId::new(stray.function as usize)].name;
            let kind = if stray.is_write { "write" } else { "read" };
            let message = format!(
                "this {kind} at {:#x} is outside the summary of `{name}`: either it leaves its object, or forkast's proof is wrong",
                stray.address
            );
            let loc = lock(&locations)[stray.access as usize];
            process::fail(engine, &Diagnostics::at(engine.module, loc, message).into())
        });
        Verifying { engine, verifier, accesses }
    }
}

impl Verification for Verifying {
    fn verifier(&self) -> usize {
        &raw const self.verifier as usize
    }

    fn footprint(&self, analysis: &Analysis, footprint: &Footprint) -> usize {
        Box::into_raw(Box::new(guards::footprint(self.engine, analysis, footprint))) as usize
    }

    fn access(&self, loc: Loc) -> u64 {
        let mut accesses = lock(&self.accesses);
        accesses.push(loc);
        accesses.len() as u64 - 1
    }
}
