//! Where a value of one body lies, in terms that an inspector can evaluate. This is trusted.
//!
//! The terms are arguments, globals, what is loaded from those, and pointers of the body
//! ([`Atom::Local`]), which stand for a node that the inspector is at. The inspector sees to it that
//! nothing writes what it loads.

use super::graph::origins;
use super::intervals::Interval;
use crate::arithmetic::{Atom, Derived, Poly, gcd};
use forkast_ir::{
    BinaryOp, Block, CastOp, Cfg, Cond, Constant, Dominators, Function, InstData, Loops, Op,
    Terminator, Type, Value, ValueDef,
};
use rustc_hash::FxHashMap;
use std::cell::{Cell, RefCell};

/// How many values one question may look at.
const FUEL: u32 = 300;
/// A larger constant is no offset within an object.
const LARGEST_OFFSET: u64 = 1 << 40;

pub struct Bounds<'a> {
    pub function: &'a Function,
    cfg: Cfg,
    dominators: Dominators,
    loops: Loops,
    /// For each parameter, whether it is the same in every recursive call.
    is_fixed: Vec<bool>,
    /// The first element of each array at each index, which stands for those that equal it.
    elements: RefCell<FxHashMap<(Poly, Value), Value>>,
    fuel: Cell<u32>,
}

/// A parameter of a loop's header that only ever moves one way, by constants.
pub struct Induction {
    pub start: Value,
    entry: Block,
    header: Block,
    /// The greatest divisor of its steps, with their sign.
    pub step: i64,
    /// Each back edge's block, with how far it has moved by then and whether that can wrap around.
    pub latches: Vec<(Block, i64, bool)>,
}

/// A question about a value in a block. Only an address can be a node.
#[derive(Clone, Copy)]
struct Query {
    block: Block,
    is_address: bool,
}

/// The value without the constants that were added to it last, and their sum.
pub fn without_offset(function: &Function, mut value: Value) -> (Value, i64) {
    let mut offset = 0;
    while let Some(data) = function.defining(value)
        && data.op == Op::Binary(BinaryOp::PtrAdd)
        && let Some(bytes) = function.as_int(data.args[1])
        && bytes.unsigned_abs() < LARGEST_OFFSET
    {
        (value, offset) = (data.args[0], offset + bytes);
    }
    (value, offset)
}

