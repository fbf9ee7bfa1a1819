//! What a proof needs of a function's callers, shown at each of its calls.
//!
//! A need is taken to hold while its calls are looked at, which is induction over the depth of the
//! stack: if it held at every call so far, it holds at the next.

use super::separation::Encounter;
use super::subject::{Subject, Touch, is_against_overflow};
use crate::analysis::Session;
use crate::arithmetic::{Atom, Budget, Context, Poly};
use crate::model::Call;
use crate::summary::{Extent, Mode, Region};
use forkast_ir::{FuncId, Inst};
use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};

const DEEPEST_NEEDS: u32 = 24;
/// How many sufficient conditions are tried for one goal.
const MOST_WISHES: usize = 3;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Need {
    /// A polynomial in the arguments is not negative.
    Holds(Poly),
    /// What the function writes under either root, it does not touch under the other.
    Apart(Atom, Atom),
    /// The two addresses are in one object.
    Together(Atom, Atom),
}

/// Where a function is called from.
#[derive(Default)]
pub struct Callsites {
    pub calls: Vec<(FuncId, Inst)>,
    /// It is `main`, or its address is taken.
    pub has_unknown_callers: bool,
    /// It is an entry of a library, whose users can be told what it needs.
    pub is_entry: bool,
}

struct Established {
    function: FuncId,
    need: Need,
    is_assumed: bool,
}

pub struct Prover<'a> {
    pub session: Session<'a>,
    pub subjects: &'a BTreeMap<FuncId, Subject<'a>>,
    callsites: &'a BTreeMap<FuncId, Callsites>,
    pub budget: &'a Budget,
    /// Each may rest on those before it, and on those that were still being shown.
    trail: RefCell<Vec<Established>>,
    failed: RefCell<BTreeSet<(FuncId, Need)>>,
    depth: Cell<u32>,
}

