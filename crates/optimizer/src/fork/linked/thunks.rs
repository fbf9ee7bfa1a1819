//! Calls through pointers in a forking body.
//!
//! Such a call has no paths of its own, so nothing could run beside it. It becomes a call of a new
//! function that makes it, whose paths cover every function that the pointer may hold.

use forkast_ir::{Builder, FuncDecl, FuncId, Function, Module, Op};

use crate::fork::routines::{retarget, with_address};

/// `owner` is the function whose body this is.
pub fn make_calls_direct(module: &Module, owner: FuncId, function: &mut Function) {
    for (_, inst) in function.reachable_insts().collect::<Vec<_>>() {
        let (Op::Call(signature), loc) = (function[inst].op, function[inst].loc) else { continue };
        if signature.variadic || function.callee(inst).is_some() {
            continue;
        }
        let mut body = Function::new(with_address(signature));
        let (block, mut args) = (body.entry(), body.params().to_vec());
        let mut builder = Builder { function: &mut body, block, loc };
        let pointer = args.remove(signature.params.len());
        let results = builder.call(signature, pointer, &args);
        builder.ret(&results);
        let name = format!("{}.call{}", module[owner].name, loc.line);
        let thunk =
            module.add_function(FuncDecl { loc, end: loc, ..FuncDecl::new(name, body.signature) });
        module.define(thunk, body);
        let pointer = function[inst].args[0];
        retarget(function, inst, thunk, Some(pointer));
    }
}
