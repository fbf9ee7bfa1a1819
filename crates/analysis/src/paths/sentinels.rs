//! Sentinels: what the code does to every node but one. This is trusted.
//!
//! Where a pointer has been found to differ from a fixed address, it has a kind of its own, which a
//! slice with an exception leads to. So the head of a circular list is not taken for an element,
//! and the `nil` of a tree is not taken to be written.

use super::bounds::without_offset;
use super::drawing::Drawing;
use super::graph::{Graph, Manner, NODE, Pointer, Slice};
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
