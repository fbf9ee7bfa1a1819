//! A range as its two halves.

use super::arguments::{Arguments, Results};
use super::carried::Combination;
use super::extremes::{Extreme, Keyed};
use super::privates::Private;
use super::range::OVERRIDES;
use super::{Nest, Shape};
use crate::Copier;
use crate::fork::routines::{add_words, load_word, store_word};
use forkast_ir::{BinaryOp, Builder, Cond, Edge, FuncId, Function, Op, Terminator, Type, Value};

/// For a count of two or more, this does what `range` does, whose body is `whole`.
pub fn build(
    nest: &Nest,
    shape: &Shape,
    privates: &[Private],
    range: FuncId,
    whole: &Function,
) -> Function {
    let mut function = Function::new(whole.signature);
    let own = Arguments::of(&function, shape);
    for (&param, original) in function.params().to_vec().iter().zip(whole.params()) {
        function
            .variables
            .extend(whole.variables.get(original).map(|variable| (param, variable.clone())));
    }
    let results = [(); 2].map(|()| add_words(&mut function, Results::words(&shape.carried)));
    let (block, loc) = (function.entry(), nest.function[shape.course.header].loc);
    let mut builder = Builder { function: &mut function, block, loc };
    let copier = shape.inputs.copier(nest.function, &mut builder, &own.inputs);
    Halves { builder, copier, shape, own, results }.build(privates, range);
    function
}

struct Halves<'a> {
    builder: Builder<'a>,
    copier: Copier<'a>,
    shape: &'a Shape,
    own: Arguments,
    results: [Value; 2],
}

