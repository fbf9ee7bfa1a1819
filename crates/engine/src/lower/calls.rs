//! Calls, and what a function does on entry and on return.

use super::Lowering;
use crate::abi::{self, Occupancy, va_list};
use crate::link::Callee;
use cranelift_codegen::ir::{
    self as clif, AbiParam, ExtFuncData, ExternalName, InstBuilder, MemFlagsData, UserExternalName,
    types,
};
use cranelift_codegen::isa::CallConv;
use forkast_ir::{Inst, Op, Signature, Value};
use forkast_runtime::side_stack;

/// What the function keeps for itself. It is in slots, which a `longjmp` leaves intact.
#[derive(Default)]
pub struct Frame {
    /// The side stack's mark on entry, if the function allocates there.
    side_stack_mark: Option<clif::StackSlot>,
    /// The argument registers, if the function reads variadic arguments.
    save_area: Option<clif::StackSlot>,
}

impl Lowering<'_> {
    pub(super) fn prologue(&mut self) {
        let function = self.function;
        self.cursor.func.signature = abi::clif_signature(&function.signature);
        let insts = self.layout.cfg.order().iter().flat_map(|&block| &function[block].insts);
        let mut ops = insts.map(|&inst| function[inst].op);
        if ops.clone().any(|op| op == Op::VaStart) {
            self.save_argument_registers();
        }
        if ops.any(|op| matches!(op, Op::Alloca { .. })) {
            self.frame.side_stack_mark = Some(self.keep_side_stack_mark());
        }
    }

    pub(super) fn epilogue(&mut self, results: &[Value]) {
        if let Some(slot) = self.frame.side_stack_mark {
            self.return_to_side_stack_mark(slot);
        }
        let mut results = self.all_values(results);
        if self.function.signature.x87_returns {
            for number in std::mem::take(&mut results).chunks(2).rev() {
                self.call_routine(abi::push_x87 as *const (), number, &[]);
            }
        }
        self.ins().return_(&results);
    }

    /// Takes the registers that the named parameters leave as further parameters.
    fn save_argument_registers(&mut self) {
        let named = Occupancy::of(&self.function.signature.params);
        let area = self.add_slot(va_list::SAVE_AREA_BYTES, abi::STACK_ALIGNMENT);
        let integers = (named.integer_registers..abi::INTEGER_REGISTERS)
            .map(|register| (types::I64, va_list::saved_integer(register)));
        let floats = (named.float_registers..abi::FLOAT_REGISTERS)
            .map(|register| (types::F64X2, va_list::saved_float(register)));
        for (ty, offset) in integers.chain(floats) {
            let entry = self.lowered_block(self.function.entry());
            self.cursor.func.signature.params.push(AbiParam::new(ty));
            let argument = self.cursor.func.dfg.append_block_param(entry, ty);
            self.ins().stack_store(types::I64, argument, area, offset as i32);
        }
        self.frame.save_area = Some(area);
    }

    pub(super) fn va_start(&mut self, list: Value) {
        let named = Occupancy::of(&self.function.signature.params);
        let area = self.frame.save_area.expect("the prologue has seen this instruction");
        let frame = self.ins().get_frame_pointer(types::I64);
        let skipped = abi::STACK_ARGUMENTS_OFFSET + named.stack_bytes;
        let next_integer = va_list::saved_integer(named.integer_registers);
        let next_float = va_list::saved_float(named.float_registers);
        let fields = [
            (va_list::INTEGER_OFFSET, self.bits(types::I32, next_integer.into())),
            (va_list::FLOAT_OFFSET, self.bits(types::I32, next_float.into())),
            (va_list::STACK_ARGUMENTS, self.ins().iadd_imm_s(frame, i64::from(skipped))),
            (va_list::SAVE_AREA, self.ins().stack_addr(types::I64, area, 0)),
        ];
        let list = self.value(list);
        for (offset, field) in fields {
            self.ins().store(MemFlagsData::new(), field, list, offset);
        }
    }

    pub(super) fn call(&mut self, signature: Signature, inst: Inst) -> Vec<clif::Value> {
        let (callee, args) = self.function[inst].args.split_first().expect("a callee");
        let defined = self.function.callee(inst).filter(|&id| !self.linker.module[id].is_import());
        // A `longjmp` skips the returns that would have freed the side stack.
        let may_return_twice = self.function.calls_returns_twice && defined.is_none();
        let mark = may_return_twice.then(|| self.keep_side_stack_mark());

        let lowered = abi::clif_signature(&signature);
        let args = self.all_values(args);
        let mut results = match defined {
            Some(id) => self.call_direct(Callee::Function(id), lowered, &args),
            None if signature.is_seldom => self.call_seldom(*callee, args),
            None if signature.variadic => self.call_variadic(*callee, signature, args),
            None => {
                let callee = self.value(*callee);
                self.call_indirect(callee, lowered, &args)
            }
        };
        while signature.x87_returns && results.len() < signature.returns.len() {
            results.extend(self.call_routine(abi::pop_x87 as *const (), &[], &[types::I64; 2]));
        }
        if let Some(slot) = mark {
            self.return_to_side_stack_mark(slot);
        }
        results
    }

    /// Goes through a veneer, which finds the callee's address after the arguments on the stack.
    fn call_variadic(
        &mut self,
        callee: Value,
        signature: Signature,
        mut args: Vec<clif::Value>,
    ) -> Vec<clif::Value> {
        let taken = Occupancy::of(&signature.params);
        let mut lowered = abi::clif_signature(&signature);
        let callee = self.value(callee);
        // Only when the registers are used up does an argument go on the stack.
        for _ in taken.integer_registers..=abi::INTEGER_REGISTERS {
            lowered.params.push(AbiParam::new(types::I64));
            args.push(callee);
        }
        self.call_direct(Callee::VariadicVeneer(taken.stack_bytes), lowered, &args)
    }

    /// Goes through a routine that saves the registers, so that the code around need not.
    fn call_seldom(&mut self, callee: Value, mut args: Vec<clif::Value>) -> Vec<clif::Value> {
        let callee = self.value(callee);
        args.resize(abi::INTEGER_REGISTERS as usize, callee);
        let mut signature = clif::Signature::new(CallConv::PreserveAll);
        signature.params.extend(args.iter().map(|&arg| AbiParam::new(self.type_of(arg))));
        let routine = self.word(abi::call_preserving as *const () as usize);
        self.call_indirect(routine, signature, &args)
    }

    fn call_direct(
        &mut self,
        callee: Callee,
        signature: clif::Signature,
        args: &[clif::Value],
    ) -> Vec<clif::Value> {
        let function = &mut *self.cursor.func;
        let name = UserExternalName::new(0, self.callees.len() as u32);
        let name = ExternalName::user(function.declare_imported_user_function(name));
        self.callees.push(callee);
        let signature = function.import_signature(signature);
        let data = ExtFuncData { name, signature, colocated: true, patchable: false };
        let callee = function.import_function(data);
        let call = self.ins().call(callee, args);
        self.after_call(call)
    }

    fn call_indirect(
        &mut self,
        callee: clif::Value,
        signature: clif::Signature,
        args: &[clif::Value],
    ) -> Vec<clif::Value> {
        let signature = self.cursor.func.import_signature(signature);
        let call = self.ins().call_indirect(signature, callee, args);
        self.after_call(call)
    }

    fn after_call(&mut self, call: clif::Inst) -> Vec<clif::Value> {
        self.constants.forget_recent();
        self.cursor.func.dfg.inst_results(call).to_vec()
    }

    /// Calls one of forkast's or the C library's own routines.
    pub(super) fn call_routine(
        &mut self,
        routine: *const (),
        args: &[clif::Value],
        results: &[clif::Type],
    ) -> Vec<clif::Value> {
        let mut signature = clif::Signature::new(CallConv::SystemV);
        signature.params.extend(args.iter().map(|&arg| AbiParam::new(self.type_of(arg))));
        signature.returns.extend(results.iter().copied().map(AbiParam::new));
        let callee = self.word(routine as usize);
        self.call_indirect(callee, signature, args)
    }

    pub(super) fn alloca(&mut self, bytes: Value, align: u32) -> clif::Value {
        let args = [self.value(bytes), self.word(align as usize)];
        self.call_routine(side_stack::allocate as *const (), &args, &[types::I64])[0]
    }

    pub(super) fn stack_save(&mut self) -> clif::Value {
        self.call_routine(side_stack::save as *const (), &[], &[types::I64])[0]
    }

    pub(super) fn stack_restore(&mut self, mark: clif::Value) {
        self.call_routine(side_stack::restore as *const (), &[mark], &[]);
    }

    fn keep_side_stack_mark(&mut self) -> clif::StackSlot {
        let (slot, mark) = (self.add_slot(8, 8), self.stack_save());
        self.ins().stack_store(types::I64, mark, slot, 0);
        slot
    }

    fn return_to_side_stack_mark(&mut self, slot: clif::StackSlot) {
        let mark = self.ins().stack_load(types::I64, types::I64, slot, 0);
        self.stack_restore(mark);
    }
}
