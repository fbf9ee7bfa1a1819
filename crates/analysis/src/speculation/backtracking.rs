//! The state that a search shares between its calls, when each call could do with a copy.
//!
//! A copy shows a call what sequential order would, if the calls before it change their copies only
//! in these ways:
//!
//! - They undo their moves. That is confirmed as each call ends.
//! - They add to a counter that nothing else looks at.
//! - They write an array like a stack, one element at each level, and read only what lies below.

use super::pointers::{Origins, Pointer, Tracer, Use};
use crate::analysis::Session;
use crate::arithmetic::{Atom, Budget, Poly};
use crate::check::{Group, Member};
use crate::model::{Access, Call};
use crate::plan::{Action, Plan};
use crate::summary::{Extent, Mode, Summary};
use forkast_ir::{Block, FuncId, Function, GlobalId, Inst, Type};
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

/// In rows of elimination.
const BUDGET: u64 = 200_000;

/// An object of which each task gets a copy.
#[derive(Clone, Debug)]
pub struct PrivateRoot {
    /// An argument, a global, or a pointer that another such object holds.
    pub atom: Atom,
    /// The arguments that point into it.
    pub operands: Vec<usize>,
    /// The integers in it that are only added to, by their offsets.
    pub counters: BTreeMap<i64, Type>,
    /// For an object with a stack in it, the bytes that are accessed at fixed offsets. The stack
    /// must not reach them.
    pub beside_stack: Option<Vec<Range<i64>>>,
}

#[derive(Clone, Debug, Default)]
pub struct SharedState {
    pub roots: Vec<PrivateRoot>,
    /// The loads and stores that must be checked to miss the counters.
    pub near_counters: BTreeSet<(FuncId, Inst)>,
    /// The recursion's stores to a stack.
    pub pushes: BTreeSet<Inst>,
    /// The recursion's own instructions that touch the state, or whose callees do.
    users: BTreeSet<Inst>,
}

impl PrivateRoot {
    /// The root that holds its address, and the offset there.
    pub fn holder(&self) -> Option<(Atom, i64)> {
        holder(&self.atom)
    }
}

impl SharedState {
    pub(super) fn of(session: Session, id: FuncId) -> Option<SharedState> {
        let budget = Budget::new(BUDGET);
        let (group, _) = session.proof(id, &budget).filter(|(it, _)| it.members.len() == 1)?;
        let search = Search::new(&group, &session.body(id));
        let summary = search.member.summary();
        let atoms = search.private_roots(&summary)?;
        let origins = origins(&atoms, &summary, session.body(id).params().len())?;
        let uses = Tracer::uses(session, id, &origins)?;

        let mut state = SharedState::default();
        for (index, atom) in atoms.iter().enumerate() {
            let own: Vec<&Use> = uses.iter().filter(|it| it.pointer.root == index).collect();
            let holds_address = origins.cells.keys().any(|cell| cell.root == index);
            (!holds_address || own.iter().all(|it| it.ty.is_some())).then_some(())?;
            let counters = counters(&own);
            let only_counts = own.iter().all(|it| it.mode == Mode::Read || counts(it, &counters));
            let (pushes, beside_stack) = search.stack(atom, &own).filter(|_| !only_counts).unzip();
            (only_counts || pushes.is_some() || search.undoes(atom)).then_some(())?;
            let points_here = |at: &usize| origins.params[*at].is_some_and(|it| it.root == index);
            state.roots.push(PrivateRoot {
                atom: atom.clone(),
                operands: (0..origins.params.len()).filter(points_here).collect(),
                counters,
                beside_stack,
            });
            state.pushes.extend(pushes.into_iter().flatten());
        }
        state.watch_counters(&uses, &summary)?;
        let users = search.accesses.iter().filter(|access| state.holds(&access.root));
        state.users = users.map(|access| access.inst).collect();
        Some(state)
    }

    /// Whether this is the root of one of the objects.
    pub fn holds(&self, root: &Option<Atom>) -> bool {
        self.roots.iter().any(|it| root.as_ref() == Some(&it.atom))
    }

