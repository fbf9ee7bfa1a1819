//! How pointers move in the two tasks of a question, and what is accessed through them.
//!
//! This is an automaton over links. A *state* is a value in one *instance* of a function. Each call
//! gets a new instance, unless it is recursive. What a task stores may come back from any of its
//! own loads of that word, so insertion and deletion need no further thought.

use crate::shape::points_to::{Allocator, Constraint, FAR, PointsTo, Rule, Variable, WILD, WORD};
use crate::shape::program::Source;
use crate::summary::Mode;
use forkast_ir::{Block, Constant, Edge, FuncId, Function, Inst, Module, Op, Terminator, Value};
use rustc_hash::{FxHashMap, FxHashSet};

/// In instructions, over all instances.
const LARGEST_TASKS: usize = 20_000;

pub type State = usize;

/// Stands for every value that points to nothing, or only to what has escaped.
const UNTRACED: State = 0;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Side {
    Earlier,
    Later,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Purpose {
    Read,
    /// A read that leads from one iteration to the next.
    Walk,
    Write,
    Free,
}

impl Purpose {
    pub fn mode(self) -> Mode {
        if matches!(self, Purpose::Read | Purpose::Walk) { Mode::Read } else { Mode::Write }
    }
}

/// How a subscript's index relates to that of the earlier task's own element.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Index {
    Same,
    Different,
    Any,
}

#[derive(Clone, Copy)]
pub enum Hop {
    Copy,
    Load { address: Variable, offset: i64 },
    Subscript { base: Variable, index: Index },
}

#[derive(Clone, Copy)]
pub enum Seed {
    /// An index into the sources.
    Source(usize),
    New(Side),
}

pub struct Access {
    pub state: State,
    pub address: Variable,
    pub offset: i64,
    pub bytes: i64,
    pub side: Side,
    pub purpose: Purpose,
    /// It is a load or a store of the function that the question is about.
    pub is_plain: bool,
}

/// A load or a store of a pointer.
pub struct Transfer {
    pub state: State,
    pub address: Variable,
    pub offset: i64,
    pub value: State,
    pub side: Side,
}

#[derive(Default)]
pub struct Flow {
    /// For each state, where its pointers go.
    pub hops: Vec<Vec<(State, Hop)>>,
    pub seeds: Vec<(State, Variable, Seed)>,
    pub accesses: Vec<Access>,
    pub loads: Vec<Transfer>,
    pub stores: Vec<Transfer>,
}

/// An index into the instances.
pub type InstanceId = usize;

/// A part of the function that the question is about, which has its other values from outside.
#[derive(Default)]
pub struct Excerpt {
    pub defines: FxHashSet<Value>,
    /// Has the values that this does not define. Without one, they are sources.
    pub outer: Option<InstanceId>,
    /// The subscripts whose index is not just any.
    pub indices: FxHashMap<Inst, Index>,
    pub walk: FxHashSet<Inst>,
}

struct Instance {
    function: FuncId,
    side: Side,
    caller: Option<InstanceId>,
    excerpt: Option<Excerpt>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Key {
    Variable(InstanceId, Variable),
    Source(Source),
}

pub struct Builder<'a> {
    module: &'a Module,
    points_to: &'a PointsTo,
    instances: Vec<Instance>,
    unread: Vec<InstanceId>,
    states: FxHashMap<Key, State>,
    sources: Vec<Source>,
    size: usize,
    flow: Flow,
}

