//! Private copies of the state that a search shares: where they come from, and what a task may leave
//! in its own.

use super::checkpoint::{is_readable, write_changes};
use super::mirror::{MOST_BYTES, Mirror};
use super::window::Window;
use crate::mapping::PAGE;
use crate::site::area::{Area, Mode, Touch, Zone};
use crate::site::footprint::Footprint;
use rangemap::RangeSet;
use std::ops::Range;

/// An object of which each task gets a copy.
pub struct PrivateRoot {
    /// The proved regions in it.
    pub footprint: Footprint,
    /// The position of its address among the footprint's unknowns.
    pub address: usize,
    /// What is done in it beyond those regions.
    pub unbounded: Option<Mode>,
    /// The operands that point into it.
    pub operands: Vec<usize>,
    /// The root that holds its address, and the offset there.
    pub holder: Option<(usize, i64)>,
    /// Some proved region relies on what it holds.
    pub holds_inputs: bool,
    /// The offset and the size of each integer that is only added to.
    pub counters: Vec<(i64, usize)>,
    /// If it has a stack, the offsets that the stack must not reach.
    pub beside_stack: Option<Vec<Range<i64>>>,
}

/// A root, for the operands of one outermost call.
struct Located {
    root: &'static PrivateRoot,
    address: i64,
    touches: Vec<Touch>,
    /// The pages that are copied for it.
    pages: Range<i64>,
}

/// Which pages the tasks of one trial copy.
pub struct Layout {
    roots: Vec<Located>,
    /// Roots whose pages meet share a copy, in case they are one object.
    copies: Vec<Range<i64>>,
}

/// The contents of each copy.
pub struct Snapshot(Vec<Vec<u8>>);

/// What a task has done to the state, all the rest being as it found it.
#[derive(Default)]
pub struct Changes {
    /// By counter.
    additions: Vec<u64>,
    /// The program's address of each byte that it pushed, and the value.
    pushes: Vec<(i64, u8)>,
}

impl Located {
    /// # Safety
    /// As for [`Footprint::evaluate`].
    unsafe fn new(root: &'static PrivateRoot, operands: &[u64], margin: i64) -> Option<Located> {
        let (mut unknowns, mut touches) = (Vec::new(), Vec::new());
        // SAFETY: as the caller promises.
        unsafe { root.footprint.evaluate(operands, &mut unknowns, &mut touches) }.ok()?;
        touches.drain(..root.footprint.input_count());
        let (address, page) = (i64::try_from(unknowns[root.address]).ok()?, PAGE as i64);
        let hulls = touches.iter().map(|touch| touch.area.hull());
        let known = hulls.chain(root.unbounded.map(|_| address..address.saturating_add(1)));
        let hull = known.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end))?;
        (hull.start > 0 && hull.end - hull.start <= MOST_BYTES as i64).then_some(())?;
        let mut pages = hull.start / page * page..(hull.end + page - 1) / page * page;
        let is_there = |bytes: Range<i64>| is_readable(&(bytes.start as usize..bytes.end as usize));
        is_there(pages.clone()).then_some(())?;
        for _ in 0..root.unbounded.map_or(0, |_| margin) {
            pages.start -= page * i64::from(is_there(pages.start - page..pages.start));
            pages.end += page * i64::from(is_there(pages.end..pages.end + page));
        }
        Some(Located { root, address, touches, pages })
    }

    /// Its pages, for what is done there beyond the proved regions.
    fn guess(&self) -> Option<Touch> {
        let area = Area::of(self.pages.clone());
        self.root.unbounded.map(|mode| Touch { mode, zone: Zone::Unknown, area })
    }

    fn is_hidden(&self) -> bool {
        self.touches.iter().any(|touch| matches!(touch.zone, Zone::Hidden(_)))
    }

    fn meets(&self, touch: &Touch) -> bool {
        let guess = self.guess().filter(|_| !matches!(touch.zone, Zone::Hidden(_)));
        self.touches.iter().chain(&guess).any(|own| own.conflicts_with(touch))
    }

    /// Whether the two can do with copies even if they turn out to be one object.
    fn tolerates(&self, other: &Located) -> bool {
        let surely_meet =
            || self.touches.iter().any(|a| other.touches.iter().any(|b| a.conflicts_with(b)));
        let is_fragile = self.root.beside_stack.is_some()
            || (other.root.holds_inputs && self.root.unbounded == Some(Mode::Write));
        let may_meet = || other.touches.iter().chain(&other.guess()).any(|touch| self.meets(touch));
        self.is_hidden() || other.is_hidden() || !(surely_meet() || (is_fragile && may_meet()))
    }
}

