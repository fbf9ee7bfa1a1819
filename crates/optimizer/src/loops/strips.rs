//! Strip mining: a new loop does several iterations at a time, and the old one does the rest.
//!
//! ```text
//! preheader ── guards hold, and there is a whole strip ──► new loop ──► nothing is left ──► exit
//!     └──────────────────────────► old loop ◄─────────────────┘ otherwise
//! ```

use super::{Guards, Nest, Shape, Trips};
use forkast_ir::{BinaryOp, Block, Builder, Cond, Edge, Function, Terminator, Value};

/// The most iterations that the old loop is still expected to run.
const MAX_REMAINDER_TRIPS: f32 = 4.0;

pub struct Strip {
    shape: Shape,
    width: usize,
    expected_strips: f32,
    /// The counter's position among the header's parameters.
    counter: usize,
    /// What the counter is after the last whole strip.
    end: Value,
    leaves_nothing: Value,
}

impl Strip {
    /// Ends the builder's block, which is the preheader, with the guards. The builder is left in
    /// a block that must jump to the new loop.
    pub fn open(
        builder: &mut Builder,
        nest: &Nest,
        shape: Shape,
        trips: &Trips,
        width: usize,
        mut guards: Guards,
    ) -> Strip {
        let entering = shape.entering(builder.function).clone();
        let mut enough = Guards::default();
        let repeats = trips.emit_repeats(builder, nest, &mut guards);
        let count = builder.binary_imm(BinaryOp::Add, repeats, 1);
        enough.require(builder.compare_imm(Cond::Uge, count, width as i64));
        enough.check(builder, &entering);
        guards.check(builder, &entering);

        let params = &builder.function[shape.header].params;
        let counter = params.iter().position(|&param| param == trips.counter).unwrap_or_default();
        let covered = builder.binary_imm(BinaryOp::And, count, -(width as i64));
        let distance = builder.binary_imm(BinaryOp::Mul, covered, trips.step);
        let distance = builder.resize(distance, builder.function.ty(trips.counter), false);
        Strip {
            shape,
            width,
            expected_strips: nest.frequencies.trips(shape.id) as f32 / width as f32,
            counter,
            end: builder.binary(BinaryOp::Add, entering.args[counter], distance),
            leaves_nothing: builder.compare(Cond::Eq, covered, count),
        }
    }

    /// Ends the new loop. `next` has the old header's parameters for the next strip, of which only
    /// the counter is read. The builder is left in the block that follows the last strip.
    pub fn repeat(&self, builder: &mut Builder, next: &[Value], again: Edge) {
        let done = builder.function.add_block();
        let goes_on = builder.compare(Cond::Ne, next[self.counter], self.end);
        let again = Edge { weight: Some((self.expected_strips - 1.0).max(1.0)), ..again };
        builder.terminate(Terminator::branch(
            goes_on,
            again,
            Edge { weight: Some(1.0), ..Edge::to(done) },
        ));
        builder.block = done;
    }

    /// Goes on to the old loop with `next`, or past it.
    pub fn close(self, builder: &mut Builder, next: &[Value]) {
        let leave = self.copy_exit(builder.function);
        let rest = Edge::new(self.shape.header, next);
        builder.terminate(Terminator::branch(self.leaves_nothing, Edge::to(leave), rest));
        let edges = builder.function[self.shape.latch].terminator.edges_mut();
        let remainder = (self.width as f32 / 2.0).clamp(1.5, MAX_REMAINDER_TRIPS);
        edges[self.shape.back_edge].weight = Some(remainder - 1.0);
        edges[1 - self.shape.back_edge].weight = Some(1.0);
    }

    /// A block that leaves as the old latch does. SSA repair will give it the new loop's values.
    fn copy_exit(&self, function: &mut Function) -> Block {
        let exit = function[self.shape.latch].terminator.edges()[1 - self.shape.back_edge].clone();
        let block = function.add_block();
        Builder::new(function, block).jump(exit.target, &exit.args);
        block
    }
}
