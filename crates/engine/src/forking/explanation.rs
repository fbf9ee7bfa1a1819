//! What can run in parallel and why the rest cannot, in the user's own names. Nothing is run.

use forkast_analysis::{
    Atom, Guard, Mode, Names, Obstacle, ObstacleKind, Reason, Session, Site, Verdict,
};
use forkast_ir::{FuncId, Function, Loc, Module};
use forkast_optimizer::fork::{Forker, LoopSite, Refusal, SCRATCH_NAME, Source};
use std::sync::Arc;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SiteVerdict {
    /// The calls are independent whatever the arguments are.
    Proved,
    /// They are independent when the guard holds, which is tested at each fork.
    Guarded,
    /// They fork on a bet that is checked as they run.
    Speculative,
    Sequential,
}

impl SiteVerdict {
    pub fn name(self) -> &'static str {
        match self {
            SiteVerdict::Proved => "proved",
            SiteVerdict::Guarded => "guarded",
            SiteVerdict::Speculative => "speculative",
            SiteVerdict::Sequential => "sequential",
        }
    }
}

/// The heavy calls of one function, or one of its loops.
#[derive(Clone, Debug)]
pub struct SiteExplanation {
    pub function: FuncId,
    /// For a loop, where it is. Its one "call" is then a run of iterations, with no location.
    pub header: Option<Loc>,
    pub verdict: SiteVerdict,
    /// Grouped by callee, in the order of the source.
    pub calls: Vec<CallExplanation>,
    /// The pairs of calls that can run side by side, the earlier first.
    pub independent: Vec<(Loc, Loc)>,
    /// What is tested at each fork.
    pub guard: Vec<String>,
    /// Why the site is sequential.
    pub cause: Option<Cause>,
}

#[derive(Clone, Debug)]
pub struct CallExplanation {
    pub callee: FuncId,
    /// As in `sort(data, n)`.
    pub heading: String,
    pub locs: Vec<Loc>,
    /// Its regions and effects, in the names of its own parameters. Empty without a summary.
    pub behaviour: Vec<String>,
}

#[derive(Clone, Debug)]
pub struct Cause {
    /// A fixed word for programs to match on.
    pub kind: &'static str,
    pub message: String,
    pub notes: Vec<Note>,
    /// What the user could change.
    pub advice: String,
}

#[derive(Clone, Debug)]
pub struct Note {
    pub loc: Loc,
    pub text: String,
}

/// The bodies of a program that is only looked at.
pub(crate) struct Unrun<'m>(pub &'m Module);

impl Source for Unrun<'_> {
    fn module(&self) -> &Module {
        self.0
    }

    fn canonical(&self, id: FuncId) -> Arc<Function> {
        let mut body = Function::clone(self.0[id].body.get().expect("a function with a body"));
        forkast_optimizer::canonicalize(self.0, &mut body);
        Arc::new(body)
    }
}

/// Every site of the program, in the order of the source. It may add functions to the module.
pub fn explain(module: &Module) -> Vec<SiteExplanation> {
    let originals = module.functions().count();
    let (forker, source) = (Forker::new(module, originals), Unrun(module));
    let defined =
        module.functions().take(originals).filter(|(_, declaration)| !declaration.is_import());
    let mut ids: Vec<FuncId> = defined.map(|(id, _)| id).collect();
    ids.sort_by_key(|&id| module[id].loc);
    let mut sites = Vec::new();
    for id in ids {
        let calls = calls_site(&forker, &source, id);
        let recursion_forks = calls.as_ref().is_some_and(|site| site.cause.is_none())
            && forker.analysis().call_graph().is_recursive(id);
        let loops = if recursion_forks { None } else { forker.loops(&source, id) };
        let first = sites.len();
        sites.extend(calls);
        for (loops, site) in
            loops.iter().flat_map(|loops| loops.sites.iter().map(move |site| (loops, site)))
        {
            sites.push(forker.ask(&source, |session| loop_site(session, id, &loops.body, site)));
        }
        sites[first..]
            .sort_by_key(|site| site.header.or_else(|| site.calls.first()?.locs.first().copied()));
    }
    sites
}

fn calls_site(forker: &Forker, source: &dyn Source, id: FuncId) -> Option<SiteExplanation> {
    let ordinary = forker.plan(source, id)?;
    let linked = forker.plan_linked(source, id, &ordinary).map(|(_, planned)| planned);
    let is_inspected =
        linked.as_ref().is_some_and(|it| matches!(it.site.verdict, Verdict::Parallel(..)));
    let speculative = forker.speculate(source, id, &ordinary).filter(|_| !is_inspected);
    // Where both are sequential, paths tell more than a missing summary does.
    let is_opaque = matches!(ordinary.site.verdict, Verdict::Sequential(Reason::Opaque(..)));
    let linked = linked.as_ref().filter(|_| is_inspected || is_opaque);
    let planned = speculative.as_ref().map(|it| &*it.planned).or(linked).unwrap_or(&ordinary);
    forker.ask(source, |session| {
        let mut site =
            Wording { session, body: &planned.body, tasks: "calls" }.site(id, &planned.site);
        if let Some(speculative) = &speculative {
            site.verdict = SiteVerdict::Speculative;
            site.guard.extend(super::bets::describe(session, id, &planned.body, &speculative.bet));
        }
        Some(site)
    })
}

