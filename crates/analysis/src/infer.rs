//! Finds the summaries of a group of functions that call each other.
//!
//! The first attempt is bold: nothing wraps around, every load from a fixed address is constant,
//! every callee's preconditions can be met. Each assumption that fails becomes a retreat, and the
//! group is tried again.

use crate::analysis::{Session, Terms};
use crate::arithmetic::{Atom, Budget, Poly};
use crate::check::{Group, Member};
use crate::contracts::{mentioned_atoms, promised, proposed_regions};
use crate::model::{Callee, Environment, Model, PRECONDITIONS, Retreats};
use crate::propose::{Wishes, drop_needless_preconditions, propose_numbers, propose_regions};
use crate::summary::{Interface, Mode, Obstacle, ObstacleKind, Returns, Span, Summary};
use crate::traits::ProgramTraits;
use forkast_ir::{FuncId, Function, Loc, Module, Signature, Type};
use std::sync::Arc;

/// In rows of elimination: some tenths of a second.
const BUDGET: u64 = 1_500_000;
const MOST_ATTEMPTS: usize = 12;
const MOST_INTERFACE_ROUNDS: usize = 12;

struct Attempt<'a> {
    session: Session<'a>,
    ids: &'a [FuncId],
    /// For the members, and for callees whose summaries asked too much.
    terms: Terms,
    /// Only the interfaces are filled in.
    provisional: Vec<Arc<Summary>>,
    /// For each member, the contract that proposes its regions, if one does.
    contracts: Vec<Option<Summary>>,
}

impl Environment for Attempt<'_> {
    fn module(&self) -> &Module {
        self.session.module()
    }

    fn traits(&self) -> &ProgramTraits {
        self.session.traits()
    }

    fn callee(&self, id: FuncId) -> Result<Callee, Obstacle> {
        Ok(match self.ids.iter().position(|&member| member == id) {
            Some(at) => Callee { id, summary: self.provisional[at].clone(), is_recursive: true },
            None => Callee {
                id,
                summary: self.session.summary_under(id, &self.terms)?,
                is_recursive: false,
            },
        })
    }

    fn callbacks(&self, signature: Signature) -> Arc<[FuncId]> {
        self.session.callbacks(signature)
    }
}

/// The checked claims about each of `ids`, which all respect `terms`.
///
/// Regions that are found are as tight as a contract's, so contracts only come in where none are.
pub fn infer(session: Session, ids: &[FuncId], terms: Terms) -> Result<Vec<Member>, Obstacle> {
    let found = prove(session, ids, terms.clone(), vec![None; ids.len()]);
    let is_bounded = |member: &Member| member.regions.iter().all(|it| it.extent.grid().is_some());
    let contracts = contracts_of(session, ids);
    if found.as_ref().is_ok_and(|members| members.iter().all(is_bounded))
        || contracts.iter().all(Option::is_none)
    {
        return found;
    }
    prove(session, ids, terms, contracts).or(found)
}

/// The same, with the regions of each member that has a contract being just those.
pub fn verify_contracts(session: Session, ids: &[FuncId]) -> Result<Vec<Member>, Obstacle> {
    prove(session, ids, Terms::new(), contracts_of(session, ids))
}

fn contracts_of(session: Session, ids: &[FuncId]) -> Vec<Option<Summary>> {
    ids.iter().map(|&id| promised(session.module(), id)).collect()
}

fn prove(
    session: Session,
    ids: &[FuncId],
    terms: Terms,
    contracts: Vec<Option<Summary>>,
) -> Result<Vec<Member>, Obstacle> {
    let unproved = |loc| Obstacle { loc, kind: ObstacleKind::Unproved };
    let bodies: Vec<Arc<Function>> = ids.iter().map(|&id| session.body(id)).collect();
    let budget = Budget::new(BUDGET);
    let mut attempt = Attempt { session, ids, terms, provisional: Vec::new(), contracts };
    for &id in ids {
        attempt.retreats(id);
    }
    for _ in 0..MOST_ATTEMPTS {
        let before = attempt.terms.clone();
        let Some(members) = attempt.translate(&bodies)? else { continue };
        let mut group =
            Group { members, module: session.module(), traits: session.traits(), budget: &budget };
        let refused = ids.iter().map(|id| attempt.retreats(*id).preconditions.clone()).collect();
        attempt.add_requirements(&mut group);
        propose_numbers(&mut group, &mut Wishes::new(refused));
        attempt.retreat_from_numbers(&group);
        if attempt.terms == before {
            attempt.propose_regions(&mut group).map_err(unproved)?;
            attempt.retreat_from_memory(&group)?;
        }
        if attempt.terms == before {
            group.check().map_err(unproved)?;
            if group.members[0].model.calls.iter().any(|call| call.callee.is_recursive) {
                drop_needless_preconditions(&mut group);
            }
            return Ok(group.members);
        }
    }
    Err(unproved(session.module()[ids[0]].loc))
}

/// What to take a recursive call's result for, before anything is known.
fn hoped_result(function: &Function) -> Returns {
    let is_call_result =
        |value| function.defining(value).is_some_and(|data| data.op.has_side_effects());
    let mut pointers =
        function.variables.iter().filter(|(_, variable)| variable.element_size.is_some());
    match function.signature.returns[..] {
        [Type::PTR] if pointers.any(|(&value, _)| is_call_result(value)) => Returns::Fresh,
        [ty] if ty.is_int() => Returns::Number,
        _ => Returns::Anything,
    }
}

