//! Rewriting a raw body so that its blocks are the nodes of its flow graph.
//!
//! Two-edge counts relate the edge into a node to the edge out of it. An empty block, or a chain of
//! blocks, between a join and the next branch would hide that relation.

use cranelift_entity::SecondaryMap;
use forkast_ir::{Block, Builder, Cfg, Edge, Function, Module, Op, Substitution, Terminator};

/// Empty blocks may form a cycle, so no more than this many in a row are skipped.
const MOST_SKIPS: usize = 16;

const SETJMPS: &[&str] = &["setjmp", "_setjmp", "sigsetjmp", "__sigsetjmp"];

/// A call of `setjmp`, alone in its block, and the block that runs when it returns again.
pub struct Landing {
    pub call: Block,
    pub landed: Block,
}

/// Gives the block whose terminator each block has now. The order of its edges is unchanged.
pub fn simplify(body: &mut Function) -> SecondaryMap<Block, Option<Block>> {
    let blocks = body.reachable_blocks();
    blocks.iter().for_each(|&block| fold_constant_branch(body, block));
    blocks.iter().rev().for_each(|&block| skip_empty_blocks(body, block));
    merge_chains(body)
}

fn fold_constant_branch(body: &mut Function, block: Block) {
    if let Terminator::Branch { condition, edges, .. } = &body[block].terminator
        && let Some(bits) = body.as_bits(*condition)
    {
        body[block].terminator = Terminator::Jump(edges[usize::from(bits == 0)].clone());
    }
}

fn skip_empty_blocks(body: &mut Function, block: Block) {
    for index in 0..body[block].terminator.edges().len() {
        for _ in 0..MOST_SKIPS {
            let target = &body[body[block].terminator.edges()[index].target];
            let (Terminator::Jump(onward), [], []) =
                (&target.terminator, &target.params[..], &target.insts[..])
            else {
                break;
            };
            body[block].terminator.edges_mut()[index] = onward.clone();
        }
    }
}

fn merge_chains(body: &mut Function) -> SecondaryMap<Block, Option<Block>> {
    let cfg = Cfg::new(body);
    let mut origins = SecondaryMap::new();
    let mut substitution = Substitution::default();
    for &block in cfg.order() {
        origins[block] = Some(block);
        while let Terminator::Jump(edge) = body[block].terminator.clone()
            && cfg.predecessors(edge.target).len() == 1
        {
            let next = std::mem::take(&mut body[edge.target]);
            for (&param, &arg) in next.params.iter().zip(&edge.args) {
                substitution.insert(param, arg);
            }
            body[block].insts.extend(next.insts);
            body[block].terminator = next.terminator;
            body[block].loc = next.loc;
            origins[block] = Some(edge.target);
        }
    }
    body.substitute(&substitution);
    origins
}

/// Where `setjmp` is called, control may leave any call for a landing. So each call ends its block,
/// and each `setjmp` branches on whether it has returned again.
pub fn isolate_calls(
    module: &Module,
    body: &mut Function,
    origins: &mut SecondaryMap<Block, Option<Block>>,
) -> Vec<Landing> {
    let mut landings = Vec::new();
    let mut pending = if body.calls_returns_twice { body.reachable_blocks() } else { Vec::new() };
    while let Some(block) = pending.pop() {
        let mut insts = body[block].insts.iter().copied().enumerate();
        let Some((index, call)) = insts.find(|&(_, it)| matches!(body[it].op, Op::Call(_))) else {
            continue;
        };
        let rest = body.split_block(block, index + 1);
        origins[rest] = origins[block].take();
        body[block].loc = body[call].loc;
        body[block].terminator = Terminator::Jump(Edge::to(rest));
        pending.push(rest);

        let is_setjmp = body.callee(call).is_some_and(|id| SETJMPS.contains(&&*module[id].name));
        if is_setjmp && let [again] = body[call].results[..] {
            let (own, landed) = (body.split_block(block, index), body.add_block());
            body[block].terminator = Terminator::Jump(Edge::to(own));
            body[landed] = forkast_ir::BlockData { insts: Vec::new(), ..body[own].clone() };
            Builder::new(body, own).branch(again, landed, rest);
            landings.push(Landing { call: own, landed });
        }
    }
    landings
}
