//! The graphs at a site, merged into one with a node for each kind, in the user's names.

use super::bits::Bits;
use super::graph::{Field, Graph, Link, NodeId};
use super::points_to::{Address, Class, PointsTo};
use super::schema::{Invariant, KindId, Role, SelectorId};
use forkast_ir::{Module, Variable};
use std::cmp::Reverse;
use std::collections::BTreeMap;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Shape {
    pub nodes: Vec<ShapeNode>,
    pub links: Vec<ShapeLink>,
}

/// All the objects of one type in one structure.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ShapeNode {
    /// That of the variables that most often point to one. It is unique within the shape.
    pub name: String,
    /// One may have two links to it, not counting back links and tails.
    pub may_be_shared: bool,
    /// One may be reached from itself, without back links.
    pub may_be_cyclic: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ShapeLink {
    /// Indices of nodes.
    pub from: usize,
    pub to: usize,
    /// As in `.next`, `.child[]`, or `+16` for an offset that has no name.
    pub selector: String,
    pub role: LinkRole,
    /// Two objects may point to the same one by this selector.
    pub may_be_shared: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum LinkRole {
    Forward,
    /// It undoes these selectors of the node that it points to.
    Back(Vec<String>),
    /// It points to the last node of the list that this selector starts.
    Tail(String),
}

pub fn describe(
    module: &Module,
    points_to: &PointsTo,
    invariant: &Invariant,
    graphs: &[Graph],
    touched: &[Class],
) -> Option<Shape> {
    let schema = invariant.schema;
    let describer =
        Describer { invariant, graphs, variables: variables(module, points_to, invariant) };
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

/// For each kind, the variable that most often is one or points to one.
fn variables<'a>(
    module: &'a Module,
    points_to: &'a PointsTo,
    invariant: &Invariant,
) -> Vec<Option<&'a Variable>> {
    let mut known: Vec<(Class, &Variable)> = Vec::new();
    for (&id, body) in &points_to.code.bodies {
        for (&value, variable) in &body.variables {
            if let &[Address { class, offset: 0 }] =
                points_to.targets(points_to.variable(id, value))
            {
                known.push((class, variable));
            }
        }
        known.extend(body.slots.iter().filter_map(|(slot, data)| {
            Some((points_to.class_of_slot(id, slot)?, data.variable.as_deref()?))
        }));
    }
    let globals = points_to.globals();
    known.extend(globals.filter_map(|(id, class)| Some((class, module[id].variable.as_deref()?))));
    let most_frequent = |class: Class| {
        let mut counts: BTreeMap<(bool, &str), (usize, &Variable)> = BTreeMap::new();
        for &(_, variable) in known.iter().filter(|(other, _)| *other == class) {
            let key = (!variable.fields.is_empty(), variable.name.as_str());
            counts.entry(key).or_insert((0, variable)).0 += 1;
        }
        let rank = |&((has_fields, name), (count, _)): &_| (has_fields, count, Reverse(name));
        counts.into_iter().max_by_key(rank).map(|(_, (_, variable))| variable)
    };
    invariant.schema.kinds.iter().map(|kind| most_frequent(kind.class)).collect()
}

struct Describer<'a> {
    invariant: &'a Invariant<'a>,
    graphs: &'a [Graph],
    variables: Vec<Option<&'a Variable>>,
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
        let is_recursive = schema.recursive_kinds().has(kind);
        ShapeNode {
            name: self.variables[kind].map_or("object".into(), |variable| variable.name.clone()),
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
        let holder = self.variables[selector.holder].filter(|it| !it.fields.is_empty());
        let whole =
            array.map(|it| &self.invariant.schema.selectors[it]).filter(|it| it.bytes.start < 0);
        let variable = holder.or_else(|| self.variables[whole?.holder]);
        let mut fields = variable.iter().flat_map(|variable| &variable.fields);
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

impl Shape {
    /// A line for each link, and then one for each node that is not a plain tree's.
    pub fn lines(&self) -> Vec<String> {
        let links = self.links.iter().map(|link| {
            let (from, to) = (&self.nodes[link.from].name, &self.nodes[link.to].name);
            format!("{from}{} -> {to}: {}", link.selector, link.remarks())
        });
        let nodes =
            self.nodes.iter().filter_map(|it| Some(format!("{}: {}", it.name, it.remarks()?)));
        links.chain(nodes).collect()
    }
}

impl ShapeNode {
    pub fn remarks(&self) -> Option<&'static str> {
        match (self.may_be_shared, self.may_be_cyclic) {
            (true, true) => Some("may have two owners, and may be on a cycle"),
            (true, false) => Some("may have two owners"),
            (false, true) => Some("may be on a cycle"),
            (false, false) => None,
        }
    }
}

impl ShapeLink {
    pub fn remarks(&self) -> String {
        let sharing = if self.may_be_shared { "may be shared" } else { "not shared" };
        match &self.role {
            LinkRole::Forward => sharing.into(),
            LinkRole::Back(undone) => {
                format!("{sharing}, leads back along {}", undone.join(" or "))
            }
            LinkRole::Tail(list) => format!("{sharing}, the end of {list}"),
        }
    }
}
