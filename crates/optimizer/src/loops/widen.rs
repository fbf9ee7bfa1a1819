//! Induction-variable widening: a narrow counter that indexes memory gets a 64-bit twin, and
//! becomes the twin's low half. Its own value never changes, even if it wraps around.

use super::Nest;
use super::polynomial::{Atom, Monomial, Poly};
use crate::edit::insert_before;
use crate::facts::{Homes, incoming};
use forkast_ir::{BinaryOp, Builder, CastOp, Function, Op, Substitution, Type, Value, ValueDef};
use std::collections::BTreeMap;

/// The 64-bit twin of each extended atom that has one.
pub struct Twins(BTreeMap<Atom, Value>);

impl Twins {
    /// Makes twins for those of `wanted` that a loop carries or selects, and for what these are
    /// made from. [`Twins::retire_originals`] must follow.
    pub fn new(function: &mut Function, nest: &mut Nest, mut wanted: Vec<Atom>) -> Twins {
        let mut sources: BTreeMap<Atom, Vec<Poly>> = BTreeMap::new();
        while let Some(atom) = wanted.pop() {
            if atom.extension.is_some()
                && !sources.contains_key(&atom)
                && let Some(polys) = wide_sources(function, nest, atom)
            {
                wanted.extend(polys.iter().flat_map(Poly::atoms));
                sources.insert(atom, polys);
            }
        }
        let mut twins = Twins(BTreeMap::new());
        for &atom in sources.keys() {
            let twin = match function.def(atom.value) {
                ValueDef::Param(block) => function.add_param(block, Type::I64),
                _ => {
                    let select =
                        function.make_inst(Op::Select, &[], &[Type::I64], Default::default());
                    function[select].results[0]
                }
            };
            if let Some(home) = nest.homes.of(atom.value) {
                nest.homes.set(twin, home);
            }
            twins.0.insert(atom, twin);
        }
        for (atom, polys) in sources {
            twins.define(function, nest, atom, &polys);
        }
        nest.homes = Homes::new(function, nest.cfg.order());
        twins
    }

    /// The polynomial over twins, where there are any.
    pub fn apply(&self, poly: &Poly) -> Poly {
        poly.substitute(|atom| self.0.get(&atom).map_or(atom, |&twin| Atom::plain(twin)).into())
    }

    fn define(&self, function: &mut Function, nest: &Nest, atom: Atom, sources: &[Poly]) {
        match (function.def(atom.value), function.def(self.0[&atom]), nest.homes.of(atom.value)) {
            (ValueDef::Result(narrow), ValueDef::Result(wide), Some(block)) => {
                insert_before(function, block, narrow, |builder| {
                    let mut args = builder.function[narrow].args.clone();
                    for (arg, poly) in args[1..].iter_mut().zip(sources) {
                        *arg = self.apply(poly).emit(builder, nest);
                    }
                    builder.function[wide].args = args;
                    builder.function[block].insts.push(wide);
                });
            }
            (ValueDef::Param(block), ..) => {
                for (&(source, edge), poly) in nest.cfg.predecessors(block).iter().zip(sources) {
                    let arg = self.apply(poly).emit(&mut Builder::new(function, source), nest);
                    function[source].terminator.edges_mut()[edge].args.push(arg);
                }
            }
            _ => {}
        }
    }

    /// Takes each narrow value from its twin, and each step of a narrow value too, so that the
    /// loop counts only once.
    pub fn retire_originals(self, function: &mut Function, nest: &Nest) {
        let twins: BTreeMap<Value, Value> =
            self.0.iter().map(|(atom, &twin)| (atom.value, twin)).collect();
        let mut substitution = Substitution::default();
        let mut replace = |builder: &mut Builder, narrow: Value, wide: Value| {
            substitution
                .insert(narrow, builder.cast(CastOp::Truncate, wide, builder.function.ty(narrow)));
        };
        for &block in nest.cfg.order() {
            let insts = std::mem::take(&mut function[block].insts);
            let mut builder = Builder::new(function, block);
            for param in builder.function[block].params.clone() {
                twins.get(&param).into_iter().for_each(|&twin| replace(&mut builder, param, twin));
            }
            for inst in insts {
                builder.function[block].insts.push(inst);
                let data = builder.function[inst].clone();
                if let Some(&twin) = data.results.first().and_then(|result| twins.get(result)) {
                    replace(&mut builder, data.results[0], twin);
                } else if let Op::Binary(BinaryOp::Add | BinaryOp::AddNsw) = data.op
                    && let Some((&twin, step)) =
                        twins.get(&data.args[0]).zip(builder.function.as_int(data.args[1]))
                {
                    let wide = builder.binary_imm(BinaryOp::Add, twin, step);
                    replace(&mut builder, data.results[0], wide);
                }
            }
        }
        function.substitute(&substitution);
    }
}

/// The wide form of each value that flows into a parameter or a select of a loop.
fn wide_sources(function: &Function, nest: &Nest, atom: Atom) -> Option<Vec<Poly>> {
    nest.loops
        .innermost(nest.homes.of(atom.value)?)
        .filter(|_| function.ty(atom.value) == Type::I32)?;
    let inputs: Vec<Value> = match function.defining(atom.value) {
        Some(data) if data.op == Op::Select => data.args[1..].to_vec(),
        Some(_) => return None,
        None => incoming(function, &nest.cfg, atom.value).collect(),
    };
    let source = |value| {
        let input = Atom { value, ..atom };
        // Only counting is index arithmetic. A product that a loop carries is more likely a hash.
        let counts = |(atoms, coefficient): (Monomial, i64)| {
            let is_carried = |atom: &Atom| nest.depth(atom.value) >= nest.depth(value).max(1);
            !atoms.iter().any(is_carried) || atoms.len() == 1 && coefficient.abs_diff(0) == 1
        };
        Some(Poly::expand(function, nest, input))
            .filter(|poly| poly.terms().all(counts))
            .unwrap_or(input.into())
    };
    Some(inputs.into_iter().map(source).collect())
}
