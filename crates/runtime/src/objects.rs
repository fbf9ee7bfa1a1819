//! `--check-bounds`: which object each address is in.
//!
//! The table has an entry for every granule of memory, for every run of granules, and for every
//! page. An object fills in the fewest that cover its *zone*: its own granules and one more, so that
//! a pointer to its end, or a little beyond, still finds it. Whoever enters an object has padded it
//! so that the zone is its alone.
//!
//! An entry is written when its object is made and before it is given up, by the thread that does
//! so. A correct program orders every use of the object between the two, so the entries need no
//! order of their own.

use crate::mapping::{Mapping, PAGE};
use crate::thread_exit::at_thread_exit;
use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicPtr, AtomicUsize};

pub const GRANULE: usize = 16;
const RUN: usize = 256;
const ADDRESS_BITS: u32 = 47;
/// The table is mapped in parts, each for this much memory.
const PART_BYTES: usize = 1 << 28;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
pub struct Object {
    pub start: usize,
    pub size: usize,
}

impl Object {
    /// What an address is in that the table knows nothing about, such as one from a library.
    pub const ALL_MEMORY: Object = Object { start: 0, size: usize::MAX };
    const NONE: Object = Object { start: 0, size: 0 };

    /// The bytes that an object of this size needs for its zone.
    pub fn zone_bytes(size: usize) -> usize {
        size.saturating_add(2 * GRANULE - 1) / GRANULE * GRANULE
    }

    /// `start` is a multiple of [`GRANULE`].
    pub fn enter(self) {
        self.fill_zone(self);
    }

    pub fn remove(self) {
        self.fill_zone(Object::NONE);
    }

    fn fill_zone(self, contents: Object) {
        let mut address = self.start;
        let end = address.saturating_add(Object::zone_bytes(self.size));
        while let Some(part) = (address < end).then(|| Part::map(address)).flatten() {
            let fits = |bytes| address.is_multiple_of(bytes) && end - address >= bytes;
            let (entry, bytes) = match part.entries(address) {
                [page, _, _] if fits(PAGE) => (page, PAGE),
                [_, run, _] if fits(RUN) => (run, RUN),
                [_, _, granule] => (granule, GRANULE),
            };
            entry[0].store(contents.start, Relaxed);
            entry[1].store(contents.size, Relaxed);
            address += bytes;
        }
    }
}

/// A start, which is zero for no object, and a size.
type Entry = [AtomicUsize; 2];

struct Part {
    pages: [Entry; PART_BYTES / PAGE],
    runs: [Entry; PART_BYTES / RUN],
    granules: [Entry; PART_BYTES / GRANULE],
}

const PART_COUNT: usize = (1 << ADDRESS_BITS) / PART_BYTES;
static PARTS: [AtomicPtr<Part>; PART_COUNT] =
    [const { AtomicPtr::new(std::ptr::null_mut()) }; PART_COUNT];

impl Part {
    fn find(address: usize) -> Option<&'static Part> {
        // SAFETY: a part is never unmapped, and zeros are valid entries.
        unsafe { PARTS.get(address / PART_BYTES)?.load(Acquire).as_ref() }
    }

    /// The coarsest first, which are the likeliest to be in a cache.
    fn entries(&self, address: usize) -> [&Entry; 3] {
        let offset = address % PART_BYTES;
        [&self.pages[offset / PAGE], &self.runs[offset / RUN], &self.granules[offset / GRANULE]]
    }

    /// Without the memory for it, objects there go unchecked.
    fn map(address: usize) -> Option<&'static Part> {
        Part::find(address).or_else(|| {
            let (place, memory) =
                (PARTS.get(address / PART_BYTES)?, Mapping::new(size_of::<Part>(), 0).ok()?);
            let new = memory.addresses().start as *mut Part;
            if place.compare_exchange(std::ptr::null_mut(), new, AcqRel, Acquire).is_ok() {
                std::mem::forget(memory);
            }
            Part::find(address)
        })
    }
}

pub extern "C" fn object_around(address: usize) -> Object {
    let read = |entry: &Entry| {
        let object = Object { start: entry[0].load(Relaxed), size: entry[1].load(Relaxed) };
        (object.start != 0).then_some(object)
    };
    let found =
        Part::find(address).and_then(|part| part.entries(address).into_iter().find_map(read));
    found.unwrap_or(Object::ALL_MEMORY)
}

thread_local! {
    /// The objects of this thread's frames, oldest first. Exit handlers run after destructors.
    static ON_STACK: Cell<ManuallyDrop<Vec<Object>>> = const { Cell::new(ManuallyDrop::new(Vec::new())) };
}

/// A signal handler that interrupts `work` starts from an empty list.
fn with_stack<T>(work: impl FnOnce(&mut Vec<Object>) -> T) -> T {
    let mut objects = ON_STACK.take();
    let result = work(&mut objects);
    ON_STACK.set(objects);
    result
}

extern "C" fn mark() -> usize {
    with_stack(|objects| objects.len())
}

extern "C" fn push(start: usize, size: isize) {
    let object = Object { start, size: size.max(0) as usize };
    object.enter();
    with_stack(|objects| {
        if objects.capacity() == 0 {
            at_thread_exit(|| with_stack(std::mem::take).into_iter().for_each(Object::remove));
        }
        objects.push(object);
    });
}

extern "C" fn release(mark: usize) {
    with_stack(|objects| objects.drain(mark.min(objects.len())..).for_each(Object::remove));
}

pub(crate) fn symbol(name: &str) -> Option<*const ()> {
    Some(match name {
        "__forkast_object_around" => object_around as *const (),
        "__forkast_objects_mark" => mark as *const (),
        "__forkast_objects_push" => push as *const (),
        "__forkast_objects_release" => release as *const (),
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_object_is_found_from_its_start_to_a_little_past_its_end() {
        // The table never touches the memory, so any addresses will do: these span two parts.
        for size in [0, 1, 16, 5 * PAGE + 3] {
            let object = Object { start: 77 * PART_BYTES - 2 * PAGE - 32, size };
            let (start, end) = (object.start, object.start + size);
            object.enter();
            assert!((start..end + GRANULE).all(|address| object_around(address) == object));
            assert_eq!(
                [start - 1, end + 2 * GRANULE].map(|it| object_around(it)),
                [Object::ALL_MEMORY; 2]
            );
            object.remove();
            assert!((start..=end).all(|address| object_around(address) == Object::ALL_MEMORY));
        }
        assert_eq!(object_around(usize::MAX), Object::ALL_MEMORY);
    }
}
