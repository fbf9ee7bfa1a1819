//! Walks the real structure along a call's paths, and marks what the call may touch.
//!
//! The walk goes wherever the call *may* go, so it meets links that the program never follows,
//! which can hold anything. It loads only from pages that it has found readable. Garbage that leads
//! to readable memory only adds marks.
//!
//! Most of a walk's time would go into cache misses, one after another. So it asks for a node some
//! visits before it gets to it, and for the lists of several iterations at once.

use super::paths::{Compiled, Link, Paths, Repeats, Use};
use super::shadow::{CELL_BYTES, Clash, GRAIN_BYTES, Marks, Shadow, WORD_BYTES};
use crate::mapping::PAGE;
use rustc_hash::FxHashSet;
use std::collections::VecDeque;

/// How many nodes may be on their way into the cache.
const LOOKAHEAD: usize = 8;

/// The buffers keep their capacity from one inspection to the next.
#[derive(Default)]
pub struct Walker {
    pub shadow: Shadow,
    /// Some call reads memory that is not marked.
    pub reads_anywhere: bool,
    /// Nodes with their kinds.
    pub pending: Vec<(usize, u8)>,
    /// Nodes that have been asked for, with their kinds and the nodes that led to them.
    arriving: VecDeque<(usize, u8, usize)>,
    /// The visits that a cell has no room for.
    visited: FxHashSet<(usize, u8)>,
    /// Those of the present call, by the addresses of their slices.
    pub sentinels: Vec<(usize, i128)>,
    pub operands: Vec<u64>,
    pub unknowns: Vec<i128>,
}

impl Walker {
    fn set_operands(&mut self, operands: &[u64]) {
        self.operands.clear();
        self.operands.push(0);
        self.operands.extend_from_slice(operands);
    }

    /// Marks what one more call may touch. Gives how many visits that took.
    ///
    /// # Safety
    /// No other thread writes or unmaps what the call will touch.
    pub unsafe fn walk(&mut self, paths: &Paths, operands: &[u64]) -> Result<usize, Clash> {
        self.shadow.next_call();
        self.reads_anywhere |= paths.reads_anywhere;
        self.pending.clear();
        self.arriving.clear();
        self.visited.clear();
        self.sentinels.clear();
        self.set_operands(operands);
        let (mut walk, mut visits) = (Walk { walker: self, paths }, 0);
        paths.kinds.first().map_or(Ok(()), |call| walk.extras(call, 0))?;
        while let Some((address, kind)) = walk.walker.next() {
            walk.visit(address, kind)?;
            visits += 1;
        }
        Ok(visits)
    }

    #[inline(always)]
    fn next(&mut self) -> Option<(usize, u8)> {
        if self.arriving.is_empty() && self.pending.len() <= 1 {
            return self.pending.pop();
        }
        while self.arriving.len() < LOOKAHEAD
            && let Some((address, kind)) = self.pending.pop()
        {
            self.ask_for(address, kind, 0);
        }
        self.arriving.pop_front().map(|(address, kind, _)| (address, kind))
    }

    #[inline(always)]
    fn ask_for(&mut self, address: usize, kind: u8, from: usize) {
        self.shadow.prefetch(address);
        self.arriving.push_back((address, kind, from));
    }

    /// Brings some nodes of several calls into the cache, breadth first. Nothing is marked.
    ///
    /// # Safety
    /// As for [`Walker::walk`].
    pub unsafe fn fetch<'a>(
        &mut self,
        paths: &Paths,
        calls: impl Iterator<Item = &'a [u64]>,
        most: usize,
    ) {
        self.arriving.clear();
        for operands in calls {
            self.set_operands(operands);
            for slice in paths.kinds.iter().take(1).flat_map(|call| &call.kind.slices) {
                if let Some(address) = (Walk { walker: self, paths }).peek(slice) {
                    self.ask_for(address, slice.target, 0);
                }
            }
        }
        for _ in 0..most {
            let Some((address, kind, from)) = self.arriving.pop_front() else { return };
            for link in paths.kinds[usize::from(kind)].kind.links.iter().filter(|it| it.is_loaded) {
                let at = moved(address, link.offset);
                // SAFETY: the word has been found readable.
                let target = self
                    .shadow
                    .is_readable(at, WORD_BYTES)
                    .then(|| unsafe { (at as *const usize).read_unaligned() });
                if let Some(target) = target.filter(|&target| target >= PAGE && target != from) {
                    self.ask_for(target, link.target, address);
                }
            }
        }
    }
}

