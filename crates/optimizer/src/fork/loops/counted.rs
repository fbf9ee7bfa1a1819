//! Tests of a counter against a bound, which tell on entering a loop how often they will hold.

use super::Nest;
use crate::Copier;
use crate::facts::{binary_parts, cast_operand, is_speculable};
use forkast_ir::{
    BinaryOp, Block, Builder, CastOp, Cond, Function, Inst, Loop, Op, Terminator, Type, Value,
    ValueDef,
};
use rustc_hash::FxHashSet;

/// A test that every iteration makes once. The loop goes on while `tested cond bound`.
#[derive(Clone)]
pub struct Counted {
    /// The block that ends in the test, and which of its edges stays in the loop.
    pub block: Block,
    pub stay: usize,
    cond: Cond,
    tested: Value,
    bound: Value,
    /// How far each iteration moves `tested`.
    stride: Stride,
    is_ascending: bool,
    /// `tested` is extended from this type, signed or not.
    narrow: Option<(Type, bool)>,
    /// The instructions of the loop that compute the two sides.
    pub test: Vec<Inst>,
}

#[derive(Clone, Copy, PartialEq)]
enum Stride {
    Constant(i64),
    /// An invariant, such as the size of a tile. Nothing is counted unless it is positive.
    Variable(Value),
}

impl Stride {
    /// With whether the step goes up.
    fn of(step: &Step, ty: Type) -> Option<(Stride, bool)> {
        match (step.constant, &step.terms[..]) {
            (0, &[(term, is_subtracted)]) => Some((Stride::Variable(term), !is_subtracted)),
            (constant, []) if (1..=ty.signed_max() as u64).contains(&constant.unsigned_abs()) => {
                Some((Stride::Constant(constant.abs()), constant > 0))
            }
            _ => None,
        }
    }
}

/// What is added to a value on the way to a later one: a constant, and multiples of invariants.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Step {
    pub constant: i64,
    /// Each with whether it is subtracted.
    pub terms: Vec<(Value, bool)>,
    /// The addition that is used. `Add` if they differ.
    pub op: Option<BinaryOp>,
}

impl Step {
    /// What `count` steps add to a value of this type. `copier` maps the invariants.
    pub fn times(
        &self,
        builder: &mut Builder,
        copier: &mut Copier,
        ty: Type,
        count: Value,
    ) -> Value {
        let mut each = builder.int(ty, self.constant);
        for &(term, is_subtracted) in &self.terms {
            let term = copier.translate(builder.function, term);
            each = builder.binary(
                if is_subtracted { BinaryOp::Sub } else { BinaryOp::Add },
                each,
                term,
            );
        }
        let count = builder.resize(count, ty, true);
        builder.binary(BinaryOp::Mul, count, each)
    }
}

/// What the value is extended from, with a sign or without.
pub fn narrow_operand(function: &Function, value: Value) -> Option<Value> {
    cast_operand(function, value, CastOp::SExt).or(cast_operand(function, value, CastOp::ZExt))
}

/// Also sees `i + 1` in the widening, adding and narrowing that C makes of it for a `short`.
fn narrow_parts(function: &Function, value: Value) -> Option<(BinaryOp, Value, Value)> {
    let Some(wide) = cast_operand(function, value, CastOp::Truncate) else {
        return binary_parts(function, value);
    };
    let (op, base, amount) = binary_parts(function, wide)?;
    let base = narrow_operand(function, base)?;
    let fits = function.as_int(amount)?.unsigned_abs() <= function.ty(value).signed_max() as u64;
    (fits && function.ty(base) == function.ty(value)).then_some((op.wrapping(), base, amount))
}

/// The step from `start` to `value`, if that is only additions of invariants.
fn step_between(nest: &Nest, id: Loop, start: Value, mut value: Value) -> Option<Step> {
    let mut step = Step::default();
    while value != start {
        let (op, mut base, mut amount) =
            narrow_parts(nest.function, value).filter(|_| !nest.is_invariant(id, value))?;
        if op.is_commutative() && nest.is_invariant(id, base) {
            std::mem::swap(&mut base, &mut amount);
        }
        let is_subtracted = op.wrapping() == BinaryOp::Sub;
        (is_subtracted || op.wrapping() == BinaryOp::Add).then_some(())?;
        match nest.function.as_int(amount) {
            Some(number) => {
                step.constant = step.constant.checked_add(if is_subtracted {
                    number.checked_neg()?
                } else {
                    number
                })?
            }
            None => step.terms.push((
                Some(amount).filter(|&amount| nest.is_invariant(id, amount))?,
                is_subtracted,
            )),
        }
        let addition = match op {
            BinaryOp::SubNsw => BinaryOp::AddNsw,
            BinaryOp::Sub => BinaryOp::Add,
            other => other,
        };
        step.op = Some(if step.op.is_none_or(|known| known == addition) {
            addition
        } else {
            BinaryOp::Add
        });
        value = base;
    }
    Some(step)
}

