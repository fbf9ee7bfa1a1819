//! What is checked once, before a loop's iterations leave it.
//!
//! Beyond the summary, that is three things. What runs in order, ahead of the iterations or after
//! them, must be apart from them. An array of which each part of the loop gets its own
//! copy must be touched in no other way. And where addresses come out of a table, the guards see
//! *virtual* ones, in which each entry has a row to itself; an inspector reads the table to see
//! that the real rows are as far apart. Nothing is remembered from one entry to the next.

use super::Site;
use super::area::{Area, Mode, Touch, Zone};
use super::extents::block_at;
use super::footprint::{Footprint, can_read, load};
use super::linked::Iterations;
use std::ops::Range;

/// Copies live on the stack for `alloca`, one for each level of splitting.
const LARGEST_PRIVATE_BYTES: i64 = 1 << 19;
/// An index table may be spread over this many elements for each entry.
const SPARSEST_INDICES: usize = 256;
const PAGE_BYTES: usize = 4096;

/// An array that is copied. Its regions, and no others, are in its zone.
#[derive(Debug)]
pub struct Private {
    pub zone: Zone,
    /// The operands that hold its address, and that receive its length.
    pub address: usize,
    pub length: usize,
    /// With a length of zero, it is a whole global or block from `malloc`.
    pub is_block: bool,
}

/// A table of pointers or of indices. The regions in its zone are virtual.
#[derive(Debug)]
pub struct Table {
    pub zone: Zone,
    /// The operands that hold the virtual address for the table's start, and how far that moves
    /// for each byte of the table.
    pub origin: usize,
    pub pitch: usize,
    /// The unknown with the table's address.
    pub address: usize,
    pub entry_bytes: u32,
    pub is_signed: bool,
    /// For indices: the unknown with the address of the array, and the size of an element.
    pub array: Option<(usize, i64)>,
}

#[derive(Debug)]
pub struct Admission {
    pub footprint: Footprint,
    pub privates: Vec<Private>,
    pub tables: Vec<Table>,
    /// For a loop over linked structures, what it touches in place of regions.
    pub iterations: Option<Iterations>,
    /// What one thread does for all the iterations, before or after the rest.
    pub stages: Vec<Footprint>,
}

/// Real bytes behind one entry of a table, or behind all of them.
struct Row {
    bytes: Range<i64>,
    is_written: bool,
}

impl Admission {
    /// Also fills in the lengths of the private arrays.
    ///
    /// # Safety
    /// No other thread writes what the operands point to.
    pub(super) unsafe fn holds(&self, site: &Site, operands: &mut [u64]) -> Option<()> {
        for private in self.privates.iter().filter(|private| private.is_block) {
            // SAFETY: whoever asks for a block vouches for the program's libraries.
            let block = unsafe { block_at(operands[private.address] as usize) }?;
            (block.start as u64 == operands[private.address]).then_some(())?;
            operands[private.length] = block.len() as u64;
        }
        let (mut unknowns, mut touches) = (Vec::new(), Vec::new());
        // SAFETY: as the caller promises.
        unsafe { self.footprint.evaluate(operands, &mut unknowns, &mut touches) }.ok()?;
        if let Some(iterations) = &self.iterations {
            // SAFETY: as the caller promises.
            return unsafe { iterations.are_apart(site, operands, &touches) }.then_some(());
        }
        let mut rows = Vec::new();
        for table in &self.tables {
            let own: Vec<Touch> =
                touches.extract_if(.., |touch| touch.zone == table.zone).collect();
            // SAFETY: as the caller promises.
            unsafe { table.inspect(&own, operands, &unknowns, &mut rows) }?;
        }
        for stage in &self.stages {
            let mut own = Vec::new();
            // SAFETY: as the caller promises.
            unsafe { stage.evaluate(operands, &mut unknowns, &mut own) }.ok()?;
            // Zones say nothing here: a private array has one of its own, whatever it is.
            let meet = |a: &Touch, b: &Touch| {
                (a.mode != Mode::Read || b.mode != Mode::Read) && a.area.may_overlap(&b.area)
            };
            (!own.iter().any(|a| touches.iter().any(|b| meet(a, b)))).then_some(())?;
            touches.extend(own);
        }
        for private in &self.privates {
            operands[private.length] = private.measure(operands, &touches, &rows)? as u64;
        }
        let meets_row = |touch: &Touch| {
            let mut others = rows.iter().filter(|row| row.is_written || touch.mode != Mode::Read);
            others.any(|row| touch.area.may_overlap(&Area::of(row.bytes.clone())))
        };
        (!touches.iter().any(meets_row) && are_apart(rows)).then_some(())
    }
}

