//! A range in the making. Where its halves conflict, a remedy changes it and it is tried again.

use super::arguments::{COUNT, without_scratch};
use super::privates::{self, Private};
use super::tables::{self, Table};
use super::{Nest, Planned, Refusal, Shape, attempts, prospects, range, split, updates};
use crate::canonicalize;
use crate::fork::prepare::Bodies;
use crate::fork::routines::{Imports, Routines};
use forkast_analysis::{Atom, Names, Reason, Region, Session, Usage, Verdict};
use forkast_ir::{FuncDecl, FuncId, Function};
use std::sync::Arc;

const MOST_REMEDIES: usize = 6;

#[derive(Clone)]
pub struct Draft {
    pub body: Function,
    pub privates: Vec<Private>,
    /// Each with the position of its two parameters.
    pub tables: Vec<(Table, usize)>,
    /// For a loop over linked structures that writes any of them.
    pub iterations: Option<super::Iterations>,
    /// What one iteration of such a loop touches, in words.
    pub remarks: Vec<String>,
}

pub struct Drafter<'a> {
    pub session: Session<'a>,
    pub bodies: &'a Bodies,
    pub imports: &'a Imports,
    pub nest: &'a Nest<'a>,
    pub shape: &'a Shape,
    /// The function that has the loop.
    pub owner: FuncId,
}

/// A range that forks.
pub struct Accepted {
    pub draft: Draft,
    pub range: FuncId,
    pub split: Planned,
}

