//! The range of each integer variable and array, and so the bits that it needs.
//!
//! A range is the hull of the constant bounds that the prover finds for each value stored. What is
//! loaded from an array is taken to be in that array's range, so ranges grow until they support
//! each other; one that keeps growing becomes its whole type's.

mod flows;

use super::PROGRAM_BUDGET;
use super::program::{function_around, reachable_bodies};
use super::settled::settle;
use crate::analysis::Session;
use crate::arithmetic::{Atom, Budget, Context, Poly};
use crate::check::Group;
use crate::model::Question;
use flows::{Flows, Holder, Source, flows};
use forkast_ir::{FuncId, Function, Global, Inst, Integer, Loc, Symbol, Type};
use std::collections::BTreeMap;

/// How often a range may grow before it is given up.
const MOST_ROUNDS_OF_GROWTH: u32 = 4;

/// The least and the greatest value.
type Range = (i128, i128);

#[derive(Clone, Debug)]
pub struct Width {
    /// Absent for a global.
    pub function: Option<FuncId>,
    pub name: String,
    pub loc: Loc,
    /// Absent for a scalar.
    pub elements: Option<u64>,
    pub declared_bits: u32,
    pub least: i128,
    pub greatest: i128,
}

impl Width {
    /// A range without negative values needs no sign.
    pub fn needed_bits(&self) -> u32 {
        let digits = |number: i128| i128::BITS - number.max(0).leading_zeros();
        (digits(self.greatest).max(digits(-self.least - 1)) + u32::from(self.least < 0)).max(1)
    }
}

/// In the order of their declarations. `flatten` is as for the findings on bounds, but must keep
/// each variable's stores.
pub fn bit_widths(session: Session, flatten: &dyn Fn(FuncId) -> Function) -> Vec<Width> {
    let (module, budget) = (session.module(), Budget::new(PROGRAM_BUDGET));
    let question = Question { given: None, is_about_values: true };
    let bodies: Vec<Body> = reachable_bodies(session, flatten)
        .map(|(id, function)| Body {
            flows: flows(session, &function),
            group: settle(session, id, &function, question, &budget).map(|(group, _)| group),
        })
        .collect();
    let mut ranges = initial_ranges(session);
    let mut growth: BTreeMap<Holder, u32> = BTreeMap::new();
    let mut pending: Vec<&Body> = bodies.iter().collect();
    while !pending.is_empty() {
        let before = ranges.clone();
        pending.iter().for_each(|body| body.add_ranges(session, &mut ranges));
        for (holder, range) in ranges.iter_mut().filter(|(it, range)| before.get(it) != Some(range))
        {
            let rounds = growth.entry(holder.clone()).or_default();
            *rounds += 1;
            if *rounds > MOST_ROUNDS_OF_GROWTH {
                *range = whole(holder.integer);
            }
        }
        let is_stale =
            |body: &&Body| body.flows.loads.values().any(|it| before.get(it) != ranges.get(it));
        pending = bodies.iter().filter(is_stale).collect();
    }
    let width = |(Holder { loc, name, integer, elements }, (least, greatest))| {
        let function = function_around(module, loc);
        Width { function, name, loc, elements, declared_bits: integer.bits, least, greatest }
    };
    ranges.into_iter().map(width).collect()
}

fn whole(Integer { bits, is_signed }: Integer) -> Range {
    let least = if is_signed { -(1 << (bits - 1)) } else { 0 };
    (least, least + (1 << bits) - 1)
}

fn hull(a: Range, b: Range) -> Range {
    (a.0.min(b.0), a.1.max(b.1))
}

/// What the program's globals start with. Anything may happen to one whose address is in data.
fn initial_ranges(session: Session) -> BTreeMap<Holder, Range> {
    let globals = &session.module().globals;
    let relocations = || globals.values().flat_map(|it| &it.data).flat_map(|it| &it.relocations);
    let defined = globals.iter().filter(|(_, global)| global.data.is_some());
    let ranges = defined.filter_map(|(id, global)| {
        let holder = Holder::new(global.variable.as_deref(), global.size)?;
        let is_unseen =
            global.thread_local || relocations().any(|it| it.target == Symbol::Global(id));
        let range = if is_unseen && !global.read_only {
            whole(holder.integer)
        } else {
            contents(global, holder.integer)
        };
        Some((holder, range))
    });
    ranges.collect()
}

