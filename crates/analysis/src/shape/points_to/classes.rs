//! Classes of objects, which stand in for types, and what is known of their layout.
//!
//! Each allocation site, local and global starts as a class. Two classes merge when one word of
//! memory may point at both, or one value may and their objects are of one size. So a class is one
//! type in one connected structure. The elements of an array are a class of their own.
//!
//! A word holds a pointer that can be followed only if it is accessed as a whole, aligned word.
//! When its bytes are read in any other way, its targets *escape*; when they are written in any
//! other way, it may point to whatever has escaped. All that has escaped is one class, [`WILD`].
//!
//! Merging and blurring throw facts away. That is safe because the solver applies every constraint
//! again until a whole pass changes nothing.

use crate::summary::Mode;
use cranelift_entity::{PrimaryMap, entity_impl};
use smallvec::{SmallVec, smallvec};
use std::collections::BTreeMap;
use std::ops::{Index, Range};

pub const WORD: i64 = 8;
/// Beyond any offset that is tracked, and far from overflow.
pub const FAR: i64 = 1 << 40;
pub const EVERYTHING: Range<i64> = -FAR..FAR;
/// A pointer with more offsets into one class than this is being stepped through it.
const MOST_OFFSETS: usize = 10;
const DEEPEST_ARRAYS: usize = 4;

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Class(u32);
entity_impl!(Class, "class");

pub const WILD: Class = Class(0);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Address {
    pub class: Class,
    pub offset: i64,
}

impl Address {
    pub fn start_of(class: Class) -> Address {
        Address { class, offset: 0 }
    }

    pub fn plus(self, bytes: i64) -> Address {
        Address { offset: self.offset.saturating_add(bytes).clamp(-FAR, FAR), ..self }
    }

    pub fn span(self, bytes: i64) -> Range<i64> {
        self.offset..self.plus(bytes).offset
    }
}

/// Where a pointer may point, besides nowhere.
pub type Targets = SmallVec<[Address; 2]>;

pub fn overlap(a: &Range<i64>, b: &Range<i64>) -> bool {
    a.start < b.end && b.start < a.end
}

pub fn encloses(outer: &Range<i64>, inner: &Range<i64>) -> bool {
    outer.start <= inner.start && inner.end <= outer.end
}

#[derive(Clone, Debug)]
pub struct Array {
    /// [`EVERYTHING`] where the whole object is the array.
    pub bytes: Range<i64>,
    pub stride: i64,
    pub element: Class,
}

impl Array {
    /// Turns an offset in the object into one in an element.
    pub fn within(&self, offset: i64) -> i64 {
        let origin = if self.bytes == EVERYTHING { 0 } else { self.bytes.start };
        (offset - origin).rem_euclid(self.stride)
    }
}

#[derive(Default)]
pub struct Layout {
    pub arrays: Vec<Array>,
    /// Offsets into it mean nothing, so every access to it is as plain bytes.
    pub is_blurred: bool,
    /// Set for the elements of an array.
    size: Option<i64>,
    /// The bytes that its allocation sites ask for, if that is one constant.
    allocated: Option<i64>,
    words: BTreeMap<i64, Targets>,
    read_as_bytes: Vec<Range<i64>>,
    written_as_bytes: Vec<Range<i64>>,
    merged_into: Option<Class>,
}

impl Layout {
    /// Whether an access stays in the object that it starts from, and off its neighbours.
    pub fn confines(&self, bytes: &Range<i64>) -> bool {
        self.size.is_none_or(|size| !self.is_blurred && encloses(&(0..size), bytes))
    }
}

pub struct Classes {
    layouts: PrimaryMap<Class, Layout>,
    pub changed: bool,
}

impl Index<Class> for Classes {
    type Output = Layout;

    fn index(&self, class: Class) -> &Layout {
        &self.layouts[self.find(class)]
    }
}

impl Classes {
    pub fn new() -> Classes {
        let wild = Layout { is_blurred: true, size: Some(0), ..Layout::default() };
        Classes { layouts: PrimaryMap::from_iter([wild]), changed: false }
    }

    pub fn add(&mut self) -> Class {
        self.layouts.push(Layout::default())
    }

