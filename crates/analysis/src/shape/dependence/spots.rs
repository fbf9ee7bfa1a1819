//! Sets of objects that a graph can tell apart, and where their links lead.

use super::flow::{Index, Side};
use crate::shape::graph::{Field, Graph, Link, NodeId, Pointer};
use crate::shape::points_to::{Address, Array, Class, Classes, WILD};
use crate::shape::schema::{Invariant, KindId, Role, SelectorId};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Whereabouts {
    Node(NodeId),
    /// In the summary that hangs from this link.
    Hidden(Field),
    /// Any object that was there before the tasks.
    Anywhere,
    /// Allocated by a task.
    New(Side),
}

impl Whereabouts {
    pub fn may_meet(self, other: Whereabouts) -> bool {
        match (self, other) {
            (Whereabouts::New(_), _) | (_, Whereabouts::New(_)) => self == other,
            (Whereabouts::Anywhere, _) | (_, Whereabouts::Anywhere) => true,
            _ => self == other,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Spot {
    pub class: Class,
    pub at: Whereabouts,
}

impl Spot {
    pub fn anywhere(class: Class) -> Spot {
        Spot { class, at: Whereabouts::Anywhere }
    }
}

pub struct Word {
    spot: Spot,
    offset: i64,
}

impl Word {
    pub fn may_be(&self, other: &Word) -> bool {
        (self.spot.class, self.offset) == (other.spot.class, other.offset)
            && self.spot.at.may_meet(other.spot.at)
    }
}

pub struct Heap<'a> {
    classes: &'a Classes,
    shape: Option<Shaped<'a>>,
}

struct Shaped<'a> {
    invariant: &'a Invariant<'a>,
    graph: &'a Graph,
    /// The object that the earlier task's own element is in, and that element.
    own_element: Option<[NodeId; 2]>,
}

impl<'a> Heap<'a> {
    pub fn unknown(classes: &'a Classes) -> Heap<'a> {
        Heap { classes, shape: None }
    }

    pub fn of(
        classes: &'a Classes,
        invariant: &'a Invariant,
        graph: &'a Graph,
        own_element: [Pointer; 2],
    ) -> Heap<'a> {
        let own_element = match own_element {
            [Pointer::Into(array, _), Pointer::Into(element, _)] => Some([array, element]),
            _ => None,
        };
        Heap { classes, shape: Some(Shaped { invariant, graph, own_element }) }
    }

    pub fn node(&self, node: NodeId) -> Option<Spot> {
        self.shape.as_ref().map(|shape| shape.node(node))
    }

    /// The words that an access of eight bytes may mean. There are none where it takes plain bytes.
    pub fn words(&self, spot: Spot, offset: i64) -> Vec<Word> {
        if self.classes.word_at(Address { class: spot.class, offset }).is_none() {
            return Vec::new();
        }
        let Some(array) = self.array_at(spot.class, offset) else {
            return vec![Word { spot, offset }];
        };
        let elements = self.elements(spot, array, Index::Any).into_iter();
        elements.flat_map(|element| self.words(element, array.within(offset))).collect()
    }

    /// What a word points to before the tasks run.
    pub fn contents(&self, Word { spot, offset }: Word) -> Vec<Spot> {
        if let Whereabouts::New(_) = spot.at {
            return Vec::new();
        }
        self.follow(spot, offset).unwrap_or_else(|| {
            let targets = self.classes.contents(Address { class: spot.class, offset });
            targets.iter().map(|target| Spot::anywhere(target.class)).collect()
        })
    }

    pub fn subscripted(&self, spot: Spot, offset: i64, index: Index) -> Vec<Spot> {
        match self.array_at(spot.class, offset) {
            Some(array) => self.elements(spot, array, index),
            None => vec![spot],
        }
    }

