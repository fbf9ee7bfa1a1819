//! The function that runs some iterations of a loop.
//!
//! It takes the count; the control parameters; where its ascents end; the combined parameters;
//! where to put the terms of the fold; the loop's inputs; and where to put, for each combined
//! parameter, a word with its value and a word that says whether it was assigned. Parameters for
//! private arrays and tables come last.

use super::carried::{Carried, Combination};
use super::counted::Counted;
use super::{Nest, Shape};
use crate::Copier;
use crate::facts::{binary_parts, uses_in};
use crate::fork::routines::{WORD_BYTES, store_word};
use forkast_ir::{
    BinaryOp, Block, Builder, Cfg, Cond, Constant, Edge, Function, Op, Signature, Terminator, Type,
    Value, ValueDef, Variable,
};
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;

/// The position of the count among the parameters.
pub const COUNT: usize = 0;
/// What summaries call the memory for terms and results, which is no concern of the user's.
pub const SCRATCH_NAME: &str = "<scratch>";

/// The arguments of a range, or its parameters.
#[derive(Clone)]
pub struct Arguments {
    pub count: Value,
    pub control: Vec<Value>,
    pub ends: Vec<Value>,
    pub combined: Vec<Value>,
    pub terms: Value,
    pub inputs: Vec<Value>,
    pub results: Value,
    pub extras: Vec<Value>,
}

impl Arguments {
    pub fn of(range: &Function, carried: &Carried, inputs: &Inputs) -> Arguments {
        let mut params = range.params().iter().copied();
        let mut take = |count: usize| params.by_ref().take(count).collect::<Vec<Value>>();
        Arguments {
            count: take(1)[0],
            control: take(carried.control.params().count()),
            ends: take(carried.control.ascents().count()),
            combined: take(carried.combined.len()),
            terms: take(1)[0],
            inputs: take(inputs.passed.len()),
            results: take(1)[0],
            extras: take(usize::MAX),
        }
    }

    /// Where the inputs are among the parameters. The results follow them, and then the extras.
    pub fn input_positions(Shape { carried, inputs, .. }: &Shape) -> std::ops::Range<usize> {
        let first = 2
            + carried.control.params().count()
            + carried.control.ascents().count()
            + carried.combined.len();
        first..first + inputs.passed.len()
    }

