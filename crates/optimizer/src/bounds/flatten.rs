//! A body with as much of the program in view as fits, for questions that are asked once.
//!
//! A summary cannot say how large the block is that a wrapper of `malloc` returns, nor what a
//! function leaves in a global. So callees are inlined, and the globals that no pointer reaches
//! become locals. The result is for the analysis alone, and never runs.

use crate::edit::{insert_before, position, replace_insts};
use crate::fork::routines::{Imports, Routines};
use crate::intrinsics::imported_callee;
use crate::{canonicalize, inline_call};
use forkast_analysis::bounds::base_and_offsets;
use forkast_analysis::{Atom, Session};
use forkast_ir::{
    Block, Builder, Cfg, Constant, Dominators, FuncId, Function, GlobalId, Inst, Loc, Loops, Op,
    SlotData, Substitution, Type, Value,
};
use rustc_hash::FxHashMap;
use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

/// In blocks. Proofs slow down with all that is known at a point.
const LARGEST_BODY: usize = 300;
/// The same for all of a program's bodies together.
const LARGEST_PROGRAM: usize = 30_000;
const DEEPEST_CALLS: u32 = 32;
/// In bytes: a larger global is an array, not a few variables.
const LARGEST_GLOBAL: u64 = 128;
/// They write through their pointer arguments, and keep none of them.
const SCANNERS: &[&str] = &["scanf", "fscanf", "sscanf"];

pub struct Flattener<'a> {
    session: Session<'a>,
    /// Gives a function's canonical body.
    source: &'a dyn Fn(FuncId) -> Function,
    inlined: RefCell<FxHashMap<FuncId, Rc<Function>>>,
    /// The globals that a call of each function may write.
    written: RefCell<FxHashMap<FuncId, Rc<BTreeSet<GlobalId>>>>,
    depth: Cell<u32>,
    imports: Imports,
    largest_body: usize,
}

