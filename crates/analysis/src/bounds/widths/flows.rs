//! What goes into and comes out of each integer variable or array that lives in memory.

use crate::analysis::Session;
use crate::libc;
use crate::summary::{Mode, Returns};
use forkast_ir::{BinaryOp, Constant, Function, GlobalId, Inst, Integer, Loc, Op, Value, Variable};
use rustc_hash::FxHashMap;
use std::collections::{BTreeMap, BTreeSet};

/// A variable of the source, of which inlining may have made several slots.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Holder {
    pub loc: Loc,
    pub name: String,
    pub integer: Integer,
    /// Absent for a scalar.
    pub elements: Option<u64>,
}

impl Holder {
    pub fn new(variable: Option<&Variable>, bytes: u64) -> Option<Holder> {
        let Variable { loc, name, integer, element_size, .. } = variable?;
        let integer = (*integer)?;
        let elements = element_size.map(|_| bytes / u64::from(integer.bits / 8));
        Some(Holder { loc: *loc, name: name.clone(), integer, elements })
    }
}

/// Where the values come from that a holder is given.
pub enum Source {
    Stored(Inst),
    Zero,
    /// A copy of a global's contents, which never change.
    Constants(GlobalId),
    Anything,
}

#[derive(Default)]
pub struct Flows {
    pub sources: Vec<(Holder, Source)>,
    /// The results of loads that are of whole elements of one holder.
    pub loads: BTreeMap<Value, Holder>,
}

pub fn flows(session: Session, function: &Function) -> Flows {
    let targets = Targets::find(session, function);
    let mut flows = Flows::default();
    for (_, inst) in function.reachable_insts() {
        let data = &function[inst];
        for (position, &arg) in data.args.iter().enumerate().filter(|_| data.loc.is_known()) {
            for holder in targets.of(arg) {
                let fits = |value| {
                    function.ty(value).is_int() && function.ty(value).bits() == holder.integer.bits
                };
                let source = match (data.op, position) {
                    (Op::Load { .. }, _) => {
                        let is_only = targets.is_direct(arg) && fits(data.results[0]);
                        flows.loads.extend(is_only.then_some((data.results[0], holder)));
                        continue;
                    }
                    (Op::Store { .. }, 0) if fits(data.args[1]) => Source::Stored(inst),
                    (Op::MemSet, 0) if function.as_bits(data.args[1]) == Some(0) => Source::Zero,
                    (Op::MemCopy, 0) => match function.as_constant(data.args[1]) {
                        Some(Constant::Global(it)) if session.module()[it].read_only => {
                            Source::Constants(it)
                        }
                        _ => Source::Anything,
                    },
                    (Op::Binary(BinaryOp::PtrAdd), 0) | (Op::MemCopy, 1) => continue,
                    (Op::Select | Op::Compare(_) | Op::Undefine, _) => continue,
                    (Op::Call(_), _) if only_reads(session, function, inst) => continue,
                    _ => Source::Anything,
                };
                flows.sources.push((holder, source));
            }
        }
    }
    for block in function.reachable_blocks() {
        let returned = function[block].terminator.operands().iter().flat_map(|&it| targets.of(it));
        flows.sources.extend(returned.map(|holder| (holder, Source::Anything)));
    }
    flows
}

/// Whether the callee neither writes through its arguments nor keeps them.
fn only_reads(session: Session, function: &Function, call: Inst) -> bool {
    let Some(callee) = function.callee(call) else { return false };
    let name = &session.module()[callee].name;
    let gives_address =
        function[call].results.iter().any(|&it| function.ty(it) == forkast_ir::Type::PTR);
    if session.module()[callee].is_import() {
        return !gives_address
            && (libc::is_ordered(name) || libc::footprint(name).is_some_and(|it| !it.writes));
    }
    session.summary(callee).is_ok_and(|summary| {
        summary.regions.iter().all(|region| region.mode == Mode::Read)
            && (!gives_address || summary.interface.returns == Returns::Number)
    })
}

/// The holders that each address may point into.
struct Targets<'a> {
    session: Session<'a>,
    function: &'a Function,
    derived: FxHashMap<Value, BTreeSet<Holder>>,
}

impl<'a> Targets<'a> {
    fn find(session: Session<'a>, function: &'a Function) -> Targets<'a> {
        let mut copies: Vec<(Value, Value)> = Vec::new();
        for block in function.reachable_blocks() {
            for data in function[block].insts.iter().map(|&inst| &function[inst]) {
                let origins = match data.op {
                    Op::Binary(BinaryOp::PtrAdd) => &data.args[..1],
                    Op::Select => &data.args[1..],
                    _ => &[],
                };
                copies.extend(origins.iter().map(|&origin| (origin, data.results[0])));
            }
            for edge in function[block].terminator.edges() {
                copies.extend(edge.args.iter().copied().zip(function[edge.target].params.clone()));
            }
        }
        let (mut targets, mut changed) =
            (Targets { session, function, derived: FxHashMap::default() }, true);
        while std::mem::take(&mut changed) {
            for &(from, to) in &copies {
                for holder in targets.of(from) {
                    changed |= targets.derived.entry(to).or_default().insert(holder);
                }
            }
        }
        targets
    }

    fn of(&self, address: Value) -> BTreeSet<Holder> {
        let (variable, bytes) = match self.function.as_constant(address) {
            Some(Constant::Slot(slot)) => {
                (&self.function.slots[slot].variable, self.function.slots[slot].size)
            }
            Some(Constant::Global(id)) => {
                (&self.session.module()[id].variable, self.session.module()[id].size)
            }
            _ => return self.derived.get(&address).cloned().unwrap_or_default(),
        };
        Holder::new(variable.as_deref(), bytes).into_iter().collect()
    }

    /// Whether the address is in one variable, whichever way control came.
    fn is_direct(&self, address: Value) -> bool {
        let (base, _) = crate::bounds::base_and_offsets(self.function, address);
        self.function.as_constant(base).is_some()
    }
}
