//! Merges the graphs at a site into a [`Shape`], in the user's names.

use super::bits::Bits;
use super::description::{LinkRole, Shape, ShapeLink, ShapeNode};
use super::graph::{Field, Graph, Link, NodeId};
use super::points_to::{Class, PointsTo};
use super::schema::{Invariant, Kind, KindId, Role, Schema, SelectorId};
use forkast_ir::{Module, Variable};
use std::cmp::Reverse;
use std::collections::BTreeMap;

pub fn describe(
    module: &Module,
    points_to: &PointsTo,
    invariant: &Invariant,
    graphs: &[Graph],
    touched: &[Class],
) -> Option<Shape> {
    let schema = invariant.schema;
    let describer = Describer { invariant, graphs, labels: labels(module, points_to, schema) };
    let is_touched = |kind: KindId| touched.contains(&schema.kinds[kind].class);
    let words = schema.select(|_, it| it.array.is_none() && is_touched(it.holder));
    let ends = |id: SelectorId| {
        [schema.selectors[id].holder, schema.selectors[id].target].map(|it| describer.object_of(it))
    };
    let kinds = Vec::from_iter(words.iter().flat_map(ends).collect::<Bits>().iter());
    let mut nodes: Vec<ShapeNode> = Vec::new();
    for &kind in &kinds {
        let mut node = describer.node(kind, words);
        while nodes.iter().any(|other| other.name == node.name) {
            node.name.push('\'');
        }
        nodes.push(node);
    }
    let link = |id: SelectorId| {
        let [from, to] = ends(id).map(|kind| kinds.partition_point(|&other| other < kind));
        let (selector, role) = (describer.name(id), describer.role(id));
        ShapeLink { from, to, selector, role, may_be_shared: describer.is_shared(id) }
    };
    (!words.is_empty() && !graphs.is_empty())
        .then(|| Shape { nodes, links: words.iter().map(link).collect() })
}

/// What a variable says of the objects that it is, or points to.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Label<'a> {
    name: &'a str,
    fields: &'a [(u64, String)],
}

/// For each kind, the most frequent label, and if possible one with fields.
fn labels<'a>(
    module: &'a Module,
    points_to: &'a PointsTo,
    schema: &Schema,
) -> Vec<Option<Label<'a>>> {
    let mut counts: BTreeMap<(Class, Label), usize> = BTreeMap::new();
    let mut count = |class: Class, variable: &'a Variable, is_storage: bool| {
        // The fields of a pointer are those of what it points to.
        let is_pointer =
            variable.element_size.is_some() && points_to.classes()[class].arrays.is_empty();
        let fields = if is_storage && is_pointer { &[][..] } else { &variable.fields };
        *counts.entry((class, Label { name: &variable.name, fields })).or_default() += 1;
    };
    for (&id, body) in &points_to.code.bodies {
        for (&value, variable) in &body.variables {
            let targets = points_to.targets(points_to.variable(id, value)).iter();
            targets.filter(|it| it.offset == 0).for_each(|it| count(it.class, variable, false));
        }
        for (slot, data) in &body.slots {
            if let Some((class, variable)) =
                points_to.class_of_slot(id, slot).zip(data.variable.as_ref())
            {
                count(class, variable, true);
            }
        }
    }
    for (global, class) in points_to.globals() {
        module[global].variable.iter().for_each(|variable| count(class, variable, true));
    }
    let best = |kind: &Kind| {
        let own = counts.iter().filter(|((class, _), _)| *class == kind.class);
        let ranked =
            own.map(|(&(_, label), &count)| (!label.fields.is_empty(), count, Reverse(label)));
        ranked.max().map(|(.., Reverse(label))| label)
    };
    schema.kinds.iter().map(best).collect()
}

struct Describer<'a> {
    invariant: &'a Invariant<'a>,
    graphs: &'a [Graph],
    labels: Vec<Option<Label<'a>>>,
}

