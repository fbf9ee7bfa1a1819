//! Which functions call each other directly.

use forkast_ir::{FuncId, Module};
use petgraph::graphmap::DiGraphMap;
use rustc_hash::FxHashMap;
use std::cell::RefCell;
use std::sync::Arc;

pub struct CallGraph {
    /// For each recursive function, its strongly connected component.
    cycles: FxHashMap<FuncId, Arc<[FuncId]>>,
    /// The same for functions that were added later.
    added: RefCell<FxHashMap<FuncId, Arc<[FuncId]>>>,
}

impl CallGraph {
    pub fn new(module: &Module) -> CallGraph {
        let mut graph = DiGraphMap::<FuncId, ()>::new();
        for (caller, declaration) in module.functions() {
            if let Some(body) = declaration.body.get() {
                graph.extend(
                    body.reachable_insts()
                        .filter_map(|(_, inst)| Some((caller, body.callee(inst)?))),
                );
            }
        }
        let mut cycles = FxHashMap::default();
        for mut component in petgraph::algo::kosaraju_scc(&graph) {
            if component.len() > 1 || graph.contains_edge(component[0], component[0]) {
                component.sort();
                let component: Arc<[FuncId]> = component.into();
                cycles.extend(component.iter().map(|&id| (id, component.clone())));
            }
        }
        CallGraph { cycles, added: RefCell::default() }
    }

    pub(crate) fn add_cycle(&self, ids: &[FuncId]) {
        self.added.borrow_mut().extend(ids.iter().map(|&id| (id, ids.into())));
    }

    pub fn is_recursive(&self, id: FuncId) -> bool {
        self.cycles.contains_key(&id) || self.added.borrow().contains_key(&id)
    }

    /// The function, and those that it both calls and is called by.
    pub fn cycle_of(&self, id: FuncId) -> Arc<[FuncId]> {
        let added = self.added.borrow();
        self.cycles.get(&id).or(added.get(&id)).cloned().unwrap_or_else(|| [id].into())
    }

    /// In the order of their definitions.
    pub fn recursive_functions(&self) -> Vec<FuncId> {
        let mut ids: Vec<FuncId> = self.cycles.keys().copied().collect();
        ids.sort();
        ids
    }
}
