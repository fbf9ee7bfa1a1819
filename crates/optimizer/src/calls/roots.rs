//! Square roots. The instruction computes the value, and the library is only called for a
//! negative operand, to set `errno`.

use crate::edit::{isolate, replace_insts};
use crate::intrinsics::imported_callee;
use crate::loops::{NEVER, USUALLY};
use forkast_ir::{
    BinaryOp, Builder, CastOp, Cond, Constant, Edge, Function, Inst, Module, Op, Terminator, Type,
    UnaryOp, Value,
};
use smallvec::smallvec;

/// How many definitions deep the sign of an operand is followed.
const SIGN_DEPTH: u32 = 6;

/// The operand, if the instruction calls `sqrt` or `sqrtf`.
pub fn root_operand(module: &Module, function: &Function, inst: Inst) -> Option<Value> {
    let ty = match imported_callee(module, function, inst)? {
        "sqrt" => Type::F64,
        "sqrtf" => Type::F32,
        _ => return None,
    };
    let (&[_, operand], &[result]) = (&function[inst].args[..], &function[inst].results[..]) else {
        return None;
    };
    (function.ty(operand) == ty && function.ty(result) == ty).then_some(operand)
}

/// Leaves each call in place with its result unused, so that loops keep their simple shape.
pub fn split_square_roots(function: &mut Function, module: &Module) {
    replace_insts(function, |builder, inst| {
        let operand = root_operand(module, builder.function, inst)?;
        let root = builder.unary(UnaryOp::Sqrt, operand);
        if may_be_negative(builder.function, operand, SIGN_DEPTH) {
            builder.function[builder.block].insts.push(inst);
        }
        Some(smallvec![root])
    });
}

/// A NaN is not negative: its root is no error.
fn may_be_negative(function: &Function, value: Value, depth: u32) -> bool {
    if let Some(bits) = function.as_bits(value) {
        return function.ty(value).sign_extend(bits) < 0;
    }
    let (Some(data), Some(depth)) = (function.defining(value), depth.checked_sub(1)) else {
        return true;
    };
    match data.op {
        Op::Unary(UnaryOp::FAbs | UnaryOp::Sqrt) => false,
        Op::Binary(BinaryOp::FMul) if data.args[0] == data.args[1] => false,
        Op::Binary(BinaryOp::FAdd | BinaryOp::FMul)
        | Op::Cast(CastOp::FPromote | CastOp::FDemote) => {
            data.args.iter().any(|&arg| may_be_negative(function, arg, depth))
        }
        _ => true,
    }
}

/// Puts the calls that [`split_square_roots`] left behind a test of the sign.
pub fn guard_domain_errors(function: &mut Function, module: &Module) {
    for block in function.reachable_blocks() {
        for position in (0..function[block].insts.len()).rev() {
            let inst = function[block].insts[position];
            let Some(operand) = root_operand(module, function, inst) else { continue };
            let (call, after) = isolate(function, block, position);
            let zero = function.constant(function.ty(operand), Constant::Bits(0));
            let mut builder = Builder::new(function, block);
            let is_negative = builder.compare(Cond::FLt, operand, zero);
            let edge = |target, weight| Edge { weight: Some(weight), ..Edge::to(target) };
            builder.terminate(Terminator::branch(
                is_negative,
                edge(call, NEVER),
                edge(after, USUALLY),
            ));
        }
    }
}
