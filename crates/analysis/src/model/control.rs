//! Branches as facts, joins as disjunctions, and loop parameters as counters.

use super::translator::{Term, Translator};
use super::{Condition, Doubt, LoopModel, PRECONDITIONS, Point};
use crate::arithmetic::{Atom, Fact, Poly};
use forkast_ir::{Block, Cond, Edge, Op, Terminator, Value};
use std::collections::BTreeMap;

/// One way into a join.
struct Case {
    facts: Vec<Fact>,
    /// One for each value that the join defines.
    values: Vec<Value>,
}

impl<'a> Translator<'a> {
    pub fn enter_block(&mut self) {
        let block = self.block;
        for &param in &self.function[block].params {
            self.model.homes[param] = Some(block);
        }
        let Some(dominator) = self.subject.dominators.parent(block) else {
            return self.enter_function();
        };
        let incoming = self.subject.cfg.predecessors(block).iter().copied();
        let forward: Vec<_> = incoming
            .filter(|&(source, _)| !self.subject.dominators.dominates(block, source))
            .collect();
        self.join_memory(forward.iter().map(|&(source, _)| source));
        let cases = forward.iter().map(|&(source, edge)| Case {
            facts: self
                .model
                .facts_between(Some(dominator), self.on_edge(source, edge))
                .cloned()
                .collect(),
            values: self.function[source].terminator.edges()[edge].args.to_vec(),
        });
        let facts = self.join(&self.function[block].params, cases.collect());
        self.model.facts[block].extend(facts);
        if let Some(id) = self.subject.loops.with_header(block) {
            self.enter_loop(self.subject.loops[id].blocks.clone());
        }
    }

    fn enter_function(&mut self) {
        self.model.facts[self.block].push(Fact::Claimed(PRECONDITIONS));
        for (position, &param) in (0..).zip(self.function.params()) {
            if self.element_size(param).is_some() {
                self.pointers.roots.addresses.insert(Atom::Param(position));
            }
            self.define_as(param, self.measured(Atom::Param(position)));
        }
    }

    fn on_edge(&self, block: Block, edge: usize) -> Point {
        Point { block, facts: self.model.facts[block].len(), edge: Some(edge) }
    }

    /// Defines each of `values` as what the case that was taken gives it.
    fn join(&mut self, values: &[Value], mut cases: Vec<Case>) -> Vec<Fact> {
        let mut merged = vec![BTreeMap::new(); cases.len()];
        for (position, &value) in values.iter().enumerate() {
            if !self.function.ty(value).is_int() {
                continue;
            }
            self.user = Some(value);
            let terms: Vec<Term> =
                cases.iter().map(|case| self.term(case.values[position])).collect();
            let is_exact = terms.iter().all(|term| term.is_exact);
            let polys: Vec<Poly> = terms.into_iter().map(|term| term.poly).collect();
            let (poly, choices) = self.merge(value, polys);
            self.terms[value] = Term { poly, is_exact };
            if choices.iter().any(|choice| self.is_data(choice)) {
                self.numbers.data.insert(Atom::Merged(value));
            }
            if self.user_is_relevant() {
                for ((case, merged), choice) in cases.iter_mut().zip(&mut merged).zip(choices) {
                    case.facts.extend(Fact::zero(Poly::from(Atom::Merged(value)) - &choice));
                    merged.insert(Atom::Merged(value), choice);
                }
            }
        }
        let defines: Vec<Atom> = merged[0].keys().cloned().collect();
        if !defines.is_empty() {
            self.model.merges.push(merged);
        }
        let mut cases: Vec<Vec<Fact>> = cases.into_iter().map(|case| case.facts).collect();
        match cases.len() {
            1 => cases.remove(0),
            _ if cases.iter().any(Vec::is_empty) => Vec::new(),
            _ => vec![Fact::either(cases, defines)],
        }
    }

