//! The two tiers' pipelines, from a canonical body to installed code.

use crate::engine::Engine;
use crate::link::Tier;
use crate::process::{self, catch_panic};
use crate::tiers::Checkpoints;
use crate::{COMPILER_STACK_BYTES, Error, Mode, lock, lower};
use forkast_frontend::Diagnostics;
use forkast_ir::{FuncId, Function, Module, Symbol};
use forkast_optimizer::Summaries;
use rustc_hash::{FxHashMap, FxHashSet};
use std::cell::RefCell;
use std::sync::{Arc, Mutex};
use std::time::Instant;

/// The stages that can be dumped, in order. The optimizer's passes come before `tier2`.
pub fn dump_stages() -> impl Iterator<Item = &'static str> {
    let (before, after) = (["source", "canonical", "tier1"], ["tier2", "clif", "asm", "all"]);
    before.into_iter().chain(forkast_optimizer::pass_names()).chain(after)
}

impl Engine {
    /// Gives a function its first code, unless it has some.
    pub fn make_callable(&'static self, id: FuncId) -> Result<(), Error> {
        let mut outcome = Ok(());
        self.state(id).callable.get_or_init(|| {
            let is_callable = || self.linker.code.tier(id) != Tier::Uncompiled;
            if !is_callable() && (self.options.mode == Mode::Static || self.profiling.is_hot(id)) {
                self.promote(id);
            }
            if !is_callable() {
                self.forking.on_first_call(self, id);
            }
            if !is_callable() {
                outcome = self.attempt(id, Tier::Baseline, || self.compile_baseline(id));
            }
        });
        outcome
    }

    /// Moves a function to tier 2, or to the function that forks in its place, and gives the
    /// functions that its code now leads to. If the compiler fails, the function stays as it is.
    pub fn promote(&'static self, id: FuncId) -> Vec<FuncId> {
        let mut replacement = None;
        let promoted = self.attempt(id, Tier::Optimized, || {
            if self.linker.code.tier(id) >= Tier::Optimized {
                return Ok(Vec::new());
            }
            replacement = self.forking.replacement(self, id);
            replacement.map_or_else(|| self.compile_optimized(id), |it| Ok(vec![it]))
        });
        if let Some(replacement) = replacement {
            if self.options.mode == Mode::Adaptive {
                self.promote_ranges(replacement);
            }
            self.redirect(id, replacement);
        }
        match promoted {
            Err(error) if self.options.testing.verify_ir => process::fail(self, &error),
            promoted => promoted.unwrap_or_default(),
        }
    }

