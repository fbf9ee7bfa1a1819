//! Runs the reduced program on graphs, from `main`, until no point gets a new one.
//!
//! A *context* is a function with one graph at its entry. It is run once, and each graph at its
//! exit is handed to every call that waits on it, which is all that recursion needs.

use super::bits::Bits;
use super::graph::{Frame, Graph, Place, Pointer, Root, Violation};
use super::points_to::FAR;
use super::program::{Access, Call, Jump, Live, Operand, Reduced, Step};
use super::schema::{Invariant, KindId, Role};
use forkast_ir::FuncId;
use rustc_hash::FxHashMap;
use std::cmp::Reverse;
use std::collections::BTreeSet;

/// In a folded graph. A caller's and a callee's together must still fit in a set of [`Bits`].
const MOST_NODES: usize = 20;
/// Between merges. No step adds more than the difference to the capacity of a set.
const MOST_UNFOLDED_NODES: usize = 42;
/// A recursion that needs more keeps a pointer into its part at every level.
const MOST_CUTPOINTS: usize = 8;
const MAIN: usize = 0;

enum Failure {
    Violation(Violation),
    /// Of steps, or of room in a graph.
    OutOfBudget,
}

impl From<Violation> for Failure {
    fn from(violation: Violation) -> Failure {
        Failure::Violation(violation)
    }
}

type Outcome = Result<(), Failure>;

/// The graphs at each probe. Each step that is run on a graph takes one from the budget.
pub fn interpret(
    program: &Reduced,
    invariant: &Invariant,
    budget: &mut usize,
) -> Result<Vec<Vec<Graph>>, Violation> {
    let mut graph = Graph::default();
    for &(global, kind) in &program.globals {
        if program.effects[&program.main].globals.contains(&global) {
            check_size(&graph, MOST_NODES).map_err(|_| Violation::Suspects(Bits::EMPTY))?;
            let node = invariant.allocate(&mut graph, kind);
            graph.assign(Root::Global(global), Pointer::Into(node, 0));
        }
    }
    let mut interpreter = Interpreter {
        program,
        invariant,
        budget,
        contexts: vec![Context::new(program.main)],
        context_of: FxHashMap::default(),
        starts: Graphs::default(),
        has_globals: !graph.nodes.is_empty(),
        merges: FxHashMap::default(),
        unsettled: BTreeSet::new(),
        running: Vec::new(),
        probed: (0..program.probes).map(|_| Graphs::default()).collect(),
    };
    interpreter.start(graph);
    match interpreter.run() {
        Ok(()) => Ok(interpreter.probed.into_iter().map(|probed| probed.graphs).collect()),
        Err(Failure::Violation(violation)) => Err(violation),
        Err(Failure::OutOfBudget) => {
            let latest = interpreter.merges.values().filter_map(|merged| merged.graphs.last());
            Err(Violation::Suspects(latest.map(|graph| invariant.obstacles(graph)).collect()))
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Point {
    context: usize,
    position: usize,
}

impl Point {
    fn next(self) -> Point {
        Point { position: self.position + 1, ..self }
    }
}

struct Context<'a> {
    function: FuncId,
    callers: Vec<Caller<'a>>,
    exits: Vec<Graph>,
}

impl Context<'_> {
    fn new(function: FuncId) -> Self {
        Context { function, callers: Vec::new(), exits: Vec::new() }
    }
}

struct Caller<'a> {
    resumes_at: Point,
    frame: Frame,
    results: &'a [Root],
}

/// The graphs at one point, no two of which loosen to the same.
#[derive(Default)]
struct Graphs {
    graphs: Vec<Graph>,
    index_of: FxHashMap<Graph, usize>,
}

impl Graphs {
    /// Gives the index of the graph that is new or has changed, if any.
    fn add(&mut self, invariant: &Invariant, graph: Graph) -> Option<usize> {
        let loose = invariant.loosened(&graph);
        if let Some(&index) = self.index_of.get(&loose) {
            return self.graphs[index].join(&graph, &loose).then_some(index);
        }
        self.index_of.insert(loose, self.graphs.len());
        self.graphs.push(graph);
        Some(self.graphs.len() - 1)
    }
}

struct Interpreter<'a> {
    program: &'a Reduced,
    invariant: &'a Invariant<'a>,
    budget: &'a mut usize,
    contexts: Vec<Context<'a>>,
    context_of: FxHashMap<(FuncId, Graph), usize>,
    /// The graphs that `main` starts with.
    starts: Graphs,
    /// Without any, what `main` does after the last probe cannot matter.
    has_globals: bool,
    merges: FxHashMap<Point, Graphs>,
    /// Merged graphs that have yet to run on: callees before callers, and loops before what follows.
    unsettled: BTreeSet<(Reverse<usize>, usize, Reverse<usize>)>,
    /// Graphs on their way to the next merge.
    running: Vec<(Point, Graph)>,
    probed: Vec<Graphs>,
}

