//! Alias analysis. Types play no part: two accesses are apart only if they are in different
//! objects, or at different constant offsets from one address.

use super::effects::{self, Access, Effects, Reach, accesses, library_footprint};
use super::values::constant_offset;
use crate::Program;
use cranelift_entity::SecondaryMap;
use forkast_ir::{
    BinaryOp, Cfg, Constant, Function, GlobalId, Inst, Module, Op, Slot, Type, Value,
};
use rustc_hash::{FxHashMap, FxHashSet};
use std::sync::Arc;

/// What a pointer points into.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Object {
    Slot(Slot),
    /// A global that this module defines.
    Global(GlobalId),
    /// Whatever this instruction has allocated, in any of its runs.
    Fresh(Inst),
    /// Something that was there before the function was called.
    Argument,
    Unknown,
}

/// The object of each address in a function. It knows nothing of newer values.
pub struct Objects<'m> {
    module: &'m Module,
    /// Nothing stands for a block parameter that no pointer has got to yet.
    of: SecondaryMap<Value, Option<Object>>,
}

impl<'m> Objects<'m> {
    pub fn new(module: &'m Module, function: &Function, cfg: &Cfg) -> Objects<'m> {
        let mut objects =
            Objects { module, of: SecondaryMap::with_capacity(function.value_count()) };
        for &param in function.params() {
            objects.of[param] = Some(Object::Argument);
        }
        let mut changed = true;
        while std::mem::take(&mut changed) {
            for &block in cfg.order() {
                for &inst in &function[block].insts {
                    objects.visit(function, inst);
                }
                for edge in function[block].terminator.edges() {
                    for (&param, &arg) in function[edge.target].params.iter().zip(&edge.args) {
                        let is_new = objects.flow(function, arg, param);
                        changed |= is_new && cfg.position(edge.target) <= cfg.position(block);
                    }
                }
            }
        }
        objects
    }

    fn visit(&mut self, function: &Function, inst: Inst) {
        let data = &function[inst];
        let &[result] = &data.results[..] else { return };
        match data.op {
            Op::Binary(BinaryOp::PtrAdd) => self.of[result] = Some(self.of(function, data.args[0])),
            Op::Select => {
                self.flow(function, data.args[1], result);
                self.flow(function, data.args[2], result);
            }
            Op::Alloca { .. } => self.of[result] = Some(Object::Fresh(inst)),
            // `realloc` may return its argument, which is why it counts as no allocation here.
            Op::Call(_)
                if self.of[result].is_none()
                    && library_footprint(self.module, function, inst)
                        .is_some_and(|footprint| footprint.returns_fresh && !footprint.writes) =>
            {
                self.of[result] = Some(Object::Fresh(inst));
            }
            _ => {}
        }
    }

    /// Lets `to` point wherever `from` does, too. Gives whether that is news.
    fn flow(&mut self, function: &Function, from: Value, to: Value) -> bool {
        if function.ty(to) != Type::PTR {
            return false;
        }
        let (old, incoming) = (self.of[to], self.of(function, from));
        let merged = if old.is_none_or(|old| old == incoming) { incoming } else { Object::Unknown };
        self.of[to] = Some(merged);
        old != Some(merged)
    }

    pub fn of(&self, function: &Function, address: Value) -> Object {
        match function.as_constant(address) {
            Some(Constant::Slot(slot)) => Object::Slot(slot),
            Some(Constant::Global(id)) if self.module[id].data.is_some() => Object::Global(id),
            _ => self.of[address].unwrap_or(Object::Unknown),
        }
    }

    /// The objects whose addresses go anywhere that this analysis cannot follow.
    fn escaping(&self, function: &Function, cfg: &Cfg) -> FxHashSet<Object> {
        let mut escaping = FxHashSet::default();
        let mut leak = |from: Value, into: Option<Value>| {
            let object = self.of(function, from);
            if object != Object::Unknown
                && into.is_none_or(|into| self.of(function, into) != object)
            {
                escaping.insert(object);
            }
        };
        for &block in cfg.order() {
            for data in function[block].insts.iter().map(|&inst| &function[inst]) {
                let (addresses, into) = match data.op {
                    Op::Select => (1, Some(data.results[0])),
                    Op::Compare(_) | Op::MemCopy => (2, None),
                    Op::LOAD | Op::STORE | Op::MemSet | Op::Undefine => (1, None),
                    Op::Binary(BinaryOp::PtrAdd) => (1, None),
                    _ => (0, None),
                };
                data.args[addresses..].iter().for_each(|&arg| leak(arg, into));
            }
            let terminator = &function[block].terminator;
            terminator.operands().iter().for_each(|&value| leak(value, None));
            for edge in terminator.edges() {
                let passed = edge.args.iter().zip(&function[edge.target].params);
                passed.for_each(|(&arg, &param)| leak(arg, Some(param)));
            }
        }
        escaping
    }
}

/// A snapshot: ask it only about instructions that were there when it was made.
pub struct Aliases<'p> {
    program: &'p dyn Program,
    objects: Objects<'p>,
    escaping: FxHashSet<Object>,
    effects: FxHashMap<Inst, Arc<Effects>>,
}

