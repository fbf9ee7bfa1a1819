//! Kinds of node, and the links between them. This is trusted.
//!
//! A *kind* stands for a set of addresses, and holds all that may be done at fixed offsets from any
//! of them. A pointer takes on what is done to any variable that it is given to, and pointers that
//! meet in a field become one kind. So whatever is stored in a link is of the kind that is loaded
//! from it, and the graph is closed under the code's own insertions and deletions. No type is
//! consulted.
//!
//! The graph misses a pointer that is stored through one kind and loaded through another. In old
//! memory the inspector sees that on the real addresses. It cannot see new memory, for which
//! [`Graph::solve`] makes the worst assumption.

use crate::arithmetic::{Atom, Poly, gcd};
use forkast_ir::{FuncId, Loc};
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

/// The kind of the call itself, whose slices are measured from its arguments and from globals.
pub const CALL: usize = 0;
/// In a slice, the address of the node that it belongs to.
pub const NODE: Atom = Atom::Result;
pub const LINK_BYTES: i64 = 8;
/// Beyond any offset within an object.
pub const FAR: i64 = 1 << 56;
/// Real code settles in under ten.
const MOST_ROUNDS: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Use {
    Read,
    /// A read up to the next zero byte.
    Text,
    /// A read of what must not change.
    Pin,
    /// A write of what cannot be an address.
    Clear,
    Write,
    /// The block that starts here is freed.
    Free,
}

impl Use {
    pub fn writes(self) -> bool {
        self >= Use::Clear
    }
}

/// A field that may hold an address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Link {
    pub target: usize,
    pub is_loaded: bool,
    pub is_stored: bool,
}

/// The addresses of one kind from `first` to `last`, `stride` bytes apart.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Slice {
    pub first: Poly,
    pub last: Poly,
    pub stride: i64,
    /// The bounds mean nothing unless these are nonnegative.
    pub conditions: BTreeSet<Poly>,
    /// An address that is left out. Only a slice of one address has this.
    pub except: Option<Poly>,
    pub target: usize,
}

impl Slice {
    pub fn single(address: Poly, target: usize) -> Slice {
        let (first, last) = (address.clone(), address);
        Slice { first, last, stride: 0, conditions: [].into(), except: None, target }
    }

    /// Whether it is its own node, seen as another kind.
    pub fn is_view(&self) -> bool {
        self.first.as_atom() == Some(&NODE) && self.stride == 0
    }

    pub fn polys(&self) -> impl Iterator<Item = &Poly> {
        [&self.first, &self.last].into_iter().chain(&self.conditions).chain(&self.except)
    }

    pub fn substituted(&self, image: &impl Fn(&Atom) -> Option<Poly>) -> Slice {
        Slice {
            first: self.first.substitute(image),
            last: self.last.substitute(image),
            conditions: self.conditions.iter().map(|it| it.substitute(image)).collect(),
            except: self.except.as_ref().map(|it| it.substitute(image)),
            ..*self
        }
    }

    fn loads_from_node(&self) -> bool {
        let leaves = self.polys().flat_map(Poly::leaves);
        leaves.filter(|leaf| *leaf != NODE).any(|leaf| origins(&leaf.into()).contains(&NODE))
    }
}

/// The atoms that a polynomial is computed and loaded from.
pub fn origins(poly: &Poly) -> BTreeSet<Atom> {
    let within = |atom: &Atom| match atom.derived() {
        Some(derived) => origins(derived.operand()),
        None => [atom.clone()].into(),
    };
    poly.atoms().flat_map(within).collect()
}

/// Addresses at a varying distance from a node, such as those of an array's elements.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Part {
    pub kind: usize,
    /// The distance lies within this, and changes by multiples of `step`.
    pub distances: Range<i64>,
    pub step: i64,
}

