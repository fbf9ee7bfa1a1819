//! The few instruction sequences that all instrumentation is made of.
//!
//! Counters are plain 64-bit words at fixed addresses. Threads that race on one may lose an
//! increment, which is cheaper than an atomic operation and does no harm.

use forkast_ir::{BinaryOp, Builder, Cond, Signature, Type, Value, Values};

/// The size of a counter in bytes.
pub const WORD: i64 = 8;

pub trait Emit {
    fn word(&mut self, number: i64) -> Value;

    /// Adds to the counter at `address`.
    fn add_to(&mut self, address: Value, amount: Value);

    fn increment(&mut self, address: Value);

    /// Gives 1 as an `I64` if the condition is nonzero, and otherwise 0.
    fn truth(&mut self, condition: Value) -> Value;

    /// Calls a Rust function that takes and returns only words.
    fn call_helper(&mut self, helper: *const (), args: &[Value], results: usize) -> Values;
}

impl Emit for Builder<'_> {
    fn word(&mut self, number: i64) -> Value {
        self.int(Type::I64, number)
    }

    fn add_to(&mut self, address: Value, amount: Value) {
        let old = self.load(Type::I64, address);
        let new = self.binary(BinaryOp::Add, old, amount);
        self.store(address, new);
    }

    fn increment(&mut self, address: Value) {
        let one = self.word(1);
        self.add_to(address, one);
    }

    fn truth(&mut self, condition: Value) -> Value {
        let compared = self.function.defining(condition);
        let bit = match compared.map(|inst| inst.op) {
            Some(forkast_ir::Op::Compare(_)) => condition,
            _ => self.compare_imm(Cond::Ne, condition, 0),
        };
        self.resize(bit, Type::I64, false)
    }

    fn call_helper(&mut self, helper: *const (), args: &[Value], results: usize) -> Values {
        let signature = Signature::simple(&vec![Type::I64; args.len()], &vec![Type::I64; results]);
        let callee = self.word(helper as i64);
        self.call(signature, callee, args)
    }
}

/// The address by which generated code reaches `data`.
pub fn address_of<T>(data: &T) -> i64 {
    std::ptr::from_ref(data).expose_provenance() as i64
}
