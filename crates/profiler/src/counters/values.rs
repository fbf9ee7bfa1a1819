//! Goal-directed value profiling, after Watterson and Debray (CC 2001).
//!
//! Only values whose constancy the optimizer could use are watched, once each, where they are
//! defined. A table stops recording when no value can dominate it any more, and a value is
//! reported only if the work that it saves outweighs the test for it.

use crate::emit::{Emit, address_of};
use crate::profile::Position;
use cranelift_entity::SecondaryMap;
use forkast_ir::{
    BinaryOp, Block, Builder, CastOp, Constant, FuncId, Function, Inst, Loc, Loop, Loops, Op,
    Terminator, Type, Value, ValueDef,
};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// The share of its samples in which a value must have been one constant.
const LEAST_PROBABILITY: f64 = 0.95;
/// The cycles that a specialization must have been able to save so far.
const LEAST_GAIN: f64 = 200.0;
/// The cycles that the test for a constant takes.
const TEST_COST: f64 = 1.0;
/// A table gives up after this many evictions, unless they are rare among its samples.
const PATIENCE: u64 = 64;

/// What knowing a value would be good for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Purpose {
    /// The call becomes direct, and may be inlined.
    Callee,
    /// The division becomes a multiplication.
    Divisor,
    /// With a small stride, accesses become neighbours.
    Stride,
    /// A short loop is unrolled whole.
    LoopBound,
    /// A short copy or fill needs no call.
    ByteCount,
}

impl Purpose {
    /// The cycles saved at each use when the value is known to be `number`.
    fn savings(self, number: i64) -> f64 {
        match self {
            Purpose::Callee => 8.0,
            Purpose::Divisor if number != 0 => 10.0,
            Purpose::Stride if (1..=4).contains(&number) => 1.0,
            Purpose::LoopBound if (1..=16).contains(&number) => 1.0,
            Purpose::ByteCount if (1..=64).contains(&number) => 10.0,
            _ => 0.0,
        }
    }
}

impl std::fmt::Display for Purpose {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Purpose::Callee => "callee",
            Purpose::Divisor => "divisor",
            Purpose::Stride => "stride",
            Purpose::LoopBound => "loop bound",
            Purpose::ByteCount => "byte count",
        })
    }
}

/// A value that is worth a test for one constant.
#[derive(Clone, Copy, Debug)]
pub struct ExpectedValue {
    pub value: Value,
    pub constant: Constant,
    pub probability: f64,
    pub purpose: Purpose,
    /// The use that gains most.
    pub loc: Loc,
}

/// The most frequent values. A newcomer evicts the rarest, so a frequent one stays.
#[derive(Default)]
struct Table {
    values: [AtomicU64; 4],
    counts: [AtomicU64; 4],
    samples: AtomicU64,
    evictions: AtomicU64,
}

impl Table {
    /// The most frequent value, and a lower bound on its share of the samples.
    fn favourite(&self) -> (u64, f64) {
        let entries = self.counts.iter().zip(&self.values);
        let best = entries.map(|(count, value)| (count.load(Relaxed), value.load(Relaxed))).max();
        let (count, value) = best.unwrap_or_default();
        (value, count as f64 / self.samples.load(Relaxed).max(count).max(1) as f64)
    }
}

extern "C" fn record(table: &Table, value: u64) {
    let increment = |counter: &AtomicU64| counter.store(counter.load(Relaxed) + 1, Relaxed);
    let evictions = table.evictions.load(Relaxed);
    if evictions > PATIENCE && evictions > table.samples.load(Relaxed) / 8 {
        return;
    }
    increment(&table.samples);
    if let Some(known) = table.values.iter().position(|known| known.load(Relaxed) == value) {
        return increment(&table.counts[known]);
    }
    let entries = table.counts.iter().zip(&table.values);
    if let Some((count, rarest)) = entries.min_by_key(|(count, _)| count.load(Relaxed)) {
        rarest.store(value, Relaxed);
        count.store(1, Relaxed);
        increment(&table.evictions);
    }
}

#[derive(Clone, Copy)]
struct Use {
    block: Block,
    loc: Loc,
    purpose: Purpose,
}

struct Candidate {
    ty: Type,
    home: Block,
    uses: Vec<Use>,
    table: Box<Table>,
}

pub struct ValueCounters {
    candidates: BTreeMap<Value, Candidate>,
}

impl ValueCounters {
    pub fn new(function: &Function, loops: &Loops) -> ValueCounters {
        let mut finder =
            Finder { function, loops, homes: SecondaryMap::new(), candidates: BTreeMap::new() };
        for (block, inst) in function.reachable_insts() {
            finder.homes[inst] = Some(block);
        }
        for block in function.reachable_blocks() {
            function[block].insts.iter().for_each(|&inst| finder.visit_inst(block, inst));
            finder.visit_terminator(block);
        }
        ValueCounters { candidates: finder.candidates }
    }

    pub fn instrument(&self, function: &mut Function) {
        for (&value, candidate) in &self.candidates {
            let insts = &function[candidate.home].insts;
            let definition = function.def(value);
            let defined = insts.iter().position(|&inst| definition == ValueDef::Result(inst));
            let rest = function[candidate.home].insts.split_off(defined.map_or(0, |at| at + 1));
            let mut builder = Builder::new(function, candidate.home);
            let table = builder.word(address_of(&*candidate.table));
            let bits = builder.resize(value, Type::I64, false);
            builder.call_helper(record as *const (), &[table, bits], 0);
            function[candidate.home].insts.extend(rest);
        }
    }

