//! Bounds of returned values, as in `lo <= partition(a, lo, hi) <= hi`.

use super::bounds::interface_bounds;
use crate::arithmetic::{Atom, Poly};
use crate::check::Group;

/// Whatever bounds the value at one return, if it does at all of them.
pub fn propose_results(group: &mut Group) {
    for index in 0..group.members.len() {
        let member = &group.members[index];
        let mut candidates = Vec::new();
        for (point, result) in &member.model.results {
            let context = group.at(member, *point);
            for sign in [1, -1] {
                let bounds = interface_bounds(&context, &(result * sign), &member.model.interface);
                candidates.extend(
                    bounds.into_iter().map(|bound| bound - Poly::from(Atom::Result) * sign),
                );
            }
        }
        candidates.sort();
        candidates.dedup();
        group.members[index].result_bounds = candidates;
    }
    let mut changed = true;
    while std::mem::take(&mut changed) {
        group.share_results();
        for index in 0..group.members.len() {
            let member = &group.members[index];
            let kept: Vec<Poly> = member
                .result_bounds
                .iter()
                .filter(|bound| group.bounds_result(member, bound))
                .cloned()
                .collect();
            changed |= kept.len() < member.result_bounds.len();
            group.members[index].result_bounds = kept;
        }
    }
}