/// What every iteration adds to a parameter of the header, if that is always the same.
pub fn step_of(nest: &Nest, id: Loop, param: Value) -> Option<Step> {
    let mut steps = nest.next_values(id, param).map(|next| step_between(nest, id, param, next));
    let first = steps.next()??;
    steps.all(|step| step.as_ref() == Some(&first)).then_some(first)
}

impl Counted {
    /// The test that `block` ends in, if it is one of these.
    pub fn at(nest: &Nest, id: Loop, block: Block) -> Option<Counted> {
        let function = nest.function;
        let Terminator::Branch { condition, edges, .. } = &function[block].terminator else {
            return None;
        };
        let stay = match edges.each_ref().map(|edge| nest.loops.contains(id, edge.target)) {
            [true, false] => 0,
            [false, true] => 1,
            _ => return None,
        };
        let comparison = function.defining(*condition).filter(|_| nest.runs_once(id, block))?;
        let Op::Compare(cond) = comparison.op else { return None };
        let cond =
            Some(if stay == 0 { cond } else { cond.negated()? }).filter(|cond| !cond.is_float())?;
        let (left, right) = (comparison.args[0], comparison.args[1]);
        Counted::comparing(nest, id, (block, stay), cond, [left, right])
            .or_else(|| Counted::comparing(nest, id, (block, stay), cond.swapped(), [right, left]))
    }

    fn comparing(
        nest: &Nest,
        id: Loop,
        (block, stay): (Block, usize),
        cond: Cond,
        [tested, bound]: [Value; 2],
    ) -> Option<Counted> {
        let (function, mut test) = (nest.function, FxHashSet::default());
        collect(nest, id, bound, None, &mut test)?;
        let (inner, narrow) = match function.defining(tested) {
            Some(data) if let Op::Cast(cast @ (CastOp::SExt | CastOp::ZExt)) = data.op => {
                (data.args[0], Some((function.ty(data.args[0]), cast == CastOp::SExt)))
            }
            _ => (tested, None),
        };
        let mut params = function[nest.loops[id].header].params.iter().copied();
        let param = params.find(|&param| step_between(nest, id, param, inner).is_some())?;
        let (stride, is_ascending) = Stride::of(&step_of(nest, id, param)?, function.ty(param))?;
        collect(nest, id, tested, Some(param), &mut test)?;
        let is_approaching = match cond {
            Cond::Slt | Cond::Sle | Cond::Ult | Cond::Ule => is_ascending,
            Cond::Sgt | Cond::Sge | Cond::Ugt | Cond::Uge => !is_ascending,
            _ => cond == Cond::Ne && narrow.is_none(),
        };
        let test = nest.insts(&nest.loops[id].blocks).filter(|inst| test.contains(inst)).collect();
        is_approaching.then_some(Counted {
            block,
            stay,
            cond,
            tested,
            bound,
            stride,
            is_ascending,
            narrow,
            test,
        })
    }

    /// The loads that the bound comes from. The count holds only while nothing writes them.
    pub fn loads<'s>(&'s self, function: &'s Function) -> impl Iterator<Item = Inst> + 's {
        self.test.iter().copied().filter(|&inst| function[inst].op == Op::LOAD)
    }

    /// Whether [`Counted::count`] gives the very number of iterations, and loads nothing.
    pub fn is_exact(&self, function: &Function) -> bool {
        // An inclusive test never fails at the end of its type, where `i++` has overflowed.
        let has_end = self.is_strict() || matches!(self.cond, Cond::Sle | Cond::Sge);
        has_end
            && self.stride == Stride::Constant(1)
            && self.narrow.is_none()
            && self.loads(function).next().is_none()
    }

