//! Rewriting fork plans into code.
//!
//! A function `f` that forks gets these companions, all added to the module:
//!
//! | Name | What it is |
//! |---|---|
//! | `f.entry` | Takes the place of `f`. Asks the runtime, and calls one of the next two. |
//! | `f.parallel` | Defers its heavy calls, as the plan says. They go to entries again. |
//! | `f.serial` | Has no checks, and calls only serial clones. |
//! | `f.run`, `f.fold` | The halves of each deferred step: the call, and what follows it in order. |
//!
//! A function with parallel loops gets `f.relay`, in which each such loop has a driver, and a
//! function `f.rangeN` for the loop on line N, which forks as above.
//!
//! A recursion that forks on a bet gets `f.gate`, and a family of such clones with checks in them.
//!
//! A function that writes through loaded pointers has a *twin*, which gets those clones in its stead.
//!
//! Callees get clones only where they need them: to reach other clones, to order their effects,
//! to count in private tallies, or to be verified.

mod base_cases;
mod batch;
mod clones;
mod effects;
mod entry;
mod linked;
mod loops;
mod prepare;
pub(crate) mod routines;
mod speculation;
mod tallies;
mod verify;

pub use batch::Step;
pub use loops::{Admission, Iterations, LoopSite, LoopSites, ParallelLoop, Refusal, SCRATCH_NAME};

pub use speculation::{GateCode, Speculation, Speculative};

use cranelift_entity::EntityRef;
use forkast_analysis::{Analysis, Footprint, Program, Session, Site};
use forkast_ir::{FuncId, Function, Loc, Module, Value};
use prepare::Bodies;
use rustc_hash::FxHashSet;
use std::sync::Arc;

/// What the runtime must know about a site.
pub struct SiteCode {
    pub function: FuncId,
    /// The first call that forks, or the loop.
    pub loc: Loc,
    pub steps: Vec<Step>,
    pub run: FuncId,
    pub fold: FuncId,
    /// In words.
    pub homes: usize,
    pub has_measure: bool,
    pub least_measure: i64,
    /// For a loop, what has to hold before any of its iterations leave it.
    pub admission: Option<Admission>,
}

/// How much work is worth a fork.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Appetite {
    /// What the profile shows to take long.
    Measured,
    /// What the shape of the code suggests may take long.
    Guessed,
    Everything,
}

/// Where bodies come from.
pub trait Source {
    fn module(&self) -> &Module;
    fn canonical(&self, id: FuncId) -> Arc<Function>;
}

/// What the rewrite asks of the engine.
pub trait Host: Source {
    fn appetite(&self) -> Appetite;
    /// The canonical body, with what the profile says about it.
    fn profiled(&self, id: FuncId) -> Function;
    /// Whether the profile shows that calls of the function can take long.
    fn has_long_calls(&self, id: FuncId) -> bool;
    /// Gives the address of the runtime's site, where its cutoff is.
    fn register(&self, analysis: &Analysis, code: SiteCode) -> usize;
    /// Present if bets may be made.
    fn speculation(&self) -> Option<&dyn Speculation>;
    /// Present if accesses are to be verified.
    fn verification(&self) -> Option<&dyn Verification>;
}

pub trait Verification {
    /// The address of the runtime's verifier.
    fn verifier(&self) -> usize;
    /// The address of the footprint, as the runtime takes it.
    fn footprint(&self, analysis: &Analysis, footprint: &Footprint) -> usize;
    /// A number by which to report an access.
    fn access(&self, loc: Loc) -> u64;
}

/// Finds the sites of one module, and remembers the clones that it has made.
pub struct Forker {
    analysis: Analysis,
    bodies: Bodies,
    /// Later functions are clones and continuations.
    originals: usize,
    /// The continuations that may fork in their own right.
    continuations: FxHashSet<FuncId>,
    clones: clones::Clones,
}

/// A function's site, and the body that its plan is about.
pub struct Planned {
    pub site: Site,
    pub body: Arc<Function>,
}

