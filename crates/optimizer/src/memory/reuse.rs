//! Redundant loads and calls. A load takes the value that was last stored or loaded there, and a
//! repeated call of a pure function takes the earlier result.

use crate::Program;
use crate::edit::Ssa;
use crate::facts::{Access, Aliases, accesses, constant_offset};
use forkast_ir::{
    Block, Cfg, Dominators, Function, Inst, Op, Substitution, Type, Value, ValueDef, Values,
};
use rustc_hash::{FxHashMap, FxHashSet};

/// How many instructions and blocks the search for one load may look at.
const SEARCH_BUDGET: usize = 300;

/// Accesses with equal keys are to the same bytes.
type Key = (Value, i64, Type);

/// Gives whether anything was removed.
pub fn reuse_values(function: &mut Function, program: &dyn Program) -> bool {
    let cfg = Cfg::new(function);
    let dominators = Dominators::new(&cfg);
    let aliases = Aliases::new(program, function, &cfg);
    let mut substitution = Substitution::default();
    reuse_calls(function, &dominators, &aliases, &mut substitution);
    reuse_loads(function, &cfg, &dominators, &aliases, &mut substitution);
    function.substitute(&substitution);
    !substitution.is_empty()
}

fn reuse_calls(
    function: &mut Function,
    dominators: &Dominators,
    aliases: &Aliases,
    substitution: &mut Substitution,
) {
    let mut latest: FxHashMap<Values, (Inst, Block)> = FxHashMap::default();
    for &block in dominators.subtree(function.entry()) {
        let mut insts = std::mem::take(&mut function[block].insts);
        insts.retain(|&inst| {
            let data = &function[inst];
            if data.results.is_empty() || !aliases.effects(inst).is_some_and(|e| e.is_pure()) {
                return true;
            }
            let args = data.args.iter().map(|&arg| substitution.resolve(arg)).collect();
            let (earlier, home) = latest.entry(args).or_insert((inst, block));
            if !dominators.dominates(*home, block) || function[*earlier].op != data.op {
                (*earlier, *home) = (inst, block);
            }
            for (&old, &new) in data.results.iter().zip(&function[*earlier].results) {
                substitution.insert(old, new);
            }
            *earlier == inst
        });
        function[block].insts = insts;
    }
}

/// The key of a load or a store, and the value that is in memory after it.
pub fn contents(function: &Function, inst: Inst) -> Option<(Key, Value)> {
    let data = &function[inst];
    let value = match data.op {
        Op::LOAD => data.results[0],
        Op::STORE => data.args[1],
        _ => return None,
    };
    let (base, offset) = constant_offset(function, data.args[0]);
    Some(((base, offset, function.ty(value)), value))
}

fn reuse_loads(
    function: &mut Function,
    cfg: &Cfg,
    dominators: &Dominators,
    aliases: &Aliases,
    substitution: &mut Substitution,
) {
    let mut ssa = Ssa::new(cfg, dominators);
    let mut seen: FxHashSet<Key> = FxHashSet::default();
    for &block in cfg.order() {
        for position in 0..function[block].insts.len() {
            let inst = function[block].insts[position];
            // This lets `p->next->value` go in the same sweep as `p->next`.
            function[inst].args.iter_mut().for_each(|arg| *arg = substitution.resolve(*arg));
            let Some((key, result)) = contents(function, inst) else { continue };
            if seen.insert(key) || function[inst].op != Op::LOAD {
                continue;
            }
            let place = accesses(function, inst)[0];
            let mut search = Search { function, aliases, key, place, budget: SEARCH_BUDGET };
            let value = match search.backwards(block, position) {
                Found::Value(value) => value,
                Found::Unknown => continue,
                Found::Nothing => {
                    let Some(sources) = search.on_all_paths(cfg, block) else { continue };
                    let variable = ssa.declare(key.2);
                    sources.into_iter().for_each(|(at, value)| ssa.define(variable, at, value));
                    ssa.value_at_start(function, variable, block)
                }
            };
            substitution.insert(result, value);
        }
    }
}

enum Found {
    Value(Value),
    /// The bytes may have changed.
    Unknown,
    /// They hold what they held at the start of the block.
    Nothing,
}

struct Search<'a> {
    function: &'a Function,
    aliases: &'a Aliases<'a>,
    key: Key,
    place: Access,
    budget: usize,
}

impl Search<'_> {
    /// Looks at the instructions before `position`. It stops where the address is defined: beyond
    /// that lie other runs of the definition, in which the same value is another address.
    fn backwards(&mut self, block: Block, position: usize) -> Found {
        let function = self.function;
        let definition = function.def(self.key.0);
        for &inst in function[block].insts[..position].iter().rev() {
            self.budget = self.budget.saturating_sub(1);
            if self.budget == 0 || definition == ValueDef::Result(inst) {
                return Found::Unknown;
            }
            match contents(function, inst) {
                Some((key, value)) if key == self.key => return Found::Value(value),
                _ if function[inst].op.has_side_effects()
                    && self.aliases.may_write(function, inst, self.place) =>
                {
                    return Found::Unknown;
                }
                _ => {}
            }
        }
        let is_end = block == function.entry() || definition == ValueDef::Param(block);
        if is_end { Found::Unknown } else { Found::Nothing }
    }

    /// The blocks that last settle the contents on the paths to `start`, with their values.
    fn on_all_paths(&mut self, cfg: &Cfg, start: Block) -> Option<Vec<(Block, Value)>> {
        let mut sources = Vec::new();
        let mut seen = FxHashSet::default();
        let mut pending = vec![start];
        while let Some(block) = pending.pop() {
            for &(source, _) in cfg.predecessors(block).iter().filter(|edge| seen.insert(edge.0)) {
                self.budget = self.budget.checked_sub(1)?;
                match self.backwards(source, self.function[source].insts.len()) {
                    Found::Value(value) => sources.push((source, value)),
                    Found::Unknown => return None,
                    Found::Nothing => pending.push(source),
                }
            }
        }
        Some(sources)
    }
}
