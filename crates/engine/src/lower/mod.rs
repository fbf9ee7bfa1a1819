//! Our IR to Cranelift's.
//!
//! Cranelift's own optimizer stays off, so what is emitted here is selected and allocated as it
//! stands. The modules below choose the forms that its instruction selection does best with.

mod arithmetic;
mod calls;
mod casts;
mod constants;
mod control;
mod invariants;
mod layout;
mod memory;
mod select;

use crate::abi::{Occupancy, clif_type};
use crate::link::{Callee, Linker};
use calls::Frame;
use constants::Constants;
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::{self as clif, InstBuilder, MemFlagsData, SourceLoc, types};
use cranelift_entity::{EntityRef, SecondaryMap};
use forkast_ir::{Block, Function, Inst, InstData, Loc, Op, Type, Value};
use invariants::Invariants;
use layout::Layout;
use memory::Folding;

pub struct Lowered {
    /// Its blocks are in the order in which they are to be compiled.
    pub function: clif::Function,
    /// What each of its `SourceLoc`s stands for.
    pub origins: Vec<Origin>,
    /// What each of its external names stands for.
    pub callees: Vec<Callee>,
    pub has_stack_arguments: bool,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Origin {
    pub loc: Loc,
    /// The code ends with a jump table, and so with data.
    pub is_jump_table: bool,
}

pub fn lower(mut function: Function, linker: &Linker) -> Lowered {
    let layout = Layout::plan(&mut function);
    let folding = Folding::plan(&function, &layout);
    let mut output = clif::Function::new();
    let mut lowering = Lowering {
        function: &function,
        linker,
        layout: &layout,
        invariants: Invariants::plan(&function, &layout, &folding),
        folding,
        cursor: FuncCursor::new(&mut output),
        block: function.entry(),
        values: SecondaryMap::new(),
        blocks: SecondaryMap::new(),
        ends: SecondaryMap::new(),
        constants: Constants::default(),
        frame: Frame::default(),
        origins: Vec::new(),
        callees: Vec::new(),
    };
    lowering.declare_blocks();
    layout.order.iter().for_each(|&block| lowering.block(block));
    let Lowering { origins, callees, .. } = lowering;
    let has_stack_arguments =
        function.signature.variadic || Occupancy::of(&function.signature.params).stack_bytes > 0;
    Lowered { function: output, origins, callees, has_stack_arguments }
}

struct Lowering<'a> {
    function: &'a Function,
    linker: &'a Linker,
    layout: &'a Layout,
    folding: Folding,
    invariants: Invariants,
    cursor: FuncCursor<'a>,
    /// The block that is being lowered.
    block: Block,
    values: SecondaryMap<Value, Option<clif::Value>>,
    blocks: SecondaryMap<Block, Option<clif::Block>>,
    /// A block may become several. This is the one where its instructions end.
    ends: SecondaryMap<Block, Option<clif::Block>>,
    constants: Constants,
    frame: Frame,
    origins: Vec<Origin>,
    callees: Vec<Callee>,
}

