//! Building the loop that runs the lanes. It has the old loop's blocks, each done for all lanes.

use super::Plan;
use super::forms::{Carried, Form};
use super::lanes::{Lanes, Table, extract, pack, resize, reverse};
use crate::edit::Repair;
use crate::facts::accesses;
use crate::loops::{Guards, Nest, Shape, Span, Strip};
use forkast_ir::{
    BinaryOp, Block, Builder, CastOp, Constant, Edge, Function, Inst, InstData, Op, Type, Value,
};
use rustc_hash::FxHashMap;

pub fn vectorize(
    function: &mut Function,
    nest: &Nest,
    shape: Shape,
    plan: &Plan,
    repair: &mut Repair,
) {
    let first = shape.entering(function).args.to_vec();
    let mut builder = Builder::new(function, shape.preheader);
    let mut guards = Guards::default();
    plan.dependences.emit(&mut builder, nest, &mut guards);
    let stored = plan
        .dependences
        .stored
        .values()
        .map(|extent| extent.emit(&mut builder, nest, &mut guards))
        .collect();
    let strip = Strip::open(&mut builder, nest, shape, &plan.trips, plan.width, guards);
    let mut emitter = Emitter {
        builder,
        nest,
        shape,
        plan,
        table: Table::new(plan.width),
        blocks: FxHashMap::default(),
        carried: Vec::new(),
        stored,
    };
    emitter.enter(&first);
    for &block in &nest.loops[shape.id].blocks {
        emitter.block(block);
    }
    emitter.finish(strip, repair);
}

struct Emitter<'a> {
    builder: Builder<'a>,
    nest: &'a Nest,
    shape: Shape,
    plan: &'a Plan,
    table: Table,
    blocks: FxHashMap<Block, Block>,
    /// The new header's parameters for each of the old one's.
    carried: Vec<Vec<Value>>,
    /// The spans that watched loads must stay out of.
    stored: Vec<Span>,
}

