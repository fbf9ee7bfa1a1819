//! A function's graph, cut down to what an inspector has to walk.

use super::Behaviour;
use super::graph::{CALL, Graph, Kind, LINK_BYTES, Slice, Use, origins};
use crate::arithmetic::{Atom, Poly};
use crate::plan::Reason;
use crate::summary::Mode;
use forkast_ir::{GlobalId, Loc};
use std::collections::BTreeSet;

/// An inspector notes kinds in bytes.
const MOST_KINDS: usize = 250;

/// The default is the paths of a call that conflicts with nothing.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Paths {
    /// The walk starts at the slices of [`CALL`]. Each part is anywhere in its node's object.
    pub kinds: Vec<Kind>,
    /// Where it reads through a pointer that no path leads to.
    pub stray_read: Option<Loc>,
}

impl Paths {
    pub(super) fn of(behaviour: &Behaviour) -> Option<Paths> {
        let mut graph = behaviour.steady_graph();
        graph.inclusions.clear();
        let params = (0..).map(Atom::Param).zip(&behaviour.ports.params);
        let globals = behaviour.globals.iter().map(|(&global, kind)| (Atom::Global(global), kind));
        for (root, &kind) in params.chain(globals) {
            graph.kind_mut(CALL).slices.insert(Slice::single(root.into(), kind));
        }
        behaviour.globals.values().for_each(|&kind| loosen_table(&mut graph, kind));
        let used = used_kinds(&graph);
        let loose: Vec<bool> =
            (0..graph.size()).map(|kind| graph.kind(kind).origin.is_loose).collect();
        for kind in 0..graph.size() {
            let Kind { uses, links, parts, slices, .. } = graph.kind_mut(kind);
            for (at, link) in links.extract_if(.., |_, link| !used[link.target]) {
                uses.insert((
                    if link.is_stored { Use::Write } else { Use::Read },
                    at,
                    at + LINK_BYTES,
                ));
            }
            parts.retain(|_, part| used[part.kind] && loose[part.kind]);
            // A loose kind's object takes the place of its slices, but not of a root.
            slices.retain(|it| used[it.target] && (!loose[it.target] || is_root(it)));
        }
        let (graph, _) = graph.around(std::iter::empty());
        let kinds: Vec<Kind> = (0..graph.size()).map(|kind| graph.kind(kind).clone()).collect();
        // Two elements are taken for one if their array's address is pinned, which takes a slice.
        let mut parts = kinds.iter().flat_map(|kind| kind.parts.values());
        let is_walkable = kinds.len() <= MOST_KINDS
            && kinds[CALL].parts.is_empty()
            && parts.all(|part| kinds[part.kind].slices.is_empty());
        is_walkable.then_some(Paths { kinds, stray_read: behaviour.stray_read })
    }

    /// The kinds that a walk can come to from this one.
    fn reachable(&self, from: usize) -> impl Iterator<Item = &Kind> {
        let (mut pending, mut seen) = (vec![from], BTreeSet::from([from]));
        std::iter::from_fn(move || {
            let kind = self.kinds.get(pending.pop()?)?;
            let links = kind.links.values().filter(|link| link.is_loaded).map(|link| link.target);
            let parts = kind.parts.values().map(|part| part.kind);
            let onward = links.chain(parts).chain(kind.slices.iter().map(|slice| slice.target));
            pending.extend(onward.filter(|&next| seen.insert(next)));
            Some(kind)
        })
    }

    pub(super) fn write_from(&self, kind: usize) -> Option<Loc> {
        self.reachable(kind).find(|kind| kind.is_written())?.example.map(|(_, loc)| loc)
    }

    /// A write that the slice leads to, unless it is of a sentinel and so may well lead to none.
    fn write_past(&self, root: &Slice) -> Option<Loc> {
        let mut slices = self.kinds.iter().flat_map(|kind| &kind.slices);
        let is_sentinel = slices.any(|slice| slice.except.as_ref() == Some(&root.first));
        self.write_from(root.target)
            .filter(|_| !is_sentinel || self.kinds[root.target].is_written())
    }

    /// The global that is the only node of a kind.
    pub fn sole_global(&self, kind: usize) -> Option<GlobalId> {
        let ways_in = self.kinds.iter().flat_map(Kind::successors).filter(|&next| next == kind);
        let root = self.kinds[CALL].slices.iter().find(|slice| slice.target == kind)?;
        match root.first.as_atom() {
            Some(&Atom::Global(global)) if ways_in.count() == 1 && is_root(root) => Some(global),
            _ => None,
        }
    }

    /// The kind, and what its nodes are if they are no sentinels.
    pub(super) fn views(&self, kind: usize) -> impl Iterator<Item = &Kind> {
        let others = self.kinds[kind].slices.iter().filter(|slice| slice.is_view());
        others.map(|slice| &self.kinds[slice.target]).chain([&self.kinds[kind]])
    }

