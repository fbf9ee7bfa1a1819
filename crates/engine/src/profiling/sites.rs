//! The program's parallel sites, as a profile holds them.

use crate::{SiteExplanation, SiteVerdict};
use forkast_ir::Module;
use forkast_profiler::SitePlan;
use forkast_profiler::profile::{Position, Site, Verdict};

pub fn plans(module: &Module) -> Vec<SitePlan> {
    let plan = |site: SiteExplanation| {
        let pairs = site.independent.iter().map(|&(earlier, later)| (earlier.into(), later.into()));
        SitePlan { independent: pairs.collect(), site: unmeasured(module, &site) }
    };
    crate::explain(module).into_iter().map(plan).collect()
}

pub fn unmeasured(module: &Module, site: &SiteExplanation) -> Site {
    let mut calls: Vec<Position> =
        site.calls.iter().flat_map(|call| &call.locs).map(|&loc| loc.into()).collect();
    calls.sort_unstable();
    calls.dedup();
    let regions = site
        .calls
        .iter()
        .flat_map(|call| call.behaviour.iter().map(|region| format!("{} {region}", call.heading)));
    let declaration = &module[site.function];
    let (function, end) = (declaration.loc.into(), declaration.end.into());
    Site {
        function,
        at: site
            .header
            .map(Position::from)
            .or_else(|| calls.iter().copied().find(|at| (function..=end).contains(at)))
            .unwrap_or(function),
        calls,
        verdict: match site.verdict {
            SiteVerdict::Proved => Verdict::Proved,
            SiteVerdict::Guarded => Verdict::Guarded,
            SiteVerdict::Speculative => Verdict::Speculative,
            SiteVerdict::Sequential => Verdict::Sequential,
        },
        regions: regions.collect(),
        guard: (!site.guard.is_empty()).then(|| site.guard.join("; ")),
        reason: site.cause.as_ref().map(|cause| cause.message.clone()),
        conflict: site.cause.iter().flat_map(|it| &it.notes).map(|note| note.loc.into()).collect(),
        entries: 0,
        tasks: 0,
        work: 0,
        span: 0,
    }
}
