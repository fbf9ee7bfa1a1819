//! Calls in a graph: each gets a copy of its callee's, so that a helper mixes no two of its uses.
//! This is trusted.

use super::drawing::Drawing;
use super::graph::{CALL, FAR, Graph, Manner, Origin, Pointer, Slice, Use, origins};
use super::intervals::Interval;
use super::{Behaviour, Ports};
use crate::arithmetic::{Atom, Poly, gcd};
use crate::model::resolve_call;
use crate::summary::{Extent, Grid, Mode, Obstacle, ObstacleKind, Region, Returns, Summary};
use crate::{contracts, libc};
use forkast_ir::{FuncId, Inst, InstData, Param, Signature, Value};
use std::collections::BTreeSet;

/// In kinds, before those that do not outlast the call are dropped.
const LARGEST_GRAPH: usize = 4000;

impl Drawing<'_> {
    pub fn call(&mut self, inst: Inst, signature: Signature) -> Result<(), Obstacle> {
        let (function, module, loc) = (self.function, self.session.module(), self.loc);
        let data = &function[inst];
        for (param, &arg) in signature.params.iter().zip(&data.args[1..]) {
            if let Param::ByValue(size) = *param {
                let at = self.pointer(arg);
                self.graph().touch(at, Use::Read, size.into(), loc);
            }
        }
        match (function.callee(inst), module.defined_callee(function, inst)) {
            (_, Some(callee)) if self.members.contains_key(&callee) => self.recurse(data, callee),
            (_, Some(callee)) => self.instantiate(data, &*self.session.behaviour(callee)?),
            (Some(import), None) if module[import].is_import() => {
                self.instantiate(data, &self.import(inst, signature, import)?)
            }
            (Some(misfit), None) => return Err(self.obstacle(ObstacleKind::UnknownCall(misfit))),
            (None, None) => self.call_back(inst, signature)?,
        }
        match self.graph().size() {
            ..LARGEST_GRAPH => Ok(()),
            _ => Err(self.obstacle(ObstacleKind::Unproved)),
        }
    }

    /// Arguments are only lent, or a loop over siblings would make each of them reach the next.
    fn recurse(&mut self, data: &InstData, callee: FuncId) {
        let ports = &self.members[&callee];
        data.args[1..].iter().zip(&ports.params).for_each(|(&arg, &kind)| self.lend(arg, kind));
        self.receive(data, ports.results.iter().copied());
    }

    fn pass(&mut self, arg: Value, kind: usize) {
        if self.may_be_address(arg) {
            let pointer = self.pointer(arg);
            self.graph().flow(pointer, kind);
        }
    }

    fn receive(&mut self, data: &InstData, kinds: impl Iterator<Item = usize>) {
        for (&result, kind) in data.results.iter().zip(kinds) {
            let own = self.kind_of(result);
            self.graph().unify(own, kind);
        }
    }

    /// That of this call, if it enters a function without a body.
    fn import(&self, inst: Inst, signature: Signature, id: FuncId) -> Result<Behaviour, Obstacle> {
        let summary = resolve_call(&self.session, self.function, inst, id)?.summary;
        let (module, name) = (self.session.module(), &self.session.module()[id].name);
        let behaviour = match libc::is_known(name) && !contracts::is_trusted(module, id) {
            true => Behaviour::of_library(name, &summary, signature),
            false => Behaviour::of_summary(&summary, signature),
        };
        behaviour.ok_or(self.obstacle(ObstacleKind::UnknownCall(id)))
    }

    /// The inspector sees to it that the pointer holds a function that is accounted for here.
    fn call_back(&mut self, inst: Inst, signature: Signature) -> Result<(), Obstacle> {
        let (session, data) = (self.session, &self.function[inst]);
        let mut callees = BTreeSet::new();
        for &id in &session.traits().address_taken {
            let declaration = &session.module()[id];
            if declaration.signature != signature || self.members.contains_key(&id) {
                continue;
            }
            let behaviour = match declaration.is_import() {
                true => self.import(inst, signature, id).map(Into::into),
                false => session.behaviour(id),
            };
            if let Some(behaviour) = behaviour.ok().filter(|it| it.is_harmless()) {
                self.instantiate(data, &behaviour);
                callees.insert(id);
            }
        }
        if callees.is_empty() {
            return Err(self.obstacle(ObstacleKind::IndirectCall));
        }
        let (kind, loc) = (self.graph().add_plain(), self.loc);
        let called = self.graph().kind_mut(kind);
        (called.callees, called.example) = (Some(callees), Some((false, loc)));
        self.give(data.args[0], kind);
        Ok(())
    }

    fn instantiate(&mut self, data: &InstData, callee: &Behaviour) {
        let (args, first) = (&data.args[1..], self.graph().size());
        let number = |kind| first + callee.graph.find(kind);
        let mut slices = Vec::new();
        for index in 0..callee.graph.size() {
            let mut kind = callee.graph.kind(index).clone().renumbered(number);
            let owner = if index == CALL { CALL } else { first + index };
            slices.extend(std::mem::take(&mut kind.slices).into_iter().map(|slice| (owner, slice)));
            self.graph().add(kind);
        }
        self.graph().unify(CALL, first + CALL);
        for &(pointer, included) in &callee.graph.inclusions {
            let pointer = Pointer { kind: number(pointer.kind), ..pointer };
            self.graph().inclusions.insert((pointer, number(included)));
        }
        for (owner, slice) in slices {
            match &slice.except {
                Some(sentinel) => {
                    let address = self.bound(&Slice::single(sentinel.clone(), CALL), args, callee);
                    let except = address.as_exact().filter(|it| it.is_interface()).cloned();
                    self.graph().kind_mut(owner).slices.insert(Slice { except, ..slice });
                }
                None => self.add_slice(owner, self.bound(&slice, args, callee), slice.target),
            }
        }
        args.iter()
            .zip(&callee.ports.params)
            .for_each(|(&arg, &kind)| self.pass(arg, number(kind)));
        for (&global, &kind) in &callee.globals {
            let own = self.global(global);
            self.graph().unify(own, number(kind));
        }
        self.receive(data, callee.ports.results.iter().map(|&kind| number(kind)));
        let whole = &mut *self.whole;
        whole.interface.effects = whole.interface.effects.union(callee.interface.effects);
        whole.interface.tallies.extend(&callee.interface.tallies);
        whole.stray_read = whole.stray_read.or(callee.stray_read);
    }

    /// Where a slice of the callee is, with these arguments.
    fn bound(&self, slice: &Slice, args: &[Value], callee: &Behaviour) -> Interval {
        let argument = |position: u32, is_exact: bool| {
            let (arg, kind) = (args[position as usize], callee.ports.params[position as usize]);
            let kind = callee.graph.kind(kind);
            match (kind.example.is_some() || !kind.parts.is_empty(), is_exact) {
                (false, _) => self.bounds.number(arg, self.block),
                (true, false) => self.bounds.address(arg, self.block),
                (true, true) => Interval::exact(self.bounds.place(arg, self.block)),
            }
        };
        let exactly = |atom: &Atom| match *atom {
            Atom::Param(position) => {
                Some(argument(position, true).as_exact().cloned().unwrap_or_else(Poly::spoiled))
            }
            _ => None,
        };
        let interval = |poly: &Poly| {
            Interval::of_poly(poly, &mut |atom| match *atom {
                Atom::Param(position) => argument(position, false),
                _ if origins(&atom.clone().into())
                    .iter()
                    .filter_map(exactly)
                    .any(|it| it.is_spoiled()) =>
                {
                    Interval::unknown()
                }
                _ => Interval::exact(Poly::from(atom.clone()).substitute(&exactly)),
            })
        };
        let (first, last) = (interval(&slice.first), interval(&slice.last));
        let stride = gcd(slice.stride.into(), first.stride);
        let conditions = slice.conditions.iter().map(interval);
        Interval { most: last.most, stride, ..first }
            .given(last.conditions)
            .given(conditions.flat_map(|it| it.conditions.into_iter().chain([it.least])))
    }
}

