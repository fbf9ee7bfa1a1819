//! The function that takes the place of one that forks.

use super::routines::{Routines, with_address};
use forkast_ir::{BinaryOp, Builder, Cond, FuncId, Function, Loc, Op, Signature, Type};

pub struct Entry<'a> {
    pub signature: Signature,
    pub loc: Loc,
    pub measure: &'a [(usize, i64)],
    /// The address of the runtime's site, where its cutoff is.
    pub site: usize,
    pub serial: FuncId,
    /// It takes the batch as one more argument.
    pub parallel: FuncId,
}

impl Entry<'_> {
    pub fn build(&self, routines: Routines) -> Function {
        let mut function = Function::new(self.signature);
        let args = function.params().to_vec();
        let [small, large, serial, parallel] = [(); 4].map(|()| function.add_block());
        let block = function.entry();
        let builder = &mut Builder { function: &mut function, block, loc: self.loc };

        let mut measure = builder.int(Type::I64, 0);
        for &(position, factor) in self.measure {
            let wide = builder.resize(args[position], Type::I64, true);
            let term = builder.binary_imm(BinaryOp::Mul, wide, factor);
            measure = builder.binary(BinaryOp::Add, measure, term);
        }
        let site = builder.int(Type::PTR, self.site as i64);
        let cutoff = builder.value(Op::Load { volatile: true }, &[site], Type::I64);
        let is_small = builder.compare(Cond::Slt, measure, cutoff);
        builder.branch(is_small, small, large);

        builder.block = large;
        let batch = routines.call(builder, "__forkast_enter", &[site, measure], &[Type::PTR])[0];
        let homes = routines.call(builder, "__forkast_homes", &[batch], &[Type::PTR])[0];
        builder.branch(homes, parallel, serial);

        for block in [small, serial, parallel] {
            builder.block = block;
            let results = if block == parallel {
                let callee = builder.function_address(self.parallel);
                builder.call(with_address(self.signature), callee, &[&args[..], &[batch]].concat())
            } else {
                let callee = builder.function_address(self.serial);
                builder.call(self.signature, callee, &args)
            };
            if block != small {
                routines.call(builder, "__forkast_leave", &[batch], &[]);
            }
            builder.ret(&results);
        }
        function
    }
}
