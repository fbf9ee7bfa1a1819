//! What tier 1 counts in one function, and what the optimizer learns from it.

mod branches;
mod calls;
mod values;

use branches::BranchCounters;
use calls::CallCounters;
use forkast_ir::{Block, Cfg, Dominators, FuncId, Function, Loops};
use hdrhistogram::Histogram;
use values::ValueCounters;
pub use values::{ExpectedValue, Purpose};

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

    /// Puts weights and miss rates on a copy of the canonical body.
    pub fn annotate(&self, body: &mut Function) {
        self.branches.annotate(body);
    }

    /// The values that have nearly always been one constant, where knowing it pays for the test.
    /// `function_at` tells which function an address belongs to.
    pub fn expected_values(
        &self,
        canonical: &Function,
        function_at: impl Fn(u64) -> Option<FuncId>,
    ) -> Vec<ExpectedValue> {
        let counts = self.branches.block_counts(canonical, self.calls());
        self.values.expected(|block: Block| counts[block], function_at)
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
