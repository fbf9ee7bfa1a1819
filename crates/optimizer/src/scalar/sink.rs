//! Moving computations down to the one block that uses them, where that block runs less often.

use crate::facts::uses_in;
use crate::loops::Nest;
use cranelift_entity::SecondaryMap;
use forkast_ir::{Block, Function, Value};

/// The using block must run at most this share of the defining block's runs.
const MAX_SHARE: f64 = 0.75;

#[derive(Clone, Copy, Default, PartialEq)]
enum Users {
    #[default]
    None,
    One(Block),
    Several,
}

pub fn sink_computations(function: &mut Function) {
    let nest = Nest::new(function);
    let mut users: SecondaryMap<Value, Users> = SecondaryMap::new();
    let note = |users: &mut Users, block| {
        *users = if [Users::None, Users::One(block)].contains(users) {
            Users::One(block)
        } else {
            Users::Several
        };
    };
    // A use comes after its definition in this order, so all of a value's uses are seen before it.
    for &block in nest.cfg.order().iter().rev() {
        let insts = std::mem::take(&mut function[block].insts);
        uses_in(function, block).for_each(|value| note(&mut users[value], block));
        let mut kept = Vec::new();
        for inst in insts.into_iter().rev() {
            let data = &function[inst];
            let home = match data.results.first().map(|&result| users[result]) {
                Some(Users::One(user))
                    if data.op.is_speculable() && is_better(&nest, block, user) =>
                {
                    user
                }
                _ => block,
            };
            data.args.iter().for_each(|&arg| note(&mut users[arg], home));
            if home == block { kept.push(inst) } else { function[home].insts.insert(0, inst) }
        }
        kept.reverse();
        function[block].insts = kept;
    }
}

/// Nothing moves into or out of a loop: what leaves one keeps its operands alive throughout it.
fn is_better(nest: &Nest, from: Block, to: Block) -> bool {
    nest.loops.innermost(from) == nest.loops.innermost(to)
        && nest.frequencies[to] <= nest.frequencies[from] * MAX_SHARE
}
