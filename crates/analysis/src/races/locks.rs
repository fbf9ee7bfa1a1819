//! What an access certainly holds that keeps others out: locks, `critical` and `atomic`.

use super::nesting::{Nesting, ScopeId, base_of};
use cranelift_entity::SecondaryMap;
use forkast_ir::{Block, Constant, Construct, Function, GlobalId, Inst, Marker, Op, Value};
use rustc_hash::FxHashSet;
use std::collections::BTreeSet;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Lock {
    Atomic,
    Critical(u64),
    InGlobal(GlobalId, i64),
    /// At an offset from a value, so it means something only in its own body.
    At(Value, i64),
}

pub type Held = BTreeSet<Lock>;

pub struct Locks {
    during: SecondaryMap<Block, Option<Held>>,
    atomic: FxHashSet<Inst>,
}

impl Lock {
    fn named_by(function: &Function, operand: Value) -> Option<Lock> {
        let (base, offset) = base_of(function, operand);
        Some(match function.as_constant(base) {
            Some(Constant::Bits(name)) => Lock::Critical(name),
            Some(Constant::Global(global)) => Lock::InGlobal(global, offset?),
            _ => Lock::At(base, offset?),
        })
    }
}

impl Locks {
    /// `may_unlock` tells whether a call may release a lock that it has not taken.
    pub fn new(function: &Function, nesting: &Nesting, may_unlock: impl Fn(Inst) -> bool) -> Locks {
        let mut locks = Locks { during: SecondaryMap::new(), atomic: FxHashSet::default() };
        locks.during[function.entry()] = Some(Held::new());
        let mut changed = true;
        while std::mem::take(&mut changed) {
            for &block in nesting.cfg.order() {
                let mut after = locks.after(function, nesting, block);
                if function[block].insts.iter().any(|&inst| may_unlock(inst)) {
                    after.retain(|lock| matches!(lock, Lock::Critical(_)));
                }
                for next in function[block].terminator.successors() {
                    let held = locks.during[next].get_or_insert_with(|| after.clone());
                    changed |= !held.is_subset(&after);
                    held.retain(|lock| after.contains(lock));
                }
            }
        }
        for (id, _) in nesting.scopes.iter().filter(|(_, scope)| scope.construct.is_atomic()) {
            locks.atomic.extend(atomic_accesses(function, nesting, id));
        }
        locks
    }

    fn after(&self, function: &Function, nesting: &Nesting, block: Block) -> Held {
        let mut held = self.in_block(block);
        let Some((marker, inst)) = nesting.marker(block) else { return held };
        let task = nesting.innermost(block).filter(|&id| nesting[id].construct.is_task());
        let named = || Lock::named_by(function, *function[inst].args.get(1)?);
        match (marker, task) {
            (Marker::Lock, _) => held.extend(named()),
            (Marker::Unlock, _) => match named().filter(|lock| held.contains(lock)) {
                Some(lock) => _ = held.remove(&lock),
                None => held.retain(|lock| matches!(lock, Lock::Critical(_))),
            },
            // A task holds none of its parent's locks.
            (Marker::Begin, Some(_)) => held.clear(),
            (Marker::End, Some(task)) => held = self.in_block(nesting[task].begin),
            _ => {}
        }
        held
    }

    pub fn in_block(&self, block: Block) -> Held {
        self.during[block].clone().unwrap_or_default()
    }

    pub fn during(&self, function: &Function, block: Block, inst: Inst) -> Held {
        let mut held = self.in_block(block);
        let is_atomic = self.atomic.contains(&inst) || matches!(function[inst].op, Op::Atomic(_));
        held.extend(is_atomic.then_some(Lock::Atomic));
        held
    }
}

/// Only the accesses to one variable are atomic, and not the rest of the statement.
fn atomic_accesses(function: &Function, nesting: &Nesting, id: ScopeId) -> Vec<Inst> {
    let insts = nesting.blocks_of(id).flat_map(|block| &function[block].insts).copied();
    let is_plain = |&inst: &Inst| matches!(function[inst].op, Op::Load { .. } | Op::Store { .. });
    let (loads, stores): (Vec<Inst>, Vec<Inst>) =
        insts.filter(is_plain).partition(|&inst| matches!(function[inst].op, Op::Load { .. }));
    let address = |inst: Inst| function[inst].args[0];
    match nesting[id].construct {
        Construct::AtomicRead => Vec::from_iter(loads.last().copied()),
        Construct::AtomicWrite => Vec::from_iter(stores.last().copied()),
        _ => {
            let is_among = |insts: &[Inst], at| insts.iter().any(|&inst| address(inst) == at);
            let is_updated =
                |&inst: &Inst| is_among(&loads, address(inst)) && is_among(&stores, address(inst));
            loads.iter().chain(&stores).copied().filter(is_updated).collect()
        }
    }
}
