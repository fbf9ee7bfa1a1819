//! Complex arithmetic, spelled out on the real and imaginary parts as gcc does it.

use super::places::part_of;
use super::{Checker, fold};
use crate::error::{Result, invalid};
use crate::tree::{Arithmetic, Comparison, Expr, ExprKind};
use crate::types::{Float, Type};
use forkast_ir::Loc;

pub fn from_parts(real: Expr, imaginary: Expr) -> Expr {
    let (ty, loc) = (real.ty.clone().complex(), real.loc);
    Expr::new(ExprKind::Complex(Box::new([real, imaginary])), ty, loc)
}

fn half(whole: Expr, imaginary: bool) -> Expr {
    let ty = whole.ty.real().clone();
    let (offset, align) = (if imaginary { ty.bytes() } else { 0 }, ty.align());
    part_of(whole, ty, offset, align, None)
}

impl Checker<'_> {
    /// The two halves of an arithmetic value, as expressions that can be used many times.
    fn parts(&mut self, value: Expr, steps: &mut Vec<Expr>) -> [Expr; 2] {
        let halves = match value.kind {
            ExprKind::Complex(parts) => *parts,
            _ if value.ty.is_real() => {
                let zero = self.zero(&value.ty, value.loc);
                [value, zero]
            }
            _ => {
                let whole = self.hold(value, steps);
                [false, true].map(|imaginary| self.load(half(whole.clone(), imaginary)))
            }
        };
        halves.map(|half| self.hold(half, steps))
    }

    /// `__real__` and `__imag__`, which give a place when they are given one.
    pub(super) fn complex_part(&mut self, operand: Expr, imaginary: bool) -> Result<Expr> {
        if !operand.ty.is_arithmetic() {
            return invalid(operand.loc, format!("`{}` has no real or imaginary part", operand.ty));
        }
        if operand.ty.is_complex() && !operand.is_literal() {
            return Ok(half(operand, imaginary));
        }
        if operand.ty.is_real() && !imaginary {
            return Ok(operand);
        }
        let (value, mut steps) = (self.rvalue(operand)?, Vec::new());
        let [real, other] = self.parts(value, &mut steps);
        Ok(if imaginary { other } else { real }.after(steps))
    }

    pub(super) fn convert_complex(&mut self, value: Expr, ty: &Type) -> Expr {
        let mut steps = Vec::new();
        let [real, imaginary] =
            self.parts(value, &mut steps).map(|part| self.convert(part, ty.real()));
        if ty.is_complex() { from_parts(real, imaginary) } else { real }.after(steps)
    }

    /// The negative, or without `both` the conjugate.
    pub(super) fn negate_parts(&mut self, value: Expr, both: bool) -> Expr {
        let mut steps = Vec::new();
        let [real, imaginary] = self.parts(value, &mut steps);
        from_parts(if both { fold::negate(real) } else { real }, fold::negate(imaginary))
            .after(steps)
    }

    pub(super) fn complex_equality(
        &mut self,
        op: Comparison,
        left: Expr,
        right: Expr,
        loc: Loc,
    ) -> Expr {
        let mut steps = Vec::new();
        let ([a, b], [c, d]) = (self.parts(left, &mut steps), self.parts(right, &mut steps));
        let (real, imaginary) = (self.compare(op, a, c, loc), self.compare(op, b, d, loc));
        let combine = if op == Comparison::Equal { fold::and } else { fold::or };
        combine(real, imaginary, loc).after(steps)
    }

    /// A real operand is not made complex first: that would change zeros' signs and infinities.
    pub(super) fn complex_arithmetic(
        &mut self,
        op: Arithmetic,
        operands: [Expr; 2],
        ty: &Type,
        loc: Loc,
    ) -> Expr {
        use Arithmetic::{Add, Divide, Multiply, Subtract};
        let are_real = operands.each_ref().map(|operand| operand.ty.is_real());
        let mut steps = Vec::new();
        let [[a, b], [c, d]] = operands.map(|operand| {
            self.parts(operand, &mut steps).map(|part| self.convert(part, ty.real()))
        });
        let apply =
            |left: &Expr, right: &Expr| self.arithmetic(op, left.clone(), right.clone(), loc);
        let result = match (op, are_real) {
            (Add | Subtract, [_, true]) => from_parts(apply(&a, &c), b),
            (Add, [true, _]) => from_parts(apply(&a, &c), d),
            (Subtract, [true, _]) => from_parts(apply(&a, &c), fold::negate(d)),
            (Add | Subtract, _) => from_parts(apply(&a, &c), apply(&b, &d)),
            (_, [_, true]) => from_parts(apply(&a, &c), apply(&b, &c)),
            (Multiply, [true, _]) => from_parts(apply(&a, &c), apply(&a, &d)),
            (Divide, _) => self.complex_quotient([a, b, c, d], loc),
            _ => self.complex_product([a, b, c, d], &mut steps, loc),
        };
        result.after(steps)
    }

    /// `a * b op c * d`
    fn products(&self, [a, b]: [&Expr; 2], op: Arithmetic, [c, d]: [&Expr; 2], loc: Loc) -> Expr {
        let product =
            |x: &Expr, y: &Expr| self.arithmetic(Arithmetic::Multiply, x.clone(), y.clone(), loc);
        self.arithmetic(op, product(a, b), product(c, d), loc)
    }

    /// libgcc's routine differs from the textbook formula only where that gives NaNs.
    fn complex_product(&mut self, parts: [Expr; 4], steps: &mut Vec<Expr>, loc: Loc) -> Expr {
        let [a, b, c, d] = &parts;
        let real = self.products([a, c], Arithmetic::Subtract, [b, d], loc);
        let real = self.hold(real, steps);
        let product = from_parts(real.clone(), self.products([a, d], Arithmetic::Add, [b, c], loc));
        let Some(float) = real.ty.as_float() else { return product };
        let is_nan = self.compare(Comparison::NotEqual, real.clone(), real, loc);
        fold::conditional(is_nan, self.complex_routine("mul", float, parts, loc), product)
    }

    fn complex_quotient(&mut self, parts: [Expr; 4], loc: Loc) -> Expr {
        let [a, b, c, d] = &parts;
        match a.ty.as_float() {
            None => self.integer_quotient(parts, loc),
            Some(float) if !self.needs_constant => self.complex_routine("div", float, parts, loc),
            Some(_) => {
                let norm = self.products([c, c], Arithmetic::Add, [d, d], loc);
                let real = self.products([a, c], Arithmetic::Add, [b, d], loc);
                let imaginary = self.products([b, c], Arithmetic::Subtract, [a, d], loc);
                let divide = |part| self.arithmetic(Arithmetic::Divide, part, norm.clone(), loc);
                from_parts(divide(real), divide(imaginary))
            }
        }
    }

    /// gcc scales by the ratio of the divisor's parts, and truncates at every step.
    fn integer_quotient(&self, [a, b, c, d]: [Expr; 4], loc: Loc) -> Expr {
        use Arithmetic::{Add, Divide, Multiply, Subtract};
        let apply = |x: &Expr, op, y: &Expr| self.arithmetic(op, x.clone(), y.clone(), loc);
        let scaled = |[a, b]: [&Expr; 2], [large, small]: [&Expr; 2]| {
            let ratio = apply(small, Divide, large);
            let times_ratio = |x| apply(x, Multiply, &ratio);
            let divisor = apply(&times_ratio(small), Add, large);
            [apply(a, Add, &times_ratio(b)), apply(b, Subtract, &times_ratio(a))]
                .map(|part| apply(&part, Divide, &divisor))
        };
        let magnitude = |x: &Expr| {
            let negative =
                self.compare(Comparison::Less, x.clone(), Expr::int(0, x.ty.clone(), loc), loc);
            fold::conditional(negative, fold::negate(x.clone()), x.clone())
        };
        let is_steep = self.compare(Comparison::Less, magnitude(&c), magnitude(&d), loc);
        let ([steep_real, steep_other], [real, imaginary]) =
            (scaled([&b, &a], [&d, &c]), scaled([&a, &b], [&c, &d]));
        fold::conditional(
            is_steep,
            from_parts(steep_real, fold::negate(steep_other)),
            from_parts(real, imaginary),
        )
    }

    fn complex_routine(
        &mut self,
        operation: &str,
        float: Float,
        parts: [Expr; 4],
        loc: Loc,
    ) -> Expr {
        let name = crate::routines::libgcc(format_args!("{operation}{}c3", float.mode()));
        self.call_routine(&name, Type::from(float).complex(), parts.into(), loc)
    }
}
