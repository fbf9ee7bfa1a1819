//! Polynomial bounds of recursive intervals by linear programming, after Rugina and Rinard.
//!
//! Each end of each interval is a polynomial with unknown coefficients. An access, or the interval
//! of a recursive call, must lie within it. That holds if the slack is a nonnegative combination
//! of the facts at that point, which is a linear condition on the coefficients. Intervals are
//! solved one strongly connected component at a time, callees first.

use super::regions::local_accesses;
use crate::arithmetic::{Atom, Monomial, Poly};
use crate::check::Group;
use crate::model::{Access, Call};
use crate::summary::{Extent, Grid, Mode, Region, Span};
use microlp::{ComparisonOp, LinearExpr, OptimizationDirection, Problem, Variable};
use petgraph::graphmap::DiGraphMap;
use std::collections::{BTreeMap, BTreeSet};

/// Coefficients are rounded to multiples of the inverse of this.
const DENOMINATOR: i128 = 12;
const MOST_FACTS_TO_MULTIPLY: usize = 14;
/// What a program costs, in the prover's rows for each of its variables.
const COST_PER_VARIABLE: u64 = 200;

type Array = (usize, Atom);

struct Interval<'g> {
    array: Array,
    mode: Mode,
    local: Vec<Access>,
    /// Recursive calls: the callee's interval, and the address of its root as an access.
    calls: Vec<(usize, &'g Call, Access)>,
}

/// An interval for each of the arrays where one is found.
pub fn polynomial_bounds(group: &Group, arrays: &BTreeSet<Array>) -> Vec<(Array, Mode, Span)> {
    let intervals = intervals(group, arrays);
    let mut graph = DiGraphMap::<usize, ()>::new();
    for (at, interval) in intervals.iter().enumerate() {
        graph.add_node(at);
        graph.extend(interval.calls.iter().map(|&(callee, ..)| (at, callee)));
    }
    let components = petgraph::algo::tarjan_scc(&graph);
    let [starts, ends]: [BTreeMap<usize, Poly>; 2] = [-1, 1].map(|sign| {
        let mut solved: BTreeMap<usize, Poly> = BTreeMap::new();
        for component in &components {
            let system = System { group, intervals: &intervals, component, solved: &solved, sign };
            let bounds = [1, 2].into_iter().find_map(|degree| system.solve(degree));
            solved.extend(component.iter().copied().zip(bounds.unwrap_or_default()));
        }
        solved
    });
    let found = intervals.into_iter().enumerate().filter_map(|(at, interval)| {
        Some((
            interval.array,
            interval.mode,
            Span { start: starts.get(&at).map(|bound| -bound)?, end: ends.get(&at)?.clone() },
        ))
    });
    found.collect()
}

/// The reads and the writes of the arrays, and of those that they are passed to.
fn intervals<'g>(group: &'g Group, arrays: &BTreeSet<Array>) -> Vec<Interval<'g>> {
    let mut keys: Vec<(Array, Mode)> = arrays
        .iter()
        .flat_map(|array| [Mode::Write, Mode::Read].map(|mode| (array.clone(), mode)))
        .collect();
    let mut intervals = Vec::new();
    while let Some(((index, root), mode)) = keys.get(intervals.len()).cloned() {
        let member = &group.members[index];
        let mut local = local_accesses(group, member);
        local.retain(|access| access.root.as_ref() == Some(&root) && access.mode >= mode);
        let mut calls = Vec::new();
        for (call, callee) in
            member.model.calls.iter().filter_map(|call| Some((call, group.position_of(call)?)))
        {
            let roots: BTreeSet<&Atom> =
                group.regions_of(call).iter().filter_map(|region| region.extent.root()).collect();
            for inner in roots {
                let extent = Extent::Grid(inner.clone(), Grid::interval(0.into(), 1.into()));
                let mut passed = member
                    .model
                    .accesses_of(call, &Region { mode, extent, loc: Default::default() });
                if let Some(access) =
                    passed.pop().filter(|access| access.root.as_ref() == Some(&root))
                {
                    let key = ((callee, inner.clone()), mode);
                    let known = keys.iter().position(|other| *other == key);
                    calls.push((known.unwrap_or(keys.len()), call, access));
                    keys.extend(known.is_none().then_some(key));
                }
            }
        }
        intervals.push(Interval { array: (index, root), mode, local, calls });
    }
    intervals
}

/// The upper bounds of `sign * offset` for the intervals of one component.
struct System<'a> {
    group: &'a Group<'a>,
    intervals: &'a [Interval<'a>],
    component: &'a [usize],
    solved: &'a BTreeMap<usize, Poly>,
    sign: i128,
}

/// A sum of polynomials, each times a variable of the program.
type Unknown = Vec<(Variable, Poly)>;

