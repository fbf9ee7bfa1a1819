//! Enters a frame's objects in the runtime's table, where other functions can look them up.

use crate::fork::routines::{Routines, add_words, before_returns, keep, prepend, rewrite_insts};
use forkast_analysis::bounds::base_and_offsets;
use forkast_ir::{BinaryOp, Builder, Constant, Function, Inst, Op, Type, Value};
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;

/// The runtime's table has an entry for each of these, and wants two spare ones after an object.
const GRANULE: u64 = 16;
const PADDING: u64 = 3 * GRANULE;

/// The slots and the results of `Alloca` whose addresses leave the function. `is_harmless` tells
/// the calls that look nothing up.
pub fn escaping_objects(
    function: &Function,
    is_harmless: impl Fn(Inst) -> bool,
) -> BTreeSet<Value> {
    let operands = function.reachable_insts().flat_map(|(_, inst)| {
        let args = &function[inst].args[..];
        match function[inst].op {
            Op::Load { .. } | Op::Store { .. } | Op::Atomic(_) | Op::Binary(BinaryOp::PtrAdd) => {
                &args[1..]
            }
            Op::MemCopy | Op::MemSet | Op::Undefine | Op::VaStart | Op::Compare(_) => &[],
            Op::Call(_) if is_harmless(inst) => &[],
            _ => args,
        }
    });
    let blocks = function.reachable_blocks();
    let passed = blocks.iter().flat_map(|&block| function[block].terminator.uses());
    let bases = operands.copied().chain(passed).map(|it| base_and_offsets(function, it).0);
    let is_object = |&base: &Value| match function.defining(base) {
        // After `setjmp`, there is no telling which of these are still there.
        Some(data) => matches!(data.op, Op::Alloca { .. }) && !function.calls_returns_twice,
        None => matches!(function.as_constant(base), Some(Constant::Slot(_))),
    };
    bases.filter(is_object).collect()
}

/// Each of `objects` also gets room on both sides, so that no pointer to the end of something else
/// is taken for one into it.
pub fn register_objects(function: &mut Function, objects: &BTreeSet<Value>, routines: Routines) {
    if objects.is_empty() && !function.calls_returns_twice {
        return;
    }
    let mut frame =
        Frame { routines, objects, gaps: FxHashMap::default(), marks: FxHashMap::default() };
    let mut slots = Vec::new();
    for &object in objects {
        if let Some(Constant::Slot(slot)) = function.as_constant(object) {
            let data = &mut function.slots[slot];
            data.align = data.align.max(GRANULE as u32);
            slots.push((object, data.size));
            frame.gaps.insert(object, data.align.into());
            data.size += u64::from(data.align) + PADDING;
        }
    }
    rewrite_insts(function, |builder, inst| frame.rewrite(builder, inst));
    for block in function.reachable_blocks() {
        let mut terminator = std::mem::take(&mut function[block].terminator);
        let builder = &mut Builder::new(function, block);
        terminator.map_uses(|value| frame.moved(builder, value));
        builder.terminate(terminator);
    }
    // In memory, because no value may be live across `setjmp`.
    let first_mark = add_words(function, 1);
    prepend(function, |builder| {
        let mark = frame.mark(builder);
        builder.store(first_mark, mark);
        for (slot, size) in slots {
            let (start, size) = (frame.moved(builder, slot), builder.int(Type::I64, size as i64));
            frame.enter(builder, start, size);
        }
    });
    before_returns(function, |builder| frame.release_to_saved(builder, first_mark));
}

struct Frame<'a> {
    routines: Routines<'a>,
    objects: &'a BTreeSet<Value>,
    /// How far into its slot each object now starts.
    gaps: FxHashMap<Value, i64>,
    /// The table's mark for each of the stack's.
    marks: FxHashMap<Value, Value>,
}

impl Frame<'_> {
    fn moved(&self, builder: &mut Builder, value: Value) -> Value {
        builder.offset(value, self.gaps.get(&value).copied().unwrap_or(0))
    }

    fn mark(&self, builder: &mut Builder) -> Value {
        self.routines.call(builder, "__forkast_objects_mark", &[], &[Type::I64])[0]
    }

    fn enter(&self, builder: &mut Builder, start: Value, size: Value) {
        self.routines.call(builder, "__forkast_objects_push", &[start, size], &[]);
    }

    fn release(&self, builder: &mut Builder, mark: Value) {
        self.routines.call(builder, "__forkast_objects_release", &[mark], &[]);
    }

    fn release_to_saved(&self, builder: &mut Builder, saved: Value) {
        let mark = builder.load(Type::I64, saved);
        self.release(builder, mark);
    }

    fn rewrite(&mut self, builder: &mut Builder, inst: Inst) {
        let data = builder.function[inst].clone();
        if data.op != Op::Undefine {
            builder.function[inst].args =
                data.args.iter().map(|&it| self.moved(builder, it)).collect();
        }
        let callee = builder.function.callee(inst).map(|id| &self.routines.module[id].name);
        match data.op {
            Op::Alloca { align } if self.objects.contains(&data.results[0]) => {
                let gap = i64::from(align).max(GRANULE as i64);
                let padded =
                    builder.binary_imm(BinaryOp::AddNsw, data.args[0], gap + PADDING as i64);
                let args =
                    [builder.value(data.op, &[padded], Type::PTR), builder.int(Type::I64, gap)];
                (builder.function[inst].op, builder.function[inst].args) =
                    (Op::Binary(BinaryOp::PtrAdd), args[..].into());
                keep(builder, inst);
                self.enter(builder, data.results[0], data.args[0]);
            }
            Op::StackSave => {
                keep(builder, inst);
                self.marks.insert(data.results[0], self.mark(builder));
            }
            Op::StackRestore if let Some(&mark) = self.marks.get(&data.args[0]) => {
                self.release(builder, mark);
                keep(builder, inst);
            }
            // The frames that `longjmp` leaves do not release their own objects.
            Op::Call(_) if callee.is_some_and(|name| name.ends_with("setjmp")) => {
                let (saved, mark) = (add_words(builder.function, 1), self.mark(builder));
                builder.store(saved, mark);
                keep(builder, inst);
                self.release_to_saved(builder, saved);
            }
            _ => keep(builder, inst),
        }
    }
}
