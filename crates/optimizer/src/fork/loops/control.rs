//! Loop parameters whose value some iterations ahead can be had without running the loop's body.

use super::Nest;
use super::counted::{Counted, Step, step_of};
use super::course::Course;
use crate::Copier;
use crate::facts::{incoming, is_speculable};
use forkast_ir::{
    BinaryOp, Block, Builder, Cond, Edge, Inst, Loop, Op, Terminator, Type, Value, ValueDef,
};

/// One part of the arithmetic that takes the uneven parameters from an iteration to the next.
enum Part {
    Inst(Inst),
    /// Where a parameter of an inner loop ends: the inner loop, the values that it starts with,
    /// and the parameter's step.
    InnerCounter {
        param: Value,
        inner: Counted,
        starts: Vec<(Value, Value)>,
        step: Step,
    },
}

#[derive(Default)]
pub struct Control {
    /// Those that always change by the same step.
    pub even: Vec<(Value, Step)>,
    /// The others, with their next values, as with `k++` across a triangle.
    pub uneven: Vec<(Value, Value)>,
    parts: Vec<Part>,
}

impl Control {
    pub fn params(&self) -> impl Iterator<Item = Value> + '_ {
        self.even.iter().map(|&(param, _)| param).chain(self.uneven.iter().map(|&(param, _)| param))
    }

    /// Adds those of `candidates` whose next values depend on nothing but control.
    pub fn add_uneven(&mut self, nest: &Nest, id: Loop, mut candidates: Vec<Value>) {
        loop {
            self.parts.clear();
            let mut known: Vec<Value> = self
                .even
                .iter()
                .map(|&(param, _)| param)
                .chain(candidates.iter().copied())
                .collect();
            let next_of = |&param: &Value| {
                let next = nest
                    .next_values(id, param)
                    .next()
                    .filter(|&first| nest.next_values(id, param).all(|next| next == first))?;
                self.derive(nest, id, next, &mut known).map(|()| (param, next))
            };
            let uneven: Vec<(Value, Value)> = candidates.iter().filter_map(next_of).collect();
            if uneven.len() == candidates.len() {
                self.uneven = uneven;
                return;
            }
            candidates = uneven.into_iter().map(|(param, _)| param).collect();
        }
    }

    fn derive(
        &mut self,
        nest: &Nest,
        id: Loop,
        value: Value,
        known: &mut Vec<Value>,
    ) -> Option<()> {
        if nest.is_invariant(id, value) || known.contains(&value) {
            return Some(());
        }
        let part = match nest.function.def(value) {
            ValueDef::Result(inst) if is_light(nest, id, inst) => {
                nest.function[inst]
                    .args
                    .iter()
                    .try_for_each(|&arg| self.derive(nest, id, arg, known))?;
                Part::Inst(inst)
            }
            ValueDef::Param(header) => self.inner_counter(nest, id, header, value, known)?,
            _ => return None,
        };
        self.parts.push(part);
        known.push(value);
        Some(())
    }

    fn inner_counter(
        &mut self,
        nest: &Nest,
        id: Loop,
        header: Block,
        param: Value,
        known: &mut Vec<Value>,
    ) -> Option<Part> {
        let inner_id =
            nest.loops.with_header(header).filter(|&inner| nest.loops[inner].parent == Some(id))?;
        let inner = Course::of(nest, inner_id).only_test().cloned();
        let inner = inner.filter(|it| it.block == header && it.is_exact(nest.function))?;
        let step = step_of(nest, inner_id, param).filter(|step| step.terms.is_empty())?;
        let operands = inner
            .test
            .iter()
            .flat_map(|&inst| &nest.function[inst].args)
            .copied()
            .chain(inner.sides());
        let mut starts = Vec::new();
        for value in operands.chain([param]) {
            if nest.function.def(value) == ValueDef::Param(header) {
                let mut edges = nest.cfg.predecessors(header).iter().zip(incoming(
                    nest.function,
                    &nest.cfg,
                    value,
                ));
                let entries: Vec<Value> = edges
                    .by_ref()
                    .filter(|((source, _), _)| !nest.loops.contains(inner_id, *source))
                    .map(|(_, start)| start)
                    .collect();
                let [start] = entries[..] else { return None };
                self.derive(nest, id, start, known)?;
                starts.push((value, start));
            } else if nest.is_invariant(inner_id, value) {
                self.derive(nest, id, value, known)?;
            }
        }
        Some(Part::InnerCounter { param, inner, starts, step })
    }

    /// For each uneven parameter that only an inner loop counts up: the inner loop's own parameter
    /// for it, and that loop. Inside it, the parameter is below where the whole range ends.
    pub fn ascents(&self) -> impl Iterator<Item = (usize, Value, &Counted)> {
        self.parts.iter().filter_map(|part| {
            let Part::InnerCounter { param, inner, starts, step } = part else { return None };
            let is_carried = |&(outer, next): &(Value, Value)| {
                next == *param && starts.contains(&(*param, outer))
            };
            let position = self.even.len() + self.uneven.iter().position(is_carried)?;
            let cannot_wrap = matches!(step.op, Some(BinaryOp::AddNsw | BinaryOp::PtrAdd));
            (step.constant > 0 && cannot_wrap).then_some((position, *param, inner))
        })
    }

    /// The parameters `count` iterations after they are `now`. `copier` maps the invariants.
    pub fn advance(
        &self,
        builder: &mut Builder,
        copier: &mut Copier,
        now: &[Value],
        count: Value,
    ) -> Vec<Value> {
        if self.uneven.is_empty() {
            return self.advance_even(builder, copier, now, count);
        }
        let [header, body, done] = [(); 3].map(|()| builder.function.add_block());
        let left = builder.function.add_param(header, Type::I64);
        let current: Vec<Value> = now
            .iter()
            .map(|&value| builder.function.add_param(header, builder.function.ty(value)))
            .collect();
        builder.jump(header, &[&[count], now].concat());
        builder.block = header;
        let goes_on = builder.compare_imm(Cond::Sgt, left, 0);
        builder.terminate(Terminator::branch(goes_on, Edge::to(body), Edge::to(done)));

        builder.block = body;
        self.params().zip(&current).for_each(|(param, &value)| copier.map_value(param, value));
        self.parts.iter().for_each(|part| emit(builder, copier, part));
        let one = builder.int(Type::I64, 1);
        let mut next = vec![builder.binary(BinaryOp::Sub, left, one)];
        next.extend(self.advance_even(builder, copier, &current, one));
        next.extend(
            self.uneven.iter().map(|&(_, value)| copier.translate(builder.function, value)),
        );
        builder.jump(header, &next);
        builder.block = done;
        current
    }

    fn advance_even(
        &self,
        builder: &mut Builder,
        copier: &mut Copier,
        now: &[Value],
        count: Value,
    ) -> Vec<Value> {
        self.even
            .iter()
            .zip(now)
            .map(|((_, step), &value)| stepped(builder, copier, value, step, count))
            .collect()
    }
}

