//! Unswitching: a loop with a branch on an invariant condition gets a copy for each outcome.

use super::{Batch, Depth, Nest};
use crate::edit::Copier;
use forkast_ir::{Block, Builder, Edge, Function, Terminator};

const MAX_SIZE: usize = 60;
const MIN_TRIPS: f64 = 8.0;

pub fn unswitch_loops(function: &mut Function) -> bool {
    let nest = Nest::prepare(function);
    let mut batch = Batch::new();
    for shape in nest.hottest(Depth::Innermost) {
        let (blocks, size) = (&nest.loops[shape.id].blocks, nest.size(function, shape.id));
        let is_invariant = |&&block: &&Block| matches!(function[block].terminator, Terminator::Branch { condition, .. } if !nest.defines(shape.id, condition));
        if size <= MAX_SIZE
            && nest.frequencies.trips(shape.id) >= MIN_TRIPS
            && let Some(&block) = blocks.iter().find(is_invariant)
            && batch.claim(&nest, shape.id, size)
        {
            let copier = Copier::duplicate(function, blocks);
            batch.repair.add_copies(&copier);
            let entering = shape.entering(function).clone();
            let mut choice = function[block].terminator.clone();
            let versions =
                [(shape.header, block), (copier.block(shape.header), copier.block(block))];
            for (index, (header, branching)) in versions.into_iter().enumerate() {
                let kept = function[branching].terminator.edges()[index].clone();
                Builder::new(function, branching).jump(kept.target, &kept.args);
                choice.edges_mut()[index] =
                    Edge { weight: kept.weight, ..Edge::new(header, &entering.args) };
            }
            function[shape.preheader].terminator = choice;
        }
    }
    batch.finish(function)
}
