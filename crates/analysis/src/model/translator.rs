//! The state of one translation, and the loop that repeats it until its guesses hold.

use super::memory::Stored;
use super::{Environment, Model, PRECONDITIONS, Point, Retreats, Roots, tally_updates};
use crate::arithmetic::{Atom, Fact, Poly};
use crate::summary::{Interface, Obstacle, ObstacleKind, Tally};
use cranelift_entity::SecondaryMap;
use forkast_ir::{Block, Cfg, Dominators, Function, Inst, Loc, Loops, Op, Value};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::{BTreeMap, BTreeSet};

/// Real code settles in under ten.
const TRANSLATION_LIMIT: usize = 40;

/// An integer value.
#[derive(Clone, Debug, Default)]
pub struct Term {
    /// Equal to the value modulo its width.
    pub poly: Poly,
    /// The polynomial is the value itself, read as signed.
    pub is_exact: bool,
}

impl Term {
    pub fn exact(poly: impl Into<Poly>) -> Term {
        Term { poly: poly.into(), is_exact: true }
    }

    pub fn modular(poly: Poly) -> Term {
        Term { poly, is_exact: false }
    }
}

/// Guesses about which object each address is in. They start afresh when a companion is found.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PointerGuesses {
    pub roots: Roots,
    pub companions: BTreeMap<Atom, (Atom, i128)>,
    /// Loop parameters that move from one object to another.
    pub wandering: BTreeSet<Value>,
    /// Fresh objects that a loop writes, by its header.
    pub clobbered: BTreeSet<(Block, Atom)>,
}

/// Guesses about numbers. They start afresh whenever those about pointers change.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct NumberGuesses {
    /// What every change to a loop parameter is a multiple of.
    pub steps: BTreeMap<Value, Poly>,
    /// Loop parameters that may wrap around.
    pub modular: BTreeSet<Value>,
    /// Atoms that come from the program's data, about which nothing could be proved.
    pub data: BTreeSet<Atom>,
}

/// What is the same for every translation of a function.
pub struct Subject<'a> {
    pub function: &'a Function,
    pub environment: &'a dyn Environment,
    pub retreats: &'a Retreats,
    pub cfg: Cfg,
    pub dominators: Dominators,
    pub loops: Loops,
    pub tally_updates: FxHashMap<Inst, Tally>,
    pub wanted: BTreeSet<Atom>,
}

pub struct Translator<'a> {
    pub subject: &'a Subject<'a>,
    pub function: &'a Function,
    pub model: Model,
    pub pointers: PointerGuesses,
    pub numbers: NumberGuesses,
    /// The values that addresses depend on. Only they give rise to facts and obligations.
    pub relevant: &'a FxHashSet<Value>,
    pub block: Block,
    pub terms: SecondaryMap<Value, Term>,
    /// The value being translated. Absent for an access or a call.
    pub user: Option<Value>,
    /// Which user read which value.
    pub uses: FxHashMap<Option<Value>, Vec<Value>>,
    /// The comparisons that steer control, with the difference of their operands.
    pub comparisons: Vec<(Value, Poly)>,
    /// What callees load, and this function takes to be constant on their behalf.
    pub passed_inputs: BTreeSet<Atom>,
    pub returned: Vec<(Point, Value)>,
    /// The value of each loop parameter on entering its loop.
    pub starts: FxHashMap<Value, Poly>,
    /// What fresh memory is known to hold here, at each loop header, and at the end of each block.
    pub memory: Vec<Stored>,
    pub memory_at_header: FxHashMap<Block, Vec<Stored>>,
    pub memory_after: FxHashMap<Block, Vec<Stored>>,
}

impl Model {
    pub fn new(function: &Function, environment: &dyn Environment, retreats: &Retreats) -> Model {
        Model::over(BTreeSet::new(), function, environment, retreats)
    }

    /// A model with at least these atoms in its interface.
    pub fn over(
        wanted: BTreeSet<Atom>,
        function: &Function,
        environment: &dyn Environment,
        retreats: &Retreats,
    ) -> Model {
        let cfg = Cfg::new(function);
        let dominators = Dominators::new(&cfg);
        let loops = Loops::new(&cfg, &dominators);
        let mut tally_updates = tally_updates(function, environment.traits());
        tally_updates.retain(|_, tally| !retreats.tallies.contains(&tally.global));
        let subject = Subject {
            function,
            environment,
            retreats,
            cfg,
            dominators,
            loops,
            tally_updates,
            wanted,
        };

        let (mut pointers, mut numbers) = (PointerGuesses::default(), NumberGuesses::default());
        let mut relevant = FxHashSet::default();
        for _ in 0..TRANSLATION_LIMIT {
            let mut translator =
                Translator::new(&subject, pointers.clone(), numbers.clone(), &relevant);
            if subject.loops.irreducible || function.calls_returns_twice {
                return translator.abandon(ObstacleKind::ControlFlow);
            }
            subject.cfg.order().iter().for_each(|&block| translator.translate_block(block));
            if translator.pointers.companions != pointers.companions {
                let companions = translator.pointers.companions;
                (pointers, numbers) =
                    (PointerGuesses { companions, ..Default::default() }, NumberGuesses::default());
            } else if translator.pointers != pointers {
                (pointers, numbers) = (translator.pointers, NumberGuesses::default());
            } else if translator.numbers != numbers {
                numbers = translator.numbers;
            } else {
                let found = translator.settle_interface();
                if found.is_subset(&relevant) {
                    translator.model.observations.terms = translator.terms;
                    return Model { roots: pointers.roots, ..translator.model };
                }
                relevant.extend(found);
            }
        }
        Translator::new(&subject, pointers, numbers, &relevant).abandon(ObstacleKind::Unproved)
    }
}

