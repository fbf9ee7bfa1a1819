//! Passes over values and branches.

mod arithmetic;
mod comparisons;
mod conversions;
mod correlated;
mod dead;
mod division;
mod flow;
mod regroup;
mod schedule;
mod selects;
mod simplify;
mod sink;
mod specialize;
mod thread;

pub use correlated::thread_correlated_branches;
pub use dead::remove_dead_code;
pub use division::{expand_divisions, expand_multiplications};
pub use regroup::regroup_chains;
pub use schedule::schedule_blocks;
pub use selects::convert_branches;
pub use sink::sink_computations;
pub use specialize::{specialize_callees, specialize_values};
pub use thread::thread_jumps;

use forkast_ir::{Function, Module};

/// How far a pass may depart from the source.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Level {
    /// Arithmetic and branches stay recognizable, for the profile and for proofs.
    Canonical,
    Full,
}

/// Each round rarely leaves work for more than the next.
const MAX_ROUNDS: usize = 6;

/// Folds and numbers values, and removes what is dead or trivial. The result is still canonical.
pub fn clean_up(function: &mut Function) {
    simplify_fully(None, function, Level::Canonical);
}

/// With a module, loads from read-only globals are folded too.
pub fn simplify_fully(module: Option<&Module>, function: &mut Function, level: Level) {
    flow::merge_chains(function);
    flow::remove_trivial_params(function);
    for _ in 0..MAX_ROUNDS {
        let mut changed = simplify::simplify(module, function, level);
        changed |= flow::remove_trivial_params(function);
        remove_dead_code(function);
        changed |= flow::merge_chains(function);
        changed |= flow::skip_empty_blocks(function);
        if !changed {
            break;
        }
    }
}
