//! One walk down the dominator tree that folds constants, rewrites expressions, gives equal
//! expressions one value, and resolves branches whose outcome is known.

use super::Level;
use crate::facts::{Conditions, constant_offset};
use cranelift_entity::SecondaryMap;
use forkast_ir::{
    BinaryOp, Block, CastOp, Cfg, Cond, Constant, Dominators, Edge, Function, Inst, Loc, Module,
    Op, Substitution, Symbol, Terminator, Type, Value, Values, evaluate,
};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

/// Gives whether any branch was resolved.
pub fn simplify(module: Option<&Module>, function: &mut Function, level: Level) -> bool {
    let cfg = Cfg::new(function);
    let dominators = Dominators::new(&cfg);
    let entry = function.entry();
    let mut simplifier = Simplifier {
        function,
        level,
        conditions: Conditions::default(),
        module,
        cfg: &cfg,
        dominators: &dominators,
        numbered: FxHashMap::default(),
        substitution: Substitution::default(),
        is_live: SecondaryMap::new(),
        block: entry,
        loc: Loc::default(),
        resolved_branch: false,
    };
    for &block in dominators.subtree(entry) {
        simplifier.visit(block);
    }
    simplifier.resolved_branch
}

pub(super) struct Simplifier<'a> {
    pub function: &'a mut Function,
    pub level: Level,
    /// Those that hold in the current block.
    pub conditions: Conditions,
    module: Option<&'a Module>,
    cfg: &'a Cfg,
    dominators: &'a Dominators,
    /// The latest value of each expression. It serves only the blocks that its own dominates.
    numbered: FxHashMap<(Op, Type, Values), (Value, Block)>,
    substitution: Substitution,
    /// Unknown until the block is visited.
    is_live: SecondaryMap<Block, Option<bool>>,
    block: Block,
    loc: Loc,
    resolved_branch: bool,
}