    pub fn flat(&self) -> Vec<Value> {
        [
            &[self.count],
            &self.control[..],
            &self.ends,
            &self.combined,
            &[self.terms],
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

/// The words in which a combined parameter comes back.
pub fn result_words(position: usize) -> (usize, usize) {
    (2 * position, 2 * position + 1)
}

/// What a loop takes from outside.
#[derive(Default)]
pub struct Inputs {
    pub passed: Vec<Value>,
    /// Addresses within globals, operands first. Passing them would let pointers reach the globals.
    recomputed: Vec<Value>,
}

impl Inputs {
    fn of(nest: &Nest, counted: &Counted) -> Inputs {
        let function = nest.function;
        let mut inputs = Inputs::default();
        for &block in &counted.blocks {
            let data = &function[block];
            let staying =
                data.terminator.edges().iter().filter(|edge| counted.blocks.contains(&edge.target));
            let operands = data
                .insts
                .iter()
                .flat_map(|&inst| &function[inst].args)
                .chain(data.terminator.operands());
            for &value in operands.chain(staying.flat_map(|edge| &edge.args)) {
                let is_outside = match (nest.homes.of(value), function.as_constant(value)) {
                    (Some(home), _) => !counted.blocks.contains(&home),
                    (None, Some(Constant::Slot(_))) => !lives_within(nest, counted, value),
                    (None, _) => false,
                };
                if is_outside {
                    inputs.add(function, value);
                }
            }
        }
        inputs
    }

    fn has(&self, value: Value) -> bool {
        self.passed.contains(&value) || self.recomputed.contains(&value)
    }

    fn add(&mut self, function: &Function, value: Value) {
        let is_constant = function
            .as_constant(value)
            .is_some_and(|constant| !matches!(constant, Constant::Slot(_)));
        if is_constant || self.has(value) {
            return;
        }
        match binary_parts(function, value).filter(|_| is_within_global(function, value)) {
            Some((_, base, offset)) => {
                self.add(function, base);
                self.add(function, offset);
                self.recomputed.push(value);
            }
            None => self.passed.push(value),
        }
    }

    /// A copier that knows the inputs as `values`.
    pub fn copier<'f>(
        &self,
        source: &'f Function,
        builder: &mut Builder,
        values: &[Value],
    ) -> Copier<'f> {
        let mut copier = Copier::from(source);
        self.passed.iter().zip(values).for_each(|(&input, &value)| copier.map_value(input, value));
        for &address in &self.recomputed {
            if let ValueDef::Result(inst) = source.def(address) {
                let copy = copier.copy_inst(builder.function, inst);
                builder.function[builder.block].insts.push(copy);
            }
        }
        copier
    }
}

pub fn is_within_global(function: &Function, mut address: Value) -> bool {
    while let Some((BinaryOp::PtrAdd, base, _)) = binary_parts(function, address) {
        address = base;
    }
    matches!(function.as_constant(address), Some(Constant::Global(_)))
}

/// Whether a slot is a temporary of the loop, or is declared in its body.
fn lives_within(nest: &Nest, counted: &Counted, address: Value) -> bool {
    let function = nest.function;
    let Some(Constant::Slot(slot)) = function.as_constant(address) else { return false };
    let start = function[counted.header].loc;
    let uses: Vec<_> = (counted.blocks.iter())
        .flat_map(|&block| function[block].insts.iter().map(move |&inst| (block, inst)))
        .filter(|&(_, inst)| function[inst].args.contains(&address))
        .collect();
    // A `goto` can skip the declaration, and then the value lasts.
    let is_initialized = |line| {
        uses.first().is_some_and(|&(first, inst)| {
            function[inst].loc.line == line
                && uses.iter().all(|&(block, _)| nest.dominators.dominates(first, block))
        })
    };
    let is_declared_inside = function.slots[slot].variable.as_ref().is_none_or(|variable| {
        variable.loc.file == start.file && variable.loc > start && is_initialized(variable.loc.line)
    });
    let mut outside = nest.cfg.order().iter().filter(|block| !counted.blocks.contains(block));
    let declares = |block: &Block| {
        let mut insts = function[*block].insts.iter().map(|&inst| &function[inst]);
        let first = insts.find(|data| data.args.contains(&address));
        first.is_some_and(|data| data.op == Op::Undefine)
    };
    // A declaration with an initializer leaves no mark but its place in the source.
    (is_declared_inside || counted.blocks.iter().any(declares))
        && !outside.any(|&block| uses_in(function, block).any(|value| value == address))
}

pub fn build(nest: &Nest, counted: &Counted, carried: &Carried) -> (Function, Inputs) {
    let source = nest.function;
    let inputs = Inputs::of(nest, counted);
    let control: Vec<Value> = carried.control.params().collect();
    let combined: Vec<Value> = carried.combined.iter().map(|&(param, _)| param).collect();
    let ends = Arguments::ends_of(carried, &control);
    let types =
        |values: &[Value]| values.iter().map(|&value| source.ty(value)).collect::<Vec<Type>>();
    let params = [
        vec![Type::I64],
        types(&control),
        types(&ends),
        types(&combined),
        vec![Type::PTR],
        types(&inputs.passed),
        vec![Type::PTR],
    ];
    let mut function = Function::new(Signature::simple(&params.concat(), &[]));
    let own = Arguments::of(&function, carried, &inputs);
    name_parameters(&mut function, source, &own, &control, &inputs.passed);

    let (block, loc) = (function.entry(), source[counted.header].loc);
    let mut copier =
        inputs.copier(source, &mut Builder { function: &mut function, block, loc }, &own.inputs);
    // The exit is never taken, but the header's edge to it is copied with the rest.
    for &arg in &source[counted.header].terminator.edges()[1 - counted.stay].args {
        if nest.homes.of(arg).is_some() && nest.is_invariant(counted.id, arg) && !inputs.has(arg) {
            copier.map_value(arg, own.count);
        }
    }
    copier.copy_blocks(&mut function, &counted.blocks);
    let mut range = RangeBuilder { nest, counted, carried, own, copier, function };
    range.replace_test(&control, &combined);
    range.bound_ascents();
    (range.function, inputs)
}

fn name_parameters(
    function: &mut Function,
    source: &Function,
    own: &Arguments,
    control: &[Value],
    inputs: &[Value],
) {
    let ends = own.ends.iter().map(|&end| (end, "end"));
    for (param, name) in
        ends.chain([(own.count, "count"), (own.terms, SCRATCH_NAME), (own.results, SCRATCH_NAME)])
    {
        function
            .variables
            .insert(param, Variable { name: name.into(), ..Variable::default() }.into());
    }
    for (&param, &original) in own.control.iter().zip(control).chain(own.inputs.iter().zip(inputs))
    {
        let variable = match source.as_constant(original) {
            Some(Constant::Slot(slot)) => source.slots[slot].variable.clone(),
            _ => source.variables.get(&original).cloned(),
        };
        function.variables.extend(variable.map(|variable| (param, variable)));
    }
}

struct RangeBuilder<'a> {
    nest: &'a Nest<'a>,
    counted: &'a Counted,
    carried: &'a Carried,
    own: Arguments,
    copier: Copier<'a>,
    function: Function,
}