impl Describer<'_> {
    /// The array that objects of this kind are the elements of.
    fn array_of(&self, kind: KindId) -> Option<SelectorId> {
        let schema = self.invariant.schema;
        let holds = |&id: &SelectorId| schema.selectors[id].target == kind;
        let is_plain = |&id: &SelectorId| !self.is_element(schema.selectors[id].holder);
        schema.arrays().iter().filter(holds).find(is_plain)
    }

    fn is_element(&self, kind: KindId) -> bool {
        let schema = self.invariant.schema;
        schema.arrays().iter().any(|id| schema.selectors[id].target == kind)
    }

    /// Elements are shown as a part of their array's object.
    fn object_of(&self, kind: KindId) -> KindId {
        self.array_of(kind).map_or(kind, |array| self.invariant.schema.selectors[array].holder)
    }

    fn node(&self, kind: KindId, shown: Bits) -> ShapeNode {
        let schema = self.invariant.schema;
        let incoming = shown & schema.select(|_, selector| selector.target == kind);
        let unknown = incoming.iter().any(|id| self.is_unknown(id));
        let any_node = |test: &dyn Fn(&Graph, NodeId) -> bool| {
            let nodes = |graph: &Graph| {
                (0..graph.nodes.len()).any(|it| graph.nodes[it].kind == kind && test(graph, it))
            };
            self.graphs.iter().any(nodes)
        };
        let owning = incoming & self.invariant.with_role(Role::Owns);
        let member = || {
            let name = |id: SelectorId| Some(self.name(id).strip_prefix('.')?.to_owned());
            schema.select(|_, selector| selector.target == kind).iter().find_map(name)
        };
        let is_recursive = schema.recursive_kinds().has(kind);
        ShapeNode {
            name: self.labels[kind]
                .map(|label| label.name.into())
                .or_else(member)
                .unwrap_or("object".into()),
            may_be_shared: unknown || any_node(&|graph, node| self.owners(graph, node, owning) > 1),
            may_be_cyclic: (unknown && is_recursive)
                || any_node(&|graph, node| {
                    Bits::of(node).beyond(|from| self.owned_by(graph, from)).has(node)
                }),
        }
    }

    fn name(&self, id: SelectorId) -> String {
        let selector = &self.invariant.schema.selectors[id];
        let array = self.array_of(selector.holder);
        let holder = self.labels[selector.holder].filter(|it| !it.fields.is_empty());
        let whole =
            array.map(|it| &self.invariant.schema.selectors[it]).filter(|it| it.bytes.start < 0);
        let label = holder.or_else(|| self.labels[whole?.holder]);
        let mut fields = label.iter().flat_map(|label| label.fields);
        let own = match fields.find(|&&(offset, _)| offset as i64 == selector.bytes.start) {
            Some((_, name)) => format!(".{name}"),
            None if selector.bytes.start <= 0 => String::new(),
            None => format!("+{}", selector.bytes.start),
        };
        array.map_or(String::new(), |array| self.name(array) + "[]") + &own
    }

    fn role(&self, id: SelectorId) -> LinkRole {
        match self.invariant.roles[id] {
            _ if self.is_unknown(id) => LinkRole::Forward,
            Role::Back => {
                LinkRole::Back(self.undone_by(id).iter().map(|it| self.name(it)).collect())
            }
            Role::Tail(list) => LinkRole::Tail(self.name(list)),
            Role::Owns | Role::Shared => LinkRole::Forward,
        }
    }

    fn undone_by(&self, back: SelectorId) -> Bits {
        let schema = self.invariant.schema;
        let back = &schema.selectors[back];
        self.invariant.owners_of(back.holder) & schema.select(|_, it| it.holder == back.target)
    }

    fn is_shared(&self, id: SelectorId) -> bool {
        let has_two = |graph: &Graph| {
            (0..graph.nodes.len()).any(|it| self.owners(graph, it, Bits::of(id)) > 1)
        };
        self.is_unknown(id)
            || self.graphs.iter().any(has_two)
            || (self.invariant.roles[id] == Role::Back && self.undone_by(id).len() > 1)
    }

    /// Whether some link of this selector may not be what its role says.
    fn is_unknown(&self, id: SelectorId) -> bool {
        let role = self.invariant.roles[id];
        let strays = |graph: &Graph, field: Field, link: Link| match (role, link) {
            (_, Link::Unknown | Link::Kept) => true,
            (Role::Back, Link::To(owner)) => {
                !self.owned_by(graph, Bits::of(owner)).has(field.node())
            }
            _ => false,
        };
        role == Role::Shared
            || self.graphs.iter().any(|graph| {
                graph
                    .links()
                    .any(|(field, link)| field.selector() == id && strays(graph, field, link))
            })
    }

    /// How many links to a node may be by one of these selectors.
    fn owners(&self, graph: &Graph, node: NodeId, selectors: Bits) -> usize {
        let Invariant { schema, below, .. } = self.invariant;
        let candidates = selectors & self.invariant.owners_of(graph.nodes[node].kind);
        let may_be = |field: Field, link: Link| match link {
            Link::To(_) => selectors.has(field.selector()),
            Link::Summary(_) => candidates.iter().any(|id| {
                id == field.selector() || below[field.selector()].has(schema.selectors[id].holder)
            }),
            _ => false,
        };
        graph
            .links()
            .filter(|&(field, link)| link.mentions().has(node) && may_be(field, link))
            .count()
    }

    fn owned_by(&self, graph: &Graph, nodes: Bits) -> Bits {
        let links = nodes.iter().flat_map(|node| graph.links_of(node));
        let owning = links.filter(|&(field, _)| self.invariant.role(field) == Role::Owns);
        owning.map(|(_, link)| link.mentions()).collect()
    }
}
