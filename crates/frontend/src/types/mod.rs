//! C's types, with their sizes on x86-64 Linux.

mod compatible;
mod display;
mod number;
mod record;

pub use number::{Flavor, Float, Int, Rank, Real};
pub use record::{BitField, Field, Layout, Packing, Record};

use crate::tree::LocalId;
use std::sync::Arc;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Qualifiers {
    pub constant: bool,
    pub volatile: bool,
    pub atomic: bool,
}

impl std::ops::BitOr for Qualifiers {
    type Output = Qualifiers;

    fn bitor(self, other: Qualifiers) -> Qualifiers {
        Qualifiers {
            constant: self.constant || other.constant,
            volatile: self.volatile || other.volatile,
            atomic: self.atomic || other.atomic,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Length {
    Fixed(u64),
    Unknown,
    /// Known only at run time, when this local holds it.
    Variable(LocalId),
}

pub struct FunctionType {
    pub result: Type,
    /// Absent without a prototype.
    pub parameters: Option<Vec<Type>>,
    pub variadic: bool,
}

#[derive(Clone)]
pub enum Kind {
    Void,
    Int(Int),
    Float(Float),
    Complex(Arc<Type>),
    Pointer(Arc<Type>),
    /// The qualifiers of an array are those of its elements.
    Array(Arc<Type>, Length),
    Function(Arc<FunctionType>),
    Record(Arc<Record>),
    /// A type of this size that can be declared but not computed with, such as a vector.
    Unsupported(&'static str, u32),
}

#[derive(Clone)]
pub struct Type {
    pub kind: Kind,
    pub qualifiers: Qualifiers,
    /// The logarithm of an alignment that a typedef asked for.
    align_shift: Option<u8>,
    /// How many types lie inside one another here.
    depth: u16,
}

impl From<Kind> for Type {
    fn from(kind: Kind) -> Type {
        let depth = match &kind {
            Kind::Pointer(inner) | Kind::Array(inner, _) => inner.depth,
            Kind::Function(function) => {
                let parameters = function.parameters.iter().flatten();
                parameters
                    .fold(function.result.depth, |depth, parameter| depth.max(parameter.depth))
            }
            _ => 0,
        };
        Type { depth: depth.saturating_add(1), ..Type::leaf(kind) }
    }
}

impl From<Int> for Type {
    fn from(int: Int) -> Type {
        Type::leaf(Kind::Int(int))
    }
}

impl From<Float> for Type {
    fn from(float: Float) -> Type {
        Type::leaf(Kind::Float(float))
    }
}

impl Type {
    pub const VOID: Type = Type::leaf(Kind::Void);
    pub const BOOL: Type = Type::leaf(Kind::Int(Int::unsigned(Rank::Bool)));
    pub const INT: Type = Type::leaf(Kind::Int(Int::signed(Rank::Int)));
    pub const LONG: Type = Type::leaf(Kind::Int(Int::signed(Rank::Long)));
    pub const SIZE: Type = Type::leaf(Kind::Int(Int::unsigned(Rank::Long)));
    pub const DOUBLE: Type = Type::leaf(Kind::Float(Float::Double));

    const fn leaf(kind: Kind) -> Type {
        let qualifiers = Qualifiers { constant: false, volatile: false, atomic: false };
        Type { kind, qualifiers, align_shift: None, depth: 0 }
    }

    pub fn function(result: Type, parameters: Option<Vec<Type>>, variadic: bool) -> Type {
        Kind::Function(Arc::new(FunctionType { result, parameters, variadic })).into()
    }

    pub fn pointer(self) -> Type {
        Kind::Pointer(Arc::new(self)).into()
    }

    pub fn array(self, length: Length) -> Type {
        Kind::Array(Arc::new(self), length).into()
    }

    pub fn complex(self) -> Type {
        Kind::Complex(Arc::new(self)).into()
    }

    pub fn qualified(self, qualifiers: Qualifiers) -> Type {
        match &self.kind {
            _ if qualifiers == Qualifiers::default() => self,
            Kind::Array(element, length) => {
                let element = Arc::new(Type::clone(element).qualified(qualifiers));
                Type { kind: Kind::Array(element, *length), ..self }
            }
            Kind::Function(_) => self,
            _ => Type { qualifiers: self.qualifiers | qualifiers, ..self },
        }
    }

    pub fn unqualified(&self) -> Type {
        Type { qualifiers: Qualifiers::default(), ..self.clone() }
    }

    pub fn aligned(self, align: u64) -> Type {
        Type { align_shift: Some(align.trailing_zeros() as u8), ..self }
    }

    /// The type that a value of this type has: arrays and functions become pointers.
    pub fn decayed(&self) -> Type {
        match &self.kind {
            Kind::Array(element, _) => Kind::Pointer(element.clone()).into(),
            Kind::Function(_) => self.clone().pointer(),
            _ => self.unqualified(),
        }
    }

    pub fn depth(&self) -> u16 {
        self.depth.max(self.innermost().layout().map_or(0, |layout| layout.depth))
    }

    /// What an array of any dimension is made of. Any other type is its own.
    pub fn innermost(&self) -> &Type {
        std::iter::successors(Some(self), |ty| ty.element()).last().unwrap_or(self)
    }

    /// Absent for an incomplete type, a function and an array of variable length.
    pub fn size(&self) -> Option<u64> {
        match &self.kind {
            Kind::Int(int) => Some(int.bytes()),
            Kind::Float(float) => Some(float.bytes()),
            Kind::Complex(part) => Some(2 * part.size()?),
            Kind::Pointer(_) => Some(8),
            Kind::Array(element, Length::Fixed(length)) => element.size()?.checked_mul(*length),
            Kind::Record(record) => Some(record.layout()?.size),
            Kind::Unsupported(_, size) => Some((*size).into()),
            Kind::Void | Kind::Array(..) | Kind::Function(_) => None,
        }
    }

    /// The size of a type that is known to have one, or else zero.
    pub fn bytes(&self) -> u64 {
        self.size().unwrap_or(0)
    }

    pub fn align(&self) -> u64 {
        match (&self.kind, self.align_shift) {
            (_, Some(shift)) => 1 << shift,
            _ if self.qualifiers.atomic && matches!(self.bytes(), 2 | 4 | 8 | 16) => self.bytes(),
            (Kind::Complex(inner) | Kind::Array(inner, _), _) => inner.align(),
            (Kind::Record(record), _) => record.layout().map_or(1, |layout| layout.align),
            _ => self.size().unwrap_or(1),
        }
    }

    /// Whether its size is known, at run time if not before.
    pub fn is_complete(&self) -> bool {
        self.size().is_some() || self.has_variable_size()
    }

    pub fn has_variable_size(&self) -> bool {
        match &self.kind {
            Kind::Array(_, Length::Variable(_)) => true,
            Kind::Array(element, Length::Fixed(_)) => element.has_variable_size(),
            _ => false,
        }
    }

    pub fn as_int(&self) -> Option<Int> {
        if let Kind::Int(int) = self.kind { Some(int) } else { None }
    }

    /// Pointers compare and convert as unsigned longs do.
    pub fn as_int_or_address(&self) -> Option<Int> {
        if self.is_pointer() { Some(Int::unsigned(Rank::Long)) } else { self.as_int() }
    }

    pub fn as_float(&self) -> Option<Float> {
        if let Kind::Float(float) = self.kind { Some(float) } else { None }
    }

    pub fn as_function(&self) -> Option<&Arc<FunctionType>> {
        if let Kind::Function(function) = &self.kind { Some(function) } else { None }
    }

    pub fn as_record(&self) -> Option<&Arc<Record>> {
        if let Kind::Record(record) = &self.kind { Some(record) } else { None }
    }

    pub fn layout(&self) -> Option<Arc<Layout>> {
        self.as_record()?.layout()
    }

    pub fn pointee(&self) -> Option<&Type> {
        if let Kind::Pointer(pointee) = &self.kind { Some(pointee) } else { None }
    }

    pub fn element(&self) -> Option<&Type> {
        if let Kind::Array(element, _) = &self.kind { Some(element) } else { None }
    }

    /// The type of each half of a complex number. Any other type is its own.
    pub fn real(&self) -> &Type {
        if let Kind::Complex(part) = &self.kind { part } else { self }
    }

    pub fn is_void(&self) -> bool {
        matches!(self.kind, Kind::Void)
    }

    pub fn is_bool(&self) -> bool {
        self.as_int().is_some_and(|int| int.rank == Rank::Bool)
    }

    pub fn is_integer(&self) -> bool {
        matches!(self.kind, Kind::Int(_))
    }

    pub fn is_pointer(&self) -> bool {
        matches!(self.kind, Kind::Pointer(_))
    }

    pub fn is_complex(&self) -> bool {
        matches!(self.kind, Kind::Complex(_))
    }

    pub fn is_real(&self) -> bool {
        matches!(self.kind, Kind::Int(_) | Kind::Float(_))
    }

    pub fn is_arithmetic(&self) -> bool {
        self.is_real() || self.is_complex()
    }

    pub fn is_scalar(&self) -> bool {
        self.is_arithmetic() || self.is_pointer()
    }

    /// Whether its values are handled by their address.
    pub fn lives_in_memory(&self) -> bool {
        matches!(
            self.kind,
            Kind::Complex(_) | Kind::Array(..) | Kind::Record(_) | Kind::Unsupported(..)
        )
    }
}
