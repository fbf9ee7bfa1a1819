//! Whether accesses stay within their objects.
//!
//! Each body is judged alone. An access to a variable, or to memory that the body allocates, is
//! held against that object's size. One to its caller's memory is within the body's summary, and
//! the regions of that summary are judged in turn, as accesses, at each call. So the proof goes
//! through recursion by the induction that the summary was accepted by.

mod findings;
mod operands;
mod program;
mod settled;
mod widths;
pub(crate) mod witness;

pub use findings::bounds_findings;
pub(crate) use findings::noun;
pub(crate) use operands::constant_string;
pub use operands::{
    Length, Operand, Product, allocated_size, base_and_offsets, declared_size, memory_operands,
};
pub use widths::{Width, bit_widths};

use crate::analysis::Session;
use crate::arithmetic::{Atom, Budget, Poly};
use crate::check::{Group, Member};
use crate::contracts::{is_trusted, promised};
use crate::model::{Access, Question};
use crate::summary::{Extent, Mode, Summary};
use forkast_ir::{Block, Constant, FuncId, Function, Inst, Loc, Param, Type, Value};
use settled::{Shortfalls, Unmet, settle};

/// In rows of elimination: for one body, and for all of a program's.
const BODY_BUDGET: u64 = 3_000_000;
const PROGRAM_BUDGET: u64 = 12_000_000;

/// The work that one program's bodies may take, so that a large one ends with some unproved.
pub struct Allowance(Budget);

impl Default for Allowance {
    fn default() -> Allowance {
        Allowance(Budget::new(PROGRAM_BUDGET))
    }
}

impl Allowance {
    /// Only what takes no proof is then found to be within bounds.
    pub fn none() -> Allowance {
        Allowance(Budget::new(0))
    }

    fn lend<T>(&self, work: impl FnOnce(&Budget) -> T) -> T {
        let rows = BODY_BUDGET.min(self.0.left());
        let budget = Budget::new(rows);
        let outcome = work(&budget);
        self.0.spend(rows - budget.left());
        outcome
    }
}

/// What a proof lacks.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Gap {
    /// The body is too large, has `setjmp` or jumps into a loop.
    Model,
    Object,
    /// The object is the caller's, and no summary bounds the accesses to it.
    Summary,
    Size,
    Length,
    /// The access is not known to begin at or after its object's start, or to end by its end. That
    /// would follow from this polynomial over variables being nonnegative.
    Start(Option<Poly>),
    End(Option<Poly>),
    Call(Unmet),
}

/// The verdict on one memory operand, or on one region of a call.
#[derive(Clone, Debug)]
pub struct Judgement {
    pub inst: Inst,
    /// Which of the instruction's [`memory_operands`]; absent for a callee's region.
    pub operand: Option<usize>,
    pub(crate) mode: Mode,
    /// For a region, one of the accesses that it covers.
    pub(crate) loc: Loc,
    pub(crate) object: Option<Atom>,
    pub(crate) gap: Option<Gap>,
}

impl Judgement {
    pub fn is_proved(&self) -> bool {
        self.gap.is_none()
    }
}

/// The verdicts on one body.
pub struct Bounds {
    pub judgements: Vec<Judgement>,
    /// Limits on the arguments of callees, against overflow, that are taken for granted.
    pub(crate) waived: Vec<(FuncId, Poly)>,
}

impl Bounds {
    /// Whether the call meets its callee's summary, if that has one, with each region in its object.
    pub fn fits(&self, call: Inst, callee: FuncId) -> bool {
        self.judgements.iter().all(|judgement| judgement.inst != call || judgement.is_proved())
            && self.waived.iter().all(|(owner, _)| *owner != callee)
    }
}

impl Session<'_> {
    /// Judges `function`, which does what `id` does. With `given`, the summary of `id`, the verdicts
    /// hold for calls that meet its conditions and whose regions are within their objects.
    pub fn bounds(
        self,
        id: FuncId,
        function: &Function,
        given: Option<&Summary>,
        allowance: &Allowance,
    ) -> Bounds {
        let unsettled = Judge { session: self, id, function, given, settled: None }.bounds();
        if unsettled.judgements.iter().all(Judgement::is_proved) {
            return unsettled;
        }
        allowance.lend(|budget| {
            let settled =
                settle(self, id, function, Question { given, is_about_values: false }, budget);
            Judge { session: self, id, function, given, settled }.bounds()
        })
    }
}

