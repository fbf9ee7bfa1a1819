//! Deciding what is hot.
//!
//! Tier-1 code has a *checkpoint* at its entry and at each loop header, and these form a tree. A
//! checkpoint counts its passages, and calls [`reached`] when the count is at its limit. Heat shows
//! first in an innermost loop, but the best unit to optimize is the outermost one that has a
//! profile: the function if it has been called often, or else the continuation of the outermost
//! loop that has come round again. The loops further out follow when they come round too.
//!
//! A loop with calls can be hot after few iterations, so it also stops now and then to read a clock.
//!
//! Only generated code writes a count, and it may lose increments to other threads. Only the engine
//! writes a limit, under the lock of the checkpoints' states.

use crate::engine::Engine;
use crate::link::Tier;
use crate::{lock, process};
use forkast_ir::{
    BinaryOp, Block, Builder, Cond, Edge, FuncDecl, FuncId, Function, Signature, Terminator, Type,
    Value,
};
use forkast_optimizer::Continuations;
use std::sync::Mutex;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::time::{Duration, Instant};

/// A function is hot after this many calls, and a loop after this many iterations.
const HOT_CALLS: u64 = 10_000;
const HOT_ITERATIONS: u64 = 50_000;
/// A loop with calls is also hot when one entry into it has lasted this long.
const HOT_TIME: Duration = Duration::from_millis(2);
/// The time to compile grows with the code, so each threshold doubles at this many instructions.
const LARGE_CODE: f64 = 1e3;
/// With fewer passages than these, much of a function or a loop may not have run yet.
const PROFILED_CALLS: u64 = 64;
const PROFILED_ITERATIONS: u64 = 2;

const ENTRY: usize = 0;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Counting,
    Requested,
    Finished,
}

struct State {
    stage: Stage,
    /// The count at which the checkpoint is hot.
    due: u64,
    /// The first reading of the clock since the loop was entered.
    since: Option<Instant>,
}

struct Checkpoint {
    count: AtomicU64,
    limit: AtomicU64,
    /// The address of a loop's continuation, once it is ready.
    code: AtomicUsize,
    /// Generated code sets this before it enters a loop that has a `hot_time`.
    is_entered_anew: AtomicBool,
    threshold: u64,
    hot_time: Option<Duration>,
    parent: Option<usize>,
}

impl Checkpoint {
    fn is_hot(&self, state: &mut State) -> bool {
        if self.is_entered_anew.swap(false, Relaxed) {
            state.since = None;
        }
        self.count.load(Relaxed) >= state.due
            || self
                .hot_time
                .is_some_and(|time| state.since.get_or_insert_with(Instant::now).elapsed() >= time)
    }

    /// The stops for the clock grow apart, so that there are only a few dozen.
    fn set_limit(&self, state: &State) {
        let count = self.count.load(Relaxed);
        let stop = self.hot_time.map(|_| (count + 1 + count / 4).max(PROFILED_ITERATIONS));
        self.limit.store(state.due.min(stop.unwrap_or(u64::MAX)), Relaxed);
    }
}

/// The checkpoints of one function: its entry, and then one for each outline.
pub struct Checkpoints {
    engine: &'static Engine,
    function: FuncId,
    continuations: Continuations,
    points: Vec<Checkpoint>,
    states: Mutex<Vec<State>>,
}

