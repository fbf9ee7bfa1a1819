//! Polynomials with integer coefficients.

use super::{Atom, Derived};
use forkast_ir::Type;
use smallvec::SmallVec;
use std::collections::BTreeSet;
use std::ops::{Add, Mul, Neg, Sub};

/// A product of atoms, sorted.
pub type Monomial = SmallVec<[Atom; 2]>;

/// Kept in a normal form, so equal polynomials compare equal.
///
/// When a coefficient leaves the range that is safe to compute with, the polynomial is *spoiled*,
/// and so is everything computed from it. Nothing can be proved about it or from it.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Poly {
    terms: Vec<(Monomial, i128)>,
    constant: i128,
    spoiled: bool,
}

/// Sums of a few coefficients of this size cannot overflow.
const COEFFICIENT_LIMIT: u128 = 1 << 100;

pub fn gcd(a: i128, b: i128) -> i128 {
    let (mut a, mut b) = (a.unsigned_abs(), b.unsigned_abs());
    while b > 1 {
        (a, b) = (b, a % b);
    }
    if b == 1 { 1 } else { a as i128 }
}

impl Poly {
    pub fn spoiled() -> Poly {
        Poly { spoiled: true, ..Poly::default() }
    }

    /// The empty monomial stands for the constant.
    pub fn from_terms(terms: impl IntoIterator<Item = (Monomial, i128)>) -> Poly {
        let mut terms: Vec<_> = terms.into_iter().collect();
        if terms.iter().any(|(_, coefficient)| coefficient.unsigned_abs() > COEFFICIENT_LIMIT) {
            return Poly::spoiled();
        }
        terms.sort_by(|a, b| a.0.cmp(&b.0));
        terms.dedup_by(|next, kept| {
            let same = next.0 == kept.0;
            kept.1 += if same { next.1 } else { 0 };
            same
        });
        let has_constant = terms.first().is_some_and(|(monomial, _)| monomial.is_empty());
        let constant = if has_constant { terms.remove(0).1 } else { 0 };
        terms.retain(|&(_, coefficient)| coefficient != 0);
        Poly { terms, constant, spoiled: false }
    }

    /// Every term but the constant.
    pub fn terms(&self) -> &[(Monomial, i128)] {
        &self.terms
    }

