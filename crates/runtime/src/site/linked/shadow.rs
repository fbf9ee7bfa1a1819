//! What the calls that have been inspected do to each four bytes of memory.
//!
//! Calls are inspected one after another. A cell tells the present call's marks from those of all
//! earlier ones, and moves the former to the latter when another call first comes to it.

use super::Use;
use crate::mapping::PAGE;
use crate::site::footprint::can_read;
use rustc_hash::FxHashMap;
use std::ops::Range;

pub const GRAIN_BYTES: usize = 4;
pub const CELL_BYTES: usize = 64 * GRAIN_BYTES;
pub const WORD_BYTES: usize = 8;
const WORDS: usize = CELL_BYTES / WORD_BYTES;
const CELLS_PER_PAGE: usize = PAGE / CELL_BYTES;
/// Cells take half as much memory as they describe.
const MOST_PAGES: usize = 1 << 17;
const RECENT_PAGES: usize = 2048;
const NO_PAGE: (usize, usize) = (usize::MAX, 0);

/// Why a call cannot run beside those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Clash {
    /// It writes what one of them touches, or touches what one of them writes.
    Conflict,
    /// What it touches cannot be told in advance.
    Unknown,
}

/// A bit for each grain. A call's walk is wrong if one grain has all of the last three.
#[derive(Clone, Copy, Debug, Default)]
pub struct Marks {
    read: u64,
    written: u64,
    /// The walk went by what it holds now.
    trusted: u64,
    changed: u64,
    /// It is something else than a link to one kind of node.
    mixed: u64,
}

impl Marks {
    pub fn of(purpose: Use, grains: u64) -> Marks {
        let when = |holds: bool| if holds { grains } else { 0 };
        Marks {
            read: grains,
            written: when(matches!(purpose, Use::Clear | Use::Relink | Use::Write | Use::Free)),
            trusted: when(matches!(purpose, Use::Follow | Use::Pin)),
            changed: when(matches!(purpose, Use::Clear | Use::Relink | Use::Write)),
            mixed: when(matches!(purpose, Use::Pin | Use::Write)),
        }
    }

    #[inline(always)]
    pub fn map(self, each: impl Fn(u64) -> u64) -> Marks {
        let Marks { read, written, trusted, changed, mixed } = self;
        let [read, written, trusted, changed, mixed] =
            [each(read), each(written), each(trusted), each(changed), each(mixed)];
        Marks { read, written, trusted, changed, mixed }
    }

    #[inline(always)]
    pub fn add(&mut self, other: Marks) {
        self.read |= other.read;
        self.written |= other.written;
        self.trusted |= other.trusted;
        self.changed |= other.changed;
        self.mixed |= other.mixed;
    }

    pub fn is_empty(&self) -> bool {
        self.read == 0
    }
}

/// The bits of the grains that these bytes of a cell are in. They are not empty.
pub fn grains(bytes: Range<usize>) -> u64 {
    (u64::MAX << (bytes.start / GRAIN_BYTES)) & (u64::MAX >> (63 - (bytes.end - 1) / GRAIN_BYTES))
}

#[derive(Clone, Default)]
#[repr(C, align(64))]
pub struct Cell {
    call: u64,
    earlier_read: u64,
    earlier_written: u64,
    own: Marks,
    /// For each word, a bit for each kind of node that the present call has met there; and the kind
    /// that it takes a link there to lead to, or zero.
    visitors: [u8; WORDS],
    targets: [u8; WORDS],
}

impl Cell {
    #[inline(always)]
    pub fn mark(&mut self, marks: Marks) -> Result<(), Clash> {
        self.own.add(marks);
        if (marks.written & self.earlier_read) | (marks.read & self.earlier_written) != 0 {
            Err(Clash::Conflict)
        } else if self.own.trusted & self.own.changed & self.own.mixed != 0 {
            Err(Clash::Unknown)
        } else {
            Ok(())
        }
    }

    /// The word at this aligned address is a link to that kind.
    #[inline(always)]
    pub fn note_link(&mut self, address: usize, target: u8) -> Result<(), Clash> {
        let start = address % CELL_BYTES;
        match std::mem::replace(&mut self.targets[start / WORD_BYTES], target) {
            known if known == 0 || known == target => Ok(()),
            _ => self.mark(Marks { mixed: grains(start..start + WORD_BYTES), ..Marks::default() }),
        }
    }

    /// Gives whether the kind with this bit is new at the aligned address.
    #[inline(always)]
    pub fn note_visit(&mut self, address: usize, bit: u8) -> bool {
        let visitors = &mut self.visitors[address % CELL_BYTES / WORD_BYTES];
        std::mem::replace(visitors, *visitors | bit) & bit == 0
    }
}

#[derive(Clone, Copy)]
pub enum Calls {
    All,
    Latest,
}

#[derive(Clone, Copy)]
enum Page {
    Unreadable,
    Unmarked,
    /// Where its cells start.
    Marked(u32),
}

pub struct Shadow {
    pages: FxHashMap<usize, Page>,
    cells: Vec<Cell>,
    /// Some of the marked pages, by their low bits, and where their cells start.
    recent: Box<[(usize, usize); RECENT_PAGES]>,
    call: u64,
}

