//! Deciding which functions fork, and connecting their clones to the runtime.

mod bets;
mod explanation;
mod guards;
mod paths;
mod ranges;
mod speculation;
mod verification;

pub(crate) use explanation::Unrun;
pub use explanation::{CallExplanation, Cause, Note, SiteExplanation, SiteVerdict, explain};
pub(crate) use guards::footprint as compile_footprint;

use crate::engine::Engine;
use crate::{Mode, Schedule, lock};
use cranelift_entity::EntityRef;
use forkast_analysis::Analysis;
use forkast_ir::{FuncId, Function, Module, Symbol, Value};
use forkast_optimizer::fork::{
    Appetite, Forker, Host, SiteCode, Source, Speculation, Verification,
};
use forkast_runtime::site::speculation::Fit;
use forkast_runtime::site::{self, Policy, Site};
use serde::Serialize;
use speculation::Speculating;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, Once, OnceLock};
use std::time::Duration;
use verification::Verifying;

/// How long a site that was switched off stays so.
const REARM_INTERVAL: Duration = Duration::from_millis(8);
/// A function that does not recurse may fork if its longer calls take this much in tier 1.
const LONG_CALL: Duration = Duration::from_micros(100);
const LONG_CALL_QUANTILE: f64 = 0.9;
/// In instructions of the recursion, and in functions of a program, all of which are scanned once.
const LARGEST_QUICK_PLAN: usize = 100;
const LARGEST_QUICK_PROGRAM: usize = 100;

pub struct Forking {
    /// How many functions the program has before any are added.
    originals: usize,
    /// Held while clones are being made, so nobody sees one without its body.
    forker: Mutex<Option<Forker>>,
    sites: Mutex<Vec<(FuncId, u32, &'static Site)>>,
    /// For each function whose calls are sampled.
    fits: Mutex<BTreeMap<FuncId, &'static Fit>>,
    /// How many of the recursive functions have been planned ahead of their heat.
    searched: AtomicUsize,
    rearming: Once,
    verifying: OnceLock<Verifying>,
}

/// One place where calls or iterations may run side by side.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SiteStatistics {
    pub function: String,
    /// `calls` or `loop`.
    pub kind: &'static str,
    /// That of the loop, or of the first call that forks.
    pub line: u32,
    pub forks: u64,
    /// Activations in which overlap or a failed precondition left nothing to run side by side.
    pub guard_failures: u64,
    /// How often the site stopped looking at calls for a while, as too short or never forking.
    pub switch_offs: u64,
    /// Walks through a linked structure, made before a fork.
    pub inspections: u64,
    /// Outermost calls that forked on a bet.
    pub speculations: u64,
    /// Those of them that were undone, and made again in sequence.
    pub rollbacks: u64,
}

fn policy(engine: &Engine) -> Option<Policy> {
    let options = &engine.options;
    match options.mode {
        Mode::Sequential => None,
        _ if options.schedule == Schedule::Reverse => Some(Policy::Always),
        _ if options.thread_count() == 1 && !options.verify => None,
        Mode::Static => Some(Policy::OnDemand),
        Mode::Adaptive => Some(Policy::Adaptive),
    }
}

impl Forking {
    pub fn new(module: &Module) -> Forking {
        Forking {
            originals: module.functions().count(),
            forker: Mutex::default(),
            sites: Mutex::default(),
            fits: Mutex::default(),
            searched: AtomicUsize::new(0),
            rearming: Once::new(),
            verifying: OnceLock::new(),
        }
    }

    /// The function, of the same signature, that forks in place of `id`. This is asked before a
    /// function is compiled at tier 2 or offered to the inliner, on any thread.
    pub fn replacement(&self, engine: &'static Engine, id: FuncId) -> Option<FuncId> {
        let host = EngineHost::of(engine)?;
        self.with_forker(engine, |forker| forker.replacement(&host, id))
    }

