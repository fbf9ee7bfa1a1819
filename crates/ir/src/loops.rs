//! The forest of natural loops.

use crate::{Block, Cfg, Dominators};
use cranelift_entity::{PrimaryMap, SecondaryMap, entity_impl};

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Loop(u32);
entity_impl!(Loop, "loop");

#[derive(Clone, Debug)]
pub struct LoopData {
    pub header: Block,
    pub parent: Option<Loop>,
    /// Those of inner loops too, in reverse postorder, so the header is first.
    pub blocks: Vec<Block>,
    /// The edges back to the header, as in [`Cfg::predecessors`].
    pub back_edges: Vec<(Block, usize)>,
    pub is_innermost: bool,
}

#[derive(Clone, Debug)]
pub struct Loops {
    loops: PrimaryMap<Loop, LoopData>,
    innermost: SecondaryMap<Block, Option<Loop>>,
    /// Some cycle has several entries, and so is in no loop of this forest.
    pub irreducible: bool,
}

impl Loops {
    pub fn new(cfg: &Cfg, dominators: &Dominators) -> Loops {
        let mut forest =
            Loops { loops: PrimaryMap::new(), innermost: SecondaryMap::new(), irreducible: false };
        for &header in cfg.order().iter().rev() {
            let incoming = cfg.predecessors(header).iter().copied();
            let retreating =
                incoming.filter(|&(source, _)| cfg.position(source) >= cfg.position(header));
            let (back_edges, side_entries): (Vec<_>, Vec<_>) =
                retreating.partition(|&(source, _)| dominators.dominates(header, source));
            forest.irreducible |= !side_entries.is_empty();
            if !back_edges.is_empty() {
                forest.discover(cfg, header, back_edges);
            }
        }
        for &block in cfg.order() {
            let mut next = forest.innermost[block];
            while let Some(id) = next {
                forest.loops[id].blocks.push(block);
                next = forest.loops[id].parent;
            }
        }
        forest
    }

    /// Walks backwards from the back edges. Inner loops are known already, and are adopted whole.
    fn discover(&mut self, cfg: &Cfg, header: Block, back_edges: Vec<(Block, usize)>) {
        let mut pending: Vec<Block> = back_edges.iter().map(|&(source, _)| source).collect();
        let data =
            LoopData { header, parent: None, blocks: Vec::new(), back_edges, is_innermost: true };
        let id = self.loops.push(data);
        self.innermost[header] = Some(id);
        while let Some(block) = pending.pop() {
            let first = match self.enclosing(block).last() {
                Some(outermost) if outermost == id => continue,
                Some(inner) => {
                    self.loops[inner].parent = Some(id);
                    self.loops[id].is_innermost = false;
                    self.loops[inner].header
                }
                None => {
                    self.innermost[block] = Some(id);
                    block
                }
            };
            pending.extend(cfg.predecessors(first).iter().map(|&(source, _)| source));
        }
    }

    /// Inner loops come before those around them.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (Loop, &LoopData)> {
        self.loops.iter()
    }

    pub fn is_empty(&self) -> bool {
        self.loops.is_empty()
    }

    pub fn innermost(&self, block: Block) -> Option<Loop> {
        self.innermost[block]
    }

    /// The loops around a block, from the inside out.
    pub fn enclosing(&self, block: Block) -> impl Iterator<Item = Loop> + '_ {
        std::iter::successors(self.innermost[block], |&id| self.loops[id].parent)
    }

    pub fn contains(&self, id: Loop, block: Block) -> bool {
        self.enclosing(block).any(|around| around == id)
    }

    pub fn with_header(&self, block: Block) -> Option<Loop> {
        self.innermost[block].filter(|&id| self.loops[id].header == block)
    }
}

impl std::ops::Index<Loop> for Loops {
    type Output = LoopData;

    fn index(&self, id: Loop) -> &LoopData {
        &self.loops[id]
    }
}
