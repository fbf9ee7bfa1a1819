//! What the race check says of each construct, in the user's own names.

use super::body::Body;
use super::concurrency::{Suspicion, Verdict};
use super::needs::Need;
use super::separation::Gap;
use super::subject::{Subject, Touch};
use super::witness::Race;
use crate::analysis::Session;
use crate::bounds::constant_string;
use crate::describe::Names;
use crate::finding::{Finding, Rule, Status};
use crate::summary::Mode;
use forkast_ir::{FuncId, Loc, Value};
use std::collections::{BTreeMap, BTreeSet};

/// They start threads that no construct describes.
const THREAD_STARTERS: &[&str] = &["pthread_create", "thrd_create"];

pub struct Findings<'a> {
    session: Session<'a>,
    /// A construct may have been copied, or be several in one. The worst verdict stands for all.
    by_place: BTreeMap<Loc, Finding>,
    /// The bodies in which each construct has been proved.
    holders: BTreeSet<(Loc, FuncId)>,
}

impl<'a> Findings<'a> {
    pub fn new(session: Session<'a>) -> Findings<'a> {
        Findings { session, by_place: BTreeMap::new(), holders: BTreeSet::new() }
    }

    pub fn finish(self) -> Vec<Finding> {
        self.by_place.into_values().collect()
    }

    /// Code may have been inlined into `holder`, so the function is found by the place.
    fn finding(&self, status: Status, holder: FuncId, loc: Loc, message: String) -> Finding {
        let mut functions = self.session.module().functions();
        let around = functions.find(|(_, it)| !it.is_import() && (it.loc..=it.end).contains(&loc));
        Finding::new(Rule::Race, status, around.map_or(holder, |(id, _)| id), loc, message)
    }

    /// Of two that are as bad, the later is about the inner part of a combined construct.
    fn add(&mut self, finding: Finding) {
        if self.by_place.get(&finding.loc).is_none_or(|known| known.status <= finding.status) {
            self.by_place.insert(finding.loc, finding);
        }
    }

    fn add_not_modelled(&mut self, holder: FuncId, loc: Loc, what: &str) {
        let mut finding =
            self.finding(Status::Unchecked, holder, loc, format!("{what} is not modelled"));
        finding.notes.push((loc, String::new()));
        self.add(finding);
    }

    pub fn add_foreign_threads(&mut self) {
        for (id, declaration) in self.session.module().functions() {
            if declaration.is_import() && THREAD_STARTERS.contains(&declaration.name.as_str()) {
                self.add_not_modelled(id, declaration.loc, &format!("`{}`", declaration.name));
            }
        }
    }

    pub fn add_broken_construct(&mut self, holder: FuncId, loc: Loc) {
        self.add_not_modelled(holder, loc, "a jump into or out of a construct");
    }

    pub fn add_untraceable_tasks(&mut self, id: FuncId) {
        let what = "a call through a pointer that leaves tasks running";
        self.add_not_modelled(id, self.session.module()[id].loc, what);
    }

    pub fn add_unchecked(&mut self, body: &Body, loc: Loc, name: Value) {
        let what = constant_string(self.session.module(), &body.function, name)
            .map(String::from_utf8_lossy);
        let unnamed = "a private array of variable length, or a pointer to a thread's own global,";
        self.add_not_modelled(body.id, loc, what.as_deref().unwrap_or(unnamed));
    }

    /// A construct in a body that has no model.
    pub fn add_unmodelled(&mut self, body: &Body, loc: Loc, noun: &str) {
        if body.unchecked().next().is_none() {
            let mut finding =
                self.finding(Status::Unproved, body.id, loc, format!("this {noun} may race"));
            finding.missing.push(
                "a model of the function, which is too large, or has `setjmp` or a jump into a loop".into(),
            );
            self.add(finding);
        } else if !self.by_place.contains_key(&loc) {
            let message =
                format!("this {noun} is in a function with something that is not modelled");
            self.add(self.finding(Status::Unchecked, body.id, loc, message));
        }
    }

    pub fn add_verdict(&mut self, subject: &Subject, loc: Loc, noun: &str, verdict: Verdict) {
        let body = subject.body;
        let Err(Suspicion { touches, gap }) = verdict else {
            self.holders.insert((loc, body.id));
            return self.add(self.finding(
                Status::Proved,
                body.id,
                loc,
                format!("this {noun} has no race"),
            ));
        };
        let names = Names { module: self.session.module(), function: &body.function };
        let object = match &gap {
            Gap::Overlap(root, _) => format!(" on `{}`", names.atom(root)),
            _ => String::new(),
        };
        let mut finding =
            self.finding(Status::Unproved, body.id, loc, format!("this {noun} may race{object}"));
        finding.notes =
            pair_of_notes(touches.map(|touch| (place_of(body, touch), touch.access.mode)), "may ");
        let unmet = touches.iter().find_map(|touch| {
            subject.unmet.get_key_value(&body.function.callee(touch.access.inst)?)
        });
        finding.missing.push(match &gap {
            Gap::Overlap(..) | Gap::Alias(..) if let Some((&callee, fact)) = unmet => {
                format!("that {}", self.describe(callee, &Need::Holds(fact.clone())))
            }
            Gap::Call => "what the call touches".into(),
            Gap::Object => "which object the pointer leads to".into(),
            Gap::Alias(a, b) => {
                format!("that {}", self.describe(body.id, &Need::Apart(a.clone(), b.clone())))
            }
            Gap::Overlap(_, Some(wish)) => {
                format!("that {}", self.describe(body.id, &Need::Holds(wish.clone())))
            }
            Gap::Overlap(_, None) => {
                "that the two touch different bytes, or never both happen".into()
            }
            Gap::Lifetime => {
                "a wait for the task, before the function returns and its variables end".into()
            }
        });
        self.add(finding);
    }

    pub fn unproved(&self) -> BTreeSet<Loc> {
        let unproved = self.by_place.values().filter(|it| it.status == Status::Unproved);
        unproved.map(|finding| finding.loc).collect()
    }

    /// Each is for the construct at its place.
    pub fn add_races(&mut self, races: BTreeMap<Loc, Race>) {
        for (loc, Race { sides, object, given }) in races {
            let Some(known) = self.by_place.get(&loc) else { continue };
            let message =
                object.map_or("data race".into(), |name| format!("data race on `{name}`"));
            let mut finding = Finding::new(Rule::Race, Status::Fault, known.function, loc, message);
            finding.notes = pair_of_notes(sides.each_ref().map(|it| (it.loc, it.mode)), "");
            finding.example = given;
            for (side, other, mark) in [(&sides[0], &sides[1], ""), (&sides[1], &sides[0], "'")] {
                for binding @ (name, value) in &side.variables {
                    let differs = other.variables.iter().any(|it| it.0 == *name && it != binding);
                    let binding =
                        (if differs { format!("{name}{mark}") } else { name.clone() }, *value);
                    finding
                        .example
                        .extend((!finding.example.contains(&binding)).then_some(binding));
                }
            }
            self.add(finding);
        }
    }

    fn describe(&self, id: FuncId, need: &Need) -> String {
        let (module, body) = (self.session.module(), self.session.body(id));
        let names = Names { module, function: &body };
        let fact = match need {
            Need::Holds(fact) => names.inequality(fact),
            Need::Apart(a, b) => format!("{} and {} do not overlap", names.atom(a), names.atom(b)),
            Need::Together(a, b) => {
                format!("{} and {} are in one array", names.atom(a), names.atom(b))
            }
        };
        format!("{fact} when {} is called", module[id].name)
    }

    /// States each assumption on the proofs in the functions that it is about, or that call it or
    /// are called by it.
    pub fn assume(&mut self, assumptions: impl Iterator<Item = (FuncId, Need)>) {
        let session = self.session;
        for (id, need) in assumptions {
            let (text, below) = (self.describe(id, &need), session.functions_below(id));
            for &(loc, holder) in &self.holders {
                if let Some(finding) = self.by_place.get_mut(&loc)
                    && finding.status == Status::Proved
                    && !finding.preconditions.contains(&text)
                    && (below.contains(&holder) || session.functions_below(holder).contains(&id))
                {
                    finding.preconditions.push(text.clone());
                }
            }
        }
    }
}

/// For a callee's region, one of the accesses that it covers.
fn place_of(body: &Body, touch: &Touch) -> Loc {
    if touch.is_opaque { body.function[touch.access.inst].loc } else { touch.access.loc }
}

fn pair_of_notes([first, second]: [(Loc, Mode); 2], modal: &str) -> Vec<(Loc, String)> {
    let verb = |mode| match (mode, modal) {
        (Mode::Read, "") => "reads".to_owned(),
        (Mode::Write, "") => "writes".to_owned(),
        (Mode::Read, _) => format!("{modal}read"),
        (Mode::Write, _) => format!("{modal}write"),
    };
    match first.0 == second.0 {
        true => vec![(
            first.0,
            format!("one thread {} here while another {}", verb(first.1), verb(second.1)),
        )],
        false => vec![
            (first.0, format!("one thread {} here", verb(first.1))),
            (second.0, format!("while another {} here", verb(second.1))),
        ],
    }
}
