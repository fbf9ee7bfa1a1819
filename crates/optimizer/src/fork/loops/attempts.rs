//! Running iterations that the program may never reach.
//!
//! Such an iteration may fault, loop for ever, or index its locals with garbage. So it runs as an
//! *attempt*: one function with no calls but pure ones, which writes only its own frame and checks
//! that it does, and which asks now and then whether it is still wanted. The runtime abandons an
//! attempt that faults. Whatever an attempt has not finished is left to the original loop.

use super::arguments::{Arguments, Results, is_scratch};
use super::counted::Counted;
use super::course::Course;
use super::tables::follow;
use super::{Nest, Shape, privates};
use crate::edit::position;
use crate::facts::{accesses, constant_offset, library_footprint, uses_in};
use crate::fork::routines::{Routines, add_words, load_word, store_word};
use crate::{canonicalize, inline_call};
use forkast_analysis::Session;
use forkast_ir::{
    BinaryOp, Block, BlockData, Builder, Cfg, Cond, Constant, Edge, FuncId, Function, Inst, Op,
    Signature, Terminator, Type, Value,
};
use rustc_hash::{FxHashMap, FxHashSet};

/// How often the inner loops of one iteration go round before it asks whether it is futile; and,
/// where only the tail could tell, before it gives up.
const TURNS_TO_ASK: i64 = 1 << 12;
const TURNS_TO_GIVE_UP: i64 = 1 << 22;

/// The stage with its callees inlined, if it then leaves no trace. What can only end the program
/// is taken out, and an attempt gives up there.
pub fn isolated(session: Session, mut function: Function) -> Option<Function> {
    session.traits().allows_attempts().then_some(())?;
    privates::flatten(session, &mut function);
    clear_dead_ends(&mut function);
    canonicalize(session.module(), &mut function);
    let locals = locals(&function);
    let is_harmless = |(_, inst): (Block, Inst)| match function[inst].op {
        Op::Call(_) => library_footprint(session.module(), &function, inst).is_some_and(|it| {
            !(it.writes || it.returns_fresh || (it.sets_errno && session.traits().observes_errno))
        }),
        Op::STORE | Op::MemCopy | Op::MemSet | Op::Undefine => {
            let address = function[inst].args[0];
            locals.contains_key(&address) || is_scratch(&function, address)
        }
        op => op.is_pure() || op == Op::LOAD,
    };
    let is_isolated =
        function.reachable_insts().all(is_harmless) && !Nest::new(&function).loops.irreducible;
    is_isolated.then_some(function)
}

fn clear_dead_ends(function: &mut Function) {
    let cfg = Cfg::new(function);
    let returns = |block: &Block| matches!(function[*block].terminator, Terminator::Return(_));
    let mut pending: Vec<Block> = cfg.order().iter().copied().filter(returns).collect();
    let mut hopeful = FxHashSet::default();
    while let Some(block) = pending.pop() {
        if hopeful.insert(block) {
            pending.extend(cfg.predecessors(block).iter().map(|&(source, _)| source));
        }
    }
    for &block in cfg.order().iter().filter(|block| !hopeful.contains(block)) {
        let BlockData { params, loc, .. } = std::mem::take(&mut function[block]);
        function[block] = BlockData { params, loc, ..BlockData::default() };
    }
}

/// For each address that looks to be in a slot, that slot's.
fn locals(function: &Function) -> FxHashMap<Value, Value> {
    let values = function.reachable_blocks().into_iter().flat_map(|it| uses_in(function, it));
    let slots = values.filter(|&it| matches!(function.as_constant(it), Some(Constant::Slot(_))));
    follow(function, &slots.collect::<Vec<_>>()).0
}

/// The isolated stage with its checks, as the runtime calls it: on its arguments in words. It
/// answers whether it has finished all its iterations.
pub fn guarded(routines: Routines, shape: &Shape, mut stage: Function) -> Function {
    let never = stage.add_block();
    add_polls(routines, shape, &mut stage, never);
    check_local_writes(&mut stage, never);

    let mut function = Function::new(Signature::simple(&[Type::PTR], &[Type::I32]));
    let (block, words) = (function.entry(), function.params()[0]);
    let builder = &mut Builder { function: &mut function, block, loc: stage[stage.entry()].loc };
    let mut operands = vec![builder.int(Type::PTR, 0)];
    for (index, &param) in stage.params().iter().enumerate() {
        operands.push(load_word(builder, words, index, stage.ty(param)));
    }
    let call = builder.inst(Op::Call(stage.signature), &operands, &[]);
    let own = Arguments::among(&operands[1..], shape);
    let done = load_word(builder, own.results, Results::DONE, Type::I64);
    let is_whole = builder.compare(Cond::Eq, done, own.count);
    let is_whole = builder.resize(is_whole, Type::I32, false);
    builder.ret(&[is_whole]);
    inline_call(&mut function, block, call, &stage);
    let no = function.int(Type::I32, 0);
    for block in function.reachable_blocks() {
        if function[block].terminator == Terminator::Unreachable {
            Builder::new(&mut function, block).ret(&[no]);
        }
    }
    canonicalize(routines.module, &mut function);
    function
}

