//! The pairs of accesses that each construct leaves unordered.
//!
//! Any two accesses that can run side by side do so because of one construct: they are in two of a
//! loop's iterations, in two of a team's threads, or one is in a task that the other does not wait
//! for. So a program is free of races if each of its constructs is.

use super::body::Body;
use super::locks::{Held, Lock};
use super::needs::Prover;
use super::nesting::{ScopeId, base_of};
use super::ordering::{Leak, Window};
use super::separation::{Encounter, Gap, Privacy};
use super::subject::{Subject, Touch};
use crate::arithmetic::{Atom, Fact, Poly};
use crate::model::LoopModel;
use crate::summary::Mode;
use forkast_ir::{Block, Constant, Construct, FuncId, GlobalId, Loop, Marker, Op, Value};
use rustc_hash::FxHashSet;
use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};

/// Two accesses that could not be shown never to race.
pub struct Suspicion<'s> {
    pub touches: [&'s Touch; 2],
    pub gap: Gap,
}

pub type Verdict<'s> = Result<(), Suspicion<'s>>;

/// Judges the constructs of one body.
pub struct Judge<'s> {
    prover: &'s Prover<'s>,
    subject: &'s Subject<'s>,
    bodies: &'s BTreeMap<FuncId, Body>,
    /// What [`Judge::held_below`] has given so far.
    below: RefCell<BTreeMap<(FuncId, GlobalId), Held>>,
}

fn block_of(touch: &Touch) -> Block {
    touch.access.point.block
}

