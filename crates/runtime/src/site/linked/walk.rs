//! Walks the real structure along a call's paths, and marks what the call may touch.
//!
//! The walk goes wherever the call *may* go, so it meets links that the program never follows,
//! which can hold anything. It loads only from pages that it has found readable. Garbage that leads
//! to readable memory only adds marks.

use super::paths::{Compiled, Link, Part, Paths, Slice, Use};
use super::shadow::{CELL_BYTES, Clash, GRAIN_BYTES, Marks, Shadow, WORD_BYTES};
use crate::mapping::PAGE;
use crate::site::Unknown;
use crate::site::extents::block_at;
use crate::site::footprint::load;
use rustc_hash::FxHashSet;
use std::ops::Range;

const MOST_ELEMENTS: usize = 1 << 24;
/// The C library keeps a block's size, and these flags, in the word before it.
const SIZE_FLAGS: usize = 7;

/// The buffers keep their capacity from one inspection to the next.
#[derive(Default)]
pub struct Walker {
    pub shadow: Shadow,
    /// Some call reads memory that is not marked.
    pub reads_anywhere: bool,
    pending: Vec<(usize, u8)>,
    /// The visits that a cell has no room for.
    visited: FxHashSet<(usize, u8)>,
    operands: Vec<u64>,
    unknowns: Vec<i128>,
}

impl Walker {
    /// Marks what one more call may touch.
    ///
    /// # Safety
    /// No other thread writes or unmaps what the call will touch.
    pub unsafe fn walk(&mut self, paths: &Paths, operands: &[u64]) -> Result<(), Clash> {
        self.shadow.next_call();
        self.reads_anywhere |= paths.reads_anywhere;
        self.pending.clear();
        self.visited.clear();
        self.operands.clear();
        self.operands.extend([0].iter().chain(operands));
        let mut walk = Walk { walker: self, paths };
        paths.kinds.first().map_or(Ok(()), |call| walk.extras(call, 0))?;
        while let Some((address, kind)) = walk.walker.pending.pop() {
            walk.visit(address, kind)?;
        }
        Ok(())
    }
}

/// It exists only under the promise made to [`Walker::walk`].
struct Walk<'a> {
    walker: &'a mut Walker,
    paths: &'a Paths,
}

