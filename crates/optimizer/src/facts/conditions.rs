//! What the branches on the way to a block say about values there.

use forkast_ir::{
    BinaryOp, Block, CastOp, Cfg, Cond, Dominators, Function, Op, Terminator, Type, UnaryOp, Value,
};
use smallvec::SmallVec;

/// How many dominators are searched for conditions.
const REACH: usize = 24;
/// How many definitions deep a range is followed.
const RANGE_DEPTH: u32 = 4;

/// Bounds on an integer that is read as signed. Both are included.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Range {
    pub low: i64,
    pub high: i64,
}

impl Range {
    fn of_type(ty: Type) -> Range {
        Range { low: ty.signed_min(), high: ty.signed_max() }
    }

    /// The smallest range around the numbers, if all of them fit the type.
    fn around(ty: Type, numbers: &[i128]) -> Option<Range> {
        let fit = |number: &i128| {
            i64::try_from(*number).ok().filter(|&number| ty.sign_extend(number as u64) == number)
        };
        Some(Range { low: fit(numbers.iter().min()?)?, high: fit(numbers.iter().max()?)? })
    }
}

/// Comparisons whose outcomes are known at some point.
#[derive(Clone, Default)]
pub struct Conditions(SmallVec<[(Cond, Value, Value, bool); 8]>);

impl Conditions {
    pub fn at(function: &Function, cfg: &Cfg, dominators: &Dominators, block: Block) -> Conditions {
        let mut conditions = Conditions::default();
        for above in dominators.ancestors(block).take(REACH) {
            if let &[(source, _)] = cfg.predecessors(above)
                && let Terminator::Branch { edges, .. } = &function[source].terminator
                && let Some(edge) = edges.iter().position(|edge| edge.target == above)
            {
                conditions.assume_edge(function, source, edge);
            }
        }
        conditions
    }

    /// Adds what leaving `source` by that edge tells.
    pub fn assume_edge(&mut self, function: &Function, source: Block, edge: usize) {
        if let Terminator::Branch { condition, .. } = function[source].terminator
            && let Some(data) = function.defining(condition)
            && let Op::Compare(cond) = data.op
        {
            let (a, b) = (data.args[0], data.args[1]);
            self.0.push(match cond.negated() {
                Some(opposite) if edge == 1 => (opposite, a, b, true),
                _ => (cond, a, b, edge == 0),
            });
        }
    }

    /// The known conditions about `value`, turned so that it is on the left.
    fn about(&self, value: Value) -> impl Iterator<Item = (Cond, Value, bool)> + '_ {
        self.0.iter().filter_map(move |&(cond, a, b, holds)| match (a == value, b == value) {
            (true, _) => Some((cond, b, holds)),
            (_, true) => Some((cond.swapped(), a, holds)),
            _ => None,
        })
    }

    /// The outcome of a scalar comparison, if it is certain.
    pub fn decide(&self, function: &Function, cond: Cond, a: Value, b: Value) -> Option<bool> {
        for (known, _, holds) in self.about(a).filter(|&(_, other, _)| other == b) {
            if known == cond {
                return Some(holds);
            } else if holds && implies(known, cond) {
                return Some(true);
            } else if holds && cond.negated().is_some_and(|opposite| implies(known, opposite)) {
                return Some(false);
            }
        }
        if !function.ty(a).is_int() {
            return None;
        }
        let (a, b) = (self.range(function, a), self.range(function, b));
        if always(cond, a, b) { Some(true) } else { always(cond.negated()?, a, b).then_some(false) }
    }

    pub fn is_below_unsigned_maximum(&self, function: &Function, value: Value) -> bool {
        self.about(value).any(|(cond, ..)| cond == Cond::Ult)
            || self.range(function, value).low >= 0
    }

    pub fn range(&self, function: &Function, value: Value) -> Range {
        self.range_within(function, value, RANGE_DEPTH)
    }

    fn range_within(&self, function: &Function, value: Value, depth: u32) -> Range {
        if let Some(number) = function.as_int(value) {
            return Range { low: number, high: number };
        }
        let whole = Range::of_type(function.ty(value));
        let Some(depth) = depth.checked_sub(1) else { return whole };
        let mut range = self.range_by_definition(function, value, depth).unwrap_or(whole);
        for (cond, other, _) in self.about(value) {
            let Range { low, high } = self.range_within(function, other, depth.min(1));
            let (at_least, at_most) = match cond {
                Cond::Eq => (low, high),
                Cond::Ne if low == high && low == range.low => (low.saturating_add(1), whole.high),
                Cond::Slt => (whole.low, high.saturating_sub(1)),
                Cond::Sle => (whole.low, high),
                Cond::Sgt => (low.saturating_add(1), whole.high),
                Cond::Sge => (low, whole.high),
                Cond::Ult if low >= 0 => (0, high - 1),
                Cond::Ule if low >= 0 => (0, high),
                _ => continue,
            };
            range = Range { low: range.low.max(at_least), high: range.high.min(at_most) };
        }
        // Conditions that contradict each other mean dead code, about which nothing need be said.
        if range.low <= range.high { range } else { whole }
    }

    fn range_by_definition(&self, function: &Function, value: Value, depth: u32) -> Option<Range> {
        let (data, ty) = (function.defining(value)?, function.ty(value));
        let operand = |index: usize| self.range_within(function, data.args[index], depth);
        match data.op {
            Op::Compare(_) => Some(Range { low: 0, high: 1 }),
            Op::Unary(UnaryOp::Clz | UnaryOp::Ctz | UnaryOp::Popcount) => {
                Some(Range { low: 0, high: ty.bits().into() })
            }
            Op::Cast(CastOp::SExt) => Some(operand(0)),
            Op::Cast(CastOp::ZExt) => {
                Some(operand(0)).filter(|range| range.low >= 0).or(Some(Range {
                    low: 0,
                    high: function.ty(data.args[0]).truncate(u64::MAX) as i64,
                }))
            }
            Op::Cast(CastOp::Truncate) => {
                let wide = operand(0);
                Range::around(ty, &[wide.low.into(), wide.high.into()])
            }
            Op::Select => {
                let (a, b) = (operand(1), operand(2));
                Some(Range { low: a.low.min(b.low), high: a.high.max(b.high) })
            }
            Op::Binary(op) => binary_range(op.wrapping(), ty, operand(0), operand(1)),
            _ => None,
        }
    }
}

