//! Function bodies: arenas of values, instructions, blocks and stack slots.

use crate::{FuncId, GlobalId, Loc, Op, Signature, Terminator, Type, Variable};
use cranelift_entity::{EntityRef, PrimaryMap, entity_impl};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use std::ops::{Index, IndexMut};
use std::sync::Arc;

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Value(u32);
entity_impl!(Value, "v");

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Inst(u32);
entity_impl!(Inst, "inst");

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Block(u32);
entity_impl!(Block, "b");

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Slot(u32);
entity_impl!(Slot, "s");

pub type Values = SmallVec<[Value; 4]>;

/// A value that is fixed for a whole activation of the function.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Constant {
    /// The bits of an integer or a float, zero-extended. In a vector, those of every lane.
    Bits(u64),
    /// The address of a global that is not thread-local.
    Global(GlobalId),
    /// The address of a function, which is the same in every tier.
    Function(FuncId),
    /// The address of a stack slot.
    Slot(Slot),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ValueDef {
    Param(Block),
    Result(Inst),
    Constant(Constant),
}

#[derive(Clone, Debug)]
pub struct InstData {
    pub op: Op,
    pub args: Values,
    pub results: Values,
    pub loc: Loc,
}

#[derive(Clone, Debug, Default)]
pub struct BlockData {
    pub params: Values,
    pub insts: Vec<Inst>,
    pub terminator: Terminator,
    /// Where the terminator came from.
    pub loc: Loc,
}

#[derive(Clone, Debug)]
pub struct SlotData {
    pub size: u64,
    pub align: u32,
    /// Absent for a temporary.
    pub variable: Option<Arc<Variable>>,
}

/// A function's code. Blocks that the entry does not reach, and instructions that are in no
/// block, are garbage: everything ignores them.
#[derive(Clone, Debug)]
pub struct Function {
    pub signature: Signature,
    pub blocks: PrimaryMap<Block, BlockData>,
    pub slots: PrimaryMap<Slot, SlotData>,
    /// The source variable that a value stands for, where one is known.
    pub variables: FxHashMap<Value, Arc<Variable>>,
    /// The constant that the profile nearly always saw in a value. It is a hint, never a fact.
    pub expected: FxHashMap<Value, Constant>,
    /// It calls something that returns twice, such as `setjmp`. Its slots must stay in memory and
    /// its frame must stay its own, and no value but a constant is live across such a call.
    pub calls_returns_twice: bool,
    values: PrimaryMap<Value, (Type, ValueDef)>,
    insts: PrimaryMap<Inst, InstData>,
    constants: FxHashMap<(Type, Constant), Value>,
}

impl Function {
    /// A function with only an entry block, whose parameters are those of the signature.
    pub fn new(signature: Signature) -> Function {
        let mut function = Function {
            signature,
            blocks: PrimaryMap::new(),
            slots: PrimaryMap::new(),
            variables: FxHashMap::default(),
            expected: FxHashMap::default(),
            calls_returns_twice: false,
            values: PrimaryMap::new(),
            insts: PrimaryMap::new(),
            constants: FxHashMap::default(),
        };
        let entry = function.add_block();
        for param in &signature.params {
            function.add_param(entry, param.ty());
        }
        function
    }

    pub fn entry(&self) -> Block {
        Block::new(0)
    }

    pub fn params(&self) -> &[Value] {
        &self[self.entry()].params
    }

    pub fn add_block(&mut self) -> Block {
        self.blocks.push(BlockData::default())
    }

    pub fn add_param(&mut self, block: Block, ty: Type) -> Value {
        let value = self.values.push((ty, ValueDef::Param(block)));
        self[block].params.push(value);
        value
    }

    /// Adds a slot, and gives its address.
    pub fn add_slot(&mut self, slot: SlotData) -> Value {
        let slot = self.slots.push(slot);
        self.constant(Type::PTR, Constant::Slot(slot))
    }

    /// Makes an instruction that is not yet in any block.
    pub fn make_inst(&mut self, op: Op, args: &[Value], result_types: &[Type], loc: Loc) -> Inst {
        let definition = ValueDef::Result(self.insts.next_key());
        let results = result_types.iter().map(|&ty| self.values.push((ty, definition))).collect();
        self.insts.push(InstData { op, args: Values::from_slice(args), results, loc })
    }

    /// The one value that stands for this constant, so equal constants are equal values.
    pub fn constant(&mut self, ty: Type, constant: Constant) -> Value {
        let constant = match constant {
            Constant::Bits(bits) => Constant::Bits(ty.truncate(bits)),
            address => address,
        };
        let values = &mut self.values;
        *self
            .constants
            .entry((ty, constant))
            .or_insert_with(|| values.push((ty, ValueDef::Constant(constant))))
    }

    pub fn int(&mut self, ty: Type, number: i64) -> Value {
        self.constant(ty, Constant::Bits(number as u64))
    }

    pub fn ty(&self, value: Value) -> Type {
        self.values[value].0
    }

    pub fn def(&self, value: Value) -> ValueDef {
        self.values[value].1
    }

    /// Records that a parameter or a result now belongs elsewhere. The caller moves it there.
    pub fn set_def(&mut self, value: Value, definition: ValueDef) {
        self.values[value].1 = definition;
    }

    /// The instruction that computes the value, if one does.
    pub fn defining(&self, value: Value) -> Option<&InstData> {
        match self.def(value) {
            ValueDef::Result(inst) => Some(&self[inst]),
            _ => None,
        }
    }

