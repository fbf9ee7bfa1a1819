//! Preconditions, found by asking what would make a failed proof go through.
//!
//! A wished-for precondition stays only if the recursive calls keep it true. At a fork the guard
//! tests it, so a poor wish costs parallelism and never safety.

use super::invariants::{keep_inductive, propose_invariants};
use super::measure::measures;
use super::results::propose_results;
use crate::arithmetic::{Atom, Derived, Poly};
use crate::check::Group;
use crate::model::{PRECONDITIONS, Point};
use std::collections::BTreeSet;

const MOST_ROUNDS: usize = 20;
/// How many rounds may add a wish for the sake of another wish.
const STRENGTHENING_ROUNDS: usize = 4;

/// What each member of a group must not wish for.
pub struct Wishes {
    pub refused: Vec<BTreeSet<Poly>>,
    granted: usize,
}

impl Wishes {
    pub fn new(refused: Vec<BTreeSet<Poly>>) -> Wishes {
        Wishes { refused, granted: 0 }
    }

    /// Tries to make `goal >= 0` provable, if need be with a new precondition.
    pub fn grant(&mut self, group: &mut Group, index: usize, point: Point, goal: &Poly) -> bool {
        let member = &group.members[index];
        let context = group.at(member, point);
        if context.proves(goal) {
            return true;
        }
        let is_simple = |atom: &Atom| member.model.interface.is_simple(atom);
        let mut candidates = Vec::from_iter(context.sufficient_conditions(goal, &is_simple));
        candidates.sort_by_key(|wish| wish.terms().len());
        let is_allowed = |wish: &Poly| is_plausible(wish) && !self.refused[index].contains(wish);
        let Some(wish) = candidates.into_iter().filter(is_allowed).find(|wish| {
            let hopeful = context.clone().with([wish]);
            !hopeful.is_impossible() && !context.proves(&(-wish - 1)) && hopeful.proves(goal)
        }) else {
            return false;
        };
        let wishes: Vec<Poly> = separate_limits(&wish).filter(is_allowed).collect();
        group.members[index].claims[PRECONDITIONS].extend(wishes.into_iter().chain([wish]));
        self.granted += 1;
        true
    }
}

/// A recursion keeps `offset + n <= limit` true, but not `lo + hi <= limit`. There it keeps a limit
/// on each of the two.
fn separate_limits(wish: &Poly) -> impl Iterator<Item = Poly> + '_ {
    let limited = || wish.terms().iter().filter(|(_, coefficient)| *coefficient < 0);
    let is_sum = wish.is_wide() && wish.degree() == 1 && limited().count() > 1;
    let weight: i128 = limited().map(|(_, coefficient)| -coefficient).sum();
    limited()
        .filter(move |_| is_sum)
        .map(move |(monomial, _)| -Poly::from(monomial[0].clone()) + wish.constant() / weight)
}

/// Forks are for large problems, so a wish that something be tiny is of no use.
fn is_plausible(wish: &Poly) -> bool {
    let can_grow = wish.terms().iter().any(|&(_, coefficient)| coefficient > 0);
    !wish.terms().is_empty() && (can_grow || wish.constant() >= 8) && wish.constant() > -(1 << 16)
}

/// Proposes preconditions, loop invariants and result bounds that fit together.
pub fn propose_numbers(group: &mut Group, wishes: &mut Wishes) {
    wish_for_sane_sizes(group, wishes);
    group.share_results();
    for round in 0..MOST_ROUNDS {
        let before = wishes.granted;
        for index in 0..group.members.len() {
            propose_invariants(group, index, Some(wishes));
        }
        propose_results(group);
        let settled = wishes.granted;
        for index in 0..group.members.len() {
            wish_for_goals(group, index, wishes);
        }
        let unmet = unmet_in_recursion(group, wishes, round < STRENGTHENING_ROUNDS);
        if wishes.granted == settled && unmet.is_empty() {
            return;
        }
        if wishes.granted == before || round >= STRENGTHENING_ROUNDS {
            for (callee, precondition) in unmet {
                group.members[callee].claims[PRECONDITIONS].retain(|kept| *kept != precondition);
                wishes.refused[callee].insert(precondition);
            }
        }
    }
}