impl<'a> Prover<'a> {
    pub fn new(
        session: Session<'a>,
        subjects: &'a BTreeMap<FuncId, Subject<'a>>,
        callsites: &'a BTreeMap<FuncId, Callsites>,
        budget: &'a Budget,
    ) -> Prover<'a> {
        let (trail, failed, depth) = Default::default();
        Prover { session, subjects, callsites, budget, trail, failed, depth }
    }

    /// What has been taken for granted, each with the function that it is about.
    pub fn assumptions(&self) -> Vec<(FuncId, Need)> {
        let trail = self.trail.borrow();
        let assumed = trail.iter().filter(|it| it.is_assumed);
        assumed.map(|it| (it.function, it.need.clone())).collect()
    }

    /// What is known of the function's arguments so far, beyond its model's preconditions.
    pub fn known(&self, id: FuncId) -> Vec<Poly> {
        let trail = self.trail.borrow();
        let facts = trail.iter().filter_map(|it| match &it.need {
            Need::Holds(fact) if it.function == id => Some(fact.clone()),
            _ => None,
        });
        facts.collect()
    }

    /// Forgets whatever a failed attempt has established or assumed on its way.
    pub fn attempt<E>(&self, work: impl FnOnce() -> Result<(), E>) -> Result<(), E> {
        let length = self.trail.borrow().len();
        work().inspect_err(|_| self.trail.borrow_mut().truncate(length))
    }

    pub fn establish(&self, function: FuncId, need: &Need) -> bool {
        if self.trail.borrow().iter().any(|it| it.function == function && it.need == *need) {
            return true;
        }
        let Some(sites) = self.callsites.get(&function) else { return false };
        let key = (function, need.clone());
        if sites.has_unknown_callers
            || (sites.is_entry && !can_be_asked(need))
            || self.depth.get() >= DEEPEST_NEEDS
            || self.budget.is_spent()
            || self.failed.borrow().contains(&key)
        {
            return false;
        }
        self.depth.set(self.depth.get() + 1);
        let outcome = self.attempt(|| {
            let position = self.trail.borrow().len();
            let established =
                Established { function, need: need.clone(), is_assumed: sites.is_entry };
            self.trail.borrow_mut().push(established);
            sites.calls.iter().try_for_each(|&(caller, inst)| {
                let caller = self.subjects.get(&caller).ok_or(())?;
                let is_assumed =
                    self.is_met(caller, caller.call(inst).ok_or(())?, need).ok_or(())?;
                self.trail.borrow_mut()[position].is_assumed |= is_assumed;
                Ok::<(), ()>(())
            })
        });
        self.depth.set(self.depth.get() - 1);
        if outcome.is_err() && !self.budget.is_spent() {
            self.failed.borrow_mut().insert(key);
        }
        outcome.is_ok()
    }

    /// If the call meets the need, tells whether that is only assumed.
    fn is_met(&self, caller: &Subject, call: &Call, need: &Need) -> Option<bool> {
        match need {
            Need::Holds(needed) => {
                let (goal, known) = (call.instantiate(needed), self.known(caller.body.id));
                let context =
                    caller.model().context(call.point, &caller.member.claims, self.budget);
                let context = context.with(&known);
                // Within one function, a wish for the sake of a wish would start an endless series.
                let is_shown = match caller.body.id == call.callee.id {
                    true => context.proves(&goal),
                    false => self.shows(caller, &context, &goal).is_ok(),
                };
                let is_waived = || is_against_overflow(needed) && !context.proves(&(-&goal - 1));
                (is_shown || is_waived()).then_some(!is_shown)
            }
            Need::Apart(a, b) => {
                let (first, second) =
                    (touches_under(caller, call, a), touches_under(caller, call, b));
                let encounter = Encounter::simultaneous(caller);
                let mut pairs = first.iter().flat_map(|x| second.iter().map(move |y| (x, y)));
                pairs.all(|(x, y)| self.separate(&encounter, x, y).is_ok()).then_some(false)
            }
            Need::Together(a, b) => {
                let roots = |root| {
                    Vec::from_iter(whole(caller, call, root).into_iter().map(|it| it.access.root))
                };
                (matches!(roots(a)[..], [Some(_)]) && roots(a) == roots(b)).then_some(false)
            }
        }
    }

    /// Proves `goal >= 0`, if need be from something that all callers provide. Fails with what
    /// would have sufficed, if anything.
    pub fn shows(
        &self,
        subject: &Subject,
        context: &Context,
        goal: &Poly,
    ) -> Result<(), Option<Poly>> {
        if context.proves(goal) {
            return Ok(());
        }
        if self.session.module().main == Some(subject.body.id) {
            return Err(None);
        }
        let is_simple = |atom: &Atom| subject.model().interface.is_simple(atom);
        let mut wishes = Vec::from_iter(context.sufficient_conditions(goal, &is_simple));
        wishes.sort_by_key(|wish| wish.terms().len());
        let suffices = |wish: &Poly| {
            let hopeful = context.clone().with([wish]);
            !wish.terms().is_empty() && !hopeful.is_impossible() && hopeful.proves(goal)
        };
        let mut unmet = None;
        for wish in wishes.into_iter().filter(suffices).take(MOST_WISHES) {
            if self.establish(subject.body.id, &Need::Holds(wish.clone())) {
                return Ok(());
            }
            unmet = unmet.or(can_grow(&wish).then_some(wish));
        }
        Err(unmet)
    }
}

fn can_grow(fact: &Poly) -> bool {
    fact.terms().iter().any(|&(_, coefficient)| coefficient > 0)
}

/// That a size be small is no contract. It only hides the race.
fn can_be_asked(need: &Need) -> bool {
    match need {
        Need::Holds(fact) => can_grow(fact) || is_against_overflow(fact),
        Need::Apart(..) | Need::Together(..) => true,
    }
}

fn whole(caller: &Subject, call: &Call, root: &Atom) -> Vec<Touch> {
    let (mode, loc) = (Mode::Write, caller.body.function[call.inst].loc);
    caller.touches_of_region(call, &Region { mode, extent: Extent::Object(root.clone()), loc })
}

/// A region that may be anywhere may be under this root too.
fn touches_under(caller: &Subject, call: &Call, root: &Atom) -> Vec<Touch> {
    let touches = call.callee.summary.regions.iter().flat_map(|region| {
        let extent = match region.extent.root() {
            Some(own) if own != root => return Vec::new(),
            Some(_) => region.extent.clone(),
            None => Extent::Object(root.clone()),
        };
        caller.touches_of_region(call, &Region { extent, ..*region })
    });
    touches.collect()
}
