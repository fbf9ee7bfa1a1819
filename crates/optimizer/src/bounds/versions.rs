//! Which accesses of a program are checked as it runs, and which calls are tested as a whole.
//!
//! A function `f` keeps its name for any call, and checks each access that is not proved. If it has
//! a summary, `f.unchecked` also leaves out the checks that the summary covers. A call goes there if
//! it is proved to fit, or if `f` finds on entry that the summary's regions lie in their objects.
//! A recursion then stays in unchecked versions, which are ordinary functions, and fork as such.

use super::checks::{Check, Emitter};
use super::extents::LOOK_UP;
use super::frames::{escaping_objects, register_objects};
use crate::fork::routines::{Imports, Routines, retarget};
use forkast_analysis::bounds::{Allowance, Bounds, memory_operands};
use forkast_analysis::{Mode, Session, Summary, libc};
use forkast_ir::{FuncDecl, FuncId, Function, Inst, Loc, Type};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

#[derive(Default)]
pub struct CheckedProgram {
    /// For the functions that can run, and for the new ones, which are declared without a body.
    pub bodies: Vec<(FuncId, Function)>,
    /// By the number that a failed check reports.
    pub accesses: Vec<(Loc, Mode)>,
    /// By the number that a call's test passes.
    pub call_tests: Vec<Arc<Summary>>,
    /// Whether each access of the source is checked, as long as every call passes its test.
    pub is_checked: BTreeMap<(Loc, Mode), bool>,
    /// Whether anything asks the runtime's table of objects.
    pub looks_up_objects: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Version {
    AnyCall(FuncId),
    Unchecked(FuncId),
}

/// `context` is passed to the routines that report a failure and that test a call.
pub fn add_checks(session: Session, context: usize) -> CheckedProgram {
    let (module, imports) = (session.module(), Imports::default());
    let roots = module.main.iter().chain(&module.constructors).chain(&module.destructors);
    let roots = roots.chain(&session.traits().address_taken);
    let mut versions = Versions {
        session,
        emitter: Emitter { routines: Routines { module, imports: &imports }, context },
        allowance: Allowance::default(),
        assuming: BTreeMap::new(),
        unchecked: BTreeMap::new(),
        pending: roots.map(|&id| Version::AnyCall(id)).collect(),
        fallbacks: Vec::new(),
        finished: BTreeSet::new(),
        program: CheckedProgram::default(),
    };
    versions.finish_pending();
    let is_checked = versions.program.is_checked.clone();
    while let Some((id, summary)) = versions.fallbacks.pop() {
        versions.add_fallback(id, summary);
        versions.finish_pending();
    }
    let looks_up_objects =
        !versions.program.call_tests.is_empty() || module.function_named(LOOK_UP).is_some();
    CheckedProgram { is_checked, looks_up_objects, ..versions.program }
}

struct Versions<'a> {
    session: Session<'a>,
    emitter: Emitter<'a>,
    allowance: Allowance,
    /// The verdicts on each function that take its summary to fit.
    assuming: BTreeMap<FuncId, Arc<Bounds>>,
    unchecked: BTreeMap<FuncId, FuncId>,
    pending: Vec<Version>,
    /// The functions that test their calls, and have yet to get a body.
    fallbacks: Vec<(FuncId, Arc<Summary>)>,
    finished: BTreeSet<Version>,
    program: CheckedProgram,
}

