//! Rewrite rules for comparisons, selects and the conditions of branches.

use super::Level;
use super::simplify::Simplifier;
use crate::facts::{binary_parts, cast_operand, is_comparison};
use forkast_ir::{BinaryOp, CastOp, Cond, Constant, Op, Type, Value, evaluate};

impl Simplifier<'_> {
    pub fn rewrite_compare(&mut self, cond: Cond, a: Value, b: Value) -> Option<Value> {
        if self.function.as_bits(a).is_some() && self.function.as_bits(b).is_none() {
            return Some(self.compare(cond.swapped(), b, a));
        }
        if let Some(outcome) = self.certain_outcome(cond, a, b) {
            return Some(self.function.int(Type::I8, outcome.into()));
        }
        if cond.is_float() {
            return None;
        }
        self.narrowed(cond, a, b).or_else(|| match (cond, self.function.as_int(b)?) {
            (Cond::Eq | Cond::Ne, number) => self.equality(cond, a, number),
            _ => None,
        })
    }

    fn certain_outcome(&self, cond: Cond, a: Value, b: Value) -> Option<bool> {
        let on_numbers = |a, b| {
            evaluate(Op::Compare(cond), Type::I8, &[(Type::I64, a), (Type::I64, b)]).map(|r| r != 0)
        };
        let is_function = |v| matches!(self.function.as_constant(v), Some(Constant::Function(_)));
        let differ = self.is_nonnull(a)
            && (self.function.as_bits(b) == Some(0) || is_function(a) && is_function(b));
        if a == b && !cond.is_float() {
            on_numbers(0, 0)
        } else if differ && matches!(cond, Cond::Eq | Cond::Ne) {
            on_numbers(1, 0)
        } else if self.level == Level::Full {
            self.conditions.decide(self.function, cond, a, b)
        } else {
            None
        }
    }

    /// Compares what was extended, where that is a truth value or the level allows it.
    fn narrowed(&mut self, cond: Cond, a: Value, b: Value) -> Option<Value> {
        let is_equality = matches!(cond, Cond::Eq | Cond::Ne);
        let data = self.function.defining(a)?;
        let Op::Cast(extension @ (CastOp::SExt | CastOp::ZExt)) = data.op else { return None };
        let narrow = data.args[0];
        let ty = self.function.ty(narrow);
        // Tests of bytes against zero are how truth values travel. Other narrow comparisons
        // would only slow x86 down.
        let is_truth_test = is_equality && self.function.as_bits(b) == Some(0);
        let keeps_order = extension == CastOp::SExt || is_equality || cond.is_unsigned();
        let is_int_test = self.level == Level::Full && ty == Type::I32 && keeps_order;
        if !is_truth_test && !is_int_test {
            return None;
        }
        let other = match self.function.as_int(b) {
            Some(number) => {
                let fits = (0..=ty.signed_max()).contains(&number);
                fits.then(|| self.function.int(ty, number))?
            }
            None => cast_operand(self.function, b, extension)?,
        };
        (self.function.ty(other) == ty).then(|| self.compare(cond, narrow, other))
    }

    /// `a == number` or `a != number`.
    fn equality(&mut self, cond: Cond, a: Value, number: i64) -> Option<Value> {
        let data = self.function.defining(a)?;
        let (op, args) = (data.op, data.args.clone());
        match (op, number) {
            (Op::Compare(_), 0 | 1) if (cond == Cond::Ne) == (number == 0) => Some(a),
            (Op::Compare(inner), 0 | 1) => Some(self.compare(inner.negated()?, args[0], args[1])),
            _ if self.level == Level::Canonical => None,
            (Op::Binary(BinaryOp::Sub | BinaryOp::SubNsw | BinaryOp::Xor), 0) => {
                Some(self.compare(cond, args[0], args[1]))
            }
            (Op::Binary(BinaryOp::SRem), 0) => {
                let divisor =
                    self.function.as_int(args[1]).filter(|&d| d > 0 && d & (d - 1) == 0)?;
                let low_bits = self.binary_imm(BinaryOp::And, args[0], divisor - 1);
                Some(self.compare_imm(cond, low_bits, 0))
            }
            _ => None,
        }
    }

    /// A comparison or a constant that tells whether `condition` is nonzero, or, if the flag is
    /// set, whether it is zero.
    pub fn as_test(&mut self, condition: Value) -> (Value, bool) {
        let mut test = condition;
        if !is_comparison(self.function, test) {
            test = self.compare_imm(Cond::Ne, test, 0);
        }
        let mut is_inverted = false;
        while let Some(opposite) = self.opposite(test) {
            (test, is_inverted) = (opposite, !is_inverted);
        }
        (test, is_inverted)
    }

    /// The comparison `c`, if the test is `c == 0` or `(c ^ 1) != 0`.
    fn opposite(&self, test: Value) -> Option<Value> {
        let function = &*self.function;
        let data = function.defining(test)?;
        let inner = match (data.op, function.as_bits(*data.args.get(1)?)?) {
            (Op::Compare(Cond::Eq), 0) => data.args[0],
            (Op::Compare(Cond::Ne), 0) => match binary_parts(function, data.args[0])? {
                (BinaryOp::Xor, inner, one) if function.as_bits(one) == Some(1) => inner,
                _ => return None,
            },
            _ => return None,
        };
        let inner = cast_operand(function, inner, CastOp::ZExt).unwrap_or(inner);
        is_comparison(function, inner).then_some(inner)
    }

    pub fn rewrite_select(&mut self, condition: Value, a: Value, b: Value) -> Option<Value> {
        let ty = self.function.ty(a);
        let (test, is_inverted) = self.as_test(condition);
        let (a, b) = if is_inverted { (b, a) } else { (a, b) };
        if let Some(bits) = self.function.as_bits(test).or_else(|| self.known_test(test)) {
            return Some(if bits != 0 { a } else { b });
        }
        if a == b {
            Some(a)
        } else if test != condition {
            Some(self.emit(Op::Select, &[test, a, b], ty))
        } else if self.level == Level::Full && ty.is_int() {
            self.extremum(test, a, b).or_else(|| self.select_as_arithmetic(test, a, b))
        } else {
            None
        }
    }

    fn extremum(&mut self, test: Value, a: Value, b: Value) -> Option<Value> {
        let data = self.function.defining(test)?;
        let cond = match (data.op, &data.args[..]) {
            (Op::Compare(cond), operands) if operands == [a, b] => cond,
            (Op::Compare(cond), operands) if operands == [b, a] => cond.swapped(),
            _ => return None,
        };
        let op = match cond {
            Cond::Slt | Cond::Sle => BinaryOp::SMin,
            Cond::Sgt | Cond::Sge => BinaryOp::SMax,
            Cond::Ult | Cond::Ule => BinaryOp::UMin,
            Cond::Ugt | Cond::Uge => BinaryOp::UMax,
            _ => return None,
        };
        Some(self.binary(op, a, b))
    }

    /// `test ? 1 : 0` is the test itself, and `test ? 0 : 1` its opposite.
    fn select_as_arithmetic(&mut self, test: Value, a: Value, b: Value) -> Option<Value> {
        let truth = match (self.function.as_int(a)?, self.function.as_int(b)?) {
            (1, 0) => test,
            (0, 1) => self.compare_imm(Cond::Eq, test, 0),
            _ => return None,
        };
        Some(self.resize(CastOp::ZExt, truth, self.function.ty(a)))
    }
}
