//! The code in front of a parallel loop, which runs its iterations in rounds.

use super::admission::{input_at, known_size};
use super::arguments::{Arguments, Results, Stop};
use super::privates::Private;
use super::{ParallelLoop, Shape};
use crate::Copier;
use crate::fork::routines::{Routines, add_words, load_word, store_word};
use forkast_analysis::Atom;
use forkast_ir::{
    BinaryOp, Block, Builder, Cfg, Cond, Constant, Dominators, Edge, FuncId, Function, Op,
    Terminator, Type, Value,
};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;

/// A longer loop takes several rounds. This keeps the arithmetic on counts from overflowing.
const LONGEST_ROUND: i64 = 1 << 40;
/// Uneven steps and a scout go through a whole round first, though it may end the program at once.
const LONGEST_WALKED_ROUND: i64 = 1 << 18;
/// A speculative round has this many iterations, and a share of all before it. What the last round
/// does beyond the loop's end is then little beside the whole.
const FIRST_ROUND: i64 = 16;
const ROUND_SHARE: i64 = 4;
/// How much memory the terms of one round may take.
const TERM_BYTES: i64 = 1 << 19;
/// Where inner loops give terms: the room for each iteration at first, how it grows when one needs
/// more, and the most that is worth it.
const FIRST_PITCH: i64 = 1 << 11;
const PITCH_GROWTH: i64 = 4;
const LARGEST_PITCH: i64 = TERM_BYTES / 4;

/// `function` is `source`, the body that the loop was found in, with other loops' drivers added.
pub fn add_driver(
    function: &mut Function,
    source: &Function,
    parallel: &ParallelLoop,
    site: usize,
    routines: Routines,
) {
    let (shape, header) = (&*parallel.shape, parallel.shape.course.header);
    parallel.walk.iter().for_each(|walk| walk.add_gathering(function, site, routines));
    let (source, cfg) = (parallel.source(source), Cfg::new(function));
    let dominators = Dominators::new(&cfg);
    let round = function.add_block();
    let params = &source[header].params;
    let now =
        params.iter().map(|&param| (param, function.add_param(round, source.ty(param)))).collect();
    let [progress, pitch] = [(); 2].map(|()| function.add_param(round, Type::I64));
    let least = if shape.tail.is_nested { FIRST_PITCH } else { 0 };
    let starts = [0, shape.tail.term_bytes().max(least)].map(|it| function.int(Type::I64, it));
    for &(block, edge) in
        cfg.predecessors(header).iter().filter(|(block, _)| !dominators.dominates(header, *block))
    {
        let edge = &mut function[block].terminator.edges_mut()[edge];
        edge.target = round;
        edge.args.extend(starts);
    }
    let site = function.int(Type::PTR, site as i64);
    let builder = Builder { function, block: round, loc: source[header].loc };
    Driver { builder, source, parallel, shape, routines, site, now, progress, pitch, mark: None }
        .build(round);
}

struct Driver<'a> {
    builder: Builder<'a>,
    source: &'a Function,
    parallel: &'a ParallelLoop,
    shape: &'a Shape,
    routines: Routines<'a>,
    site: Value,
    /// The present value of each parameter of the header.
    now: FxHashMap<Value, Value>,
    /// How many iterations the earlier rounds have run.
    progress: Value,
    /// The bytes for the terms of each iteration.
    pitch: Value,
    /// What frees the terms, once they have their memory.
    mark: Option<Value>,
}

impl<'a> Driver<'a> {
    fn build(mut self, round: Block) {
        let mut copier = self.copier();
        let remaining = self.remaining(&mut copier);
        let (function, mut bounds) = (&mut *self.builder.function, Vec::new());
        for load in self.shape.course.loads(self.source) {
            bounds.push(copier.translate(function, self.source[load].args[0]));
        }
        let cutoff = self.builder.value(Op::Load { volatile: true }, &[self.site], Type::I64);
        let is_long = self.builder.compare(Cond::Sge, remaining, cutoff);
        self.leave_unless(is_long);

        let planned = self.round_length(remaining);
        let mut arguments = self.arguments(planned);
        if let Some(scout) = self.parallel.stages.scout {
            arguments.count = self.run_stage(scout, &arguments);
            let is_any = self.builder.compare_imm(Cond::Sgt, arguments.count, 0);
            self.leave_unless(is_any);
        }
        let control = &self.shape.carried.control;
        let advance = |driver: &mut Self, count| {
            let mut copier = driver.copier();
            control.advance(&mut driver.builder, &mut copier, &arguments.control, count)
        };
        let mut after = advance(&mut self, arguments.count);
        let ends = Arguments::ends_of(&self.shape.carried, &after);
        let done = self.run(Arguments { ends, ..arguments.clone() }, bounds);
        if self.shape.is_speculative() {
            after = advance(&mut self, done);
        }
        self.now.extend(control.params().zip(after));

        let builder = &mut self.builder;
        let is_whole = builder.compare(Cond::Eq, done, planned);
        let is_longer = builder.compare(Cond::Sgt, remaining, planned);
        let goes_on = builder.binary(BinaryOp::And, is_whole, is_longer);
        self.repeat_if(goes_on, round, done, arguments.stop);
    }

