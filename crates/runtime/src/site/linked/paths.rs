//! The paths of a call, compiled for walking.

use super::shadow::{CELL_BYTES, GRAIN_BYTES, Marks, WORD_BYTES, grains};
use crate::site::{Formula, Unknown};
use std::ops::Range;

/// Leaves a grain free for a node that is not aligned.
const PATCH_BYTES: i64 = (CELL_BYTES - GRAIN_BYTES) as i64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Use {
    Read,
    /// A read of a link that the walk follows.
    Follow,
    /// A read that bounds the walk, so that the call must not change it.
    Pin,
    /// A write of what cannot be an address.
    Clear,
    /// A write of an address to a link.
    Relink,
    Write,
    Free,
}

#[derive(Clone, Copy, Debug)]
pub struct Link {
    pub offset: i64,
    pub target: u8,
    pub is_loaded: bool,
    pub is_stored: bool,
}

impl Link {
    pub(super) fn uses(&self) -> impl Iterator<Item = Use> {
        [self.is_loaded.then_some(Use::Follow), self.is_stored.then_some(Use::Relink)]
            .into_iter()
            .flatten()
    }
}

/// Nodes of the target kind, from one address to another.
#[derive(Clone, Debug)]
pub struct Slice {
    /// Operand zero is the node that has the slice. The call's own operands follow.
    pub unknowns: Vec<Unknown>,
    pub conditions: Vec<Formula>,
    pub first: Formula,
    pub last: Formula,
    pub stride: usize,
    /// A slice that starts here is empty.
    pub except: Option<Formula>,
    /// It is the one address that an operand gives, which is its first unknown.
    pub is_plain: bool,
    pub target: u8,
}

/// Nodes of the target kind anywhere in the object, at multiples of `step` from `offset`.
#[derive(Clone, Debug)]
pub struct Part {
    /// The object, if it can only be one global.
    pub global: Option<Range<usize>>,
    pub offset: i64,
    pub step: usize,
    pub target: u8,
}

/// What a call may do at a node. Offsets are from the node's address.
#[derive(Clone, Debug, Default)]
pub struct Kind {
    pub uses: Vec<(Use, Range<i64>)>,
    pub links: Vec<Link>,
    pub slices: Vec<Slice>,
    pub parts: Vec<Part>,
    /// Where strings start that it reads, and blocks that it frees.
    pub texts: Vec<i64>,
    pub frees: Vec<i64>,
    /// The node is a function, and has to be one of these.
    pub callees: Option<Vec<usize>>,
}

impl Kind {
    fn has_only_fields(&self) -> bool {
        let Kind { slices, parts, texts, frees, callees, .. } = self;
        slices.is_empty()
            && parts.is_empty()
            && texts.is_empty()
            && frees.is_empty()
            && callees.is_none()
    }

    fn is_leaf(&self) -> bool {
        self.has_only_fields() && self.links.is_empty()
    }

    fn leads_to(&self, kind: u8) -> bool {
        self.links.iter().any(|link| link.is_loaded && link.target == kind)
            || self.slices.iter().any(|slice| slice.target == kind)
            || self.parts.iter().any(|part| part.target == kind)
    }
}

/// A kind, with its uses and links sorted into what can be marked at once.
#[derive(Clone, Debug)]
pub(super) struct Compiled {
    pub kind: Kind,
    /// Each with its offset.
    pub patches: Vec<(i64, Marks)>,
    /// The uses that are too long for a patch.
    pub spans: Vec<(Use, Range<i64>)>,
    /// It has uses, and nothing else.
    pub is_leaf: bool,
    /// It has slices, parts, texts, blocks to free, spans or callees.
    pub has_extras: bool,
    /// The length of its only patch, if that is all there is to marking an aligned node.
    pub compact_bytes: Option<usize>,
    pub repeats: Repeats,
}

/// How a walk notices that it has been at a node before.
#[derive(Clone, Copy, Debug)]
pub(super) enum Repeats {
    /// It need not: only the call itself leads to the kind, or the kind leads nowhere.
    Harmless,
    /// By this bit of the node's cell.
    Bit(u8),
    Table,
}

