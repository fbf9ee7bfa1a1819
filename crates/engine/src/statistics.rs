//! What the engine has done so far.

use crate::engine::Engine;
use crate::forking::SiteStatistics;
use crate::link::Tier;
use crate::{BoundsStatistics, Mode, lock};
use forkast_ir::FuncId;
use serde::Serialize;
use std::collections::BTreeMap;
use std::sync::Mutex;
use std::time::{Duration, Instant};

/// Fields may be added, but none changes its meaning while `version` stays the same.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Statistics {
    pub version: u32,
    pub mode: Mode,
    pub threads: usize,
    /// Since the front end started.
    pub elapsed_seconds: f64,
    /// The sum of the next three. Tier 2 mostly runs beside the program.
    pub compile_seconds: f64,
    pub frontend_seconds: f64,
    pub tier1_seconds: f64,
    pub tier2_seconds: f64,
    pub forks: u64,
    pub steals: u64,
    pub guard_failures: u64,
    /// Each function that was compiled, clones and continuations included.
    pub functions: Vec<FunctionStatistics>,
    pub sites: Vec<SiteStatistics>,
    /// Present with [`crate::Options::check_bounds`].
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bounds_checks: Option<BoundsStatistics>,
}

#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct FunctionStatistics {
    pub name: String,
    pub line: u32,
    /// 1 or 2, or 0 if it has no code. A function whose calls go to a forking clone is in tier 2.
    pub tier: u8,
    /// Its calls in tier 1.
    pub calls: u64,
    pub tier1_seconds: f64,
    pub tier2_seconds: f64,
    /// For a loop that was replaced on the stack, the function that it is in.
    pub loop_of: Option<String>,
    /// Why the compiler failed on it.
    pub failure: Option<String>,
}

#[derive(Clone, Default)]
struct Record {
    tier1: Duration,
    tier2: Duration,
    loop_of: Option<FuncId>,
    failure: Option<String>,
}

pub struct Log {
    start: Instant,
    frontend: Duration,
    records: Mutex<BTreeMap<FuncId, Record>>,
}

impl Log {
    pub fn new(frontend: Duration) -> Log {
        Log { start: Instant::now(), frontend, records: Mutex::default() }
    }

    pub fn record(&self, id: FuncId, tier: Tier, time: Duration, failure: Option<&String>) {
        let mut records = lock(&self.records);
        let record = records.entry(id).or_default();
        *(if tier == Tier::Baseline { &mut record.tier1 } else { &mut record.tier2 }) += time;
        record.failure = record.failure.take().or(failure.cloned());
    }

    pub fn note_continuation(&self, id: FuncId, owner: FuncId) {
        lock(&self.records).entry(id).or_default().loop_of = Some(owner);
    }
}

impl Engine {
    pub fn statistics(&self) -> Statistics {
        let records = lock(&self.log.records).clone();
        let functions: Vec<_> = records.into_iter().map(|(id, it)| self.describe(id, it)).collect();
        let frontend_seconds = self.log.frontend.as_secs_f64();
        let total = |part: fn(&FunctionStatistics) -> f64| functions.iter().map(part).sum::<f64>();
        let (tier1_seconds, tier2_seconds) =
            (total(|it| it.tier1_seconds), total(|it| it.tier2_seconds));
        let (pool, sites) = (self.pool.statistics(), self.forking.sites(self.module));
        Statistics {
            version: 1,
            mode: self.options.mode,
            threads: self.options.thread_count(),
            elapsed_seconds: frontend_seconds + self.log.start.elapsed().as_secs_f64(),
            compile_seconds: frontend_seconds + tier1_seconds + tier2_seconds,
            frontend_seconds,
            tier1_seconds,
            tier2_seconds,
            forks: pool.forks,
            steals: pool.steals,
            guard_failures: sites.iter().map(|site| site.guard_failures).sum(),
            functions,
            sites,
            bounds_checks: self.bounds_checks,
        }
    }

    fn describe(&self, id: FuncId, record: Record) -> FunctionStatistics {
        FunctionStatistics {
            name: self.module[id].name.clone(),
            line: self.module[id].loc.line,
            tier: match self.linker.code.tier(id) {
                Tier::Uncompiled => 0,
                Tier::Baseline => 1,
                Tier::Optimized | Tier::Redirected => 2,
            },
            calls: self.entries(id),
            tier1_seconds: record.tier1.as_secs_f64(),
            tier2_seconds: record.tier2.as_secs_f64(),
            loop_of: record.loop_of.map(|owner| self.module[owner].name.clone()),
            failure: record.failure,
        }
    }
}
