//! How often a loop repeats, by the test at its latch.

use super::polynomial::{Atom, Poly};
use super::{Evolution, Guards, Nest};
use forkast_ir::{BinaryOp, Builder, Cond, Op, Terminator, Type, Value, evaluate};

const MAX_STEP: u64 = 1 << 20;

/// The loop goes on while `tested cond bound`, and each iteration adds `step` to what is tested.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Trips {
    cond: Cond,
    ty: Type,
    /// What the first iteration tests.
    first: Poly,
    bound: Poly,
    pub step: i64,
    /// The parameter of the header that counts. It too grows by `step`.
    pub counter: Value,
}

impl Trips {
    /// If the loop has other exits, this is an upper bound.
    pub fn of(evolution: &Evolution) -> Option<Trips> {
        let Evolution { function, nest, shape, .. } = *evolution;
        let Terminator::Branch { condition, edges, .. } = &function[shape.latch].terminator else {
            return None;
        };
        let test = function.defining(*condition)?;
        let Op::Compare(cond) = test.op else { return None };
        let (mut cond, mut tested, mut bound) = (cond, test.args[0], test.args[1]);
        let ty = function.ty(tested);
        if nest.loops.contains(shape.id, edges[1 - shape.back_edge].target)
            || !matches!(ty, Type::I32 | Type::I64)
        {
            return None;
        }
        if shape.back_edge == 1 {
            cond = cond.negated()?;
        }
        if evolution.is_invariant(tested) {
            (cond, tested, bound) = (cond.swapped(), bound, tested);
        }
        let [tested, bound] = [tested, bound].map(|v| Poly::expand(function, nest, Atom::plain(v)));
        let (varying, _) = tested.partition(|atom| !evolution.is_invariant(atom.value));
        let counter = varying.atoms().next().filter(|&atom| varying == atom.into())?;
        let step = evolution.step(counter)?.as_constant()?;
        let heads_for_bound = match cond {
            Cond::Slt | Cond::Sle | Cond::Ult | Cond::Ule => step > 0,
            Cond::Sgt | Cond::Sge | Cond::Ugt | Cond::Uge => step < 0,
            _ => cond == Cond::Ne && step != 0,
        };
        (heads_for_bound
            && step.unsigned_abs() <= MAX_STEP
            && evolution.is_constant_throughout(&bound))
        .then(|| Trips {
            cond,
            ty,
            first: evolution.start(&tested),
            bound,
            step,
            counter: counter.value,
        })
    }

    /// Whether the count is the same throughout a loop around this one.
    pub fn is_invariant_in(&self, outer: &Evolution) -> bool {
        outer.is_constant_throughout(&self.first) && outer.is_constant_throughout(&self.bound)
    }

    /// Whether the counter cannot step over its bound.
    pub fn is_sure_to_end(&self) -> bool {
        self.step.abs() == 1 && !self.includes_bound()
    }

    fn includes_bound(&self) -> bool {
        matches!(self.cond, Cond::Sle | Cond::Ule | Cond::Sge | Cond::Uge)
    }

    /// The number of iterations, if it is a constant of at most `limit`.
    pub fn constant(&self, limit: usize) -> Option<usize> {
        let (first, bound) = (self.first.as_constant()?, self.bound.as_constant()?);
        (1..=limit).find(|&count| {
            let tested = first.wrapping_add(self.step * (count as i64 - 1));
            let operands = [tested, bound].map(|number| (self.ty, self.ty.truncate(number as u64)));
            evaluate(Op::Compare(self.cond), Type::I8, &operands) == Some(0)
        })
    }

    /// Computes the number of iterations after the first, as an `I64`. It is exact if the guards
    /// hold: they make sure that the counter does not wrap around.
    pub fn emit_repeats(&self, builder: &mut Builder, nest: &Nest, guards: &mut Guards) -> Value {
        let [first, bound] = [&self.first, &self.bound].map(|poly| {
            let wide = poly.emit(builder, nest);
            builder.resize(wide, self.ty, false)
        });
        let (low, high) = if self.step > 0 { (first, bound) } else { (bound, first) };
        let distance = builder.binary(BinaryOp::Sub, high, low);
        let distance = builder.resize(distance, Type::I64, false);
        let step = self.step.abs();
        let overshoot = if self.cond == Cond::Ne {
            let excess = builder.binary_imm(BinaryOp::URem, distance, step);
            guards.require(builder.compare_imm(Cond::Eq, excess, 0));
            0
        } else {
            let overshoot = step - 1 + i64::from(self.includes_bound());
            let (at_most, least, most) = if self.cond.is_unsigned() {
                (Cond::Ule, 0, -1)
            } else {
                (Cond::Sle, self.ty.signed_min(), self.ty.signed_max())
            };
            guards.require(builder.compare(at_most, low, high));
            if overshoot > 0 && self.step > 0 {
                guards.require(builder.compare_imm(at_most, bound, most - overshoot));
            } else if overshoot > 0 {
                guards.require(builder.compare_imm(at_most.swapped(), bound, least + overshoot));
            }
            overshoot
        };
        let rounded = builder.binary_imm(BinaryOp::Add, distance, overshoot);
        builder.binary_imm(BinaryOp::UDiv, rounded, step)
    }
}