/// Whether the parameters are the `argc` and `argv` that the program starts with.
pub(crate) fn is_entry_point(session: Session, id: FuncId, function: &Function) -> bool {
    session.module().main == Some(id)
        && !session.call_graph().is_recursive(id)
        && function.signature.params.starts_with(&[Type::I32, Type::PTR].map(Param::Value))
}

struct Judge<'a> {
    session: Session<'a>,
    id: FuncId,
    function: &'a Function,
    given: Option<&'a Summary>,
    settled: Option<(Group<'a>, Shortfalls)>,
}

impl Judge<'_> {
    fn bounds(&self) -> Bounds {
        let (module, function) = (self.session.module(), self.function);
        let mut judgements = Vec::new();
        for (_, inst) in function.reachable_insts() {
            let operands = memory_operands(module, function, inst);
            judgements
                .extend(operands.iter().enumerate().map(|(at, it)| self.operand(inst, at, it)));
            judgements.extend(self.call(inst));
        }
        let waived = self.settled.iter().flat_map(|(_, shortfalls)| shortfalls.waived.clone());
        Bounds { judgements, waived: waived.collect() }
    }

    fn member(&self) -> Option<(&Group<'_>, &Member)> {
        self.settled.as_ref().map(|(group, _)| (group, &group.members[0]))
    }

    fn operand(&self, inst: Inst, index: usize, operand: &Operand) -> Judgement {
        let observed = || self.member()?.1.model.observations.operands.get(&(inst, index));
        let (object, gap) = match (&operand.length, observed()) {
            _ if operand.is_plainly_inside(self.session.module(), self.function) => (None, None),
            (Length::Strings(_) | Length::Printed(None), _) => (None, Some(Gap::Length)),
            (_, Some(accesses)) => self.worst(accesses),
            (_, None) => (None, Some(Gap::Model)),
        };
        let loc = self.function[inst].loc;
        Judgement { inst, operand: Some(index), mode: operand.mode, loc, object, gap }
    }

    /// One judgement for each region of the callee's summary, or one for the call as a whole.
    fn call(&self, inst: Inst) -> Vec<Judgement> {
        let module = self.session.module();
        let described = self.function.callee(inst).and_then(|id| match module[id].is_import() {
            true => Some((id, promised(module, id).filter(|_| is_trusted(module, id))?.into())),
            false => Some((id, self.session.summary(id).ok()?)),
        });
        let Some((callee, summary)) = described else { return Vec::new() };
        let judgement =
            |mode, loc, (object, gap)| Judgement { inst, operand: None, mode, loc, object, gap };
        let modelled = self.member().and_then(|(_, member)| {
            Some((member, member.model.calls.iter().find(|call| call.inst == inst)?))
        });
        let Some((member, call)) = modelled else {
            let unmet = self.settled.as_ref().and_then(|(_, it)| it.unmet.get(&callee).cloned());
            let gap = unmet.map_or(Gap::Model, Gap::Call);
            let whole = judgement(Mode::Read, self.function[inst].loc, (None, Some(gap)));
            return Vec::from_iter(
                (summary.asks_of_callers() && self.needs_proofs(callee)).then_some(whole),
            );
        };
        let bounded = summary.regions.iter().filter(|region| region.extent.grid().is_some());
        let judged = bounded.map(|region| {
            judgement(region.mode, region.loc, self.worst(&member.model.accesses_of(call, region)))
        });
        judged.collect()
    }

    /// Whether a call can lead to any access that is not plainly inside its object.
    fn needs_proofs(&self, callee: FuncId) -> bool {
        let module = self.session.module();
        module[callee].is_import()
            || self.session.functions_below(callee).into_iter().any(|id| {
                let body = self.session.body(id);
                let mut operands = body
                    .reachable_insts()
                    .flat_map(|(_, inst)| memory_operands(module, &body, inst));
                operands.any(|operand| !operand.is_plainly_inside(module, &body))
            })
    }

    /// The first object that the access is not known to be within, and why not.
    fn worst(&self, accesses: &[Access]) -> (Option<Atom>, Option<Gap>) {
        let failed = accesses.iter().find_map(|it| Some((it.root.clone(), self.prove(it).err()?)));
        match failed {
            Some((object, gap)) => (object, Some(gap)),
            None => (None, accesses.is_empty().then_some(Gap::Object)),
        }
    }

    fn prove(&self, access: &Access) -> Result<(), Gap> {
        let (group, member) = self.member().ok_or(Gap::Model)?;
        let (Some(root), Some(bytes)) = (&access.root, &access.bytes) else {
            return Err(Gap::Object);
        };
        let size = match self.size_of(member, root) {
            Some(size) => size,
            None if !root.is_interface() => return Err(Gap::Size),
            None => return self.is_summarized(root, access.mode).then_some(()).ok_or(Gap::Summary),
        };
        let context = group.during(member, access);
        let room = size - &bytes.offset - &bytes.length;
        let gap = match () {
            () if !context.proves(&bytes.offset) => {
                Gap::Start(self.over_variables(member, &bytes.offset))
            }
            () if !context.proves(&room) => Gap::End(self.over_variables(member, &room)),
            () => return Ok(()),
        };
        let is_left_to_callers =
            matches!(root, Atom::Global(_)) && self.is_summarized(root, access.mode);
        is_left_to_callers.then_some(()).ok_or(gap)
    }

    /// The checker has found each access to be in some region. Here that can only be a bounded one.
    fn is_summarized(&self, root: &Atom, mode: Mode) -> bool {
        let regions = self.given.iter().flat_map(|given| &given.regions);
        let mut candidates = regions
            .filter(|region| {
                region.mode >= mode && region.extent.root().is_none_or(|it| it == root)
            })
            .peekable();
        candidates.peek().is_some()
            && candidates.all(|region| matches!(region.extent, Extent::Grid(..)))
    }

    fn size_of(&self, member: &Member, root: &Atom) -> Option<Poly> {
        let (module, function) = (self.session.module(), self.function);
        let fixed = |bytes: u64| Some(Poly::from(i128::from(bytes)));
        match *root {
            Atom::Global(global) => fixed(module[global].size).filter(|size| !size.is_zero()),
            Atom::Param(1) if is_entry_point(self.session, self.id, function) => {
                Some((Poly::from(Atom::Param(0)) + 1) * i128::from(Type::PTR.bytes()))
            }
            Atom::Param(position) => match function.signature.params[position as usize] {
                Param::ByValue(bytes) => fixed(bytes.into()),
                _ => None,
            },
            Atom::Fresh(value) if let Some(Constant::Slot(slot)) = function.as_constant(value) => {
                fixed(function.slots[slot].size)
            }
            Atom::Fresh(value) => {
                let size = member.model.observations.sizes.get(&value)?;
                // A pointer that is carried round a loop may be to an earlier iteration's block.
                let is_steady = |atom: &Atom| {
                    let mut loops = member.model.loops.iter();
                    loops.all(|it| {
                        member.model.is_invariant(root, it.header)
                            || member.model.is_invariant(atom, it.header)
                            || !it.blocks.iter().any(|&block| defines(function, block, value))
                    })
                };
                (!member.model.chooses(root) || size.atoms().all(is_steady)).then(|| size.clone())
            }
            _ => None,
        }
    }

    /// The goal with each loop's counter and each merged atom standing for its variable, if all of
    /// its atoms then have names.
    fn over_variables(&self, member: &Member, goal: &Poly) -> Option<Poly> {
        let (mut rest, mut shown) = (goal.tightened(), Poly::default());
        // An inner variable may start from an outer one, and so goes first.
        let is_relative = |atom: &&Atom| matches!(atom, Atom::Counter(_) | Atom::Merged(_));
        let terms = &member.model.observations.terms;
        let depth = |atom: &&Atom| atom.value().map(|value| terms[value].poly.terms().len());
        while let Some(atom) = rest.atoms().filter(is_relative).max_by_key(depth).cloned() {
            let (variable, own) = (&terms[atom.value()?].poly, Poly::from(atom));
            let times = rest.divide(&own).0.divide_exactly(&variable.divide(&own).0)?;
            times.is_interface().then_some(())?;
            (rest, shown) = (rest - &times * variable, shown + times * own);
        }
        let goal = rest + shown;
        let is_named = |atom: &Atom| {
            atom.is_interface()
                || atom.value().is_some_and(|value| self.function.variables.contains_key(&value))
        };
        (!goal.terms().is_empty() && goal.leaves().iter().all(is_named)).then_some(goal)
    }
}

fn defines(function: &Function, block: Block, value: Value) -> bool {
    function[block].insts.iter().any(|&inst| function[inst].results.contains(&value))
}

impl Summary {
    /// Whether a call has to be judged: the summary has conditions, or a bounded region.
    pub fn asks_of_callers(&self) -> bool {
        !self.is_unconditional() || self.regions.iter().any(|region| region.extent.grid().is_some())
    }
}
