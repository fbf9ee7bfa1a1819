//! Probabilistic data flow, after Mehofer and Scholz (CC 2001): not whether a fact may hold at a
//! point, but in what share of the times that the point was reached.
//!
//! A [`Chain`] turns a function's counts into a Markov chain, and [`solve`] solves any gen/kill
//! problem on it. Reaching definitions and liveness are two such problems.

mod chain;
mod liveness;
mod reaching;
mod solver;
mod vector;

pub use chain::{Chain, Direction, History};
pub use liveness::{Store, stores};
pub use reaching::{Reach, Use, possible_definitions, uses};
pub use solver::{Problem, Solution, Transfer, solve};
pub use vector::Vector;

use crate::profile::{Access, FunctionProfile, Stretch};

/// An access to a variable, where it stands.
#[derive(Clone, Copy)]
struct Event<'f> {
    node: u32,
    stretch: usize,
    /// Its place among all the accesses of the function.
    index: usize,
    count: u64,
    access: &'f Access,
}

/// For each variable its accesses, node by node and in order within a node.
fn events_by_variable(function: &FunctionProfile) -> Vec<Vec<Event<'_>>> {
    let mut events = vec![Vec::new(); function.variables.len()];
    let mut indices = 0..;
    for (node, code) in (0..).zip(&function.nodes) {
        for (stretch, &Stretch { count, ref accesses, .. }) in code.stretches.iter().enumerate() {
            for (access, index) in accesses.iter().zip(&mut indices) {
                events[access.variable() as usize].push(Event {
                    node,
                    stretch,
                    index,
                    count,
                    access,
                });
            }
        }
    }
    events
}

fn by_node<'e, 'f>(events: &'e [Event<'f>]) -> impl Iterator<Item = (u32, &'e [Event<'f>])> {
    events.chunk_by(|left, right| left.node == right.node).map(|group| (group[0].node, group))
}
