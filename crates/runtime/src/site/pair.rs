//! The guard between two calls on its own, without generated code, so that it can be measured.

use super::area::Touch;
use super::footprint::{Footprint, Unknown};

/// Tells whether two calls of one function are independent.
pub struct PairGuard {
    footprint: Footprint,
    unknowns: Vec<i128>,
    touches: Vec<Touch>,
}

impl PairGuard {
    /// `None` if the footprint loads from memory, which only generated code can vouch for.
    pub fn new(footprint: Footprint) -> Option<Self> {
        let loads = footprint.unknowns.iter().any(|it| matches!(it, Unknown::Input { .. }));
        (!loads).then(|| Self { footprint, unknowns: Vec::new(), touches: Vec::new() })
    }

    /// Each call is given by its operands.
    pub fn holds(&mut self, first: &[u64], second: &[u64]) -> bool {
        self.touches.clear();
        let (Some(middle), Some(_)) = (self.add(first), self.add(second)) else { return false };
        let (earlier, later) = self.touches.split_at(middle);
        !earlier.iter().any(|touch| later.iter().any(|other| touch.conflicts_with(other)))
    }

    /// Adds what a call touches, and returns the number of touches so far.
    fn add(&mut self, operands: &[u64]) -> Option<usize> {
        // SAFETY: a footprint without inputs reads no memory.
        unsafe { self.footprint.evaluate(operands, &mut self.unknowns, &mut self.touches) }.ok()?;
        Some(self.touches.len())
    }
}
