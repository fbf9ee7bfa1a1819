//! Arithmetic on intervals whose ends are polynomials. This is trusted.

use crate::arithmetic::{Poly, gcd};
use forkast_ir::Type;
use std::collections::BTreeSet;

/// Where a value lies, read as signed. An end that is not known is spoiled.
#[derive(Clone, Debug)]
pub struct Interval {
    pub least: Poly,
    pub most: Poly,
    /// It divides the value's distance from either end. Zero if the value is `least` itself.
    pub stride: i128,
    /// All of this holds only if these are nonnegative.
    pub conditions: BTreeSet<Poly>,
}

impl Interval {
    pub fn exact(poly: impl Into<Poly>) -> Interval {
        let poly = poly.into();
        Interval { stride: poly.is_spoiled().into(), ..Interval::between(poly.clone(), poly) }
    }

    pub fn between(least: impl Into<Poly>, most: impl Into<Poly>) -> Interval {
        Interval { least: least.into(), most: most.into(), stride: 1, conditions: BTreeSet::new() }
    }

    pub fn unknown() -> Interval {
        Interval::exact(Poly::spoiled())
    }

    /// The value itself, if nothing has to be checked for that.
    pub fn as_exact(&self) -> Option<&Poly> {
        (self.stride == 0 && self.conditions.is_empty() && self.is_bounded()).then_some(&self.least)
    }

    pub fn is_bounded(&self) -> bool {
        !self.least.is_spoiled() && !self.most.is_spoiled()
    }

    /// The same, provided that these are nonnegative too.
    pub fn given(mut self, conditions: impl IntoIterator<Item = Poly>) -> Interval {
        for condition in conditions {
            match condition.as_constant() {
                Some(0..) => {}
                None if !condition.is_spoiled() => _ = self.conditions.insert(condition),
                _ => return Interval::unknown(),
            }
        }
        self
    }

    pub fn plus(self, other: Interval) -> Interval {
        let stride = gcd(self.stride, other.stride);
        Interval { least: self.least + other.least, most: self.most + other.most, stride, ..self }
            .given(other.conditions)
    }

    pub fn scaled(self, factor: i128) -> Interval {
        let (least, most) = (self.least * factor, self.most * factor);
        let (least, most) = if factor < 0 { (most, least) } else { (least, most) };
        let stride = self.stride.checked_mul(factor.abs()).unwrap_or(1);
        Interval { least, most, stride, ..self }
    }

    pub fn times(self, other: Interval) -> Interval {
        let constant = |it: &Interval| it.as_exact().and_then(Poly::as_constant);
        match (constant(&self), constant(&other)) {
            (Some(factor), _) => other.scaled(factor),
            (_, Some(factor)) => self.scaled(factor),
            _ => {
                let product = match (self.stride, other.stride) {
                    (0, 0) => Interval::exact(self.least * other.least),
                    _ => Interval::between(&self.least * &other.least, self.most * other.most)
                        .given([self.least, other.least]),
                };
                product.given(self.conditions).given(other.conditions)
            }
        }
    }

    /// What is left of it in a type, read as signed or not.
    pub fn wrapped(self, ty: Type, is_signed: bool) -> Interval {
        let lowest = if is_signed { ty.signed_min().into() } else { 0 };
        let room = [&self.least - lowest, -&self.most + (lowest + (1i128 << ty.bits()) - 1)];
        match self.stride {
            0 => Interval::exact(self.least.wrapped(ty, is_signed)).given(self.conditions),
            _ => self.given(room),
        }
    }

    /// For a divisor that is positive, and a value that is not negative.
    pub fn divided(self, divisor: i128) -> Interval {
        let halves = Interval::between(self.least.floor(divisor), self.most.floor(divisor));
        Interval { stride: self.stride.min(1), ..halves }.given([self.least]).given(self.conditions)
    }

    /// A polynomial's interval, from those of its atoms.
    pub fn of_poly(poly: &Poly, atom: &mut impl FnMut(&crate::Atom) -> Interval) -> Interval {
        let mut sum = Interval::exact(poly.filter(|monomial| monomial.is_empty()));
        for (monomial, coefficient) in poly.terms() {
            let factors = monomial.iter().map(&mut *atom);
            sum = sum.plus(factors.fold(Interval::exact(*coefficient), Interval::times));
        }
        sum
    }
}
