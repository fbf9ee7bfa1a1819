//! Calls. A callee sees only the part of the graph that it can reach by the selectors that it
//! loads, so that its result serves every caller with the same part, and a recursion finds the
//! same part again one level down.

use super::{Field, Graph, Link, NodeId, Pointer, Root};
use crate::shape::bits::Bits;

/// What a caller keeps while its callee runs.
pub struct Frame {
    /// With the roots that are live after the call.
    graph: Graph,
    /// The nodes that went to the callee.
    part: Bits,
    /// Those of them that the caller must find again, as the callee's cutpoints are numbered.
    cutpoints: Vec<NodeId>,
}

impl Graph {
    /// Gives what a callee with these roots sees, without any cutpoints, and what stays behind.
    pub fn split(self, roots: Vec<(Root, Pointer)>, loaded: Bits) -> (Graph, Frame) {
        let mut entry = self.rooted_at(roots);
        let order = entry.reached(|field, link| match loaded.has(field.selector()) {
            true => self.needed_for(link),
            false => Bits::EMPTY,
        });
        let part: Bits = order.iter().copied().collect();
        let mut referred: Bits = self.named_nodes().collect();
        for (field, link) in self.links() {
            if !part.covers(Bits::of(field.node()) | self.needed_for(link)) || link == Link::Kept {
                referred |= Bits::of(field.node()) | link.mentions();
                entry[field] = Link::Kept;
            }
        }
        let cutpoints = order.into_iter().filter(|&node| referred.has(node)).collect();
        (entry, Frame { graph: self, part, cutpoints })
    }

    /// The nodes that a load of this link may change or give.
    fn needed_for(&self, link: Link) -> Bits {
        match link {
            Link::OwnerIn(summary) => link.mentions() | self[summary].mentions(),
            _ => link.mentions(),
        }
    }
}

impl Frame {
    pub fn cutpoint_count(&self) -> usize {
        self.cutpoints.len()
    }

    pub fn name_cutpoints(&self, entry: &mut Graph) {
        for (number, &node) in (0..).zip(&self.cutpoints) {
            entry.assign(Root::Cutpoint(number), Pointer::Into(node, 0));
        }
    }

    /// The caller's graph, for a callee that changes nothing.
    pub fn into_graph(self) -> Graph {
        self.graph
    }

    /// The caller's graph once the callee has returned with `exit`.
    pub fn resume(&self, exit: &Graph, results: &[Root]) -> Graph {
        let mut exit = exit.clone();
        let count = self.graph.nodes.len();
        exit.renumber(|node| node + count);
        let mut numbers: Vec<NodeId> = (0..count).collect();
        for (number, &node) in (0..).zip(&self.cutpoints) {
            if let Pointer::Into(returned, _) = exit.pointer(Root::Cutpoint(number)) {
                numbers[node] = returned;
            }
        }
        let mut graph = self.graph.clone();
        graph.renumber(|node| numbers[node]);
        graph.nodes.append(&mut exit.nodes);

        let moved = |field: Field| Field::new(numbers[field.node()], field.selector());
        let is_unchanged = |graph: &Graph, field: Field| {
            !self.part.has(field.node())
                || (self.cutpoints.contains(&field.node()) && graph[moved(field)] == Link::Kept)
        };
        let unchanged = self.graph.links().filter(|&(field, _)| is_unchanged(&graph, field));
        let restored: Vec<(Field, Link)> = unchanged
            .map(|(field, link)| match link {
                Link::OwnerIn(summary) if !is_unchanged(&graph, summary) => (field, Link::Unknown),
                _ => (field, link.renumbered(|node| numbers[node])),
            })
            .collect();
        restored.into_iter().for_each(|(field, link)| graph[moved(field)] = link);
        for (position, &result) in (0..).zip(results) {
            graph.assign(result, exit.pointer(Root::Passed(position)));
        }
        graph.compact();
        graph
    }
}