impl Halves<'_> {
    fn build(mut self, privates: &[Private], range: FuncId) {
        let (halves, params) = (self.arguments(), self.own.flat());
        let builder = &mut self.builder;
        let (callee, signature) = (builder.function_address(range), builder.function.signature);
        let arrays: Vec<[Value; 2]> =
            privates.iter().map(|private| private.for_halves(builder, &params)).collect();
        for (side, half) in halves.iter().enumerate() {
            let mut args = half.flat();
            for (private, arrays) in privates.iter().zip(&arrays) {
                args[private.position] = arrays[side];
            }
            builder.call(signature, callee, &args);
        }
        if self.shape.is_speculative() || !self.own.combined.is_empty() {
            // No summary says that the halves write their results, so this is what waits for them.
            builder.inst(Op::Fence, &[], &[]);
        }
        for (private, arrays) in privates.iter().zip(arrays) {
            private.merge(builder, &params, arrays);
        }
        if self.shape.is_speculative() {
            self.count_finished(halves[0].count);
        }
        (0..self.own.combined.len()).for_each(|position| self.combine(position));
        self.builder.ret(&[]);
    }

    fn arguments(&mut self) -> [Arguments; 2] {
        let (builder, own, carried) = (&mut self.builder, &self.own, &self.shape.carried);
        let half = builder.binary_imm(BinaryOp::SShr, own.count, 1);
        let middle = carried.control.advance(builder, &mut self.copier, &own.control, half);
        let left = Arguments {
            count: half,
            ends: Arguments::ends_of(carried, &middle),
            results: self.results[0],
            ..own.clone()
        };
        let skipped = builder.binary(BinaryOp::Mul, half, own.pitch);
        let start = |((_, combination), &value): (&(Value, Combination), &Value)| {
            let ty = builder.function.ty(value);
            match combination {
                Combination::Reduce(operation) => operation.identity(builder, ty),
                Combination::Extreme(Extreme { order, trail: Some(_) }) => order.worst(builder, ty),
                _ => value,
            }
        };
        let right = Arguments {
            combined: carried.combined.iter().zip(&own.combined).map(start).collect(),
            count: builder.binary(BinaryOp::SubNsw, own.count, half),
            control: middle,
            first: builder.binary(BinaryOp::Add, own.first, half),
            terms: builder.binary(BinaryOp::PtrAdd, own.terms, skipped),
            results: self.results[1],
            ..own.clone()
        };
        [left, right]
    }

    /// If the left half has stopped short, returns with its results alone.
    fn count_finished(&mut self, half: Value) {
        let [left, right] = self.load(Results::DONE, Type::I64);
        let builder = &mut self.builder;
        let [whole, short] = [(); 2].map(|()| builder.function.add_block());
        let is_whole = builder.compare(Cond::Eq, left, half);
        builder.branch(is_whole, whole, short);
        builder.block = short;
        for word in 0..Results::value(self.own.combined.len()) {
            let value = load_word(builder, self.results[0], word, Type::I64);
            store_word(builder, self.own.results, word, value);
        }
        builder.ret(&[]);
        builder.block = whole;
        let done = builder.binary(BinaryOp::Add, half, right);
        store_word(builder, self.own.results, Results::DONE, done);
    }

    fn load(&mut self, word: usize, ty: Type) -> [Value; 2] {
        self.results.map(|words| load_word(&mut self.builder, words, word, ty))
    }

    fn values(&mut self, position: usize) -> [Value; 2] {
        self.load(Results::value(position), self.builder.function.ty(self.own.combined[position]))
    }

    fn combine(&mut self, position: usize) {
        let (combination, [left, right]) =
            (&self.shape.carried.combined[position].1, self.values(position));
        if let Combination::Reduce(operation) = combination {
            let value = operation.apply(&mut self.builder, left, right);
            return store_word(
                &mut self.builder,
                self.own.results,
                Results::value(position),
                value,
            );
        }
        let right_wins = self.right_wins(position);
        let value = self.builder.select(right_wins, right, left);
        store_word(&mut self.builder, self.own.results, Results::value(position), value);
        if combination.trail().is_some() {
            let [left, right] = self.load(Results::flag(position), Type::I8);
            let both = self.builder.binary(BinaryOp::Or, left, right);
            let flag = self.builder.select(right_wins, both, left);
            store_word(&mut self.builder, self.own.results, Results::flag(position), flag);
        }
    }

    fn right_wins(&mut self, position: usize) -> Value {
        let (combined, [left, right]) = (&self.shape.carried.combined, self.values(position));
        match &combined[position].1 {
            Combination::Follows(leader) => {
                let leader = combined.iter().position(|(param, _)| param == leader);
                self.right_wins(leader.expect("a follower is combined only with its leader"))
            }
            // Both halves started from the same best, so the right one has to beat the left.
            Combination::Extreme(Extreme { order, trail: None }) => {
                order.replaces(&mut self.builder, right, left)
            }
            Combination::Extreme(Extreme { order, .. }) => {
                let [_, flag] = self.load(Results::flag(position), Type::I8);
                let builder = &mut self.builder;
                let is_better = order.replaces(builder, right, left);
                let overrides = builder.binary_imm(BinaryOp::And, flag, OVERRIDES);
                let prevails = builder.binary(BinaryOp::Or, is_better, overrides);
                builder.select(flag, prevails, flag)
            }
            Combination::Keyed(keyed) => self.has_better_key(keyed, position, [left, right]),
            Combination::Last(_) | Combination::Reduce(_) => {
                self.load(Results::flag(position), Type::I8)[1]
            }
        }
    }

    /// Only if the right half has moved the index has the loop surely loaded both keys.
    fn has_better_key(&mut self, keyed: &Keyed, position: usize, indices: [Value; 2]) -> Value {
        let builder = &mut self.builder;
        let [comparing, known] = [(); 2].map(|()| builder.function.add_block());
        let has_moved = builder.compare(Cond::Ne, indices[1], self.own.combined[position]);
        let unmoved = Edge::new(known, &[has_moved]);
        builder.terminate(Terminator::branch(has_moved, Edge::to(comparing), unmoved));
        builder.block = comparing;
        let [left, right] = indices.map(|index| keyed.key_of(builder, &mut self.copier, index));
        let is_better = keyed.order.replaces(builder, right, left);
        builder.jump(known, &[is_better]);
        builder.block = known;
        builder.function.add_param(known, Type::I8)
    }
}
