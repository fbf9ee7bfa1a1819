//! A function's counts as a Markov chain, along which facts flow.
//!
//! The paper first solves for the expected frequency of each node. With probabilities that are
//! ratios of counts, the counts themselves solve those equations, also when a run was cut short.
//! Dividing the other equations by them leaves a weighted mean: what holds in a state is the mean
//! of what its sources hand on, weighted by how often each was the source.

use crate::profile::FunctionProfile;
use rustc_hash::FxHashMap;

/// How much of the path a state remembers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum History {
    /// A state is a node: Ramalingam's equations.
    OneEdge,
    /// A state is a node together with the edge by which facts flowed into it.
    TwoEdge,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Forward,
    Backward,
}

/// Stands just before its node, in the direction of the flow.
#[derive(Debug, Default)]
pub struct State {
    pub node: u32,
    /// With two edges, the node that facts came from, unless they came from the boundary.
    pub before: Option<u32>,
    pub count: f64,
    /// Where facts come from, with weights that add up to 1. `None` is the function's boundary.
    pub sources: Vec<(Option<usize>, f64)>,
}

/// Only what ran has a state.
#[derive(Debug)]
pub struct Chain {
    pub states: Vec<State>,
    pub states_of: Vec<Vec<usize>>,
}

impl Chain {
    pub fn new(function: &FunctionProfile, history: History, direction: Direction) -> Chain {
        let nodes = (0..).zip(&function.nodes);
        let transitions =
            nodes.flat_map(|(node, it)| it.transitions.iter().map(move |t| (node, t)));
        let steps = transitions.filter(|(_, it)| it.count > 0).map(|(node, it)| match direction {
            Direction::Forward => (it.from, node, it.to, it.count as f64),
            Direction::Backward => (it.to, node, it.from, it.count as f64),
        });

        let mut chain =
            Chain { states: Vec::new(), states_of: vec![Vec::new(); function.nodes.len()] };
        let mut known = FxHashMap::default();
        let mut state = |chain: &mut Chain, before: Option<u32>, node: u32| {
            let key = (before.filter(|_| history == History::TwoEdge), node);
            *known.entry(key).or_insert_with(|| chain.add_state(key))
        };
        for (before, node, after, count) in steps {
            let here = state(&mut chain, before, node);
            chain.states[here].count += count;
            if before.is_none() {
                chain.states[here].sources.push((None, count));
            }
            if let Some(after) = after {
                let next = state(&mut chain, Some(node), after);
                chain.states[next].sources.push((Some(here), count));
            }
        }
        chain.normalize();
        chain
    }

    fn add_state(&mut self, (before, node): (Option<u32>, u32)) -> usize {
        self.states_of[node as usize].push(self.states.len());
        self.states.push(State { node, before, ..State::default() });
        self.states.len() - 1
    }

    /// Turns the counts of sources into weights.
    fn normalize(&mut self) {
        for state in &mut self.states {
            let total: f64 = state.sources.iter().map(|&(_, count)| count).sum();
            state.sources.iter_mut().for_each(|(_, weight)| *weight /= total);
        }
    }
}
