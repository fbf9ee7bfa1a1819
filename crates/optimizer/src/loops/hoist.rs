//! Moving what a loop does not change to its preheader.

use super::{Nest, Shape};
use crate::Program;
use crate::facts::{Aliases, accesses, is_always_readable, is_speculable};
use forkast_ir::{Block, Function, Inst, Module, Op};
use rustc_hash::FxHashSet;

/// What runs in fewer of the iterations than this would only take up a register.
const MIN_SHARE: f64 = 0.05;
/// Beyond this many writers, no load is compared with them all.
pub(super) const MAX_WRITERS: usize = 96;

/// What decides whether an instruction of a loop may run ahead of the loop.
pub(super) struct Safety<'a> {
    module: &'a Module,
    nest: &'a Nest,
    /// Absent if a call may end the program first.
    last_certain: Option<Block>,
}

impl<'a> Safety<'a> {
    pub fn new(
        module: &'a Module,
        function: &Function,
        nest: &'a Nest,
        aliases: &Aliases,
        shape: Shape,
    ) -> Safety<'a> {
        let may_stop =
            nest.insts(function, shape.id).iter().any(|&(_, inst)| aliases.is_opaque(inst));
        let last_certain = (!may_stop).then(|| nest.last_certain_block(function, shape.id));
        Safety { module, nest, last_certain }
    }

    /// Whether the block runs in the first iteration.
    pub fn is_certain(&self, block: Block) -> bool {
        self.last_certain.is_some_and(|last| self.nest.dominators.dominates(block, last))
    }

    /// Whether running it early adds no fault. For a store, that is about reading its bytes.
    pub fn cannot_add_fault(&self, function: &Function, block: Block, inst: Inst) -> bool {
        self.is_certain(block)
            || is_speculable(function, inst)
            || matches!(function[inst].op, Op::LOAD | Op::STORE)
                && is_always_readable(self.module, function, accesses(function, inst)[0])
    }
}

pub fn hoist_invariants(function: &mut Function, program: &dyn Program) {
    let mut nest = Nest::prepare(function);
    if nest.loops.is_empty() {
        return;
    }
    let aliases = Aliases::new(program, function, &nest.cfg);
    for shape in nest.loops.iter().map(|(id, _)| nest.shape(id)).collect::<Vec<_>>() {
        for (block, inst) in invariants(program.module(), function, &nest, &aliases, shape) {
            move_to_end(function, inst, block, shape.preheader);
            function[inst].results.iter().for_each(|&value| nest.homes.set(value, shape.preheader));
        }
    }
}

pub(super) fn move_to_end(function: &mut Function, inst: Inst, from: Block, to: Block) {
    function[from].insts.retain(|&other| other != inst);
    function[to].insts.push(inst);
}

/// Inner loops have been done, so their invariants are in this loop's own blocks by now.
fn invariants(
    module: &Module,
    function: &Function,
    nest: &Nest,
    aliases: &Aliases,
    shape: Shape,
) -> Vec<(Block, Inst)> {
    let safety = Safety::new(module, function, nest, aliases, shape);
    let insts = nest.insts(function, shape.id);
    let writers: Vec<Inst> =
        insts.iter().map(|&(_, inst)| inst).filter(|&i| writes(function, aliases, i)).collect();
    let gives_same_result = |inst: Inst| match (function[inst].op, aliases.effects(inst)) {
        (Op::LOAD, _) => {
            let place = accesses(function, inst)[0];
            writers.len() <= MAX_WRITERS
                && !writers.iter().any(|&writer| aliases.may_write(function, writer, place))
        }
        (_, Some(effects)) => effects.is_pure() || effects.is_read_only() && writers.is_empty(),
        (op, None) => op.is_pure(),
    };
    let least_runs =
        (nest.frequencies[shape.header] * MIN_SHARE).max(nest.frequencies[shape.preheader] / 2.0);
    let mut moved = FxHashSet::default();
    let mut found = Vec::new();
    for (block, inst) in insts {
        let data = &function[inst];
        if nest.loops.innermost(block) == Some(shape.id)
            && nest.frequencies[block] >= least_runs
            && data.args.iter().all(|arg| !nest.defines(shape.id, *arg) || moved.contains(arg))
            && safety.cannot_add_fault(function, block, inst)
            && gives_same_result(inst)
        {
            moved.extend(data.results.iter().copied());
            found.push((block, inst));
        }
    }
    found
}

pub(super) fn writes(function: &Function, aliases: &Aliases, inst: Inst) -> bool {
    function[inst].op.has_side_effects() && !aliases.effects(inst).is_some_and(|e| e.is_read_only())
}