fn loop_site(
    session: Session,
    function: FuncId,
    body: &Function,
    site: &LoopSite,
) -> SiteExplanation {
    let header = Some(site.loc);
    match &site.outcome {
        Ok(parallel) => {
            let mut explained =
                Wording { session, body: &parallel.split.body, tasks: "iterations" }
                    .site(function, &parallel.split.site);
            for call in &mut explained.calls {
                (call.heading, call.locs) = ("`count` iterations".into(), Vec::new());
                call.behaviour.retain(|line| !line.contains(SCRATCH_NAME));
                call.behaviour.extend(parallel.remarks.iter().cloned());
            }
            explained.guard.retain(|line| !line.contains(SCRATCH_NAME));
            explained.guard.extend(parallel.inspections.iter().cloned());
            let verdict =
                if explained.guard.is_empty() { SiteVerdict::Proved } else { SiteVerdict::Guarded };
            SiteExplanation { header, verdict, independent: Vec::new(), ..explained }
        }
        Err(refusal) => {
            let wording = |body| Wording { session, body, tasks: "iterations" };
            let cause = match refusal {
                Refusal::Memory(reason, split) => {
                    wording(split.as_deref().unwrap_or(body)).cause(reason)
                }
                Refusal::Uncounted => cause(
                    "uncounted",
                    "the number of iterations is not known when the loop starts",
                    vec![note(site.loc, "this does not compare a counter with a fixed bound")],
                    "count with a fixed step up or down to a bound, or keep the test apart from what is written",
                ),
                Refusal::EarlyExit(loc) => cause(
                    "early-exit",
                    "an iteration can end the loop, and later ones cannot run ahead of it",
                    vec![note(*loc, "it is left here")],
                    "find the end in a loop of its own, which writes nothing and allocates nothing",
                ),
                Refusal::Carried(name, loc) => cause(
                    "carried",
                    &format!(
                        "each iteration needs {} from the one before",
                        name.as_ref().map_or("a value".into(), |name| format!("`{name}`"))
                    ),
                    vec![note(*loc, "it is computed here")],
                    "compute it from the loop's counter, or use it only as a sum, a minimum or a maximum",
                ),
                Refusal::OnlyFolds => cause(
                    "fold",
                    "its arithmetic has to be done in order, and there is little else to do",
                    vec![note(site.loc, "in this loop")],
                    "nothing: a loop around this one may run in parallel instead",
                ),
            };
            let (calls, independent, guard) = Default::default();
            SiteExplanation {
                function,
                header,
                verdict: SiteVerdict::Sequential,
                calls,
                independent,
                guard,
                cause: Some(cause),
            }
        }
    }
}

struct Wording<'a> {
    session: Session<'a>,
    body: &'a Function,
    /// `calls` or `iterations`.
    tasks: &'static str,
}

fn cause(kind: &'static str, message: &str, notes: Vec<Note>, advice: &str) -> Cause {
    Cause { kind, message: message.into(), notes, advice: advice.into() }
}

fn note(loc: Loc, text: &str) -> Note {
    Note { loc, text: text.into() }
}

