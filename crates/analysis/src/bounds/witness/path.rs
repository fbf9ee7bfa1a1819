//! The one path that an example decides, through branches, loops and calls.

use super::frame::{Frame, Known};
use super::memory::Memory;
use super::shape::{Shape, may_not_return};
use super::watcher::{Sighting, Watcher};
use super::{Object, Origin};
use crate::analysis::Session;
use crate::bounds::operands::{constant_string, library_call};
use crate::bounds::{Length, Operand, allocated_size, declared_size, memory_operands};
use cranelift_entity::SecondaryMap;
use forkast_ir::{
    Block, Constant, FuncId, Function, Inst, Loc, Loop, Marker, Op, Param, Terminator, Type, Value,
};
use rustc_hash::FxHashMap;
use std::rc::Rc;

const DEEPEST_CALLS: usize = 16;
/// A larger allocation may well fail.
const LARGEST_ALLOCATION: u64 = 1 << 33;
const NUMBER_PARSERS: &[&str] =
    &["atoi", "atol", "atoll", "strtol", "strtoul", "strtoll", "strtoull"];

/// Where control goes next. The path ends where that is not certain.
#[derive(Clone, Copy, PartialEq)]
enum Flow {
    To(Block),
    Return(Option<Known>),
}

pub struct Path<'a, W> {
    session: Session<'a>,
    start: FuncId,
    pub watcher: W,
    shapes: FxHashMap<Option<FuncId>, Rc<Shape>>,
    /// What the program gets whenever it reads a number.
    input: i64,
    steps: u32,
    /// Those of the examples before this one.
    earlier_steps: u32,
    objects: Vec<Object>,
    memory: Memory,
    calls: Vec<Loc>,
    /// The part of the example that is not in variables.
    pub given: Vec<(String, i128)>,
}

