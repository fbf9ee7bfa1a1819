//! Index arithmetic as polynomials over values, modulo 2^64.
//!
//! This is the one place where `.nsw` is trusted: the extension of a signed sum or product is
//! taken to be the sum or product of the extensions. So polynomials are only for addresses and
//! for the tests that end loops.

use super::Nest;
use crate::facts::{Conditions, binary_parts};
use forkast_ir::{BinaryOp, Builder, CastOp, Function, Op, Type, Value, ValueDef};
use smallvec::SmallVec;
use std::collections::BTreeMap;

/// How many definitions one expansion looks at, and how many terms it may give.
const MAX_STEPS: u32 = 64;
const MAX_TERMS: usize = 12;

/// A value that is not taken apart, and how it gets to 64 bits. A narrow one without an extension
/// only occurs where the result is as narrow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Atom {
    pub value: Value,
    pub extension: Option<CastOp>,
}

impl Atom {
    pub fn plain(value: Value) -> Atom {
        Atom { value, extension: None }
    }

    pub fn emit(self, builder: &mut Builder) -> Value {
        builder.resize(self.value, Type::I64, self.extension == Some(CastOp::SExt))
    }
}

/// A product of atoms, in order. The empty one is the number one.
pub type Monomial = SmallVec<[Atom; 2]>;

/// No coefficient is zero.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Poly(BTreeMap<Monomial, i64>);

impl From<i64> for Poly {
    fn from(number: i64) -> Poly {
        Poly::from_iter([(Monomial::new(), number)])
    }
}

impl From<Atom> for Poly {
    fn from(atom: Atom) -> Poly {
        Poly::from_iter([(Monomial::from_slice(&[atom]), 1)])
    }
}

impl FromIterator<(Monomial, i64)> for Poly {
    fn from_iter<I: IntoIterator<Item = (Monomial, i64)>>(terms: I) -> Poly {
        let mut sums = BTreeMap::new();
        for (monomial, coefficient) in terms {
            let sum: &mut i64 = sums.entry(monomial).or_default();
            *sum = sum.wrapping_add(coefficient);
        }
        sums.retain(|_, coefficient| *coefficient != 0);
        Poly(sums)
    }
}

impl Poly {
    /// Takes the computation of `atom` apart.
    pub fn expand(function: &Function, nest: &Nest, atom: Atom) -> Poly {
        Expansion { function, nest, steps: MAX_STEPS }.expand(atom)
    }

    /// The bytes that a chain of `ptradd`s adds, and the address that it starts from.
    pub fn of_offset(function: &Function, nest: &Nest, mut address: Value) -> (Value, Poly) {
        let mut offset = Poly::default();
        while let Some((BinaryOp::PtrAdd, base, bytes)) = binary_parts(function, address) {
            offset = offset.plus(&Poly::expand(function, nest, Atom::plain(bytes)));
            address = base;
        }
        (address, offset)
    }

    pub fn of_address(function: &Function, nest: &Nest, address: Value) -> Poly {
        let (root, offset) = Poly::of_offset(function, nest, address);
        offset.plus(&Atom::plain(root).into())
    }

    pub fn terms(&self) -> impl Iterator<Item = (Monomial, i64)> + '_ {
        self.0.iter().map(|(monomial, &coefficient)| (monomial.clone(), coefficient))
    }

    pub fn atoms(&self) -> impl Iterator<Item = Atom> + '_ {
        self.0.keys().flatten().copied()
    }

    pub fn as_constant(&self) -> Option<i64> {
        self.atoms().next().is_none().then(|| self.split_constant().1)
    }

    /// The terms with atoms, and the one without.
    pub fn split_constant(&self) -> (Poly, i64) {
        let mut rest = self.clone();
        let constant = rest.0.remove(&Monomial::new()).unwrap_or(0);
        (rest, constant)
    }

    /// The terms that have an atom for which `test` holds, and the others.
    pub fn partition(&self, test: impl Fn(Atom) -> bool) -> (Poly, Poly) {
        let (with, without) =
            self.terms().partition(|(atoms, _)| atoms.iter().any(|&atom| test(atom)));
        (Poly(with), Poly(without))
    }

    /// Whether each term is `factor`, which is a single term, times a number and at most one narrow
    /// value. So small a multiple cannot wrap around and stop being one.
    pub fn is_small_multiple_of(&self, factor: &Poly) -> bool {
        let [(factors, divisor)] = &factor.terms().collect::<Vec<_>>()[..] else { return false };
        self.terms().all(|(mut atoms, coefficient)| {
            let has_factors = factors.iter().all(|factor| {
                atoms.iter().position(|atom| atom == factor).map(|at| atoms.remove(at)).is_some()
            });
            has_factors
                && coefficient.checked_rem(*divisor) == Some(0)
                && i16::try_from(coefficient / divisor).is_ok()
                && matches!(atoms[..], [] | [Atom { extension: Some(_), .. }])
        })
    }

    pub fn plus(&self, other: &Poly) -> Poly {
        self.terms().chain(other.terms()).collect()
    }

    pub fn minus(&self, other: &Poly) -> Poly {
        self.terms().chain(other.terms().map(|(atoms, c)| (atoms, c.wrapping_neg()))).collect()
    }

    pub fn times(&self, other: &Poly) -> Poly {
        let products = self.terms().flat_map(|(left, a)| {
            other.terms().map(move |(mut atoms, b)| {
                atoms.extend_from_slice(&left);
                atoms.sort_unstable();
                (atoms, a.wrapping_mul(b))
            })
        });
        products.collect()
    }

    pub fn substitute(&self, replacement: impl Fn(Atom) -> Poly) -> Poly {
        self.terms().fold(Poly::default(), |sum, (atoms, coefficient)| {
            let factors = atoms.iter().map(|&atom| replacement(atom));
            sum.plus(
                &factors.fold(coefficient.into(), |product: Poly, factor| product.times(&factor)),
            )
        })
    }

    /// Computes it as an `I64`. In each term the atoms from outer loops are multiplied first, so
    /// that their product can be hoisted.
    pub fn emit(&self, builder: &mut Builder, nest: &Nest) -> Value {
        let mut sum = builder.int(Type::I64, 0);
        let mut terms: Vec<_> = self.terms().collect();
        terms.sort_by_key(|(atoms, coefficient)| (atoms.is_empty(), *coefficient < 0));
        for (mut atoms, coefficient) in terms {
            atoms.sort_by_key(|atom| nest.depth(atom.value));
            let is_subtracted = coefficient < 0 && builder.function.as_bits(sum).is_none();
            let factor = if is_subtracted { coefficient.wrapping_neg() } else { coefficient };
            let mut product = builder.int(Type::I64, factor);
            for atom in atoms {
                let value = atom.emit(builder);
                product = builder.binary(BinaryOp::Mul, value, product);
            }
            sum = builder.binary(
                if is_subtracted { BinaryOp::Sub } else { BinaryOp::Add },
                sum,
                product,
            );
        }
        sum
    }
}