impl Emitter<'_> {
    /// Makes the new blocks with their parameters, and jumps to the new header.
    fn enter(&mut self, first: &[Value]) {
        for &old in &self.nest.loops[self.shape.id].blocks {
            let block = self.builder.function.add_block();
            self.blocks.insert(old, block);
            if old != self.shape.header {
                for param in self.builder.function[old].params.clone() {
                    let lanes = self.add_params(block, param, self.plan.forms.of(param));
                    self.table.define(param, lanes);
                }
            }
        }
        let header = self.blocks[&self.shape.header];
        let mut args = Vec::new();
        for (&(_, carried), &first) in self.plan.forms.carried.iter().zip(first) {
            let values = match carried {
                Carried::Reduction(op) => self.first_parts(op, first),
                _ => vec![first],
            };
            let function = &mut *self.builder.function;
            self.carried.push(
                values
                    .iter()
                    .map(|&value| function.add_param(header, function.ty(value)))
                    .collect(),
            );
            args.extend(values);
        }
        self.builder.jump(header, &args);
    }

    fn add_params(&mut self, block: Block, old: Value, form: Form) -> Lanes {
        let function = &mut *self.builder.function;
        let ty = function.ty(old);
        let mut add =
            |count, ty| (0..count).map(|_| function.add_param(block, ty)).collect::<Vec<_>>();
        match form {
            Form::Vectors => Lanes::Vectors(add(self.table.parts(ty), ty.vector())),
            Form::Scalars => Lanes::Scalars(add(self.table.width, ty)),
            Form::Uniform | Form::Serial => Lanes::Uniform(add(1, ty)[0]),
        }
    }

    /// The first lane starts with the old value, and the others with one that changes nothing.
    fn first_parts(&mut self, op: BinaryOp, first: Value) -> Vec<Value> {
        let ty = self.builder.function.ty(first);
        let float = |number: f32| {
            if ty == Type::F32 { number.to_bits().into() } else { f64::from(number).to_bits() }
        };
        let neutral = match op {
            BinaryOp::Add | BinaryOp::Xor => Some(0),
            BinaryOp::Mul => Some(1),
            BinaryOp::FAdd => Some(float(-0.0)),
            BinaryOp::FMul => Some(float(1.0)),
            _ => None,
        };
        let neutral =
            neutral.map_or(first, |bits| self.builder.function.constant(ty, Constant::Bits(bits)));
        let mut scalars = vec![neutral; self.table.width];
        scalars[0] = first;
        pack(&mut self.builder, &scalars)
    }

    fn define_carried(&mut self) {
        for (&(param, carried), params) in self.plan.forms.carried.iter().zip(&self.carried) {
            let lanes = match carried {
                Carried::Reduction(_) => Lanes::Vectors(params.clone()),
                Carried::Serial => continue,
                Carried::Induction(op, step) => {
                    let mut scalars = params.clone();
                    for lane in 1..self.table.width {
                        scalars.push(self.builder.binary(op, scalars[lane - 1], step));
                    }
                    match self
                        .builder
                        .function
                        .as_int(step)
                        .filter(|_| op.wrapping() == BinaryOp::Add)
                    {
                        Some(step) => Lanes::Ramp(scalars, step),
                        None => Lanes::Scalars(scalars),
                    }
                }
            };
            self.table.define(param, lanes);
        }
    }

    fn block(&mut self, old: Block) {
        self.builder.block = self.blocks[&old];
        if old == self.shape.header {
            self.define_carried();
        }
        for inst in self.builder.function[old].insts.clone() {
            self.inst(inst);
        }
        if old == self.shape.latch {
            return;
        }
        let mut terminator = self.builder.function[old].terminator.clone();
        let edges: Vec<Edge> = terminator.edges().iter().map(|edge| self.edge(edge)).collect();
        terminator.edges_mut().iter_mut().for_each(|edge| edge.args.clear());
        terminator.map_uses(|value| self.table.scalar(&mut self.builder, value, 0));
        terminator.edges_mut().clone_from_slice(&edges);
        self.builder.terminate(terminator);
    }

    fn edge(&mut self, edge: &Edge) -> Edge {
        let mut args = Vec::new();
        for (param, &arg) in
            self.builder.function[edge.target].params.clone().into_iter().zip(&edge.args)
        {
            match self.plan.forms.of(param) {
                Form::Vectors => args.extend(self.table.vectors(&mut self.builder, arg)),
                Form::Scalars => args.extend(self.table.scalars(&mut self.builder, arg)),
                Form::Uniform | Form::Serial => {
                    args.push(self.table.scalar(&mut self.builder, arg, 0))
                }
            }
        }
        Edge { weight: edge.weight, ..Edge::new(self.blocks[&edge.target], &args) }
    }

    fn inst(&mut self, inst: Inst) {
        let data = self.builder.function[inst].clone();
        self.builder.loc = data.loc;
        if let Some(&stride) = self.plan.dependences.watched.get(&inst) {
            self.watch(inst, stride);
        }
        let lanes = match self.plan.forms.of_inst(self.builder.function, inst) {
            Form::Serial => return,
            Form::Uniform => self.one_lane(&data, 0).map(Lanes::Uniform),
            Form::Scalars => {
                let results = (0..self.table.width).filter_map(|lane| self.one_lane(&data, lane));
                Some(Lanes::Scalars(results.collect()))
            }
            Form::Vectors if !data.op.is_pure() => Some(Lanes::Vectors(self.access(inst))),
            Form::Vectors => Some(self.all_lanes(&data)),
        };
        if let Some((&result, lanes)) = data.results.first().zip(lanes) {
            self.table.define(result, lanes);
        }
    }

    fn one_lane(&mut self, data: &InstData, lane: usize) -> Option<Value> {
        let args: Vec<Value> =
            data.args.iter().map(|&arg| self.table.scalar(&mut self.builder, arg, lane)).collect();
        self.like(data, &args)
    }

    fn like(&mut self, data: &InstData, args: &[Value]) -> Option<Value> {
        let types: Vec<Type> =
            data.results.iter().map(|&result| self.builder.function.ty(result)).collect();
        let inst = self.builder.inst(data.op, args, &types);
        self.builder.function[inst].results.first().copied()
    }

    fn all_lanes(&mut self, data: &InstData) -> Lanes {
        let (builder, table) = (&mut self.builder, &self.table);
        let ty = builder.function.ty(data.results[0]);
        let first = data.args[0];
        let parts = match (data.op, table.get(first)) {
            (Op::Cast(CastOp::ZExt), Lanes::Masks(masks)) => {
                let masks = resize(builder, masks, ty, true);
                masks.into_iter().map(|mask| builder.binary_imm(BinaryOp::And, mask, 1)).collect()
            }
            (Op::Cast(op @ (CastOp::SExt | CastOp::ZExt | CastOp::Truncate)), _) => {
                let parts = table.vectors(builder, first);
                resize(builder, parts, ty, op == CastOp::SExt)
            }
            (Op::Compare(_), _) => {
                let truth = builder.function.ty(first).vector().truth();
                return Lanes::Masks(self.part_by_part(data, truth));
            }
            _ => self.part_by_part(data, ty.vector()),
        };
        Lanes::Vectors(parts)
    }

    fn part_by_part(&mut self, data: &InstData, ty: Type) -> Vec<Value> {
        let (builder, table) = (&mut self.builder, &self.table);
        let parts = table.parts(ty);
        let operand = |(index, &arg): (usize, &Value)| match (data.op, index, table.get(arg)) {
            (Op::Select, 0, Lanes::Masks(masks)) => resize(builder, masks, ty.lane(), true),
            (Op::Select, 0, Lanes::Uniform(condition)) => vec![condition; parts],
            (Op::Binary(op), 1, Lanes::Uniform(amount)) if op.is_shift() => vec![amount; parts],
            _ => table.vectors(builder, arg),
        };
        let operands: Vec<Vec<Value>> = data.args.iter().enumerate().map(operand).collect();
        let op = match data.op {
            Op::Binary(op) => Op::Binary(op.wrapping()),
            other => other,
        };
        let part = |part: usize| {
            let args: Vec<Value> = operands.iter().map(|operand| operand[part]).collect();
            self.builder.value(op, &args, ty)
        };
        (0..parts).map(part).collect()
    }

    /// A load or a store whose lanes are side by side in memory.
    fn access(&mut self, inst: Inst) -> Vec<Value> {
        let (builder, table) = (&mut self.builder, &self.table);
        let data = builder.function[inst].clone();
        let ty = builder.function.ty(*data.args.get(1).unwrap_or_else(|| &data.results[0]));
        let descends = self.plan.forms.descends(inst);
        let start = table.scalar(builder, data.args[0], 0);
        let stored = data.args.get(1).map(|&value| table.vectors(builder, value));
        let in_order =
            |builder: &mut Builder, part| if descends { reverse(builder, part) } else { part };
        let mut loaded = Vec::new();
        for part in 0..table.parts(ty) {
            let distance = 16 * part as i64;
            let offset = if descends { i64::from(ty.bytes()) - 16 - distance } else { distance };
            let address = builder.offset(start, offset);
            if let Some(parts) = &stored {
                let value = in_order(builder, parts[part]);
                builder.store(address, value);
            } else {
                let value = builder.load(ty.vector(), address);
                loaded.push(in_order(builder, value));
            }
        }
        loaded
    }

    /// Hands the whole strip to the old loop if a load's lanes are where the loop stores.
    fn watch(&mut self, load: Inst, stride: i64) {
        let access = accesses(self.builder.function, load)[0];
        let start = self.table.scalar(&mut self.builder, access.address, 0);
        let reach = stride * (self.table.width as i64 - 1) + access.bytes.unwrap_or(0) as i64 - 1;
        let loaded = Span { start, reach: self.builder.int(Type::I64, reach) };
        let mut guards = Guards::default();
        for &span in &self.stored {
            guards.require(span.is_apart_from(&mut self.builder, loaded));
        }
        let retreat = self.builder.function.add_block();
        guards.check(&mut self.builder, &Edge::to(retreat));
        let onward = std::mem::replace(&mut self.builder.block, retreat);
        let args = self.combine(&self.carried.clone());
        self.builder.jump(self.shape.header, &args);
        self.builder.block = onward;
    }

    /// The old header's parameters, from those of the new one.
    fn combine(&mut self, carried: &[Vec<Value>]) -> Vec<Value> {
        let builder = &mut self.builder;
        let one = |(&(_, kind), parts): (&(Value, Carried), &Vec<Value>)| {
            let Carried::Reduction(op) = kind else { return parts[0] };
            let total =
                parts[1..].iter().fold(parts[0], |total, &part| builder.binary(op, total, part));
            let first = extract(builder, &[total], 0);
            (1..builder.function.ty(total).lanes() as usize).fold(first, |result, lane| {
                let scalar = extract(builder, &[total], lane);
                builder.binary(op, result, scalar)
            })
        };
        self.plan.forms.carried.iter().zip(carried).map(one).collect()
    }

    /// Runs the serial instructions for each lane in turn. The table is left with the last lane's.
    fn serial_lanes(&mut self, next: &[Value]) {
        let mut insts = self.nest.insts(self.builder.function, self.shape.id);
        insts.retain(|&(_, inst)| {
            self.plan.forms.of_inst(self.builder.function, inst) == Form::Serial
        });
        let carried = &self.plan.forms.carried;
        let positions: Vec<usize> =
            (0..carried.len()).filter(|&i| matches!(carried[i].1, Carried::Serial)).collect();
        for lane in 0..self.table.width {
            let incoming = positions.iter().map(|&position| match lane {
                0 => self.carried[position][0],
                _ => self.table.scalar(&mut self.builder, next[position], lane - 1),
            });
            for (value, &position) in incoming.collect::<Vec<_>>().into_iter().zip(&positions) {
                self.table.define(carried[position].0, Lanes::Uniform(value));
            }
            for &(_, inst) in &insts {
                let data = self.builder.function[inst].clone();
                if let Some(value) = self.one_lane(&data, lane) {
                    self.table.define(data.results[0], Lanes::Uniform(value));
                }
            }
        }
    }

    fn finish(mut self, strip: Strip, repair: &mut Repair) {
        let old_next = self.shape.repeating(self.builder.function).args.to_vec();
        self.serial_lanes(&old_next);
        let last = self.table.width - 1;
        let (builder, table) = (&mut self.builder, &self.table);
        let advance = |(&(param, carried), &next): (&(Value, Carried), &Value)| match carried {
            Carried::Reduction(_) => table.vectors(builder, next),
            Carried::Serial => vec![table.scalar(builder, next, last)],
            Carried::Induction(op, step) => {
                let value = table.scalar(builder, param, last);
                vec![builder.binary(op, value, step)]
            }
        };
        let next: Vec<Vec<Value>> =
            self.plan.forms.carried.iter().zip(&old_next).map(advance).collect();
        let leading: Vec<Value> = next.iter().map(|values| values[0]).collect();
        strip.repeat(
            &mut self.builder,
            &leading,
            Edge::new(self.blocks[&self.shape.header], &next.concat()),
        );

        let rest = self.combine(&next);
        for &result in &self.plan.forms.results {
            let value = match old_next.iter().position(|&next| next == result) {
                Some(position) => rest[position],
                None => self.table.scalar(&mut self.builder, result, last),
            };
            // Repair needs a definition that stands for nothing else.
            repair.add(
                result,
                self.builder.cast(CastOp::Bitcast, value, self.builder.function.ty(value)),
            );
        }
        strip.close(&mut self.builder, &rest);
    }
}
