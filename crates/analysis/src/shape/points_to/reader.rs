//! What each instruction of a function says about where pointers go.

use super::classes::{Address, Class, FAR, Targets, WILD, WORD};
use super::code::Code;
use super::constraints::{Allocator, Rule, System, Variable, copied_words};
use crate::arithmetic::Atom;
use crate::libc;
use crate::summary::{Extent, Mode, Returns};
use cranelift_entity::EntityRef;
use forkast_ir::{
    BinaryOp, Constant, FuncId, Function, Inst, Module, Op, Param, Terminator, Type, Value,
};

pub fn read(system: &mut System, module: &Module, code: &Code, id: FuncId) {
    let (function, first) = (&code.bodies[&id], system.first_variables[&id]);
    Reader { system, module, code, id, function, first }.body();
}

struct Reader<'a> {
    system: &'a mut System,
    module: &'a Module,
    code: &'a Code,
    id: FuncId,
    function: &'a Function,
    first: Variable,
}

impl Reader<'_> {
    fn body(&mut self) {
        let function = self.function;
        (0..function.value_count()).map(Value::new).for_each(|value| self.constant(value));
        let is_foreign = self.code.foreign.contains(&self.id);
        for (&value, param) in function.params().iter().zip(&function.signature.params) {
            if is_foreign || self.id == self.code.main || matches!(param, Param::ByValue(_)) {
                self.points_at(value, WILD);
            }
        }
        for block in function.reachable_blocks() {
            for &inst in &function[block].insts {
                let start = self.system.constraints.len();
                if self.inst(inst).is_some() {
                    let own = start..self.system.constraints.len();
                    self.system.sources.insert((self.id, inst), own);
                } else {
                    self.escape_operands(inst);
                }
            }
            for edge in function[block].terminator.edges() {
                for (&argument, &param) in edge.args.iter().zip(&function[edge.target].params) {
                    self.flows(argument, self.variable(param));
                }
            }
            if let Terminator::Return(values) = &function[block].terminator {
                for (position, &value) in values.iter().enumerate() {
                    self.flows(value, self.result(self.id, position));
                    self.escape_all(is_foreign.then_some(&value));
                }
            }
        }
    }

    fn constant(&mut self, value: Value) {
        let System { classes, globals, slots, .. } = &mut *self.system;
        let class = match self.function.as_constant(value) {
            None | Some(Constant::Bits(0)) => return,
            Some(Constant::Bits(_) | Constant::Function(_)) => WILD,
            Some(Constant::Global(global)) => globals.get(&global).copied().unwrap_or(WILD),
            Some(Constant::Slot(slot)) => {
                *slots.entry((self.id, slot)).or_insert_with(|| classes.add())
            }
        };
        self.points_at(value, class);
    }

    /// Gives nothing for an instruction that may do anything with its operands.
    fn inst(&mut self, inst: Inst) -> Option<()> {
        let function = self.function;
        let data = &function[inst];
        let width = |value: Value| i64::from(function.ty(value).bytes());
        match (data.op, &data.args[..], &data.results[..]) {
            (Op::Binary(BinaryOp::PtrAdd), &[base, bytes], &[sum])
                if function.as_bits(base).is_none() =>
            {
                self.pointer_add(inst, base, bytes, self.variable(sum))
            }
            (Op::Select, &[_, a, b], &[chosen]) => {
                [a, b].into_iter().for_each(|arm| self.flows(arm, self.variable(chosen)))
            }
            (Op::Load { .. }, &[address], &[value]) if self.is_word(value) => {
                self.require(address, Rule::Loaded { to: self.variable(value), offset: 0 })
            }
            (Op::Store { .. }, &[address, value], _) if self.is_word(value) => {
                self.require(address, Rule::Stored { from: self.variable(value), offset: 0 })
            }
            (Op::Load { .. }, &[address], &[it]) => self.touch(address, 0, width(it), Mode::Read),
            (Op::Store { .. }, &[address, it], _) => self.touch(address, 0, width(it), Mode::Write),
            (Op::MemCopy, &[to, from, size], _) => self.copy(to, from, size),
            (Op::MemSet, &[address, byte, size], _) => match function.as_bits(byte) {
                Some(0) => self.require(address, Rule::Cleared { bytes: self.size(size) }),
                _ => self.touch(address, 0, self.size(size), Mode::Write),
            },
            (Op::Alloca { .. }, _, &[address]) => _ = self.allocate(address, None),
            (Op::Call(_), ..) => self.call(inst)?,
            (Op::Compare(_) | Op::Undefine | Op::StackRestore, ..) => {}
            (op, ..) if op.is_pure() || op == Op::StackSave => self.escape_operands(inst),
            _ => return None,
        }
        Some(())
    }

    fn pointer_add(&mut self, inst: Inst, base: Value, bytes: Value, to: Variable) {
        if let Some(offset) = self.function.as_int(bytes) {
            return self.require(base, Rule::Flows { to, offset });
        }
        self.escape_all([&bytes]);
        let stride = self.factor_of(bytes).max(1);
        let member = self.module.member_subscripts.get(&self.function[inst].loc).copied().flatten();
        let rule = match member.map(|it| (it.element_size as i64, it.size)) {
            Some((element, size)) if stride % element == 0 => {
                let length = Some(size.map_or(FAR, |size| size as i64));
                Rule::Subscripted { to, stride: element, length }
            }
            _ => Rule::Subscripted { to, stride, length: None },
        };
        self.require(base, rule);
    }

    /// A number that the value is a multiple of.
    fn factor_of(&self, value: Value) -> i64 {
        let Some(data) = self.function.defining(value) else { return 1 };
        let (Op::Binary(op), &[left, right]) = (data.op, &data.args[..]) else { return 1 };
        let factor = match (op.wrapping(), self.function.as_int(right)) {
            (BinaryOp::Mul, Some(factor)) => factor.saturating_abs(),
            (BinaryOp::Shl, Some(shift @ 0..32)) => 1 << shift,
            (BinaryOp::Sub, _) if self.function.as_int(left) == Some(0) => self.factor_of(right),
            _ => 1,
        };
        if factor < FAR { factor } else { 1 }
    }

    fn copy(&mut self, to: Value, from: Value, size: Value) {
        let mut done = 0;
        for offset in copied_words(self.function, size) {
            let word = self.system.variable(Targets::new());
            self.require(from, Rule::Loaded { to: word, offset });
            self.require(to, Rule::Stored { from: word, offset });
            done += WORD;
        }
        let rest = self.size(size) - done;
        if rest > 0 {
            self.touch(from, done, rest, Mode::Read);
            self.touch(to, done, rest, Mode::Write);
        }
    }

    fn call(&mut self, inst: Inst) -> Option<()> {
        let data = &self.function[inst];
        if let Some(callee) = self.module.defined_callee(self.function, inst) {
            self.defined_call(inst, callee);
            return Some(());
        }
        match Allocator::called_by(self.module, self.function, inst) {
            Some(Allocator::Allocate) => {
                let mut factors = data.args[1..].iter().map(|&it| self.function.as_int(it));
                let bytes = factors.try_fold(1, |bytes, factor| factor?.checked_mul(bytes));
                self.allocate(data.results[0], bytes);
            }
            Some(Allocator::Reallocate) => {
                let class = self.allocate(data.results[0], None);
                self.require(data.args[1], Rule::Joins(class));
            }
            Some(Allocator::Free) => {}
            None => self.library_call(inst)?,
        }
        Some(())
    }

    fn defined_call(&mut self, inst: Inst, callee: FuncId) {
        let (data, body) = (&self.function[inst], &self.code.bodies[&callee]);
        let params = body.params().iter().zip(&body.signature.params);
        for (argument, (param, passing)) in data.args[1..].iter().zip(params) {
            match passing {
                Param::ByValue(_) => self.escape_all([argument]),
                _ => self.flows(*argument, self.system.first_variables[&callee] + param.index()),
            }
        }
        for (position, &result) in data.results.iter().enumerate() {
            let rule = Rule::Flows { to: self.variable(result), offset: 0 };
            self.system.require(self.result(callee, position), rule);
        }
    }

    /// Gives nothing unless the function is known, and hands back no pointer that it was given.
    fn library_call(&mut self, inst: Inst) -> Option<()> {
        let data = &self.function[inst];
        let callee = Some(&self.module[self.function.callee(inst)?]).filter(|it| it.is_import())?;
        let Op::Call(signature) = data.op else { return None };
        let arguments = &data.args[1..];
        let text = |position: u32| self.literal(*arguments.get(position as usize)?);
        let summary = libc::summary(&callee.name, signature, data.loc, text)?;
        let words: Vec<Value> =
            data.results.iter().copied().filter(|&it| self.is_word(it)).collect();
        match summary.interface.returns {
            Returns::Pointer { root: Atom::Param(position), .. } => {
                self.flows(arguments[position as usize], self.variable(*words.first()?))
            }
            _ if words.is_empty() || !libc::may_return_into_argument(&callee.name) => {
                words.iter().for_each(|&word| self.points_at(word, WILD))
            }
            _ => return None,
        }
        // A pointer that is printed can be read back.
        let is_number = |(position, _): &(u32, _)| {
            !summary.interface.addresses.contains(&Atom::Param(*position))
        };
        self.escape_all((0..).zip(arguments).filter(is_number).map(|(_, argument)| argument));
        for region in &summary.regions {
            let &Atom::Param(position) = region.extent.root()? else { return None };
            let rule = match (region.mode, &region.extent) {
                (Mode::Read, Extent::Object(_)) => Rule::Scanned,
                (mode, _) => Rule::Touched { offset: 0, bytes: FAR, mode },
            };
            self.require(arguments[position as usize], rule);
        }
        Some(())
    }

    fn literal(&self, address: Value) -> Option<&[u8]> {
        let Constant::Global(global) = self.function.as_constant(address)? else { return None };
        let global = Some(&self.module[global]).filter(|global| global.read_only)?;
        global.data.as_ref()?.bytes.split(|&byte| byte == 0).next()
    }

    fn escape_operands(&mut self, inst: Inst) {
        let data = &self.function[inst];
        self.escape_all(&data.args);
        data.results.iter().for_each(|&result| self.points_at(result, WILD));
    }

    fn allocate(&mut self, address: Value, bytes: Option<i64>) -> Class {
        let class = self.system.classes.add_allocated(bytes);
        self.points_at(address, class);
        class
    }

    fn points_at(&mut self, value: Value, class: Class) {
        if self.is_word(value) {
            let variable = self.variable(value);
            self.system.targets[variable].push(Address::start_of(class));
        }
    }

    fn flows(&mut self, from: Value, to: Variable) {
        self.require(from, Rule::Flows { to, offset: 0 });
    }

    fn touch(&mut self, address: Value, offset: i64, bytes: i64, mode: Mode) {
        self.require(address, Rule::Touched { offset, bytes, mode });
    }

    fn escape_all<'v>(&mut self, values: impl IntoIterator<Item = &'v Value>) {
        values.into_iter().for_each(|&value| self.require(value, Rule::Joins(WILD)));
    }

    fn require(&mut self, subject: Value, rule: Rule) {
        if self.is_word(subject) {
            self.system.require(self.variable(subject), rule);
        }
    }

    fn size(&self, size: Value) -> i64 {
        self.function.as_int(size).filter(|size| (0..FAR).contains(size)).unwrap_or(FAR)
    }

    fn is_word(&self, value: Value) -> bool {
        self.function.ty(value) == Type::PTR
    }

    fn variable(&self, value: Value) -> Variable {
        self.first + value.index()
    }

    fn result(&self, function: FuncId, position: usize) -> Variable {
        let values = self.code.bodies[&function].value_count();
        self.system.first_variables[&function] + values + position
    }
}
