//! How polynomials change from one iteration of a loop to the next.

use super::polynomial::{Atom, Poly};
use super::{Nest, Shape};
use forkast_ir::{Function, Value};
use rustc_hash::FxHashSet;

pub struct Evolution<'a> {
    pub function: &'a Function,
    pub nest: &'a Nest,
    pub shape: Shape,
    /// Values of the loop that will be moved ahead of it.
    pub hoisted: FxHashSet<Value>,
}

impl<'a> Evolution<'a> {
    pub fn new(function: &'a Function, nest: &'a Nest, shape: Shape) -> Evolution<'a> {
        Evolution { function, nest, shape, hoisted: FxHashSet::default() }
    }

    /// The same view of a loop inside this one.
    pub fn inner(&self, shape: Shape) -> Evolution<'a> {
        Evolution { shape, hoisted: self.hoisted.clone(), ..*self }
    }

    pub fn is_invariant(&self, value: Value) -> bool {
        !self.nest.defines(self.shape.id, value) || self.hoisted.contains(&value)
    }

    pub fn is_constant_throughout(&self, poly: &Poly) -> bool {
        poly.atoms().all(|atom| self.is_invariant(atom.value))
    }

    /// What each iteration adds to an induction variable.
    pub fn step(&self, atom: Atom) -> Option<Poly> {
        let (_, value) = self.shape.first_and_next(self.function, atom.value)?;
        let step =
            Poly::expand(self.function, self.nest, Atom { value, ..atom }).minus(&atom.into());
        self.is_constant_throughout(&step).then_some(step)
    }

    /// What each iteration adds to `poly`, if that is always the same.
    pub fn stride(&self, poly: &Poly) -> Option<Poly> {
        self.stride_given(poly, |value| self.is_invariant(value))
    }

    /// The same, where `is_steady` tells the values that do not depend on the iteration.
    pub fn stride_given(&self, poly: &Poly, is_steady: impl Fn(Value) -> bool) -> Option<Poly> {
        let mut stride = Poly::default();
        for (mut atoms, coefficient) in poly.terms() {
            let Some(position) = atoms.iter().position(|atom| !is_steady(atom.value)) else {
                continue;
            };
            let step = self.step(atoms.remove(position))?;
            if !atoms.iter().all(|atom| is_steady(atom.value)) {
                return None;
            }
            stride = stride.plus(&step.times(&Poly::from_iter([(atoms, coefficient)])));
        }
        Some(stride)
    }

    /// Its value in the first iteration.
    pub fn start(&self, poly: &Poly) -> Poly {
        poly.substitute(|atom| match self.shape.first_and_next(self.function, atom.value) {
            Some((value, _)) => Poly::expand(self.function, self.nest, Atom { value, ..atom }),
            None => atom.into(),
        })
    }
}
