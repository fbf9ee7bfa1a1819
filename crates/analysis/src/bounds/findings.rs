//! The bounds of a whole program, as findings in the user's own names.

use super::operands::library_call;
use super::program::{called_from_outside, function_around, reachable_bodies, starting_points};
use super::settled::Unmet;
use super::witness::{Witness, find_overruns};
use super::{Allowance, Bounds, Gap, Judgement, allocated_size, memory_operands};
use crate::analysis::Session;
use crate::arithmetic::Atom;
use crate::describe::Names;
use crate::finding::{Finding, Rule, Status};
use crate::libc;
use crate::summary::{Mode, Summary};
use forkast_ir::{Constant, FuncId, Function, Loc, Module, Type};
use std::collections::{BTreeMap, BTreeSet};

/// How many accesses one finding shows.
const MOST_NOTES: usize = 6;

/// `flatten` gives a body that does what the function's does, with as much as possible in view.
pub fn bounds_findings(session: Session, flatten: &dyn Fn(FuncId) -> Function) -> Vec<Finding> {
    let (module, allowance) = (session.module(), Allowance::default());
    let (starts, mut survey) = (starting_points(session), Survey::default());
    let (unseen_callers, mut walked) = (called_from_outside(session), Vec::new());
    for (id, body) in reachable_bodies(session, flatten) {
        let given = (!unseen_callers.contains(&id)).then(|| session.summary(id).ok()).flatten();
        let bounds = session.bounds(id, &body, given.as_deref(), &allowance);
        Unit { session, id, body: &body, given: given.as_deref() }.record(&bounds, &mut survey);
        walked.extend(starts.contains(&id).then_some((id, body)));
    }
    let mut witnesses = Vec::new();
    if !survey.doubts.is_empty() {
        witnesses.extend(walked.iter().flat_map(|(id, body)| find_overruns(session, *id, body)));
    }
    survey.into_findings(module, witnesses)
}

/// An access or a call that is not proved.
struct Doubt {
    message: String,
    notes: Vec<(Loc, String)>,
    missing: String,
}

#[derive(Default)]
struct Survey {
    /// Every access and call, with the function that it was judged in.
    places: BTreeMap<Loc, FuncId>,
    doubts: BTreeMap<Loc, Doubt>,
    assumptions: BTreeMap<FuncId, Vec<String>>,
}

impl Survey {
    fn assume(&mut self, function: FuncId, assumption: String) {
        let assumptions = self.assumptions.entry(function).or_default();
        if !assumptions.contains(&assumption) {
            assumptions.push(assumption);
        }
    }

    fn into_findings(mut self, module: &Module, witnesses: Vec<Witness>) -> Vec<Finding> {
        let owner = |loc, judged_in| function_around(module, loc).unwrap_or(judged_in);
        let (mut findings, mut faulty) = (Vec::new(), BTreeSet::new());
        for witness in witnesses {
            if faulty.insert(witness.loc) {
                faulty.extend(witness.calls.iter().filter(|call| self.doubts.contains_key(call)));
                findings.push(overrun(owner(witness.loc, witness.function), witness));
            }
        }
        let mut proved: BTreeMap<FuncId, (usize, usize)> = BTreeMap::new();
        let mut unproved: BTreeMap<(FuncId, String), Finding> = BTreeMap::new();
        for (&loc, &judged_in) in &self.places {
            let function = owner(loc, judged_in);
            let (count, total) = proved.entry(function).or_default();
            *total += 1;
            match self.doubts.remove(&loc) {
                _ if faulty.contains(&loc) => {}
                None => *count += 1,
                Some(doubt) => {
                    let new =
                        Finding::new(Rule::Bounds, Status::Unproved, function, loc, &doubt.message);
                    add_doubt(
                        unproved.entry((function, new.message.clone())).or_insert(new),
                        doubt,
                    );
                }
            }
        }
        for (function, (count, total)) in proved.into_iter().filter(|(_, (count, _))| *count > 0) {
            let message = match (count, total) {
                (1, 1) => "its one access is within bounds".into(),
                _ if count == total => format!("all {total} accesses are within bounds"),
                _ => format!("{count} of {total} accesses are within bounds"),
            };
            findings.push(Finding {
                preconditions: self.assumptions.remove(&function).unwrap_or_default(),
                ..Finding::new(
                    Rule::Bounds,
                    Status::Proved,
                    function,
                    module[function].loc,
                    message,
                )
            });
        }
        findings.into_iter().chain(unproved.into_values()).collect()
    }
}

