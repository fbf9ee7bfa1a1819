//! The function that runs some iterations of a loop, all but their tails.

use super::arguments::{Results, Stop};
use super::excerpt::Excerpt;
use super::extremes::Trail;
use super::slice::{Omitted, Slice};
use super::{Nest, Shape};
use crate::fork::routines::store_word;
use forkast_ir::{BinaryOp, Builder, Cond, Edge, Function, Terminator, Type, Value, ValueDef};
use rustc_hash::FxHashMap;

/// The bits of a flag: a part has assigned the variable; and what came before no longer matters.
pub const ASSIGNED: i64 = 1;
pub const OVERRIDES: i64 = 2;

pub fn build(nest: &Nest, shape: &Shape) -> Function {
    let mut range = Excerpt::new(nest, shape, &without_tail(nest, shape));
    for (position, (param, combination)) in shape.carried.combined.iter().enumerate() {
        let flag = combination.trail().map(|trail| add_flags(&mut range, trail)[param]);
        let (words, value) = (range.own.results, range.copier.value(*param));
        let builder = &mut Builder::new(&mut range.function, range.exit);
        store_word(builder, words, Results::value(position), value);
        flag.into_iter().for_each(|flag| store_word(builder, words, Results::flag(position), flag));
    }
    bound_ascents(&mut range, shape);
    store_terms(&mut range, shape);
    range.finish(shape.is_speculative())
}

fn without_tail(nest: &Nest, Shape { course, tail, .. }: &Shape) -> Slice {
    let (function, blocks) = (nest.function, course.blocks.iter().copied());
    let params = blocks.clone().flat_map(|block| function[block].params.iter().copied());
    Slice {
        insts: nest.insts(&course.blocks).filter(|inst| !tail.insts.contains(inst)).collect(),
        params: params.filter(|&param| !tail.has_value(param)).collect(),
        branches: blocks.filter(|it| !course.is_test(*it) && !tail.branches.contains(it)).collect(),
        ..Slice::default()
    }
}

/// Gives each parameter of the trail a companion with its flag.
fn add_flags(range: &mut Excerpt, trail: &Trail) -> FxHashMap<Value, Value> {
    let place = |function: &Function, param: Value| match function.def(param) {
        ValueDef::Param(block) => {
            (block, function[block].params.iter().position(|&it| it == param).unwrap_or_default())
        }
        _ => unreachable!("a trail passes through parameters alone"),
    };
    let copies: Vec<(Value, Value)> =
        trail.params.iter().map(|&param| (param, range.copier.value(param))).collect();
    let mut flags = FxHashMap::default();
    for &(_, copy) in &copies {
        let block = place(&range.function, copy).0;
        flags.insert(copy, range.function.add_param(block, Type::I8));
    }
    let mut replaced = FxHashMap::default();
    for (&(param, x), &current) in &trail.replaced {
        let [param, x, current] =
            [param, x, current].map(|it| range.copier.translate(&mut range.function, it));
        replaced.insert((param, x), flags[&current]);
    }
    for &(_, copy) in &copies {
        let (block, position) = place(&range.function, copy);
        for (source, edge) in range.edges_to(block) {
            let builder = &mut Builder::new(&mut range.function, source);
            let arg = builder.function[source].terminator.edges()[edge].args[position];
            let flag = match (flags.get(&arg), replaced.get(&(copy, arg))) {
                (Some(&flag), _) => flag,
                (None, Some(&before)) => after_replacing(builder, before, arg),
                _ if source == builder.function.entry() => builder.int(Type::I8, 0),
                _ => builder.int(Type::I8, ASSIGNED),
            };
            builder.function[source].terminator.edges_mut()[edge].args.push(flag);
        }
    }
    copies.into_iter().map(|(param, copy)| (param, flags[&copy])).collect()
}

/// The flag of an extreme that has become `x`, where a NaN makes it start afresh.
fn after_replacing(builder: &mut Builder, before: Value, x: Value) -> Value {
    let is_nan = builder.compare(Cond::FUnordered, x, x);
    let overrides = builder.binary_imm(BinaryOp::Mul, is_nan, OVERRIDES);
    let flag = builder.binary(BinaryOp::Or, before, overrides);
    builder.binary_imm(BinaryOp::Or, flag, ASSIGNED)
}

/// An iteration whose inner loops give more terms than there is room for ends the range.
fn store_terms(range: &mut Excerpt, shape: &Shape) {
    let full = range.function.add_block();
    let builder = &mut Builder::new(&mut range.function, full);
    let yes = builder.int(Type::I64, 1);
    store_word(builder, range.own.stop, Stop::IS_FULL, yes);
    builder.jump(range.exit, &[]);
    for (&station, terms) in &shape.tail.slice.terms {
        let block = range.block(station);
        let rest = range.function.split_block(block, range.function[block].insts.len());
        let (words, end) = range.next_terms(block, terms.len());
        let storing = range.function.add_block();
        let builder = &mut Builder::new(&mut range.function, block);
        if shape.tail.is_nested {
            let fits = builder.compare(Cond::Sle, end, range.own.pitch);
            builder.branch(fits, storing, full);
        } else {
            builder.jump(storing, &[]);
        }
        builder.block = storing;
        for (position, &term) in terms.iter().enumerate() {
            store_word(builder, words, position, range.copier.value(term));
        }
        builder.jump(rest, &[]);
    }
}

/// Tests that an ascent is below its end. The test cannot fail, but a summary can use it.
fn bound_ascents(range: &mut Excerpt, shape: &Shape) {
    for ((_, param, inner), &end) in shape.carried.control.ascents().zip(&range.own.ends) {
        let checking = range.function.split_edge(range.copier.block(inner.block), inner.stay);
        let never = range.function.add_block();
        let onward = range.function[checking].terminator.edges()[0].clone();
        let mut builder = Builder::new(&mut range.function, checking);
        let is_below = builder.compare(Cond::Slt, range.copier.value(param), end);
        builder.terminate(Terminator::branch(is_below, onward, Edge::to(never)));
    }
}

/// The range without the tests of its ascents, which would keep its loops from being vectorized.
pub fn without_ascent_tests(range: &Function, shape: &Shape) -> Function {
    let control = &shape.carried.control;
    let ends = &range.params()[1 + control.params().count()..][..control.ascents().count()];
    let mut function = range.clone();
    for block in range.reachable_blocks() {
        if let Terminator::Branch { condition, edges, .. } = &range[block].terminator
            && range
                .defining(*condition)
                .is_some_and(|test| test.args.iter().any(|arg| ends.contains(arg)))
            && let Some(onward) =
                edges.iter().find(|edge| range[edge.target].terminator != Terminator::Unreachable)
        {
            function[block].terminator = Terminator::Jump(onward.clone());
        }
    }
    function
}
