//! What a call may do, in terms that its caller knows.

use crate::arithmetic::{Atom, Poly};
use forkast_ir::{FuncId, GlobalId, Loc, Type};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Mode {
    Read,
    /// It may read too.
    Write,
}

/// The integers from `start` up to but excluding `end`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Span {
    pub start: Poly,
    pub end: Poly,
}

/// The bytes at `Σ strides[k] * x[k] + x[last]` from a root, with each `x[k]` in `spans[k]`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Grid {
    /// Outermost first. An interval has none.
    pub strides: Vec<Poly>,
    /// One for each stride, then the bytes of a row.
    pub spans: Vec<Span>,
    /// The grid is empty unless all of these are nonnegative.
    pub conditions: Vec<Poly>,
}

impl Grid {
    pub fn interval(start: Poly, end: Poly) -> Grid {
        Grid { strides: Vec::new(), spans: vec![Span { start, end }], conditions: Vec::new() }
    }

    pub fn polys(&self) -> impl Iterator<Item = &Poly> {
        let bounds = self.spans.iter().flat_map(|span| [&span.start, &span.end]);
        self.strides.iter().chain(bounds).chain(&self.conditions)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Extent {
    /// Any memory that a pointer can reach.
    Anywhere,
    /// Any part of the object that this address points into.
    Object(Atom),
    Grid(Atom, Grid),
}

impl Extent {
    pub fn root(&self) -> Option<&Atom> {
        match self {
            Extent::Anywhere => None,
            Extent::Object(root) | Extent::Grid(root, _) => Some(root),
        }
    }

    pub fn grid(&self) -> Option<&Grid> {
        match self {
            Extent::Grid(_, grid) => Some(grid),
            _ => None,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Region {
    pub mode: Mode,
    pub extent: Extent,
    /// One of the accesses that it covers.
    pub loc: Loc,
}

impl Region {
    /// No checked summary has such a region. It stands in for a function that has none.
    pub fn writes_anywhere(&self) -> bool {
        self.mode == Mode::Write && self.extent == Extent::Anywhere
    }
}

/// An integer in a global that is only ever added to, so that the order does not matter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Tally {
    pub global: GlobalId,
    pub offset: i64,
    pub ty: Type,
}

impl Tally {
    pub fn bytes(&self) -> Span {
        let start = i128::from(self.offset);
        Span { start: start.into(), end: (start + i128::from(self.ty.bytes())).into() }
    }
}

/// A function pointer that must hold one of `allowed`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Callback {
    pub pointer: Atom,
    pub allowed: Arc<[FuncId]>,
}

/// What a call may do that has to happen in program order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Effects {
    pub prints: bool,
    /// It may end the program.
    pub stops: bool,
    /// It may set `errno`, in a program that can look at it.
    pub sets_errno: bool,
}

impl Effects {
    pub fn are_ordered(self) -> bool {
        self != Effects::default()
    }

    pub fn union(self, other: Effects) -> Effects {
        Effects {
            prints: self.prints || other.prints,
            stops: self.stops || other.stops,
            sets_errno: self.sets_errno || other.sets_errno,
        }
    }
}

/// How the returned value relates to [`Atom::Result`].
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Returns {
    /// Nothing is known.
    #[default]
    Anything,
    /// It is the value itself.
    Number,
    /// The value is `root + scale * Result`.
    Pointer { root: Atom, scale: i128 },
    /// The value is null, or points into memory that the call allocated.
    Fresh,
}

/// The part of a summary that follows from the code with no search for proofs.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Interface {
    /// The arguments and inputs whose values matter.
    pub numbers: BTreeSet<Atom>,
    /// The arguments and inputs through which memory is reached.
    pub addresses: BTreeSet<Atom>,
    /// Addresses that are measured from another address in the same object, as an `end` is from
    /// its `begin`; with that address, and the size of an element.
    pub companions: BTreeMap<Atom, (Atom, i128)>,
    /// The loaded values that are taken to be constant.
    pub inputs: BTreeSet<Atom>,
    pub callbacks: BTreeSet<Callback>,
    pub tallies: BTreeSet<Tally>,
    pub effects: Effects,
    pub returns: Returns,
}

impl Interface {
    /// The number of elements from each anchor to its companion.
    pub fn distances(&self) -> impl Iterator<Item = Atom> + '_ {
        self.companions
            .iter()
            .map(|(companion, (anchor, size))| Atom::elements_between(anchor, companion, *size))
    }

    /// Whether a caller must know the value itself, and not only modulo its width.
    pub fn needs_exact(&self, atom: &Atom) -> bool {
        let mut pairs = self.companions.iter();
        self.numbers.contains(atom)
            || pairs.any(|(companion, (anchor, _))| [companion, anchor].contains(&atom))
    }

    /// Whether it is an argument, an input or a distance, and not arithmetic on those.
    pub fn is_simple(&self, atom: &Atom) -> bool {
        atom.is_interface()
            && (!atom.is_computed() || self.distances().any(|distance| distance == *atom))
    }
}

/// Holds for a call whose preconditions are nonnegative, whose callbacks are among those
/// allowed, and whose write regions do not overlap its inputs.
///
/// Memory that the call itself allocates is in no region.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Summary {
    pub interface: Interface,
    pub preconditions: Vec<Poly>,
    pub regions: Vec<Region>,
    /// Nonnegative when the call returns.
    pub result_bounds: Vec<Poly>,
    /// If present, an inspector can narrow the regions down to what these lead to.
    pub paths: Option<Arc<crate::paths::Paths>>,
}

impl Summary {
    /// Whether it holds for every call.
    pub fn is_unconditional(&self) -> bool {
        self.preconditions.is_empty()
            && self.interface.inputs.is_empty()
            && self.interface.callbacks.is_empty()
    }
}

/// Why a function has no summary.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Obstacle {
    pub loc: Loc,
    pub kind: ObstacleKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ObstacleKind {
    /// A call to a library function that has no summary, or a call that does not fit its callee.
    UnknownCall(FuncId),
    /// A call through a pointer that may have side effects, or that changes as the function runs.
    IndirectCall,
    /// A write through a pointer whose object is not known.
    UnknownWrite,
    /// A volatile, atomic or thread-local access.
    Synchronization,
    /// A jump into a loop, `setjmp`, or variadic arguments.
    ControlFlow,
    /// It may end a program that has handlers for that, which could see later tasks' writes.
    ObservedExit,
    /// The proof was not found within the budget.
    Unproved,
}