impl Simplifier<'_> {
    fn visit(&mut self, block: Block) {
        let is_live = block == self.function.entry() || self.enter(block);
        self.is_live[block] = Some(is_live);
        if !is_live {
            return;
        }
        self.block = block;
        if self.level == Level::Full {
            self.conditions = Conditions::at(self.function, self.cfg, self.dominators, block);
        }
        for inst in std::mem::take(&mut self.function[block].insts) {
            self.inst(inst);
        }
        self.loc = self.function[block].loc;
        let mut terminator = std::mem::take(&mut self.function[block].terminator);
        terminator.map_uses(|value| self.substitution.resolve(value));
        self.function[block].terminator = self.terminator(terminator);
    }

    /// Gives whether control can still get to the block. If only one edge is left, the block's
    /// parameters are replaced by its arguments.
    fn enter(&mut self, block: Block) -> bool {
        let mut live: SmallVec<[&Edge; 2]> = SmallVec::new();
        let mut has_unvisited_source = false;
        for &(source, index) in self.cfg.predecessors(block) {
            match self.is_live[source] {
                Some(true) => {
                    // Only a switch that is still a switch has kept its edges in their places.
                    let edges = match &self.function[source].terminator {
                        Terminator::Switch { edges, .. } => &edges[index..=index],
                        other => other.edges(),
                    };
                    live.extend(edges.iter().filter(|edge| edge.target == block));
                }
                Some(false) => {}
                None if self.dominators.dominates(block, source) => has_unvisited_source = true,
                None => return true,
            }
        }
        if let ([edge], false) = (&live[..], has_unvisited_source) {
            for (&param, &arg) in self.function[block].params.iter().zip(&edge.args) {
                self.substitution.insert(param, arg);
            }
        }
        !live.is_empty()
    }

    fn inst(&mut self, inst: Inst) {
        let data = &mut self.function[inst];
        data.args.iter_mut().for_each(|arg| *arg = self.substitution.resolve(*arg));
        let (op, args, result) = (data.op, data.args.clone(), data.results.first().copied());
        self.loc = data.loc;
        let replacement = result.and_then(|result| {
            let ty = self.function.ty(result);
            match op {
                Op::LOAD => self.read_only_contents(args[0], ty),
                _ if op.is_pure() => self.existing(op, &args, ty).or_else(|| {
                    self.numbered.insert((op, ty, args), (result, self.block));
                    None
                }),
                _ => None,
            }
        });
        match result.zip(replacement) {
            Some((old, new)) => {
                self.function.inherit_annotations(old, new);
                self.substitution.insert(old, new);
            }
            None => self.function[self.block].insts.push(inst),
        }
    }

    /// A simpler or earlier value that equals the expression.
    fn existing(&mut self, op: Op, args: &[Value], ty: Type) -> Option<Value> {
        self.fold(op, args, ty).or_else(|| self.rewrite(op, args, ty)).or_else(|| {
            let &(value, home) = self.numbered.get(&(op, ty, Values::from_slice(args)))?;
            self.dominators.dominates(home, self.block).then_some(value)
        })
    }

    fn fold(&mut self, op: Op, args: &[Value], ty: Type) -> Option<Value> {
        let operand = |&arg: &Value| Some((self.function.ty(arg), self.function.as_bits(arg)?));
        let operands: SmallVec<[_; 3]> = args.iter().map(operand).collect::<Option<_>>()?;
        let bits = evaluate(op, ty, &operands)?;
        Some(self.function.constant(ty, Constant::Bits(bits)))
    }

    fn rewrite(&mut self, op: Op, args: &[Value], ty: Type) -> Option<Value> {
        match (op, args) {
            (Op::Cast(op), &[operand]) => self.rewrite_cast(op, operand, ty),
            _ if ty.is_vector() => None,
            (Op::Binary(op), &[a, b]) if op.is_float() => self.rewrite_float(op, a, b),
            (Op::Binary(op), &[a, b]) => self.rewrite_binary(op, a, b),
            (Op::Compare(cond), &[a, b]) => self.rewrite_compare(cond, a, b),
            (Op::Select, &[condition, a, b]) => self.rewrite_select(condition, a, b),
            _ => None,
        }
    }

    /// The value of a pure expression, which is added to the block unless it can be had for less.
    pub fn emit(&mut self, op: Op, args: &[Value], ty: Type) -> Value {
        self.existing(op, args, ty).unwrap_or_else(|| {
            let inst = self.function.make_inst(op, args, &[ty], self.loc);
            self.function[self.block].insts.push(inst);
            let value = self.function[inst].results[0];
            self.numbered.insert((op, ty, Values::from_slice(args)), (value, self.block));
            value
        })
    }

    pub fn binary(&mut self, op: BinaryOp, a: Value, b: Value) -> Value {
        self.emit(Op::Binary(op), &[a, b], self.function.ty(a))
    }

    pub fn binary_imm(&mut self, op: BinaryOp, a: Value, b: i64) -> Value {
        let b = self.function.int(if op.is_shift() { Type::I32 } else { self.function.ty(a) }, b);
        self.binary(op, a, b)
    }

    pub fn compare(&mut self, cond: Cond, a: Value, b: Value) -> Value {
        self.emit(Op::Compare(cond), &[a, b], Type::I8)
    }

    pub fn compare_imm(&mut self, cond: Cond, a: Value, b: i64) -> Value {
        let b = self.function.int(self.function.ty(a), b);
        self.compare(cond, a, b)
    }

    /// Extends with `extension` or truncates, as needed.
    pub fn resize(&mut self, extension: CastOp, operand: Value, ty: Type) -> Value {
        match self.function.ty(operand).bytes().cmp(&ty.bytes()) {
            std::cmp::Ordering::Equal => operand,
            std::cmp::Ordering::Less => self.emit(Op::Cast(extension), &[operand], ty),
            std::cmp::Ordering::Greater => self.emit(Op::Cast(CastOp::Truncate), &[operand], ty),
        }
    }

    fn read_only_contents(&mut self, address: Value, ty: Type) -> Option<Value> {
        let (base, offset) = constant_offset(self.function, address);
        let Constant::Global(id) = self.function.as_constant(base)? else { return None };
        let module = self.module?;
        let global = &module[id];
        let data = global.data.as_ref().filter(|_| global.read_only && !ty.is_vector())?;
        let start = u64::try_from(offset).ok()?;
        let end = Some(start + u64::from(ty.bytes())).filter(|&end| end <= global.size)?;
        let mut relocations = data.relocations.iter();
        let Some(pointer) = relocations.find(|r| r.offset < end && start < r.offset + 8) else {
            let byte = |index: u64| data.bytes.get(index as usize).copied().unwrap_or(0);
            let bits = (start..end).rev().fold(0, |bits, index| bits << 8 | u64::from(byte(index)));
            return Some(self.function.constant(ty, Constant::Bits(bits)));
        };
        let target = match pointer.target {
            _ if pointer.offset != start || ty != Type::PTR => return None,
            Symbol::Global(id) if module[id].thread_local => return None,
            Symbol::Global(id) => Constant::Global(id),
            Symbol::Function(id) => Constant::Function(id),
        };
        let target = self.function.constant(ty, target);
        Some(self.binary_imm(BinaryOp::PtrAdd, target, pointer.addend))
    }

    /// Whether the value is the address of something that is sure to exist.
    pub fn is_nonnull(&self, value: Value) -> bool {
        match self.function.as_constant(value) {
            Some(Constant::Slot(_)) => true,
            Some(Constant::Global(id)) => self.module.is_some_and(|module| !module[id].weak),
            Some(Constant::Function(id)) => self.module.is_some_and(|module| !module[id].weak),
            _ => false,
        }
    }

    fn terminator(&mut self, mut terminator: Terminator) -> Terminator {
        if let Terminator::Branch { condition, edges, .. } = &mut terminator {
            let (test, is_inverted) = self.as_test(*condition);
            *condition = test;
            if is_inverted {
                edges.swap(0, 1);
            }
        }
        let Some(&operand) = terminator.operands().first() else { return terminator };
        let edges = terminator.edges();
        let is_like_first =
            |edge: &Edge| edge.target == edges[0].target && edge.args == edges[0].args;
        let known = self.function.as_bits(operand).or_else(|| self.known_test(operand));
        let taken = known.and_then(|bits| taken_edge(&terminator, bits));
        match taken.or((!edges.is_empty() && edges.iter().all(is_like_first)).then_some(0)) {
            Some(index) => {
                self.resolved_branch = true;
                Terminator::Jump(Edge { weight: None, ..edges[index].clone() })
            }
            None => terminator,
        }
    }

    /// The outcome of a comparison that was made further up, if it is known by now.
    pub fn known_test(&self, test: Value) -> Option<u64> {
        let data = self.function.defining(test)?;
        let Op::Compare(cond) = data.op else { return None };
        self.conditions.decide(self.function, cond, data.args[0], data.args[1]).map(u64::from)
    }
}

/// The edge that a branch or a switch takes when its operand has these bits.
pub(super) fn taken_edge(terminator: &Terminator, bits: u64) -> Option<usize> {
    match terminator {
        Terminator::Branch { .. } => Some(usize::from(bits == 0)),
        Terminator::Switch { cases, .. } => {
            Some(cases.iter().position(|&case| case == bits).unwrap_or(cases.len()))
        }
        _ => None,
    }
}
