//! Library functions that are operations of the IR.

use forkast_ir::{BinaryOp, Builder, Function, Inst, Module, Op, Substitution, Type, UnaryOp};

/// The name of the library function that a direct call enters.
pub fn imported_callee<'m>(module: &'m Module, function: &Function, inst: Inst) -> Option<&'m str> {
    let declaration = &module[function.callee(inst)?];
    declaration.is_import().then_some(&declaration.name)
}

/// Replaces the calls that an operation does exactly. None of these functions sets `errno`.
pub fn replace_library_calls(module: &Module, function: &mut Function) {
    let mut substitution = Substitution::default();
    for block in function.reachable_blocks() {
        for inst in std::mem::take(&mut function[block].insts) {
            let mut builder = Builder { loc: function[inst].loc, function, block };
            if replace(module, &mut builder, inst, &mut substitution).is_none() {
                function[block].insts.push(inst);
            }
        }
    }
    function.substitute(&substitution);
}

fn replace(
    module: &Module,
    builder: &mut Builder,
    inst: Inst,
    substitution: &mut Substitution,
) -> Option<()> {
    use Type::{F32, F64, I8, I32, I64};
    let name = imported_callee(module, builder.function, inst)?;
    let data = builder.function[inst].clone();
    let (args, &[result]) = (&data.args[1..], &data.results[..]) else { return None };
    let ty = builder.function.ty(result);
    let types: Vec<Type> = args.iter().map(|&arg| builder.function.ty(arg)).collect();
    let name = if ty == F32 { name.strip_suffix('f')? } else { name };
    let value = match (name, ty, &types[..]) {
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
    };
    substitution.insert(result, value);
    Some(())
}
