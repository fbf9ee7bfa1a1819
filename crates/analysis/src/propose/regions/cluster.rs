//! One region in the making: some accesses, and candidates for each side of a box around them.

use crate::arithmetic::{Atom, Context, Poly};
use crate::check::{Group, Member};
use crate::model::Access;
use crate::propose::bounds::{interface_bounds, tightest};
use crate::summary::{Extent, Grid, Mode, Region, Span};

/// How often a side may be widened to just what another region needs. Doing so for ever could
/// count up a series.
const MOST_STRETCHES: usize = 8;
const MOST_CONDITIONS: usize = 4;

/// Candidates for an upper bound. Even sides bound the negated start of a dimension, and odd
/// sides its end.
#[derive(Clone, Default)]
struct Side {
    /// The first is the current one.
    candidates: Vec<Poly>,
    failed: Vec<Poly>,
    stretches: usize,
    /// What is left to try after those, once it has been worked out.
    guesses: Option<Vec<Poly>>,
}

#[derive(Clone)]
pub struct Cluster {
    pub mode: Mode,
    pub root: Atom,
    pub strides: Vec<Poly>,
    /// Every candidate holds for all of these.
    seeds: Vec<Access>,
    sides: Vec<Side>,
    conditions: Vec<Poly>,
}

/// A member, with the group that it is proved in.
#[derive(Clone, Copy)]
pub struct Scope<'a>(pub &'a Group<'a>, pub &'a Member);

impl<'a> Scope<'a> {
    fn during(self, access: &'a Access) -> Context<'a> {
        self.0.during(self.1, access)
    }

    fn on_entry(self) -> Context<'a> {
        Context::new(&[], self.0.budget).with(self.1.preconditions())
    }

    fn bounds(self, access: &Access, reach: &Poly) -> Vec<Poly> {
        let context = self.0.during(self.1, access);
        let mut bounds = interface_bounds(&context, reach, &self.1.model.interface);
        bounds.retain(|bound| context.proves(&(bound - reach)));
        bounds
    }
}

/// The value when every argument is large, and later ones are larger, as `hi` is than `lo`.
fn value_at_large_size(poly: &Poly) -> Option<i128> {
    let sample = |atom: &Atom| match *atom {
        Atom::Param(position) => Some(Poly::from(1_000_000 + 300_000 * i128::from(position))),
        _ => {
            atom.as_input().map(|(address, _)| Poly::from(1_000_000 + 30_000 * address.constant()))
        }
    };
    poly.substitute(&sample).as_constant()
}

/// How far the access goes towards each side.
fn reaches(access: &Access, strides: &[Poly]) -> Vec<Poly> {
    let spans = access.bytes.iter().flat_map(|bytes| bytes.coordinates(strides));
    spans.flat_map(|span| [-span.start, span.end]).collect()
}

impl Cluster {
    /// Gives nothing if some side of the access has no bound.
    pub fn around(scope: Scope, access: &Access, strides: Vec<Poly>) -> Option<Cluster> {
        access.bytes.as_ref()?;
        let side = |reach: &Poly| {
            let candidates = scope.bounds(access, reach);
            (!candidates.is_empty()).then(|| Side { candidates, ..Side::default() })
        };
        let sides = reaches(access, &strides).iter().map(side).collect::<Option<_>>()?;
        let (mode, root) = (access.mode, access.root.clone()?);
        Some(Cluster {
            mode,
            root,
            strides,
            seeds: vec![access.clone()],
            sides,
            conditions: Vec::new(),
        })
    }

    fn admits(&self, scope: Scope, side: usize, bound: &Poly) -> bool {
        self.seeds
            .iter()
            .all(|seed| scope.during(seed).proves(&(bound - &reaches(seed, &self.strides)[side])))
    }

