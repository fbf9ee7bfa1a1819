//! What the stages of a loop take and give. A scout, a range and a tail all have one signature.

use super::Shape;
use super::carried::Carried;
use super::tables::base_of;
use forkast_ir::{Constant, Function, Inst, Op, Signature, Type, Value, Variable};

/// The position of the count among the parameters.
pub const COUNT: usize = 0;
/// What the memory for terms and results is called, which is no concern of the user's.
pub const SCRATCH_NAME: &str = "<scratch>";

/// The arguments of a stage, or its parameters, in their order.
#[derive(Clone)]
pub struct Arguments {
    pub count: Value,
    pub control: Vec<Value>,
    /// Where the ascents end.
    pub ends: Vec<Value>,
    pub combined: Vec<Value>,
    pub ordered: Vec<Value>,
    /// How many iterations of the round come before these.
    pub first: Value,
    /// The address of the round's [`Stop`].
    pub stop: Value,
    /// The bytes for the terms of each iteration, and the address of the first one's.
    pub pitch: Value,
    pub terms: Value,
    pub inputs: Vec<Value>,
    /// The address of its [`Results`].
    pub results: Value,
    /// For private arrays and tables. Only a range has these.
    pub extras: Vec<Value>,
}

/// The words in which a stage answers.
pub struct Results;

impl Results {
    /// The number of iterations that it has finished, if it can stop short.
    pub const DONE: usize = 0;

    /// For a combined parameter; or, counting on from those, an ordered one.
    pub fn value(position: usize) -> usize {
        2 * position + 1
    }

    pub fn flag(position: usize) -> usize {
        2 * position + 2
    }

    pub fn words(carried: &Carried) -> usize {
        Results::value(carried.combined.len() + carried.ordered.len())
    }
}

/// The words that the parts of a speculative round share.
pub struct Stop;

impl Stop {
    /// The `first` of the earliest part that has stopped short. Those after it are futile.
    pub const POSITION: usize = 0;
    /// Whether some iteration lacked room for its terms.
    pub const IS_FULL: usize = 1;
    pub const WORDS: usize = 2;
}

impl Arguments {
    /// An empty function, with its parameters named after the variables that they stand for.
    pub fn new_stage(source: &Function, shape: &Shape) -> (Function, Arguments) {
        let Shape { carried, inputs, .. } = shape;
        let control: Vec<Value> = carried.control.params().collect();
        let combined: Vec<Value> = carried.combined.iter().map(|&(param, _)| param).collect();
        let ends = Arguments::ends_of(carried, &control);
        let types = |values: &[Value]| values.iter().map(|&value| source.ty(value)).collect();
        let params: [Vec<Type>; _] = [
            vec![Type::I64],
            types(&[&control[..], &ends, &combined, &carried.ordered].concat()),
            vec![Type::I64, Type::PTR, Type::I64, Type::PTR],
            types(&inputs.passed),
            vec![Type::PTR],
        ];
        let mut function = Function::new(Signature::simple(&params.concat(), &[]));
        let own = Arguments::of(&function, shape);
        let scratch = [own.stop, own.terms, own.results].map(|param| (param, SCRATCH_NAME));
        let ends = own.ends.iter().map(|&end| (end, "end"));
        for (param, name) in ends.chain(scratch).chain([(own.count, "count")]) {
            let variable = Variable { name: name.into(), ..Variable::default() };
            function.variables.insert(param, variable.into());
        }
        let originals = control.iter().chain(&carried.ordered).chain(&inputs.passed);
        let params = own.control.iter().chain(&own.ordered).chain(&own.inputs);
        for (&param, &original) in params.zip(originals) {
            let variable = match source.as_constant(original) {
                Some(Constant::Slot(slot)) => source.slots[slot].variable.clone(),
                _ => source.variables.get(&original).cloned(),
            };
            function.variables.extend(variable.map(|variable| (param, variable)));
        }
        (function, own)
    }

    pub fn of(stage: &Function, shape: &Shape) -> Arguments {
        Arguments::among(stage.params(), shape)
    }

    pub fn among(values: &[Value], Shape { carried, inputs, .. }: &Shape) -> Arguments {
        let mut params = values.iter().copied();
        let mut take = |count: usize| params.by_ref().take(count).collect::<Vec<Value>>();
        Arguments {
            count: take(1)[0],
            control: take(carried.control.params().count()),
            ends: take(carried.control.ascents().count()),
            combined: take(carried.combined.len()),
            ordered: take(carried.ordered.len()),
            first: take(1)[0],
            stop: take(1)[0],
            pitch: take(1)[0],
            terms: take(1)[0],
            inputs: take(inputs.passed.len()),
            results: take(1)[0],
            extras: take(usize::MAX),
        }
    }

    /// Where the inputs are among the parameters.
    pub fn input_positions(Shape { carried, inputs, .. }: &Shape) -> std::ops::Range<usize> {
        let control = carried.control.params().count() + carried.control.ascents().count();
        let first = 5 + control + carried.combined.len() + carried.ordered.len();
        first..first + inputs.passed.len()
    }

    pub fn flat(&self) -> Vec<Value> {
        [
            &[self.count],
            &self.control[..],
            &self.ends,
            &self.combined,
            &self.ordered,
            &[self.first, self.stop, self.pitch, self.terms],
            &self.inputs,
            &[self.results],
            &self.extras,
        ]
        .concat()
    }

    /// Where the ascents end, given the control parameters after the range.
    pub fn ends_of(carried: &Carried, after: &[Value]) -> Vec<Value> {
        carried.control.ascents().map(|(position, ..)| after[position]).collect()
    }
}

pub fn is_scratch(function: &Function, address: Value) -> bool {
    let variable = function.variables.get(&base_of(function, address).0);
    variable.is_some_and(|variable| variable.name == SCRATCH_NAME)
}

/// Whether it loads or stores a term or a result.
pub fn is_scratch_access(function: &Function, inst: Inst) -> bool {
    matches!(function[inst].op, Op::LOAD | Op::STORE)
        && is_scratch(function, function[inst].args[0])
}

/// The stage as the analysis is to see it. No pointer of the program's leads to terms or results,
/// and each part has its own, so they have no place in a summary.
pub fn without_scratch(stage: &Function) -> Function {
    let mut function = stage.clone();
    for block in stage.reachable_blocks() {
        let is_hidden = |inst: Inst| stage[inst].op == Op::STORE && is_scratch_access(stage, inst);
        function[block].insts.retain(|&inst| !is_hidden(inst));
    }
    function
}