/// The parts that start at one offset are told apart by this.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Manner {
    Elements,
    /// Single bytes, and what is done to them.
    Bytes(Use),
    /// The node itself, unless it is a sentinel.
    Others,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Kind {
    /// With the first offset and the one past the last.
    pub uses: BTreeSet<(Use, i64, i64)>,
    pub links: BTreeMap<i64, Link>,
    pub parts: BTreeMap<(i64, Manner), Part>,
    /// They say where parts are, of this kind or of another.
    pub slices: BTreeSet<Slice>,
    /// It is called, and has to be one of these.
    pub callees: Option<BTreeSet<FuncId>>,
    /// One of the accesses, a write if there is any.
    pub example: Option<(bool, Loc)>,
    pub origin: Origin,
}

/// Where the addresses of a kind can come from, apart from old memory.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Origin {
    /// An allocation that the call makes.
    pub is_fresh: bool,
    /// Arithmetic, or anything else that is not understood.
    pub is_wild: bool,
    /// As a part, it is not covered by slices, and may be anywhere in its object.
    pub is_loose: bool,
    pub functions: BTreeSet<FuncId>,
}

impl Kind {
    pub fn is_written(&self) -> bool {
        self.example.is_some_and(|(writes, _)| writes)
    }

    /// Whether the field is written, if it is used at all.
    pub fn writes_field(&self, offset: i64) -> Option<bool> {
        let uses = self.uses.iter().filter(|&&(_, start, end)| (start..end).contains(&offset));
        let link = self.links.get(&offset).map(|link| link.is_stored);
        uses.map(|(purpose, ..)| purpose.writes()).chain(link).max()
    }

    pub fn successors(&self) -> impl Iterator<Item = usize> + '_ {
        let links = self.links.values().map(|link| link.target);
        let parts = self.parts.values().map(|part| part.kind);
        links.chain(parts).chain(self.slices.iter().map(|slice| slice.target))
    }

    pub fn renumbered(mut self, number: impl Fn(usize) -> usize) -> Kind {
        self.links.values_mut().for_each(|link| link.target = number(link.target));
        self.parts.values_mut().for_each(|part| part.kind = number(part.kind));
        let slices = self.slices.into_iter();
        self.slices = slices.map(|slice| Slice { target: number(slice.target), ..slice }).collect();
        self
    }
}

/// An address of some kind, plus a constant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Pointer {
    pub kind: usize,
    pub offset: i64,
}

impl Pointer {
    pub fn to(kind: usize) -> Pointer {
        Pointer { kind, offset: 0 }
    }

