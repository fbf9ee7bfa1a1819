//! Arrays of which each half of a range gets its own.
//!
//! A range only ever uses the array that it is given. For scratch, the left half is given a new
//! one, so the real one ends as the last iteration leaves it. For a reduction, the right half is
//! given one full of the identity, which is then merged into the left half's.

use super::chains::Operation;
use super::tables::{fixed_atom, follow};
use crate::facts::size;
use crate::fork::routines::add_address_param;
use crate::{canonicalize, inline_call};
use forkast_analysis::{Atom, Session, Usage};
use forkast_ir::{
    BinaryOp, Builder, Cond, Constant, Function, Inst, Op, Substitution, Type, Value, Variable,
};

/// In instructions.
const LARGEST_BODY: usize = 3000;
const DEEPEST_CALLS: usize = 6;

#[derive(Clone, Debug)]
pub struct Private {
    /// The array, as the range named it at first.
    pub root: Atom,
    pub name: String,
    /// The position of its address among the range's parameters. Its length comes next.
    pub position: usize,
    pub usage: Usage,
    /// Nothing but its object bounds the accesses.
    pub is_whole: bool,
}

/// Inlines all calls that do not recurse, so that every access is in sight.
pub fn flatten(session: Session, function: &mut Function) {
    for _ in 0..DEEPEST_CALLS {
        let calls = function.reachable_insts().filter_map(|(block, inst)| {
            let callee = session
                .module()
                .defined_callee(function, inst)
                .filter(|&id| !session.call_graph().is_recursive(id))?;
            Some((block, inst, session.body(callee)))
        });
        let calls: Vec<_> = calls.collect();
        let size_of = |function: &Function| size(function, &function.reachable_blocks());
        if calls.is_empty()
            || calls.iter().fold(size_of(function), |total, (.., body)| total + size_of(body))
                > LARGEST_BODY
        {
            break;
        }
        for (block, inst, body) in calls.into_iter().rev() {
            inline_call(function, block, inst, &body);
        }
        canonicalize(session.module(), function);
    }
}

/// Makes the range take the array's address and length as two more parameters, and use no other
/// name for it. Gives the position of the first.
pub fn parameterize(session: Session, function: &mut Function, root: &Atom, name: &str) -> usize {
    let position = function.params().len();
    let [address, _] = [(); 2].map(|()| add_address_param(function));
    function.variables.insert(
        address,
        Variable { name: name.into(), element_size: Some(1), ..Variable::default() }.into(),
    );
    let mut substitution = Substitution::default();
    let results = function.reachable_insts().flat_map(|(_, inst)| function[inst].results.clone());
    let mut names: Vec<Value> = function.params().iter().copied().chain(results).collect();
    if let Atom::Global(global) = *root {
        names.push(function.constant(Type::PTR, Constant::Global(global)));
    }
    for name in names.into_iter().filter(|&name| fixed_atom(function, name).as_ref() == Some(root))
    {
        substitution.insert(name, address);
    }
    function.substitute(&substitution);
    canonicalize(session.module(), function);
    position
}

/// Whether the array's address could show in a result, which a copy's would change.
pub fn shows_address(session: Session, function: &Function, position: usize) -> bool {
    let (derived, misused) = follow(function, &[function.params()[position]]);
    let is_used = |value: &Value| {
        let mut blocks = function.reachable_blocks().into_iter();
        function.reachable_insts().any(|(_, inst)| function[inst].args.contains(value))
            || blocks.any(|block| function[block].terminator.uses().any(|it| it == *value))
    };
    let may_keep = |(_, inst): (_, Inst)| {
        let data = &function[inst];
        let is_library = function.callee(inst).is_some_and(|id| session.module()[id].is_import());
        let mut pointers = data.results.iter().filter(|&&it| function.ty(it) == Type::PTR);
        matches!(data.op, Op::Call(_))
            && data.args.iter().any(|arg| derived.contains_key(arg))
            && (!is_library || pointers.any(is_used))
    };
    !misused.is_empty() || function.reachable_insts().any(may_keep)
}

