//! One function as the race check sees it, before any arithmetic is done.

use super::locks::Locks;
use super::nesting::{Nesting, ScopeId, base_of};
use forkast_ir::{
    BinaryOp, Block, Constant, FuncId, Function, Inst, Loc, Marker, Module, Op, Value,
};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeSet;
use std::sync::Arc;

pub struct Body {
    pub id: FuncId,
    pub function: Arc<Function>,
    pub nesting: Nesting,
    pub locks: Locks,
    /// The blocks that name each slot, by its address.
    slot_users: FxHashMap<Value, Vec<Block>>,
    /// The bases of addresses that go anywhere but into a load or a store.
    exposed: FxHashSet<Value>,
    marker_scopes: FxHashMap<Inst, ScopeId>,
}

impl Body {
    /// Fails as [`Nesting::new`] does. `unlocking` has the functions that may release a lock.
    pub fn new(
        module: &Module,
        id: FuncId,
        function: Function,
        unlocking: &BTreeSet<FuncId>,
    ) -> Result<Body, Loc> {
        let nesting = Nesting::new(module, &function)?;
        let locks = Locks::new(&function, &nesting, |inst| match function.callee(inst) {
            Some(callee) => !module[callee].is_import() && unlocking.contains(&callee),
            None => matches!(function[inst].op, Op::Call(_)),
        });
        let (mut slot_users, mut exposed) =
            (FxHashMap::<_, Vec<_>>::default(), FxHashSet::default());
        for block in function.reachable_blocks() {
            let insts = function[block]
                .insts
                .iter()
                .filter(|&&inst| function[inst].loc.is_known() || function[inst].op != Op::MemCopy);
            let operands = insts.flat_map(|&inst| {
                let addresses = match function[inst].op {
                    _ if Marker::of(module, &function, inst).is_some() => usize::MAX,
                    Op::MemCopy | Op::Compare(_) => 2,
                    Op::Load { .. } | Op::Store { .. } | Op::MemSet | Op::Undefine => 1,
                    Op::Binary(BinaryOp::PtrAdd) => 1,
                    _ => 0,
                };
                function[inst].args.iter().enumerate().map(move |(at, &arg)| (arg, at >= addresses))
            });
            for (value, escapes) in
                operands.chain(function[block].terminator.uses().map(|it| (it, true)))
            {
                let (base, _) = base_of(&function, value);
                if let Some(Constant::Slot(_)) = function.as_constant(base) {
                    slot_users.entry(base).or_default().push(block);
                }
                exposed.extend(escapes.then_some(base));
            }
        }
        let scoped = |&block: &Block| Some((nesting.marker(block)?.1, nesting.innermost(block)?));
        let marker_scopes = nesting.cfg.order().iter().filter_map(scoped).collect();
        Ok(Body {
            id,
            function: Arc::new(function),
            nesting,
            locks,
            slot_users,
            exposed,
            marker_scopes,
        })
    }

    /// Whether each run of the construct has its own of a slot. Where a loop has been written out,
    /// the copies of a construct name the same slots.
    pub fn is_confined(&self, slot: Value, scope: ScopeId) -> bool {
        let Self { nesting, slot_users, .. } = self;
        let is_alike = |id| {
            (nesting[id].loc, nesting[id].construct)
                == (nesting[scope].loc, nesting[scope].construct)
        };
        slot_users
            .get(&slot)
            .is_some_and(|blocks| blocks.iter().all(|&block| nesting.around(block).any(is_alike)))
    }

    pub fn slots_confined_to(&self, scope: ScopeId) -> impl Iterator<Item = Value> + '_ {
        self.slot_users.keys().copied().filter(move |&slot| self.is_confined(slot, scope))
    }

    /// The innermost construct that a marker is in.
    pub fn scope_of_marker(&self, marker: Inst) -> Option<ScopeId> {
        self.marker_scopes.get(&marker).copied()
    }

    /// Whether a pointer from elsewhere may lead to the memory that the body has at this address.
    pub fn is_exposed(&self, address: Value) -> bool {
        self.exposed.contains(&address)
    }

    /// The places of what is not modelled, each with the address of its name.
    pub fn unchecked(&self) -> impl Iterator<Item = (Loc, Value)> + '_ {
        self.nesting.cfg.order().iter().filter_map(|&block| match self.nesting.marker(block)? {
            (Marker::Unchecked, inst) => {
                Some((self.function[inst].loc, self.function[inst].args[1]))
            }
            _ => None,
        })
    }
}