impl Versions<'_> {
    fn finish_pending(&mut self) {
        while let Some(version) = self.pending.pop() {
            let (Version::AnyCall(id) | Version::Unchecked(id)) = version;
            if self.session.module()[id].is_import() || !self.finished.insert(version) {
                continue;
            }
            if version == Version::Unchecked(id) {
                let bounds = self.assuming_summary(id);
                let body = self.checked_body(id, &bounds);
                self.program.bodies.push((self.unchecked[&id], body));
            } else if let Some(summary) = self.worthwhile_test(id) {
                self.unchecked_version(id);
                self.fallbacks.push((id, summary));
            } else {
                let bounds = self.session.bounds(id, &self.session.body(id), None, &self.allowance);
                let body = self.checked_body(id, &bounds);
                self.program.bodies.push((id, body));
            }
        }
    }

    fn assuming_summary(&mut self, id: FuncId) -> Arc<Bounds> {
        let (session, allowance) = (self.session, &self.allowance);
        let judge = || {
            let summary = session.summary(id).ok();
            Arc::new(session.bounds(id, &session.body(id), summary.as_deref(), allowance))
        };
        self.assuming.entry(id).or_insert_with(judge).clone()
    }

    /// A test costs far more than a check. It pays if it covers a loop, or a whole recursion.
    fn worthwhile_test(&mut self, id: FuncId) -> Option<Arc<Summary>> {
        let (session, body) = (self.session, self.session.body(id));
        let is_called = session.module().main != Some(id);
        let summary = (is_called && session.is_heavy(id)).then(|| session.summary(id).ok())??;
        summary.asks_of_callers().then_some(())?;
        let (bounds, cycle) = (self.assuming_summary(id), session.call_graph().cycle_of(id));
        let stays_unchecked = body.reachable_insts().all(|(_, inst)| {
            body.callee(inst).is_none_or(|it| !cycle.contains(&it) || bounds.fits(inst, it))
        });
        stays_unchecked.then_some(summary)
    }

    fn unchecked_version(&mut self, id: FuncId) -> FuncId {
        let module = self.session.module();
        let FuncDecl { name, signature, loc, end, .. } = &module[id];
        let declare = || {
            let declaration = FuncDecl::new(format!("{name}.unchecked"), *signature);
            module.add_function(FuncDecl { loc: *loc, end: *end, ..declaration })
        };
        self.pending.push(Version::Unchecked(id));
        *self.unchecked.entry(id).or_insert_with(declare)
    }

    /// It seldom runs, so no proofs are spent on it.
    fn add_fallback(&mut self, id: FuncId, summary: Arc<Summary>) {
        let bounds = self.session.bounds(id, &self.session.body(id), None, &Allowance::none());
        let mut body = self.checked_body(id, &bounds);
        let number = self.program.call_tests.len();
        self.emitter.add_call_test(&mut body, &summary, number, self.unchecked[&id]);
        self.program.call_tests.push(summary);
        self.program.bodies.push((id, body));
    }

    fn checked_body(&mut self, id: FuncId, bounds: &Bounds) -> Function {
        let (module, original) = (self.session.module(), self.session.body(id));
        let mut body = Function::clone(&original);
        let mut checks = Vec::new();
        for judgement in &bounds.judgements {
            let (inst, Some(index)) = (judgement.inst, judgement.operand) else { continue };
            let operand = memory_operands(module, &original, inst).swap_remove(index);
            let access = (original[inst].loc, operand.mode);
            *self.program.is_checked.entry(access).or_default() |= !judgement.is_proved();
            if !judgement.is_proved() {
                checks.push(Check { inst, operand, number: self.program.accesses.len() });
                self.program.accesses.push(access);
            }
        }
        for (_, inst) in original.reachable_insts() {
            match (self.fitting_summary(&original, inst, bounds), original.callee(inst)) {
                (Some(summary), Some(callee)) if summary.asks_of_callers() => {
                    retarget(&mut body, inst, self.unchecked_version(callee), None);
                }
                (_, callee) => self.pending.extend(callee.map(Version::AnyCall)),
            }
        }
        let objects =
            escaping_objects(&original, |inst| self.looks_nothing_up(&original, inst, bounds));
        self.emitter.add_checks(&mut body, checks);
        register_objects(&mut body, &objects, self.emitter.routines);
        body
    }

    /// The callee's summary, if the call is proved to meet it.
    fn fitting_summary(
        &self,
        body: &Function,
        call: Inst,
        bounds: &Bounds,
    ) -> Option<Arc<Summary>> {
        let callee = self.session.module().defined_callee(body, call)?;
        self.session.summary(callee).ok().filter(|_| bounds.fits(call, callee))
    }

    fn looks_nothing_up(&self, body: &Function, call: Inst, bounds: &Bounds) -> bool {
        let library = body.callee(call).map(|id| &self.session.module()[id]);
        match library.filter(|callee| callee.is_import()) {
            Some(FuncDecl { name, signature, .. }) => {
                (libc::footprint(name).is_some() || libc::is_ordered(name))
                    && !signature.returns.contains(&Type::PTR)
            }
            None => self.fitting_summary(body, call, bounds).is_some_and(|summary| {
                summary.regions.iter().all(|region| region.extent.grid().is_some())
            }),
        }
    }
}