/// Tests that each address is within the array. Only undefined behaviour fails the test, but a
/// summary can use it.
pub fn bound_updates(function: &mut Function, position: usize, addresses: &[Value], ty: Type) {
    let (array, length) = (function.params()[position], function.params()[position + 1]);
    let loads = function.reachable_insts().filter(|&(_, inst)| {
        function[inst].op == Op::LOAD && addresses.contains(&function[inst].args[0])
    });
    for (block, load) in loads.collect::<Vec<_>>().into_iter().rev() {
        let position =
            function[block].insts.iter().position(|&inst| inst == load).unwrap_or_default();
        let (address, rest) = (function[load].args[0], function.split_block(block, position));
        let [middle, never] = [(); 2].map(|()| function.add_block());
        let mut builder = Builder { loc: function[load].loc, function, block };
        let offset = builder.binary(BinaryOp::Sub, address, array);
        let is_after_start = builder.compare_imm(Cond::Sge, offset, 0);
        builder.branch(is_after_start, middle, never);
        builder.block = middle;
        let last = builder.binary_imm(BinaryOp::AddNsw, length, -i64::from(ty.bytes()));
        let is_before_end = builder.compare(Cond::Sle, offset, last);
        builder.branch(is_before_end, rest, never);
    }
}

impl Private {
    /// The arrays for the two halves of a range whose parameters are `own`.
    pub fn for_halves(&self, builder: &mut Builder, own: &[Value]) -> [Value; 2] {
        let (array, length) = (own[self.position], own[self.position + 1]);
        let copy = builder.value(Op::Alloca { align: 64 }, &[length], Type::PTR);
        let Usage::Reduction { op, ty, .. } = self.usage else { return [copy, array] };
        let neutral = Operation::Binary(op).identity(builder, ty);
        for_each_element(builder, length, ty, |builder, offset| {
            let address = builder.binary(BinaryOp::PtrAdd, copy, offset);
            builder.store(address, neutral);
        });
        [array, copy]
    }

    pub fn merge(&self, builder: &mut Builder, own: &[Value], [array, copy]: [Value; 2]) {
        let Usage::Reduction { op, ty, .. } = self.usage else { return };
        for_each_element(builder, own[self.position + 1], ty, |builder, offset| {
            let [into, from] =
                [array, copy].map(|base| builder.binary(BinaryOp::PtrAdd, base, offset));
            let part = builder.load(ty, from);
            // An element that was never updated need not exist.
            let [changed, done] = [(); 2].map(|()| builder.function.add_block());
            let neutral = Operation::Binary(op).identity(builder, ty);
            let differs = if ty.is_float() { Cond::FNe } else { Cond::Ne };
            let is_changed = builder.compare(differs, part, neutral);
            builder.branch(is_changed, changed, done);
            builder.block = changed;
            let old = builder.load(ty, into);
            let new = builder.binary(op, old, part);
            builder.store(into, new);
            builder.jump(done, &[]);
            builder.block = done;
        });
    }

    pub fn describe(&self) -> String {
        match self.usage {
            Usage::Scratch => format!("has its own copy of {}", self.name),
            Usage::Reduction { op, .. } => format!("reduces {} by {op}", self.name),
        }
    }
}

fn for_each_element(
    builder: &mut Builder,
    length: Value,
    ty: Type,
    visit: impl FnOnce(&mut Builder, Value),
) {
    let [header, body, done] = [(); 3].map(|()| builder.function.add_block());
    let (offset, zero) = (builder.function.add_param(header, Type::I64), builder.int(Type::I64, 0));
    builder.jump(header, &[zero]);
    builder.block = header;
    let next = builder.binary_imm(BinaryOp::AddNsw, offset, ty.bytes().into());
    let fits = builder.compare(Cond::Sle, next, length);
    builder.branch(fits, body, done);
    builder.block = body;
    visit(builder, offset);
    builder.jump(header, &[next]);
    builder.block = done;
}
