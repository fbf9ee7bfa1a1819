//! What a loop carries from one iteration to the next, and how two halves can be put together.

use super::control::Control;
use super::counted::{Counted, step_of};
use super::{Nest, Refusal};
use crate::facts::{incoming, is_speculable};
use forkast_ir::{BinaryOp, Block, Cond, Edge, Function, Inst, Op, Terminator, Value, ValueDef};
use rustc_hash::FxHashMap;
use std::collections::{BTreeMap, BTreeSet};

/// With fewer instructions than this, and no call or loop, an iteration is not worth handing its
/// terms to another thread, or skipping ahead to.
const LEAST_WORK: usize = 40;

#[derive(Clone, Debug)]
pub enum Combination {
    /// An associative and commutative operation on integers.
    Reduce(BinaryOp),
    /// It is replaced by any `x` with `x cond it`: a minimum or a maximum.
    Extreme(Cond),
    /// It is replaced along with this extreme, as the index of a maximum is.
    Follows(Value),
    /// It is only ever assigned. These block parameters pass it on.
    Last(BTreeSet<Value>),
}

/// Arithmetic that has to be done in order, on terms that need not be.
#[derive(Default)]
pub struct Fold {
    /// Each parameter, with its next value.
    pub params: Vec<(Value, Value)>,
    pub insts: Vec<Inst>,
    pub terms: Vec<Value>,
}

pub struct Carried {
    pub control: Control,
    pub combined: Vec<(Value, Combination)>,
    pub fold: Fold,
    /// An iteration does enough to pay for some work on the side.
    pub is_substantial: bool,
}

#[derive(Clone, Copy)]
enum Use {
    Operand(Inst),
    /// It is passed for this block parameter.
    Passed(Value),
    Terminator(Block),
}

/// All that is computed from one parameter within an iteration.
#[derive(Default)]
struct Chain {
    values: BTreeSet<Value>,
    insts: BTreeSet<Inst>,
    comparisons: BTreeSet<Inst>,
    /// Each parameter of the chain, with a value from outside it that it can be given.
    assignments: BTreeSet<(Value, Value)>,
}

/// `x cond current` selects `x` as the new value of `result`.
struct Replacement {
    cond: Cond,
    result: Value,
    x: Value,
    /// What else the same test selects: each parameter, and its new value.
    others: Vec<(Value, Value)>,
}

struct Classifier<'a> {
    nest: &'a Nest<'a>,
    counted: &'a Counted,
    uses: FxHashMap<Value, Vec<Use>>,
}

impl Carried {
    pub fn of(nest: &Nest, counted: &Counted) -> Result<Carried, Refusal> {
        let (function, id) = (nest.function, counted.id);
        let classifier = Classifier::new(nest, counted);
        let is_substantial = classifier.is_substantial();
        let mut carried = Carried {
            control: Control::default(),
            combined: Vec::new(),
            fold: Fold::default(),
            is_substantial,
        };
        let (mut rest, mut followers) = (Vec::new(), Vec::new());
        for &param in &function[counted.header].params {
            if let Some(step) = step_of(nest, id, param) {
                carried.control.even.push((param, step));
            } else if let Some(combination) = classifier.combination(param, &mut followers) {
                carried.combined.push((param, combination));
            } else {
                rest.push(param);
            }
        }
        classifier.match_followers(&mut carried.combined, &followers)?;
        carried.control.add_uneven(
            nest,
            id,
            if is_substantial { rest.clone() } else { Vec::new() },
        );
        rest.retain(|&param| carried.control.params().all(|other| other != param));
        for param in rest {
            classifier
                .add_to_fold(&mut carried.fold, param)
                .ok_or_else(|| classifier.refusal(param))?;
        }
        if carried.fold.params.is_empty() || is_substantial {
            Ok(carried)
        } else {
            Err(Refusal::OnlyFolds)
        }
    }

    pub fn has_uneven_steps(&self) -> bool {
        !self.control.uneven.is_empty()
    }