impl Behaviour {
    /// Whether the function itself, and not a clone, can run in a task.
    fn is_harmless(&self) -> bool {
        let (effects, mut globals) = (self.interface.effects, self.globals.values());
        !(effects.prints || effects.stops)
            && self.interface.tallies.is_empty()
            && globals.all(|&kind| !self.graph.kind(kind).is_written())
    }

    fn of_library(name: &str, summary: &Summary, signature: Signature) -> Option<Behaviour> {
        let mut behaviour = Behaviour::default();
        let ports =
            Ports::new(&mut behaviour.graph, signature.params.len(), signature.returns.len());
        let graph = &mut behaviour.graph;
        for region in &summary.regions {
            let Some(&Atom::Param(position)) = region.extent.root() else { return None };
            let at = Pointer::to(ports.params[position as usize]);
            // Of a whole object, the library only reads strings and frees blocks.
            match (&region.extent, region.mode) {
                (Extent::Object(_), Mode::Read) => graph.touch(at, Use::Text, 1, region.loc),
                (Extent::Object(_), _) if matches!(name, "free" | "realloc") => {
                    graph.touch(at, Use::Free, 1, region.loc)
                }
                _ => add_region(graph, at.kind, region, &summary.preconditions),
            }
        }
        for &result in &ports.results {
            let is_fresh =
                summary.interface.returns == Returns::Fresh || name.starts_with("__ctype_");
            let is_argument =
                name == "realloc" || matches!(summary.interface.returns, Returns::Pointer { .. });
            graph.kind_mut(result).origin =
                Origin { is_fresh, is_wild: !is_fresh && !is_argument, ..Origin::default() };
            if is_argument {
                graph.unify(result, ports.params[0]);
            }
        }
        behaviour.interface.effects = summary.interface.effects;
        Some(Behaviour { ports, ..behaviour }.compacted())
    }

