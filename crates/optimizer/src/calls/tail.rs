//! Turning a function's last call of itself into a loop.
//!
//! The result of the call may still be combined with other values by one associative operation.
//! Those values are then gathered in an accumulator, which every real return applies.

use super::recursion::recursive_sites;
use crate::Program;
use crate::edit::{compact, position};
use crate::facts::is_speculable;
use forkast_ir::{
    BinaryOp, Block, Builder, FuncId, Function, Inst, Op, Param, Substitution, Terminator, Value,
    ValueDef,
};

struct TailCall {
    block: Block,
    call: Inst,
    /// What combines the call's result into the function's.
    combiner: Option<BinaryOp>,
}

pub fn loop_tail_calls(function: &mut Function, id: FuncId, program: &dyn Program) {
    compact(function);
    let sites = recursive_sites(function, id, program);
    if sites.is_empty() || !can_reuse_frame(function) {
        return;
    }
    return_directly(function);
    let mut tails: Vec<TailCall> =
        sites.iter().filter_map(|site| tail_call(function, site.block, site.call)).collect();
    let combiner = tails.iter().find_map(|tail| tail.combiner);
    tails.retain(|tail| tail.combiner.is_none() || tail.combiner == combiner);
    if tails.is_empty() {
        return;
    }
    let (header, accumulator) = open_loop(function, combiner);
    let entry = function.entry();
    for tail in tails {
        let block = if tail.block == entry { header } else { tail.block };
        jump_back(function, block, tail.call, header, accumulator);
    }
    if let Some((op, accumulator)) = combiner.zip(accumulator) {
        for block in function.reachable_blocks() {
            if let Terminator::Return(values) = function[block].terminator.clone() {
                let mut builder = Builder::new(function, block);
                let total = builder.binary(op, accumulator, values[0]);
                builder.ret(&[total]);
            }
        }
    }
}

/// The callee may have been given the address of anything in the frame.
fn can_reuse_frame(function: &Function) -> bool {
    function.slots.is_empty()
        && function.signature.params.iter().all(|param| matches!(param, Param::Value(_)))
        && !function.reachable_insts().any(|(_, i)| matches!(function[i].op, Op::Alloca { .. }))
}

/// Replaces jumps to blocks that only return.
fn return_directly(function: &mut Function) {
    for block in function.reachable_blocks().into_iter().rev() {
        if let Terminator::Jump(edge) = &function[block].terminator
            && let target = &function[edge.target]
            && let (true, Terminator::Return(_)) = (target.insts.is_empty(), &target.terminator)
        {
            let mut terminator = target.terminator.clone();
            terminator.map_uses(|value| {
                target
                    .params
                    .iter()
                    .position(|&param| param == value)
                    .map_or(value, |i| edge.args[i])
            });
            function[block].terminator = terminator;
        }
    }
}

fn tail_call(function: &Function, block: Block, call: Inst) -> Option<TailCall> {
    let Terminator::Return(returned) = &function[block].terminator else { return None };
    let after = function[block].insts.iter().skip_while(|&&inst| inst != call).skip(1);
    // The call's results, and then the values that are made from them, each from the one before.
    let mut chain = function[call].results.clone();
    let mut combiner = None;
    for &inst in after {
        let data = &function[inst];
        let from_chain: Vec<Value> =
            data.args.iter().copied().filter(|a| chain.contains(a)).collect();
        match (data.op, &from_chain[..]) {
            (_, []) if is_speculable(function, inst) => {}
            (Op::Binary(op), [link])
                if function[call].results.len() == 1
                    && chain.last() == Some(link)
                    && identity(op.wrapping()).is_some()
                    && *combiner.get_or_insert(op.wrapping()) == op.wrapping() =>
            {
                chain.push(data.results[0]);
            }
            _ => return None,
        }
    }
    (chain[chain.len() - returned.len()..] == returned[..]).then_some(TailCall {
        block,
        call,
        combiner,
    })
}

fn identity(op: BinaryOp) -> Option<i64> {
    match op {
        BinaryOp::Add | BinaryOp::Or | BinaryOp::Xor => Some(0),
        BinaryOp::Mul => Some(1),
        BinaryOp::And => Some(-1),
        _ => None,
    }
}

/// Moves the entry's code and parameters to a new block. Gives that and the accumulator.
fn open_loop(function: &mut Function, combiner: Option<BinaryOp>) -> (Block, Option<Value>) {
    let entry = function.entry();
    let header = function.split_block(entry, 0);
    let mut args = Vec::new();
    for param in std::mem::take(&mut function[entry].params) {
        function.set_def(param, ValueDef::Param(header));
        function[header].params.push(param);
        args.push(function.add_param(entry, function.ty(param)));
    }
    let accumulator = combiner.and_then(identity).map(|identity| {
        let ty = function.signature.returns[0];
        args.push(function.int(ty, identity));
        function.add_param(header, ty)
    });
    Builder::new(function, entry).jump(header, &args);
    (header, accumulator)
}

/// With the accumulator in place of the call's result, the block returns the next accumulator.
fn jump_back(
    function: &mut Function,
    block: Block,
    call: Inst,
    header: Block,
    accumulator: Option<Value>,
) {
    let position = position(function, block, call);
    function[block].insts.remove(position);
    let mut args = function[call].args[1..].to_vec();
    if let Some(accumulator) = accumulator {
        let mut substitution = Substitution::default();
        substitution.insert(function[call].results[0], accumulator);
        let mut regrouped = vec![accumulator];
        function.map_uses_in(block, |value| substitution.resolve(value));
        for inst in function[block].insts.clone().into_iter().skip(position) {
            let data = &mut function[inst];
            if let (Op::Binary(op), true) =
                (data.op, data.args.iter().any(|a| regrouped.contains(a)))
            {
                data.op = Op::Binary(op.wrapping());
                regrouped.push(data.results[0]);
            }
        }
        args.push(function[block].terminator.operands()[0]);
    }
    Builder::new(function, block).jump(header, &args);
}
