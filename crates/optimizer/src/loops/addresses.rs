//! Rewriting the addresses in loops as `invariant base + index * scale + constant`, which x86
//! computes for free. An index that needs a real multiplication is reduced in strength: it
//! becomes an induction variable of its own.

use super::polynomial::{Atom, Poly};
use super::widen::Twins;
use super::{Evolution, Nest, Shape};
use crate::edit::insert_before;
use crate::facts::binary_parts;
use forkast_ir::{BinaryOp, Block, Builder, Function, Inst, Loop, Op, Type, Value};
use std::collections::{BTreeMap, BTreeSet};

/// More new induction variables than this would not stay in registers.
const MAX_NEW_VARIABLES: usize = 6;

/// An operand that is an address, as `root + offset`.
struct Use {
    block: Block,
    inst: Inst,
    operand: usize,
    root: Value,
    offset: Poly,
}

pub fn rewrite_addresses(function: &mut Function) {
    let mut nest = Nest::prepare(function);
    let mut uses = address_uses(function, &nest);
    let wanted = uses.iter().flat_map(|address| address.offset.atoms()).collect();
    let twins = Twins::new(function, &mut nest, wanted);
    for address in &mut uses {
        address.offset = twins.apply(&address.offset);
    }
    let mut by_loop: BTreeMap<Loop, Vec<&mut Use>> = BTreeMap::new();
    for address in &mut uses {
        if let Some(id) = nest.loops.innermost(address.block)
            && nest.loops[id].is_innermost
        {
            by_loop.entry(id).or_default().push(address);
        }
    }
    for (id, uses) in by_loop {
        let shape = nest.shape(id);
        reduce_strength(function, &mut nest, shape, uses);
    }
    for address in &uses {
        insert_before(function, address.block, address.inst, |builder| {
            builder.function[address.inst].args[address.operand] =
                emit(builder, &nest, address.root, &address.offset);
        });
    }
    twins.retire_originals(function, &nest);
}

fn address_uses(function: &Function, nest: &Nest) -> Vec<Use> {
    let mut uses = Vec::new();
    for (block, inst) in
        function.reachable_insts().filter(|&(block, _)| nest.loops.innermost(block).is_some())
    {
        let operands = match function[inst].op {
            Op::Load { .. } | Op::Store { .. } => 0..1,
            Op::Select => 1..3,
            _ => continue,
        };
        for operand in operands {
            let address = function[inst].args[operand];
            if let Some((BinaryOp::PtrAdd, ..)) = binary_parts(function, address) {
                let (root, offset) = Poly::of_offset(function, nest, address);
                uses.push(Use { block, inst, operand, root, offset });
            }
        }
    }
    uses
}

/// Adds the parts of the offset from the outermost loop inwards, and the constant last.
fn emit(builder: &mut Builder, nest: &Nest, root: Value, offset: &Poly) -> Value {
    let (mut rest, constant) = offset.split_constant();
    let depths = rest.atoms().map(|atom| nest.depth(atom.value).max(nest.depth(root)));
    let mut address = root;
    for depth in depths.collect::<BTreeSet<_>>() {
        let (deeper, level) = rest.partition(|atom| nest.depth(atom.value) > depth);
        let scale = [8, 4, 2]
            .into_iter()
            .find(|scale| level.terms().all(|(_, c)| c % scale == 0))
            .unwrap_or(1);
        let index: Poly =
            level.terms().map(|(atoms, coefficient)| (atoms, coefficient / scale)).collect();
        let index = index.emit(builder, nest);
        let bytes = builder.binary_imm(BinaryOp::Mul, index, scale);
        (address, rest) = (builder.binary(BinaryOp::PtrAdd, address, bytes), deeper);
    }
    builder.offset(address, constant)
}

/// Addresses that move alike share one new variable. If they also have one base, the variable is
/// the address itself.
fn reduce_strength(function: &mut Function, nest: &mut Nest, shape: Shape, uses: Vec<&mut Use>) {
    let mut groups: BTreeMap<Poly, Vec<&mut Use>> = BTreeMap::new();
    for address in uses {
        let (moving, fixed) = address.offset.partition(|atom| nest.defines(shape.id, atom.value));
        let terms: Vec<_> = moving.terms().collect();
        let is_free =
            matches!(&terms[..], [(atoms, 1 | 2 | 4 | 8)] if atoms.len() == 1) || terms.is_empty();
        let runs_often = nest.frequencies[address.block] >= nest.frequencies[shape.header] / 2.0;
        if !is_free && runs_often && Evolution::new(function, nest, shape).stride(&moving).is_some()
        {
            address.offset = fixed;
            groups.entry(moving).or_default().push(address);
        }
    }
    for (index, (moving, members)) in groups.into_iter().enumerate() {
        let evolution = Evolution::new(function, nest, shape);
        let Some(stride) = evolution.stride(&moving).filter(|_| index < MAX_NEW_VARIABLES) else {
            members.into_iter().for_each(|address| address.offset = address.offset.plus(&moving));
            continue;
        };
        let start = evolution.start(&moving);
        let base = |address: &Use| (address.root, address.offset.split_constant().0);
        let (root, fixed) = base(members[0]);
        let is_pointer = evolution.is_invariant(root)
            && members.iter().all(|m| base(m) == (root, fixed.clone()));
        let mut builder = Builder::new(function, shape.preheader);
        let (op, first) = if is_pointer {
            (BinaryOp::PtrAdd, emit(&mut builder, nest, root, &fixed.plus(&start)))
        } else {
            (BinaryOp::Add, start.emit(&mut builder, nest))
        };
        let stride = stride.emit(&mut builder, nest);
        let variable = add_variable(function, shape, first, op, stride);
        nest.homes.set(variable, shape.header);
        for address in members {
            if is_pointer {
                (address.root, address.offset) = (variable, address.offset.minus(&fixed));
            } else {
                address.offset = address.offset.plus(&Atom::plain(variable).into());
            }
        }
    }
}

fn add_variable(
    function: &mut Function,
    shape: Shape,
    first: Value,
    op: BinaryOp,
    step: Value,
) -> Value {
    let variable = function.add_param(shape.header, Type::I64);
    let next = Builder::new(function, shape.latch).binary(op, variable, step);
    function[shape.preheader].terminator.edges_mut()[0].args.push(first);
    function[shape.latch].terminator.edges_mut()[shape.back_edge].args.push(next);
    variable
}
