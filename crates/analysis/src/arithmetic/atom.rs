//! The unknowns that polynomials are written over.

use super::Poly;
use forkast_ir::{FuncId, GlobalId, Type, Value};
use std::sync::Arc;

/// A mathematical integer.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Atom {
    /// An argument, read as signed.
    Param(u32),
    /// The address of a global.
    Global(GlobalId),
    /// The address of a function.
    Function(FuncId),
    Derived(Arc<Derived>),
    /// In a summary, the value returned.
    Result,
    /// A value of the body that is not a polynomial in others.
    Local(Value),
    /// The part of a block parameter that depends on the edge by which the block was entered.
    Merged(Value),
    /// How many steps a loop header's parameter is from its value on entering the loop.
    Counter(Value),
    /// The address of memory that did not exist when the function was entered.
    Fresh(Value),
    /// The start of whichever object a block parameter points into, where that varies.
    Base(Value),
    /// Ranges over one dimension of a region.
    Index(u32),
}

/// An atom that is a function of a polynomial.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Derived {
    /// What this address holds on entry, read as signed. Nothing may write it during the call.
    Input(Poly, Type),
    /// Division by a positive constant, rounded down.
    Floor(Poly, i128),
    /// Division by a positive constant, rounded towards zero.
    Quotient(Poly, i128),
    /// The low bits that fit the type.
    Wrapped { of: Poly, ty: Type, signed: bool },
}

impl Derived {
    pub fn operand(&self) -> &Poly {
        match self {
            Derived::Input(of, _)
            | Derived::Floor(of, _)
            | Derived::Quotient(of, _)
            | Derived::Wrapped { of, .. } => of,
        }
    }

    /// The same function of another polynomial, simplified.
    pub fn applied_to(&self, operand: Poly) -> Poly {
        match *self {
            Derived::Input(_, ty) => Atom::from(Derived::Input(operand, ty)).into(),
            Derived::Floor(_, divisor) => operand.floor(divisor),
            Derived::Quotient(_, divisor) => operand.quotient(divisor),
            Derived::Wrapped { ty, signed, .. } => operand.wrapped(ty, signed),
        }
    }
}

impl From<Derived> for Atom {
    fn from(derived: Derived) -> Atom {
        Atom::Derived(Arc::new(derived))
    }
}

impl Atom {
    /// One atom even for elements of one byte, so that the companion does not pass for a root.
    pub fn elements_between(anchor: &Atom, companion: &Atom, size: i128) -> Atom {
        Derived::Floor(Poly::from(companion.clone()) - Poly::from(anchor.clone()), size).into()
    }

    pub fn derived(&self) -> Option<&Derived> {
        match self {
            Atom::Derived(derived) => Some(derived),
            _ => None,
        }
    }

    /// The address and type of an input.
    pub fn as_input(&self) -> Option<(&Poly, Type)> {
        match self.derived()? {
            Derived::Input(address, ty) => Some((address, *ty)),
            _ => None,
        }
    }

    /// Whether a caller can know its value, so that it may stand in a summary.
    pub fn is_interface(&self) -> bool {
        match self {
            Atom::Param(_) | Atom::Global(_) | Atom::Function(_) => true,
            Atom::Derived(derived) => derived.operand().is_interface(),
            _ => false,
        }
    }

    /// Whether it is a division or a wrap-around of something else.
    pub fn is_computed(&self) -> bool {
        self.derived().is_some() && self.as_input().is_none()
    }

    /// The value of the body that it belongs to.
    pub fn value(&self) -> Option<Value> {
        match *self {
            Atom::Local(value)
            | Atom::Merged(value)
            | Atom::Counter(value)
            | Atom::Fresh(value)
            | Atom::Base(value) => Some(value),
            _ => None,
        }
    }
}
