//! Loop invariants: guess many, then drop those that fail until the rest support each other.
//!
//! There are two sources. Sums and differences of counters that never decrease give correlated
//! variables: in a merge, the output moves exactly as far as both inputs together. And each test in
//! the loop, relaxed by a step or two, gives a bound that also holds after the loop.

use super::preconditions::Wishes;
use crate::arithmetic::{Atom, Budget, Context, Poly};
use crate::check::Group;
use crate::model::{Condition, LoopModel, Model};

/// Loops with more counters only get relations between pairs.
const MOST_COUNTERS_FOR_TRIPLES: usize = 5;
const MOST_PATHS: usize = 32;

struct Candidate {
    invariant: Poly,
    /// Whether it is worth a precondition to make it hold on entry.
    deserves_wish: bool,
}

/// Without `wishes`, the preconditions stay as they are.
pub fn propose_invariants(group: &mut Group, index: usize, wishes: Option<&mut Wishes>) {
    let member = &mut group.members[index];
    let mut deserving = Vec::new();
    for model in &member.model.loops {
        let candidates = candidates(&member.model, model);
        let wanted = candidates.iter().filter(|candidate| candidate.deserves_wish);
        deserving.extend(wanted.map(|candidate| candidate.invariant.clone()));
        member.claims[model.list] =
            candidates.into_iter().map(|candidate| candidate.invariant).collect();
    }
    if let Some(wishes) = wishes {
        keep_inductive(group, index, &deserving);
        wish_for_entries(group, index, &deserving, wishes);
    }
    keep_inductive(group, index, &[]);
    let member = &mut group.members[index];
    for model in &member.model.loops {
        drop_implied(&mut member.claims[model.list], group.budget);
    }
}

/// Every fact slows down every later proof.
fn drop_implied(facts: &mut Vec<Poly>, budget: &Budget) {
    for at in (0..facts.len()).rev() {
        let fact = facts.remove(at);
        if !Context::new(&[], budget).with(&*facts).proves(&fact) {
            facts.insert(at, fact);
        }
    }
}

/// Drops invariants until all hold, except that those in `excused` need not hold on entry.
pub fn keep_inductive(group: &mut Group, index: usize, excused: &[Poly]) {
    let mut changed = true;
    while std::mem::take(&mut changed) {
        for at in 0..group.members[index].model.loops.len() {
            for on_entry in [true, false] {
                let member = &group.members[index];
                let model = &member.model.loops[at];
                let holds = |invariant: &&Poly| match on_entry {
                    true => {
                        excused.contains(invariant)
                            || group.holds_on_entry(member, model, invariant)
                    }
                    false => group.is_preserved(member, model, invariant),
                };
                let kept: Vec<Poly> =
                    member.claims[model.list].iter().filter(holds).cloned().collect();
                changed |= kept.len() < member.claims[model.list].len();
                let list = model.list;
                group.members[index].claims[list] = kept;
            }
        }
    }
}

fn wish_for_entries(group: &mut Group, index: usize, deserving: &[Poly], wishes: &mut Wishes) {
    let member = &group.members[index];
    let mut goals = Vec::new();
    for model in &member.model.loops {
        let wanted =
            member.claims[model.list].iter().filter(|invariant| deserving.contains(invariant));
        goals.extend(
            wanted.map(|invariant| (model.entry, model.at(invariant, |_| Poly::default()))),
        );
    }
    for (point, goal) in goals {
        wishes.grant(group, index, point, &goal);
    }
}

fn candidates(function: &Model, model: &LoopModel) -> Vec<Candidate> {
    let paths = changes_by_path(function, model);
    let relations = monotone_combinations(model, &paths).into_iter();
    let mut candidates: Vec<Candidate> =
        relations.map(|invariant| Candidate { invariant, deserves_wish: false }).collect();
    let outlives = outlives_its_loop(function, model);
    let is_about_counters = |poly: &Poly| {
        let leaves = poly.leaves();
        leaves.iter().any(|atom| model.counters.contains(atom))
            && leaves.iter().all(|atom| {
                model.counters.contains(atom) || function.is_invariant(atom, model.header)
            })
    };
    let mut add = |invariant: Poly, deserves_wish| match candidates
        .iter_mut()
        .find(|it| it.invariant == invariant)
    {
        Some(known) => known.deserves_wish |= deserves_wish,
        None => candidates.push(Candidate { invariant, deserves_wish }),
    };
    for owed in function.obligations.iter().filter(|owed| owed.point.block == model.header) {
        if !owed.goal.is_wide() && is_about_counters(&owed.goal) {
            add(owed.goal.tightened(), true);
        }
    }
    let tests =
        function.conditions.iter().filter(|condition| model.blocks.contains(&condition.block));
    for condition in tests.filter(|condition| is_about_counters(&condition.poly)) {
        let is_exit = condition
            .targets
            .is_some_and(|targets| targets.iter().any(|to| !model.blocks.contains(to)));
        for side in threatened_sides(function, model, condition, &paths) {
            for slack in 0..=2 {
                add((&side + slack).tightened(), outlives || condition.is_equality || !is_exit);
            }
        }
    }
    candidates
}