impl<'a> Interpreter<'a> {
    /// An embedder may run `main` again, with the globals as it left them.
    fn start(&mut self, mut graph: Graph) {
        graph.retain_roots(|root| matches!(root, Root::Global(_)));
        self.invariant.fold(&mut graph);
        if let Some(index) = self.starts.add(self.invariant, graph) {
            let graph = self.starts.graphs[index].clone();
            self.running.push((Point { context: MAIN, position: 0 }, graph));
        }
    }

    fn run(&mut self) -> Outcome {
        loop {
            while let Some((point, graph)) = self.running.pop() {
                *self.budget = self.budget.checked_sub(1).ok_or(Failure::OutOfBudget)?;
                check_size(&graph, MOST_UNFOLDED_NODES)?;
                self.step(point, graph)?;
            }
            let Some((Reverse(context), position, Reverse(index))) = self.unsettled.pop_first()
            else {
                return Ok(());
            };
            let point = Point { context, position };
            self.running.push((point.next(), self.merges[&point].graphs[index].clone()));
        }
    }

    fn step(&mut self, point: Point, graph: Graph) -> Outcome {
        let (program, invariant, next) = (self.program, self.invariant, point.next());
        match &program.routines[&self.contexts[point.context].function].steps[point.position] {
            Step::Merge(live) => self.merge(point, graph, live)?,
            &Step::Allocate { to, kind, may_fail } => {
                self.allocate(next, graph, to, kind, may_fail)
            }
            Step::Reallocate { to, kind, old } => self.reallocate(next, graph, *to, *kind, old),
            &Step::Offset { to, from, bytes } => {
                let sum = invariant.offset(&graph, value(&graph, from), bytes);
                self.assign(next, to, [(graph, sum)]);
            }
            &Step::Choose { to, arms } => {
                self.assign(next, to, arms.map(|arm| (graph.clone(), value(&graph, arm))))
            }
            Step::Subscript { to, base, earlier } => {
                let base = self.address(&graph, base);
                match earlier.map(|operands| operands.map(|operand| value(&graph, operand))) {
                    Some([same, element]) if same == base => {
                        self.assign(next, *to, [(graph, element)])
                    }
                    _ => self.assign(next, *to, invariant.subscript(graph, base)),
                }
            }
            Step::Load { to, from } => {
                let address = self.address(&graph, from);
                self.assign(next, *to, invariant.load(graph, address));
            }
            Step::Store { to, value: stored } => self.store(next, graph, to, *stored)?,
            Step::Clear { start, bytes } => self.clear(next, graph, start, *bytes)?,
            Step::Call(call) => self.call(next, graph, call)?,
            Step::Probe { index, operands } => {
                let pointers = operands.iter().map(|&operand| value(&graph, operand));
                let mut seen = graph.rooted_at((0..=u8::MAX).map(Root::Passed).zip(pointers));
                invariant.fold(&mut seen);
                self.probed[*index].add(invariant, seen);
                self.running.push((next, graph));
            }
            Step::Branch { test, jumps } => self.branch(point, graph, *test, jumps),
            Step::Exit if point.context == MAIN => self.start(graph),
            Step::Exit => self.exit(point.context, graph),
            &Step::Dereference(root) if graph.pointer(root) == Pointer::Null => {}
            Step::Dereference(_) | Step::Skip => self.running.push((next, graph)),
        }
        Ok(())
    }

    fn merge(&mut self, point: Point, mut graph: Graph, live: &Live) -> Outcome {
        if point.context == MAIN && !live.leads_to_probe && !self.has_globals {
            return Ok(());
        }
        graph.retain_roots(|root| live.keeps(root));
        self.settle(&mut graph)?;
        if let Some(index) = self.merges.entry(point).or_default().add(self.invariant, graph) {
            self.unsettled.insert((Reverse(point.context), point.position, Reverse(index)));
        }
        Ok(())
    }

    fn settle(&self, graph: &mut Graph) -> Outcome {
        self.invariant.fold(graph);
        self.invariant.diagnose(graph)?;
        check_size(graph, MOST_NODES)
    }

    fn assign(&mut self, next: Point, to: Root, cases: impl IntoIterator<Item = (Graph, Pointer)>) {
        for (mut graph, pointer) in cases {
            graph.assign(to, pointer);
            self.running.push((next, graph));
        }
    }

    fn address(&self, graph: &Graph, access: &Access) -> Pointer {
        self.invariant.offset(graph, value(graph, access.address), access.offset)
    }

    fn allocate(&mut self, next: Point, mut graph: Graph, to: Root, kind: KindId, may_fail: bool) {
        self.assign(next, to, may_fail.then(|| (graph.clone(), Pointer::Null)));
        let node = self.invariant.allocate(&mut graph, kind);
        self.assign(next, to, [(graph, Pointer::Into(node, 0))]);
    }

    fn reallocate(&mut self, next: Point, mut graph: Graph, to: Root, kind: KindId, old: &Access) {
        match self.address(&graph, old) {
            Pointer::Null => self.allocate(next, graph, to, kind, true),
            old => {
                self.assign(next, to, [(graph.clone(), Pointer::Null)]);
                let new = self.invariant.reallocate(&mut graph, old);
                self.assign(next, to, [(graph, new)]);
            }
        }
    }