impl Drafter<'_> {
    pub fn accept(&self) -> Result<Accepted, Refusal> {
        let mut body = range::build(self.nest, self.shape);
        canonicalize(self.session.module(), &mut body);
        if self.shape.is_speculative() {
            body = attempts::isolated(self.session, body).ok_or(Refusal::Uncounted)?;
        }
        let mut draft = Draft {
            body,
            privates: Vec::new(),
            tables: Vec::new(),
            iterations: None,
            remarks: Vec::new(),
        };
        let mut best = None;
        for _ in 0..MOST_REMEDIES {
            let outcome = self.attempt(&draft);
            let trouble = match &outcome {
                Ok(accepted) => accepted.split.site.doubt.clone(),
                Err(Refusal::Memory(reason, _)) => Some(reason.clone()),
                Err(_) => None,
            };
            // The first refusal is about the code as the user wrote it.
            if best.is_none()
                || outcome.is_ok()
                    && (trouble.is_none() || best.as_ref().is_some_and(Result::is_err))
            {
                best = Some(outcome);
            }
            match trouble.and_then(|reason| self.remedy(&draft, &reason)) {
                Some(better) => draft = better,
                None => break,
            }
        }
        best.unwrap_or(Err(Refusal::OnlyFolds))
    }

    /// Adds a function to the module. The analysis sees `shown` in its place, if there is one.
    pub fn add(&self, role: &str, real: Function, shown: Option<Function>) -> FuncId {
        let (module, loc) =
            (self.session.module(), self.nest.function[self.shape.course.header].loc);
        let owner = &module[self.owner];
        let name =
            format!("{}.{role}{}", owner.name.split('.').next().unwrap_or_default(), loc.line);
        let id = module.add_function(FuncDecl {
            loc,
            end: owner.end.max(loc),
            ..FuncDecl::new(name, real.signature)
        });
        module.define(id, real.clone());
        self.bodies.add(id, real, shown);
        id
    }

    /// The same, for a function that writes nothing and may be abandoned at any point.
    pub fn add_attempt(&self, role: &str, body: &Function) -> FuncId {
        let routines = Routines { module: self.session.module(), imports: self.imports };
        let real = range::without_ascent_tests(body, self.shape);
        let guarded = self.add("attempt", attempts::guarded(routines, self.shape, real), None);
        let real = attempts::launcher(routines, self.shape, body.signature, guarded);
        let id = self.add(role, real, Some(without_scratch(body)));
        self.bodies.virtualized.borrow_mut().insert(id);
        id
    }

    fn declare(&self, draft: &Draft) -> FuncId {
        if self.shape.is_speculative() {
            return self.add_attempt("range", &draft.body);
        }
        let real = range::without_ascent_tests(&draft.body, self.shape);
        let shown = tables::virtualized(&without_scratch(&draft.body), &draft.tables);
        let id = self.add("range", real, Some(shown));
        self.bodies.virtualized.borrow_mut().extend((!draft.tables.is_empty()).then_some(id));
        id
    }

    fn attempt(&self, draft: &Draft) -> Result<Accepted, Refusal> {
        let range = self.declare(draft);
        let mut body = split::build(self.nest, self.shape, &draft.privates, range, &draft.body);
        canonicalize(self.session.module(), &mut body);
        let (mut site, body) =
            (self.session.site(range, &body).ok_or(Refusal::OnlyFolds)?, Arc::new(body));
        match &mut site.verdict {
            Verdict::Sequential(reason) => return Err(Refusal::Memory(reason.clone(), Some(body))),
            Verdict::Parallel(plan, _) => plan.measure = vec![(COUNT, 1)],
        }
        let summary = self.session.summary(range).ok();
        if let Some(reason) =
            summary.and_then(|it| prospects::repeated_write(&it, self.shape, &draft.privates))
        {
            return Err(Refusal::Memory(reason, Some(body)));
        }
        // A later remedy inlines nothing new, but each must hold of the final body.
        let holds =
            |private: &Private| self.usage(range, private.position, &private.root).is_some();
        let is_plain = self
            .session
            .summary(range)
            .is_ok_and(|summary| summary.interface.companions.is_empty());
        if !draft.privates.iter().all(holds) || !(is_plain || draft.tables.is_empty()) {
            return Err(Refusal::OnlyFolds);
        }
        Ok(Accepted { draft: draft.clone(), range, split: Planned { site, body } })
    }

    /// How the range uses the array at `position`, if it has no other name for it.
    fn usage(&self, range: FuncId, position: usize, root: &Atom) -> Option<Usage> {
        let summary = self.session.summary(range).ok()?;
        let is_named = summary.regions.iter().any(|region| region.extent.root() == Some(root))
            || summary.interface.tallies.iter().any(|tally| Atom::Global(tally.global) == *root);
        self.session.usage(range, position as u32).filter(|_| !is_named)
    }

    fn remedy(&self, draft: &Draft, reason: &Reason) -> Option<Draft> {
        let mut draft = draft.clone();
        let root = match reason {
            Reason::Conflict { root, .. } => root.as_ref().filter(|root| root.is_interface()),
            _ => None,
        };
        // Inspecting a table takes time for each entry.
        let can_inspect = self.shape.carried.is_substantial;
        if can_inspect
            && tables::add_tables(&mut draft.body, &mut draft.tables, |table| table.array.is_none())
        {
            return Some(draft);
        }
        let root = root?;
        self.privatized(&draft, root).or_else(|| {
            let leads_there =
                |table: &Table| table.array.as_ref().is_some_and(|(array, _)| array == root);
            (can_inspect && tables::add_tables(&mut draft.body, &mut draft.tables, leads_there))
                .then_some(draft)
        })
    }

    fn privatized(&self, draft: &Draft, root: &Atom) -> Option<Draft> {
        let (session, mut draft) = (self.session, draft.clone());
        let is_fixed = match root {
            Atom::Param(position) => self.shape.is_input(*position as usize),
            Atom::Global(_) => true,
            _ => root
                .as_input()
                .is_some_and(|(address, _)| matches!(address.as_atom(), Some(Atom::Global(_)))),
        };
        is_fixed.then_some(())?;
        let name = Names { module: session.module(), function: &draft.body }.atom(root);
        privates::flatten(session, &mut draft.body);
        let position = privates::parameterize(session, &mut draft.body, root, &name);
        updates::normalize(session.module(), &mut draft.body, position);
        if privates::shows_address(session, &draft.body, position) {
            return None;
        }
        let range = self.declare(&draft);
        let usage = self.usage(range, position, root)?;
        let is_unbounded = |region: &Region| {
            region.extent.root() == Some(&Atom::Param(position as u32))
                && prospects::is_vague(region)
        };
        let is_whole = session.summary(range).ok()?.regions.iter().any(is_unbounded);
        if let Usage::Reduction { ty, addresses, .. } = &usage
            && is_whole
        {
            privates::bound_updates(&mut draft.body, position, addresses, *ty);
        }
        draft.privates.push(Private { root: root.clone(), name, position, usage, is_whole });
        Some(draft)
    }
}