    fn all_terms(&self) -> impl Iterator<Item = (Monomial, i128)> + '_ {
        let constant = (self.constant != 0).then(|| (Monomial::new(), self.constant));
        constant.into_iter().chain(self.terms.iter().cloned())
    }

    pub fn constant(&self) -> i128 {
        self.constant
    }

    pub fn is_spoiled(&self) -> bool {
        self.spoiled
    }

    pub fn as_constant(&self) -> Option<i128> {
        (self.terms.is_empty() && !self.spoiled).then_some(self.constant)
    }

    pub fn is_zero(&self) -> bool {
        self.as_constant() == Some(0)
    }

    pub fn as_atom(&self) -> Option<&Atom> {
        match (&self.terms[..], self.constant) {
            ([(monomial, 1)], 0) if monomial.len() == 1 => monomial.first(),
            _ => None,
        }
    }

    pub fn without_constant(&self) -> Poly {
        Poly { constant: 0, ..self.clone() }
    }

    pub fn degree(&self) -> usize {
        self.terms.iter().map(|(monomial, _)| monomial.len()).max().unwrap_or(0)
    }

    /// The atoms of its terms, with repeats.
    pub fn atoms(&self) -> impl Iterator<Item = &Atom> {
        self.terms.iter().flat_map(|(monomial, _)| monomial)
    }

    /// Its atoms, looking inside those that are computed.
    pub fn leaves(&self) -> BTreeSet<Atom> {
        let mut leaves = BTreeSet::new();
        for atom in self.atoms() {
            match atom.derived() {
                Some(derived) if atom.is_computed() => leaves.extend(derived.operand().leaves()),
                _ => _ = leaves.insert(atom.clone()),
            }
        }
        leaves
    }

    pub fn is_interface(&self) -> bool {
        !self.spoiled && self.atoms().all(Atom::is_interface)
    }

    /// The terms whose monomial passes the test. The constant's monomial is empty.
    pub fn filter(&self, keep: impl Fn(&Monomial) -> bool) -> Poly {
        self.or_spoiled(Poly::from_terms(self.all_terms().filter(|(monomial, _)| keep(monomial))))
    }

    fn or_spoiled(&self, result: Poly) -> Poly {
        if self.spoiled { Poly::spoiled() } else { result }
    }

    /// The greatest common divisor of all coefficients, the constant included.
    pub fn content(&self) -> i128 {
        self.terms.iter().fold(self.constant.abs(), |divisor, term| gcd(divisor, term.1))
    }

    /// The largest single term that divides every one of the polynomials; zero if all are zero.
    pub fn common_factor<'a>(polys: impl IntoIterator<Item = &'a Poly>) -> Poly {
        let terms = polys.into_iter().flat_map(Poly::all_terms);
        let common = terms.reduce(|(mut shared, a), (mut other, b)| {
            shared.retain(|atom| remove_factor(&mut other, atom));
            (shared, gcd(a, b))
        });
        Poly::from_terms(common.map(|(monomial, coefficient)| (monomial, coefficient.abs())))
    }

    /// Splits it into `quotient * divisor + remainder`, taking every term that the divisor's
    /// leading term divides exactly.
    pub fn divide(&self, divisor: &Poly) -> (Poly, Poly) {
        let Some((leading, scale)) = divisor.all_terms().max_by_key(|term| term.0.len()) else {
            return (Poly::default(), self.clone());
        };
        let quotient =
            Poly::from_terms(self.all_terms().filter_map(|(mut monomial, coefficient)| {
                let divides = leading.iter().all(|atom| remove_factor(&mut monomial, atom));
                (divides && coefficient % scale == 0).then(|| (monomial, coefficient / scale))
            }));
        let remainder = self - &(&quotient * divisor);
        (quotient, remainder)
    }

    pub fn divide_exactly(&self, divisor: &Poly) -> Option<Poly> {
        let (quotient, remainder) = self.divide(divisor);
        remainder.is_zero().then_some(quotient)
    }

    /// Divides by a positive constant, rounding down.
    pub fn floor(&self, divisor: i128) -> Poly {
        let (whole, rest) = self.without_constant().divide(&divisor.into());
        let whole = whole + self.constant.div_euclid(divisor);
        if rest.is_zero() {
            return whole;
        }
        let shared = gcd(rest.content(), divisor);
        let rest = rest.divide(&shared.into()).0 + self.constant.rem_euclid(divisor) / shared;
        self.or_spoiled(whole + Poly::from(Atom::from(Derived::Floor(rest, divisor / shared))))
    }

    /// Divides by a positive constant, rounding towards zero.
    pub fn quotient(&self, divisor: i128) -> Poly {
        let shared = gcd(self.content(), divisor);
        let (reduced, divisor) = (self.divide(&shared.into()).0, divisor / shared);
        self.or_spoiled(match reduced.as_constant() {
            Some(number) => (number / divisor).into(),
            None if divisor == 1 => reduced,
            None => Atom::from(Derived::Quotient(reduced, divisor)).into(),
        })
    }

    /// The value of the low bits that fit the type.
    pub fn wrapped(&self, ty: Type, signed: bool) -> Poly {
        self.or_spoiled(match self.as_constant() {
            Some(number) if signed => i128::from(ty.sign_extend(number as u64)).into(),
            Some(number) => i128::from(ty.truncate(number as u64)).into(),
            None => Atom::from(Derived::Wrapped { of: self.clone(), ty, signed }).into(),
        })
    }

    /// The simplest polynomial that is nonnegative at the same integer points.
    pub fn tightened(&self) -> Poly {
        match self.without_constant().content() {
            0 => self.clone(),
            divisor => self.floor(divisor),
        }
    }

    /// Replaces atoms all at once, inside derived atoms too.
    pub fn substitute(&self, image: &impl Fn(&Atom) -> Option<Poly>) -> Poly {
        let image_of = |atom: &Atom| match (image(atom), atom.derived()) {
            (Some(poly), _) => poly,
            (None, Some(derived)) => match derived.operand().substitute(image) {
                same if same == *derived.operand() => atom.clone().into(),
                operand => derived.applied_to(operand),
            },
            (None, None) => atom.clone().into(),
        };
        let products = self.terms.iter().map(|(monomial, coefficient)| {
            let factors = monomial.iter().map(image_of);
            factors.reduce(|product, factor| product * factor).unwrap_or_default() * *coefficient
        });
        self.or_spoiled(products.fold(self.constant.into(), |sum: Poly, product| sum + product))
    }
}