    /// Static mode: promotes all that `roots` lead to, side by side.
    pub fn promote_reachable(&'static self, roots: impl Iterator<Item = FuncId>) {
        fn visit<'s>(
            engine: &'static Engine,
            id: FuncId,
            seen: &'s Mutex<FxHashSet<FuncId>>,
            scope: &rayon::Scope<'s>,
        ) {
            if lock(seen).insert(id) {
                scope.spawn(move |scope| {
                    engine
                        .promote(id)
                        .into_iter()
                        .for_each(|next| visit(engine, next, seen, scope));
                });
            }
        }
        let roots = Vec::from_iter(roots.chain(self.defined_functions(self.symbols_in_data())));
        let seen = Mutex::default();
        let threads = rayon::ThreadPoolBuilder::new().stack_size(COMPILER_STACK_BYTES).build();
        // Without threads, each function is promoted on its first call.
        if let Ok(threads) = threads {
            threads.scope(|scope| roots.into_iter().for_each(|id| visit(self, id, &seen, scope)));
        }
    }

    fn defined_functions(&self, symbols: impl Iterator<Item = Symbol>) -> Vec<FuncId> {
        let defined = symbols.filter_map(|symbol| match symbol {
            Symbol::Function(id) if !self.module[id].is_import() => Some(id),
            _ => None,
        });
        defined.collect()
    }

    /// Times one compilation, and turns its failure or panic into an error.
    pub fn attempt<T>(
        &self,
        id: FuncId,
        tier: Tier,
        work: impl FnOnce() -> Result<T, String>,
    ) -> Result<T, Error> {
        let start = Instant::now();
        let outcome = catch_panic(work).flatten();
        self.log.record(id, tier, start.elapsed(), outcome.as_ref().err());
        outcome.map_err(|reason| {
            let name = &self.module[id].name;
            let message =
                format!("forkast failed to compile `{name}`, which is its own bug: {reason}");
            Diagnostics::at(self.module, self.module[id].loc, message).into()
        })
    }

    fn compile_baseline(&'static self, id: FuncId) -> Result<(), String> {
        let mut body = Function::clone(&self.canonical(id));
        if self.options.mode != Mode::Static {
            let checkpoints =
                self.state(id).checkpoints.get_or_init(|| Checkpoints::plan(self, id, &body));
            self.profiling.instrument(id, &mut body);
            checkpoints.insert(&mut body);
        }
        self.inspect("tier1", id, &body);
        self.install(id, Tier::Baseline, body)
    }

    fn compile_optimized(&'static self, id: FuncId) -> Result<Vec<FuncId>, String> {
        let mut body = self.profiled(id);
        forkast_optimizer::optimize(
            &mut body,
            id,
            &Surroundings { engine: self, bodies: RefCell::default() },
        );
        self.inspect("tier2", id, &body);
        let named = self.defined_functions(Engine::symbols_in(&body));
        self.install(id, Tier::Optimized, body)?;
        Ok(named)
    }

    fn install(&self, id: FuncId, tier: Tier, body: Function) -> Result<(), String> {
        let lowered = lower::lower(body, &self.linker);
        let heading = if tier == Tier::Baseline { "; tier 1" } else { "; tier 2" };
        self.dump("clif", id, || format!("{heading}\n{}", lowered.function));
        if self.options.testing.verify_ir {
            self.backend.verify(&lowered.function)?;
        }
        let (code, assembly) = self.backend.compile(&lowered, self.wants_dump("asm"))?;
        self.dump("asm", id, || format!("{heading}\n{}", assembly.unwrap_or_default()));
        self.linker.code.install(id, tier, code);
        Ok(())
    }

    /// Dumps and verifies a body, as far as the options ask.
    pub fn inspect(&self, stage: &str, id: FuncId, body: &Function) {
        self.dump_ir(stage, id, body);
        if self.options.testing.verify_ir
            && let Err(error) = forkast_ir::verify(body)
        {
            panic!("at stage {stage}: {error}");
        }
    }

    fn dump_ir(&self, stage: &str, id: FuncId, body: &Function) {
        self.dump(stage, id, || forkast_ir::text::print_function(self.module, id, body));
    }

    fn wants_dump(&self, stage: &str) -> bool {
        self.options.dump.iter().any(|wanted| wanted == stage || wanted == "all")
    }

    fn dump(&self, stage: &str, id: FuncId, text: impl FnOnce() -> String) {
        if self.wants_dump(stage) {
            self.observer.dump(stage, &self.module[id].name, &text());
        }
    }
}

/// The program as one run of the optimizer sees it, with each callee's profile read once.
struct Surroundings {
    engine: &'static Engine,
    bodies: RefCell<FxHashMap<FuncId, Option<Arc<Function>>>>,
}

impl forkast_optimizer::Program for Surroundings {
    fn module(&self) -> &Module {
        self.engine.module
    }

    fn options(&self) -> forkast_optimizer::Options {
        self.engine.optimizer_options
    }

    fn body(&self, callee: FuncId) -> Option<Arc<Function>> {
        let engine = self.engine;
        let read = || {
            let is_plain = !engine.module[callee].is_import()
                && engine.linker.code.tier(callee) != Tier::Redirected
                && engine.forking.replacement(engine, callee).is_none();
            is_plain.then(|| Arc::new(engine.profiled(callee)))
        };
        self.bodies.borrow_mut().entry(callee).or_insert_with(read).clone()
    }

    fn summaries(&self) -> &Summaries {
        &self.engine.summaries
    }

    fn dump(&self, pass: &str, id: FuncId, function: &Function) {
        self.engine.dump_ir(pass, id, function);
    }
}
