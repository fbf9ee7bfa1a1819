//! OpenMP's data-sharing rules, applied while every variable is still a slot.
//!
//! A private variable gets a new slot. One that code running side by side may share and change is
//! pinned in memory, so that its accesses are there to be compared. All others become SSA values,
//! whose sequential meaning is then also their parallel one. The exception is what a thread carries
//! from one of its iterations to another, and that is made unknown.

use super::slots::{Use, Uses, declared_in, holds_variable_array, uses};
use super::{mark, mark_unchecked, nesting};
use crate::edit::insert_before;
use forkast_analysis::races::{Nesting, ScopeId};
use forkast_ir::{
    Block, Builder, Constant, Construct, FuncId, Function, Loc, Marker, Module, Op, SlotData, Type,
    Value,
};
use rustc_hash::FxHashMap;
use std::collections::{BTreeMap, BTreeSet};

/// What the clauses of a construct say of one variable.
#[derive(Clone, Copy, Default)]
struct Sharing {
    size: u64,
    is_private: bool,
    is_copied_in: bool,
    is_combined: bool,
}

struct Sharer<'a> {
    module: &'a Module,
    function: &'a mut Function,
    nesting: Nesting,
    /// The construct that each slot belongs to, by its address.
    homes: FxHashMap<Value, Option<ScopeId>>,
    /// The counters of each loop construct.
    counters: BTreeSet<(ScopeId, Value)>,
}

/// `marked` has the functions that lead to markers.
pub fn apply(module: &Module, function: &mut Function, marked: &BTreeSet<FuncId>) {
    let Some(nesting) = nesting(module, function) else {
        return mark_unchecked(module, &mut Builder::new(function, function.entry()));
    };
    let homes = (uses(module, function).into_iter())
        .map(|(address, uses)| (address, declared_in(&nesting, &uses)))
        .collect();
    let mut sharer = Sharer { module, function, nesting, homes, counters: BTreeSet::new() };
    sharer.nesting.scopes.keys().for_each(|id| sharer.privatize(id));
    sharer.load_counters();
    let uses = uses(module, sharer.function);
    for (&address, uses) in &uses {
        if sharer.must_stay_in_memory(address, uses, marked) {
            sharer.pin(address);
            sharer.load_ahead(address, uses);
        } else {
            sharer.forget_between_iterations(address, uses);
        }
    }
}

