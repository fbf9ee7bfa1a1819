//! Parallel loops, as a case of divide and conquer.
//!
//! A loop becomes a *range* function that runs `count` iterations from given values of the loop's
//! parameters. Running a range is the same as running its two halves, so the range gets a site like
//! any recursion: the same summaries, guard, cutoffs and ordered effects. In front of the original
//! loop, a driver runs rounds of iterations, each in up to three stages:
//!
//! | Stage | Threads | Does |
//! |---|---|---|
//! | scout | one | makes only the loop's tests, to count the iterations that no `break` will end |
//! | range | all | the bulk of the work |
//! | tail | one | what has to keep its order, on values that the range has written down |
//!
//! Where the tests are the bulk of the work, the range is *speculative*: it writes nothing, and
//! stops at the first iteration that would leave. In every case the driver runs only iterations
//! that reach their end. It then enters the original loop, which runs the one that leaves.

mod admission;
mod arguments;
mod attempts;
mod callees;
mod carried;
mod chains;
mod control;
mod counted;
mod course;
mod draft;
mod driver;
mod excerpt;
mod extremes;
mod globals;
mod induction;
mod inputs;
mod inspected;
mod nest;
mod privates;
mod prospects;
mod range;
mod reshape;
mod search;
mod slice;
mod split;
mod stages;
mod tables;
mod tail;
mod updates;
mod walks;
mod work;

pub use admission::Admission;
pub use arguments::{SCRATCH_NAME, is_scratch_access};
pub use driver::add_driver;
pub use inputs::is_within_global;
pub use inspected::Iterations;
pub use search::find;
pub use work::work_by_loop;

use super::Planned;
use carried::Carried;
use course::Course;
use draft::Draft;
use forkast_analysis::Reason;
use forkast_ir::{FuncId, Function, Loc};
use inputs::Inputs;
use nest::Nest;
use slice::Slice;
use stages::Stages;
use std::sync::Arc;
use tail::Tail;

/// Why a loop's iterations keep their order.
#[derive(Clone, Debug)]
pub enum Refusal {
    /// The number of iterations is not known on entry, and cannot be found out on the way.
    Uncounted,
    /// It can be left here before its count is up, and cannot run ahead of that.
    EarlyExit(Loc),
    /// Each iteration needs this variable from the one before, which computes it here.
    Carried(Option<String>, Loc),
    /// All there is to an iteration is a step of a sum that has to be made in order.
    OnlyFolds,
    /// With the body whose names the reason uses, if that is not the function's own.
    Memory(Reason, Option<Arc<Function>>),
}

/// A loop whose iterations can run side by side.
#[derive(Clone)]
pub struct ParallelLoop {
    pub range: FuncId,
    /// The range as its two halves.
    pub split: Arc<Planned>,
    /// In words: how what it carries is combined, what is private, and what is inspected.
    pub remarks: Vec<String>,
    pub inspections: Vec<String>,
    /// Why the guard may well fail.
    doubt: Option<Reason>,
    draft: Draft,
    stages: Stages,
    shape: Arc<Shape>,
    walk: Option<Arc<walks::Walk>>,
}

impl ParallelLoop {
    /// The body that the loop was taken apart in, given the one that it was found in.
    fn source<'a>(&'a self, body: &'a Function) -> &'a Function {
        self.walk.as_ref().map_or(body, |walk| &walk.source)
    }
}

/// How a loop was taken apart.
struct Shape {
    course: Course,
    ending: Ending,
    carried: Carried,
    tail: Tail,
    inputs: Inputs,
}

/// How the driver learns where the loop ends.
#[derive(Clone)]
enum Ending {
    /// From its tests alone.
    Counted,
    /// By running this slice of it ahead.
    Scouted(Slice),
    /// From the range and the tail.
    Speculative,
}

impl Shape {
    /// Whether the range's parameter at `position` is the same for every part of the loop.
    fn is_input(&self, position: usize) -> bool {
        arguments::Arguments::input_positions(self).contains(&position)
    }

    fn is_speculative(&self) -> bool {
        matches!(self.ending, Ending::Speculative)
    }
}

/// What became of one loop.
#[derive(Clone)]
pub struct LoopSite {
    pub loc: Loc,
    pub outcome: Result<ParallelLoop, Refusal>,
}

/// The loops of one function that were looked at.
pub struct LoopSites {
    /// The function's body, reshaped for the sake of its loops.
    pub body: Function,
    pub sites: Vec<LoopSite>,
}

impl LoopSites {
    /// Drops the loops that would spend longer following links ahead than they have work to share.
    /// `work` gives the instructions of one iteration.
    pub fn drop_light_walks(&mut self, work: impl Fn(Loc) -> f64) {
        const WORK_OF_A_WALK: f64 = 80.0;
        let walks = |it: &ParallelLoop| it.walk.is_some() || it.draft.iterations.is_some();
        self.sites.retain(|site| {
            !site.outcome.as_ref().is_ok_and(walks) || work(site.loc) >= WORK_OF_A_WALK
        });
    }

    pub fn parallel(&self) -> impl Iterator<Item = &ParallelLoop> {
        self.sites.iter().filter_map(|site| site.outcome.as_ref().ok())
    }
}
