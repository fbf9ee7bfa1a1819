//! The sites to measure, in terms of the raw bodies.

use crate::profile::{Node, Position, Profile, Site};
use rustc_hash::{FxHashMap, FxHashSet};

pub struct SitePlan {
    pub site: Site,
    /// The pairs of its calls, the earlier first, of which the later need not wait for the earlier.
    pub independent: Vec<(Position, Position)>,
}

/// Each call of the program, as its position and the function that holds it.
#[derive(Default)]
struct Calls {
    holders: FxHashMap<Position, Position>,
    by_callee: FxHashMap<Position, Vec<Position>>,
}

/// The proofs look through small helpers, so a site may name a call that stands in one. Such a call
/// is replaced by those of the site's own function that lead to it.
pub fn in_own_functions(mut plans: Vec<SitePlan>, profile: &Profile) -> Vec<SitePlan> {
    let mut calls = Calls::default();
    for function in &profile.functions {
        for (_, call) in function.nodes.iter().flat_map(Node::calls) {
            calls.holders.insert(call.at, function.at);
            if let Some(callee) = call.callee {
                calls
                    .by_callee
                    .entry(profile.functions[callee as usize].at)
                    .or_default()
                    .push(call.at);
            }
        }
    }
    for SitePlan { site, independent } in &mut plans {
        let lift = |&at: &Position| (at, calls.leading_to(at, site.function));
        let lifted: FxHashMap<Position, Vec<Position>> = site.calls.iter().map(lift).collect();
        let own = |at| lifted.get(&at).into_iter().flatten().copied();
        let pairs = independent
            .iter()
            .flat_map(|&(a, b)| own(a).flat_map(move |a| own(b).map(move |b| (a, b))));
        *independent = pairs.collect();
        site.calls = lifted.into_values().flatten().collect();
        site.calls.sort_unstable();
        site.calls.dedup();
    }
    plans
}

impl Calls {
    /// The nearest calls in `function` through which the call at `at` is reached, or else itself.
    fn leading_to(&self, at: Position, function: Position) -> Vec<Position> {
        let (mut level, mut seen) = (vec![at], FxHashSet::default());
        while !level.is_empty() {
            let is_own = |call: &Position| self.holders.get(call) == Some(&function);
            if level.iter().any(is_own) {
                return level.into_iter().filter(is_own).collect();
            }
            let holders = level.iter().filter_map(|call| self.holders.get(call));
            let fresh = holders.filter(|&holder| seen.insert(holder));
            level =
                fresh.filter_map(|holder| self.by_callee.get(holder)).flatten().copied().collect();
        }
        vec![at]
    }
}
