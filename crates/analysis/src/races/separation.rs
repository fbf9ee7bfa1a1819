//! Proofs that two accesses never touch the same byte.
//!
//! The two are in one model, but happen at different moments. So each value that may differ between
//! the moments gets a second name, under which the first access and all that is known at it are
//! written. The prover then sees both at once.

use super::needs::{Need, Prover};
use super::nesting::{ScopeId, base_of};
use super::subject::{Subject, Touch};
use crate::arithmetic::{Atom, Fact, Poly};
use crate::model::Bytes;
use crate::summary::{Mode, Span};
use cranelift_entity::EntityRef;
use forkast_ir::{Block, Constant, Value, ValueDef};
use rustc_hash::FxHashSet;

/// The first access's indices come after this many of the second's.
const INDEX_SHIFT: u32 = 8;
const MOST_STRIDES: usize = 4;

/// What a proof lacks.
#[derive(Clone, Debug)]
pub enum Gap {
    /// One of the two is a call that may do anything.
    Call,
    /// One of the two goes through a pointer whose object is not known.
    Object,
    Alias(Atom, Atom),
    /// They are in this object. The polynomial in the arguments would part them, if not negative.
    Overlap(Atom, Option<Poly>),
    /// A task may use a variable of a function that has returned.
    Lifetime,
}

/// Which of the body's own memory is another for each of the two accesses.
#[derive(Clone, Copy)]
pub enum Privacy {
    Nothing,
    /// The slots that only this construct names.
    Slots(ScopeId),
    /// Those, and what is allocated after the two have parted.
    Allocations(Option<ScopeId>),
    /// What the thread has got since it joined its team, or else since it entered the function.
    Thread(Option<ScopeId>),
}

/// One way for two accesses to be unordered.
pub struct Encounter<'s> {
    pub subject: &'s Subject<'s>,
    /// What is defined before this block is the same for both. Without one, everything is.
    pub parting: Option<Block>,
    /// With a team, only these of its values can be the same.
    pub uniform: Option<(ScopeId, &'s FxHashSet<Value>)>,
    pub privacy: Privacy,
    /// They relate the two moments.
    pub facts: Vec<Fact>,
}

impl<'s> Encounter<'s> {
    /// Two regions of one call.
    pub fn simultaneous(subject: &'s Subject<'s>) -> Encounter<'s> {
        Encounter {
            subject,
            parting: None,
            uniform: None,
            privacy: Privacy::Nothing,
            facts: Vec::new(),
        }
    }

    fn is_common(&self, atom: &Atom) -> bool {
        let (model, nesting) = (self.subject.model(), &self.subject.body.nesting);
        let is_before = |block| model.is_invariant(atom, block);
        match (self.uniform, atom.value()) {
            (Some((team, uniform)), Some(value)) if !is_before(nesting[team].begin) => {
                uniform.contains(&value)
            }
            _ => self.parting.is_none_or(is_before),
        }
    }

    pub fn is_common_value(&self, value: Value) -> bool {
        self.is_common(&Atom::Local(value)) && !self.is_private(&Atom::Fresh(value))
    }

    /// The polynomial at the moment of the first access.
    pub fn earlier(&self, poly: &Poly) -> Poly {
        let shift = self.subject.body.function.value_count();
        let other = |value: Value| Value::new(value.index() + shift);
        poly.substitute(&|atom| {
            let renamed = match *atom {
                Atom::Index(dimension) => Atom::Index(dimension + INDEX_SHIFT),
                _ if atom.value().is_none() || self.is_common(atom) => return None,
                Atom::Counter(value) => Atom::Counter(other(value)),
                Atom::Merged(value) => Atom::Merged(other(value)),
                Atom::Fresh(value) => Atom::Fresh(other(value)),
                Atom::Base(value) => Atom::Base(other(value)),
                _ => Atom::Local(other(atom.value()?)),
            };
            Some(renamed.into())
        })
    }

    pub fn is_private(&self, root: &Atom) -> bool {
        let (&Atom::Fresh(value), Subject { body, .. }) = (root, self.subject) else {
            return false;
        };
        let model = self.subject.model();
        let is_after = |block| !model.is_invariant(root, block) && !model.chooses(root);
        match (self.privacy, body.function.as_constant(value)) {
            (Privacy::Thread(None), Some(Constant::Slot(_)) | None) => true,
            (
                Privacy::Slots(scope)
                | Privacy::Allocations(Some(scope))
                | Privacy::Thread(Some(scope)),
                Some(Constant::Slot(_)),
            ) => body.is_confined(value, scope),
            (Privacy::Allocations(_), None) => self.parting.is_some_and(is_after),
            (Privacy::Thread(Some(team)), None) => {
                !model.is_invariant(root, body.nesting[team].begin)
            }
            _ => false,
        }
    }
}