    fn copier(&mut self) -> Copier<'a> {
        let inputs = &self.shape.inputs;
        let mut copier = inputs.copier(self.source, &mut self.builder, &inputs.passed);
        self.now.iter().for_each(|(&param, &value)| copier.map_value(param, value));
        copier
    }

    fn edge(&self, target: Block) -> Edge {
        let params = self.source[self.shape.course.header].params.iter();
        Edge::new(target, &params.map(|param| self.now[param]).collect::<Vec<_>>())
    }

    fn free_terms(&mut self) {
        self.mark
            .into_iter()
            .for_each(|mark| _ = self.builder.inst(Op::StackRestore, &[mark], &[]));
    }

    /// Goes on in a new block if the condition holds, and to the original loop otherwise.
    fn leave_unless(&mut self, condition: Value) {
        let [onward, leaving] = [(); 2].map(|()| self.builder.function.add_block());
        self.builder.branch(condition, onward, leaving);
        self.builder.block = leaving;
        self.free_terms();
        self.builder.terminate(Terminator::Jump(self.edge(self.shape.course.header)));
        self.builder.block = onward;
    }

    /// How many more iterations the loop's tests allow, or anything above the longest round.
    fn remaining(&mut self, copier: &mut Copier) -> Value {
        let builder = &mut self.builder;
        let unlimited = builder.int(Type::I64, LONGEST_ROUND + 1);
        self.shape.course.tests.iter().fold(unlimited, |least, test| {
            let count = test.count(builder, copier);
            builder.binary(BinaryOp::UMin, least, count)
        })
    }

    fn round_length(&mut self, remaining: Value) -> Value {
        let is_walked =
            self.shape.carried.has_uneven_steps() || self.parallel.stages.scout.is_some();
        let builder = &mut self.builder;
        let longest = if is_walked { LONGEST_WALKED_ROUND } else { LONGEST_ROUND };
        let mut length = builder.binary_imm(BinaryOp::UMin, remaining, longest);
        if self.shape.tail.term_bytes() > 0 {
            let bytes = builder.int(Type::I64, TERM_BYTES);
            let room = builder.binary(BinaryOp::UDiv, bytes, self.pitch);
            length = builder.binary(BinaryOp::UMin, length, room);
        }
        if self.shape.is_speculative() {
            let share = builder.binary_imm(BinaryOp::UDiv, self.progress, ROUND_SHARE);
            let daring = builder.binary_imm(BinaryOp::Add, share, FIRST_ROUND);
            length = builder.binary(BinaryOp::UMin, length, daring);
        }
        length
    }

    /// Those that do not depend on what a scout finds.
    fn arguments(&mut self, count: Value) -> Arguments {
        let Shape { carried, inputs, tail, .. } = self.shape;
        let builder = &mut self.builder;
        let zero = builder.int(Type::I64, 0);
        let mut terms = zero;
        if tail.term_bytes() > 0 {
            self.mark = Some(builder.value(Op::StackSave, &[], Type::PTR));
            let bytes = builder.binary(BinaryOp::Mul, count, self.pitch);
            terms = builder.value(Op::Alloca { align: 64 }, &[bytes], Type::PTR);
        }
        let stop = add_words(builder.function, Stop::WORDS);
        store_word(builder, stop, Stop::POSITION, count);
        store_word(builder, stop, Stop::IS_FULL, zero);
        let control: Vec<Value> = carried.control.params().map(|param| self.now[&param]).collect();
        Arguments {
            count,
            ends: Arguments::ends_of(carried, &control),
            control,
            combined: carried.combined.iter().map(|(param, _)| self.now[param]).collect(),
            ordered: carried.ordered.iter().map(|param| self.now[param]).collect(),
            first: zero,
            stop,
            pitch: self.pitch,
            terms,
            inputs: inputs.passed.clone(),
            results: add_words(builder.function, Results::words(carried)),
            extras: Vec::new(),
        }
    }

    fn call(&mut self, id: FuncId, args: &[Value]) {
        let callee = self.builder.function_address(id);
        self.builder.call(self.routines.module[id].signature, callee, args);
    }

    /// Gives the number of iterations that it got through.
    fn run_stage(&mut self, id: FuncId, arguments: &Arguments) -> Value {
        self.call(id, &arguments.flat());
        load_word(&mut self.builder, arguments.results, Results::DONE, Type::I64)
    }

    /// Runs the range and the tail, and gives the number of iterations that they finished.
    fn run(&mut self, mut arguments: Arguments, bounds: Vec<Value>) -> Value {
        let (carried, results) = (&self.shape.carried, arguments.results);
        let args = [arguments.flat(), self.extras()].concat();
        let args = self.admitted(args, bounds);
        self.call(self.parallel.range, &args);
        if !self.parallel.draft.privates.is_empty() {
            // The range may have been given a global that otherwise no pointer reaches.
            self.builder.inst(Op::Fence, &[], &[]);
        }
        if self.shape.is_speculative() {
            arguments.count = load_word(&mut self.builder, results, Results::DONE, Type::I64);
        }
        for &stage in &self.parallel.stages.tails {
            let done = self.run_stage(stage, &arguments);
            arguments.count = if self.shape.is_speculative() { done } else { arguments.count };
        }
        let combined = carried.combined.iter().map(|(param, _)| param);
        for (position, &param) in combined.chain(&carried.ordered).enumerate() {
            let ty = self.source.ty(param);
            let value = load_word(&mut self.builder, results, Results::value(position), ty);
            self.now.insert(param, value);
        }
        arguments.count
    }

    /// Asks the runtime, which also fills in the lengths of the private arrays.
    fn admitted(&mut self, mut args: Vec<Value>, bounds: Vec<Value>) -> Vec<Value> {
        let (builder, operands) = (&mut self.builder, [&args[..], &bounds].concat());
        let words = add_words(builder.function, operands.len());
        for (index, &operand) in operands.iter().enumerate() {
            store_word(builder, words, index, operand);
        }
        let question = [self.site, words, builder.int(Type::I64, operands.len() as i64)];
        let is_admitted = self.routines.call(builder, "__forkast_admits", &question, &[Type::I32]);
        self.leave_unless(is_admitted[0]);
        for length in self.parallel.draft.privates.iter().map(|private| private.position + 1) {
            args[length] = load_word(&mut self.builder, words, length, Type::I64);
        }
        args
    }

    /// The arguments for the private arrays and the tables.
    fn extras(&mut self) -> Vec<Value> {
        let (builder, mut pairs) = (&mut self.builder, BTreeMap::new());
        for Private { root, position, .. } in &self.parallel.draft.privates {
            let loaded_from = root.as_input().and_then(|(address, _)| address.as_atom());
            let mut address = match *loaded_from.unwrap_or(root) {
                Atom::Param(position) => input_at(self.shape, position),
                Atom::Global(global) => {
                    builder.function.constant(Type::PTR, Constant::Global(global))
                }
                _ => unreachable!("only inputs, globals and global pointers name private arrays"),
            };
            if loaded_from.is_some() {
                address = builder.load(Type::PTR, address);
            }
            let size = known_size(self.routines.module, self.source, self.shape, root).unwrap_or(0);
            pairs.insert(*position, [address, builder.int(Type::I64, size as i64)]);
        }
        for (number, (table, position)) in self.parallel.draft.tables.iter().enumerate() {
            pairs.insert(
                *position,
                table.operands(number).map(|operand| builder.int(Type::I64, operand)),
            );
        }
        pairs.into_values().flatten().collect()
    }

    /// A round that lacked room for its terms is also followed by another, with more.
    fn repeat_if(&mut self, mut goes_on: Value, round: Block, done: Value, stop: Value) {
        self.free_terms();
        let (builder, mut pitch) = (&mut self.builder, self.pitch);
        if self.shape.tail.is_nested {
            let is_full = load_word(builder, stop, Stop::IS_FULL, Type::I8);
            let may_grow = builder.compare_imm(Cond::Slt, pitch, LARGEST_PITCH);
            let grows = builder.binary(BinaryOp::And, is_full, may_grow);
            let larger = builder.binary_imm(BinaryOp::Mul, pitch, PITCH_GROWTH);
            pitch = builder.select(grows, larger, pitch);
            goes_on = builder.binary(BinaryOp::Or, goes_on, grows);
        }
        let progress = builder.binary(BinaryOp::Add, self.progress, done);
        let (mut again, onward) = (self.edge(round), self.edge(self.shape.course.header));
        again.args.extend([progress, pitch]);
        self.builder.terminate(Terminator::branch(goes_on, again, onward));
    }
}
