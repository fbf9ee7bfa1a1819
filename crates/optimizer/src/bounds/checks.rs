//! The test before an access, and the test of a whole call.

use super::extents::Extents;
use crate::fork::routines::{Routines, add_words, store_word};
use forkast_analysis::bounds::{Length, Operand, Product, base_and_offsets};
use forkast_analysis::{Atom, Summary};
use forkast_ir::{
    BinaryOp, Block, Builder, Cond, Constant, Edge, FuncId, Function, Inst, Op, Terminator, Type,
    Value,
};
use rustc_hash::FxHashMap;

pub struct Check {
    pub inst: Inst,
    pub operand: Operand,
    /// The number by which a failure is reported.
    pub number: usize,
}

#[derive(Clone, Copy)]
pub struct Emitter<'a> {
    pub routines: Routines<'a>,
    /// The address that the routines are given, to find the program's tables by.
    pub context: usize,
}

impl Emitter<'_> {
    pub fn add_checks(self, function: &mut Function, checks: Vec<Check>) {
        let mut extents = Extents::new(function, self.routines);
        let mut by_inst: FxHashMap<Inst, Vec<(Check, [Value; 2])>> = FxHashMap::default();
        for check in checks {
            let extent = extents.of(function, check.operand.address);
            by_inst.entry(check.inst).or_default().push((check, extent));
        }
        extents.finish(function);
        for block in function.reachable_blocks() {
            let (insts, loc) = (std::mem::take(&mut function[block].insts), function[block].loc);
            let terminator = std::mem::take(&mut function[block].terminator);
            let builder = &mut Builder::new(function, block);
            for inst in insts {
                builder.loc = builder.function[inst].loc;
                // How much a format prints is only known afterwards.
                let (late, early): (Vec<_>, Vec<_>) = (by_inst.remove(&inst).into_iter().flatten())
                    .partition(|(check, _)| matches!(check.operand.length, Length::Printed(_)));
                early.iter().for_each(|(check, extent)| self.emit(builder, check, *extent));
                builder.function[builder.block].insts.push(inst);
                late.iter().for_each(|(check, extent)| self.emit(builder, check, *extent));
            }
            builder.loc = loc;
            builder.terminate(terminator);
        }
    }

    fn emit(self, builder: &mut Builder, check: &Check, [start, size]: [Value; 2]) {
        let Some(length) = self.length(builder, check) else { return };
        let offset = offset_from(builder, start, check.operand.address);
        let is_outside = builder.compare(Cond::Ugt, offset, size);
        let room = builder.binary(BinaryOp::Sub, size, offset);
        let is_too_long = builder.compare(Cond::Ugt, length, room);
        let is_bad = builder.binary(BinaryOp::Or, is_outside, is_too_long);
        let has_bytes = builder.compare_imm(Cond::Ne, length, 0);
        let fails = builder.binary(BinaryOp::And, is_bad, has_bytes);

        let [failure, rest] = [(); 2].map(|()| builder.function.add_block());
        let edge = |target, weight| Edge { weight: Some(weight), ..Edge::to(target) };
        builder.terminate(Terminator::branch(fails, edge(failure, 0.0), edge(rest, 1e4)));
        builder.block = failure;
        let [context, number] = self.numbers(builder, check.number);
        let args = [context, number, offset, length, size];
        self.routines.call(builder, "__forkast_out_of_bounds", &args, &[]);
        builder.terminate(Terminator::Unreachable);
        builder.block = rest;
    }

    fn numbers(self, builder: &mut Builder, number: usize) -> [Value; 2] {
        [self.context, number].map(|it| builder.int(Type::I64, it as i64))
    }

    fn length(self, builder: &mut Builder, check: &Check) -> Option<Value> {
        let terminator = builder.int(Type::I64, 1);
        Some(match &check.operand.length {
            Length::Exact(bytes) => product(builder, bytes),
            Length::Strings(strings) => strings.iter().fold(terminator, |sum, &string| {
                let length = self.routines.call(builder, "strlen", &[string], &[Type::I64])[0];
                builder.binary(BinaryOp::Add, sum, length)
            }),
            Length::Printed(limit) => {
                let result = builder.function[check.inst].results.first().copied();
                let result = result.filter(|&it| builder.function.ty(it) == Type::I32)?;
                let printed = builder.resize(result, Type::I64, true);
                let printed = builder.binary(BinaryOp::Add, printed, terminator);
                let limit = limit.as_ref().map_or(printed, |limit| product(builder, limit));
                builder.binary(BinaryOp::UMin, printed, limit)
            }
        })
    }

    /// Makes the function hand the call to `unchecked` if its footprint, which has this number, fits.
    pub fn add_call_test(
        self,
        function: &mut Function,
        summary: &Summary,
        number: usize,
        unchecked: FuncId,
    ) {
        let (entry, args) = (function.entry(), function.params().to_vec());
        let (checked, fitting): (Block, Block) =
            (function.split_block(entry, 0), function.add_block());
        let words = add_words(function, args.len());
        let builder = &mut Builder::new(function, entry);
        args.iter().enumerate().for_each(|(index, &arg)| store_word(builder, words, index, arg));
        // The optimizer takes no routine to read a global that no pointer reaches.
        for (address, ty) in summary.interface.inputs.iter().filter_map(Atom::as_input) {
            if let Some(&Atom::Global(global)) = address.without_constant().as_atom() {
                let global = builder.function.constant(Type::PTR, Constant::Global(global));
                let cell = builder.offset(global, address.constant() as i64);
                builder.value(Op::Load { volatile: true }, &[cell], ty);
            }
        }
        let ([context, number], count) =
            (self.numbers(builder, number), builder.int(Type::I64, args.len() as i64));
        let test = [context, number, words, count];
        let fits = self.routines.call(builder, "__forkast_call_fits", &test, &[Type::I32])[0];
        builder.branch(fits, fitting, checked);

        builder.block = fitting;
        let callee = builder.function_address(unchecked);
        let results = builder.call(builder.function.signature, callee, &args);
        builder.ret(&results);
    }
}

fn product(builder: &mut Builder, product: &Product) -> Value {
    let scale = builder.int(Type::I64, product.scale as i64);
    product.factors.iter().fold(scale, |product, &factor| {
        let factor = builder.resize(factor, Type::I64, false);
        builder.binary(BinaryOp::Mul, product, factor)
    })
}

/// Where it can, it leaves the address of a variable alone, so that the variable does not escape.
fn offset_from(builder: &mut Builder, start: Value, address: Value) -> Value {
    match base_and_offsets(builder.function, address) {
        (base, offsets) if base == start => {
            let zero = builder.int(Type::I64, 0);
            offsets.into_iter().fold(zero, |sum, offset| builder.binary(BinaryOp::Add, sum, offset))
        }
        _ => builder.binary(BinaryOp::Sub, address, start),
    }
}
