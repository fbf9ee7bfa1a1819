//! The order of instructions within a block, which the code generator keeps.
//!
//! Loads and steps by a constant wait until they are needed. A load right before its user becomes
//! a memory operand, and a counter that steps after its last use stays in one register.

use crate::facts::use_counts;
use cranelift_entity::SecondaryMap;
use forkast_ir::{Function, Inst, Op, Value, ValueDef};

/// No more instructions than this wait at once.
const MAX_WAITING: usize = 48;

pub fn schedule_blocks(function: &mut Function) {
    let blocks = function.reachable_blocks();
    let uses = use_counts(function, &blocks);
    for block in blocks {
        let mut order = Order { function, done: Vec::new(), waiting: Vec::new() };
        for &inst in &function[block].insts {
            if can_wait(function, &uses, inst) && order.waiting.len() < MAX_WAITING {
                order.waiting.push(inst);
            } else {
                if function[inst].op.has_side_effects() {
                    order.release(|waiting| function[waiting].op == Op::LOAD);
                }
                order.emit(inst);
            }
        }
        order.release(|_| true);
        function[block].insts = order.done;
    }
}

/// Waiting must keep no more registers busy than not waiting.
fn can_wait(function: &Function, uses: &SecondaryMap<Value, u32>, inst: Inst) -> bool {
    let data = &function[inst];
    let variables = data.args.iter().filter(|&&arg| function.as_constant(arg).is_none());
    match data.op {
        Op::LOAD => uses[data.results[0]] == 1,
        op => op.is_speculable() && variables.count() <= 1,
    }
}

struct Order<'f> {
    function: &'f Function,
    done: Vec<Inst>,
    waiting: Vec<Inst>,
}

impl Order<'_> {
    /// Emits the operands that are still waiting first, and of those the loads last.
    fn emit(&mut self, inst: Inst) {
        let function = self.function;
        for loads in [false, true] {
            for &arg in &function[inst].args {
                if let ValueDef::Result(source) = function.def(arg)
                    && (function[source].op == Op::LOAD) == loads
                    && let Some(position) = self.waiting.iter().position(|&other| other == source)
                {
                    self.waiting.remove(position);
                    self.emit(source);
                }
            }
        }
        self.done.push(inst);
    }

    fn release(&mut self, is_due: impl Fn(Inst) -> bool) {
        while let Some(position) = self.waiting.iter().position(|&inst| is_due(inst)) {
            let inst = self.waiting.remove(position);
            self.emit(inst);
        }
    }
}