impl<'s> Judge<'s> {
    pub fn new(
        prover: &'s Prover<'s>,
        subject: &'s Subject<'s>,
        bodies: &'s BTreeMap<FuncId, Body>,
    ) -> Judge<'s> {
        Judge { prover, subject, bodies, below: RefCell::default() }
    }

    pub fn construct(&self, id: ScopeId) -> Verdict<'s> {
        let Body { function, nesting, .. } = self.subject.body;
        match nesting[id].construct {
            Construct::Team => self.threads(id),
            Construct::Solo => Ok(()),
            construct if construct.is_loop() => {
                nesting.loops_of(id).try_for_each(|repeated| self.iterations(id, repeated))
            }
            _ => {
                let own = self.touches(|block| nesting.contains(id, block));
                self.tasks(&own, nesting[id].begin, Some(id), &nesting.window_of_task(function, id))
            }
        }
    }

    /// The call in the block leaves tasks running, which may do whatever the call may.
    pub fn call(&self, origin: Block, leak: Leak) -> Verdict<'s> {
        let Body { function, nesting, .. } = self.subject.body;
        let window = nesting.window_of_call(function, origin, leak);
        self.tasks(&self.touches(|block| block == origin), origin, None, &window)
    }

    fn touches(&self, is_wanted: impl Fn(Block) -> bool) -> Vec<&'s Touch> {
        self.subject.touches.iter().filter(|touch| is_wanted(block_of(touch))).collect()
    }

    fn threads(&self, team: ScopeId) -> Verdict<'s> {
        let Body { function, nesting, .. } = self.subject.body;
        let uniform = self.uniform_values(team, None);
        let mut encounter = Encounter {
            uniform: Some((team, &uniform)),
            privacy: Privacy::Thread(Some(team)),
            ..Encounter::simultaneous(self.subject)
        };
        encounter.facts = self.two_threads(&encounter, team);
        // Unless it can come round again before a barrier, a share of the work is done only once.
        let divided = nesting.scopes.iter().filter(|(_, scope)| {
            matches!(scope.construct, Construct::For | Construct::Share)
                && nesting.team_of(scope.begin) == Some(team)
                && !nesting.until_barrier(function, team, scope.begin).contains(&scope.begin)
        });
        let divided: Vec<ScopeId> = divided.map(|(id, _)| id).collect();
        let share = |touch| nesting.around(block_of(touch)).find(|id| divided.contains(id));
        let outside = self.subject.body.locks.in_block(nesting[team].begin);
        for phase in nesting.phases(function, team) {
            let touches = self.touches(|block| phase.contains(&block));
            for (at, &first) in touches.iter().enumerate() {
                let others = touches[at..]
                    .iter()
                    .filter(|it| share(first).is_none_or(|own| share(it) != Some(own)));
                others
                    .into_iter()
                    .try_for_each(|second| self.pair(&encounter, &outside, first, second))?;
            }
        }
        Ok(())
    }

    fn iterations(&self, id: ScopeId, repeated: Loop) -> Verdict<'s> {
        let nesting = &self.subject.body.nesting;
        let (scope, header) = (&nesting[id], nesting.loops[repeated].header);
        let is_divided = scope.construct == Construct::For;
        let team = nesting.team_of(header).filter(|_| is_divided);
        let uniform = team.map(|team| self.uniform_values(team, Some(header))).unwrap_or_default();
        let mut encounter = Encounter {
            parting: Some(header),
            uniform: team.map(|team| (team, &uniform)),
            privacy: if is_divided {
                Privacy::Thread(team)
            } else {
                Privacy::Allocations(Some(id))
            },
            ..Encounter::simultaneous(self.subject)
        };
        let mut facts = self.later_iteration(&encounter, header);
        facts.extend(team.iter().flat_map(|&team| self.two_threads(&encounter, team)));
        facts.extend(self.same_range(&encounter, id, header));
        encounter.facts = facts;
        let is_ordered = |touch| {
            let ordered =
                nesting.nearest(nesting.innermost(block_of(touch)), |it| it == Construct::Ordered);
            ordered.is_some() && nesting.nearest(ordered, |it| it == Construct::For) == Some(id)
        };
        let outside = self.subject.body.locks.in_block(scope.begin);
        let touches = self.touches(|block| nesting.loops.contains(repeated, block));
        for &first in &touches {
            let mut others =
                touches.iter().filter(|second| !(is_ordered(first) && is_ordered(second)));
            others.try_for_each(|second| self.pair(&encounter, &outside, first, second))?;
        }
        Ok(())
    }

    fn tasks(
        &self,
        own: &[&'s Touch],
        origin: Block,
        task: Option<ScopeId>,
        window: &Window,
    ) -> Verdict<'s> {
        let loops = &self.subject.body.nesting.loops;
        for &(block, repeated) in &window.blocks {
            let others = self.touches(|it| it == block);
            // The values of a loop that has gone round, or has been left, are no longer the same.
            let has_moved = |&id: &Loop| Some(id) == repeated || !loops.contains(id, block);
            let moved = loops.enclosing(origin).filter(has_moved).last();
            let later = moved.filter(|&id| loops.contains(id, block)).map(|id| loops[id].header);
            let mut encounter = Encounter {
                parting: Some(moved.map_or(origin, |id| loops[id].header)),
                privacy: match later {
                    Some(_) => Privacy::Allocations(task),
                    None => task.map_or(Privacy::Nothing, Privacy::Slots),
                },
                ..Encounter::simultaneous(self.subject)
            };
            encounter.facts =
                later.map(|it| self.later_iteration(&encounter, it)).unwrap_or_default();
            // What a call leaves running holds none of the caller's locks.
            let lost =
                if task.is_none() { self.subject.body.locks.in_block(origin) } else { Held::new() };
            for &first in own {
                others.iter().try_for_each(|second| self.pair(&encounter, &lost, first, second))?;
            }
        }
        match own.iter().find(|touch| window.leak != Leak::Nothing && self.is_in_frame(touch, task))
        {
            Some(touch) => Err(Suspicion { touches: [touch; 2], gap: Gap::Lifetime }),
            None => Ok(()),
        }
    }

    /// Whether the access is to the stack of the function, and not of the task itself.
    fn is_in_frame(&self, touch: &Touch, task: Option<ScopeId>) -> bool {
        let (Some(root @ Atom::Fresh(address)), body) = (&touch.access.root, self.subject.body)
        else {
            return false;
        };
        match body.function.defining(*address) {
            Some(data) => {
                matches!(data.op, Op::Alloca { .. })
                    && task.is_none_or(|id| {
                        self.subject.model().is_invariant(root, body.nesting[id].begin)
                    })
            }
            None => task.is_none_or(|id| !body.is_confined(*address, id)),
        }
    }

    /// The locks in `useless` do not keep these two from each other.
    fn pair(
        &self,
        encounter: &Encounter,
        useless: &Held,
        first: &'s Touch,
        second: &'s Touch,
    ) -> Verdict<'s> {
        let is_common = |lock: &Lock| match *lock {
            _ if useless.contains(lock) => false,
            Lock::At(base, _) => encounter.is_common_value(base),
            _ => true,
        };
        if first.access.mode.max(second.access.mode) == Mode::Read
            || self.held_by(first).intersection(&self.held_by(second)).any(is_common)
        {
            return Ok(());
        }
        let separated = self.prover.separate(encounter, first, second);
        separated.map_err(|gap| Suspicion { touches: [first, second], gap })
    }

    fn held_by(&self, touch: &Touch) -> Held {
        let (body, inst) = (self.subject.body, touch.access.inst);
        let mut held = body.locks.during(&body.function, block_of(touch), inst);
        if let (Some(Atom::Global(global)), Some(callee)) =
            (&touch.access.root, body.function.callee(inst))
        {
            let find = || self.held_below(callee, *global).unwrap_or_default();
            held.extend(&*self.below.borrow_mut().entry((callee, *global)).or_insert_with(find));
        }
        held
    }

    /// The locks that a function and its callees hold wherever they name a global.
    fn held_below(&self, callee: FuncId, global: GlobalId) -> Option<Held> {
        let session = self.prover.session;
        (self.bodies.contains_key(&callee) && session.traits().is_hidden(global)).then_some(())?;
        let mut common: Option<Held> = None;
        for id in session.functions_below(callee) {
            let (plain, body) = (session.body(id), self.bodies.get(&id));
            let function = body.map_or(&*plain, |body| &body.function);
            for (block, inst) in function.reachable_insts() {
                let data = &function[inst];
                let is_named = |&address| {
                    function.as_constant(base_of(function, address).0)
                        == Some(Constant::Global(global))
                };
                if !data.op.is_pure() && data.args.iter().any(is_named) {
                    let mut held = body?.locks.during(function, block, inst);
                    held.retain(|lock| {
                        !matches!(lock, Lock::At(..))
                            && common.as_ref().is_none_or(|it| it.contains(lock))
                    });
                    common = Some(held);
                }
            }
        }
        common
    }

    fn loop_model(&self, header: Block) -> Option<&'s LoopModel> {
        self.subject.model().loops.iter().find(|it| it.header == header)
    }

    /// The second access is some iterations after the first, and so each counter is that many steps on.
    fn later_iteration(&self, encounter: &Encounter, header: Block) -> Vec<Fact> {
        let Some(model) = self.loop_model(header) else { return Vec::new() };
        let mut moved =
            model.counters.iter().zip(model.constant_steps()).filter_map(|(counter, step)| {
                let counter = Poly::from(counter.clone());
                Some((&counter - encounter.earlier(&counter), step.filter(|&step| step != 0)?))
            });
        let Some((distance, step)) = moved.next() else { return Vec::new() };
        let others = moved.flat_map(|(other, by)| Fact::zero(other * step - &distance * by));
        others.chain([Fact::Holds(&distance * step.signum() - step.abs())]).collect()
    }

    /// OpenMP requires every thread to start the loop from the same value.
    fn same_range(&self, encounter: &Encounter, id: ScopeId, header: Block) -> Vec<Fact> {
        let nesting = &self.subject.body.nesting;
        let starts = nesting[id].iterations.iter().filter_map(|&block| {
            let model = self
                .loop_model(header)
                .filter(|_| nesting.loops.innermost(block) == nesting.loops.with_header(header))?;
            let value =
                self.subject.call(nesting.marker(block)?.1)?.instantiate(&Atom::Param(0).into());
            let start = model.at(&value, |_| Poly::default());
            let is_fixed = start.atoms().all(|it| self.subject.model().is_invariant(it, header));
            is_fixed.then_some(start)
        });
        starts.flat_map(|start| Fact::zero(encounter.earlier(&start) - start)).collect()
    }

    /// The two accesses are made by different members of the team.
    fn two_threads(&self, encounter: &Encounter, team: ScopeId) -> Vec<Fact> {
        let nesting = &self.subject.body.nesting;
        let member = nesting.blocks_of(team).find_map(|block| match nesting.marker(block)? {
            (Marker::Member, inst) => self.subject.call(inst),
            _ => None,
        });
        let Some([number, count]) = member.map(|call| &call.arguments[..]) else {
            return Vec::new();
        };
        let other = encounter.earlier(number);
        let ranges = [number, &other].map(|it| [it.clone(), count - it - 1]);
        ranges
            .into_iter()
            .flatten()
            .map(Fact::Holds)
            .chain([Fact::nonzero(number - &other)])
            .collect()
    }

    /// The values within a team that all its threads compute alike. When they are all in the loop
    /// with this header, they are all in the same iterations of the loops around it.
    fn uniform_values(&self, team: ScopeId, header: Option<Block>) -> FxHashSet<Value> {
        let Body { function, nesting, .. } = self.subject.body;
        let around = header.iter().flat_map(|&header| nesting.loops.enclosing(header).skip(1));
        let headers: BTreeSet<Block> = around
            .map(|id| &nesting.loops[id])
            .filter(|it| it.back_edges.len() == 1)
            .map(|it| it.header)
            .collect();
        let mut operands: Vec<(Value, Vec<Value>)> = Vec::new();
        for block in nesting.blocks_of(team) {
            let incoming = nesting.cfg.predecessors(block);
            for (at, &param) in function[block].params.iter().enumerate() {
                let args = incoming
                    .iter()
                    .map(|&(source, edge)| function[source].terminator.edges()[edge].args[at]);
                operands.extend(
                    (headers.contains(&block) && incoming.len() == 2)
                        .then(|| (param, args.collect())),
                );
            }
            let pure = function[block]
                .insts
                .iter()
                .map(|&inst| &function[inst])
                .filter(|it| it.op.is_pure());
            operands.extend(pure.map(|data| (data.results[0], data.args.to_vec())));
        }
        let is_older =
            |value| self.subject.model().is_invariant(&Atom::Local(value), nesting[team].begin);
        let mut uniform: FxHashSet<Value> = operands.iter().map(|&(value, _)| value).collect();
        while let Some((varying, _)) = operands.iter().find(|(value, args)| {
            uniform.contains(value)
                && !args.iter().all(|&arg| uniform.contains(&arg) || is_older(arg))
        }) {
            uniform.remove(varying);
        }
        uniform
    }
}