    /// One box around both, if each side has a candidate that holds for both. With `force`, a side
    /// may be left without one, and there may be a gap between the two.
    pub fn merged(&self, scope: Scope, other: &Cluster, force: bool) -> Option<Cluster> {
        let has_gap = |side: usize| {
            let distance = -&self.sides[side].candidates[0] - &other.sides[side ^ 1].candidates[0];
            distance.as_constant().is_some_and(|gap| gap > 0)
        };
        let is_compatible =
            (self.mode, &self.root, &self.strides) == (other.mode, &other.root, &other.strides);
        if !is_compatible || (!force && (0..self.sides.len()).any(has_gap)) {
            return None;
        }
        let mut merged = self.clone();
        for (at, side) in merged.sides.iter_mut().enumerate() {
            let (ours, theirs) = (&self.sides[at].candidates, &other.sides[at].candidates);
            side.candidates
                .retain(|bound| theirs.contains(bound) || other.admits(scope, at, bound));
            let new = theirs
                .iter()
                .filter(|bound| !ours.contains(bound) && self.admits(scope, at, bound));
            side.candidates.extend(new.cloned());
            side.candidates.sort_by_key(|bound| bound.as_constant().is_some());
            if side.candidates.is_empty() && !force {
                return None;
            }
            side.failed.extend(
                ours.iter().chain(theirs).filter(|bound| !side.candidates.contains(bound)).cloned(),
            );
        }
        merged.seeds.extend(other.seeds.iter().cloned());
        Some(merged)
    }

    /// Puts the tightest candidate first on each side. Gives false if a side has none.
    pub fn choose(&mut self, scope: Scope, hint: Option<&Span>) -> bool {
        let recurses = scope.1.model.calls.iter().any(|call| call.callee.is_recursive);
        (0..self.sides.len()).all(|at| {
            let opposite = self.sides[at ^ 1].candidates.first().cloned().unwrap_or_default();
            let candidates = &mut self.sides[at].candidates;
            // Of `min(start + size, n)`, the end that moves with the start keeps two tiles apart.
            let moves_along =
                |bound: &Poly| (-&opposite).terms().iter().all(|it| bound.terms().contains(it));
            candidates.sort_by_key(|bound| !(recurses || moves_along(bound)));
            let best = tightest(&scope.on_entry(), candidates).cloned();
            candidates.sort_by_key(|candidate| Some(candidate) != best.as_ref());
            if let Some(span) = hint {
                *candidates = vec![if at == 0 { -&span.start } else { span.end.clone() }];
            }
            !candidates.is_empty() || self.next_candidate(scope, at, None)
        })
    }

    /// Notes what the arguments must be like for any of the accesses to happen.
    pub fn add_conditions(&mut self, scope: Scope) {
        let nonempty: Vec<Poly> =
            self.spans().iter().map(|span| &span.end - &span.start - 1).collect();
        let given = scope.on_entry().with(&nonempty);
        let mut conditions = scope.during(&self.seeds[0]).consequences(&Atom::is_interface);
        conditions.retain(|condition| {
            !given.proves(condition)
                && self.seeds[1..].iter().all(|seed| scope.during(seed).proves(condition))
        });
        conditions.truncate(MOST_CONDITIONS);
        self.conditions = conditions;
    }

    fn spans(&self) -> Vec<Span> {
        let span = |pair: &[Side]| Span {
            start: -&pair[0].candidates[0],
            end: pair[1].candidates[0].clone(),
        };
        self.sides.chunks(2).map(span).collect()
    }

    pub fn region(&self) -> Region {
        let grid = Grid {
            strides: self.strides.clone(),
            spans: self.spans(),
            conditions: self.conditions.clone(),
        };
        Region {
            mode: self.mode,
            extent: Extent::Grid(self.root.clone(), grid),
            loc: self.seeds[0].loc,
        }
    }