    pub fn add_allocated(&mut self, bytes: Option<i64>) -> Class {
        self.layouts.push(Layout { allocated: bytes, ..Layout::default() })
    }

    pub fn find(&self, mut class: Class) -> Class {
        while let Some(next) = self.layouts[class].merged_into {
            class = next;
        }
        class
    }

    pub fn all(&self) -> impl Iterator<Item = Class> + '_ {
        self.layouts.keys().filter(|&class| self.find(class) == class)
    }

    pub fn normal(&self, address: Address) -> Address {
        let class = self.find(address.class);
        Address { class, offset: if self.layouts[class].is_blurred { 0 } else { address.offset } }
    }

    pub fn normal_set(&self, targets: &[Address]) -> Targets {
        let mut normal: Targets = targets.iter().map(|&target| self.normal(target)).collect();
        normal.sort();
        normal.dedup();
        normal
    }

    /// The word that an access of eight bytes means, unless it is an access of plain bytes.
    pub fn word_at(&self, mut address: Address) -> Option<Address> {
        for _ in 0..DEEPEST_ARRAYS {
            let (layout, bytes) = (&self[address.class], address.span(WORD));
            if layout.is_blurred || !layout.confines(&bytes) {
                return None;
            }
            let Some(array) = layout.arrays.iter().find(|it| overlap(&it.bytes, &bytes)) else {
                return (address.offset % WORD == 0).then(|| self.normal(address));
            };
            encloses(&array.bytes, &bytes).then_some(())?;
            address = Address { class: array.element, offset: array.within(address.offset) };
        }
        None
    }

    /// What a load of eight bytes may give.
    pub fn contents(&self, address: Address) -> Targets {
        let Some(word) = self.word_at(address) else { return smallvec![Address::start_of(WILD)] };
        let layout = &self[word.class];
        let mut targets = layout.words.get(&word.offset).cloned().unwrap_or_default();
        if layout.written_as_bytes.iter().any(|bytes| overlap(bytes, &word.span(WORD))) {
            targets.push(Address::start_of(WILD));
        }
        self.normal_set(&targets)
    }

    /// The words of a class that can point to only one address, which has not escaped.
    pub fn links(&self, class: Class) -> impl Iterator<Item = (i64, Address)> + '_ {
        self[class].words.keys().filter_map(move |&offset| {
            let word = Address { class, offset };
            let &[target] = &self.contents(word)[..] else { return None };
            (self.word_at(word) == Some(word) && target.class != WILD).then_some((offset, target))
        })
    }

    pub fn include(&mut self, targets: &mut Targets, address: Address) {
        let address = self.normal(address);
        if targets.iter().any(|&known| self.normal(known) == address) {
            return;
        }
        *targets = self.normal_set(targets);
        let allocated = self[address.class].allocated;
        let is_peer = |known: &&Address| {
            known.offset == address.offset && self[known.class].allocated == allocated
        };
        if let Some(peer) = targets.iter().find(is_peer).filter(|_| allocated.is_some()) {
            return self.merge(peer.class, address.class);
        }
        targets.push(address);
        self.changed = true;
        let offsets = targets.iter().filter(|known| known.class == address.class).count();
        if offsets > MOST_OFFSETS || address.offset.abs() >= FAR / 2 {
            self.blur(address.class);
        }
    }

    pub fn merge(&mut self, a: Class, b: Class) {
        let (a, b) = (self.find(a), self.find(b));
        if a != b {
            let (kept, lost) = (a.min(b), a.max(b));
            let forward = Layout { merged_into: Some(kept), ..Layout::default() };
            let lost = std::mem::replace(&mut self.layouts[lost], forward);
            let kept = &mut self.layouts[kept];
            kept.allocated.take_if(|&mut bytes| Some(bytes) != lost.allocated);
            kept.is_blurred |= lost.is_blurred;
            kept.size = kept.size.into_iter().chain(lost.size).min();
            self.changed = true;
            lost.arrays.into_iter().for_each(|array| self.adopt(a, array));
        }
    }

    fn adopt(&mut self, class: Class, array: Array) {
        let class = self.find(class);
        let arrays = &mut self.layouts[class].arrays;
        match arrays.iter().find(|own| overlap(&own.bytes, &array.bytes)).cloned() {
            None => arrays.push(array),
            Some(own) if (&own.bytes, own.stride) == (&array.bytes, array.stride) => {
                self.merge(own.element, array.element)
            }
            Some(_) => self.blur(class),
        }
    }

    fn blur(&mut self, class: Class) {
        let class = self.find(class);
        self.changed |= !std::mem::replace(&mut self.layouts[class].is_blurred, true);
    }

    pub fn load(&mut self, address: Address) -> Targets {
        if self.word_at(address).is_none() {
            self.touch(address, WORD, Mode::Read);
        }
        self.contents(address)
    }

    pub fn store(&mut self, address: Address, stored: &[Address]) {
        let Some(word) = self.word_at(address) else {
            self.touch(address, WORD, Mode::Write);
            return self.escape(stored);
        };
        let layout = &mut self.layouts[word.class];
        let mut targets = layout.words.get(&word.offset).cloned().unwrap_or_default();
        if layout.read_as_bytes.iter().any(|bytes| overlap(bytes, &word.span(WORD))) {
            self.escape(stored);
        }
        for &new in stored {
            let new = self.normal(new);
            let is_peer = |old: &Address| old.offset == new.offset && old.class != WILD;
            match targets.iter().map(|&old| self.normal(old)).find(is_peer) {
                Some(peer) if new.class != WILD => self.merge(peer.class, new.class),
                _ => self.include(&mut targets, new),
            }
        }
        self.layouts[word.class].words.insert(word.offset, targets);
    }

    pub fn escape(&mut self, targets: &[Address]) {
        targets.iter().for_each(|target| self.merge(WILD, target.class));
    }

    /// Records an access of plain bytes.
    pub fn touch(&mut self, address: Address, bytes: i64, mode: Mode) {
        self.touch_within(address.class, address.span(bytes), mode, DEEPEST_ARRAYS);
    }

    fn touch_within(&mut self, class: Class, bytes: Range<i64>, mode: Mode, depth: usize) {
        let class = self.find(class);
        let layout = &mut self.layouts[class];
        if layout.is_blurred || depth == 0 {
            return self.blur(class);
        }
        let bytes = if layout.confines(&bytes) { bytes } else { EVERYTHING };
        let known = match mode {
            Mode::Read => &mut layout.read_as_bytes,
            Mode::Write => &mut layout.written_as_bytes,
        };
        if !known.iter().any(|other| encloses(other, &bytes)) {
            known.push(bytes.clone());
            self.changed = true;
        }
        for array in layout.arrays.clone().iter().filter(|it| overlap(&it.bytes, &bytes)) {
            let start = array.within(bytes.start);
            let part = start..start + (bytes.end - bytes.start);
            let part = if encloses(&array.bytes, &bytes) { part } else { EVERYTHING };
            self.touch_within(array.element, part, mode, depth - 1);
        }
    }

    /// Zeros are no pointers, so they matter only where they run on into other elements.
    pub fn clear(&mut self, address: Address, bytes: i64) {
        if !self[address.class].confines(&address.span(bytes)) {
            self.touch(address, bytes, Mode::Write);
        }
    }

    /// Adds an unknown multiple of `stride`. With a `length`, the address is the start of an array
    /// member of that many bytes; without one, the sum may be anywhere in the object.
    pub fn subscript(&mut self, address: Address, stride: i64, length: Option<i64>) -> Address {
        let address = self.normal(address);
        let bytes = length.map_or(EVERYTHING, |length| address.span(length));
        let layout = &self[address.class];
        let array = match layout.arrays.iter().find(|array| overlap(&array.bytes, &bytes)) {
            _ if layout.is_blurred || !layout.confines(&bytes) => None,
            Some(old) => (old.bytes == bytes && old.stride == stride).then(|| old.clone()),
            None => {
                let element = self.layouts.push(Layout { size: Some(stride), ..Layout::default() });
                let array = Array { bytes, stride, element };
                self.layouts[address.class].arrays.push(array.clone());
                self.changed = true;
                Some(array)
            }
        };
        let Some(array) = array else {
            self.blur(address.class);
            return address;
        };
        Address { class: array.element, offset: array.within(address.offset) }
    }
}
