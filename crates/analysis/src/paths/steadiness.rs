//! Gives up the bounds that a call itself may move, which the inspector would refuse.
//!
//! Whatever is given up, more is marked. So the guess at what moves need not be right.

use super::Behaviour;
use super::graph::{Graph, NODE, Slice};
use crate::arithmetic::{Atom, Poly};

impl Behaviour {
    /// An array that grows is taken whole, and a list's first element is no sentinel.
    pub(super) fn steady_graph(&self) -> Graph {
        let mut graph = self.graph.clone();
        for owner in 0..graph.size() {
            for mut slice in std::mem::take(&mut graph.kind_mut(owner).slices) {
                slice.except.take_if(|sentinel| self.may_change(sentinel, owner));
                let is_moving = |slice: &Slice| slice.polys().any(|it| self.may_change(it, owner));
                if is_moving(&slice) && self.graph.kind(slice.target).slices.is_empty() {
                    graph.kind_mut(slice.target).origin.is_loose = true;
                }
                graph.kind_mut(owner).slices.insert(slice);
            }
        }
        graph
    }

    fn may_change(&self, poly: &Poly, owner: usize) -> bool {
        poly.leaves().iter().filter_map(Atom::as_input).any(|(address, _)| {
            let node = self.kind_at(&address.without_constant(), owner);
            let writes =
                node.and_then(|it| self.graph.kind(it).writes_field(address.constant() as i64));
            writes == Some(true) || self.may_change(address, owner)
        })
    }

    fn kind_at(&self, address: &Poly, owner: usize) -> Option<usize> {
        match address.as_atom()? {
            Atom::Param(position) => Some(self.ports.params[*position as usize]),
            Atom::Global(global) => self.globals.get(global).copied(),
            node if *node == NODE => Some(owner),
            loaded => {
                let (field, _) = loaded.as_input()?;
                let node = self.graph.kind(self.kind_at(&field.without_constant(), owner)?);
                Some(node.links.get(&(field.constant() as i64))?.target)
            }
        }
    }
}
