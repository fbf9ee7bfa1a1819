//! Recursions that free all that they touch. This is trusted.
//!
//! If two calls of such a function had a node in common, the later one would use it after the
//! earlier one had freed it. So they need no inspection, which would take as long as they do.

use super::bounds::without_offset;
use crate::analysis::Session;
use crate::model::{resolve_call, tally_updates};
use forkast_ir::{
    BinaryOp, Block, Cond, Constant, FuncId, Function, Inst, Op, Terminator, Value, ValueDef,
};
use rustc_hash::FxHashSet;

const DEEPEST_HELPERS: usize = 4;

impl Session<'_> {
    /// Whether every object that a call touches has been freed when it returns.
    pub fn consumes(self, id: FuncId) -> bool {
        Consumer { session: self, id, function: &self.body(id), depth: 0 }
            .frees_all_that_it_touches()
    }
}

struct Consumer<'a> {
    session: Session<'a>,
    id: FuncId,
    function: &'a Function,
    depth: usize,
}

impl Consumer<'_> {
    fn ask_helper(&self, id: FuncId, question: impl FnOnce(&Consumer) -> bool) -> bool {
        let function = &self.session.body(id);
        self.depth < DEEPEST_HELPERS
            && question(&Consumer { id, function, depth: self.depth + 1, ..*self })
    }

    fn is_free(&self, inst: Inst) -> bool {
        let callee = self.function.callee(inst).map(|id| &self.session.module()[id]);
        callee.is_some_and(|it| it.is_import() && it.name == "free")
            && self.function[inst].args.len() == 2
    }

    fn frees_all_that_it_touches(&self) -> bool {
        let (session, function) = (self.session, self.function);
        let tallies = tally_updates(function, session.traits());
        let is_fine = |block: Block, position: usize, inst: Inst| match function[inst].op {
            _ if tallies.contains_key(&inst) || self.is_free(inst) => true,
            Op::LOAD | Op::STORE => {
                let (data, object) = (&function[inst], self.object(function[inst].args[0]));
                match (data.args.get(1), function.as_constant(object)) {
                    (None, Some(Constant::Global(global))) => {
                        session.traits().is_hidden(global) || session.module()[global].read_only
                    }
                    // A store of a result would be put off, perhaps until its node is gone.
                    (Some(&value), _) if function.as_bits(value).is_none() => false,
                    _ => self.is_freed_after(object, block, position),
                }
            }
            Op::Call(_) => match session.module().defined_callee(function, inst) {
                Some(callee) => {
                    callee == self.id
                        || self.ask_helper(callee, |helper| helper.frees_all_that_it_touches())
                }
                None => self.touches_only_constants(inst),
            },
            op => op.is_pure(),
        };
        function.reachable_blocks().into_iter().all(|block| {
            function[block]
                .insts
                .iter()
                .enumerate()
                .all(|(position, &inst)| is_fine(block, position, inst))
        })
    }

    fn touches_only_constants(&self, inst: Inst) -> bool {
        let (session, function) = (self.session, self.function);
        let callee =
            function.callee(inst).and_then(|id| resolve_call(&session, function, inst, id).ok());
        let is_constant = |root: Option<&crate::Atom>| {
            let Some(&crate::Atom::Param(position)) = root else { return false };
            let arg = function.as_constant(function[inst].args[position as usize + 1]);
            matches!(arg, Some(Constant::Global(global)) if session.module()[global].read_only)
        };
        callee.is_some_and(|it| {
            !it.summary.interface.effects.stops
                && it.summary.regions.iter().all(|region| is_constant(region.extent.root()))
        })
    }

    /// The pointer that an address is computed from.
    fn object(&self, mut address: Value) -> Value {
        while let Some(data) =
            self.function.defining(address).filter(|it| it.op == Op::Binary(BinaryOp::PtrAdd))
        {
            address = data.args[0];
        }
        address
    }

    /// Whether every way on from here frees the pointer or finds it null, before it changes.
    fn is_freed_after(&self, pointer: Value, block: Block, position: usize) -> bool {
        let (mut pending, mut seen) = (vec![(block, position)], FxHashSet::default());
        let variable = self.function.def(self.variable_behind(pointer));
        while let Some((block, position)) = pending.pop() {
            let data = &self.function[block];
            let ends =
                |&&inst: &&Inst| variable == ValueDef::Result(inst) || self.frees(inst, pointer);
            match data.insts[position..].iter().find(ends) {
                Some(&inst) if variable != ValueDef::Result(inst) => continue,
                None if !data.terminator.edges().is_empty() => {}
                _ => return false,
            }
            for (edge, target) in data.terminator.successors().enumerate() {
                if self.null_edge(block, pointer) == Some(edge) {
                    continue;
                } else if variable == ValueDef::Param(target) {
                    return false;
                }
                pending.extend(seen.insert(target).then_some((target, 0)));
            }
        }
        true
    }

    fn null_edge(&self, block: Block, pointer: Value) -> Option<usize> {
        let Terminator::Branch { condition, .. } = self.function[block].terminator else {
            return None;
        };
        let test = self.function.defining(condition)?;
        let edge = [Cond::Eq, Cond::Ne].iter().position(|&cond| test.op == Op::Compare(cond))?;
        (self.are_equal(test.args[0], pointer) && self.function.as_bits(test.args[1]) == Some(0))
            .then_some(edge)
    }

    fn frees(&self, inst: Inst, pointer: Value) -> bool {
        let function = self.function;
        let mut args = function[inst].args.iter().skip(1);
        let Some(position) = args.position(|&arg| self.are_equal(arg, pointer)) else {
            return false;
        };
        match self.session.module().defined_callee(function, inst) {
            Some(callee) => self.ask_helper(callee, |helper| helper.frees_parameter(position)),
            None => self.is_free(inst),
        }
    }

    fn frees_parameter(&self, position: usize) -> bool {
        self.is_freed_after(self.function.params()[position], self.function.entry(), 0)
    }

    /// For a load of a field that no store changes before it is loaded: its node and its offset.
    fn steady_field(&self, value: Value) -> Option<(Value, i64)> {
        let function = self.function;
        let load = function.defining(value).filter(|data| data.op == Op::LOAD)?;
        let (node, offset) = without_offset(function, load.args[0]);
        let is_harmless = |(block, inst): (Block, Inst)| {
            let (data, rest) = (&function[inst], &function[block]);
            let mut later = rest.insts.iter().skip_while(|&&other| other != inst);
            data.op != Op::STORE
                || matches!(without_offset(function, data.args[0]), (other, at) if other == node && at.abs_diff(offset) >= 8)
                || (matches!(rest.terminator, Terminator::Return(_))
                    && later.all(|&it| function[it].op != Op::LOAD))
        };
        (self.object(node) == node && function.reachable_insts().all(is_harmless))
            .then_some((node, offset))
    }

    /// The value that a pointer stays the same with.
    fn variable_behind(&self, pointer: Value) -> Value {
        self.steady_field(pointer).map_or(pointer, |(node, _)| node)
    }

    fn are_equal(&self, a: Value, b: Value) -> bool {
        a == b || self.steady_field(a).is_some_and(|field| self.steady_field(b) == Some(field))
    }
}
