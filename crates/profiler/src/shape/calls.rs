//! The call graph, and what each call may do. It serves reports and the placement of counters, so
//! it may be a little wrong: no proof rests on it.

use super::memory::{self, Action, Object};
use cranelift_entity::EntityRef;
use fixedbitset::FixedBitSet;
use forkast_ir::{
    Cfg, Constant, Dominators, FuncId, Function, GlobalId, Inst, Loops, Module, Op, Signature,
    Symbol, Terminator, Type, Value,
};
use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::visit::EdgeRef;
use rustc_hash::{FxHashMap, FxHashSet};

/// Library functions that may not return, whatever their declarations say.
const LEAVERS: &str = "exit _exit _Exit abort longjmp siglongjmp raise kill pthread_exit";
/// Common library functions that store through none of their arguments.
const READERS: &str = "printf fprintf puts fputs putchar putc fputc fwrite fflush malloc calloc \
    free strlen strcmp strncmp strchr strrchr strstr memcmp memchr atoi atol atof getc fgetc";

#[derive(Clone, Debug, PartialEq)]
pub enum Callee {
    Defined(FuncId),
    Pointer(Signature),
    Library {
        leaves: bool,
        writes: bool,
        callbacks: Vec<FuncId>,
    },
    /// Arithmetic that happens to be a call.
    Operation,
}

/// What a function may do, with all that it calls.
#[derive(Clone, Default)]
struct Facts {
    /// Callees have lower numbers than their callers, except within a recursion.
    component: u32,
    is_recursive: bool,
    /// It has a loop, or calls the library or through a pointer.
    is_unbounded: bool,
    /// It does not always do the same operations, or something but a direct call may enter it.
    varies: bool,
    /// It may run many times.
    is_repeated: bool,
    leaves: bool,
    writes_through_pointers: bool,
    written_globals: FixedBitSet,
}

pub struct CallGraph<'m> {
    module: &'m Module,
    /// The functions, in order, and then a node for the pointers of each signature. An edge says
    /// whether the call stands in a loop.
    graph: DiGraph<Facts, bool>,
    functions: FxHashMap<FuncId, NodeIndex>,
    pointers: FxHashMap<Signature, NodeIndex>,
    escaped_globals: FxHashSet<GlobalId>,
}

