//! Probabilistic liveness: how often the value that an assignment stores is read.

use super::{Chain, Direction, History, Problem, Transfer, by_node, events_by_variable, solve};
use crate::profile::{Access, DefinitionKind, FunctionProfile, Position};

/// The only fact: the variable will be read before it is next assigned.
const LIVE: u32 = 0;

#[derive(Clone, Copy, Debug)]
pub struct Store {
    pub variable: u32,
    pub at: Position,
    pub count: u64,
    /// The share of the stored values that were read, by one edge and by two.
    pub one_edge: f64,
    pub two_edge: f64,
}

/// The assignments that ran, in the order of the source. Shared variables are left out, because
/// other code may read them.
pub fn stores(function: &FunctionProfile) -> Vec<Store> {
    let chains = [History::OneEdge, History::TwoEdge]
        .map(|history| Chain::new(function, history, Direction::Backward));
    let mut stores = Vec::new();
    let variables = function.variables.iter().zip(events_by_variable(function));
    for (variable, events) in variables.filter(|(variable, _)| !variable.shared) {
        let mut problem = Problem::default();
        // Each with what the rest of its node does to the variable.
        let mut assignments = Vec::new();
        for (node, events) in by_node(&events) {
            let mut later = Transfer::default();
            for event in events.iter().rev() {
                let Access::Write(_, definition) = *event.access else {
                    later.then(true, Some(LIVE));
                    continue;
                };
                let definition = variable.definitions[definition as usize];
                if definition.kind == DefinitionKind::Assignment && event.count > 0 {
                    assignments.push((event, definition.at, later.clone()));
                }
                later.then(!definition.kind.is_possible_only(), None);
            }
            problem.transfers.insert(node, later);
        }

        let wanted = || assignments.iter().map(|(event, ..)| event.node);
        let solutions = chains.each_ref().map(|chain| solve(chain, &problem, wanted()));
        stores.extend(assignments.into_iter().map(|(event, at, later)| {
            let [one_edge, two_edge] = solutions
                .each_ref()
                .map(|solution| later.apply(LIVE, &solution.arriving(event.node, &[])));
            Store { variable: event.access.variable(), at, count: event.count, one_edge, two_edge }
        }));
    }
    stores.sort_by_key(|store| store.at);
    stores
}
