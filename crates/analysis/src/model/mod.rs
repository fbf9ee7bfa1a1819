//! A function as arithmetic: what is known at each point, and what each access and call is given.
//!
//! An integer value becomes a polynomial that equals it modulo its width. Where the value itself
//! matters (a comparison, an extension, a division, an argument), the polynomial is taken to be in
//! range, and that becomes an [`Obligation`] for the checker, unless signed or pointer arithmetic
//! makes it so. An address is a *root* plus an offset.
//!
//! This is trusted code. It guesses (which values are addresses, the steps of loops) and translates
//! again until a translation confirms every guess that it was made with.

mod calls;
mod control;
mod markers;
mod memory;
mod observations;
mod relevance;
mod translator;
mod updates;
mod values;

pub use calls::resolve_call;
pub use observations::{Observations, Question};
pub use updates::{Update, tally_updates, updates};

use crate::arithmetic::{Atom, Budget, Context, Fact, Poly};
use crate::summary::{Extent, Grid, Interface, Mode, Obstacle, Region, Span, Summary};
use crate::traits::ProgramTraits;
use cranelift_entity::SecondaryMap;
use forkast_ir::{Block, Dominators, FuncId, GlobalId, Inst, Loc, Module, Signature, Value};
use rustc_hash::FxHashMap;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

/// The list of claims that holds the preconditions.
pub const PRECONDITIONS: usize = 0;

/// What a translation needs to know about the rest of the program.
pub trait Environment {
    fn module(&self) -> &Module;
    fn traits(&self) -> &ProgramTraits;
    /// `function` has a body.
    fn callee(&self, function: FuncId) -> Result<Callee, Obstacle>;
    /// The functions that a pointer of this type may hold without making its caller unknowable.
    fn callbacks(&self, signature: Signature) -> Arc<[FuncId]>;
    /// Present if more is wanted of the model than a summary.
    fn question(&self) -> Option<Question<'_>> {
        None
    }
}

#[derive(Clone, Debug)]
pub struct Callee {
    pub id: FuncId,
    /// For a recursive call, only the interface is filled in; the rest is among the claims.
    pub summary: Arc<Summary>,
    pub is_recursive: bool,
}

/// An assumption about a value that an obligation may fail to confirm.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Doubt {
    /// Its polynomial is in the signed range of its type.
    Fits(Value),
    /// It is not negative, so that it reads the same as unsigned.
    Nonnegative(Value),
    /// What the edges pass to this loop parameter fits.
    Carried(Value),
}

/// Assumptions that earlier attempts showed to be too bold.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Retreats {
    pub doubts: BTreeSet<Doubt>,
    /// Loads that are not to be taken as constant.
    pub inputs: BTreeSet<Atom>,
    /// Preconditions that a caller cannot meet.
    pub preconditions: BTreeSet<Poly>,
    /// Globals whose additions are ordinary writes.
    pub tallies: BTreeSet<GlobalId>,
    /// Some caller cannot vouch that two addresses are in one object, so none is a companion.
    pub companions: bool,
}

/// A place in a block, after that many of its facts; or on one of its edges.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Point {
    pub block: Block,
    facts: usize,
    edge: Option<usize>,
}

/// `goal >= 0` must be proved at `point`. Later points take it for granted.
#[derive(Clone, Debug)]
pub struct Obligation {
    pub goal: Poly,
    pub point: Point,
    pub doubt: Doubt,
}

/// The bytes from `offset` to `offset + length`, wherever the facts allow.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Bytes {
    pub offset: Poly,
    pub length: Poly,
    /// The range of each [`Atom::Index`] in the offset. The facts say so too.
    pub indices: Vec<Span>,
    pub facts: Vec<Poly>,
}

impl Bytes {
    pub fn new(offset: Poly, length: Poly) -> Bytes {
        let facts = if length.as_constant().is_some() { Vec::new() } else { vec![&length - 1] };
        Bytes { offset, length, indices: Vec::new(), facts }
    }

    /// Where it lies in a grid with these strides. Any split of the offset would be right, and
    /// this one keeps the rest within a row where it can.
    pub fn coordinates(&self, strides: &[Poly]) -> Vec<Span> {
        let mut rest = self.offset.clone();
        let mut spans = Vec::new();
        for stride in strides {
            let (mut row, within) = rest.divide(stride);
            let moves_forward = within.terms().iter().any(|&(_, coefficient)| coefficient > 0);
            row = row
                + match stride.as_constant().filter(|&stride| stride > 0) {
                    Some(stride) if moves_forward => {
                        (within.constant() + stride / 4).div_euclid(stride)
                    }
                    Some(stride) => within.constant().div_euclid(stride),
                    None if within.constant() < 0 && !moves_forward => -1,
                    None => 0,
                };
            rest = rest - &row * stride;
            spans.push(Span { end: &row + 1, start: row });
        }
        spans.push(Span { end: &rest + &self.length, start: rest });
        spans
    }
}

#[derive(Clone, Debug)]
pub struct Access {
    pub inst: Inst,
    pub point: Point,
    pub loc: Loc,
    pub mode: Mode,
    /// An interface atom, or fresh memory. Absent if it could be anywhere.
    pub root: Option<Atom>,
    /// Absent if it could be any part of the object.
    pub bytes: Option<Bytes>,
}

