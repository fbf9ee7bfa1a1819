//! The checked model of a body that has constructs or leads to some, and all that it touches.

use super::body::Body;
use crate::analysis::Session;
use crate::arithmetic::{Atom, Budget, Poly};
use crate::bounds::memory_operands;
use crate::check::{Group, Member};
use crate::model::{Access, Call, Callee, Environment, Model, PRECONDITIONS, Question, Retreats};
use crate::propose::{Wishes, propose_invariants, propose_numbers};
use crate::summary::{Extent, Mode, Obstacle, ObstacleKind, Region, Summary};
use crate::traits::ProgramTraits;
use forkast_ir::{Block, FuncId, Function, Inst, Module, Op, Signature, Value};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

const MOST_ATTEMPTS: usize = 8;
/// In blocks.
const LARGEST_FUNCTION: usize = 1200;

/// An access of the body, or one region of a call.
pub struct Touch {
    pub access: Access,
    /// The pointer that it goes through, if that is one of the body's values.
    pub address: Option<Value>,
    /// It is a call that may do anything, even to globals that no pointer reaches.
    pub is_opaque: bool,
}

pub struct Subject<'b> {
    pub body: &'b Body,
    /// It holds for the calls that meet its preconditions and leave its inputs alone.
    pub member: Member,
    pub touches: Vec<Touch>,
    /// Limits on the arguments of callees, against overflow, that are taken for granted.
    pub waived: BTreeSet<(FuncId, Poly)>,
    /// For each callee whose regions are of no use, a precondition that could not be shown.
    pub unmet: BTreeMap<FuncId, Poly>,
}

/// How much of a callee's summary a caller can use.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Trust {
    /// Its preconditions may not hold, so it only tells which objects are touched.
    Objects,
    Nothing,
}

/// Describes each callee as well as it can be, and always binds its arguments. What a function
/// needs of its callers can then be put in their terms, whether or not it has a summary.
pub(super) struct Callees<'a> {
    session: Session<'a>,
    given: Option<&'a Summary>,
    /// Absent if no summary is to be asked for.
    distrusted: Option<BTreeMap<FuncId, Trust>>,
    waived: BTreeSet<(FuncId, Poly)>,
    unmet: BTreeMap<FuncId, Poly>,
}

impl<'a> Callees<'a> {
    pub fn unknown(session: Session<'a>) -> Callees<'a> {
        let (waived, unmet) = Default::default();
        Callees { session, given: None, distrusted: None, waived, unmet }
    }

    fn usable_summary(&self, id: FuncId) -> Option<Summary> {
        let trust = self.distrusted.as_ref()?.get(&id);
        let mut summary = Summary::clone(&*self.session.summary(id).ok()?);
        summary.preconditions.retain(|kept| !self.waived.contains(&(id, kept.clone())));
        if trust == Some(&Trust::Objects) {
            (summary.preconditions, summary.result_bounds) = Default::default();
            for region in &mut summary.regions {
                region.extent =
                    region.extent.root().cloned().map_or(Extent::Anywhere, Extent::Object);
            }
        }
        (trust != Some(&Trust::Nothing) && summary.interface.callbacks.is_empty())
            .then_some(summary)
    }

    fn distrust(&mut self, id: FuncId, trust: Trust) {
        let known = self.distrusted.get_or_insert_default().entry(id).or_insert(trust);
        *known = trust.max(*known);
    }

    /// Gives up what the call cannot be shown to provide.
    fn review(&mut self, group: &Group, call: &Call) {
        let (member, id) = (&group.members[0], call.callee.id);
        let context = group.at(member, call.point);
        for needed in &call.callee.summary.preconditions {
            match call.instantiate(needed) {
                goal if context.proves(&goal) => {}
                goal if is_against_overflow(needed) && !context.proves(&(-&goal - 1)) => {
                    self.waived.insert((id, needed.clone()));
                }
                _ => {
                    self.unmet.entry(id).or_insert(needed.clone());
                    self.distrust(id, Trust::Objects);
                }
            }
        }
        let is_unbound = member.model.unbound_inputs.iter().any(|(callee, _)| *callee == id);
        if is_unbound || group.overwrites_fresh_input(member, call).is_some() {
            self.distrust(id, Trust::Nothing);
        }
    }
}

/// Whether `poly >= 0` only keeps a size far from the limits of its type.
pub fn is_against_overflow(poly: &Poly) -> bool {
    poly.is_wide() && poly.constant() > 0
}

impl Environment for Callees<'_> {
    fn module(&self) -> &Module {
        self.session.module()
    }

    fn traits(&self) -> &ProgramTraits {
        self.session.traits()
    }

    fn callee(&self, id: FuncId) -> Result<Callee, Obstacle> {
        let declaration = &self.module()[id];
        let anything = Region { mode: Mode::Write, extent: Extent::Anywhere, loc: declaration.loc };
        let mut summary = (self.usable_summary(id))
            .unwrap_or_else(|| Summary { regions: vec![anything], ..Summary::default() });
        for (position, param) in (0..).zip(&declaration.signature.params) {
            if param.ty().is_int() && !summary.interface.addresses.contains(&Atom::Param(position))
            {
                summary.interface.numbers.insert(Atom::Param(position));
            }
        }
        Ok(Callee { id, summary: Arc::new(summary), is_recursive: false })
    }

    fn callbacks(&self, _: Signature) -> Arc<[FuncId]> {
        Arc::default()
    }

