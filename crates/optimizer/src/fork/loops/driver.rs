//! The code in front of a parallel loop, which runs its iterations as ranges.

use super::range::{Arguments, result_words};
use super::{ParallelLoop, Shape};
use crate::Copier;
use crate::fork::routines::{Routines, WORD_BYTES, add_words, load_word, store_word};
use forkast_analysis::{Footprint, Session};
use forkast_ir::{
    BinaryOp, Block, Builder, Cfg, Cond, Dominators, Edge, Function, Op, Terminator, Type, Value,
};
use rustc_hash::FxHashMap;

/// A longer loop takes several rounds. This keeps the arithmetic on counts from overflowing.
const LONGEST_ROUND: i64 = 1 << 40;
/// How much memory the terms of a fold may take in one round.
const TERM_BYTES: i64 = 1 << 19;

impl ParallelLoop {
    /// What the runtime checks before it admits a range: that the range's summary holds, and that
    /// it writes nothing that the count was loaded from. Those addresses follow its arguments.
    pub fn admission(&self, session: Session, source: &Function) -> Footprint {
        let types: Vec<Type> = self
            .shape
            .counted
            .loads(source)
            .map(|inst| source.ty(source[inst].results[0]))
            .collect();
        let summary = session.summary(self.range).expect("a range that forks has a summary");
        Footprint::sparing(&summary, session.module()[self.range].signature.params.len(), &types)
    }
}

/// `function` is `source`, the body that the loop was found in, with other loops' drivers added.
pub fn add_driver(
    function: &mut Function,
    source: &Function,
    parallel: &ParallelLoop,
    site: usize,
    routines: Routines,
) {
    let header = parallel.shape.counted.header;
    let cfg = Cfg::new(function);
    let dominators = Dominators::new(&cfg);
    let round = function.add_block();
    for &(block, edge) in
        cfg.predecessors(header).iter().filter(|(block, _)| !dominators.dominates(header, *block))
    {
        function[block].terminator.edges_mut()[edge].target = round;
    }
    let params = &source[header].params;
    let now =
        params.iter().map(|&param| (param, function.add_param(round, source.ty(param)))).collect();
    let builder = Builder { function, block: round, loc: source[header].loc };
    Driver { builder, source, shape: &parallel.shape, routines, now }.build(parallel, site, round);
}

struct Driver<'a> {
    builder: Builder<'a>,
    source: &'a Function,
    shape: &'a Shape,
    routines: Routines<'a>,
    /// The present value of each parameter of the header.
    now: FxHashMap<Value, Value>,
}

