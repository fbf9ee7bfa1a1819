//! Predicts conflicts at a site whose calls are inspected. Nothing here is trusted.
//!
//! Regions say nothing about such calls. So only what is plain to see counts as a conflict: two
//! accesses to one field, or an access to a field of a call's argument that the call uses too.

use super::dependence::Relation;
use super::{Guard, Reason};
use crate::model::Model;
use crate::paths::{Paths, without_offset};
use crate::summary::Mode;
use forkast_ir::{Function, Inst, Op, Value};

const DEEPEST_COMPARISON: u32 = 6;

pub struct Forecast<'a> {
    function: &'a Function,
    model: &'a Model,
}

impl<'a> Forecast<'a> {
    pub fn new(function: &'a Function, model: &'a Model) -> Option<Forecast<'a>> {
        let is_inspected = model.calls.iter().any(|call| call.callee.summary.paths.is_some());
        is_inspected.then_some(Forecast { function, model })
    }

    pub fn relate(&self, earlier: Inst, later: Inst) -> Relation {
        match self.conflict(earlier, later) {
            Some(reason) => Relation::Dependent(reason),
            None => Relation::Independent([Guard::Inspection].into(), None),
        }
    }

    fn conflict(&self, earlier: Inst, later: Inst) -> Option<Reason> {
        let (mode, node, offset) = self.access(later)?;
        let first = match self.access(earlier) {
            Some((first, other, at)) => {
                (at == offset && self.look_alike(node, other, 0)).then_some(first)?
            }
            None => {
                let mut args = self.function[earlier].args.iter().skip(1);
                let position = args.position(|&arg| self.look_alike(node, arg, 0))?;
                self.paths(earlier)?.use_of_field(position as u32, offset)?
            }
        };
        let [first, second] =
            [(first, self.function[earlier].loc), (mode, self.function[later].loc)];
        (first.0.max(mode) == Mode::Write).then_some(Reason::Conflict { first, second, root: None })
    }

    fn paths(&self, inst: Inst) -> Option<&Paths> {
        self.model.calls.iter().find(|call| call.inst == inst)?.callee.summary.paths.as_deref()
    }

    fn access(&self, inst: Inst) -> Option<(Mode, Value, i64)> {
        let mode = match self.function[inst].op {
            Op::LOAD => Mode::Read,
            Op::STORE => Mode::Write,
            _ => return None,
        };
        let (node, offset) = without_offset(self.function, self.function[inst].args[0]);
        Some((mode, node, offset))
    }

    /// Whether the two are computed and loaded in the same way.
    fn look_alike(&self, a: Value, b: Value, depth: u32) -> bool {
        let both = self.function.defining(a).zip(self.function.defining(b));
        a == b
            || both.is_some_and(|(a, b)| {
                let mut args = a.args.iter().zip(&b.args);
                depth < DEEPEST_COMPARISON
                    && a.op == b.op
                    && !a.op.has_side_effects()
                    && args.all(|(&a, &b)| self.look_alike(a, b, depth + 1))
            })
    }
}
