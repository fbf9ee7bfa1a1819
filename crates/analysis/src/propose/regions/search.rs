//! One search for regions under a given strategy.

use super::cluster::{Cluster, Scope};
use super::{local_accesses, recursive_shifts};
use crate::arithmetic::{Atom, Poly};
use crate::check::Group;
use crate::model::Access;
use crate::propose::layout;
use crate::summary::{Extent, Mode, Region, Span};
use std::collections::{BTreeMap, BTreeSet};

/// More boxes than this on one array, and it counts as a whole.
const MOST_CLUSTERS: usize = 8;

/// A member of the group, and one of its roots.
pub type Array = (usize, Atom);

/// How to look at one array.
#[derive(Clone, Default)]
pub struct Tactic {
    /// Absent to guess them from the offsets.
    pub strides: Option<Vec<Poly>>,
    pub is_one_box: bool,
    /// The interval to try, for reads and for writes.
    pub hints: Vec<(Mode, Span)>,
}

pub type Strategy = BTreeMap<Array, Tactic>;

#[derive(Default)]
struct Draft {
    clusters: Vec<Cluster>,
    /// Whole objects, and reads of anything.
    unbounded: Vec<Region>,
    strides: BTreeMap<Atom, Vec<Poly>>,
}

pub struct Search<'s> {
    strategy: &'s Strategy,
    drafts: Vec<Draft>,
    /// Arrays whose own accesses are bounded, but whose recursion could not be.
    failures: BTreeSet<Array>,
}