    fn question(&self) -> Option<Question<'_>> {
        Some(Question { given: self.given, is_about_values: false })
    }
}

/// A member whose numbers the checker accepts. With `refused`, it may have preconditions, but none
/// of those in there.
pub(super) fn settle(
    callees: &mut Callees,
    id: FuncId,
    function: &Function,
    refused: Option<&Retreats>,
    budget: &Budget,
) -> Option<Member> {
    let (module, traits) = (callees.session.module(), callees.session.traits());
    let mut retreats = refused.cloned().unwrap_or_default();
    retreats.tallies.extend(module.globals.keys());
    for _ in (0..MOST_ATTEMPTS)
        .take_while(|_| function.blocks.len() <= LARGEST_FUNCTION && !budget.is_spent())
    {
        let mut member = Member::new(id, Model::new(function, callees, &retreats));
        let is_abandoned = |obstacle: &Obstacle| {
            matches!(obstacle.kind, ObstacleKind::ControlFlow | ObstacleKind::Unproved)
        };
        if member.model.obstacle.as_ref().is_some_and(is_abandoned) {
            return None;
        }
        let own = callees.given.iter().flat_map(|given| &given.preconditions);
        let allowed =
            own.filter(|it| refused.is_some_and(|refused| !refused.preconditions.contains(it)));
        member.claims[PRECONDITIONS].extend(allowed.cloned());
        let mut group = Group { members: vec![member], module, traits, budget };
        group.share_results();
        match refused {
            Some(refused) => {
                propose_numbers(&mut group, &mut Wishes::new(vec![refused.preconditions.clone()]))
            }
            None => propose_invariants(&mut group, 0, None),
        }
        let member = &group.members[0];
        let before = (retreats.doubts.len(), callees.distrusted.clone(), callees.waived.len());
        let owed = member.model.obligations.iter();
        let doubtful = owed.filter(|owed| !group.at(member, owed.point).proves(&owed.goal));
        retreats.doubts.extend(doubtful.map(|owed| owed.doubt));
        if retreats.doubts.len() == before.0 {
            member.model.calls.iter().for_each(|call| callees.review(&group, call));
        }
        if (retreats.doubts.len(), callees.distrusted.clone(), callees.waived.len()) == before {
            return group.numbers_hold(member).then(|| member.clone());
        }
    }
    None
}

impl<'b> Subject<'b> {
    /// `refused` is as for [`settle`]. Without it, no load is taken to be constant either.
    pub fn new(
        session: Session,
        body: &'b Body,
        refused: Option<&Retreats>,
        budget: &Budget,
    ) -> Option<Subject<'b>> {
        let summary = refused.and_then(|_| session.summary(body.id).ok());
        let mut callees = Callees {
            given: summary.as_deref(),
            distrusted: Some(BTreeMap::new()),
            ..Callees::unknown(session)
        };
        let member = settle(&mut callees, body.id, &body.function, refused, budget)?;
        let insts = body.function.reachable_insts();
        let touches =
            insts.flat_map(|(block, inst)| touches(session, body, &member.model, block, inst));
        let Callees { waived, unmet, .. } = callees;
        Some(Subject { body, touches: touches.collect(), member, waived, unmet })
    }

    pub fn model(&self) -> &Model {
        &self.member.model
    }

    pub fn call(&self, inst: Inst) -> Option<&Call> {
        self.model().calls.iter().find(|call| call.inst == inst)
    }

    pub fn touches_of_region(&self, call: &Call, region: &Region) -> Vec<Touch> {
        touches_of_region(&self.body.function, self.model(), call, region)
    }
}

fn touches(session: Session, body: &Body, model: &Model, block: Block, inst: Inst) -> Vec<Touch> {
    let (function, data) = (&body.function, &body.function[inst]);
    let plain =
        |access: &Access, address| Touch { access: access.clone(), address, is_opaque: false };
    match (data.op, model.calls.iter().find(|call| call.inst == inst)) {
        (Op::Call(_), Some(call)) => {
            let regions = call.callee.summary.regions.iter();
            let own = model.accesses.iter().filter(|access| access.inst == inst);
            let of_regions = regions.flat_map(|it| touches_of_region(function, model, call, it));
            own.map(|access| plain(access, None)).chain(of_regions).collect()
        }
        (Op::Call(_), None) => {
            let (point, loc, mode) = (model.end_of(block), data.loc, Mode::Write);
            let access = Access { inst, point, loc, mode, root: None, bytes: None };
            vec![Touch { access, address: None, is_opaque: true }]
        }
        // This only hands a task its copy of a variable.
        (Op::MemCopy, _) if !data.loc.is_known() => Vec::new(),
        _ => {
            let operands =
                memory_operands(session.module(), function, inst).into_iter().enumerate();
            let observed = operands.flat_map(|(index, operand)| {
                let accesses =
                    model.observations.operands.get(&(inst, index)).into_iter().flatten();
                accesses.map(move |access| plain(access, Some(operand.address)))
            });
            observed.collect()
        }
    }
}

fn touches_of_region(
    function: &Function,
    model: &Model,
    call: &Call,
    region: &Region,
) -> Vec<Touch> {
    let address = match region.extent.root() {
        Some(&Atom::Param(position)) => {
            function[call.inst].args.get(position as usize + 1).copied()
        }
        _ => None,
    };
    let is_opaque = region.writes_anywhere();
    let accesses = model.accesses_of(call, region).into_iter();
    accesses.map(|access| Touch { access, address, is_opaque }).collect()
}
