//! What Cilk leaves unsaid.

use super::{mark, nesting};
use crate::edit::insert_before;
use forkast_ir::{Block, Builder, Construct, Function, Inst, Marker, Module, Op, Terminator, Type};

/// Starts each spawned task at its call, after the arguments, and makes the function wait for them
/// all before it returns.
pub fn settle(module: &Module, function: &mut Function) {
    let Some(nesting) = nesting(module, function) else { return };
    let spawns = nesting.scopes.iter().filter(|(_, scope)| scope.construct == Construct::Spawn);
    let mut first = None;
    for (id, scope) in spawns {
        let insts = nesting
            .blocks_of(id)
            .flat_map(|block| function[block].insts.iter().map(move |&inst| (block, inst)));
        let last = insts.filter(|&(_, inst)| is_programs_call(module, function, inst)).last();
        if let Some((block, call)) = last {
            let begin = std::mem::take(&mut function[scope.begin].insts);
            insert_before(function, block, call, |builder| {
                builder.function[block].insts.extend(begin)
            });
        }
        first.get_or_insert(scope.loc);
    }
    if let Some(loc) = first {
        let entry = function.entry();
        let rest = function.split_block(entry, 0);
        let mut builder = Builder { function, block: entry, loc };
        let operands = [Construct::Frame as i64, 1, 0, 0].map(|it| builder.int(Type::I64, it));
        mark(module, &mut builder, Marker::Begin, &operands, &[]);
        builder.jump(rest, &[]);
        let returns = |&block: &Block| matches!(function[block].terminator, Terminator::Return(_));
        for block in function.reachable_blocks().into_iter().filter(returns).collect::<Vec<_>>() {
            mark(module, &mut Builder::new(function, block), Marker::End, &[], &[]);
        }
    }
}

/// Markers, and the routines that convert a result, are named alike.
fn is_programs_call(module: &Module, function: &Function, inst: Inst) -> bool {
    matches!(function[inst].op, Op::Call(_))
        && function.callee(inst).is_none_or(|id| !module[id].name.starts_with("__forkast_"))
}
