//! Builtins that count bits, swap bytes and detect overflow.

use super::Use;
use crate::check::{Checker, fold};
use crate::error::{Result, invalid, unsupported};
use crate::tree::{Arithmetic, Comparison, Expr};
use crate::types::{Int, Rank, Type};
use forkast_ir::{Op, UnaryOp};

/// Splits the `l` or `ll` off a name such as `clzll`.
fn split_rank(name: &str) -> (&str, Rank) {
    match (name.strip_suffix("ll"), name.strip_suffix('l')) {
        (Some(base), _) if base != "smu" && base != "umu" => (base, Rank::LongLong),
        (_, Some(base)) if !base.ends_with("mu") => (base, Rank::Long),
        _ => (name, Rank::Int),
    }
}

fn unary(op: UnaryOp, operand: Expr) -> Expr {
    let (ty, loc) = (operand.ty.clone(), operand.loc);
    let folded = forkast_ir::Type::int_of_bytes(ty.bytes()).zip(operand.as_int()).and_then(
        |(width, value)| {
            forkast_ir::evaluate(Op::Unary(op), width, &[(width, width.truncate(value as u64))])
        },
    );
    match folded {
        Some(bits) => Expr::int(bits.into(), ty, loc),
        None => Expr::primitive(Op::Unary(op), vec![operand], ty, loc),
    }
}

