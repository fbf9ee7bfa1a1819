//! Continuations: loops as functions of their own, so that a running frame can enter better code.
//!
//! A continuation starts at a loop's header and runs the loop, inner loops included, to its end.
//! It takes the header's parameters, the values that the loop reads, and the address of the old
//! frame's *homes*: one cell for each value that is defined in a loop and read after it. It fills
//! those cells and returns the number of the exit, where the old frame goes on. So a nest keeps its
//! shape, and the code after a loop is profiled before anything optimizes it.
//!
//! Slots stay in the old frame, but for those whose whole life lies within one iteration.

use crate::facts::{is_declared_within, uses_in};
use cranelift_entity::{EntityRef, SecondaryMap};
use forkast_ir::{
    Block, BlockData, Builder, Cfg, Constant, Dominators, Edge, Function, Inst, Loop, Loops,
    Module, Op, Signature, SlotData, Substitution, Terminator, Type, Value, ValueDef,
};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeMap;

const HOME_BYTES: i64 = 16;
/// The plans for a nest take time quadratic in its depth, so loops further in get none.
const DEEPEST_LOOP: usize = 16;
/// How many steps of arithmetic a continuation repeats, to see how its inputs are related.
const LONGEST_RECOMPUTATION: usize = 4;

/// How to run one loop as a function.
pub struct Outline {
    pub header: Block,
    /// The header's immediate dominator, which runs before each entry into the loop.
    pub dominator: Block,
    /// The nearest outline around this one. It comes earlier in [`Continuations::outlines`].
    pub parent: Option<usize>,
    /// The number of instructions.
    pub size: usize,
    /// The loop has calls, so one iteration may take any time.
    pub calls: bool,
    pub signature: Signature,
    /// The header's parameters, and then what the loop reads from outside.
    pub arguments: Vec<Value>,
    blocks: Vec<Block>,
    /// Instructions from before the loop that the continuation repeats, operands first.
    recomputed: Vec<Inst>,
    exits: Vec<Exit>,
    /// Memory from `Alloca` may be in use after an exit, so the old frame must take it over.
    allocates: bool,
}

struct Exit {
    block: Block,
    edge: usize,
    outputs: Vec<Value>,
}

/// The plans for all the loops of one canonical body.
#[derive(Default)]
pub struct Continuations {
    outlines: Vec<Outline>,
    /// The offset of each home. Offset zero is for the mark of the `Alloca` stack.
    homes: BTreeMap<Value, i64>,
    canonical_blocks: usize,
}

impl Continuations {
    pub fn plan(module: &Module, function: &Function) -> Continuations {
        let cfg = Cfg::new(function);
        let dominators = Dominators::new(&cfg);
        let loops = Loops::new(&cfg, &dominators);
        if loops.is_empty() {
            return Continuations::default();
        }
        let planner = Planner::new(function, cfg, dominators, loops);
        let mut outlines = Vec::new();
        let mut numbers = FxHashMap::default();
        for (id, data) in planner.loops.iter().rev() {
            let mut around = planner.loops.enclosing(data.header);
            let parent = around.find_map(|outer| numbers.get(&outer).copied());
            if let Some(outline) = planner.outline(module, id, parent) {
                numbers.insert(id, outlines.len());
                outlines.push(outline);
            }
        }
        let offsets = (1..).map(|index| index * HOME_BYTES);
        let homes = planner.escaping.keys().copied().zip(offsets).collect();
        Continuations { outlines, homes, canonical_blocks: function.blocks.len() }
    }

    pub fn outlines(&self) -> &[Outline] {
        &self.outlines
    }

    /// Cuts a copy of the canonical body down to one continuation. Whatever stays keeps its number
    /// and its profile.
    pub fn extract(&self, index: usize, mut body: Function) -> Function {
        let outline = &self.outlines[index];
        let kept: FxHashSet<Block> = outline.blocks.iter().copied().collect();
        for (_, data) in body.blocks.iter_mut().filter(|(block, _)| !kept.contains(block)) {
            *data = BlockData::default();
        }
        let homes = outline.build_entry(&mut body);
        for (number, exit) in outline.exits.iter().enumerate() {
            let block = body.split_edge(exit.block, exit.edge);
            let mut builder = Builder::new(&mut body, block);
            for output in &exit.outputs {
                let home = builder.offset(homes, self.homes[output]);
                builder.store(home, *output);
            }
            if outline.allocates {
                let mark = builder.value(Op::StackSave, &[], Type::PTR);
                builder.store(homes, mark);
            }
            let number = builder.int(Type::I32, number as i64);
            builder.ret(&[number]);
        }
        body
    }

