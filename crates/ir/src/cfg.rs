//! Predecessors and block order.

use crate::{Block, Function};
use cranelift_entity::SecondaryMap;
use smallvec::SmallVec;

/// A snapshot of the reachable control-flow graph.
#[derive(Clone, Debug)]
pub struct Cfg {
    order: Vec<Block>,
    position: SecondaryMap<Block, Option<u32>>,
    predecessors: SecondaryMap<Block, SmallVec<[(Block, usize); 2]>>,
}

impl Cfg {
    pub fn new(function: &Function) -> Cfg {
        let order = function.reachable_blocks();
        let mut position = SecondaryMap::with_capacity(function.blocks.len());
        let mut predecessors: SecondaryMap<Block, SmallVec<_>> =
            SecondaryMap::with_capacity(function.blocks.len());
        for (index, &block) in order.iter().enumerate() {
            position[block] = Some(index as u32);
            for (edge, target) in function[block].terminator.successors().enumerate() {
                predecessors[target].push((block, edge));
            }
        }
        Cfg { order, position, predecessors }
    }

    /// The reachable blocks in reverse postorder.
    pub fn order(&self) -> &[Block] {
        &self.order
    }

    /// A block's place in `order`, if it is reachable.
    pub fn position(&self, block: Block) -> Option<usize> {
        self.position[block].map(|index| index as usize)
    }

    /// Each incoming edge, as its source and its index among the source's edges.
    pub fn predecessors(&self, block: Block) -> &[(Block, usize)] {
        &self.predecessors[block]
    }
}