    pub fn globals(&self) -> impl Iterator<Item = (usize, GlobalId)> + '_ {
        self.roots.iter().enumerate().filter_map(|(index, root)| match root.atom {
            Atom::Global(global) => Some((index, global)),
            _ => None,
        })
    }

    /// Whether the plan puts off nothing that uses the state but the recursive calls, which take
    /// copies along.
    pub(super) fn is_left_to_tasks(&self, id: FuncId, function: &Function, plan: &Plan) -> bool {
        plan.actions.iter().all(|(&inst, action)| match action {
            Action::Precede(_) => true,
            _ => function.callee(inst) == Some(id) || !self.users.contains(&inst),
        })
    }

    /// Notes the accesses that might hit a counter. The guard compares the proved regions of other
    /// roots with it, and that leaves those without bounds, and its own root.
    fn watch_counters(&mut self, uses: &[Use], summary: &Summary) -> Option<()> {
        for it in uses {
            let root = &self.roots[it.pointer.root];
            let is_unbounded = !matches!(root.atom, Atom::Global(_))
                && summary.regions.iter().any(|it| it.extent == Extent::Object(root.atom.clone()));
            let mut others = self.roots.iter().filter(|other| other.atom != root.atom);
            let may_hit = (it.pointer.offset.is_none() && !root.counters.is_empty())
                || (is_unbounded
                    && !counts(it, &root.counters)
                    && others.any(|other| !other.counters.is_empty()));
            if may_hit {
                it.ty?;
                self.near_counters.insert((it.function, it.inst));
            }
        }
        Some(())
    }
}

/// The bytes of a load or a store at a fixed offset.
fn cell(access: &Use) -> Option<Range<i64>> {
    let start = access.pointer.offset?;
    Some(start..start + i64::from(access.ty?.bytes()))
}

fn fixed_bytes(access: &Access) -> Option<Range<i64>> {
    let bytes = access.bytes.as_ref()?;
    let [start, length] =
        [&bytes.offset, &bytes.length].map(|it| i64::try_from(it.as_constant()?).ok());
    Some(start?..start?.checked_add(length?)?)
}

fn counts(access: &Use, counters: &BTreeMap<i64, Type>) -> bool {
    access.pointer.offset.is_some_and(|offset| counters.contains_key(&offset))
}

/// The cells of one root that no access at a fixed offset does anything to but add.
fn counters(uses: &[&Use]) -> BTreeMap<i64, Type> {
    let is_counter = |own: &Range<i64>| {
        uses.iter().all(|it| match cell(it) {
            Some(other) if other == *own => it.is_addition,
            Some(other) => other.end <= own.start || own.end <= other.start,
            None => it.ty.is_some(),
        })
    };
    let cells = uses.iter().filter(|it| cell(it).is_some_and(|own| is_counter(&own)));
    cells.filter_map(|it| it.pointer.offset.zip(it.ty)).collect()
}

/// The root that holds an input, and where.
fn holder(atom: &Atom) -> Option<(Atom, i64)> {
    let (address, _) = atom.as_input()?;
    Some((address.without_constant().as_atom()?.clone(), address.constant().try_into().ok()?))
}

fn origins(atoms: &[Atom], summary: &Summary, params: usize) -> Option<Origins> {
    let mut origins = Origins { params: vec![None; params], ..Origins::default() };
    let index = |atom: &Atom| atoms.iter().position(|other| other == atom);
    for (root, atom) in atoms.iter().enumerate() {
        match *atom {
            Atom::Param(at) => {
                origins.params[at as usize] = Some(Pointer { root, offset: Some(0) })
            }
            Atom::Global(global) => _ = origins.globals.insert(global, root),
            _ => {
                let (holder, offset) = holder(atom)?;
                origins.cells.insert(Pointer { root: index(&holder)?, offset: Some(offset) }, root);
            }
        }
    }
    for (companion, (anchor, _)) in &summary.interface.companions {
        match (companion, index(anchor)) {
            (_, None) => {}
            (&Atom::Param(at), Some(root)) => {
                origins.params[at as usize] = Some(Pointer { root, offset: None })
            }
            _ => return None,
        }
    }
    Some(origins)
}

/// A function that calls only itself in its cycle, with its proof.
struct Search<'a> {
    group: &'a Group<'a>,
    member: &'a Member,
    recursive: Vec<&'a Call>,
    /// Its own, and those of its helpers.
    accesses: Vec<Access>,
    places: BTreeMap<Inst, (Block, usize)>,
}

