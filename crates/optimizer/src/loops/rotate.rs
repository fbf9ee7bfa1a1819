//! Loop rotation: `while (c) body` becomes `if (c) do body while (c)`.
//!
//! An iteration then takes one branch, and the body is sure to run once the loop is entered,
//! which is what lets its loads move out.

use super::Nest;
use crate::edit::{Copier, Repair};
use forkast_ir::{Block, Function, Terminator};

const MAX_HEADER_INSTS: usize = 24;

pub fn rotate_loops(function: &mut Function) -> bool {
    let nest = Nest::prepare(function);
    let shapes = nest.loops.iter().map(|(id, _)| nest.shape(id)).filter(|shape| {
        let exits = |block: Block| {
            function[block].terminator.successors().any(|to| !nest.loops.contains(shape.id, to))
        };
        let header = &function[shape.header];
        matches!(header.terminator, Terminator::Branch { .. })
            && header.insts.len() <= MAX_HEADER_INSTS
            && exits(shape.header)
            && !exits(shape.latch)
    });
    let shapes: Vec<_> = shapes.collect();
    let mut repair = Repair::default();
    for shape in &shapes {
        let copier = Copier::duplicate(function, &[shape.header]);
        function[shape.preheader].terminator.edges_mut()[0].target = copier.block(shape.header);
        repair.add_copies(&copier);
    }
    repair.finish(function);
    !shapes.is_empty()
}
