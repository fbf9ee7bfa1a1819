//! Deciding what form each value of a loop takes when several iterations run at once.

use crate::Program;
use crate::calls::root_operand;
use crate::facts::{accesses, binary_parts, incoming, is_comparison, uses_in};
use crate::loops::{Evolution, Poly};
use cranelift_entity::SecondaryMap;
use forkast_ir::{BinaryOp, CastOp, Cond, Function, Inst, Op, Type, Value, ValueDef};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeMap;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    /// The same in all lanes.
    Uniform,
    /// A scalar for each lane.
    Scalars,
    Vectors,
    /// It depends on the lane before, so it is computed lane by lane when all else is done.
    Serial,
}

/// What a parameter of the header is.
#[derive(Clone, Copy)]
pub enum Carried {
    /// Each iteration applies this operation, with this invariant on the right.
    Induction(BinaryOp, Value),
    /// Each lane gathers its own part with this operation, and the parts are combined at the end.
    Reduction(BinaryOp),
    Serial,
}

pub struct Forms {
    forms: FxHashMap<Value, Form>,
    /// One for each parameter of the header.
    pub carried: Vec<(Value, Carried)>,
    /// Values that only serve to address memory or to count.
    pub indices: FxHashSet<Value>,
    /// The bytes from one lane's access to the next lane's, where they are the same for all.
    pub strides: FxHashMap<Inst, Poly>,
    /// Values that are used after the loop.
    pub results: Vec<Value>,
}

impl Forms {
    /// Gives nothing if the lanes could part ways, or the loop does more than compute and store.
    pub fn new(
        program: &dyn Program,
        evolution: &Evolution,
        uses: &SecondaryMap<Value, u32>,
    ) -> Option<Forms> {
        let Evolution { function, nest, shape, .. } = *evolution;
        let insts: Vec<Inst> =
            nest.insts(function, shape.id).into_iter().map(|(_, inst)| inst).collect();
        let is_plain = |&inst: &Inst| {
            let data = &function[inst];
            let is_scalar =
                data.args.iter().chain(&data.results).all(|&v| !function.ty(v).is_vector());
            is_scalar && (data.op.is_pure() || matches!(data.op, Op::LOAD | Op::STORE))
                || root_operand(program.module(), function, inst).is_some()
        };
        if !insts.iter().all(is_plain) {
            return None;
        }
        let mut forms = Forms {
            forms: FxHashMap::default(),
            carried: Vec::new(),
            indices: FxHashSet::default(),
            strides: FxHashMap::default(),
            results: used_after(evolution, uses),
        };
        let varying = dependents(evolution, function[shape.header].params.iter().copied());
        let mut others = nest.loops[shape.id].blocks.iter().filter(|&&block| block != shape.latch);
        if others
            .any(|&block| function[block].terminator.operands().iter().any(|v| varying.contains(v)))
        {
            return None;
        }
        forms.find_strides(evolution, &insts, &varying);
        forms.find_indices(evolution, &insts, &varying);
        for &param in &function[shape.header].params {
            forms.add_carried(evolution, param, program.options().reassociate_floats)?;
        }
        forms.choose(evolution, &varying)?;
        Some(forms)
    }

    pub fn of(&self, value: Value) -> Form {
        self.forms.get(&value).copied().unwrap_or(Form::Uniform)
    }

    pub fn of_inst(&self, function: &Function, inst: Inst) -> Form {
        let data = &function[inst];
        match data.op {
            Op::STORE
                if self.is_consecutive(function, inst)
                    && self.of(data.args[1]) != Form::Scalars =>
            {
                Form::Vectors
            }
            Op::STORE => Form::Scalars,
            _ => self.of(data.results[0]),
        }
    }

    pub fn is_induction(&self, value: Value) -> bool {
        self.carried
            .iter()
            .any(|&(param, carried)| param == value && matches!(carried, Carried::Induction(..)))
    }

    fn is_consecutive(&self, function: &Function, inst: Inst) -> bool {
        let stride = self.strides.get(&inst).and_then(Poly::as_constant);
        stride
            .is_some_and(|stride| accesses(function, inst)[0].bytes == Some(stride.unsigned_abs()))
    }

    /// Whether each lane's access is below that of the lane before.
    pub fn descends(&self, inst: Inst) -> bool {
        self.strides.get(&inst).and_then(Poly::as_constant).is_some_and(i64::is_negative)
    }