    /// One polynomial for several: what they share, plus a multiple of the merged atom. Also
    /// gives that atom's value in each case, unless they are all the same.
    fn merge(&mut self, value: Value, mut polys: Vec<Poly>) -> (Poly, Vec<Poly>) {
        let root = |poly| self.pointers.roots.split(poly).map(|(root, _)| root);
        if polys.iter().any(|poly| root(poly) != root(&polys[0])) {
            polys = polys.iter().map(|poly| self.rebase(value, poly)).collect();
        }
        let is_shared = |term| polys.iter().all(|poly| poly.terms().contains(term));
        let shared = polys[0].terms().iter().filter(|&term| is_shared(term)).cloned();
        // A size that is a default or an input is best an atom as it is, for the sake of products.
        let is_default =
            polys[0].terms().is_empty() && polys.iter().any(|it| it.as_atom().is_some());
        let reference = Poly::from_terms(shared) + if is_default { 0 } else { polys[0].constant() };
        let rests: Vec<Poly> = polys.iter().map(|poly| poly - &reference).collect();
        // Only a row's length is kept as a factor: other products would be hard to reason about.
        let factor = match Poly::common_factor(&rests) {
            row if self.root_of(&reference).is_some()
                && row.atoms().all(|atom| matches!(atom, Atom::Param(_))) =>
            {
                row
            }
            other => other.content().into(),
        };
        if factor.is_zero() {
            return (reference, Vec::new());
        }
        let choices = rests.iter().map(|rest| rest.divide(&factor).0).collect();
        (reference + factor * Poly::from(Atom::Merged(value)), choices)
    }

    /// The address as an offset from the base of `value`, which learns where it may point.
    fn rebase(&mut self, value: Value, address: &Poly) -> Poly {
        self.adopt_root(address);
        let (roots, offset) = self.pointers.roots.locate(address);
        self.pointers.roots.alternatives.entry(value).or_default().extend(roots);
        offset + Poly::from(Atom::Base(value))
    }

    pub fn select(&mut self, result: Value, condition: Value, arms: [Value; 2]) -> Term {
        let facts = self.condition_facts(condition, None);
        let cases =
            facts.into_iter().zip(arms).map(|(facts, arm)| Case { facts, values: vec![arm] });
        let facts = self.join(&[result], cases.collect());
        self.learn(facts);
        self.terms[result].clone()
    }

    fn enter_loop(&mut self, blocks: Vec<Block>) {
        let header = self.block;
        self.memory
            .retain(|stored| !self.pointers.clobbered.contains(&(header, stored.root.clone())));
        self.memory_at_header.insert(header, self.memory.clone());
        let mut counters = Vec::new();
        for param in self.integer_params(header) {
            let mut poly = self.terms[param].poly.clone();
            if self.pointers.wandering.contains(&param) {
                poly = self.rebase(param, &poly);
            }
            self.starts.insert(param, poly.clone());
            if let Some(step) = self.numbers.steps.get(&param) {
                poly = poly + step * Poly::from(Atom::Counter(param));
                counters.extend(self.relevant.contains(&param).then_some(Atom::Counter(param)));
            }
            let is_exact = !self.numbers.modular.contains(&param);
            self.terms[param] = Term { poly, is_exact };
        }
        let entry = self.point();
        let list = self.open_claims();
        self.model.loops.push(LoopModel {
            header,
            blocks,
            list,
            counters,
            entry,
            back_edges: Vec::new(),
        });
    }