    /// Lets an instrumented copy of the canonical body enter its continuations.
    ///
    /// At each header, `poll` gets the outline's index and the block that stays in the loop. It
    /// branches there or leaves the builder where the continuation is to be called, and gives the
    /// address to call.
    pub fn add_entries(
        &self,
        body: &mut Function,
        mut poll: impl FnMut(&mut Builder, usize, Block) -> Value,
    ) {
        if self.outlines.is_empty() {
            return;
        }
        let size = (self.homes.len() as u64 + 1) * HOME_BYTES as u64;
        let homes = body.add_slot(SlotData { size, align: 8, variable: None });
        // Splitting a header moves its terminator, so every exit is looked up first.
        let exits_of = |outline: &Outline| -> Vec<Edge> {
            outline.exits.iter().map(|exit| self.edge_past_counters(body, exit)).collect()
        };
        let exits: Vec<Vec<Edge>> = self.outlines.iter().map(exits_of).collect();
        for (index, (outline, edges)) in self.outlines.iter().zip(exits).enumerate() {
            let stay = body.split_block(outline.header, 0);
            let mut builder = Builder::new(body, outline.header);
            let code = poll(&mut builder, index, stay);
            let arguments = [&outline.arguments[..], &[homes]].concat();
            let value = builder.call(outline.signature, code, &arguments)[0];
            if outline.allocates {
                let mark = builder.load(Type::PTR, homes);
                builder.inst(Op::StackRestore, &[mark], &[]);
            }
            if let Some(last) = edges.len().checked_sub(1) {
                // In a block of its own, so that the edges' arguments are loaded after the call.
                let resume = builder.function.add_block();
                builder.jump(resume, &[]);
                builder.block = resume;
                let cases = (0..last as u64).collect();
                builder.terminate(Terminator::Switch { value, cases, edges });
            }
        }
        for block in body.reachable_blocks() {
            self.move_values_home(body, block, homes);
        }
    }

    /// Instrumentation on the edge may use values that the continuation does not hand back.
    fn edge_past_counters(&self, body: &Function, exit: &Exit) -> Edge {
        let mut edge = &body[exit.block].terminator.edges()[exit.edge];
        while edge.target.index() >= self.canonical_blocks {
            edge = &body[edge.target].terminator.edges()[0];
        }
        Edge::new(edge.target, &edge.args)
    }

    /// Stores each value that has a home where it is defined, and loads it in every other block.
    fn move_values_home(&self, body: &mut Function, block: Block, homes: Value) {
        let has_home = |value: &Value| self.homes.contains_key(value);
        let defined: Vec<Value> = definitions(body, block).filter(has_home).collect();
        let mut used: Vec<Value> = uses_in(body, block).filter(has_home).collect();
        used.retain(|value| !defined.contains(value));
        used.sort_unstable();
        used.dedup();

        let mut builder = Builder::new(body, block);
        let original = std::mem::take(&mut builder.function[block].insts);
        let mut loaded = Substitution::default();
        for value in used {
            let home = builder.offset(homes, self.homes[&value]);
            loaded.insert(value, builder.load(builder.function.ty(value), home));
        }
        builder.function[block].insts.extend(original);
        for value in defined {
            let home = builder.offset(homes, self.homes[&value]);
            builder.store(home, value);
        }
        body.map_uses_in(block, |value| loaded.resolve(value));
    }
}

impl Outline {
    /// Makes the entry block take the arguments, and gives the parameter for the homes.
    fn build_entry(&self, body: &mut Function) -> Value {
        let entry = body.entry();
        body.signature = self.signature;
        body.calls_returns_twice = false;
        let (starts, inputs) = self.arguments.split_at(body[self.header].params.len());
        let starts: Vec<Value> = starts.iter().map(|&start| stand_in(body, start)).collect();
        let mut slots = Substitution::default();
        for &input in inputs {
            if is_slot(body, input) {
                slots.insert(input, stand_in(body, input));
            } else {
                body.set_def(input, ValueDef::Param(entry));
                body[entry].params.push(input);
            }
        }
        body[entry].insts.clone_from(&self.recomputed);
        body[entry].loc = body[self.header].loc;
        body[entry].terminator = Terminator::Jump(Edge::new(self.header, &starts));
        body.substitute(&slots);
        for &block in &self.blocks {
            let mut insts = std::mem::take(&mut body[block].insts);
            insts
                .retain(|&inst| body[inst].op != Op::Undefine || is_slot(body, body[inst].args[0]));
            body[block].insts = insts;
        }
        body.add_param(entry, Type::PTR)
    }
}

