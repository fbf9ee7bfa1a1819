//! What tier 1 counts in one function, and what the optimizer learns from it.

mod branches;
mod calls;
mod values;

pub use branches::Correlation;
pub use values::{Purpose, ValueCounters};

use crate::profile::{Bet, Position, Speculation};
use branches::BranchCounters;
use calls::CallCounters;
use forkast_ir::{
    Block, BlockData, Cfg, Constant, Dominators, FuncId, Function, Loc, Loops, Module, Terminator,
};
use hdrhistogram::Histogram;
use serde::{Deserialize, Serialize};
use values::ExpectedValue;

/// What tier 1 has found out about a function, and a whole run's counts cannot tell.
#[derive(Debug, Serialize, Deserialize)]
pub struct Observations {
    pub function: Position,
    pub speculations: Vec<Speculation>,
    pub miss_rates: Vec<(Position, f32)>,
}

/// The counters of one canonical body. They must outlive the code that counts into them, and may
/// be read while it runs.
pub struct Counters {
    calls: Box<CallCounters>,
    branches: BranchCounters,
    values: ValueCounters,
}

impl Counters {
    pub fn new(canonical: &Function) -> Counters {
        let cfg = Cfg::new(canonical);
        let loops = Loops::new(&cfg, &Dominators::new(&cfg));
        Counters {
            calls: Box::new(CallCounters::new(canonical, &loops)),
            branches: BranchCounters::new(canonical, &cfg, &loops),
            values: ValueCounters::new(canonical, &loops),
        }
    }

    /// Makes a copy of the canonical body count. Its blocks, values and instructions keep their
    /// numbers, and its blocks keep their terminators and the order of their edges.
    pub fn instrument(&self, body: &mut Function) {
        self.values.instrument(body);
        self.branches.instrument(body);
        self.calls.instrument(body);
    }

    /// Puts the profile so far on a copy of the canonical body of `id`: weights, miss rates, the
    /// values to specialize on and the branches to thread. `function_at` tells which function an
    /// address belongs to.
    pub fn annotate(
        &self,
        module: &Module,
        id: FuncId,
        body: &mut Function,
        function_at: impl Fn(u64) -> Option<FuncId>,
    ) -> Observations {
        self.branches.annotate(body);
        let function = module[id].loc.into();
        let mut speculations = Vec::new();
        let mut bet = |at: Loc, probability, bet| {
            speculations.push(Speculation { function, at: at.into(), probability, bet });
        };
        let counts = self.branches.block_counts(body, self.calls());
        for expected in self.values.expected(|block| counts[block], function_at) {
            body.expected.insert(expected.value, expected.constant);
            bet(expected.loc, expected.probability, describe(module, body, expected));
        }
        for correlation in self.branches.correlations(body) {
            correlation.annotate(body);
            let source = &body[correlation.source];
            let at = body[source.terminator.edges()[correlation.edge].target].loc;
            let from = departure(body, correlation.source);
            bet(at, correlation.probability, Bet::Branch { from, holds: correlation.holds });
        }
        let miss_rate = |block: &BlockData| match block.terminator {
            Terminator::Branch { miss_rate, .. } => Some((block.loc.into(), miss_rate?)),
            _ => None,
        };
        Observations {
            function,
            speculations,
            miss_rates: body.blocks.values().filter_map(miss_rate).collect(),
        }
    }

    /// How often the function has been entered in tier 1.
    pub fn calls(&self) -> u64 {
        self.calls.count()
    }

    /// The work of each of the first calls that have returned, as nanoseconds in tier 1, callees
    /// included. It is empty for a function with neither loops nor calls.
    pub fn call_times(&self) -> Histogram<u32> {
        self.calls.times()
    }
}

fn describe(module: &Module, body: &Function, expected: ExpectedValue) -> Bet {
    let ExpectedValue { value, constant, purpose, .. } = expected;
    let loaded = body.defining(value).and_then(|load| body.as_constant(*load.args.first()?));
    let variable = match loaded {
        Some(Constant::Global(global)) => module[global].variable.as_ref(),
        _ => body.variables.get(&value),
    };
    let variable = variable.map(|variable| variable.name.clone());
    match constant {
        Constant::Function(id) => {
            Bet::Callee { variable, name: module[id].name.clone(), defined: module[id].loc.into() }
        }
        Constant::Bits(bits) => {
            Bet::Number { variable, purpose, number: body.ty(value).sign_extend(bits) }
        }
        Constant::Global(_) | Constant::Slot(_) => unreachable!("no address of data is expected"),
    }
}

/// Where a path that leaves this block comes from, in terms that outlast the block.
pub fn departure(body: &Function, block: Block) -> Position {
    let last = body[block].insts.iter().map(|&inst| body[inst].loc).max();
    last.filter(|loc| loc.is_known()).unwrap_or(body[block].loc).into()
}