impl<'p> Aliases<'p> {
    pub fn new(program: &'p dyn Program, function: &Function, cfg: &Cfg) -> Aliases<'p> {
        let objects = Objects::new(program.module(), function, cfg);
        let insts = cfg.order().iter().flat_map(|&block| &function[block].insts);
        let effects =
            insts.filter_map(|&inst| Some((inst, effects::effects(program, function, inst)?)));
        Aliases {
            program,
            escaping: objects.escaping(function, cfg),
            objects,
            effects: effects.collect(),
        }
    }

    pub fn object(&self, function: &Function, address: Value) -> Object {
        self.objects.of(function, address)
    }

    /// What a call, or an instruction that acts like one, does.
    pub fn effects(&self, inst: Inst) -> Option<&Effects> {
        self.effects.get(&inst).map(Arc::as_ref)
    }

    pub fn is_opaque(&self, inst: Inst) -> bool {
        self.effects(inst).is_some_and(|effects| effects.is_opaque)
    }

    /// Whether a pointer of unknown origin may lead to the object.
    pub fn is_exposed(&self, object: Object) -> bool {
        match object {
            Object::Argument | Object::Unknown => true,
            Object::Global(id) if effects::is_exposed(self.program, id) => true,
            _ => self.escaping.contains(&object),
        }
    }

    /// Whether the addresses can be in one object, in any two runs of their definitions.
    pub fn may_share_object(&self, function: &Function, a: Value, b: Value) -> bool {
        use Object::*;
        match (self.object(function, a), self.object(function, b)) {
            (a, b) if a == b => true,
            (Unknown, other) | (other, Unknown) => self.is_exposed(other),
            (Argument, global @ Global(_)) | (global @ Global(_), Argument) => {
                self.is_exposed(global)
            }
            _ => false,
        }
    }

    /// Whether two accesses can have a byte in common, given that a value which both addresses
    /// are computed from is the same at both.
    pub fn may_overlap(&self, function: &Function, a: Access, b: Access) -> bool {
        let ((base, from), (other_base, to)) =
            (constant_offset(function, a.address), constant_offset(function, b.address));
        if let (true, Some(a_bytes), Some(b_bytes)) = (base == other_base, a.bytes, b.bytes) {
            let distance = i128::from(to) - i128::from(from);
            return -i128::from(b_bytes) < distance && distance < i128::from(a_bytes);
        }
        self.may_share_object(function, a.address, b.address)
    }

    pub fn may_write(&self, function: &Function, inst: Inst, place: Access) -> bool {
        let object = self.object(function, place.address);
        if matches!(object, Object::Global(id) if self.program.module()[id].read_only) {
            return false;
        }
        match self.effects(inst) {
            Some(effects) => {
                // `errno` is an object of four bytes that the module does not define.
                let may_be_errno = matches!(object, Object::Argument | Object::Unknown)
                    && place.bytes.is_none_or(|bytes| bytes <= 4);
                effects.sets_errno && may_be_errno || self.reaches(effects, &effects.writes, object)
            }
            None => self.may_access(function, inst, place, true),
        }
    }

    pub fn may_read(&self, function: &Function, inst: Inst, place: Access) -> bool {
        match self.effects(inst) {
            Some(effects) => {
                self.reaches(effects, &effects.reads, self.object(function, place.address))
            }
            None => self.may_access(function, inst, place, false),
        }
    }

    fn may_access(&self, function: &Function, inst: Inst, place: Access, writes: bool) -> bool {
        let mut own = accesses(function, inst).into_iter();
        own.any(|access| access.writes == writes && self.may_overlap(function, access, place))
    }

    fn reaches(&self, effects: &Effects, reach: &Reach, object: Object) -> bool {
        match object {
            Object::Global(id) if effects.is_opaque || reach.globals.contains(&id) => true,
            Object::Argument | Object::Unknown
                if reach.globals.iter().any(|&id| self.is_exposed(Object::Global(id))) =>
            {
                true
            }
            _ => (effects.is_opaque || reach.pointers) && self.is_exposed(object),
        }
    }
}

/// Whether reading there cannot fault, wherever in the function it is done.
pub fn is_always_readable(module: &Module, function: &Function, access: Access) -> bool {
    let (base, offset) = constant_offset(function, access.address);
    let size = match function.as_constant(base) {
        Some(Constant::Slot(slot)) => function.slots[slot].size,
        Some(Constant::Global(id)) if module[id].data.is_some() => module[id].size,
        _ => return false,
    };
    let end = u64::try_from(offset).ok().zip(access.bytes).map(|(start, bytes)| start + bytes);
    end.is_some_and(|end| end <= size)
}
