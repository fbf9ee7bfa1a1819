//! The start and the size of the object that each address is meant to be in.
//!
//! They follow a pointer through arithmetic and joins, so it may stray as far as it likes. Only
//! where it enters the function, as an argument, a result or a load, is its object looked up.

use crate::fork::routines::Routines;
use forkast_analysis::bounds::{base_and_offsets, declared_size};
use forkast_ir::{Block, Cfg, Function, Inst, Op, Param, Signature, Type, Value, ValueDef};
use rustc_hash::FxHashMap;

/// The routine that gives the start and the size of the object around an address.
pub const LOOK_UP: &str = "__forkast_object_around";

pub struct Extents<'a> {
    routines: Routines<'a>,
    cfg: Cfg,
    known: FxHashMap<Value, [Value; 2]>,
    /// Block parameters whose edges have yet to pass their extents.
    unfinished: Vec<(Block, Value)>,
    /// What is to follow each instruction, or to start the function.
    additions: FxHashMap<Option<Inst>, Vec<Inst>>,
}

impl<'a> Extents<'a> {
    pub fn new(function: &Function, routines: Routines<'a>) -> Extents<'a> {
        let (known, unfinished, additions) = Default::default();
        Extents { routines, cfg: Cfg::new(function), known, unfinished, additions }
    }

    /// The values can be used wherever the address can, once [`Extents::finish`] has run.
    pub fn of(&mut self, function: &mut Function, address: Value) -> [Value; 2] {
        let (base, _) = base_and_offsets(function, address);
        if let Some(&known) = self.known.get(&base) {
            return known;
        }
        let extent = match (declared_size(self.routines.module, function, base), function.def(base))
        {
            (Some(size), _) => [base, function.int(Type::I64, size as i64)],
            // All of memory.
            (_, ValueDef::Constant(_)) => [0, -1].map(|it| function.int(Type::I64, it)),
            (_, ValueDef::Param(block)) if block == function.entry() => {
                self.of_argument(function, base)
            }
            (_, ValueDef::Param(block)) => {
                self.unfinished.push((block, base));
                [(); 2].map(|()| function.add_param(block, Type::I64))
            }
            (_, ValueDef::Result(inst)) => self.of_result(function, inst, base),
        };
        self.known.insert(base, extent);
        extent
    }

    fn of_argument(&mut self, function: &mut Function, base: Value) -> [Value; 2] {
        let mut params = function.params().iter().zip(&function.signature.params);
        match params.find(|&(&param, _)| param == base) {
            Some((_, &Param::ByValue(size))) => [base, function.int(Type::I64, size.into())],
            _ => self.look_up(function, None, base),
        }
    }

    fn of_result(&mut self, function: &mut Function, inst: Inst, base: Value) -> [Value; 2] {
        let data = function[inst].clone();
        match (data.op, &data.args[..]) {
            (Op::Alloca { .. }, &[size]) => [base, size],
            (Op::Select, &[condition, then, otherwise]) => {
                let arms = [then, otherwise].map(|arm| self.of(function, arm));
                [0, 1].map(|part| {
                    let args = [condition, arms[0][part], arms[1][part]];
                    let select = function.make_inst(Op::Select, &args, &[Type::I64], data.loc);
                    self.additions.entry(Some(inst)).or_default().push(select);
                    function[select].results[0]
                })
            }
            _ => self.look_up(function, Some(inst), base),
        }
    }

    fn look_up(&mut self, function: &mut Function, after: Option<Inst>, base: Value) -> [Value; 2] {
        let signature = Signature::simple(&[Type::PTR], &[Type::PTR, Type::I64]);
        let routine = self.routines.declare(LOOK_UP, signature);
        let callee = function.constant(Type::PTR, forkast_ir::Constant::Function(routine));
        let loc = after.map_or(function[function.entry()].loc, |inst| function[inst].loc);
        let call =
            function.make_inst(Op::Call(signature), &[callee, base], &signature.returns, loc);
        self.additions.entry(after).or_default().push(call);
        [0, 1].map(|part| function[call].results[part])
    }

    /// Completes the edges, and puts the new instructions in their places.
    pub fn finish(mut self, function: &mut Function) {
        // In the order in which the parameters were added.
        let mut next = 0;
        while let Some(&(block, param)) = self.unfinished.get(next) {
            next += 1;
            let position = function[block].params.iter().position(|&other| other == param);
            for (source, edge) in self.cfg.predecessors(block).to_vec() {
                let passed = function[source].terminator.edges()[edge].args[position.unwrap_or(0)];
                let extent = self.of(function, passed);
                function[source].terminator.edges_mut()[edge].args.extend(extent);
            }
        }
        for &block in self.cfg.order() {
            let start = (block == function.entry()).then_some(None);
            let places = start.into_iter().chain(function[block].insts.iter().copied().map(Some));
            let mut added = |place| self.additions.remove(&place).unwrap_or_default();
            function[block].insts = places.flat_map(|it| it.into_iter().chain(added(it))).collect();
        }
    }
}