    fn integer_params(&self, block: Block) -> impl Iterator<Item = Value> + use<'a> {
        let function = self.function;
        function[block].params.iter().copied().filter(|&param| function.ty(param).is_int())
    }

    pub fn leave_block(&mut self) {
        let (block, terminator) = (self.block, &self.function[self.block].terminator);
        let mut edge_facts = match terminator {
            Terminator::Branch { condition, edges, .. } => self
                .condition_facts(*condition, Some(edges.each_ref().map(|edge| edge.target)))
                .into(),
            _ => Vec::new(),
        };
        edge_facts.resize(terminator.edges().len(), Vec::new());
        if let Terminator::Return(values) = terminator
            && let [value] = values[..]
        {
            self.returned.push((self.point(), value));
        }
        terminator.edges().iter().for_each(|edge| self.keep_loop_parameters_exact(edge));
        for (index, (edge, facts)) in terminator.edges().iter().zip(edge_facts).enumerate() {
            self.model.edge_facts.insert((block, index), facts);
            if self.subject.dominators.dominates(edge.target, block) {
                self.close_loop(edge, self.on_edge(block, index));
            }
        }
        self.memory_after.insert(block, std::mem::take(&mut self.memory));
    }

    /// It is far easier to show that `i + 1` fits after `i < n` than that `i` does at the header.
    fn keep_loop_parameters_exact(&mut self, edge: &Edge) {
        if self.subject.loops.with_header(edge.target).is_none() {
            return;
        }
        for (&param, &arg) in self.function[edge.target].params.iter().zip(&edge.args) {
            self.user = Some(param);
            let is_kept = self.function.ty(param).is_int()
                && !self.numbers.modular.contains(&param)
                && self.assume_exact(arg, Doubt::Carried(param));
            if !is_kept {
                self.numbers.modular.insert(param);
            }
        }
    }

    fn close_loop(&mut self, edge: &Edge, point: Point) {
        let header = edge.target;
        for stored in
            self.memory_at_header[&header].iter().filter(|stored| !self.memory.contains(stored))
        {
            self.pointers.clobbered.insert((header, stored.root.clone()));
        }
        let mut next = Vec::new();
        for (&param, &arg) in self.function[header].params.iter().zip(&edge.args) {
            if self.function.ty(param).is_int() {
                self.user = Some(param);
                let steps = self.steps_taken(param, arg, header);
                if self.relevant.contains(&param) && self.numbers.steps.contains_key(&param) {
                    next.push(steps);
                }
            }
        }
        if let Some(model) = self.model.loops.iter_mut().find(|model| model.header == header) {
            model.back_edges.push((point, next));
        }
    }

    /// The counter's value when its parameter is `arg`. Corrects the guesses if there is none.
    fn steps_taken(&mut self, param: Value, arg: Value, header: Block) -> Poly {
        let mut next = self.term(arg).poly;
        let start = self.starts[&param].clone();
        let root = |poly| self.pointers.roots.split(poly).map(|(root, _)| root);
        if root(&next) != root(&start) {
            self.pointers.wandering.insert(param);
        }
        if self.pointers.wandering.contains(&param) {
            next = self.rebase(param, &next);
        }
        let distance = next - start;
        if self.is_data(&distance) {
            self.numbers.data.insert(Atom::Counter(param));
        }
        let step = self.numbers.steps.get(&param).cloned().unwrap_or_default();
        let is_invariant =
            |poly: &Poly| poly.atoms().all(|atom| self.model.is_invariant(atom, header));
        if let Some(steps) = distance.divide_exactly(&step).filter(|_| is_invariant(&step)) {
            return steps;
        }
        let factor = Poly::common_factor([&step, &distance]);
        let better = match step.is_zero() && distance.terms().len() > 1 && is_invariant(&distance) {
            true => distance,
            false if is_invariant(&factor) => factor,
            false => factor.content().into(),
        };
        self.numbers.steps.insert(param, better);
        Poly::spoiled()
    }

    /// What is known when the condition is true, and when it is false.
    fn condition_facts(&mut self, condition: Value, targets: Option<[Block; 2]>) -> [Vec<Fact>; 2] {
        let user = self.user.replace(condition);
        let (cond, difference) = match self.function.defining(condition) {
            Some(data) if let Op::Compare(cond) = data.op => {
                (cond, self.difference(cond, data.args[0], data.args[1]))
            }
            _ => (Cond::Ne, Some(self.signed(condition))),
        };
        let is_relevant = self.user_is_relevant();
        self.user = user;
        let Some(difference) = difference else { return Default::default() };
        self.comparisons.push((condition, difference.clone()));
        let poly = match cond {
            Cond::Sgt | Cond::Ugt => difference - 1,
            Cond::Sle | Cond::Ule => -difference,
            Cond::Slt | Cond::Ult => -difference - 1,
            _ => difference,
        };
        let is_equality = matches!(cond, Cond::Eq | Cond::Ne);
        self.model.conditions.push(Condition {
            block: self.block,
            poly: poly.clone(),
            is_equality,
            targets,
        });
        match cond {
            _ if !is_relevant => Default::default(),
            Cond::Eq => [Fact::zero(poly.clone()).into(), vec![Fact::nonzero(poly)]],
            Cond::Ne => [vec![Fact::nonzero(poly.clone())], Fact::zero(poly).into()],
            _ => [vec![Fact::Holds(poly.clone())], vec![Fact::Holds(-poly - 1)]],
        }
    }

    /// `left - right`, if it is a matter of numbers and not of where objects lie.
    fn difference(&mut self, cond: Cond, left: Value, right: Value) -> Option<Poly> {
        if !self.function.ty(left).is_int() {
            return None;
        }
        let moves = |value| self.peek(value).poly.terms().len() > 1;
        if !matches!(cond, Cond::Eq | Cond::Ne) || moves(left) || moves(right) {
            self.relate_addresses(left, right);
        }
        let difference = match cond.is_unsigned() {
            true => self.unsigned(left) - self.unsigned(right),
            false => self.signed(left) - self.signed(right),
        };
        let is_numeric = !difference.atoms().any(|atom| self.pointers.roots.is_address(atom));
        is_numeric.then_some(difference)
    }
}