impl<'a> Bounds<'a> {
    pub fn new(function: &'a Function, is_fixed: Vec<bool>) -> Bounds<'a> {
        let cfg = Cfg::new(function);
        let dominators = Dominators::new(&cfg);
        let loops = Loops::new(&cfg, &dominators);
        let (elements, fuel) = Default::default();
        Bounds { function, cfg, dominators, loops, is_fixed, elements, fuel }
    }

    pub fn number(&self, value: Value, block: Block) -> Interval {
        self.fuel.set(FUEL);
        self.interval(value, Query { block, is_address: false })
    }

    pub fn address(&self, value: Value, block: Block) -> Interval {
        self.fuel.set(FUEL);
        self.interval(value, Query { block, is_address: true })
    }

    /// The address as one polynomial. If it is at a varying index, it is measured from its element.
    pub fn place(&self, address: Value, block: Block) -> Poly {
        self.fuel.set(FUEL);
        self.exact_address(address, block)
    }

    fn exact_address(&self, address: Value, block: Block) -> Poly {
        let (base, offset) = without_offset(self.function, address);
        let exact =
            |value| self.interval(value, Query { block, is_address: true }).as_exact().cloned();
        let element = || {
            let data =
                self.function.defining(base).filter(|it| it.op == Op::Binary(BinaryOp::PtrAdd))?;
            let key = (exact(data.args[0])?, data.args[1]);
            Some(*self.elements.borrow_mut().entry(key).or_insert(base))
        };
        exact(base).unwrap_or_else(|| Atom::Local(element().unwrap_or(base)).into())
            + i128::from(offset)
    }

    fn interval(&self, value: Value, query: Query) -> Interval {
        let Some(fuel) = self.fuel.get().checked_sub(1) else { return Interval::unknown() };
        self.fuel.set(fuel);
        let function = self.function;
        let known = match function.def(value) {
            ValueDef::Constant(Constant::Global(global)) => {
                Some(Interval::exact(Atom::Global(global)))
            }
            ValueDef::Constant(_) => {
                function.as_int(value).map(|it| Interval::exact(i128::from(it)))
            }
            ValueDef::Param(block) if block == function.entry() => {
                let position = function.params().iter().position(|&param| param == value);
                position
                    .filter(|&at| self.is_fixed[at])
                    .map(|at| Interval::exact(Atom::Param(at as u32)))
            }
            ValueDef::Param(_) => self.induction(value).map(|it| self.counter(value, &it, query)),
            ValueDef::Result(inst) => self.computed(&function[inst], query),
        };
        match known {
            Some(known) if known.is_bounded() || query.is_address => known,
            None if query.is_address => Interval::exact(Atom::Local(value)),
            _ => self.tested(value, query),
        }
    }

    fn computed(&self, data: &InstData, query: Query) -> Option<Interval> {
        let ty = self.function.ty(*data.results.first()?);
        let number = |at: usize| self.interval(data.args[at], Query { is_address: false, ..query });
        match data.op {
            _ if !ty.is_int() => None,
            Op::LOAD => {
                let address = self.exact_address(data.args[0], query.block);
                Some(Interval::exact(Atom::from(Derived::Input(address, ty))))
            }
            Op::Binary(BinaryOp::PtrAdd) => {
                Some(self.interval(data.args[0], query).plus(number(1)))
            }
            _ if query.is_address => None,
            Op::Cast(CastOp::SExt) => Some(number(0)),
            Op::Cast(CastOp::ZExt) => {
                let narrow = self.function.ty(data.args[0]);
                Some(or_whole(number(0).wrapped(narrow, false), narrow, false))
            }
            Op::Cast(CastOp::Truncate) => Some(number(0).wrapped(ty, true)),
            Op::Compare(_) => Some(Interval::between(0, 1)),
            Op::Binary(op) => binary(op, ty, number(0), number(1)),
            _ => None,
        }
    }

    /// The comparisons that have held on the way to a block, nearest first.
    pub fn comparisons(&self, block: Block) -> impl Iterator<Item = (Cond, Value, Value)> + '_ {
        self.dominators.ancestors(block).filter_map(move |block| {
            let &[(source, edge)] = self.cfg.predecessors(block) else { return None };
            let Terminator::Branch { condition, .. } = self.function[source].terminator else {
                return None;
            };
            let test = self.function.defining(condition)?;
            let Op::Compare(cond) = test.op else { return None };
            Some((if edge == 0 { cond } else { cond.negated()? }, test.args[0], test.args[1]))
        })
    }