    fn find_strides(&mut self, evolution: &Evolution, insts: &[Inst], varying: &FxHashSet<Value>) {
        let Evolution { function, nest, .. } = *evolution;
        for &inst in insts {
            for access in accesses(function, inst) {
                let address = Poly::of_address(function, nest, access.address);
                let stride = evolution.stride_given(&address, |value| !varying.contains(&value));
                self.strides.extend(stride.map(|stride| (inst, stride)));
            }
        }
    }

    fn find_indices(&mut self, evolution: &Evolution, insts: &[Inst], varying: &FxHashSet<Value>) {
        let Evolution { function, nest, shape, .. } = *evolution;
        let addresses =
            insts.iter().flat_map(|&inst| accesses(function, inst)).map(|access| access.address);
        let mut pending: Vec<Value> = addresses.collect();
        pending.extend(function[shape.latch].terminator.operands());
        while let Some(value) = pending.pop() {
            if varying.contains(&value) && self.indices.insert(value) {
                pending.extend(function.defining(value).iter().flat_map(|data| &data.args));
                pending.extend(incoming(function, &nest.cfg, value));
            }
        }
    }

    fn add_carried(
        &mut self,
        evolution: &Evolution,
        param: Value,
        reassociate: bool,
    ) -> Option<()> {
        let function = evolution.function;
        let (_, next) = evolution.shape.first_and_next(function, param)?;
        let carried = if let Some((op, step)) = induction(evolution, param, next) {
            self.forms.insert(param, Form::Scalars);
            Carried::Induction(op, step)
        } else {
            let chain = dependents(evolution, [param]);
            let is_only_result =
                self.results.iter().all(|value| *value == next || !chain.contains(value));
            let op = reduction(evolution, &chain, param, next)
                .filter(|op| is_only_result && (reassociate || !op.is_float()));
            let form = if op.is_some() { Form::Vectors } else { Form::Serial };
            for value in chain {
                // Serial chains may feed each other, but a reduction's values are its own.
                let earlier = self.forms.insert(value, form);
                earlier
                    .is_none_or(|earlier| (earlier, form) == (Form::Serial, Form::Serial))
                    .then_some(())?;
            }
            op.map_or(Carried::Serial, Carried::Reduction)
        };
        self.carried.push((param, carried));
        Some(())
    }

    fn choose(&mut self, evolution: &Evolution, varying: &FxHashSet<Value>) -> Option<()> {
        let Evolution { function, nest, shape, .. } = *evolution;
        for &block in &nest.loops[shape.id].blocks {
            for &param in function[block]
                .params
                .iter()
                .filter(|param| block != shape.header && varying.contains(param))
            {
                let form =
                    if self.indices.contains(&param) { Form::Scalars } else { Form::Vectors };
                self.forms.insert(param, form).is_none().then_some(())?;
            }
            let is_always_once = nest.loops.innermost(block) == Some(shape.id)
                && nest.dominators.dominates(block, shape.latch);
            for &inst in &function[block].insts {
                let data = &function[inst];
                let is_vector = self.has_vector_form(function, inst);
                let is_allowed =
                    match data.results.first().filter(|result| varying.contains(result)) {
                        None => data.args.iter().all(|&arg| self.of(arg) != Form::Serial),
                        Some(result) => match self.forms.get(result) {
                            Some(Form::Serial) => data.op.is_pure() && is_always_once,
                            Some(_) => is_vector,
                            None => {
                                let is_vector = is_vector && !self.indices.contains(result);
                                self.forms.insert(
                                    *result,
                                    if is_vector { Form::Vectors } else { Form::Scalars },
                                );
                                true
                            }
                        },
                    };
                is_allowed.then_some(())?;
            }
        }
        Some(())
    }

    /// Whether x86 has a good instruction for it.
    fn has_vector_form(&self, function: &Function, inst: Inst) -> bool {
        use BinaryOp::*;
        let data = &function[inst];
        let (Some(&first), Some(&result)) = (data.args.first(), data.results.first()) else {
            return false;
        };
        let is_test = |value| is_comparison(function, value);
        let is_mask = |value| is_test(value) && self.of(value) == Form::Vectors;
        let (from, to) = (function.ty(first), function.ty(result));
        match data.op {
            Op::LOAD => self.is_consecutive(function, inst),
            Op::Select => is_mask(first) || self.of(first) == Form::Uniform,
            Op::Cast(CastOp::ZExt) if is_mask(first) => true,
            _ if data.args.iter().any(|&arg| is_test(arg)) => false,
            Op::Compare(cond) => cond != Cond::FUnordered,
            Op::Unary(op) => op.is_float(),
            Op::Cast(CastOp::SExt | CastOp::ZExt | CastOp::Truncate) => {
                self.of(first) == Form::Vectors
            }
            Op::Cast(CastOp::SToF) => (from, to) == (Type::I32, Type::F32),
            Op::Cast(op) => op == CastOp::Bitcast,
            Op::Binary(op) => match op.wrapping() {
                Add | Sub | And | Or | Xor | FAdd | FSub | FMul | FDiv => true,
                Mul => matches!(to, Type::I16 | Type::I32),
                SMin | SMax | UMin | UMax => to != Type::I64,
                Shl | UShr => to != Type::I8 && self.of(data.args[1]) == Form::Uniform,
                SShr => {
                    matches!(to, Type::I16 | Type::I32) && self.of(data.args[1]) == Form::Uniform
                }
                _ => false,
            },
            _ => false,
        }
    }
}

