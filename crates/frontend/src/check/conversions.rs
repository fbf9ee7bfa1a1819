//! Conversions between types.

use super::{Checker, fold};
use crate::error::{Result, invalid};
use crate::tree::{Comparison, Expr, ExprKind};
use crate::types::{Int, Kind, Type};
use rustc_apfloat::Float as _;

/// Assignment allows all that a cast allows, if only with a warning from gcc.
pub fn can_convert(from: &Type, to: &Type) -> bool {
    from.is_arithmetic() && to.is_arithmetic()
        || from.as_int_or_address().is_some() && to.as_int_or_address().is_some()
        || from.lives_in_memory() && from.element().is_none() && from.is_compatible_unqualified(to)
}

/// The usual arithmetic conversions.
pub fn common_type(a: &Type, b: &Type) -> Option<Type> {
    let real: Type = match (&a.real().kind, &b.real().kind) {
        (Kind::Int(a), Kind::Int(b)) => a.common(*b).into(),
        (Kind::Float(a), Kind::Float(b)) => (*a).max(*b).into(),
        (Kind::Float(float), Kind::Int(_)) | (Kind::Int(_), Kind::Float(float)) => (*float).into(),
        _ => return None,
    };
    Some(if a.is_complex() || b.is_complex() { real.complex() } else { real })
}

pub fn common_type_of_arms(then: &Expr, otherwise: &Expr) -> Option<Type> {
    let is_null =
        |arm: &Expr| arm.as_int() == Some(0) && arm.ty.pointee().is_none_or(Type::is_void);
    let (a, b) = (&then.ty, &otherwise.ty);
    match (a.pointee(), b.pointee()) {
        _ if a.is_void() || b.is_void() => Some(Type::VOID),
        (Some(_), _) if is_null(otherwise) || b.is_integer() => Some(a.clone()),
        (_, Some(_)) if is_null(then) || a.is_integer() => Some(b.clone()),
        (Some(a), Some(b)) => {
            let pointee = if a.is_compatible_unqualified(b) { a.composite(b) } else { Type::VOID };
            Some(pointee.qualified(a.qualifiers | b.qualifiers).pointer())
        }
        _ => common_type(a, b).or_else(|| a.is_compatible_unqualified(b).then(|| a.clone())),
    }
}

impl Checker<'_> {
    pub(super) fn convert_for_assignment(&mut self, value: Expr, ty: &Type) -> Result<Expr> {
        if !can_convert(&value.ty, ty) {
            return invalid(value.loc, format!("`{}` cannot be converted to `{ty}`", value.ty));
        }
        Ok(self.convert(value, ty))
    }

    /// Converts to `void`, or as [`can_convert`] allows.
    pub(super) fn convert(&mut self, value: Expr, ty: &Type) -> Expr {
        let ty = ty.unqualified();
        let representation =
            |int: Int| (int.rank == crate::types::Rank::Bool, int.precision(), int.signed);
        let is_same = match (&value.ty.kind, &ty.kind) {
            (Kind::Int(from), Kind::Int(to)) => representation(*from) == representation(*to),
            (Kind::Pointer(_), Kind::Pointer(_)) => true,
            _ => value.ty.is_compatible_unqualified(&ty),
        };
        if is_same {
            Expr { ty, ..value }
        } else if ty.is_void() {
            value.wrapped(ExprKind::Convert, ty)
        } else if ty.is_bool() {
            convert_real(self.truth(value), ty)
        } else if ty.is_complex() || value.ty.is_complex() {
            self.convert_complex(value, &ty)
        } else {
            fold::within_precision(convert_real(value, ty))
        }
    }

    pub(super) fn promote(&mut self, value: Expr) -> Expr {
        match value.ty.as_int() {
            Some(int) => self.convert(value, &int.promoted().into()),
            None => value,
        }
    }

    pub(super) fn zero(&mut self, ty: &Type, loc: forkast_ir::Loc) -> Expr {
        self.convert(Expr::truth(false, loc), ty)
    }

    pub(super) fn checked_truth(&mut self, value: Expr) -> Result<Expr> {
        if !value.ty.is_scalar() {
            return invalid(value.loc, format!("`{}` is neither true nor false", value.ty));
        }
        Ok(self.truth(value))
    }

    /// The condition that a scalar is not zero.
    pub(super) fn truth(&mut self, value: Expr) -> Expr {
        let loc = value.loc;
        if self.needs_constant && matches!(self.constant_address(&value), Some((Some(_), _))) {
            return Expr::truth(true, loc);
        }
        if let ExprKind::Expected(inner, expected) = value.kind {
            return Expr::new(
                ExprKind::Expected(Box::new(self.truth(*inner)), expected),
                Type::INT,
                loc,
            );
        }
        if value.ty.is_complex() {
            let zero = self.zero(&value.ty, loc);
            return self.complex_equality(Comparison::NotEqual, value, zero, loc);
        }
        let zero = self.zero(&value.ty, loc);
        self.compare(Comparison::NotEqual, value, zero, loc)
    }
}

fn convert_real(value: Expr, ty: Type) -> Expr {
    let kind = match (&value.kind, ty.as_int_or_address(), ty.as_float()) {
        (ExprKind::Int(number), Some(int), _) => ExprKind::Int(int.wrap(*number)),
        (ExprKind::Int(number), _, Some(float)) => {
            let signed = value.ty.as_int().is_some_and(|int| int.signed);
            ExprKind::Float(float.round_integer(*number, signed))
        }
        (ExprKind::Float(number), _, Some(float)) => ExprKind::Float(float.round(*number)),
        // Out of range, gcc's folding saturates as this does.
        (ExprKind::Float(number), Some(int), _) if int.signed => {
            ExprKind::Int(number.to_i128(int.bits() as usize).value)
        }
        (ExprKind::Float(number), Some(int), _) => {
            ExprKind::Int(number.to_u128(int.bits() as usize).value as i128)
        }
        _ => return value.wrapped(ExprKind::Convert, ty),
    };
    Expr::new(kind, ty, value.loc)
}
