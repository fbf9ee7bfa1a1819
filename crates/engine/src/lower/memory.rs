//! Loads, stores and their addressing modes.
//!
//! Cranelift folds any addition into the address or the addition that uses it, wherever it was
//! defined. If the sum is needed in a register anyway, or was moved out of a loop, that only keeps
//! its operands alive as well. Such a sum is *hidden* behind a cast that generates no code.
//!
//! It makes a load a memory operand only if nothing that is computed from it has two uses, which
//! in a loop is seldom so. It does not look through a block's parameter, so one is put in between.

use super::Lowering;
use super::layout::Layout;
use crate::abi::clif_type;
use cranelift_codegen::ir::{
    self as clif, AtomicRmwOp, BlockArg, InstBuilder, MemFlagsData, types,
};
use cranelift_entity::SecondaryMap;
use forkast_ir::{
    AtomicOp, BinaryOp, Block, CastOp, Function, GlobalId, InstData, Loop, Op, Type, Value,
};

/// Which additions may become part of their users, and which extensions part of a load.
pub struct Folding {
    /// For a loaded value, an extension of it and whether that is signed.
    extensions: SecondaryMap<Value, Option<(Value, bool)>>,
    hidden: SecondaryMap<Value, bool>,
    /// The results that get a block of their own, so that a load can be their memory operand.
    takes_load: SecondaryMap<Value, bool>,
}

#[derive(Clone, Default)]
struct Uses {
    as_address: u32,
    otherwise: u32,
    in_another_loop: bool,
    /// Something that is computed from it has several uses.
    feeds_shared: bool,
}

impl Uses {
    fn is_shared(&self) -> bool {
        self.feeds_shared || self.as_address + self.otherwise > 1
    }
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
        let (mut hidden, mut extensions) = (SecondaryMap::new(), SecondaryMap::new());
        let mut takes_load = SecondaryMap::new();
        // Backwards, so that all the uses of a value are known at its definition.
        for &block in layout.order.iter().rev() {
            function[block].terminator.uses().for_each(|it| note(&mut uses[it], it, block, false));
            let is_hot = !layout.is_cold[block] && layout.loops.innermost(block).is_some();
            for (position, &inst) in function[block].insts.iter().enumerate().rev() {
                let data = &function[inst];
                let mut is_shared = data.results.iter().any(|&result| uses[result].is_shared());
                let previous = function[block].insts[..position].last().map(|&at| &function[at]);
                if is_hot
                    && is_shared
                    && previous.is_some_and(|load| can_take(function, data, load, &uses))
                {
                    (takes_load[data.results[0]], is_shared) = (true, false);
                }
                let mut takes_address = matches!(data.op, Op::Load { .. } | Op::Store { .. });
                if let Some(&sum) = data.results.first().filter(|&&it| is_sum(function, it)) {
                    let Uses { as_address, otherwise, in_another_loop, .. } = uses[sum];
                    takes_address = otherwise == 0 && displaced(function, sum).is_some();
                    let is_needed = otherwise > 0 && as_address + otherwise > 1;
                    hidden[sum] = !takes_address && (is_needed || in_another_loop);
                }
                if let Op::Cast(op @ (CastOp::SExt | CastOp::ZExt)) = data.op {
                    extensions[data.args[0]] = Some((data.results[0], op == CastOp::SExt));
                }
                for (index, &arg) in data.args.iter().enumerate() {
                    note(&mut uses[arg], arg, block, takes_address && index == 0);
                    uses[arg].feeds_shared |= is_shared;
                }
            }
        }
        Folding { extensions, hidden, takes_load }
    }

    /// The base and the displacement of an access.
    pub fn split_address(&self, function: &Function, address: Value) -> (Value, i32) {
        let (mut base, mut offset) = (address, 0i32);
        while let Some((inner, step)) = displaced(function, base)
            && let Some(sum) = i32::try_from(step).ok().and_then(|step| offset.checked_add(step))
            && (!self.hidden[base] || function.as_constant(inner).is_some())
        {
            (base, offset) = (inner, sum);
        }
        (base, offset)
    }
}

/// Whether `user` is the only use of `load`, and has a form that reads memory.
fn can_take(
    function: &Function,
    user: &InstData,
    load: &InstData,
    uses: &SecondaryMap<Value, Uses>,
) -> bool {
    let has_form = match user.op {
        Op::Binary(op) => !op.is_shift() && !op.is_division(),
        op => op == Op::Cast(CastOp::Splat),
    };
    let is_operand = |loaded: &Value| {
        let Uses { as_address, otherwise, .. } = uses[*loaded];
        user.args.contains(loaded)
            && as_address + otherwise == 0
            && function.ty(*loaded).bytes() >= 4
    };
    has_form && load.op == Op::LOAD && load.results.iter().all(is_operand)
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

    /// Stops the value from becoming part of its users, where that is the plan.
    pub(super) fn keep_apart(&mut self, value: Value, lowered: clif::Value) -> clif::Value {
        if self.folding.takes_load[value] {
            let (rest, ty) = (self.cursor.func.dfg.make_block(), self.type_of(lowered));
            self.ins().jump(rest, &[BlockArg::Value(lowered)]);
            self.begin(rest);
            return self.cursor.func.dfg.append_block_param(rest, ty);
        }
        if self.folding.hidden[value] { self.hide(lowered) } else { lowered }
    }

    fn address(&mut self, address: Value) -> (clif::Value, i32) {
        let (base, offset) = self.folding.split_address(self.function, address);
        (self.value(base), offset)
    }

    pub(super) fn load(&mut self, result: Value, address: Value, volatile: bool) -> clif::Value {
        let (base, offset) = self.address(address);
        // Cranelift drops an unused load only if it is said not to trap.
        let flags = if volatile { MemFlagsData::new() } else { MemFlagsData::new().with_notrap() };
        let ty = clif_type(self.function.ty(result));
        let Some((extended, is_signed)) = self.folding.extensions[result] else {
            return self.ins().load(ty, flags, base, offset);
        };
        let to = clif_type(self.function.ty(extended));
        let wide = match (ty, is_signed) {
            (types::I8, true) => self.ins().sload8(to, flags, base, offset),
            (types::I8, false) => self.ins().uload8(to, flags, base, offset),
            (types::I16, true) => self.ins().sload16(to, flags, base, offset),
            (types::I16, false) => self.ins().uload16(to, flags, base, offset),
            (_, true) => self.ins().sload32(flags, base, offset),
            (_, false) => self.ins().uload32(flags, base, offset),
        };
        self.values[extended] = Some(wide);
        self.ins().ireduce(ty, wide)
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