    /// A phrase for each variable that is combined or folded.
    pub fn describe(&self, function: &Function) -> Vec<String> {
        let name = |param: &Value| {
            function.variables.get(param).map_or("a value", |variable| &variable.name)
        };
        let combined = self.combined.iter().map(|(param, combination)| match combination {
            Combination::Reduce(op) => format!("reduces {} by {op}", name(param)),
            Combination::Extreme(Cond::Slt | Cond::Sle | Cond::Ult | Cond::Ule | Cond::FLt) => {
                format!("finds the minimum {}", name(param))
            }
            Combination::Extreme(_) => format!("finds the maximum {}", name(param)),
            Combination::Follows(leader) => {
                format!("sets {} along with {}", name(param), name(leader))
            }
            Combination::Last(_) => format!("keeps the last {}", name(param)),
        });
        combined
            .chain(
                self.fold
                    .params
                    .iter()
                    .map(|(param, _)| format!("updates {} in order", name(param))),
            )
            .collect()
    }
}

impl<'a> Classifier<'a> {
    fn new(nest: &'a Nest<'a>, counted: &'a Counted) -> Classifier<'a> {
        let function = nest.function;
        let mut uses: FxHashMap<Value, Vec<Use>> = FxHashMap::default();
        let mut note = |value: Value, it| uses.entry(value).or_default().push(it);
        for &block in &counted.blocks {
            for &inst in &function[block].insts {
                function[inst].args.iter().for_each(|&arg| note(arg, Use::Operand(inst)));
            }
            let terminator = &function[block].terminator;
            terminator.operands().iter().for_each(|&value| note(value, Use::Terminator(block)));
            for edge in
                terminator.edges().iter().filter(|edge| counted.blocks.contains(&edge.target))
            {
                let passed = edge.args.iter().zip(&function[edge.target].params);
                passed.for_each(|(&arg, &param)| note(arg, Use::Passed(param)));
            }
        }
        Classifier { nest, counted, uses }
    }

    fn uses(&self, value: Value) -> &[Use] {
        self.uses.get(&value).map_or(&[], Vec::as_slice)
    }

    fn is_substantial(&self) -> bool {
        let (function, data) = (self.nest.function, &self.nest.loops[self.counted.id]);
        let insts = || data.blocks.iter().flat_map(|&block| &function[block].insts);
        !data.is_innermost
            || insts().count() >= LEAST_WORK
            || insts().any(|&inst| matches!(function[inst].op, Op::Call(_)))
    }

    fn refusal(&self, param: Value) -> Refusal {
        let function = self.nest.function;
        let next =
            self.nest.next_values(self.counted.id, param).find_map(|next| function.defining(next));
        let loc = next.map_or(function[self.counted.header].loc, |data| data.loc);
        Refusal::Carried(function.variables.get(&param).map(|variable| variable.name.clone()), loc)
    }

    /// Gives nothing if the parameter reaches memory, control or another parameter.
    fn chain(&self, param: Value) -> Option<Chain> {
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
                    Use::Operand(inst) if function[inst].op.is_speculable() => {
                        chain.insts.insert(inst);
                        pending.push(function[inst].results[0]);
                    }
                    _ => return None,
                }
            }
        }
        for &value in &chain.values {
            let given: Vec<Value> = match value == param {
                true => self.nest.next_values(self.counted.id, param).collect(),
                false => incoming(function, &self.nest.cfg, value).collect(),
            };
            chain.assignments.extend(
                given.into_iter().filter(|arg| !chain.values.contains(arg)).map(|arg| (value, arg)),
            );
        }
        Some(chain)
    }

    /// `followers` gets each assignment that depends on an extreme, with that extreme.
    fn combination(
        &self,
        param: Value,
        followers: &mut Vec<((Value, Value), Value)>,
    ) -> Option<Combination> {
        let chain = self.chain(param)?;
        match (chain.insts.is_empty(), chain.comparisons.is_empty()) {
            (true, true) => Some(Combination::Last(chain.values)),
            (false, true) => self.reduction(&chain).map(Combination::Reduce),
            (_, false) => {
                let found: Vec<Replacement> = chain
                    .comparisons
                    .iter()
                    .map(|&inst| self.replacement(&chain, inst))
                    .collect::<Option<_>>()?;
                let cond = found[0].cond;
                let is_own = |&(result, x): &(Value, Value)| {
                    found.iter().any(|it| (it.result, it.x) == (result, x))
                };
                let selects = |inst: &Inst| {
                    found.iter().any(|it| self.nest.function[*inst].results[0] == it.result)
                };
                let others: Vec<_> =
                    found.iter().flat_map(|it| &it.others).map(|&other| (other, param)).collect();
                // Which of two equal values was taken shows in followers, and in the sign of a zero.
                let is_strict = matches!(
                    cond,
                    Cond::Slt | Cond::Sgt | Cond::Ult | Cond::Ugt | Cond::FLt | Cond::FGt
                );
                let is_order = is_strict
                    || (others.is_empty()
                        && matches!(cond, Cond::Sle | Cond::Sge | Cond::Ule | Cond::Uge));
                (is_order
                    && found.iter().all(|it| it.cond == cond)
                    && chain.assignments.iter().all(is_own)
                    && chain.insts.iter().all(selects))
                .then_some(())?;
                followers.extend(others);
                Some(Combination::Extreme(cond))
            }
        }
    }

    fn reduction(&self, chain: &Chain) -> Option<BinaryOp> {
        let mut found = None;
        for data in chain.insts.iter().map(|&inst| &self.nest.function[inst]) {
            let inside: Vec<bool> =
                data.args.iter().map(|arg| chain.values.contains(arg)).collect();
            let op = match (data.op, &inside[..]) {
                (Op::Select, [false, true, true]) => continue,
                (Op::Binary(op), [true, false]) if op.wrapping() == BinaryOp::Sub => BinaryOp::Add,
                (Op::Binary(op), [true, false] | [false, true]) if op != BinaryOp::PtrAdd => {
                    op.wrapping()
                }
                _ => return None,
            };
            let is_associative = matches!(
                op,
                BinaryOp::Add | BinaryOp::Mul | BinaryOp::And | BinaryOp::Or | BinaryOp::Xor
            );
            (is_associative && *found.get_or_insert(op) == op).then_some(())?;
        }
        found.filter(|_| chain.assignments.is_empty())
    }

    /// The choice that a comparison with the chain makes, if all that it does is choose values.
    fn replacement(&self, chain: &Chain, comparison: Inst) -> Option<Replacement> {
        let (function, data) = (self.nest.function, &self.nest.function[comparison]);
        let Op::Compare(cond) = data.op else { return None };
        let (cond, x, current) = match [0, 1].map(|side| chain.values.contains(&data.args[side])) {
            [false, true] => (cond, data.args[0], data.args[1]),
            [true, false] => (cond.swapped(), data.args[1], data.args[0]),
            _ => return None,
        };
        // For each result, its values when the comparison holds and when it does not.
        let choices: Vec<(Value, [Value; 2])> = match *self.uses(data.results[0]) {
            [Use::Operand(inst)]
                if function[inst].op == Op::Select && function[inst].args[0] == data.results[0] =>
            {
                vec![(function[inst].results[0], [function[inst].args[1], function[inst].args[2]])]
            }
            [Use::Terminator(block)] => self.choices_after(block, x)?,
            _ => return None,
        };
        let &(result, sides) = choices.iter().find(|(result, _)| chain.values.contains(result))?;
        let taken = sides
            .iter()
            .position(|&side| side != current)
            .filter(|&taken| sides[1 - taken] == current)?;
        let is_only =
            choices.iter().filter(|(result, _)| chain.values.contains(result)).count() == 1;
        (is_only && self.is_same(sides[taken], x)).then_some(())?;
        let others = choices
            .iter()
            .filter(|(other, _)| *other != result)
            .map(|&(other, sides)| (other, sides[taken]));
        Some(Replacement {
            cond: if taken == 0 { cond } else { cond.negated()? },
            result,
            x: sides[taken],
            others: others.collect(),
        })
    }

    /// The parameters that differ between the two sides of a branch, which meet again at once.
    fn choices_after(&self, block: Block, x: Value) -> Option<Vec<(Value, [Value; 2])>> {
        let function = self.nest.function;
        let Terminator::Branch { edges, .. } = &function[block].terminator else { return None };
        let is_quiet = |inst: &Inst| !function[*inst].op.has_side_effects();
        // A part that starts from a stale extreme takes a side that the whole would not.
        let cannot_fail = |inst: &Inst| {
            is_speculable(function, *inst)
                || matches!(function[*inst].results[..], [result] if self.is_same(result, x))
        };
        let arrival = |edge: &'a Edge| match (
            &function[edge.target].terminator,
            self.nest.cfg.predecessors(edge.target),
        ) {
            (Terminator::Jump(onward), [_])
                if function[edge.target].insts.iter().all(cannot_fail) =>
            {
                onward
            }
            _ => edge,
        };
        let [then, otherwise] = edges.each_ref().map(arrival);
        // A second load of `x` gives the same only if nothing is written after the first.
        let after_load = function[block]
            .insts
            .iter()
            .rev()
            .take_while(|&&inst| function.def(x) != ValueDef::Result(inst));
        let is_undisturbed =
            after_load.into_iter().all(is_quiet) && self.nest.homes.of(x) == Some(block);
        let reloads = |value: Value| value != x && self.is_same(value, x);
        (then.target == otherwise.target
            && (is_undisturbed || !then.args.iter().chain(&otherwise.args).copied().any(reloads)))
        .then_some(())?;
        let sides = function[then.target].params.iter().zip(then.args.iter().zip(&otherwise.args));
        Some(sides.filter(|(_, (a, b))| a != b).map(|(&param, (&a, &b))| (param, [a, b])).collect())
    }

    /// Whether `value` is `x`, or loads it again just after the branch that `x` is compared for.
    fn is_same(&self, value: Value, x: Value) -> bool {
        let (function, homes) = (self.nest.function, &self.nest.homes);
        let address = |value| {
            function
                .defining(value)
                .filter(|data| data.op == Op::LOAD)
                .map(|data| (data.args[0], function.ty(value)))
        };
        let follows = homes.of(value).is_some_and(|home| matches!(*self.nest.cfg.predecessors(home), [(source, _)] if Some(source) == homes.of(x)));
        let is_quiet = |home: Block| {
            function[home].insts.iter().all(|&inst| !function[inst].op.has_side_effects())
        };
        value == x
            || (address(x).is_some()
                && address(x) == address(value)
                && follows
                && homes.of(value).is_some_and(is_quiet))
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

    /// What an extreme's test assigns must be a parameter that goes wherever the extreme goes.
    fn match_followers(
        &self,
        combined: &mut [(Value, Combination)],
        followers: &[((Value, Value), Value)],
    ) -> Result<(), Refusal> {
        for &(assignment, leader) in followers {
            let is_led = |assignment: &(Value, Value)| followers.contains(&(*assignment, leader));
            let routes = self.chain(leader).and_then(|chain| self.routes(&chain));
            let follows = |(param, combination): &&mut (Value, Combination)| {
                matches!(combination, Combination::Last(_) | Combination::Follows(_))
                    && self.chain(*param).is_some_and(|chain| {
                        chain.assignments.contains(&assignment)
                            && chain.assignments.iter().all(is_led)
                            && routes.is_some()
                            && self.routes(&chain) == routes
                    })
            };
            combined.iter_mut().find(follows).ok_or_else(|| self.refusal(leader))?.1 =
                Combination::Follows(leader);
        }
        Ok(())
    }

    fn add_to_fold(&self, fold: &mut Fold, param: Value) -> Option<()> {
        let (nest, function, id) = (self.nest, self.nest.function, self.counted.id);
        let chain = self
            .chain(param)
            .filter(|chain| chain.comparisons.is_empty() && chain.assignments.is_empty())?;
        let next = nest
            .next_values(id, param)
            .next()
            .filter(|&first| nest.next_values(id, param).all(|next| next == first))?;
        let is_straight = |&value: &Value| {
            value == param
                || (function.defining(value).is_some()
                    && nest.homes.of(value).is_some_and(|home| nest.runs_once(id, home)))
        };
        let is_apart = chain.insts.iter().all(|inst| !fold.insts.contains(inst));
        (is_apart && chain.values.iter().all(is_straight)).then_some(())?;
        let insts = self.counted.blocks.iter().flat_map(|&block| &function[block].insts);
        for &inst in insts.filter(|inst| chain.insts.contains(inst)) {
            for &arg in &function[inst].args {
                if !chain.values.contains(&arg)
                    && !nest.is_invariant(id, arg)
                    && !fold.terms.contains(&arg)
                {
                    fold.terms.push(arg);
                }
            }
            fold.insts.push(inst);
        }
        fold.params.push((param, next));
        Some(())
    }
}
