//! Loads and stores. Each gives one graph for every case that a summary leaves open.

use super::{Field, Graph, Link, Node, NodeId, Pointer};
use crate::shape::bits::Bits;
use crate::shape::points_to::{encloses, overlap};
use crate::shape::schema::{Invariant, KindId, Role, Selector, SelectorId};
use std::ops::Range;

/// Who owns a node, as far as its back links are concerned.
#[derive(Clone, Copy)]
pub(super) enum Owner {
    Node(NodeId),
    In(Field),
    Lost,
}

/// What an address turns out to be.
pub enum Place {
    Field(Field),
    /// A part of a node that is no followed link.
    Other,
    Unknown,
}

impl Invariant<'_> {
    pub fn role(&self, field: Field) -> Role {
        self.roles[field.selector()]
    }

    pub fn selector(&self, field: Field) -> &Selector {
        &self.schema.selectors[field.selector()]
    }

    /// A new object. Reading a link before it is written is undefined, so links start as null.
    pub fn allocate(&self, graph: &mut Graph, kind: KindId) -> NodeId {
        self.add_node(graph, kind, |id| match (self.roles[id], &self.schema.selectors[id].array) {
            (Role::Owns, Some(_)) => Link::HIDDEN,
            _ => Link::Null,
        })
    }

    /// Moves an array to a new object. An object with other links is lost track of.
    pub fn reallocate(&self, graph: &mut Graph, old: Pointer) -> Pointer {
        match old {
            Pointer::Into(old, 0)
                if graph.fields_of(old).all(|it| self.selector(it).array.is_some()) =>
            {
                let new = self.allocate(graph, graph.nodes[old].kind);
                graph.nodes.swap(old, new);
                Pointer::Into(new, 0)
            }
            _ => Pointer::Unknown,
        }
    }

    pub fn offset(&self, graph: &Graph, pointer: Pointer, bytes: i64) -> Pointer {
        match pointer {
            Pointer::Null if bytes != 0 => Pointer::NearNull,
            Pointer::Into(node, offset)
                if !self.schema.kinds[graph.nodes[node].kind].is_blurred =>
            {
                Pointer::Into(node, offset.saturating_add(bytes))
            }
            _ => pointer,
        }
    }

    /// Whether two pointers are equal, if that is known.
    pub fn are_equal(&self, graph: &Graph, a: Pointer, b: Pointer) -> Option<bool> {
        match (a, b) {
            (Pointer::Null, Pointer::Null) => Some(true),
            (Pointer::Null, Pointer::Into(..)) | (Pointer::Into(..), Pointer::Null) => Some(false),
            (Pointer::Into(a, a_offset), Pointer::Into(b, b_offset)) => {
                // An array has the address of its first element, and may end where another begins.
                let kind = graph.nodes[a].kind;
                let is_known = kind == graph.nodes[b].kind
                    && !self.schema.kinds[kind].is_blurred
                    && (a == b || a_offset == b_offset);
                is_known.then_some(a == b && a_offset == b_offset)
            }
            _ => None,
        }
    }

    /// The pointer plus an unknown index.
    pub fn subscript(&self, graph: Graph, pointer: Pointer) -> Vec<(Graph, Pointer)> {
        let Pointer::Into(node, offset) = pointer else {
            let sum = self.offset(&graph, pointer, 1);
            return vec![(graph, sum)];
        };
        let kind = graph.nodes[node].kind;
        if let Some(field) = self.schema.selector_at(kind, offset).map(|id| Field::new(node, id))
            && let Some(array) = &self.selector(field).array
            && let Link::Summary(holes) = graph[field]
        {
            let is_blurred = self.schema.kinds[self.selector(field).target].is_blurred;
            let offset = if is_blurred { 0 } else { array.within(offset) };
            let cases = self.elements(graph, field, holes).into_iter();
            return cases.map(|(graph, element)| (graph, Pointer::Into(element, offset))).collect();
        }
        vec![(graph, if self.schema.kinds[kind].is_blurred { pointer } else { Pointer::Unknown })]
    }

    /// An access through null has no case, as the program ends there.
    pub fn places(&self, graph: Graph, address: Pointer) -> Vec<(Graph, Place)> {
        let (node, offset) = match address {
            Pointer::Null | Pointer::NearNull => return Vec::new(),
            Pointer::Unknown => return vec![(graph, Place::Unknown)],
            Pointer::Into(node, offset) => (node, offset),
        };
        let kind = graph.nodes[node].kind;
        let along = self.schema.selectors_along(kind, offset);
        let ends_at_a_word = along.iter().any(|id| self.schema.selectors[id].array.is_none());
        let first = self.schema.selector_at(kind, offset).filter(|_| ends_at_a_word);
        match first.map(|id| Field::new(node, id)) {
            Some(field) if self.selector(field).array.is_some() => {
                let elements = self.subscript(graph, address).into_iter();
                elements.flat_map(|(graph, element)| self.places(graph, element)).collect()
            }
            Some(field) if self.role(field) != Role::Shared => vec![(graph, Place::Field(field))],
            _ => vec![(graph, Place::Other)],
        }
    }

    pub fn load(&self, graph: Graph, address: Pointer) -> Vec<(Graph, Pointer)> {
        let mut loaded = Vec::new();
        for (graph, place) in self.places(graph, address) {
            let Place::Field(field) = place else {
                loaded.push((graph, Pointer::Unknown));
                continue;
            };
            let cases = match graph[field] {
                Link::Summary(holes) => self.targets(graph, field, holes),
                Link::OwnerIn(summary) => self.owners(graph, field.node(), summary),
                _ => vec![graph],
            };
            loaded.extend(cases.into_iter().map(|graph| {
                let pointer = match graph[field] {
                    Link::Null => Pointer::Null,
                    Link::To(node) => Pointer::Into(node, self.selector(field).target_offset),
                    _ => Pointer::Unknown,
                };
                (graph, pointer)
            }));
        }
        loaded
    }

    pub fn store(&self, graph: &mut Graph, field: Field, value: Pointer) {
        if let Link::Summary(holes) = graph[field] {
            holes
                .iter()
                .for_each(|hole| self.hand_over(graph, hole, Owner::In(field), Owner::Lost));
        }
        let Selector { target, target_offset, .. } = *self.selector(field);
        graph[field] = match value {
            Pointer::Null => Link::Null,
            Pointer::Into(node, at) if (graph.nodes[node].kind, at) == (target, target_offset) => {
                Link::To(node)
            }
            _ => Link::Unknown,
        };
    }

    /// Zeroes the bytes, or if not `surely`, some of them. Fails at an array that has nodes in it.
    pub fn clear(
        &self,
        graph: &mut Graph,
        node: NodeId,
        bytes: Range<i64>,
        surely: bool,
    ) -> Result<(), SelectorId> {
        for field in graph.fields_of(node).filter(|&it| overlap(&self.selector(it).bytes, &bytes)) {
            let selector = self.selector(field);
            match graph[field] {
                Link::Null => {}
                _ if surely && selector.array.is_none() && encloses(&bytes, &selector.bytes) => {
                    self.store(graph, field, Pointer::Null)
                }
                Link::HIDDEN => {}
                _ if selector.array.is_some() => return Err(field.selector()),
                _ => self.store(graph, field, Pointer::Unknown),
            }
        }
        Ok(())
    }

    /// What a back link holds in a node that has this owner.
    pub(super) fn back_link(&self, graph: &Graph, field: Field, owner: Owner) -> Link {
        match owner {
            Owner::Node(it) if graph.nodes[it].kind == self.selector(field).target => Link::To(it),
            Owner::Node(_) => Link::Null,
            Owner::In(summary) => Link::OwnerIn(summary),
            Owner::Lost => Link::Unknown,
        }
    }

    /// Restates the back links that were right for the old view of a node's owner.
    pub(super) fn hand_over(&self, graph: &mut Graph, node: NodeId, old: Owner, new: Owner) {
        for field in graph.fields_of(node).filter(|&field| self.role(field) == Role::Back) {
            if graph[field] == self.back_link(graph, field, old) {
                graph[field] = self.back_link(graph, field, new);
            }
        }
    }

    /// The cases of what a summarized link points to.
    fn targets(&self, graph: Graph, field: Field, holes: Bits) -> Vec<Graph> {
        let mut cases = Vec::from_iter(self.without_hidden_objects(&graph, field, holes));
        for (graph, node) in self.reveal(graph, self.selector(field).target, field) {
            let homes = self.open_fields(&graph, node);
            for mut graph in self.scatter(graph, field, holes, &homes) {
                self.link_directly(&mut graph, field, node, field);
                cases.push(graph);
            }
        }
        cases
    }

    /// The cases of what owns a hole.
    fn owners(&self, graph: Graph, hole: NodeId, summary: Field) -> Vec<Graph> {
        let holes = graph[summary].mentions();
        let mut cases = Vec::from_iter(self.without_hidden_objects(&graph, summary, holes));
        for selector in (self.owners_of(graph.nodes[hole].kind) - self.tailed).iter() {
            let kind = self.schema.selectors[selector].holder;
            if !self.below[summary.selector()].has(kind) {
                continue;
            }
            for (mut graph, owner) in self.reveal(graph.clone(), kind, summary) {
                graph[summary] = Link::Summary((holes - Bits::of(hole)) | Bits::of(owner));
                self.link_directly(&mut graph, Field::new(owner, selector), hole, summary);
                let homes = [self.open_fields(&graph, owner), vec![summary]].concat();
                cases.extend(self.scatter(graph, summary, holes - Bits::of(hole), &homes));
            }
        }
        cases
    }

    /// The cases of which element of an array is meant: one that is a node already, or another.
    fn elements(&self, graph: Graph, array: Field, holes: Bits) -> Vec<(Graph, NodeId)> {
        let kind = self.selector(array).target;
        let known = holes.iter().filter(|&hole| graph.nodes[hole].kind == kind);
        let mut cases: Vec<_> = known.map(|hole| (graph.clone(), hole)).collect();
        for (mut graph, element) in self.reveal(graph, kind, array) {
            graph[array] = Link::Summary(holes | Bits::of(element));
            let homes = [self.open_fields(&graph, element), vec![array]].concat();
            let scattered = self.scatter(graph, array, holes, &homes);
            cases.extend(scattered.into_iter().map(|graph| (graph, element)));
        }
        cases
    }

    fn without_hidden_objects(&self, graph: &Graph, field: Field, holes: Bits) -> Option<Graph> {
        let selector = self.selector(field);
        let fits = holes.iter().all(|hole| graph.nodes[hole].kind == selector.target);
        (holes.len() <= 1 && fits && selector.array.is_none()).then(|| {
            let mut graph = graph.clone();
            match holes.iter().next() {
                Some(hole) => self.link_directly(&mut graph, field, hole, field),
                None => graph[field] = Link::Null,
            }
            graph
        })
    }

    fn link_directly(&self, graph: &mut Graph, field: Field, target: NodeId, summary: Field) {
        graph[field] = Link::To(target);
        self.hand_over(graph, target, Owner::In(summary), Owner::Node(field.node()));
    }

    /// Makes a node of an object that was hidden in `summary`. The caller links it in.
    fn reveal(&self, mut graph: Graph, kind: KindId, summary: Field) -> Vec<(Graph, NodeId)> {
        let node = self.add_hidden_object(&mut graph, kind, summary);
        let tails = graph.fields_of(node).filter_map(|field| match self.role(field) {
            Role::Tail(list) => Some((field, Field::new(node, list))),
            _ => None,
        });
        let cases = tails.fold(vec![graph], |cases, (tail, list)| {
            cases.into_iter().flat_map(|graph| self.ends_of_list(graph, tail, list)).collect()
        });
        cases.into_iter().map(|graph| (graph, node)).collect()
    }

    fn ends_of_list(&self, mut graph: Graph, tail: Field, list: Field) -> [Graph; 2] {
        let mut empty = graph.clone();
        empty[list] = Link::Null;
        let last = self.add_hidden_object(&mut graph, self.selector(tail).target, list);
        self.successors(&graph, last).for_each(|next| graph[next] = Link::Null);
        graph[list] = Link::Summary(Bits::of(last));
        graph[tail] = Link::To(last);
        [empty, graph]
    }

    /// The links by which a node owns others of its own kind.
    pub(super) fn successors(
        &self,
        graph: &Graph,
        node: NodeId,
    ) -> impl Iterator<Item = Field> + use<> {
        let owners = self.owners_of(graph.nodes[node].kind);
        graph.fields_of(node).filter(move |field| owners.has(field.selector()))
    }

    fn add_hidden_object(&self, graph: &mut Graph, kind: KindId, summary: Field) -> NodeId {
        self.add_node(graph, kind, |id| match self.roles[id] {
            Role::Owns => Link::HIDDEN,
            Role::Back => Link::OwnerIn(summary),
            Role::Tail(_) | Role::Shared => Link::Null,
        })
    }

    fn add_node(
        &self,
        graph: &mut Graph,
        kind: KindId,
        link: impl Fn(SelectorId) -> Link,
    ) -> NodeId {
        let selectors = self.schema.kinds[kind].selectors.clone();
        let first_selector = selectors.start;
        graph.nodes.push(Node { kind, first_selector, links: selectors.map(link).collect() });
        graph.nodes.len() - 1
    }

    /// The links of a node, just revealed, that holes may be below.
    fn open_fields(&self, graph: &Graph, node: NodeId) -> Vec<Field> {
        let is_open = |&it: &Field| graph[it] == Link::HIDDEN && !self.tailed.has(it.selector());
        graph.fields_of(node).filter(is_open).collect()
    }

    /// Every way to move each of these holes of `from` to one of the summaries `homes`.
    fn scatter(&self, graph: Graph, from: Field, holes: Bits, homes: &[Field]) -> Vec<Graph> {
        holes.iter().fold(vec![graph], |cases, hole| {
            let moved = |graph: &Graph, home: Field| {
                self.below[home.selector()].has(graph.nodes[hole].kind).then(|| {
                    let mut graph = graph.clone();
                    graph[from] = Link::Summary(graph[from].mentions() - Bits::of(hole));
                    graph[home] = Link::Summary(graph[home].mentions() | Bits::of(hole));
                    self.hand_over(&mut graph, hole, Owner::In(from), Owner::In(home));
                    graph
                })
            };
            let choices = cases.iter().flat_map(|graph| homes.iter().map(move |&it| (graph, it)));
            choices.filter_map(|(graph, home)| moved(graph, home)).collect()
        })
    }
}
