//! `va_arg`.

use super::Lowerer;
use super::abi::va_list::{Bank, INTEGERS, OVERFLOW_AREA, SAVE_AREA, VECTORS};
use super::abi::{self, Passing};
use super::memory::Place;
use crate::types::Type;
use forkast_ir::{BinaryOp, CastOp, Cond, Type as Ir, Value, Values};

fn bank_of(register: Ir) -> &'static Bank {
    if register.is_int() { &INTEGERS } else { &VECTORS }
}

impl Lowerer<'_, '_> {
    /// A value is in the saved registers only if all of it fitted there.
    pub(super) fn va_arg(&mut self, list: Value, ty: &Type) -> Values {
        let Passing::Registers(registers) = abi::classify(ty) else {
            let address = self.take_from_stack(list, ty);
            return self.read(&Place::plain(address, ty));
        };
        let (on_stack, join) = (self.new_block(&[]), self.new_block(&registers));
        for bank in [&INTEGERS, &VECTORS] {
            let count = registers
                .iter()
                .filter(|&&register| bank_of(register).cursor == bank.cursor)
                .count();
            if count > 0 {
                let cursor = self.builder.offset(list, bank.cursor);
                let offset = self.builder.load(Ir::I32, cursor);
                let fits = self.builder.compare_imm(
                    Cond::Ule,
                    offset,
                    bank.end - bank.stride * count as i64,
                );
                let next = self.new_block(&[]);
                self.branch_on(fits, next, on_stack);
                self.enter(next);
            }
        }
        let saved: Values =
            registers.iter().map(|&register| self.take_saved_register(list, register)).collect();
        self.jump(join, &saved);
        self.enter(on_stack);
        let address = self.take_from_stack(list, ty);
        let spilled = self.load_words(address, &registers, false);
        let words = self.fall_into(join, &spilled);
        self.unpack(&words, ty)
    }

    fn take_saved_register(&mut self, list: Value, register: Ir) -> Value {
        let (builder, bank) = (&mut self.builder, bank_of(register));
        let (cursor, area) = (builder.offset(list, bank.cursor), builder.offset(list, SAVE_AREA));
        let (offset, area) = (builder.load(Ir::I32, cursor), builder.load(Ir::PTR, area));
        let next = builder.binary_imm(BinaryOp::Add, offset, bank.stride);
        builder.store(cursor, next);
        let offset = builder.cast(CastOp::ZExt, offset, Ir::I64);
        let address = builder.binary(BinaryOp::PtrAdd, area, offset);
        builder.load(register, address)
    }

    /// Gives the argument's address.
    fn take_from_stack(&mut self, list: Value, ty: &Type) -> Value {
        let builder = &mut self.builder;
        let cursor = builder.offset(list, OVERFLOW_AREA);
        let mut address = builder.load(Ir::PTR, cursor);
        if abi::stack_alignment(ty) > 8 {
            let padding = builder.binary_imm(BinaryOp::And, address, 8);
            address = builder.binary(BinaryOp::PtrAdd, address, padding);
        }
        let next = builder.offset(address, abi::stack_size(ty) as i64);
        builder.store(cursor, next);
        address
    }
}
