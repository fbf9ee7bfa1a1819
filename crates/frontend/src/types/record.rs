//! Structures and unions, laid out as gcc does for the System V ABI.

use super::Type;
use rustc_hash::FxHashMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, PoisonError, RwLock};

pub struct Record {
    pub is_union: bool,
    pub tag: Option<String>,
    layout: RwLock<Option<Arc<Layout>>>,
    transparent: AtomicBool,
}

impl Record {
    pub fn new(is_union: bool, tag: Option<&str>) -> Record {
        let tag = tag.map(str::to_owned);
        Record { is_union, tag, layout: RwLock::default(), transparent: AtomicBool::default() }
    }

    /// Absent while the type is incomplete.
    pub fn layout(&self) -> Option<Arc<Layout>> {
        self.layout.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// A record whose members point back to it is freed only after its layout is set to `None`.
    pub fn set_layout(&self, layout: Option<Layout>) {
        *self.layout.write().unwrap_or_else(PoisonError::into_inner) = layout.map(Arc::new);
    }

    /// Whether a parameter of this union type takes an argument of any member's type.
    pub fn is_transparent(&self) -> bool {
        self.transparent.load(Ordering::Relaxed)
    }

    pub fn make_transparent(&self) {
        self.transparent.store(self.is_union, Ordering::Relaxed);
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BitField {
    /// Its first bit within the byte at the member's offset.
    pub shift: u32,
    pub width: u32,
}

#[derive(Clone)]
pub struct Member {
    /// Absent for padding bits, and for a record whose members count as the outer one's.
    pub name: Option<String>,
    pub ty: Type,
    pub offset: u64,
    pub align: u64,
    pub bits: Option<BitField>,
}

impl Member {
    pub fn is_padding(&self) -> bool {
        self.name.is_none() && self.bits.is_some()
    }
}

pub struct Layout {
    pub members: Vec<Member>,
    pub size: u64,
    pub align: u64,
    pub(super) depth: u16,
    /// For each name, the member that has it or holds it.
    by_name: FxHashMap<String, usize>,
}

/// The attributes of a record or of one member.
#[derive(Clone, Copy, Default)]
pub struct Packing {
    pub packed: bool,
    pub align: Option<u64>,
}

/// A member as it was declared.
pub struct Field<'a> {
    pub name: Option<&'a str>,
    pub ty: Type,
    pub width: Option<u32>,
    pub packing: Packing,
}

impl Layout {
    /// `pack` is the limit that `#pragma pack` sets. Fails with a name that two members have.
    pub fn new(
        fields: Vec<Field>,
        is_union: bool,
        packing: Packing,
        pack: Option<u64>,
    ) -> Result<Layout, String> {
        let align = packing.align.unwrap_or(1);
        let mut layout =
            Layout { members: Vec::new(), size: 0, align, depth: 0, by_name: FxHashMap::default() };
        let mut end_bit = 0u64;
        for mut field in fields {
            field.packing.packed |= packing.packed;
            let (bit, align) = place(&field, if is_union { 0 } else { end_bit }, pack);
            let bits = field.width.map_or(field.ty.bytes() * 8, u64::from);
            // Saturating far below overflow leaves the size over the limit, for the caller to see.
            end_bit = end_bit.max(bit + bits).min(1 << 60);
            layout.add(Member {
                name: field.name.map(str::to_owned),
                offset: bit / 8,
                align,
                bits: field.width.map(|width| BitField { shift: (bit % 8) as u32, width }),
                ty: field.ty,
            })?;
        }
        layout.size = end_bit.div_ceil(8).next_multiple_of(layout.align);
        Ok(layout)
    }

    fn add(&mut self, member: Member) -> Result<(), String> {
        let names = match (&member.name, member.ty.layout()) {
            (None, Some(inner)) => inner.by_name.keys().cloned().collect(),
            (name, _) => Vec::from_iter(name.clone()),
        };
        for name in names {
            if self.by_name.insert(name.clone(), self.members.len()).is_some() {
                return Err(name);
            }
        }
        if !member.is_padding() {
            self.align = self.align.max(member.align);
        }
        self.depth = self.depth.max(member.ty.depth().saturating_add(1));
        self.members.push(member);
        Ok(())
    }

    /// The member with this name, or the unnamed member that holds it.
    pub fn index_of(&self, name: &str) -> Option<usize> {
        self.by_name.get(name).copied()
    }

    /// The member with this name at any depth of unnamed members, with its offset from here.
    pub fn find(&self, name: &str) -> Option<Member> {
        let member = &self.members[self.index_of(name)?];
        if member.name.is_some() {
            return Some(member.clone());
        }
        let inner = member.ty.layout()?.find(name)?;
        let ty = inner.ty.qualified(member.ty.qualifiers);
        Some(Member { offset: member.offset + inner.offset, ty, ..inner })
    }
}

/// The first bit of a field that may start at `free_bit`, and the alignment it asks of the record.
fn place(field: &Field, free_bit: u64, pack: Option<u64>) -> (u64, u64) {
    let Packing { packed, align: requested } = field.packing;
    let capped = |align: u64| align.min(pack.unwrap_or(u64::MAX));
    let natural = field.ty.align();
    let align = capped(requested.unwrap_or(1).max(if packed { 1 } else { natural }));
    let bit = match field.width {
        None => free_bit.next_multiple_of(align * 8),
        Some(0) => free_bit.next_multiple_of(natural.max(requested.unwrap_or(1)) * 8),
        Some(width) => {
            let bit = free_bit.next_multiple_of(requested.map_or(1, |align| capped(align) * 8));
            let straddles = bit % (natural * 8) + u64::from(width) > field.ty.bytes() * 8;
            let may_straddle = packed || pack.is_some();
            if straddles && !may_straddle { bit.next_multiple_of(natural * 8) } else { bit }
        }
    };
    (bit, align)
}