impl Private {
    /// How many bytes from its address on are used, if nothing else overlaps those.
    fn measure(&self, operands: &[u64], touches: &[Touch], rows: &[Row]) -> Option<i64> {
        let start = operands[self.address] as i64;
        let hulls = || {
            touches.iter().filter(|touch| touch.zone == self.zone).map(|touch| touch.area.hull())
        };
        let end = hulls().map(|hull| hull.end).max()?;
        let area = Area::of(start..end);
        let mut others = touches.iter().filter(|touch| touch.zone != self.zone);
        let is_alone = !others.any(|touch| touch.area.may_overlap(&area))
            && !rows.iter().any(|row| Area::of(row.bytes.clone()).may_overlap(&area));
        (is_alone
            && hulls().all(|hull| hull.start >= start)
            && end - start <= LARGEST_PRIVATE_BYTES)
            .then_some(end - start)
    }
}

/// Whether no written row overlaps another row.
fn are_apart(mut rows: Vec<Row>) -> bool {
    rows.sort_unstable_by_key(|row| row.bytes.start);
    let (mut end, mut written_end) = (i64::MIN, i64::MIN);
    rows.iter().all(|row| {
        let is_apart = row.bytes.start >= if row.is_written { end } else { written_end };
        end = end.max(row.bytes.end);
        written_end = if row.is_written { written_end.max(row.bytes.end) } else { written_end };
        is_apart
    })
}

impl Table {
    /// Adds the real rows behind the virtual `touches`.
    ///
    /// # Safety
    /// No other thread writes the table.
    unsafe fn inspect(
        &self,
        touches: &[Touch],
        operands: &[u64],
        unknowns: &[i128],
        rows: &mut Vec<Row>,
    ) -> Option<()> {
        let size = i64::from(self.entry_bytes);
        let spacing = operands[self.pitch] as i64 * size;
        let parts = touches.iter().map(|touch| {
            Some((
                touch.area.in_rows(operands[self.origin] as i64, spacing)?,
                touch.mode != Mode::Read,
            ))
        });
        let parts: Vec<_> = parts.collect::<Option<_>>()?;
        let Some(entries) = parts.iter().map(|((entries, _), _)| entries.clone()).reduce(hull)
        else {
            return Some(());
        };
        let table = i64::try_from(unknowns[self.address]).ok()?;
        let bytes = (table + entries.start * size) as usize..(table + entries.end * size) as usize;
        let mut pages = bytes.clone().step_by(PAGE_BYTES).chain([bytes.end.wrapping_sub(1)]);
        pages.all(|address| can_read(address, 1)).then_some(())?;
        // What is inspected must stay as it is.
        rows.push(Row { bytes: bytes.start as i64..bytes.end as i64, is_written: false });
        let mask = if self.is_signed { -1 } else { (1 << (8 * self.entry_bytes)) - 1 };
        let value = |entry: i64| {
            // SAFETY: the entries are readable, and the caller rules out a race.
            (unsafe { load((table + entry * size) as usize, self.entry_bytes) } & mask) as i64
        };
        let columns_of = |entry: Option<i64>| {
            let mut own = parts
                .iter()
                .filter(|((entries, _), _)| entry.is_none_or(|entry| entries.contains(&entry)));
            let bytes = own.clone().map(|((_, columns), _)| columns.clone()).reduce(hull)?;
            Some(Row { bytes, is_written: own.any(|(_, is_written)| *is_written) })
        };
        let at = |row: Row, first: i64, last: i64| {
            Some(Row {
                bytes: first.checked_add(row.bytes.start)?..last.checked_add(row.bytes.end)?,
                ..row
            })
        };
        let Some((array, element_bytes)) = self.array else {
            for (entry, row) in entries.filter_map(|entry| Some((entry, columns_of(Some(entry))?)))
            {
                rows.push(at(row, value(entry), value(entry))?);
            }
            return Some(());
        };
        let (row, (least, most)) = (columns_of(None)?, distinct_range(entries.map(value))?);
        let address = |index: i64| {
            i64::try_from(unknowns[array] + i128::from(index) * i128::from(element_bytes)).ok()
        };
        (row.bytes.end - row.bytes.start <= element_bytes).then_some(())?;
        rows.push(at(row, address(least)?, address(most)?)?);
        Some(())
    }
}

fn hull(a: Range<i64>, b: Range<i64>) -> Range<i64> {
    a.start.min(b.start)..a.end.max(b.end)
}

/// The least and the greatest of the indices, if no two are equal.
fn distinct_range(mut indices: impl Iterator<Item = i64> + Clone) -> Option<(i64, i64)> {
    let (least, most, count) =
        indices.clone().fold((i64::MAX, i64::MIN, 0), |(least, most, count), index| {
            (least.min(index), most.max(index), count + 1)
        });
    let spread = usize::try_from(most.checked_sub(least)?)
        .ok()
        .filter(|&spread| spread / SPARSEST_INDICES <= count)?;
    let mut seen = vec![0u64; spread / 64 + 1];
    let is_new = |index: i64| {
        let (word, bit) = (&mut seen[(index - least) as usize / 64], 1 << ((index - least) % 64));
        std::mem::replace(word, *word | bit) & bit == 0
    };
    indices.all(is_new).then_some((least, most))
}
