//! How much a loop does each time that it is entered, by the profile or else by its shape.

use super::Nest;
use crate::Frequencies;
use crate::fork::Host;
use forkast_ir::{Block, Cfg, Dominators, FuncId, Function, Inst, Loc, Loop, Loops, Module, Op};
use rustc_hash::FxHashMap;

/// In instructions: a call into the C library, and one that cannot be looked into.
const LIBRARY_CALL: f64 = 60.0;
const RECURSIVE_CALL: f64 = 2000.0;
const DEEPEST_CALLS: usize = 6;
/// Where the shape of one body is all there is to go by: a call that was not worth inlining, and
/// the iterations of an inner loop.
const OWN_CALL: f64 = 400.0;
const INNER_TRIPS: f64 = 16.0;
/// An iteration that does less is not worth handing its terms to another thread, or skipping to.
pub const SUBSTANTIAL: f64 = 40.0;

/// In instructions.
#[derive(Clone, Copy, Debug)]
pub struct Work {
    pub per_entry: f64,
    pub per_iteration: f64,
}

/// By the location of each header.
pub fn work_by_loop(host: &dyn Host, id: FuncId) -> FxHashMap<Loc, Work> {
    let mut estimator = Estimator { host, calls: FxHashMap::default(), depth: 0 };
    let function = host.profiled(id);
    let (_, loops, frequencies) = shape(&function);
    let work = loops.iter().map(|(id, data)| {
        let per_iteration = estimator.blocks(&function, &data.blocks, &frequencies)
            / frequencies[data.header].max(f64::MIN_POSITIVE);
        (
            function[data.header].loc,
            Work { per_entry: per_iteration * frequencies.trips(id), per_iteration },
        )
    });
    work.collect()
}

/// What each instruction of a loop adds to one iteration. No profile has a say, so `explain` and a
/// run agree on it.
pub(super) fn guesses<'n>(
    module: &'n Module,
    nest: &'n Nest,
    id: Loop,
) -> impl Iterator<Item = (Block, Inst, f64)> + 'n {
    nest.loops[id].blocks.iter().flat_map(move |&block| {
        let depth = nest.loops.enclosing(block).take_while(|&inner| inner != id).count();
        nest.function[block].insts.iter().map(move |&inst| {
            let each = match module.defined_callee(nest.function, inst) {
                Some(_) => OWN_CALL,
                None if matches!(nest.function[inst].op, Op::Call(_)) => LIBRARY_CALL,
                None => 1.0,
            };
            (block, inst, each * INNER_TRIPS.powi(depth as i32))
        })
    })
}

fn shape(function: &Function) -> (Cfg, Loops, Frequencies) {
    let cfg = Cfg::new(function);
    let loops = Loops::new(&cfg, &Dominators::new(&cfg));
    let frequencies = Frequencies::new(function, &cfg, &loops);
    (cfg, loops, frequencies)
}

struct Estimator<'a> {
    host: &'a dyn Host,
    calls: FxHashMap<FuncId, f64>,
    depth: usize,
}

impl Estimator<'_> {
    fn blocks(&mut self, function: &Function, blocks: &[Block], frequencies: &Frequencies) -> f64 {
        let mut work = 0.0;
        for &block in blocks {
            let costs = function[block].insts.iter().map(|&inst| {
                match self.host.module().defined_callee(function, inst) {
                    Some(callee) => self.call(callee),
                    None if matches!(function[inst].op, Op::Call(_) | Op::MemCopy | Op::MemSet) => {
                        LIBRARY_CALL
                    }
                    None => 1.0,
                }
            });
            work += (1.0 + costs.sum::<f64>()) * frequencies[block];
        }
        work
    }

    fn call(&mut self, id: FuncId) -> f64 {
        if !self.calls.contains_key(&id) && self.depth < DEEPEST_CALLS {
            self.calls.insert(id, RECURSIVE_CALL);
            self.depth += 1;
            let function = self.host.profiled(id);
            let (cfg, _, frequencies) = shape(&function);
            let work = self.blocks(&function, cfg.order(), &frequencies);
            self.depth -= 1;
            self.calls.insert(id, work);
        }
        self.calls.get(&id).copied().unwrap_or(RECURSIVE_CALL)
    }
}
