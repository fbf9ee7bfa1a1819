//! Both sides of a call: passing and receiving arguments and results.

use super::abi::{self, Convention, Passing};
use super::arithmetic::is_signed;
use super::memory::Place;
use super::{Lowerer, parts};
use crate::routines;
use crate::tree::{Call, Expr, GuardId};
use crate::types::Type;
use forkast_ir::{Loc, Signature, Terminator, Type as Ir, Value, Values};
use smallvec::smallvec;

/// The callee and the arguments, evaluated.
pub struct Prepared {
    callee: Value,
    arguments: Vec<Values>,
}

/// The bytes that these registers hold of a value in memory.
fn span(registers: &[Ir]) -> u64 {
    registers.last().map_or(0, |last| 8 * (registers.len() as u64 - 1) + u64::from(last.bytes()))
}

impl Lowerer<'_, '_> {
    /// Arguments are evaluated from right to left.
    pub(super) fn prepare_call(&mut self, call: &Call) -> Prepared {
        let callee = self.scalar(&call.callee);
        let mut arguments: Vec<Values> =
            call.arguments.iter().rev().map(|one| self.value(one)).collect();
        arguments.reverse();
        Prepared { callee, arguments }
    }

    pub(super) fn finish_call(
        &mut self,
        call: &Call,
        prepared: Prepared,
        result: &Type,
        loc: Loc,
    ) -> Values {
        let arguments = call.arguments.iter().zip(&prepared.arguments);
        let arguments: Vec<_> =
            arguments.map(|(argument, value)| (&argument.ty, &value[..])).collect();
        let convention =
            Convention::new(result, arguments.iter().map(|&(ty, _)| ty), call.variadic);
        self.locate(loc);
        let results = self.emit_call(prepared.callee, &convention, &arguments, result);
        let properties = call
            .callee
            .addressed_symbol()
            .map(|symbol| &self.linker.symbol((self.unit, symbol)).properties);
        if properties.is_some_and(|properties| properties.no_return) {
            self.terminate(Terminator::Unreachable);
        } else if properties.is_some_and(|properties| properties.returns_twice) {
            // What is needed after the call then crosses a block's end, and so gets a slot.
            self.builder.function.calls_returns_twice = true;
            let after = self.new_block(&[]);
            self.fall_into(after, &[]);
        }
        results
    }

    pub(super) fn call_routine(
        &mut self,
        name: &str,
        arguments: &[(&Type, &[Value])],
        result: &Type,
    ) -> Values {
        let convention = Convention::new(result, arguments.iter().map(|&(ty, _)| ty), false);
        let callee = self.linker.routine(name, convention.signature, self.builder.loc);
        let callee = self.symbol_address(callee);
        self.emit_call(callee, &convention, arguments, result)
    }

    pub(super) fn call_x87(&mut self, name: &str, arguments: &[Value], results: &[Ir]) -> Values {
        let types: Vec<Ir> =
            arguments.iter().map(|&argument| self.builder.function.ty(argument)).collect();
        let signature = Signature::simple(&types, results);
        let callee = self.linker.routine(&routines::x87(name), signature, self.builder.loc);
        let callee = self.symbol_address(callee);
        self.builder.call(signature, callee, arguments)
    }

    fn emit_call(
        &mut self,
        callee: Value,
        convention: &Convention,
        arguments: &[(&Type, &[Value])],
        result: &Type,
    ) -> Values {
        let destination =
            matches!(convention.result, Passing::Memory { .. }).then(|| self.scratch_for(result));
        let mut operands = Values::from_iter(destination);
        for (&(ty, value), passing) in arguments.iter().zip(&convention.arguments) {
            match passing {
                Passing::Registers(registers) | Passing::X87(registers) => {
                    operands.extend(self.pack(value, ty, registers));
                }
                Passing::Memory { padded } => {
                    let address = self.in_memory(value, ty, abi::stack_size(ty));
                    operands.extend(padded.then_some(address).into_iter().chain([address]));
                }
            }
        }
        let results = self.builder.call(convention.signature, callee, &operands);
        destination.map_or_else(|| self.unpack(&results, result), |address| smallvec![address])
    }

    /// The address of the value, where `bytes` can be read.
    fn in_memory(&mut self, value: &[Value], ty: &Type, bytes: u64) -> Value {
        if ty.lives_in_memory() && bytes <= ty.bytes() {
            return value[0];
        }
        let copy = self.scratch(bytes, 8);
        self.write(&Place::plain(copy, &ty.unqualified()), value);
        copy
    }

    fn pack(&mut self, value: &[Value], ty: &Type, registers: &[Ir]) -> Values {
        if ty.lives_in_memory() {
            let address = self.in_memory(value, ty, span(registers));
            self.load_words(address, registers, false)
        } else if ty.is_integer() && ty.bytes() < 4 {
            smallvec![self.builder.resize(value[0], Ir::I32, is_signed(ty))]
        } else {
            Values::from_slice(value)
        }
    }

    pub(super) fn unpack(&mut self, registers: &[Value], ty: &Type) -> Values {
        if ty.lives_in_memory() {
            let types: Vec<Ir> =
                registers.iter().map(|&register| self.builder.function.ty(register)).collect();
            let address = self.scratch(ty.bytes().max(span(&types)), ty.align());
            self.store_words(address, registers, false);
            smallvec![address]
        } else if ty.is_integer() && ty.bytes() < 4 {
            smallvec![self.builder.resize(registers[0], parts(ty)[0], false)]
        } else {
            Values::from_slice(registers)
        }
    }

    pub(super) fn receive_parameters(&mut self) {
        let incoming = self.builder.function.params().to_vec();
        let mut rest = &incoming[matches!(self.convention.result, Passing::Memory { .. }).into()..];
        for (&id, passing) in self.body.parameters.iter().zip(self.convention.arguments.clone()) {
            let local = &self.body.locals[id];
            let ty = local.ty.unqualified();
            self.locate(local.loc);
            let (value, count) = match passing {
                Passing::Registers(registers) | Passing::X87(registers) => {
                    (self.unpack(&rest[..registers.len()], &ty), registers.len())
                }
                Passing::Memory { padded } => (
                    self.read(&Place::plain(rest[usize::from(padded)], &ty)),
                    1 + usize::from(padded),
                ),
            };
            rest = &rest[count..];
            let slot = self.slot(id);
            self.write(&Place::plain(slot, &ty), &value);
        }
    }

    /// Without a value, as at the end of `main`, a scalar result is zero.
    pub(super) fn return_statement(
        &mut self,
        value: Option<&Expr>,
        guard: Option<GuardId>,
        loc: Loc,
    ) {
        if !self.live {
            return;
        }
        let ty = self.result;
        let value = match value {
            Some(value) => self.value(value),
            None => self.arbitrary(ty),
        };
        self.locate(loc);
        let results = match self.convention.result.clone() {
            Passing::Registers(registers) | Passing::X87(registers) => {
                self.pack(&value, ty, &registers)
            }
            Passing::Memory { .. } => {
                self.copy(self.builder.function.params()[0], value[0], ty.bytes());
                Values::new()
            }
        };
        self.leave_guards(guard, None);
        self.locate(loc);
        self.terminate(Terminator::Return(results));
    }
}
