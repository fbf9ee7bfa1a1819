//! From the front end's raw bodies to the flow graphs of a profile, as yet without counts.

mod calls;
mod memory;
mod nodes;
mod variables;

pub use calls::{CallGraph, Callee};
pub use nodes::Landing;

use crate::profile::{
    Call, FunctionProfile, LoopProfile, Node, Position, Profile, Source, Stretch,
};
use cranelift_entity::SecondaryMap;
use forkast_ir::{
    BinaryOp, Block, Cfg, Dominators, FuncId, Function, Inst, LoopData, Loops, Module, Op,
    Terminator, UnaryOp,
};
use rustc_hash::FxHashSet;
use variables::Variables;

/// The work of what takes much longer than an addition.
const SLOW_OPERATION: u32 = 10;
const CALL: u32 = 4;
const LIBRARY_CALL: u32 = 20;

/// A function whose blocks are the nodes of its graph, in reverse postorder.
pub struct Shape {
    pub id: FuncId,
    pub cfg: Cfg,
    pub dominators: Dominators,
    pub loops: Loops,
    pub graph: FunctionProfile,
    /// The block of the raw body whose terminator a block has.
    pub origins: SecondaryMap<Block, Option<Block>>,
    pub landings: Vec<Landing>,
    /// The instruction behind each access and each call of the graph, in the graph's order.
    pub access_insts: Vec<Inst>,
    pub call_insts: Vec<Inst>,
    /// For each node, the calls that its stretches follow.
    pub cuts: Vec<Vec<Inst>>,
}

/// The shape and the body of each function that the module defines.
pub fn shapes(module: &Module, calls: &CallGraph) -> Vec<(Shape, Function)> {
    let defined = module.functions().filter_map(|(id, it)| Some((id, it.body.get()?)));
    defined.map(|(id, raw)| Shape::new(module, calls, id, raw)).collect()
}

/// A profile of the module in which nothing has been counted.
pub fn blank_profile<'a>(module: &Module, shapes: impl Iterator<Item = &'a Shape>) -> Profile {
    let source = |file: &forkast_ir::SourceFile| Source {
        path: file.path.clone(),
        text: file.text.as_deref().map(String::from),
    };
    Profile {
        files: module.files.values().map(source).collect(),
        functions: shapes.map(Shape::graph_with_landings).collect(),
        ..Profile::default()
    }
}

impl Shape {
    fn new(module: &Module, calls: &CallGraph, id: FuncId, raw: &Function) -> (Shape, Function) {
        let mut body = raw.clone();
        let mut origins = nodes::simplify(&mut body);
        let landings = nodes::isolate_calls(module, &mut body, &mut origins);
        let cfg = Cfg::new(&body);
        let dominators = Dominators::new(&cfg);
        let loops = Loops::new(&cfg, &dominators);
        let graph = FunctionProfile {
            name: module[id].name.clone(),
            at: module[id].loc.into(),
            end: module[id].end.into(),
            recursion: calls.recursion(id),
            ..FunctionProfile::default()
        };
        let (access_insts, call_insts, cuts) = Default::default();
        let mut shape = Shape {
            id,
            cfg,
            dominators,
            loops,
            graph,
            origins,
            landings,
            access_insts,
            call_insts,
            cuts,
        };

        let mut variables = Variables::new(module, calls, &body);
        for block in shape.cfg.order().to_vec() {
            shape.add_node(&body, block, calls, &mut variables);
        }
        shape.graph.variables = variables.finish();
        shape.graph.loops = shape.loops.iter().map(|(_, data)| shape.describe_loop(data)).collect();
        (shape, body)
    }

    pub fn node(&self, block: Block) -> u32 {
        self.cfg.position(block).expect("a reachable block") as u32
    }

    pub fn block(&self, node: u32) -> Block {
        self.cfg.order()[node as usize]
    }