impl Walk<'_> {
    #[inline(always)]
    fn visit(&mut self, address: usize, number: u8) -> Result<(), Clash> {
        let compiled = &self.paths.kinds[usize::from(number)];
        if !compiled.is_leaf && !self.is_first_visit(address, number) {
            return Ok(());
        }
        for &(offset, marks) in &compiled.patches {
            self.mark(moved(address, offset), marks)?;
        }
        // The first link is taken first, which is how most structures lie in memory.
        for link in compiled.kind.links.iter().rev() {
            self.follow(moved(address, link.offset), link)?;
        }
        if compiled.has_extras {
            self.extras(compiled, address)?;
        }
        if self.walker.shadow.is_full() { Err(Clash::Unknown) } else { Ok(()) }
    }

    #[inline(always)]
    fn is_first_visit(&mut self, address: usize, number: u8) -> bool {
        let cell = self.walker.shadow.cell(address).filter(|_| address.is_multiple_of(WORD_BYTES));
        match cell.map(|cell| cell.visitor(address)) {
            Some(visitor) if *visitor == number => false,
            Some(visitor @ 0) => {
                *visitor = number;
                true
            }
            _ => self.walker.visited.insert((address, number)),
        }
    }

    #[inline(always)]
    fn mark(&mut self, start: usize, mut marks: Marks) -> Result<(), Clash> {
        if !start.is_multiple_of(GRAIN_BYTES) {
            marks = marks.map(|grains| grains | grains << 1);
        }
        let (shadow, shift) = (&mut self.walker.shadow, start % CELL_BYTES / GRAIN_BYTES);
        shadow.cell(start).map_or(Ok(()), |cell| cell.mark(marks.map(|grains| grains << shift)))?;
        let beyond = marks.map(|grains| grains >> 1 >> (63 - shift));
        match beyond.is_empty() {
            true => Ok(()),
            false => {
                shadow.cell(start.wrapping_add(CELL_BYTES)).map_or(Ok(()), |cell| cell.mark(beyond))
            }
        }
    }

    #[inline(always)]
    fn follow(&mut self, at: usize, link: &Link) -> Result<(), Clash> {
        let shadow = &mut self.walker.shadow;
        if at.is_multiple_of(WORD_BYTES) {
            let Some(cell) = shadow.cell(at) else { return Ok(()) };
            if self.paths.relinks {
                cell.note_link(at, link.target)?;
            }
        } else if shadow.is_readable(at, WORD_BYTES) {
            shadow.mark_bytes(
                at..at + WORD_BYTES,
                if link.is_stored { Use::Write } else { Use::Pin },
            )?;
        } else {
            return Ok(());
        }
        // SAFETY: the word is readable. If another thread writes it, the call does not load it.
        let target = unsafe { (at as *const usize).read_unaligned() };
        if link.is_loaded && target >= PAGE {
            self.walker.pending.push((target, link.target));
        }
        Ok(())
    }

    /// An integer that bounds the walk. If it cannot be loaded, the call does not get that far.
    fn load(&mut self, at: usize, bytes: u32) -> Option<i128> {
        // SAFETY: the bytes are readable. If another thread writes them, the call does not load them.
        self.walker.shadow.is_readable(at, bytes as usize).then(|| unsafe { load(at, bytes) })
    }

    fn extras(
        &mut self,
        Compiled { kind, spans, .. }: &Compiled,
        address: usize,
    ) -> Result<(), Clash> {
        if kind.callees.as_ref().is_some_and(|callees| !callees.contains(&address)) {
            return Err(Clash::Unknown);
        }
        for (purpose, bytes) in spans {
            self.walker
                .shadow
                .mark_bytes(moved(address, bytes.start)..moved(address, bytes.end), *purpose)?;
        }
        for start in kind.texts.iter().map(|&offset| moved(address, offset)) {
            let end = (start..usize::MAX).find(|&at| self.load(at, 1).is_none_or(|byte| byte == 0));
            self.walker.shadow.mark_bytes(start..end.map_or(start, |end| end + 1), Use::Pin)?;
        }
        // This is the size of the block if there is one, and the call frees nothing else.
        for start in kind.frees.iter().map(|&offset| moved(address, offset)) {
            let block = crate::small_heap::block_around(start).unwrap_or_else(|| {
                let size = self.load(start.wrapping_sub(WORD_BYTES), WORD_BYTES as u32).unwrap_or(0)
                    as usize;
                start..start.saturating_add((size & !SIZE_FLAGS).saturating_sub(WORD_BYTES))
            });
            self.walker.shadow.mark_bytes(block, Use::Free)?;
        }
        kind.parts.iter().try_for_each(|part| self.part(part, address))?;
        kind.slices.iter().try_for_each(|slice| self.slice(slice, address))
    }

    fn part(&mut self, part: &Part, address: usize) -> Result<(), Clash> {
        let target = &self.paths.kinds[usize::from(part.target)];
        // SAFETY: `sees_blocks` vouches for the program's libraries.
        let block = || self.paths.sees_blocks.then(|| unsafe { block_at(address) })?;
        let Some(object) = part.global.clone().or_else(block) else {
            let only_reads =
                target.is_leaf && target.kind.uses.iter().all(|(purpose, _)| *purpose == Use::Read);
            self.walker.reads_anywhere |= only_reads;
            return if only_reads { Ok(()) } else { Err(Clash::Unknown) };
        };
        if target.is_leaf {
            let mut purposes = target.kind.uses.iter().map(|(purpose, _)| *purpose);
            return purposes
                .try_for_each(|purpose| self.walker.shadow.mark_bytes(object.clone(), purpose));
        }
        // An element's address may be outside the object, if its fields are at a distance.
        let (start, reach) = (moved(address, part.offset), target.reach());
        let lowest = moved(object.start, -reach.end);
        let first = lowest.wrapping_add(
            (start as i64).wrapping_sub(lowest as i64).rem_euclid(part.step as i64) as usize,
        );
        let is_inside = |at: &usize| {
            moved(*at, reach.end) > object.start && moved(*at, reach.start) < object.end
        };
        let elements = (first..moved(object.end, -reach.start)).step_by(part.step);
        if elements.len() > MOST_ELEMENTS {
            return Err(Clash::Unknown);
        }
        self.walker.pending.extend(elements.filter(is_inside).map(|at| (at, part.target)));
        Ok(())
    }

    fn slice(&mut self, slice: &Slice, address: usize) -> Result<(), Clash> {
        self.walker.operands[0] = address as u64;
        self.walker.unknowns.clear();
        for unknown in &slice.unknowns {
            let value = match unknown {
                Unknown::Input { address, bytes, .. } => {
                    let at =
                        address.evaluate(&self.walker.unknowns).ok_or(Clash::Unknown)? as usize;
                    // Zero stands in for what the call cannot load either.
                    let value = self.load(at, *bytes).unwrap_or(0);
                    self.walker
                        .shadow
                        .mark_bytes(at..at.saturating_add(*bytes as usize), Use::Pin)?;
                    value
                }
                computed => computed
                    .evaluate(&self.walker.operands, &self.walker.unknowns)
                    .ok_or(Clash::Unknown)?,
            };
            self.walker.unknowns.push(value);
        }
        let value = |formula: &crate::site::Formula| {
            formula
                .evaluate(&self.walker.unknowns)
                .and_then(|value| i64::try_from(value).ok())
                .ok_or(Clash::Unknown)
        };
        let holds = |it: &crate::site::Formula| {
            it.evaluate(&self.walker.unknowns).is_some_and(|value| value >= 0)
        };
        let (first, last) = (value(&slice.first)?, value(&slice.last)?);
        match slice.conditions.iter().all(holds) {
            true if last < first.max(PAGE as i64) => Ok(()),
            true if first >= 0 => {
                self.elements(first as usize..last as usize + 1, slice.stride.max(1), slice.target)
            }
            _ => Err(Clash::Unknown),
        }
    }

    fn elements(&mut self, starts: Range<usize>, stride: usize, number: u8) -> Result<(), Clash> {
        let target = &self.paths.kinds[usize::from(number)];
        let mut uses = target.kind.uses.iter();
        if target.is_leaf && uses.clone().all(|(_, bytes)| bytes.end - bytes.start >= stride as i64)
        {
            return uses.try_for_each(|(purpose, bytes)| {
                let all = moved(starts.start, bytes.start)..moved(starts.end - 1, bytes.end);
                self.walker.shadow.mark_bytes(all, *purpose)
            });
        }
        if starts.len() / stride > MOST_ELEMENTS {
            return Err(Clash::Unknown);
        }
        self.walker.pending.extend(starts.step_by(stride).rev().map(|at| (at, number)));
        Ok(())
    }
}

#[inline(always)]
fn moved(address: usize, offset: i64) -> usize {
    address.wrapping_add(offset as usize)
}