    pub fn elements(&self, spot: Spot, array: &Array, index: Index) -> Vec<Spot> {
        let class = self.classes.find(array.element);
        if matches!(spot.at, Whereabouts::New(_)) && class != WILD {
            return vec![Spot { class, ..spot }];
        }
        let mut elements =
            self.follow(spot, array.bytes.start).unwrap_or_else(|| vec![Spot::anywhere(class)]);
        if let Some([holder, own]) = self.shape.as_ref().and_then(|shape| shape.own_element) {
            let is_own = |element: &Spot| element.at == Whereabouts::Node(own);
            match (index, spot.at) {
                (Index::Same, at) if at == Whereabouts::Node(holder) => elements.retain(is_own),
                (Index::Different, _) | (_, Whereabouts::Hidden(_)) => {
                    elements.retain(|it| !is_own(it))
                }
                _ => {}
            }
        }
        elements
    }

    /// Where an access may land that starts at this spot and leaves its element.
    pub fn with_neighbours(&self, spot: Spot) -> Spot {
        // If the elements of all arrays are hidden and nothing else is of their kind, then the
        // neighbours of a hidden one are in the same summary.
        let are_together = |Shaped { invariant, graph, .. }: &Shaped| {
            let kind = invariant.schema.kind_of(spot.class);
            graph.nodes.iter().all(|node| Some(node.kind) != kind)
                && invariant
                    .schema
                    .select(|_, it| Some(it.target) == kind && it.array.is_none())
                    .is_empty()
        };
        match spot.at {
            Whereabouts::New(_) => spot,
            Whereabouts::Hidden(_) if self.shape.as_ref().is_some_and(are_together) => spot,
            _ => Spot::anywhere(spot.class),
        }
    }

    fn array_at(&self, class: Class, offset: i64) -> Option<&'a Array> {
        let layout = Some(&self.classes[class]).filter(|layout| !layout.is_blurred)?;
        layout.arrays.iter().find(|array| array.bytes.contains(&offset))
    }

    /// Gives nothing where the graph does not say.
    fn follow(&self, spot: Spot, offset: i64) -> Option<Vec<Spot>> {
        let shape = self.shape.as_ref()?;
        let schema = shape.invariant.schema;
        let id = schema.selector_at(schema.kind_of(spot.class)?, offset)?;
        let target = schema.selectors[id].target;
        match (shape.invariant.roles[id], spot.at) {
            (Role::Shared, _) | (_, Whereabouts::Anywhere | Whereabouts::New(_)) => None,
            (_, Whereabouts::Node(node)) => shape.behind(node, id),
            (Role::Back, Whereabouts::Hidden(summary)) => Some(shape.above(summary, target)),
            (_, Whereabouts::Hidden(summary)) => Some(shape.within(summary, target)),
        }
    }
}

impl Shaped<'_> {
    fn node(&self, node: NodeId) -> Spot {
        self.spot(self.graph.nodes[node].kind, Whereabouts::Node(node))
    }

    fn spot(&self, kind: KindId, at: Whereabouts) -> Spot {
        Spot { class: self.invariant.schema.kinds[kind].class, at }
    }

    fn behind(&self, node: NodeId, selector: SelectorId) -> Option<Vec<Spot>> {
        let field = Field::new(node, selector);
        let target = self.invariant.selector(field).target;
        match self.graph[field] {
            Link::Null => Some(Vec::new()),
            Link::To(node) => Some(vec![self.node(node)]),
            Link::Summary(_) => Some(self.within(field, target)),
            Link::OwnerIn(summary) => Some(self.above(summary, target)),
            Link::Unknown | Link::Kept => None,
        }
    }

    /// What an owning link in a summary may point to: a hidden object, or a hole.
    fn within(&self, summary: Field, kind: KindId) -> Vec<Spot> {
        self.hidden_or(summary, kind, self.graph[summary].mentions().iter())
    }

    /// What a back link in a summary may point to: a hidden object, or the node that it hangs from.
    fn above(&self, summary: Field, kind: KindId) -> Vec<Spot> {
        self.hidden_or(summary, kind, std::iter::once(summary.node()))
    }

    fn hidden_or(
        &self,
        summary: Field,
        kind: KindId,
        nodes: impl Iterator<Item = NodeId>,
    ) -> Vec<Spot> {
        let nodes = nodes.filter(|&node| self.graph.nodes[node].kind == kind);
        nodes
            .map(|node| self.node(node))
            .chain([self.spot(kind, Whereabouts::Hidden(summary))])
            .collect()
    }
}
