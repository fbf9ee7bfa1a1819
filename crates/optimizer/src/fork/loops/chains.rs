//! What an iteration computes from a parameter of the header, and whether that is a reduction.

use super::Nest;
use super::course::Course;
use crate::facts::incoming;
use crate::intrinsics::imported_callee;
use forkast_ir::{
    BinaryOp, Block, Builder, CastOp, Constant, FuncId, Inst, Module, Op, Signature, Type, Value,
};
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;

/// An associative operation.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Operation {
    Binary(BinaryOp),
    /// `fmin` or `fmax`. The order of their operands picks among equal zeros.
    Library {
        callee: FuncId,
        is_swapped: bool,
    },
}

impl Operation {
    pub fn identity(self, builder: &mut Builder, ty: Type) -> Value {
        let Operation::Binary(op) = self else { return float(builder, ty, f64::NAN) };
        let number = match op {
            BinaryOp::FAdd => return float(builder, ty, -0.0),
            BinaryOp::FMul => return float(builder, ty, 1.0),
            BinaryOp::Mul => 1,
            BinaryOp::And | BinaryOp::UMin => -1,
            BinaryOp::SMin => ty.signed_max(),
            BinaryOp::SMax => ty.signed_min(),
            _ => 0,
        };
        builder.int(ty, number)
    }

    pub fn apply(self, builder: &mut Builder, earlier: Value, later: Value) -> Value {
        match self {
            Operation::Binary(op) => builder.binary(op, earlier, later),
            Operation::Library { callee, is_swapped } => {
                let (ty, callee) = (builder.function.ty(earlier), builder.function_address(callee));
                let args = if is_swapped { [later, earlier] } else { [earlier, later] };
                builder.call(Signature::simple(&[ty, ty], &[ty]), callee, &args)[0]
            }
        }
    }

    pub fn name(self, module: &Module) -> String {
        match self {
            Operation::Binary(op) => op.to_string(),
            Operation::Library { callee, .. } => module[callee].name.clone(),
        }
    }
}

pub fn float(builder: &mut Builder, ty: Type, number: f64) -> Value {
    let bits = if ty == Type::F32 { (number as f32).to_bits().into() } else { number.to_bits() };
    builder.function.constant(ty, Constant::Bits(bits))
}

#[derive(Clone, Copy)]
pub enum Use {
    Operand(Inst),
    /// It is passed for this block parameter.
    Passed(Value),
    Terminator(Block),
}

/// All that is computed from one parameter within an iteration.
#[derive(Default)]
pub struct Chain {
    pub values: BTreeSet<Value>,
    pub insts: BTreeSet<Inst>,
    pub comparisons: BTreeSet<Inst>,
    /// Each parameter of the chain, with a value from outside it that it can be given.
    pub assignments: BTreeSet<(Value, Value)>,
}

pub struct Classifier<'a> {
    pub module: &'a Module,
    pub nest: &'a Nest<'a>,
    pub course: &'a Course,
    uses: FxHashMap<Value, Vec<Use>>,
}

impl<'a> Classifier<'a> {
    pub fn new(module: &'a Module, nest: &'a Nest<'a>, course: &'a Course) -> Classifier<'a> {
        let function = nest.function;
        let mut uses: FxHashMap<Value, Vec<Use>> = FxHashMap::default();
        let mut note = |value: Value, it| uses.entry(value).or_default().push(it);
        for &block in &course.blocks {
            for &inst in &function[block].insts {
                function[inst].args.iter().for_each(|&arg| note(arg, Use::Operand(inst)));
            }
            let terminator = &function[block].terminator;
            terminator.operands().iter().for_each(|&value| note(value, Use::Terminator(block)));
            for edge in terminator.edges().iter().filter(|it| course.blocks.contains(&it.target)) {
                let passed = edge.args.iter().zip(&function[edge.target].params);
                passed.for_each(|(&arg, &param)| note(arg, Use::Passed(param)));
            }
        }
        Classifier { module, nest, course, uses }
    }

    pub fn uses(&self, value: Value) -> &[Use] {
        self.uses.get(&value).map_or(&[], Vec::as_slice)
    }

    /// Gives nothing if the parameter reaches memory, control or another parameter.
    pub fn chain(&self, param: Value) -> Option<Chain> {
        let is_arithmetic =
            |inst: Inst| self.nest.function[inst].op.is_speculable() || self.picks_float(inst);
        self.chain_through(param, is_arithmetic)
    }

    /// The same, where each instruction but a comparison must be one that `admits` accepts.
    pub fn chain_through(&self, param: Value, admits: impl Fn(Inst) -> bool) -> Option<Chain> {
        let function = self.nest.function;
        let (mut chain, mut pending) = (Chain::default(), vec![param]);
        while let Some(value) = pending.pop() {
            if !chain.values.insert(value) {
                continue;
            }
            for &it in self.uses(value) {
                match it {
                    Use::Passed(other)
                        if other == param || function.def(other) != function.def(param) =>
                    {
                        pending.push(other)
                    }
                    Use::Operand(inst) if matches!(function[inst].op, Op::Compare(_)) => {
                        _ = chain.comparisons.insert(inst)
                    }
                    Use::Operand(inst) if admits(inst) => {
                        chain.insts.insert(inst);
                        pending.push(function[inst].results[0]);
                    }
                    _ => return None,
                }
            }
        }
        for &value in &chain.values {
            let given: Vec<Value> = match value == param {
                true => self.nest.next_values(self.course.id, param).collect(),
                false => incoming(function, &self.nest.cfg, value).collect(),
            };
            chain.assignments.extend(
                given.into_iter().filter(|arg| !chain.values.contains(arg)).map(|arg| (value, arg)),
            );
        }
        Some(chain)
    }

    /// Whether it calls `fmin` or `fmax`, declared as the library has them.
    fn picks_float(&self, inst: Inst) -> bool {
        let ty = match imported_callee(self.module, self.nest.function, inst) {
            Some("fmin" | "fmax") => Type::F64,
            Some("fminf" | "fmaxf") => Type::F32,
            _ => return false,
        };
        self.nest.function[inst].op == Op::Call(Signature::simple(&[ty, ty], &[ty]))
    }

    /// The one operation by which a chain without comparisons updates its parameter.
    pub fn reduction(&self, param: Value, chain: &Chain) -> Option<Operation> {
        let (function, mut found) = (self.nest.function, None);
        for &inst in &chain.insts {
            let data = &function[inst];
            let inside: Vec<bool> =
                data.args.iter().map(|arg| chain.values.contains(arg)).collect();
            let operation = match (data.op, &inside[..]) {
                (Op::Select, [false, true, true]) => continue,
                // A `short` is widened for each step, but its bits depend on no higher ones.
                (Op::Cast(CastOp::SExt | CastOp::ZExt | CastOp::Truncate), _)
                    if function.ty(data.results[0]).bits() >= function.ty(param).bits() =>
                {
                    continue;
                }
                (Op::Binary(op), &[first, second]) if first != second => {
                    Operation::Binary(op.accumulation(first, self.module.reassociates_floats)?)
                }
                (Op::Call(_), &[false, first, second]) if first != second => {
                    Operation::Library { callee: function.callee(inst)?, is_swapped: second }
                }
                _ => return None,
            };
            (*found.get_or_insert(operation) == operation).then_some(())?;
        }
        let is_resized = |inst: &Inst| matches!(function[*inst].op, Op::Cast(_));
        let compares = matches!(found?, Operation::Binary(op) if op.is_extremum());
        found.filter(|_| {
            chain.assignments.is_empty() && !(compares && chain.insts.iter().any(is_resized))
        })
    }
}