impl<'a> Driver<'a> {
    fn copier(&mut self) -> Copier<'a> {
        let inputs = &self.shape.inputs;
        let mut copier = inputs.copier(self.source, &mut self.builder, &inputs.passed);
        self.now.iter().for_each(|(&param, &value)| copier.map_value(param, value));
        copier
    }

    fn edge(&self, target: Block) -> Edge {
        let params = self.source[self.shape.counted.header].params.iter();
        Edge::new(target, &params.map(|param| self.now[param]).collect::<Vec<_>>())
    }

    /// Goes on in a new block if the condition holds, and to the original loop otherwise.
    fn leave_unless(&mut self, condition: Value, mark: Option<Value>) {
        let [onward, leaving] = [(); 2].map(|()| self.builder.function.add_block());
        self.builder.branch(condition, onward, leaving);
        self.builder.block = leaving;
        mark.into_iter().for_each(|mark| _ = self.builder.inst(Op::StackRestore, &[mark], &[]));
        self.builder.terminate(Terminator::Jump(self.edge(self.shape.counted.header)));
        self.builder.block = onward;
    }

    fn build(mut self, parallel: &ParallelLoop, site: usize, round: Block) {
        let Shape { counted, carried, inputs } = self.shape;
        let term_bytes = carried.fold.terms.len() as i64 * WORD_BYTES;
        let mut copier = self.copier();
        let builder = &mut self.builder;
        let count = counted.count(builder, &mut copier);
        let bounds: Vec<Value> = counted
            .loads(self.source)
            .map(|load| copier.translate(builder.function, self.source[load].args[0]))
            .collect();
        let longest =
            builder.int(Type::I64, TERM_BYTES.checked_div(term_bytes).unwrap_or(LONGEST_ROUND));
        let is_longer = builder.compare(Cond::Ugt, count, longest);
        let count = builder.select(is_longer, longest, count);
        let site = builder.int(Type::PTR, site as i64);
        let cutoff = builder.value(Op::Load { volatile: true }, &[site], Type::I64);
        let is_long = builder.compare(Cond::Sge, count, cutoff);
        self.leave_unless(is_long, None);

        let builder = &mut self.builder;
        let mark = (term_bytes > 0).then(|| builder.value(Op::StackSave, &[], Type::PTR));
        let bytes = builder.binary_imm(BinaryOp::Mul, count, term_bytes);
        let terms = if mark.is_some() {
            builder.value(Op::Alloca { align: 64 }, &[bytes], Type::PTR)
        } else {
            bytes
        };
        let control: Vec<Value> = carried.control.params().map(|param| self.now[&param]).collect();
        let after = carried.control.advance(builder, &mut copier, &control, count);
        let arguments = Arguments {
            count,
            control,
            ends: Arguments::ends_of(carried, &after),
            combined: carried.combined.iter().map(|(param, _)| self.now[param]).collect(),
            terms,
            inputs: inputs.passed.clone(),
            results: add_words(builder.function, result_words(carried.combined.len()).0),
        };
        let operands = [arguments.flat(), bounds].concat();
        let words = add_words(builder.function, operands.len());
        operands
            .iter()
            .enumerate()
            .for_each(|(index, &operand)| store_word(builder, words, index, operand));
        let length = builder.int(Type::I64, operands.len() as i64);
        let is_admitted =
            self.routines.call(builder, "__forkast_admits", &[site, words, length], &[Type::I32])
                [0];
        self.leave_unless(is_admitted, mark);

        let builder = &mut self.builder;
        let callee = builder.function_address(parallel.range);
        builder.call(self.routines.module[parallel.range].signature, callee, &arguments.flat());
        self.now.extend(carried.control.params().zip(after));
        for (position, &(param, _)) in carried.combined.iter().enumerate() {
            self.now.insert(
                param,
                load_word(
                    builder,
                    arguments.results,
                    result_words(position).0,
                    self.source.ty(param),
                ),
            );
        }
        if !carried.fold.params.is_empty() {
            self.fold(terms, count);
        }
        mark.into_iter().for_each(|mark| _ = self.builder.inst(Op::StackRestore, &[mark], &[]));
        let (again, done) = (self.edge(round), self.edge(counted.header));
        self.builder.terminate(Terminator::branch(is_longer, again, done));
    }

    /// Applies the terms in order.
    fn fold(&mut self, terms: Value, count: Value) {
        let fold = &self.shape.carried.fold;
        let mut copier = self.copier();
        let builder = &mut self.builder;
        let [header, body, done] = [(); 3].map(|()| builder.function.add_block());
        let index = builder.function.add_param(header, Type::I64);
        let mut starts = vec![builder.int(Type::I64, 0)];
        for &(param, _) in &fold.params {
            let current = builder.function.add_param(header, self.source.ty(param));
            starts.extend(self.now.insert(param, current));
            copier.map_value(param, current);
        }
        builder.jump(header, &starts);
        builder.block = header;
        let goes_on = builder.compare(Cond::Slt, index, count);
        builder.branch(goes_on, body, done);

        builder.block = body;
        let offset =
            builder.binary_imm(BinaryOp::MulNsw, index, fold.terms.len() as i64 * WORD_BYTES);
        let words = builder.binary(BinaryOp::PtrAdd, terms, offset);
        for (position, &term) in fold.terms.iter().enumerate() {
            copier.map_value(term, load_word(builder, words, position, self.source.ty(term)));
        }
        for &inst in &fold.insts {
            let copy = copier.copy_inst(builder.function, inst);
            builder.function[body].insts.push(copy);
        }
        let mut next = vec![builder.binary_imm(BinaryOp::AddNsw, index, 1)];
        next.extend(fold.params.iter().map(|&(_, value)| copier.value(value)));
        builder.jump(header, &next);
        builder.block = done;
    }
}
