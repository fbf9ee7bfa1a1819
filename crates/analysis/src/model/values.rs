//! Integer operations as polynomials.

use super::translator::{Term, Translator};
use super::{Doubt, Obligation};
use crate::arithmetic::{Atom, Fact, Poly};
use forkast_ir::{BinaryOp, CastOp, Constant, InstData, Op, Type, Value};

/// Anything larger is hashing, not indexing.
fn is_manageable(poly: &Poly) -> bool {
    !poly.is_spoiled()
        && poly.terms().len() <= 16
        && poly.degree() <= 3
        && poly.terms().iter().all(|(_, coefficient)| coefficient.abs() <= 1 << 26)
        && poly.constant().abs() <= 1 << 64
}

fn between(poly: &Poly, least: impl Into<Poly>, most: impl Into<Poly>) -> [Poly; 2] {
    [poly - least.into(), most.into() - poly]
}

pub fn type_range(poly: &Poly, ty: Type) -> [Poly; 2] {
    between(poly, i128::from(ty.signed_min()), i128::from(ty.signed_max()))
}

/// No object is near the ends of the address space, so such an offset does not wrap around.
pub fn offset_range(offset: &Poly) -> [Poly; 2] {
    between(offset, -(1 << 62), 1 << 62)
}

fn holding(polys: impl IntoIterator<Item = Poly>) -> Vec<Fact> {
    polys.into_iter().map(Fact::Holds).collect()
}

