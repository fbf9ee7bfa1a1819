//! Tidying the graph: chains of blocks, empty blocks and needless parameters.

use crate::facts::use_counts;
use cranelift_entity::EntitySet;
use forkast_ir::{Block, Cfg, Edge, Function, Substitution, Terminator, Value};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

/// Drops some parameters of a block, and their arguments.
pub fn retain_params(
    function: &mut Function,
    cfg: &Cfg,
    block: Block,
    keep: impl Fn(Value) -> bool,
) {
    let kept: SmallVec<[bool; 16]> = function[block].params.iter().map(|&p| keep(p)).collect();
    if kept.contains(&false) {
        function[block].params.retain(|param| keep(*param));
        for &(source, edge) in cfg.predecessors(block) {
            let mut kept = kept.iter();
            let args = &mut function[source].terminator.edges_mut()[edge].args;
            args.retain(|_| kept.next() == Some(&true));
        }
    }
}

/// Removes parameters that only ever receive one value, or the same values as another parameter.
pub fn remove_trivial_params(function: &mut Function) -> bool {
    let cfg = Cfg::new(function);
    let mut substitution = Substitution::default();
    let mut changed = true;
    while std::mem::take(&mut changed) {
        for &block in &cfg.order()[1..] {
            changed |= find_trivial_params(function, &cfg, block, &mut substitution);
        }
    }
    if substitution.is_empty() {
        return false;
    }
    for &block in &cfg.order()[1..] {
        retain_params(function, &cfg, block, |param| substitution.resolve(param) == param);
    }
    function.substitute(&substitution);
    true
}

fn find_trivial_params(
    function: &Function,
    cfg: &Cfg,
    block: Block,
    substitution: &mut Substitution,
) -> bool {
    let mut changed = false;
    // The arguments of each parameter so far. Nothing stands for the parameter itself.
    let mut seen: FxHashMap<SmallVec<[Option<Value>; 4]>, Value> = FxHashMap::default();
    for (position, &param) in function[block].params.iter().enumerate() {
        if substitution.resolve(param) != param {
            continue;
        }
        let args: SmallVec<[Option<Value>; 4]> = (cfg.predecessors(block).iter())
            .map(|&(source, edge)| function[source].terminator.edges()[edge].args[position])
            .map(|arg| Some(substitution.resolve(arg)).filter(|&arg| arg != param))
            .collect();
        let mut others = args.iter().flatten().copied();
        let only = others.next().filter(|&first| others.all(|other| other == first));
        let replacement = only.unwrap_or_else(|| *seen.entry(args).or_insert(param));
        substitution.insert(param, replacement);
        changed |= replacement != param;
    }
    changed
}

/// Appends each block to its only predecessor, if that has no other successor.
pub fn merge_chains(function: &mut Function) -> bool {
    let cfg = Cfg::new(function);
    let mut substitution = Substitution::default();
    let mut changed = false;
    for &block in cfg.order() {
        while let Terminator::Jump(edge) = &function[block].terminator
            && cfg.predecessors(edge.target).len() == 1
        {
            let edge = edge.clone();
            let next = std::mem::take(&mut function[edge.target]);
            for (&param, &arg) in next.params.iter().zip(&edge.args) {
                substitution.insert(param, arg);
            }
            let data = &mut function[block];
            data.insts.extend(next.insts);
            (data.terminator, data.loc) = (next.terminator, next.loc);
            changed = true;
        }
    }
    function.substitute(&substitution);
    changed
}

/// Sends edges past blocks that only jump. Loops keep their headers, and a block that gathers
/// several edges for a header stays too.
pub fn skip_empty_blocks(function: &mut Function) -> bool {
    let cfg = Cfg::new(function);
    let uses = use_counts(function, cfg.order());
    let is_header = |block: Block| {
        let mut sources = cfg.predecessors(block).iter();
        sources.any(|&(source, _)| cfg.position(source) >= cfg.position(block))
    };
    let mut skippable = EntitySet::new();
    let mut changed = false;
    for &block in cfg.order().iter().rev() {
        for index in 0..function[block].terminator.edges().len() {
            let edge = &function[block].terminator.edges()[index];
            if skippable.contains(edge.target) {
                function[block].terminator.edges_mut()[index] = follow(function, edge);
                changed = true;
            }
        }
        if let Terminator::Jump(edge) = &function[block].terminator
            && function[block].insts.is_empty()
            && function[block].params.iter().all(|&param| {
                edge.args.iter().filter(|&&arg| arg == param).count() == uses[param] as usize
            })
            && !is_header(block)
            && (cfg.predecessors(block).len() == 1 || !is_header(edge.target))
        {
            skippable.insert(block);
        }
    }
    changed
}

/// The edge that results from taking `edge` and then the jump of its target.
fn follow(function: &Function, edge: &Edge) -> Edge {
    let middle = &function[edge.target];
    let onward = &middle.terminator.edges()[0];
    let translate = |&arg: &Value| {
        middle.params.iter().position(|&param| param == arg).map_or(arg, |index| edge.args[index])
    };
    let args = onward.args.iter().map(translate).collect();
    Edge { args, weight: edge.weight, ..onward.clone() }
}