impl Checker<'_> {
    pub(super) fn integer_builtin(&mut self, call: Use) -> Result<Option<Expr>> {
        if let Some(operation) = call.name.trim_end_matches("_p").strip_suffix("_overflow") {
            return self.overflow_builtin(operation, call);
        }
        if let Some(bits @ ("16" | "32" | "64")) = call.name.strip_prefix("bswap") {
            let int = bits.parse::<u64>().ok().and_then(|bits| Int::of_bytes(bits / 8, false));
            let [operand] = self.typed_arguments(call, [&int.map_or(Type::SIZE, Type::from)])?;
            return Ok(Some(unary(UnaryOp::ByteSwap, operand)));
        }
        let (base @ ("clz" | "ctz" | "popcount" | "parity" | "ffs" | "clrsb"), rank) =
            split_rank(call.name)
        else {
            return Ok(None);
        };
        let (loc, mut steps) = (call.loc, Vec::new());
        let number = |value: u32| Expr::int(value.into(), Type::INT, loc);
        let [operand] = self.typed_arguments(call, [&Int::signed(rank).into()])?;
        let operand = self.hold(operand, &mut steps);
        let count = match base {
            "clz" => unary(UnaryOp::Clz, operand),
            "ctz" => unary(UnaryOp::Ctz, operand),
            "popcount" => unary(UnaryOp::Popcount, operand),
            "parity" => {
                self.compute(Arithmetic::And, unary(UnaryOp::Popcount, operand), number(1), loc)?
            }
            "ffs" => {
                let position = self.compute(
                    Arithmetic::Add,
                    unary(UnaryOp::Ctz, operand.clone()),
                    number(1),
                    loc,
                )?;
                fold::conditional(self.truth(operand.clone()), position, operand)
            }
            _ => {
                let top_bit = number(Int::signed(rank).bits() - 1);
                let signs = self.compute(Arithmetic::ShiftRight, operand.clone(), top_bit, loc)?;
                let differing = self.compute(Arithmetic::Xor, operand, signs, loc)?;
                self.compute(Arithmetic::Subtract, unary(UnaryOp::Clz, differing), number(1), loc)?
            }
        };
        Ok(Some(self.convert(count, &Type::INT).after(steps)))
    }

    /// Computes exactly in a wider type, and sees whether the result survives narrowing.
    fn overflow_builtin(&mut self, operation: &str, call: Use) -> Result<Option<Expr>> {
        let (operation, fixed) = match (split_rank(operation), operation.len()) {
            (_, ..=3) => (operation, None),
            ((typed, rank), _) => {
                (typed.get(1..).unwrap_or(""), Some(Int::new(rank, typed.starts_with('s'))))
            }
        };
        let op = match operation {
            "add" => Arithmetic::Add,
            "sub" => Arithmetic::Subtract,
            "mul" => Arithmetic::Multiply,
            _ => return Ok(None),
        };
        let (loc, only_asks) = (call.loc, call.name.ends_with("_p"));
        let [a, b, destination] = match fixed.map(Type::from) {
            Some(ty) => self.typed_arguments(call, [&ty, &ty, &ty.clone().pointer()])?,
            None => {
                let [a, b, destination] = call.exactly()?;
                [self.value(a)?, self.value(b)?, self.value(destination)?]
            }
        };
        let result = if only_asks { Some(&destination.ty) } else { destination.ty.pointee() };
        let (Some(x), Some(y), Some(result)) =
            (a.ty.as_int(), b.ty.as_int(), result.and_then(Type::as_int))
        else {
            return invalid(loc, format!("`__builtin_{}` takes integers", call.name));
        };
        let rank = match x.rank.max(y.rank).max(result.rank) {
            Rank::Int128 if only_asks => return unsupported(loc, "this test on `__int128`"),
            Rank::Int128 => return self.widest_overflow(op, [a, b], destination, result).map(Some),
            Rank::Long | Rank::LongLong => Rank::Int128,
            _ => Rank::Long,
        };
        let wide = Type::from(Int::new(rank, op != Arithmetic::Multiply || x.signed || y.signed));
        let mut steps = Vec::new();
        let [a, b] = [a, b].map(|operand| self.convert(operand, &wide));
        let exact = self.hold(self.arithmetic(op, a, b, loc), &mut steps);
        let narrowed = self.convert(exact.clone(), &result.into());
        if !only_asks {
            let place = self.dereference(destination)?;
            steps.push(self.assign(place, narrowed.clone(), loc)?);
        }
        let widened = self.convert(narrowed, &wide);
        let overflows = self.compare(Comparison::NotEqual, widened, exact, loc);
        Ok(Some(self.convert(overflows, &Type::BOOL).after(steps)))
    }

    /// No type is wider than `__int128`, so the wrapped result has to tell.
    fn widest_overflow(
        &mut self,
        op: Arithmetic,
        operands: [Expr; 2],
        destination: Expr,
        int: Int,
    ) -> Result<Expr> {
        let (loc, ty, mut steps) = (destination.loc, Type::from(int), Vec::new());
        let fits = |operand: &Expr| match (operand.ty.as_int(), operand.as_int()) {
            (_, Some(0..)) => true,
            (own, _) => {
                own.is_some_and(|own| own.signed == int.signed || int.signed && own.rank < int.rank)
            }
        };
        if int.rank != Rank::Int128 || !operands.iter().all(fits) {
            return unsupported(loc, "a test for overflow that mixes `__int128` with other types");
        }
        let [a, b] = operands.map(|operand| {
            let converted = self.convert(operand, &ty);
            self.hold(converted, &mut steps)
        });
        let wrapped = self.hold(self.arithmetic(op, a.clone(), b.clone(), loc), &mut steps);
        let place = self.dereference(destination)?;
        steps.push(self.assign(place, wrapped.clone(), loc)?);
        let number = |value| Expr::int(value, ty.clone(), loc);
        let is = |left: &Expr, op, right: &Expr| self.compare(op, left.clone(), right.clone(), loc);
        let (less, greater, differs) =
            (Comparison::Less, Comparison::Greater, Comparison::NotEqual);
        let overflows = match op {
            Arithmetic::Add => is(&is(&wrapped, less, &a), differs, &is(&b, less, &number(0))),
            Arithmetic::Subtract => {
                is(&is(&wrapped, greater, &a), differs, &is(&b, less, &number(0)))
            }
            _ => {
                let quotient = self.arithmetic(Arithmetic::Divide, wrapped.clone(), a.clone(), loc);
                let negates_minimum =
                    fold::and(is(&b, less, &number(0)), is(&wrapped, less, &number(0)), loc);
                let negates = fold::and(
                    is(&a, less, &number(0)),
                    is(&a, Comparison::Equal, &number(-1)),
                    loc,
                );
                let lost = fold::and(is(&a, differs, &number(0)), is(&quotient, differs, &b), loc);
                fold::conditional(negates, negates_minimum, lost)
            }
        };
        Ok(self.convert(overflows, &Type::BOOL).after(steps))
    }
}
