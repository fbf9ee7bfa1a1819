//! Shape graphs. One graph stands for a set of heaps.
//!
//! A [`Node`] is exactly one object, and two nodes are two objects. All other objects are *hidden*
//! in summaries, each of which hangs from one link of a node. Hidden objects obey the
//! [`Invariant`](super::schema::Invariant), so a summary is a tree; nodes need not, which lets a
//! program break the invariant while it inserts or deletes. Objects that only shared selectors lead
//! to are left out: the program can reach them only by pointers that are [`Pointer::Unknown`], and
//! no followed link may be written through those.
//!
//! | Module | Does |
//! |---|---|
//! | `unfold` | picks a node out of a summary, to load or store |
//! | `fold` | hides nodes again, and joins graphs |
//! | `frame` | cuts out what a callee can reach, and puts it back |

mod fold;
mod frame;
mod unfold;

pub use fold::Violation;
pub use frame::Frame;
pub use unfold::Place;

use super::bits::Bits;
use super::schema::{KindId, SelectorId};
use forkast_ir::{GlobalId, Slot, Value};
use smallvec::SmallVec;
use std::ops::{Index, IndexMut};

/// An index into [`Graph::nodes`].
pub type NodeId = usize;

/// What holds a pointer from outside the heap.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Root {
    Global(GlobalId),
    /// A node that callers refer to.
    Cutpoint(u8),
    Slot(Slot),
    Value(Value),
    /// One of a list of pointers on their way: results, copied words, or the roots of a question.
    Passed(u8),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Pointer {
    Null,
    /// An offset from null, which faults if it is used.
    NearNull,
    Unknown,
    /// With an offset in bytes.
    Into(NodeId, i64),
}

/// One link of one node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Field {
    node: u8,
    selector: u8,
}

impl Field {
    pub fn new(node: NodeId, selector: SelectorId) -> Field {
        Field { node: node as u8, selector: selector as u8 }
    }

    pub fn node(self) -> NodeId {
        self.node.into()
    }