    /// The sides that the access is not known to stay within.
    pub fn breaches(&self, scope: Scope, access: &Access) -> Vec<usize> {
        let context = scope.0.during(scope.1, access);
        let sides = self.sides.iter().zip(reaches(access, &self.strides)).enumerate();
        sides
            .filter(|(_, (side, reach))| !context.proves(&(&side.candidates[0] - reach)))
            .map(|(at, _)| at)
            .collect()
    }

    /// Gives up the current candidate, which `access` breaches. Gives false if none is left.
    pub fn widen(&mut self, scope: Scope, at: usize, access: &Access) -> bool {
        let side = &mut self.sides[at];
        side.failed.push(side.candidates.remove(0));
        !side.candidates.is_empty() || self.next_candidate(scope, at, Some(access))
    }

    /// Takes the tightest guess that holds for the seeds.
    fn next_candidate(&mut self, scope: Scope, at: usize, breach: Option<&Access>) -> bool {
        let mut guesses =
            self.sides[at].guesses.take().unwrap_or_else(|| self.templates(scope, at, breach));
        if let Some(access) = breach.filter(|_| self.sides[at].stretches < MOST_STRETCHES) {
            let reach = &reaches(access, &self.strides)[at];
            let mut needed = scope.bounds(access, reach);
            needed
                .retain(|bound| bound.atoms().all(|atom| scope.1.model.interface.is_simple(atom)));
            self.sides[at].stretches +=
                usize::from(needed.iter().any(|bound| !guesses.contains(bound)));
            guesses.extend(needed);
        }
        guesses.sort_by_cached_key(|guess| {
            std::cmp::Reverse((value_at_large_size(guess), guess.clone()))
        });
        guesses.dedup();
        let is_new =
            |guess: &Poly| !self.sides[at].failed.contains(guess) && self.admits(scope, at, guess);
        let next = std::iter::from_fn(|| guesses.pop()).find(is_new);
        let side = &mut self.sides[at];
        side.guesses = Some(guesses);
        side.candidates.extend(next);
        !side.candidates.is_empty()
    }

    /// Bounds that no single access shows: a base case that touches `a[0]` when `n == 1` stands for
    /// `a[0..n]`, and one that touches the middle stands for the whole.
    fn templates(&self, scope: Scope, at: usize, breach: Option<&Access>) -> Vec<Poly> {
        let interface = &scope.1.model.interface;
        let is_simple = |poly: &&Poly| poly.atoms().all(|atom| interface.is_simple(atom));
        let mut scales: Vec<i128> = Vec::new();
        for access in breach.into_iter().chain(&self.seeds) {
            let all = reaches(access, &self.strides);
            let width = &all[at] + &all[at ^ 1];
            scales.extend(all[at].terms().iter().map(|term| term.1.abs()).chain([width.content()]));
        }
        scales.retain(|&scale| scale > 0);
        scales.sort();
        scales.dedup();
        let facts = scope.during(&self.seeds[0]).consequences(&Atom::is_interface);
        let numbers: Vec<Poly> = interface
            .numbers
            .iter()
            .cloned()
            .chain(interface.distances())
            .map(Poly::from)
            .collect();
        let pairs =
            numbers.iter().enumerate().flat_map(|(i, a)| numbers[..=i].iter().map(move |b| a + b));
        let forms: Vec<Poly> = numbers.iter().cloned().chain([0.into()]).chain(pairs).collect();
        let sign = if at.is_multiple_of(2) { -1 } else { 1 };
        let mut templates = Vec::new();
        for &scale in scales.iter().take(3) {
            for bound in self.sides[at].failed.iter().filter(is_simple).take(2) {
                // Past a test for inequality, a fact holds with one to spare.
                let slacks =
                    facts.iter().filter(is_simple).flat_map(|fact| [fact - 1, fact.clone()]);
                templates.extend(slacks.map(|slack| bound + slack * scale));
            }
            templates.extend(
                forms.iter().flat_map(|form| [-1, 0, 1].map(|slack| (form * sign + slack) * scale)),
            );
        }
        templates
    }
}