impl RangeBuilder<'_> {
    /// Makes the copied header count to the range's end, and gives the results there.
    fn replace_test(&mut self, control: &[Value], combined: &[Value]) {
        let (source, own) = (self.nest.function, self.own.clone());
        let header = self.copier.block(self.counted.header);
        let body = self.function.split_block(header, 0);
        let onward = self.function[body].terminator.edges()[self.counted.stay].clone();
        self.function[body].terminator = Terminator::Jump(Edge { weight: None, ..onward });

        let given: FxHashMap<&Value, &Value> =
            control.iter().zip(&own.control).chain(combined.iter().zip(&own.combined)).collect();
        let start = |param: &Value| {
            given.get(param).map_or_else(
                || self.function.constant(source.ty(*param), Constant::Bits(0)),
                |&&value| value,
            )
        };
        let starts: Vec<Value> = source[self.counted.header].params.iter().map(start).collect();
        let entry = self.function.entry();
        Builder::new(&mut self.function, entry).jump(header, &starts);

        let (index, exit) = (self.function.add_param(header, Type::I64), self.function.add_block());
        let mut builder = Builder::new(&mut self.function, header);
        let goes_on = builder.compare(Cond::Slt, index, own.count);
        builder.branch(goes_on, body, exit);
        let zero = self.function.int(Type::I64, 0);
        self.function[entry].terminator.edges_mut()[0].args.push(zero);
        for (latch, edge) in self.edges_to(header).into_iter().filter(|&(block, _)| block != entry)
        {
            let latch = self.function.split_edge(latch, edge);
            self.store_terms(latch, index);
            let next =
                Builder::new(&mut self.function, latch).binary_imm(BinaryOp::AddNsw, index, 1);
            self.function[latch].terminator.edges_mut()[0].args.push(next);
        }
        for (position, (param, combination)) in self.carried.combined.iter().enumerate() {
            let was_assigned = match combination {
                Combination::Last(chain) => Some(self.add_flags(chain)[param]),
                _ => None,
            };
            let (builder, (value, flag)) =
                (&mut Builder::new(&mut self.function, exit), result_words(position));
            store_word(builder, own.results, value, self.copier.value(*param));
            was_assigned
                .into_iter()
                .for_each(|was_assigned| store_word(builder, own.results, flag, was_assigned));
        }
        Builder::new(&mut self.function, exit).ret(&[]);
        self.keep_shared_slots();
    }

    fn edges_to(&self, target: Block) -> Vec<(Block, usize)> {
        Cfg::new(&self.function).predecessors(target).to_vec()
    }

    fn store_terms(&mut self, latch: Block, index: Value) {
        let terms = &self.carried.fold.terms;
        let builder = &mut Builder::new(&mut self.function, latch);
        let offset = builder.binary_imm(BinaryOp::MulNsw, index, terms.len() as i64 * WORD_BYTES);
        let words = builder.binary(BinaryOp::PtrAdd, self.own.terms, offset);
        terms.iter().enumerate().for_each(|(position, &term)| {
            store_word(builder, words, position, self.copier.value(term))
        });
    }

    /// Gives each parameter of the chain a companion that says whether it has been assigned.
    fn add_flags(&mut self, chain: &BTreeSet<Value>) -> FxHashMap<Value, Value> {
        let place = |function: &Function, param: Value| match function.def(param) {
            ValueDef::Param(block) => (
                block,
                function[block].params.iter().position(|&other| other == param).unwrap_or_default(),
            ),
            _ => unreachable!("a value that is only assigned passes through parameters alone"),
        };
        let copies: Vec<(Value, Value)> =
            chain.iter().map(|&param| (param, self.copier.value(param))).collect();
        let mut flags = FxHashMap::default();
        for &(_, copy) in &copies {
            let block = place(&self.function, copy).0;
            flags.insert(copy, self.function.add_param(block, Type::I8));
        }
        for &(_, copy) in &copies {
            let (block, position) = place(&self.function, copy);
            for (source, edge) in self.edges_to(block) {
                let constant =
                    self.function.int(Type::I8, (source != self.function.entry()).into());
                let args = &mut self.function[source].terminator.edges_mut()[edge].args;
                args.push(flags.get(&args[position]).copied().unwrap_or(constant));
            }
        }
        copies.into_iter().map(|(param, copy)| (param, flags[&copy])).collect()
    }

    /// A slot of the caller is plain memory here, which cannot be made indeterminate.
    fn keep_shared_slots(&mut self) {
        for block in self.function.blocks.keys() {
            let mut insts = std::mem::take(&mut self.function[block].insts);
            insts.retain(|&inst| {
                self.function[inst].op != Op::Undefine
                    || self.function.as_constant(self.function[inst].args[0]).is_some()
            });
            self.function[block].insts = insts;
        }
    }

    /// Tests that an ascent is below its end. The test cannot fail, but a summary can use it.
    fn bound_ascents(&mut self) {
        for ((_, param, inner), &end) in self.carried.control.ascents().zip(&self.own.ends) {
            let checking = self.function.split_edge(self.copier.block(inner.header), inner.stay);
            let never = self.function.add_block();
            let onward = self.function[checking].terminator.edges()[0].clone();
            let mut builder = Builder::new(&mut self.function, checking);
            let is_below = builder.compare(Cond::Slt, self.copier.value(param), end);
            builder.terminate(Terminator::branch(is_below, onward, Edge::to(never)));
        }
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
