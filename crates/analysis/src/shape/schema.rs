//! The classes and links that one question needs, numbered densely, and the role of each link.

use super::bits::Bits;
use super::points_to::{Address, Array, Class, Classes, WILD, WORD};
use std::collections::BTreeSet;
use std::ops::Range;

/// An index into [`Schema::kinds`].
pub type KindId = usize;
/// An index into [`Schema::selectors`].
pub type SelectorId = usize;

/// A class whose objects are nodes of the graphs.
pub struct Kind {
    pub class: Class,
    pub selectors: Range<SelectorId>,
    pub is_blurred: bool,
}

/// A word that points to nodes of one kind, or an array whose elements are nodes.
pub struct Selector {
    pub holder: KindId,
    pub bytes: Range<i64>,
    pub target: KindId,
    /// Where in its target the word points.
    pub target_offset: i64,
    pub array: Option<Array>,
}

pub struct Schema {
    pub kinds: Vec<Kind>,
    pub selectors: Vec<Selector>,
}

impl Schema {
    /// The schema of these classes and of all that lead to them, unless they are too many.
    pub fn around(classes: &Classes, wanted: impl IntoIterator<Item = Class>) -> Option<Schema> {
        let mut chosen: BTreeSet<Class> = wanted.into_iter().filter(|&it| it != WILD).collect();
        let edges: Vec<_> = (classes.all().filter(|&class| !classes[class].is_blurred))
            .flat_map(|class| edges_from(classes, class))
            .collect();
        while let Some(edge) = (edges.iter())
            .find(|edge| chosen.contains(&edge.target.class) && !chosen.contains(&edge.holder))
        {
            chosen.insert(edge.holder);
        }
        let kind_of = |class: Class| chosen.iter().position(|&other| other == class);
        let mut schema = Schema { kinds: Vec::new(), selectors: Vec::new() };
        for (holder, &class) in chosen.iter().enumerate() {
            let first = schema.selectors.len();
            let own = edges.iter().filter(|edge| edge.holder == class).filter_map(|edge| {
                Some(Selector {
                    holder,
                    bytes: edge.bytes.clone(),
                    target: kind_of(edge.target.class)?,
                    target_offset: edge.target.offset,
                    array: edge.array.clone(),
                })
            });
            schema.selectors.extend(own);
            let selectors = first..schema.selectors.len();
            schema.kinds.push(Kind { class, selectors, is_blurred: classes[class].is_blurred });
        }
        (schema.kinds.len().max(schema.selectors.len()) <= Bits::CAPACITY).then_some(schema)
    }

    pub fn kind_of(&self, class: Class) -> Option<KindId> {
        self.kinds.iter().position(|kind| kind.class == class)
    }

    /// The word that starts at this offset, or the array that contains it.
    pub fn selector_at(&self, kind: KindId, offset: i64) -> Option<SelectorId> {
        self.kinds[kind].selectors.clone().find(|&id| match &self.selectors[id] {
            Selector { array: Some(_), bytes, .. } => bytes.contains(&offset),
            Selector { array: None, bytes, .. } => bytes.start == offset,
        })
    }

    /// The arrays that an address leads through, and the word that it ends at.
    pub fn selectors_along(&self, kind: KindId, offset: i64) -> Bits {
        let mut found = Bits::EMPTY;
        let mut next = Some((kind, offset));
        while let Some((kind, offset)) = next
            && let Some(id) = self.selector_at(kind, offset).filter(|&id| !found.has(id))
        {
            found |= Bits::of(id);
            let selector = &self.selectors[id];
            next = selector.array.as_ref().map(|array| (selector.target, array.within(offset)));
        }
        found
    }

    pub fn select(&self, test: impl Fn(SelectorId, &Selector) -> bool) -> Bits {
        (0..self.selectors.len()).filter(|&id| test(id, &self.selectors[id])).collect()
    }

    /// The kinds from which selectors lead to the same kind again.
    pub fn recursive_kinds(&self) -> Bits {
        let targets = |kinds: Bits| {
            self.selectors.iter().filter(|it| kinds.has(it.holder)).map(|it| it.target).collect()
        };
        (0..self.kinds.len()).filter(|&kind| Bits::of(kind).beyond(targets).has(kind)).collect()
    }

    pub fn arrays(&self) -> Bits {
        self.select(|_, selector| selector.array.is_some())
    }
}

struct Edge {
    holder: Class,
    bytes: Range<i64>,
    target: Address,
    array: Option<Array>,
}

fn edges_from(classes: &Classes, holder: Class) -> impl Iterator<Item = Edge> + '_ {
    let words = classes.links(holder).map(move |(offset, target)| Edge {
        holder,
        bytes: offset..offset + WORD,
        target,
        array: None,
    });
    words.chain(classes[holder].arrays.iter().map(move |array| Edge {
        holder,
        bytes: array.bytes.clone(),
        target: Address::start_of(classes.find(array.element)),
        array: Some(array.clone()),
    }))
}

/// What holds of a selector in every node that is summarized.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Role {
    /// Its target has no other owner, and owners form no cycle.
    Owns,
    /// It points to the node's owner if that is of the right kind, and is null otherwise.
    Back,
    /// It points to the last node of the list that this other selector owns, or is null with it.
    Tail(SelectorId),
    /// Nothing: it is not followed, and what is loaded from it may be any node of the right kind.
    Shared,
}

/// A role for each selector.
pub struct Invariant<'a> {
    pub schema: &'a Schema,
    pub roles: &'a [Role],
    /// The selectors that a tail refers to. Below them, a summarized node hides all or nothing.
    pub tailed: Bits,
    /// For each selector, the kinds that can be picked out of a summary that it owns.
    pub below: Vec<Bits>,
}

impl<'a> Invariant<'a> {
    pub fn new(schema: &'a Schema, roles: &'a [Role]) -> Invariant<'a> {
        let list_of = |role: &Role| if let Role::Tail(list) = role { Some(*list) } else { None };
        let tailed: Bits = roles.iter().filter_map(list_of).collect();
        let open = schema.select(|id, _| roles[id] == Role::Owns) - tailed;
        let kinds_below = |selector: &Selector| {
            let steps = open.iter().map(|id| &schema.selectors[id]);
            let targets = |kinds: Bits| {
                steps.clone().filter(|step| kinds.has(step.holder)).map(|it| it.target).collect()
            };
            Bits::of(selector.target) | Bits::of(selector.target).beyond(targets)
        };
        let below = schema.selectors.iter().map(kinds_below).collect();
        Invariant { schema, roles, tailed, below }
    }

    pub fn with_role(&self, role: Role) -> Bits {
        self.schema.select(|id, _| self.roles[id] == role)
    }

    /// The selectors that may own a node of this kind.
    pub fn owners_of(&self, kind: KindId) -> Bits {
        self.schema.select(|id, selector| self.roles[id] == Role::Owns && selector.target == kind)
    }
}
