//! What can run in parallel and why the rest cannot, in the user's own names. Nothing is run.

use forkast_analysis::{
    Atom, Guard, Mode, Names, Obstacle, ObstacleKind, Reason, Session, Verdict,
};
use forkast_ir::{FuncId, Function, Loc, Module};
use forkast_optimizer::fork::{Forker, Planned, Source};
use std::sync::Arc;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SiteVerdict {
    /// The calls are independent whatever the arguments are.
    Proved,
    /// They are independent when the guard holds, which is tested at each fork.
    Guarded,
    Sequential,
}

impl SiteVerdict {
    pub fn name(self) -> &'static str {
        match self {
            SiteVerdict::Proved => "proved",
            SiteVerdict::Guarded => "guarded",
            SiteVerdict::Sequential => "sequential",
        }
    }
}

/// The heavy calls of one function.
#[derive(Clone, Debug)]
pub struct SiteExplanation {
    pub function: FuncId,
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

struct Unrun<'m>(&'m Module);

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
    let explain = |id| {
        let planned = forker.plan(&source, id)?;
        Some(forker.ask(&source, |session| Wording { session, planned: &planned }.site(id)))
    };
    ids.into_iter().filter_map(explain).collect()
}

struct Wording<'a> {
    session: Session<'a>,
    planned: &'a Planned,
}

fn note(loc: Loc, text: &str) -> Note {
    Note { loc, text: text.into() }
}

impl Wording<'_> {
    fn site(&self, function: FuncId) -> SiteExplanation {
        let mut calls: Vec<CallExplanation> = Vec::new();
        let mut made = self.planned.site.calls.clone();
        made.sort_by_key(|call| call.loc);
        for call in made {
            match calls.iter_mut().find(|known| known.callee == call.callee) {
                Some(known) => known.locs.push(call.loc),
                None => calls.push(self.call(call.callee, call.loc)),
            }
        }
        let (verdict, mut guard, cause) = match &self.planned.site.verdict {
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
        let independent = self.planned.site.independent.clone();
        SiteExplanation { function, verdict, calls, independent, guard, cause }
    }

    fn name(&self, id: FuncId) -> &str {
        &self.session.module()[id].name
    }

    fn call(&self, callee: FuncId, loc: Loc) -> CallExplanation {
        let body = self.session.body(callee);
        let names = Names { module: self.session.module(), function: &body };
        let behaviour =
            self.session.summary(callee).map(|summary| match names.behaviour(&summary) {
                lines if lines.is_empty() => vec!["touches no memory but its own".into()],
                lines => lines,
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
        let names = Names { module: self.session.module(), function: &self.planned.body };
        root.as_ref().map_or("loaded pointers".into(), |root| names.atom(root))
    }

    fn guard(&self, guard: &Guard) -> Vec<String> {
        match guard {
            Guard::Apart(a, b) if a == b => {
                vec![format!("the calls' parts of {} do not overlap", self.memory(a))]
            }
            Guard::Apart(a, b) => vec![format!(
                "the parts of {} and of {} do not overlap",
                self.memory(a),
                self.memory(b)
            )],
            Guard::Preconditions(callee) => {
                let body = self.session.body(*callee);
                let names = Names { module: self.session.module(), function: &body };
                let needs = self
                    .session
                    .summary(*callee)
                    .map(|summary| names.requirements(&summary))
                    .unwrap_or_default();
                needs.into_iter().map(|need| format!("in {}, {need}", self.name(*callee))).collect()
            }
        }
    }

    fn cause(&self, reason: &Reason) -> Cause {
        let cause = |kind, message: &str, notes, advice: &str| Cause {
            kind,
            message: message.into(),
            notes,
            advice: advice.into(),
        };
        let verb = |mode| if mode == Mode::Write { "writes" } else { "reads" };
        match reason {
            Reason::Opaque(callee, obstacle) => self.obstacle(*callee, obstacle),
            Reason::Conflict { first, second, root } => cause(
                "conflict",
                &format!("the calls may touch the same part of {}", self.memory(root)),
                vec![
                    note(first.1, &format!("the earlier one {} it here", verb(first.0))),
                    note(second.1, &format!("the later one {} it here", verb(second.0))),
                ],
                match root {
                    Some(Atom::Global(_)) => {
                        "keep this state in locals and return it, or give each call its own part of it"
                    }
                    _ => {
                        "give each call its own part of the memory, with bounds that its loops test"
                    }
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
        let message = format!("what `{}` touches is not known", self.name(callee));
        Cause {
            kind,
            message,
            notes: vec![Note { loc: obstacle.loc, text }],
            advice: advice.into(),
        }
    }
}