impl Prover<'_> {
    /// Succeeds if the two never touch the same byte, or only to read it.
    pub fn separate(
        &self,
        encounter: &Encounter,
        first: &Touch,
        second: &Touch,
    ) -> Result<(), Gap> {
        let (a, b) = (&first.access, &second.access);
        if a.mode.max(b.mode) == Mode::Read {
            return Ok(());
        }
        let gap = match (&a.root, &b.root) {
            (Some(root), Some(other)) if root == other && encounter.is_private(root) => {
                return Ok(());
            }
            (Some(root), Some(other)) if root == other => {
                match self.part_bytes(encounter, first, second) {
                    Ok(()) => return Ok(()),
                    Err(wish) => Gap::Overlap(root.clone(), wish),
                }
            }
            (Some(root), Some(other)) if self.are_apart(encounter.subject, root, other) => {
                return Ok(());
            }
            (Some(root), Some(other)) => Gap::Alias(root.clone(), other.clone()),
            _ if self.is_out_of_reach(encounter, first, second)
                || self.is_out_of_reach(encounter, second, first) =>
            {
                return Ok(());
            }
            _ if first.is_opaque || second.is_opaque => Gap::Call,
            _ => Gap::Object,
        };
        let addresses = first.address.zip(second.address).filter(|&(a, b)| {
            let function = &encounter.subject.body.function;
            [a, b].iter().all(|&it| encounter.is_common_value(base_of(function, it).0))
        });
        let is_swapped = |(a, b)| self.are_in_two_objects(encounter.subject, a, b, &mut Vec::new());
        let never_meet =
            || self.both(encounter, first, second, &[], |context| context.is_impossible());
        let is_tried = matches!(gap, Gap::Overlap(..)) && a.bytes.is_some() && b.bytes.is_some();
        if addresses.is_some_and(is_swapped) || (!is_tried && never_meet()) {
            Ok(())
        } else {
            Err(gap)
        }
    }

    /// Whether an access that may be anywhere still cannot get at the other's object.
    fn is_out_of_reach(&self, encounter: &Encounter, wild: &Touch, other: &Touch) -> bool {
        match other.access.root {
            Some(Atom::Global(global)) => {
                self.session.module()[global].read_only
                    || (self.session.traits().is_hidden(global) && !wild.is_opaque)
            }
            Some(Atom::Fresh(address)) => !encounter.subject.body.is_exposed(address),
            _ => false,
        }
    }

    /// The two roots differ.
    pub fn are_apart(&self, subject: &Subject, a: &Atom, b: &Atom) -> bool {
        let is_unreachable = |root: &Atom| match *root {
            Atom::Global(global) => {
                self.session.traits().is_hidden(global) || self.session.module()[global].read_only
            }
            _ => matches!(root, Atom::Fresh(_)),
        };
        matches!((a, b), (Atom::Global(_), Atom::Global(_)))
            || is_unreachable(a)
            || is_unreachable(b)
            || self.establish(subject.body.id, &Need::Apart(a.min(b).clone(), a.max(b).clone()))
    }

    /// Two buffers that a loop swaps may each be either object, but they are never the same one.
    fn are_in_two_objects(
        &self,
        subject: &Subject,
        a: Value,
        b: Value,
        assumed: &mut Vec<[Value; 2]>,
    ) -> bool {
        let (function, model) = (&subject.body.function, subject.model());
        let pair = [a, b].map(|address| base_of(function, address).0);
        if pair[0] == pair[1] || assumed.contains(&pair) {
            return pair[0] != pair[1];
        }
        let joins = pair.into_iter().filter_map(|value| match function.def(value) {
            ValueDef::Param(block) if block != function.entry() => Some(block),
            _ => None,
        });
        let is_latest = |&block: &Block| {
            pair.iter().all(|it| {
                function[block].params.contains(it) || model.is_invariant(&Atom::Local(*it), block)
            })
        };
        let Some(join) = joins.clone().find(is_latest) else {
            let [a, b] = pair.map(|value| match function.as_constant(value) {
                Some(Constant::Global(global)) => Some(Atom::Global(global)),
                Some(Constant::Slot(_)) => Some(Atom::Fresh(value)),
                _ => model.observations.terms[value].poly.as_atom().cloned(),
            });
            let is_root =
                |atom: &Atom| matches!(atom, Atom::Fresh(_) | Atom::Global(_) | Atom::Param(_));
            let roots = a.filter(is_root).zip(b.filter(is_root));
            return roots.is_some_and(|(a, b)| a != b && self.are_apart(subject, &a, &b));
        };
        assumed.push(pair);
        subject.body.nesting.cfg.predecessors(join).iter().all(|&(source, edge)| {
            let args = &function[source].terminator.edges()[edge].args;
            let [a, b] = pair.map(|value| {
                function[join]
                    .params
                    .iter()
                    .position(|&it| it == value)
                    .map_or(value, |at| args[at])
            });
            self.are_in_two_objects(subject, a, b, assumed)
        })
    }

    /// Asks a question of all that is known when both accesses happen, and of `more`.
    fn both<T>(
        &self,
        encounter: &Encounter,
        first: &Touch,
        second: &Touch,
        more: &[Poly],
        question: impl FnOnce(&crate::Context) -> T,
    ) -> T {
        let subject = encounter.subject;
        let during = |touch: &'_ Touch| -> Vec<Poly> {
            touch.access.bytes.iter().flat_map(|bytes| bytes.facts.clone()).collect()
        };
        let at = |touch: &Touch| {
            subject.model().context(touch.access.point, &subject.member.claims, self.budget)
        };
        let (own, other, known) = (during(first), during(second), self.known(subject.body.id));
        let earlier = at(first).with(&own).mapped(&|poly| encounter.earlier(poly));
        let context = at(second).with(&other).with(&known).with(more);
        question(&context.with_facts(&earlier).with_facts(&encounter.facts))
    }

    /// Nothing is asked of the callers unless it has to be.
    fn part_bytes(
        &self,
        encounter: &Encounter,
        first: &Touch,
        second: &Touch,
    ) -> Result<(), Option<Poly>> {
        let (Some(a), Some(b)) = (&first.access.bytes, &second.access.bytes) else {
            return Err(None);
        };
        let strides = strides([a, b]);
        let a = Bytes::new(encounter.earlier(&a.offset), encounter.earlier(&a.length));
        let parting = |may_wish| {
            let shows = |more: &[Poly], goal: &Poly| {
                self.both(encounter, first, second, more, |context| match may_wish {
                    true => self.shows(encounter.subject, context, goal),
                    false => context.proves(goal).then_some(()).ok_or(None),
                })
            };
            self.attempt(|| part(&shows, &[], &a, b, &strides))
        };
        parting(false).or_else(|_| parting(true))
    }
}