struct Expansion<'a> {
    function: &'a Function,
    nest: &'a Nest,
    steps: u32,
}

impl Expansion<'_> {
    fn expand(&mut self, atom: Atom) -> Poly {
        match (self.function.as_int(atom.value), atom.extension) {
            (Some(number), Some(CastOp::ZExt)) => {
                (self.function.ty(atom.value).truncate(number as u64) as i64).into()
            }
            (Some(number), _) => number.into(),
            (None, _) => (self.take_apart(atom))
                .filter(|poly| poly.0.len() <= MAX_TERMS && !self.is_pointless(atom.value, poly))
                .unwrap_or_else(|| atom.into()),
        }
    }

    fn take_apart(&mut self, atom: Atom) -> Option<Poly> {
        self.steps = self.steps.checked_sub(1)?;
        let function = self.function;
        let data = function.defining(atom.value)?;
        let operand = |index: usize, extension| Atom { value: data.args[index], extension };
        match (data.op, atom.extension) {
            (Op::Cast(cast @ CastOp::ZExt), _)
            | (Op::Cast(cast @ CastOp::SExt), None | Some(CastOp::SExt)) => {
                Some(self.expand(operand(0, Some(cast))))
            }
            (Op::Binary(op), extension) if self.is_exact(op, atom) => {
                let mut side = |index| self.expand(operand(index, extension));
                match op.wrapping() {
                    BinaryOp::Add => Some(side(0).plus(&side(1))),
                    BinaryOp::Sub => Some(side(0).minus(&side(1))),
                    BinaryOp::Mul => Some(side(0).times(&side(1))),
                    BinaryOp::Shl => {
                        let bits = u64::from(function.ty(atom.value).bits());
                        // C programs do shift into the sign bit, so that is not trusted.
                        let amount = function.as_bits(data.args[1]).filter(|&n| n < bits / 2)?;
                        Some(side(0).times(&(1 << amount).into()))
                    }
                    _ => None,
                }
            }
            _ => None,
        }
    }

    /// Whether extending the result is the same as computing with extended operands.
    fn is_exact(&self, op: BinaryOp, atom: Atom) -> bool {
        match atom.extension {
            None => true,
            Some(CastOp::SExt) => op != op.wrapping(),
            Some(_) => self.counts_up_without_wrapping(atom.value).is_some(),
        }
    }

    /// Whether `next` is `i + 1`, in a loop that `i` only enters and repeats while below something.
    fn counts_up_without_wrapping(&self, next: Value) -> Option<()> {
        let (function, nest) = (self.function, self.nest);
        let (BinaryOp::Add, counter, step) = binary_parts(function, next)? else { return None };
        let ValueDef::Param(header) = function.def(counter) else { return None };
        let shape = nest.shape(nest.loops.with_header(header)?);
        let (first, again) = shape.first_and_next(function, counter)?;
        let mut repeating = Conditions::default();
        repeating.assume_edge(function, shape.latch, shape.back_edge);
        let entering = || Conditions::at(function, &nest.cfg, &nest.dominators, shape.preheader);
        (function.as_int(step) == Some(1)
            && repeating.is_below_unsigned_maximum(function, again)
            && entering().is_below_unsigned_maximum(function, first))
        .then_some(())
    }

    /// A sum of several values that a loop computes afresh is best left as the program has it.
    fn is_pointless(&self, value: Value, poly: &Poly) -> bool {
        let nest = self.nest;
        let Some(id) = nest.homes.of(value).and_then(|home| nest.loops.innermost(home)) else {
            return false;
        };
        let (varying, _) = poly.partition(|atom| nest.defines(id, atom.value));
        let is_computed = |atom: Atom| {
            nest.defines(id, atom.value)
                && self.function.def(atom.value) != ValueDef::Param(nest.loops[id].header)
        };
        varying.0.len() > 1 && varying.atoms().any(is_computed)
    }
}
