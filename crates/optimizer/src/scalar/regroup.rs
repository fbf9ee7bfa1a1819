//! Regrouping integer sums and bitwise chains in loops, so that what is ready first is combined
//! first. Invariant terms then meet and can be hoisted, and a value that the loop carries passes
//! through one operation instead of the whole chain.

use crate::facts::{binary_parts, incoming, use_counts};
use crate::loops::Nest;
use cranelift_entity::SecondaryMap;
use forkast_ir::{BinaryOp, Block, Builder, Function, Inst, Op, Substitution, Value};
use rustc_hash::FxHashMap;

/// When values are ready, in steps after the loop's invariants. Counters run ahead of the rest,
/// and so does whatever is loaded by them.
const COUNTER_READY: u32 = 1;
const CARRIED_READY: u32 = 1000;
const LOAD_LATENCY: u32 = 4;
const MAX_TERMS: usize = 16;

pub fn regroup_chains(function: &mut Function) {
    let nest = Nest::new(function);
    let uses = use_counts(function, nest.cfg.order());
    let mut substitution = Substitution::default();
    for (_, data) in nest.loops.iter().filter(|(_, data)| data.is_innermost) {
        let mut regrouper = Regrouper { nest: &nest, uses: &uses, ready: Default::default() };
        for &block in &data.blocks {
            regrouper.block(function, block, &mut substitution);
        }
    }
    function.substitute(&substitution);
}

struct Regrouper<'a> {
    nest: &'a Nest,
    uses: &'a SecondaryMap<Value, u32>,
    ready: FxHashMap<Value, u32>,
}

impl Regrouper<'_> {
    fn ready(&self, value: Value) -> u32 {
        self.ready.get(&value).copied().unwrap_or(0)
    }

    fn block(&mut self, function: &mut Function, block: Block, substitution: &mut Substitution) {
        for &param in &function[block].params {
            let steps = |arg| {
                binary_parts(function, arg)
                    .is_some_and(|(_, a, b)| a == param && function.as_bits(b).is_some())
            };
            let is_counter = incoming(function, &self.nest.cfg, param).any(steps);
            self.ready.insert(param, if is_counter { COUNTER_READY } else { CARRIED_READY });
        }
        for inst in std::mem::take(&mut function[block].insts) {
            function[block].insts.push(inst);
            let data = &function[inst];
            let Some(&result) = data.results.first() else { continue };
            let latency = if data.op.is_pure() { 1 } else { LOAD_LATENCY };
            let mut ready =
                data.args.iter().map(|&arg| self.ready(arg)).max().unwrap_or(0) + latency;
            if let Some((op, terms)) = self.chain(function, block, inst)
                && let (order, sooner) = self.best_order(terms)
                && sooner < ready
            {
                let mut builder = Builder { loc: data.loc, function, block };
                let total = order[1..]
                    .iter()
                    .fold(order[0], |total, &term| builder.binary(op, total, term));
                substitution.insert(result, total);
                ready = sooner;
            }
            self.ready.insert(result, ready);
        }
    }

    /// The operation and the terms of the chain that ends in `inst`.
    fn chain(
        &self,
        function: &Function,
        block: Block,
        inst: Inst,
    ) -> Option<(BinaryOp, Vec<Value>)> {
        use BinaryOp::{Add, AddNsw, And, Or, Xor};
        let Op::Binary(op @ (Add | AddNsw | And | Or | Xor)) = function[inst].op else {
            return None;
        };
        let mut terms = Vec::new();
        let mut pending = function[inst].args.to_vec();
        while let Some(value) = pending.pop() {
            match binary_parts(function, value) {
                Some((inner, a, b))
                    if inner.wrapping() == op.wrapping()
                        && inner != BinaryOp::PtrAdd
                        && self.uses[value] == 1
                        && self.nest.homes.of(value) == Some(block)
                        && terms.len() + pending.len() < MAX_TERMS =>
                {
                    pending.extend([a, b]);
                }
                _ => terms.push(value),
            }
        }
        (terms.len() > 2).then_some((op.wrapping(), terms))
    }

    /// The terms from the earliest to the latest, and when their total is ready in that order.
    fn best_order(&self, mut terms: Vec<Value>) -> (Vec<Value>, u32) {
        terms.sort_by_key(|&term| self.ready(term));
        let ready = terms[1..]
            .iter()
            .fold(self.ready(terms[0]), |total, &term| total.max(self.ready(term)) + 1);
        (terms, ready)
    }
}
