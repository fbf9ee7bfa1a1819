//! How a block ends.

use crate::{Block, Value, Values};

#[derive(Clone, Debug, PartialEq)]
pub struct Edge {
    pub target: Block,
    /// One for each parameter of the target.
    pub args: Values,
    /// How often the profile saw this edge taken. Only the ratios among the edges of one
    /// terminator mean anything, so the weights survive inlining and cloning.
    pub weight: Option<f32>,
    /// How likely the condition of the target's branch is to hold after this edge, where that is
    /// far from how likely it is on the whole. Any pass may drop it.
    pub onward: Option<f32>,
}

impl Edge {
    pub fn new(target: Block, args: &[Value]) -> Edge {
        Edge { target, args: Values::from_slice(args), weight: None, onward: None }
    }

    pub fn to(target: Block) -> Edge {
        Edge::new(target, &[])
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub enum Terminator {
    Jump(Edge),
    /// Takes `edges[0]` when the condition, a scalar integer, is nonzero.
    Branch {
        condition: Value,
        edges: [Edge; 2],
        /// The share of executions that a predictor would get wrong, by the profile.
        miss_rate: Option<f32>,
    },
    /// Takes `edges[i]` when the value's bits are `cases[i]`, and otherwise the one further edge.
    Switch {
        value: Value,
        cases: Vec<u64>,
        edges: Vec<Edge>,
    },
    Return(Values),
    /// Control never gets here, as after a call that does not return. If it does, it traps.
    #[default]
    Unreachable,
}

impl Terminator {
    pub fn branch(condition: Value, then: Edge, otherwise: Edge) -> Terminator {
        Terminator::Branch { condition, edges: [then, otherwise], miss_rate: None }
    }

    pub fn edges(&self) -> &[Edge] {
        match self {
            Terminator::Jump(edge) => std::slice::from_ref(edge),
            Terminator::Branch { edges, .. } => edges,
            Terminator::Switch { edges, .. } => edges,
            Terminator::Return(_) | Terminator::Unreachable => &[],
        }
    }

    pub fn edges_mut(&mut self) -> &mut [Edge] {
        match self {
            Terminator::Jump(edge) => std::slice::from_mut(edge),
            Terminator::Branch { edges, .. } => edges,
            Terminator::Switch { edges, .. } => edges,
            Terminator::Return(_) | Terminator::Unreachable => &mut [],
        }
    }

    /// The target of each edge, so a block may come twice.
    pub fn successors(&self) -> impl DoubleEndedIterator<Item = Block> + '_ {
        self.edges().iter().map(|edge| edge.target)
    }

    /// The values that the terminator itself reads, without the arguments of its edges.
    pub fn operands(&self) -> &[Value] {
        match self {
            Terminator::Branch { condition: value, .. } | Terminator::Switch { value, .. } => {
                std::slice::from_ref(value)
            }
            Terminator::Return(values) => values,
            Terminator::Jump(_) | Terminator::Unreachable => &[],
        }
    }

    /// The operands, then the arguments of every edge.
    pub fn uses(&self) -> impl Iterator<Item = Value> + '_ {
        let args = self.edges().iter().flat_map(|edge| &edge.args);
        self.operands().iter().chain(args).copied()
    }

    pub fn map_uses(&mut self, mut map: impl FnMut(Value) -> Value) {
        match self {
            Terminator::Branch { condition: value, .. } | Terminator::Switch { value, .. } => {
                *value = map(*value);
            }
            Terminator::Return(values) => values.iter_mut().for_each(|value| *value = map(*value)),
            Terminator::Jump(_) | Terminator::Unreachable => {}
        }
        for arg in self.edges_mut().iter_mut().flat_map(|edge| &mut edge.args) {
            *arg = map(*arg);
        }
    }
}
