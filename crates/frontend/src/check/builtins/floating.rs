//! The builtins behind the macros of `<math.h>`, `<complex.h>` and `<tgmath.h>`.

use super::Use;
use crate::check::conversions::common_type;
use crate::check::library::float_variants;
use crate::check::places::part_of;
use crate::check::{Checker, complex, fold};
use crate::error::{Result, invalid};
use crate::literal;
use crate::tree::{Arithmetic, Comparison, Expr, ExprKind};
use crate::types::{Float, Int, Rank, Real, Type};
use forkast_ir::{CastOp, Loc, Op};
use lang_c::ast::Expression;
use rustc_apfloat::Float as _;

fn constant(value: Real, float: Float, loc: Loc) -> Expr {
    Expr::new(ExprKind::Float(value), float.into(), loc)
}

impl Checker<'_> {
    pub(super) fn floating_builtin(&mut self, call: Use) -> Result<Option<Expr>> {
        for (base, float) in float_variants(call.name) {
            if let Some(result) = self.suffixed_builtin(base, float, call)? {
                return Ok(Some(result));
            }
        }
        Ok(Some(match call.name {
            "isgreater" => self.floating_relation(Some(Comparison::Greater), call)?,
            "isgreaterequal" => self.floating_relation(Some(Comparison::GreaterOrEqual), call)?,
            "isless" => self.floating_relation(Some(Comparison::Less), call)?,
            "islessequal" => self.floating_relation(Some(Comparison::LessOrEqual), call)?,
            "islessgreater" => self.floating_relation(Some(Comparison::NotEqual), call)?,
            "isunordered" => self.floating_relation(None, call)?,
            "complex" => {
                let ty = self.value(&call.exactly::<2>()?[0])?.ty;
                if !ty.is_real() {
                    return invalid(call.loc, "`__builtin_complex` takes two real numbers");
                }
                let [real, imaginary] = self.typed_arguments(call, [&ty, &ty])?;
                complex::from_parts(real, imaginary)
            }
            "tgmath" => self.type_generic_call(call)?,
            _ => return Ok(None),
        }))
    }

    fn suffixed_builtin(&mut self, base: &str, float: Float, call: Use) -> Result<Option<Expr>> {
        let (loc, ty) = (call.loc, Type::from(float));
        Ok(Some(match (base, call.arguments) {
            ("inf" | "huge_val", _) => constant(Real::INFINITY, float, loc),
            ("nan", [argument]) => {
                let Expression::StringLiteral(text) = &argument.node else { return Ok(None) };
                let payload =
                    literal::integer(&self.string_text(text)?).map_or(0, |number| number.value);
                constant(float.nan(payload), float, loc)
            }
            ("creal" | "cimag" | "conj", _) => {
                let [value] = self.typed_arguments(call, [&ty.complex()])?;
                let result = match base {
                    "conj" => self.negate_parts(value, false),
                    _ => self.complex_part(value, base == "cimag")?,
                };
                self.rvalue(result)?
            }
            ("powi", _) => {
                let arguments = self.typed_arguments(call, [&ty, &Type::INT])?.into();
                self.call_routine(
                    &crate::routines::libgcc(format_args!("powi{}f2", float.mode())),
                    ty,
                    arguments,
                    loc,
                )
            }
            (
                "isnan" | "isinf" | "isinf_sign" | "isfinite" | "finite" | "isnormal" | "signbit",
                [_],
            )
            | ("fpclassify", [_, _, _, _, _, _]) => self.classification(base, call)?,
            _ => return Ok(None),
        }))
    }

    /// The number is the last argument.
    fn classification(&mut self, test: &str, call: Use) -> Result<Expr> {
        let (loc, mut steps) = (call.loc, Vec::new());
        let mut classes = self.values(call.arguments)?;
        let number = classes.pop().map(|number| self.hold(number, &mut steps));
        let Some((float, x)) = number.and_then(|x| Some((x.ty.as_float()?, x))) else {
            return invalid(loc, format!("`{test}` takes a floating-point number"));
        };
        let is = |op, bound: Real| self.compare(op, x.clone(), constant(bound, float, loc), loc);
        let reaches = |bound: Real| {
            fold::or(
                is(Comparison::GreaterOrEqual, bound),
                is(Comparison::LessOrEqual, -bound),
                loc,
            )
        };
        let finite = || {
            fold::and(
                is(Comparison::Less, Real::INFINITY),
                is(Comparison::Greater, -Real::INFINITY),
                loc,
            )
        };
        let is_nan = self.compare(Comparison::NotEqual, x.clone(), x.clone(), loc);
        let result = match test {
            "isnan" => is_nan,
            "isinf" => reaches(Real::INFINITY),
            "isinf_sign" => {
                let (above, below) =
                    (is(Comparison::Equal, Real::INFINITY), is(Comparison::Equal, -Real::INFINITY));
                self.arithmetic(Arithmetic::Subtract, above, below, loc)
            }
            "isnormal" => fold::and(finite(), reaches(float.smallest_normal()), loc),
            "signbit" => self.sign_bit(x, float)?,
            "fpclassify" => {
                let tests = [
                    is_nan,
                    reaches(Real::INFINITY),
                    reaches(float.smallest_normal()),
                    is(Comparison::NotEqual, Real::ZERO),
                ];
                let classes =
                    classes.into_iter().map(|class| self.convert_for_assignment(class, &Type::INT));
                let mut classes = classes.collect::<Result<Vec<_>>>()?;
                let zero = classes.remove(tests.len());
                tests
                    .into_iter()
                    .zip(classes)
                    .rfold(zero, |rest, (test, class)| fold::conditional(test, class, rest))
            }
            _ => finite(),
        };
        Ok(result.after(steps))
    }

    /// Programs print this, so it is the very number that gcc's code gives.
    fn sign_bit(&mut self, x: Expr, float: Float) -> Result<Expr> {
        let loc = x.loc;
        if let ExprKind::Float(value) = x.kind {
            return Ok(Expr::truth(value.is_negative(), loc));
        }
        if float == Float::Single {
            let bits = Expr::primitive(Op::Cast(CastOp::Bitcast), vec![x], Type::INT, loc);
            return self.compute(
                Arithmetic::And,
                bits,
                Expr::int(i32::MIN.into(), Type::INT, loc),
                loc,
            );
        }
        let copy = self.temporary(float.into(), loc);
        let store = self.set_local(copy, x);
        let byte = part_of(
            self.local(copy, loc),
            Int::signed(Rank::Char).into(),
            (float.sign_bit() / 8).into(),
            1,
            None,
        );
        let byte = self.load(byte);
        let negative = self.relate(Comparison::Less, byte, Expr::truth(false, loc), loc)?;
        let weight = Expr::int(if float == Float::Extended { 512 } else { 1 }, Type::INT, loc);
        Ok(self.scale(negative, weight).after(vec![store]))
    }

    /// A comparison that is false for NaNs, or without one the test for NaNs.
    fn floating_relation(&mut self, op: Option<Comparison>, call: Use) -> Result<Expr> {
        let (loc, mut steps) = (call.loc, Vec::new());
        let [a, b] = call.exactly()?;
        let [a, b] = [self.value(a)?, self.value(b)?].map(|operand| self.hold(operand, &mut steps));
        let mut relate = |op, a: &Expr, b: &Expr| self.relate(op, a.clone(), b.clone(), loc);
        let result = match op {
            None => fold::or(
                relate(Comparison::NotEqual, &a, &a)?,
                relate(Comparison::NotEqual, &b, &b)?,
                loc,
            ),
            Some(Comparison::NotEqual) => fold::or(
                relate(Comparison::Less, &a, &b)?,
                relate(Comparison::Greater, &a, &b)?,
                loc,
            ),
            Some(op) => relate(op, &a, &b)?,
        };
        Ok(result.after(steps))
    }

    /// `__builtin_tgmath(sinf, sin, sinl, csinf, csin, csinl, x)` calls the variant that suits `x`.
    fn type_generic_call(&mut self, call: Use) -> Result<Expr> {
        let parameters_of =
            |function: &Expr| function.ty.pointee()?.as_function()?.parameters.clone();
        let mut variants = self.values(call.arguments)?;
        let signatures: Vec<Vec<Type>> = variants.iter().map_while(parameters_of).collect();
        let arguments = variants.split_off(signatures.len());
        if signatures.is_empty()
            || signatures.iter().any(|signature| signature.len() != arguments.len())
        {
            return invalid(
                call.loc,
                "`__builtin_tgmath` takes functions, and then their arguments",
            );
        }
        let varies = |&index: &usize| {
            signatures.iter().any(|other| !other[index].is_compatible(&signatures[0][index]))
        };
        let generic: Vec<usize> = (0..arguments.len()).filter(varies).collect();
        let floating = |ty: &Type| if ty.is_integer() { Type::DOUBLE } else { ty.clone() };
        let wanted = generic.iter().try_fold(Type::from(Float::Single), |ty, &i| {
            common_type(&ty, &floating(&arguments[i].ty))
        });
        let suits = |signature: &Vec<Type>| {
            let (Some(wanted), Some(offered)) =
                (&wanted, generic.first().map(|&index| &signature[index]))
            else {
                return false;
            };
            offered.real().as_float() >= wanted.real().as_float()
                && (offered.is_complex() || !wanted.is_complex())
        };
        match signatures.iter().position(suits) {
            Some(index) => self.call(variants.swap_remove(index), arguments, call.loc),
            None => invalid(call.loc, "no variant of this function takes these arguments"),
        }
    }
}