impl Default for Shadow {
    fn default() -> Shadow {
        Shadow {
            pages: FxHashMap::default(),
            cells: Vec::new(),
            recent: Box::new([NO_PAGE; _]),
            call: 0,
        }
    }
}

impl Shadow {
    /// What was readable may be unmapped by the next time, so that is forgotten too.
    pub fn clear(&mut self) {
        self.pages.drain().for_each(|(number, _)| self.recent[number % RECENT_PAGES] = NO_PAGE);
        self.cells.clear();
    }

    pub fn next_call(&mut self) {
        self.call += 1;
    }

    pub fn is_full(&self) -> bool {
        self.pages.len() > MOST_PAGES
    }

    fn page(pages: &mut FxHashMap<usize, Page>, number: usize) -> &mut Page {
        let probe = || if can_read(number * PAGE, 1) { Page::Unmarked } else { Page::Unreadable };
        pages.entry(number).or_insert_with(probe)
    }

    /// Where the address's cell is, if its page is a recent one.
    #[inline(always)]
    fn recent_cell(&self, address: usize) -> Option<usize> {
        let (number, first) = self.recent[address / PAGE % RECENT_PAGES];
        (number == address / PAGE).then_some(first + address % PAGE / CELL_BYTES)
    }

    /// Whether a few bytes can be loaded.
    #[inline]
    pub fn is_readable(&mut self, address: usize, bytes: usize) -> bool {
        [address, address.wrapping_add(bytes - 1)].into_iter().all(|byte| {
            self.recent_cell(byte).is_some()
                || !matches!(Shadow::page(&mut self.pages, byte / PAGE), Page::Unreadable)
        })
    }

    /// Asks for the memory at any address, and for its cell.
    #[inline(always)]
    pub fn prefetch(&self, address: usize) {
        prefetch(address);
        if let Some(cell) = self.recent_cell(address).map(|index| &self.cells[index]) {
            prefetch(&raw const cell.call as usize);
            prefetch(&raw const cell.visitors as usize);
        }
    }

    /// The present call's cell, unless the memory is not there. A call that went there would fault.
    #[inline(always)]
    pub fn cell(&mut self, address: usize) -> Option<&mut Cell> {
        let index = self.recent_cell(address).or_else(|| self.turn_to(address))?;
        let cell = &mut self.cells[index];
        if cell.call != self.call {
            *cell = Cell {
                call: self.call,
                earlier_read: cell.earlier_read | cell.own.read,
                earlier_written: cell.earlier_written | cell.own.written,
                ..Cell::default()
            };
        }
        Some(cell)
    }

    #[cold]
    fn turn_to(&mut self, address: usize) -> Option<usize> {
        let number = address / PAGE;
        let page = Shadow::page(&mut self.pages, number);
        let first = match *page {
            Page::Unreadable => return None,
            Page::Marked(first) => first as usize,
            Page::Unmarked => {
                let first = self.cells.len();
                self.cells.resize(first + CELLS_PER_PAGE, Cell::default());
                *page = Page::Marked(first as u32);
                first
            }
        };
        self.recent[number % RECENT_PAGES] = (number, first);
        self.recent_cell(address)
    }

    pub fn mark_bytes(&mut self, bytes: Range<usize>, purpose: Use) -> Result<(), Clash> {
        if bytes.len() / PAGE > MOST_PAGES {
            return Err(Clash::Unknown);
        }
        for (start, grains) in by_cell(bytes) {
            self.cell(start).map_or(Ok(()), |cell| cell.mark(Marks::of(purpose, grains)))?;
        }
        Ok(())
    }

    /// Whether an access to these bytes conflicts with one of these calls.
    pub fn conflicts_with(&self, bytes: Range<usize>, is_write: bool, among: Calls) -> bool {
        let on_page = |number: usize, page: &Page| {
            let &Page::Marked(first) = page else { return false };
            let within = bytes.start.max(number * PAGE)..bytes.end.min((number + 1) * PAGE);
            by_cell(within).any(|(start, grains)| {
                let cell = &self.cells[first as usize + start % PAGE / CELL_BYTES];
                let (read, written) = match among {
                    Calls::All => {
                        (cell.earlier_read | cell.own.read, cell.earlier_written | cell.own.written)
                    }
                    Calls::Latest if cell.call == self.call => (cell.own.read, cell.own.written),
                    Calls::Latest => (0, 0),
                };
                grains & if is_write { read } else { written } != 0
            })
        };
        let mut numbers = bytes.start / PAGE..bytes.end.div_ceil(PAGE);
        match numbers.len() > self.pages.len() {
            true => self.pages.iter().any(|(&number, page)| on_page(number, page)),
            false => numbers
                .any(|number| self.pages.get(&number).is_some_and(|page| on_page(number, page))),
        }
    }
}

#[inline(always)]
fn prefetch(address: usize) {
    // SAFETY: a prefetch never faults.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address as *const i8)
    };
}

/// For each cell that the bytes are in, an address in it and their grains there.
#[inline(always)]
fn by_cell(mut bytes: Range<usize>) -> impl Iterator<Item = (usize, u64)> {
    std::iter::from_fn(move || {
        let (start, within) = (bytes.start, bytes.start % CELL_BYTES);
        let length = Some(bytes.len().min(CELL_BYTES - within)).filter(|&length| length > 0)?;
        bytes.start += length;
        Some((start, grains(within..within + length)))
    })
}
