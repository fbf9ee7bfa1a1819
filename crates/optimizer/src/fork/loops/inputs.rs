//! The values and the variables that a loop shares with the code around it.

use super::Nest;
use super::course::Course;
use crate::Copier;
use crate::facts::{binary_parts, is_declared_within, uses_in};
use forkast_ir::{BinaryOp, Builder, Constant, Function, Value, ValueDef};
use rustc_hash::FxHashSet;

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
        let (mut inputs, mut seen) = (Inputs::default(), FxHashSet::default());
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
                    _ if !seen.insert(value) => false,
                    (Some(home), _) => !course.blocks.contains(&home),
                    (None, Some(Constant::Slot(_))) => !is_own_slot(nest, course, value),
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

fn is_own_slot(nest: &Nest, course: &Course, address: Value) -> bool {
    let mut mentions = nest.cfg.order().to_vec();
    mentions.retain(|&block| uses_in(nest.function, block).any(|value| value == address));
    is_declared_within(nest.function, &nest.dominators, &course.blocks, &mentions, address)
}