fn binary_range(op: BinaryOp, ty: Type, a: Range, b: Range) -> Option<Range> {
    let [a0, a1, b0, b1] = [a.low, a.high, b.low, b.high].map(i128::from);
    let shift = (b0 == b1).then_some(b0 as u32 % ty.bits());
    let around = |numbers: &[i128]| Range::around(ty, numbers);
    match op {
        BinaryOp::Add => around(&[a0 + b0, a1 + b1]),
        BinaryOp::Sub => around(&[a0 - b1, a1 - b0]),
        BinaryOp::Mul => around(&[a0 * b0, a0 * b1, a1 * b0, a1 * b1]),
        BinaryOp::And if b0 >= 0 => around(&[0, b1]),
        BinaryOp::And if a0 >= 0 => around(&[0, a1]),
        BinaryOp::SShr => around(&[a0 >> shift?, a1 >> shift?]),
        BinaryOp::UShr if a0 >= 0 => around(&[a0 >> shift?, a1 >> shift?]),
        BinaryOp::UShr => around(&[0, i128::from(ty.truncate(u64::MAX)) >> shift?]),
        BinaryOp::SDiv if b0 > 0 => around(&[a0 / b0, a0 / b1, a1 / b0, a1 / b1]),
        BinaryOp::UDiv if b0 > 0 => around(&[0, i128::from(ty.truncate(u64::MAX)) / b0]),
        BinaryOp::SRem if b0 > 0 => around(&[if a0 >= 0 { 0 } else { 1 - b1 }, b1 - 1]),
        BinaryOp::URem if b0 > 0 => around(&[0, b1 - 1]),
        BinaryOp::SMin => around(&[a0.min(b0), a1.min(b1)]),
        BinaryOp::SMax => around(&[a0.max(b0), a1.max(b1)]),
        _ => None,
    }
}

/// Whether `known` on two operands makes `asked` true of them.
fn implies(known: Cond, asked: Cond) -> bool {
    use Cond::*;
    known == asked
        || matches!(
            (known, asked),
            (Eq, Sle | Sge | Ule | Uge)
                | (Slt, Sle | Ne)
                | (Sgt, Sge | Ne)
                | (Ult, Ule | Ne)
                | (Ugt, Uge | Ne)
        )
}

fn always(cond: Cond, a: Range, b: Range) -> bool {
    let is_signed_order = !cond.is_unsigned() || (a.low >= 0 && b.low >= 0);
    match cond {
        Cond::Eq => a == b && a.low == a.high,
        Cond::Ne => a.high < b.low || b.high < a.low,
        Cond::Slt | Cond::Ult => is_signed_order && a.high < b.low,
        Cond::Sle | Cond::Ule => is_signed_order && a.high <= b.low,
        Cond::Sgt | Cond::Ugt => is_signed_order && a.low > b.high,
        Cond::Sge | Cond::Uge => is_signed_order && a.low >= b.high,
        _ => false,
    }
}
