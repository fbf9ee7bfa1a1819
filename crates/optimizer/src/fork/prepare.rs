//! Reshaping bodies so that the analysis sees through them.

use super::Source;
use crate::calls::merge_recursive_calls;
use crate::{Continuations, Options, Program, Summaries, canonicalize, inline_call};
use forkast_analysis::Analysis;
use forkast_ir::{
    Block, Cfg, Constant, Dominators, FuncDecl, FuncId, Function, Inst, Loops, Module, Op, Param,
    Type, Value,
};
use rustc_hash::FxHashMap;
use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::sync::Arc;

/// In instructions: a helper without loops, and one that hands several values to a recursion.
const LARGEST_HELPER: usize = 60;
const LARGEST_PRODUCER: usize = 200;
/// Nothing is inlined into a body beyond this size.
const LARGEST_CALLER: usize = 1500;
/// The most that a local can take and still be a result, not an array.
const LARGEST_RESULT_BYTES: u64 = 32;
const DEEPEST_HELPERS: u32 = 32;

/// Canonical bodies with their helpers inlined.
#[derive(Default)]
pub struct Bodies {
    known: RefCell<FxHashMap<FuncId, Arc<Function>>>,
    /// The code that runs, where the analysis is shown something else.
    real: RefCell<FxHashMap<FuncId, Arc<Function>>>,
    /// Those whose summaries speak of addresses that no run has.
    pub virtualized: RefCell<BTreeSet<FuncId>>,
    /// For each continuation, the function that its loop was taken out of.
    pub owners: FxHashMap<FuncId, FuncId>,
    pub twins: super::linked::Twins,
    depth: Cell<u32>,
}

fn size(function: &Function) -> usize {
    function.reachable_insts().count()
}

impl Bodies {
    /// Takes a new function's body as it is. With `shown`, the analysis sees that instead.
    pub fn add(&self, id: FuncId, body: Function, shown: Option<Function>) {
        let body = Arc::new(body);
        self.real.borrow_mut().extend(shown.is_some().then(|| (id, body.clone())));
        self.known.borrow_mut().insert(id, shown.map_or(body, Arc::new));
    }

    /// The function as the program wrote it, which a continuation is a part of.
    pub fn original(&self, id: FuncId) -> FuncId {
        self.owners.get(&id).map_or(id, |&owner| self.original(owner))
    }

    /// The code to run, if it is not what the analysis was shown.
    pub fn real(&self, id: FuncId) -> Option<Arc<Function>> {
        self.real.borrow().get(&id).cloned()
    }

    /// A summary says less than a small helper's code does, and nothing about values that come
    /// back in a structure or through a pointer.
    pub fn prepared(&self, source: &dyn Source, analysis: &Analysis, id: FuncId) -> Arc<Function> {
        if let Some(known) = self.known.borrow().get(&id) {
            return known.clone();
        }
        let (module, canonical) = (source.module(), source.canonical(id));
        let graph = analysis.call_graph();
        self.depth.set(self.depth.get() + 1);
        let helper = |(block, inst): (Block, Inst)| {
            let callee = module
                .defined_callee(&canonical, inst)
                .filter(|&callee| !graph.is_recursive(callee))?;
            let is_candidate = self.depth.get() < DEEPEST_HELPERS
                && size(&source.canonical(callee)) <= LARGEST_PRODUCER;
            let body = is_candidate.then(|| self.prepared(source, analysis, callee))?;
            let is_wanted = (size(&body) <= LARGEST_HELPER && !has_loop(&body))
                || (size(&body) <= LARGEST_PRODUCER
                    && graph.is_recursive(id)
                    && produces_several(&canonical, inst));
            (is_wanted && !body.calls_returns_twice).then_some((block, inst, body))
        };
        let helpers: Vec<_> = canonical.reachable_insts().filter_map(helper).collect();
        self.depth.set(self.depth.get() - 1);

        let mut body = canonical.clone();
        let total =
            helpers.iter().fold(size(&canonical), |total, (.., helper)| total + size(helper));
        if !helpers.is_empty() && total <= LARGEST_CALLER && !canonical.calls_returns_twice {
            let function = Arc::make_mut(&mut body);
            // Last first, so that splitting a block leaves the earlier calls in it.
            for (block, inst, helper) in helpers.into_iter().rev() {
                inline_call(function, block, inst, &helper);
            }
            canonicalize(module, function);
        }
        self.known.borrow_mut().entry(id).or_insert(body).clone()
    }
}

fn has_loop(function: &Function) -> bool {
    let cfg = Cfg::new(function);
    let loops = Loops::new(&cfg, &Dominators::new(&cfg));
    loops.irreducible || !loops.is_empty()
}

fn produces_several(caller: &Function, call: Inst) -> bool {
    let data = &caller[call];
    let Op::Call(signature) = data.op else { return false };
    let is_result = |(param, &arg): (&Param, &Value)| match caller.as_constant(arg) {
        Some(Constant::Slot(slot)) => {
            !matches!(param, Param::ByValue(_)) && caller.slots[slot].size <= LARGEST_RESULT_BYTES
        }
        _ => false,
    };
    data.results.len() > 1 || signature.params.iter().zip(&data.args[1..]).any(is_result)
}

/// The body with its overlapping calls merged, as tier 2 does in the serial clone. Forking the
/// calls as written would repeat whole trees of work.
pub fn without_repeated_calls(source: &dyn Source, id: FuncId, function: &Function) -> Function {
    struct Unprofiled<'a>(&'a dyn Source, Summaries);

    impl Program for Unprofiled<'_> {
        fn module(&self) -> &Module {
            self.0.module()
        }

        fn options(&self) -> Options {
            Options::default()
        }

        fn body(&self, callee: FuncId) -> Option<Arc<Function>> {
            (!self.module()[callee].is_import()).then(|| self.0.canonical(callee))
        }

        fn summaries(&self) -> &Summaries {
            &self.1
        }
    }

    let mut merged = function.clone();
    merge_recursive_calls(&mut merged, id, &Unprofiled(source, Summaries::default()));
    canonicalize(source.module(), &mut merged);
    merged
}

/// Turns the loops with these headers into calls of new functions, which then have summaries.
pub fn outline_loops(
    module: &Module,
    id: FuncId,
    function: &Function,
    headers: &BTreeSet<Block>,
) -> Function {
    let continuations = Continuations::plan(module, function);
    let mut body = function.clone();
    continuations.add_entries(&mut body, |builder, index, stay| {
        let outline = &continuations.outlines()[index];
        if !headers.contains(&outline.header) {
            builder.jump(stay, &[]);
            builder.block = builder.function.add_block();
            return builder.int(Type::PTR, 0);
        }
        let loc = function[outline.header].loc;
        let name = format!("{}.loop{}", module[id].name, loc.line);
        let callee = module.add_function(FuncDecl {
            loc,
            end: loc,
            ..FuncDecl::new(name, outline.signature)
        });
        module.define(callee, continuations.extract(index, function.clone()));
        // The header ends by storing its parameters in their homes, which the call then updates.
        let calling = builder.function.add_block();
        builder.jump(calling, &[]);
        builder.block = calling;
        builder.function_address(callee)
    });
    canonicalize(module, &mut body);
    body
}
