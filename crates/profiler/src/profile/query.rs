//! How hot a place in the source is.

use super::{FunctionProfile, Node, Position, Profile};
use rustc_hash::FxHashMap;

/// An index over a profile. Shares are of the whole program's work, from 0 to 1.
pub struct Hotness {
    work: u64,
    counts: FxHashMap<Position, u64>,
    /// The largest count on each line, and its work with callees.
    lines: FxHashMap<(u32, u32), (u64, u64)>,
    /// The work of the outermost loop that starts on a line.
    loops: FxHashMap<(u32, u32), u64>,
    functions: FxHashMap<Position, u64>,
}

impl Profile {
    /// The work of the whole program, in operations.
    pub fn work(&self) -> u64 {
        self.functions.iter().map(FunctionProfile::work).sum()
    }

    pub fn hotness(&self) -> Hotness {
        let mut hotness = Hotness {
            work: self.work(),
            counts: FxHashMap::default(),
            lines: FxHashMap::default(),
            loops: FxHashMap::default(),
            functions: FxHashMap::default(),
        };
        self.functions.iter().for_each(|function| hotness.add(function));
        hotness
    }
}

impl Hotness {
    fn add(&mut self, function: &FunctionProfile) {
        *self.functions.entry(function.at).or_default() += function.total_work();
        for around in &function.loops {
            let work = function.nodes_of(around).map(Node::total_work).sum();
            self.loops.insert((around.at.file, around.at.line), work);
        }
        for stretch in function.stretches() {
            for &(at, cost) in &stretch.code {
                let count = self.counts.entry(at).or_default();
                *count = stretch.count.max(*count);
                let (count, work) = self.lines.entry((at.file, at.line)).or_default();
                *count = stretch.count.max(*count);
                *work += stretch.count * u64::from(cost);
            }
            for call in &stretch.calls {
                self.lines.entry((call.at.file, call.at.line)).or_default().1 += call.work;
            }
        }
    }

    pub fn share(&self, work: u64) -> f64 {
        (work as f64 / self.work.max(1) as f64).min(1.0)
    }

    /// Of the function defined there, with its callees.
    pub fn function_share(&self, defined: impl Into<Position>) -> f64 {
        self.share(self.functions.get(&defined.into()).copied().unwrap_or(0))
    }

    /// Of the loop that starts on the line, or else of the line itself, with their callees.
    pub fn line_share(&self, at: impl Into<Position>) -> f64 {
        let Position { file, line, .. } = at.into();
        let of_line = self.lines.get(&(file, line)).map(|&(_, work)| work);
        self.share(self.loops.get(&(file, line)).copied().or(of_line).unwrap_or(0))
    }

    /// How often the code at this position ran, or else the most frequent code on its line.
    pub fn count(&self, at: impl Into<Position>) -> Option<u64> {
        let at = at.into();
        let of_line = || self.lines.get(&(at.file, at.line)).map(|&(count, _)| count);
        self.counts.get(&at).copied().or_else(of_line)
    }
}