/// The sides of a condition that the loop moves towards breaking, each as `side >= 0`.
fn threatened_sides(
    function: &Model,
    model: &LoopModel,
    condition: &Condition,
    paths: &[Vec<Poly>],
) -> Vec<Poly> {
    let strictness = i128::from(condition.is_equality);
    let sides = [&condition.poly - strictness, -&condition.poly - 1];
    let innermost = function
        .loops
        .iter()
        .rfind(|inner| inner.blocks.contains(&condition.block))
        .unwrap_or(model);
    let is_threatened = |&(edge, side): &(usize, &Poly)| {
        let leaves_loop =
            condition.targets.is_some_and(|targets| !innermost.blocks.contains(&targets[edge]));
        paths.iter().any(|path| match change_of(side, model, path).as_constant() {
            Some(change) => change < 0,
            None => !leaves_loop && !condition.is_equality,
        })
    };
    sides.iter().enumerate().filter(is_threatened).map(|(_, side)| side.clone()).collect()
}

fn change_of(poly: &Poly, model: &LoopModel, path: &[Poly]) -> Poly {
    model.at(poly, |at| Poly::from(model.counters[at].clone()) + &path[at]) - poly
}

/// How much each counter changes in one iteration, for each way through the joins.
fn changes_by_path(function: &Model, model: &LoopModel) -> Vec<Vec<Poly>> {
    let change = |(next, counter): (&Poly, &Atom)| next - Poly::from(counter.clone());
    let mut paths: Vec<Vec<Poly>> = model
        .back_edges
        .iter()
        .map(|(_, next)| next.iter().zip(&model.counters).map(change).collect())
        .collect();
    for cases in function.merges.iter().rev() {
        let is_merged_here =
            |atom: &Atom| cases[0].contains_key(atom) && !function.is_invariant(atom, model.header);
        if paths.len() * cases.len() <= MOST_PATHS
            && paths.iter().flatten().flat_map(Poly::atoms).any(is_merged_here)
        {
            let follow = |path: &Vec<Poly>, case: &std::collections::BTreeMap<Atom, Poly>| {
                path.iter()
                    .map(|change| change.substitute(&|atom| case.get(atom).cloned()))
                    .collect()
            };
            paths =
                paths.iter().flat_map(|path| cases.iter().map(|case| follow(path, case))).collect();
            paths.sort();
            paths.dedup();
        }
    }
    paths
}

/// Signed sums of up to three counters that no path is seen to decrease, and that are not just
/// the sum of two such.
fn monotone_combinations(model: &LoopModel, paths: &[Vec<Poly>]) -> Vec<Poly> {
    type Combination = Vec<(usize, i128)>;
    let changes = |terms: &[(usize, i128)]| -> Vec<Option<i128>> {
        let along = |path: &Vec<Poly>| {
            terms.iter().fold(Poly::default(), |sum, &(at, sign)| sum + &path[at] * sign)
        };
        paths.iter().map(|path| along(path).as_constant()).collect()
    };
    let surely_grows = |terms: &[(usize, i128)]| {
        changes(terms).iter().all(|change| change.is_some_and(|c| c >= 0))
    };
    let is_redundant = |terms: &Combination| {
        terms.len() > 1
            && (0..terms.len()).any(|at| {
                surely_grows(&terms[at..=at])
                    && surely_grows(&[&terms[..at], &terms[at + 1..]].concat())
            })
    };
    let count = model.counters.len();
    let most_terms = if count <= MOST_COUNTERS_FOR_TRIPLES { 3 } else { 2 };
    let mut all: Vec<Combination> = vec![Vec::new()];
    for counter in 0..count {
        let shorter = all.iter().filter(|terms| terms.len() < most_terms);
        let longer =
            shorter.flat_map(|terms| [1, -1].map(|sign| [&terms[..], &[(counter, sign)]].concat()));
        all.extend(longer.collect::<Vec<_>>());
    }
    let is_promising = |terms: &&Combination| {
        changes(terms).iter().flatten().all(|&change| change >= 0) && !is_redundant(terms)
    };
    let sum = |terms: &Combination| {
        Poly::from_terms(
            terms
                .iter()
                .map(|&(at, sign)| ([model.counters[at].clone()].into_iter().collect(), sign)),
        )
    };
    all[1..].iter().filter(is_promising).map(sum).collect()
}

/// Whether anything after the loop depends on where its counters ended.
fn outlives_its_loop(function: &Model, model: &LoopModel) -> bool {
    let is_outside = |block| !model.blocks.contains(&block);
    let offsets = function.accesses.iter().filter(|access| is_outside(access.point.block));
    let calls = function.calls.iter().filter(|call| is_outside(call.point.block));
    let around = function.loops.iter().filter(|other| is_outside(other.header));
    let tests = function.conditions.iter().filter(|condition| is_outside(condition.block));
    let joins = function.merges.iter().flatten().flat_map(|case| case.iter());
    let mut later =
        (offsets.flat_map(|access| &access.bytes).flat_map(|bytes| [&bytes.offset, &bytes.length]))
            .chain(calls.flat_map(|call| &call.arguments))
            .chain(around.flat_map(|other| &other.back_edges).flat_map(|(_, next)| next))
            .chain(tests.map(|condition| &condition.poly))
            .chain(joins.map(|(_, value)| value))
            .chain(function.results.iter().map(|(_, result)| result));
    later.any(|poly| poly.leaves().iter().any(|atom| model.counters.contains(atom)))
}
