//! When two types are the same type to C.

use super::{Flavor, FunctionType, Int, Kind, Length, Type};
use std::sync::Arc;

impl Type {
    pub fn is_compatible(&self, other: &Type) -> bool {
        self.qualifiers == other.qualifiers && self.is_compatible_unqualified(other)
    }

    pub fn is_compatible_unqualified(&self, other: &Type) -> bool {
        let same = |a: &Arc<Type>, b: &Arc<Type>| Arc::ptr_eq(a, b) || a.is_compatible(b);
        match (&self.kind, &other.kind) {
            (Kind::Void, Kind::Void) => true,
            (Kind::Int(a), Kind::Int(b)) => ints_are_compatible(*a, *b),
            (Kind::Float(a), Kind::Float(b)) => a == b,
            (Kind::Complex(a), Kind::Complex(b)) | (Kind::Pointer(a), Kind::Pointer(b)) => {
                same(a, b)
            }
            (Kind::Array(_, Length::Fixed(a)), Kind::Array(_, Length::Fixed(b))) if a != b => false,
            (Kind::Array(a, _), Kind::Array(b, _)) => same(a, b),
            (Kind::Function(a), Kind::Function(b)) => Arc::ptr_eq(a, b) || a.is_compatible(b),
            (Kind::Record(a), Kind::Record(b)) => Arc::ptr_eq(a, b),
            (Kind::Unsupported(a, a_size), Kind::Unsupported(b, b_size)) => {
                (a, a_size) == (b, b_size)
            }
            _ => false,
        }
    }

    /// Of two compatible types, what is known from either.
    pub fn composite(&self, other: &Type) -> Type {
        match (&self.kind, &other.kind) {
            (Kind::Array(_, Length::Unknown), _) => other.clone(),
            (Kind::Function(function), _) if function.parameters.is_none() => other.clone(),
            (Kind::Pointer(a), Kind::Pointer(b)) => {
                a.composite(b).pointer().qualified(self.qualifiers)
            }
            _ => self.clone(),
        }
    }
}

fn ints_are_compatible(a: Int, b: Int) -> bool {
    match (a.flavor, b.flavor) {
        (Flavor::Enum(a), Flavor::Enum(b)) => a == b,
        (Flavor::Enum(_), Flavor::Standard) | (Flavor::Standard, Flavor::Enum(_)) => {
            (a.rank, a.signed) == (b.rank, b.signed)
        }
        _ => a == b,
    }
}

impl FunctionType {
    fn is_compatible(&self, other: &FunctionType) -> bool {
        let parameters_agree = match (&self.parameters, &other.parameters) {
            (Some(a), Some(b)) => {
                (a.len(), self.variadic) == (b.len(), other.variadic)
                    && a.iter().zip(b).all(|(a, b)| a.is_compatible_unqualified(b))
            }
            _ => true,
        };
        parameters_agree && self.result.is_compatible_unqualified(&other.result)
    }
}