    fn add_node(
        &mut self,
        body: &Function,
        block: Block,
        calls: &CallGraph,
        variables: &mut Variables,
    ) {
        let (mut stretches, mut cuts) = (Vec::new(), Vec::new());
        let mut stretch = Stretch::default();
        for &inst in &body[block].insts {
            let callee = calls.callee(body, inst);
            let at = body[inst].loc.into();
            stretch.code.push((at, cost(body, inst, callee.as_ref())));
            let earlier = stretch.accesses.len();
            variables.add_accesses(inst, callee.as_ref(), &mut stretch.accesses);
            self.access_insts.extend(std::iter::repeat_n(inst, stretch.accesses.len() - earlier));
            if let Some(callee) = callee.filter(|callee| *callee != Callee::Operation) {
                stretch.calls.push(Call { at, callee: calls.index(&callee), work: 0 });
                self.call_insts.push(inst);
                if !calls.is_bounded(&callee) {
                    cuts.push(inst);
                    stretches.push(std::mem::take(&mut stretch));
                }
            }
        }
        let (terminator, end) = (&body[block].terminator, body[block].loc.into());
        // A jump is free, unless it is all that an endless loop does.
        let is_free = matches!(terminator, Terminator::Jump(edge) if edge.target != block);
        if !is_free && *terminator != Terminator::Unreachable {
            stretch.code.push((end, 1));
        }
        stretches.push(stretch);
        stretches.iter_mut().for_each(|stretch| self.tidy(&mut stretch.code));

        let mut seen = FxHashSet::default();
        let targets = terminator.successors().filter(|&target| seen.insert(target));
        let successors = targets.map(|target| self.node(target)).collect();
        self.graph.nodes.push(Node { end, successors, transitions: Vec::new(), stretches });
        self.cuts.push(cuts);
    }

    /// Leaves one entry for each position. Code from nowhere is put at the function's name.
    fn tidy(&self, code: &mut Vec<(Position, u32)>) {
        code.iter_mut().filter(|(at, _)| at.line == 0).for_each(|(at, _)| *at = self.graph.at);
        code.sort_unstable();
        code.dedup_by(|later, first| {
            first.1 += if later.0 == first.0 { later.1 } else { 0 };
            later.0 == first.0
        });
    }

    fn describe_loop(&self, data: &LoopData) -> LoopProfile {
        let nodes: Vec<u32> = data.blocks.iter().map(|&block| self.node(block)).collect();
        let positions = nodes.iter().flat_map(|&node| self.graph.nodes[node as usize].positions());
        let own = positions.filter(|at| at.file == self.graph.at.file && *at != self.graph.at);
        LoopProfile { at: own.min().unwrap_or(self.graph.at), nodes, ..LoopProfile::default() }
    }

    /// The nodes that a `longjmp` may leave: those that end in a call.
    pub fn launches(&self) -> impl Iterator<Item = u32> + '_ {
        let is_setjmp = |node| self.landings.iter().any(|it| self.node(it.call) == node);
        let nodes = (0..).zip(&self.cuts);
        nodes
            .filter(move |&(node, cuts)| !cuts.is_empty() && !is_setjmp(node))
            .map(|(node, _)| node)
    }

    /// In the profile, a landing follows the calls that may jump to it, and not its `setjmp`.
    pub fn graph_with_landings(&self) -> FunctionProfile {
        let mut graph = self.graph.clone();
        for landing in &self.landings {
            let landed = self.node(landing.landed);
            graph.nodes[self.node(landing.call) as usize].successors.retain(|&it| it != landed);
            self.launches().for_each(|node| graph.nodes[node as usize].successors.push(landed));
        }
        graph
    }
}

/// The work of an instruction, in operations. What an optimizer keeps in registers is free.
fn cost(body: &Function, inst: Inst, callee: Option<&Callee>) -> u32 {
    let data = &body[inst];
    match (data.op, callee) {
        (_, Some(Callee::Defined(_) | Callee::Pointer(_))) => CALL,
        (_, Some(Callee::Library { .. } | Callee::Operation)) => LIBRARY_CALL,
        (Op::Load { .. } | Op::Store { .. }, _) => u32::from(!memory::is_local(body, data.args[0])),
        (Op::MemCopy | Op::MemSet, _) => match body.as_bits(data.args[2]) {
            Some(bytes) => bytes.div_ceil(16).min(1 << 20) as u32,
            None => LIBRARY_CALL,
        },
        (Op::Binary(op), _) if op.is_division() || op == BinaryOp::FDiv => SLOW_OPERATION,
        (Op::Unary(UnaryOp::Sqrt), _) => SLOW_OPERATION,
        (Op::Undefine | Op::Cast(_) | Op::Binary(BinaryOp::PtrAdd), _) => 0,
        _ => 1,
    }
}
