//! Making sure that lanes do not see each other's stores out of order.
//!
//! In lockstep, an access of a later lane overtakes every access of an earlier lane that comes
//! after it in the loop's body. Such pairs must be to different bytes if one of them is a store.
//! That is so if they move in step at a safe distance, if each lane keeps to its own column of a
//! matrix, or if they sweep separate extents.

use super::forms::Forms;
use crate::facts::{Access, Aliases, accesses};
use crate::loops::{Evolution, Extent, Guards, Nest, Poly, Separations};
use forkast_ir::{BinaryOp, Block, Builder, Cond, Inst};
use std::collections::BTreeMap;
use std::ops::Range;

const MAX_CHECKS: usize = 12;
const MAX_STRIDE: u64 = 1 << 30;

/// What must be checked while the program runs.
#[derive(Default)]
pub struct Dependences {
    /// Distances between accesses that move in step, with the values that each must not have.
    distances: BTreeMap<Poly, Range<i64>>,
    separations: Separations,
    /// Loads whose addresses cannot be foreseen, as through an array of rows, with their strides.
    /// Each is checked against `stored` as it comes up. No lane has stored anything by then, so
    /// the old loop can still take over.
    pub watched: BTreeMap<Inst, i64>,
    pub stored: BTreeMap<Inst, Extent>,
}

struct Reference {
    block: Block,
    inst: Inst,
    access: Access,
    bytes: i64,
    address: Poly,
    stride: Option<i64>,
    is_in_inner_loop: bool,
}

impl Reference {
    /// The bytes by which the one inner loop around the access moves it, or zero if there is none.
    fn pitch(&self, evolution: &Evolution) -> Option<Poly> {
        let nest = evolution.nest;
        let Some(inner) = nest.loops.innermost(self.block).filter(|_| self.is_in_inner_loop) else {
            return evolution.stride(&self.address).map(|_| Poly::default());
        };
        let inner = evolution.inner(nest.shape(inner));
        evolution.stride(&inner.start(&self.address))?;
        inner.stride(&self.address).filter(|pitch| evolution.is_constant_throughout(pitch))
    }
}

impl Dependences {
    pub fn new(
        evolution: &Evolution,
        aliases: &Aliases,
        forms: &Forms,
        width: usize,
    ) -> Option<Dependences> {
        let function = evolution.function;
        let references = references(evolution, forms);
        let insts = evolution.nest.insts(function, evolution.shape.id);
        let calls: Vec<Inst> =
            insts.iter().map(|&(_, inst)| inst).filter(|&i| aliases.effects(i).is_some()).collect();
        let stores_early = references.iter().any(|r| r.access.writes && r.is_in_inner_loop);
        let first_store =
            references.iter().position(|r| r.access.writes).filter(|_| !stores_early).unwrap_or(0);
        let mut dependences = Dependences::default();
        for (index, later) in references.iter().enumerate() {
            // The only calls are those that set `errno`, which is too small to be swept.
            let sweeps = later.stride.is_some_and(|stride| stride.abs() >= 4);
            if !sweeps && calls.iter().any(|&call| aliases.may_write(function, call, later.access))
            {
                return None;
            }
            if later.access.writes {
                later.stride.filter(|stride| stride.abs() >= later.bytes)?;
                if evolution.stride(&later.address).is_none() {
                    dependences.keep_in_columns(evolution, later, later, width as i64)?;
                }
            }
            for (position, earlier) in references[..index].iter().enumerate() {
                if (earlier.access.writes || later.access.writes)
                    && aliases.may_share_object(
                        function,
                        earlier.access.address,
                        later.access.address,
                    )
                {
                    let may_watch = position < first_store;
                    dependences.add(evolution, earlier, later, width as i64, may_watch)?;
                }
            }
        }
        let checks = dependences.distances.len() + dependences.separations.len();
        (checks + dependences.watched.len() * dependences.stored.len() <= MAX_CHECKS)
            .then_some(dependences)
    }

