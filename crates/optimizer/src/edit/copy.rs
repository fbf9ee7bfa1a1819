//! Copying blocks, within a function or from one function into another.

use forkast_ir::{Block, Builder, Constant, Function, Inst, Slot, Terminator, Type, Value};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use std::collections::hash_map::Entry;

/// Makes one copy of some code, and remembers what stands for what.
///
/// Blocks must come with definitions before uses, as in reverse postorder. Within a function, a
/// value or block that is not copied stands for itself. Between functions, constants and slots are
/// brought along, and anything else from outside the blocks must be mapped beforehand.
#[derive(Default)]
pub struct Copier<'s> {
    source: Option<&'s Function>,
    values: FxHashMap<Value, Value>,
    blocks: FxHashMap<Block, Block>,
    slots: FxHashMap<Slot, Value>,
    /// Each value that the copied code defines, with its copy, in order.
    definitions: Vec<(Value, Value)>,
}

impl<'s> Copier<'s> {
    /// Copies blocks within `function`. Nothing leads to the copies yet.
    pub fn duplicate(function: &mut Function, blocks: &[Block]) -> Copier<'static> {
        let mut copier = Copier::default();
        copier.copy_blocks(function, blocks);
        copier
    }

    /// A copier that reads from another function.
    pub fn from(source: &'s Function) -> Copier<'s> {
        Copier { source: Some(source), ..Copier::default() }
    }

    pub fn map_value(&mut self, original: Value, replacement: Value) {
        self.values.insert(original, replacement);
    }

    /// Sends edges to `replacement`. If `original` is then copied, its code goes there, and its
    /// parameters must be mapped too.
    pub fn map_block(&mut self, original: Block, replacement: Block) {
        self.blocks.insert(original, replacement);
    }

    pub fn value(&self, original: Value) -> Value {
        self.values.get(&original).copied().unwrap_or(original)
    }

    pub fn block(&self, original: Block) -> Block {
        self.blocks.get(&original).copied().unwrap_or(original)
    }

    /// Each value that the copied code defines, with its copy.
    pub fn definitions(&self) -> &[(Value, Value)] {
        &self.definitions
    }

    pub fn copy_blocks(&mut self, target: &mut Function, blocks: &[Block]) {
        for &block in blocks {
            if let Entry::Vacant(entry) = self.blocks.entry(block) {
                let copy = *entry.insert(target.add_block());
                for param in self.source.unwrap_or(target)[block].params.clone() {
                    let new = target.add_param(copy, self.source.unwrap_or(target).ty(param));
                    self.define(target, param, new);
                }
            }
        }
        for &block in blocks {
            let copy = self.block(block);
            let data = self.source.unwrap_or(target)[block].clone();
            for inst in data.insts {
                let inst = self.copy_inst(target, inst);
                target[copy].insts.push(inst);
            }
            target[copy].terminator = self.copy_terminator(target, data.terminator);
            target[copy].loc = data.loc;
        }
    }

    /// The copy is not yet in any block.
    pub fn copy_inst(&mut self, target: &mut Function, inst: Inst) -> Inst {
        let source = self.source.unwrap_or(target);
        let mut data = source[inst].clone();
        let types: SmallVec<[Type; 2]> = data.results.iter().map(|&old| source.ty(old)).collect();
        data.args.iter_mut().for_each(|arg| *arg = self.translate(target, *arg));
        let copy = target.make_inst(data.op, &data.args, &types, data.loc);
        for (&old, new) in data.results.iter().zip(target[copy].results.clone()) {
            self.define(target, old, new);
        }
        copy
    }

    /// Puts a copy where the builder is.
    pub fn append(&mut self, builder: &mut Builder, inst: Inst) {
        let copy = self.copy_inst(builder.function, inst);
        builder.function[builder.block].insts.push(copy);
    }

    /// Like [`Copier::value`], but it also brings a constant over from the source function.
    pub fn translate(&mut self, target: &mut Function, original: Value) -> Value {
        match (self.values.get(&original), self.source) {
            (Some(&known), _) => known,
            (None, None) => original,
            (None, Some(source)) => match source.as_constant(original) {
                Some(Constant::Slot(slot)) => *self
                    .slots
                    .entry(slot)
                    .or_insert_with(|| target.add_slot(source.slots[slot].clone())),
                Some(constant) => target.constant(source.ty(original), constant),
                None => panic!("{original} is used by the copy, but is neither copied nor mapped"),
            },
        }
    }

    fn copy_terminator(&mut self, target: &mut Function, mut terminator: Terminator) -> Terminator {
        terminator.map_uses(|value| self.translate(target, value));
        for edge in terminator.edges_mut() {
            edge.target = self.block(edge.target);
        }
        terminator
    }

    fn define(&mut self, target: &mut Function, old: Value, new: Value) {
        self.values.insert(old, new);
        self.definitions.push((old, new));
        let source = self.source.unwrap_or(target);
        let (variable, expected) = (source.variables.get(&old), source.expected.get(&old));
        let (variable, expected) = (variable.cloned(), expected.copied());
        target.variables.extend(variable.map(|variable| (new, variable)));
        target.expected.extend(expected.map(|constant| (new, constant)));
    }
}

/// Drops unreachable blocks, stray instructions and unused slots, and numbers the rest in order.
pub fn compact(function: &mut Function) {
    let mut fresh = Function::new(function.signature);
    fresh.calls_returns_twice = function.calls_returns_twice;
    let mut copier = Copier::from(function);
    copier.map_block(function.entry(), fresh.entry());
    for (&old, new) in function.params().iter().zip(fresh.params().to_vec()) {
        copier.define(&mut fresh, old, new);
    }
    copier.copy_blocks(&mut fresh, &function.reachable_blocks());
    *function = fresh;
}
