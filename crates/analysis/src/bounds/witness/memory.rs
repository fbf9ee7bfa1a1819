//! The few cells whose contents a path is sure of.

use super::frame::{Frame, Known};
use super::{Object, Origin};
use crate::analysis::Session;
use crate::arithmetic::Atom;
use crate::bounds::{base_and_offsets, memory_operands};
use crate::model::resolve_call;
use crate::summary::Mode;
use forkast_ir::{Constant, GlobalId, Inst, Module, Op, Type, Value};
use std::collections::{BTreeMap, BTreeSet};

#[derive(Clone, Default)]
pub struct Memory {
    /// By object and offset.
    cells: BTreeMap<(usize, i64), (Type, Known)>,
    /// The globals that may no longer hold what their definitions say. Absent if any may not.
    changed: Option<BTreeSet<GlobalId>>,
    /// Whether the path sees every write to a global.
    follows_globals: bool,
}

impl Memory {
    /// For a path that sees every write to a global, from the start of the program or from later.
    pub fn with_globals(is_at_start: bool) -> Memory {
        let changed = is_at_start.then(BTreeSet::new);
        Memory { cells: BTreeMap::new(), changed, follows_globals: true }
    }

    pub fn load(
        &self,
        module: &Module,
        objects: &[Object],
        address: Known,
        ty: Type,
    ) -> Option<Known> {
        let Known::Address { object, offset } = address else { return None };
        if let Some(&(stored, contents)) = self.cells.get(&(object, offset)) {
            return (stored == ty).then_some(contents);
        }
        let Origin::Global(global) = objects[object].origin else { return None };
        let is_intact = self.changed.as_ref().is_some_and(|changed| !changed.contains(&global));
        let data = module[global].data.as_ref().filter(|data| data.relocations.is_empty())?;
        let start = u64::try_from(offset).ok().filter(|_| is_intact || module[global].read_only)?;
        let bytes = start..start + u64::from(ty.bytes());
        (bytes.end <= module[global].size && !ty.is_vector()).then_some(())?;
        let bytes = bytes.rev().map(|at| data.bytes.get(at as usize).copied().unwrap_or(0));
        Some(Known::Bits(bytes.fold(0, |bits, byte| bits << 8 | u64::from(byte))))
    }

    pub fn store(
        &mut self,
        objects: &[Object],
        address: Option<Known>,
        ty: Type,
        contents: Option<Known>,
    ) {
        let Some(Known::Address { object, offset }) = address else { return self.forget_all() };
        let end = offset.saturating_add(ty.bytes().into());
        let near = (object, offset.saturating_sub(Type::I64x2.bytes().into()))..(object, end);
        let overlaps = |&(_, start): &(usize, i64), (other, _): &mut (Type, Known)| {
            start.saturating_add(other.bytes().into()) > offset
        };
        self.cells.extract_if(near, overlaps).for_each(drop);
        if let Origin::Global(global) = objects[object].origin {
            self.changed.iter_mut().for_each(|changed| _ = changed.insert(global));
            if !self.follows_globals {
                return;
            }
        }
        self.cells.extend(contents.map(|contents| ((object, offset), (ty, contents))));
    }

    pub fn forget_all(&mut self) {
        (self.cells, self.changed) = Default::default();
    }

    fn forget_object(&mut self, objects: &[Object], object: usize) {
        self.cells.retain(|&(own, _), _| own != object);
        if let Origin::Global(global) = objects[object].origin {
            self.changed.iter_mut().for_each(|changed| _ = changed.insert(global));
        }
    }

    fn forget_global(&mut self, objects: &[Object], global: GlobalId) {
        self.cells.retain(|&(own, _), _| objects[own].origin != Origin::Global(global));
        self.changed.iter_mut().for_each(|changed| _ = changed.insert(global));
    }

    /// Forgets each object that the instruction may write, however often it runs. What the frame
    /// knows must hold each time.
    pub fn forget_written(
        &mut self,
        session: Session,
        objects: &[Object],
        frame: &Frame,
        inst: Inst,
    ) {
        let (function, data) = (frame.function, &frame.function[inst]);
        let forget_at = |memory: &mut Memory, address: Value| {
            let (base, _) = base_and_offsets(function, address);
            match (frame.get(base), function.as_constant(base)) {
                (Some(Known::Address { object, .. }), _) => memory.forget_object(objects, object),
                (_, Some(Constant::Global(global))) => memory.forget_global(objects, global),
                // It has not been used yet, so nothing is known of it.
                (_, Some(Constant::Slot(_))) => {}
                _ => memory.forget_all(),
            }
        };
        match data.op {
            _ if self.cells.is_empty() && self.changed.is_none() => {}
            Op::Undefine | Op::VaStart => forget_at(self, data.args[0]),
            Op::Atomic(_) | Op::Fence => self.forget_all(),
            Op::Call(_) => {
                let callee =
                    function.callee(inst).map(|id| resolve_call(&session, function, inst, id));
                let Some(Ok(callee)) = callee else { return self.forget_all() };
                let (interface, regions) = (&callee.summary.interface, &callee.summary.regions);
                interface.tallies.iter().for_each(|it| self.forget_global(objects, it.global));
                for region in regions.iter().filter(|region| region.mode == Mode::Write) {
                    match region.extent.root() {
                        Some(&Atom::Param(at)) => forget_at(self, data.args[at as usize + 1]),
                        Some(&Atom::Global(global)) => self.forget_global(objects, global),
                        _ => self.forget_all(),
                    }
                }
                if !interface.callbacks.is_empty() {
                    self.forget_all();
                }
            }
            _ => {
                let operands = memory_operands(session.module(), function, inst).into_iter();
                operands
                    .filter(|it| it.mode == Mode::Write)
                    .for_each(|it| forget_at(self, it.address));
            }
        }
    }
}