    pub fn as_constant(&self, value: Value) -> Option<Constant> {
        match self.def(value) {
            ValueDef::Constant(constant) => Some(constant),
            _ => None,
        }
    }

    pub fn as_bits(&self, value: Value) -> Option<u64> {
        match self.as_constant(value)? {
            Constant::Bits(bits) => Some(bits),
            _ => None,
        }
    }

    /// The value of a scalar integer constant, read as signed.
    pub fn as_int(&self, value: Value) -> Option<i64> {
        let ty = self.ty(value);
        self.as_bits(value).filter(|_| ty.is_int()).map(|bits| ty.sign_extend(bits))
    }

    /// The function that a direct call names. Its signature may differ from the call's.
    pub fn callee(&self, inst: Inst) -> Option<FuncId> {
        let data = &self[inst];
        match (data.op, self.as_constant(*data.args.first()?)?) {
            (Op::Call(_), Constant::Function(callee)) => Some(callee),
            _ => None,
        }
    }

    /// The size of the arena of values, garbage included.
    pub fn value_count(&self) -> usize {
        self.values.len()
    }

    /// The blocks that the entry reaches, in reverse postorder.
    pub fn reachable_blocks(&self) -> Vec<Block> {
        let mut seen = vec![false; self.blocks.len()];
        let mut order = Vec::new();
        let mut stack = vec![(self.entry(), self[self.entry()].terminator.edges().iter())];
        seen[self.entry().index()] = true;
        while let Some((block, edges)) = stack.last_mut() {
            // Visiting the last edge first puts the first edge's target first in the result.
            match edges.next_back() {
                Some(edge) if std::mem::replace(&mut seen[edge.target.index()], true) => {}
                Some(edge) => {
                    stack.push((edge.target, self[edge.target].terminator.edges().iter()))
                }
                None => {
                    order.push(*block);
                    stack.pop();
                }
            }
        }
        order.reverse();
        order
    }

    /// The instructions of the reachable blocks, definitions before their uses.
    pub fn reachable_insts(&self) -> impl Iterator<Item = (Block, Inst)> + '_ {
        let blocks = self.reachable_blocks().into_iter();
        blocks.flat_map(|block| self[block].insts.iter().map(move |&inst| (block, inst)))
    }

    /// Rewrites every use in one block.
    pub fn map_uses_in(&mut self, block: Block, mut map: impl FnMut(Value) -> Value) {
        let block = &mut self.blocks[block];
        for &inst in &block.insts {
            self.insts[inst].args.iter_mut().for_each(|arg| *arg = map(*arg));
        }
        block.terminator.map_uses(map);
    }

    /// Rewrites every use in the function.
    pub fn substitute(&mut self, substitution: &Substitution) {
        if !substitution.0.is_empty() {
            for block in self.blocks.keys() {
                self.map_uses_in(block, |value| substitution.resolve(value));
            }
            for &old in substitution.0.keys() {
                self.inherit_annotations(old, substitution.resolve(old));
            }
        }
    }

    /// Gives `new` the source variable and the expected constant of `old`, unless it has its own.
    pub fn inherit_annotations(&mut self, old: Value, new: Value) {
        if self.as_constant(new).is_some() {
            return;
        }
        if let Some(variable) = self.variables.get(&old).cloned() {
            self.variables.entry(new).or_insert(variable);
        }
        if let Some(&constant) = self.expected.get(&old) {
            self.expected.entry(new).or_insert(constant);
        }
    }

    /// Moves the instructions from `position` on, and the terminator, into a new block. The old
    /// block is left ending in `Unreachable`.
    pub fn split_block(&mut self, block: Block, position: usize) -> Block {
        let old = &mut self[block];
        let tail = BlockData {
            params: Values::new(),
            insts: old.insts.split_off(position),
            terminator: std::mem::take(&mut old.terminator),
            loc: old.loc,
        };
        self.blocks.push(tail)
    }

    /// Puts a new block on an edge. The edge's arguments move to the new block's jump.
    pub fn split_edge(&mut self, block: Block, edge_index: usize) -> Block {
        let middle = self.add_block();
        let edge = &mut self[block].terminator.edges_mut()[edge_index];
        let mut onward = std::mem::replace(edge, crate::Edge::to(middle));
        edge.weight = onward.weight.take();
        self[middle].terminator = Terminator::Jump(onward);
        self[middle].loc = self[block].loc;
        middle
    }
}

/// Replacements of values, collected so that one sweep applies them all. Chains are followed.
#[derive(Clone, Debug, Default)]
pub struct Substitution(FxHashMap<Value, Value>);

impl Substitution {
    pub fn insert(&mut self, old: Value, new: Value) {
        let new = self.resolve(new);
        if old != new {
            self.0.insert(old, new);
        }
    }

    pub fn resolve(&self, mut value: Value) -> Value {
        while let Some(&next) = self.0.get(&value) {
            value = next;
        }
        value
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl Index<Block> for Function {
    type Output = BlockData;

    fn index(&self, block: Block) -> &BlockData {
        &self.blocks[block]
    }
}

impl IndexMut<Block> for Function {
    fn index_mut(&mut self, block: Block) -> &mut BlockData {
        &mut self.blocks[block]
    }
}

impl Index<Inst> for Function {
    type Output = InstData;

    fn index(&self, inst: Inst) -> &InstData {
        &self.insts[inst]
    }
}

impl IndexMut<Inst> for Function {
    fn index_mut(&mut self, inst: Inst) -> &mut InstData {
        &mut self.insts[inst]
    }
}
