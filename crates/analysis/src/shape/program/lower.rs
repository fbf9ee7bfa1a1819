//! From a function's IR to its steps.

use super::{Access, Call, Jump, Live, Moves, Operand, Probe, Routine, Source, Step};
use crate::paths::without_offset;
use crate::shape::bits::Bits;
use crate::shape::graph::Root;
use crate::shape::points_to::{Address, Allocator, FAR, PointsTo, copied_words, overlap};
use crate::shape::schema::{KindId, Schema};
use cranelift_entity::{EntityRef, SecondaryMap};
use forkast_ir::{
    BinaryOp, Block, Cfg, Cond, Constant, Dominators, Edge, FuncId, Function, Inst, Module, Op,
    Terminator, Type, Value,
};

/// Stands for the exit in a jump, until positions are known. Blocks stand for themselves.
const EXIT: usize = usize::MAX;

pub fn lower(
    module: &Module,
    points_to: &PointsTo,
    schema: &Schema,
    probes: &[&Probe],
    id: FuncId,
) -> Routine {
    let function = &*points_to.code.bodies[&id];
    let (cfg, mut positions) = (Cfg::new(function), SecondaryMap::<Block, usize>::new());
    let dominators = Dominators::new(&cfg);
    let mut lowerer =
        Lowerer { module, points_to, schema, id, function, dominators, steps: Vec::new() };
    lowerer.allocate_slots();
    for &block in cfg.order() {
        positions[block] = lowerer.steps.len();
        if cfg.predecessors(block).len() > 1 {
            lowerer.steps.push(Step::Merge(Live::default()));
        }
        let insts = &function[block].insts;
        for position in 0..=insts.len() {
            for (index, probe) in probes.iter().enumerate() {
                if (probe.function, probe.block, probe.position) == (id, block, position) {
                    lowerer.probe(index, &probe.sources);
                }
            }
            if let Some(&inst) = insts.get(position) {
                lowerer.inst(block, inst);
            }
        }
        lowerer.terminator(&function[block].terminator);
    }
    let mut steps = lowerer.steps;
    let exit = steps.len();
    for step in &mut steps {
        if let Step::Branch { jumps, .. } = step {
            for Jump { target, .. } in jumps {
                *target = if *target == EXIT { exit } else { positions[Block::new(*target)] };
            }
        }
    }
    steps.extend([Step::Merge(Live::default()), Step::Exit]);
    Routine { steps, at_entry: Live::default() }
}

struct Lowerer<'a> {
    module: &'a Module,
    points_to: &'a PointsTo,
    schema: &'a Schema,
    id: FuncId,
    function: &'a Function,
    dominators: Dominators,
    steps: Vec<Step>,
}

