//! A function's flow graph in a profile.
//!
//! A node is straight-line code, and the graph's counts are *transitions*: how often a node was
//! entered from one node and left for another. They are the two-edge counts, and every other
//! frequency is a sum of them.

use super::{Distribution, Position};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct FunctionProfile {
    pub name: String,
    pub at: Position,
    pub end: Position,
    /// Functions that may call one another share a number.
    pub recursion: Option<u32>,
    pub variables: Vec<VariableProfile>,
    /// The entry comes first.
    pub nodes: Vec<Node>,
    /// Inner loops come before those around them.
    pub loops: Vec<LoopProfile>,
    /// The work of each call that returned, callees included.
    pub call_sizes: Distribution,
    /// For each call, how many calls of this function were then in progress.
    pub depths: Distribution,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct VariableProfile {
    pub name: String,
    /// Code that does not name it may read it.
    pub shared: bool,
    /// The first holds when the function is entered.
    pub definitions: Vec<Definition>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Definition {
    pub at: Position,
    pub kind: DefinitionKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum DefinitionKind {
    Assignment,
    Parameter,
    Uninitialized,
    /// What a global or static variable held when the function was entered.
    Entry,
    /// A store to an element or a member.
    Part,
    /// A store through a pointer.
    Pointer,
    Call,
}

impl DefinitionKind {
    /// In the order of their declaration.
    pub const ALL: [DefinitionKind; 7] = {
        use DefinitionKind::*;
        [Assignment, Parameter, Uninitialized, Entry, Part, Pointer, Call]
    };

    /// Whether it only may define the variable, so that earlier definitions still reach on.
    pub fn is_possible_only(self) -> bool {
        matches!(self, Self::Part | Self::Pointer | Self::Call)
    }

    pub fn description(self) -> &'static str {
        match self {
            Self::Assignment => "assignment",
            Self::Parameter => "parameter",
            Self::Uninitialized => "uninitialized",
            Self::Entry => "value on entry",
            Self::Part => "store to a part, may define it",
            Self::Pointer => "store through a pointer, may define it",
            Self::Call => "call, may define it",
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Node {
    /// The branch or jump that ends it.
    pub end: Position,
    pub successors: Vec<u32>,
    pub transitions: Vec<Transition>,
    /// Its code, cut after each call that might not come back. There is at least one.
    pub stretches: Vec<Stretch>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "(Option<u32>, Option<u32>, u64)", into = "(Option<u32>, Option<u32>, u64)")]
pub struct Transition {
    /// Absent for the call of the function.
    pub from: Option<u32>,
    /// Absent when the function returned or was cut short here.
    pub to: Option<u32>,
    pub count: u64,
}

impl From<(Option<u32>, Option<u32>, u64)> for Transition {
    fn from((from, to, count): (Option<u32>, Option<u32>, u64)) -> Transition {
        Transition { from, to, count }
    }
}

impl From<Transition> for (Option<u32>, Option<u32>, u64) {
    fn from(transition: Transition) -> Self {
        (transition.from, transition.to, transition.count)
    }
}

/// Code that always ran as a whole.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Stretch {
    pub count: u64,
    /// The work that each position does in one pass.
    pub code: Vec<(Position, u32)>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub accesses: Vec<Access>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub calls: Vec<Call>,
    /// How often its last call did not come back, by the node's way in.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub stops: Vec<(Option<u32>, u64)>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Access {
    Read {
        variable: u32,
        at: Position,
        /// In an exact profile, how often each definition reached it.
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        reached_by: Vec<(u32, u64)>,
    },
    /// A variable and one of its definitions.
    Write(u32, u32),
}

impl Access {
    pub fn variable(&self) -> u32 {
        match *self {
            Access::Read { variable, .. } | Access::Write(variable, _) => variable,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Call {
    pub at: Position,
    /// Absent for the library, and for a call through a pointer.
    pub callee: Option<u32>,
    /// The work that the callees did. It is 0 for a call that may recur into the caller.
    pub work: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct LoopProfile {
    pub at: Position,
    /// The header comes first. Those of inner loops are included.
    pub nodes: Vec<u32>,
    /// The iterations completed between entering the loop and leaving it.
    pub trips: Distribution,
}

impl Stretch {
    /// The work of one pass, without callees.
    pub fn cost(&self) -> u64 {
        self.code.iter().map(|&(_, cost)| u64::from(cost)).sum()
    }
}

impl Node {
    pub fn count(&self) -> u64 {
        self.stretches[0].count
    }

    /// Without callees.
    pub fn work(&self) -> u64 {
        self.stretches.iter().map(|stretch| stretch.count * stretch.cost()).sum()
    }

    /// With the callees that do not recur into this function.
    pub fn total_work(&self) -> u64 {
        self.work() + self.calls().map(|(_, call)| call.work).sum::<u64>()
    }

    pub fn count_to(&self, successor: u32) -> u64 {
        let onward = self.transitions.iter().filter(|it| it.to == Some(successor));
        onward.map(|transition| transition.count).sum()
    }

    /// Each call, with how often it was made.
    pub fn calls(&self) -> impl Iterator<Item = (u64, &Call)> {
        self.stretches.iter().flat_map(|it| it.calls.iter().map(|call| (it.count, call)))
    }

    pub fn positions(&self) -> impl Iterator<Item = Position> + '_ {
        self.stretches.iter().flat_map(|stretch| &stretch.code).map(|&(at, _)| at)
    }
}

impl FunctionProfile {
    pub fn calls(&self) -> u64 {
        self.nodes[0].count()
    }

    pub fn work(&self) -> u64 {
        self.nodes.iter().map(Node::work).sum()
    }

    pub fn total_work(&self) -> u64 {
        self.nodes.iter().map(Node::total_work).sum()
    }

    pub fn stretches(&self) -> impl Iterator<Item = &Stretch> {
        self.nodes.iter().flat_map(|node| &node.stretches)
    }

    pub fn stretches_mut(&mut self) -> impl Iterator<Item = &mut Stretch> {
        self.nodes.iter_mut().flat_map(|node| &mut node.stretches)
    }

    pub fn predecessors(&self) -> Vec<Vec<u32>> {
        let mut predecessors = vec![Vec::new(); self.nodes.len()];
        for (index, node) in (0..).zip(&self.nodes) {
            node.successors.iter().for_each(|&next| predecessors[next as usize].push(index));
        }
        predecessors
    }

    pub fn nodes_of<'a>(&'a self, around: &'a LoopProfile) -> impl Iterator<Item = &'a Node> {
        around.nodes.iter().map(|&node| &self.nodes[node as usize])
    }

    /// The innermost loop with code at this position, or else one that starts on its line.
    pub fn loop_at(&self, at: Position) -> Option<usize> {
        let has_it = |node: &Node| node.end == at || node.positions().any(|it| it == at);
        let holder = self.loops.iter().position(|around| self.nodes_of(around).any(has_it));
        let on_line =
            self.loops.iter().rposition(|it| (it.at.file, it.at.line) == (at.file, at.line));
        let starts_there = |&index: &usize| self.loops[index].at.line == at.line;
        holder.filter(starts_there).or(on_line).or(holder)
    }

    /// How often a loop was entered from outside, and how many iterations it completed.
    pub fn loop_counts(&self, around: &LoopProfile) -> (u64, u64) {
        let header = around.nodes[0];
        let (mut returns, mut last_iterations) = (0, 0);
        for latch in self.nodes_of(around).filter(|node| node.successors.contains(&header)) {
            returns += latch.count_to(header);
            let exits = latch.successors.iter().filter(|next| !around.nodes.contains(next));
            last_iterations += exits.map(|&next| latch.count_to(next)).sum::<u64>();
        }
        (self.nodes[header as usize].count().saturating_sub(returns), returns + last_iterations)
    }
}
