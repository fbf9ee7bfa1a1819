//! Loops that are sure to end after a few iterations.

use super::subject::{Callees, settle};
use crate::analysis::Session;
use crate::arithmetic::{Budget, Poly};
use crate::check::Member;
use forkast_ir::{Block, FuncId, Function};

/// In rows of elimination.
const BUDGET: u64 = 1_000_000;

impl Session<'_> {
    /// Those of the loops whose header leaves them after at most `limit` iterations, whatever the
    /// function is given; each with that number. It asks for no summary.
    pub fn short_loops(
        self,
        id: FuncId,
        function: &Function,
        headers: &[Block],
        limit: usize,
    ) -> Vec<(Block, usize)> {
        let budget = Budget::new(BUDGET);
        let settled = (!headers.is_empty())
            .then(|| settle(&mut Callees::unknown(self), id, function, None, &budget));
        let Some(member) = settled.flatten().filter(|it| it.preconditions().is_empty()) else {
            return Vec::new();
        };
        let bounded = |&header| Some((header, most_iterations(&member, header, limit, &budget)?));
        headers.iter().filter_map(bounded).collect()
    }
}

/// The test is put in terms of each iteration in turn, until it cannot have held in all of them.
fn most_iterations(member: &Member, header: Block, limit: usize, budget: &Budget) -> Option<usize> {
    let model = &member.model;
    let repeated = model.loops.iter().find(|it| it.header == header)?;
    let test = model.conditions.iter().find(|it| it.block == header && it.targets.is_some())?;
    let staying = match test.targets?.map(|target| repeated.blocks.contains(&target)) {
        _ if test.is_equality => return None,
        [true, false] => test.poly.clone(),
        [false, true] => -&test.poly - 1,
        _ => return None,
    };
    let steps = repeated.constant_steps();
    let is_known = |atom| {
        model.is_invariant(atom, header)
            || repeated.counters.iter().zip(&steps).any(|(it, step)| it == atom && step.is_some())
    };
    // A test that nothing depends on has had no obligations proved.
    let leaves = staying.leaves();
    (leaves.iter().all(is_known) && leaves.iter().any(|it| repeated.counters.contains(it)))
        .then_some(())?;
    let in_iteration =
        |count: i128| repeated.at(&staying, |at| (steps[at].unwrap_or(0) * count).into());
    let tests: Vec<Poly> = (0..=limit as i128).map(in_iteration).collect();
    let context = model.context(repeated.entry, &member.claims, budget);
    (0..=limit).find(|&count| context.clone().with(&tests[..count]).proves(&(-&tests[count] - 1)))
}
