//! Private copies of global counters. A call adds to its copies, and commits them as it returns.

use super::routines::{WORD_BYTES, add_words, before_returns, keep, prepend, rewrite_insts};
use forkast_analysis::Tally;
use forkast_ir::{AtomicOp, Builder, Constant, Function, Inst, Op, Type, Value};
use rustc_hash::FxHashMap;
use std::cell::RefCell;
use std::collections::BTreeSet;

/// Gives each tally of the module one word, the same in every block of copies.
#[derive(Default)]
pub struct Tallies {
    known: RefCell<Vec<Tally>>,
    /// How many words at the start of a block have other uses.
    reserved: usize,
}

impl Tallies {
    pub fn after(reserved: usize) -> Tallies {
        Tallies { reserved, ..Tallies::default() }
    }

    fn index(&self, tally: Tally) -> usize {
        let mut known = self.known.borrow_mut();
        let position = known.iter().position(|&other| other == tally).unwrap_or_else(|| {
            known.push(tally);
            known.len() - 1
        });
        self.reserved + position
    }

    fn copy(&self, builder: &mut Builder, copies: Value, tally: Tally) -> Value {
        builder.offset(copies, self.index(tally) as i64 * WORD_BYTES)
    }

    /// Points the loads and stores of `updates` at the copies.
    pub fn redirect(
        &self,
        function: &mut Function,
        updates: &FxHashMap<Inst, Tally>,
        copies: Value,
    ) {
        rewrite_insts(function, |builder, inst| {
            if let Some(&tally) = updates.get(&inst) {
                builder.function[inst].args[0] = self.copy(builder, copies, tally);
            }
            keep(builder, inst);
        });
    }

    /// Gives the function copies that start at zero and are added to the globals as it returns.
    pub fn add_copies(&self, function: &mut Function, tallies: &BTreeSet<Tally>) -> Value {
        let count =
            tallies.iter().map(|&tally| self.index(tally) + 1).max().unwrap_or(self.reserved);
        let copies = add_words(function, count);
        prepend(function, |builder| {
            for &tally in tallies {
                let (copy, zero) = (self.copy(builder, copies, tally), builder.int(tally.ty, 0));
                builder.store(copy, zero);
            }
        });
        before_returns(function, |builder| {
            for &tally in tallies {
                let copy = self.copy(builder, copies, tally);
                let amount = builder.load(tally.ty, copy);
                let global = builder.function.constant(Type::PTR, Constant::Global(tally.global));
                let address = builder.offset(global, tally.offset);
                builder.value(Op::Atomic(AtomicOp::Add), &[address, amount], tally.ty);
            }
        });
        copies
    }
}