    pub fn expected(
        &self,
        runs: impl Fn(Block) -> u64,
        function_at: impl Fn(u64) -> Option<FuncId>,
    ) -> Vec<ExpectedValue> {
        let expect = |(&value, candidate): (&Value, &Candidate)| {
            let (bits, probability) = candidate.table.favourite();
            let number = candidate.ty.sign_extend(bits);
            let saved = |it: &Use| runs(it.block) as f64 * it.purpose.savings(number);
            let benefit: f64 = candidate.uses.iter().map(saved).sum();
            let gain = benefit * probability - TEST_COST * runs(candidate.home) as f64;
            if probability < LEAST_PROBABILITY || gain < LEAST_GAIN {
                return None;
            }
            let &Use { purpose, loc, .. } =
                candidate.uses.iter().max_by(|a, b| saved(a).total_cmp(&saved(b)))?;
            let constant = match purpose {
                Purpose::Callee => Constant::Function(function_at(bits)?),
                _ => Constant::Bits(bits),
            };
            Some(ExpectedValue { value, constant, probability, purpose, loc })
        };
        self.candidates.iter().filter_map(expect).collect()
    }

    /// The watched value that is used for this purpose at this place.
    pub fn used_at(&self, at: Position, purpose: Purpose) -> Option<Value> {
        let matches = |it: &Use| it.purpose == purpose && at == it.loc.into();
        self.candidates.iter().find(|(_, it)| it.uses.iter().any(matches)).map(|(&value, _)| value)
    }
}

/// Finds the values that could pay.
struct Finder<'a> {
    function: &'a Function,
    loops: &'a Loops,
    homes: SecondaryMap<Inst, Option<Block>>,
    candidates: BTreeMap<Value, Candidate>,
}

impl Finder<'_> {
    fn visit_inst(&mut self, block: Block, inst: Inst) {
        let data = &self.function[inst];
        let of = |purpose| Use { block, loc: data.loc, purpose };
        match data.op {
            Op::Call(_) => self.propose(data.args[0], of(Purpose::Callee)),
            Op::MemCopy | Op::MemSet => self.propose(data.args[2], of(Purpose::ByteCount)),
            Op::Binary(op) if op.is_division() => self.propose(data.args[1], of(Purpose::Divisor)),
            Op::Binary(op) if op.wrapping() == BinaryOp::Mul => {
                self.propose_invariant(&data.args, of(Purpose::Stride));
            }
            _ => {}
        }
    }

    fn visit_terminator(&mut self, block: Block) {
        let (function, loops) = (self.function, self.loops);
        let terminator = &function[block].terminator;
        let Some(around) = loops.innermost(block) else { return };
        if let Terminator::Branch { condition, .. } = *terminator
            && terminator.successors().any(|target| !loops.contains(around, target))
            && let Some(test) = function.defining(condition)
            && matches!(test.op, Op::Compare(_))
        {
            self.propose_invariant(
                &test.args,
                Use { block, loc: test.loc, purpose: Purpose::LoopBound },
            );
        }
        // A stride may also be the step of an induction variable.
        let back_edges =
            terminator.edges().iter().filter(|edge| edge.target == loops[around].header);
        for edge in back_edges {
            for (&next, param) in edge.args.iter().zip(&function[edge.target].params) {
                if let Some(step) = function.defining(next)
                    && matches!(step.op, Op::Binary(op) if op.wrapping() == BinaryOp::Add)
                    && step.args.contains(param)
                {
                    self.propose_invariant(
                        &step.args,
                        Use { block, loc: step.loc, purpose: Purpose::Stride },
                    );
                }
            }
        }
    }

    /// Proposes that one of two operands which does not change in the loop, if the other does.
    fn propose_invariant(&mut self, operands: &[Value], used: Use) {
        let Some(around) = self.loops.innermost(used.block) else { return };
        match (self.varies(operands[0], around), self.varies(operands[1], around)) {
            (false, true) => self.propose(operands[0], used),
            (true, false) => self.propose(operands[1], used),
            _ => {}
        }
    }

    fn varies(&self, value: Value, around: Loop) -> bool {
        self.home(self.origin(value)).is_some_and(|home| self.loops.contains(around, home))
    }

    fn propose(&mut self, operand: Value, used: Use) {
        let value = if used.purpose == Purpose::Callee { operand } else { self.origin(operand) };
        let ty = self.function.ty(value);
        if let Some(home) = self.home(value).filter(|_| ty.is_int()) {
            let fresh = || Candidate { ty, home, uses: Vec::new(), table: Box::default() };
            self.candidates.entry(value).or_insert_with(fresh).uses.push(used);
        }
    }

    /// The value that this one is a resized or scaled copy of.
    fn origin(&self, mut value: Value) -> Value {
        while let Some(inst) = self.function.defining(value) {
            match inst.op {
                Op::Cast(CastOp::SExt | CastOp::ZExt | CastOp::Truncate) => value = inst.args[0],
                Op::Binary(op)
                    if matches!(op.wrapping(), BinaryOp::Mul | BinaryOp::Shl)
                        && self.function.as_bits(inst.args[1]).is_some() =>
                {
                    value = inst.args[0];
                }
                _ => break,
            }
        }
        value
    }

    /// The block that defines a value. A constant has none.
    fn home(&self, value: Value) -> Option<Block> {
        match self.function.def(value) {
            ValueDef::Param(block) => Some(block),
            ValueDef::Result(inst) => self.homes[inst],
            ValueDef::Constant(_) => None,
        }
    }
}