fn add_polls(routines: Routines, shape: &Shape, stage: &mut Function, never: Block) {
    let (own, nest) = (Arguments::of(stage, shape), Nest::new(stage));
    let (mut starts, mut latches) = (Vec::new(), Vec::new());
    for (id, data) in nest.loops.iter() {
        let outermost = nest.loops.enclosing(data.header).last().unwrap_or(id);
        // Such a test is sure to fail soon, and a poll would keep the loop from being vectorized.
        let ends = |test: &Counted| {
            let bound = test.sides()[1];
            test.is_strict()
                && test.is_exact(stage)
                && stage.ty(bound).bits() <= 32
                && nest.is_invariant(outermost, bound)
        };
        if id == outermost {
            starts.push(data.header);
        } else if !(data.is_innermost && Course::of(&nest, id).tests.iter().any(ends)) {
            latches.extend(data.back_edges.iter().copied());
        }
    }
    let can_ask = shape.tail.exits.is_empty();
    let (fuel, full) = (
        add_words(stage, 1),
        stage.int(Type::I64, if can_ask { TURNS_TO_ASK } else { TURNS_TO_GIVE_UP }),
    );
    starts.into_iter().for_each(|header| Builder::new(stage, header).store(fuel, full));
    for (latch, edge) in latches {
        let polling = stage.split_edge(latch, edge);
        let (onward, asking) = (stage.split_block(polling, 0), stage.add_block());
        let builder = &mut Builder::new(stage, polling);
        let left = builder.load(Type::I64, fuel);
        let left = builder.binary_imm(BinaryOp::Add, left, -1);
        builder.store(fuel, left);
        usually(builder, left, onward, if can_ask { asking } else { never });
        builder.block = asking;
        builder.store(fuel, full);
        let question = [own.stop, own.first];
        let is_futile = routines.call(builder, "__forkast_is_futile", &question, &[Type::I32]);
        builder.branch(is_futile[0], never, onward);
    }
}

fn usually(builder: &mut Builder, condition: Value, then: Block, otherwise: Block) {
    let edge = |target, weight| Edge { weight: Some(weight), ..Edge::to(target) };
    builder.terminate(Terminator::branch(condition, edge(then, 1e4), edge(otherwise, 0.0)));
}

fn check_local_writes(stage: &mut Function, never: Block) {
    let locals = locals(stage);
    let insts = stage.reachable_insts().filter(|&(_, inst)| stage[inst].op != Op::Undefine);
    // Last first, so that splitting a block leaves the earlier ones in it.
    for (block, inst) in insts.collect::<Vec<_>>().into_iter().rev() {
        let Some(write) = accesses(stage, inst).into_iter().find(|it| it.writes) else { continue };
        let Some(&start) = locals.get(&write.address) else { continue };
        let Some(Constant::Slot(slot)) = stage.as_constant(start) else { continue };
        let (size, (base, offset)) =
            (stage.slots[slot].size, constant_offset(stage, write.address));
        let end = write.bytes.and_then(|bytes| bytes.checked_add(offset as u64));
        if base == start && end.is_some_and(|end| end <= size) {
            continue;
        }
        let bytes = match write.bytes {
            Some(bytes) => stage.int(Type::I64, bytes as i64),
            None => stage[inst].args[2],
        };
        let rest = stage.split_block(block, position(stage, block, inst));
        let builder = &mut Builder::new(stage, block);
        let size = builder.int(Type::I64, size as i64);
        let offset = builder.binary(BinaryOp::Sub, write.address, start);
        let last = builder.binary(BinaryOp::Sub, size, bytes);
        let tests = [(bytes, size), (offset, last)].map(|(a, b)| builder.compare(Cond::Ule, a, b));
        let is_inside = builder.binary(BinaryOp::And, tests[0], tests[1]);
        usually(builder, is_inside, rest, never);
    }
}

/// What takes the stage's place: it answers for no iterations, and then has `guarded` do better.
pub fn launcher(
    routines: Routines,
    shape: &Shape,
    signature: Signature,
    guarded: FuncId,
) -> Function {
    let mut function = Function::new(signature);
    let (own, block) = (Arguments::of(&function, shape), function.entry());
    let builder =
        &mut Builder { function: &mut function, block, loc: routines.module[guarded].loc };
    let zero = builder.int(Type::I64, 0);
    store_word(builder, own.results, Results::DONE, zero);
    for (position, &start) in own.combined.iter().enumerate() {
        store_word(builder, own.results, Results::value(position), start);
        store_word(builder, own.results, Results::flag(position), zero);
    }
    let words = add_words(builder.function, signature.params.len());
    for (index, param) in own.flat().into_iter().enumerate() {
        store_word(builder, words, index, param);
    }
    let body = builder.function_address(guarded);
    routines.call(builder, "__forkast_attempt", &[body, words, own.stop, own.first], &[]);
    builder.ret(&[]);
    function
}
