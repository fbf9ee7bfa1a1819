//! Hiding the nodes that obey the invariant and that no root names, and joining graphs.

use super::unfold::Owner;
use super::{Field, Graph, Link, NodeId};
use crate::shape::bits::Bits;
use crate::shape::schema::{Invariant, Role, SelectorId};

/// More nodes than this, with no root and no named node to hold them, will only grow in number.
const MOST_STRAYS: usize = 3;

/// Why the roles do not describe this program. It never makes a proof; it guides the next guess.
#[derive(Clone, Copy, Debug)]
pub enum Violation {
    /// Two nodes own each other, so one of these is probably a back link.
    Cycle([SelectorId; 2]),
    /// One of these does not keep its role.
    Suspects(Bits),
    /// All of these are written through a pointer that is not followed.
    Unfollowed(Bits),
}

impl Invariant<'_> {
    /// Brings a graph into its smallest form.
    pub fn fold(&self, graph: &mut Graph) {
        graph.compact();
        loop {
            let mut folded = false;
            // Later nodes tend to be leaves, and leaves go first.
            for node in unnamed(graph).rev() {
                folded |= self.fold_node(graph, node).is_ok();
            }
            if !folded {
                return;
            }
            graph.compact();
        }
    }

    /// Looks for signs that a folded graph will grow without end.
    pub fn diagnose(&self, graph: &Graph) -> Result<(), Violation> {
        let mut strays: Bits = unnamed(graph).collect();
        for (field, link) in strays.iter().flat_map(|node| graph.links_of(node)) {
            if let Some(back) = self.link_back(graph, field, link)
                && back.selector() != field.selector()
            {
                return Err(Violation::Cycle([field.selector(), back.selector()]));
            }
        }
        for (field, link) in graph.named_nodes().flat_map(|node| graph.links_of(node)) {
            if matches!(link, Link::To(_)) && self.role(field) != Role::Back {
                strays = strays - link.mentions();
            }
        }
        if strays.len() <= MOST_STRAYS {
            return Ok(());
        }
        Err(Violation::Suspects(self.obstacles(graph)))
    }

    /// The selectors that keep the unnamed nodes of a folded graph from being hidden.
    pub fn obstacles(&self, graph: &Graph) -> Bits {
        unnamed(graph).filter_map(|node| self.fold_node(&mut graph.clone(), node).err()).collect()
    }

    /// The graph with every owning link made a summary. Graphs are joined if they agree in this.
    pub fn loosened(&self, graph: &Graph) -> Graph {
        let mut loose = graph.clone();
        for (field, link) in graph.links().filter(|&(field, _)| self.role(field) == Role::Owns) {
            if let Link::To(target) = link {
                self.hand_over(&mut loose, target, Owner::Node(field.node()), Owner::In(field));
            }
            if let Link::To(_) | Link::Null = link {
                loose[field] = Link::Summary(link.mentions());
            }
        }
        loose
    }

    /// The owning link by which the target of an owning link points straight back.
    fn link_back(&self, graph: &Graph, field: Field, link: Link) -> Option<Field> {
        let (Role::Owns, Link::To(target)) = (self.role(field), link) else { return None };
        self.direct_link(graph, target, field.node())
    }

    fn direct_link(&self, graph: &Graph, from: NodeId, to: NodeId) -> Option<Field> {
        graph.fields_of(from).find(|&it| self.role(it) == Role::Owns && graph[it] == Link::To(to))
    }

    /// Hides a node, with the last nodes of its lists, or gives the selectors that prevent it.
    fn fold_node(&self, graph: &mut Graph, node: NodeId) -> Result<(), Bits> {
        let mut trial = None;
        for (tail, link) in graph.links_of(node) {
            let Role::Tail(list) = self.role(tail) else { continue };
            let trial = trial.get_or_insert_with(|| graph.clone());
            self.fold_tail(trial, tail, link, Field::new(node, list))
                .ok_or(Bits::of(tail.selector()))?;
        }
        self.hide(trial.as_mut().unwrap_or(graph), node)?;
        if let Some(trial) = trial {
            *graph = trial;
        }
        Ok(())
    }

    fn fold_tail(&self, graph: &mut Graph, tail: Field, link: Link, list: Field) -> Option<()> {
        let Link::To(last) = link else {
            return (link == Link::Null && graph[list] == Link::Null).then_some(());
        };
        let is_last = graph[list].mentions().has(last)
            && self.successors(graph, last).all(|next| graph[next] == Link::Null);
        (is_last && graph.named_nodes().all(|named| named != last)).then_some(())?;
        graph[tail] = Link::Null;
        self.hide(graph, last).ok()?;
        (graph[list] == Link::HIDDEN).then_some(())
    }

    fn hide(&self, graph: &mut Graph, node: NodeId) -> Result<(), Bits> {
        let home = self.only_owner(graph, node)?;
        let holes = self.holes_after_hiding(graph, node, home)?;
        for field in graph.fields_of(node).filter(|&field| self.role(field) == Role::Owns) {
            let link = graph[field];
            for child in link.mentions().iter() {
                self.hand_over(graph, child, owner_through(field, link), Owner::In(home));
            }
        }
        graph[home] = Link::Summary(holes);
        graph.nodes[node].links.clear();
        Ok(())
    }

    /// The link that owns a node, if only its own children point to it otherwise.
    fn only_owner(&self, graph: &Graph, node: NodeId) -> Result<Field, Bits> {
        let mut owner = None;
        for (field, link) in graph.links().filter(|(_, link)| link.mentions().has(node)) {
            match (self.role(field), link) {
                (Role::Owns, _) if owner.is_none() => owner = Some(field),
                (Role::Owns, _) => return Err(self.owners_of(graph.nodes[node].kind)),
                (Role::Back, Link::OwnerIn(_)) => {}
                (Role::Back, _) if self.direct_link(graph, node, field.node()).is_some() => {}
                _ => return Err(Bits::of(field.selector())),
            }
        }
        owner.ok_or(Bits::EMPTY)
    }

    /// The holes of `home` once it has swallowed the node, if the node obeys the invariant.
    fn holes_after_hiding(&self, graph: &Graph, node: NodeId, home: Field) -> Result<Bits, Bits> {
        let owner = owner_through(home, graph[home]);
        let mut holes = graph[home].mentions();
        for (field, link) in graph.links_of(node) {
            let obeys = match (self.role(field), link) {
                (Role::Back, _) => link == self.back_link(graph, field, owner),
                (Role::Owns, Link::Null | Link::To(_) | Link::Summary(_)) => {
                    if let Some(shared) = (link.mentions() & holes).iter().next() {
                        return Err(self.owners_of(graph.nodes[shared].kind));
                    }
                    holes |= link.mentions();
                    self.link_back(graph, field, link).is_none()
                }
                _ => link == Link::Null,
            };
            if !obeys {
                return Err(Bits::of(field.selector()));
            }
        }
        Ok(holes - Bits::of(node))
    }
}

impl Graph {
    /// Makes this graph stand for `other` too. Both loosen to `loose`. Says if it changed.
    pub fn join(&mut self, other: &Graph, loose: &Graph) -> bool {
        let mut changed = false;
        for (field, link) in other.links() {
            if self[field] != link && self[field] != loose[field] {
                self[field] = loose[field];
                changed = true;
            }
        }
        changed
    }
}

fn owner_through(field: Field, link: Link) -> Owner {
    match link {
        Link::To(_) => Owner::Node(field.node()),
        _ => Owner::In(field),
    }
}

/// In a compact graph, the named nodes come first.
fn unnamed(graph: &Graph) -> std::ops::Range<NodeId> {
    graph.named_nodes().max().map_or(0, |last| last + 1)..graph.nodes.len()
}
