//! Predicts whether two instructions of a body will conflict.
//!
//! Only [`Dependences::zone`] is trusted. The rest picks sites and words verdicts.

use super::linked::Forecast;
use super::{Guard, Reason, Zone};
use crate::arithmetic::{Atom, Poly};
use crate::check::{Group, Member};
use crate::model::{Access, Bytes};
use crate::propose::strides;
use crate::summary::{Mode, Region, Span};
use forkast_ir::{Function, Inst};
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;

#[derive(Clone, Debug)]
pub enum Relation {
    /// Provided that the guards hold. With a reason, there is no sign that they will.
    Independent(BTreeSet<Guard>, Option<Reason>),
    Dependent(Reason),
}

enum Overlap {
    Never,
    /// Not unless arrays alias, rows run into each other or arithmetic wraps around.
    Hardly,
    Perhaps,
    Always,
}

pub struct Dependences<'g> {
    group: &'g Group<'g>,
    member: &'g Member,
    /// Each instruction's place in a forward order.
    order: FxHashMap<Inst, usize>,
    accesses: FxHashMap<Inst, Vec<Access>>,
    known: FxHashMap<(Inst, Inst), Relation>,
    /// The model's arithmetic is right whatever the arguments are.
    is_certain: bool,
    forecast: Option<Forecast<'g>>,
}

