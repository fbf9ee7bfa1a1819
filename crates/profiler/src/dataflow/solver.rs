//! The sparse solver for gen/kill problems.
//!
//! Equations are set up only for the states that can affect a wanted node, which for a variable is
//! its live range. They are solved by Gaussian elimination, always of the unknown that adds the
//! fewest terms. On flow graphs that is close to linear, and it asks for no loop structure, so an
//! irreducible graph is no special case. One elimination serves all the facts of a problem, as each
//! coefficient is a [`Vector`] over them.

use super::{Chain, Vector};
use rustc_hash::{FxHashMap, FxHashSet};
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// What a node does to the facts of a problem.
#[derive(Clone, Debug, Default)]
pub struct Transfer {
    /// It kills them all, before it generates any.
    pub kills: bool,
    /// In ascending order.
    pub generates: Vec<u32>,
}

impl Transfer {
    /// Appends one step.
    pub fn then(&mut self, kills: bool, generates: Option<u32>) {
        if kills {
            *self = Transfer { kills, generates: Vec::new() };
        }
        if let Some(fact) = generates
            && let Err(place) = self.generates.binary_search(&fact)
        {
            self.generates.insert(place, fact);
        }
    }

    /// The probability of a fact afterwards.
    pub fn apply(&self, fact: u32, before: &Vector) -> f64 {
        match self.generates.binary_search(&fact) {
            Ok(_) => 1.0,
            Err(_) if self.kills => 0.0,
            Err(_) => before.get(fact).clamp(0.0, 1.0),
        }
    }
}

/// Facts that are killed together. Any gen/kill problem falls apart into such families.
#[derive(Clone, Debug, Default)]
pub struct Problem {
    /// What holds at the function's boundary, in ascending order.
    pub boundary: Vec<u32>,
    /// Other nodes leave the facts alone.
    pub transfers: FxHashMap<u32, Transfer>,
}

pub struct Solution<'c> {
    chain: &'c Chain,
    system: System,
}

/// Solves for the facts that arrive at the wanted nodes.
pub fn solve<'c>(
    chain: &'c Chain,
    problem: &Problem,
    wanted: impl Iterator<Item = u32>,
) -> Solution<'c> {
    let mut system = System::default();
    for &state in wanted.flat_map(|node| &chain.states_of[node as usize]) {
        system.unknown(state);
    }
    system.set_up(chain, problem);
    let order = system.eliminate();
    system.substitute_back(&order);
    Solution { chain, system }
}

impl Solution<'_> {
    /// The probability of each fact on arriving at a wanted node, among the arrivals that got past
    /// the given stops.
    pub fn arriving(&self, node: u32, stops: &[(Option<u32>, u64)]) -> Vector {
        let (mut sum, mut total) = (Vector::default(), 0.0);
        for index in &self.chain.states_of[node as usize] {
            let state = &self.chain.states[*index];
            let own = stops.iter().filter(|&&(from, _)| from.is_some() && from == state.before);
            let count = (state.count - own.map(|&(_, count)| count as f64).sum::<f64>()).max(0.0);
            let facts = &self.system.equations[self.system.unknowns[index]].constant;
            sum.add(&facts.times(&Vector::uniform(count)));
            total += count;
        }
        sum.times(&Vector::uniform(1.0 / total.max(1.0)))
    }
}

/// `unknown = constant + the sum of coefficient * other unknown`
#[derive(Default)]
struct Equation {
    state: usize,
    constant: Vector,
    terms: FxHashMap<usize, Vector>,
    /// The equations, not yet eliminated, that have a term for this unknown.
    users: FxHashSet<usize>,
}

#[derive(Default)]
struct System {
    unknowns: FxHashMap<usize, usize>,
    equations: Vec<Equation>,
}

impl System {
    fn unknown(&mut self, state: usize) -> usize {
        *self.unknowns.entry(state).or_insert_with(|| {
            self.equations.push(Equation { state, ..Equation::default() });
            self.equations.len() - 1
        })
    }

    fn add_term(&mut self, equation: usize, unknown: usize, coefficient: &Vector) {
        self.equations[equation].terms.entry(unknown).or_default().add(coefficient);
        self.equations[unknown].users.insert(equation);
    }

    /// Fills in the equation of each unknown, which may bring in more unknowns.
    fn set_up(&mut self, chain: &Chain, problem: &Problem) {
        let boundary = Transfer { kills: true, generates: problem.boundary.clone() };
        let identity = Transfer::default();
        let mut next = 0;
        while let Some(equation) = self.equations.get(next) {
            for &(source, weight) in &chain.states[equation.state].sources {
                let of = |state: usize| problem.transfers.get(&chain.states[state].node);
                let transfer = source.map_or(&boundary, |state| of(state).unwrap_or(&identity));
                let generated = &transfer.generates;
                self.equations[next].constant.add(&Vector::marking(generated, weight, 0.0));
                if let Some(source) = source.filter(|_| !transfer.kills) {
                    let unknown = self.unknown(source);
                    self.add_term(next, unknown, &Vector::marking(generated, 0.0, weight));
                }
            }
            next += 1;
        }
    }

    /// Gives the order of elimination. Each equation is left with terms for later unknowns only.
    fn eliminate(&mut self) -> Vec<usize> {
        let fill = |equation: &Equation| equation.terms.len() * equation.users.len();
        let all = self.equations.iter().enumerate();
        let mut queue: BinaryHeap<_> = all.map(|(index, it)| Reverse((fill(it), index))).collect();
        let mut order = Vec::with_capacity(self.equations.len());
        while let Some(Reverse((expected, unknown))) = queue.pop() {
            // An entry may be out of date. It goes back if the unknown has become dearer.
            let actual = fill(&self.equations[unknown]);
            if actual > expected {
                queue.push(Reverse((actual, unknown)));
            } else {
                self.eliminate_one(unknown);
                order.push(unknown);
            }
        }
        order
    }

    fn eliminate_one(&mut self, unknown: usize) {
        let mut pivot = std::mem::take(&mut self.equations[unknown]);
        pivot.users.remove(&unknown);
        if let Some(cycle) = pivot.terms.remove(&unknown) {
            // Nothing flows into a cycle that is its own only source, so it holds no facts.
            let unroll = |number, cycle| if cycle < 1.0 { number / (1.0 - cycle) } else { 0.0 };
            for vector in pivot.terms.values_mut().chain([&mut pivot.constant]) {
                *vector = vector.combine(&cycle, unroll);
            }
        }
        for &other in pivot.terms.keys() {
            self.equations[other].users.remove(&unknown);
        }
        for user in std::mem::take(&mut pivot.users) {
            let factor = self.equations[user].terms.remove(&unknown).unwrap_or_default();
            self.equations[user].constant.add(&factor.times(&pivot.constant));
            for (&other, coefficient) in &pivot.terms {
                self.add_term(user, other, &factor.times(coefficient));
            }
        }
        self.equations[unknown] = pivot;
    }

    /// Leaves each solution in its equation's constant.
    fn substitute_back(&mut self, order: &[usize]) {
        for &unknown in order.iter().rev() {
            for (other, coefficient) in std::mem::take(&mut self.equations[unknown].terms) {
                let term = coefficient.times(&self.equations[other].constant);
                self.equations[unknown].constant.add(&term);
            }
        }
    }
}