/// A new parameter of the function with the type and the source name of `value`.
fn stand_in(body: &mut Function, value: Value) -> Value {
    let param = body.add_param(body.entry(), body.ty(value));
    let variable = match body.as_constant(value) {
        Some(Constant::Slot(slot)) => body.slots[slot].variable.clone(),
        _ => body.variables.get(&value).cloned(),
    };
    body.variables.extend(variable.map(|variable| (param, variable)));
    param
}

/// Only an import can return twice, and would then need the continuation's frame to be there.
fn needs_own_frame(module: &Module, function: &Function, inst: Inst) -> bool {
    match function[inst].op {
        Op::Call(_) if function.calls_returns_twice => {
            module.defined_callee(function, inst).is_none()
        }
        op => op == Op::VaStart,
    }
}

fn is_slot(function: &Function, value: Value) -> bool {
    matches!(function.as_constant(value), Some(Constant::Slot(_)))
}

fn definitions(function: &Function, block: Block) -> impl Iterator<Item = Value> + '_ {
    let results = function[block].insts.iter().flat_map(|&inst| &function[inst].results);
    function[block].params.iter().chain(results).copied()
}

struct Planner<'f> {
    function: &'f Function,
    cfg: Cfg,
    dominators: Dominators,
    loops: Loops,
    definitions: SecondaryMap<Value, Option<Block>>,
    /// The values that are read outside the innermost loop that defines them, with the blocks
    /// where they are needed.
    escaping: BTreeMap<Value, Vec<Block>>,
    /// The blocks that mention each slot.
    mentions: FxHashMap<Value, Vec<Block>>,
}

