//! Inspects all the iterations of a loop before any of them runs.

use super::Territory;
use super::paths::Paths;
use super::shadow::Calls;
use super::walk::Walker;
use crate::site::area::Touch;
use crate::site::{LINEAGE, Site};

/// So many iterations are fetched into the cache together, up to so many nodes.
const GROUP: usize = 16;
const MOST_FETCHED: usize = 4096;

/// What the iterations of a loop touch. Operand zero says how many there are.
#[derive(Debug)]
pub struct Iterations {
    /// What all of them read, and what each may touch besides.
    pub common: Paths,
    pub own: Paths,
    pub counters: Vec<Counter>,
    /// The operand that moves along a table of elements. The paths see the element in its place.
    pub cursor: Option<usize>,
}

/// An operand that changes by a constant step.
#[derive(Clone, Copy, Debug)]
pub struct Counter {
    pub operand: usize,
    pub step: i64,
    pub bits: u32,
}

impl Iterations {
    /// Whether the iterations are independent, and none of them writes the `inputs`.
    ///
    /// # Safety
    /// No other thread writes or unmaps what they will touch. A cursor has an element for each.
    pub(in crate::site) unsafe fn are_apart(
        &self,
        site: &Site,
        operands: &[u64],
        inputs: &[Touch],
    ) -> bool {
        let (mut territory, depth) = (Territory::default(), LINEAGE.get().depth);
        let are_apart = site.inspect(depth, || {
            // SAFETY: as the caller promises.
            unsafe { self.walk(territory.walker(), operands) }.is_some()
                && territory.is_complete()
                && !territory.meets(inputs, Calls::All)
        });
        territory.release();
        if !are_apart {
            site.settle_inspection(depth);
        }
        are_apart
    }

    /// # Safety
    /// As for [`Iterations::are_apart`].
    unsafe fn walk(&self, walker: &mut Walker, operands: &[u64]) -> Option<()> {
        let (count, mut group, mut visits) = (operands[0] as usize, Vec::new(), 0);
        // SAFETY: as the caller promises.
        unsafe {
            walker.walk(&self.common, operands).ok()?;
            for first in (0..count).step_by(GROUP) {
                group.clear();
                (first..count.min(first + GROUP))
                    .for_each(|index| self.add_operands(operands, index, &mut group));
                let mut each = group.chunks(operands.len());
                // The last group tells how far to go, for nothing else stops a fetch on a cycle.
                if self.own.have_links() {
                    walker.fetch(&self.own, each.clone(), visits);
                }
                let walk = |sum, own| walker.walk(&self.own, own).map(|visits| sum + visits);
                visits = MOST_FETCHED.min(each.try_fold(0, walk).ok()?);
            }
        }
        Some(())
    }

    /// Appends those of one iteration.
    ///
    /// # Safety
    /// A cursor has an element at this index.
    unsafe fn add_operands(&self, first: &[u64], index: usize, all: &mut Vec<u64>) {
        let start = all.len();
        all.extend(first);
        let own = &mut all[start..];
        for &Counter { operand, step, bits } in &self.counters {
            let value = (own[operand] as i64).wrapping_add(step.wrapping_mul(index as i64));
            own[operand] = (value << (64 - bits) >> (64 - bits)) as u64;
        }
        if let Some(cursor) = self.cursor {
            // SAFETY: as the caller promises.
            own[cursor] = unsafe { (own[cursor] as *const u64).read() };
        }
    }
}
