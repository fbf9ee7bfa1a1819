//! Calls: which summary describes them, and what its atoms stand for.

use super::memory::{Loaded, input_depth};
use super::translator::{Term, Translator};
use super::{Access, Bytes, Call, Callee, Environment, markers};
use crate::arithmetic::{Atom, Poly};
use crate::summary::{Callback, Interface, Mode, Obstacle, ObstacleKind, Region, Returns, Span};
use crate::{contracts, libc};
use forkast_ir::{Constant, FuncId, Function, Inst, Loc, Marker, Op, Param, Signature, Value};
use std::collections::BTreeMap;
use std::sync::Arc;

/// The summary of a call that is known to enter `target`.
pub fn resolve_call(
    environment: &dyn Environment,
    function: &Function,
    inst: Inst,
    target: FuncId,
) -> Result<Callee, Obstacle> {
    let (module, traits, data) = (environment.module(), environment.traits(), &function[inst]);
    let obstacle = |kind| Obstacle { loc: data.loc, kind };
    let unknown = obstacle(ObstacleKind::UnknownCall(target));
    let Op::Call(signature) = data.op else { return Err(unknown) };
    if !module[target].is_import() {
        let fits =
            module.defined_callee(function, inst).is_some() || function.callee(inst).is_none();
        return if fits { environment.callee(target) } else { Err(unknown) };
    }
    if contracts::is_trusted(module, target)
        && signature.params.starts_with(&module[target].signature.params)
        && let Some(summary) = contracts::promised(module, target)
    {
        return Ok(Callee { id: target, summary: Arc::new(summary), is_recursive: false });
    }
    let text = |position: u32| {
        let Constant::Global(global) =
            function.as_constant(*data.args.get(position as usize + 1)?)?
        else {
            return None;
        };
        let contents = module[global].data.as_ref().filter(|_| module[global].read_only)?;
        contents.bytes.split(|&byte| byte == 0).next()
    };
    let summary = match Marker::of_function(module, target) {
        Some(marker) => markers::summary(marker, signature),
        None => libc::summary(&module[target].name, signature, data.loc, text),
    };
    let mut summary = summary.ok_or(unknown.clone())?;
    let effects = &mut summary.interface.effects;
    effects.sets_errno &= traits.observes_errno;
    if effects.stops && traits.observes_exit {
        Err(obstacle(ObstacleKind::ObservedExit))
    } else if effects.prints && traits.has_special_streams {
        Err(unknown)
    } else {
        Ok(Callee { id: target, summary: Arc::new(summary), is_recursive: false })
    }
}