fn remove_factor(monomial: &mut Monomial, atom: &Atom) -> bool {
    let position = monomial.iter().position(|factor| factor == atom);
    position.map(|position| monomial.remove(position)).is_some()
}

impl From<i128> for Poly {
    fn from(constant: i128) -> Poly {
        let fits = constant.unsigned_abs() <= COEFFICIENT_LIMIT;
        if fits { Poly { constant, ..Poly::default() } } else { Poly::spoiled() }
    }
}

impl From<Atom> for Poly {
    fn from(atom: Atom) -> Poly {
        Poly { terms: vec![(smallvec::smallvec![atom], 1)], ..Poly::default() }
    }
}

impl Add<&Poly> for &Poly {
    type Output = Poly;

    fn add(self, other: &Poly) -> Poly {
        let sum = Poly::from_terms(self.all_terms().chain(other.all_terms()));
        self.or_spoiled(other.or_spoiled(sum))
    }
}

impl Sub<&Poly> for &Poly {
    type Output = Poly;

    fn sub(self, other: &Poly) -> Poly {
        let negated = other.all_terms().map(|(monomial, coefficient)| (monomial, -coefficient));
        self.or_spoiled(other.or_spoiled(Poly::from_terms(self.all_terms().chain(negated))))
    }
}

impl Mul<&Poly> for &Poly {
    type Output = Poly;

    fn mul(self, other: &Poly) -> Poly {
        let products = self.all_terms().flat_map(|(left, a)| {
            other.all_terms().map(move |(mut monomial, b)| {
                monomial.extend(left.iter().cloned());
                monomial.sort();
                (monomial, a.saturating_mul(b))
            })
        });
        self.or_spoiled(other.or_spoiled(Poly::from_terms(products)))
    }
}

/// Lets either side of an operator be owned, and the right side be a number.
macro_rules! forward_operators {
    ($($operator:ident $method:ident),*) => {$(
        impl $operator<Poly> for Poly {
            type Output = Poly;
            fn $method(self, other: Poly) -> Poly { (&self).$method(&other) }
        }
        impl $operator<&Poly> for Poly {
            type Output = Poly;
            fn $method(self, other: &Poly) -> Poly { (&self).$method(other) }
        }
        impl $operator<Poly> for &Poly {
            type Output = Poly;
            fn $method(self, other: Poly) -> Poly { self.$method(&other) }
        }
        impl $operator<i128> for Poly {
            type Output = Poly;
            fn $method(self, other: i128) -> Poly { (&self).$method(&Poly::from(other)) }
        }
        impl $operator<i128> for &Poly {
            type Output = Poly;
            fn $method(self, other: i128) -> Poly { self.$method(&Poly::from(other)) }
        }
    )*};
}
forward_operators!(Add add, Sub sub, Mul mul);

impl Neg for &Poly {
    type Output = Poly;

    fn neg(self) -> Poly {
        self * -1
    }
}

impl Neg for Poly {
    type Output = Poly;

    fn neg(self) -> Poly {
        -&self
    }
}
