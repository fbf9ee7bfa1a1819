//! The invariants of a function. In its reachable blocks:
//!
//! 1. The entry block has the signature's parameters, and no edge leads to it.
//! 2. Each instruction is in one block, once, and each value is where its definition says.
//! 3. A use is dominated by its definition, unless the value is a constant.
//! 4. Operands and results have the types that the operation asks for.
//! 5. An edge's arguments match its target's parameters, and a return matches the signature.
//! 6. A switch has distinct cases that fit its value's type, and one edge more than cases.

use crate::{
    AtomicOp, BinaryOp, Block, CastOp, Cfg, Dominators, Function, Op, Terminator, Type, Value,
    ValueDef,
};
use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashSet;

#[derive(Debug, thiserror::Error)]
#[error("invalid IR in {block}: {problem}")]
pub struct VerifyError {
    pub block: Block,
    pub problem: String,
}

pub fn verify(function: &Function) -> Result<(), VerifyError> {
    let cfg = Cfg::new(function);
    let dominators = Dominators::new(&cfg);
    let mut verifier = Verifier { function, dominators, homes: SecondaryMap::new() };
    let entry = function.entry();
    let declared: Vec<Type> = function.signature.params.iter().map(|param| param.ty()).collect();
    if verifier.types(function.params()) != declared || !cfg.predecessors(entry).is_empty() {
        let problem = "the entry must have the signature's parameters and no predecessor".into();
        return Err(VerifyError { block: entry, problem });
    }
    for &block in cfg.order() {
        verifier.block(block).map_err(|problem| VerifyError { block, problem })?;
    }
    Ok(())
}

struct Verifier<'f> {
    function: &'f Function,
    dominators: Dominators,
    /// The block of each definition met so far.
    homes: SecondaryMap<Value, Option<Block>>,
}

impl Verifier<'_> {
    fn types(&self, values: &[Value]) -> Vec<Type> {
        values.iter().map(|&value| self.function.ty(value)).collect()
    }

    fn block(&mut self, block: Block) -> Result<(), String> {
        let function = self.function;
        for &param in &function[block].params {
            self.define(param, ValueDef::Param(block), block)?;
        }
        for &inst in &function[block].insts {
            let data = &function[inst];
            data.args.iter().try_for_each(|&arg| self.check_use(arg, block))?;
            let (args, results) = (self.types(&data.args), self.types(&data.results));
            if !is_well_typed(data.op, &args, &results) {
                return Err(format!("{:?} cannot take {args:?} and give {results:?}", data.op));
            }
            for &result in &data.results {
                self.define(result, ValueDef::Result(inst), block)?;
            }
        }
        let terminator = &function[block].terminator;
        terminator.uses().try_for_each(|value| self.check_use(value, block))?;
        for edge in terminator.edges() {
            if self.types(&edge.args) != self.types(&function[edge.target].params) {
                return Err(format!(
                    "the arguments do not match the parameters of {}",
                    edge.target
                ));
            }
        }
        if self.is_well_formed(terminator) {
            Ok(())
        } else {
            Err(format!("malformed {terminator:?}"))
        }
    }

    fn define(&mut self, value: Value, expected: ValueDef, block: Block) -> Result<(), String> {
        if self.function.def(value) != expected || self.homes[value].replace(block).is_some() {
            return Err(format!("{value} is defined twice, or not where it says"));
        }
        Ok(())
    }

    fn check_use(&self, value: Value, block: Block) -> Result<(), String> {
        let available = self.function.as_constant(value).is_some()
            || self.homes[value].is_some_and(|home| self.dominators.dominates(home, block));
        if available {
            Ok(())
        } else {
            Err(format!("the definition of {value} does not dominate its use"))
        }
    }

    fn is_well_formed(&self, terminator: &Terminator) -> bool {
        match terminator {
            Terminator::Jump(_) | Terminator::Unreachable => true,
            Terminator::Branch { condition, .. } => self.function.ty(*condition).is_int(),
            Terminator::Return(values) => self.types(values) == self.function.signature.returns,
            Terminator::Switch { value, cases, edges } => {
                let ty = self.function.ty(*value);
                let mut seen = FxHashSet::default();
                ty.is_int()
                    && edges.len() == cases.len() + 1
                    && cases.iter().all(|&case| ty.truncate(case) == case && seen.insert(case))
            }
        }
    }
}

