//! Leaves the base cases of a parallel clone to the serial one, so that their loops are compiled once.

use forkast_analysis::{Action, Plan};
use forkast_ir::{Block, Builder, Cfg, Dominators, FuncId, Function, Inst, Loops, Signature};
use rustc_hash::FxHashSet;

/// The blocks that are reached before anything has been done, and lead to a loop but to no fork.
/// From there, the call may as well start again.
pub fn find(function: &Function, plan: &Plan, may_fork: impl Fn(Inst) -> bool) -> Vec<Block> {
    let cfg = Cfg::new(function);
    let dominators = Dominators::new(&cfg);
    let loops = Loops::new(&cfg, &dominators);
    let forks =
        |&inst: &Inst| matches!(plan.actions.get(&inst), Some(Action::Defer(_))) || may_fork(inst);
    let mut leading_to_fork: FxHashSet<Block> = FxHashSet::default();
    let mut pending: Vec<Block> =
        cfg.order().iter().copied().filter(|&it| function[it].insts.iter().any(forks)).collect();
    while let Some(block) = pending.pop() {
        if leading_to_fork.insert(block) {
            pending.extend(cfg.predecessors(block).iter().map(|&(source, _)| source));
        }
    }
    let (mut quiet, mut found) = (FxHashSet::default(), Vec::new());
    for &block in cfg.order() {
        let mut sources = cfg.predecessors(block).iter().map(|&(source, _)| source);
        if !leading_to_fork.contains(&block) {
            let has_loop =
                dominators.subtree(block).iter().any(|&it| loops.innermost(it).is_some());
            let is_first = sources.all(|it| quiet.contains(&it) || dominators.dominates(block, it));
            found.extend((has_loop && is_first && block != function.entry()).then_some(block));
        } else if sources.all(|source| quiet.contains(&source))
            && function[block].insts.iter().all(|&inst| !function[inst].op.has_side_effects())
        {
            quiet.insert(block);
        }
    }
    found
}

/// Makes these blocks of the parallel clone call `serial`, which has the original signature.
pub fn delegate(parallel: &mut Function, blocks: &[Block], serial: FuncId, signature: Signature) {
    let args = parallel.params()[..signature.params.len()].to_vec();
    for &block in blocks {
        parallel[block].insts.clear();
        let mut builder = Builder::new(parallel, block);
        let callee = builder.function_address(serial);
        let results = builder.call(signature, callee, &args);
        builder.ret(&results);
    }
}
