//! Sentinels: what the code does to every node but one. This is trusted.
//!
//! Where a pointer has been found to differ from a fixed address, it has a kind of its own, which a
//! slice with an exception leads to. So the head of a circular list is not taken for an element,
//! and the `nil` of a tree is not taken to be written.

use super::Behaviour;
use super::bounds::without_offset;
use super::drawing::Drawing;
use super::graph::{Graph, Manner, NODE, Pointer, Slice};
use crate::arithmetic::{Atom, Poly};
use forkast_ir::{Cond, Value};

impl Drawing<'_> {
    /// The kind of a pointer in the present block, given its kind on the whole.
    pub fn without_sentinel(&mut self, pointer: Value, kind: usize) -> usize {
        let tests = self.bounds.comparisons(self.block).filter(|&(cond, ..)| cond == Cond::Ne);
        let sentinel = tests.flat_map(|(_, a, b)| [(a, b), (b, a)]).find_map(|(own, other)| {
            let (base, offset) = without_offset(self.function, own);
            let other = (base == pointer).then(|| self.bounds.number(other, self.block))?;
            other
                .as_exact()
                .filter(|it| it.is_interface() && it.as_constant().is_none())
                .map(|it| it - i128::from(offset))
        });
        let Some(sentinel) = sentinel else { return kind };
        let others = self.graph().part(Pointer::to(kind), Manner::Others, 0..0, 1);
        let slice = Slice { except: Some(sentinel), ..Slice::single(NODE.into(), others) };
        self.graph().kind_mut(kind).slices.insert(slice);
        others
    }
}

impl Graph {
    /// A link leads to one kind, whether or not its node has been told from the sentinel.
    pub(super) fn share_links(&mut self, kind: usize) {
        let parts = self.kind(kind).parts.clone();
        for ((offset, _), part) in
            parts.into_iter().filter(|((_, manner), _)| *manner == Manner::Others)
        {
            for (at, link) in self.kind(part.kind).links.clone() {
                if let Some(own) = self.kind(kind).links.get(&(offset + at)) {
                    self.unify(own.target, link.target);
                }
            }
        }
    }
}

impl Behaviour {
    /// The graph without the exceptions that the call itself could move, such as the first element
    /// of a list that it deletes from. The inspector would refuse those.
    pub(super) fn with_steady_sentinels(&self) -> Graph {
        let mut graph = self.graph.clone();
        for kind in 0..graph.size() {
            let moves = |slice: &Slice| slice.except.as_ref().is_some_and(|it| self.may_change(it));
            let moving: Vec<Slice> = graph.kind_mut(kind).slices.extract_if(.., moves).collect();
            let plain = moving.into_iter().map(|slice| Slice { except: None, ..slice });
            graph.kind_mut(kind).slices.extend(plain);
        }
        graph
    }

    fn may_change(&self, poly: &Poly) -> bool {
        poly.leaves().iter().filter_map(Atom::as_input).any(|(address, _)| {
            let is_written = self.kind_at(&address.without_constant()).is_some_and(|kind| {
                let (kind, offset) = (self.graph.kind(kind), address.constant() as i64);
                kind.writes_field(offset) == Some(true)
            });
            is_written || self.may_change(address)
        })
    }

    fn kind_at(&self, address: &Poly) -> Option<usize> {
        match address.as_atom()? {
            Atom::Param(position) => Some(self.ports.params[*position as usize]),
            Atom::Global(global) => self.globals.get(global).copied(),
            loaded => {
                let (field, _) = loaded.as_input()?;
                let node = self.graph.kind(self.kind_at(&field.without_constant())?);
                Some(node.links.get(&(field.constant() as i64))?.target)
            }
        }
    }
}