impl<'f> Planner<'f> {
    fn new(function: &'f Function, cfg: Cfg, dominators: Dominators, loops: Loops) -> Planner<'f> {
        let mut blocks = SecondaryMap::new();
        for &block in cfg.order() {
            definitions(function, block).for_each(|value| blocks[value] = Some(block));
        }
        let (escaping, mentions) = Default::default();
        let mut planner =
            Planner { function, cfg, dominators, loops, definitions: blocks, escaping, mentions };
        for block in planner.cfg.order().to_vec() {
            uses_in(function, block).for_each(|value| planner.note_use(value, block));
            for edge in function[block].terminator.edges() {
                edge.args.iter().for_each(|&value| planner.note_use(value, edge.target));
            }
        }
        planner
    }

    fn note_use(&mut self, value: Value, block: Block) {
        if is_slot(self.function, value) {
            self.mentions.entry(value).or_default().push(block);
        } else if let Some(id) = self.definitions[value].and_then(|at| self.loops.innermost(at))
            && !self.belongs(id, block)
        {
            self.escaping.entry(value).or_default().push(block);
        }
    }

    /// A block that ends the program, as a failed assertion does, goes with the loop before it.
    fn belongs(&self, id: Loop, block: Block) -> bool {
        match (&self.function[block].terminator, self.cfg.predecessors(block)) {
            (Terminator::Unreachable, &[(source, _)]) => self.loops.contains(id, source),
            _ => self.loops.contains(id, block),
        }
    }

    fn outline(&self, module: &Module, id: Loop, parent: Option<usize>) -> Option<Outline> {
        let (function, header) = (self.function, self.loops[id].header);
        if self.loops.enclosing(header).nth(DEEPEST_LOOP).is_some() {
            return None;
        }
        let mut blocks = self.loops[id].blocks.clone();
        let mut exits = Vec::new();
        let outputs = self.outputs(id);
        for &block in &self.loops[id].blocks {
            for (edge, target) in function[block].terminator.successors().enumerate() {
                if !self.belongs(id, target) {
                    let known =
                        outputs.iter().filter(|(_, at)| self.dominators.dominates(*at, block));
                    exits.push(Exit { block, edge, outputs: known.map(|&(it, _)| it).collect() });
                } else if !self.loops.contains(id, target) {
                    blocks.push(target);
                }
            }
        }
        let insts = || blocks.iter().flat_map(|&block| &function[block].insts).copied();
        let ops = || insts().map(|inst| function[inst].op);
        if insts().any(|inst| needs_own_frame(module, function, inst)) {
            return None;
        }
        let mut outline = Outline {
            header,
            dominator: self.dominators.parent(header)?,
            parent,
            size: ops().count(),
            calls: ops().any(|op| matches!(op, Op::Call(_))),
            signature: function.signature,
            arguments: function[header].params.to_vec(),
            recomputed: Vec::new(),
            allocates: ops().any(|op| matches!(op, Op::Alloca { .. })),
            blocks,
            exits,
        };
        self.find_inputs(id, &mut outline);
        let types = outline.arguments.iter().map(|&argument| function.ty(argument));
        let types: Vec<Type> = types.chain([Type::PTR]).collect();
        outline.signature = Signature::simple(&types, &[Type::I32]);
        Some(outline)
    }

    /// What the loop defines and something after it reads, each with its block.
    fn outputs(&self, id: Loop) -> Vec<(Value, Block)> {
        let blocks = self.loops[id].blocks.iter();
        let defined = blocks.flat_map(|&at| definitions(self.function, at).map(move |it| (it, at)));
        let is_read_after = |value| {
            self.escaping.get(&value).into_iter().flatten().any(|&at| !self.belongs(id, at))
        };
        defined.filter(|&(value, _)| is_read_after(value)).collect()
    }

    fn find_inputs(&self, id: Loop, outline: &mut Outline) {
        let mut seen = FxHashSet::default();
        for block in outline.blocks.clone() {
            let data = &self.function[block];
            let staying =
                data.terminator.edges().iter().filter(|edge| self.belongs(id, edge.target));
            let operands = data.insts.iter().flat_map(|&inst| &self.function[inst].args);
            let operands = operands.chain(data.terminator.operands());
            for &value in operands.chain(staying.flat_map(|edge| &edge.args)) {
                self.add_input(id, outline, value, LONGEST_RECOMPUTATION, &mut seen);
            }
        }
    }

    fn add_input(
        &self,
        id: Loop,
        outline: &mut Outline,
        value: Value,
        steps: usize,
        seen: &mut FxHashSet<Value>,
    ) {
        if !seen.insert(value) {
            return;
        }
        let Some(block) = self.definitions[value] else {
            if is_slot(self.function, value) && !self.lives_within(outline, value) {
                outline.arguments.push(value);
            }
            return;
        };
        if self.belongs(id, block) {
            return;
        }
        // The operands of something in an earlier loop are lost if a continuation ran that loop.
        let is_around = |around| self.loops.contains(around, outline.header);
        let has_operands = self.loops.innermost(block).is_none_or(is_around);
        match self.function.def(value) {
            ValueDef::Result(inst) if steps > 0 && has_operands && self.is_arithmetic(inst) => {
                for &operand in &self.function[inst].args {
                    self.add_input(id, outline, operand, steps - 1, seen);
                }
                outline.recomputed.push(inst);
            }
            _ => outline.arguments.push(value),
        }
    }

    fn is_arithmetic(&self, inst: Inst) -> bool {
        let data = &self.function[inst];
        let mut values = data.args.iter().chain(&data.results);
        data.op.is_speculable() && values.all(|&value| self.function.ty(value).is_int())
    }

    /// Whether the slot is declared in the loop's body, and out of scope at every exit.
    fn lives_within(&self, outline: &Outline, address: Value) -> bool {
        let function = self.function;
        let mentions = &self.mentions[&address];
        // A declaration mentions its slot, and dominates all that is in its scope. Where the
        // header's own test leads is after the loop.
        let is_in_scope = |block| mentions.iter().any(|&at| self.dominators.dominates(at, block));
        let target = |exit: &Exit| function[exit.block].terminator.edges()[exit.edge].target;
        let ends = || outline.exits.iter().filter(|exit| !is_in_scope(exit.block)).map(target);
        is_declared_within(function, &self.dominators, &outline.blocks, mentions, address)
            && outline.exits.iter().all(|exit| ends().any(|end| end == target(exit)))
    }
}