    /// Those of `value` plus a constant: the condition, the other side, and that constant. A sum
    /// that can wrap around counts only if it is below something, as unsigned.
    fn tests(&self, value: Value, block: Block) -> impl Iterator<Item = (Cond, Value, i64)> + '_ {
        let sides =
            self.comparisons(block).flat_map(|(cond, a, b)| [(cond, a, b), (cond.swapped(), b, a)]);
        sides.filter_map(move |(cond, own, other)| {
            let extension =
                self.function.defining(own).filter(|it| it.op == Op::Cast(CastOp::SExt));
            let (added, can_wrap) =
                self.distance(value, own).or_else(|| self.distance(value, extension?.args[0]))?;
            (!can_wrap || (matches!(cond, Cond::Ult | Cond::Ule) && added >= 0))
                .then_some((cond, other, added))
        })
    }

    pub fn blocks_of(&self, induction: &Induction) -> &[Block] {
        self.loops.with_header(induction.header).map_or(&[], |id| &self.loops[id].blocks)
    }

    /// What the nearest test says of one end. With `is_natural`, the value is not negative.
    fn limit(
        &self,
        value: Value,
        query: Query,
        is_upper: bool,
        is_natural: bool,
    ) -> Option<Interval> {
        self.tests(value, query.block).find_map(|(cond, other, added)| {
            let margin = match (if is_upper { cond } else { cond.swapped() }, is_upper) {
                (Cond::Slt, _) | (Cond::Ult, true) => 1,
                (Cond::Sle, _) | (Cond::Ule, true) => 0,
                (Cond::Ult, false) if is_natural && added == 0 => 1,
                (Cond::Ule, false) if is_natural && added == 0 => 0,
                (Cond::Ne, false)
                    if is_natural && added == 0 && self.function.as_int(other) == Some(0) =>
                {
                    1
                }
                _ => return None,
            };
            let Interval { least, most, conditions, .. } = self.interval(other, query);
            let limit = match is_upper {
                true if cond.is_unsigned() => Interval::between(0, most - margin).given([least]),
                true => Interval::between(Poly::spoiled(), most - margin),
                false => Interval::between(least + margin, Poly::spoiled()),
            };
            let limit = limit.plus(Interval::exact(i128::from(-added)));
            Some(limit.given(conditions)).filter(|it| !end(it, is_upper).is_spoiled())
        })
    }

    /// What tests alone say.
    fn tested(&self, value: Value, query: Query) -> Interval {
        let both = self.limit(value, query, true, false).and_then(|upper| {
            if upper.is_bounded() {
                return Some(upper);
            }
            let lower = self.limit(value, query, false, false)?;
            Some(Interval { least: lower.least, ..upper }.given(lower.conditions))
        });
        or_whole(both.unwrap_or_else(Interval::unknown), self.function.ty(value), true)
    }

    pub fn induction(&self, value: Value) -> Option<Induction> {
        let ValueDef::Param(header) = self.function.def(value) else { return None };
        let id = self.loops.with_header(header).filter(|_| !self.loops.irreducible)?;
        let position = self.function[header].params.iter().position(|&param| param == value)?;
        let (mut entries, mut latches) = (Vec::new(), Vec::new());
        for &(source, edge) in self.cfg.predecessors(header) {
            let given = self.function[source].terminator.edges()[edge].args[position];
            if self.loops.contains(id, source) {
                let (moved, can_wrap) = self.distance(value, given)?;
                latches.push((source, moved, can_wrap));
            } else {
                entries.push((source, given));
            }
        }
        let [(entry, start)] = entries[..] else { return None };
        let steps = || latches.iter().map(|&(_, moved, _)| moved);
        let size = steps().fold(0, |size, moved| gcd(size, moved.into())) as i64;
        let step = [size, -size]
            .into_iter()
            .find(|step| steps().all(|it| it.signum() != -step.signum()))?;
        Some(Induction { start, entry, header, step, latches })
    }

    /// The constant that takes `from` to `to`, and whether adding it can wrap around.
    fn distance(&self, from: Value, to: Value) -> Option<(i64, bool)> {
        if from == to {
            return Some((0, false));
        }
        let data = self.function.defining(to)?;
        let Op::Binary(op) = data.op else { return None };
        let amount =
            self.function.as_int(data.args[1]).filter(|it| it.unsigned_abs() < LARGEST_OFFSET)?;
        let amount = match op.wrapping() {
            BinaryOp::Add => amount,
            BinaryOp::Sub => -amount,
            _ => return None,
        };
        let (before, can_wrap) = self.distance(from, data.args[0])?;
        Some((before + amount, can_wrap || op == op.wrapping()))
    }

    /// From where an induction starts, to the last step that a test lets through.
    fn counter(&self, value: Value, induction: &Induction, query: Query) -> Interval {
        let (is_upper, ty) = (induction.step > 0, self.function.ty(value));
        let mut start = self.interval(induction.start, Query { block: induction.entry, ..query });
        let is_natural = !is_upper
            && self
                .tests(value, query.block)
                .any(|(cond, ..)| cond.is_unsigned() || cond == Cond::Ne);
        if is_natural {
            start = start.clone().given([start.least]);
        }
        let limit = |block| {
            let query = Query { block, ..query };
            self.limit(value, query, is_upper, is_natural)
                .or_else(|| self.goal(value, induction, &start, query))
        };
        let Some(mut last) = limit(query.block) else { return Interval::unknown() };
        for &(latch, moved, _) in induction.latches.iter().filter(|it| it.2 || is_natural) {
            let Some(before) = limit(latch) else { return Interval::unknown() };
            let after = end(&before, is_upper) + i128::from(moved);
            let room = match is_upper {
                true => -after + i128::from(ty.signed_max()),
                false => after - if is_natural { 0 } else { i128::from(ty.signed_min()) },
            };
            last = last.given([room]).given(before.conditions);
        }
        let stride = gcd(induction.step.into(), start.stride);
        let (least, most) = match is_upper {
            true => (
                start.least.clone(),
                (&last.most - &start.least).floor(stride) * stride + &start.least,
            ),
            false => (
                &start.most - (&start.most - &last.least).floor(stride) * stride,
                start.most.clone(),
            ),
        };
        Interval { least, most, stride, conditions: start.conditions }.given(last.conditions)
    }

    /// The limit that a test with `!=` sets, if every iteration makes it and cannot step over it.
    fn goal(
        &self,
        value: Value,
        induction: &Induction,
        start: &Interval,
        query: Query,
    ) -> Option<Interval> {
        let (_, other, _) =
            self.tests(value, query.block).find(|it| (it.0, it.2) == (Cond::Ne, 0))?;
        let (goal, step) = (self.interval(other, query), i128::from(induction.step));
        let is_outside = |atom: &Atom| match atom.value().map(|value| self.function.def(value)) {
            Some(ValueDef::Param(block)) => {
                block != induction.header && self.dominators.dominates(block, induction.header)
            }
            other => other.is_none(),
        };
        let is_regular = |&(latch, moved, _): &(Block, i64, bool)| {
            moved == induction.step
                && self.tests(value, latch).any(|test| test == (Cond::Ne, other, 0))
        };
        let goal = goal.as_exact().filter(|goal| origins(goal).iter().all(is_outside))?;
        let ahead = (goal - start.as_exact()?) * step.signum();
        let overshoot = ahead.floor(step.abs()) * step.abs() - &ahead;
        (induction.latches.iter().all(is_regular))
            .then(|| Interval::between(goal - step, goal - step).given([ahead, overshoot]))
    }
}