impl<'a> Builder<'a> {
    pub fn new(module: &'a Module, points_to: &'a PointsTo) -> Builder<'a> {
        let flow = Flow { hops: vec![Vec::new()], ..Flow::default() };
        let (instances, unread, states, sources) = Default::default();
        Builder { module, points_to, instances, unread, states, sources, size: 0, flow }
    }

    pub fn add_excerpt(&mut self, function: FuncId, side: Side, excerpt: Excerpt) -> InstanceId {
        self.instances.push(Instance { function, side, caller: None, excerpt: Some(excerpt) });
        self.instances.len() - 1
    }

    /// The index of a source, which is added if no task uses it.
    pub fn source(&mut self, source: Source) -> usize {
        self.sources.iter().position(|&known| known == source).unwrap_or_else(|| {
            self.sources.push(source);
            self.sources.len() - 1
        })
    }

    /// Gives nothing if a task may access anything, or is too large.
    pub fn finish(mut self) -> Option<(Flow, Vec<Source>)> {
        while let Some(instance) = self.unread.pop() {
            let body = self.body(instance);
            for block in body.reachable_blocks() {
                self.insts(instance, &body[block].insts)?;
                body[block]
                    .terminator
                    .edges()
                    .iter()
                    .for_each(|it| self.edge(instance, it, instance));
            }
        }
        (self.sources.len() <= u8::MAX.into()).then_some((self.flow, self.sources))
    }

    pub fn edge(&mut self, from: InstanceId, edge: &Edge, to: InstanceId) {
        for (&argument, &param) in edge.args.iter().zip(&self.body(to)[edge.target].params) {
            self.copy((from, argument), (to, param));
        }
    }

    pub fn insts(&mut self, instance: InstanceId, insts: &[Inst]) -> Option<()> {
        self.size += insts.len();
        (self.size <= LARGEST_TASKS).then_some(())?;
        insts.iter().try_for_each(|&inst| self.inst(instance, inst))
    }

    fn inst(&mut self, instance: InstanceId, inst: Inst) -> Option<()> {
        let body = self.body(instance);
        let data = &body[inst];
        if let Some(callee) = self.module.defined_callee(body, inst) {
            self.call(instance, inst, callee);
            return Some(());
        }
        let allocator = Allocator::called_by(self.module, body, inst);
        if let Some(Allocator::Reallocate | Allocator::Free) = allocator {
            let address = self.variable(instance, *data.args.get(1)?);
            self.access(instance, address, 0, FAR, Purpose::Free);
            data.results
                .iter()
                .for_each(|&new| self.copy((instance, data.args[1]), (instance, new)));
        }
        if allocator.is_some_and(|it| it != Allocator::Free) || matches!(data.op, Op::Alloca { .. })
        {
            let address = self.variable(instance, data.results[0]);
            let state = self.state(instance, address);
            self.flow.seeds.push((state, address, Seed::New(self.instances[instance].side)));
        }
        let constraints = self.points_to.constraints(self.instances[instance].function, inst)?;
        let first = self.flow.accesses.len();
        constraints.iter().for_each(|constraint| self.constraint(instance, inst, constraint));
        if self.instances[instance].excerpt.is_some() && matches!(data.op, Op::LOAD | Op::STORE) {
            self.flow.accesses[first..].iter_mut().for_each(|access| access.is_plain = true);
        }
        Some(())
    }

    fn constraint(&mut self, instance: InstanceId, inst: Inst, constraint: &Constraint) {
        let Constraint { subject, ref rule } = *constraint;
        let excerpt = self.instances[instance].excerpt.as_ref();
        let index = excerpt.and_then(|it| it.indices.get(&inst).copied()).unwrap_or(Index::Any);
        let is_walk = excerpt.is_some_and(|excerpt| excerpt.walk.contains(&inst));
        match *rule {
            Rule::Flows { to, .. } => self.hop(instance, subject, to, Hop::Copy),
            Rule::Subscripted { to, .. } => {
                self.hop(instance, subject, to, Hop::Subscript { base: subject, index })
            }
            Rule::Loaded { to, offset } => {
                let purpose = if is_walk { Purpose::Walk } else { Purpose::Read };
                self.access(instance, subject, offset, WORD, purpose);
                self.hop(instance, subject, to, Hop::Load { address: subject, offset });
                let load = self.transfer(instance, subject, offset, to);
                self.flow.loads.extend(load);
            }
            Rule::Stored { from, offset } => {
                self.access(instance, subject, offset, WORD, Purpose::Write);
                let store = self.transfer(instance, subject, offset, from);
                self.flow.stores.extend(store);
            }
            Rule::Touched { offset, bytes, mode } => {
                let purpose = if mode == Mode::Write { Purpose::Write } else { Purpose::Read };
                self.access(instance, subject, offset, bytes, purpose);
            }
            Rule::Cleared { bytes } => self.access(instance, subject, 0, bytes, Purpose::Write),
            Rule::Scanned => self.access(instance, subject, 0, FAR, Purpose::Read),
            Rule::Joins(_) => {}
        }
    }

    fn call(&mut self, caller: InstanceId, inst: Inst, function: FuncId) {
        let mut callers = std::iter::successors(Some(caller), |&id| self.instances[id].caller);
        let is_same = |it: &Instance| it.function == function && it.excerpt.is_none();
        let callee = callers.find(|&id| is_same(&self.instances[id])).unwrap_or_else(|| {
            let side = self.instances[caller].side;
            self.instances.push(Instance { function, side, caller: Some(caller), excerpt: None });
            self.unread.push(self.instances.len() - 1);
            self.instances.len() - 1
        });
        let (data, body) = (&self.body(caller)[inst], self.body(callee));
        for (&argument, &param) in data.args[1..].iter().zip(body.params()) {
            self.copy((caller, argument), (callee, param));
        }
        let returned = |block: Block| match &body[block].terminator {
            Terminator::Return(values) => &values[..],
            _ => &[],
        };
        for values in body.reachable_blocks().into_iter().map(returned) {
            for (&value, &result) in values.iter().zip(&data.results) {
                self.copy((callee, value), (caller, result));
            }
        }
    }

    fn access(
        &mut self,
        at: InstanceId,
        address: Variable,
        offset: i64,
        bytes: i64,
        purpose: Purpose,
    ) {
        let (state, side) = (self.state(at, address), self.instances[at].side);
        self.flow.accesses.push(Access {
            state,
            address,
            offset,
            bytes,
            side,
            purpose,
            is_plain: false,
        });
    }

    fn transfer(
        &mut self,
        at: InstanceId,
        address: Variable,
        offset: i64,
        value: Variable,
    ) -> Option<Transfer> {
        let (state, value) = (self.state(at, address), self.state(at, value));
        let side = self.instances[at].side;
        (value != UNTRACED).then_some(Transfer { state, address, offset, value, side })
    }

    fn copy(&mut self, from: (InstanceId, Value), to: (InstanceId, Value)) {
        let [from, to] = [from, to].map(|(at, value)| self.state(at, self.variable(at, value)));
        self.connect(from, to, Hop::Copy);
    }

    fn hop(&mut self, instance: InstanceId, from: Variable, to: Variable, hop: Hop) {
        let [from, to] = [from, to].map(|variable| self.state(instance, variable));
        self.connect(from, to, hop);
    }

    /// Nothing flows into a source: the graph has its exact value.
    fn connect(&mut self, from: State, to: State, hop: Hop) {
        let is_source = |&(state, _, seed): &_| state == to && matches!(seed, Seed::Source(_));
        if from != UNTRACED && to != UNTRACED && !self.flow.seeds.iter().any(is_source) {
            self.flow.hops[from].push((to, hop));
        }
    }

    fn state(&mut self, instance: InstanceId, variable: Variable) -> State {
        if self.points_to.targets(variable).iter().all(|target| target.class == WILD) {
            return UNTRACED;
        }
        let Instance { function, side, ref excerpt, .. } = self.instances[instance];
        let own = Key::Variable(instance, variable);
        let Some(value) = self.points_to.value(function, variable) else {
            return self.keyed(own, None);
        };
        let source = match (self.body(instance).as_constant(value), excerpt) {
            (Some(Constant::Global(global)), _) => Source::Global(global),
            (Some(_), None) => return self.keyed(own, Some((variable, Seed::New(side)))),
            (_, Some(excerpt)) if !excerpt.defines.contains(&value) => match excerpt.outer {
                Some(outer) => return self.state(outer, variable),
                None => Source::Value(value),
            },
            _ => return self.keyed(own, None),
        };
        let seed = Seed::Source(self.source(source));
        self.keyed(Key::Source(source), Some((variable, seed)))
    }

    fn keyed(&mut self, key: Key, seed: Option<(Variable, Seed)>) -> State {
        *self.states.entry(key).or_insert_with(|| {
            let state = self.flow.hops.len();
            self.flow.hops.push(Vec::new());
            self.flow.seeds.extend(seed.map(|(variable, seed)| (state, variable, seed)));
            state
        })
    }

    fn variable(&self, instance: InstanceId, value: Value) -> Variable {
        self.points_to.variable(self.instances[instance].function, value)
    }

    fn body(&self, instance: InstanceId) -> &'a Function {
        &self.points_to.code.bodies[&self.instances[instance].function]
    }
}
