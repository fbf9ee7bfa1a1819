//! Addresses, loads and stores.

use super::translator::{Term, Translator};
use super::{Access, Bytes};
use crate::arithmetic::{Atom, Derived, Poly};
use crate::summary::{Mode, ObstacleKind};
use forkast_ir::{Block, Inst, Op, Type, Value};
use std::ops::Range;

/// How many pointers may be followed to reach an input.
const INPUT_DEPTH: usize = 3;

/// What some bytes of a fresh object hold.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stored {
    pub root: Atom,
    bytes: Range<i128>,
    contents: Contents,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Contents {
    Value(Value),
    /// A copy of the bytes at this address, which a caller can know.
    Copy(Poly),
}

/// What a load gives.
pub enum Loaded {
    Value(Value),
    Input(Atom),
}

/// How many loads it takes to evaluate the polynomial.
pub fn input_depth(poly: &Poly) -> usize {
    let depth = |atom: &Atom| atom.as_input().map_or(0, |(address, _)| 1 + input_depth(address));
    poly.leaves().iter().map(depth).max().unwrap_or(0)
}

impl Translator<'_> {
    pub fn element_size(&self, value: Value) -> Option<u64> {
        self.function.variables.get(&value)?.element_size
    }

    pub fn treat_as_address(&mut self, value: Value) {
        self.adopt_root(&self.peek(value).poly);
    }

    /// If an address has no root yet, and only one of its atoms could be the root, that one is.
    pub fn adopt_root(&mut self, address: &Poly) {
        if address.atoms().any(|atom| self.pointers.roots.is_address(atom)) {
            return;
        }
        let mut plain =
            address.terms().iter().filter_map(|(monomial, coefficient)| match &monomial[..] {
                [atom @ (Atom::Param(_) | Atom::Local(_))] if *coefficient == 1 => Some(atom),
                [atom] if *coefficient == 1 && atom.as_input().is_some() => Some(atom),
                _ => None,
            });
        if let (Some(root), None) = (plain.next(), plain.next()) {
            self.pointers.roots.addresses.insert(root.clone());
        }
    }

    pub fn root_of(&self, address: &Poly) -> Option<Atom> {
        self.pointers.roots.split(address).map(|(root, _)| root)
    }

    pub fn are_addresses(&self, left: Value, right: Value) -> bool {
        [left, right].iter().all(|&value| self.root_of(&self.peek(value).poly).is_some())
    }

    /// Two addresses that are compared or subtracted are in one object.
    pub fn relate_addresses(&mut self, left: Value, right: Value) {
        let sizes = [left, right].map(|value| self.element_size(value));
        for (value, size) in [(left, sizes[0]), (right, sizes[1])] {
            if size.is_some() {
                self.treat_as_address(value);
            }
        }
        let size = sizes.into_iter().flatten().min().map(i128::from);
        self.relate_roots(&self.peek(left).poly, &self.peek(right).poly, size);
    }

    pub fn relate_roots(&mut self, left: &Poly, right: &Poly, size: Option<i128>) {
        let (Some(a), Some(b)) = (self.root_of(left), self.root_of(right)) else { return };
        let is_movable = |root: &Atom| matches!(root, Atom::Param(_)) || root.as_input().is_some();
        if a == b || self.subject.retreats.companions || !is_movable(&a) || !is_movable(&b) {
            return;
        }
        let (anchor, companion) = if a < b { (a, b) } else { (b, a) };
        let declared = match companion {
            Atom::Param(position) => self.element_size(self.function.params()[position as usize]),
            _ => None,
        };
        let size = declared.map(i128::from).or(size).unwrap_or(1).max(1);
        self.pointers.companions.entry(companion).or_insert((anchor, size));
    }

    /// An argument or an input. A companion becomes a whole number of elements from its anchor.
    pub fn measured(&self, atom: Atom) -> Poly {
        let Some((mut anchor, size)) = self.pointers.companions.get(&atom).cloned() else {
            return atom.into();
        };
        while let Some((further, _)) = self.pointers.companions.get(&anchor) {
            anchor = further.clone();
        }
        Poly::from(anchor.clone()) + Poly::from(Atom::elements_between(&anchor, &atom, size)) * size
    }

    pub fn memory_inst(&mut self, inst: Inst) -> Option<Term> {
        let data = &self.function[inst];
        let size_of = |value| Poly::from(i128::from(self.function.ty(value).bytes()));
        match (data.op, &data.args[..]) {
            (Op::LOAD, &[address]) => {
                let result = data.results[0];
                self.access(inst, Mode::Read, address, size_of(result));
                self.user = Some(result);
                let address = self.term(address).poly;
                let loaded = self.load(&address, self.function.ty(result));
                // A variable that `scanf` has set is in memory, and is still one value at all its uses.
                if loaded.is_none() && self.subject.environment.question().is_some() {
                    self.remember_first(&address, &size_of(result), result);
                }
                return Some(match loaded? {
                    Loaded::Value(value) => {
                        self.note_recalled(&self.peek(value).poly);
                        self.term(value)
                    }
                    Loaded::Input(input) => Term::exact(self.measured(input)),
                });
            }
            (Op::STORE, &[address, value]) => {
                let size = size_of(value);
                self.access(inst, Mode::Write, address, size.clone());
                self.remember(&self.peek(address).poly, &size, Contents::Value(value));
            }
            (Op::MemSet, &[address, _, bytes]) => {
                let size = self.unsigned(bytes);
                self.access(inst, Mode::Write, address, size);
            }
            (Op::MemCopy, &[destination, source, bytes]) => {
                let size = self.unsigned(bytes);
                self.access(inst, Mode::Read, source, size.clone());
                self.access(inst, Mode::Write, destination, size.clone());
                self.remember_copy(&self.peek(destination).poly, self.peek(source).poly, &size);
            }
            (_, args) => self.forget(&self.peek(args[0]).poly, None),
        }
        None
    }

    pub fn access(&mut self, inst: Inst, mode: Mode, address: Value, length: Poly) {
        self.treat_as_address(address);
        let poly = self.peek(address).poly;
        let (roots, offset) = self.pointers.roots.locate(&poly);
        let (loc, point) = (self.function[inst].loc, self.point());
        if mode == Mode::Write {
            self.forget(&poly, length.as_constant());
        }
        // What fresh memory is remembered to hold depends on constant offsets into it.
        let matters = |root: &Atom| match *root {
            Atom::Global(global) => !self.subject.environment.module()[global].read_only,
            Atom::Fresh(_) => offset.as_constant().is_some(),
            _ => true,
        };
        if roots.iter().flatten().any(matters) {
            self.term(address);
        }
        let bytes = Bytes::new(offset, length);
        for root in roots {
            if root.is_none() && mode == Mode::Write {
                self.obstruct(loc, ObstacleKind::UnknownWrite);
            }
            let bytes = root.is_some().then(|| bytes.clone());
            self.model.accesses.push(Access { inst, point, loc, mode, root, bytes });
        }
    }

    pub fn note_recalled(&mut self, address: &Poly) {
        self.model.recalled.extend(self.pointers.roots.locate(address).0.into_iter().flatten());
    }

    /// A fresh object and constant bytes in it.
    pub fn fresh_cell(&self, address: &Poly, size: i128) -> Option<(Atom, Range<i128>)> {
        let (root, offset) = self.pointers.roots.split(address)?;
        let start = offset.as_constant().filter(|_| self.is_remembered(&root))?;
        Some((root, start..start + size))
    }

    /// What an integer load from `address` gives, if that is known.
    pub fn load(&self, address: &Poly, ty: Type) -> Option<Loaded> {
        if !ty.is_int() {
            return None;
        }
        if let Some((root, bytes)) = self.fresh_cell(address, ty.bytes().into()) {
            let covers = |stored: &&Stored| {
                stored.root == root
                    && stored.bytes.start <= bytes.start
                    && bytes.end <= stored.bytes.end
            };
            let stored = self.memory.iter().find(covers)?;
            return match &stored.contents {
                Contents::Value(value) => {
                    (self.function.ty(*value) == ty).then_some(Loaded::Value(*value))
                }
                Contents::Copy(source) => {
                    self.load(&(source + (bytes.start - stored.bytes.start)), ty)
                }
            };
        }
        let input = Atom::from(Derived::Input(address.clone(), ty));
        let is_input = address.is_interface()
            && self.root_of(address).is_some()
            && input_depth(address) < INPUT_DEPTH
            && !self.subject.retreats.inputs.contains(&input)
            && self.may_be_input(&input);
        is_input.then_some(Loaded::Input(input))
    }

    fn remember(&mut self, address: &Poly, size: &Poly, contents: Contents) {
        if let Some((root, bytes)) =
            size.as_constant().and_then(|size| self.fresh_cell(address, size))
        {
            self.memory.push(Stored { root, bytes, contents });
        }
    }

    fn remember_first(&mut self, address: &Poly, size: &Poly, loaded: Value) {
        let root = self.root_of(address);
        if self.function.ty(loaded).is_int()
            && self.memory.iter().all(|it| Some(&it.root) != root.as_ref())
        {
            self.remember(address, size, Contents::Value(loaded));
        }
    }

    fn remember_copy(&mut self, destination: &Poly, source: Poly, size: &Poly) {
        let Some((root, bytes)) =
            size.as_constant().and_then(|size| self.fresh_cell(&source, size))
        else {
            if source.is_interface() {
                self.remember(destination, size, Contents::Copy(source));
            }
            return;
        };
        for stored in self.memory.clone() {
            if stored.root == root
                && bytes.start <= stored.bytes.start
                && stored.bytes.end <= bytes.end
            {
                let size = Poly::from(stored.bytes.end - stored.bytes.start);
                self.remember(
                    &(destination + (stored.bytes.start - bytes.start)),
                    &size,
                    stored.contents,
                );
            }
        }
    }

    /// Forgets what a write of `size` bytes, or of any part of the object, may have replaced.
    pub fn forget(&mut self, address: &Poly, size: Option<i128>) {
        let Some((root, written)) = size.and_then(|size| self.fresh_cell(address, size)) else {
            let (roots, _) = self.pointers.roots.locate(address);
            let survives = |stored: &Stored| {
                !roots.contains(&None) && !roots.contains(&Some(stored.root.clone()))
            };
            return self.memory.retain(survives);
        };
        let is_hit = |stored: &mut Stored| {
            stored.root == root
                && stored.bytes.start < written.end
                && written.start < stored.bytes.end
        };
        let hit: Vec<Stored> = self.memory.extract_if(.., is_hit).collect();
        for Stored { root, bytes, contents } in hit {
            let Contents::Copy(source) = contents else { continue };
            for rest in [bytes.start..written.start, written.end..bytes.end] {
                if !rest.is_empty() {
                    let contents = Contents::Copy(&source + (rest.start - bytes.start));
                    self.memory.push(Stored { root: root.clone(), bytes: rest, contents });
                }
            }
        }
    }

    /// Keeps what is known at the end of all of these blocks.
    pub fn join_memory(&mut self, sources: impl Iterator<Item = Block>) {
        let mut states = sources.map(|source| &self.memory_after[&source]);
        self.memory = states.next().cloned().unwrap_or_default();
        states.for_each(|state| self.memory.retain(|stored| state.contains(stored)));
    }
}