impl Translator<'_> {
    pub fn call(&mut self, inst: Inst, signature: Signature) -> Option<Term> {
        let data = &self.function[inst];
        for (param, &arg) in signature.params.iter().zip(&data.args[1..]) {
            if let Param::ByValue(size) = *param {
                self.access(inst, Mode::Read, arg, i128::from(size).into());
            }
        }
        if let Some(target) = self.function.callee(inst) {
            return self.call_to(inst, signature, target, true);
        }
        let allowed = self.subject.environment.callbacks(signature);
        let pointer = self.term(data.args[0]).poly;
        self.require_callback(&pointer, &allowed, data.loc)?;
        for &target in allowed.iter() {
            self.call_to(inst, signature, target, false);
        }
        None
    }

    fn require_callback(
        &mut self,
        pointer: &Poly,
        allowed: &Arc<[FuncId]>,
        loc: Loc,
    ) -> Option<()> {
        match pointer.as_atom() {
            Some(Atom::Function(target)) if allowed.contains(target) => {}
            Some(atom)
                if !allowed.is_empty()
                    && (matches!(atom, Atom::Param(_)) || atom.as_input().is_some()) =>
            {
                self.model
                    .interface
                    .callbacks
                    .insert(Callback { pointer: atom.clone(), allowed: allowed.clone() });
            }
            _ => _ = self.obstruct(loc, ObstacleKind::IndirectCall)?,
        }
        Some(())
    }

    fn call_to(
        &mut self,
        inst: Inst,
        signature: Signature,
        target: FuncId,
        is_direct: bool,
    ) -> Option<Term> {
        let data = &self.function[inst];
        let callee = match resolve_call(self.subject.environment, self.function, inst, target) {
            Ok(callee) => callee,
            Err(obstacle) => return self.obstruct(obstacle.loc, obstacle.kind),
        };
        let summary = callee.summary.clone();
        let interface = &summary.interface;
        let mut call = Call {
            inst,
            point: self.point(),
            callee,
            arguments: data.args[1..].iter().map(|&arg| self.peek(arg).poly).collect(),
            bindings: BTreeMap::new(),
            mixes_objects: false,
            result_list: None,
            fresh_inputs: Vec::new(),
        };
        self.user = None;
        self.bind(&mut call, &data.args[1..]);
        call.point = self.point();
        for Callback { pointer, allowed } in &interface.callbacks {
            self.require_callback(&call.instantiate(&pointer.clone().into()), allowed, data.loc);
        }
        self.absorb(inst, interface);
        self.forget_written(&call, signature);
        let result = match data.results[..] {
            [result] if is_direct => self.result(&mut call, result),
            _ => None,
        };
        self.model.calls.push(call);
        result
    }

    fn bind(&mut self, call: &mut Call, args: &[Value]) {
        let summary = call.callee.summary.clone();
        let interface = &summary.interface;
        let pointers = interface.callbacks.iter().map(|callback| &callback.pointer);
        let mut atoms: Vec<&Atom> = interface
            .numbers
            .iter()
            .chain(&interface.addresses)
            .chain(&interface.inputs)
            .chain(pointers)
            .collect();
        atoms.sort_by_key(|&atom| (input_depth(&atom.clone().into()), atom));
        atoms.dedup();
        for atom in atoms {
            let source = match *atom {
                Atom::Param(position) => Some(Loaded::Value(args[position as usize])),
                _ => self.bind_input(call, atom),
            };
            let poly = match source {
                Some(Loaded::Value(value)) if interface.needs_exact(atom) => self.signed(value),
                Some(Loaded::Value(value)) => self.term(value).poly,
                Some(Loaded::Input(input)) => {
                    let poly = self.measured(input);
                    self.passed_inputs.extend(poly.leaves());
                    poly
                }
                None => {
                    self.model.unbound_inputs.push((call.callee.id, atom.clone()));
                    Poly::spoiled()
                }
            };
            if interface.addresses.contains(atom) {
                self.adopt_root(&poly);
            }
            call.bindings.insert(atom.clone(), poly);
        }
        for (companion, (anchor, size)) in &interface.companions {
            let [a, b] = [anchor, companion].map(|atom| call.instantiate(&atom.clone().into()));
            self.relate_roots(&a, &b, Some(*size));
            call.mixes_objects |= self.root_of(&a) != self.root_of(&b);
        }
    }

    fn bind_input(&mut self, call: &mut Call, input: &Atom) -> Option<Loaded> {
        let (inner, ty) = input.as_input()?;
        let address = call.instantiate(inner);
        let loaded = self.load(&address, ty)?;
        if let Some((root, bytes)) = self.fresh_cell(&address, ty.bytes().into()) {
            call.fresh_inputs
                .push((root, Span { start: bytes.start.into(), end: bytes.end.into() }));
        } else if call.callee.is_recursive && address != *inner {
            // An input that moves with the recursion would make the list of inputs endless.
            let is_field = address.without_constant().as_atom().is_some()
                && address.constant() == inner.constant()
                && input_depth(&address) <= input_depth(inner);
            return is_field.then_some(loaded);
        }
        Some(loaded)
    }

    /// Takes over the callee's effects and tallies.
    fn absorb(&mut self, inst: Inst, callee: &Interface) {
        self.model.interface.effects = self.model.interface.effects.union(callee.effects);
        for &tally in &callee.tallies {
            if !self.subject.retreats.tallies.contains(&tally.global) {
                self.model.interface.tallies.insert(tally);
                continue;
            }
            let bytes =
                Bytes::new(i128::from(tally.offset).into(), i128::from(tally.ty.bytes()).into());
            self.model.accesses.push(Access {
                inst,
                point: self.point(),
                loc: self.function[inst].loc,
                mode: Mode::Write,
                root: Some(Atom::Global(tally.global)),
                bytes: Some(bytes),
            });
        }
    }

    fn forget_written(&mut self, call: &Call, signature: Signature) {
        let summary = &call.callee.summary;
        let marker = Marker::of_function(self.subject.environment.module(), call.callee.id);
        if marker.is_some_and(markers::lets_others_write)
            || summary.regions.iter().any(Region::writes_anywhere)
        {
            return self.memory.clear();
        }
        let is_written = |atom: &Atom| {
            let is_copy = matches!(*atom, Atom::Param(at) if matches!(signature.params[at as usize], Param::ByValue(_)));
            let mut writes = summary.regions.iter().filter(|region| region.mode == Mode::Write);
            !is_copy
                && (call.callee.is_recursive
                    || call.mixes_objects
                    || writes.any(|region| region.extent.root() == Some(atom)))
        };
        for atom in summary.interface.addresses.iter().filter(|atom| is_written(atom)) {
            self.forget(&call.bindings[atom], None);
        }
    }

    fn result(&mut self, call: &mut Call, result: Value) -> Option<Term> {
        let own = Poly::from(Atom::Local(result));
        let term = match &call.callee.summary.interface.returns {
            Returns::Anything => return None,
            Returns::Fresh => return Some(Term::exact(Atom::Fresh(result))),
            Returns::Pointer { .. } if call.mixes_objects => return None,
            Returns::Pointer { root, scale } => Term {
                poly: call.instantiate(&root.clone().into()) + &own * *scale,
                is_exact: call.callee.summary.interface.needs_exact(root),
            },
            Returns::Number => {
                self.define_as(result, own.clone());
                Term::exact(own.clone())
            }
        };
        if !call.callee.summary.interface.inputs.is_empty() {
            self.note_recalled(&term.poly);
        }
        call.bindings.insert(Atom::Result, own);
        call.result_list = Some(self.open_claims());
        Some(term).filter(|term| !term.poly.is_spoiled())
    }
}
