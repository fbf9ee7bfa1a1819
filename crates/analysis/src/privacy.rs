//! Whether the iterations of a loop can each have their own copy of an array. This is trusted.
//!
//! An array is *scratch* if no read is exposed: whatever an iteration reads, it must have written
//! before. For the last iteration to leave the final values, every iteration must also write all
//! that any of them may write.

use crate::analysis::Session;
use crate::arithmetic::{Atom, Budget, Poly};
use crate::check::{Group, Member};
use crate::model::{Access, LoopModel, Model, PRECONDITIONS, Point, Retreats, Update, updates};
use crate::propose::propose_invariants;
use crate::summary::{Extent, Mode, Span};
use forkast_ir::{BinaryOp, Block, FuncId, Function, Inst, Type, Value};

/// In rows of elimination.
const BUDGET: u64 = 1_000_000;

/// How a loop uses an array.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Usage {
    Scratch,
    /// It is only ever updated, at these addresses, in whole elements of this type.
    Reduction {
        op: BinaryOp,
        ty: Type,
        addresses: Vec<Value>,
    },
}

impl Session<'_> {
    /// `id` is one loop, and the array is what its parameter at `position` points to. The answer
    /// holds where its summary does, and while nothing else in that overlaps the array.
    pub fn usage(self, id: FuncId, position: u32) -> Option<Usage> {
        let (function, summary, root) =
            (self.body(id), self.summary(id).ok()?, Atom::Param(position));
        let budget = Budget::new(BUDGET);
        let mut member = Member::new(id, Model::new(&function, &self, &Retreats::default()));
        member.claims[PRECONDITIONS].clone_from(&summary.preconditions);
        let mut group = Group {
            members: vec![member],
            module: self.module(),
            traits: self.traits(),
            budget: &budget,
        };
        group.share_results();
        propose_invariants(&mut group, 0, None);
        let member = &group.members[0];
        let mut accesses = group.accesses(member);
        if member.model.obstacle.is_some()
            || !member.model.interface.companions.is_empty()
            || member.model.chooses(&root)
        {
            return None;
        }
        accesses.retain(|access| access.root.as_ref() == Some(&root));
        let is_allowed = |usage: &Usage| {
            self.module().reassociates_floats
                || !matches!(usage, Usage::Reduction { op, .. } if op.is_float())
        };
        reduction(&function, &accesses).filter(is_allowed).or_else(|| {
            let mut written = summary.regions.iter().filter(|region| region.mode == Mode::Write && region.extent.root() == Some(&root));
            let iteration = Iteration { group: &group, member, function: &function, accesses: &accesses };
            let is_scratch = member.model.interface.inputs.is_subset(&summary.interface.inputs)
                && member.model.unbound_inputs.is_empty()
                && group.numbers_hold(member)
                && iteration.exposes_no_read()
                && written.all(|region| matches!(&region.extent, Extent::Grid(_, grid) if grid.strides.is_empty() && iteration.always_writes(&grid.spans[0])));
            is_scratch.then_some(Usage::Scratch)
        })
    }
}

fn reduction(function: &Function, accesses: &[Access]) -> Option<Usage> {
    let updates = updates(function);
    let found: Vec<Update> =
        accesses.iter().map(|access| updates.get(&access.inst).copied()).collect::<Option<_>>()?;
    let Update { op, ty, .. } = *found.first()?;
    let is_whole = |access: &Access| {
        access
            .bytes
            .as_ref()
            .is_some_and(|bytes| bytes.offset.content() % i128::from(ty.bytes()) == 0)
    };
    let mut addresses: Vec<Value> = found.iter().map(|update| update.address).collect();
    addresses.dedup();
    (found.iter().all(|update| (update.op, update.ty) == (op, ty)) && accesses.iter().all(is_whole))
        .then_some(Usage::Reduction { op, ty, addresses })
}

/// One iteration of a function's outermost loop, and its accesses to one array.
struct Iteration<'a> {
    group: &'a Group<'a>,
    member: &'a Member,
    function: &'a Function,
    accesses: &'a [Access],
}