    pub fn moved(self, bytes: i64) -> Pointer {
        Pointer { offset: self.offset + bytes, ..self }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Graph {
    kinds: Vec<Kind>,
    /// A forest of the kinds that have become one.
    parents: Vec<usize>,
    /// The pointer can be one of that kind, so its own kind takes on all that is done to those.
    pub inclusions: BTreeSet<(Pointer, usize)>,
}

impl Default for Graph {
    fn default() -> Graph {
        Graph { kinds: vec![Kind::default()], parents: vec![CALL], inclusions: BTreeSet::new() }
    }
}

impl Graph {
    pub fn size(&self) -> usize {
        self.kinds.len()
    }

    pub fn add(&mut self, kind: Kind) -> usize {
        self.kinds.push(kind);
        self.parents.push(self.parents.len());
        self.size() - 1
    }

    pub fn add_from(&mut self, origin: Origin) -> usize {
        self.add(Kind { origin, ..Kind::default() })
    }

    pub fn add_plain(&mut self) -> usize {
        self.add(Kind::default())
    }

    pub fn find(&self, mut kind: usize) -> usize {
        while self.parents[kind] != kind {
            kind = self.parents[kind];
        }
        kind
    }

    pub fn kind(&self, kind: usize) -> &Kind {
        &self.kinds[self.find(kind)]
    }

    pub fn kind_mut(&mut self, kind: usize) -> &mut Kind {
        let kind = self.find(kind);
        &mut self.kinds[kind]
    }

    pub fn touch(&mut self, at: Pointer, purpose: Use, bytes: i64, loc: Loc) {
        let kind = self.kind_mut(at.kind);
        kind.uses.insert((purpose, at.offset, at.offset + bytes));
        kind.example = kind.example.max(Some((purpose.writes(), loc)));
    }

    /// Notes a load or a store of a link, and gives the kind that it leads to.
    pub fn link(&mut self, at: Pointer, is_stored: bool, loc: Loc) -> usize {
        let known = self.kind(at.kind).links.get(&at.offset).map(|link| link.target);
        let link = Link {
            target: known.unwrap_or_else(|| self.add_plain()),
            is_loaded: !is_stored,
            is_stored,
        };
        let (links, example) = ([(0, link)].into(), Some((is_stored, loc)));
        self.absorb(at, Kind { links, example, ..Kind::default() });
        link.target
    }

    /// The kind of the addresses at these distances from the pointer.
    pub fn part(&mut self, of: Pointer, manner: Manner, distances: Range<i64>, step: i64) -> usize {
        let kind = self.add_plain();
        let parts = [((0, manner), Part { kind, distances, step })].into();
        self.absorb(of, Kind { parts, ..Kind::default() });
        kind
    }

    /// The pointer is given to a variable or a field of that kind.
    pub fn flow(&mut self, from: Pointer, into: usize) {
        match from.offset {
            0 => self.unify(from.kind, into),
            _ => _ = self.inclusions.insert((from, into)),
        }
    }

    pub fn unify(&mut self, a: usize, b: usize) {
        let (a, b) = (self.find(a), self.find(b));
        let (kept, merged) = (a.min(b), a.max(b));
        if kept == merged {
            return;
        }
        self.parents[merged] = kept;
        let other = std::mem::take(&mut self.kinds[merged]);
        let origin = &mut self.kinds[kept].origin;
        origin.is_fresh |= other.origin.is_fresh;
        origin.is_wild |= other.origin.is_wild;
        origin.is_loose |= other.origin.is_loose;
        origin.functions.extend(&other.origin.functions);
        self.absorb(Pointer::to(kept), other);
    }

    /// Whatever is done to `other` is done at the pointer.
    fn absorb(&mut self, Pointer { kind, offset }: Pointer, other: Kind) {
        let (own, mut alike) = (self.kind_mut(kind), Vec::new());
        let uses = other.uses.into_iter();
        own.uses.extend(uses.map(|(purpose, start, end)| (purpose, start + offset, end + offset)));
        own.example = own.example.max(other.example);
        for (at, link) in other.links {
            let known = own.links.entry(at + offset).or_insert(link);
            known.is_loaded |= link.is_loaded;
            known.is_stored |= link.is_stored;
            alike.push((known.target, link.target));
        }
        for ((at, manner), part) in other.parts {
            let known = own.parts.entry((at + offset, manner)).or_insert(part.clone());
            known.distances.start = known.distances.start.min(part.distances.start);
            known.distances.end = known.distances.end.max(part.distances.end);
            known.step = gcd(known.step.into(), part.step.into()) as i64;
            alike.push((known.kind, part.kind));
        }
        let moved = |atom: &Atom| (*atom == NODE).then(|| Poly::from(NODE) + i128::from(offset));
        own.slices.extend(other.slices.iter().map(|slice| slice.substituted(&moved)));
        if let Some(callees) = other.callees {
            own.callees = Some(own.callees.take().map_or(callees.clone(), |own| &own & &callees));
        }
        alike.into_iter().for_each(|(a, b)| self.unify(a, b));
    }

    /// Applies every rule until nothing changes. Gives false if offsets keep growing.
    pub fn solve(&mut self) -> bool {
        (0..MOST_ROUNDS).any(|_| {
            let before = self.clone();
            for &(pointer, included) in before.inclusions.iter().rev() {
                self.absorb(pointer, self.kind(included).clone());
            }
            for kind in 0..self.size() {
                self.share_links(kind);
                self.spread_origin(kind);
                if self.kinds[kind].origin.is_fresh {
                    self.distrust_contents(kind);
                }
            }
            *self == before
        })
    }

    fn spread_origin(&mut self, kind: usize) {
        let Origin { is_fresh, is_wild, .. } = self.kinds[kind].origin;
        if !is_fresh && !is_wild {
            return;
        }
        let Kind { links, parts, .. } = self.kinds[kind].clone();
        for part in parts.values() {
            let origin = &mut self.kind_mut(part.kind).origin;
            origin.is_fresh |= is_fresh;
            origin.is_wild |= is_wild;
        }
        links.values().for_each(|link| self.kind_mut(link.target).origin.is_wild |= is_wild);
    }

    /// New memory is not inspected. So no bound can be read from it, and a link in it may hold
    /// whatever an overlapping write puts there.
    fn distrust_contents(&mut self, kind: usize) {
        let slices = self.kinds[kind].slices.iter().filter(|slice| slice.loads_from_node());
        for target in slices.map(|slice| slice.target).collect::<Vec<_>>() {
            self.kind_mut(target).origin.is_loose = true;
        }
        let (mut loads, mut stores) = (Vec::new(), Vec::new());
        for (member, starts) in self.family(kind) {
            let bytes = |start, end| starts.start + start..starts.end + end;
            let Kind { uses, links, .. } = self.kind(member);
            let writes = uses.iter().filter(|(purpose, ..)| *purpose == Use::Write);
            stores.extend(writes.map(|&(_, start, end)| (bytes(start, end), None)));
            for (&at, link) in links {
                let cell = bytes(at, at + LINK_BYTES);
                loads.extend(link.is_loaded.then(|| (cell.clone(), link.target)));
                stores.extend(link.is_stored.then_some((cell, Some(link.target))));
            }
        }
        for (loaded, target) in loads {
            let overlaps =
                |bytes: &Range<i64>| bytes.start < loaded.end && loaded.start < bytes.end;
            for &(_, stored) in stores.iter().filter(|(bytes, _)| overlaps(bytes)) {
                match stored {
                    Some(stored) => self.unify(target, stored),
                    None => self.kind_mut(target).origin.is_wild = true,
                }
            }
        }
    }

    /// The kind and its parts, and theirs, each with its least and greatest distance.
    fn family(&self, kind: usize) -> Vec<(usize, Range<i64>)> {
        let mut family = vec![(kind, 0..0)];
        let mut next = 0;
        while let Some((member, around)) = family.get(next).cloned() {
            next += 1;
            for (&(offset, _), part) in &self.kind(member).parts {
                let Range { start, end } = part.distances;
                let distances = match family.iter().any(|(known, _)| *known == self.find(part.kind))
                {
                    true => -FAR..FAR,
                    false => {
                        (around.start + offset + start).max(-FAR)
                            ..(around.end + offset + end).min(FAR)
                    }
                };
                let entry = (self.find(part.kind), distances);
                family.extend((!family.contains(&entry)).then_some(entry));
            }
        }
        family
    }

    /// Only what the roots lead to, or take on from. Also gives the new number of each old kind.
    pub fn around(&self, roots: impl Iterator<Item = usize>) -> (Graph, impl Fn(usize) -> usize) {
        let mut numbers = BTreeMap::new();
        let (mut order, mut pending): (Vec<usize>, Vec<usize>) = (Vec::new(), roots.collect());
        pending.push(CALL);
        while let Some(kind) = pending.pop().map(|kind| self.find(kind)) {
            if *numbers.entry(kind).or_insert(order.len()) == order.len() {
                order.push(kind);
                pending.extend(self.kinds[kind].successors());
                let including = self.inclusions.iter().filter(|(_, it)| self.find(*it) == kind);
                pending.extend(including.map(|(pointer, _)| pointer.kind));
            }
        }
        let inclusions = self.inclusions.iter().filter_map(|&(pointer, included)| {
            let included = *numbers.get(&self.find(included))?;
            Some((Pointer { kind: numbers[&self.find(pointer.kind)], ..pointer }, included))
        });
        let inclusions = inclusions.collect();
        let number = move |kind| numbers[&self.find(kind)];
        let kinds =
            order.iter().map(|&kind| self.kinds[kind].clone().renumbered(&number)).collect();
        (Graph { kinds, parents: (0..order.len()).collect(), inclusions }, number)
    }
}
