//! What a path needs to know of a body's graph: where two ways meet again, and which loops count.

use crate::analysis::Session;
use forkast_ir::{
    BinaryOp, Block, CastOp, Cfg, Dominators, FuncId, Function, Inst, Loop, Loops, Op, Terminator,
    Value, ValueDef,
};
use petgraph::algo::dominators::{self, simple_fast};
use petgraph::graphmap::DiGraphMap;
use rustc_hash::FxHashSet;

pub struct Shape {
    pub loops: Loops,
    /// `None` stands for leaving the function.
    post_dominators: dominators::Dominators<Option<Block>>,
    /// The blocks from which control may never go on: they end the program, or call what may.
    dead_ends: FxHashSet<Block>,
}

/// A loop parameter that each iteration changes by the same amount.
pub struct Induction {
    pub param: Value,
    pub step: Value,
    pub is_subtracted: bool,
}

impl Shape {
    pub fn new(session: Session, function: &Function) -> Shape {
        let cfg = Cfg::new(function);
        let mut reversed = DiGraphMap::<Option<Block>, ()>::new();
        reversed.add_node(None);
        for &block in cfg.order() {
            let terminator = &function[block].terminator;
            reversed.extend(terminator.successors().map(|next| (Some(next), Some(block))));
            reversed.extend(terminator.edges().is_empty().then_some((None, Some(block))));
        }
        let is_dead_end = |&block: &Block| {
            let mut callees = function[block].insts.iter().filter_map(|&it| function.callee(it));
            may_stop(function, block) || callees.any(|callee| may_not_return(session, callee))
        };
        Shape {
            loops: Loops::new(&cfg, &Dominators::new(&cfg)),
            post_dominators: simple_fast(&reversed, None),
            dead_ends: cfg.order().iter().copied().filter(is_dead_end).collect(),
        }
    }

    /// Where control is sure to arrive whichever way the block's branch goes (`None` is the return),
    /// and the blocks that it may pass on the way.
    pub fn meeting(&self, function: &Function, from: Block) -> Option<(Option<Block>, Vec<Block>)> {
        let meeting = self.post_dominators.immediate_dominator(Some(from))?;
        let (mut pending, mut passed) = (vec![from], FxHashSet::default());
        while let Some(block) = pending.pop() {
            let next = function[block].terminator.successors();
            pending.extend(next.filter(|&next| Some(next) != meeting && passed.insert(next)));
        }
        let can_leave = |&block: &Block| {
            !self.dead_ends.contains(&block)
                && self.post_dominators.immediate_dominator(Some(block)).is_some()
        };
        passed.iter().all(can_leave).then(|| (meeting, Vec::from_iter(passed)))
    }

    /// The inductions of a loop that only ends when a comparison of them in its header says so.
    pub fn inductions(&self, function: &Function, id: Loop) -> Option<Vec<Induction>> {
        let data = &self.loops[id];
        let stays = |&block: &Block| {
            let mut next = function[block].terminator.successors();
            block == data.header || next.all(|next| self.loops.contains(id, next))
        };
        let Terminator::Branch { condition, .. } = function[data.header].terminator else {
            return None;
        };
        let test = function.defining(condition).filter(|test| matches!(test.op, Op::Compare(_)))?;
        let params = function[data.header].params.iter().enumerate();
        let inductions: Vec<Induction> =
            params.filter_map(|(at, &param)| self.induction(function, id, at, param)).collect();
        let is_counted = data.blocks.iter().all(|it| stays(it) && !self.dead_ends.contains(it))
            && test.args.iter().all(|&arg| self.is_linear(function, id, &inductions, arg));
        is_counted.then_some(inductions)
    }

    fn induction(
        &self,
        function: &Function,
        id: Loop,
        at: usize,
        param: Value,
    ) -> Option<Induction> {
        let mut passed = (self.loops[id].back_edges.iter())
            .map(|&(source, edge)| function[source].terminator.edges()[edge].args[at]);
        let next = passed.next().filter(|&first| passed.all(|other| other == first))?;
        let data = function.defining(next)?;
        let (Op::Binary(op), &[left, step]) = (data.op, &data.args[..]) else { return None };
        let is_induction = matches!(op.wrapping(), BinaryOp::Add | BinaryOp::Sub)
            && left == param
            && self.is_linear(function, id, &[], step);
        is_induction.then_some(Induction {
            param,
            step,
            is_subtracted: op.wrapping() == BinaryOp::Sub,
        })
    }

    /// Whether the value is a sum of `inductions` and of what the loop does not change.
    fn is_linear(
        &self,
        function: &Function,
        id: Loop,
        inductions: &[Induction],
        value: Value,
    ) -> bool {
        let inst = match function.def(value) {
            ValueDef::Constant(_) => return true,
            ValueDef::Param(block) => {
                return !self.loops.contains(id, block)
                    || inductions.iter().any(|induction| induction.param == value);
            }
            ValueDef::Result(inst) => inst,
        };
        let data = &function[inst];
        let allowed = match data.op {
            Op::Binary(op) if matches!(op.wrapping(), BinaryOp::Add | BinaryOp::Sub) => inductions,
            Op::Cast(CastOp::SExt | CastOp::ZExt) => inductions,
            _ => &[],
        };
        !self.loops[id].blocks.iter().any(|&block| function[block].insts.contains(&inst))
            || (data.op.is_pure()
                && data.args.iter().all(|&arg| self.is_linear(function, id, allowed, arg)))
    }
}

fn may_stop(function: &Function, block: Block) -> bool {
    let is_indirect =
        |&inst: &Inst| matches!(function[inst].op, Op::Call(_)) && function.callee(inst).is_none();
    function[block].terminator == Terminator::Unreachable
        || function[block].insts.iter().any(is_indirect)
}

/// A library function that does not return is followed by an unreachable end.
pub fn may_not_return(session: Session, callee: FuncId) -> bool {
    !session.module()[callee].is_import()
        && session.functions_below(callee).into_iter().any(|id| {
            let body = session.body(id);
            let blocks = body.reachable_blocks();
            blocks.iter().any(|&block| may_stop(&body, block))
                || !blocks.iter().any(|&block| body[block].terminator.edges().is_empty())
        })
}