/// Whether it is arithmetic on integers, or a fixed step of a float, as in `x += dx`.
fn is_light(nest: &Nest, id: Loop, inst: Inst) -> bool {
    let data = &nest.function[inst];
    match data.op {
        Op::Binary(BinaryOp::FAdd | BinaryOp::FSub | BinaryOp::FMul) => {
            data.args.iter().any(|&arg| nest.is_invariant(id, arg))
        }
        _ => is_speculable(nest.function, inst) && nest.function.ty(data.results[0]).is_int(),
    }
}

fn emit(builder: &mut Builder, copier: &mut Copier, part: &Part) {
    match part {
        Part::Inst(inst) => copier.append(builder, *inst),
        Part::InnerCounter { param, inner, starts, step } => {
            // Another counter of the same loop may have its final value by now.
            let before: Vec<(Value, Value)> =
                starts.iter().map(|&(own, _)| (own, copier.value(own))).collect();
            for &(own, start) in starts {
                let start = copier.translate(builder.function, start);
                copier.map_value(own, start);
            }
            let (count, start) = (inner.count(builder, copier), copier.value(*param));
            let end = stepped(builder, copier, start, step, count);
            before.into_iter().for_each(|(own, value)| copier.map_value(own, value));
            copier.map_value(*param, end);
        }
    }
}

fn stepped(
    builder: &mut Builder,
    copier: &mut Copier,
    start: Value,
    step: &Step,
    count: Value,
) -> Value {
    let total = step.times(builder, copier, builder.function.ty(start), count);
    builder.binary(
        if step.op == Some(BinaryOp::PtrAdd) { BinaryOp::PtrAdd } else { BinaryOp::Add },
        start,
        total,
    )
}