impl Iteration<'_> {
    fn exposes_no_read(&self) -> bool {
        // A call's write region may hide reads.
        let is_store = |access: &&Access| access.mode == Mode::Write && self.is_direct(access);
        self.accesses.iter().filter(|access| !is_store(access)).all(|access| {
            access.bytes.as_ref().is_some_and(|bytes| {
                let span = Span { start: bytes.offset.clone(), end: &bytes.offset + &bytes.length };
                self.is_written(&span, access.point, Some(access.inst), &bytes.facts)
            })
        })
    }

    fn always_writes(&self, span: &Span) -> bool {
        let nonempty = [&span.end - &span.start - 1];
        let outermost = self.member.model.loops.first();
        outermost.is_some_and(|model| {
            model.back_edges.iter().all(|(point, _)| self.is_written(span, *point, None, &nonempty))
        })
    }

    fn is_direct(&self, access: &Access) -> bool {
        self.member.model.calls.iter().all(|call| call.inst != access.inst)
    }

    /// Whether this iteration has written all of `span` on reaching `point`, before `inst`.
    fn is_written(&self, span: &Span, point: Point, inst: Option<Inst>, facts: &[Poly]) -> bool {
        let context = self.group.at(self.member, point).with(facts);
        let stores = self
            .accesses
            .iter()
            .filter(|access| access.mode == Mode::Write && self.is_direct(access));
        let mut pieces: Vec<Span> =
            stores.flat_map(|store| self.written_by(store, point.block, inst)).collect();
        // Pieces that touch are joined, from the one that holds the span's start.
        let mut covered = span.start.clone();
        while !context.proves(&(&covered - &span.end)) {
            let extends = |piece: &Span| {
                context.proves(&(&covered - &piece.start))
                    && context.proves(&(&piece.end - &covered))
            };
            let finishes = |piece: &Span| {
                context.proves(&(&covered - &piece.start))
                    && context.proves(&(&piece.end - &span.end))
            };
            if pieces.iter().any(finishes) {
                return true;
            }
            match pieces.iter().position(extends) {
                Some(at) => covered = pieces.swap_remove(at).end,
                None => return false,
            }
        }
        true
    }

    /// What a store has surely written, in this iteration, when control is in `block`.
    fn written_by(&self, store: &Access, block: Block, before: Option<Inst>) -> Vec<Span> {
        let model = &self.member.model;
        let (Some(bytes), Some((outermost, inner))) = (&store.bytes, model.loops.split_first())
        else {
            return Vec::new();
        };
        let home = store.point.block;
        if !outermost.blocks.contains(&home) {
            return Vec::new();
        }
        let mut insts =
            self.function[block].insts.iter().copied().take_while(|&inst| Some(inst) != before);
        let has_run = if home == block {
            insts.any(|inst| inst == store.inst)
        } else {
            model.dominators.dominates(home, block)
        };
        let mut last = Span { start: bytes.offset.clone(), end: &bytes.offset + &bytes.length };
        let mut pieces = Vec::from_iter(has_run.then(|| last.clone()));
        // Going outwards, `last` is what one iteration of the loop writes.
        let mut reached = home;
        for around in inner.iter().rev().filter(|around| around.blocks.contains(&home)) {
            let Some(swept) = self.swept(around, reached, &last) else { break };
            pieces.extend(model.dominators.dominates(around.header, block).then(|| swept.clone()));
            let Some(whole) = self.on_leaving(around, &swept) else { break };
            (last, reached) = whole;
        }
        pieces
    }

    /// What the finished iterations of a loop have written, if each writes `each` by `block`.
    fn swept(&self, around: &LoopModel, block: Block, each: &Span) -> Option<Span> {
        let model = &self.member.model;
        let is_fixed =
            |atom: &Atom| around.counters.contains(atom) || model.is_invariant(atom, around.header);
        let is_regular =
            [&each.start, &each.end].iter().all(|poly| poly.leaves().iter().all(is_fixed))
                && around
                    .back_edges
                    .iter()
                    .all(|(point, _)| model.dominators.dominates(block, point.block));
        let first = |poly: &Poly| around.at(poly, |_| Poly::default());
        let abuts = |side: &Poly, other: &Poly| {
            around
                .back_edges
                .iter()
                .all(|(_, next)| around.at(side, |at| next[at].clone()) == *other)
        };
        match is_regular {
            true if abuts(&each.start, &each.end) => {
                Some(Span { start: first(&each.start), end: each.start.clone() })
            }
            true if abuts(&each.end, &each.start) => {
                Some(Span { start: each.end.clone(), end: first(&each.end) })
            }
            _ => None,
        }
    }

    /// The same with no counter in it, once the loop has been left by its only exit; and that exit.
    fn on_leaving(&self, around: &LoopModel, swept: &Span) -> Option<(Span, Block)> {
        let model = &self.member.model;
        let targets =
            around.blocks.iter().flat_map(|&block| self.function[block].terminator.successors());
        let [exit] =
            targets.filter(|target| !around.blocks.contains(target)).collect::<Vec<_>>()[..]
        else {
            return None;
        };
        (model.dominators.parent(exit) == Some(around.header)).then_some(())?;
        let context = self.group.at(self.member, model.end_of(exit));
        let outside = |atom: &Atom| model.is_invariant(atom, around.header);
        let at_most = |poly: &Poly| {
            context
                .upper_bounds(poly, &outside)
                .into_iter()
                .find(|bound| context.proves(&(bound - poly)))
        };
        Some((Span { start: at_most(&swept.start)?, end: -at_most(&-&swept.end)? }, exit))
    }
}
