//! Turning variables into SSA values.
//!
//! A block gets a parameter only if it is in the iterated dominance frontier of a variable's
//! definitions and some question leads to it, so the result is minimal and pruned.

use cranelift_entity::{PrimaryMap, SecondaryMap, entity_impl};
use forkast_ir::{Block, Cfg, Constant, Dominators, Function, Type, Value};
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct SsaVariable(u32);
entity_impl!(SsaVariable, "variable");

struct VariableData {
    ty: Type,
    at_end: FxHashMap<Block, Value>,
    at_start: FxHashMap<Block, Value>,
    /// Where different definitions meet. It is worked out at the first question.
    merges: Option<FxHashSet<Block>>,
    params: Vec<Value>,
}

/// Give all of a variable's definitions before asking for its value. The graph must not change.
pub struct Ssa<'a> {
    cfg: &'a Cfg,
    dominators: &'a Dominators,
    frontiers: SecondaryMap<Block, SmallVec<[Block; 2]>>,
    variables: PrimaryMap<SsaVariable, VariableData>,
    /// New parameters, by block and position, whose arguments are still to be found.
    unfilled: Vec<(Block, usize)>,
}

impl<'a> Ssa<'a> {
    pub fn new(cfg: &'a Cfg, dominators: &'a Dominators) -> Ssa<'a> {
        let mut frontiers: SecondaryMap<Block, SmallVec<[Block; 2]>> = SecondaryMap::new();
        for &merge in cfg.order().iter().filter(|&&block| cfg.predecessors(block).len() > 1) {
            for &(source, _) in cfg.predecessors(merge) {
                for block in dominators.ancestors(source) {
                    let is_known = frontiers[block].last() == Some(&merge);
                    if is_known || Some(block) == dominators.parent(merge) {
                        break;
                    }
                    frontiers[block].push(merge);
                }
            }
        }
        Ssa { cfg, dominators, frontiers, variables: PrimaryMap::new(), unfilled: Vec::new() }
    }

    pub fn declare(&mut self, ty: Type) -> SsaVariable {
        self.variables.push(VariableData {
            ty,
            at_end: FxHashMap::default(),
            at_start: FxHashMap::default(),
            merges: None,
            params: Vec::new(),
        })
    }

    /// Says what the variable holds at the end of `block`. The last word counts.
    pub fn define(&mut self, variable: SsaVariable, block: Block, value: Value) {
        self.variables[variable].at_end.insert(block, value);
    }

    /// The definition that `block` itself has been given so far.
    pub fn definition_in(&self, variable: SsaVariable, block: Block) -> Option<Value> {
        self.variables[variable].at_end.get(&block).copied()
    }

    /// The block parameters that have been made for the variable.
    pub fn params(&self, variable: SsaVariable) -> &[Value] {
        &self.variables[variable].params
    }

    /// What the variable holds on entry to `block`: zero, where nothing has defined it.
    pub fn value_at_start(
        &mut self,
        function: &mut Function,
        variable: SsaVariable,
        block: Block,
    ) -> Value {
        if self.variables[variable].merges.is_none() {
            self.variables[variable].merges = Some(self.merges(variable));
        }
        let value = self.look_up(function, variable, block);
        while let Some((merge, position)) = self.unfilled.pop() {
            for &(source, edge) in self.cfg.predecessors(merge) {
                let own = self.definition_in(variable, source);
                let arg = own.unwrap_or_else(|| self.look_up(function, variable, source));
                function[source].terminator.edges_mut()[edge].args[position] = arg;
            }
        }
        value
    }

    fn merges(&self, variable: SsaVariable) -> FxHashSet<Block> {
        let mut merges = FxHashSet::default();
        let mut pending: Vec<Block> = self.variables[variable].at_end.keys().copied().collect();
        while let Some(block) = pending.pop() {
            pending.extend(self.frontiers[block].iter().filter(|&&merge| merges.insert(merge)));
        }
        merges
    }

    fn look_up(&mut self, function: &mut Function, variable: SsaVariable, start: Block) -> Value {
        let data = &self.variables[variable];
        let mut block = start;
        let value = loop {
            if let Some(&known) = data.at_start.get(&block) {
                break known;
            }
            if data.merges.as_ref().is_some_and(|merges| merges.contains(&block)) {
                break self.add_param(function, variable, block);
            }
            let Some(parent) = self.dominators.parent(block) else {
                break function.constant(data.ty, Constant::Bits(0));
            };
            if let Some(&defined) = data.at_end.get(&parent) {
                break defined;
            }
            block = parent;
        };
        self.variables[variable].at_start.insert(start, value);
        value
    }

    fn add_param(&mut self, function: &mut Function, variable: SsaVariable, block: Block) -> Value {
        let data = &mut self.variables[variable];
        self.unfilled.push((block, function[block].params.len()));
        let param = function.add_param(block, data.ty);
        for &(source, edge) in self.cfg.predecessors(block) {
            function[source].terminator.edges_mut()[edge].args.push(param);
        }
        data.at_start.insert(block, param);
        data.params.push(param);
        param
    }
}
