//! The memory of global variables and literals.

use super::libraries;
use super::thread_locals::{Template, ThreadLocalAccess};
use crate::process;
use cranelift_entity::SecondaryMap;
use forkast_ir::{Global, GlobalId, Module, Symbol};
use forkast_runtime::mapping::{Mapping, PAGE};
use forkast_runtime::site::extents::SMALLEST_GLOBAL;
use std::io;

/// Larger globals are kept apart, so that they leave the low addresses to the others.
const LARGE_BYTES: u64 = 256 << 20;
const CACHE_LINE: u64 = 64;

/// Memory below 2 GB if there is room, where an address fits in an instruction's displacement.
pub fn map_low(length: usize) -> io::Result<Mapping> {
    Mapping::new(length, libc::MAP_32BIT).or_else(|_| Mapping::new(length, 0))
}

/// Globals that lie together, in the order of their definitions.
struct Section {
    memory: Mapping,
    /// The used part of `memory`.
    addresses: std::ops::Range<usize>,
    align: usize,
}

pub struct Globals {
    /// For a thread-local global, its address in the template.
    addresses: SecondaryMap<GlobalId, usize>,
    read_only: Section,
    _writable: [Section; 3],
    template: &'static Template,
}

impl Globals {
    pub fn place(module: &Module) -> io::Result<Globals> {
        let mut addresses = SecondaryMap::new();
        let mut members: [Vec<GlobalId>; 4] = Default::default();
        for (id, global) in &module.globals {
            match global {
                Global { data: None, name, .. } => addresses[id] = libraries::find(name),
                Global { thread_local: true, .. } => members[0].push(id),
                Global { read_only: true, .. } => members[1].push(id),
                Global { size: ..LARGE_BYTES, .. } => members[2].push(id),
                _ => members[3].push(id),
            }
        }
        let [per_thread, read_only, small, large] =
            members.map(|members| Section::place(module, &members, &mut addresses));
        let per_thread = per_thread?;
        let template = Template::leak(per_thread.addresses.clone(), per_thread.align);
        let _writable = [per_thread, small?, large?];
        Ok(Globals { addresses, read_only: read_only?, _writable, template })
    }

    pub fn initialize(&self, module: &Module, address: impl Fn(Symbol) -> usize) -> io::Result<()> {
        for (id, global) in &module.globals {
            let Some(data) = &global.data else { continue };
            let write = |offset: u64, bytes: &[u8]| {
                assert!(offset + bytes.len() as u64 <= global.size, "{} overflows", global.name);
                let start = (self.addresses[id] + offset as usize) as *mut u8;
                // SAFETY: the bytes are within the global, which no code can be using yet.
                unsafe { start.copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()) };
            };
            write(0, &data.bytes);
            for relocation in &data.relocations {
                let value = address(relocation.target).wrapping_add(relocation.addend as usize);
                write(relocation.offset, &value.to_ne_bytes());
            }
        }
        let memory = &self.read_only.memory;
        memory.protect(0..memory.addresses().len(), libc::PROT_READ)
    }

    pub fn address(&self, id: GlobalId) -> usize {
        self.addresses[id]
    }

    pub fn thread_local(&self, module: &Module, id: GlobalId) -> ThreadLocalAccess {
        match module[id].data {
            Some(_) => self.template.access(self.addresses[id]),
            None => ThreadLocalAccess::of_import(&module[id].name),
        }
    }
}

impl Section {
    fn place(
        module: &Module,
        members: &[GlobalId],
        addresses: &mut SecondaryMap<GlobalId, usize>,
    ) -> io::Result<Section> {
        let too_large = || io::Error::from(io::ErrorKind::OutOfMemory);
        let (mut length, mut align) = (0usize, 1);
        for &id in members {
            let wanted = alignment(&module[id]);
            // Guards find an array by any address in it, so it touches no neighbour.
            let gap = usize::from(module[id].size >= SMALLEST_GLOBAL);
            let start = length.saturating_add(gap).checked_next_multiple_of(wanted);
            addresses[id] = start.ok_or_else(too_large)?;
            let size = (module[id].size.max(1) as usize).saturating_add(gap);
            length = addresses[id].checked_add(size).ok_or_else(too_large)?;
            align = align.max(wanted);
        }
        // With a spare page at each end, a small overrun is as harmless as it is natively.
        let memory = map_low(length.saturating_add(align + 2 * PAGE))?;
        let start = (memory.addresses().start + PAGE).next_multiple_of(align);
        members.iter().for_each(|&id| addresses[id] += start);
        process::prefer_huge_pages(start..start + length);
        Ok(Section { memory, addresses: start..start + length, align })
    }
}

/// An array starts where its vectors do not straddle cache lines.
fn alignment(global: &Global) -> usize {
    let preferred = match global.size {
        ..16 => 1,
        size if size < 4 * CACHE_LINE => 16,
        _ => CACHE_LINE,
    };
    preferred.max(global.align.into()) as usize
}