impl Sharer<'_> {
    fn home(&self, address: Value) -> Option<ScopeId> {
        self.homes.get(&address).copied().flatten()
    }

    fn is_declared_within(&self, id: ScopeId, address: Value) -> bool {
        self.nesting.outwards(self.home(address)).any(|around| around == id)
    }

    fn slot(&self, address: Value) -> Option<&SlotData> {
        match self.function.as_constant(address)? {
            Constant::Slot(slot) => Some(&self.function.slots[slot]),
            _ => None,
        }
    }

    /// Appends to a marker's block, so the code runs after the marker.
    fn after(&mut self, block: Block, id: ScopeId) -> Builder<'_> {
        Builder { function: self.function, block, loc: self.nesting[id].loc }
    }

    fn before(&mut self, block: Block, build: impl FnOnce(&mut Builder)) {
        if let Some((_, marker)) = self.nesting.marker(block) {
            insert_before(self.function, block, marker, build);
        }
    }

    fn privatize(&mut self, id: ScopeId) {
        let (mut variables, is_shared_by_default) = self.take_clauses(id);
        if matches!(self.nesting[id].construct, Construct::Task | Construct::TaskLoop)
            && !is_shared_by_default
        {
            for (address, size) in self.captured(id, &uses(self.module, self.function)) {
                let captured =
                    Sharing { size, is_private: true, is_copied_in: true, is_combined: false };
                variables.entry(address).or_insert(captured);
                if holds_variable_array(self.function, address) {
                    mark_unchecked(self.module, &mut self.after(self.nesting[id].begin, id));
                }
            }
        }
        for (address, sharing) in variables.into_iter().filter(|(_, it)| it.is_private) {
            self.make_copy(id, address, sharing);
        }
    }

    /// Reads the markers of a construct's clauses and counters, and takes the former out.
    fn take_clauses(&mut self, id: ScopeId) -> (BTreeMap<Value, Sharing>, bool) {
        let (mut variables, mut is_shared_by_default) = (BTreeMap::<_, Sharing>::new(), false);
        for block in self.nesting.blocks_of(id).collect::<Vec<_>>() {
            let own =
                self.nesting.marker(block).filter(|_| self.nesting.innermost(block) == Some(id));
            let Some((marker, inst)) = own else { continue };
            match (marker, &self.function[inst].args[1..]) {
                (Marker::SharedByDefault, _) => is_shared_by_default = true,
                (Marker::Iteration, &[counter, _]) if !self.needs_own_counter(id, counter) => {
                    continue;
                }
                (
                    Marker::Private
                    | Marker::FirstPrivate
                    | Marker::Combined
                    | Marker::Shared
                    | Marker::Iteration,
                    &[address, size],
                ) => {
                    let size = self.function.as_bits(size);
                    if let Some(size) =
                        size.filter(|_| self.function.as_constant(address).is_some())
                    {
                        let sharing = variables.entry(address).or_default();
                        sharing.size = size;
                        sharing.is_private |= marker != Marker::Shared;
                        sharing.is_copied_in |= marker == Marker::FirstPrivate;
                        sharing.is_combined |= marker == Marker::Combined;
                    } else if marker != Marker::Shared {
                        mark_unchecked(self.module, &mut self.after(block, id));
                    }
                }
                _ => continue,
            }
            self.function[block].insts.retain(|&kept| kept != inst || marker == Marker::Iteration);
        }
        (variables, is_shared_by_default)
    }

    /// The counter of a `simd` loop has its last value afterwards, unless threads share it.
    fn needs_own_counter(&self, id: ScopeId, counter: Value) -> bool {
        let outer = self.nesting.nearest(self.nesting[id].parent, Construct::is_concurrent);
        !self.is_declared_within(id, counter)
            && (self.nesting[id].construct != Construct::Simd
                || self.slot(counter).is_none()
                || outer.is_some_and(|outer| !self.is_declared_within(outer, counter)))
    }

    /// A task copies the variables that it names, but for those that its whole team shares.
    fn captured(&self, id: ScopeId, uses: &Uses) -> Vec<(Value, u64)> {
        let team = self.nesting.nearest(self.nesting[id].parent, Construct::is_team);
        let is_captured = |(address, uses): &(&Value, &Vec<(Block, Use)>)| {
            uses.iter().any(|&(block, _)| self.nesting.contains(id, block))
                && !self.is_declared_within(id, **address)
                && team.is_none_or(|team| self.is_declared_within(team, **address))
        };
        let captured = uses.iter().filter(is_captured);
        captured.filter_map(|(&address, _)| Some((address, self.slot(address)?.size))).collect()
    }

    fn make_copy(&mut self, id: ScopeId, original: Value, sharing: Sharing) {
        let (module, scope) = (self.module, self.nesting[id].clone());
        let variable = match self.function.as_constant(original) {
            Some(Constant::Global(global)) => module[global].variable.clone(),
            _ => self.slot(original).and_then(|slot| slot.variable.clone()),
        };
        let slot = SlotData { size: sharing.size, align: 16, variable };
        let copy = self.function.add_slot(slot.clone());
        self.homes.insert(copy, Some(id));
        for block in self.nesting.blocks_of(id).collect::<Vec<_>>() {
            let is_depend = matches!(self.nesting.marker(block), Some((Marker::Depend, _)));
            if block != scope.begin && !(is_depend && self.nesting.innermost(block) == Some(id)) {
                self.function.map_uses_in(block, |it| if it == original { copy } else { it });
            }
        }
        let size = self.function.int(Type::I64, sharing.size as i64);
        if sharing.is_copied_in {
            // The parent reads the variable. Handing it over is no access of the program's, and
            // has no location.
            let parcel = self.function.add_slot(slot);
            self.homes.insert(parcel, Some(id));
            let sender = self.sender(scope.begin);
            Builder { function: self.function, block: sender, loc: scope.loc }.inst(
                Op::MemCopy,
                &[parcel, original, size],
                &[],
            );
            Builder { function: self.function, block: scope.begin, loc: Loc::default() }.inst(
                Op::MemCopy,
                &[copy, parcel, size],
                &[],
            );
        } else if sharing.is_combined {
            scramble(module, &mut self.after(scope.begin, id), copy, sharing.size);
        }
        let combine = |builder: &mut Builder| {
            let lock = builder.int(Type::I64, Marker::COMBINING);
            mark(module, builder, Marker::Lock, &[lock], &[]);
            let byte = mark(module, builder, Marker::Unknown, &[], &[Type::I8])[0];
            builder.inst(Op::MemSet, &[original, byte, size], &[]);
            mark(module, builder, Marker::Unlock, &[lock], &[]);
        };
        // A thread that has run out of iterations combines while the others go on.
        match scope.iterations.first() {
            _ if !sharing.is_combined => {}
            Some(&first) => combine(&mut self.after(first, id)),
            None => scope.ends.iter().for_each(|&end| self.before(end, combine)),
        }
    }

    /// The block that leads to a `Begin`.
    fn sender(&self, begin: Block) -> Block {
        self.nesting.dominators.parent(begin).unwrap_or(begin)
    }

    /// Gives each `Iteration` marker the value of its counter.
    fn load_counters(&mut self) {
        for block in self.nesting.cfg.order().to_vec() {
            let Some((Marker::Iteration, inst)) = self.nesting.marker(block) else { continue };
            let (module, &[_, address, size]) = (self.module, &self.function[inst].args[..]) else {
                continue;
            };
            let owners =
                self.nesting.scopes.iter().filter(|(_, it)| it.iterations.contains(&block));
            self.counters.extend(owners.map(|(id, _)| (id, address)));
            let ty = self.function.as_bits(size).and_then(Type::int_of_bytes).unwrap_or(Type::I64);
            self.before(block, |builder| {
                let value = builder.load(ty, address);
                mark(module, builder, Marker::Iteration, &[value], &[]);
            });
            self.function[block].insts.retain(|&kept| kept != inst);
        }
    }

    fn must_stay_in_memory(
        &self,
        address: Value,
        uses: &[(Block, Use)],
        marked: &BTreeSet<FuncId>,
    ) -> bool {
        let mut changes = uses.iter().filter(|(_, how)| *how != Use::Read).map(|&(block, _)| block);
        if uses.iter().any(|&(_, how)| how == Use::Escape)
            && self.has_constructs(self.home(address), marked)
        {
            return true;
        }
        let mut tasks = (self.nesting.scopes.keys())
            .filter(|&id| self.nesting[id].construct == Construct::Task && self.shares(id, address))
            .filter(|&id| uses.iter().any(|&(block, _)| self.nesting.contains(id, block)));
        let is_changed_meanwhile = |task| {
            let window = self.nesting.window_of_task(self.function, task);
            let mut later = window.blocks.iter();
            later.any(|&(block, _)| changes.clone().any(|other| other == block))
        };
        tasks.any(is_changed_meanwhile)
            || changes.any(|block| self.nesting.around(block).any(|id| self.shares(id, address)))
    }

    /// Whether the construct's code runs side by side with other code that has the same variable.
    fn shares(&self, id: ScopeId, address: Value) -> bool {
        // Each thread has its own of what is declared in the team, and the team is a construct too.
        let construct = self.nesting[id].construct;
        construct.is_concurrent()
            && construct != Construct::For
            && !self.is_declared_within(id, address)
            && !self.counters.contains(&(id, address))
    }

    /// Whether anything within a construct, or else in the function, may begin another.
    fn has_constructs(&self, within: Option<ScopeId>, marked: &BTreeSet<FuncId>) -> bool {
        let is_inside = |block| within.is_none_or(|id| self.nesting.contains(id, block));
        let calls_marked = |(block, inst)| {
            let callee = self.function.callee(inst).filter(|_| is_inside(block));
            callee.is_some_and(|id| marked.contains(&id) && !self.module[id].is_import())
        };
        let mut scopes = self.nesting.scopes.iter();
        scopes.any(|(id, it)| {
            Some(id) != within && it.construct.is_concurrent() && is_inside(it.begin)
        }) || self.function.reachable_insts().any(calls_marked)
    }

    /// The marker also shows the analysis which construct the variable belongs to.
    fn pin(&mut self, address: Value) {
        let (module, entry) = (self.module, self.function.entry());
        let block = self.home(address).map_or(entry, |id| self.nesting[id].begin);
        mark(module, &mut Builder::new(self.function, block), Marker::Pin, &[address], &[]);
    }

    /// Gives the analysis one value for what a whole team reads from a variable in memory. The load
    /// is none of the program's, and has no location.
    fn load_ahead(&mut self, address: Value, uses: &[(Block, Use)]) {
        let Some(ty) = self.slot(address).and_then(|slot| Type::int_of_bytes(slot.size)) else {
            return;
        };
        for (id, scope) in self.nesting.scopes.iter().filter(|(_, it)| it.parent.is_none()) {
            let inside = uses.iter().filter(|&&(block, _)| self.nesting.contains(id, block));
            if scope.construct.is_team() && inside.map(|&(_, how)| how).max() == Some(Use::Read) {
                let block = self.sender(scope.begin);
                let mut builder = Builder { function: self.function, block, loc: Loc::default() };
                let value = builder.load(ty, address);
                mark(self.module, &mut builder, Marker::Pin, &[value], &[]);
            }
        }
    }

    /// Which iterations a thread has run before one, and by the loop's end, is not known.
    fn forget_between_iterations(&mut self, address: Value, uses: &[(Block, Use)]) {
        let (module, size) = (self.module, self.slot(address).map_or(0, |slot| slot.size));
        for id in self.nesting.scopes.keys() {
            let scope = self.nesting[id].clone();
            let is_iterated =
                |block| self.nesting.loops_of(id).any(|it| self.nesting.loops.contains(it, block));
            let is_carried = scope.construct != Construct::Simd
                && !self.counters.contains(&(id, address))
                && self.home(address).is_none_or(|home| {
                    self.nesting.contains(home, scope.begin) || self.nesting[home].loc == scope.loc
                })
                && uses.iter().any(|&(block, how)| how != Use::Read && is_iterated(block));
            for &block in scope.iterations.iter().chain(&scope.ends).filter(|_| is_carried) {
                scramble(module, &mut self.after(block, id), address, size);
            }
        }
    }
}

/// Makes the contents of a slot unknown. Those of one that stays in memory are so at each marker.
fn scramble(module: &Module, builder: &mut Builder, address: Value, size: u64) {
    match Type::int_of_bytes(size) {
        Some(ty) => {
            let unknown = mark(module, builder, Marker::Unknown, &[], &[ty]);
            builder.store(address, unknown[0]);
        }
        None => _ = mark(module, builder, Marker::Pin, &[address], &[]),
    }
}
