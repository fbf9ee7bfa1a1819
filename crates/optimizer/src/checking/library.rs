//! The library functions of parallel programs, and the globals of which each thread has its own.

use super::{call_import, defined_functions, edit, mark, mark_unchecked};
use crate::edit::replace_insts;
use crate::intrinsics::imported_callee;
use forkast_analysis::ProgramTraits;
use forkast_ir::{
    Builder, Cond, Constant, FuncId, Function, GlobalId, Inst, Marker, Module, Op, Type, Value,
    Values,
};

use std::collections::BTreeSet;

/// They touch nothing that the program can see, and order nothing.
const IDLE: &str = "omp_get_max_threads omp_get_num_procs omp_get_wtime omp_get_wtick \
    omp_in_parallel omp_set_dynamic omp_init_lock omp_destroy_lock omp_init_nest_lock \
    omp_destroy_nest_lock sleep usleep clock sched_yield";

/// `ENOMEM`
const OUT_OF_MEMORY: i64 = 12;

fn marker_for(name: &str) -> Option<Marker> {
    match name {
        "omp_get_thread_num" => Some(Marker::ThreadNumber),
        "omp_get_num_threads" => Some(Marker::ThreadCount),
        "omp_set_num_threads" => Some(Marker::SetThreadCount),
        "omp_set_lock" | "omp_set_nest_lock" => Some(Marker::Lock),
        "omp_unset_lock" | "omp_unset_nest_lock" => Some(Marker::Unlock),
        _ => IDLE.split_whitespace().any(|idle| idle == name).then_some(Marker::Unknown),
    }
}

pub fn replace_by_markers(module: &mut Module) {
    let imports = module.functions().filter(|(_, declaration)| declaration.is_import());
    let replaced: Vec<(FuncId, Marker)> =
        imports.filter_map(|(id, it)| Some((id, marker_for(&it.name)?))).collect();
    replaced.into_iter().for_each(|(id, marker)| module[id].name = marker.name().into());
}

/// Gives each access to a thread-private global memory of its own. So it meets no other, and
/// nothing is known of what it holds.
pub fn separate_thread_copies(module: &mut Module) {
    let (mut private, ids) = (BTreeSet::new(), defined_functions(module));
    for &id in &ids {
        edit(module, id, |module, function| {
            replace_insts(function, |builder, inst| declare(module, builder, inst, &mut private));
        });
    }
    if private.is_empty() {
        return;
    }
    let traits = ProgramTraits::scan(module);
    for id in ids {
        edit(module, id, |module, function| {
            replace_insts(function, |builder, inst| {
                let global = global_at(builder.function, *builder.function[inst].args.first()?)?;
                if private.contains(&global) && traits.is_hidden(global) {
                    let copy = mark(module, builder, Marker::ThreadCopy, &[], &[Type::PTR]);
                    builder.function[inst].args[0] = copy[0];
                }
                None
            });
            // Through a pointer, one thread can reach another's copy.
            let escapes = |global| private.contains(&global) && !traits.is_hidden(global);
            replace_insts(function, |builder, inst| {
                let mut args = builder.function[inst].args.iter();
                if args.any(|&arg| global_at(builder.function, arg).is_some_and(escapes)) {
                    mark_unchecked(module, builder);
                }
                None
            });
        });
    }
}

/// Notes the global that an instruction says is thread-private, and gives what replaces it.
fn declare(
    module: &Module,
    builder: &mut Builder,
    inst: Inst,
    private: &mut BTreeSet<GlobalId>,
) -> Option<Values> {
    let function = &mut *builder.function;
    if let Op::ThreadLocal(global) = function[inst].op {
        private.insert(global);
        return Some(Values::from_slice(&[function.constant(Type::PTR, Constant::Global(global))]));
    }
    Marker::of(module, function, inst).filter(|&marker| marker == Marker::ThreadPrivate)?;
    private.extend(global_at(function, function[inst].args[1]));
    Some(Values::new())
}

pub fn global_at(function: &Function, address: Value) -> Option<GlobalId> {
    match function.as_constant(address)? {
        Constant::Global(global) => Some(global),
        _ => None,
    }
}

/// Turns `posix_memalign` into `aligned_alloc`, whose result is known to be new memory.
pub fn return_allocations(module: &Module, function: &mut Function) {
    replace_insts(function, |builder, inst| {
        imported_callee(module, builder.function, inst).filter(|&name| name == "posix_memalign")?;
        let data = builder.function[inst].clone();
        let (&[_, destination, alignment, size], &[status]) = (&data.args[..], &data.results[..])
        else {
            return None;
        };
        let address =
            call_import(module, builder, "aligned_alloc", &[alignment, size], &[Type::PTR])[0];
        builder.store(destination, address);
        let has_failed = builder.compare_imm(Cond::Eq, address, 0);
        let [error, success] =
            [OUT_OF_MEMORY, 0].map(|it| builder.int(builder.function.ty(status), it));
        Some(Values::from_slice(&[builder.select(has_failed, error, success)]))
    });
}