    /// `continuation` runs a loop of `owner`, and is given these values of its canonical body.
    pub fn note_continuation(
        &self,
        engine: &'static Engine,
        continuation: FuncId,
        owner: FuncId,
        arguments: &[Value],
    ) {
        let Some(host) = EngineHost::of(engine) else { return };
        let body = engine.canonical(owner);
        let admit = |forker: &mut Forker| {
            (!forker.recursion_forks(&host, owner))
                .then(|| forker.admit(continuation, owner, &body, arguments))
        };
        // A hot loop is often the first sign of a hot recursion, and then it is the calls that fork.
        if self.with_forker(engine, admit).is_none() {
            self.redirect_all(engine, std::iter::once(owner));
        }
    }

    fn with_forker<T>(
        &self,
        engine: &Engine,
        work: impl FnOnce(&mut Forker) -> Option<T>,
    ) -> Option<T> {
        // After a panic, there may be clones that will never get a body.
        let mut forker = self.forker.lock().ok()?;
        work(forker.get_or_insert_with(|| Forker::new(engine.module, self.originals)))
    }

    /// Runs on the background thread whenever that has no more to compile.
    ///
    /// A program that has anything hot is usually still filling its arrays. A recursion that is
    /// planned now forks from its first call, while one that is found by its own heat has its
    /// outermost levels running in sequence already.
    ///
    /// It plans one at a time, so that hot code need not wait for all, and tells whether it did.
    pub fn on_idle(&self, engine: &'static Engine) -> bool {
        let next = policy(engine).and_then(|_| {
            self.with_forker(engine, |forker| {
                forker
                    .analysis()
                    .call_graph()
                    .recursive_functions()
                    .get(self.searched.load(Relaxed))
                    .copied()
            })
        });
        self.searched.fetch_add(next.is_some().into(), Relaxed);
        self.redirect_all(engine, next.into_iter());
        next.is_some()
    }

    /// Runs before a function gets its first code. A small recursion that touches no memory takes no
    /// longer to plan than to compile, and is hot before the background thread could help.
    pub fn on_first_call(&self, engine: &'static Engine, id: FuncId) {
        if policy(engine) != Some(Policy::Adaptive) || id.index() >= self.originals {
            return;
        }
        let body = engine.canonical(id);
        let (calls, others): (Vec<_>, Vec<_>) =
            body.reachable_insts().partition(|&(_, inst)| body.callee(inst) == Some(id));
        let is_quick = others.len() <= LARGEST_QUICK_PLAN
            && others.iter().all(|&(_, inst)| body[inst].op.is_pure());
        if is_quick && !calls.is_empty() && self.originals <= LARGEST_QUICK_PROGRAM {
            // Forking is an optimization, so the program goes on without it.
            _ = crate::process::catch_panic(|| self.redirect_all(engine, std::iter::once(id)));
        }
    }

    /// Runs once before `main`, in static mode, under the reverse schedule, and when verifying.
    pub fn prepare(&self, engine: &'static Engine) {
        let defined =
            (0..self.originals).map(FuncId::new).filter(|&id| !engine.module[id].is_import());
        self.redirect_all(engine, defined);
    }

    fn redirect_all(&self, engine: &'static Engine, ids: impl Iterator<Item = FuncId>) {
        for id in ids {
            if let Some(entry) = self.replacement(engine, id) {
                engine.redirect(id, entry);
                // Static mode compiles ahead, and does not look behind a redirection.
                if engine.options.mode == Mode::Static {
                    engine.promote(entry);
                }
            }
        }
    }

    pub fn sites(&self, module: &Module) -> Vec<SiteStatistics> {
        let describe = |&(function, line, site): &(FuncId, u32, &Site)| SiteStatistics {
            function: module[function].name.split('.').next().unwrap_or_default().into(),
            kind: if ranges::is_range(&module[function]) { "loop" } else { "calls" },
            line,
            forks: site.forks(),
            guard_failures: site.guard_failures(),
            switch_offs: site.switch_offs(),
            inspections: site.inspections(),
            speculations: site.speculations(),
            rollbacks: site.rollbacks(),
        };
        lock(&self.sites).iter().map(describe).collect()
    }

