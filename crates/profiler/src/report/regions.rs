//! The parts of a report that span functions: recursions, parallel sites and speculations.

use super::{Conflict, Context, Recursion, Site, SiteKind, Speculation, SpeculationKind, Speedup};
use crate::profile::{self, Bet, Distribution, FunctionProfile};
use std::cmp::Reverse;
use std::collections::BTreeMap;

const CORES: [u32; 6] = [2, 4, 8, 16, 32, 64];
/// The operations that fit in the time that it takes to wake the other cores and to join them.
const ENTRY_COST: f64 = 10_000.0;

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
    let conflict =
        |&at| Conflict { at: context.locate(at), count: context.hotness.count(at).unwrap_or(0) };
    let describe = |site: &'p profile::Site| {
        let total_share = context.hotness.share(site.work);
        Site {
            function: context.function_name(site.function),
            at: context.locate(site.at),
            kind: if site.calls.is_empty() { SiteKind::Loop } else { SiteKind::Calls },
            calls: site.calls.iter().map(|&at| context.locate(at)).collect(),
            verdict: site.verdict,
            regions: &site.regions,
            guard: site.guard.as_deref(),
            reason: site.reason.as_deref(),
            conflict: site.conflict.iter().map(conflict).collect(),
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