/// Accesses of one function with the same trouble make one finding.
fn add_doubt(finding: &mut Finding, doubt: Doubt) {
    if finding.notes.len() >= MOST_NOTES {
        finding.notes[MOST_NOTES - 1].1 = "and here, and further on".into();
        return;
    }
    for note in doubt.notes {
        if !finding.notes.contains(&note) {
            finding.notes.push(note);
        }
    }
    if !finding.missing.contains(&doubt.missing) {
        finding.missing.push(doubt.missing);
    }
}

pub(crate) fn noun(mode: Mode) -> &'static str {
    if mode == Mode::Write { "write" } else { "read" }
}

fn overrun(function: FuncId, witness: Witness) -> Finding {
    let Witness { loc, mode, bytes, object, .. } = &witness;
    let side = if bytes.start < 0 { "before the start" } else { "past the end" };
    let message = format!("a {} goes {side} of {}", noun(*mode), quoted(object.name.as_deref()));
    let mut notes = witness.notes();
    notes.push((object.loc, format!("this has {} bytes", object.size.unwrap_or_default())));
    let finding = Finding::new(Rule::Bounds, Status::Fault, function, *loc, message);
    Finding { notes, example: witness.example, ..finding }
}

fn quoted(name: Option<&str>) -> String {
    name.map_or("its object".into(), |name| format!("`{name}`"))
}

/// One body, as it was judged.
struct Unit<'a> {
    session: Session<'a>,
    id: FuncId,
    body: &'a Function,
    given: Option<&'a Summary>,
}

