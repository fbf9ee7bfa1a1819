//! What is looked for along a path.

use super::frame::Frame;
use super::memory::Memory;
use super::{Object, Witness};
use crate::bounds::{Length, Operand};
use crate::summary::Mode;
use forkast_ir::{Block, FuncId, Function, Inst, Loc};
use std::ops::Range;
use std::sync::Arc;

/// An access that is sure to happen, as the path meets it.
pub struct Sighting<'s> {
    pub frame: &'s Frame<'s>,
    pub operand: &'s Operand,
    pub inst: Inst,
    /// Its position among the path's objects, and what it is.
    pub object: (usize, &'s Object),
    pub bytes: Range<i128>,
    /// The calls that lead to it, outermost first.
    pub calls: &'s [Loc],
    /// The part of the example that is not in variables.
    pub given: &'s [(String, i128)],
}

impl Sighting<'_> {
    pub fn loc(&self) -> Loc {
        self.frame.function[self.inst].loc
    }

    /// The variables that its address and its length come from.
    pub fn variables(&self) -> Vec<(String, i128)> {
        let mut values = vec![self.operand.address];
        if let Length::Exact(length) = &self.operand.length {
            values.extend(&length.factors);
        }
        self.frame.variables_behind(&values)
    }
}

pub trait Watcher {
    /// In instructions. In the second half, calls are passed over.
    const LONGEST_PATH: u32 = 40_000;
    /// Once all its paths together are this long, no further example is followed.
    const LONGEST_SEARCH: u32 = u32::MAX;

    fn see(&mut self, sighting: Sighting);

    /// Starts on another example, and gives what memory is known to hold.
    fn restart(&mut self) -> Memory {
        Memory::default()
    }

    /// The body to follow in place of the session's.
    fn body(&self, _: FuncId) -> Option<Arc<Function>> {
        None
    }

    /// How many iterations are followed before the path skips to the loop's last.
    fn leading_iterations(&self, _: &Frame, _header: Block) -> usize {
        1
    }

    /// The path has followed an instruction that is not pure, `depth` calls down. It goes on from
    /// the block that this gives, if any.
    fn follow(&mut self, _: &mut Frame, _: &mut Memory, _: Inst, _depth: usize) -> Option<Block> {
        None
    }

    /// These instructions may have run without the path. For skipped iterations, there is a header.
    fn pass_over(&mut self, _: &Frame, _: &[Inst], _header: Option<Block>, _depth: usize) {}
}

pub type IsAllowed<'a> = &'a dyn Fn(&Object, Mode, &Range<i128>) -> bool;

/// Collects the accesses that are not allowed.
pub struct Strays<'a> {
    start: FuncId,
    is_allowed: IsAllowed<'a>,
    /// One for each place, from all examples so far.
    pub witnesses: Vec<Witness>,
}

impl<'a> Strays<'a> {
    pub fn new(start: FuncId, is_allowed: IsAllowed<'a>) -> Strays<'a> {
        Strays { start, is_allowed, witnesses: Vec::new() }
    }
}

impl Watcher for Strays<'_> {
    fn see(&mut self, sighting: Sighting) {
        let Sighting { object: (_, object), calls, given, .. } = sighting;
        let (loc, mode, bytes) = (sighting.loc(), sighting.operand.mode, sighting.bytes.clone());
        if (self.is_allowed)(object, mode, &bytes) || self.witnesses.iter().any(|it| it.loc == loc)
        {
            return;
        }
        let mut example = given.to_vec();
        example.extend(sighting.variables().into_iter().filter(|it| !given.contains(it)));
        let (function, object, calls) = (self.start, object.clone(), calls.to_vec());
        self.witnesses.push(Witness { function, loc, mode, object, bytes, calls, example });
    }
}
