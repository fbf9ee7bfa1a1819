//! Compiling the ranges of a loop before their first fork.
//!
//! In tier 1 the threads would fight over a range's counters, and over the cores with the compiler,
//! to learn what the loop that it was cut from has shown already.

use crate::engine::Engine;
use forkast_ir::{Cfg, Dominators, FuncDecl, FuncId, Function, Loops, Symbol};
use rustc_hash::FxHashSet;

impl Engine {
    /// Promotes the code that `relay` hands its iterations to, where that has a profile.
    pub(crate) fn promote_ranges(&'static self, relay: FuncId) {
        let (mut pending, mut seen) = (vec![relay], FxHashSet::default());
        while let Some(id) = pending.pop() {
            let body = self.canonical(id);
            // The range itself only stands for its entry.
            if id != relay
                && has_profiled_loop(&body)
                && self.forking.replacement(self, id).is_none()
            {
                self.promote(id);
            }
            pending.extend(Engine::symbols_in(&body).filter_map(|symbol| match symbol {
                Symbol::Function(next) if is_range(&self.module[next]) && seen.insert(next) => {
                    Some(next)
                }
                _ => None,
            }));
        }
    }
}

/// Whether the function is a range, a clone of one, or what a speculative one runs.
pub fn is_range(declaration: &FuncDecl) -> bool {
    declaration.name.contains(".range") || declaration.name.contains(".attempt")
}

/// Whether it loops, and each branch that was reached in an innermost loop has weights. The test of
/// a range's count is new, and needs none.
fn has_profiled_loop(body: &Function) -> bool {
    let cfg = Cfg::new(body);
    let loops = Loops::new(&cfg, &Dominators::new(&cfg));
    let (mut pending, mut seen) = (vec![body.entry()], FxHashSet::default());
    while let Some(block) = pending.pop() {
        let edges = body[block].terminator.edges();
        let matters = loops.innermost(block).map(|id| &loops[id]).is_some_and(|around| {
            around.is_innermost && (around.parent.is_some() || around.header != block)
        });
        if matters && edges.len() > 1 && edges.iter().all(|edge| edge.weight.is_none()) {
            return false;
        }
        let taken = edges.iter().filter(|edge| edge.weight != Some(0.0)).map(|edge| edge.target);
        pending.extend(taken.filter(|&target| seen.insert(target)));
    }
    !loops.is_empty()
}
