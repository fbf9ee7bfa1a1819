//! Places: reading them, writing them, and taking their address.

use super::Checker;
use crate::error::{Result, invalid};
use crate::tree::{Expr, ExprKind, Update};
use crate::types::{BitField, Flavor, Int, Qualifiers, Rank, Type};
use forkast_ir::Loc;

impl Checker<'_> {
    /// The value of an expression: a place is read, and an array or function gives its address.
    pub(super) fn rvalue(&mut self, expr: Expr) -> Result<Expr> {
        if !expr.is_place() {
            Ok(expr)
        } else if expr.ty.element().is_some() || expr.ty.as_function().is_some() {
            let ty = expr.ty.decayed();
            Ok(Expr { ty, ..self.address_of(expr) })
        } else if expr.ty.is_void() {
            Ok(self.address_of(expr).wrapped(ExprKind::Convert, Type::VOID))
        } else if expr.ty.is_complete() {
            Ok(self.load(expr))
        } else {
            invalid(expr.loc, format!("this has the incomplete type `{}`", expr.ty))
        }
    }

    pub(super) fn load(&mut self, place: Expr) -> Expr {
        if let Some(constant) = self.needs_constant.then(|| self.constant_in(&place)).flatten() {
            return constant;
        }
        let (ty, bits) = (place.ty.unqualified(), place.bit_field());
        self.promote_bit_field(place.wrapped(ExprKind::Load, ty), bits)
    }

    /// A bit-field that fits in an `int` computes as one, whatever its declared type.
    fn promote_bit_field(&mut self, value: Expr, bits: Option<BitField>) -> Expr {
        match (bits, value.ty.as_int()) {
            (Some(BitField { width: width @ ..=32, .. }), Some(int)) if int.rank >= Rank::Int => {
                self.convert(value, &Int::new(Rank::Int, int.signed || width < 32).into())
            }
            (Some(BitField { width: width @ 33..64, .. }), Some(int)) if int.bytes() == 8 => {
                Expr { ty: Int { flavor: Flavor::Narrowed(width as u8), ..int }.into(), ..value }
            }
            _ => value,
        }
    }

    pub(super) fn address_of(&self, place: Expr) -> Expr {
        let (ty, loc) = (place.ty.clone().pointer(), place.loc);
        // The classic `offsetof` is a member's address in an object at address zero.
        if let Some((None, address)) = self.constant_place(&place) {
            return Expr::int(address.into(), ty, loc);
        }
        match place.kind {
            ExprKind::Deref(pointer) => Expr { ty, ..*pointer },
            _ => place.wrapped(ExprKind::AddressOf, ty),
        }
    }

    pub(super) fn checked_address_of(&self, place: Expr, loc: Loc) -> Result<Expr> {
        if place.bit_field().is_some() {
            return invalid(loc, "a bit-field has no address");
        }
        if !is_lvalue(&place) {
            return invalid(loc, "this value is not in a variable, so it has no address");
        }
        Ok(self.address_of(place))
    }

    pub(super) fn dereference(&self, pointer: Expr) -> Result<Expr> {
        match pointer.ty.pointee().cloned() {
            Some(ty) => Ok(pointer.wrapped(ExprKind::Deref, ty)),
            None => invalid(pointer.loc, format!("this must be a pointer, not `{}`", pointer.ty)),
        }
    }

    pub(super) fn index(&mut self, left: Expr, right: Expr, loc: Loc) -> Result<Expr> {
        let start = left.loc;
        let (pointer, index) = if right.ty.is_pointer() { (right, left) } else { (left, right) };
        if !pointer.ty.is_pointer() {
            return invalid(loc, format!("`{}` is neither an array nor a pointer", pointer.ty));
        }
        if !index.ty.is_integer() {
            return invalid(index.loc, format!("an index must be an integer, not `{}`", index.ty));
        }
        let address = self.pointer_offset(pointer, index, false, start)?;
        self.dereference(address)
    }

    pub(super) fn member(&self, base: Expr, name: &str, loc: Loc) -> Result<Expr> {
        let ty = &base.ty;
        match (ty.as_record(), ty.layout().map(|layout| layout.find(name))) {
            (None, _) => invalid(loc, format!("`{ty}` is not a structure or a union")),
            (_, None) => invalid(loc, format!("`{ty}` is incomplete, so its members are unknown")),
            (_, Some(None)) => invalid(loc, format!("`{ty}` has no member `{name}`")),
            (_, Some(Some(member))) => {
                Ok(part_of(base, member.ty, member.offset, member.align, member.bits))
            }
        }
    }

    pub(super) fn assign(&mut self, place: Expr, value: Expr, loc: Loc) -> Result<Expr> {
        check_modifiable(&place, loc)?;
        let (ty, bits) = (place.ty.unqualified(), place.bit_field());
        let value = self.convert_for_assignment(value, &ty)?;
        Ok(self.promote_bit_field(
            Expr::new(ExprKind::Assign(Box::new([place, value])), ty, loc),
            bits,
        ))
    }

    /// Replaces what is in a place by what `compute` makes of it.
    pub(super) fn update(
        &mut self,
        place: Expr,
        yields_old: bool,
        loc: Loc,
        compute: impl FnOnce(&mut Self, Expr) -> Result<Expr>,
    ) -> Result<Expr> {
        check_modifiable(&place, loc)?;
        let (ty, bits, old) = (place.ty.unqualified(), place.bit_field(), self.new_held());
        let old_value =
            self.promote_bit_field(Expr::new(ExprKind::Held(old), ty.clone(), place.loc), bits);
        let new = compute(self, old_value)?;
        let new = self.convert_for_assignment(new, &ty)?;
        let update = ExprKind::Update(Box::new(Update { place, old, new, yields_old }));
        Ok(self.promote_bit_field(Expr::new(update, ty, loc), bits))
    }
}

pub fn part_of(base: Expr, ty: Type, offset: u64, align: u64, bits: Option<BitField>) -> Expr {
    let (ty, loc) = (ty.qualified(Qualifiers { atomic: false, ..base.ty.qualifiers }), base.loc);
    Expr::new(ExprKind::Member { base: Box::new(base), offset, align, bits }, ty, loc)
}

fn is_lvalue(expr: &Expr) -> bool {
    match &expr.kind {
        ExprKind::Member { base, .. } => is_lvalue(base),
        _ => expr.is_place(),
    }
}

fn check_modifiable(place: &Expr, loc: Loc) -> Result<()> {
    let ty = &place.ty;
    if !is_lvalue(place) || ty.as_function().is_some() {
        invalid(loc, "only a variable, an element or a member can be assigned to")
    } else if ty.element().is_some() {
        invalid(loc, "an array cannot be assigned to as a whole")
    } else if ty.qualifiers.constant {
        invalid(loc, format!("a `{ty}` cannot be changed"))
    } else if !ty.is_complete() {
        invalid(loc, format!("the incomplete type `{ty}` cannot be assigned to"))
    } else {
        Ok(())
    }
}
