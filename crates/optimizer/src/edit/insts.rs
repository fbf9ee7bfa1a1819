//! Editing single instructions in their places.

use forkast_ir::{Block, Builder, Function, Inst, Substitution, Values};

/// Offers each instruction to `rule`, with a builder in its place. The rule gives the values that
/// replace its results, or nothing to keep it.
pub fn replace_insts(
    function: &mut Function,
    mut rule: impl FnMut(&mut Builder, Inst) -> Option<Values>,
) {
    let mut substitution = Substitution::default();
    for block in function.reachable_blocks() {
        for inst in std::mem::take(&mut function[block].insts) {
            let mut builder = Builder { loc: function[inst].loc, function, block };
            let Some(values) = rule(&mut builder, inst) else {
                function[block].insts.push(inst);
                continue;
            };
            for (&old, new) in function[inst].results.iter().zip(values) {
                substitution.insert(old, new);
            }
        }
    }
    function.substitute(&substitution);
}

pub fn position(function: &Function, block: Block, inst: Inst) -> usize {
    let position = function[block].insts.iter().position(|&other| other == inst);
    position.expect("the instruction is in its block")
}

/// Lets `build` append instructions, which end up just before `inst`.
pub fn insert_before(
    function: &mut Function,
    block: Block,
    inst: Inst,
    build: impl FnOnce(&mut Builder),
) {
    let position = position(function, block, inst);
    let rest = function[block].insts.split_off(position);
    build(&mut Builder { loc: function[inst].loc, function, block });
    function[block].insts.extend(rest);
}

/// Gives the instruction at `position` a block of its own, which `block` jumps to. Returns that
/// block, and the one after it.
pub fn isolate(function: &mut Function, block: Block, position: usize) -> (Block, Block) {
    let after = function.split_block(block, position + 1);
    let own = function.split_block(block, position);
    Builder::new(function, own).jump(after, &[]);
    Builder::new(function, block).jump(own, &[]);
    (own, after)
}