impl Wording<'_> {
    fn site(&self, function: FuncId, site: &Site) -> SiteExplanation {
        let mut calls: Vec<CallExplanation> = Vec::new();
        let mut made = site.calls.clone();
        made.sort_by_key(|call| call.loc);
        for call in made {
            match calls.iter_mut().find(|known| known.callee == call.callee) {
                Some(known) => known.locs.push(call.loc),
                None => calls.push(self.call(call.callee, call.loc)),
            }
        }
        let (verdict, mut guard, cause) = match &site.verdict {
            Verdict::Parallel(_, guards) if guards.is_empty() => {
                (SiteVerdict::Proved, Vec::new(), None)
            }
            Verdict::Parallel(_, guards) => (
                SiteVerdict::Guarded,
                guards.iter().flat_map(|guard| self.guard(guard)).collect(),
                None,
            ),
            Verdict::Sequential(reason) => {
                (SiteVerdict::Sequential, Vec::new(), Some(self.cause(reason)))
            }
        };
        guard.dedup();
        let independent = site.independent.clone();
        SiteExplanation { function, header: None, verdict, calls, independent, guard, cause }
    }

    fn name(&self, id: FuncId) -> &str {
        &self.session.module()[id].name
    }

    fn call(&self, callee: FuncId, loc: Loc) -> CallExplanation {
        let body = self.session.body(callee);
        let names = Names { module: self.session.module(), function: &body };
        let behaviour = self.session.summary(callee).map(|summary| {
            let mut lines = names.behaviour(&summary);
            if lines.is_empty() && summary.paths.is_none() {
                lines.push("touches no memory but its own".into());
            }
            let trusted = self.session.trusted_below(callee).into_iter();
            lines.extend(trusted.map(|id| format!("trusts the contract of `{}`", self.name(id))));
            lines
        });
        let heading = format!("{}({})", self.name(callee), names.parameters().join(", "));
        CallExplanation {
            callee,
            heading,
            locs: vec![loc],
            behaviour: behaviour.unwrap_or_default(),
        }
    }

    fn memory(&self, root: &Option<Atom>) -> String {
        let names = Names { module: self.session.module(), function: self.body };
        root.as_ref().map_or("loaded pointers".into(), |root| names.atom(root))
    }

    fn guard(&self, guard: &Guard) -> Vec<String> {
        match guard {
            Guard::Apart(a, b) if a == b => {
                vec![format!("the {}' parts of {} do not overlap", self.tasks, self.memory(a))]
            }
            Guard::Apart(a, b) => vec![format!(
                "the parts of {} and of {} do not overlap",
                self.memory(a),
                self.memory(b)
            )],
            Guard::Inspection => vec![format!(
                "an inspector follows the links, and finds that none of the {} writes what another touches",
                self.tasks
            )],
            Guard::Preconditions(callee) => {
                let body = self.session.body(*callee);
                let names = Names { module: self.session.module(), function: &body };
                let needs = self
                    .session
                    .summary(*callee)
                    .map(|summary| names.requirements(&summary))
                    .unwrap_or_default();
                needs
                    .into_iter()
                    .map(|need| match self.name(*callee) {
                        name if name.contains('.') => need,
                        name => format!("in {name}, {need}"),
                    })
                    .collect()
            }
        }
    }

    fn cause(&self, reason: &Reason) -> Cause {
        let verb = |mode| if mode == Mode::Write { "writes" } else { "reads" };
        match reason {
            Reason::Opaque(callee, obstacle) => self.obstacle(*callee, obstacle),
            Reason::Conflict { first, second, root } => cause(
                "conflict",
                &format!("the {} may touch the same part of {}", self.tasks, self.memory(root)),
                vec![
                    note(first.1, &format!("the earlier one {} it here", verb(first.0))),
                    note(second.1, &format!("the later one {} it here", verb(second.0))),
                ],
                match root {
                    Some(Atom::Global(_)) => {
                        "keep this state in locals and return it, or give each its own part of it"
                    }
                    _ => "give each its own part of the memory, with bounds that its loops test",
                },
            ),
            Reason::ResultNeeded(call, user) => cause(
                "result",
                "the result of one call decides what happens before the next",
                vec![note(*call, "the result comes from here"), note(*user, "and is needed here")],
                "make all the calls first, and look at their results afterwards",
            ),
            Reason::Barrier(loc) => cause(
                "barrier",
                "code between the calls has to wait for the earlier ones",
                vec![note(*loc, "this can neither run ahead nor be put off")],
                "move this before the first call or after the last",
            ),
        }
    }

    fn obstacle(&self, callee: FuncId, obstacle: &Obstacle) -> Cause {
        let (kind, text, advice) = match obstacle.kind {
            ObstacleKind::UnknownCall(unknown) => (
                "unknown-call",
                format!("`{}` may do anything", self.name(unknown)),
                "call it before the work starts, or replace it with code that has no hidden state",
            ),
            ObstacleKind::IndirectCall => (
                "indirect-call",
                "this pointer may lead to a function with side effects".into(),
                "pass the function down unchanged, and keep it free of global writes and output",
            ),
            ObstacleKind::UnknownWrite => (
                "unknown-write",
                "this writes through a pointer whose object is not known".into(),
                "reach the data from the arguments by arithmetic, as in one flat array",
            ),
            ObstacleKind::Synchronization => (
                "synchronization",
                "this access is volatile, atomic or thread-local".into(),
                "use an ordinary variable here",
            ),
            ObstacleKind::ControlFlow => (
                "control-flow",
                "this function jumps into a loop, calls setjmp or is variadic".into(),
                "move that part into a function that the heavy calls do not reach",
            ),
            ObstacleKind::ObservedExit => (
                "observed-exit",
                "this ends a program whose exit or signal handlers could see the work of later calls".into(),
                "return an error instead, or do without the handlers",
            ),
            ObstacleKind::Unproved => (
                "unproved",
                "no bounds for this could be proved".into(),
                "bound its loops by the arguments, or split the function",
            ),
        };
        let message = match self.name(callee) {
            name if name.contains('.') => "what the loop touches is not known".into(),
            name => format!("what `{name}` touches is not known"),
        };
        Cause {
            kind,
            message,
            notes: vec![Note { loc: obstacle.loc, text }],
            advice: advice.into(),
        }
    }
}
