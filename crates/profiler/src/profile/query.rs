//! How hot a place in the source is.

use super::{FunctionProfile, Position, Profile};
use rustc_hash::FxHashMap;

/// An index over a profile.
pub struct Hotness {
    work: u64,
    /// A line is here too, with column 0 and the count of its most frequent code.
    counts: FxHashMap<Position, u64>,
}

impl Profile {
    /// The work of the whole program, in operations.
    pub fn work(&self) -> u64 {
        self.functions.iter().map(FunctionProfile::work).sum()
    }

    pub fn hotness(&self) -> Hotness {
        let mut counts = FxHashMap::<Position, u64>::default();
        for stretch in self.functions.iter().flat_map(FunctionProfile::stretches) {
            for at in stretch.code.iter().flat_map(|&(at, _)| [at, Position { column: 0, ..at }]) {
                let count = counts.entry(at).or_default();
                *count = stretch.count.max(*count);
            }
        }
        Hotness { work: self.work(), counts }
    }
}

impl Hotness {
    /// Of the whole program's work, from 0 to 1.
    pub fn share(&self, work: u64) -> f64 {
        (work as f64 / self.work.max(1) as f64).min(1.0)
    }

    /// How often the code at this position ran, or else the most frequent code on its line.
    pub fn count(&self, at: Position) -> u64 {
        let of_line = || self.counts.get(&Position { column: 0, ..at });
        self.counts.get(&at).or_else(of_line).copied().unwrap_or(0)
    }
}
