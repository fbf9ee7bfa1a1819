//! Loads, stores and their addressing modes.
//!
//! Cranelift folds any addition into the address or the addition that uses it, wherever it was
//! defined. If the sum is needed in a register anyway, or was moved out of a loop, that only keeps
//! its operands alive as well. Such a sum is *hidden* behind a cast that generates no code.

use super::Lowering;
use super::layout::Layout;
use crate::abi::clif_type;
use cranelift_codegen::ir::{self as clif, AtomicRmwOp, InstBuilder, MemFlagsData, types};
use cranelift_entity::SecondaryMap;
use forkast_ir::{AtomicOp, BinaryOp, Block, Constant, Function, GlobalId, Loop, Op, Type, Value};

/// Which additions may become part of their users.
pub struct Folding {
    hidden: SecondaryMap<Value, bool>,
}

#[derive(Clone, Default)]
struct Uses {
    as_address: u32,
    otherwise: u32,
    in_another_loop: bool,
}

impl Folding {
    pub fn plan(function: &Function, layout: &Layout) -> Folding {
        let mut homes = SecondaryMap::<Value, Option<Loop>>::new();
        for &block in &layout.order {
            for &result in function[block].insts.iter().flat_map(|&inst| &function[inst].results) {
                homes[result] = layout.loops.innermost(block);
            }
        }
        let mut uses = SecondaryMap::<Value, Uses>::new();
        let note = |uses: &mut Uses, value: Value, block: Block, is_address: bool| {
            *(if is_address { &mut uses.as_address } else { &mut uses.otherwise }) += 1;
            uses.in_another_loop |= homes[value] != layout.loops.innermost(block);
        };
        let mut hidden = SecondaryMap::new();
        // Backwards, so that all the uses of a value are known at its definition.
        for &block in layout.order.iter().rev() {
            function[block].terminator.uses().for_each(|it| note(&mut uses[it], it, block, false));
            for data in function[block].insts.iter().rev().map(|&inst| &function[inst]) {
                let mut takes_address = matches!(data.op, Op::Load { .. } | Op::Store { .. });
                if let Some(&sum) = data.results.first().filter(|&&it| is_sum(function, it)) {
                    let Uses { as_address, otherwise, in_another_loop } = uses[sum];
                    takes_address = otherwise == 0 && displaced(function, sum).is_some();
                    let is_shared = otherwise > 0 && as_address + otherwise > 1;
                    hidden[sum] = !takes_address && (is_shared || in_another_loop);
                }
                for (index, &arg) in data.args.iter().enumerate() {
                    note(&mut uses[arg], arg, block, takes_address && index == 0);
                }
            }
        }
        Folding { hidden }
    }

    pub fn is_hidden(&self, value: Value) -> bool {
        self.hidden[value]
    }
}

fn is_sum(function: &Function, value: Value) -> bool {
    let op = function.defining(value).map(|data| data.op);
    function.ty(value).is_int()
        && matches!(op, Some(Op::Binary(op)) if op.wrapping() == BinaryOp::Add)
}

/// The base and the displacement, if the value is the sum of something and a number.
fn displaced(function: &Function, value: Value) -> Option<(Value, i64)> {
    let args = &function.defining(value).filter(|_| is_sum(function, value))?.args;
    Some((args[0], function.as_int(args[1])?))
}

impl Lowering<'_> {
    pub(super) fn hide(&mut self, value: clif::Value) -> clif::Value {
        let ty = self.type_of(value);
        self.ins().bitcast(ty, MemFlagsData::new(), value)
    }

    fn address(&mut self, address: Value) -> (clif::Value, i32) {
        let (mut base, mut offset) = (address, 0i32);
        while let Some((inner, step)) = displaced(self.function, base)
            && let Some(sum) = i32::try_from(step).ok().and_then(|step| offset.checked_add(step))
            && (!self.folding.is_hidden(base) || self.is_address_constant(inner))
        {
            (base, offset) = (inner, sum);
        }
        (self.value(base), offset)
    }

    fn is_address_constant(&self, value: Value) -> bool {
        matches!(self.function.as_constant(value), Some(Constant::Slot(_) | Constant::Global(_)))
    }

    pub(super) fn load(&mut self, ty: Type, address: Value, volatile: bool) -> clif::Value {
        let (base, offset) = self.address(address);
        // Cranelift drops an unused load only if it is said not to trap.
        let flags = if volatile { MemFlagsData::new() } else { MemFlagsData::new().with_notrap() };
        self.ins().load(clif_type(ty), flags, base, offset)
    }

    pub(super) fn store(&mut self, address: Value, value: Value) {
        let (base, offset) = self.address(address);
        let ty = self.function.ty(value);
        let value = match self.function.as_bits(value) {
            Some(bits) if ty.is_float() => self.bits(clif_type(ty.as_int()), bits),
            _ => self.value(value),
        };
        self.ins().store(MemFlagsData::new().with_notrap(), value, base, offset);
    }

    pub(super) fn atomic(&mut self, op: AtomicOp, ty: Type, args: &[Value]) -> clif::Value {
        let (ty, args, flags) = (clif_type(ty), self.all_values(args), MemFlagsData::new());
        let operation = match op {
            AtomicOp::Load => return self.ins().atomic_load(ty, flags, args[0]),
            AtomicOp::CompareExchange => {
                return self.ins().atomic_cas(flags, args[0], args[1], args[2]);
            }
            AtomicOp::Store | AtomicOp::Exchange => AtomicRmwOp::Xchg,
            AtomicOp::Add => AtomicRmwOp::Add,
            AtomicOp::Sub => AtomicRmwOp::Sub,
            AtomicOp::And => AtomicRmwOp::And,
            AtomicOp::Nand => AtomicRmwOp::Nand,
            AtomicOp::Or => AtomicRmwOp::Or,
            AtomicOp::Xor => AtomicRmwOp::Xor,
        };
        self.ins().atomic_rmw(ty, flags, operation, args[0], args[1])
    }

    pub(super) fn thread_local(&mut self, id: GlobalId) -> clif::Value {
        let access = self.linker.thread_local(id);
        let argument = self.word(access.argument);
        let base = self.call_routine(access.routine, &[argument], &[types::I64])[0];
        self.ins().iadd_imm_s(base, access.offset as i64)
    }
}
