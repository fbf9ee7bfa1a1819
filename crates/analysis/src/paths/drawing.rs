//! Draws the graph of one body: its pointers, loads and stores. This is trusted.

use super::bounds::{Bounds, without_offset};
use super::graph::{
    CALL, FAR, Graph, LINK_BYTES, Manner, NODE, Origin, Pointer, Slice, Use, origins,
};
use super::intervals::Interval;
use super::{Behaviour, Ports};
use crate::analysis::Session;
use crate::arithmetic::{Atom, Poly, gcd};
use crate::model::tally_updates;
use crate::summary::{Obstacle, ObstacleKind};
use forkast_ir::{
    BinaryOp, Block, Constant, FuncId, Function, GlobalId, Inst, Loc, Op, Terminator, Type, Value,
    ValueDef,
};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;

/// No object lies this near to zero, on either side.
const NULL_PAGE: u64 = 4096;
/// A copy of up to this many bytes is followed word by word.
const LARGEST_STRUCTURE: i64 = 256;

pub struct Drawing<'a> {
    pub session: Session<'a>,
    pub function: &'a Function,
    pub bounds: Bounds<'a>,
    /// It is shared by functions that call each other.
    pub whole: &'a mut Behaviour,
    pub members: &'a BTreeMap<FuncId, Ports>,
    /// The kinds of parameters, slots and results.
    pub kinds: FxHashMap<Value, usize>,
    pub block: Block,
    pub loc: Loc,
}