impl Search<'_> {
    /// Sets the members' regions, and tells where another strategy might do better.
    pub fn run(group: &mut Group, strategy: &Strategy) -> BTreeSet<Array> {
        let drafts = group.members.iter().map(|_| Draft::default()).collect();
        let mut search = Search { strategy, drafts, failures: BTreeSet::new() };
        for index in 0..group.members.len() {
            search.seed(group, index);
            search.publish(group, index);
        }
        let mut changed = true;
        while std::mem::take(&mut changed) && !group.budget.is_spent() {
            for index in 0..group.members.len() {
                for call in 0..group.members[index].model.calls.len() {
                    while !group.budget.is_spent() && search.accommodate(group, index, call) {
                        search.publish(group, index);
                        changed = true;
                    }
                }
            }
        }
        search.failures
    }

    fn publish(&self, group: &mut Group, index: usize) {
        let draft = &self.drafts[index];
        let regions =
            draft.clusters.iter().map(Cluster::region).chain(draft.unbounded.iter().cloned());
        group.members[index].regions = regions.collect();
    }

    fn seed(&mut self, group: &Group, index: usize) {
        let member = &group.members[index];
        let scope = Scope(group, member);
        let accesses = local_accesses(group, member);
        for access in &accesses {
            if !group.is_covered(member, &self.drafts[index].unbounded, access) {
                self.add(scope, index, access, &accesses);
            }
        }
        let is_recursive = member.model.calls.iter().any(|call| call.callee.is_recursive);
        for mut cluster in std::mem::take(&mut self.drafts[index].clusters) {
            if !cluster.choose(scope, self.hint(index, &cluster)) {
                self.failures.insert((index, cluster.root.clone()));
                let loc =
                    accesses.iter().find(|access| access.root.as_ref() == Some(&cluster.root));
                self.give_up(
                    index,
                    Some(cluster.root),
                    cluster.mode,
                    loc.map(|access| access.loc).unwrap_or_default(),
                );
                continue;
            }
            if !is_recursive {
                cluster.add_conditions(scope);
            }
            self.drafts[index].clusters.push(cluster);
        }
    }

    fn hint(&self, index: usize, cluster: &Cluster) -> Option<&Span> {
        let tactic = self.strategy.get(&(index, cluster.root.clone()))?;
        tactic.hints.iter().find(|(mode, _)| *mode == cluster.mode).map(|(_, span)| span)
    }

    /// Puts the access into a cluster, new if need be. `others` help to guess the strides.
    fn add(&mut self, scope: Scope, index: usize, access: &Access, others: &[Access]) {
        let (Some(root), Some(bytes)) = (&access.root, &access.bytes) else {
            return self.give_up(index, access.root.clone(), access.mode, access.loc);
        };
        let tactic = self.strategy.get(&(index, root.clone())).cloned().unwrap_or_default();
        let draft = &mut self.drafts[index];
        let strides = draft.strides.entry(root.clone()).or_insert_with(|| {
            let shifts: Vec<_> = recursive_shifts(scope.1, root).collect();
            let alike = others
                .iter()
                .filter(|other| other.root == access.root)
                .flat_map(|other| &other.bytes);
            tactic.strides.unwrap_or_else(|| {
                layout::strides(alike.chain([bytes]).chain(&shifts), &scope.1.model)
            })
        });
        let rows_spanned = |stride| bytes.length.without_constant().divide(stride).0;
        let spans_rows =
            strides.iter().any(|stride| !matches!(rows_spanned(stride).as_constant(), Some(0 | 1)));
        let gridded =
            (!spans_rows).then(|| Cluster::around(scope, access, strides.clone())).flatten();
        let flat =
            || (!strides.is_empty()).then(|| Cluster::around(scope, access, Vec::new())).flatten();
        let count = draft.clusters.iter().filter(|cluster| cluster.root == *root).count();
        let Some(new) = gridded.or_else(flat).filter(|_| count < MOST_CLUSTERS) else {
            return self.give_up(index, access.root.clone(), access.mode, access.loc);
        };
        for cluster in &mut draft.clusters {
            if let Some(merged) = cluster.merged(scope, &new, tactic.is_one_box) {
                *cluster = merged;
                return;
            }
        }
        draft.clusters.push(new);
    }

    fn give_up(&mut self, index: usize, root: Option<Atom>, mode: Mode, loc: forkast_ir::Loc) {
        let draft = &mut self.drafts[index];
        draft
            .clusters
            .retain(|cluster| Some(&cluster.root) != root.as_ref() || cluster.mode > mode);
        draft.unbounded.push(Region {
            mode,
            extent: root.map_or(Extent::Anywhere, Extent::Object),
            loc,
        });
    }

    /// Changes one thing so that a recursive call comes closer to fitting. Gives false if it fits.
    fn accommodate(&mut self, group: &Group, index: usize, call: usize) -> bool {
        let member = &group.members[index];
        let call = &member.model.calls[call];
        if !call.callee.is_recursive {
            return false;
        }
        let is_stray = |access: &Access| {
            group.is_visible(access) && !group.is_covered(member, &member.regions, access)
        };
        let Some(access) = group.accesses_of(member, call).into_iter().find(is_stray) else {
            return false;
        };
        let scope = Scope(group, member);
        let clusters = self.drafts[index].clusters.iter().enumerate();
        let alike = clusters.filter(|(_, cluster)| {
            access.bytes.is_some()
                && Some(&cluster.root) == access.root.as_ref()
                && cluster.mode == access.mode
        });
        let breached =
            alike.map(|(at, cluster)| (at, cluster.breaches(scope, &access), cluster.region().loc));
        // A region keeps the location of its first access, so an equal one marks the same cluster.
        let Some((at, sides, _)) =
            breached.min_by_key(|(_, sides, loc)| (*loc != access.loc, sides.len()))
        else {
            self.add(scope, index, &access, &[]);
            if let Some(mut cluster) = self.drafts[index].clusters.pop() {
                cluster.choose(scope, self.hint(index, &cluster));
                self.drafts[index].clusters.push(cluster);
            }
            return true;
        };
        let cluster = &mut self.drafts[index].clusters[at];
        if sides.is_empty() || !sides.into_iter().all(|side| cluster.widen(scope, side, &access)) {
            self.failures.insert((index, cluster.root.clone()));
            self.give_up(index, access.root, access.mode, access.loc);
        }
        true
    }
}
