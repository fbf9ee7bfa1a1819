//! Constants, and the addresses of globals, functions and slots.
//!
//! The register allocator would spill a constant rather than make it again, so each is made where
//! it is used, unless a loop has a register to spare for it.

use super::Lowering;
use crate::abi::{STACK_ALIGNMENT, clif_type};
use cranelift_codegen::ir::immediates::{Ieee32, Ieee64};
use cranelift_codegen::ir::{self as clif, InstBuilder, StackSlotData, StackSlotKind, types};
use forkast_ir::{Constant, Slot, Symbol, Value};
use rustc_hash::FxHashMap;

/// Making a constant again is preferred to keeping it for more instructions than this.
const LONGEST_REUSE: usize = 12;
/// Cranelift's limit for a whole frame is not far above, and no stack is this large.
const LARGEST_SLOT: u64 = 1 << 30;

#[derive(Default)]
pub struct Constants {
    /// Those made in this block since the last call, each with the number of instructions then.
    recent: FxHashMap<Value, (clif::Value, usize)>,
    slots: FxHashMap<Slot, clif::StackSlot>,
}

impl Constants {
    pub fn forget_recent(&mut self) {
        self.recent.clear();
    }
}

impl Lowering<'_> {
    pub(super) fn constant(&mut self, value: Value, constant: Constant) -> clif::Value {
        let ty = clif_type(self.function.ty(value));
        let now = self.cursor.func.dfg.num_insts();
        let recent = self.constants.recent.get(&value).copied();
        let recent = recent.filter(|&(_, then)| now - then <= LONGEST_REUSE);
        let lowered = recent.map_or_else(|| self.make_constant(ty, constant), |(it, _)| it);
        self.constants.recent.insert(value, (lowered, now));
        lowered
    }

    pub(super) fn make_constant(&mut self, ty: clif::Type, constant: Constant) -> clif::Value {
        match constant {
            Constant::Bits(bits) => self.bits(ty, bits),
            Constant::Global(id) => self.word(self.linker.address(Symbol::Global(id))),
            Constant::Function(id) => self.word(self.linker.address(Symbol::Function(id))),
            Constant::Slot(slot) => self.slot_address(slot, 0),
        }
    }

    pub(super) fn word(&mut self, word: usize) -> clif::Value {
        self.bits(types::I64, word as u64)
    }

    /// A scalar with these bits, or a vector with them in each lane.
    pub(super) fn bits(&mut self, ty: clif::Type, bits: u64) -> clif::Value {
        match ty {
            types::F32 => self.ins().f32const(Ieee32::with_bits(bits as u32)),
            types::F64 => self.ins().f64const(Ieee64::with_bits(bits)),
            _ if ty.is_int() => self.ins().iconst(ty, bits as i64),
            _ => {
                let lane = &bits.to_le_bytes()[..ty.lane_type().bytes() as usize];
                let lanes = lane.repeat(ty.lane_count() as usize);
                let pooled = self.cursor.func.dfg.constants.insert(lanes.into());
                self.ins().vconst(ty, pooled)
            }
        }
    }

    pub(super) fn add_slot(&mut self, bytes: u32, align: u32) -> clif::StackSlot {
        let data = StackSlotData::new(StackSlotKind::ExplicitSlot, bytes, align.ilog2() as u8);
        self.cursor.func.create_sized_stack_slot(data)
    }

    fn slot_address(&mut self, slot: Slot, offset: i32) -> clif::Value {
        let data = &self.function.slots[slot];
        // Cranelift ignores a larger alignment than the stack's, so the slot gets room to slide in.
        let slack = data.align.saturating_sub(STACK_ALIGNMENT);
        let known = self.constants.slots.get(&slot).copied();
        let lowered = known.unwrap_or_else(|| {
            let align = if data.size >= 16 { STACK_ALIGNMENT } else { data.align };
            let bytes = data.size.clamp(1, LARGEST_SLOT) as u32;
            self.add_slot(bytes + slack, align.clamp(1, STACK_ALIGNMENT))
        });
        self.constants.slots.insert(slot, lowered);
        if slack == 0 {
            return self.ins().stack_addr(types::I64, lowered, offset);
        }
        let highest = self.ins().stack_addr(types::I64, lowered, slack as i32);
        self.ins().band_imm_s(highest, -i64::from(data.align))
    }

    /// `base + offset` as one address, if that is a place within an ordinarily aligned slot.
    pub(super) fn within_slot(&mut self, base: Value, offset: i64) -> Option<clif::Value> {
        let Constant::Slot(slot) = self.function.as_constant(base)? else { return None };
        let data = &self.function.slots[slot];
        let size = data.size.min(LARGEST_SLOT) as i64;
        let is_inside = (0..size).contains(&offset) && data.align <= STACK_ALIGNMENT;
        is_inside.then(|| self.slot_address(slot, offset as i32))
    }

    pub(super) fn slot_plus_constant(&mut self, a: Value, b: Value) -> Option<clif::Value> {
        self.within_slot(a, self.function.as_int(b)?)
    }
}
