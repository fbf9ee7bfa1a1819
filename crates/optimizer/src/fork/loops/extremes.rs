//! Minima and maxima that are found by comparing and assigning.

use super::chains::{Chain, Classifier, Use, float};
use super::nest::diamond;
use crate::Copier;
use crate::facts::{incoming, is_speculable};
use forkast_ir::{Block, Builder, Cond, Function, Inst, Op, Type, Value};
use std::collections::{BTreeMap, BTreeSet};

/// Which values replace the best so far: those for which `x cond best` is `holds`.
///
/// Only for floats is `holds` ever false. A NaN then replaces anything, and anything replaces it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Order {
    cond: Cond,
    holds: bool,
}

/// The block parameters through which a variable passes.
#[derive(Clone, Debug, Default)]
pub struct Trail {
    pub params: BTreeSet<Value>,
    /// For a parameter and a new value, the value that this is to replace. Set only if NaNs do.
    pub replaced: BTreeMap<(Value, Value), Value>,
}

#[derive(Clone, Debug)]
pub struct Extreme {
    pub order: Order,
    /// Absent if a part may as well start from an earlier best. Otherwise it starts from
    /// [`Order::worst`], and notes along this trail whether it has replaced that.
    pub trail: Option<Trail>,
}

/// An index that is replaced by one with a better key, as in `if (x[i] > x[k]) k = i`.
#[derive(Clone, Debug)]
pub struct Keyed {
    pub order: Order,
    index: Value,
    key: Value,
    /// What computes the key from the index and from invariants.
    insts: Vec<Inst>,
}

/// A comparison that does nothing but choose `x` in place of `current`, as the value of `result`.
struct Replacement {
    order: Order,
    /// The two sides of the comparison: the challenger's, then the one from the chain.
    compared: [Value; 2],
    result: Value,
    x: Value,
    current: Value,
    /// What else the same test selects: each parameter, and its new value.
    others: Vec<(Value, Value)>,
}

impl Order {
    pub fn is_maximum(self) -> bool {
        use Cond::*;
        matches!(self.cond, Sgt | Sge | Ugt | Uge | FGt | FGe) == self.holds
    }

    fn is_strict(self) -> bool {
        use Cond::*;
        self.holds && matches!(self.cond, Slt | Sgt | Ult | Ugt | FLt | FGt)
    }

    pub fn replaces(self, builder: &mut Builder, x: Value, best: Value) -> Value {
        let test = builder.compare(self.cond, x, best);
        if self.holds { test } else { builder.compare_imm(Cond::Eq, test, 0) }
    }

    /// For an order that is not strict: a value that is replaced by all that can replace any.
    pub fn worst(self, builder: &mut Builder, ty: Type) -> Value {
        match self.cond {
            _ if !self.holds => float(builder, ty, f64::NAN),
            Cond::FGe => float(builder, ty, f64::NEG_INFINITY),
            Cond::FLe => float(builder, ty, f64::INFINITY),
            Cond::Sge => builder.int(ty, ty.signed_min()),
            Cond::Sle => builder.int(ty, ty.signed_max()),
            cond => builder.int(ty, -i64::from(cond == Cond::Ule)),
        }
    }
}

impl Keyed {
    /// `copier` maps the invariants.
    pub fn key_of(&self, builder: &mut Builder, copier: &mut Copier, index: Value) -> Value {
        copier.map_value(self.index, index);
        self.insts.iter().for_each(|&inst| copier.append(builder, inst));
        copier.value(self.key)
    }
}

