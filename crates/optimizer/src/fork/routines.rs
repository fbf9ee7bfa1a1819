//! Calls to the runtime and to the C library, and the words in which values travel.

use forkast_ir::{
    Builder, CastOp, FuncDecl, FuncId, Function, Inst, Module, Op, Signature, SlotData, Type,
    Value, Values,
};
use rustc_hash::FxHashMap;
use std::cell::RefCell;

pub const WORD_BYTES: i64 = 8;

/// Imports, declared on first use.
#[derive(Default)]
pub struct Imports(RefCell<FxHashMap<&'static str, FuncId>>);

#[derive(Clone, Copy)]
pub struct Routines<'a> {
    pub module: &'a Module,
    pub imports: &'a Imports,
}

impl Routines<'_> {
    pub fn declare(self, name: &'static str, signature: Signature) -> FuncId {
        *self
            .imports
            .0
            .borrow_mut()
            .entry(name)
            .or_insert_with(|| self.module.add_function(FuncDecl::new(name, signature)))
    }

    pub fn call(
        self,
        builder: &mut Builder,
        name: &'static str,
        args: &[Value],
        returns: &[Type],
    ) -> Values {
        let params: Vec<Type> = args.iter().map(|&arg| builder.function.ty(arg)).collect();
        let signature = Signature::simple(&params, returns);
        let callee = builder.function_address(self.declare(name, signature));
        builder.call(signature, callee, args)
    }

    /// The same for a call that is hardly ever made, and should cost the code around it nothing.
    pub fn call_seldom(self, builder: &mut Builder, name: &'static str, args: &[Value]) {
        let params =
            args.iter().map(|&arg| forkast_ir::Param::Value(builder.function.ty(arg))).collect();
        let signature = Signature::new(forkast_ir::SignatureData {
            params,
            is_seldom: true,
            ..Default::default()
        });
        let callee = builder.function_address(self.declare(name, signature));
        builder.call(signature, callee, args);
    }
}

/// A slot for this many words.
pub fn add_words(function: &mut Function, count: usize) -> Value {
    function.add_slot(SlotData {
        size: (count.max(1) as i64 * WORD_BYTES) as u64,
        align: WORD_BYTES as u32,
        variable: None,
    })
}

/// Integers are stored sign-extended, which is how footprints read them.
pub fn store_word(builder: &mut Builder, words: Value, index: usize, value: Value) {
    let ty = builder.function.ty(value);
    let value = if ty.is_int() && ty != Type::I64 {
        builder.cast(CastOp::SExt, value, Type::I64)
    } else {
        value
    };
    let address = builder.offset(words, index as i64 * WORD_BYTES);
    builder.store(address, value);
}

pub fn load_word(builder: &mut Builder, words: Value, index: usize, ty: Type) -> Value {
    let address = builder.offset(words, index as i64 * WORD_BYTES);
    builder.load(ty, address)
}

/// Rebuilds every block. `visit` puts each instruction back, or what replaces it.
pub fn rewrite_insts(function: &mut Function, mut visit: impl FnMut(&mut Builder, Inst)) {
    for block in function.reachable_blocks() {
        let insts = std::mem::take(&mut function[block].insts);
        let mut builder = Builder::new(function, block);
        for inst in insts {
            builder.loc = builder.function[inst].loc;
            visit(&mut builder, inst);
        }
    }
}

pub fn keep(builder: &mut Builder, inst: Inst) {
    builder.function[builder.block].insts.push(inst);
}

/// Puts code at the start of the function.
pub fn prepend(function: &mut Function, build: impl FnOnce(&mut Builder)) {
    let entry = function.entry();
    let rest = std::mem::take(&mut function[entry].insts);
    build(&mut Builder::new(function, entry));
    function[entry].insts.extend(rest);
}

/// Puts code before each return.
pub fn before_returns(function: &mut Function, mut build: impl FnMut(&mut Builder)) {
    for block in function.reachable_blocks() {
        if matches!(function[block].terminator, forkast_ir::Terminator::Return(_)) {
            build(&mut Builder::new(function, block));
        }
    }
}

/// The signature with one more address at the end.
pub fn with_address(signature: Signature) -> Signature {
    let mut data = (*signature).clone();
    data.params.push(forkast_ir::Param::Value(Type::PTR));
    Signature::new(data)
}

/// Gives the function one more address as a parameter.
pub fn add_address_param(function: &mut Function) -> Value {
    function.signature = with_address(function.signature);
    function.add_param(function.entry(), Type::PTR)
}

/// Makes a call enter `callee`, with one more argument if it takes one.
pub fn retarget(function: &mut Function, inst: Inst, callee: FuncId, extra: Option<Value>) {
    let address = function.constant(Type::PTR, forkast_ir::Constant::Function(callee));
    let data = &mut function[inst];
    data.args[0] = address;
    if let (Op::Call(signature), Some(extra)) = (data.op, extra) {
        data.op = Op::Call(with_address(signature));
        data.args.push(extra);
    }
}

/// The values that something reads.
pub fn used_values(function: &Function) -> rustc_hash::FxHashSet<Value> {
    let operands =
        function.reachable_insts().flat_map(|(_, inst)| function[inst].args.iter().copied());
    let blocks = function.reachable_blocks().into_iter();
    operands.chain(blocks.flat_map(|block| function[block].terminator.uses())).collect()
}
