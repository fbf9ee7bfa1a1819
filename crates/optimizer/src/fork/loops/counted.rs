//! Loops whose number of iterations is known when they are entered.

use super::{Nest, Refusal};
use crate::Copier;
use crate::facts::{binary_parts, is_speculable};
use forkast_ir::{
    BinaryOp, Block, Builder, CastOp, Cond, Function, Inst, Loop, Op, Terminator, Type, Value,
    ValueDef,
};
use rustc_hash::FxHashSet;

/// A loop that is tested at its top, and only there. It goes on while `tested cond bound`.
pub struct Counted {
    pub id: Loop,
    pub header: Block,
    /// Which of the header's edges stays in the loop.
    pub stay: usize,
    /// Its blocks, and those on the way from it to the end of the program, in order.
    pub blocks: Vec<Block>,
    cond: Cond,
    tested: Value,
    bound: Value,
    /// What each iteration adds to `tested`.
    step: i64,
    /// `tested` is extended from this type, signed or not.
    narrow: Option<(Type, bool)>,
    /// The instructions of the header that compute the two sides.
    pub test: Vec<Inst>,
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

/// The step from `start` to `value`, if that is only additions of invariants.
fn step_between(nest: &Nest, id: Loop, start: Value, mut value: Value) -> Option<Step> {
    let mut step = Step::default();
    while value != start {
        let (op, mut base, mut amount) =
            binary_parts(nest.function, value).filter(|_| !nest.is_invariant(id, value))?;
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
    pub fn of(nest: &Nest, id: Loop) -> Result<Counted, Refusal> {
        let (function, header) = (nest.function, nest.loops[id].header);
        let Terminator::Branch { condition, edges, .. } = &function[header].terminator else {
            return Err(Refusal::Uncounted);
        };
        let stay = match edges.each_ref().map(|edge| nest.loops.contains(id, edge.target)) {
            [true, false] => 0,
            [false, true] => 1,
            _ => return Err(Refusal::Uncounted),
        };
        let counted = Counted::test(nest, id, *condition, stay).ok_or(Refusal::Uncounted)?;
        Ok(Counted { blocks: with_dead_ends(nest, id)?, ..counted })
    }

    fn test(nest: &Nest, id: Loop, condition: Value, stay: usize) -> Option<Counted> {
        let (function, header) = (nest.function, nest.loops[id].header);
        let comparison = function.defining(condition)?;
        let Op::Compare(cond) = comparison.op else { return None };
        let cond =
            Some(if stay == 0 { cond } else { cond.negated()? }).filter(|cond| !cond.is_float())?;
        let has_effects =
            function[header].insts.iter().any(|&inst| function[inst].op.has_side_effects());
        let (left, right) = (comparison.args[0], comparison.args[1]);
        [(cond, left, right), (cond.swapped(), right, left)]
            .into_iter()
            .filter(|_| !has_effects)
            .find_map(|(cond, tested, bound)| {
                let mut test = FxHashSet::default();
                collect(nest, id, bound, None, &mut test)?;
                let (inner, narrow) = match function.defining(tested) {
                    Some(data) if let Op::Cast(cast @ (CastOp::SExt | CastOp::ZExt)) = data.op => {
                        (data.args[0], Some((function.ty(data.args[0]), cast == CastOp::SExt)))
                    }
                    _ => (tested, None),
                };
                let param = *function[header]
                    .params
                    .iter()
                    .find(|&&param| step_between(nest, id, param, inner).is_some())?;
                let step = step_of(nest, id, param).filter(|step| step.terms.is_empty())?.constant;
                collect(nest, id, tested, Some(param), &mut test)?;
                let is_approaching = match cond {
                    Cond::Slt | Cond::Sle | Cond::Ult | Cond::Ule => step > 0,
                    Cond::Sgt | Cond::Sge | Cond::Ugt | Cond::Uge => step < 0,
                    _ => cond == Cond::Ne && step != 0 && narrow.is_none(),
                };
                let test = function[header]
                    .insts
                    .iter()
                    .copied()
                    .filter(|inst| test.contains(inst))
                    .collect();
                (is_approaching && step.unsigned_abs() <= function.ty(param).signed_max() as u64)
                    .then_some(Counted {
                        id,
                        header,
                        stay,
                        blocks: Vec::new(),
                        cond,
                        tested,
                        bound,
                        step,
                        narrow,
                        test,
                    })
            })
    }

    /// The loads that the bound comes from. The count holds only while nothing writes them.
    pub fn loads<'s>(&'s self, function: &'s Function) -> impl Iterator<Item = Inst> + 's {
        self.test.iter().copied().filter(|&inst| function[inst].op == Op::LOAD)
    }

    /// Whether [`Counted::count`] gives the very number of iterations, and loads nothing.
    pub fn is_exact(&self, function: &Function) -> bool {
        let is_strict = matches!(self.cond, Cond::Slt | Cond::Ult | Cond::Sgt | Cond::Ugt);
        // An inclusive test never fails at the end of its type, where `i++` has overflowed.
        let has_end = is_strict || matches!(self.cond, Cond::Sle | Cond::Sge);
        has_end
            && self.step.abs() == 1
            && self.narrow.is_none()
            && self.loads(function).next().is_none()
    }

    pub fn sides(&self) -> [Value; 2] {
        [self.tested, self.bound]
    }

    /// How many iterations, at least, will run: an unsigned `I64`. `copier` maps the header's
    /// parameters to their present values, and learns the values of the test.
    pub fn count(&self, builder: &mut Builder, copier: &mut Copier) -> Value {
        for &inst in &self.test {
            let copy = copier.copy_inst(builder.function, inst);
            builder.function[builder.block].insts.push(copy);
        }
        let [tested, bound] = self.sides().map(|side| copier.translate(builder.function, side));
        let mut goes_on = builder.compare(self.cond, tested, bound);
        let mut distance = self.distance(builder, tested, bound);
        if self.cond == Cond::Ne {
            let rest = builder.binary_imm(BinaryOp::URem, distance, self.step.abs());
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
        let further = builder.binary_imm(BinaryOp::UDiv, distance, self.step.abs());
        let (count, none) =
            (builder.binary_imm(BinaryOp::Add, further, 1), builder.int(Type::I64, 0));
        builder.select(goes_on, count, none)
    }

    /// How far `to` is from `from` in the direction of the steps.
    fn distance(&self, builder: &mut Builder, from: Value, to: Value) -> Value {
        let (low, high) = if self.step > 0 { (from, to) } else { (to, from) };
        let distance = builder.binary(BinaryOp::Sub, high, low);
        builder.resize(distance, Type::I64, false)
    }

    /// How far an extended value can go before the narrow one wraps around.
    fn room(&self, builder: &mut Builder, tested: Value) -> Option<Value> {
        let (ty, is_signed) = self.narrow?;
        let edge = match (is_signed, self.step > 0) {
            (true, true) => ty.signed_max(),
            (true, false) => ty.signed_min(),
            (false, true) => ty.truncate(u64::MAX) as i64,
            (false, false) => 0,
        };
        let edge = builder.int(builder.function.ty(tested), edge);
        Some(self.distance(builder, tested, edge))
    }
}

/// Adds the instructions of the header that compute `value` from invariants and `param`. Without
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

/// The loop's blocks, and those after its other exits, which must all end the program.
fn with_dead_ends(nest: &Nest, id: Loop) -> Result<Vec<Block>, Refusal> {
    let (function, data) = (nest.function, &nest.loops[id]);
    let mut blocks = data.blocks.clone();
    for &block in &data.blocks[1..] {
        for exit in function[block]
            .terminator
            .successors()
            .filter(|&target| !nest.loops.contains(id, target))
        {
            let after = nest.dominators.subtree(exit);
            let stays_inside = |block: &Block| {
                let terminator = &function[*block].terminator;
                !matches!(terminator, Terminator::Return(_))
                    && terminator.successors().all(|next| after.contains(&next))
            };
            let is_own = |&(source, _): &(Block, usize)| {
                source != data.header
                    && (nest.loops.contains(id, source) || after.contains(&source))
            };
            if !after.iter().all(stays_inside) || !nest.cfg.predecessors(exit).iter().all(is_own) {
                return Err(Refusal::EarlyExit(function[block].loc));
            }
            blocks.extend(after);
        }
    }
    blocks.sort_by_key(|&block| nest.cfg.position(block));
    blocks.dedup();
    Ok(blocks)
}
