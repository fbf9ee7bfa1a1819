//! What a `#pragma forkast` says that a function touches.

use crate::{GlobalId, Loc, Type};

/// An integer or an address, in exact arithmetic over what the function is called with.
#[derive(Clone, Debug)]
pub enum Formula {
    Number(i64),
    /// By its position in the signature.
    Param(u32),
    /// The address of one of [`Contract::globals`].
    Global(usize),
    /// Any value in one of [`Promise::ranges`].
    Index(u32),
    /// What this offset from this root holds on entry.
    Load(Box<[Formula; 2]>, Type),
    Sum(Box<[Formula; 2]>),
    Product(Box<[Formula; 2]>),
    /// By a positive number, rounded towards zero.
    Quotient(Box<Formula>, i64),
    /// The elements of this size from the second address to the first.
    Distance(Box<[Formula; 2]>, i64),
}

/// The function may touch `bytes` bytes at `offset` from `root`, for all values of the indices.
#[derive(Clone, Debug)]
pub struct Promise {
    pub loc: Loc,
    pub is_write: bool,
    /// A parameter, a global or a load.
    pub root: Formula,
    /// It is linear in the indices, and nothing else has them.
    pub offset: Formula,
    pub bytes: u64,
    /// The first and the last value of each index.
    pub ranges: Vec<[Formula; 2]>,
}

#[derive(Clone, Debug, Default)]
pub struct Contract {
    pub loc: Loc,
    pub promises: Vec<Promise>,
    /// The promises are made for calls in which these are nonnegative.
    pub requirements: Vec<Formula>,
    pub globals: Vec<GlobalId>,
}

impl Formula {
    pub fn plus(self, other: Formula) -> Formula {
        Formula::Sum(Box::new([self, other]))
    }

    pub fn minus(self, other: Formula) -> Formula {
        self.plus(other.times(Formula::Number(-1)))
    }

    pub fn times(self, other: Formula) -> Formula {
        Formula::Product(Box::new([self, other]))
    }
}