impl<'a> Lowering<'a> {
    fn ins(&mut self) -> impl InstBuilder<'_> {
        self.cursor.ins()
    }

    fn declare_blocks(&mut self) {
        for &block in &self.layout.order {
            let graph = &mut self.cursor.func.dfg;
            let lowered = graph.make_block();
            self.blocks[block] = Some(lowered);
            for &param in &self.function[block].params {
                let ty = clif_type(self.function.ty(param));
                self.values[param] = Some(graph.append_block_param(lowered, ty));
            }
        }
    }

    fn lowered_block(&self, block: Block) -> clif::Block {
        self.blocks[block].expect("a reachable block")
    }

    /// Goes on in `lowered`, which is all or part of the current block.
    fn begin(&mut self, lowered: clif::Block) {
        self.cursor.func.layout.append_block(lowered);
        self.cursor.goto_bottom(lowered);
        if self.layout.is_cold[self.block] {
            self.cursor.func.layout.set_cold(lowered);
        }
        self.constants.forget_recent();
    }

    fn block(&mut self, block: Block) {
        let data = &self.function[block];
        self.block = block;
        self.begin(self.lowered_block(block));
        if block == self.function.entry() {
            self.locate(Loc::default());
            self.prologue();
        }
        for &inst in &data.insts {
            self.locate(self.function[inst].loc);
            self.inst(inst);
        }
        self.ends[block] = self.cursor.current_block();
        self.locate(data.loc);
        self.terminator(&data.terminator);
    }

    /// What follows comes from `loc`, or if that is unknown, from where the last code did.
    fn locate(&mut self, loc: Loc) {
        let last = self.origins.last().copied();
        let loc = if loc.is_known() { loc } else { last.unwrap_or_default().loc };
        let origin = Origin { loc, is_jump_table: false };
        if last != Some(origin) {
            self.set_origin(origin);
        }
    }

    fn set_origin(&mut self, origin: Origin) {
        self.cursor.set_srcloc(SourceLoc::new(self.origins.len() as u32));
        self.origins.push(origin);
    }

    fn value(&mut self, value: Value) -> clif::Value {
        if let Some(copy) = self.invariant(value) {
            return copy;
        }
        match self.function.as_constant(value) {
            Some(constant) => self.constant(value, constant),
            None => self.values[value].unwrap_or_else(|| panic!("v{} is undefined", value.index())),
        }
    }

    fn all_values(&mut self, values: &[Value]) -> Vec<clif::Value> {
        values.iter().map(|&value| self.value(value)).collect()
    }

    fn type_of(&self, value: clif::Value) -> clif::Type {
        self.cursor.func.dfg.value_type(value)
    }

    fn inst(&mut self, inst: Inst) {
        let data = &self.function[inst];
        match (data.op, &data.results[..]) {
            (Op::Call(signature), results) => {
                for (&result, lowered) in results.iter().zip(self.call(signature, inst)) {
                    self.values[result] = Some(lowered);
                }
            }
            // An extension has become part of its load.
            (_, &[result]) if self.values[result].is_some() => {}
            (_, &[result]) => {
                let lowered = self.compute(data, self.function.ty(result));
                self.values[result] = Some(self.keep_apart(result, lowered));
            }
            _ => self.effect(data),
        }
    }

    /// An instruction with one result, of type `ty`.
    fn compute(&mut self, data: &'a InstData, ty: Type) -> clif::Value {
        match (data.op, &data.args[..]) {
            (Op::Unary(op), &[a]) => {
                let a = self.value(a);
                self.unary(op, a)
            }
            (Op::Binary(op), &[a, b]) => self.binary(op, a, b),
            (Op::Compare(cond), &[a, b]) => {
                let (a, b) = (self.value(a), self.value(b));
                self.compare(cond, a, b)
            }
            (Op::Cast(op), &[a]) => {
                let a = self.value(a);
                self.cast(op, a, clif_type(ty))
            }
            (Op::Select, &[condition, a, b]) => self.select(condition, a, b),
            (Op::ExtractLane(lane), &[vector]) => {
                let vector = self.value(vector);
                self.ins().extractlane(vector, lane)
            }
            (Op::InsertLane(lane), &[vector, scalar]) => {
                let (vector, scalar) = (self.value(vector), self.value(scalar));
                self.ins().insertlane(vector, scalar, lane)
            }
            (Op::Shuffle(indices), &[a, b]) => self.shuffle(indices, a, b),
            (Op::Load { volatile }, &[address]) => self.load(data.results[0], address, volatile),
            (Op::Atomic(op), args) => self.atomic(op, ty, args),
            (Op::Alloca { align }, &[bytes]) => self.alloca(bytes, align),
            (Op::StackSave, []) => self.stack_save(),
            (Op::ThreadLocal(id), []) => self.thread_local(id),
            _ => panic!("malformed {data:?}"),
        }
    }

    /// An instruction without a result.
    fn effect(&mut self, data: &InstData) {
        match (data.op, &data.args[..]) {
            (Op::Store { .. }, &[address, value]) => self.store(address, value),
            (Op::Atomic(_), &[address, value]) => {
                let (address, value) = (self.value(address), self.value(value));
                self.ins().atomic_store(MemFlagsData::new(), value, address);
            }
            (Op::Fence, []) => _ = self.ins().fence(),
            (Op::MemCopy, args) => {
                let args = self.all_values(args);
                self.call_routine(libc::memmove as *const (), &args, &[]);
            }
            (Op::MemSet, args) => {
                let mut args = self.all_values(args);
                args[1] = self.ins().uextend(types::I32, args[1]);
                self.call_routine(libc::memset as *const (), &args, &[]);
            }
            (Op::StackRestore, &[mark]) => {
                let mark = self.value(mark);
                self.stack_restore(mark);
            }
            (Op::VaStart, &[list]) => self.va_start(list),
            (Op::Undefine, _) => {}
            _ => panic!("malformed {data:?}"),
        }
    }
}