impl Forker {
    /// Call this while the module has no function without a body but its imports.
    pub fn new(module: &Module, originals: usize) -> Forker {
        Forker {
            analysis: Analysis::new(module),
            bodies: Bodies::default(),
            originals,
            continuations: FxHashSet::default(),
            clones: clones::Clones::default(),
        }
    }

    pub fn analysis(&self) -> &Analysis {
        &self.analysis
    }

    /// Runs `question` on the analysis.
    pub fn ask<T>(&self, source: &dyn Source, question: impl FnOnce(Session) -> T) -> T {
        let program = Prepared { forker: self, source };
        question(self.analysis.of(&program))
    }

    /// The site of a function with a body, if it has heavy calls that follow each other.
    pub fn plan(&self, source: &dyn Source, id: FuncId) -> Option<Planned> {
        self.ask(source, |session| {
            let mut body = session.body(id);
            if session.call_graph().is_recursive(id)
                && session.summary(id).is_ok_and(|summary| summary.regions.is_empty())
            {
                body = Arc::new(prepare::without_repeated_calls(source, id, &body));
            }
            best_plan(session, id, body, &|body| session.site(id, body))
        })
    }

    /// The twin of a recursion over a linked structure, and the site that it has under inspection.
    pub fn plan_linked(
        &self,
        source: &dyn Source,
        id: FuncId,
        ordinary: &Planned,
    ) -> Option<(FuncId, Planned)> {
        self.ask(source, |session| {
            linked::Twinner { session, bodies: &self.bodies }.plan(id, &ordinary.site)
        })
    }

    /// The loops of a function, wherever one that can run in parallel may be found.
    pub fn loops(&self, source: &dyn Source, id: FuncId) -> Option<LoopSites> {
        self.ask(source, |session| loops::find(session, &self.bodies, id, &|_| true))
    }

    /// Lets a loop that was taken out of `owner` fork, unless it is given a pointer into a global,
    /// which may be one that proofs take to be hidden.
    pub fn admit(
        &mut self,
        continuation: FuncId,
        owner: FuncId,
        body: &Function,
        arguments: &[Value],
    ) {
        if self.may_fork(owner)
            && !arguments.iter().any(|&argument| loops::is_within_global(body, argument))
        {
            self.continuations.insert(continuation);
            self.bodies.owners.insert(continuation, owner);
        }
    }

    fn may_fork(&self, id: FuncId) -> bool {
        id.index() < self.originals || self.continuations.contains(&id)
    }

    /// Whether the function is recursive, and its calls fork.
    pub fn recursion_forks(&self, host: &dyn Host, id: FuncId) -> bool {
        self.ask(host, |session| {
            clones::Cloner { forker: self, host, session, family: None }.recursion_forks(id)
        })
    }

    /// The function that forks in place of `id`, if any does.
    pub fn replacement(&self, host: &dyn Host, id: FuncId) -> Option<FuncId> {
        self.ask(host, |session| {
            clones::Cloner { forker: self, host, session, family: None }.replacement(id)
        })
    }
}

/// The site of the body as it is, or with the loops between its calls taken out.
fn best_plan(
    session: Session,
    id: FuncId,
    body: Arc<Function>,
    site_of: &dyn Fn(&Function) -> Option<Site>,
) -> Option<Planned> {
    let site = site_of(&body)?;
    if !site.loops_in_the_way.is_empty() && session.call_graph().is_recursive(id) {
        let body = prepare::outline_loops(session.module(), id, &body, &site.loops_in_the_way);
        if session.traits().are_kept_by(&body)
            && let Some(other) = site_of(&body)
            && other.independent.len() > site.independent.len()
        {
            return Some(Planned { site: other, body: Arc::new(body) });
        }
    }
    Some(Planned { site, body })
}

struct Prepared<'a> {
    forker: &'a Forker,
    source: &'a dyn Source,
}

impl Program for Prepared<'_> {
    fn module(&self) -> &Module {
        self.source.module()
    }

    fn body(&self, id: FuncId) -> Arc<Function> {
        self.forker.bodies.prepared(self.source, &self.forker.analysis, id)
    }
}