impl Attempt<'_> {
    fn retreats(&mut self, id: FuncId) -> &mut Retreats {
        self.terms.entry(id).or_default()
    }

    fn add_requirements(&self, group: &mut Group) {
        for (member, contract) in group.members.iter_mut().zip(&self.contracts) {
            let required = contract.iter().flat_map(|contract| &contract.preconditions);
            let refused = &self.terms[&member.id].preconditions;
            member.claims[PRECONDITIONS]
                .extend(required.filter(|it| !refused.contains(it)).cloned());
        }
    }

    /// Fails at a function whose contract cannot be put in its model's terms.
    fn propose_regions(&self, group: &mut Group) -> Result<(), Loc> {
        if self.contracts.iter().any(Option::is_none) {
            propose_regions(group);
        }
        for (member, contract) in group.members.iter_mut().zip(&self.contracts) {
            if let Some(contract) = contract {
                let regions = proposed_regions(group.module, member, contract);
                member.regions = regions.ok_or(group.module[member.id].loc)?;
            }
        }
        Ok(())
    }

    fn model(&self, position: usize, body: &Function) -> Model {
        let retreats = &self.terms[&self.ids[position]];
        let mentioned = self.contracts[position].as_ref().map(|it| mentioned_atoms(it, retreats));
        Model::over(mentioned.unwrap_or_default(), body, self, retreats)
    }

    /// Models whose interfaces agree with what their recursive calls assumed. Gives nothing if it
    /// had to retreat.
    fn translate(&mut self, bodies: &[Arc<Function>]) -> Result<Option<Vec<Member>>, Obstacle> {
        let provisional = |interface| Arc::new(Summary { interface, ..Summary::default() });
        let hoped = |body: &Arc<Function>| Interface {
            returns: hoped_result(body),
            ..Interface::default()
        };
        self.provisional = bodies.iter().map(hoped).map(provisional).collect();

        for _ in 0..MOST_INTERFACE_ROUNDS {
            let models: Vec<Model> =
                bodies.iter().enumerate().map(|(at, body)| self.model(at, body)).collect();
            let unbound: Vec<_> =
                models.iter().flat_map(|model| model.unbound_inputs.clone()).collect();
            if !unbound.is_empty() {
                for (callee, input) in unbound {
                    self.retreats(callee).inputs.insert(input);
                }
                return Ok(None);
            }
            let is_recursive =
                models.iter().flat_map(|model| &model.calls).any(|call| call.callee.is_recursive);
            let agrees = models
                .iter()
                .zip(&self.provisional)
                .all(|(model, assumed)| model.interface == assumed.interface);
            if agrees || !is_recursive {
                return match models.iter().find_map(|model| model.obstacle.clone()) {
                    Some(obstacle) => Err(obstacle),
                    None => Ok(Some(
                        self.ids
                            .iter()
                            .zip(models)
                            .map(|(&id, model)| Member::new(id, model))
                            .collect(),
                    )),
                };
            }
            self.provisional =
                models.into_iter().map(|model| provisional(model.interface)).collect();
        }
        Err(Obstacle { loc: self.module()[self.ids[0]].loc, kind: ObstacleKind::Unproved })
    }

    fn retreat_from_numbers(&mut self, group: &Group) {
        for member in &group.members {
            for owed in &member.model.obligations {
                if !group.at(member, owed.point).proves(&owed.goal) {
                    self.retreats(member.id).doubts.insert(owed.doubt);
                }
            }
            for call in member.model.calls.iter().filter(|call| call.mixes_objects) {
                self.retreats(call.callee.id).companions = true;
            }
            for call in member.model.calls.iter().filter(|call| !call.callee.is_recursive) {
                let context = group.at(member, call.point);
                for needed in &call.callee.summary.preconditions {
                    if !context.proves(&call.instantiate(needed)) {
                        self.retreats(call.callee.id).preconditions.insert(needed.clone());
                    }
                }
            }
        }
    }

    /// Gives up inputs that the function itself writes, and tallies that it looks at.
    fn retreat_from_memory(&mut self, group: &Group) -> Result<(), Obstacle> {
        for member in &group.members {
            let interface = &member.model.interface;
            let accesses = group.accesses(member);
            for access in accesses.iter().filter(|access| access.mode == Mode::Write) {
                let Some(root) = &access.root else {
                    return Err(Obstacle { loc: access.loc, kind: ObstacleKind::UnknownWrite });
                };
                let is_hit = |input: &&Atom| {
                    cell_within(input, root)
                        .is_some_and(|cell| !group.misses(member, access, root, &cell))
                };
                self.retreats(member.id)
                    .inputs
                    .extend(interface.inputs.iter().filter(is_hit).cloned());
            }
            let seen = accesses.iter().filter_map(|access| group.touches_tally(member, access));
            // A callback that fails its guard may look at anything.
            let exposed = interface
                .tallies
                .iter()
                .filter(|_| !interface.callbacks.is_empty())
                .map(|tally| tally.global);
            let ordinary: Vec<_> = seen.chain(exposed).collect();
            self.ids
                .iter()
                .for_each(|&id| self.terms.entry(id).or_default().tallies.extend(&ordinary));
        }
        Ok(())
    }
}

/// The bytes of an input, if its address is measured from `root`.
fn cell_within(input: &Atom, root: &Atom) -> Option<Span> {
    let (address, ty) = input.as_input()?;
    let (times, start) = address.divide(&root.clone().into());
    (times == Poly::from(1)).then(|| Span { end: &start + i128::from(ty.bytes()), start })
}
