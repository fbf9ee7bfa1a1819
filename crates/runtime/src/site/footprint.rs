//! A summary, compiled for evaluation on actual arguments. All arithmetic is checked.

use super::area::{Area, MOST_STRIDES, Mode, Touch, Zone};
use std::cell::RefCell;

/// A polynomial: each term is a coefficient times some of the footprint's unknowns.
#[derive(Clone, Debug, Default)]
pub struct Formula {
    pub constant: i128,
    pub terms: Vec<(i128, Vec<usize>)>,
}

impl Formula {
    pub(super) fn evaluate(&self, unknowns: &[i128]) -> Option<i128> {
        self.terms.iter().try_fold(self.constant, |sum, (coefficient, factors)| {
            let product = factors
                .iter()
                .try_fold(*coefficient, |product, &at| multiply(product, unknowns[at]))?;
            sum.checked_add(product)
        })
    }
}

fn multiply(a: i128, b: i128) -> Option<i128> {
    match (i64::try_from(a), i64::try_from(b)) {
        (Ok(a), Ok(b)) => Some(i128::from(a) * i128::from(b)),
        _ => a.checked_mul(b),
    }
}

/// Each may mention those before it.
#[derive(Clone, Debug)]
pub enum Unknown {
    /// One of the words that generated code passes, read as signed.
    Operand(usize),
    Address(usize),
    /// A signed integer of this many bytes, loaded from memory.
    Input {
        address: Formula,
        bytes: u32,
        zone: Zone,
        is_surely_readable: bool,
    },
    Floor(Formula, i128),
    Quotient(Formula, i128),
    Wrapped {
        of: Formula,
        bits: u32,
        signed: bool,
    },
}

#[derive(Clone, Debug)]
pub enum Memory {
    /// Anything in the zone.
    Unbounded,
    /// The block from `malloc` that starts at this unknown; if none is known to, anything. Only for
    /// a program in which no library frees the program's blocks.
    Block(usize),
    Grid {
        root: usize,
        strides: Vec<Formula>,
        /// A start and an end for each stride, and then for the bytes of a row.
        spans: Vec<[Formula; 2]>,
        /// It is empty unless these are nonnegative.
        conditions: Vec<Formula>,
    },
}

#[derive(Clone, Debug)]
pub struct Region {
    pub mode: Mode,
    pub zone: Zone,
    pub memory: Memory,
    /// What it must not reach beyond. Work that follows the end of the program may start early,
    /// and nothing says that its writes would be in bounds.
    pub object: Option<Memory>,
}

#[derive(Clone, Debug, Default)]
pub struct Footprint {
    pub unknowns: Vec<Unknown>,
    /// These must be nonnegative.
    pub preconditions: Vec<Formula>,
    /// Each of these unknowns must be one of its addresses.
    pub callbacks: Vec<(usize, Vec<usize>)>,
    pub regions: Vec<Region>,
    /// What it touches besides, in linked memory.
    pub paths: Option<super::linked::Paths>,
    /// It has effects that must keep their order.
    pub is_ordered: bool,
    /// It may end the program.
    pub stops: bool,
    /// It is a single load or store.
    pub is_access: bool,
}

/// Why a footprint could not be evaluated.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    /// An input has yet to be written.
    TooEarly,
    /// The summary does not hold for these arguments.
    Unmet,
}

