//! How much of a run is in parallel sites, and in how large pieces.
//!
//! A site that runs inside another one must not count twice. So each function gets the share of its
//! work that is reached from outside all parallel sites, callers first, and its sites count by that.

use super::Parallelism;
use super::regions::ENTRY_COST;
use crate::profile::{FunctionProfile, Position, Profile, Site, Verdict};
use rustc_hash::FxHashMap;

/// A function, or those of one recursion.
#[derive(Clone, Default)]
struct Group<'p> {
    work: f64,
    /// The part of that which is done for calls in parallel sites.
    covered: f64,
    sites: Vec<&'p Site>,
    /// For each call of another group: that group, the work, and whether it is in a site.
    calls: Vec<(usize, f64, bool)>,
    /// The calls of it whose callers are still to be visited.
    callers: usize,
}

pub fn measure(profile: &Profile) -> Parallelism {
    let mut groups = groups(profile);
    let mut ready: Vec<usize> = (0..groups.len()).filter(|&it| groups[it].callers == 0).collect();
    let (mut work, mut entries) = (0.0, 0.0);
    while let Some(index) = ready.pop() {
        let group = std::mem::take(&mut groups[index]);
        let open = (1.0 - group.covered / group.work.max(1.0)).max(0.0);
        work += open * group.sites.iter().map(|site| site.work as f64).sum::<f64>();
        entries += open * group.sites.iter().map(|site| site.entries as f64).sum::<f64>();
        for (callee, work, is_in_site) in group.calls {
            groups[callee].covered += if is_in_site { work } else { work * (1.0 - open) };
            groups[callee].callers -= 1;
            ready.extend((groups[callee].callers == 0).then_some(callee));
        }
    }
    Parallelism {
        coverage: (work / profile.work().max(1) as f64).min(1.0),
        granularity: (work / entries.max(1.0)).round() as u64,
    }
}

/// Each is at the index of its first function.
fn groups(profile: &Profile) -> Vec<Group<'_>> {
    let mut firsts = FxHashMap::default();
    let leader = |(index, function): (usize, &FunctionProfile)| {
        function.recursion.map_or(index, |number| *firsts.entry(number).or_insert(index))
    };
    let leaders: Vec<usize> = profile.functions.iter().enumerate().map(leader).collect();
    let mut sites: FxHashMap<Position, Vec<&Site>> = FxHashMap::default();
    for site in profile.sites.iter().filter(|site| pays(site)) {
        sites.entry(site.function).or_default().push(site);
    }
    let mut groups = vec![Group::default(); leaders.len()];
    for (function, &leader) in profile.functions.iter().zip(&leaders) {
        let own = outermost(function, sites.remove(&function.at).unwrap_or_default());
        let loops: Vec<&[u32]> = own.iter().map(|site| nodes_of(function, site)).collect();
        let recursion_forks =
            function.recursion.is_some() && own.iter().any(|it| !it.calls.is_empty());
        for (index, node) in (0..).zip(&function.nodes) {
            for (_, call) in node.calls() {
                let callee = call.callee.map(|callee| leaders[callee as usize]);
                let Some(callee) = callee.filter(|&callee| callee != leader) else { continue };
                let is_in_site = recursion_forks
                    || loops.iter().any(|nodes| nodes.contains(&index))
                    || own.iter().any(|site| site.calls.contains(&call.at));
                groups[leader].calls.push((callee, call.work as f64, is_in_site));
                groups[callee].callers += 1;
            }
        }
        let group = &mut groups[leader];
        group.work += function.total_work() as f64;
        group.sites.extend(own);
        if recursion_forks {
            // Its largest site holds the others.
            group.sites = Vec::from_iter(group.sites.iter().copied().max_by_key(|it| it.work));
        }
    }
    groups
}

/// Whether it may fork, and has enough work at each entry to do so.
fn pays(site: &Site) -> bool {
    site.verdict != Verdict::Sequential && site.work as f64 > site.entries as f64 * ENTRY_COST
}

/// Those of its loop. A site of calls has none.
fn nodes_of<'p>(function: &'p FunctionProfile, site: &Site) -> &'p [u32] {
    let index = function.loop_at(site.at).filter(|_| site.calls.is_empty());
    index.map_or(&[], |index| &function.loops[index].nodes)
}

/// Where loops fork, the calls of a function that does not recurse keep their order.
fn outermost<'p>(function: &FunctionProfile, sites: Vec<&'p Site>) -> Vec<&'p Site> {
    let loops: Vec<&[u32]> = sites.iter().map(|site| nodes_of(function, site)).collect();
    let is_outermost = |own: &[u32]| match own.first() {
        Some(header) => {
            !loops.iter().any(|other| other.len() > own.len() && other.contains(header))
        }
        None => function.recursion.is_some() || loops.iter().all(|nodes| nodes.is_empty()),
    };
    let paired = sites.into_iter().zip(&loops);
    paired.filter(|(_, own)| is_outermost(own)).map(|(site, _)| site).collect()
}