fn contents(global: &Global, integer: Integer) -> Range {
    let Some(data) = global.data.as_ref().filter(|data| data.relocations.is_empty()) else {
        return whole(integer);
    };
    let elements = data.bytes.chunks(integer.bits as usize / 8).map(|bytes| {
        wrapped(bytes.iter().rev().fold(0, |bits, &byte| bits << 8 | i128::from(byte)), integer)
    });
    let rest = ((data.bytes.len() as u64).next_multiple_of(u64::from(integer.bits / 8))
        < global.size)
        .then_some(0);
    elements.chain(rest).map(|value| (value, value)).reduce(hull).unwrap_or_default()
}

fn wrapped(number: i128, integer: Integer) -> i128 {
    let (least, _) = whole(integer);
    (number - least).rem_euclid(1 << integer.bits) + least
}

struct Body<'a> {
    flows: Flows,
    group: Option<Group<'a>>,
}

impl Body<'_> {
    fn add_ranges(&self, session: Session, ranges: &mut BTreeMap<Holder, Range>) {
        let loaded = self.facts_about_loads(ranges);
        for (holder, source) in &self.flows.sources {
            let (all, known) = (whole(holder.integer), ranges.get(holder).copied());
            let range = match *source {
                _ if known == Some(all) => continue,
                Source::Stored(store) => self.stored_range(store, holder.integer, &loaded),
                Source::Zero => Some((0, 0)),
                Source::Constants(global) => {
                    Some(contents(&session.module()[global], holder.integer))
                }
                Source::Anything => None,
            };
            let range = range.unwrap_or(all);
            ranges.insert(holder.clone(), hull(range, known.unwrap_or(range)));
        }
    }

    /// The model reads a loaded value as signed, and has another atom for it as unsigned. An array
    /// that has no range yet can only have been left as it was, or cleared.
    fn facts_about_loads(&self, ranges: &BTreeMap<Holder, Range>) -> Vec<Poly> {
        let mut facts = Vec::new();
        for (&value, holder) in &self.flows.loads {
            let (least, greatest) = ranges.get(holder).copied().unwrap_or_default();
            let (signed, bits) = (Poly::from(Atom::Local(value)), holder.integer.bits);
            let unsigned =
                Type::int_of_bytes((bits / 8).into()).map(|ty| signed.wrapped(ty, false));
            let as_signed = Some(signed).filter(|_| greatest < 1 << (bits - 1));
            for reading in as_signed.into_iter().chain(unsigned.filter(|_| least >= 0)) {
                facts.extend([&reading - least, -reading + greatest]);
            }
        }
        facts
    }

    fn stored_range(&self, store: Inst, integer: Integer, loaded: &[Poly]) -> Option<Range> {
        let (group, all) = (self.group.as_ref()?, whole(integer));
        let member = &group.members[0];
        let (point, term) = member.model.observations.stored.get(&store)?;
        if let Some(number) = term.poly.as_constant().map(|number| wrapped(number, integer)) {
            return Some((number, number));
        }
        let context = group.at(member, *point).with(loaded);
        // An exact value is within the signed type, with no need of a proof.
        let limits = term.is_exact.then(|| whole(Integer { is_signed: true, ..integer }));
        let least = upper_bound(&context, &-&term.poly).map(|it| -it).max(limits.map(|it| it.0))?;
        let greatest =
            upper_bound(&context, &term.poly).into_iter().chain(limits.map(|it| it.1)).min()?;
        (all.0 <= least && least <= greatest && greatest <= all.1).then_some((least, greatest))
    }
}

fn upper_bound(context: &Context, poly: &Poly) -> Option<i128> {
    let candidates = context.upper_bounds(poly, &|_| false);
    let mut candidates: Vec<i128> = candidates.iter().filter_map(Poly::as_constant).collect();
    candidates.sort();
    candidates.into_iter().find(|&bound| context.proves(&(-poly + bound)))
}