impl<'g> Dependences<'g> {
    pub fn new(group: &'g Group<'g>, function: &'g Function) -> Dependences<'g> {
        let member = &group.members[0];
        let mut accesses: FxHashMap<Inst, Vec<Access>> = FxHashMap::default();
        for access in group.accesses(member) {
            accesses.entry(access.inst).or_default().push(access);
        }
        for call in &member.model.calls {
            let tallies = call.callee.summary.interface.tallies.iter();
            let own = tallies.map(|tally| Atom::Global(tally.global));
            // Additions commute, so they count as reads here; but they conflict with real reads.
            let seen = |root: &Atom| {
                accesses.values().flatten().any(|access| access.root.as_ref() == Some(root))
            };
            let disturbed: Vec<Atom> = own.filter(seen).collect();
            let (inst, point, loc) = (call.inst, call.point, function[call.inst].loc);
            let write = |root| Access {
                inst,
                point,
                loc,
                mode: Mode::Write,
                root: Some(root),
                bytes: None,
            };
            accesses.entry(inst).or_default().extend(disturbed.into_iter().map(write));
        }
        let order = function.reachable_insts().map(|(_, inst)| inst).zip(0..).collect();
        let model = &member.model;
        let is_certain = model.interface.inputs.is_empty()
            && model.assumptions.is_empty()
            && group.numbers_hold(member);
        let (known, forecast) = (FxHashMap::default(), Forecast::new(function, model));
        Dependences { group, member, order, accesses, known, is_certain, forecast }
    }

    /// Predicts no conflict for these accesses.
    pub fn overlook(&mut self, is_overlooked: impl Fn(&Access) -> bool) {
        self.accesses.values_mut().for_each(|accesses| accesses.retain(|it| !is_overlooked(it)));
    }

    /// The zone of a region of the instruction's footprint.
    pub fn zone(&self, inst: Inst, region: &Region) -> Zone {
        let model = &self.member.model;
        let roots: Vec<Option<Atom>> =
            match (region.extent.root(), model.calls.iter().find(|call| call.inst == inst)) {
                (None, _) => return Zone::Unknown,
                (Some(global @ Atom::Global(_)), _) => vec![Some(global.clone())],
                // The value of an input depends on when it is loaded.
                (Some(Atom::Derived(_)), _) => return Zone::Unknown,
                (_, Some(call)) => {
                    model.accesses_of(call, region).into_iter().map(|access| access.root).collect()
                }
                (_, None) => {
                    let own = model
                        .accesses
                        .iter()
                        .filter(|access| access.inst == inst && access.mode == region.mode);
                    own.map(|access| access.root.clone()).collect()
                }
            };
        match &roots[..] {
            [Some(root)] if model.recalled.contains(root) => Zone::Unknown,
            [root] => self.zone_of(root),
            _ => Zone::Unknown,
        }
    }

    fn zone_of(&self, root: &Option<Atom>) -> Zone {
        match *root {
            Some(Atom::Global(global)) if self.group.traits.is_hidden(global) => {
                Zone::Hidden(global)
            }
            Some(Atom::Global(_)) => Zone::Older,
            Some(Atom::Param(_)) if self.member.model.interface.companions.is_empty() => {
                Zone::Older
            }
            Some(Atom::Fresh(value)) => Zone::Fresh(value),
            _ => Zone::Unknown,
        }
    }

    pub fn meets_preconditions(&self, inst: Inst) -> bool {
        let mut calls = self.member.model.calls.iter().filter(|call| call.inst == inst);
        calls.all(|call| {
            let summary = &call.callee.summary;
            summary.is_unconditional()
                || (self.is_certain
                    && summary.interface.inputs.is_empty()
                    && summary.interface.callbacks.is_empty())
        })
    }

    pub fn relate(&mut self, earlier: Inst, later: Inst) -> Relation {
        if !self.known.contains_key(&(earlier, later)) {
            self.known.insert((earlier, later), self.compare(earlier, later));
        }
        self.known[&(earlier, later)].clone()
    }

    fn compare(&self, earlier: Inst, later: Inst) -> Relation {
        if let Some(forecast) = &self.forecast {
            return forecast.relate(earlier, later);
        }
        let accesses = |inst| self.accesses.get(&inst).into_iter().flatten();
        let is_loop_carried = self.order[&earlier] >= self.order[&later];
        let (mut guards, mut doubt) = (BTreeSet::new(), None);
        for first in accesses(earlier) {
            for second in
                accesses(later).filter(|second| first.mode.max(second.mode) == Mode::Write)
            {
                let (a, b) = (first.root.clone(), second.root.clone());
                let root = a.clone().or(b.clone());
                let conflict = Reason::Conflict {
                    first: (first.mode, first.loc),
                    second: (second.mode, second.loc),
                    root,
                };
                match self.overlap(first, second, is_loop_carried) {
                    Overlap::Never => continue,
                    Overlap::Hardly => {}
                    Overlap::Perhaps => doubt = doubt.or(Some(conflict)),
                    Overlap::Always => return Relation::Dependent(conflict),
                }
                guards.insert(Guard::Apart(a.clone().min(b.clone()), a.max(b)));
            }
        }
        Relation::Independent(guards, doubt)
    }

    fn overlap(&self, first: &Access, second: &Access, is_loop_carried: bool) -> Overlap {
        let is_visible = |access: &Access| access.is_fresh() || self.group.is_visible(access);
        if !is_visible(first)
            || !is_visible(second)
            || !self.zone_of(&first.root).may_meet(self.zone_of(&second.root))
        {
            return Overlap::Never;
        }
        let moves = |atom: &Atom| {
            let mut loops = self
                .member
                .model
                .loops
                .iter()
                .filter(|model| model.blocks.contains(&first.point.block));
            is_loop_carried
                && !matches!(atom, Atom::Index(_))
                && loops.any(|model| !self.member.model.is_invariant(atom, model.header))
        };
        if first.root.iter().chain(&second.root).any(moves) {
            return Overlap::Perhaps;
        }
        match (&first.bytes, &second.bytes) {
            (Some(_), Some(_)) if first.root != second.root => Overlap::Hardly,
            (Some(a), Some(b))
                if [a, b]
                    .iter()
                    .flat_map(|bytes| bytes.offset.atoms().chain(bytes.length.atoms()))
                    .any(moves) =>
            {
                Overlap::Perhaps
            }
            (Some(a), Some(b)) => self.overlap_of_bytes(second, a, b),
            _ if first.root != second.root && first.root.is_some() && second.root.is_some() => {
                Overlap::Perhaps
            }
            _ => Overlap::Always,
        }
    }

    fn overlap_of_bytes(&self, at: &Access, a: &Bytes, b: &Bytes) -> Overlap {
        let rows = if a.indices.is_empty() && b.indices.is_empty() {
            Vec::new()
        } else {
            strides([a, b], &self.member.model)
        };
        let (first, second) = (outline(a, &rows), outline(b, &rows));
        let given = a
            .facts
            .iter()
            .chain(&b.facts)
            .filter(|fact| !fact.atoms().any(|atom| matches!(atom, Atom::Index(_))));
        let nonempty: Vec<Poly> =
            first.iter().chain(&second).map(|span| &span.end - &span.start - 1).collect();
        let context = self.group.at(self.member, at.point).with(given).with(&nonempty);
        let gaps = |(a, b): (&Span, &Span)| [&b.start - &a.end, &a.start - &b.end];
        let gaps: Vec<Poly> = first.iter().zip(&second).flat_map(gaps).collect();
        if gaps.iter().any(|gap| context.proves(gap)) {
            if rows.is_empty() && self.is_certain { Overlap::Never } else { Overlap::Hardly }
        } else if [a, b].iter().all(|bytes| fills_rows(bytes, &rows))
            && gaps.iter().all(|gap| context.proves(&(-gap - 1)))
        {
            Overlap::Always
        } else {
            Overlap::Perhaps
        }
    }
}

/// Whether it skips no row, so that it is all of its outline.
fn fills_rows(bytes: &Bytes, strides: &[Poly]) -> bool {
    (0..bytes.indices.len() as u32)
        .all(|index| strides.contains(&bytes.offset.divide(&Atom::Index(index).into()).0))
}

/// The box around the bytes, if the strides are positive.
fn outline(bytes: &Bytes, strides: &[Poly]) -> Vec<Span> {
    let corner = |pick: &dyn Fn(&Span) -> Poly| {
        let index = |atom: &Atom| match *atom {
            Atom::Index(dimension) => bytes.indices.get(dimension as usize).map(pick),
            _ => None,
        };
        Bytes::new(bytes.offset.substitute(&index), bytes.length.clone()).coordinates(strides)
    };
    let (first, last) = (corner(&|span| span.start.clone()), corner(&|span| &span.end - 1));
    first
        .into_iter()
        .zip(last)
        .map(|(first, last)| Span { start: first.start, end: last.end })
        .collect()
}