    fn add(
        &mut self,
        evolution: &Evolution,
        earlier: &Reference,
        later: &Reference,
        width: i64,
        may_watch: bool,
    ) -> Option<()> {
        let distance = later.address.minus(&earlier.address);
        if let Some(stride) = earlier.stride.filter(|&stride| Some(stride) == later.stride)
            && evolution.is_constant_throughout(&distance)
            && evolution.stride(&later.address).is_some()
        {
            self.keep_behind(earlier, later, stride, width)?;
            // In an inner loop, each of the two also comes after the other.
            let is_mutual = earlier.is_in_inner_loop && later.is_in_inner_loop;
            return if is_mutual {
                self.keep_behind(later, earlier, stride, width)
            } else {
                Some(())
            };
        }
        if self.keep_in_columns(evolution, earlier, later, width).is_some() {
            return Some(());
        }
        let [first, second] = [earlier, later].map(|r| Extent::of(evolution, r.block, r.access));
        match first {
            Some(first) => self.separations.add(first, second?),
            None if may_watch && earlier.is_in_inner_loop => {
                self.watched.insert(earlier.inst, earlier.stride.filter(|&stride| stride >= 0)?);
                self.stored.insert(later.inst, second?);
                Some(())
            }
            None => None,
        }
    }

    /// Keeps `later` in any lane off the bytes of `earlier` in the lanes after it.
    fn keep_behind(
        &mut self,
        earlier: &Reference,
        later: &Reference,
        stride: i64,
        width: i64,
    ) -> Option<()> {
        let (symbolic, constant) = later.address.minus(&earlier.address).split_constant();
        let constant = i64::from(i32::try_from(constant).ok()?);
        let forbidden = |lanes: i64| {
            stride * lanes - later.bytes + 1 - constant..stride * lanes + earlier.bytes - constant
        };
        if symbolic.as_constant().is_some() {
            return (1..width).all(|lanes| !forbidden(lanes).contains(&0)).then_some(());
        }
        self.forbid(symbolic.clone(), forbidden(1));
        self.forbid(symbolic, forbidden(width - 1));
        Some(())
    }

    /// Accepts two accesses to one column of a matrix, whose rows an inner loop walks, provided
    /// that a row is no shorter than a strip.
    fn keep_in_columns(
        &mut self,
        evolution: &Evolution,
        a: &Reference,
        b: &Reference,
        width: i64,
    ) -> Option<()> {
        let stride = a.stride.filter(|&stride| Some(stride) == b.stride && a.bytes == b.bytes)?;
        let [a_pitch, b_pitch] = [a.pitch(evolution)?, b.pitch(evolution)?];
        let pitches = [a_pitch, b_pitch].into_iter().filter(|pitch| pitch.as_constant() != Some(0));
        let pitch = pitches.map(Some).reduce(|a, b| a.filter(|a| Some(a) == b.as_ref()))??;
        if stride.abs() < a.bytes || !b.address.minus(&a.address).is_small_multiple_of(&pitch) {
            return None;
        }
        let strip = stride.abs() * (width - 1) + a.bytes;
        match pitch.as_constant() {
            Some(pitch) => {
                (strip as u64..=MAX_STRIDE).contains(&pitch.unsigned_abs()).then_some(())?
            }
            None => self.forbid(pitch, 1 - strip..strip),
        }
        Some(())
    }

    fn forbid(&mut self, distance: Poly, values: Range<i64>) {
        let known = self.distances.entry(distance).or_insert(values.clone());
        *known = known.start.min(values.start)..known.end.max(values.end);
    }

    pub fn emit(&self, builder: &mut Builder, nest: &Nest, guards: &mut Guards) {
        for (distance, forbidden) in &self.distances {
            let distance = distance.emit(builder, nest);
            let position = builder.binary_imm(BinaryOp::Sub, distance, forbidden.start);
            guards.require(builder.compare_imm(
                Cond::Uge,
                position,
                forbidden.end - forbidden.start,
            ));
        }
        self.separations.emit(builder, nest, guards);
    }
}

/// The loads and stores, in the order of the loop's body.
fn references(evolution: &Evolution, forms: &Forms) -> Vec<Reference> {
    let Evolution { function, nest, shape, .. } = *evolution;
    let reference = |(block, inst)| {
        let access = *accesses(function, inst).first()?;
        let stride = forms.strides.get(&inst).and_then(Poly::as_constant);
        Some(Reference {
            block,
            inst,
            access,
            bytes: access.bytes? as i64,
            address: Poly::of_address(function, nest, access.address),
            stride: stride.filter(|stride| stride.unsigned_abs() <= MAX_STRIDE),
            is_in_inner_loop: nest.loops.innermost(block) != Some(shape.id),
        })
    };
    nest.insts(function, shape.id).into_iter().filter_map(reference).collect()
}