impl<'m> CallGraph<'m> {
    pub fn new(module: &'m Module) -> CallGraph<'m> {
        let (mut graph, pointers, escaped_globals) = <(DiGraph<_, _>, _, _)>::default();
        let bodies = || module.functions().filter_map(|(id, it)| Some((id, it.body.get()?)));
        let functions = bodies().map(|(id, _)| (id, graph.add_node(Facts::default()))).collect();
        let mut calls = CallGraph { module, graph, functions, pointers, escaped_globals };
        for data in module.globals.values().filter_map(|global| global.data.as_ref()) {
            data.relocations.iter().for_each(|relocation| calls.escape(relocation.target));
        }
        bodies().for_each(|(id, body)| calls.scan(calls.functions[&id], body));
        for id in module.main.iter().chain(&module.constructors).chain(&module.destructors) {
            calls.functions.get(id).into_iter().for_each(|&root| calls.graph[root].varies = true);
        }
        calls.propagate();
        calls
    }

    fn pointer_node(&mut self, signature: Signature) -> NodeIndex {
        let unknown = Facts {
            is_unbounded: true,
            is_repeated: true,
            leaves: true,
            writes_through_pointers: true,
            ..Facts::default()
        };
        *self.pointers.entry(signature).or_insert_with(|| self.graph.add_node(unknown))
    }

    fn escape(&mut self, symbol: Symbol) {
        match symbol {
            Symbol::Global(global) => drop(self.escaped_globals.insert(global)),
            Symbol::Function(id) => {
                if let Some(&function) = self.functions.get(&id) {
                    let pointer = self.pointer_node(self.module[id].signature);
                    self.graph.add_edge(pointer, function, true);
                    self.graph[function].varies = true;
                }
            }
        }
    }

    fn scan(&mut self, node: NodeIndex, body: &Function) {
        for value in memory::escaping_values(body) {
            match (body.as_constant(value), memory::pointer(body, value).map(|it| it.object)) {
                (Some(Constant::Function(id)), _) => self.escape(Symbol::Function(id)),
                (_, Some(Object::Global(global))) => self.escape(Symbol::Global(global)),
                _ => {}
            }
        }
        let cfg = Cfg::new(body);
        let loops = Loops::new(&cfg, &Dominators::new(&cfg));
        self.graph[node].is_unbounded = loops.irreducible || !loops.is_empty();
        for &block in cfg.order() {
            self.graph[node].leaves |= body[block].terminator == Terminator::Unreachable;
            self.graph[node].varies |= body[block].terminator.edges().len() > 1;
            for &inst in &body[block].insts {
                self.scan_writes(node, body, inst);
                if let Some(callee) = self.callee(body, inst) {
                    self.add_call(
                        node,
                        &callee,
                        loops.irreducible || loops.innermost(block).is_some(),
                    );
                }
            }
        }
    }

    fn scan_writes(&mut self, node: NodeIndex, body: &Function, inst: Inst) {
        let facts = &mut self.graph[node];
        for write in memory::effects(body, inst).iter().filter(|it| it.action == Action::Write) {
            match memory::pointer(body, body[inst].args[write.operand]).map(|it| it.object) {
                Some(Object::Global(global)) => {
                    facts.written_globals.grow_and_insert(global.index())
                }
                Some(Object::Slot(_)) => {}
                None => facts.writes_through_pointers = true,
            }
        }
    }

    fn add_call(&mut self, caller: NodeIndex, callee: &Callee, in_loop: bool) {
        match *callee {
            Callee::Pointer(signature) => drop(self.pointer_node(signature)),
            Callee::Library { leaves, writes, .. } => {
                let facts = &mut self.graph[caller];
                facts.is_unbounded = true;
                facts.leaves |= leaves;
                facts.writes_through_pointers |= writes;
            }
            Callee::Defined(_) | Callee::Operation => {}
        }
        for target in self.targets(callee) {
            self.graph.add_edge(caller, target, in_loop);
        }
    }

    fn propagate(&mut self) {
        let components = petgraph::algo::kosaraju_scc(&self.graph);
        for (component, members) in (0..).zip(&components) {
            let callees = || members.iter().flat_map(|&member| self.graph.neighbors(member));
            let is_recursive = members.len() > 1 || callees().any(|callee| callee == members[0]);
            let mut facts = Facts { component, is_recursive, ..Facts::default() };
            for other in members.iter().copied().chain(callees()).map(|node| &self.graph[node]) {
                facts.is_unbounded |= other.is_unbounded || is_recursive;
                facts.varies |= other.varies;
                facts.leaves |= other.leaves;
                facts.writes_through_pointers |= other.writes_through_pointers;
                facts.written_globals.union_with(&other.written_globals);
            }
            facts.is_repeated = is_recursive;
            members.iter().for_each(|&member| self.graph[member] = facts.clone());
        }
        for &node in components.iter().rev().flatten() {
            let mut calls = self.graph.edges_directed(node, petgraph::Incoming);
            let repeats = calls.any(|call| *call.weight() || self.graph[call.source()].is_repeated);
            self.graph[node].is_repeated |= repeats;
        }
    }

    /// What the instruction calls, if it is a call.
    pub fn callee(&self, body: &Function, inst: Inst) -> Option<Callee> {
        let Op::Call(signature) = body[inst].op else { return None };
        let Some(id) = body.callee(inst) else { return Some(Callee::Pointer(signature)) };
        if self.functions.contains_key(&id) {
            return Some(Callee::Defined(id));
        }
        let (name, args) = (&*self.module[id].name, &body[inst].args[1..]);
        let on_floats = !args.is_empty() && args.iter().all(|&arg| body.ty(arg).is_float());
        if on_floats || name.starts_with("__forkast_") {
            return Some(Callee::Operation);
        }
        let is_among = |names: &str| names.split_ascii_whitespace().any(|it| it == name);
        let is_address = |&arg: &Value| body.ty(arg) == Type::PTR && body.as_bits(arg).is_none();
        let callback = |&arg: &Value| match body.as_constant(arg)? {
            Constant::Function(id) if self.functions.contains_key(&id) => Some(id),
            _ => None,
        };
        Some(Callee::Library {
            leaves: is_among(LEAVERS),
            writes: args.iter().any(is_address) && !is_among(READERS),
            callbacks: args.iter().filter_map(callback).collect(),
        })
    }

    fn targets(&self, callee: &Callee) -> Vec<NodeIndex> {
        match callee {
            Callee::Defined(id) => vec![self.functions[id]],
            Callee::Pointer(signature) => vec![self.pointers[signature]],
            Callee::Library { callbacks, .. } => {
                callbacks.iter().map(|id| self.functions[id]).collect()
            }
            Callee::Operation => Vec::new(),
        }
    }

    fn any_target(&self, callee: &Callee, holds: impl Fn(&Facts) -> bool) -> bool {
        self.targets(callee).into_iter().any(|target| holds(&self.graph[target]))
    }

    fn facts(&self, id: FuncId) -> &Facts {
        &self.graph[self.functions[&id]]
    }

    /// The callee's place among the functions of the profile.
    pub fn index(&self, callee: &Callee) -> Option<u32> {
        match callee {
            Callee::Defined(id) => Some(self.functions[id].index() as u32),
            _ => None,
        }
    }

    pub fn component(&self, id: FuncId) -> u32 {
        self.facts(id).component
    }

    pub fn recursion(&self, id: FuncId) -> Option<u32> {
        self.facts(id).is_recursive.then(|| self.component(id))
    }

    pub fn is_repeated(&self, id: FuncId) -> bool {
        self.facts(id).is_repeated
    }

    /// Whether the function's calls tell all about it: it is straight-line code that only they run.
    pub fn is_straight(&self, id: FuncId) -> bool {
        !self.facts(id).varies && self.is_bounded(&Callee::Defined(id))
    }

    /// Whether the call is sure to return after a few operations.
    pub fn is_bounded(&self, callee: &Callee) -> bool {
        let is_library = matches!(callee, Callee::Library { .. });
        !is_library && !self.any_target(callee, |facts| facts.is_unbounded || facts.leaves)
    }

    /// Whether the call may end in `exit`, `longjmp` or the like.
    pub fn may_leave(&self, callee: &Callee) -> bool {
        matches!(callee, Callee::Library { leaves: true, .. })
            || self.any_target(callee, |facts| facts.leaves)
    }

    /// Whether the call runs code of the program that cannot call `caller` again.
    pub fn descends(&self, caller: FuncId, callee: &Callee) -> bool {
        self.any_target(callee, |facts| facts.component != self.component(caller))
    }

    pub fn writes_through_pointers(&self, callee: &Callee) -> bool {
        matches!(callee, Callee::Library { writes: true, .. })
            || self.any_target(callee, |facts| facts.writes_through_pointers)
    }

    /// Whether the call may assign the global by name.
    pub fn writes(&self, callee: &Callee, global: GlobalId) -> bool {
        self.any_target(callee, |facts| facts.written_globals.contains(global.index()))
    }

    /// Whether a store through a pointer, or the library, may change the global.
    pub fn is_exposed(&self, global: GlobalId) -> bool {
        let data = &self.module[global];
        !data.read_only && (data.data.is_none() || self.escaped_globals.contains(&global))
    }
}
