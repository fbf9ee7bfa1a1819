//! The loop vectorizer.
//!
//! It runs several iterations of a counted loop in lockstep, as *lanes*. All lanes must take the
//! same branches, but the loop may have inner loops: vectorizing an outer loop is how a float sum
//! gains without being regrouped, since each lane adds up its own sum in the program's order.
//! What has no vector instruction is done once for each lane, which is unroll-and-jam.

mod cost;
mod dependences;
mod emit;
mod forms;
mod lanes;

use crate::Program;
use crate::facts::{Aliases, use_counts};
use crate::loops::{Batch, Depth, Evolution, Nest, Trips};
use dependences::Dependences;
use forkast_ir::{Function, Inst, Loop, LoopData, Op};
use forms::Forms;

const MAX_SIZE: usize = 300;

/// A loop that can be vectorized, and is worth it.
struct Plan {
    forms: Forms,
    trips: Trips,
    /// The number of lanes.
    width: usize,
    dependences: Dependences,
}

pub fn vectorize_loops(function: &mut Function, program: &dyn Program, depth: Depth) -> bool {
    let nest = Nest::prepare(function);
    let mut shapes = nest.hottest(depth);
    shapes.retain(|shape| {
        nest.size(function, shape.id) <= MAX_SIZE && nest.exits_only_at_latch(function, shape.id)
    });
    if shapes.is_empty() || nest.loops.irreducible {
        return false;
    }
    let aliases = Aliases::new(program, function, &nest.cfg);
    let uses = use_counts(function, nest.cfg.order());
    let mut batch = Batch::new();
    let plan = |shape| {
        let evolution = Evolution::new(function, &nest, shape);
        let trips = Trips::of(&evolution)?;
        let forms = Forms::new(program, &evolution, &uses)
            .filter(|forms| forms.is_induction(trips.counter))?;
        let width = cost::best_width(&evolution, &forms, &trips)?;
        let dependences = Dependences::new(&evolution, &aliases, &forms, width)?;
        Some((shape, Plan { forms, trips, width, dependences }))
    };
    for (shape, plan) in shapes.into_iter().filter_map(plan).collect::<Vec<_>>() {
        if batch.claim(&nest, shape.id, 4 * nest.size(function, shape.id)) {
            emit::vectorize(function, &nest, shape, &plan, &mut batch.repair);
        }
    }
    batch.finish(function)
}

/// Whether the loop is directly around innermost loops, of which one has each iteration wait for
/// a float from the one before, in a register or in memory.
pub fn has_serial_core(function: &Function, nest: &Nest, id: Loop) -> bool {
    let inner = || nest.loops.iter().filter(|(_, data)| data.parent == Some(id));
    let is_serial = |(inner, data): (Loop, &LoopData)| {
        let stores_in_place = |&(_, inst): &(_, Inst)| {
            let store = &function[inst];
            store.op == Op::STORE
                && function.ty(store.args[1]).is_float()
                && !nest.defines(inner, store.args[0])
        };
        function[data.header].params.iter().any(|&param| function.ty(param).is_float())
            || nest.insts(function, inner).iter().any(stores_in_place)
    };
    inner().all(|(_, data)| data.is_innermost) && inner().any(is_serial)
}