fn end(interval: &Interval, is_upper: bool) -> &Poly {
    if is_upper { &interval.most } else { &interval.least }
}

/// If nothing better is known, a byte or a short is within its type.
fn or_whole(interval: Interval, ty: Type, is_signed: bool) -> Interval {
    let least = if is_signed { ty.signed_min().into() } else { 0 };
    match ty {
        Type::I8 | Type::I16 if !interval.is_bounded() => {
            Interval::between(least, least + (1i128 << ty.bits()) - 1)
        }
        _ => interval,
    }
}

fn binary(op: BinaryOp, ty: Type, left: Interval, right: Interval) -> Option<Interval> {
    let constant = right.as_exact().and_then(Poly::as_constant);
    let power = constant.filter(|bits| (0..ty.bits().into()).contains(bits)).map(|bits| 1 << bits);
    let below = |limit: Interval, margin: i128| {
        Interval::between(0, limit.most - margin).given([limit.least]).given(limit.conditions)
    };
    let result = match op.wrapping() {
        BinaryOp::Add => left.plus(right),
        BinaryOp::Sub => left.plus(right.scaled(-1)),
        BinaryOp::Mul => left.times(right),
        BinaryOp::Shl => left.scaled(power?),
        BinaryOp::SDiv | BinaryOp::UDiv => {
            return Some(left.divided(constant.filter(|&it| it > 0)?));
        }
        BinaryOp::UShr if !left.is_bounded() && power? > 1 => {
            return Some(Interval::between(0, (1i128 << ty.bits()) / power? - 1));
        }
        BinaryOp::SShr | BinaryOp::UShr => return Some(left.divided(power?)),
        BinaryOp::And if right.is_bounded() => return Some(below(right, 0)),
        BinaryOp::And => return Some(below(left, 0)),
        BinaryOp::URem => return Some(below(right, 1)),
        BinaryOp::SRem if left.is_bounded() => {
            return Some(below(right, 1).given([left.least]).given(left.conditions));
        }
        BinaryOp::SRem => {
            let positive = below(right, 1);
            return Some(Interval { least: -&positive.most, ..positive });
        }
        _ => return None,
    };
    Some(if op == op.wrapping() { result.wrapped(ty, true) } else { result })
}
