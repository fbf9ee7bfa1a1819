//! The memory that holds machine code, and the calls between functions.
//!
//! Each function has a *stub*, a jump to its best code so far, which serves as its address. A direct
//! call goes straight to that code too: the stub and the calls are the function's *sites*, and
//! all are patched when better code arrives. Code is never freed, so a thread that sees an old
//! displacement is merely slower.

use crate::{abi, lock};
use forkast_ir::{FuncId, Loc};
use forkast_runtime::mapping::Mapping;
use rustc_hash::FxHashMap;
use std::io;
use std::ops::Range;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

/// Only the pages in use cost anything. All must be within reach of a 32-bit displacement.
const ARENA_BYTES: usize = 256 << 20;
/// The start of the arena is kept for stubs.
const STUB_AREA_BYTES: usize = 16 << 20;

/// Where a function's calls lead. They only ever move down this list.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Tier {
    #[default]
    Uncompiled,
    Baseline,
    Optimized,
    Redirected,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Callee {
    Function(FuncId),
    /// The [`abi::variadic_veneer`] for this offset.
    VariadicVeneer(u32),
}

/// A function's code before it has an address.
#[derive(Default)]
pub struct MachineCode {
    pub bytes: Vec<u8>,
    /// The offset of each direct call's displacement, which is [`abi::is_patchable`].
    pub calls: Vec<(usize, Callee)>,
    /// Where the code from each offset up to the next came from, in ascending order.
    pub locations: Vec<(usize, Loc)>,
    /// The offset after each call, in ascending order.
    pub return_addresses: Vec<usize>,
}

struct Placed {
    function: FuncId,
    addresses: Range<usize>,
    locations: Vec<(usize, Loc)>,
    return_addresses: Vec<usize>,
}

struct Entry {
    stub: usize,
    tier: Tier,
    target: usize,
    sites: Vec<usize>,
}

pub struct Code {
    arena: Mutex<Arena>,
    /// Outside the lock, because a signal handler reads it.
    placed: boxcar::Vec<Placed>,
}

struct Arena {
    memory: Mapping,
    next: usize,
    resolver: usize,
    /// In the order of their stubs.
    functions: Vec<FuncId>,
    entries: FxHashMap<FuncId, Entry>,
    veneers: FxHashMap<u32, usize>,
}

impl Code {
    pub fn new(resolver: usize) -> io::Result<Code> {
        let memory = super::globals::map_low(ARENA_BYTES)?;
        // Writable and executable at once, because calls are patched while other threads run them.
        memory.protect(0..ARENA_BYTES, libc::PROT_READ | libc::PROT_WRITE | libc::PROT_EXEC)?;
        let next = memory.addresses().start + STUB_AREA_BYTES;
        let (functions, entries, veneers) = Default::default();
        let mut arena = Arena { memory, next, resolver: 0, functions, entries, veneers };
        arena.resolver = arena.append(&abi::resolver(resolver));
        Ok(Code { arena: Mutex::new(arena), placed: boxcar::Vec::new() })
    }

    pub fn stub(&self, id: FuncId) -> usize {
        lock(&self.arena).entry(id).stub
    }

    pub fn stub_at(&self, address: usize) -> Option<FuncId> {
        let arena = lock(&self.arena);
        let offset = address.checked_sub(arena.memory.addresses().start)?;
        let id = arena.functions.get(offset / abi::STUB_BYTES);
        id.copied().filter(|_| offset.is_multiple_of(abi::STUB_BYTES))
    }

    pub fn tier(&self, id: FuncId) -> Tier {
        lock(&self.arena).entries.get(&id).map(|entry| entry.tier).unwrap_or_default()
    }

    /// Places the code, and makes it the function's unless that is in a later tier already.
    pub fn install(&self, function: FuncId, tier: Tier, code: MachineCode) {
        let mut arena = lock(&self.arena);
        let start = arena.append(&code.bytes);
        for (offset, callee) in code.calls {
            arena.link(start + offset, callee);
        }
        let MachineCode { locations, return_addresses, .. } = code;
        let addresses = start..start + code.bytes.len();
        self.placed.push(Placed { function, addresses, locations, return_addresses });
        arena.retarget(function, tier, start);
    }

