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
#[repr(align(64))]
pub struct Cell {
    call: u64,
    earlier_read: u64,
    earlier_written: u64,
    own: Marks,
    /// For each word, a kind of node that the present call has met there, and the kind that it
    /// takes a link there to lead to. Zero is none.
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

    #[inline(always)]
    pub fn visitor(&mut self, address: usize) -> &mut u8 {
        &mut self.visitors[address % CELL_BYTES / WORD_BYTES]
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
    /// The page that was marked last, and where its cells start.
    recent: (usize, usize),
    call: u64,
}

impl Default for Shadow {
    fn default() -> Shadow {
        Shadow { pages: FxHashMap::default(), cells: Vec::new(), recent: (usize::MAX, 0), call: 0 }
    }
}

impl Shadow {
    /// What was readable may be unmapped by the next time, so that is forgotten too.
    pub fn clear(&mut self) {
        self.pages.clear();
        self.cells.clear();
        self.recent = (usize::MAX, 0);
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

    /// Whether a few bytes can be loaded.
    pub fn is_readable(&mut self, address: usize, bytes: usize) -> bool {
        [address, address.wrapping_add(bytes - 1)].into_iter().map(|byte| byte / PAGE).all(
            |number| {
                number == self.recent.0
                    || !matches!(Shadow::page(&mut self.pages, number), Page::Unreadable)
            },
        )
    }

    /// The present call's cell, unless the memory is not there. A call that went there would fault.
    #[inline(always)]
    pub fn cell(&mut self, address: usize) -> Option<&mut Cell> {
        if address / PAGE != self.recent.0 {
            self.turn_to(address / PAGE)?;
        }
        let cell = &mut self.cells[self.recent.1 + address % PAGE / CELL_BYTES];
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

    fn turn_to(&mut self, number: usize) -> Option<()> {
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
        self.recent = (number, first);
        Some(())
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
