//! The part of a walk that takes more than following a link: arrays, strings and blocks.

use super::paths::{Compiled, Part, Slice, Use};
use super::shadow::{Clash, WORD_BYTES};
use super::walk::{Walk, moved};
use crate::mapping::PAGE;
use crate::site::extents::block_at;
use crate::site::footprint::load;
use crate::site::{Formula, Unknown};
use std::ops::Range;

const MOST_ELEMENTS: usize = 1 << 24;
/// The C library keeps a block's size, and these flags, in the word before it.
const SIZE_FLAGS: usize = 7;

impl Walk<'_> {
    /// An integer that bounds the walk. If it cannot be loaded, the call does not get that far.
    fn load(&mut self, at: usize, bytes: u32) -> Option<i128> {
        // SAFETY: the bytes are readable. If another thread writes them, the call does not load them.
        self.walker.shadow.is_readable(at, bytes as usize).then(|| unsafe { load(at, bytes) })
    }

    pub fn extras(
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
        for start in kind.frees.iter().map(|&offset| moved(address, offset)) {
            let block =
                crate::small_heap::block_around(start).unwrap_or_else(|| self.library_block(start));
            self.walker.shadow.mark_bytes(block, Use::Free)?;
        }
        kind.parts.iter().try_for_each(|part| self.part(part, address))?;
        kind.slices.iter().try_for_each(|slice| self.slice(slice, address))
    }

    /// The C library's block at this address, if there is one. The call frees nothing else.
    fn library_block(&mut self, start: usize) -> Range<usize> {
        let size =
            self.load(start.wrapping_sub(WORD_BYTES), WORD_BYTES as u32).unwrap_or(0) as usize;
        start..start.saturating_add((size & !SIZE_FLAGS).saturating_sub(WORD_BYTES))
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

    /// The address of a slice that is just an operand or its own node, as most roots are.
    fn plain(&self, slice: &Slice, node: usize) -> Option<usize> {
        match *slice.unknowns.first().filter(|_| slice.is_plain)? {
            Unknown::Operand(0) => Some(node),
            Unknown::Operand(position) => Some(self.walker.operands[position] as usize),
            _ => None,
        }
    }

    /// The address that a slice leaves out. It is the same at every node.
    fn sentinel(&mut self, slice: &Slice, except: &Formula) -> Result<i128, Clash> {
        let key = std::ptr::from_ref(slice) as usize;
        if let Some(&(_, known)) = self.walker.sentinels.iter().find(|(other, _)| *other == key) {
            return Ok(known);
        }
        self.evaluate(&slice.unknowns, 0, Some(Use::Pin))?;
        let sentinel = except.evaluate(&self.walker.unknowns).ok_or(Clash::Unknown)?;
        self.walker.sentinels.push((key, sentinel));
        Ok(sentinel)
    }

    fn slice(&mut self, slice: &Slice, address: usize) -> Result<(), Clash> {
        let sentinel = slice.except.as_ref().map(|it| self.sentinel(slice, it)).transpose()?;
        if let Some(start) = self.plain(slice, address) {
            if start as isize >= PAGE as isize && sentinel != Some(start as i128) {
                self.walker.pending.push((start, slice.target));
            }
            return Ok(());
        }
        self.evaluate(&slice.unknowns, address, Some(Use::Pin))?;
        let value =
            |formula: &Formula| formula.evaluate(&self.walker.unknowns).ok_or(Clash::Unknown);
        let (first, last) = (value(&slice.first)?, value(&slice.last)?);
        if !slice.conditions.iter().all(|it| value(it).is_ok_and(|value| value >= 0)) {
            return Err(Clash::Unknown);
        }
        let [Ok(start), Ok(end)] = [first, last.saturating_add(1)].map(i64::try_from) else {
            return Err(Clash::Unknown);
        };
        if end <= start.max(PAGE as i64) || sentinel == Some(first) {
            return Ok(());
        }
        let start = usize::try_from(start).map_err(|_| Clash::Unknown)?;
        self.elements(start..end as usize, slice.stride.max(1), slice.target)
    }

    /// Where a slice of the call itself starts. Nothing is marked.
    pub fn peek(&mut self, slice: &Slice) -> Option<usize> {
        self.plain(slice, 0).or_else(|| {
            self.evaluate(&slice.unknowns, 0, None).ok()?;
            usize::try_from(slice.first.evaluate(&self.walker.unknowns)?).ok()
        })
    }

    /// Finds the values of a slice's unknowns at a node, and marks those that are loaded.
    fn evaluate(
        &mut self,
        unknowns: &[Unknown],
        node: usize,
        mark: Option<Use>,
    ) -> Result<(), Clash> {
        self.walker.operands[0] = node as u64;
        self.walker.unknowns.clear();
        for unknown in unknowns {
            let value = match unknown {
                Unknown::Input { address, bytes, .. } => {
                    let at =
                        address.evaluate(&self.walker.unknowns).ok_or(Clash::Unknown)? as usize;
                    if let Some(purpose) = mark {
                        self.walker
                            .shadow
                            .mark_bytes(at..at.saturating_add(*bytes as usize), purpose)?;
                    }
                    // Zero stands in for what the call cannot load either.
                    self.load(at, *bytes).unwrap_or(0)
                }
                computed => computed
                    .evaluate(&self.walker.operands, &self.walker.unknowns)
                    .ok_or(Clash::Unknown)?,
            };
            self.walker.unknowns.push(value);
        }
        Ok(())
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
        // An array of children is part of its owner's visit.
        if let ([link], [], false) =
            (&target.kind.links[..], &target.kind.uses[..], target.has_extras)
            && stride == WORD_BYTES
        {
            let all = moved(starts.start, link.offset)..moved(starts.end - 1 + stride, link.offset);
            for purpose in link.uses() {
                self.walker.shadow.mark_bytes(all.clone(), purpose)?;
            }
            return starts
                .step_by(stride)
                .rev()
                .try_for_each(|at| self.follow(moved(at, link.offset), link));
        }
        self.walker.pending.extend(starts.step_by(stride).rev().map(|at| (at, number)));
        Ok(())
    }
}