impl Drawing<'_> {
    pub fn draw(mut self, ports: &Ports) -> Result<(), Obstacle> {
        let function = self.function;
        if function.calls_returns_twice {
            return Err(self.obstacle(ObstacleKind::ControlFlow));
        }
        self.kinds.extend(function.params().iter().copied().zip(ports.params.iter().copied()));
        let tallies = tally_updates(function, self.session.traits());
        self.whole.interface.tallies.extend(tallies.values());
        for block in function.reachable_blocks() {
            self.block = block;
            for &inst in function[block].insts.iter().filter(|inst| !tallies.contains_key(inst)) {
                self.loc = function[inst].loc;
                self.draw_inst(inst)?;
            }
            if let Terminator::Return(values) = &function[block].terminator {
                values
                    .iter()
                    .zip(&ports.results)
                    .for_each(|(&value, &kind)| self.give(value, kind));
            }
            for edge in function[block].terminator.edges() {
                for (&arg, &param) in edge.args.iter().zip(&function[edge.target].params) {
                    if self.bounds.induction(param).is_none() {
                        self.assign(arg, param);
                    }
                }
            }
        }
        Ok(())
    }

    pub fn obstacle(&self, kind: ObstacleKind) -> Obstacle {
        Obstacle { loc: self.loc, kind }
    }

    pub fn graph(&mut self) -> &mut Graph {
        &mut self.whole.graph
    }

    fn draw_inst(&mut self, inst: Inst) -> Result<(), Obstacle> {
        let (function, loc) = (self.function, self.loc);
        let data = &function[inst];
        match (data.op, &data.args[..]) {
            (Op::LOAD, &[address])
                if function.ty(data.results[0]) == Type::I8
                    && let Some(string) = self.bounds.scanned_string(address) =>
            {
                let at = self.pointer(string);
                self.graph().touch(at, Use::Text, 1, loc);
            }
            (Op::LOAD, &[address]) => {
                let (at, result) = (self.pointer(address), data.results[0]);
                match function.ty(result) {
                    Type::PTR => {
                        let (target, own) =
                            (self.graph().link(at, false, loc), self.kind_of(result));
                        self.graph().unify(target, own);
                    }
                    ty => self.graph().touch(at, Use::Read, ty.bytes().into(), loc),
                }
            }
            (Op::STORE, &[address, value]) => {
                let (at, ty) = (self.pointer(address), function.ty(value));
                let is_clear =
                    self.is_null(value) && (ty == Type::PTR || function.as_bits(value) == Some(0));
                if ty == Type::PTR && !is_clear {
                    let target = self.graph().link(at, true, loc);
                    self.give(value, target);
                } else {
                    let purpose = if is_clear { Use::Clear } else { Use::Write };
                    self.graph().touch(at, purpose, ty.bytes().into(), loc);
                }
            }
            (Op::MemSet, &[address, byte, bytes]) => {
                let is_clear = function.as_bits(byte) == Some(0);
                self.touch_bytes(address, if is_clear { Use::Clear } else { Use::Write }, bytes);
            }
            (Op::MemCopy, &[destination, source, bytes]) => self.copy(destination, source, bytes),
            (Op::Select, &[_, then, otherwise]) => {
                [then, otherwise].into_iter().for_each(|value| self.assign(value, data.results[0]));
            }
            (Op::Call(signature), _) => self.call(inst, signature)?,
            (Op::VaStart, _) => return Err(self.obstacle(ObstacleKind::ControlFlow)),
            (
                Op::Load { .. } | Op::Store { .. } | Op::Atomic(_) | Op::Fence | Op::ThreadLocal(_),
                _,
            ) => {
                return Err(self.obstacle(ObstacleKind::Synchronization));
            }
            _ => {}
        }
        Ok(())
    }

    fn is_null(&self, value: Value) -> bool {
        self.function.as_int(value).is_some_and(|number| number.unsigned_abs() < NULL_PAGE)
    }

    fn copy(&mut self, destination: Value, source: Value, bytes: Value) {
        let is_structure =
            |bytes: &i64| (0..=LARGEST_STRUCTURE).contains(bytes) && bytes % LINK_BYTES == 0;
        let Some(bytes) = self.function.as_int(bytes).filter(is_structure) else {
            self.touch_bytes(source, Use::Read, bytes);
            return self.touch_bytes(destination, Use::Write, bytes);
        };
        let (to, from, loc) = (self.pointer(destination), self.pointer(source), self.loc);
        let graph = self.graph();
        for offset in (0..bytes).step_by(LINK_BYTES as usize) {
            let loaded = graph.link(from.moved(offset), false, loc);
            let stored = graph.link(to.moved(offset), true, loc);
            graph.unify(loaded, stored);
        }
    }

    fn touch_bytes(&mut self, address: Value, purpose: Use, bytes: Value) {
        let (at, loc) = (self.pointer(address), self.loc);
        if let Some(bytes) = self.function.as_int(bytes).filter(|bytes| (0..FAR).contains(bytes)) {
            return self.graph().touch(at, purpose, bytes, loc);
        }
        let length = self.bounds.number(bytes, self.block);
        let reach = Interval::between(0, length.most - 1).given(length.conditions);
        let kind = self.graph().part(at, Manner::Bytes(purpose), 0..FAR, 1);
        self.graph().touch(Pointer::to(kind), purpose, 1, loc);
        self.add_slice(CALL, self.bounds.address(address, self.block).plus(reach), kind);
    }

    pub fn may_be_address(&self, value: Value) -> bool {
        self.function.ty(value) == Type::PTR && !self.is_null(value)
    }

    /// The value goes where addresses of that kind are kept.
    pub fn give(&mut self, value: Value, kind: usize) {
        if self.may_be_address(value) {
            let pointer = self.locate(value, false);
            self.graph().flow(pointer, kind);
        }
    }

    /// The value takes on what is done to that kind, but gives it nothing of its own.
    pub fn lend(&mut self, value: Value, kind: usize) {
        if self.may_be_address(value) {
            let pointer = self.pointer(value);
            self.graph().inclusions.insert((pointer, kind));
        }
    }

    /// Either way is right. A node that is lent to a pointer to its first field does not make a
    /// node of every such field, and nodes that are given to one variable share their links.
    fn assign(&mut self, value: Value, variable: Value) {
        let (kind, declared) = (self.kind_of(variable), self.function.variables.get(&variable));
        match declared.is_some_and(|it| it.fields.is_empty()) {
            true => self.lend(value, kind),
            false => self.give(value, kind),
        }
    }

    pub fn global(&mut self, id: GlobalId) -> usize {
        let global = &self.session.module()[id];
        // Like new memory, a constant that leads nowhere needs no inspection.
        if global.read_only && global.data.as_ref().is_some_and(|data| data.relocations.is_empty())
        {
            return self.graph().add_from(Origin { is_fresh: true, ..Origin::default() });
        }
        let Behaviour { globals, graph, .. } = &mut *self.whole;
        *globals.entry(id).or_insert_with(|| graph.add_plain())
    }

    /// The kind of a value that is not computed from another address.
    pub fn kind_of(&mut self, value: Value) -> usize {
        let mut origin = Origin::default();
        match self.function.def(value) {
            _ if let Some(&known) = self.kinds.get(&value) => return known,
            ValueDef::Constant(Constant::Global(global)) => return self.global(global),
            ValueDef::Constant(Constant::Function(function)) => {
                origin.functions = [function].into()
            }
            ValueDef::Constant(Constant::Slot(_)) => origin.is_fresh = true,
            ValueDef::Constant(Constant::Bits(_)) => origin.is_wild = !self.is_null(value),
            ValueDef::Param(_) => {}
            ValueDef::Result(inst) => match self.function[inst].op {
                Op::Alloca { .. } => origin.is_fresh = true,
                Op::LOAD | Op::Select | Op::Call(_) => {}
                _ => origin.is_wild = true,
            },
        }
        let kind = self.graph().add_from(origin);
        self.kinds.extend(
            self.function
                .as_constant(value)
                .is_none_or(|it| matches!(it, Constant::Slot(_)))
                .then_some((value, kind)),
        );
        kind
    }

    /// The address as it is used in the present block.
    pub fn pointer(&mut self, address: Value) -> Pointer {
        self.locate(address, true)
    }

    fn locate(&mut self, address: Value, minds_sentinels: bool) -> Pointer {
        let (element, offset) = without_offset(self.function, address);
        let (mut base, mut start, mut step) = (element, 0, 0);
        while let Some((earlier, multiple)) = self.indexed(base) {
            let (earlier, constant) = without_offset(self.function, earlier);
            (base, start, step) = (earlier, start + constant, gcd(step, multiple));
        }
        let kind = self.kind_of(base);
        let kind = if minds_sentinels { self.without_sentinel(base, kind) } else { kind };
        let object = Pointer { kind, offset: start };
        if base == element {
            return object.moved(offset);
        }
        let interval = self.bounds.address(element, self.block);
        let from = self.bounds.place(base, self.block) + i128::from(start);
        let distance = |end: &Poly| {
            let bytes = (end - &from).as_constant().filter(|bytes| bytes.abs() < FAR.into());
            bytes.filter(|_| interval.conditions.is_empty()).map(|bytes| bytes as i64)
        };
        let distances =
            distance(&interval.least).unwrap_or(-FAR)..distance(&interval.most).unwrap_or(FAR);
        let kind = self.graph().part(
            object,
            Manner::Elements,
            distances,
            i64::try_from(step).unwrap_or(1),
        );
        self.add_slice(CALL, interval, kind);
        Pointer { kind, offset }
    }

    /// The address that this one is a varying distance from, and what that is a multiple of.
    fn indexed(&self, address: Value) -> Option<(Value, i128)> {
        let function = self.function;
        let Some(data) = function.defining(address) else {
            return self.bounds.induction(address).map(|it| (it.start, it.step.into()));
        };
        let factor = || {
            let product = function.defining(data.args[1])?;
            let Op::Binary(op) = product.op else { return None };
            match (op.wrapping(), function.as_int(product.args[1])?) {
                (BinaryOp::Mul, factor) => Some(factor.into()),
                (BinaryOp::Shl, bits @ 0..32) => Some(1 << bits),
                _ => None,
            }
        };
        (data.op == Op::Binary(BinaryOp::PtrAdd)).then(|| (data.args[0], factor().unwrap_or(1)))
    }

    /// Says where addresses of the target kind are. If that depends on one pointer of the body, the
    /// slice belongs to each node that the pointer can be at, rather than to `owner`.
    pub fn add_slice(&mut self, owner: usize, interval: Interval, target: usize) {
        let is_bounded = interval.is_bounded();
        let Interval { least: first, most: last, stride, conditions } = interval;
        let slice = Slice {
            first,
            last,
            stride: stride.try_into().unwrap_or(1),
            conditions,
            except: None,
            target,
        };
        let mut pointers: Vec<Value> =
            slice.polys().flat_map(origins).filter_map(|it| it.value()).collect();
        pointers.sort();
        pointers.dedup();
        match pointers[..] {
            [] if is_bounded => _ = self.graph().kind_mut(owner).slices.insert(slice),
            [pointer] if is_bounded && owner == CALL => {
                let Pointer { kind, offset } = self.pointer(pointer);
                let node =
                    |atom: &Atom| atom.value().map(|_| Poly::from(NODE) + i128::from(offset));
                self.graph().kind_mut(kind).slices.insert(slice.substituted(&node));
            }
            _ => self.graph().kind_mut(target).origin.is_loose = true,
        }
    }
}
