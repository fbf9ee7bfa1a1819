//! The form of a body in which its loops are looked at, and in which they get their drivers.

use super::{Nest, globals, induction};
use crate::edit::replace_insts;
use crate::facts::constant_offset;
use forkast_analysis::Session;
use forkast_ir::{FuncId, Function, Op, Values};

pub fn for_search(session: Session, id: FuncId, original: &Function) -> Function {
    let mut body = globals::keep_in_registers(session, id, &Nest::new(original));
    forward_stores(&mut body);
    induction::close_inner_counters(session.module(), &mut body);
    body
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
