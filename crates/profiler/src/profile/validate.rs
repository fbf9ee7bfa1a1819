//! The invariants of a profile, checked once so that its users need not.
//!
//! 1. Every index names something that is there.
//! 2. A function has a node, a node a stretch, a variable a definition, and a loop a header.
//! 3. No list of successors or of a loop's nodes names a node twice.
//! 4. A transition follows edges of the graph.
//! 5. All counts and all work add up to less than 2^62, so that no sum overflows, even in a merge.

use super::{Access, Distribution, FunctionProfile, Node, Profile, ProfileError};
use rustc_hash::FxHashSet;

const LARGEST_TOTAL: u128 = 1 << 62;

fn require(holds: bool, problem: &'static str) -> Result<(), &'static str> {
    if holds { Ok(()) } else { Err(problem) }
}

impl Profile {
    pub(super) fn validate(&self) -> Result<(), ProfileError> {
        for function in &self.functions {
            self.validate_function(function).map_err(|problem| {
                ProfileError::Damaged(format!("in function `{}`, {problem}", function.name))
            })?;
        }
        let rates = self.miss_rates.iter().map(|&(_, rate)| f64::from(rate));
        let mut probabilities = self.speculations.iter().map(|it| it.probability).chain(rates);
        let sites =
            self.sites.iter().flat_map(|site| [site.entries, site.tasks, site.work, site.span]);
        let total = self.functions.iter().map(total).chain(sites.map(u128::from));
        require(probabilities.all(|it| (0.0..=1.0).contains(&it)), "a probability is out of range")
            .and(require(total.sum::<u128>() < LARGEST_TOTAL, "its counts are too large"))
            .map_err(|problem| ProfileError::Damaged(problem.into()))
    }

    fn validate_function(&self, function: &FunctionProfile) -> Result<(), &'static str> {
        require(!function.nodes.is_empty(), "there is no code")?;
        let defined = function.variables.iter().all(|variable| !variable.definitions.is_empty());
        require(defined, "a variable has no definition")?;
        for around in &function.loops {
            let valid = !around.nodes.is_empty() && are_distinct_nodes(function, &around.nodes);
            require(valid, "a loop has invalid nodes")?;
        }
        for (index, node) in (0..).zip(&function.nodes) {
            require(are_distinct_nodes(function, &node.successors), "an edge leads nowhere")?;
            require(!node.stretches.is_empty(), "a node has no code")?;
            require(follows_edges(function, index, node), "a count is for no edge")?;
            let mut callees = node.calls().filter_map(|(_, call)| call.callee);
            let known = callees.all(|callee| (callee as usize) < self.functions.len());
            require(known, "a callee is unknown")?;
        }
        let mut accesses = function.stretches().flat_map(|stretch| &stretch.accesses);
        require(accesses.all(|it| is_known(function, it)), "a variable or definition is unknown")
    }
}

fn are_distinct_nodes(function: &FunctionProfile, nodes: &[u32]) -> bool {
    let mut seen = FxHashSet::default();
    nodes.iter().all(|&node| (node as usize) < function.nodes.len() && seen.insert(node))
}

fn follows_edges(function: &FunctionProfile, index: u32, node: &Node) -> bool {
    let leads_here = |from: u32| {
        function.nodes.get(from as usize).is_some_and(|from| from.successors.contains(&index))
    };
    node.transitions.iter().all(|transition| {
        transition.from.map_or(index == 0, leads_here)
            && transition.to.is_none_or(|to| node.successors.contains(&to))
    })
}

fn is_known(function: &FunctionProfile, access: &Access) -> bool {
    let Some(variable) = function.variables.get(access.variable() as usize) else { return false };
    let exists = |definition: u32| (definition as usize) < variable.definitions.len();
    match access {
        Access::Read { reached_by, .. } => reached_by.iter().all(|&(it, _)| exists(it)),
        Access::Write(_, definition) => exists(*definition),
    }
}

fn total(function: &FunctionProfile) -> u128 {
    let samples = |it: &Distribution| it.0.iter().map(|&(_, n)| u128::from(n)).sum::<u128>();
    let trips = function.loops.iter().map(|around| &around.trips);
    let mut total: u128 = trips.chain([&function.call_sizes, &function.depths]).map(samples).sum();
    let transitions = function.nodes.iter().flat_map(|node| &node.transitions);
    total += transitions.map(|transition| u128::from(transition.count)).sum::<u128>();
    for stretch in function.stretches() {
        let pass = stretch.cost() + 1 + stretch.calls.len() as u64;
        total += u128::from(stretch.count.saturating_mul(pass));
        total += stretch.calls.iter().map(|call| u128::from(call.work)).sum::<u128>();
        total += stretch.stops.iter().map(|&(_, count)| u128::from(count)).sum::<u128>();
        for access in &stretch.accesses {
            if let Access::Read { reached_by, .. } = access {
                total += reached_by.iter().map(|&(_, count)| u128::from(count)).sum::<u128>();
            }
        }
    }
    total
}