/// Proves that `goal >= 0`, given some more facts.
type Shows<'a> = &'a dyn Fn(&[Poly], &Poly) -> Result<(), Option<Poly>>;

/// If both lie within one stride of each other in their rows, they can only meet in the same row.
fn part(
    shows: Shows,
    given: &[Poly],
    a: &Bytes,
    b: &Bytes,
    strides: &[Poly],
) -> Result<(), Option<Poly>> {
    let part_spans = |a: &Span, b: &Span| {
        let starts_before_end = &b.end - &a.start - 1;
        shows(&[given, &[starts_before_end]].concat(), &(&b.start - &a.end))
    };
    let by_rows = |at: usize| {
        let [first, second] = [a, b].map(|bytes| bytes.coordinates(&strides[at..=at]));
        shows(given, &(&strides[at] - &first[1].end + &second[1].start))?;
        shows(given, &(&strides[at] - &second[1].end + &first[1].start))?;
        part_spans(&first[0], &second[0]).or_else(|_| {
            let distance = &first[0].start - &second[0].start;
            let [a, b] = [(&first[1], a), (&second[1], b)]
                .map(|(span, bytes)| Bytes::new(span.start.clone(), bytes.length.clone()));
            part(shows, &[given, &[-&distance, distance]].concat(), &a, &b, &strides[at + 1..])
        })
    };
    let mut wish = None;
    for at in 0..strides.len() {
        let Err(unmet) = by_rows(at) else { return Ok(()) };
        wish = wish.or(unmet);
    }
    let [first, second] = [a, b].map(|bytes| bytes.coordinates(&[]));
    part_spans(&first[0], &second[0]).map_err(|unmet| wish.or(unmet))
}

/// The steps by which either access moves that are not constants, longest first. With constant
/// steps the offsets are linear, and need no help.
fn strides(accesses: [&Bytes; 2]) -> Vec<Poly> {
    let moves = |atom: &Atom| matches!(atom, Atom::Counter(_) | Atom::Index(_));
    let steps = accesses.into_iter().flat_map(|bytes| {
        let moving = bytes.offset.atoms().filter(|atom| moves(atom));
        moving.map(|atom| bytes.offset.divide(&atom.clone().into()).0)
    });
    let is_stride = |step: &Poly| step.degree() > 0 && !step.atoms().any(moves);
    let positive = |step: Poly| if step.terms()[0].1 < 0 { -step } else { step };
    let mut strides: Vec<Poly> = steps.filter(is_stride).map(positive).collect();
    strides.sort_by_key(|stride| std::cmp::Reverse((stride.degree(), stride.clone())));
    strides.dedup();
    strides.truncate(MOST_STRIDES);
    strides
}