    pub fn selector(self) -> SelectorId {
        self.selector.into()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Link {
    Null,
    Unknown,
    To(NodeId),
    /// A tree of any number of hidden objects, which owns each of these nodes, its *holes*, by one
    /// link. With no hidden object, it is null or a link to its only hole. For an array, it is all
    /// the elements with what they own.
    Summary(Bits),
    /// A back link that is right for the node's owner in this summary, of which it is a hole.
    OwnerIn(Field),
    /// A caller knows it, and this function never loads it.
    Kept,
}

impl Link {
    pub const HIDDEN: Link = Link::Summary(Bits::EMPTY);

    pub fn mentions(self) -> Bits {
        match self {
            Link::To(node) => Bits::of(node),
            Link::Summary(holes) => holes,
            Link::OwnerIn(field) => Bits::of(field.node()),
            Link::Null | Link::Unknown | Link::Kept => Bits::EMPTY,
        }
    }

    fn renumbered(self, new: impl Fn(NodeId) -> NodeId) -> Link {
        match self {
            Link::To(node) => Link::To(new(node)),
            Link::Summary(holes) => Link::Summary(holes.iter().map(new).collect()),
            Link::OwnerIn(field) => Link::OwnerIn(Field::new(new(field.node()), field.selector())),
            Link::Null | Link::Unknown | Link::Kept => self,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Node {
    pub kind: KindId,
    first_selector: SelectorId,
    /// One for each selector of the kind. That of a shared selector is always null.
    links: SmallVec<[Link; 4]>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Graph {
    /// Sorted. Roots that are not here are unknown.
    roots: Vec<(Root, Pointer)>,
    pub nodes: Vec<Node>,
}

impl Graph {
    pub fn pointer(&self, root: Root) -> Pointer {
        let found = self.roots.iter().find(|(other, _)| *other == root);
        found.map_or(Pointer::Unknown, |&(_, pointer)| pointer)
    }

    pub fn assign(&mut self, root: Root, pointer: Pointer) {
        match (self.roots.binary_search_by_key(&root, |&(root, _)| root), pointer) {
            (Ok(position), Pointer::Unknown) => _ = self.roots.remove(position),
            (Ok(position), _) => self.roots[position].1 = pointer,
            (Err(_), Pointer::Unknown) => {}
            (Err(position), _) => self.roots.insert(position, (root, pointer)),
        }
    }

    pub fn retain_roots(&mut self, is_kept: impl Fn(Root) -> bool) {
        self.roots.retain(|&(root, _)| is_kept(root));
    }

    /// The same nodes, under other roots.
    pub fn rooted_at(&self, roots: impl IntoIterator<Item = (Root, Pointer)>) -> Graph {
        let mut graph = Graph { roots: Vec::new(), nodes: self.nodes.clone() };
        roots.into_iter().for_each(|(root, pointer)| graph.assign(root, pointer));
        graph
    }

    fn named_nodes(&self) -> impl Iterator<Item = NodeId> + '_ {
        self.roots.iter().filter_map(|(_, pointer)| match *pointer {
            Pointer::Into(node, _) => Some(node),
            _ => None,
        })
    }

    fn fields_of(&self, node: NodeId) -> impl Iterator<Item = Field> + use<> {
        let Node { first_selector: first, ref links, .. } = self.nodes[node];
        (first..first + links.len()).map(move |selector| Field::new(node, selector))
    }

    pub fn links_of(&self, node: NodeId) -> impl Iterator<Item = (Field, Link)> + '_ {
        self.fields_of(node).zip(self.nodes[node].links.iter().copied())
    }

    pub fn links(&self) -> impl Iterator<Item = (Field, Link)> + '_ {
        (0..self.nodes.len()).flat_map(|node| self.links_of(node))
    }

    /// The nodes that the roots lead to through `next`, in an order that depends little on their
    /// present numbers.
    fn reached(&self, next: impl Fn(Field, Link) -> Bits) -> SmallVec<[NodeId; 16]> {
        let (mut order, mut seen) = (SmallVec::<[NodeId; 16]>::new(), Bits::EMPTY);
        let mut visit = |order: &mut SmallVec<_>, nodes: Bits| {
            order.extend((nodes - seen).iter());
            seen |= nodes;
        };
        self.named_nodes().for_each(|node| visit(&mut order, Bits::of(node)));
        let mut done = 0;
        while let Some(&node) = order.get(done) {
            self.links_of(node).for_each(|(field, link)| visit(&mut order, next(field, link)));
            done += 1;
        }
        order
    }

    /// Drops the nodes that nothing leads to, and numbers the others from the roots.
    fn compact(&mut self) {
        let order = self.reached(|_, link| link.mentions());
        if order.iter().copied().eq(0..self.nodes.len()) {
            return;
        }
        let mut numbers = [0; Bits::CAPACITY];
        order.iter().enumerate().for_each(|(new, &old)| numbers[old] = new);
        self.nodes = order.iter().map(|&old| self.nodes[old].clone()).collect();
        self.renumber(|old| numbers[old]);
    }

    /// Rewrites the references to nodes, and leaves the nodes where they are.
    fn renumber(&mut self, new: impl Fn(NodeId) -> NodeId) {
        for link in self.nodes.iter_mut().flat_map(|node| &mut node.links) {
            *link = link.renumbered(&new);
        }
        for (_, pointer) in &mut self.roots {
            if let Pointer::Into(node, _) = pointer {
                *node = new(*node);
            }
        }
    }
}

impl Index<Field> for Graph {
    type Output = Link;

    fn index(&self, field: Field) -> &Link {
        let node = &self.nodes[field.node()];
        &node.links[field.selector() - node.first_selector]
    }
}

impl IndexMut<Field> for Graph {
    fn index_mut(&mut self, field: Field) -> &mut Link {
        let node = &mut self.nodes[field.node()];
        &mut node.links[field.selector() - node.first_selector]
    }
}
