//! Who calls whom, and which functions lead to markers.

use forkast_ir::{FuncId, Marker, Module};
use std::collections::{BTreeMap, BTreeSet};

/// The direct calls among the bodies that a module has.
pub struct Callers(BTreeMap<FuncId, BTreeSet<FuncId>>);

impl Callers {
    pub fn new(module: &Module) -> Callers {
        let mut callers: BTreeMap<FuncId, BTreeSet<FuncId>> = BTreeMap::new();
        for (caller, declaration) in module.functions() {
            let Some(body) = declaration.body.get() else { continue };
            for callee in body.reachable_insts().filter_map(|(_, inst)| body.callee(inst)) {
                callers.entry(callee).or_default().insert(caller);
            }
        }
        Callers(callers)
    }

    /// These functions, and all whose calls lead to one of them.
    pub fn above(&self, ids: impl IntoIterator<Item = FuncId>) -> BTreeSet<FuncId> {
        let mut found = BTreeSet::new();
        let mut pending = Vec::from_iter(ids);
        while let Some(id) = pending.pop() {
            if found.insert(id) {
                pending.extend(self.0.get(&id).into_iter().flatten());
            }
        }
        found
    }

    /// The wanted markers, and all functions whose calls lead to one.
    pub fn above_markers(
        &self,
        module: &Module,
        is_wanted: impl Fn(Marker) -> bool,
    ) -> BTreeSet<FuncId> {
        let ids = module.functions().map(|(id, _)| id);
        self.above(ids.filter(|&id| Marker::of_function(module, id).is_some_and(&is_wanted)))
    }
}