fn is_well_typed(op: Op, args: &[Type], results: &[Type]) -> bool {
    use Type::{I8, I64};
    match (op, args, results) {
        (Op::Unary(op), &[a], &[r]) => a == r && a.lane().is_float() == op.is_float(),
        (Op::Binary(BinaryOp::PtrAdd), _, _) => args == [I64, I64] && results == [I64],
        (Op::Binary(op), &[a, b], &[r]) => {
            let second_fits = if op.is_shift() { b.is_int() } else { a == b };
            a == r && second_fits && a.lane().is_float() == op.is_float()
        }
        (Op::Compare(cond), &[a, b], &[r]) => {
            a == b && r == a.truth() && a.lane().is_float() == cond.is_float()
        }
        (Op::Cast(op), &[from], &[to]) => is_valid_cast(op, from, to),
        (Op::Select, &[c, a, b], &[r]) => a == b && a == r && (c.is_int() || c == a.truth()),
        (Op::ExtractLane(lane), &[v], &[r]) => {
            v.is_vector() && r == v.lane() && u32::from(lane) < v.lanes()
        }
        (Op::InsertLane(lane), &[v, a], &[r]) => {
            v.is_vector() && r == v && a == v.lane() && u32::from(lane) < v.lanes()
        }
        (Op::Shuffle(indices), &[a, b], &[r]) => {
            a.is_vector() && a == b && a == r && indices.iter().all(|&index| index < 32)
        }
        (Op::Call(signature), [I64, args @ ..], _) => {
            signature.params.iter().map(|param| param.ty()).eq(args.iter().copied())
                && signature.returns == results
        }
        (Op::Alloca { align }, [I64], [I64]) => align.is_power_of_two(),
        (Op::Atomic(AtomicOp::Load), [I64], &[a])
        | (Op::Atomic(AtomicOp::Store), &[I64, a], []) => a.is_int(),
        (Op::Atomic(AtomicOp::CompareExchange), &[I64, a, b], &[r]) => {
            a.is_int() && a == b && a == r
        }
        (Op::Atomic(op), &[I64, a], &[r]) => op >= AtomicOp::Exchange && a.is_int() && a == r,
        (Op::Load { .. }, [I64], [_])
        | (Op::Store { .. }, [I64, _], [])
        | (Op::MemCopy, [I64, I64, I64], [])
        | (Op::MemSet, [I64, I8, I64], [])
        | (Op::Undefine | Op::StackRestore | Op::VaStart, [I64], [])
        | (Op::StackSave | Op::ThreadLocal(_), [], [I64])
        | (Op::Fence, [], []) => true,
        _ => false,
    }
}

fn is_valid_cast(op: CastOp, from: Type, to: Type) -> bool {
    let ints = from.is_int() && to.is_int();
    let converts = |int: Type, float: Type| {
        matches!(int.lane(), Type::I32 | Type::I64)
            && float.lane().is_float()
            && int.lanes() == float.lanes()
    };
    match op {
        CastOp::SExt | CastOp::ZExt => ints && from.bytes() < to.bytes(),
        CastOp::Truncate => ints && from.bytes() > to.bytes(),
        CastOp::FPromote => (from, to) == (Type::F32, Type::F64),
        CastOp::FDemote => (from, to) == (Type::F64, Type::F32),
        CastOp::SToF | CastOp::UToF => converts(from, to),
        CastOp::FToS => to.is_int() && converts(to, from),
        CastOp::FToU => to == Type::I64 && from.is_float(),
        CastOp::Bitcast => from.bytes() == to.bytes(),
        CastOp::Splat => to.is_vector() && from == to.lane(),
        CastOp::SWidenLow | CastOp::SWidenHigh | CastOp::UWidenLow | CastOp::UWidenHigh => {
            to.is_vector()
                && from.lane().is_int()
                && to.lane().is_int()
                && from.lanes() == 2 * to.lanes()
        }
    }
}