    /// The same as an ordinary summary says, if that bounds every access.
    pub(super) fn of_summary(summary: &Summary, signature: Signature) -> Option<Behaviour> {
        let interface = &summary.interface;
        (interface.callbacks.is_empty() && interface.companions.is_empty()).then_some(())?;
        let mut behaviour = Behaviour { interface: interface.clone(), ..Behaviour::default() };
        let graph = &mut behaviour.graph;
        let ports = Ports::new(graph, signature.params.len(), signature.returns.len());
        ports.results.iter().for_each(|&result| graph.kind_mut(result).origin.is_wild = true);
        for region in &summary.regions {
            let object = match region.extent {
                Extent::Grid(Atom::Param(position), _) => ports.params[position as usize],
                Extent::Grid(Atom::Global(global), _) | Extent::Object(Atom::Global(global)) => {
                    *behaviour.globals.entry(global).or_insert_with(|| graph.add_plain())
                }
                // No kind stands for this object, so the region has to keep its bounds.
                Extent::Grid(..) => CALL,
                _ => return None,
            };
            add_region(graph, object, region, &[]);
        }
        // An empty slice, for the sake of its conditions. One that looks at an input pins it.
        let inputs =
            interface.inputs.iter().map(|it| Poly::from(it.clone()) - i128::from(i64::MIN));
        let conditions: BTreeSet<Poly> =
            inputs.chain(summary.preconditions.iter().cloned()).collect();
        if !conditions.is_empty() {
            let target = graph.part(Pointer::to(CALL), Manner::Others, 0..0, 1);
            graph.touch(Pointer::to(target), Use::Read, 1, Default::default());
            let slice = Slice { last: 0.into(), conditions, ..Slice::single(1.into(), target) };
            graph.kind_mut(CALL).slices.insert(Slice { stride: 1, ..slice });
        }
        Some(Behaviour { ports, ..behaviour }.compacted())
    }
}

/// The region is in an object of this kind. Its bounds hold if the conditions are nonnegative.
fn add_region(graph: &mut Graph, object: usize, region: &Region, conditions: &[Poly]) {
    let purpose = if region.mode == Mode::Write { Use::Write } else { Use::Read };
    let (root, Grid { strides, spans, .. }) = match &region.extent {
        Extent::Grid(root, grid) => (root, grid),
        _ => {
            let target = graph.part(Pointer::to(object), Manner::Bytes(purpose), -FAR..FAR, 1);
            graph.kind_mut(target).origin.is_loose = true;
            return graph.touch(Pointer::to(target), purpose, 1, region.loc);
        }
    };
    let target = graph.part(Pointer::to(object), Manner::Bytes(purpose), -FAR..FAR, 1);
    graph.touch(Pointer::to(target), purpose, 1, region.loc);
    let mut slice = Slice { stride: 1, ..Slice::single(root.clone().into(), target) };
    for (span, stride) in spans.iter().zip(strides.iter().chain([&1.into()])) {
        slice.first = slice.first + &span.start * stride;
        slice.last = slice.last + (&span.end - 1) * stride;
    }
    slice.conditions.extend(strides.iter().chain(conditions).cloned());
    graph.kind_mut(CALL).slices.insert(slice);
}