impl Access {
    pub fn is_fresh(&self) -> bool {
        matches!(self.root, Some(Atom::Fresh(_)))
    }
}

#[derive(Clone, Debug)]
pub struct Call {
    pub inst: Inst,
    pub point: Point,
    pub callee: Callee,
    /// Every argument, modulo its width and with nothing checked. Only for guessing.
    pub arguments: Vec<Poly>,
    /// The value of each atom of the callee's interface.
    bindings: BTreeMap<Atom, Poly>,
    /// Addresses that the callee takes to be in one object may be in two.
    pub mixes_objects: bool,
    /// The list of claims that bounds the result.
    pub result_list: Option<usize>,
    /// Where the callee's inputs lie in the caller's own fresh memory: root and bytes.
    pub fresh_inputs: Vec<(Atom, Span)>,
}

impl Call {
    /// A polynomial of the callee's summary, in the caller's terms.
    pub fn instantiate(&self, poly: &Poly) -> Poly {
        poly.substitute(&|atom| match (self.bindings.get(atom), atom) {
            (Some(bound), _) => Some(bound.clone()),
            (None, Atom::Global(_) | Atom::Function(_)) => None,
            (None, _) if atom.is_computed() => None,
            (None, _) => Some(Poly::spoiled()),
        })
    }
}

#[derive(Clone, Debug)]
pub struct LoopModel {
    pub header: Block,
    pub blocks: Vec<Block>,
    /// The list of claims that holds the invariants.
    pub list: usize,
    /// All are zero at `entry`.
    pub counters: Vec<Atom>,
    pub entry: Point,
    /// Each back edge, with the next value of each counter.
    pub back_edges: Vec<(Point, Vec<Poly>)>,
}

impl LoopModel {
    /// By how much each counter changes in an iteration, if always by the same.
    pub fn constant_steps(&self) -> Vec<Option<i128>> {
        let step = |(at, counter): (usize, &Atom)| {
            let change = |(_, next): &(_, Vec<Poly>)| {
                (&next[at] - Poly::from(counter.clone())).as_constant()
            };
            let mut changes = self.back_edges.iter().map(change);
            changes.next()?.filter(|&first| changes.all(|other| other == Some(first)))
        };
        self.counters.iter().enumerate().map(step).collect()
    }

    /// `poly` with these values for the counters.
    pub fn at(&self, poly: &Poly, values: impl Fn(usize) -> Poly) -> Poly {
        poly.substitute(&|atom| {
            self.counters.iter().position(|counter| counter == atom).map(&values)
        })
    }
}

/// What a branch or a selection tests.
#[derive(Clone, Debug)]
pub struct Condition {
    pub block: Block,
    /// For an equality, it is compared with zero. Otherwise it is nonnegative when the test holds.
    pub poly: Poly,
    pub is_equality: bool,
    /// Where a branch goes when the test holds, and when it does not.
    pub targets: Option<[Block; 2]>,
}

#[derive(Clone, Debug)]
pub struct Model {
    pub dominators: Dominators,
    pub interface: Interface,
    /// Preconditions that the translation relies on.
    pub assumptions: Vec<Poly>,
    pub obligations: Vec<Obligation>,
    /// Those of loads and stores. [`Model::accesses_of`] gives those of calls.
    pub accesses: Vec<Access>,
    pub calls: Vec<Call>,
    pub loops: Vec<LoopModel>,
    /// The value of [`Atom::Result`] at each return that gives one.
    pub results: Vec<(Point, Poly)>,
    /// Those that say nothing about addresses too.
    pub conditions: Vec<Condition>,
    /// For each join, the values that each incoming edge gives to the merged atoms.
    pub merges: Vec<Vec<BTreeMap<Atom, Poly>>>,
    /// The operands of products, and the steps of loops: the likely lengths of rows.
    pub factors: BTreeSet<Poly>,
    pub claim_lists: usize,
    /// The first thing that rules out a summary.
    pub obstacle: Option<Obstacle>,
    /// Inputs of callees that this caller cannot vouch for.
    pub unbound_inputs: Vec<(FuncId, Atom)>,
    /// The roots of addresses that came through memory, which is right only while inputs stay.
    pub recalled: BTreeSet<Atom>,
    /// Only filled in for a [`Question`].
    pub observations: Observations,
    facts: SecondaryMap<Block, Vec<Fact>>,
    edge_facts: FxHashMap<(Block, usize), Vec<Fact>>,
    homes: SecondaryMap<Value, Option<Block>>,
    roots: Roots,
}

/// Which atoms are addresses.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
struct Roots {
    addresses: BTreeSet<Atom>,
    /// What each [`Atom::Base`] may be, apart from null. `None` is an unknown object.
    alternatives: BTreeMap<Value, BTreeSet<Option<Atom>>>,
}

impl Roots {
    fn is_address(&self, atom: &Atom) -> bool {
        matches!(atom, Atom::Global(_) | Atom::Function(_) | Atom::Fresh(_) | Atom::Base(_))
            || self.addresses.contains(atom)
    }

