//! Makes output and exits keep program order when the code runs in a task.

use super::routines::{Routines, keep, rewrite_insts, used_values};
use forkast_analysis::libc;
use forkast_ir::{Builder, Function, Inst, Op, Param, Signature, Type, Value};

/// Outside a task, the code does just what it did.
pub fn order_effects(function: &mut Function, routines: Routines) {
    let used = used_values(function);
    rewrite_insts(function, |builder, inst| {
        let callee = builder.function.callee(inst).map(|id| &routines.module[id]);
        let Some(callee) =
            callee.filter(|callee| callee.is_import() && libc::is_ordered(&callee.name))
        else {
            return keep(builder, inst);
        };
        // Output that is held back cannot say whether it will succeed.
        let is_checked = builder.function[inst].results.iter().any(|result| used.contains(result));
        if is_checked || !hold_back(builder, inst, &callee.name, routines) {
            routines.call(builder, "__forkast_await_turn", &[], &[]);
            keep(builder, inst);
        }
    });
}

/// Emits the same output to the task's stream. Gives false, and emits nothing, if it cannot.
fn hold_back(builder: &mut Builder, inst: Inst, name: &str, routines: Routines) -> bool {
    let data = builder.function[inst].clone();
    let (Op::Call(signature), args) = (data.op, &data.args[1..]) else { return false };
    let types: Vec<Type> = args.iter().map(|&arg| builder.function.ty(arg)).collect();
    let standard = |builder: &mut Builder| {
        routines.call(builder, "__forkast_task_stdout", &[], &[Type::PTR])[0]
    };
    let put = |builder: &mut Builder, name, what: Value, stream| {
        _ = routines.call(builder, name, &[what, stream], &[Type::I32])
    };
    let stream_at = match (name, &types[..]) {
        ("fprintf", [Type::PTR, ..]) => 0,
        ("fputs" | "fputc" | "putc", [_, Type::PTR]) => 1,
        ("fwrite", [_, _, _, Type::PTR]) => 3,
        ("fflush", [Type::PTR]) => {
            return !routines.call(builder, "__forkast_task_flush", args, &[Type::I32]).is_empty();
        }
        ("putchar", [Type::I32]) => {
            let stream = standard(builder);
            put(builder, "fputc", args[0], stream);
            return true;
        }
        ("puts", [Type::PTR]) => {
            let (stream, newline) = (standard(builder), builder.int(Type::I32, b'\n'.into()));
            put(builder, "fputs", args[0], stream);
            put(builder, "fputc", newline, stream);
            return true;
        }
        // One more argument would undo the padding before a `long double`.
        ("printf", _) if signature.params.iter().all(|param| matches!(param, Param::Value(_))) => {
            let mut longer = (*signature).clone();
            longer.params.insert(0, Param::Value(Type::PTR));
            let longer = Signature::new(longer);
            let callee = builder.function_address(routines.declare("fprintf", longer));
            let stream = standard(builder);
            builder.call(longer, callee, &[&[stream], args].concat());
            return true;
        }
        _ => return false,
    };
    let stream =
        routines.call(builder, "__forkast_task_stream", &[args[stream_at]], &[Type::PTR])[0];
    builder.function[inst].args[stream_at + 1] = stream;
    keep(builder, inst);
    true
}
