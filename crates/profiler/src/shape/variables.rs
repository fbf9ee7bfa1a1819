//! Source variables, and their definitions and uses, from the loads and stores of a raw body.
//!
//! Each member of a structure is a variable of its own. An array is one variable, which a store to
//! an element only may define.

use super::calls::{CallGraph, Callee};
use super::memory::{self, Action, Effect, Object, Pointer};
use crate::profile::{Access, Definition, DefinitionKind, Position, VariableProfile};
use forkast_ir::{Function, Inst, Module, Op, Value, ValueDef, Variable};
use rustc_hash::{FxHashMap, FxHashSet};
use std::ops::Range;

/// The bytes of an object that a variable of the profile stands for.
struct Place {
    object: Object,
    /// The offset of the member, unless it is the whole object.
    member: Option<u64>,
    /// What a store must cover to replace the value. Padding is never read, and so not included.
    bytes: Range<u64>,
    is_exposed: bool,
}

pub struct Variables<'a> {
    module: &'a Module,
    calls: &'a CallGraph<'a>,
    body: &'a Function,
    escaped: FxHashSet<Object>,
    places: Vec<Place>,
    profiles: Vec<VariableProfile>,
    by_object: FxHashMap<Object, Vec<u32>>,
    /// Those that code which does not name them may change.
    shared: Vec<u32>,
    definitions: FxHashMap<(u32, Definition), u32>,
}

