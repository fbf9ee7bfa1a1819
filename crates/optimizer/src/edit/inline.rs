//! Replacing one call with the callee's code.

use super::{Copier, position};
use forkast_ir::{
    Block, Builder, Edge, Function, Inst, Op, Param, SlotData, Terminator, Type, Value, ValueDef,
};

/// Inlines `call`, which is in `block` and fits the callee (see `Module::defined_callee`).
///
/// Gives the block that holds what followed the call. Its parameters are the call's results. The
/// blocks after it in the arena are the callee's.
pub fn inline_call(caller: &mut Function, block: Block, call: Inst, callee: &Function) -> Block {
    let rest = caller.split_block(block, position(caller, block, call) + 1);
    caller[block].insts.pop();
    let data = caller[call].clone();
    for &result in &data.results {
        caller.set_def(result, ValueDef::Param(rest));
    }
    caller[rest].params = data.results;

    let blocks = callee.reachable_blocks();
    let mut copier = Copier::from(callee);
    copier.copy_blocks(caller, &blocks);
    for &original in &blocks {
        let terminator = &mut caller[copier.block(original)].terminator;
        if let Terminator::Return(values) = terminator {
            let values = std::mem::take(values);
            *terminator = Terminator::Jump(Edge::new(rest, &values));
            name_after_results(caller, &values, rest);
        }
    }

    let mut builder = Builder { function: caller, block, loc: data.loc };
    let passed = callee.signature.params.iter().zip(&data.args[1..]);
    let args: Vec<Value> = passed.map(|(&param, &arg)| pass(&mut builder, param, arg)).collect();
    if callee.reachable_insts().any(|(_, inst)| matches!(callee[inst].op, Op::Alloca { .. })) {
        let mark = builder.value(Op::StackSave, &[], Type::PTR);
        let restore = builder.function.make_inst(Op::StackRestore, &[mark], &[], data.loc);
        builder.function[rest].insts.insert(0, restore);
    }
    builder.jump(copier.block(callee.entry()), &args);
    rest
}

/// A block from a wrapper of `malloc` is best known by the name that the caller gives it.
fn name_after_results(caller: &mut Function, returned: &[Value], rest: Block) {
    for (&value, result) in returned.iter().zip(caller[rest].params.clone()) {
        if let (Some(_), Some(name)) = (caller.defining(value), caller.variables.get(&result)) {
            caller.variables.insert(value, name.clone());
        }
    }
}

/// What the callee receives for an argument.
fn pass(builder: &mut Builder, param: Param, arg: Value) -> Value {
    let Param::ByValue(size) = param else { return arg };
    let slot = SlotData { size: size.into(), align: 16, variable: None };
    let (copy, bytes) = (builder.function.add_slot(slot), builder.int(Type::I64, size.into()));
    builder.inst(Op::MemCopy, &[copy, arg, bytes], &[]);
    copy
}