impl Unit<'_> {
    fn names(&self) -> Names<'_> {
        Names { module: self.session.module(), function: self.body }
    }

    fn record(&self, bounds: &Bounds, survey: &mut Survey) {
        for judgement in &bounds.judgements {
            let loc = self.body[judgement.inst].loc;
            if loc.is_known() {
                survey.places.insert(loc, self.id);
                if let Some(gap) = &judgement.gap {
                    survey.doubts.entry(loc).or_insert_with(|| self.doubt(judgement, gap));
                }
            }
        }
        self.record_assumptions(bounds, survey);
    }

    fn record_assumptions(&self, bounds: &Bounds, survey: &mut Survey) {
        let (module, body) = (self.session.module(), self.body);
        if let Some(given) = self.given {
            let regions = given.regions.iter().filter(|region| region.extent.grid().is_some());
            let passed = regions.filter(|it| !matches!(it.extent.root(), Some(Atom::Global(_))));
            let needs = passed.filter_map(|region| {
                let phrase = self.names().region(region);
                Some(format!("{} is within bounds", phrase.split_once(' ')?.1))
            });
            let judged = if module.main.is_some() { ", checked at each call" } else { "" };
            for need in needs.chain(self.names().requirements(given)) {
                survey.assume(self.id, format!("{need}{judged}"));
            }
        }
        for (callee, limit) in &bounds.waived {
            let limit = Names { module, function: &self.session.body(*callee) }.inequality(limit);
            survey.assume(self.id, format!("in {}, {limit}", module[*callee].name));
        }
        for (_, inst) in body.reachable_insts() {
            let varies = allocated_size(module, body, inst)
                .is_some_and(|size| size.evaluate(|factor| body.as_bits(factor)).is_none());
            let unknown = library_call(module, body, inst).filter(|(name, args)| {
                !libc::is_known(name)
                    && body.callee(inst).is_some_and(|id| module[id].contract.is_none())
                    && memory_operands(module, body, inst).is_empty()
                    && args
                        .iter()
                        .any(|&arg| body.ty(arg) == Type::PTR && body.as_bits(arg).is_none())
            });
            let assumption = match unknown {
                Some((name, _)) => format!(
                    "{} stays within what it is given",
                    name.trim_start_matches("__isoc99_")
                ),
                None if varies => "size arithmetic does not overflow".into(),
                None => continue,
            };
            survey.assume(function_around(module, body[inst].loc).unwrap_or(self.id), assumption);
        }
    }

    /// The object's name, if it has one, and where it is declared or allocated.
    fn origin(&self, root: &Atom) -> (Option<String>, Loc) {
        let body = self.body;
        let named = |variable: Option<&std::sync::Arc<forkast_ir::Variable>>| {
            (variable.map(|it| it.name.clone()), variable.map(|it| it.loc).unwrap_or_default())
        };
        match *root {
            Atom::Global(global) => named(self.session.module()[global].variable.as_ref()),
            Atom::Fresh(value) => match (body.as_constant(value), body.defining(value)) {
                (Some(Constant::Slot(slot)), _) => named(body.slots[slot].variable.as_ref()),
                (_, data) => {
                    (named(body.variables.get(&value)).0, data.map(|it| it.loc).unwrap_or_default())
                }
            },
            _ => (Some(self.names().atom(root)), Loc::default()),
        }
    }

    fn doubt(&self, judgement: &Judgement, gap: &Gap) -> Doubt {
        let (loc, noun) = (self.body[judgement.inst].loc, noun(judgement.mode));
        let (name, origin) =
            judgement.object.as_ref().map(|it| self.origin(it)).unwrap_or_default();
        let object = quoted(name.as_deref());
        let callee = self.body.callee(judgement.inst).filter(|_| judgement.operand.is_none());
        let mut notes = match (callee, gap) {
            (None, _) => vec![(loc, format!("this {noun}"))],
            (Some(_), Gap::Call(_) | Gap::Model) => vec![(loc, "this call".into())],
            (Some(_), _) => {
                vec![(loc, "this call".into()), (judgement.loc, format!("leads to this {noun}"))]
            }
        };
        notes.extend(origin.is_known().then(|| (origin, "the object".into())));
        let fact = |goal: &Option<_>, otherwise: &str| {
            goal.as_ref().map_or(otherwise.into(), |goal| self.names().inequality(goal))
        };
        let (message, missing) = match gap {
            Gap::Model => (
                "no proof was attempted, or it took too long".into(),
                "a shorter function, without setjmp or jumps into loops".into(),
            ),
            Gap::Object => (
                "the object behind a pointer is not known".into(),
                "where a pointer that comes from memory or from a call was allocated".into(),
            ),
            Gap::Summary => (
                format!("the part of {object} that it touches is not known"),
                "bounds in terms of the arguments, as a contract would give, and callers that name the function".into(),
            ),
            Gap::Size => (
                format!("the size of {object} is not known"),
                "the size that was allocated, in terms of the values here".into(),
            ),
            Gap::Length => (
                "the length of a string is not known".into(),
                "a limit on the length, as snprintf takes".into(),
            ),
            Gap::Start(goal) => (
                format!("an access may go before the start of {object}"),
                fact(goal, "a lower bound on the offset"),
            ),
            Gap::End(goal) => (
                format!("an access may go past the end of {object}"),
                fact(goal, "an upper bound on the offset"),
            ),
            Gap::Call(unmet) => self.unmet(callee.unwrap_or(self.id), unmet),
        };
        Doubt { message, notes, missing }
    }

    fn unmet(&self, callee: FuncId, unmet: &Unmet) -> (String, String) {
        let module = self.session.module();
        let function = &match module[callee].is_import() {
            true => Function::new(module[callee].signature).into(),
            false => self.session.body(callee),
        };
        let name = &module[callee].name;
        let missing = match unmet {
            Unmet::Precondition(needed) => {
                format!("in {name}, {}", Names { module, function }.inequality(needed))
            }
            Unmet::Inputs => format!("the values that {name} loads for its bounds and pointers"),
        };
        (format!("the bounds of `{name}` may not hold for a call"), missing)
    }
}