/// It exists only under the promise made to [`Walker::walk`].
pub struct Walk<'a> {
    pub walker: &'a mut Walker,
    pub paths: &'a Paths,
}

impl Walk<'_> {
    #[inline(always)]
    fn visit(&mut self, address: usize, number: u8) -> Result<(), Clash> {
        let compiled = &self.paths.kinds[usize::from(number)];
        let is_new = match self.visit_within_cell(address, compiled)? {
            Some(is_new) => is_new,
            None => self.visit_anywhere(address, number, compiled)?,
        };
        if is_new && compiled.has_extras {
            self.extras(compiled, address)?;
        }
        if self.walker.shadow.is_full() { Err(Clash::Unknown) } else { Ok(()) }
    }

    /// The usual case of [`Walk::visit_anywhere`]. Gives nothing if this is not one.
    #[inline(always)]
    fn visit_within_cell(
        &mut self,
        address: usize,
        compiled: &Compiled,
    ) -> Result<Option<bool>, Clash> {
        let (Some(bytes), &[(offset, marks)]) = (compiled.compact_bytes, &compiled.patches[..])
        else {
            return Ok(None);
        };
        let start = moved(address, offset);
        let fits = address.is_multiple_of(WORD_BYTES) && start % CELL_BYTES + bytes <= CELL_BYTES;
        let Some(cell) = fits.then(|| self.walker.shadow.cell(start)).flatten() else {
            return Ok(None);
        };
        if matches!(compiled.repeats, Repeats::Bit(bit) if !cell.note_visit(start, bit)) {
            return Ok(Some(false));
        }
        cell.mark(marks.map(|grains| grains << (start % CELL_BYTES / GRAIN_BYTES)))?;
        for link in compiled.kind.links.iter().filter(|_| self.paths.relinks) {
            cell.note_link(moved(address, link.offset), link.target)?;
        }
        // The first link is taken first, which is how most structures lie in memory.
        for link in compiled.kind.links.iter().rev() {
            // SAFETY: the link is in the cell, whose memory is readable.
            unsafe { self.push(moved(address, link.offset), link) };
        }
        Ok(Some(true))
    }

    /// Marks the node's fields and follows its links, if it is new. Gives whether it is.
    fn visit_anywhere(
        &mut self,
        address: usize,
        number: u8,
        compiled: &Compiled,
    ) -> Result<bool, Clash> {
        let start = moved(address, compiled.patches.first().map_or(0, |&(offset, _)| offset));
        let cell = self.walker.shadow.cell(start).filter(|_| address.is_multiple_of(WORD_BYTES));
        let is_new = match (compiled.repeats, cell) {
            (Repeats::Harmless, _) => true,
            (Repeats::Bit(bit), Some(cell)) => cell.note_visit(start, bit),
            _ => self.walker.visited.insert((address, number)),
        };
        if is_new {
            for &(offset, marks) in &compiled.patches {
                self.mark(moved(address, offset), marks)?;
            }
            for link in compiled.kind.links.iter().rev() {
                self.follow(moved(address, link.offset), link)?;
            }
        }
        Ok(is_new)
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
    pub fn follow(&mut self, at: usize, link: &Link) -> Result<(), Clash> {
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
        // SAFETY: the word has been found readable.
        unsafe { self.push(at, link) };
        Ok(())
    }

    /// # Safety
    /// The word is readable. If another thread writes it, the call will not load it.
    #[inline(always)]
    unsafe fn push(&mut self, at: usize, link: &Link) {
        // SAFETY: as the caller promises.
        let target = unsafe { (at as *const usize).read_unaligned() };
        if link.is_loaded && target >= PAGE {
            self.walker.pending.push((target, link.target));
        }
    }
}

#[inline(always)]
pub fn moved(address: usize, offset: i64) -> usize {
    address.wrapping_add(offset as usize)
}