impl Lowerer<'_> {
    fn allocate_slots(&mut self) {
        for slot in self.function.slots.keys() {
            let class = self.points_to.class_of_slot(self.id, slot);
            if let Some(kind) = class.and_then(|class| self.schema.kind_of(class)) {
                self.steps.push(Step::Allocate { to: Root::Slot(slot), kind, may_fail: false });
            }
        }
    }

    fn probe(&mut self, index: usize, sources: &[Source]) {
        let operands = sources.iter().map(|&source| match source {
            Source::Value(value) => self.operand(value),
            Source::Global(global) => Operand::Root(Root::Global(global)),
        });
        self.steps.push(Step::Probe { index, operands: operands.collect() });
    }

    fn inst(&mut self, block: Block, inst: Inst) {
        let function = self.function;
        let data = &function[inst];
        let to =
            data.results.first().filter(|&&it| self.kind(it).is_some()).map(|&it| Root::Value(it));
        if let Op::Load { .. } | Op::Store { .. } = data.op {
            self.dereference(data.args[0]);
        }
        match (data.op, &data.args[..], to) {
            (Op::Binary(BinaryOp::PtrAdd), &[base, bytes], Some(to)) => {
                self.steps.push(match function.as_int(bytes) {
                    Some(bytes) => Step::Offset { to, from: self.operand(base), bytes },
                    None => {
                        let earlier = self.with_same_index(block, inst);
                        Step::Subscript { to, base: self.reading(base, 0), earlier }
                    }
                })
            }
            (Op::Select, &[_, a, b], Some(to)) => {
                self.steps.push(Step::Choose { to, arms: [self.operand(a), self.operand(b)] })
            }
            (Op::Load { .. }, &[address], Some(to)) => {
                self.steps.push(Step::Load { to, from: self.reading(address, 0) })
            }
            (Op::Store { .. }, &[address, value], _) => self.store(address, 0, self.operand(value)),
            (Op::MemCopy, &[to, from, size], _) => self.copy(to, from, size),
            (Op::MemSet, &[address, _, size], _) => self.clear(address, function.as_int(size)),
            (Op::Alloca { .. }, ..) => self.allocate(data.results[0], false),
            (Op::Call(_), ..) => self.call(inst),
            _ => {}
        }
    }

    /// Code such as `node->next = table->heads[i]; table->heads[i] = node` loads its base twice.
    fn with_same_index(&self, block: Block, inst: Inst) -> Option<[Operand; 2]> {
        let (function, own) = (self.function, &self.function[inst]);
        let insts = self.dominators.ancestors(block).flat_map(|it| function[it].insts.iter().rev());
        let mut before = insts.skip_while(|&&it| it != inst).skip(1).map(|&it| &function[it]);
        let earlier = before.find(|it| {
            it.op == own.op
                && it.args[1] == own.args[1]
                && self.targets(it.args[0]) == self.targets(own.args[0])
        })?;
        Some([self.operand(earlier.args[0]), self.operand(earlier.results[0])])
    }

    fn dereference(&mut self, address: Value) {
        let Operand::Root(root) = self.operand(without_offset(self.function, address).0) else {
            return;
        };
        let mut in_block =
            self.steps.iter().rev().take_while(|it| !matches!(it, Step::Branch { .. }));
        if !in_block.any(|step| matches!(*step, Step::Dereference(known) if known == root)) {
            self.steps.push(Step::Dereference(root));
        }
    }

    fn allocate(&mut self, address: Value, may_fail: bool) {
        if let Some(kind) = self.kind(address) {
            self.steps.push(Step::Allocate { to: Root::Value(address), kind, may_fail });
        }
    }

    /// A word that is stored in any other way than as a pointer is no selector.
    fn store(&mut self, address: Value, offset: i64, value: Operand) {
        let access = self.reading(address, offset);
        let writes = access.reads - self.schema.arrays();
        if !writes.is_empty() {
            let to = Access { reads: access.reads - writes, writes, ..access };
            self.steps.push(Step::Store { to, value });
        }
    }

    fn copy(&mut self, to: Value, from: Value, size: Value) {
        let words = || (0..).map(Root::Passed).zip(copied_words(self.function, size));
        for (word, offset) in words() {
            let contents = |at: &Address| self.points_to.classes().contents(at.plus(offset));
            self.steps.push(match self.targets(from).iter().all(|at| contents(at).is_empty()) {
                true => Step::Offset { to: word, from: Operand::Null, bytes: 0 },
                false => Step::Load { to: word, from: self.reading(from, offset) },
            });
        }
        words().for_each(|(word, offset)| self.store(to, offset, Operand::Root(word)));
    }

    /// A word that is set to another byte than zero is no selector.
    fn clear(&mut self, address: Value, bytes: Option<i64>) {
        let bytes = bytes.filter(|bytes| (0..FAR).contains(bytes));
        let covered = |target: &Address| {
            let (kind, span) =
                (self.schema.kind_of(target.class), target.span(bytes.unwrap_or(FAR)));
            self.schema.select(|_, it| Some(it.holder) == kind && overlap(&it.bytes, &span))
        };
        let writes: Bits = self.targets(address).iter().map(covered).collect();
        if !writes.is_empty() {
            let reads = writes & self.schema.arrays();
            let start = Access { address: self.operand(address), offset: 0, reads, writes };
            self.steps.push(Step::Clear { start, bytes });
        }
    }

    fn call(&mut self, inst: Inst) {
        let data = &self.function[inst];
        if let Some(callee) = self.module.defined_callee(self.function, inst) {
            let call = Call {
                callee,
                arguments: self
                    .moves(self.points_to.code.bodies[&callee].params(), &data.args[1..]),
                results: data.results.iter().copied().map(Root::Value).collect(),
                after: Live::default(),
                gives_pointer: true,
            };
            return self.steps.extend([Step::Merge(Live::default()), Step::Call(call)]);
        }
        match Allocator::called_by(self.module, self.function, inst) {
            Some(Allocator::Allocate) => self.allocate(data.results[0], true),
            Some(Allocator::Reallocate) => self.reallocate(data.results[0], data.args[1]),
            // A freed node is never used again, so it may as well stay until nothing leads to it.
            Some(Allocator::Free) | None => {}
        }
    }

    fn reallocate(&mut self, new: Value, old: Value) {
        let Some(kind) = self.kind(new) else { return };
        let all = self.schema.kinds[kind].selectors.clone().collect();
        let old = Access { address: self.operand(old), offset: 0, reads: all, writes: Bits::EMPTY };
        self.steps.push(Step::Reallocate { to: Root::Value(new), kind, old });
    }

    fn terminator(&mut self, terminator: &Terminator) {
        let jump = |edge: &Edge| Jump {
            target: edge.target.index(),
            moves: self.moves(&self.function[edge.target].params, &edge.args),
        };
        let (mut test, mut jumps) = (None, Vec::from_iter(terminator.edges().iter().map(jump)));
        match terminator {
            Terminator::Return(values) => {
                let results = values.iter().map(|&value| self.operand(value));
                jumps.push(Jump {
                    target: EXIT,
                    moves: (0..).map(Root::Passed).zip(results).collect(),
                });
            }
            Terminator::Branch { condition, .. } => {
                let (operands, cond) = self.comparison(*condition);
                test = (!operands.contains(&Operand::Unknown)).then_some(operands);
                if cond == Cond::Ne {
                    jumps.reverse();
                }
            }
            _ => {}
        }
        self.steps.push(Step::Branch { test, jumps });
    }

    fn comparison(&self, condition: Value) -> ([Operand; 2], Cond) {
        match self.function.defining(condition).map(|data| (data.op, &data.args[..])) {
            Some((Op::Compare(cond @ (Cond::Eq | Cond::Ne)), &[a, b])) => {
                ([self.operand(a), self.operand(b)], cond)
            }
            _ => ([self.operand(condition), Operand::Null], Cond::Ne),
        }
    }

    fn moves(&self, params: &[Value], arguments: &[Value]) -> Moves {
        let pairs = params.iter().zip(arguments);
        pairs.map(|(&param, &argument)| (Root::Value(param), self.operand(argument))).collect()
    }

    fn reading(&self, address: Value, offset: i64) -> Access {
        let along = |target: &Address| {
            Some(
                self.schema
                    .selectors_along(self.schema.kind_of(target.class)?, target.offset + offset),
            )
        };
        let reads = self.targets(address).iter().filter_map(along).collect();
        Access { address: self.operand(address), offset, reads, writes: Bits::EMPTY }
    }

    fn operand(&self, value: Value) -> Operand {
        match self.function.as_constant(value) {
            _ if self.function.ty(value) != Type::PTR => Operand::Unknown,
            _ if self.targets(value).is_empty() => Operand::Null,
            _ if self.kind(value).is_none() => Operand::Unknown,
            Some(Constant::Global(global)) => Operand::Root(Root::Global(global)),
            Some(Constant::Slot(slot)) => Operand::Root(Root::Slot(slot)),
            _ => Operand::Root(Root::Value(value)),
        }
    }

    /// One of the kinds that the value may point to.
    fn kind(&self, value: Value) -> Option<KindId> {
        self.targets(value).iter().find_map(|target| self.schema.kind_of(target.class))
    }

    fn targets(&self, value: Value) -> &[Address] {
        self.points_to.targets(self.points_to.variable(self.id, value))
    }
}