impl<'a, W: Watcher> Path<'a, W> {
    pub fn new(session: Session<'a>, start: FuncId, watcher: W) -> Path<'a, W> {
        let (shapes, objects, memory, calls, given) = Default::default();
        let (input, steps, earlier_steps) = (0, 0, 0);
        Path {
            session,
            start,
            watcher,
            shapes,
            input,
            steps,
            earlier_steps,
            objects,
            memory,
            calls,
            given,
        }
    }

    pub fn restart(&mut self, input: i64) {
        self.earlier_steps = self.earlier_steps.saturating_add(self.steps);
        (self.input, self.steps, self.memory) = (input, 0, self.watcher.restart());
        (self.objects, self.calls, self.given) = Default::default();
    }

    pub fn has_read_input(&self) -> bool {
        self.given.iter().any(|(_, value)| *value == self.input.into())
    }

    pub fn add_object(&mut self, object: Object) -> Known {
        let is_same =
            |other: &Object| object.origin != Origin::Allocated && other.origin == object.origin;
        let known = self.objects.iter().position(is_same);
        self.objects.extend(known.is_none().then_some(object));
        Known::Address { object: known.unwrap_or(self.objects.len() - 1), offset: 0 }
    }

    /// Follows the body that the path starts in.
    pub fn follow_function(&mut self, function: &Function, arguments: &[Option<Known>]) {
        if self.earlier_steps < W::LONGEST_SEARCH {
            self.activate(None, function, arguments);
        }
    }

    fn activate(
        &mut self,
        id: Option<FuncId>,
        function: &Function,
        arguments: &[Option<Known>],
    ) -> Option<Flow> {
        let new = || Rc::new(Shape::new(self.session, function));
        let shape = self.shapes.entry(id).or_insert_with(new).clone();
        let mut frame =
            Frame { id: id.unwrap_or(self.start), function, values: SecondaryMap::new() };
        let params = function.params().iter().zip(&function.signature.params);
        for ((&param, kind), &argument) in params.zip(arguments) {
            frame.values[param] = argument.filter(|_| !matches!(kind, Param::ByValue(_)));
        }
        (!shape.loops.irreducible && !function.calls_returns_twice).then_some(())?;
        self.follow(&mut frame, &shape, function.entry(), None)
    }

    /// Goes on until the function returns, or an iteration of the loop `inside` ends.
    fn follow(
        &mut self,
        frame: &mut Frame,
        shape: &Shape,
        mut block: Block,
        inside: Option<Loop>,
    ) -> Option<Flow> {
        loop {
            let flow = match shape.loops.with_header(block) {
                Some(inner) if Some(inner) != inside => self.follow_loop(frame, shape, inner)?,
                _ => self.follow_block(frame, shape, block)?,
            };
            let ends = |next, id| next == shape.loops[id].header || !shape.loops.contains(id, next);
            match flow {
                Flow::To(next) if !inside.is_some_and(|id| ends(next, id)) => block = next,
                _ => return Some(flow),
            }
        }
    }

    fn follow_loop(&mut self, frame: &mut Frame, shape: &Shape, id: Loop) -> Option<Flow> {
        let header = shape.loops[id].header;
        let mut inductions = shape.inductions(frame.function, id);
        let mut successors = frame.function[header].terminator.successors();
        let stay = successors.position(|next| shape.loops.contains(id, next))?;
        let mut leading = self.watcher.leading_iterations(frame, header);
        loop {
            let flow = self.follow(frame, shape, header, Some(id))?;
            if flow != Flow::To(header) {
                return Some(flow);
            }
            leading = leading.saturating_sub(1);
            if let Some(inductions) = inductions.take_if(|_| leading == 0)
                && frame.skip_to_last_iteration(header, &inductions, stay)
            {
                let params = &frame.function[header].params;
                let last: Vec<Option<Known>> = params.iter().map(|&it| frame.values[it]).collect();
                self.pass_over(frame, &shape.loops[id].blocks, Some(header));
                params.iter().zip(last).for_each(|(&param, value)| frame.values[param] = value);
            }
        }
    }

    /// The blocks may run any number of times. Nothing is known of what they define or write.
    fn pass_over(&mut self, frame: &mut Frame, blocks: &[Block], header: Option<Block>) {
        let function = frame.function;
        self.steps += blocks.len() as u32;
        let insts = Vec::from_iter(blocks.iter().flat_map(|&it| &function[it].insts).copied());
        let params = blocks.iter().flat_map(|&block| &function[block].params);
        for &value in insts.iter().flat_map(|&inst| &function[inst].results).chain(params) {
            frame.values[value] = None;
        }
        for &inst in insts.iter().filter(|&&inst| function[inst].op.has_side_effects()) {
            self.memory.forget_written(self.session, &self.objects, frame, inst);
        }
        self.watcher.pass_over(frame, &insts, header, self.calls.len());
    }

    fn follow_block(&mut self, frame: &mut Frame, shape: &Shape, block: Block) -> Option<Flow> {
        let function = frame.function;
        self.steps += function[block].insts.len() as u32 + 1;
        (self.steps < W::LONGEST_PATH).then_some(())?;
        for &inst in &function[block].insts {
            self.pass(frame, inst)?;
            if !function[inst].op.is_pure()
                && let Some(next) =
                    self.watcher.follow(frame, &mut self.memory, inst, self.calls.len())
            {
                return Some(Flow::To(next));
            }
        }
        let terminator = &function[block].terminator;
        terminator.uses().for_each(|value| self.place_variable(frame, value));
        if let Terminator::Return(values) = terminator {
            return Some(Flow::Return(values.first().and_then(|&value| frame.get(value))));
        }
        if let Some(edge) = frame.edge_taken(block).map(|edge| &terminator.edges()[edge]) {
            let passed: Vec<Option<Known>> = edge.args.iter().map(|&arg| frame.get(arg)).collect();
            let params = function[edge.target].params.iter();
            params.zip(passed).for_each(|(&param, value)| frame.values[param] = value);
            return Some(Flow::To(edge.target));
        }
        (!terminator.edges().is_empty()).then_some(())?;
        let (meeting, passed) = shape.meeting(function, block)?;
        self.pass_over(frame, &passed, None);
        let params = meeting.iter().flat_map(|&block| &function[block].params);
        params.for_each(|&param| frame.values[param] = None);
        Some(meeting.map_or(Flow::Return(None), Flow::To))
    }

    /// Gives a slot or a global its object, at its first use.
    fn place_variable(&mut self, frame: &mut Frame, value: Value) {
        let (module, function) = (self.session.module(), frame.function);
        let (origin, variable) = match function.as_constant(value) {
            _ if frame.values[value].is_some() => return,
            Some(Constant::Slot(slot)) => (Origin::Allocated, &function.slots[slot].variable),
            Some(Constant::Global(global)) if !module[global].weak => {
                (Origin::Global(global), &module[global].variable)
            }
            _ => return,
        };
        let object = Object::new(origin, declared_size(module, function, value), variable.as_ref());
        frame.values[value] = Some(self.add_object(object));
    }

    /// Gives nothing if control may not get past the instruction.
    fn pass(&mut self, frame: &mut Frame, inst: Inst) -> Option<()> {
        let (module, function) = (self.session.module(), frame.function);
        let data = &function[inst];
        data.args.iter().for_each(|&arg| self.place_variable(frame, arg));
        frame.fold(data);
        if data.op.is_pure() || Marker::of(module, function, inst).is_some() {
            return Some(());
        }
        for operand in memory_operands(module, function, inst) {
            self.judge(frame, &operand, inst);
        }
        let result = match (data.op, allocated_size(module, function, inst)) {
            (_, Some(size)) => {
                let size = size.evaluate(|factor| frame.bits(factor));
                size.is_none_or(|size| size <= LARGEST_ALLOCATION).then_some(())?;
                let object =
                    Object::new(Origin::Allocated, size, function.variables.get(&data.results[0]));
                Some(self.add_object(Object { loc: data.loc, ..object }))
            }
            (Op::LOAD, _) => self.load(frame.get(data.args[0]), function.ty(data.results[0])),
            (Op::STORE, _) => {
                let (address, value) = (frame.get(data.args[0]), data.args[1]);
                self.memory.store(&self.objects, address, function.ty(value), frame.get(value));
                None
            }
            (Op::Call(_), _) => self.call(frame, inst)?,
            _ => {
                self.memory.forget_written(self.session, &self.objects, frame, inst);
                None
            }
        };
        data.results.iter().take(1).for_each(|&value| frame.values[value] = result);
        Some(())
    }

    fn load(&self, address: Option<Known>, ty: Type) -> Option<Known> {
        let Known::Address { object, offset } = address? else { return None };
        let Object { origin, size, .. } = self.objects[object];
        if origin == Origin::Arguments {
            return (offset > 0 && offset + 8 < size? as i64)
                .then_some(Known::Argument(offset / 8));
        }
        self.memory.load(self.session.module(), &self.objects, address?, ty)
    }

    fn read_input(&mut self, source: String) -> Known {
        let entry = (source, self.input.into());
        if !self.given.contains(&entry) {
            self.given.push(entry);
        }
        Known::Bits(self.input as u64)
    }

    /// The result, inside `Some` if the call is sure to return.
    fn call(&mut self, frame: &Frame, inst: Inst) -> Option<Option<Known>> {
        let (module, function) = (self.session.module(), frame.function);
        if let Some((name, args)) = library_call(module, function, inst) {
            self.memory.forget_written(self.session, &self.objects, frame, inst);
            return Some(self.library_result(frame, name, args));
        }
        let callee = function.callee(inst)?;
        let is_followed = module.defined_callee(function, inst).is_some()
            && self.calls.len() < DEEPEST_CALLS
            && self.steps < W::LONGEST_PATH / 2;
        if is_followed {
            let arguments =
                Vec::from_iter(function[inst].args[1..].iter().map(|&it| frame.get(it)));
            self.calls.push(function[inst].loc);
            let body = self.watcher.body(callee).unwrap_or_else(|| self.session.body(callee));
            let flow = self.activate(Some(callee), &body, &arguments);
            self.calls.pop();
            if let Some(Flow::Return(result)) = flow {
                return Some(result);
            }
        }
        self.memory.forget_written(self.session, &self.objects, frame, inst);
        self.watcher.pass_over(frame, &[inst], None, self.calls.len());
        (!may_not_return(self.session, callee)).then_some(None)
    }

    /// Only numbers that the user types are known: they are whatever the example says.
    fn library_result(&mut self, frame: &Frame, name: &str, args: &[Value]) -> Option<Known> {
        let name = name.trim_start_matches("__isoc99_").trim_start_matches("__isoc23_");
        let (&first, rest) = args.split_first()?;
        if let Some(Known::Argument(index)) = frame.get(first) {
            let is_decimal =
                rest.get(1).is_none_or(|&base| matches!(frame.bits(base), Some(0 | 10)));
            let is_parsed = NUMBER_PARSERS.contains(&name) && is_decimal;
            return is_parsed.then(|| self.read_input(format!("argv[{index}]")));
        }
        let format = constant_string(self.session.module(), frame.function, first)?;
        (name == "scanf" && format.iter().all(|byte| b"%dulz ".contains(byte))).then_some(())?;
        for &arg in rest {
            if let Some(Constant::Slot(slot)) = frame.function.as_constant(arg)
                && let Some(ty) = Type::int_of_bytes(frame.function.slots[slot].size)
            {
                let input = self.read_input("input".into());
                self.memory.store(&self.objects, frame.get(arg), ty, Some(input));
            }
        }
        Some(Known::Bits(rest.len() as u64))
    }

    fn judge(&mut self, frame: &Frame, operand: &Operand, inst: Inst) {
        let (Some(Known::Address { object, offset }), Length::Exact(length)) =
            (frame.get(operand.address), &operand.length)
        else {
            return;
        };
        let Some(count @ 1..) = length.evaluate(|factor| frame.bits(factor)) else { return };
        let bytes = i128::from(offset)..i128::from(offset) + i128::from(count);
        let (object, calls, given) = ((object, &self.objects[object]), &self.calls, &self.given);
        self.watcher.see(Sighting { frame, operand, inst, object, bytes, calls, given });
    }
}
