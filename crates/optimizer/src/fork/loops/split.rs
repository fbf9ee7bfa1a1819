//! A range as its two halves.

use super::carried::Combination;
use super::privates::Private;
use super::range::{Arguments, result_words};
use super::{Nest, Shape};
use crate::fork::routines::{WORD_BYTES, add_words, load_word, store_word};
use forkast_ir::{BinaryOp, Builder, FuncId, Function, Type, Value};

/// For a count of two or more, this does what `range` does, whose body is `whole`.
pub fn build(
    nest: &Nest,
    shape: &Shape,
    privates: &[Private],
    range: FuncId,
    whole: &Function,
) -> Function {
    let Shape { counted, carried, inputs } = shape;
    let mut function = Function::new(whole.signature);
    let own = Arguments::of(&function, carried, inputs);
    for (&param, original) in function.params().to_vec().iter().zip(whole.params()) {
        function
            .variables
            .extend(whole.variables.get(original).map(|variable| (param, variable.clone())));
    }
    let results =
        [(); 2].map(|()| add_words(&mut function, result_words(carried.combined.len()).0));
    let (block, loc) = (function.entry(), nest.function[counted.header].loc);
    let builder = &mut Builder { function: &mut function, block, loc };

    let half = builder.binary_imm(BinaryOp::SShr, own.count, 1);
    let mut copier = inputs.copier(nest.function, builder, &own.inputs);
    let middle = carried.control.advance(builder, &mut copier, &own.control, half);
    let left = Arguments {
        count: half,
        ends: Arguments::ends_of(carried, &middle),
        results: results[0],
        ..own.clone()
    };
    let skipped =
        builder.binary_imm(BinaryOp::MulNsw, half, carried.fold.terms.len() as i64 * WORD_BYTES);
    let start = |((_, combination), &value): (&(Value, Combination), &Value)| match combination {
        Combination::Reduce(op) => builder.int(builder.function.ty(value), identity(*op)),
        _ => value,
    };
    let right = Arguments {
        combined: carried.combined.iter().zip(&own.combined).map(start).collect(),
        count: builder.binary(BinaryOp::SubNsw, own.count, half),
        control: middle,
        terms: builder.binary(BinaryOp::PtrAdd, own.terms, skipped),
        results: results[1],
        ..own.clone()
    };
    let callee = builder.function_address(range);
    let params = own.flat();
    let arrays: Vec<[Value; 2]> =
        privates.iter().map(|private| private.for_halves(builder, &params)).collect();
    for (side, half) in [left, right].iter().enumerate() {
        let mut args = half.flat();
        privates
            .iter()
            .zip(&arrays)
            .for_each(|(private, arrays)| args[private.position] = arrays[side]);
        builder.call(whole.signature, callee, &args);
    }
    privates
        .iter()
        .zip(arrays)
        .for_each(|(private, arrays)| private.merge(builder, &params, arrays));
    for position in 0..carried.combined.len() {
        Halves { shape, own: &own, results }.combine(builder, position);
    }
    builder.ret(&[]);
    function
}

pub fn identity(op: BinaryOp) -> i64 {
    match op {
        BinaryOp::Mul => 1,
        BinaryOp::And => -1,
        _ => 0,
    }
}

struct Halves<'a> {
    shape: &'a Shape,
    own: &'a Arguments,
    results: [Value; 2],
}

impl Halves<'_> {
    fn values(&self, builder: &mut Builder, position: usize) -> [Value; 2] {
        let ty = builder.function.ty(self.own.combined[position]);
        self.results.map(|words| load_word(builder, words, result_words(position).0, ty))
    }

    /// Both halves started from the same extreme, so the right one wins only by beating the left.
    fn right_wins(&self, builder: &mut Builder, position: usize) -> Value {
        let combined = &self.shape.carried.combined;
        match &combined[position].1 {
            Combination::Follows(leader) => self.right_wins(
                builder,
                combined.iter().position(|(param, _)| param == leader).unwrap_or(position),
            ),
            Combination::Extreme(cond) => {
                let [left, right] = self.values(builder, position);
                builder.compare(*cond, right, left)
            }
            Combination::Last(_) | Combination::Reduce(_) => {
                let flag = result_words(position).1;
                let [left, right] =
                    self.results.map(|words| load_word(builder, words, flag, Type::I8));
                let either = builder.binary(BinaryOp::Or, left, right);
                store_word(builder, self.own.results, flag, either);
                right
            }
        }
    }

    fn combine(&self, builder: &mut Builder, position: usize) {
        let [left, right] = self.values(builder, position);
        let value = match self.shape.carried.combined[position].1 {
            Combination::Reduce(op) => builder.binary(op, left, right),
            _ => {
                let right_wins = self.right_wins(builder, position);
                builder.select(right_wins, right, left)
            }
        };
        store_word(builder, self.own.results, result_words(position).0, value);
    }
}
