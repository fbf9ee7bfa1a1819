//! Closed forms for what an inner loop counts up, such as the pointer in `*out++ = pixel`.
//!
//! If the inner loop always runs equally often, the loop around it then has an even step.

use super::Nest;
use super::counted::{Step, step_of};
use super::course::Course;
use crate::facts::binary_parts;
use crate::{Copier, canonicalize};
use forkast_ir::{BinaryOp, Block, Builder, Function, Loop, Module, Type, Value};

/// A parameter of an inner loop that the loop around it carries on from.
struct Counter {
    param: Value,
    start: Value,
    step: Step,
    course: Course,
    /// The parameters that the loop's test reads, with their values on entry.
    starts: Vec<(Value, Value)>,
    /// The edge into the outermost loop in which the count and the step stay the same.
    ahead: (Block, usize),
    /// The header of the loop around it.
    around: Block,
}

/// Works from the inside out.
pub fn close_inner_counters(module: &Module, function: &mut Function) {
    loop {
        let nest = Nest::new(function);
        let Some(counter) = nest.loops.iter().find_map(|(id, _)| Counter::of(&nest, id)) else {
            return;
        };
        let around = counter.around;
        counter.close(function);
        while add_step_at_once(function, around).is_some() {}
        canonicalize(module, function);
    }
}

/// A row's padding is added apart from the row, but a stride has to be one value.
fn add_step_at_once(function: &mut Function, header: Block) -> Option<()> {
    let nest = Nest::new(function);
    let id = nest.loops.with_header(header)?;
    let (position, param, step) =
        (0..).zip(&function[header].params).find_map(|(position, &param)| {
            let step = step_of(&nest, id, param)?;
            (step.terms.len() + usize::from(step.constant != 0) > 1)
                .then_some((position, param, step))
        })?;
    let ((source, edge), latches) = (only_entry(&nest, id)?, nest.loops[id].back_edges.clone());
    let ahead = function.split_edge(source, edge);
    let builder = &mut Builder::new(function, ahead);
    let once = builder.int(Type::I64, 1);
    let total = step.times(builder, &mut Copier::default(), builder.function.ty(param), once);
    for (latch, edge) in latches {
        let next = Builder::new(function, latch).binary(step.op?, param, total);
        function[latch].terminator.edges_mut()[edge].args[position] = next;
    }
    Some(())
}

fn only_entry(nest: &Nest, id: Loop) -> Option<(Block, usize)> {
    let edges = nest.cfg.predecessors(nest.loops[id].header).iter().copied();
    let mut entries = edges.filter(|&(source, _)| !nest.loops.contains(id, source));
    entries.next().filter(|_| entries.next().is_none())
}

impl Counter {
    fn of(nest: &Nest, id: Loop) -> Option<Counter> {
        let (function, header, parent) =
            (nest.function, nest.loops[id].header, nest.loops[id].parent?);
        let (source, edge) = only_entry(nest, id)?;
        let entering = &function[source].terminator.edges()[edge].args;
        let mut starts: Vec<(Value, Value)> =
            function[header].params.iter().copied().zip(entering.iter().copied()).collect();
        let (param, start, step) = starts.iter().find_map(|&(param, start)| {
            let step = step_of(nest, id, param).filter(|step| step.op.is_some())?;
            is_carried_on(nest, [parent, id], param).then_some((param, start, step))
        })?;
        let course = Course::of(nest, id);
        let test = course.only_test().filter(|it| it.block == header && it.is_exact(function))?;
        let operands = test.test.iter().flat_map(|&inst| &function[inst].args).copied();
        let mut needed: Vec<Value> = operands.chain(test.sides()).collect();
        starts.retain(|(param, _)| needed.contains(param));
        needed.retain(|&value| nest.is_invariant(id, value));
        needed.extend(starts.iter().map(|it| it.1).chain(step.terms.iter().map(|it| it.0)));
        let is_steady = |&around: &Loop| needed.iter().all(|&it| nest.is_invariant(around, it));
        let outermost = nest.loops.enclosing(header).skip(1).take_while(is_steady).last()?;
        Some(Counter {
            param,
            start,
            step,
            starts,
            ahead: only_entry(nest, outermost)?,
            around: nest.loops[parent].header,
            course,
        })
    }

    fn close(self, function: &mut Function) {
        let test = &self.course.tests[0];
        let mut copier = Copier::default();
        self.starts.iter().for_each(|&(param, start)| copier.map_value(param, start));
        let ahead = function.split_edge(self.ahead.0, self.ahead.1);
        let builder = &mut Builder::new(function, ahead);
        let count = test.count(builder, &mut copier);
        let total = self.step.times(builder, &mut copier, builder.function.ty(self.param), count);

        let leaving = function.split_edge(test.block, 1 - test.stay);
        let op = self.step.op.unwrap_or(BinaryOp::Add);
        let end = Builder::new(function, leaving).binary(op, self.start, total);
        function.inherit_annotations(self.param, end);
        for block in function.reachable_blocks() {
            if !self.course.blocks.contains(&block) {
                function.map_uses_in(block, |value| if value == self.param { end } else { value });
            }
        }
    }
}

/// Whether the outer loop's next iteration starts from a parameter of the inner one, give or take
/// additions that come after that. Once the parameter has a closed form, this no longer holds.
fn is_carried_on(nest: &Nest, [outer, inner]: [Loop; 2], param: Value) -> bool {
    let earlier = |&value: &Value| {
        let (op, base, _) = binary_parts(nest.function, value)?;
        (op.wrapping() == BinaryOp::Add && nest.is_invariant(inner, value)).then_some(base)
    };
    let comes_from = |next| std::iter::successors(Some(next), earlier).any(|it| it == param);
    let mut params = nest.function[nest.loops[outer].header].params.iter();
    params.any(|&carried| nest.next_values(outer, carried).any(comes_from))
}
