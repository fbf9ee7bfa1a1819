//! The parts of a report that span functions: recursions, parallel sites and speculations.

use super::{
    Blockage, Conflict, Context, Recursion, Site, SiteKind, Speculation, SpeculationKind, Speedup,
};
use crate::dataflow::{self, Reach};
use crate::profile::{self, Access, Bet, DefinitionKind, Distribution, FunctionProfile, Position};
use std::cmp::Reverse;
use std::collections::BTreeMap;

const CORES: [u32; 6] = [2, 4, 8, 16, 32, 64];
/// The operations that fit in the time that it takes to wake the other cores and to join them.
pub const ENTRY_COST: f64 = 10_000.0;

pub fn recursions<'p>(context: &Context<'p>) -> Vec<Recursion<'p>> {
    let mut groups: BTreeMap<u32, Vec<&FunctionProfile>> = BTreeMap::new();
    for function in context.profile.functions.iter().filter(|function| function.calls() > 0) {
        if let Some(number) = function.recursion {
            groups.entry(number).or_default().push(function);
        }
    }
    let describe = |mut members: Vec<&'p FunctionProfile>| {
        members.sort_by_cached_key(|member| Reverse(member.total_work()));
        let pooled = |of: fn(&FunctionProfile) -> &Distribution| {
            Distribution::of(members.iter().flat_map(|member| of(member).0.iter().copied()))
        };
        let depth = pooled(|member| &member.depths).percentiles().filter(|depth| depth.max > 1)?;
        Some(Recursion {
            functions: members.iter().map(|member| &*member.name).collect(),
            calls: members.iter().map(|member| member.calls()).sum(),
            total_share: context.hotness.share(members.iter().map(|it| it.total_work()).sum()),
            depth: Some(depth),
            call_size: pooled(|member| &member.call_sizes).percentiles(),
        })
    };
    let mut recursions: Vec<_> = groups.into_values().filter_map(describe).collect();
    recursions.sort_by(|a, b| b.total_share.total_cmp(&a.total_share));
    recursions
}

pub fn sites<'p>(context: &Context<'p>) -> Vec<Site<'p>> {
    let conflict = |&at| Conflict { at: context.locate(at), count: context.hotness.count(at) };
    let describe = |site: &'p profile::Site| {
        let total_share = context.hotness.share(site.work);
        Site {
            function: context.function_name(site.function),
            at: context.locate(site.at),
            kind: SiteKind::of(site),
            calls: site.calls.iter().map(|&at| context.locate(at)).collect(),
            verdict: site.verdict,
            regions: &site.regions,
            guard: site.guard.as_deref(),
            reason: site.reason.as_deref(),
            conflict: site.conflict.iter().map(conflict).collect(),
            blockage: blockage(context, site),
            entries: site.entries,
            work: site.work,
            span: site.span,
            total_share,
            speedups: CORES.map(|cores| predict(site, total_share, cores)).into(),
        }
    };
    let mut sites: Vec<_> = context.profile.sites.iter().map(describe).collect();
    sites.sort_by_key(|site| Reverse(site.work));
    sites
}

/// A dependence needs each of its accesses, so it is real no more often than the rarest of them.
fn blockage(context: &Context, site: &profile::Site) -> Option<Blockage> {
    let count = |&at: &Position| context.hotness.count(at);
    let tasks = site.tasks;
    let exposed = |at: &Position| match exposure(context, *at, &site.conflict) {
        Some(share) => (count(at) as f64 * share).round() as u64,
        None => count(at),
    };
    let count = site.conflict.iter().map(exposed).min().filter(|_| tasks > 0)?.min(tasks);
    Some(Blockage { tasks, count, probability: count as f64 / tasks as f64 })
}

/// If the conflict is over a variable and this access reads it, the share of its executions that
/// could see another task's store: those that no other assignment in its own function reached.
fn exposure(context: &Context, at: Position, conflict: &[Position]) -> Option<f64> {
    let is_assigned_at = |name: &str, &store: &Position| {
        let variables = context.function_at(store).into_iter().flat_map(|it| &it.variables);
        let mut definitions = variables.filter(|it| it.name == name).flat_map(|it| &it.definitions);
        definitions.any(|it| it.at == store && it.kind == DefinitionKind::Assignment)
    };
    let function = context.function_at(at).filter(|_| conflict.len() > 1)?;
    let is_contended = |variable: u32| {
        conflict
            .iter()
            .any(|store| is_assigned_at(&function.variables[variable as usize].name, store))
    };
    let mut accesses = function.stretches().flat_map(|stretch| &stretch.accesses);
    let is_read_here = |it: &&Access| matches!(it, Access::Read { at: read, .. } if *read == at);
    let read = accesses.find(|it| is_read_here(it) && is_contended(it.variable()))?;
    let found = dataflow::uses(function)
        .into_iter()
        .find(|it| (it.at, it.variable) == (at, read.variable()))?;
    let shields = |reach: &&Reach| {
        let definition =
            function.variables[found.variable as usize].definitions[reach.definition as usize];
        definition.kind == DefinitionKind::Assignment && !conflict.contains(&definition.at)
    };
    let probability =
        |reach: &Reach| if context.profile.exact { reach.exact } else { reach.two_edge };
    Some(1.0 - found.definitions.iter().filter(shields).map(probability).sum::<f64>())
}

/// By Brent's bound for the site, and Amdahl's law for the program. A site that would lose is not
/// forked.
fn predict(site: &profile::Site, share: f64, cores: u32) -> Speedup {
    let (work, span) = (site.work as f64, site.span.min(site.work) as f64);
    let time = span + (work - span) / f64::from(cores) + site.entries as f64 * ENTRY_COST;
    let speedup = (work / time.max(1.0)).max(1.0);
    Speedup { cores, site: speedup, program: 1.0 / (1.0 - share + share / speedup) }
}

pub fn speculations<'p>(context: &Context<'p>) -> Vec<Speculation<'p>> {
    let mut all: Vec<_> = context.profile.speculations.iter().collect();
    all.sort_by_key(|speculation| Reverse(context.hotness.count(speculation.at)));
    let describe = |speculation: &profile::Speculation| Speculation {
        function: context.function_name(speculation.function),
        at: context.locate(speculation.at),
        kind: match speculation.bet {
            Bet::Number { .. } => SpeculationKind::Value,
            Bet::Callee { .. } => SpeculationKind::Callee,
            Bet::Branch { .. } => SpeculationKind::Branch,
        },
        description: speculation.bet.to_string(),
        probability: speculation.probability,
    };
    all.into_iter().map(describe).collect()
}
