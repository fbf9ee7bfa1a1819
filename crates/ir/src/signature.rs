//! Signatures of functions and calls, with aggregates already split for the ABI.

use crate::Type;
use rustc_hash::FxHashSet;
use std::sync::{LazyLock, Mutex, PoisonError};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Param {
    /// In a register while they last. Integers narrower than `I32` are widened by the caller.
    Value(Type),
    /// The value is an address. The call copies that many bytes (a multiple of 8) into the
    /// stack's argument area, and the callee receives the address of its own copy.
    ByValue(u32),
    /// The address where a large result goes. It comes first, and the ABI's duty to hand it back
    /// does not show in `returns`.
    StructReturn,
}

impl Param {
    pub fn ty(self) -> Type {
        match self {
            Param::Value(ty) => ty,
            Param::ByValue(_) | Param::StructReturn => Type::PTR,
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct SignatureData {
    /// Of a variadic function, the named parameters; of a call to one, all the arguments.
    pub params: Vec<Param>,
    /// At most two, unless `x87_returns` is set.
    pub returns: Vec<Type>,
    /// Also set on a call without a prototype, whose callee may be variadic.
    pub variadic: bool,
    /// The results travel on the x87 stack. Each shows in `returns` as two `I64`s: the
    /// significand, then the sign and exponent.
    pub x87_returns: bool,
    /// The call is hardly ever made, and so bears the cost of keeping every register. It takes at
    /// most five integers, and has no result.
    pub is_seldom: bool,
}

/// An interned [`SignatureData`], cheap to copy and compare.
#[derive(Clone, Copy, Debug, Eq)]
pub struct Signature(&'static SignatureData);

impl Signature {
    /// Interned signatures are never freed: even large programs have only a few hundred.
    pub fn new(data: SignatureData) -> Signature {
        static ALL: LazyLock<Mutex<FxHashSet<&'static SignatureData>>> =
            LazyLock::new(Mutex::default);
        let mut all = ALL.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = all.get(&data) {
            return Signature(known);
        }
        let leaked = Box::leak(Box::new(data));
        all.insert(leaked);
        Signature(leaked)
    }

    /// A signature of scalars only.
    pub fn simple(params: &[Type], returns: &[Type]) -> Signature {
        Signature::new(SignatureData {
            params: params.iter().copied().map(Param::Value).collect(),
            returns: returns.to_vec(),
            ..SignatureData::default()
        })
    }
}

impl std::ops::Deref for Signature {
    type Target = SignatureData;

    fn deref(&self) -> &SignatureData {
        self.0
    }
}

impl PartialEq for Signature {
    fn eq(&self, other: &Signature) -> bool {
        std::ptr::eq(self.0, other.0)
    }
}

impl std::hash::Hash for Signature {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.0.hash(state);
    }
}