impl Footprint {
    /// Appends what the call will touch to `touches`, which holds what is pending before it. On
    /// failure, something may have been appended. `unknowns` is scratch space.
    ///
    /// # Safety
    /// No other thread may write or unmap what the inputs point to, and those that are said to be
    /// readable are.
    pub unsafe fn evaluate(
        &self,
        operands: &[u64],
        unknowns: &mut Vec<i128>,
        touches: &mut Vec<Touch>,
    ) -> Result<(), Failure> {
        let pending = touches.len();
        unknowns.clear();
        for unknown in &self.unknowns {
            let value = match unknown {
                Unknown::Input { address, bytes, zone, is_surely_readable } => {
                    let address = address.evaluate(unknowns).ok_or(Failure::Unmet)?;
                    let read = Touch {
                        mode: Mode::Read,
                        zone: *zone,
                        area: Area::new(address, (*bytes).into(), &[]),
                    };
                    if touches[..pending].iter().any(|earlier| earlier.conflicts_with(&read)) {
                        return Err(Failure::TooEarly);
                    }
                    touches.push(read);
                    let is_readable =
                        *is_surely_readable || can_read(address as usize, *bytes as usize);
                    // SAFETY: the bytes are readable, and the caller rules out a race.
                    is_readable.then(|| unsafe { load(address as usize, *bytes) })
                }
                computed => computed.evaluate(operands, unknowns),
            };
            unknowns.push(value.ok_or(Failure::Unmet)?);
        }
        self.add_regions(unknowns, touches, pending).ok_or(Failure::Unmet)
    }

    /// How many of the touches that [`Footprint::evaluate`] appends are inputs. They come first.
    pub fn input_count(&self) -> usize {
        self.unknowns.iter().filter(|unknown| matches!(unknown, Unknown::Input { .. })).count()
    }

    /// Shows `look` the regions of a call with nothing pending, without allocating.
    ///
    /// # Safety
    /// As for [`Footprint::evaluate`].
    pub unsafe fn with_regions<T>(
        &self,
        operands: &[u64],
        look: impl FnOnce(&[Touch]) -> T,
    ) -> Option<T> {
        thread_local! {
            static SCRATCH: RefCell<(Vec<i128>, Vec<Touch>)> = RefCell::default();
        }
        SCRATCH.with_borrow_mut(|(unknowns, touches)| {
            touches.clear();
            // SAFETY: as the caller promises.
            unsafe { self.evaluate(operands, unknowns, touches) }.ok()?;
            Some(look(&touches[self.input_count()..]))
        })
    }

    /// Whether the summary holds for a call, and each grid lies in the object of its root.
    ///
    /// # Safety
    /// As for [`Footprint::evaluate`].
    pub unsafe fn fits_objects(&self, operands: &[u64]) -> bool {
        let unknowns = &mut Vec::new();
        // SAFETY: as the caller promises.
        let holds = unsafe { self.evaluate(operands, unknowns, &mut Vec::new()) }.is_ok();
        let fits = |Region { memory, .. }: &Region| {
            let Memory::Grid { root, .. } = *memory else { return true };
            memory.evaluate(unknowns).flatten().map(|area| area.hull()).is_none_or(|bytes| {
                let object = crate::objects::object_around(unknowns[root] as usize);
                bytes.start >= object.start as i64
                    && bytes.end as usize - object.start <= object.size
            })
        };
        holds && self.regions.iter().all(fits)
    }

    /// `touches[first_input..]` are the inputs.
    fn add_regions(
        &self,
        unknowns: &[i128],
        touches: &mut Vec<Touch>,
        first_input: usize,
    ) -> Option<()> {
        let holds = |formula: &Formula| formula.evaluate(unknowns).is_some_and(|value| value >= 0);
        let is_allowed =
            |(at, allowed): &(usize, Vec<usize>)| allowed.contains(&(unknowns[*at] as usize));
        (self.preconditions.iter().all(holds) && self.callbacks.iter().all(is_allowed))
            .then_some(())?;
        let inputs = first_input..touches.len();
        for region in &self.regions {
            if let Some(area) = region.memory.evaluate(unknowns)? {
                if let Some(object) = &region.object {
                    let (own, whole) = (area.hull(), object.evaluate(unknowns)??.hull());
                    (whole.start <= own.start && own.end <= whole.end).then_some(())?;
                }
                let touch = Touch { mode: region.mode, zone: region.zone, area };
                (!touches[inputs.clone()].iter().any(|input| input.conflicts_with(&touch)))
                    .then_some(())?;
                touches.push(touch);
            }
        }
        Some(())
    }
}