impl Layout {
    /// `shared` is all else that the call touches. An object of unknown size is taken to end within
    /// `margin` pages of what is known of it. Gives nothing if copies will not do.
    ///
    /// # Safety
    /// As for [`Footprint::evaluate`].
    pub unsafe fn new(
        roots: &'static [PrivateRoot],
        operands: &[u64],
        shared: &[Touch],
        margin: i64,
    ) -> Option<Layout> {
        // SAFETY: as the caller promises.
        let located = roots.iter().map(|root| unsafe { Located::new(root, operands, margin) });
        let roots: Vec<Located> = located.collect::<Option<_>>()?;
        let is_apart = |(index, root): (usize, &Located)| {
            let mut others = roots[..index].iter().chain(&roots[index + 1..]);
            others.all(|other| root.tolerates(other))
                && !shared.iter().any(|touch| root.meets(touch))
        };
        let copies: RangeSet<i64> = roots.iter().map(|root| root.pages.clone()).collect();
        let total: i64 = copies.iter().map(|copy| copy.end - copy.start).sum();
        (total <= MOST_BYTES as i64 && roots.iter().enumerate().all(is_apart))
            .then(|| Layout { copies: copies.into_iter().collect(), roots })
    }

    /// Which copy has the byte at this address of the program, and where.
    fn find(&self, address: i64) -> Option<(usize, usize)> {
        let copy = self.copies.iter().position(|copy| copy.contains(&address))?;
        Some((copy, (address - self.copies[copy].start) as usize))
    }

    /// The same for some bytes of a root.
    fn find_in(&self, root: usize, offset: i64, size: usize) -> Option<(usize, Range<usize>)> {
        let (copy, start) = self.find(self.roots[root].address + offset)?;
        let length = (self.copies[copy].end - self.copies[copy].start) as usize;
        (start + size <= length).then_some((copy, start..start + size))
    }

    /// What to add to a pointer into the program's own object to get one into the mirror.
    pub fn shift(&self, mirror: &Mirror, root: usize) -> usize {
        let (copy, _) = self.find(self.roots[root].pages.start).unwrap_or_default();
        mirror.start(copy).wrapping_sub(self.copies[copy].start as usize)
    }

