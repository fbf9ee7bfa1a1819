//! The search for roles that the program keeps. It is not trusted: the interpreter checks each guess.
//!
//! The first guess is that every selector owns. Each violation names selectors that may be to
//! blame, and the search gives those weaker roles, the least traversed first.

use super::bits::Bits;
use super::graph::{Graph, Violation};
use super::interpret::interpret;
use super::program::Reduced;
use super::schema::{Invariant, Role, Schema, SelectorId};
use rustc_hash::FxHashSet;

/// In steps of the interpreter: for all guesses, and for one. A wrong guess can take for ever.
const BUDGET: usize = 60_000;
const BUDGET_OF_A_GUESS: usize = 15_000;

/// Roles that hold, and the graphs at each probe under them.
pub struct Findings {
    pub roles: Vec<Role>,
    pub graphs: Vec<Vec<Graph>>,
    pub is_accepted: bool,
}

/// The first findings that `accept` takes, or else the first of any.
pub fn search(
    program: &Reduced,
    schema: &Schema,
    accept: impl Fn(&Invariant, &[Vec<Graph>]) -> bool,
) -> Option<Findings> {
    let first = demoted(&vec![Role::Owns; schema.selectors.len()], program.unordered_writes);
    let (mut guesses, mut tried) = (vec![first], FxHashSet::default());
    let (mut budget, mut rejected, mut fallback) = (BUDGET, Vec::new(), None);
    while let Some(roles) = guesses.pop().filter(|_| budget > 0) {
        let invariant = Invariant::new(schema, &roles);
        let shared = invariant.with_role(Role::Shared);
        // Graphs that follow no more links than some that were not accepted will do no better.
        if rejected.iter().any(|&other| shared.covers(other)) || !tried.insert(roles.clone()) {
            continue;
        }
        let mut allowance = budget.min(BUDGET_OF_A_GUESS);
        budget -= allowance;
        let outcome = interpret(program, &invariant, &mut allowance);
        budget += allowance;
        match outcome {
            Ok(graphs) => {
                let is_accepted =
                    graphs.iter().any(|it| !it.is_empty()) && accept(&invariant, &graphs);
                let findings = Findings { roles, graphs, is_accepted };
                if is_accepted {
                    return Some(findings);
                }
                rejected.push(shared);
                fallback.get_or_insert(findings);
            }
            Err(violation) => {
                guesses.extend(remedies(program, &invariant, violation).into_iter().rev())
            }
        }
    }
    fallback
}

/// The most promising first.
fn remedies(program: &Reduced, invariant: &Invariant, violation: Violation) -> Vec<Vec<Role>> {
    let ranked = |suspects: Bits| {
        let mut ranked = Vec::from_iter(suspects.iter());
        // An array cannot be told from a shared one by how it is traversed, and is seldom to blame.
        let is_array = |id: SelectorId| invariant.schema.selectors[id].array.is_some();
        ranked.sort_by_key(|&id| (is_array(id), program.traversals[id], std::cmp::Reverse(id)));
        ranked
    };
    let with = |id: SelectorId, role: Role| {
        let mut roles = demoted(invariant.roles, Bits::of(id));
        roles[id] = role;
        roles
    };
    match violation {
        Violation::Unfollowed(selectors) => vec![demoted(invariant.roles, selectors)],
        Violation::Cycle(pair) => {
            let pair = ranked(pair.into_iter().collect());
            let backs = pair.iter().filter(|&&id| may_point_back(invariant.schema, id));
            let shared = pair.iter().map(|&id| with(id, Role::Shared));
            backs.map(|&id| with(id, Role::Back)).chain(shared).collect()
        }
        Violation::Suspects(suspects) => (ranked(suspects).into_iter())
            .flat_map(|id| {
                let tails = lists_ending_at(invariant, id).iter().map(Role::Tail);
                tails.chain([Role::Shared]).map(move |role| with(id, role))
            })
            .collect(),
    }
}

/// With these selectors shared, and the tails of their lists too.
fn demoted(roles: &[Role], selectors: Bits) -> Vec<Role> {
    let demote = |(id, &role): (SelectorId, &Role)| match role {
        Role::Tail(list) if selectors.has(list) => Role::Shared,
        _ if selectors.has(id) => Role::Shared,
        _ => role,
    };
    roles.iter().enumerate().map(demote).collect()
}

/// The graphs have no way to say that an element points back to its array.
fn may_point_back(schema: &Schema, id: SelectorId) -> bool {
    let selector = &schema.selectors[id];
    selector.array.is_none()
        && schema.arrays().iter().all(|array| schema.selectors[array].target != selector.holder)
}

/// The lists that a selector could be the tail of. Their nodes must have no tails of their own.
fn lists_ending_at(invariant: &Invariant, id: SelectorId) -> Bits {
    let Invariant { schema, roles, tailed, .. } = *invariant;
    let tail = &schema.selectors[id];
    let is_nested = |list: SelectorId| {
        let list = &schema.selectors[list];
        list.holder == tail.target || list.target == tail.holder
    };
    if roles[id] != Role::Owns || tail.holder == tail.target || tailed.iter().any(is_nested) {
        return Bits::EMPTY;
    }
    let peers = invariant.owners_of(tail.target) & schema.select(|_, it| it.holder == tail.holder);
    let free = peers - schema.arrays() - tailed;
    if free.has(id) { free - Bits::of(id) } else { Bits::EMPTY }
}
