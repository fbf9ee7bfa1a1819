//! Where values are defined and used, and small patterns over their definitions.

use cranelift_entity::SecondaryMap;
use forkast_ir::{BinaryOp, Block, CastOp, Cfg, Function, Inst, Op, Value, ValueDef};

/// A snapshot of the block that defines each value.
pub struct Homes(SecondaryMap<Value, Option<Block>>);

impl Homes {
    pub fn new(function: &Function, blocks: &[Block]) -> Homes {
        let mut homes = SecondaryMap::with_capacity(function.value_count());
        for &block in blocks {
            let results = function[block].insts.iter().flat_map(|&inst| &function[inst].results);
            for &value in function[block].params.iter().chain(results) {
                homes[value] = Some(block);
            }
        }
        Homes(homes)
    }

    /// Constants have no home, nor have values that are newer than the snapshot.
    pub fn of(&self, value: Value) -> Option<Block> {
        self.0[value]
    }

    pub fn set(&mut self, value: Value, block: Block) {
        self.0[value] = Some(block);
    }
}

/// Every use in a block, those of its terminator last.
pub fn uses_in(function: &Function, block: Block) -> impl Iterator<Item = Value> + '_ {
    let args = function[block].insts.iter().flat_map(|&inst| &function[inst].args);
    args.copied().chain(function[block].terminator.uses())
}

pub fn use_counts(function: &Function, blocks: &[Block]) -> SecondaryMap<Value, u32> {
    let mut counts = SecondaryMap::with_capacity(function.value_count());
    for value in blocks.iter().flat_map(|&block| uses_in(function, block)) {
        counts[value] += 1;
    }
    counts
}

/// The operation and the operands, if a binary operation computes the value.
pub fn binary_parts(function: &Function, value: Value) -> Option<(BinaryOp, Value, Value)> {
    let data = function.defining(value)?;
    let Op::Binary(op) = data.op else { return None };
    Some((op, data.args[0], data.args[1]))
}

pub fn is_comparison(function: &Function, value: Value) -> bool {
    function.defining(value).is_some_and(|data| matches!(data.op, Op::Compare(_)))
}

/// The operand, if that cast computes the value.
pub fn cast_operand(function: &Function, value: Value, cast: CastOp) -> Option<Value> {
    function.defining(value).filter(|data| data.op == Op::Cast(cast)).map(|data| data.args[0])
}

/// Splits an address into another address and a constant number of bytes.
pub fn constant_offset(function: &Function, mut address: Value) -> (Value, i64) {
    let mut offset = 0i64;
    while let Some((BinaryOp::PtrAdd, base, bytes)) = binary_parts(function, address)
        && let Some(bytes) = function.as_int(bytes)
    {
        (address, offset) = (base, offset.wrapping_add(bytes));
    }
    (address, offset)
}

/// What each edge passes for a block parameter. Other values have no such arguments.
pub fn incoming<'a>(
    function: &'a Function,
    cfg: &'a Cfg,
    param: Value,
) -> impl Iterator<Item = Value> + 'a {
    let (edges, position) = match function.def(param) {
        ValueDef::Param(block) => {
            (cfg.predecessors(block), function[block].params.iter().position(|&p| p == param))
        }
        _ => (&[][..], None),
    };
    edges.iter().filter_map(move |&(source, edge)| {
        Some(function[source].terminator.edges()[edge].args[position?])
    })
}

/// Instructions and terminators: the measure of code for every budget.
pub fn size(function: &Function, blocks: &[Block]) -> usize {
    blocks.iter().map(|&block| function[block].insts.len() + 1).sum()
}

/// Whether the instruction may run where the program would not have run it.
pub fn is_speculable(function: &Function, inst: Inst) -> bool {
    let data = &function[inst];
    let has_safe_divisor = || function.as_int(data.args[1]).is_some_and(|divisor| divisor > 0);
    data.op.is_speculable() || data.op.is_pure() && has_safe_divisor()
}
