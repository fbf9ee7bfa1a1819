//! The code in front of a parallel loop, which runs its iterations as ranges.

use super::privates::Private;
use super::range::{Arguments, result_words};
use super::tables::Table;
use super::{ParallelLoop, Shape};
use crate::Copier;
use crate::fork::routines::{Routines, WORD_BYTES, add_words, load_word, store_word};
use forkast_analysis::{Atom, Derived, Footprint, Session, Zone};
use forkast_ir::{
    BinaryOp, Block, Builder, Cfg, Cond, Constant, Dominators, Edge, Function, Inst, Module, Op,
    Terminator, Type, Value,
};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;
use std::sync::Arc;

/// A longer loop takes several rounds. This keeps the arithmetic on counts from overflowing.
const LONGEST_ROUND: i64 = 1 << 40;
/// Uneven steps are taken for a whole round before it runs, though it may end the program at once.
const LONGEST_UNEVEN_ROUND: i64 = 1 << 18;
/// How much memory the terms of a fold may take in one round.
const TERM_BYTES: i64 = 1 << 19;

/// What the runtime checks before it admits a range. The operands are the range's arguments, and
/// then the addresses that the count was loaded from, which the range must not write.
pub struct Admission {
    /// Each private array and each table has a zone of its own.
    pub footprint: Footprint,
    /// For each, its zone, its position, and whether it is a whole block from `malloc`.
    pub privates: Vec<(Zone, usize, bool)>,
    pub tables: Vec<(Zone, usize, Table)>,
}

impl ParallelLoop {
    pub fn admission(&self, session: Session, source: &Function) -> Admission {
        let params = self.split.body.params();
        let mut summary = Arc::unwrap_or_clone(
            session.summary(self.range).expect("a range that forks has a summary"),
        );
        let bounds = (params.len() as u32..).zip(self.shape.counted.loads(source));
        let cell = |(position, load): (u32, Inst)| {
            Derived::Input(Atom::Param(position).into(), source.ty(source[load].results[0]))
        };
        summary.interface.inputs.extend(bounds.map(cell).map(Atom::from));
        // The pointer to a private array is loaded once, so it must stay as it is.
        let pointers = self.draft.privates.iter().map(|private| &private.root);
        summary.interface.inputs.extend(pointers.filter(|root| root.as_input().is_some()).cloned());

        let zone = |position: usize| Zone::Fresh(params[position]);
        let privates = self.draft.privates.iter().map(|private| {
            let is_block = private.is_whole
                && known_size(session.module(), source, &self.shape, &private.root).is_none();
            (zone(private.position), private.position, is_block)
        });
        let tables = self
            .draft
            .tables
            .iter()
            .map(|(table, position)| (zone(*position), *position, table.clone()));
        let (privates, tables): (Vec<_>, Vec<_>) = (privates.collect(), tables.collect());
        let special: Vec<usize> =
            privates.iter().map(|it| it.1).chain(tables.iter().map(|it| it.1)).collect();
        let mut footprint = Footprint::of_function(Arc::new(summary));
        for (region, own) in footprint.summary.regions.iter().zip(&mut footprint.zones) {
            if let Some(&Atom::Param(position)) = region.extent.root()
                && special.contains(&(position as usize))
            {
                *own = zone(position as usize);
            }
        }
        Admission { footprint, privates, tables }
    }
}

/// The value in the source that a range's input stands for.
fn input_at(shape: &Shape, position: u32) -> Value {
    shape.inputs.passed[position as usize - Arguments::input_positions(shape).start]
}

/// The size of an array that is a global or a local variable.
fn known_size(module: &Module, source: &Function, shape: &Shape, root: &Atom) -> Option<u64> {
    match *root {
        Atom::Global(global) => module[global].data.as_ref().map(|_| module[global].size),
        Atom::Param(position) => match source.as_constant(input_at(shape, position))? {
            Constant::Slot(slot) => Some(source.slots[slot].size),
            _ => None,
        },
        _ => None,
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
        let usual = if carried.has_uneven_steps() { LONGEST_UNEVEN_ROUND } else { LONGEST_ROUND };
        let longest = builder.int(Type::I64, TERM_BYTES.checked_div(term_bytes).unwrap_or(usual));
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
        let extras = self.extras(parallel);
        let builder = &mut self.builder;
        let arguments = Arguments {
            extras,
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
        let (callee, mut args) = (builder.function_address(parallel.range), arguments.flat());
        for length in parallel.draft.privates.iter().map(|private| private.position + 1) {
            args[length] = load_word(builder, words, length, Type::I64);
        }
        builder.call(self.routines.module[parallel.range].signature, callee, &args);
        if !parallel.draft.privates.is_empty() {
            // The range may have been given a global that otherwise no pointer reaches.
            builder.inst(Op::Fence, &[], &[]);
        }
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

    /// The arguments for the private arrays and the tables.
    fn extras(&mut self, parallel: &ParallelLoop) -> Vec<Value> {
        let (builder, mut pairs) = (&mut self.builder, BTreeMap::new());
        for Private { root, position, .. } in &parallel.draft.privates {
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
        for (number, (table, position)) in parallel.draft.tables.iter().enumerate() {
            pairs.insert(
                *position,
                table.operands(number).map(|operand| builder.int(Type::I64, operand)),
            );
        }
        pairs.into_values().flatten().collect()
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