impl Translator<'_> {
    /// The value's term, without making anything depend on it.
    pub fn peek(&self, value: Value) -> Term {
        match self.function.as_constant(value) {
            None => self.terms[value].clone(),
            Some(Constant::Bits(bits)) => {
                Term::exact(i128::from(self.function.ty(value).sign_extend(bits)))
            }
            Some(Constant::Global(global)) => Term::exact(Atom::Global(global)),
            Some(Constant::Function(function)) => Term::exact(Atom::Function(function)),
            Some(Constant::Slot(_)) => Term::exact(Atom::Fresh(value)),
        }
    }

    pub fn term(&mut self, value: Value) -> Term {
        self.uses.entry(self.user).or_default().push(value);
        self.peek(value)
    }

    pub fn is_data(&self, poly: &Poly) -> bool {
        poly.leaves().iter().any(|atom| self.numbers.data.contains(atom))
    }

    /// Makes the value an atom of its own, about which only its type says anything.
    pub fn define_as_data(&mut self, value: Value) {
        self.uses.remove(&Some(value));
        self.numbers.data.insert(Atom::Local(value));
        self.define_as(value, Atom::Local(value).into());
    }

    pub fn define_as(&mut self, value: Value, poly: Poly) {
        let ty = self.function.ty(value);
        self.user = Some(value);
        if ty.is_int() && self.pointers.roots.split(&poly).is_none() {
            self.learn(holding(type_range(&poly, ty)));
        }
        self.terms[value] = Term::exact(poly);
    }

    /// Takes `goals` to be nonnegative, unless that has proved too bold before.
    fn oblige(&mut self, doubt: Doubt, goals: impl IntoIterator<Item = Poly>) -> bool {
        if self.subject.retreats.doubts.contains(&doubt) {
            return false;
        }
        if self.user_is_relevant() {
            for goal in goals {
                self.model.obligations.push(Obligation {
                    goal: goal.clone(),
                    point: self.point(),
                    doubt,
                });
                self.learn([Fact::Holds(goal)]);
            }
        }
        true
    }

    /// Whether the value's polynomial can be taken for the value itself.
    pub fn assume_exact(&mut self, value: Value, doubt: Doubt) -> bool {
        let (Term { poly, is_exact }, ty) = (self.term(value), self.function.ty(value));
        match self.pointers.roots.split(&poly) {
            Some((_, offset)) if ty == Type::PTR => {
                is_exact || self.oblige(doubt, offset_range(&offset))
            }
            _ if poly.as_constant().is_some() => poly.wrapped(ty, true) == poly,
            _ if is_exact => {
                if poly.as_atom().is_none_or(|atom| !atom.is_interface()) {
                    self.learn(holding(type_range(&poly, ty)));
                }
                true
            }
            _ => !self.is_data(&poly) && self.oblige(doubt, type_range(&poly, ty)),
        }
    }

    /// The value itself, read as signed.
    pub fn signed(&mut self, value: Value) -> Poly {
        let poly = self.peek(value).poly;
        if self.assume_exact(value, Doubt::Fits(value)) {
            poly
        } else {
            poly.wrapped(self.function.ty(value), true)
        }
    }

    /// The value itself, read as unsigned.
    pub fn unsigned(&mut self, value: Value) -> Poly {
        let (poly, ty) = (self.term(value).poly, self.function.ty(value));
        let is_address = ty == Type::PTR && self.pointers.roots.split(&poly).is_some();
        let may_be_small = poly.as_constant().is_none()
            && ty.bits() >= 32
            && !self.subject.retreats.doubts.contains(&Doubt::Nonnegative(value))
            && (is_address || !self.is_data(&poly));
        let is_small = may_be_small
            && self.assume_exact(value, Doubt::Fits(value))
            && (is_address || self.oblige(Doubt::Nonnegative(value), [poly.clone()]));
        if is_small {
            return poly;
        }
        self.equate_readings(value);
        poly.wrapped(ty, false)
    }

    /// Gives nothing for an operation that has no useful description.
    pub fn arithmetic(&mut self, data: &InstData) -> Option<Term> {
        let result = data.results[0];
        self.user = Some(result);
        let term = match (data.op, &data.args[..]) {
            (Op::Binary(op), &[left, right]) => self.binary(op, left, right, result)?,
            (Op::Cast(CastOp::SExt), &[operand]) => Term::exact(self.signed(operand)),
            (Op::Cast(CastOp::ZExt), &[operand]) if self.is_truth(operand) => self.term(operand),
            (Op::Cast(CastOp::ZExt), &[operand]) => Term::exact(self.unsigned(operand)),
            (Op::Cast(CastOp::Truncate), &[operand]) => Term::modular(self.term(operand).poly),
            (Op::Compare(_), _) => self.bounded(result, 1.into()),
            (Op::Select, &[condition, then, otherwise]) => {
                self.select(result, condition, [then, otherwise])
            }
            _ => return None,
        };
        is_manageable(&term.poly).then_some(term)
    }

    fn is_truth(&self, value: Value) -> bool {
        self.function.defining(value).is_some_and(|data| matches!(data.op, Op::Compare(_)))
    }

    /// An atom of its own, from zero to `most`.
    fn bounded(&mut self, value: Value, most: Poly) -> Term {
        let poly = Poly::from(Atom::Local(value));
        let fits = most
            .as_constant()
            .is_some_and(|most| most <= self.function.ty(value).signed_max().into());
        self.learn(holding(between(&poly, 0, most)));
        Term { poly, is_exact: fits }
    }

    fn binary(&mut self, op: BinaryOp, left: Value, right: Value, result: Value) -> Option<Term> {
        use BinaryOp::*;
        let ty = self.function.ty(left);
        let constant = self.function.as_int(right).map(i128::from);
        let power = constant
            .filter(|&bits| (0..i128::from(ty.bits())).contains(&bits))
            .map(|bits| 1 << bits);
        let divisor = constant.filter(|&divisor| divisor > 0);
        match op {
            SShr | SDiv if self.spans_objects(left) => return None,
            PtrAdd => self.treat_as_address(left),
            Shl | ShlNsw => self.model.factors.extend(power.map(Poly::from)),
            Mul | MulNsw => {
                let factors = [left, right].map(|value| self.peek(value).poly);
                self.model.factors.extend(factors);
            }
            Sub | SubNsw => self.relate_addresses(left, right),
            _ => {}
        }
        Some(match op {
            PtrAdd => {
                let (base, offset) = (self.term(left), self.term(right));
                Term { poly: base.poly + offset.poly, is_exact: base.is_exact && offset.is_exact }
            }
            Add => Term::modular(self.term(left).poly + self.term(right).poly),
            Sub if self.are_addresses(left, right) => {
                Term::exact(self.signed(left) - self.signed(right))
            }
            Sub => Term::modular(self.term(left).poly - self.term(right).poly),
            Mul => Term::modular(self.term(left).poly * self.term(right).poly),
            Shl => Term::modular(self.term(left).poly * power?),
            Xor if constant == Some(-1) => Term::modular(-self.term(left).poly - 1),
            // An index of type `size_t` is scaled as if signed. An address needs no exact value.
            MulNsw if ty == Type::I64 && constant.is_some() && !self.peek(left).is_exact => {
                Term::modular(self.term(left).poly * constant?)
            }
            ShlNsw if ty == Type::I64 && !self.peek(left).is_exact => {
                Term::modular(self.term(left).poly * power?)
            }
            AddNsw => Term::exact(self.signed(left) + self.signed(right)),
            SubNsw => Term::exact(self.signed(left) - self.signed(right)),
            MulNsw => Term::exact(self.signed(left) * self.signed(right)),
            ShlNsw => Term::exact(self.signed(left) * power?),
            SShr => Term::exact(self.signed(left).floor(power?)),
            UShr => Term { poly: self.unsigned(left).floor(power?), is_exact: power? > 1 },
            And => self.mask(left, constant?, result)?,
            SDiv | SRem => {
                let (dividend, by) = (self.signed(left), self.signed(right));
                Term::exact(match (divisor, op) {
                    (Some(divisor), SDiv) => dividend.quotient(divisor),
                    (Some(divisor), _) => &dividend - dividend.quotient(divisor) * divisor,
                    (None, _) => self.division(op == SDiv, dividend, by, result),
                })
            }
            URem if divisor.is_none() || self.is_data(&self.peek(left).poly) => {
                let most = self.unsigned(right) - 1;
                self.bounded(result, most)
            }
            UDiv | URem => {
                let (dividend, by) = (self.unsigned(left), self.unsigned(right));
                match (divisor, op) {
                    (Some(divisor), UDiv) => {
                        Term { poly: dividend.floor(divisor), is_exact: divisor > 1 }
                    }
                    (Some(divisor), _) => {
                        Term::exact(&dividend - dividend.floor(divisor) * divisor)
                    }
                    (None, _) => Term::modular(self.division(true, dividend, by, result)),
                }
            }
            _ => return None,
        })
    }

    /// Whether it is a distance between pointers that are not known to be in one object.
    fn spans_objects(&self, distance: Value) -> bool {
        let is_loose = |atom: &Atom| {
            matches!(atom, Atom::Base(_))
                || (self.subject.retreats.companions && self.pointers.roots.is_address(atom))
        };
        self.peek(distance).poly.atoms().any(is_loose)
    }

    fn mask(&mut self, operand: Value, mask: i128, result: Value) -> Option<Term> {
        let is_power = |number: i128| number > 0 && number.count_ones() == 1;
        if is_power(-mask) {
            let Term { poly, is_exact } = self.term(operand);
            Some(Term { poly: poly.floor(-mask) * -mask, is_exact })
        } else if is_power(mask + 1) && !self.is_data(&self.peek(operand).poly) {
            let poly = self.term(operand).poly;
            Some(Term::exact(&poly - poly.floor(mask + 1) * (mask + 1)))
        } else {
            (mask >= 0).then(|| self.bounded(result, mask.into()))
        }
    }

    /// The quotient or the remainder of a division by a variable. A zero divisor does not return.
    fn division(
        &mut self,
        is_quotient: bool,
        dividend: Poly,
        divisor: Poly,
        result: Value,
    ) -> Poly {
        let atom = Atom::Local(result);
        let value = Poly::from(atom.clone());
        let mut positive = vec![dividend.clone(), &divisor - 1];
        let mut negative = vec![-&dividend - 1, &divisor - 1];
        if is_quotient {
            positive.extend(between(&value, 0, dividend.clone()));
            positive.push(dividend - &value * &divisor);
        } else {
            positive.extend(between(&value, 0, &divisor - 1));
            negative.extend(between(&value, -&divisor + 1, 0));
        }
        let cases = [positive, negative, vec![-divisor - 1]];
        self.learn([Fact::either(cases.map(holding).into(), vec![atom])]);
        value
    }
}