impl<'a> Flattener<'a> {
    pub fn new(session: Session<'a>, source: &'a dyn Fn(FuncId) -> Function) -> Flattener<'a> {
        let (inlined, written, depth, imports) = Default::default();
        let largest_body =
            LARGEST_BODY.min(LARGEST_PROGRAM / session.module().functions().count().max(1));
        Flattener { session, source, inlined, written, depth, imports, largest_body }
    }

    pub fn flatten(&self, id: FuncId) -> Function {
        let mut function = Function::clone(&self.inlined(id));
        if !function.calls_returns_twice {
            self.localize_globals(id, &mut function);
            self.scan_into_temporaries(&mut function);
            self.allocate_by_result(&mut function);
            canonicalize(self.session.module(), &mut function);
        }
        function
    }

    /// Small callees go first: they are the wrappers and the accessors.
    fn inlined(&self, id: FuncId) -> Rc<Function> {
        if let Some(known) = self.inlined.borrow().get(&id) {
            return known.clone();
        }
        let (module, mut function) = (self.session.module(), (self.source)(id));
        self.depth.set(self.depth.get() + 1);
        let is_open = self.depth.get() < DEEPEST_CALLS && !function.calls_returns_twice;
        let callee_of = |(_, inst)| {
            let callee = module.defined_callee(&function, inst).filter(|_| is_open)?;
            let body =
                (!self.session.call_graph().is_recursive(callee)).then(|| self.inlined(callee))?;
            (!body.calls_returns_twice && !is_irreducible(&body)).then_some((inst, body))
        };
        let mut calls: Vec<(Inst, Rc<Function>)> =
            function.reachable_insts().filter_map(callee_of).collect();
        self.depth.set(self.depth.get() - 1);
        calls.sort_by_key(|(_, body)| body.blocks.len());
        for (call, body) in calls {
            let place = function.reachable_insts().find(|&(_, inst)| inst == call);
            if let Some((block, _)) = place
                && function.blocks.len() + body.blocks.len() <= self.largest_body
            {
                inline_call(&mut function, block, call, &body);
            }
        }
        canonicalize(module, &mut function);
        self.inlined.borrow_mut().entry(id).or_insert(Rc::new(function)).clone()
    }

    /// The copies have no location, since they are no accesses of the program.
    fn localize_globals(&self, id: FuncId, function: &mut Function) {
        let module = self.session.module();
        let calls: Vec<(Block, Inst)> = (function.reachable_insts())
            .filter(|&(_, inst)| matches!(function[inst].op, Op::Call(_)))
            .collect();
        let named = function.reachable_insts().flat_map(|(_, inst)| function[inst].args.clone());
        let mut globals: BTreeSet<GlobalId> =
            named.filter_map(|it| as_global(function, it)).collect();
        globals.extend(calls.iter().flat_map(|&(_, call)| self.inputs_of(function, call)));
        globals.retain(|&it| {
            let (global, is_hidden) = (&module[it], self.session.traits().is_hidden(it));
            let is_array = global.size > 8
                && global.variable.as_ref().is_none_or(|it| it.element_size.is_some());
            is_hidden && !global.read_only && !is_array && global.size <= LARGEST_GLOBAL
        });
        let (mut locals, mut substitution) = (BTreeMap::new(), Substitution::default());
        for global in globals {
            let (size, align, variable) =
                (module[global].size, 16, module[global].variable.clone());
            let local = function.add_slot(SlotData { size, align, variable });
            substitution.insert(function.constant(Type::PTR, Constant::Global(global)), local);
            locals.insert(global, local);
        }
        function.substitute(&substitution);

        let (entry, loc) = (function.entry(), Loc::default());
        let rest = std::mem::take(&mut function[entry].insts);
        let is_first = module.main == Some(id)
            && module.constructors.is_empty()
            && !self.session.call_graph().is_recursive(id);
        for (&global, &local) in &locals {
            self.initialize(&mut Builder { function, block: entry, loc }, global, local, is_first);
        }
        function[entry].insts.extend(rest);
        for (block, call) in calls {
            let (read, written) = (self.inputs_of(function, call), self.written_by(function, call));
            insert_before(function, block, call, |builder| {
                builder.loc = loc;
                for (&global, &local) in locals.iter().filter(|(it, _)| read.contains(it)) {
                    self.copy(builder, global, |address| [address, local]);
                }
            });
            insert_after(function, block, call, |builder| {
                for (&global, &local) in locals.iter().filter(|(it, _)| written.contains(it)) {
                    self.copy(builder, global, |address| [local, address]);
                }
            });
        }
    }

    /// At the start of the program, a global holds what its definition says.
    fn initialize(&self, builder: &mut Builder, global: GlobalId, local: Value, is_first: bool) {
        let declaration = &self.session.module()[global];
        let data = declaration.data.as_ref().filter(|data| is_first && data.relocations.is_empty());
        match (data, Type::int_of_bytes(declaration.size)) {
            (Some(data), _) if data.bytes.iter().all(|&byte| byte == 0) => {
                let args = [
                    local,
                    builder.int(Type::I8, 0),
                    builder.int(Type::I64, declaration.size as i64),
                ];
                builder.inst(Op::MemSet, &args, &[]);
            }
            (Some(data), Some(ty)) => {
                let bits =
                    data.bytes.iter().rev().fold(0, |bits, &byte| bits << 8 | i64::from(byte));
                let value = builder.int(ty, bits);
                builder.store(local, value);
            }
            _ => self.copy(builder, global, |address| [local, address]),
        }
    }

    /// `sides` gives the destination and the source, from the global's address.
    fn copy(&self, builder: &mut Builder, global: GlobalId, sides: impl Fn(Value) -> [Value; 2]) {
        let [to, from] = sides(builder.function.constant(Type::PTR, Constant::Global(global)));
        let bytes = builder.int(Type::I64, self.session.module()[global].size as i64);
        builder.inst(Op::MemCopy, &[to, from, bytes], &[]);
    }

    /// The globals that the callee's summary is written over.
    fn inputs_of(&self, function: &Function, call: Inst) -> BTreeSet<GlobalId> {
        let callee = self.session.module().defined_callee(function, call);
        let summary = callee.and_then(|callee| self.session.summary(callee).ok());
        let inputs = summary.iter().flat_map(|summary| &summary.interface.inputs);
        let roots = inputs.filter_map(Atom::as_input).flat_map(|(address, _)| address.atoms());
        roots
            .filter_map(|root| if let Atom::Global(it) = *root { Some(it) } else { None })
            .collect()
    }

    /// Any call may lead to a function whose address is taken, if only by a signal.
    fn written_by(&self, function: &Function, call: Inst) -> BTreeSet<GlobalId> {
        let targets =
            self.session.traits().address_taken.iter().copied().chain(function.callee(call));
        let defined = targets.filter(|&id| !self.session.module()[id].is_import());
        defined.flat_map(|id| Rc::unwrap_or_clone(self.written_below(id))).collect()
    }

    fn written_below(&self, id: FuncId) -> Rc<BTreeSet<GlobalId>> {
        let find = || {
            let bodies =
                self.session.functions_below(id).into_iter().map(|it| self.session.body(it));
            let stored_in = |body: std::sync::Arc<Function>| {
                let stores = body
                    .reachable_insts()
                    .filter(|&(_, it)| matches!(body[it].op, Op::Store { .. }));
                let bases = stores.map(|(_, store)| base_and_offsets(&body, body[store].args[0]).0);
                Vec::from_iter(bases.filter_map(|base| as_global(&body, base)))
            };
            Rc::new(bodies.flat_map(stored_in).collect())
        };
        self.written.borrow_mut().entry(id).or_insert_with(find).clone()
    }

    /// `posix_memalign`, which is taken to succeed, becomes a store of what `malloc` gives.
    fn allocate_by_result(&self, function: &mut Function) {
        let routines = Routines { module: self.session.module(), imports: &self.imports };
        replace_insts(function, |builder, inst| {
            let name = imported_callee(routines.module, builder.function, inst)?;
            let data = builder.function[inst].clone();
            let ("posix_memalign", &[_, place, _, size], &[status]) =
                (name, &data.args[..], &data.results[..])
            else {
                return None;
            };
            (builder.function.ty(place) == Type::PTR).then_some(())?;
            let block = routines.call(builder, "malloc", &[size], &[Type::PTR])[0];
            builder.store(place, block);
            Some([builder.int(builder.function.ty(status), 0)][..].into())
        });
    }

    /// `scanf("%d", &n)` would keep `n` in memory, where each load of it is another unknown.
    fn scan_into_temporaries(&self, function: &mut Function) {
        let module = self.session.module();
        for (block, call) in Vec::from_iter(function.reachable_insts()) {
            let is_scan = function.callee(call).is_some_and(|callee| {
                let name = module[callee].name.rsplit('_').next().unwrap_or_default();
                module[callee].is_import() && SCANNERS.contains(&name)
            });
            for at in (1..function[call].args.len()).filter(|_| is_scan) {
                let variable = function[call].args[at];
                let Some(Constant::Slot(slot)) = function.as_constant(variable) else { continue };
                let Some(ty) = Type::int_of_bytes(function.slots[slot].size) else { continue };
                let temporary =
                    function.add_slot(SlotData { variable: None, ..function.slots[slot] });
                function[call].args[at] = temporary;
                insert_after(function, block, call, |builder| {
                    let value = builder.load(ty, temporary);
                    builder.loc = builder.function[call].loc;
                    builder.store(variable, value);
                });
            }
        }
    }
}

fn insert_after(
    function: &mut Function,
    block: Block,
    inst: Inst,
    build: impl FnOnce(&mut Builder),
) {
    let after = position(function, block, inst) + 1;
    let rest = function[block].insts.split_off(after);
    build(&mut Builder { function, block, loc: Loc::default() });
    function[block].insts.extend(rest);
}

fn as_global(function: &Function, value: Value) -> Option<GlobalId> {
    match function.as_constant(value)? {
        Constant::Global(global) => Some(global),
        _ => None,
    }
}

fn is_irreducible(function: &Function) -> bool {
    let cfg = Cfg::new(function);
    Loops::new(&cfg, &Dominators::new(&cfg)).irreducible
}
