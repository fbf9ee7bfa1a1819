//! A speculative site's bet, in the user's own names.

use forkast_analysis::{Bet, Names, PrivateRoot, Session};
use forkast_ir::{FuncId, Function};

/// What is checked as the calls of `id` run, a phrase each.
pub fn describe(session: Session, id: FuncId, body: &Function, bet: &Bet) -> Vec<String> {
    let names = Names { module: session.module(), function: body };
    let mut lines: Vec<String> = match bet {
        Bet::Backtracking(state) => state.roots.iter().map(|root| copy(names, root)).collect(),
        Bet::Bounds => {
            let summary = session.summary(id).unwrap_or_default();
            let unbounded = summary.regions.iter().filter(|region| region.extent.grid().is_none());
            let roots = unbounded.filter_map(|region| region.extent.root());
            let fitted = |root| {
                format!(
                    "each call keeps to a part of {} that is fitted to the profile",
                    names.atom(root)
                )
            };
            roots.map(fitted).collect()
        }
    };
    lines.push("if not, the outermost call is undone and runs in order".into());
    lines
}

fn copy(names: Names, root: &PrivateRoot) -> String {
    let exceptions = match (root.counters.is_empty(), root.beside_stack.is_none()) {
        (true, true) => "",
        (false, true) => ", but for what it adds to counters",
        (true, false) => ", but for the elements of deeper levels",
        (false, false) => ", but for counters and the elements of deeper levels",
    };
    format!("each call leaves its copy of {} as it found it{exceptions}", names.atom(&root.atom))
}
