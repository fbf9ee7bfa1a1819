//! Proves inequalities from facts, splitting into cases where the facts are disjunctions.

use super::elimination::System;
use super::{Atom, Derived, Monomial, Poly};
use std::cell::Cell;
use std::collections::BTreeSet;
use std::sync::Arc;

/// How deeply case splits nest in one proof.
const SPLIT_DEPTH: u32 = 8;
/// The same when looking for bounds, where every case is visited.
const BOUND_SPLIT_DEPTH: u32 = 3;

/// The work that proofs may still do. Once it is spent, nothing more is proved.
#[derive(Debug)]
pub struct Budget(Cell<u64>);

impl Budget {
    pub fn new(rows: u64) -> Budget {
        Budget(Cell::new(rows))
    }

    pub fn left(&self) -> u64 {
        self.0.get()
    }

    pub fn is_spent(&self) -> bool {
        self.0.get() == 0
    }

    /// Lets `work` spend at most `rows` of it.
    pub fn limited<T>(&self, rows: u64, work: impl FnOnce() -> T) -> T {
        let reserve = self.left().saturating_sub(rows);
        self.spend(reserve);
        let outcome = work();
        self.0.set(self.left() + reserve);
        outcome
    }

    pub fn spend(&self, rows: u64) {
        self.0.set(self.0.get().saturating_sub(rows));
    }
}

#[derive(Clone, Debug)]
pub enum Fact {
    /// The polynomial is not negative.
    Holds(Poly),
    Either(Arc<Choice>),
    /// Everything in this list of the context's claims holds.
    Claimed(usize),
}

/// All the facts of at least one case hold.
#[derive(Debug)]
pub struct Choice {
    cases: Vec<Vec<Fact>>,
    /// The atoms whose values the cases give.
    defines: Vec<Atom>,
    mentions: BTreeSet<Atom>,
}

impl Fact {
    pub fn either(cases: Vec<Vec<Fact>>, defines: Vec<Atom>) -> Fact {
        let mut mentions = BTreeSet::new();
        for fact in cases.iter().flatten() {
            match fact {
                Fact::Holds(poly) => mentions.extend(poly.atoms().cloned()),
                Fact::Either(choice) => mentions.extend(choice.mentions.iter().cloned()),
                Fact::Claimed(_) => {}
            }
        }
        Fact::Either(Arc::new(Choice { cases, defines, mentions }))
    }

    pub fn zero(poly: Poly) -> [Fact; 2] {
        [Fact::Holds(-&poly), Fact::Holds(poly)]
    }

    pub fn nonzero(poly: Poly) -> Fact {
        let sides = [&poly - 1, -poly - 1];
        Fact::either(sides.map(|side| vec![Fact::Holds(side)]).into(), Vec::new())
    }
}

impl Poly {
    /// Whether `self >= 0` speaks of the limits of a type. Such facts are many, and only help
    /// to prove others of their kind.
    pub fn is_wide(&self) -> bool {
        self.constant().abs() >= 1 << 27
    }
}

/// What is known at one point of a program.
#[derive(Clone)]
pub struct Context<'a> {
    known: Vec<&'a Poly>,
    /// Oldest first.
    choices: Vec<&'a Choice>,
    claims: &'a [Vec<Poly>],
    budget: &'a Budget,
}

