//! Instruments a body to report its accesses and its allocations to the runtime's verifier.

use super::Verification;
use super::routines::{
    Routines, add_words, before_returns, keep, prepend, rewrite_insts, store_word,
};
use cranelift_entity::EntityRef;
use forkast_analysis::libc;
use forkast_ir::{Builder, Constant, FuncId, Function, Inst, Op, Param, Type, Value};
use rustc_hash::FxHashSet;

pub struct Instrumenter<'a> {
    pub routines: Routines<'a>,
    pub verification: &'a dyn Verification,
    pub id: FuncId,
    /// The address of the function's footprint, and how many parameters that is over.
    pub footprint: usize,
    pub params: usize,
}

impl Instrumenter<'_> {
    /// Checks the instructions in `original`. The rest belong to the forking machinery.
    pub fn instrument(&self, function: &mut Function, original: &FxHashSet<Inst>) {
        let slots: Vec<_> = function.slots.iter().map(|(slot, data)| (slot, data.size)).collect();
        rewrite_insts(function, |builder, inst| {
            match original.contains(&inst) || matches!(builder.function[inst].op, Op::Alloca { .. })
            {
                true => self.watch(builder, inst),
                false => keep(builder, inst),
            }
        });
        let words = add_words(function, self.params);
        prepend(function, |builder| {
            let params = builder.function.params()[..self.params].to_vec();
            params
                .iter()
                .enumerate()
                .for_each(|(index, &param)| store_word(builder, words, index, param));
            let numbers = [self.id.index(), self.footprint, self.params];
            let [id, footprint, count] =
                numbers.map(|number| builder.int(Type::I64, number as i64));
            self.call(builder, "__forkast_verify_enter", &[id, footprint, words, count]);
            for (slot, size) in slots {
                let address = builder.function.constant(Type::PTR, Constant::Slot(slot));
                self.fresh(builder, address, size as i64);
            }
            for (kind, param) in builder.function.signature.params.clone().into_iter().zip(params) {
                if let Param::ByValue(size) = kind {
                    self.fresh(builder, param, size.into());
                }
            }
        });
        before_returns(function, |builder| {
            _ = self.routines.call(builder, "__forkast_verify_leave", &[], &[])
        });
    }

    fn call(&self, builder: &mut Builder, name: &'static str, args: &[Value]) {
        let verifier = builder.int(Type::PTR, self.verification.verifier() as i64);
        self.routines.call(builder, name, &[&[verifier], args].concat(), &[]);
    }

    fn fresh(&self, builder: &mut Builder, address: Value, size: i64) {
        let size = builder.int(Type::I64, size);
        self.call(builder, "__forkast_verify_fresh", &[address, size]);
    }

    fn watch(&self, builder: &mut Builder, inst: Inst) {
        let data = builder.function[inst].clone();
        let mut size_of = |value| builder.int(Type::I64, builder.function.ty(value).bytes().into());
        let accesses = match (data.op, &data.args[..]) {
            (Op::LOAD, &[address]) => vec![(address, size_of(data.results[0]), false)],
            (Op::STORE, &[address, value]) => vec![(address, size_of(value), true)],
            (Op::MemSet, &[address, _, size]) => vec![(address, size, true)],
            (Op::MemCopy, &[destination, source, size]) => {
                vec![(source, size, false), (destination, size, true)]
            }
            _ => Vec::new(),
        };
        for (address, size, is_write) in accesses {
            let access = builder.int(Type::I64, self.verification.access(data.loc) as i64);
            let is_write = builder.int(Type::I64, is_write.into());
            self.call(builder, "__forkast_verify_access", &[access, address, size, is_write]);
        }
        keep(builder, inst);
        let import = builder
            .function
            .callee(inst)
            .map(|id| &self.routines.module[id])
            .filter(|callee| callee.is_import());
        let allocates = import
            .and_then(|callee| libc::footprint(&callee.name))
            .is_some_and(|it| it.returns_fresh);
        match (data.op, &data.results[..]) {
            (Op::Alloca { .. }, &[address]) => {
                self.call(builder, "__forkast_verify_fresh", &[address, data.args[0]])
            }
            (_, &[address]) if allocates && builder.function.ty(address) == Type::PTR => {
                self.fresh(builder, address, -1)
            }
            _ => {}
        }
    }
}
