//! Removing stores that nothing reads.

use crate::Program;
use crate::facts::{Access, Aliases, Object, accesses, constant_offset};
use forkast_ir::{Cfg, Function, Inst, Op};
use rustc_hash::FxHashSet;

/// How many later stores an earlier one is compared with.
const WINDOW: usize = 16;

/// A store is dead if its block overwrites it unread, or if it is to an object that is never read.
pub fn remove_dead_stores(function: &mut Function, program: &dyn Program) {
    let cfg = Cfg::new(function);
    let aliases = Aliases::new(program, function, &cfg);
    let all = function.reachable_insts().flat_map(|(_, inst)| accesses(function, inst));
    let read: FxHashSet<Object> =
        all.filter(|access| !access.writes).map(|a| aliases.object(function, a.address)).collect();
    let is_never_read = |function: &Function, access: Access| {
        let object = aliases.object(function, access.address);
        matches!(object, Object::Slot(_)) && !aliases.is_exposed(object) && !read.contains(&object)
    };
    for &block in cfg.order() {
        let mut overwritten: Vec<Access> = Vec::new();
        let mut kept: Vec<Inst> = Vec::new();
        for &inst in function[block].insts.iter().rev() {
            let op = function[inst].op;
            let written = matches!(op, Op::STORE | Op::MemSet | Op::MemCopy)
                .then(|| accesses(function, inst)[0]);
            if let Some(written) = written {
                let mut later = overwritten.iter().rev().take(WINDOW);
                if is_never_read(function, written) || later.any(|&l| covers(function, l, written))
                {
                    continue;
                }
                overwritten.push(written);
            }
            if !op.is_pure() {
                overwritten.drain(..overwritten.len().saturating_sub(WINDOW));
                overwritten.retain(|&place| !aliases.may_read(function, inst, place));
            }
            kept.push(inst);
        }
        kept.reverse();
        function[block].insts = kept;
    }
}

fn covers(function: &Function, outer: Access, inner: Access) -> bool {
    let span = |access: Access| {
        let (base, start) = constant_offset(function, access.address);
        Some((base, i128::from(start), i128::from(start) + i128::from(access.bytes?)))
    };
    (span(outer).zip(span(inner))).is_some_and(|(outer, inner)| {
        outer.0 == inner.0 && outer.1 <= inner.1 && inner.2 <= outer.2
    })
}