impl<'a> Context<'a> {
    pub fn new(claims: &'a [Vec<Poly>], budget: &'a Budget) -> Context<'a> {
        Context { known: Vec::new(), choices: Vec::new(), claims, budget }
    }

    pub fn with_facts(mut self, facts: impl IntoIterator<Item = &'a Fact>) -> Context<'a> {
        for fact in facts {
            match fact {
                Fact::Holds(poly) => self.known.push(poly),
                Fact::Either(choice) => self.choices.push(choice),
                Fact::Claimed(list) => self.known.extend(&self.claims[*list]),
            }
        }
        self
    }

    pub fn with(mut self, facts: impl IntoIterator<Item = &'a Poly>) -> Context<'a> {
        self.known.extend(facts);
        self
    }

    /// The facts with each polynomial replaced. `image` only renames atoms, and choices that it
    /// leaves alone are left out.
    pub fn mapped(&self, image: &impl Fn(&Poly) -> Poly) -> Vec<Fact> {
        let is_changed = |atom: &Atom| image(&atom.clone().into()).as_atom() != Some(atom);
        let choices = self.choices.iter().filter(|choice| choice.mentions.iter().any(is_changed));
        let known = self.known.iter().map(|fact| Fact::Holds(image(fact)));
        known.chain(choices.map(|choice| self.mapped_choice(choice, image))).collect()
    }

    fn mapped_choice(&self, choice: &Choice, image: &impl Fn(&Poly) -> Poly) -> Fact {
        let case = |facts: &Vec<Fact>| {
            let inner = Context::new(self.claims, self.budget).with_facts(facts);
            let choices = inner.choices.iter().map(|choice| self.mapped_choice(choice, image));
            inner.known.iter().map(|fact| Fact::Holds(image(fact))).chain(choices).collect()
        };
        let defines = choice.defines.iter().map(|atom| image(&atom.clone().into()));
        let defines = defines.filter_map(|renamed| renamed.as_atom().cloned());
        Fact::either(choice.cases.iter().map(case).collect(), defines.collect())
    }

    /// The facts that hold in every case.
    pub fn known(&self) -> &[&'a Poly] {
        &self.known
    }

    /// Whether `goal >= 0` follows.
    pub fn proves(&self, goal: &Poly) -> bool {
        if goal.is_spoiled() {
            return false;
        }
        let is_weaker = |fact: &&Poly| {
            !fact.is_spoiled() && fact.constant() <= goal.constant() && fact.terms() == goal.terms()
        };
        if goal.as_constant().is_some_and(|number| number >= 0) || self.known.iter().any(is_weaker)
        {
            return true;
        }
        let denial = -goal - 1;
        self.clone().with([&denial]).refutes(&denial, SPLIT_DEPTH)
    }

    /// Whether the facts contradict each other.
    pub fn is_impossible(&self) -> bool {
        self.proves(&Poly::from(-1))
    }

    /// Candidates for `poly <= bound` over the atoms that `keep` accepts. Each holds in some of
    /// the cases, so it remains to be proved.
    pub fn upper_bounds(&self, poly: &Poly, keep: &impl Fn(&Atom) -> bool) -> Vec<Poly> {
        let fixed = poly.filter(|monomial| monomial.iter().all(keep));
        let varying = poly - &fixed;
        if varying.as_constant().is_some() {
            return vec![poly.clone()];
        }
        let step = varying.content().max(1);
        let target = Atom::Index(u32::MAX);
        let definition = varying.floor(step) - Poly::from(target.clone());
        let mut bounds = Vec::new();
        let kept = |monomial: &Monomial| monomial.iter().all(|atom| *atom == target || keep(atom));
        let mut collect = |row: &Poly| {
            let rest = row.filter(|monomial| !monomial.contains(&target));
            let scale = (&rest - row).divide(&target.clone().into()).0.as_constant();
            if let Some(scale) = scale.filter(|&scale| scale > 0) {
                let bound = &fixed + rest.floor(scale) * step;
                if !bounds.contains(&bound) {
                    bounds.push(bound);
                }
            }
        };
        let context = self.clone().with([&definition]);
        context.each_case(&definition, BOUND_SPLIT_DEPTH, &mut |case| {
            _ = case.solve(&kept, &mut collect)
        });
        bounds
    }

    /// Candidates for a fact over the atoms that `keep` accepts from which `goal >= 0` would follow:
    /// the opposites of what follows from denying it.
    pub fn sufficient_conditions(
        &self,
        goal: &Poly,
        keep: &impl Fn(&Atom) -> bool,
    ) -> BTreeSet<Poly> {
        let (denial, mut conditions) = (-goal - 1, BTreeSet::new());
        let kept = |monomial: &Monomial| monomial.iter().all(keep);
        self.clone().with([&denial]).each_case(&denial, BOUND_SPLIT_DEPTH, &mut |case| {
            case.solve(&kept, &mut |fact| _ = conditions.insert(-fact - 1));
        });
        conditions
    }

    /// What follows for the atoms that `keep` accepts, without splitting into cases.
    pub fn consequences(&self, keep: &impl Fn(&Atom) -> bool) -> Vec<Poly> {
        let mut found = Vec::new();
        let kept = |monomial: &Monomial| monomial.iter().all(keep);
        Problem::new(self, &Poly::default()).solve(&kept, &mut |fact| found.push(fact.clone()));
        found
    }

    /// The possible cases that bear on `focus`, each as a plain list of facts.
    pub fn cases(&self, focus: &Poly) -> Vec<Vec<Poly>> {
        let mut cases = Vec::new();
        self.each_case(focus, BOUND_SPLIT_DEPTH, &mut |case| {
            cases.push(case.facts().cloned().collect())
        });
        cases
    }

    fn refutes(&self, focus: &Poly, depth: u32) -> bool {
        if self.budget.is_spent() {
            return false;
        }
        let problem = Problem::new(self, focus);
        if !problem.solve(&|_| false, &mut |_| {}) {
            return true;
        }
        depth > 0
            && problem.split(false, &mut |case| case.refutes(focus, depth - 1)).unwrap_or(false)
    }

    fn each_case(&self, focus: &Poly, depth: u32, found: &mut dyn FnMut(&Problem)) {
        let problem = Problem::new(self, focus);
        if self.budget.is_spent() || !problem.solve(&|_| false, &mut |_| {}) {
            return;
        }
        let mut visit = |case: Context| {
            case.each_case(focus, depth - 1, found);
            true
        };
        if depth == 0 || problem.split(true, &mut visit).is_none() {
            found(&problem);
        }
    }
}

/// A context, together with what the definitions of its derived atoms add.
struct Problem<'c, 'a> {
    context: &'c Context<'a>,
    focus: &'c Poly,
    known: Vec<&'a Poly>,
    implied: Vec<Poly>,
}

impl<'c, 'a> Problem<'c, 'a> {
    fn new(context: &'c Context<'a>, focus: &'c Poly) -> Problem<'c, 'a> {
        let is_useful = |fact: &Poly| focus.is_wide() || !fact.is_wide();
        let known: Vec<&Poly> =
            context.known.iter().copied().filter(|fact| is_useful(fact)).collect();
        let mut pending: Vec<&Atom> =
            known.iter().flat_map(|fact| fact.atoms()).chain(focus.atoms()).collect();
        let (mut seen, mut implied) = (Vec::new(), Vec::new());
        while let Some(atom) = pending.pop() {
            if let Some(derived) = atom.derived().filter(|_| !seen.contains(&atom)) {
                seen.push(atom);
                implied.extend(definition(atom, derived).into_iter().filter(is_useful));
                if matches!(derived, Derived::Floor(..) | Derived::Quotient(..)) {
                    pending.extend(derived.operand().atoms());
                }
            }
        }
        let mut problem = Problem { context, focus, known, implied };
        problem.add_products();
        problem
    }

    fn facts(&self) -> impl Iterator<Item = &Poly> {
        self.known.iter().copied().chain(&self.implied)
    }

    /// Elimination sees a product as just another unknown. To relate products, multiply the
    /// linear facts by each factor of the focus that is known not to be negative, or else by its
    /// distance from a constant lower bound.
    fn add_products(&mut self) {
        let products = self.focus.terms().iter().filter(|(monomial, _)| monomial.len() > 1);
        let factors: BTreeSet<&Atom> = products.flat_map(|(monomial, _)| monomial).collect();
        let linear: Vec<&Poly> =
            self.facts().filter(|fact| fact.degree() == 1 && !fact.is_wide()).collect();
        let mut scaled = Vec::new();
        for factor in factors {
            let factor = Poly::from(factor.clone());
            let negative = -&factor - 1;
            let mut system = System::new(&[&linear[..], &[&negative]].concat());
            let lower_bounds = linear.iter().copied().filter(|fact| fact.terms() == factor.terms());
            let multiplier = match system.eliminate(|_| false) {
                false => Some(&factor),
                true => lower_bounds.min_by_key(|fact| fact.constant()),
            };
            scaled.extend(
                multiplier.iter().flat_map(|&by| linear.iter().map(move |&fact| fact * by)),
            );
            self.context.budget.spend(system.work);
        }
        self.implied.extend(scaled);
    }

    /// Reports the rows that are left after elimination, or gives false on a contradiction.
    fn solve(&self, keep: &impl Fn(&Monomial) -> bool, found: &mut dyn FnMut(&Poly)) -> bool {
        let mut system = System::new(&self.facts().collect::<Vec<_>>());
        let consistent = system.eliminate(keep);
        self.context.budget.spend(system.work);
        if consistent {
            system.facts().for_each(|fact| found(&fact));
        }
        consistent
    }

    /// The atoms that facts connect to the focus, nearest first.
    fn neighbourhood(&self) -> Vec<&Atom> {
        let mut near: Vec<&Atom> = self.focus.atoms().collect();
        if near.is_empty() {
            return self.facts().flat_map(Poly::atoms).collect();
        }
        let mut next = 0;
        while let Some(&atom) = near.get(next) {
            next += 1;
            let touching = self.facts().filter(|fact| fact.atoms().any(|other| other == atom));
            for other in touching.flat_map(Poly::atoms) {
                if !near.contains(&other) {
                    near.push(other);
                }
            }
        }
        near
    }

    /// Picks the disjunction that is most likely to matter, and tells whether `visit` accepts all
    /// of its cases. Gives nothing if there is none.
    fn split(
        &self,
        only_definitions: bool,
        visit: &mut dyn FnMut(Context) -> bool,
    ) -> Option<bool> {
        let near = self.neighbourhood();
        let choices = &self.context.choices;
        let mut split_choice = |at: usize| {
            let mut rest = self.context.clone();
            let choice = rest.choices.remove(at);
            choice.cases.iter().all(|case| visit(rest.clone().with_facts(case)))
        };
        for &atom in &near {
            if let Some(at) = choices.iter().rposition(|choice| choice.defines.contains(atom)) {
                return Some(split_choice(at));
            }
            if let Some(cases) = self.undecided_rounding(atom) {
                return Some(cases.iter().all(|case| visit(self.context.clone().with(case))));
            }
        }
        let is_wanted = |choice: &Choice| !only_definitions || choice.defines.is_empty();
        let mentioning = |atom: &Atom| {
            choices.iter().rposition(|choice| is_wanted(choice) && choice.mentions.contains(atom))
        };
        near.iter().find_map(|atom| mentioning(atom)).map(split_choice)
    }

    /// The two ways in which a quotient can have been rounded, unless one is assumed already.
    fn undecided_rounding(&self, atom: &Atom) -> Option<[[Poly; 2]; 2]> {
        let Derived::Quotient(dividend, divisor) = atom.derived()? else { return None };
        let remainder = dividend - Poly::from(atom.clone()) * *divisor;
        let cases = [[dividend.clone(), remainder.clone()], [-dividend - 1, -remainder]];
        let is_assumed =
            |case: &[Poly; 2]| case.iter().all(|fact| self.context.known.contains(&fact));
        (!cases.iter().any(is_assumed)).then_some(cases)
    }
}

/// What always holds of a derived atom.
fn definition(atom: &Atom, derived: &Derived) -> [Poly; 2] {
    let value = Poly::from(atom.clone());
    let between = |poly: Poly, least: i128, most: i128| [&poly - least, -poly + most];
    match *derived {
        Derived::Floor(ref of, divisor) => between(of - value * divisor, 0, divisor - 1),
        Derived::Quotient(ref of, divisor) => {
            between(of - value * divisor, 1 - divisor, divisor - 1)
        }
        Derived::Wrapped { ty, signed: false, .. } => between(value, 0, (1 << ty.bits()) - 1),
        Derived::Wrapped { ty, .. } | Derived::Input(_, ty) => {
            between(value, ty.signed_min().into(), ty.signed_max().into())
        }
    }
}
