//! A model of one body whose numbers the checker has accepted, whatever the body calls.
//!
//! This is what inference does for a summary, but it goes on past an obstacle, and asks for no
//! preconditions: a callee whose needs cannot be met is taken to do anything.

use crate::analysis::Session;
use crate::arithmetic::{Atom, Budget, Poly};
use crate::check::{Group, Member};
use crate::model::{Call, Callee, Environment, Model, PRECONDITIONS, Question, Retreats};
use crate::propose::propose_invariants;
use crate::summary::{Mode, Obstacle, ObstacleKind};
use crate::traits::ProgramTraits;
use forkast_ir::{FuncId, Function, Module, Signature};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

const MOST_ATTEMPTS: usize = 8;
/// About as many rows of elimination take as long as modelling one value does.
const ROWS_PER_VALUE: u64 = 60;
/// In blocks.
const LARGEST_FUNCTION: usize = 600;

/// Why a callee's summary is of no use to a caller.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Unmet {
    /// In the callee's terms.
    Precondition(Poly),
    /// What it loads or calls through a pointer is not known to stay as it is.
    Inputs,
}

/// What a body's calls could not be shown to provide.
#[derive(Clone, Default, PartialEq)]
pub struct Shortfalls {
    pub unmet: BTreeMap<FuncId, Unmet>,
    /// Preconditions that only keep a callee's arithmetic from overflowing.
    pub waived: BTreeSet<(FuncId, Poly)>,
}

struct Asking<'a> {
    session: Session<'a>,
    question: Question<'a>,
    shortfalls: Shortfalls,
}

impl Environment for Asking<'_> {
    fn module(&self) -> &Module {
        self.session.module()
    }

    fn traits(&self) -> &ProgramTraits {
        self.session.traits()
    }

    fn callee(&self, id: FuncId) -> Result<Callee, Obstacle> {
        if self.shortfalls.unmet.contains_key(&id) {
            return Err(Obstacle { loc: self.module()[id].loc, kind: ObstacleKind::Unproved });
        }
        let mut callee = self.session.callee(id)?;
        for (_, waived) in self.shortfalls.waived.iter().filter(|(owner, _)| *owner == id) {
            Arc::make_mut(&mut callee.summary).preconditions.retain(|kept| kept != waived);
        }
        Ok(callee)
    }

    fn callbacks(&self, signature: Signature) -> Arc<[FuncId]> {
        self.question.given.map_or_else(Arc::default, |_| self.session.callbacks(signature))
    }

    fn question(&self) -> Option<Question<'_>> {
        Some(self.question)
    }
}

/// The group has one member. Gives nothing for a body that is too large, or once out of budget.
pub fn settle<'a>(
    session: Session<'a>,
    id: FuncId,
    function: &Function,
    question: Question<'a>,
    budget: &'a Budget,
) -> Option<(Group<'a>, Shortfalls)> {
    let mut asking = Asking { session, question, shortfalls: Shortfalls::default() };
    let mut retreats = Retreats::default();
    for _ in 0..MOST_ATTEMPTS {
        if budget.is_spent() || function.blocks.len() > LARGEST_FUNCTION {
            break;
        }
        budget.spend(ROWS_PER_VALUE * function.value_count() as u64);
        let mut member = Member::new(id, Model::new(function, &asking, &retreats));
        // Those of libraries are in the model whatever the environment says.
        member.model.calls.retain(|call| !asking.shortfalls.unmet.contains_key(&call.callee.id));
        let given = question.given.iter().flat_map(|given| given.preconditions.iter().cloned());
        member.claims[PRECONDITIONS].extend(given);
        member.claims[PRECONDITIONS].extend(
            super::is_entry_point(session, id, function).then(|| Poly::from(Atom::Param(0))),
        );
        let (module, traits) = (session.module(), session.traits());
        let mut group = Group { members: vec![member], module, traits, budget };
        group.share_results();
        propose_invariants(&mut group, 0, None);

        let before = (retreats.doubts.len(), asking.shortfalls.clone());
        let member = &group.members[0];
        let doubtful = (member.model.obligations.iter())
            .filter(|owed| !group.at(member, owed.point).proves(&owed.goal));
        retreats.doubts.extend(doubtful.map(|owed| owed.doubt));
        if retreats.doubts.len() == before.0 {
            member.model.calls.iter().for_each(|call| asking.note_shortfalls(&group, call));
        }
        if (retreats.doubts.len(), &asking.shortfalls) == (before.0, &before.1) {
            return group.numbers_hold(member).then_some((group, asking.shortfalls));
        }
    }
    None
}

impl Asking<'_> {
    fn note_shortfalls(&mut self, group: &Group, call: &Call) {
        let (member, Callee { id, summary, .. }) = (&group.members[0], &call.callee);
        let context = group.at(member, call.point);
        for needed in &summary.preconditions {
            let goal = call.instantiate(needed);
            if context.proves(&goal) {
                continue;
            }
            let has_body = !self.module()[*id].is_import();
            if has_body
                && needed.is_wide()
                && needed.constant() > 0
                && !context.proves(&(-goal - 1))
            {
                self.shortfalls.waived.insert((*id, needed.clone()));
            } else {
                self.shortfalls.unmet.entry(*id).or_insert(Unmet::Precondition(needed.clone()));
            }
        }
        let knows_callbacks = summary.interface.callbacks.iter().all(|callback| {
            match call.instantiate(&callback.pointer.clone().into()).as_atom() {
                Some(Atom::Function(target)) => callback.allowed.contains(target),
                _ => self.question.given.is_some(),
            }
        });
        let keeps_inputs = call.fresh_inputs.iter().all(|(root, span)| {
            let accesses = group.accesses_of(member, call);
            accesses.iter().all(|it| it.mode == Mode::Read || group.misses(member, it, root, span))
        });
        if !(knows_callbacks && keeps_inputs)
            || member.model.unbound_inputs.iter().any(|(callee, _)| callee == id)
        {
            self.shortfalls.unmet.entry(*id).or_insert(Unmet::Inputs);
        }
    }
}