impl System<'_> {
    fn solve(&self, degree: usize) -> Option<Vec<Poly>> {
        let mut problem = Problem::new(OptimizationDirection::Minimize);
        let bounds: BTreeMap<usize, Unknown> = self
            .component
            .iter()
            .map(|&at| (at, self.unknown_bound(&mut problem, at, degree)))
            .collect();
        for (&at, bound) in &bounds {
            let interval = &self.intervals[at];
            for access in &interval.local {
                let bytes = access.bytes.as_ref()?;
                let reach =
                    if self.sign > 0 { &bytes.offset + &bytes.length } else { -&bytes.offset };
                self.require(&mut problem, interval, access, bound, &-reach, degree);
            }
            for (callee, call, access) in &interval.calls {
                let mut known = &access.bytes.as_ref()?.offset * -self.sign;
                let mut slack = bound.clone();
                match bounds.get(callee) {
                    Some(inner) => slack.extend(
                        inner.iter().map(|(variable, term)| (*variable, -call.instantiate(term))),
                    ),
                    None => known = known - call.instantiate(self.solved.get(callee)?),
                }
                self.require(&mut problem, interval, access, &slack, &known, degree);
            }
        }
        let solution = problem.solve().ok().filter(|_| !self.group.budget.is_spent())?;
        let rounded = |bound: &Unknown| {
            let scaled = |(variable, term): &(Variable, Poly)| {
                term * (solution[*variable] * DENOMINATOR as f64).round() as i128
            };
            bound
                .iter()
                .map(scaled)
                .fold(Poly::default(), |sum, term| sum + term)
                .floor(DENOMINATOR)
        };
        Some(self.component.iter().map(|at| rounded(&bounds[at])).collect())
    }

    /// The objective is the bound's value at a large problem whose arguments ascend.
    fn unknown_bound(&self, problem: &mut Problem, at: usize, degree: usize) -> Unknown {
        let interface = &self.group.members[self.intervals[at].array.0].model.interface;
        let atoms = interface.numbers.iter().cloned().chain(interface.distances());
        let linear: Vec<(Poly, f64)> =
            atoms.zip(1..).map(|(atom, rank)| (atom.into(), 100.0 * f64::from(rank))).collect();
        let mut terms = [&[(Poly::from(1), 1.0)], &linear[..]].concat();
        if degree == 2 {
            for (rank, (a, x)) in linear.iter().enumerate() {
                terms.extend(linear[..=rank].iter().map(|(b, y)| (a * b, x * y)));
            }
        }
        let free = (f64::NEG_INFINITY, f64::INFINITY);
        terms.into_iter().map(|(term, value)| (problem.add_var(value, free), term)).collect()
    }

    /// Requires `unknown + known >= 0` in each case that can hold at the access.
    fn require(
        &self,
        problem: &mut Problem,
        interval: &Interval,
        access: &Access,
        unknown: &Unknown,
        known: &Poly,
        degree: usize,
    ) {
        let context = self.group.during(&self.group.members[interval.array.0], access);
        let atoms = unknown.iter().map(|(_, term)| term).chain([known]).flat_map(Poly::atoms);
        let focus = atoms.fold(Poly::default(), |sum, atom| sum + Poly::from(atom.clone()));
        for facts in context.cases(&focus) {
            let mut facts: Vec<Poly> =
                facts.iter().map(Poly::tightened).collect::<BTreeSet<_>>().into_iter().collect();
            if degree == 2 {
                let linear: Vec<Poly> = facts
                    .iter()
                    .filter(|fact| fact.degree() == 1)
                    .take(MOST_FACTS_TO_MULTIPLY)
                    .cloned()
                    .collect();
                facts.extend(
                    linear
                        .iter()
                        .enumerate()
                        .flat_map(|(i, a)| linear[..=i].iter().map(move |b| a * b)),
                );
            }
            facts.push(1.into());
            self.group.budget.spend(facts.len() as u64 * COST_PER_VARIABLE);
            let multiples: Unknown = facts
                .iter()
                .map(|fact| (problem.add_var(0.0, (0.0, f64::INFINITY)), -fact))
                .collect();
            equate(problem, unknown.iter().chain(&multiples), known);
        }
    }
}

/// Requires the sum, plus `known`, to be the zero polynomial.
fn equate<'u>(
    problem: &mut Problem,
    sum: impl Iterator<Item = &'u (Variable, Poly)>,
    known: &Poly,
) {
    let coefficients = |poly: &Poly| -> Vec<(Monomial, f64)> {
        let terms = poly.terms().iter().cloned().chain([(Monomial::new(), poly.constant())]);
        terms.map(|(monomial, coefficient)| (monomial, coefficient as f64)).collect()
    };
    let mut rows: BTreeMap<Monomial, (BTreeMap<Variable, f64>, f64)> = BTreeMap::new();
    for (variable, poly) in sum {
        for (monomial, coefficient) in coefficients(poly) {
            *rows.entry(monomial).or_default().0.entry(*variable).or_default() += coefficient;
        }
    }
    for (monomial, coefficient) in coefficients(known) {
        rows.entry(monomial).or_default().1 = coefficient;
    }
    for (row, constant) in rows.into_values() {
        let row: LinearExpr =
            row.into_iter().filter(|&(_, coefficient)| coefficient != 0.0).collect();
        problem.add_constraint(row, ComparisonOp::Eq, -constant);
    }
}
