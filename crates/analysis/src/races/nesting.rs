//! The parallel constructs of one body, and which blocks lie in which.
//!
//! Each marker has a block to itself, and so has each call that leads to one. So everything about
//! what runs side by side can be said of whole blocks.

use cranelift_entity::{PrimaryMap, SecondaryMap, entity_impl};
use forkast_ir::{
    BinaryOp, Block, Cfg, Construct, Dominators, Function, Inst, Loc, Loop, Loops, Marker, Module,
    Op, Terminator, Value,
};

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ScopeId(u32);
entity_impl!(ScopeId, "scope");

/// One construct of a body. The blocks of its `Begin` and its `End` are within it.
#[derive(Clone)]
pub struct Scope {
    pub construct: Construct,
    pub loc: Loc,
    pub parent: Option<ScopeId>,
    pub begin: Block,
    /// There is none if its code never finishes.
    pub ends: Vec<Block>,
    /// Its `if` clause, its amount, and whether its schedule is static.
    pub operands: [Value; 3],
    /// The blocks of its `Iteration` markers, outermost first.
    pub iterations: Vec<Block>,
    /// The address in each `depend` clause, and whether it is written.
    pub dependences: Vec<(Value, bool)>,
}

pub struct Nesting {
    pub cfg: Cfg,
    pub dominators: Dominators,
    pub loops: Loops,
    /// Outer ones come first.
    pub scopes: PrimaryMap<ScopeId, Scope>,
    innermost: SecondaryMap<Block, Option<ScopeId>>,
    markers: SecondaryMap<Block, Option<(Marker, Inst)>>,
}

impl Nesting {
    /// Fails with the place of a construct that a jump enters or leaves.
    pub fn new(module: &Module, function: &Function) -> Result<Nesting, Loc> {
        let cfg = Cfg::new(function);
        let dominators = Dominators::new(&cfg);
        let loops = Loops::new(&cfg, &dominators);
        let (scopes, innermost, markers) = Default::default();
        let mut nesting = Nesting { cfg, dominators, loops, scopes, innermost, markers };
        let mut on_entry: SecondaryMap<Block, Option<Option<ScopeId>>> = SecondaryMap::new();
        for block in nesting.cfg.order().to_vec() {
            let after = nesting.enter(module, function, block, on_entry[block].flatten());
            let terminator = &function[block].terminator;
            let mut others =
                terminator.successors().map(|next| *on_entry[next].get_or_insert(after));
            let broken = match terminator {
                Terminator::Return(_) => after,
                _ => others.find(|&other| other != after).and_then(|other| other.max(after)),
            };
            if let Some(id) = broken {
                return Err(nesting.scopes[id].loc);
            }
        }
        Ok(nesting)
    }

    /// Gives the construct that is open after the block.
    fn enter(
        &mut self,
        module: &Module,
        function: &Function,
        block: Block,
        open: Option<ScopeId>,
    ) -> Option<ScopeId> {
        self.innermost[block] = open;
        let first = function[block].insts.first();
        let Some((marker, inst)) =
            first.and_then(|&inst| Some((Marker::of(module, function, inst)?, inst)))
        else {
            return open;
        };
        self.markers[block] = Some((marker, inst));
        let data = &function[inst];
        match (marker, open, &data.args[1..]) {
            (Marker::Begin, _, &[_, condition, amount, is_static]) => {
                self.innermost[block] = Some(self.scopes.push(Scope {
                    construct: Construct::begun_by(function, inst).unwrap_or(Construct::Scope),
                    loc: data.loc,
                    parent: open,
                    begin: block,
                    ends: Vec::new(),
                    operands: [condition, amount, is_static],
                    iterations: Vec::new(),
                    dependences: Vec::new(),
                }));
            }
            (Marker::End, Some(id), _) => {
                self.scopes[id].ends.push(block);
                return self.scopes[id].parent;
            }
            (Marker::Iteration, ..) => {
                // In a `for simd`, the one loop belongs to both.
                for id in self.around(block).collect::<Vec<_>>() {
                    let scope = &mut self.scopes[id];
                    if scope.construct.is_loop() && scope.loc == data.loc {
                        scope.iterations.push(block);
                    }
                }
            }
            (Marker::Depend, Some(id), &[address, is_written]) => {
                self.scopes[id].dependences.push((address, function.as_int(is_written) != Some(0)));
            }
            _ => {}
        }
        self.innermost[block]
    }

    pub fn marker(&self, block: Block) -> Option<(Marker, Inst)> {
        self.markers[block]
    }

    pub fn innermost(&self, block: Block) -> Option<ScopeId> {
        self.innermost[block]
    }

    /// A construct and those around it, from the inside out.
    pub fn outwards(&self, from: Option<ScopeId>) -> impl Iterator<Item = ScopeId> + '_ {
        std::iter::successors(from, |&id| self.scopes[id].parent)
    }

    pub fn around(&self, block: Block) -> impl Iterator<Item = ScopeId> + '_ {
        self.outwards(self.innermost[block])
    }

    pub fn contains(&self, id: ScopeId, block: Block) -> bool {
        self.around(block).any(|around| around == id)
    }

    /// The innermost construct of some kind, from `from` outwards.
    pub fn nearest(
        &self,
        from: Option<ScopeId>,
        is_wanted: impl Fn(Construct) -> bool,
    ) -> Option<ScopeId> {
        self.outwards(from).find(|&id| is_wanted(self.scopes[id].construct))
    }

    pub fn team_of(&self, block: Block) -> Option<ScopeId> {
        self.nearest(self.innermost[block], Construct::is_team)
    }

    /// With definitions before uses.
    pub fn blocks_of(&self, id: ScopeId) -> impl Iterator<Item = Block> + '_ {
        self.cfg.order().iter().copied().filter(move |&block| self.contains(id, block))
    }

    /// The loops whose iterations a construct runs side by side, outermost first.
    pub fn loops_of(&self, id: ScopeId) -> impl Iterator<Item = Loop> + '_ {
        let loops = self.scopes[id].iterations.iter().filter_map(|&at| self.loops.innermost(at));
        loops.filter(move |&found| self.contains(id, self.loops[found].header))
    }
}

impl std::ops::Index<ScopeId> for Nesting {
    type Output = Scope;

    fn index(&self, id: ScopeId) -> &Scope {
        &self.scopes[id]
    }
}

/// The value that an address is derived from, and how far it is from that, if by a constant.
pub fn base_of(function: &Function, mut address: Value) -> (Value, Option<i64>) {
    let mut offset = Some(0i64);
    while let Some(data) = function.defining(address)
        && data.op == Op::Binary(BinaryOp::PtrAdd)
    {
        offset = offset.and_then(|sum| sum.checked_add(function.as_int(data.args[1])?));
        address = data.args[0];
    }
    (address, offset)
}
