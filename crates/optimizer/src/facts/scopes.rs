//! Which stack slots a loop can take with it into a function of its own.

use forkast_ir::{Block, Constant, Dominators, Function, Op, Value};

/// Whether the slot at `address` is a temporary of the loop made of `blocks`, or is declared in its
/// body, so that nothing in it lasts from one iteration to the next. `mentions` are all the blocks
/// that name it, in reverse postorder.
pub fn is_declared_within(
    function: &Function,
    dominators: &Dominators,
    blocks: &[Block],
    mentions: &[Block],
    address: Value,
) -> bool {
    let (Some(Constant::Slot(slot)), Some(&first)) =
        (function.as_constant(address), mentions.first())
    else {
        return false;
    };
    let is_declared = function.slots[slot].variable.as_ref().is_none_or(|variable| {
        let mut insts = function[first].insts.iter().map(|&inst| &function[inst]);
        let mut locs = blocks.iter().map(|&block| function[block].loc);
        // A declaration with an initializer leaves no mark but its place in the source.
        let declares = insts.find(|data| data.args.contains(&address)).is_some_and(|data| {
            data.op == Op::Undefine
                || (data.loc.line == variable.loc.line
                    && locs.any(|it| {
                        it.is_known() && it.file == variable.loc.file && it < variable.loc
                    }))
        });
        // A `goto` can skip the declaration, and then the value lasts.
        declares && mentions.iter().all(|&block| dominators.dominates(first, block))
    });
    is_declared && mentions.iter().all(|block| blocks.contains(block))
}
