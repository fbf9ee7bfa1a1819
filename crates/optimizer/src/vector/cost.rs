//! Choosing the number of lanes, and whether vectorizing pays. Costs are in simple instructions.

use super::forms::{Form, Forms};
use crate::facts::is_comparison;
use crate::loops::{Evolution, Trips};
use forkast_ir::{BinaryOp, Function, Inst, Op, UnaryOp, Value};
use rustc_hash::FxHashSet;

/// The new loop must cost at most this share of the old one.
const MAX_RATIO: f64 = 0.8;
/// What the processor could do while it waits for one float addition.
const FLOAT_LATENCY: f64 = 12.0;
/// Counting and branching, for each iteration.
const LOOP_OVERHEAD: f64 = 1.0;
/// At most so many vectors stand for one value.
const MAX_PARTS: usize = 4;
/// A loop with more vector operations than this keeps the processor busy with half the parts.
const BUSY_OPERATIONS: usize = 7;
/// Iterations that are left over run one by one, so an innermost loop should fill several strips.
const MIN_INNER_STRIPS: f64 = 3.0;

pub fn best_width(evolution: &Evolution, forms: &Forms, trips: &Trips) -> Option<usize> {
    let Evolution { function, nest, shape, .. } = *evolution;
    let is_innermost = nest.loops[shape.id].is_innermost;
    let sizes = vector_lane_sizes(evolution, forms);
    let (narrowest, widest) = (*sizes.iter().min()?, *sizes.iter().max()?);
    let insts = nest.insts(function, shape.id);
    let core: Vec<Inst> = insts
        .iter()
        .filter(|(block, _)| is_innermost || nest.loops.innermost(*block) != Some(shape.id))
        .map(|&(_, inst)| inst)
        .collect();
    let vector_operations =
        core.iter().filter(|&&inst| forms.of_inst(function, inst) == Form::Vectors).count();
    let gathers = core.iter().any(|&inst| {
        function[inst].op == Op::LOAD && forms.of_inst(function, inst) == Form::Scalars
    });
    let parts =
        if vector_operations > BUSY_OPERATIONS || gathers { MAX_PARTS / 2 } else { MAX_PARTS };
    let (least, mut width) = (16 / narrowest, (16 / narrowest).max(16 / widest * parts));
    let known_trips = trips.constant(64);
    let expected =
        known_trips.map_or(nest.frequencies.trips(shape.id).round(), |count| count as f64);
    let strips = if is_innermost && known_trips.is_none() { MIN_INNER_STRIPS } else { 1.0 };
    while width > least && expected < strips * width as f64 {
        width /= 2;
    }
    let (old, new) = costs(evolution, forms, width);
    (expected >= strips.min(2.0) * width as f64 && new <= old * MAX_RATIO).then_some(width)
}

/// The bytes in a lane of everything that must exist as vectors.
fn vector_lane_sizes(evolution: &Evolution, forms: &Forms) -> Vec<usize> {
    let Evolution { function, nest, shape, .. } = *evolution;
    let mut values: Vec<Value> = Vec::new();
    for &block in &nest.loops[shape.id].blocks {
        values.extend(
            function[block].params.iter().filter(|&&param| forms.of(param) == Form::Vectors),
        );
        for &inst in function[block]
            .insts
            .iter()
            .filter(|&&inst| forms.of_inst(function, inst) == Form::Vectors)
        {
            values.extend(data_operands(function, inst));
            values.extend(
                function[inst]
                    .results
                    .iter()
                    .filter(|_| !matches!(function[inst].op, Op::Compare(_))),
            );
        }
    }
    values.into_iter().map(|value| function.ty(value).bytes() as usize).collect()
}

/// The operands that a vector instruction takes as vectors of their own type.
fn data_operands(function: &Function, inst: Inst) -> &[Value] {
    let data = &function[inst];

    match data.op {
        Op::LOAD | Op::STORE | Op::Select => &data.args[1..],
        Op::Cast(_) if is_comparison(function, data.args[0]) => &[],
        Op::Binary(op) if op.is_shift() => &data.args[..1],
        _ => &data.args,
    }
}

fn weight(op: Op) -> f64 {
    match op {
        Op::Unary(UnaryOp::Sqrt) => 30.0,
        Op::Binary(op) if op == BinaryOp::FDiv || op.is_division() => 18.0,
        _ => 1.0,
    }
}

/// What `width` iterations cost as they are, and as lanes.
fn costs(evolution: &Evolution, forms: &Forms, width: usize) -> (f64, f64) {
    let Evolution { function, nest, shape, .. } = *evolution;
    let lanes = width as f64;
    let mut converted: FxHashSet<Value> = FxHashSet::default();
    let (mut old_total, mut new_total) = (0.0, 0.0);
    for &block in &nest.loops[shape.id].blocks {
        let (mut old, mut new) = (lanes * LOOP_OVERHEAD, lanes * LOOP_OVERHEAD / 2.0);
        for &inst in &function[block].insts {
            let data = &function[inst];
            let is_index =
                data.results.first().is_some_and(|result| forms.indices.contains(result));
            if !is_index || data.op == Op::LOAD {
                old += lanes * weight(data.op);
                new += cost_as_lanes(function, forms, inst, lanes, &mut converted);
            }
        }
        let is_inner = nest.loops.innermost(block) != Some(shape.id);
        let waits = |wanted: Form| {
            function[block]
                .params
                .iter()
                .any(|&param| function.ty(param).is_float() && forms.of(param) == wanted)
        };
        if waits(Form::Serial) {
            new = new.max(lanes * FLOAT_LATENCY);
        }
        if waits(Form::Serial)
            || waits(Form::Vectors)
            || is_inner && super::has_serial_core(function, nest, shape.id)
        {
            old = old.max(lanes * FLOAT_LATENCY);
        }
        old_total += old * nest.frequencies[block];
        new_total += new * nest.frequencies[block];
    }
    (old_total, new_total)
}

/// An operand in the wrong form is converted lane by lane, but only once for all its users.
fn cost_as_lanes(
    function: &Function,
    forms: &Forms,
    inst: Inst,
    lanes: f64,
    converted: &mut FxHashSet<Value>,
) -> f64 {
    let (data, form) = (&function[inst], forms.of_inst(function, inst));
    let operands = data_operands(function, inst);
    let bytes = operands.iter().chain(&data.results).map(|&value| function.ty(value).bytes()).max();
    let copies = match form {
        Form::Uniform => 1.0,
        Form::Vectors => (lanes * f64::from(bytes.unwrap_or(1)) / 16.0).max(1.0),
        Form::Scalars | Form::Serial => lanes,
    };
    let is_in_wrong_form = |arg: Value| match (form, forms.of(arg)) {
        (Form::Vectors, Form::Scalars) => !forms.is_induction(arg),
        (Form::Scalars | Form::Serial, Form::Vectors) => true,
        _ => false,
    };
    let conversions =
        operands.iter().filter(|&&arg| is_in_wrong_form(arg) && converted.insert(arg));
    copies * weight(data.op) + lanes * conversions.count() as f64
}
