//! Library functions that are operations of the IR.

use crate::edit::replace_insts;
use forkast_ir::{BinaryOp, Builder, Function, Inst, Module, Op, Type, UnaryOp, Value};
use smallvec::smallvec;

/// The name of the library function that a direct call enters.
pub fn imported_callee<'m>(module: &'m Module, function: &Function, inst: Inst) -> Option<&'m str> {
    let declaration = &module[function.callee(inst)?];
    declaration.is_import().then_some(&declaration.name)
}

/// Replaces the calls that an operation does exactly. None of these functions sets `errno`.
pub fn replace_library_calls(module: &Module, function: &mut Function) {
    replace_insts(function, |builder, inst| Some(smallvec![operation(module, builder, inst)?]));
}

fn operation(module: &Module, builder: &mut Builder, inst: Inst) -> Option<Value> {
    use Type::{F32, F64, I8, I32, I64};
    let name = imported_callee(module, builder.function, inst)?;
    let data = builder.function[inst].clone();
    let (args, &[result]) = (&data.args[1..], &data.results[..]) else { return None };
    let ty = builder.function.ty(result);
    let types: Vec<Type> = args.iter().map(|&arg| builder.function.ty(arg)).collect();
    let name = if ty == F32 { name.strip_suffix('f')? } else { name };
    Some(match (name, ty, &types[..]) {
        ("memcpy" | "memmove", I64, [I64, I64, I64]) => {
            builder.inst(Op::MemCopy, args, &[]);
            args[0]
        }
        ("memset", I64, [I64, I32, I64]) => {
            let byte = builder.resize(args[1], I8, false);
            builder.inst(Op::MemSet, &[args[0], byte, args[2]], &[]);
            args[0]
        }
        ("abs", I32, [I32]) | ("labs" | "llabs", I64, [I64]) => {
            let zero = builder.int(ty, 0);
            let negated = builder.binary(BinaryOp::Sub, zero, args[0]);
            builder.binary(BinaryOp::SMax, args[0], negated)
        }
        ("copysign", F32 | F64, _) if types == [ty, ty] => {
            builder.binary(BinaryOp::CopySign, args[0], args[1])
        }
        ("fabs" | "floor" | "ceil" | "trunc", F32 | F64, _) if types == [ty] => {
            builder.unary(UnaryOp::from_name(name)?, args[0])
        }
        _ => return None,
    })
}