    /// What the call may do to the field at this offset from an argument.
    pub fn use_of_field(&self, position: u32, offset: i64) -> Option<Mode> {
        let is_own = |slice: &&Slice| slice.first.as_atom() == Some(&Atom::Param(position));
        let roots = self.kinds.first()?.slices.iter().filter(is_own);
        let kinds = roots.flat_map(|root| self.views(root.target));
        let writes = kinds.filter_map(|kind| kind.writes_field(offset));
        writes.max().map(|writes| if writes { Mode::Write } else { Mode::Read })
    }

    /// Whether calls can run side by side whatever the structure is: they only read old memory.
    pub fn need_no_walk(&self) -> bool {
        self.reachable(CALL).all(|kind| !kind.is_written() && kind.callees.is_none())
    }

    /// Why any two calls will conflict, if only the arguments that are not fixed differ.
    pub fn conflict(&self, is_fixed: &dyn Fn(u32) -> bool) -> Option<Reason> {
        let conflict =
            |first, loc, root| Reason::Conflict { first, second: (Mode::Write, loc), root };
        if let (Some(read), Some(write)) = (self.stray_read, self.write_from(CALL)) {
            return Some(conflict((Mode::Read, read), write, None));
        }
        // Two arguments that bound nothing will hardly be the starts of two objects.
        let is_array = |slice: &Slice| {
            let mut parts = self.kinds[slice.target].parts.values();
            slice.first.as_atom().is_some() && parts.any(|part| self.kinds[part.kind].is_written())
        };
        let shared = |slice: &&Slice| {
            stays(&slice.first, is_fixed) || stays(&slice.last, is_fixed) || is_array(slice)
        };
        self.kinds.first()?.slices.iter().filter(shared).find_map(|slice| {
            let loc = self.write_past(slice)?;
            let root = origins(&slice.first).pop_first();
            Some(conflict((Mode::Write, loc), loc, root))
        })
    }

    /// Makes the inspector refuse a call that changes the link at this offset from an argument.
    pub fn pin(&mut self, position: u32, offset: i64) {
        let root = Slice::single(Atom::Param(position).into(), self.kinds.len());
        self.kinds.push(Kind {
            uses: [(Use::Pin, offset, offset + LINK_BYTES)].into(),
            ..Kind::default()
        });
        self.kinds[CALL].slices.insert(root);
    }

    /// The paths that such calls only read and all have in common, and the others.
    pub fn split(&self, is_fixed: &dyn Fn(u32) -> bool) -> [Paths; 2] {
        let is_steady = |slice: &Slice| {
            [&slice.first, &slice.last]
                .into_iter()
                .chain(&slice.conditions)
                .all(|it| stays(it, is_fixed))
        };
        let is_common = |slice: &Slice| {
            let mut onward =
                self.reachable(slice.target).flat_map(|kind| &kind.slices).chain([slice]);
            self.write_from(slice.target).is_none() && onward.all(is_steady)
        };
        let [mut common, own] = [true, false].map(|wanted| {
            let mut half = self.clone();
            half.kinds[CALL].slices.retain(|it| is_common(it) == wanted);
            half
        });
        // What one call leaves out, another reads.
        for kind in &mut common.kinds {
            let steady = |slice: &Slice| Slice {
                except: slice.except.clone().filter(|it| stays(it, is_fixed)),
                ..slice.clone()
            };
            kind.slices = kind.slices.iter().map(steady).collect();
        }
        [common, own]
    }
}

fn is_root(slice: &Slice) -> bool {
    matches!(slice.first.as_atom(), Some(Atom::Param(_) | Atom::Global(_))) && slice.stride == 0
}

fn stays(poly: &Poly, is_fixed: &dyn Fn(u32) -> bool) -> bool {
    origins(poly).iter().all(|atom| !matches!(*atom, Atom::Param(position) if !is_fixed(position)))
}

/// A global table of numbers that is only read is taken whole, so that its indices may change.
fn loosen_table(graph: &mut Graph, global: usize) {
    let used = used_kinds(graph);
    let parts: Vec<usize> = graph.kind(global).parts.values().map(|part| part.kind).collect();
    let is_plain = |&part: &usize| {
        let kind = graph.kind(part);
        !kind.is_written() && kind.callees.is_none() && kind.successors().all(|next| !used[next])
    };
    if !graph.kind(global).is_written() && parts.iter().all(is_plain) {
        parts.into_iter().for_each(|part| graph.kind_mut(part).origin.is_loose = true);
    }
}

/// For each kind, whether its addresses lead to any access. If not, they are just numbers.
fn used_kinds(graph: &Graph) -> Vec<bool> {
    let mut used: Vec<bool> =
        (0..graph.size()).map(|kind| graph.kind(kind).example.is_some()).collect();
    while let Some(kind) = (0..graph.size())
        .find(|&kind| !used[kind] && graph.kind(kind).successors().any(|next| used[next]))
    {
        used[kind] = true;
    }
    used
}
