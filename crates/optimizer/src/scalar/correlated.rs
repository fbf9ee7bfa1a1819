//! Threading by the profile: an edge after which a branch is nearly certain gets its own copy of it.
//!
//! The copy still tests, so nothing rests on the profile. But it has its own weights, so that the
//! usual path through both branches is laid out straight, and no join stands in that path to hide
//! what is known there.

use crate::edit::{Copier, Repair};
use forkast_ir::{Cfg, Function, Terminator};

pub fn thread_correlated_branches(function: &mut Function) -> bool {
    let cfg = Cfg::new(function);
    let mut repair = Repair::default();
    let mut changed = false;
    // Later blocks go first, so that a copy inherits the edges that were threaded out of it.
    for &block in cfg.order().iter().rev() {
        let sources = cfg.predecessors(block);
        // A copy of a loop's header would give the loop a second entry.
        let is_join = sources.len() > 1
            && sources.iter().all(|&(source, _)| cfg.position(source) < cfg.position(block));
        let can_thread = is_join && matches!(function[block].terminator, Terminator::Branch { .. });
        for &(source, index) in sources {
            let odds = function[source].terminator.edges_mut()[index].onward.take();
            let Some(holds) = odds.filter(|_| can_thread) else { continue };
            let copier = Copier::duplicate(function, &[block]);
            let copy = copier.block(block);
            if let Terminator::Branch { edges, miss_rate, .. } = &mut function[copy].terminator {
                // The rare way was seen, or may yet be, so it must not pass for dead.
                let holds = holds.clamp(0.01, 0.99);
                (edges[0].weight, edges[1].weight) = (Some(holds), Some(1.0 - holds));
                *miss_rate = Some(holds.min(1.0 - holds));
            }
            function[source].terminator.edges_mut()[index].target = copy;
            repair.add_copies(&copier);
            changed = true;
        }
    }
    repair.finish(function);
    changed
}
