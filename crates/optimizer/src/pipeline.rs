//! Tier 2: one flat list of passes.

use crate::Program;
use crate::calls::*;
use crate::edit::compact;
use crate::loops::Depth::{Innermost, Outer};
use crate::loops::*;
use crate::memory::*;
use crate::scalar::*;
use crate::vector::vectorize_loops;
use forkast_ir::{FuncId, Function, Module, text, verify};

/// The function that is being optimized, in its program.
struct Job<'a> {
    function: &'a mut Function,
    id: FuncId,
    program: &'a dyn Program,
    module: &'a Module,
}

impl Job<'_> {
    fn simplify(&mut self) {
        simplify_fully(Some(self.module), self.function, Level::Full);
    }

    /// Runs a pass, and simplifies after it, until it changes nothing or `rounds` are over.
    fn repeat(&mut self, rounds: usize, pass: impl Fn(&mut Function, &dyn Program) -> bool) {
        for _ in 0..rounds {
            if !pass(self.function, self.program) {
                break;
            }
            self.simplify();
        }
    }
}

/// Only the shortest loops are flattened before the vectorizer has had its turn.
const SHORT: UnrollLimits = UnrollLimits { trips: 4, size: 120 };
const LONGER: UnrollLimits = UnrollLimits { trips: 16, size: 200 };

type Pass = (&'static str, fn(&mut Job));

const PASSES: &[Pass] = &[
    ("simplify", |job| job.simplify()),
    ("inline", |job| inline_calls(job.function, job.id, job.program)),
    ("correlated", |job| job.repeat(1, |function, _| thread_correlated_branches(function))),
    ("thread", |job| job.repeat(3, |function, _| thread_jumps(function, Level::Full))),
    ("merge-calls", |job| merge_recursive_calls(job.function, job.id, job.program)),
    ("tail-calls", |job| loop_tail_calls(job.function, job.id, job.program)),
    ("inline-recursion", |job| inline_recursion(job.function, job.id, job.program)),
    ("shortcuts", |job| {
        job.repeat(1, inline_shortcuts);
        job.repeat(1, |function, _| thread_jumps(function, Level::Full));
    }),
    ("intrinsics", |job| split_square_roots(job.function, job.module)),
    ("specialize", |job| job.repeat(1, |function, _| specialize_values(function))),
    ("rotate", |job| job.repeat(1, |function, _| rotate_loops(function))),
    ("flatten", |job| {
        job.repeat(3, |function, _| unroll_completely(function, SHORT) | promote_slots(function))
    }),
    ("reuse", |job| job.repeat(2, reuse_values)),
    ("hoist", |job| hoist_invariants(job.function, job.program)),
    ("unswitch", |job| job.repeat(2, |function, _| unswitch_loops(function))),
    ("select", |job| {
        expand_divisions(job.function);
        job.simplify();
        job.repeat(1, |function, program| convert_branches(function, program.module()));
    }),
    ("idle-loops", |job| job.repeat(3, |function, _| remove_idle_loops(function))),
    ("promote-outer", |job| {
        job.repeat(1, |function, program| promote_cells(function, program, Outer))
    }),
    ("vectorize-outer", |job| {
        job.repeat(2, |function, program| vectorize_loops(function, program, Outer))
    }),
    ("promote", |job| {
        job.repeat(1, |function, program| promote_cells(function, program, Innermost))
    }),
    ("vectorize", |job| {
        job.repeat(1, |function, program| vectorize_loops(function, program, Innermost))
    }),
    ("unroll", |job| {
        job.repeat(1, |function, _| unroll_completely(function, LONGER) | promote_slots(function));
        job.repeat(1, |function, _| unroll_partly(function));
    }),
    ("addresses", |job| {
        expand_small_blocks(job.function);
        rewrite_addresses(job.function);
        job.simplify();
    }),
    ("memory", |job| {
        job.repeat(1, reuse_values);
        remove_dead_stores(job.function, job.program);
    }),
    ("regroup", |job| {
        regroup_chains(job.function);
        remove_dead_code(job.function);
    }),
    ("lower", |job| {
        expand_divisions(job.function);
        expand_multiplications(job.function);
        hoist_invariants(job.function, job.program);
        guard_domain_errors(job.function, job.module);
        job.simplify();
    }),
    ("sink", |job| sink_computations(job.function)),
    ("schedule", |job| schedule_blocks(job.function)),
];

/// The names under which the passes are dumped, in order.
pub fn pass_names() -> impl Iterator<Item = &'static str> {
    PASSES.iter().map(|&(name, _)| name)
}

/// Optimizes `function`, which is a canonical body of `id`.
///
/// # Panics
/// Under [`Options::verify`](crate::Options::verify), if a pass leaves invalid IR.
pub fn optimize(function: &mut Function, id: FuncId, program: &dyn Program) {
    if function.calls_returns_twice {
        return;
    }
    let mut job = Job { function, id, program, module: program.module() };
    for &(name, pass) in PASSES {
        pass(&mut job);
        if program.options().verify
            && let Err(error) = verify(job.function)
        {
            panic!("after {name}: {error}\n{}", text::print_function(job.module, id, job.function));
        }
        program.dump(name, id, job.function);
    }
    compact(job.function);
}