    /// The thread inherits the blocked signals of whatever compiles. Without it, sites stay off.
    fn start_rearming(&'static self) {
        let rearm = move || loop {
            std::thread::sleep(REARM_INTERVAL);
            crate::process::without_fork(|| {
                lock(&self.sites).iter().for_each(|(.., site)| site.rearm())
            });
        };
        self.rearming.call_once(|| {
            _ = std::thread::Builder::new().name("forkast-sites".into()).spawn(rearm)
        });
    }
}

struct EngineHost {
    engine: &'static Engine,
    policy: Policy,
    speculating: Speculating,
}

impl EngineHost {
    /// Absent if nothing is to fork.
    fn of(engine: &'static Engine) -> Option<EngineHost> {
        Some(EngineHost { engine, policy: policy(engine)?, speculating: Speculating(engine) })
    }
}

impl Source for EngineHost {
    fn module(&self) -> &Module {
        self.engine.module
    }

    fn canonical(&self, id: FuncId) -> Arc<Function> {
        self.engine.canonical(id)
    }
}

impl Host for EngineHost {
    fn appetite(&self) -> Appetite {
        match self.policy {
            _ if self.engine.options.verify => Appetite::Everything,
            Policy::Adaptive => Appetite::Measured,
            Policy::OnDemand => Appetite::Guessed,
            Policy::Always => Appetite::Everything,
        }
    }

    fn profiled(&self, id: FuncId) -> Function {
        self.engine.profiled(id)
    }

    fn has_long_calls(&self, id: FuncId) -> bool {
        let profiling = &self.engine.profiling;
        profiling.warm.call_time(id, LONG_CALL_QUANTILE) >= LONG_CALL
            || profiling.counters(id).is_some_and(|counters| match counters.call_times() {
                // A function whose first call has not returned has been in it while things got hot.
                times if times.is_empty() => counters.calls() > 0,
                times => {
                    Duration::from_nanos(times.value_at_quantile(LONG_CALL_QUANTILE)) >= LONG_CALL
                }
            })
    }

    fn register(&self, analysis: &Analysis, code: SiteCode) -> usize {
        let engine = self.engine;
        let [run, fold] =
            [code.run, code.fold].map(|id| engine.linker.address(Symbol::Function(id)));
        let steps = guards::steps(engine, analysis, code.steps);
        // SAFETY: these are the addresses of generated functions with just these signatures.
        let (run, fold) = unsafe {
            (
                std::mem::transmute::<usize, site::RunStep>(run),
                std::mem::transmute::<usize, site::FoldStep>(fold),
            )
        };
        let SiteCode { function, loc, homes, has_measure, least_measure, admission, .. } = code;
        let admission = admission.map(|admission| guards::admission(engine, analysis, admission));
        let code =
            site::SiteCode { steps, run, fold, homes, has_measure, least_measure, admission };
        let site: &'static Site = Box::leak(Box::new(Site::new(code, self.policy)));
        lock(&engine.forking.sites).push((function, loc.line, site));
        if self.policy == Policy::Adaptive {
            engine.forking.start_rearming();
        }
        std::ptr::from_ref(site) as usize
    }

    fn speculation(&self) -> Option<&dyn Speculation> {
        let options = &self.engine.options;
        // Without a profile, nothing says whether a bet pays. A copy is no object that bounds checks know.
        let is_allowed =
            !options.no_speculation && !options.check_bounds && self.policy != Policy::OnDemand;
        is_allowed.then_some(&self.speculating)
    }

    fn verification(&self) -> Option<&dyn Verification> {
        let engine = self.engine;
        engine
            .options
            .verify
            .then(|| engine.forking.verifying.get_or_init(|| Verifying::new(engine)) as _)
    }
}