    /// The root and the offset, if exactly one address occurs, as a plain term.
    fn split(&self, address: &Poly) -> Option<(Atom, Poly)> {
        let mut roots = address.atoms().filter(|atom| self.is_address(atom));
        let (root, None) = (roots.next()?, roots.next()) else { return None };
        let offset = address - Poly::from(root.clone());
        let is_plain = !offset.atoms().any(|atom| atom == root) && !offset.is_spoiled();
        is_plain.then(|| (root.clone(), offset))
    }

    /// The objects that an address may be in, and the offset. A null pointer is in none.
    fn locate(&self, address: &Poly) -> (BTreeSet<Option<Atom>>, Poly) {
        const NULL_PAGE: std::ops::Range<i128> = 0..4096;
        match self.split(address) {
            Some((Atom::Base(value), offset)) => {
                (self.alternatives.get(&value).cloned().unwrap_or_default(), offset)
            }
            Some((root, offset)) if root.is_interface() || matches!(root, Atom::Fresh(_)) => {
                ([Some(root)].into(), offset)
            }
            None if address.as_constant().is_some_and(|number| NULL_PAGE.contains(&number)) => {
                Default::default()
            }
            _ => ([None].into(), Poly::default()),
        }
    }
}

impl Model {
    pub fn context<'a>(
        &'a self,
        point: Point,
        claims: &'a [Vec<Poly>],
        budget: &'a Budget,
    ) -> Context<'a> {
        Context::new(claims, budget).with_facts(self.facts_between(None, point))
    }

    /// The facts gathered on the way from the end of a dominator, or from the entry, to `point`.
    fn facts_between(&self, from: Option<Block>, point: Point) -> impl Iterator<Item = &Fact> {
        let above = self.dominators.ancestors(point.block).take_while(|&block| Some(block) != from);
        let blocks: Vec<Block> = above.collect();
        let along = blocks.into_iter().rev().flat_map(move |block| match &self.facts[block] {
            facts if block == point.block => &facts[..point.facts],
            facts => facts,
        });
        let on_edge = point.edge.and_then(|edge| self.edge_facts.get(&(point.block, edge)));
        along.chain(on_edge.into_iter().flatten())
    }

    pub fn end_of(&self, block: Block) -> Point {
        Point { block, facts: self.facts[block].len(), edge: None }
    }

    /// Whether some pointer is into this object or into another, depending on the way taken.
    pub fn chooses(&self, root: &Atom) -> bool {
        self.roots.alternatives.values().any(|objects| objects.contains(&Some(root.clone())))
    }

    /// Whether the atom keeps one value while the loop with this header runs.
    pub fn is_invariant(&self, atom: &Atom, header: Block) -> bool {
        match (atom, atom.value().and_then(|value| self.homes[value])) {
            (Atom::Derived(derived), _) => {
                derived.operand().atoms().all(|atom| self.is_invariant(atom, header))
            }
            (Atom::Result | Atom::Index(_), _) => false,
            (Atom::Merged(_), Some(home)) => self.dominators.dominates(home, header),
            (_, Some(home)) => home != header && self.dominators.dominates(home, header),
            (_, None) => true,
        }
    }

    /// What one region of a callee's summary is to this caller.
    pub fn accesses_of(&self, call: &Call, region: &Region) -> Vec<Access> {
        let access = |root, bytes| Access {
            inst: call.inst,
            point: call.point,
            loc: region.loc,
            mode: region.mode,
            root,
            bytes,
        };
        let root = match region.extent.root() {
            Some(root) if !call.mixes_objects => root,
            Some(root @ Atom::Global(_)) => root,
            _ => return vec![access(None, None)],
        };
        let (roots, start) = self.roots.locate(&call.instantiate(&root.clone().into()));
        let bytes = match &region.extent {
            Extent::Grid(_, grid) => Some(bytes_of(grid, call, start)),
            _ => None,
        };
        let located = roots.into_iter().map(|root| match root {
            Some(_) => access(root, bytes.clone()),
            None => access(None, None),
        });
        located.collect()
    }
}

fn bytes_of(grid: &Grid, call: &Call, start: Poly) -> Bytes {
    let instantiate = |span: &Span| Span {
        start: call.instantiate(&span.start),
        end: call.instantiate(&span.end),
    };
    let row = instantiate(&grid.spans[grid.strides.len()]);
    let mut bytes = Bytes::new(start + &row.start, row.end - row.start);
    bytes.facts.extend((bytes.length.as_constant().is_some()).then(|| &bytes.length - 1));
    bytes.facts.extend(grid.conditions.iter().map(|fact| call.instantiate(fact)));
    for (dimension, (stride, span)) in (0..).zip(grid.strides.iter().zip(&grid.spans)) {
        let (index, span) = (Poly::from(Atom::Index(dimension)), instantiate(span));
        bytes.facts.extend([&index - &span.start, &span.end - &index - 1]);
        bytes.offset = &bytes.offset + call.instantiate(stride) * index;
        bytes.indices.push(span);
    }
    bytes
}