impl<'a> Translator<'a> {
    fn new(
        subject: &'a Subject<'a>,
        pointers: PointerGuesses,
        numbers: NumberGuesses,
        relevant: &'a FxHashSet<Value>,
    ) -> Translator<'a> {
        let model = Model {
            dominators: subject.dominators.clone(),
            interface: Interface::default(),
            assumptions: Vec::new(),
            obligations: Vec::new(),
            accesses: Vec::new(),
            calls: Vec::new(),
            loops: Vec::new(),
            results: Vec::new(),
            conditions: Vec::new(),
            merges: Vec::new(),
            factors: numbers.steps.values().cloned().collect(),
            claim_lists: PRECONDITIONS + 1,
            obstacle: None,
            unbound_inputs: Vec::new(),
            recalled: BTreeSet::new(),
            observations: Default::default(),
            facts: SecondaryMap::new(),
            edge_facts: FxHashMap::default(),
            homes: SecondaryMap::new(),
            roots: Roots::default(),
        };
        Translator {
            subject,
            function: subject.function,
            model,
            pointers,
            numbers,
            relevant,
            block: subject.function.entry(),
            terms: SecondaryMap::new(),
            user: None,
            uses: FxHashMap::default(),
            comparisons: Vec::new(),
            passed_inputs: subject.wanted.clone(),
            returned: Vec::new(),
            starts: FxHashMap::default(),
            memory: Vec::new(),
            memory_at_header: FxHashMap::default(),
            memory_after: FxHashMap::default(),
        }
    }

    fn abandon(mut self, kind: ObstacleKind) -> Model {
        self.obstruct(self.function[self.function.entry()].loc, kind);
        self.model
    }

    fn translate_block(&mut self, block: Block) {
        self.block = block;
        self.enter_block();
        for &inst in &self.function[block].insts {
            self.translate_inst(inst);
        }
        self.leave_block();
    }

    fn translate_inst(&mut self, inst: Inst) {
        let data = &self.function[inst];
        self.user = None;
        for &result in &data.results {
            self.model.homes[result] = Some(self.block);
        }
        self.observe(inst);
        let term = match data.op {
            _ if self.subject.tally_updates.contains_key(&inst) => {
                self.model.interface.tallies.insert(self.subject.tally_updates[&inst]);
                None
            }
            Op::LOAD | Op::STORE | Op::MemCopy | Op::MemSet | Op::Undefine => {
                self.memory_inst(inst)
            }
            Op::Call(signature) => {
                let result = self.call(inst, signature);
                self.forget_globals();
                result
            }
            Op::Alloca { .. } => Some(Term::exact(Atom::Fresh(data.results[0]))),
            Op::StackSave | Op::StackRestore => None,
            Op::VaStart => self.obstruct(data.loc, ObstacleKind::ControlFlow),
            Op::Load { .. } | Op::Store { .. } | Op::Atomic(_) | Op::Fence | Op::ThreadLocal(_) => {
                self.obstruct(data.loc, ObstacleKind::Synchronization)
            }
            _ if self.function.ty(data.results[0]).is_int() => self.arithmetic(data),
            _ => None,
        };
        match (term, &data.results[..]) {
            (Some(term), &[result]) => self.terms[result] = term,
            (_, results) => results.iter().for_each(|&result| self.define_as_data(result)),
        }
    }

    /// Notes that the function can have no summary. Anything may have happened to memory.
    pub fn obstruct(&mut self, loc: Loc, kind: ObstacleKind) -> Option<Term> {
        self.model.obstacle.get_or_insert(Obstacle { loc, kind });
        self.memory.clear();
        None
    }

    pub fn point(&self) -> Point {
        Point { block: self.block, facts: self.model.facts[self.block].len(), edge: None }
    }

    pub fn user_is_relevant(&self) -> bool {
        self.user.is_none_or(|user| self.relevant.contains(&user))
    }

    /// Records a fact about the value being translated, if it matters.
    pub fn learn(&mut self, facts: impl IntoIterator<Item = Fact>) {
        if self.user_is_relevant() {
            self.model.facts[self.block].extend(facts);
        }
    }

    /// Starts a new list of claims, which hold from here on.
    pub fn open_claims(&mut self) -> usize {
        let list = self.model.claim_lists;
        self.model.claim_lists += 1;
        self.model.facts[self.block].push(Fact::Claimed(list));
        list
    }
}
