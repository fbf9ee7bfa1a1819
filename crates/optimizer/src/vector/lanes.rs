//! The values of the new loop, and conversions between their forms.

use forkast_ir::{BinaryOp, Builder, CastOp, Cond, Op, Type, Value};
use rustc_hash::FxHashMap;

/// What stands for one value of the old loop.
#[derive(Clone)]
pub enum Lanes {
    Uniform(Value),
    Scalars(Vec<Value>),
    /// Scalars that grow by this constant from each lane to the next.
    Ramp(Vec<Value>, i64),
    /// The lanes in order, as many to a vector as fit.
    Vectors(Vec<Value>),
    /// The outcome of a comparison, as vectors of all ones or all zeros.
    Masks(Vec<Value>),
}

/// Conversions are made anew at each use. Value numbering merges them afterwards.
pub struct Table {
    pub width: usize,
    lanes: FxHashMap<Value, Lanes>,
}

impl Table {
    pub fn new(width: usize) -> Table {
        Table { width, lanes: FxHashMap::default() }
    }

    pub fn define(&mut self, value: Value, lanes: Lanes) {
        self.lanes.insert(value, lanes);
    }

    /// A value from outside the loop stands for itself.
    pub fn get(&self, value: Value) -> Lanes {
        self.lanes.get(&value).cloned().unwrap_or(Lanes::Uniform(value))
    }

    /// How many vectors hold the lanes of a scalar type.
    pub fn parts(&self, ty: Type) -> usize {
        self.width / ty.vector().lanes() as usize
    }

    pub fn scalar(&self, builder: &mut Builder, value: Value, lane: usize) -> Value {
        match self.lanes.get(&value) {
            None => value,
            Some(Lanes::Uniform(value)) => *value,
            Some(Lanes::Scalars(scalars) | Lanes::Ramp(scalars, _)) => scalars[lane],
            Some(Lanes::Vectors(parts)) => extract(builder, parts, lane),
            Some(Lanes::Masks(parts)) => {
                let bits = extract(builder, parts, lane);
                builder.compare_imm(Cond::Ne, bits, 0)
            }
        }
    }

    pub fn scalars(&self, builder: &mut Builder, value: Value) -> Vec<Value> {
        (0..self.width).map(|lane| self.scalar(builder, value, lane)).collect()
    }

    pub fn vectors(&self, builder: &mut Builder, value: Value) -> Vec<Value> {
        let ty = builder.function.ty(value);
        match self.get(value) {
            Lanes::Vectors(parts) => parts,
            Lanes::Uniform(value) => {
                vec![builder.cast(CastOp::Splat, value, ty.vector()); self.parts(ty)]
            }
            Lanes::Ramp(scalars, step) => {
                let first = builder.cast(CastOp::Splat, scalars[0], ty.vector());
                let steps: Vec<Value> = (0..self.width as i64)
                    .map(|lane| builder.int(ty, step.wrapping_mul(lane)))
                    .collect();
                pack(builder, &steps)
                    .into_iter()
                    .map(|steps| builder.binary(BinaryOp::Add, first, steps))
                    .collect()
            }
            Lanes::Scalars(_) | Lanes::Masks(_) => {
                let scalars = self.scalars(builder, value);
                pack(builder, &scalars)
            }
        }
    }
}

pub fn extract(builder: &mut Builder, parts: &[Value], lane: usize) -> Value {
    let ty = builder.function.ty(parts[0]);
    let lanes = ty.lanes() as usize;
    builder.value(Op::ExtractLane((lane % lanes) as u8), &[parts[lane / lanes]], ty.lane())
}

pub fn pack(builder: &mut Builder, scalars: &[Value]) -> Vec<Value> {
    let ty = builder.function.ty(scalars[0]).vector();
    let pack_one = |scalars: &[Value]| {
        // A reduction starts with one constant in all lanes but the first.
        let filler = scalars[usize::from(builder.function.as_constant(scalars[1]).is_some())];
        let filled = builder.cast(CastOp::Splat, filler, ty);
        let others = (0..).zip(scalars).filter(|&(_, &scalar)| scalar != filler);
        others.fold(filled, |vector, (lane, &scalar)| {
            builder.value(Op::InsertLane(lane), &[vector, scalar], ty)
        })
    };
    scalars.chunks(ty.lanes() as usize).map(pack_one).collect()
}

pub fn reverse(builder: &mut Builder, vector: Value) -> Value {
    let ty = builder.function.ty(vector);
    let bytes = ty.lane().bytes() as usize;
    let indices =
        std::array::from_fn(|byte| (16 - bytes * (byte / bytes + 1) + byte % bytes) as u8);
    builder.value(Op::Shuffle(indices), &[vector, vector], ty)
}

/// Extends or truncates integer lanes, by doubling or halving their width as often as needed.
pub fn resize(builder: &mut Builder, mut parts: Vec<Value>, to: Type, signed: bool) -> Vec<Value> {
    let halves = if signed {
        [CastOp::SWidenLow, CastOp::SWidenHigh]
    } else {
        [CastOp::UWidenLow, CastOp::UWidenHigh]
    };
    loop {
        let from = builder.function.ty(parts[0]);
        let bytes = u64::from(from.lane().bytes());
        let sized = |bytes| Type::int_of_bytes(bytes).map_or(from, Type::vector);
        parts = match bytes.cmp(&to.bytes().into()) {
            std::cmp::Ordering::Equal => return parts,
            std::cmp::Ordering::Less => {
                let pairs = parts.iter().flat_map(|&part| halves.map(|half| (half, part)));
                pairs.map(|(half, part)| builder.cast(half, part, sized(bytes * 2))).collect()
            }
            std::cmp::Ordering::Greater => {
                let half = bytes as usize / 2;
                let low_halves =
                    std::array::from_fn(|byte| (byte / half * 2 * half + byte % half) as u8);
                let narrow = |pair: &[Value]| {
                    let packed = builder.value(Op::Shuffle(low_halves), pair, from);
                    builder.cast(CastOp::Bitcast, packed, sized(bytes / 2))
                };
                parts.chunks(2).map(narrow).collect()
            }
        };
    }
}
