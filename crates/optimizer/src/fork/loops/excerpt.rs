//! A function that runs one slice of a loop for `count` iterations.

use super::arguments::{Arguments, Results};
use super::slice::Slice;
use super::{Nest, Shape};
use crate::Copier;
use crate::fork::routines::{WORD_BYTES, add_words, store_word};
use forkast_ir::{
    BinaryOp, Block, Builder, Cfg, Cond, Constant, Edge, Function, Op, Substitution, Terminator,
    Type, Value,
};
use rustc_hash::FxHashMap;

pub struct Excerpt<'a> {
    pub function: Function,
    pub own: Arguments,
    pub copier: Copier<'a>,
    /// Where it goes when the count is up, or an iteration leaves the loop. In both cases the
    /// header's parameters are as that iteration found them.
    pub exit: Block,
    nest: &'a Nest<'a>,
    shape: &'a Shape,
    /// The copy of the header keeps the parameters and tests the count. This has the rest.
    body: Block,
    /// The number of finished iterations.
    index: Value,
    /// A variable with the bytes of terms that this iteration has had.
    cursor: Value,
    /// Makes zero of what the slice does not compute, which only such things still mention.
    dropped: Substitution,
}

impl<'a> Excerpt<'a> {
    pub fn new(nest: &'a Nest<'a>, shape: &'a Shape, slice: &Slice) -> Excerpt<'a> {
        let (source, Shape { course, inputs, .. }) = (nest.function, shape);
        let (mut function, own) = Arguments::new_stage(source, shape);
        let (block, loc) = (function.entry(), source[course.header].loc);
        let builder = &mut Builder { function: &mut function, block, loc };
        let mut copier = inputs.copier(source, builder, &own.inputs);
        // The edges that leave are copied with the rest, and then replaced.
        let edges = course.blocks.iter().flat_map(|&block| source[block].terminator.edges());
        for &arg in edges.flat_map(|edge| &edge.args).filter(|&&arg| !inputs.has(arg)) {
            if nest.homes.of(arg).is_some_and(|home| !course.blocks.contains(&home)) {
                copier.map_value(arg, own.count);
            }
        }
        copier.copy_blocks(&mut function, &course.blocks);
        let header = copier.block(course.header);
        let mut excerpt = Excerpt {
            exit: function.add_block(),
            body: function.split_block(header, 0),
            index: function.add_param(header, Type::I64),
            cursor: add_words(&mut function, 1),
            dropped: Substitution::default(),
            function,
            own,
            copier,
            nest,
            shape,
        };
        for &block in &course.blocks {
            excerpt.keep_insts(block, slice);
            excerpt.keep_branch(block, slice);
        }
        excerpt.count_iterations();
        excerpt
    }

    /// The copy of a block's instructions and terminator.
    pub fn block(&self, original: Block) -> Block {
        if original == self.shape.course.header { self.body } else { self.copier.block(original) }
    }

    /// That block, and those that have been put on its edges to the next iteration.
    pub fn blocks_of(&self, original: Block) -> Vec<Block> {
        let block = self.block(original);
        let latches = self.function[block].terminator.successors().filter(|&it| it > self.body);
        latches.chain([block]).collect()
    }

    pub fn edges_to(&self, target: Block) -> Vec<(Block, usize)> {
        Cfg::new(&self.function).predecessors(target).to_vec()
    }

    fn keep_insts(&mut self, original: Block, slice: &Slice) {
        let block = self.block(original);
        let copies = std::mem::take(&mut self.function[block].insts);
        for (inst, copy) in self.nest.function[original].insts.iter().zip(copies) {
            let data = self.function[copy].clone();
            // A slot of the caller is plain memory here, which cannot be made indeterminate.
            let is_void =
                data.op == Op::Undefine && self.function.as_constant(data.args[0]).is_none();
            if slice.insts.contains(inst) && !is_void {
                self.function[block].insts.push(copy);
                continue;
            }
            for result in data.results {
                let zero = self.function.constant(self.function.ty(result), Constant::Bits(0));
                self.dropped.insert(result, zero);
            }
        }
    }

    fn keep_branch(&mut self, original: Block, slice: &Slice) {
        let (course, block) = (&self.shape.course, self.block(original));
        let terminator = &mut self.function[block].terminator;
        if let Some(edge) =
            course.shortcut(original).filter(|_| !slice.branches.contains(&original))
        {
            let onward = Edge { weight: None, ..terminator.edges()[edge].clone() };
            *terminator = Terminator::Jump(onward);
            return;
        }
        let targets = self.nest.function[original].terminator.successors();
        for (edge, target) in terminator.edges_mut().iter_mut().zip(targets) {
            if !self.nest.loops.contains(course.id, target) && !slice.branches.contains(&target) {
                *edge = Edge { weight: edge.weight, ..Edge::to(self.exit) };
            }
        }
    }

    fn count_iterations(&mut self) {
        let (Shape { course, carried, .. }, own) = (self.shape, &self.own);
        let combined = carried.combined.iter().map(|&(param, _)| param);
        let params =
            carried.control.params().chain(combined).chain(carried.ordered.iter().copied());
        let given: FxHashMap<Value, &Value> =
            params.zip(own.control.iter().chain(&own.combined).chain(&own.ordered)).collect();
        let zero = self.function.int(Type::I64, 0);
        let starts = self.nest.function[course.header].params.iter().map(|param| *given[param]);
        let (entry, header) = (self.function.entry(), self.copier.block(course.header));
        Builder::new(&mut self.function, entry)
            .jump(header, &starts.chain([zero]).collect::<Vec<_>>());

        let mut builder = Builder::new(&mut self.function, header);
        builder.store(self.cursor, zero);
        let goes_on = builder.compare(Cond::Slt, self.index, own.count);
        builder.branch(goes_on, self.body, self.exit);
        for (latch, edge) in self.edges_to(header).into_iter().filter(|&(it, _)| it != entry) {
            let latch = self.function.split_edge(latch, edge);
            let next =
                Builder::new(&mut self.function, latch).binary_imm(BinaryOp::AddNsw, self.index, 1);
            self.function[latch].terminator.edges_mut()[0].args.push(next);
        }
    }

    /// Appends to `block` what gives the address of the next terms, and their end within the
    /// iteration's bytes. The range and the tail ask in the same order.
    pub fn next_terms(&mut self, block: Block, count: usize) -> (Value, Value) {
        let mut builder = Builder::new(&mut self.function, block);
        let start = builder.load(Type::I64, self.cursor);
        let end = builder.binary_imm(BinaryOp::Add, start, count as i64 * WORD_BYTES);
        builder.store(self.cursor, end);
        let earlier = builder.binary(BinaryOp::Mul, self.index, self.own.pitch);
        let own = builder.binary(BinaryOp::PtrAdd, self.own.terms, earlier);
        (builder.binary(BinaryOp::PtrAdd, own, start), end)
    }

    pub fn finish(mut self, can_stop_short: bool) -> Function {
        let builder = &mut Builder::new(&mut self.function, self.exit);
        if can_stop_short {
            store_word(builder, self.own.results, Results::DONE, self.index);
        }
        builder.ret(&[]);
        self.function.substitute(&self.dropped);
        self.function
    }
}
