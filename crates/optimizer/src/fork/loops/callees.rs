//! Brings into a loop the callees that update one variable for all its iterations, so that the
//! variable is carried like any other.

use super::Nest;
use crate::facts::size;
use crate::{canonicalize, inline_call};
use forkast_analysis::{Atom, Extent, Mode, Region, Session};
use forkast_ir::{Block, Function, Inst, Loc, Loop};
use std::sync::Arc;

/// In instructions.
const LARGEST_LOOP: usize = 1500;
const DEEPEST_CALLS: usize = 4;
/// Anything larger is an array.
const LARGEST_VARIABLE_BYTES: i128 = 32;

pub fn update_variables(session: Session, nest: &Nest, id: Loop) -> bool {
    !updating_calls(session, nest, id).is_empty()
}

/// The body with such calls inlined in the loop whose header is here, if it has any.
pub fn inlined(session: Session, original: &Function, header: Loc) -> Option<Function> {
    let mut changed: Option<Function> = None;
    for _ in 0..DEEPEST_CALLS {
        let nest = Nest::new(changed.as_ref().unwrap_or(original));
        let calls = updating_calls(session, &nest, nest.loop_at(header)?);
        if calls.is_empty() {
            break;
        }
        let mut function = nest.function.clone();
        for (block, inst, body) in calls.into_iter().rev() {
            inline_call(&mut function, block, inst, &body);
        }
        canonicalize(session.module(), &mut function);
        changed = Some(function);
    }
    changed
}

/// Gives none if the loop would grow too large.
fn updating_calls(session: Session, nest: &Nest, id: Loop) -> Vec<(Block, Inst, Arc<Function>)> {
    let (function, blocks) = (nest.function, &nest.loops[id].blocks);
    let updating = |block: Block, inst: Inst| {
        let callee = session.module().defined_callee(function, inst);
        let callee = callee.filter(|&it| !session.call_graph().is_recursive(it))?;
        let is_variable = |region: &Region| {
            let Extent::Grid(root, grid) = &region.extent else { return false };
            let is_fixed = match *root {
                Atom::Param(at) => nest.is_invariant(id, function[inst].args[at as usize + 1]),
                _ => matches!(root, Atom::Global(_)),
            };
            let [span] = &grid.spans[..] else { return false };
            let bytes = span.end.as_constant().zip(span.start.as_constant());
            is_fixed && bytes.is_some_and(|(end, start)| end - start <= LARGEST_VARIABLE_BYTES)
        };
        let summary = session.summary(callee).ok()?;
        let mut writes = summary.regions.iter().filter(|region| region.mode == Mode::Write);
        writes.any(is_variable).then(|| (block, inst, session.body(callee)))
    };
    let insts =
        blocks.iter().flat_map(|&it| function[it].insts.iter().map(move |&inst| (it, inst)));
    let calls: Vec<_> = insts.filter_map(|(block, inst)| updating(block, inst)).collect();
    let added: usize = calls.iter().map(|(.., body)| size(body, &body.reachable_blocks())).sum();
    if size(function, blocks) + added <= LARGEST_LOOP { calls } else { Vec::new() }
}