impl Unknown {
    pub(super) fn evaluate(&self, operands: &[u64], unknowns: &[i128]) -> Option<i128> {
        Some(match self {
            Unknown::Operand(at) => (operands[*at] as i64).into(),
            Unknown::Address(address) => *address as i128,
            Unknown::Floor(of, divisor) => of.evaluate(unknowns)?.div_euclid(*divisor),
            Unknown::Quotient(of, divisor) => of.evaluate(unknowns)? / divisor,
            Unknown::Wrapped { of, bits, signed: true } => {
                of.evaluate(unknowns)? << (128 - bits) >> (128 - bits)
            }
            Unknown::Wrapped { of, bits, .. } => of.evaluate(unknowns)? & ((1 << bits) - 1),
            Unknown::Input { .. } => return None,
        })
    }
}

impl Memory {
    /// Gives nothing on overflow, and `Some(None)` for an empty region.
    fn evaluate(&self, unknowns: &[i128]) -> Option<Option<Area>> {
        let (root, strides, spans, conditions) = match self {
            Memory::Grid { root, strides, spans, conditions } => (root, strides, spans, conditions),
            Memory::Unbounded => return Some(Some(Area::EVERYTHING)),
            Memory::Block(root) => {
                // SAFETY: whoever makes such a region vouches for the program's libraries.
                let block = unsafe { super::extents::block_at(unknowns[*root] as usize) };
                return Some(Some(block.map_or(Area::EVERYTHING, |block| {
                    Area::new(block.start as i128, block.len() as i128, &[])
                })));
            }
        };
        for condition in conditions {
            if condition.evaluate(unknowns)? < 0 {
                return Some(None);
            }
        }
        let (mut start, mut width) = (unknowns[*root], 0);
        let mut rows = [(0, 0); MOST_STRIDES];
        for (dimension, [first, end]) in spans.iter().enumerate() {
            let first = first.evaluate(unknowns)?;
            let count = end.evaluate(unknowns)?.checked_sub(first)?;
            if count <= 0 {
                return Some(None);
            }
            let stride =
                strides.get(dimension).map_or(Some(1), |stride| stride.evaluate(unknowns))?;
            start = start.checked_add(multiply(first, stride)?)?;
            if dimension < strides.len() {
                *rows.get_mut(dimension)? = (stride, count);
            }
            width = count;
        }
        Some(Some(Area::new(start, width, &rows[..strides.len()])))
    }
}

/// # Safety
/// The bytes are readable, and nothing else writes them.
pub unsafe fn load(address: usize, bytes: u32) -> i128 {
    let mut word = [0; 8];
    // SAFETY: as the caller promises; an integer has at most eight bytes.
    unsafe {
        std::ptr::copy_nonoverlapping(address as *const u8, word.as_mut_ptr(), bytes as usize)
    };
    let spare = 64 - 8 * bytes;
    (i64::from_le_bytes(word) << spare >> spare).into()
}

/// Whether loading a few bytes would not fault. A guard may look where the program never would.
pub fn can_read(address: usize, bytes: usize) -> bool {
    // The kernel reads the new signal mask before it finds the request to be invalid.
    let probe = |word: usize| {
        // SAFETY: the call always fails without effect, and `errno` is this thread's.
        unsafe {
            let errno = libc::__errno_location();
            let saved = *errno;
            libc::syscall(libc::SYS_rt_sigprocmask, -1, word, 0usize, 8usize);
            std::ptr::replace(errno, saved) == libc::EINVAL
        }
    };
    let (first, last) = (address & !7, address.wrapping_add(bytes - 1) & !7);
    first != 0 && probe(first) && (first == last || probe(last))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unreadable_memory_is_noticed() {
        let word = 7u64;
        assert!(can_read(&raw const word as usize, 8));
        assert!(!can_read(0, 4));
        assert!(!can_read(24, 4));
        assert!(!can_read(usize::MAX - 3, 4));
    }
}