    /// From now on, whatever calls `from` enters `to`.
    pub fn redirect(&self, from: FuncId, to: FuncId) {
        let mut arena = lock(&self.arena);
        let target = arena.entry(to).stub;
        arena.retarget(from, Tier::Redirected, target);
    }

    /// The function whose code is at `address`, and the source of that instruction.
    pub fn source_of(&self, address: usize) -> Option<(FuncId, Loc)> {
        let (placed, offset) = self.find(address)?;
        let later = placed.locations.partition_point(|&(start, _)| start <= offset);
        let loc = placed.locations[..later].last().map(|&(_, loc)| loc);
        Some((placed.function, loc.unwrap_or_default()))
    }

    pub fn is_return_address(&self, address: usize) -> bool {
        let found = self.find(address);
        found.is_some_and(|(placed, offset)| placed.return_addresses.binary_search(&offset).is_ok())
    }

    fn find(&self, address: usize) -> Option<(&Placed, usize)> {
        let (_, placed) = self.placed.iter().find(|(_, it)| it.addresses.contains(&address))?;
        Some((placed, address - placed.addresses.start))
    }
}

impl Arena {
    fn append(&mut self, bytes: &[u8]) -> usize {
        let start = self.next;
        self.write(start, bytes);
        self.next = (start + bytes.len()).next_multiple_of(abi::CACHE_LINE);
        start
    }

    /// Fills memory that no thread can be running yet.
    fn write(&mut self, address: usize, bytes: &[u8]) {
        assert!(address + bytes.len() <= self.memory.addresses().end, "out of memory for code");
        // SAFETY: the bytes are within the arena, and the lock keeps other writers out.
        unsafe { (address as *mut u8).copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()) };
    }

    fn entry(&mut self, id: FuncId) -> &mut Entry {
        if !self.entries.contains_key(&id) {
            let offset = self.functions.len() * abi::STUB_BYTES;
            assert!(offset < STUB_AREA_BYTES, "too many functions");
            let stub = self.memory.addresses().start + offset;
            self.write(stub, &abi::stub(stub, id.as_u32(), self.resolver));
            self.functions.push(id);
            let (target, sites) = (stub + abi::STUB_FALLBACK, vec![stub + abi::STUB_DISPLACEMENT]);
            self.entries.insert(id, Entry { stub, tier: Tier::Uncompiled, target, sites });
        }
        self.entries.get_mut(&id).expect("just inserted")
    }

    fn link(&mut self, site: usize, callee: Callee) {
        let target = match callee {
            Callee::Function(id) => {
                let entry = self.entry(id);
                entry.sites.push(site);
                entry.target
            }
            Callee::VariadicVeneer(offset) => self.veneer(offset),
        };
        self.write(site, &abi::displacement(site, target).to_le_bytes());
    }

    fn veneer(&mut self, offset: u32) -> usize {
        let known = self.veneers.get(&offset).copied();
        let address = known.unwrap_or_else(|| self.append(&abi::variadic_veneer(offset)));
        self.veneers.insert(offset, address);
        address
    }

    fn retarget(&mut self, id: FuncId, tier: Tier, target: usize) {
        let entry = self.entry(id);
        if tier < entry.tier {
            return;
        }
        (entry.tier, entry.target) = (tier, target);
        for &site in &entry.sites {
            // SAFETY: the aligned word is within the arena, and the lock keeps other writers out.
            let word = unsafe { AtomicU64::from_ptr((site & !7) as *mut u64) };
            let mut bytes = word.load(Ordering::Relaxed).to_ne_bytes();
            bytes[site % 8..][..4].copy_from_slice(&abi::displacement(site, target).to_le_bytes());
            word.store(u64::from_ne_bytes(bytes), Ordering::Release);
        }
    }
}
