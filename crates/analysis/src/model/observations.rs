//! What a model keeps for questions about one body, beyond what a summary needs.
//!
//! A summary is only about memory that the caller can see. A question about bounds is about every
//! access and the size of every allocation, and one about ranges is about stored values too.

use super::translator::{Term, Translator};
use super::{Access, Point};
use crate::arithmetic::{Atom, Fact, Poly};
use crate::bounds::{Length, Product, allocated_size, memory_operands};
use crate::summary::Summary;
use cranelift_entity::SecondaryMap;
use forkast_ir::{Inst, Op, Value};
use rustc_hash::FxHashMap;

/// No allocation of this many bytes succeeds.
const LARGEST_SIZE: i128 = 1 << 62;

/// What is asked about a body.
#[derive(Clone, Copy)]
pub struct Question<'a> {
    /// The function's summary, if it is known to hold for the call. Without it, no load is taken
    /// to be constant.
    pub given: Option<&'a Summary>,
    pub is_about_values: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Observations {
    /// For each memory operand of an instruction, an access for each object that it may be in.
    pub operands: FxHashMap<(Inst, usize), Vec<Access>>,
    /// The bytes of each allocation, by its address, taking that arithmetic not to overflow.
    pub sizes: FxHashMap<Value, Poly>,
    /// The integer that each store writes.
    pub stored: FxHashMap<Inst, (Point, Term)>,
    pub terms: SecondaryMap<Value, Term>,
}

impl Translator<'_> {
    /// Runs before each instruction is translated.
    pub fn observe(&mut self, inst: Inst) {
        let Some(question) = self.subject.environment.question() else { return };
        let (module, data) = (self.subject.environment.module(), &self.function[inst]);
        if !self.uses.contains_key(&None) {
            self.function.params().iter().for_each(|&param| _ = self.term(param));
        }
        for (index, operand) in memory_operands(module, self.function, inst).iter().enumerate() {
            let (Length::Exact(length) | Length::Printed(Some(length))) = &operand.length else {
                continue;
            };
            let length = self.product(length, Self::unsigned);
            self.term(operand.address);
            let known = self.model.accesses.len();
            self.access(inst, operand.mode, operand.address, length);
            let accesses = self.model.accesses.split_off(known);
            self.model.observations.operands.insert((inst, index), accesses);
        }
        if let Some(size) = allocated_size(module, self.function, inst) {
            let size = self.product(&size, |this, value| this.term(value).poly);
            self.observe_allocation(data.results[0], size);
        }
        if question.is_about_values
            && let (Op::Store { .. }, &[_, value]) = (data.op, &data.args[..])
            && self.function.ty(value).is_int()
        {
            let stored = self.term(value);
            self.model.observations.stored.insert(inst, (self.point(), stored));
        }
    }

    fn product(&mut self, product: &Product, read: fn(&mut Self, Value) -> Poly) -> Poly {
        let scale = Poly::from(i128::from(product.scale));
        product.factors.iter().fold(scale, |product, &factor| product * read(self, factor))
    }

    /// What a size is computed from is no longer mere data: from here on it is known to be sane.
    fn observe_allocation(&mut self, address: Value, size: Poly) {
        if size.as_constant().is_none() {
            self.learn([size.clone(), -&size + LARGEST_SIZE].map(Fact::Holds));
        }
        size.leaves().iter().for_each(|leaf| _ = self.numbers.data.remove(leaf));
        self.model.observations.sizes.insert(address, size);
    }

    /// A value that is read as unsigned is the same as when signed, unless that is negative. A size
    /// from the input is often tested in one way, and used in the other.
    pub fn equate_readings(&mut self, value: Value) {
        let Term { poly, is_exact } = self.peek(value);
        if !is_exact || poly.as_atom().is_none() || self.subject.environment.question().is_none() {
            return;
        }
        let unsigned = poly.wrapped(self.function.ty(value), false);
        let cases = vec![Fact::zero(&unsigned - &poly).into(), vec![Fact::Holds(-poly - 1)]];
        self.learn([Fact::either(cases, unsigned.atoms().cloned().collect())]);
    }

    /// Whether stores to this object are followed to its loads.
    pub fn is_remembered(&self, root: &Atom) -> bool {
        let environment = self.subject.environment;
        match *root {
            Atom::Global(global) => {
                environment.question().is_some_and(|question| question.given.is_none())
                    && environment.traits().is_hidden(global)
            }
            _ => matches!(root, Atom::Fresh(_)),
        }
    }

    /// Whether the load may be taken to be constant, as far as the question goes.
    pub fn may_be_input(&self, input: &Atom) -> bool {
        self.subject.environment.question().is_none_or(|question| {
            question.given.is_some_and(|given| given.interface.inputs.contains(input))
        })
    }

    /// After a call, which may have written any of them.
    pub fn forget_globals(&mut self) {
        self.memory.retain(|stored| !matches!(stored.root, Atom::Global(_)));
    }
}
