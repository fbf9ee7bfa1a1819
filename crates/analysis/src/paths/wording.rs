//! Paths in the user's own names.

use super::graph::{Kind, NODE, Use};
use super::walkable::Paths;
use crate::arithmetic::{Atom, Derived, Poly};
use crate::describe::Names;
use forkast_ir::Type;
use std::collections::BTreeSet;

impl Paths {
    /// What a call does at each of its roots and beyond, a phrase each.
    pub fn describe(&self, names: Names) -> Vec<String> {
        let mut lines = Vec::new();
        for slice in self.kinds.iter().take(1).flat_map(|call| &call.slices) {
            let at = |kind| self.views(kind).flat_map(|it| self.at_node(names, &slice.first, it));
            match slice.first.as_atom() {
                _ if slice.first.as_constant().is_some() => {}
                Some(&Atom::Global(global)) if names.module[global].data.is_none() => {}
                Some(Atom::Param(_) | Atom::Global(_)) => lines.extend(at(slice.target)),
                _ => lines.push(self.beyond(slice.target, &names.poly(&array_of(&slice.first)))),
            }
        }
        lines.extend(self.stray_read.map(|_| "reads anywhere".into()));
        // As in a region, to write is also to read.
        let mut seen: BTreeSet<String> = (lines.iter())
            .filter_map(|line| Some(format!("reads {}", line.strip_prefix("writes ")?)))
            .collect();
        lines.retain(|line| seen.insert(line.clone()));
        lines
    }

    fn at_node(&self, names: Names, node: &Poly, kind: &Kind) -> Vec<String> {
        let field =
            |offset: i64| names.atom(&Derived::Input(node + i128::from(offset), Type::PTR).into());
        let uses = kind.uses.iter().map(|&(purpose, start, _)| match purpose {
            Use::Free => format!("frees {}", names.poly(node)),
            Use::Read | Use::Text | Use::Pin => format!("reads {}", field(start)),
            Use::Clear | Use::Write => format!("writes {}", field(start)),
        });
        let links = kind.links.iter().flat_map(|(&offset, link)| {
            let stored = link.is_stored.then(|| format!("writes {}", field(offset)));
            stored
                .into_iter()
                .chain(link.is_loaded.then(|| self.beyond(link.target, &field(offset))))
        });
        let slices = kind.slices.iter().filter(|slice| !slice.is_view()).map(|slice| {
            let array =
                array_of(&slice.first).substitute(&|atom| (*atom == NODE).then(|| node.clone()));
            self.beyond(slice.target, &names.poly(&array))
        });
        let parts = kind.parts.values().map(|part| self.beyond(part.kind, &names.poly(node)));
        uses.chain(links).chain(slices).chain(parts).collect()
    }

    fn beyond(&self, kind: usize, pointer: &str) -> String {
        let verb = if self.write_from(kind).is_some() { "writes" } else { "reads" };
        format!("{verb} what {pointer} leads to")
    }
}

/// The address without its indices, which are scaled.
fn array_of(address: &Poly) -> Poly {
    let plain =
        address.terms().iter().filter(|(monomial, factor)| monomial.len() == 1 && *factor == 1);
    Poly::from_terms(plain.take(1).cloned())
}