    pub fn is_strict(&self) -> bool {
        matches!(self.cond, Cond::Slt | Cond::Ult | Cond::Sgt | Cond::Ugt)
    }

    pub fn sides(&self) -> [Value; 2] {
        [self.tested, self.bound]
    }

    /// How often, at least, the test will hold: an unsigned `I64`. `copier` maps the header's
    /// parameters to their present values, and learns the values of the test.
    pub fn count(&self, builder: &mut Builder, copier: &mut Copier) -> Value {
        self.test.iter().for_each(|&inst| copier.append(builder, inst));
        let [tested, bound] = self.sides().map(|side| copier.translate(builder.function, side));
        let mut goes_on = builder.compare(self.cond, tested, bound);
        let mut distance = self.distance(builder, tested, bound);
        let stride = match self.stride {
            Stride::Constant(stride) => builder.int(Type::I64, stride),
            Stride::Variable(stride) => {
                let stride = copier.translate(builder.function, stride);
                let (stride, one) =
                    (builder.resize(stride, Type::I64, true), builder.int(Type::I64, 1));
                let is_positive = builder.compare(Cond::Sge, stride, one);
                goes_on = builder.binary(BinaryOp::And, goes_on, is_positive);
                builder.select(is_positive, stride, one)
            }
        };
        if self.cond == Cond::Ne {
            let rest = builder.binary(BinaryOp::URem, distance, stride);
            let arrives = builder.compare_imm(Cond::Eq, rest, 0);
            goes_on = builder.binary(BinaryOp::And, goes_on, arrives);
        }
        if !matches!(self.cond, Cond::Sle | Cond::Ule | Cond::Sge | Cond::Uge) {
            distance = builder.binary_imm(BinaryOp::Add, distance, -1);
        }
        if let Some(room) = self.room(builder, tested) {
            let is_nearer = builder.compare(Cond::Ult, room, distance);
            distance = builder.select(is_nearer, room, distance);
        }
        let further = builder.binary(BinaryOp::UDiv, distance, stride);
        let (count, none) =
            (builder.binary_imm(BinaryOp::Add, further, 1), builder.int(Type::I64, 0));
        builder.select(goes_on, count, none)
    }

    /// How far `to` is from `from` in the direction of the steps.
    fn distance(&self, builder: &mut Builder, from: Value, to: Value) -> Value {
        let (low, high) = if self.is_ascending { (from, to) } else { (to, from) };
        let distance = builder.binary(BinaryOp::Sub, high, low);
        builder.resize(distance, Type::I64, false)
    }

    /// How far an extended value can go before the narrow one wraps around.
    fn room(&self, builder: &mut Builder, tested: Value) -> Option<Value> {
        let (ty, is_signed) = self.narrow?;
        let edge = match (is_signed, self.is_ascending) {
            (true, true) => ty.signed_max(),
            (true, false) => ty.signed_min(),
            (false, true) => ty.truncate(u64::MAX) as i64,
            (false, false) => 0,
        };
        let edge = builder.int(builder.function.ty(tested), edge);
        Some(self.distance(builder, tested, edge))
    }
}

/// Whether it is computed from invariants and from what they point to.
pub fn is_steady(nest: &Nest, id: Loop, value: Value) -> bool {
    collect(nest, id, value, None, &mut FxHashSet::default()).is_some()
}

/// Adds the instructions of the loop that compute `value` from invariants and `param`. Without
/// a parameter they may load.
fn collect(
    nest: &Nest,
    id: Loop,
    value: Value,
    param: Option<Value>,
    insts: &mut FxHashSet<Inst>,
) -> Option<()> {
    // A loop with several ways in has parameters that it never changes.
    let is_unchanged = nest.function[nest.loops[id].header].params.contains(&value)
        && nest.next_values(id, value).all(|next| next == value);
    if nest.is_invariant(id, value) || is_unchanged || Some(value) == param {
        return Some(());
    }
    let ValueDef::Result(inst) = nest.function.def(value) else { return None };
    let data = &nest.function[inst];
    let is_load = data.op == Op::LOAD && param.is_none() && nest.function.ty(value).is_int();
    (is_load || is_speculable(nest.function, inst)).then_some(())?;
    if insts.insert(inst) {
        data.args.iter().try_for_each(|&arg| collect(nest, id, arg, param, insts))?;
    }
    Some(())
}