impl Checkpoints {
    pub fn plan(engine: &'static Engine, function: FuncId, canonical: &Function) -> &'static Self {
        let continuations = Continuations::plan(engine.module, canonical);
        let testing = engine.options.testing;
        let point = |forced: Option<u64>, hot: u64, size: usize, is_timed: bool, parent| {
            let scale = 1.0 + size as f64 / LARGE_CODE;
            Checkpoint {
                count: 0.into(),
                limit: 0.into(),
                code: 0.into(),
                is_entered_anew: false.into(),
                threshold: forced.unwrap_or((hot as f64 * scale) as u64),
                hot_time: (is_timed && forced.is_none()).then(|| HOT_TIME.mul_f64(scale)),
                parent,
            }
        };
        let size = canonical.reachable_insts().count();
        let mut points = vec![point(testing.force_tier_up, HOT_CALLS, size, false, None)];
        points.extend(continuations.outlines().iter().map(|outline| {
            let parent = outline.parent.map_or(ENTRY, |outline| outline + 1);
            point(testing.force_osr, HOT_ITERATIONS, outline.size, outline.calls, Some(parent))
        }));
        let start = |point: &Checkpoint| {
            let state = State { stage: Stage::Counting, due: point.threshold, since: None };
            point.set_limit(&state);
            state
        };
        let states = Mutex::new(points.iter().map(start).collect());
        Box::leak(Box::new(Checkpoints { engine, function, continuations, points, states }))
    }

    pub fn entries(&self) -> u64 {
        self.points[ENTRY].count.load(Relaxed)
    }

    /// Adds the checkpoints to an instrumented copy of the canonical body.
    pub fn insert(&'static self, body: &mut Function) {
        for (outline, point) in self.continuations.outlines().iter().zip(&self.points[1..]) {
            if point.hot_time.is_some() {
                let mut builder = Builder::new(body, outline.dominator);
                let (flag, set) =
                    (address(&mut builder, &point.is_entered_anew), builder.int(Type::I8, 1));
                builder.store(flag, set);
            }
        }
        self.continuations.add_entries(body, |builder, outline, stay| {
            let code = self.emit(builder, outline + 1, stay);
            builder.block = rarely(builder, code, stay);
            code
        });
        let entry = body.entry();
        let rest = body.split_block(entry, 0);
        let mut builder = Builder::new(body, entry);
        self.emit(&mut builder, ENTRY, rest);
        builder.jump(rest, &[]);
    }

    /// Counts, and goes to `stay` below the limit. Otherwise gives what [`reached`] does.
    fn emit(&'static self, builder: &mut Builder, index: usize, stay: Block) -> Value {
        let point = &self.points[index];
        let count_at = address(builder, &point.count);
        let distance = point.limit.as_ptr() as i64 - point.count.as_ptr() as i64;
        let limit_at = builder.offset(count_at, distance);
        let count = builder.load(Type::I64, count_at);
        let count = builder.binary_imm(BinaryOp::Add, count, 1);
        builder.store(count_at, count);
        let limit = builder.load(Type::I64, limit_at);
        let is_due = builder.compare(Cond::Uge, count, limit);
        builder.block = rarely(builder, is_due, stay);

        let arguments = [address(builder, self), builder.int(Type::I64, index as i64)];
        let routine = address(builder, reached as *const ());
        builder.call(Signature::simple(&[Type::PTR, Type::I64], &[Type::PTR]), routine, &arguments)
            [0]
    }

    /// Decides what to compile now that a checkpoint is at its limit, and sets the new limits.
    fn choose(&self, index: usize) -> Option<usize> {
        let mut states = lock(&self.states);
        let (point, state) = (&self.points[index], &mut states[index]);
        if state.stage == Stage::Finished {
            return None;
        }
        let is_hot = point.is_hot(state);
        if is_hot {
            (state.due, state.since) =
                (point.count.load(Relaxed).saturating_add(point.threshold), None);
        }
        point.set_limit(state);

        let outwards = std::iter::successors(Some(index), |&index| self.points[index].parent);
        if !is_hot || outwards.clone().any(|index| states[index].stage == Stage::Requested) {
            return None;
        }
        let is_candidate =
            |&at: &usize| states[at].stage == Stage::Counting && !self.is_forced(index);
        let mut candidates: Vec<usize> = outwards.filter(is_candidate).collect();
        let enough = |index| if index == ENTRY { PROFILED_CALLS } else { PROFILED_ITERATIONS };
        while let Some(outer) =
            candidates.pop_if(|at| self.points[*at].count.load(Relaxed) < enough(*at))
        {
            states[outer].due = enough(outer);
            self.points[outer].set_limit(&states[outer]);
        }
        let chosen = candidates.last().copied().unwrap_or(index);
        states[chosen].stage = Stage::Requested;
        Some(chosen)
    }

    fn is_forced(&self, index: usize) -> bool {
        let testing = self.engine.options.testing;
        if index == ENTRY { testing.force_tier_up } else { testing.force_osr }.is_some()
    }

    /// Compiles what a checkpoint stands for, and lets tier 1 enter it.
    fn compile(&self, index: usize) {
        let engine = self.engine;
        let mut code = 0;
        if index == ENTRY {
            engine.promote(self.function);
        } else if let Ok(id) =
            engine.attempt(self.function, Tier::Optimized, || Ok(self.outline(index - 1)))
        {
            engine.promote(id);
            if engine.linker.code.tier(id) >= Tier::Optimized {
                code = engine.linker.code.stub(id);
            }
        }
        let mut states = lock(&self.states);
        states[index].stage = Stage::Finished;
        self.points[index].code.store(code, Release);
        self.points[index].limit.store(if code == 0 { u64::MAX } else { 0 }, Relaxed);
    }

    /// Adds a loop's continuation to the module.
    fn outline(&self, index: usize) -> FuncId {
        let module = self.engine.module;
        let (owner, outline) = (&module[self.function], &self.continuations.outlines()[index]);
        let body = self.continuations.extract(index, self.engine.profiled(self.function));
        let loc = body[outline.header].loc;
        let name = format!("{}.loop{}", owner.name, loc.line);
        let id = module.add_function(FuncDecl {
            loc,
            end: loc,
            ..FuncDecl::new(name, outline.signature)
        });
        module.define(id, body);
        self.engine.log.note_continuation(id, self.function);
        self.engine.forking.note_continuation(self.engine, id, self.function, &outline.arguments);
        id
    }
}

fn address<T>(builder: &mut Builder, pointer: *const T) -> Value {
    builder.int(Type::PTR, pointer as i64)
}

/// Ends the block with a branch that nearly always goes to `usually`, and gives the other side.
fn rarely(builder: &mut Builder, condition: Value, usually: Block) -> Block {
    let rare = builder.function.add_block();
    let edge = |target, weight| Edge { weight: Some(weight), ..Edge::to(target) };
    builder.terminate(Terminator::branch(condition, edge(rare, 0.0), edge(usually, 1e4)));
    rare
}

/// Gives the continuation to enter, or zero to go on in tier 1.
extern "C" fn reached(checkpoints: &'static Checkpoints, index: usize) -> usize {
    let code = &checkpoints.points[index].code;
    if code.load(Acquire) == 0 {
        let engine = checkpoints.engine;
        process::isolated(|| match checkpoints.choose(index) {
            Some(chosen) if checkpoints.is_forced(index) => checkpoints.compile(chosen),
            Some(chosen) => engine.background.submit(engine, move || checkpoints.compile(chosen)),
            None => engine.background.resume(engine),
        });
    }
    code.load(Acquire)
}