/// The values of the loop that depend on `sources` within one iteration, and the sources.
fn dependents(evolution: &Evolution, sources: impl IntoIterator<Item = Value>) -> FxHashSet<Value> {
    let Evolution { function, nest, shape, .. } = *evolution;
    let mut found: FxHashSet<Value> = sources.into_iter().collect();
    loop {
        let known = found.len();
        for &block in &nest.loops[shape.id].blocks {
            for &param in function[block].params.iter().filter(|_| block != shape.header) {
                if incoming(function, &nest.cfg, param).any(|arg| found.contains(&arg)) {
                    found.insert(param);
                }
            }
            for data in function[block].insts.iter().map(|&inst| &function[inst]) {
                if data.args.iter().any(|arg| found.contains(arg)) {
                    found.extend(&data.results);
                }
            }
        }
        if found.len() == known {
            return found;
        }
    }
}

fn used_after(evolution: &Evolution, uses: &SecondaryMap<Value, u32>) -> Vec<Value> {
    let Evolution { function, nest, shape, .. } = *evolution;
    let mut inside: BTreeMap<Value, u32> = BTreeMap::new();
    for &block in &nest.loops[shape.id].blocks {
        let results = function[block].insts.iter().flat_map(|&inst| &function[inst].results);
        inside.extend(function[block].params.iter().chain(results).map(|&value| (value, 0)));
    }
    for value in nest.loops[shape.id].blocks.iter().flat_map(|&block| uses_in(function, block)) {
        inside.entry(value).and_modify(|count| *count += 1);
    }
    let exit = &function[shape.latch].terminator.edges()[1 - shape.back_edge];
    inside.retain(|value, count| *count < uses[*value] || exit.args.contains(value));
    inside.into_keys().collect()
}

fn induction(evolution: &Evolution, param: Value, next: Value) -> Option<(BinaryOp, Value)> {
    let (op, a, b) = binary_parts(evolution.function, next)?;
    let step = match op.wrapping() {
        BinaryOp::Add | BinaryOp::Sub if a == param => b,
        BinaryOp::Add if b == param && op != BinaryOp::PtrAdd => a,
        _ => return None,
    };
    evolution.is_invariant(step).then_some((op, step))
}

/// The one operation by which `chain` gets from `param` to `next`, perhaps under conditions.
fn reduction(
    evolution: &Evolution,
    chain: &FxHashSet<Value>,
    param: Value,
    next: Value,
) -> Option<BinaryOp> {
    use BinaryOp::*;
    let Evolution { function, nest, shape, .. } = *evolution;
    let mut found = None;
    for &value in chain.iter().filter(|&&value| value != param) {
        let ValueDef::Result(inst) = function.def(value) else { return None };
        let in_chain: Vec<bool> =
            function[inst].args.iter().map(|arg| chain.contains(arg)).collect();
        let op = match (function[inst].op, &in_chain[..]) {
            (Op::Select, [false, true, true]) => continue,
            (Op::Binary(Sub | SubNsw), [true, false]) => Add,
            (Op::Binary(FSub), [true, false]) => FAdd,
            (Op::Binary(op), [true, false] | [false, true]) if op != PtrAdd => op.wrapping(),
            _ => return None,
        };
        let is_associative =
            matches!(op, Add | Mul | And | Or | Xor | SMin | SMax | UMin | UMax | FAdd | FMul);
        (is_associative && *found.get_or_insert(op) == op).then_some(())?;
    }
    let insts = nest.insts(function, shape.id);
    let mut stores =
        insts.iter().map(|&(_, inst)| &function[inst]).filter(|data| data.op == Op::STORE);
    let carried = shape.repeating(function).args.iter().filter(|arg| chain.contains(arg));
    found.filter(|_| {
        carried.eq([&next]) && !stores.any(|store| store.args.iter().any(|arg| chain.contains(arg)))
    })
}
