//! Restoring SSA form after code has been duplicated.

use super::{Copier, Ssa, SsaVariable};
use crate::facts::{Homes, uses_in};
use forkast_ir::{Block, Cfg, Dominators, Function, Value, Values};
use rustc_hash::FxHashMap;

/// Collects values that have several definitions. [`Repair::finish`] then makes each use see the
/// one that ran last, in one sweep however many copies were made.
#[derive(Default)]
pub struct Repair {
    family_of: FxHashMap<Value, usize>,
    families: Vec<Values>,
}

impl Repair {
    pub fn add_copies(&mut self, copier: &Copier) {
        for &(original, copy) in copier.definitions() {
            self.add(original, copy);
        }
    }

    /// Records another definition of `original`. It must be no constant, belong to no other
    /// original, and be in a block that has no other definition of the same value.
    pub fn add(&mut self, original: Value, copy: Value) {
        let family = *self.family_of.entry(original).or_insert_with(|| {
            self.families.push(Values::from_slice(&[original]));
            self.families.len() - 1
        });
        self.families[family].push(copy);
        self.family_of.insert(copy, family);
    }

    pub fn finish(self, function: &mut Function) {
        if self.families.is_empty() {
            return;
        }
        let cfg = Cfg::new(function);
        let dominators = Dominators::new(&cfg);
        let homes = Homes::new(function, cfg.order());
        let foreign = self.foreign_uses(function, &cfg, &homes);
        let mut ssa = Ssa::new(&cfg, &dominators);
        let mut variables: FxHashMap<usize, SsaVariable> = FxHashMap::default();
        let mut answers: FxHashMap<(Block, Value), Value> = FxHashMap::default();
        // Arguments that the lookups append are right already, so note how many are older.
        let arities: Vec<usize> = function.blocks.values().map(|data| data.params.len()).collect();
        for &(block, value) in &foreign {
            let family = self.family_of[&value];
            let variable = *variables.entry(family).or_insert_with(|| {
                let variable = ssa.declare(function.ty(value));
                for &member in &self.families[family] {
                    if let Some(home) = homes.of(member) {
                        ssa.define(variable, home, member);
                    }
                }
                variable
            });
            let answer = ssa.value_at_start(function, variable, block);
            function.inherit_annotations(value, answer);
            answers.insert((block, value), answer);
        }
        for uses in foreign.chunk_by(|a, b| a.0 == b.0) {
            let block = uses[0].0;
            let answer = |value| answers.get(&(block, value)).copied().unwrap_or(value);
            let before = function[block].terminator.clone();
            function.map_uses_in(block, answer);
            let edges = function[block].terminator.edges_mut();
            for (edge, old) in edges.iter_mut().zip(before.edges()) {
                let older = arities[edge.target.as_u32() as usize];
                edge.args[older..].copy_from_slice(&old.args[older..]);
            }
        }
    }

    /// The uses of duplicated values outside their own blocks, grouped by block.
    fn foreign_uses(&self, function: &Function, cfg: &Cfg, homes: &Homes) -> Vec<(Block, Value)> {
        let mut uses = Vec::new();
        for &block in cfg.order() {
            let is_foreign = |value: &Value| {
                homes.of(*value) != Some(block) && self.family_of.contains_key(value)
            };
            let values = uses_in(function, block).filter(is_foreign);
            uses.extend(values.map(|value| (block, value)));
        }
        uses
    }
}
