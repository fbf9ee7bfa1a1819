//! The span of addresses that an access sweeps in a whole run of a loop, and guards that two such
//! spans are apart.

use super::{Evolution, Guards, Nest, Poly, Trips};
use crate::facts::Access;
use forkast_ir::{BinaryOp, Block, Builder, Cond, Type, Value};
use std::collections::BTreeMap;
use std::ops::Range;

/// An access that some iterations skip may not reach the end of its span, so the span might wrap
/// around the address space. These bounds on its stride and on the iterations rule that out.
const MAX_PARTIAL_STRIDE: u64 = 1 << 24;
const MAX_PARTIAL_REPEATS: i64 = 1 << 32;

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Sweep {
    stride: Poly,
    trips: Trips,
    is_partial: bool,
}

/// What accesses at constant distances from each other have in common.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Track {
    origin: Poly,
    /// One for each loop in which the address moves.
    sweeps: Vec<Sweep>,
}

#[derive(Clone)]
pub struct Extent {
    track: Track,
    /// The bytes of the first access, counted from the origin.
    bytes: Range<i64>,
}

impl Extent {
    /// For an access in `block`, which is in the loop or in one inside it.
    pub fn of(evolution: &Evolution, block: Block, access: Access) -> Option<Extent> {
        let Evolution { function, nest, .. } = *evolution;
        let mut address = Poly::of_address(function, nest, access.address);
        let mut sweeps = Vec::new();
        let mut within = block;
        for id in nest.loops.enclosing(block) {
            let level = evolution.inner(nest.shape(id));
            let stride = level.stride(&address).filter(|s| evolution.is_constant_throughout(s))?;
            if stride.as_constant() != Some(0) {
                let trips = Trips::of(&level).filter(|trips| trips.is_invariant_in(evolution))?;
                let is_partial = !nest.exits_only_at_latch(function, id)
                    || !nest.dominators.dominates(within, level.shape.latch);
                if is_partial && stride.as_constant()?.unsigned_abs() > MAX_PARTIAL_STRIDE {
                    return None;
                }
                sweeps.push(Sweep { stride, trips, is_partial });
            }
            (address, within) = (level.start(&address), level.shape.header);
            if id == evolution.shape.id {
                break;
            }
        }
        let (origin, start) = address.split_constant();
        let (start, bytes) = (i32::try_from(start).ok()?, i32::try_from(access.bytes?).ok()?);
        let bytes = start.into()..i64::from(start) + i64::from(bytes);
        Some(Extent { track: Track { origin, sweeps }, bytes })
    }

    pub fn emit(&self, builder: &mut Builder, nest: &Nest, guards: &mut Guards) -> Span {
        let mut start = self.track.origin.plus(&self.bytes.start.into()).emit(builder, nest);
        let mut length = builder.int(Type::I64, 0);
        for sweep in &self.track.sweeps {
            let repeats = sweep.trips.emit_repeats(builder, nest, guards);
            if sweep.is_partial {
                guards.require(builder.compare_imm(Cond::Ult, repeats, MAX_PARTIAL_REPEATS));
            }
            let stride = sweep.stride.emit(builder, nest);
            let distance = builder.binary(BinaryOp::Mul, repeats, stride);
            let zero = builder.int(Type::I64, 0);
            let [down, up] = match sweep.stride.as_constant() {
                Some(0..) => [zero, distance],
                Some(_) => [distance, zero],
                None => {
                    [BinaryOp::SMin, BinaryOp::SMax].map(|op| builder.binary(op, distance, zero))
                }
            };
            let swept = builder.binary(BinaryOp::Sub, up, down);
            start = builder.binary(BinaryOp::Add, start, down);
            length = builder.binary(BinaryOp::Add, length, swept);
        }
        Span {
            start,
            reach: builder.binary_imm(BinaryOp::Add, length, self.bytes.end - self.bytes.start - 1),
        }
    }
}

/// Pairs of extents that must be apart. Extents on one track share a check.
#[derive(Clone, Default)]
pub struct Separations {
    pairs: BTreeMap<(Track, Track), [Range<i64>; 2]>,
}

impl Separations {
    pub fn len(&self) -> usize {
        self.pairs.len()
    }

    /// Gives nothing if the two are sure to meet.
    pub fn add(&mut self, a: Extent, b: Extent) -> Option<()> {
        let (a, b) = if a.track <= b.track { (a, b) } else { (b, a) };
        let meet = |a: &Range<i64>, b: &Range<i64>| a.start < b.end && b.start < a.end;
        let is_same_origin = a.track.origin == b.track.origin;
        if is_same_origin && a.track.sweeps.is_empty() && b.track.sweeps.is_empty() {
            return (!meet(&a.bytes, &b.bytes)).then_some(());
        }
        let added = [a.bytes, b.bytes];
        let known = self.pairs.entry((a.track, b.track)).or_insert(added.clone());
        for (known, added) in known.iter_mut().zip(added) {
            *known = known.start.min(added.start)..known.end.max(added.end);
        }
        (!is_same_origin || !meet(&known[0], &known[1])).then_some(())
    }

    pub fn emit(&self, builder: &mut Builder, nest: &Nest, guards: &mut Guards) {
        for ((a, b), [a_bytes, b_bytes]) in self.pairs.clone() {
            let a = Extent { track: a, bytes: a_bytes }.emit(builder, nest, guards);
            let b = Extent { track: b, bytes: b_bytes }.emit(builder, nest, guards);
            guards.require(a.is_apart_from(builder, b));
        }
    }
}

/// The addresses from `start` to `start + reach`, both included.
#[derive(Clone, Copy)]
pub struct Span {
    pub start: Value,
    pub reach: Value,
}

impl Span {
    /// One comparison does it: two spans meet exactly if the end of one is past the start of the
    /// other by no more than both reach together.
    pub fn is_apart_from(self, builder: &mut Builder, other: Span) -> Value {
        let end = builder.binary(BinaryOp::Add, self.start, self.reach);
        let past = builder.binary(BinaryOp::Sub, end, other.start);
        let both = builder.binary(BinaryOp::Add, self.reach, other.reach);
        builder.compare(Cond::Ugt, past, both)
    }
}