    fn store(&mut self, next: Point, graph: Graph, to: &Access, stored: Operand) -> Outcome {
        let (address, stored) = (self.address(&graph, to), value(&graph, stored));
        for (mut graph, place) in self.invariant.places(graph, address) {
            match place {
                Place::Field(field) => self.invariant.store(&mut graph, field, stored),
                Place::Unknown => self.require_shared(to.writes)?,
                Place::Other => {}
            }
            self.running.push((next, graph));
        }
        Ok(())
    }

    fn clear(
        &mut self,
        next: Point,
        mut graph: Graph,
        start: &Access,
        size: Option<i64>,
    ) -> Outcome {
        match self.address(&graph, start) {
            Pointer::Into(node, offset) => {
                let bytes = offset..offset.saturating_add(size.unwrap_or(FAR));
                let cleared = self.invariant.clear(&mut graph, node, bytes, size.is_some());
                cleared.map_err(|array| Violation::Unfollowed(Bits::of(array)))?;
            }
            Pointer::Unknown => self.require_shared(start.writes)?,
            Pointer::Null | Pointer::NearNull => {}
        }
        self.running.push((next, graph));
        Ok(())
    }

    fn require_shared(&self, selectors: Bits) -> Outcome {
        let followed = selectors - self.invariant.with_role(Role::Shared);
        if followed.is_empty() { Ok(()) } else { Err(Violation::Unfollowed(followed).into()) }
    }

    fn branch(&mut self, point: Point, graph: Graph, test: Option<[Operand; 2]>, jumps: &[Jump]) {
        let compare = |[a, b]: [Operand; 2]| {
            self.invariant.are_equal(&graph, value(&graph, a), value(&graph, b))
        };
        let taken = match test.and_then(compare) {
            Some(true) => &jumps[..1],
            Some(false) => &jumps[1..],
            None => jumps,
        };
        for (jump, mut graph) in taken.iter().zip(std::iter::repeat_n(graph, taken.len())) {
            let moved =
                Vec::from_iter(jump.moves.iter().map(|&(to, from)| (to, value(&graph, from))));
            moved.into_iter().for_each(|(to, pointer)| graph.assign(to, pointer));
            self.running.push((Point { position: jump.target, ..point }, graph));
        }
    }

    fn call(&mut self, next: Point, mut graph: Graph, call: &'a Call) -> Outcome {
        let effects = &self.program.effects[&call.callee];
        let needed = &self.program.routines[&call.callee].at_entry;
        let globals =
            effects.globals.iter().map(|&it| (Root::Global(it), Operand::Root(Root::Global(it))));
        let arguments = call.arguments.iter().copied().filter(|&(param, _)| needed.keeps(param));
        let roots = globals.chain(arguments).map(|(to, from)| (to, value(&graph, from))).collect();
        graph.retain_roots(|root| call.after.keeps(root));
        let (mut entry, frame) = graph.split(roots, effects.reads);

        let changes_links = !self.invariant.with_role(Role::Shared).covers(effects.writes);
        let is_too_tangled = frame.cutpoint_count() > MOST_CUTPOINTS;
        if !changes_links && (!call.gives_pointer || is_too_tangled) {
            self.running.push((next, frame.into_graph()));
            return if effects.probes { self.enter(call.callee, entry).map(drop) } else { Ok(()) };
        }
        if is_too_tangled {
            return Err(
                Violation::Suspects(effects.reads & self.invariant.with_role(Role::Back)).into()
            );
        }
        frame.name_cutpoints(&mut entry);
        let callee = self.enter(call.callee, entry)?;
        let Context { callers, exits, .. } = &mut self.contexts[callee];
        self.running.extend(exits.iter().map(|exit| (next, frame.resume(exit, &call.results))));
        callers.push(Caller { resumes_at: next, frame, results: &call.results });
        Ok(())
    }

    fn enter(&mut self, function: FuncId, mut entry: Graph) -> Result<usize, Failure> {
        self.settle(&mut entry)?;
        Ok(*self.context_of.entry((function, entry)).or_insert_with_key(|(_, entry)| {
            let context = self.contexts.len();
            self.contexts.push(Context::new(function));
            self.running.push((Point { context, position: 0 }, entry.clone()));
            context
        }))
    }

    fn exit(&mut self, context: usize, exit: Graph) {
        let Context { callers, exits, .. } = &mut self.contexts[context];
        let resumed = |it: &Caller| (it.resumes_at, it.frame.resume(&exit, it.results));
        self.running.extend(callers.iter().map(resumed));
        exits.push(exit);
    }
}

fn value(graph: &Graph, operand: Operand) -> Pointer {
    match operand {
        Operand::Null => Pointer::Null,
        Operand::Unknown => Pointer::Unknown,
        Operand::Root(root) => graph.pointer(root),
    }
}

fn check_size(graph: &Graph, most: usize) -> Outcome {
    if graph.nodes.len() <= most { Ok(()) } else { Err(Failure::OutOfBudget) }
}