impl<'a> Search<'a> {
    fn new(group: &'a Group<'a>, function: &Function) -> Search<'a> {
        let member = &group.members[0];
        let recursive: Vec<&Call> =
            member.model.calls.iter().filter(|call| call.callee.is_recursive).collect();
        let mut accesses = group.accesses(member);
        accesses.retain(|access| recursive.iter().all(|call| call.inst != access.inst));
        let numbered = function.reachable_insts().enumerate();
        let places = numbered.map(|(number, (block, inst))| (inst, (block, number))).collect();
        Search { group, member, recursive, accesses, places }
    }

    fn dominates(&self, first: Inst, second: Inst) -> bool {
        let ((above, earlier), (below, later)) = (self.places[&first], self.places[&second]);
        earlier < later && self.member.model.dominators.dominates(above, below)
    }

    fn through<'s>(&'s self, root: &'s Atom) -> impl Iterator<Item = &'s Access> {
        self.accesses.iter().filter(move |access| access.root.as_ref() == Some(root))
    }

    fn is_passed_on(&self, root: &Atom) -> bool {
        let own = Poly::from(root.clone());
        self.recursive.iter().all(|call| call.instantiate(&own) == own)
    }

    /// What every level is given and writes; what holds its address; and what could be part of it.
    fn private_roots(&self, summary: &Summary) -> Option<Vec<Atom>> {
        let is_hidden =
            |it: &Atom| matches!(*it, Atom::Global(it) if self.group.traits.is_hidden(it));
        let mut roots = BTreeSet::new();
        for region in summary.regions.iter().filter(|region| region.mode == Mode::Write) {
            let root = region.extent.root()?;
            match self.is_passed_on(root) {
                true => _ = roots.insert(root.clone()),
                false => _ = region.extent.grid()?,
            }
        }
        if !roots.iter().all(is_hidden) {
            for region in summary.regions.iter().filter(|region| region.extent.grid().is_none()) {
                let root = region.extent.root()?;
                roots.extend((!matches!(root, Atom::Global(_))).then(|| root.clone()));
            }
        }
        let holders = |root| std::iter::successors(Some(root), |it| Some(holder(it)?.0));
        let roots: BTreeSet<Atom> = roots.into_iter().flat_map(holders).collect();
        (!roots.is_empty()).then(|| roots.into_iter().collect())
    }

    /// Whether it writes the root both before and after a recursive call.
    fn undoes(&self, root: &Atom) -> bool {
        let writes = || self.through(root).filter(|access| access.mode == Mode::Write);
        self.recursive.iter().any(|call| {
            let order = |write: &Access| self.places[&write.inst].1.cmp(&self.places[&call.inst].1);
            writes().any(|write| order(write).is_lt()) && writes().any(|write| order(write).is_gt())
        })
    }

    /// The stores to a stack, if the root has one, and the bytes that have to lie beside it. Each level has one element, which it writes
    /// before it reads it or calls the next level, and it reads nothing above. So no call reads what
    /// an earlier one beside it has left there.
    fn stack(&self, root: &Atom, uses: &[&Use]) -> Option<(Vec<Inst>, Vec<Range<i64>>)> {
        let (writes, others): (Vec<&Access>, Vec<&Access>) =
            self.through(root).partition(|it| it.mode == Mode::Write && fixed_bytes(it).is_none());
        let element = writes.first()?.bytes.as_ref()?;
        let (start, end) = (&element.offset, &element.offset + &element.length);
        let is_push = |write: &&Access| {
            let mut own = uses.iter().filter(|it| it.function == self.member.id && it.ty.is_some());
            write.bytes.as_ref() == Some(element) && own.any(|it| it.inst == write.inst)
        };
        let follows_push = |inst| writes.iter().any(|write| self.dominates(write.inst, inst));
        let is_below = |read: &&Access| {
            let limit = if follows_push(read.inst) { &end } else { start };
            read.bytes.as_ref().is_some_and(|bytes| {
                self.group
                    .during(self.member, read)
                    .proves(&(limit - &bytes.offset - &bytes.length))
            })
        };
        let goes_up = |call: &&Call| follows_push(call.inst) && call.instantiate(start) == end;
        (start.is_interface() && writes.iter().all(is_push) && self.recursive.iter().all(goes_up))
            .then_some(())?;
        let beside = others
            .into_iter()
            .filter(|it| it.mode == Mode::Write || !is_below(it))
            .map(fixed_bytes);
        Some((writes.iter().map(|write| write.inst).collect(), beside.collect::<Option<_>>()?))
    }
}
