//! Which values matter to addresses, and so what the function's interface is.
//!
//! Leaving a fact out is always safe. It keeps proofs small, and it keeps arithmetic that is not
//! about indices, which may well overflow, out of them.

use super::translator::Translator;
use super::values::{offset_range, type_range};
use super::{Doubt, Obligation};
use crate::arithmetic::{Atom, Poly, gcd};
use crate::summary::Returns;
use forkast_ir::{Block, Type, Value};
use rustc_hash::FxHashSet;
use std::collections::BTreeSet;

#[derive(Default)]
struct Relevance {
    values: FxHashSet<Value>,
    atoms: BTreeSet<Atom>,
}

impl Translator<'_> {
    /// Fills in the interface, and gives the values that it depends on.
    pub fn settle_interface(&mut self) -> FxHashSet<Value> {
        let mut found = Relevance::default();
        self.passed_inputs.iter().for_each(|atom| self.include_atom(&mut found, atom));
        for &value in self.uses.get(&None).into_iter().flatten() {
            self.include(&mut found, value);
        }
        self.include_conditions(&mut found);
        self.model.interface.returns = self.describe_result(&found);
        if !self.model.results.is_empty() {
            self.returned.iter().for_each(|&(_, value)| self.include(&mut found, value));
            self.include_conditions(&mut found);
        }

        let interface = &mut self.model.interface;
        for atom in
            found.atoms.into_iter().filter(|atom| matches!(atom, Atom::Param(_) | Atom::Derived(_)))
        {
            if atom.as_input().is_some() {
                interface.inputs.insert(atom.clone());
            }
            if self.pointers.roots.is_address(&atom) {
                interface.addresses.insert(atom);
            } else if interface.callbacks.iter().all(|callback| callback.pointer != atom) {
                interface.numbers.insert(atom);
            }
        }
        self.settle_companions();
        found.values
    }

    fn settle_companions(&mut self) {
        for (companion, &(_, size)) in &self.pointers.companions {
            let anchor = self.root_of(&self.measured(companion.clone()));
            if let Some(anchor) =
                anchor.filter(|_| self.model.interface.addresses.contains(companion))
            {
                let distance = Poly::from(companion.clone()) - Poly::from(anchor.clone());
                let whole_elements =
                    Poly::from(Atom::elements_between(&anchor, companion, size)) * size - distance;
                self.model.assumptions.extend((size > 1).then_some(whole_elements));
                self.model.interface.companions.insert(companion.clone(), (anchor, size));
            }
        }
    }

    fn include(&self, found: &mut Relevance, value: Value) {
        let mut pending = vec![value];
        while let Some(value) = pending.pop() {
            if found.values.insert(value) {
                pending.extend(self.uses.get(&Some(value)).into_iter().flatten());
                self.peek(value)
                    .poly
                    .leaves()
                    .iter()
                    .for_each(|atom| self.include_atom(found, atom));
            }
        }
    }

    fn include_atom(&self, found: &mut Relevance, atom: &Atom) {
        if found.atoms.insert(atom.clone())
            && let Some((address, _)) = atom.as_input()
        {
            address.leaves().iter().for_each(|inner| self.include_atom(found, inner));
        }
    }

    fn include_conditions(&self, found: &mut Relevance) {
        loop {
            let mut waiting =
                self.comparisons.iter().filter(|(value, _)| !found.values.contains(value));
            match waiting.find(|(_, difference)| self.bears_on(found, difference)) {
                Some(&(value, _)) => self.include(found, value),
                None => return,
            }
        }
    }

    /// Whether it is free of new data, and has a relevant number or counts a relevant loop.
    fn bears_on(&self, found: &Relevance, poly: &Poly) -> bool {
        let header = |atom: &Atom| -> Option<Block> {
            let Atom::Counter(value) = atom else { return None };
            self.model.homes[*value]
        };
        // A recursion that moves through memory is bounded by its tests of the arguments.
        let recursion_moves = || {
            self.model.calls.iter().any(|call| call.callee.is_recursive)
                && found.atoms.iter().any(|atom| matches!(atom, Atom::Param(_)))
        };
        let is_linked = |atom: &Atom| {
            found.atoms.contains(atom)
                || (matches!(atom, Atom::Param(_)) && recursion_moves())
                || header(atom)
                    .is_some_and(|own| found.atoms.iter().any(|other| header(other) == Some(own)))
        };
        let leaves = poly.leaves();
        leaves.iter().all(|atom| found.atoms.contains(atom) || !self.numbers.data.contains(atom))
            && leaves.iter().any(is_linked)
    }

    /// How to describe the returned value. Also records the value of the result atom.
    fn describe_result(&mut self, found: &Relevance) -> Returns {
        let [ty] = self.function.signature.returns[..] else { return Returns::Anything };
        if !ty.is_int() {
            return Returns::Anything;
        }
        let terms: Vec<_> = self.returned.iter().map(|&(_, value)| self.peek(value)).collect();
        let roots = &self.pointers.roots;
        let is_fresh = |poly: &Poly| {
            let (objects, offset) = roots.locate(poly);
            poly.is_zero()
                || (poly.as_constant().is_none()
                    && offset.is_zero()
                    && objects.iter().all(|object| matches!(object, Some(Atom::Fresh(_)))))
        };
        if ty == Type::PTR && terms.iter().all(|term| is_fresh(&term.poly)) {
            return Returns::Fresh;
        }
        let located: Vec<_> = terms.iter().map(|term| roots.split(&term.poly)).collect();
        let (returns, values): (Returns, Vec<Poly>) = match located.first().cloned().flatten() {
            Some((root, _))
                if root.is_interface()
                    && located
                        .iter()
                        .all(|place| place.as_ref().is_some_and(|(other, _)| *other == root)) =>
            {
                let offsets = || located.iter().flatten().map(|(_, offset)| offset);
                let scale = offsets().fold(0, |scale, offset| gcd(scale, offset.content())).max(1);
                (
                    Returns::Pointer { root, scale },
                    offsets().map(|offset| offset.floor(scale)).collect(),
                )
            }
            _ if located.iter().all(Option::is_none)
                && terms.iter().all(|term| !self.is_data(&term.poly))
                && terms.iter().any(|term| self.bears_on(found, &term.poly)) =>
            {
                (Returns::Number, terms.iter().map(|term| term.poly.clone()).collect())
            }
            _ => return Returns::Anything,
        };
        for ((&(point, value), term), result) in self.returned.iter().zip(&terms).zip(values) {
            if !term.is_exact {
                let doubt = Doubt::Fits(value);
                if self.subject.retreats.doubts.contains(&doubt) {
                    self.model.results.clear();
                    return Returns::Anything;
                }
                let goals = roots
                    .split(&term.poly)
                    .map_or(type_range(&result, ty), |(_, offset)| offset_range(&offset));
                self.model.obligations.extend(goals.map(|goal| Obligation { goal, point, doubt }));
            }
            self.model.results.push((point, result));
        }
        returns
    }
}