impl Classifier<'_> {
    /// With each assignment to another variable that the same tests make.
    pub fn extreme(&self, chain: &Chain) -> Option<(Extreme, Vec<(Value, Value)>)> {
        let found = self.replacements(chain)?;
        let order = found[0].order;
        let is_plain =
            |it: &Replacement| it.compared[1] == it.current && self.is_repeat(it.x, it.compared[0]);
        let selects =
            |inst: &Inst| found.iter().any(|it| self.nest.function[*inst].results[0] == it.result);
        (found.iter().all(is_plain) && chain.insts.iter().all(selects)).then_some(())?;
        let others: Vec<_> = found.iter().flat_map(|it| it.others.clone()).collect();
        // Which of two equal values was taken shows in followers, and in the sign of a zero.
        if order.is_strict() || (others.is_empty() && !order.cond.is_float()) {
            return Some((Extreme { order, trail: None }, others));
        }
        let replaced = found.iter().filter(|_| !order.holds);
        let replaced = replaced.map(|it| ((it.result, it.x), it.current)).collect();
        let trail = Trail { params: chain.values.clone(), replaced };
        let is_unambiguous = found.len() == chain.assignments.len() && chain.insts.is_empty();
        is_unambiguous.then_some((Extreme { order, trail: Some(trail) }, others))
    }

    /// The keys are loaded again when two parts are put together, so the loop must write nothing.
    pub fn keyed(&self, param: Value) -> Option<Keyed> {
        let (nest, function) = (self.nest, self.nest.function);
        let is_quiet = |inst: Inst| !function[inst].op.has_side_effects();
        nest.insts(&self.course.blocks).all(is_quiet).then_some(())?;
        let chain = self.chain_through(param, |inst| {
            function[inst].op.is_pure() || function[inst].op == Op::LOAD
        })?;
        let [only] = &self.replacements(&chain)?[..] else { return None };
        let [challenger, key] = only.compared;
        let is_key = |value: &Value| function.defining(*value).is_some();
        let is_passed = |it: &Use| matches!(it, Use::Passed(_));
        let mut keys = chain.values.iter().filter(|value| is_key(value));
        let mut needed = BTreeSet::new();
        (only.order.is_strict()
            && only.others.is_empty()
            && keys.all(|&key| !self.uses(key).iter().any(is_passed))
            && self.mirrors([key, challenger], [only.current, only.x], &mut needed))
        .then_some(())?;
        let insts = nest.insts(&self.course.blocks).filter(|inst| needed.contains(inst)).collect();
        Some(Keyed { order: only.order, index: only.current, key, insts })
    }

    /// Whether two values are the same function of two indices. `insts` gets what the first takes.
    fn mirrors(&self, values: [Value; 2], indices: [Value; 2], insts: &mut BTreeSet<Inst>) -> bool {
        let function = self.nest.function;
        if values == indices || self.nest.is_invariant(self.course.id, values[0]) {
            return values == indices || values[0] == values[1];
        }
        let [Some(first), Some(second)] = values.map(|value| self.nest.defining(value)) else {
            return false;
        };
        insts.insert(first);
        let mut operands = function[first].args.iter().zip(&function[second].args);
        function[first].op == function[second].op
            && function.ty(values[0]) == function.ty(values[1])
            && operands.all(|(&a, &b)| self.mirrors([a, b], indices, insts))
    }

    /// One for each comparison, if they all have one order and make all the chain's assignments.
    fn replacements(&self, chain: &Chain) -> Option<Vec<Replacement>> {
        let found = chain.comparisons.iter().map(|&inst| self.replacement(chain, inst));
        let found: Vec<Replacement> = found.collect::<Option<_>>()?;
        let order = found.first()?.order;
        let is_own =
            |&(result, x): &(Value, Value)| found.iter().any(|it| (it.result, it.x) == (result, x));
        let is_order =
            !matches!(order.cond, Cond::Eq | Cond::Ne | Cond::FEq | Cond::FNe | Cond::FUnordered);
        (is_order
            && found.iter().all(|it| it.order == order)
            && chain.assignments.iter().all(is_own))
        .then_some(found)
    }

    fn replacement(&self, chain: &Chain, comparison: Inst) -> Option<Replacement> {
        let (function, data) = (self.nest.function, &self.nest.function[comparison]);
        let Op::Compare(cond) = data.op else { return None };
        let (cond, compared) = match [0, 1].map(|side| chain.values.contains(&data.args[side])) {
            [false, true] => (cond, [data.args[0], data.args[1]]),
            [true, false] => (cond.swapped(), [data.args[1], data.args[0]]),
            _ => return None,
        };
        // For each result, its values when the comparison holds and when it does not.
        let choices: Vec<(Value, [Value; 2])> = match *self.uses(data.results[0]) {
            [Use::Operand(inst)]
                if function[inst].op == Op::Select && function[inst].args[0] == data.results[0] =>
            {
                vec![(function[inst].results[0], [function[inst].args[1], function[inst].args[2]])]
            }
            [Use::Terminator(block)] => self.choices_after(block)?,
            _ => return None,
        };
        let (own, others): (Vec<_>, Vec<_>) =
            choices.into_iter().partition(|(result, _)| chain.values.contains(result));
        let [(result, sides)] = own[..] else { return None };
        let taken = sides.iter().position(|side| !chain.values.contains(side))?;
        let order = match cond.negated().filter(|_| taken == 1) {
            Some(cond) => Order { cond, holds: true },
            None => Order { cond, holds: taken == 0 },
        };
        chain.values.contains(&sides[1 - taken]).then_some(Replacement {
            order,
            compared,
            result,
            x: sides[taken],
            current: sides[1 - taken],
            others: others.into_iter().map(|(other, sides)| (other, sides[taken])).collect(),
        })
    }

    /// The parameters that differ between the two sides of a branch, which meet again at once.
    fn choices_after(&self, block: Block) -> Option<Vec<(Value, [Value; 2])>> {
        let function = self.nest.function;
        let earlier = || function[block].insts.iter().flat_map(|&inst| &function[inst].results);
        // A part that starts from another best takes a side that the whole would not.
        let cannot_fail = |inst: Inst| {
            is_speculable(function, inst)
                || matches!(function[inst].results[..], [result] if earlier().any(|&it| self.is_repeat(result, it)))
        };
        let (_, [then, otherwise]) = diamond(function, &self.nest.cfg, block, cannot_fail)?;
        let sides = function[then.target].params.iter().zip(then.args.iter().zip(&otherwise.args));
        Some(sides.filter(|(_, (a, b))| a != b).map(|(&param, (&a, &b))| (param, [a, b])).collect())
    }

    /// Whether `value` is `x`, or computes it again just after the block that did, as the second
    /// mention of a macro's argument does.
    fn is_repeat(&self, value: Value, x: Value) -> bool {
        let (nest, function) = (self.nest, self.nest.function);
        let (Some(again), Some(first)) = (nest.defining(value), nest.defining(x)) else {
            return value == x;
        };
        let is_undisturbed = || {
            let (side, block) = (nest.homes.of(value)?, nest.homes.of(x)?);
            let later = function[block].insts.iter().skip_while(|&&inst| inst != first);
            let follows = matches!(*nest.cfg.predecessors(side), [(source, _)] if source == block);
            Some(follows && are_quiet(function, later.chain(&function[side].insts)))
        };
        let mut operands = function[again].args.iter().zip(&function[first].args);
        let op = function[again].op;
        value == x
            || (op == function[first].op
                && function.ty(value) == function.ty(x)
                && (op.is_pure() || (op == Op::LOAD && is_undisturbed() == Some(true)))
                && operands.all(|(&a, &b)| self.is_repeat(a, b)))
    }

    /// Whether a variable that is only assigned goes wherever an extreme goes, and is assigned
    /// only by the tests that make the assignments in `led`.
    pub fn follows(&self, follower: &Chain, leader: &Chain, led: &[(Value, Value)]) -> bool {
        let routes = self.routes(leader);
        follower.assignments.iter().all(|assignment| led.contains(assignment))
            && routes.is_some()
            && self.routes(follower) == routes
    }

    /// For each block where the chain merges, which of its values each edge passes, by its block.
    /// Gives nothing if two of its values are in one block.
    fn routes(&self, chain: &Chain) -> Option<BTreeMap<Block, Vec<Option<Block>>>> {
        let home = |value| self.nest.homes.of(value).filter(|_| chain.values.contains(&value));
        let route = |&value: &Value| {
            let sources = incoming(self.nest.function, &self.nest.cfg, value).map(home);
            Some((home(value)?, sources.collect()))
        };
        let routes: BTreeMap<_, _> = chain.values.iter().map(route).collect::<Option<_>>()?;
        (routes.len() == chain.values.len()).then_some(routes)
    }
}

fn are_quiet<'i>(function: &Function, mut insts: impl Iterator<Item = &'i Inst>) -> bool {
    insts.all(|&inst| !function[inst].op.has_side_effects())
}
