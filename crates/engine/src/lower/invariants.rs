//! Registers for what a hot loop reads but does not change.
//!
//! The register allocator treats a value alike for all its life. One that is also live across a
//! call, or in crowded code elsewhere, is then reloaded in every iteration. So an innermost loop
//! without calls gets copies of its own, made just before it, for as many as there are registers.
//! Constants that are slow to make come first there too.

use super::Lowering;
use super::layout::{Layout, has_call};
use super::memory::Folding;
use crate::abi::{self, clif_type};
use cranelift_codegen::cursor::Cursor;
use cranelift_codegen::ir::{self as clif, InstBuilder};
use forkast_ir::{Block, Constant, Function, Loop, Op, Value, ValueDef};
use rustc_hash::{FxHashMap, FxHashSet};
use std::cmp::Reverse;

/// Of each kind, this many registers are left for what one iteration computes.
const TEMPORARIES: usize = 4;

/// The values that each loop gets a copy of, with the copy once it is made.
#[derive(Default)]
pub struct Invariants(FxHashMap<(Loop, Value), Option<clif::Value>>);

impl Invariants {
    pub fn plan(function: &Function, layout: &Layout, folding: &Folding) -> Invariants {
        let mut plan = Invariants::default();
        if function.calls_returns_twice {
            return plan;
        }
        let has_company = layout.loops.iter().nth(1).is_some()
            || layout.order.iter().any(|&block| has_call(function, block));
        for (id, data) in layout.loops.iter().filter(|(_, data)| data.is_innermost) {
            let hot = || data.blocks.iter().copied().filter(|&block| !layout.is_cold[block]);
            if hot().any(|block| has_call(function, block)) {
                continue;
            }
            let mut candidates = read_in(function, folding, &data.blocks, hot());
            candidates.retain(|&value| has_company || function.as_constant(value).is_some());
            let carried = &function[data.header].params;
            for (is_int, registers) in [(true, abi::FREE_INTEGERS), (false, abi::FREE_VECTORS)] {
                let is_of_kind = |value: &&Value| function.ty(**value).is_int() == is_int;
                let taken = carried.iter().filter(is_of_kind).count() + TEMPORARIES;
                let chosen =
                    candidates.iter().filter(is_of_kind).take(registers.saturating_sub(taken));
                plan.0.extend(chosen.map(|&value| ((id, value), None)));
            }
        }
        plan
    }
}

/// What the hot blocks of a loop need in registers from outside it: variables, and then constants,
/// the most used first.
fn read_in(
    function: &Function,
    folding: &Folding,
    blocks: &[Block],
    hot: impl Iterator<Item = Block>,
) -> Vec<Value> {
    let insts: FxHashSet<_> = blocks.iter().flat_map(|&block| &function[block].insts).collect();
    let mut uses = FxHashMap::<Value, u32>::default();
    for block in hot {
        let operands = function[block].insts.iter().flat_map(|&inst| {
            let data = &function[inst];
            let is_access = matches!(data.op, Op::Load { .. } | Op::Store { .. });
            let base = is_access.then(|| folding.split_address(function, data.args[0]).0);
            base.into_iter().chain(data.args[usize::from(is_access)..].iter().copied())
        });
        for value in operands.chain(function[block].terminator.operands().iter().copied()) {
            let is_wanted = match function.def(value) {
                ValueDef::Param(block) => !blocks.contains(&block),
                ValueDef::Result(inst) => !insts.contains(&inst),
                ValueDef::Constant(Constant::Bits(bits)) => {
                    bits != 0 && !function.ty(value).is_int()
                }
                ValueDef::Constant(constant) => matches!(constant, Constant::Global(_)),
            };
            if is_wanted {
                *uses.entry(value).or_default() += 1;
            }
        }
    }
    let mut values: Vec<Value> = uses.keys().copied().collect();
    values.sort_by_key(|&value| {
        (function.as_constant(value).is_some(), Reverse(uses[&value]), value)
    });
    values
}

impl Lowering<'_> {
    /// The current loop's own copy of a value, if it is to have one.
    pub(super) fn invariant(&mut self, value: Value) -> Option<clif::Value> {
        let id = self.layout.loops.innermost(self.block)?;
        let known = *self.invariants.0.get(&(id, value))?;
        let copy = known.unwrap_or_else(|| {
            let before = self.layout.dominators.parent(self.layout.loops[id].header);
            let position = self.cursor.position();
            let end = before.and_then(|before| self.ends[before]);
            self.cursor.goto_last_inst(end.expect("a dominator comes before its loop"));
            let copy = self.copy(value);
            self.cursor.set_position(position);
            copy
        });
        self.invariants.0.insert((id, value), Some(copy));
        Some(copy)
    }

    /// The allocator would merge a plain move with its source, but not these.
    fn copy(&mut self, value: Value) -> clif::Value {
        let ty = self.function.ty(value);
        match (self.function.as_constant(value), self.values[value]) {
            (Some(constant @ Constant::Bits(_)), _) => self.make_constant(clif_type(ty), constant),
            (Some(constant), _) => {
                let address = self.make_constant(clif_type(ty), constant);
                self.hide(address)
            }
            (None, Some(original)) if ty.is_int() => {
                let original = self.hide(original);
                let copy = self.ins().iadd_imm_s(original, 0);
                self.hide(copy)
            }
            (None, original) => {
                let original = original.expect("a definition dominates the loop");
                self.ins().bor(original, original)
            }
        }
    }
}
