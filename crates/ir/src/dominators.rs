//! The dominator tree, by the iterative method of Cooper, Harvey and Kennedy.

use crate::{Block, Cfg};
use cranelift_entity::SecondaryMap;

#[derive(Clone, Debug, Default)]
struct Node {
    parent: Option<Block>,
    children: Vec<Block>,
    /// The subtree's place in the preorder. It is empty for an unreachable block.
    span: std::ops::Range<usize>,
}

#[derive(Clone, Debug)]
pub struct Dominators {
    nodes: SecondaryMap<Block, Node>,
    preorder: Vec<Block>,
}

impl Dominators {
    pub fn new(cfg: &Cfg) -> Dominators {
        let order = cfg.order();
        let parents = immediate_dominators(cfg);
        let mut sizes = vec![1; order.len()];
        for index in (1..order.len()).rev() {
            sizes[parents[index]] += sizes[index];
        }
        let mut nodes: SecondaryMap<Block, Node> = SecondaryMap::new();
        let mut preorder = order.to_vec();
        let mut next_free = vec![1; order.len()];
        nodes[order[0]].span = 0..order.len();
        for (index, &block) in order.iter().enumerate().skip(1) {
            let parent = parents[index];
            let start = next_free[parent];
            next_free[parent] += sizes[index];
            next_free[index] = start + 1;
            preorder[start] = block;
            nodes[block].parent = Some(order[parent]);
            nodes[block].span = start..start + sizes[index];
            nodes[order[parent]].children.push(block);
        }
        Dominators { nodes, preorder }
    }

    /// The immediate dominator.
    pub fn parent(&self, block: Block) -> Option<Block> {
        self.nodes[block].parent
    }

    /// In reverse postorder.
    pub fn children(&self, block: Block) -> &[Block] {
        &self.nodes[block].children
    }

    /// A reachable block dominates itself.
    pub fn dominates(&self, above: Block, below: Block) -> bool {
        let below = &self.nodes[below].span;
        !below.is_empty() && self.nodes[above].span.contains(&below.start)
    }

    /// The blocks that `block` dominates, itself first, in preorder.
    pub fn subtree(&self, block: Block) -> &[Block] {
        &self.preorder[self.nodes[block].span.clone()]
    }

    /// The block, then its dominators up to the entry.
    pub fn ancestors(&self, block: Block) -> impl Iterator<Item = Block> + '_ {
        std::iter::successors(Some(block), |&block| self.parent(block))
    }
}

/// Works on positions in the reverse postorder.
fn immediate_dominators(cfg: &Cfg) -> Vec<usize> {
    const UNKNOWN: usize = usize::MAX;
    let mut parents = vec![UNKNOWN; cfg.order().len()];
    parents[0] = 0;
    let mut changed = true;
    while std::mem::take(&mut changed) {
        for (index, &block) in cfg.order().iter().enumerate().skip(1) {
            // Latest first: along a long chain of `else if`s, each step then climbs only once.
            let sources = cfg.predecessors(block).iter().rev();
            let common = sources
                .filter_map(|&(source, _)| cfg.position(source))
                .filter(|&source| parents[source] != UNKNOWN)
                .reduce(|mut a, mut b| {
                    while a != b {
                        if a > b { a = parents[a] } else { b = parents[b] }
                    }
                    a
                })
                .unwrap_or(UNKNOWN);
            changed |= std::mem::replace(&mut parents[index], common) != common;
        }
    }
    parents
}
