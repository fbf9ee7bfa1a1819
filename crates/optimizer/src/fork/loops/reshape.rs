//! The form of a body in which its loops are looked at, and in which they get their drivers.

use super::counted::is_steady;
use super::nest::diamond;
use super::{Nest, globals, induction};
use crate::canonicalize;
use crate::edit::replace_insts;
use crate::facts::{constant_offset, is_speculable};
use forkast_analysis::Session;
use forkast_ir::{Builder, Edge, FuncId, Function, Inst, Op, Value, Values};

pub fn for_search(session: Session, id: FuncId, original: &Function) -> Function {
    let mut body = globals::keep_in_registers(session, id, &Nest::new(original));
    forward_stores(&mut body);
    while select_bounds(&mut body) {
        canonicalize(session.module(), &mut body);
    }
    induction::close_inner_counters(session.module(), &mut body);
    body
}

/// In `i < (a < b ? a : b)`, the bound then comes from arithmetic, which can be done ahead of the
/// loop. Gives whether anything changed.
fn select_bounds(function: &mut Function) -> bool {
    let nest = Nest::new(function);
    let choices = nest.loops.iter().filter_map(|(id, data)| {
        let admits = |inst| is_speculable(function, inst);
        let (condition, arrivals) = diamond(function, &nest.cfg, data.header, admits)?;
        let mut values = arrivals.iter().flat_map(|edge| &edge.args).chain([&condition]);
        values
            .all(|&it| function.ty(it).is_int() && is_steady(&nest, id, it))
            .then(|| (data.header, condition, arrivals.map(Edge::clone)))
    });
    let choices: Vec<_> = choices.collect();
    for (header, condition, [then, otherwise]) in &choices {
        let sides = function[*header].terminator.successors().filter(|&it| it != then.target);
        let moved: Vec<Inst> = sides.flat_map(|side| function[side].insts.clone()).collect();
        function[*header].insts.extend(moved);
        // The two blocks become one, and a loop is known by its header's place.
        function[then.target].loc = function[*header].loc;
        let mut builder = Builder::new(function, *header);
        let pairs = then.args.iter().zip(&otherwise.args);
        let args: Vec<Value> = pairs.map(|(&a, &b)| builder.select(*condition, a, b)).collect();
        builder.jump(then.target, &args);
    }
    !choices.is_empty()
}

/// In `out[i] = f(i); if (out[i] < 0) break;`, the test then needs no store to have been made.
fn forward_stores(function: &mut Function) {
    let mut latest = None;
    replace_insts(function, |builder, inst| {
        let (data, block) = (&builder.function[inst], builder.block);
        match (data.op, latest) {
            // Two additions to a tally must stay two updates.
            (Op::STORE, _)
                if builder
                    .function
                    .as_constant(constant_offset(builder.function, data.args[0]).0)
                    .is_none() =>
            {
                latest = Some((block, data.args[0], data.args[1]))
            }
            (Op::LOAD, Some((at, address, value))) if (at, address) == (block, data.args[0]) => {
                let types = [value, data.results[0]].map(|it| builder.function.ty(it));
                return (types[0] == types[1]).then(|| Values::from_slice(&[value]));
            }
            (op, _) => latest = latest.filter(|_| !op.has_side_effects()),
        }
        None
    });
}
