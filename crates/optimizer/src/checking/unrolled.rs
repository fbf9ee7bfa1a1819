//! Bodies in which a recursion's short loops are written out.
//!
//! Loops over quadrants, such as `for (i = 0; i < n; i += n / 2)`, give offsets that are products of
//! unknowns. Written out, they give the calls that a sequential program would make one by one.

use super::isolate_calls;
use crate::canonicalize;
use crate::edit::{Copier, Repair};
use crate::loops::Nest;
use forkast_analysis::races::Callers;
use forkast_analysis::{Program, Session};
use forkast_ir::{Block, Builder, FuncId, Function, LoopData, Marker, Module};
use rustc_hash::FxHashMap;
use std::cell::RefCell;
use std::collections::BTreeSet;
use std::sync::Arc;

const MOST_ITERATIONS: usize = 4;
/// In instructions, of all the copies of one loop.
const LARGEST_COPIES: usize = 600;

pub struct Unrolled<'a> {
    session: Session<'a>,
    /// The functions that lead to markers.
    marked: BTreeSet<FuncId>,
    bodies: RefCell<FxHashMap<FuncId, Arc<Function>>>,
}

impl<'a> Unrolled<'a> {
    /// It starts from the session's bodies.
    pub fn new(session: Session<'a>) -> Unrolled<'a> {
        let marked = Callers::new(session.module()).above_markers(session.module(), |_| true);
        Unrolled { session, marked, bodies: RefCell::default() }
    }

    /// A body for the race check: its parallel loops are still loops, and its markers have blocks
    /// of their own.
    pub fn with_constructs(&self, id: FuncId) -> Function {
        let mut function = self.unroll(id, true);
        isolate_calls(self.module(), &mut function, &self.marked);
        function
    }

    fn unroll(&self, id: FuncId, keeps_parallel_loops: bool) -> Function {
        let mut function = Function::clone(&self.session.body(id));
        if !self.session.call_graph().is_recursive(id) {
            return function;
        }
        let nest = Nest::new(&function);
        let is_wanted = |data: &LoopData| {
            let own = |&&block: &&Block| {
                nest.loops.innermost(block) == nest.loops.with_header(data.header)
            };
            let is_parallel =
                (data.blocks.iter().filter(own).flat_map(|&block| &function[block].insts)).any(
                    |&inst| Marker::of(self.module(), &function, inst) == Some(Marker::Iteration),
                );
            let mut insts = data.blocks.iter().flat_map(|&block| &function[block].insts);
            insts.any(|&inst| self.module().defined_callee(&function, inst).is_some())
                && !(is_parallel && keeps_parallel_loops)
        };
        let headers: Vec<Block> = nest
            .loops
            .iter()
            .filter(|(_, data)| is_wanted(data))
            .map(|(_, it)| it.header)
            .collect();
        let short = self.session.short_loops(id, &function, &headers, MOST_ITERATIONS);
        if short.into_iter().fold(false, |changed, (header, count)| {
            write_out(&mut function, header, count) | changed
        }) {
            canonicalize(self.module(), &mut function);
        }
        function
    }
}

impl Program for Unrolled<'_> {
    fn module(&self) -> &Module {
        self.session.module()
    }

    fn body(&self, id: FuncId) -> Arc<Function> {
        if !self.session.call_graph().is_recursive(id) {
            return self.session.body(id);
        }
        let mut bodies = self.bodies.borrow_mut();
        bodies.entry(id).or_insert_with(|| Arc::new(self.unroll(id, false))).clone()
    }
}

/// Replaces a loop whose header is known to leave it after `count` iterations, if not before.
fn write_out(function: &mut Function, header: Block, count: usize) -> bool {
    let nest = Nest::prepare(function);
    let Some(id) = nest.loops.with_header(header) else { return false };
    let mut edges = function[header].terminator.edges().iter();
    let exit = edges.find(|edge| !nest.loops.contains(id, edge.target)).cloned();
    let Some(exit) = exit.filter(|_| nest.size(function, id) * count <= LARGEST_COPIES) else {
        return false;
    };
    let (shape, mut repair) = (nest.shape(id), Repair::default());
    let mut way_in = (shape.preheader, 0);
    for _ in 0..count {
        let copier = Copier::duplicate(function, &nest.loops[id].blocks);
        repair.add_copies(&copier);
        function[way_in.0].terminator.edges_mut()[way_in.1].target = copier.block(header);
        way_in = (copier.block(shape.latch), shape.back_edge);
        function[way_in.0].terminator.edges_mut()[way_in.1].target = header;
    }
    Builder::new(function, header).jump(exit.target, &exit.args);
    repair.finish(function);
    true
}
