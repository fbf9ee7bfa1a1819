//! The values and the variables that a loop shares with the code around it.

use super::Nest;
use super::course::Course;
use crate::Copier;
use crate::facts::{binary_parts, uses_in};
use forkast_ir::{BinaryOp, Block, Builder, Constant, Function, Op, Value, ValueDef};

/// What a loop takes from outside.
#[derive(Default)]
pub struct Inputs {
    pub passed: Vec<Value>,
    /// Addresses within globals, operands first. Passing them would let pointers reach the globals.
    recomputed: Vec<Value>,
}

impl Inputs {
    pub fn of(nest: &Nest, course: &Course) -> Inputs {
        let function = nest.function;
        let mut inputs = Inputs::default();
        for &block in &course.blocks {
            let data = &function[block];
            let staying =
                data.terminator.edges().iter().filter(|edge| course.blocks.contains(&edge.target));
            let operands = data
                .insts
                .iter()
                .flat_map(|&inst| &function[inst].args)
                .chain(data.terminator.operands());
            for &value in operands.chain(staying.flat_map(|edge| &edge.args)) {
                let is_outside = match (nest.homes.of(value), function.as_constant(value)) {
                    (Some(home), _) => !course.blocks.contains(&home),
                    (None, Some(Constant::Slot(_))) => !lives_within(nest, course, value),
                    (None, _) => false,
                };
                if is_outside {
                    inputs.add(function, value);
                }
            }
        }
        inputs
    }

    pub fn has(&self, value: Value) -> bool {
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
                copier.append(builder, inst);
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
fn lives_within(nest: &Nest, course: &Course, address: Value) -> bool {
    let function = nest.function;
    let Some(Constant::Slot(slot)) = function.as_constant(address) else { return false };
    let start = function[course.header].loc;
    let uses: Vec<_> = (course.blocks.iter())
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
    let mut outside = nest.cfg.order().iter().filter(|block| !course.blocks.contains(block));
    let declares = |block: &Block| {
        let mut insts = function[*block].insts.iter().map(|&inst| &function[inst]);
        let first = insts.find(|data| data.args.contains(&address));
        first.is_some_and(|data| data.op == Op::Undefine)
    };
    // A declaration with an initializer leaves no mark but its place in the source.
    (is_declared_inside || course.blocks.iter().any(declares))
        && !outside.any(|&block| uses_in(function, block).any(|value| value == address))
}