impl Compiled {
    fn new(mut kind: Kind, repeats: Repeats) -> Compiled {
        kind.uses.sort_by_key(|(purpose, bytes)| (*purpose, bytes.start));
        kind.uses.dedup_by(|(purpose, bytes), (earlier_purpose, earlier)| {
            let is_joined = purpose == earlier_purpose && bytes.start <= earlier.end;
            earlier.end = if is_joined { earlier.end.max(bytes.end) } else { earlier.end };
            is_joined
        });
        let mut uses = kind.uses.clone();
        for link in &kind.links {
            let bytes = link.offset..link.offset + WORD_BYTES as i64;
            uses.extend(link.uses().map(|purpose| (purpose, bytes.clone())));
        }
        uses.retain(|(_, bytes)| !bytes.is_empty());
        uses.sort_by_key(|(_, bytes)| bytes.start);
        let end = uses.iter().map(|(_, bytes)| bytes.end).max().unwrap_or(0);
        let (mut patches, mut spans): (Vec<(i64, Marks)>, _) = Default::default();
        for (purpose, bytes) in uses {
            let fits = |start: &i64| bytes.end - start <= PATCH_BYTES;
            let aligned = bytes.start - bytes.start.rem_euclid(WORD_BYTES as i64);
            if !patches.last().is_some_and(|(start, _)| fits(start)) && fits(&aligned) {
                patches.push((aligned, Marks::default()));
            }
            match patches.last_mut().filter(|(start, _)| fits(start)) {
                Some((start, marks)) => {
                    let within = (bytes.start - *start) as usize..(bytes.end - *start) as usize;
                    marks.add(Marks::of(purpose, grains(within)));
                }
                None => Vec::push(&mut spans, (purpose, bytes)),
            }
        }
        let is_compact = kind.links.iter().all(|link| link.offset % WORD_BYTES as i64 == 0)
            && !matches!(repeats, Repeats::Table);
        Compiled {
            compact_bytes: patches
                .first()
                .filter(|_| is_compact)
                .map(|(start, _)| (end - start) as usize),
            is_leaf: kind.is_leaf(),
            has_extras: !kind.has_only_fields() || !spans.is_empty(),
            kind,
            patches,
            spans,
            repeats,
        }
    }

    /// The offsets that it has anything at.
    pub fn reach(&self) -> Range<i64> {
        let Kind { uses, links, parts, texts, frees, .. } = &self.kind;
        let links =
            links.iter().map(|link| link.offset).chain(parts.iter().map(|part| part.offset));
        let points = links.chain(texts.iter().chain(frees).copied()).map(|at| at..at + 1);
        let all = uses.iter().map(|(_, bytes)| bytes.clone()).chain(points);
        all.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end)).unwrap_or(0..1)
    }
}

/// All that a call may touch in memory that exists before it.
#[derive(Clone, Debug, Default)]
pub struct Paths {
    /// The walk starts at the slices of the first. A call with none conflicts with nothing.
    pub(super) kinds: Vec<Compiled>,
    /// Some link is both followed and given new addresses.
    pub(super) relinks: bool,
    /// It also reads memory that no path leads to.
    pub reads_anywhere: bool,
    /// No library frees the program's blocks, so their sizes can be looked up.
    pub sees_blocks: bool,
}

impl Paths {
    pub fn new(kinds: Vec<Kind>) -> Paths {
        let relinks = kinds.iter().flat_map(|kind| &kind.links).any(|link| link.is_stored);
        let mut bits = (0..u8::BITS).map(|position| Repeats::Bit(1 << position));
        let compiled = (0..).zip(&kinds).map(|(number, kind)| {
            let repeats = match !kind.is_leaf() && kinds[1..].iter().any(|it| it.leads_to(number)) {
                true => bits.next().unwrap_or(Repeats::Table),
                false => Repeats::Harmless,
            };
            Compiled::new(kind.clone(), repeats)
        });
        Paths { kinds: compiled.collect(), relinks, ..Paths::default() }
    }

    pub(super) fn have_links(&self) -> bool {
        self.kinds.iter().any(|it| !it.kind.links.is_empty())
    }

    pub(in crate::site) fn need_walk(&self) -> bool {
        self.reads_anywhere || self.kinds.first().is_some_and(|call| !call.kind.slices.is_empty())
    }
}