/// A base case such as `n == 1` only bounds anything if the size never gets below it, and
/// `(lo + hi) / 2` is only below `hi` if it is rounded down.
fn wish_for_sane_sizes(group: &mut Group, wishes: &Wishes) {
    for (member, refused) in group.members.iter_mut().zip(&wishes.refused) {
        let model = &member.model;
        let mut hopes = Vec::new();
        for measure in measures(member.id, model, |call| call.callee.is_recursive) {
            // In `hi - lo < cutoff`, the size is `hi - lo`, and the cutoff is positive.
            let is_fixed = |atom: &Atom| {
                let mut own =
                    model.calls.iter().filter(|call| call.callee.id == member.id).peekable();
                own.peek().is_some()
                    && own
                        .all(|call| call.instantiate(&atom.clone().into()).as_atom() == Some(atom))
            };
            let cutoffs = measure
                .terms()
                .iter()
                .filter(|(monomial, coefficient)| *coefficient < 0 && is_fixed(&monomial[0]));
            let cutoff = -Poly::from_terms(cutoffs.cloned());
            hopes.extend([&cutoff - 1, &cutoff - 2]);
            let size = (measure.without_constant() + cutoff).tightened();
            if size.terms().iter().all(|&(_, coefficient)| coefficient > 0) {
                hopes.extend(size.atoms().map(|side| Poly::from(side.clone()) - 1));
            }
            hopes.extend([&size - 1, &size + 1, size, measure.tightened()]);
        }
        let arguments = model
            .calls
            .iter()
            .filter(|call| call.callee.is_recursive)
            .flat_map(|call| &call.arguments);
        for atom in arguments.flat_map(Poly::atoms) {
            if let Some(Derived::Quotient(sum, _)) = atom.derived()
                && sum.terms().iter().all(|&(_, coefficient)| coefficient > 0)
            {
                hopes.extend(sum.atoms().cloned().map(Poly::from));
            }
        }
        let interface = &model.interface;
        let matters =
            |atom| interface.numbers.contains(atom) || interface.distances().any(|it| it == *atom);
        hopes.sort();
        hopes.dedup();
        let useful = hopes.iter().filter(|hope| {
            hope.atoms().all(matters) && is_plausible(hope) && !refused.contains(hope)
        });
        member.claims[PRECONDITIONS].extend(useful.cloned());
    }
}

/// The obligations, and what callees outside the group require.
fn wish_for_goals(group: &mut Group, index: usize, wishes: &mut Wishes) {
    let model = &group.members[index].model;
    let calls = model.calls.iter().filter(|call| !call.callee.is_recursive);
    let required = calls.flat_map(|call| {
        call.callee
            .summary
            .preconditions
            .iter()
            .map(|needed| (call.point, call.instantiate(needed)))
    });
    let owed = model.obligations.iter().map(|owed| (owed.point, owed.goal.clone()));
    let mut goals: Vec<(Point, Poly)> = required.chain(owed).collect();
    // Signs often settle the limits of types, and seldom the other way round.
    goals.sort_by_key(|(_, goal)| goal.is_wide());
    for (point, goal) in goals {
        wishes.grant(group, index, point, &goal);
    }
}

/// The preconditions that some recursive call does not meet, each with the member that has it.
fn unmet_in_recursion(
    group: &mut Group,
    wishes: &mut Wishes,
    may_strengthen: bool,
) -> Vec<(usize, Poly)> {
    let mut unmet = Vec::new();
    for index in 0..group.members.len() {
        let mut goals = Vec::new();
        for call in &group.members[index].model.calls {
            if let Some(callee) = group.position_of(call) {
                let needs = group.preconditions_of(call).iter();
                goals.extend(
                    needs.map(|needed| {
                        (callee, needed.clone(), call.point, call.instantiate(needed))
                    }),
                );
            }
        }
        for (callee, needed, point, goal) in goals {
            let key = (callee, needed);
            // Within one function, a wish for the sake of a wish would only start an endless series.
            let is_met = match may_strengthen && callee != index {
                true => wishes.grant(group, index, point, &goal),
                false => group.at(&group.members[index], point).proves(&goal),
            };
            if !is_met && !unmet.contains(&key) {
                unmet.push(key);
            }
        }
    }
    unmet
}

/// Takes out each precondition that the checker can do without, strongest first.
pub fn drop_needless_preconditions(group: &mut Group) {
    for index in 0..group.members.len() {
        let mut candidates = group.members[index].preconditions().to_vec();
        candidates.retain(|candidate| !group.members[index].model.assumptions.contains(candidate));
        candidates.sort_by_key(Poly::constant);
        for candidate in candidates {
            let saved = group.members[index].claims.clone();
            group.members[index].claims[PRECONDITIONS].retain(|kept| *kept != candidate);
            let rest = group.members[index].preconditions();
            if rest.iter().any(|kept| {
                kept.terms() == candidate.terms() && kept.constant() < candidate.constant()
            }) {
                continue;
            }
            keep_inductive(group, index, &[]);
            if group.check().is_err() {
                group.members[index].claims = saved;
            }
        }
    }
}