    /// Those that the regions say are never reached have no place in a copy.
    fn counters(&self) -> impl Iterator<Item = (usize, Range<usize>)> + '_ {
        self.roots.iter().enumerate().flat_map(move |(index, located)| {
            located
                .root
                .counters
                .iter()
                .filter_map(move |&(offset, size)| self.find_in(index, offset, size))
        })
    }

    /// The state as it is in the mirror, or else in the program's own memory.
    ///
    /// # Safety
    /// The mirror is of this layout, and the caller's own. The program's pages are still there.
    pub unsafe fn snapshot(&self, mirror: Option<&Mirror>) -> Snapshot {
        let contents = self.copies.iter().enumerate().map(|(index, copy)| {
            let start = mirror.map_or(copy.start as usize, |mirror| mirror.start(index));
            let mut bytes = vec![0; (copy.end - copy.start) as usize];
            // SAFETY: as the caller promises. What lies around the objects is copied but never used.
            unsafe {
                std::ptr::copy_nonoverlapping(start as *const u8, bytes.as_mut_ptr(), bytes.len())
            };
            bytes
        });
        Snapshot(contents.collect())
    }

    /// Makes a mirror of the snapshot, and turns the pointers in both towards it. So it does with
    /// the operands, which point into `from`, or else into the program's own memory.
    pub fn install(
        &self,
        snapshot: &mut Snapshot,
        operands: &mut [u64],
        from: Option<&Mirror>,
    ) -> Option<Mirror> {
        let mirror = Mirror::new(snapshot.0.iter().map(Vec::len))?;
        for (index, Located { root, address, .. }) in self.roots.iter().enumerate() {
            let shift = self.shift(&mirror, index);
            let step = shift.wrapping_sub(from.map_or(0, |from| self.shift(from, index)));
            root.operands
                .iter()
                .for_each(|&at| operands[at] = operands[at].wrapping_add(step as u64));
            if let Some((holder, offset)) = root.holder {
                let (copy, cell) = self.find_in(holder, offset, size_of::<usize>())?;
                snapshot.0[copy][cell]
                    .copy_from_slice(&shift.wrapping_add(*address as usize).to_ne_bytes());
            }
        }
        for (copy, bytes) in snapshot.0.iter().enumerate() {
            // SAFETY: the mirror is new, and has these lengths.
            unsafe {
                (*mirror.bytes(copy)).copy_from_slice(bytes);
                if self.has_stack() {
                    (*mirror.marks(copy)).fill(0);
                }
            }
        }
        Some(mirror)
    }

    fn has_stack(&self) -> bool {
        self.roots.iter().any(|located| located.root.beside_stack.is_some())
    }

    /// Where accesses may go that must miss the counters.
    pub fn window(&self, mirror: &Mirror) -> Window {
        let address = |copy, offset| (mirror.start(copy) + offset) as i64;
        Window::without(
            self.counters().map(|(copy, cell)| address(copy, cell.start)..address(copy, cell.end)),
        )
    }

    /// Gives nothing if the task has left any other change, which a later task should have seen.
    ///
    /// # Safety
    /// The mirror was installed from the snapshot, and its task has ended.
    pub unsafe fn changes(&self, mirror: &Mirror, mut expected: Snapshot) -> Option<Changes> {
        // SAFETY: as the caller promises.
        let (now, marks) = unsafe { (|copy| &*mirror.bytes(copy), |copy| &*mirror.marks(copy)) };
        let mut changes = Changes::default();
        for (copy, cell) in self.counters() {
            let (new, old) = (&now(copy)[cell.clone()], &mut expected.0[copy][cell]);
            changes.additions.push(integer(new).wrapping_sub(integer(old)));
            old.copy_from_slice(new);
        }
        for copy in (0..self.copies.len()).filter(|_| self.has_stack()) {
            for at in (0..marks(copy).len()).filter(|&at| marks(copy)[at] != 0) {
                let address = self.copies[copy].start + at as i64;
                (!self.is_beside_stack(address)).then_some(())?;
                expected.0[copy][at] = now(copy)[at];
                changes.pushes.push((address, now(copy)[at]));
            }
        }
        expected.0.iter().enumerate().all(|(copy, bytes)| bytes == now(copy)).then_some(changes)
    }

    fn is_beside_stack(&self, address: i64) -> bool {
        self.roots.iter().any(|located| {
            let mut cells = located.root.beside_stack.iter().flatten();
            cells.any(|cell| cell.contains(&(address - located.address)))
        })
    }

    /// # Safety
    /// The mirror is of this layout, and the caller's own.
    pub unsafe fn apply(&self, changes: &Changes, mirror: &Mirror) {
        // SAFETY: as the caller promises, and each reference ends before the next is made.
        let (bytes, marks) =
            unsafe { (|copy| &mut *mirror.bytes(copy), |copy| &mut *mirror.marks(copy)) };
        for ((copy, cell), &amount) in self.counters().zip(&changes.additions) {
            let counter = &mut bytes(copy)[cell];
            let sum = integer(counter).wrapping_add(amount).to_le_bytes();
            counter.copy_from_slice(&sum[..counter.len()]);
        }
        for (address, value) in &changes.pushes {
            let (copy, at) = self.find(*address).unwrap_or_default();
            (bytes(copy)[at], marks(copy)[at]) = (*value, 1);
        }
    }

    /// Gives the program what the outermost call has changed.
    ///
    /// # Safety
    /// The mirror was installed from the snapshot, and the trial has ended well.
    pub unsafe fn commit(&self, mirror: &Mirror, snapshot: &Snapshot) {
        for (index, (copy, before)) in self.copies.iter().zip(&snapshot.0).enumerate() {
            // SAFETY: a byte that has changed is one that the program wrote.
            unsafe {
                write_changes(&raw const before[..], &*mirror.bytes(index), copy.start as usize)
            };
        }
    }
}

fn integer(bytes: &[u8]) -> u64 {
    bytes.iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte))
}
