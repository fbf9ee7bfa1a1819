//! Unrolling counted loops, and dropping those that do nothing.

use super::{Batch, Depth, Evolution, Guards, Nest, Shape, Strip, Trips};
use crate::edit::{Copier, Repair};
use crate::facts::{use_counts, uses_in};
use forkast_ir::{Builder, Edge, Function, Inst, Op};

/// For a loop of at most so many instructions, the number of copies.
const FACTORS: [(usize, usize); 2] = [(14, 4), (26, 2)];
/// Shorter loops would spend their time on the way in and on the remainder.
const MIN_STRIPS: f64 = 5.0;

#[derive(Clone, Copy)]
pub struct UnrollLimits {
    pub trips: usize,
    /// Of all the copies together.
    pub size: usize,
}

/// Replaces each loop that runs a constant number of times with that many copies.
pub fn unroll_completely(function: &mut Function, limits: UnrollLimits) -> bool {
    let nest = Nest::prepare(function);
    let mut batch = Batch::new();
    for shape in nest.hottest(Depth::Innermost) {
        let size = nest.size(function, shape.id);
        if let Some(trips) = Trips::of(&Evolution::new(function, &nest, shape))
            && let Some(count) = trips.constant(limits.trips.min(limits.size / size).max(1))
            && batch.claim(&nest, shape.id, (count - 1) * size)
        {
            let mut builder = Builder::new(function, shape.preheader);
            prepend_iterations(&mut builder, &nest, shape, count - 1, &mut batch.repair);
            leave_at_latch(function, shape);
        }
    }
    batch.finish(function)
}

fn leave_at_latch(function: &mut Function, shape: Shape) {
    let exit = function[shape.latch].terminator.edges()[1 - shape.back_edge].clone();
    Builder::new(function, shape.latch).jump(exit.target, &exit.args);
}

/// The builder's block jumps to the header. This puts copies of the body on that jump, without
/// the test at the latch, and leaves the builder in the last copy's latch.
fn prepend_iterations(
    builder: &mut Builder,
    nest: &Nest,
    shape: Shape,
    count: usize,
    repair: &mut Repair,
) {
    for _ in 0..count {
        let copier = Copier::duplicate(builder.function, &nest.loops[shape.id].blocks);
        repair.add_copies(&copier);
        builder.function[builder.block].terminator.edges_mut()[0].target =
            copier.block(shape.header);
        builder.block = copier.block(shape.latch);
        let next = builder.function[builder.block].terminator.edges()[shape.back_edge].args.clone();
        builder.jump(shape.header, &next);
    }
}

/// Lets small, long loops test their counter once for several iterations.
pub fn unroll_partly(function: &mut Function) -> bool {
    let nest = Nest::prepare(function);
    let mut batch = Batch::new();
    for shape in nest.hottest(Depth::Innermost) {
        let size = nest.size(function, shape.id);
        if let Some(&(_, factor)) = FACTORS.iter().find(|&&(limit, _)| size <= limit)
            && nest.frequencies.trips(shape.id) >= MIN_STRIPS * factor as f64
            && is_bound_by_overhead(function, &nest, shape)
            && let Some(trips) = Trips::of(&Evolution::new(function, &nest, shape))
            && batch.claim(&nest, shape.id, factor * size)
        {
            let first = shape.entering(function).args.clone();
            let mut builder = Builder::new(function, shape.preheader);
            let strip = Strip::open(&mut builder, &nest, shape, &trips, factor, Guards::default());
            builder.jump(shape.header, &first);
            let start = builder.block;
            prepend_iterations(&mut builder, &nest, shape, factor, &mut batch.repair);
            let next = builder.function[builder.block].terminator.edges()[0].args.clone();
            let header = builder.function[start].terminator.edges()[0].target;
            strip.repeat(&mut builder, &next, Edge::new(header, &next));
            strip.close(&mut builder, &next);
        }
    }
    batch.finish(function)
}

/// Calls, divisions, vector code and a float that each iteration waits for all hide the counting.
fn is_bound_by_overhead(function: &Function, nest: &Nest, shape: Shape) -> bool {
    let is_light = |&(_, inst): &(_, Inst)| {
        let data = &function[inst];
        (data.op.is_speculable() || matches!(data.op, Op::LOAD | Op::STORE))
            && !data.args.iter().any(|&arg| function.ty(arg).is_vector())
    };
    nest.insts(function, shape.id).iter().all(is_light)
        && function[shape.header].params.iter().all(|&param| function.ty(param).is_int())
}

/// A counted loop without effects or results need only run once.
pub fn remove_idle_loops(function: &mut Function) -> bool {
    let nest = Nest::prepare(function);
    let uses = use_counts(function, nest.cfg.order());
    let is_idle = |shape: &Shape| {
        let blocks = &nest.loops[shape.id].blocks;
        let insts =
            || blocks.iter().flat_map(|&block| &function[block].insts).map(|&inst| &function[inst]);
        if insts().any(|data| data.op.has_side_effects())
            || !nest.exits_only_at_latch(function, shape.id)
        {
            return false;
        }
        let params = blocks.iter().flat_map(|&block| &function[block].params);
        let all: u32 =
            params.chain(insts().flat_map(|data| &data.results)).map(|&value| uses[value]).sum();
        let is_own = |value: &_| nest.defines(shape.id, *value);
        let inside =
            blocks.iter().flat_map(|&block| uses_in(function, block)).filter(is_own).count();
        !nest.loops.irreducible
            && Trips::of(&Evolution::new(function, &nest, *shape))
                .is_some_and(|trips| trips.is_sure_to_end())
            && all as usize == inside
            && !function[shape.latch].terminator.edges()[1 - shape.back_edge]
                .args
                .iter()
                .any(is_own)
    };
    let idle: Vec<Shape> = nest.hottest(Depth::Innermost).into_iter().filter(is_idle).collect();
    idle.iter().for_each(|&shape| leave_at_latch(function, shape));
    !idle.is_empty()
}
