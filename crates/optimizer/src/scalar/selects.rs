//! If-conversion: both arms of an unpredictable branch run, and selects pick the outcome.
//!
//! An arm's loads and stores are never done on behalf of the other arm. They get a selected
//! address instead, which is a scratch slot when the arm is not taken.

use super::flow::merge_chains;
use crate::facts::{accesses, is_always_readable, is_speculable};
use forkast_ir::{
    BinaryOp, Builder, Cfg, Edge, Function, Inst, Module, Op, SlotData, Terminator, UnaryOp, Value,
};

/// A missed prediction costs about as much as this many simple instructions.
const MISS_COST: f32 = 40.0;
const MAX_COST: f32 = 18.0;
/// So cheap a choice, such as a maximum or a conditional count, needs no branch however
/// predictable it is. Its loop can then be vectorized.
const FREE_COST: f32 = 1.5;
/// The miss rates that are assumed without a profile.
const DATA_MISS_RATE: f32 = 0.25;
const DEFAULT_MISS_RATE: f32 = 0.08;
/// How deeply nested conditions are converted.
const MAX_ROUNDS: usize = 3;

/// One side of a branch: the instructions that only it runs, and the edge by which it rejoins.
struct Arm {
    insts: Vec<Inst>,
    onward: Edge,
}

pub fn convert_branches(function: &mut Function, module: &Module) -> bool {
    let mut scratch = None;
    for round in 0..MAX_ROUNDS {
        let cfg = Cfg::new(function);
        let mut changed = false;
        for &block in cfg.order() {
            let Terminator::Branch { condition, edges, miss_rate } = &function[block].terminator
            else {
                continue;
            };
            let (condition, arms) = (*condition, arms(function, &cfg, edges));
            let miss_rate = miss_rate.unwrap_or_else(|| guess_miss_rate(function, condition));
            if let Some(arms) = arms
                && let Some(cost) = cost(function, &arms)
                && cost <= (miss_rate * MISS_COST).clamp(FREE_COST, MAX_COST)
            {
                let builder = Builder::new(function, block);
                Conversion { builder, module, condition, scratch: &mut scratch }.run(arms);
                changed = true;
            }
        }
        if !changed {
            return round > 0;
        }
        merge_chains(function);
    }
    true
}

/// An ordering of two values that come from memory is as random as the data.
fn guess_miss_rate(function: &Function, condition: Value) -> f32 {
    use forkast_ir::Cond::{Eq, Ne};
    let is_loaded = |&value: &Value| function.defining(value).is_some_and(|d| d.op == Op::LOAD);
    let orders_data = function.defining(condition).is_some_and(|data| {
        !matches!(data.op, Op::Compare(Eq | Ne))
            && data.args.iter().any(is_loaded)
            && data.args.iter().all(|&arg| function.as_constant(arg).is_none())
    });
    if orders_data { DATA_MISS_RATE } else { DEFAULT_MISS_RATE }
}

fn arms(function: &Function, cfg: &Cfg, edges: &[Edge; 2]) -> Option<[Arm; 2]> {
    let arms = edges.each_ref().map(|edge| {
        let data = &function[edge.target];
        match &data.terminator {
            Terminator::Jump(onward)
                if cfg.predecessors(edge.target).len() == 1 && data.params.is_empty() =>
            {
                Arm { insts: data.insts.clone(), onward: onward.clone() }
            }
            _ => Arm { insts: Vec::new(), onward: edge.clone() },
        }
    });
    (arms[0].onward.target == arms[1].onward.target).then_some(arms)
}

/// The instructions that conversion adds to an average run, if it is possible.
fn cost(function: &Function, arms: &[Arm; 2]) -> Option<f32> {
    let mut cost = 0.0;
    for &inst in arms.iter().flat_map(|arm| &arm.insts) {
        cost += match function[inst].op {
            Op::LOAD | Op::STORE => 2.0,
            _ if !is_speculable(function, inst) => return None,
            Op::Binary(BinaryOp::FDiv) | Op::Unary(UnaryOp::Sqrt) => 10.0,
            Op::Binary(op) if op.is_division() => 2.0,
            Op::Cast(_) => 0.25,
            _ => 0.5,
        };
    }
    let choices = arms[0].onward.args.iter().zip(&arms[1].onward.args).filter(|(a, b)| a != b);
    let select_cost =
        |(&value, _): (&Value, _)| if function.ty(value).is_int() { 1.0 } else { 2.0 };
    Some(cost + choices.map(select_cost).sum::<f32>())
}

struct Conversion<'a> {
    builder: Builder<'a>,
    module: &'a Module,
    condition: Value,
    scratch: &'a mut Option<Value>,
}

impl Conversion<'_> {
    fn run(mut self, mut arms: [Arm; 2]) {
        let last_stores = arms.each_ref().map(|arm| self.last_store(arm));
        let stored_type =
            |store: Inst| self.builder.function.ty(self.builder.function[store].args[1]);
        let pair =
            last_stores[0].zip(last_stores[1]).filter(|&(a, b)| stored_type(a) == stored_type(b));
        for (side, arm) in arms.iter_mut().enumerate() {
            arm.insts.retain(|&inst| pair.is_none_or(|(a, b)| inst != a && inst != b));
            arm.insts.iter().for_each(|&inst| self.adopt(inst, side));
        }
        if let Some((a, b)) = pair {
            let [a, b] = [a, b].map(|store| self.builder.function[store].args.clone());
            let args = self.select_each(&a, &b);
            self.builder.store(args[0], args[1]);
        }
        let args = self.select_each(&arms[0].onward.args, &arms[1].onward.args);
        self.builder.jump(arms[0].onward.target, &args);
    }

    /// The arm's last access to memory, if it is a store.
    fn last_store(&self, arm: &Arm) -> Option<Inst> {
        let function = &*self.builder.function;
        let last = arm.insts.iter().copied().rfind(|&inst| !function[inst].op.is_pure());
        last.filter(|&inst| function[inst].op == Op::STORE)
    }

    fn select_each(&mut self, then: &[Value], otherwise: &[Value]) -> Vec<Value> {
        let select = |(&a, &b): (&Value, &Value)| {
            if a == b { a } else { self.builder.select(self.condition, a, b) }
        };
        then.iter().zip(otherwise).map(select).collect()
    }

    /// Moves an instruction out of its arm.
    fn adopt(&mut self, inst: Inst, side: usize) {
        if let Some(&access) = accesses(self.builder.function, inst).first()
            && (access.writes || !is_always_readable(self.module, self.builder.function, access))
        {
            let slot = SlotData { size: 16, align: 16, variable: None };

            let mut choices =
                [*self.scratch.get_or_insert_with(|| self.builder.function.add_slot(slot)); 2];
            choices[side] = access.address;
            self.builder.function[inst].args[0] =
                self.builder.select(self.condition, choices[0], choices[1]);
        }
        self.builder.function[self.builder.block].insts.push(inst);
    }
}