impl<'a> Variables<'a> {
    pub fn new(module: &'a Module, calls: &'a CallGraph, body: &'a Function) -> Variables<'a> {
        let escaping = memory::escaping_values(body).into_iter();
        let escaped = escaping.filter_map(|it| Some(memory::pointer(body, it)?.object)).collect();
        let (places, profiles, by_object, shared, definitions) = Default::default();
        let mut variables = Variables {
            module,
            calls,
            body,
            escaped,
            places,
            profiles,
            by_object,
            shared,
            definitions,
        };
        for (_, inst) in body.reachable_insts() {
            for effect in memory::effects(body, inst) {
                if let Some(pointer) = memory::pointer(body, body[inst].args[effect.operand]) {
                    variables.declare(pointer, effect);
                }
            }
        }
        variables
    }

    pub fn finish(mut self) -> Vec<VariableProfile> {
        // A structure that is read both as a whole and by members is read under several names.
        let has_whole =
            |parts: &&Vec<u32>| parts.iter().any(|&it| self.places[it as usize].member.is_none());
        let overlapping = self.by_object.values().filter(|parts| parts.len() > 1).filter(has_whole);
        overlapping.flatten().for_each(|&variable| self.profiles[variable as usize].shared = true);
        self.profiles
    }

    fn source(&self, object: Object) -> Option<(&'a Variable, u64)> {
        let (variable, size) = match object {
            Object::Slot(slot) => (&self.body.slots[slot].variable, self.body.slots[slot].size),
            Object::Global(global) => (&self.module[global].variable, self.module[global].size),
        };
        Some((variable.as_deref()?, size.max(1)))
    }

    /// The member that holds all of an access, with its bytes up to the next member.
    fn member(&self, pointer: Pointer, bytes: Option<u64>) -> Option<(&'a str, Range<u64>)> {
        let (variable, size) = self.source(pointer.object)?;
        let offsets = || variable.fields.iter().map(|&(offset, _)| offset);
        let start = offsets().filter(|&offset| offset <= pointer.offset).max()?;
        let end = offsets().filter(|&offset| offset > start).min().unwrap_or(size);
        let mut names = variable.fields.iter().filter(|(offset, _)| *offset == start);
        let (_, name) = names.next()?;
        // Members of a union, and bit-fields, share an offset.
        let is_alone = names.next().is_none() && variable.element_size.is_none();
        (is_alone && pointer.offset.saturating_add(bytes?) <= end).then_some((name, start..end))
    }

    fn find(&self, object: Object, member: Option<u64>) -> Option<u32> {
        let known = self.by_object.get(&object)?;
        known.iter().copied().find(|&index| self.places[index as usize].member == member)
    }

    /// Makes a variable of what is read, and of each local scalar, whose stores may be dead.
    fn declare(&mut self, pointer: Pointer, effect: Effect) {
        let Some((variable, size)) = self.source(pointer.object) else { return };
        let is_scalar = variable.element_size.is_none() && variable.fields.is_empty();
        let is_local = matches!(pointer.object, Object::Slot(_));
        if effect.action != Action::Read && !(is_scalar && is_local) {
            return;
        }
        let member = self.member(pointer, effect.bytes);
        let bytes = match (&member, effect.bytes) {
            (Some((_, all)), Some(read)) if !pointer.is_indexed => all.start..pointer.offset + read,
            (Some((_, all)), _) => all.clone(),
            // A wide scalar is stored in halves, of which the first stands for both.
            (None, _) if is_scalar => 0..size.min(8),
            (None, _) => 0..size,
        };
        let offset = member.as_ref().map(|(_, all)| all.start);
        if let Some(known) = self.find(pointer.object, offset) {
            let known = &mut self.places[known as usize].bytes;
            known.end = known.end.max(bytes.end);
            return;
        }
        let (is_exposed, kind) = match pointer.object {
            Object::Global(global) => (self.calls.is_exposed(global), DefinitionKind::Entry),
            slot if variable.is_parameter => {
                (self.escaped.contains(&slot), DefinitionKind::Parameter)
            }
            slot => (self.escaped.contains(&slot), DefinitionKind::Uninitialized),
        };
        let suffix = member.map_or(String::new(), |(name, _)| format!(".{name}"));
        let profile = VariableProfile {
            name: format!("{}{suffix}", variable.name),
            shared: is_exposed || !is_local,
            definitions: vec![Definition { at: variable.loc.into(), kind }],
        };
        let index = self.places.len() as u32;
        self.shared.extend(profile.shared.then_some(index));
        self.by_object.entry(pointer.object).or_default().push(index);
        self.places.push(Place { object: pointer.object, member: offset, bytes, is_exposed });
        self.profiles.push(profile);
    }

    /// Appends what one instruction reads and defines.
    pub fn add_accesses(
        &mut self,
        inst: Inst,
        callee: Option<&Callee>,
        accesses: &mut Vec<Access>,
    ) {
        let at = self.body[inst].loc.into();
        let mut writes = Vec::new();
        if let Some(callee) = callee {
            writes.extend(self.changed_by(callee).map(|it| (it, DefinitionKind::Call)));
        }
        for effect in memory::effects(self.body, inst) {
            match (effect.action, memory::pointer(self.body, self.body[inst].args[effect.operand]))
            {
                (Action::Read, Some(pointer)) => self.add_read(pointer, effect, at, accesses),
                (Action::Undefine, Some(pointer)) => {
                    let parts = self.by_object.get(&pointer.object).into_iter().flatten();
                    accesses.extend(parts.map(|&variable| Access::Write(variable, 0)));
                }
                (Action::Write, Some(_)) if self.stores_parameter(inst) => {}
                (Action::Write, Some(pointer)) => writes.extend(self.written(pointer, effect)),
                (Action::Write, None) => {
                    let exposed =
                        self.shared.iter().filter(|&&it| self.places[it as usize].is_exposed);
                    writes.extend(exposed.map(|&variable| (variable, DefinitionKind::Pointer)));
                }
                (Action::Read | Action::Undefine, None) => {}
            }
        }
        for (variable, kind) in writes {
            accesses.push(Access::Write(variable, self.define(variable, Definition { at, kind })));
        }
    }

    fn add_read(&self, pointer: Pointer, effect: Effect, at: Position, accesses: &mut Vec<Access>) {
        let member = self.member(pointer, effect.bytes).map(|(_, bytes)| bytes.start);
        if let Some(variable) = self.find(pointer.object, member) {
            let read = Access::Read { variable, at, reached_by: Vec::new() };
            // One use in the source may take several loads.
            if accesses.last() != Some(&read) {
                accesses.push(read);
            }
        }
    }

    /// Whether this is how a parameter gets into its slot, which its first definition stands for.
    fn stores_parameter(&self, inst: Inst) -> bool {
        let body = self.body;
        let uncast = |&value: &Value| {
            body.defining(value).filter(|it| matches!(it.op, Op::Cast(_))).map(|it| it.args[0])
        };
        let is_copy = matches!(body[inst].op, Op::Store { .. } | Op::MemCopy);
        let stored = std::iter::successors(body[inst].args.get(1).copied(), uncast).last();
        is_copy && stored.is_some_and(|value| body.def(value) == ValueDef::Param(body.entry()))
    }

    fn written(&self, pointer: Pointer, effect: Effect) -> Vec<(u32, DefinitionKind)> {
        let exact = effect.bytes.filter(|_| !pointer.is_indexed);
        let bytes = match (exact, self.member(pointer, effect.bytes)) {
            (Some(length), _) => pointer.offset..pointer.offset.saturating_add(length),
            (None, Some((_, member))) => member,
            (None, None) => 0..u64::MAX,
        };
        let kind = |&variable: &u32| {
            let place = &self.places[variable as usize].bytes;
            let covers = exact.is_some() && bytes.start <= place.start && place.end <= bytes.end;
            let kind = if covers { DefinitionKind::Assignment } else { DefinitionKind::Part };
            (bytes.start < place.end && place.start < bytes.end).then_some((variable, kind))
        };
        self.by_object.get(&pointer.object).into_iter().flatten().filter_map(kind).collect()
    }

    fn changed_by(&self, callee: &Callee) -> impl Iterator<Item = u32> {
        let through_pointers = self.calls.writes_through_pointers(callee);
        self.shared.iter().copied().filter(move |&variable| {
            let place = &self.places[variable as usize];
            (through_pointers && place.is_exposed)
                || matches!(place.object, Object::Global(it) if self.calls.writes(callee, it))
        })
    }

    /// The stores of one macro have one position, and so are one definition.
    fn define(&mut self, variable: u32, definition: Definition) -> u32 {
        let known = &mut self.profiles[variable as usize].definitions;
        *self.definitions.entry((variable, definition)).or_insert_with(|| {
            known.push(definition);
            known.len() as u32 - 1
        })
    }
}
