//! Branches, switches and returns.

use super::layout::probability;
use super::{Lowering, Origin};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{self as clif, BlockArg, InstBuilder, JumpTableData, TrapCode, types};
use forkast_ir::{Block, Edge, Terminator, Value};

/// With fewer cases, comparisons are quicker than a table.
const SMALLEST_TABLE: usize = 5;
/// A table may have this many entries for each case.
const SPARSEST_TABLE: i128 = 8;
/// A case that is this likely is tested before all the others.
const DOMINANT: f32 = 0.6;
const UNREACHABLE: TrapCode = TrapCode::unwrap_user(1);

#[derive(Clone, Copy)]
struct Case {
    number: i64,
    target: clif::Block,
    probability: f32,
}

impl Lowering<'_> {
    pub(super) fn terminator(&mut self, terminator: &Terminator) {
        match terminator {
            Terminator::Jump(edge) => {
                let args = self.all_values(&edge.args).into_iter().map(BlockArg::Value);
                let (target, args) = (self.lowered_block(edge.target), Vec::from_iter(args));
                self.ins().jump(target, &args);
            }
            Terminator::Branch { condition, edges, .. } => {
                let condition = self.value(*condition);
                let [then, otherwise] = edges.each_ref().map(|it| self.lowered_block(it.target));
                self.ins().brif(condition, then, &[], otherwise, &[]);
            }
            Terminator::Switch { value, cases, edges } => self.switch(*value, cases, edges),
            Terminator::Return(values) => self.epilogue(values),
            Terminator::Unreachable => _ = self.ins().trap(UNREACHABLE),
        }
    }

    fn switch(&mut self, value: Value, numbers: &[u64], edges: &[Edge]) {
        let ty = self.function.ty(value);
        let case = |(&bits, edge): (&u64, &Edge)| Case {
            number: ty.sign_extend(bits),
            target: self.lowered_block(edge.target),
            probability: probability(edge),
        };
        let mut cases: Vec<Case> = numbers.iter().zip(edges).map(case).collect();
        cases.sort_unstable_by_key(|case| case.number);
        let default = edges[numbers.len()].target;
        let value = self.value(value);
        if let Some(index) = cases.iter().position(|case| case.probability >= DOMINANT) {
            self.test_case(value, cases.remove(index));
        }
        self.dispatch(value, &cases, default);
    }

    /// Whether control never gets here, as after a computed goto to none of its labels.
    fn is_unreachable(&self, block: Block) -> bool {
        let past_split = match &self.function[block].terminator {
            Terminator::Jump(edge) if self.function[block].insts.is_empty() => edge.target,
            _ => block,
        };
        let data = &self.function[past_split];
        data.insts.is_empty() && data.terminator == Terminator::Unreachable
    }

    /// Leaves for the case's target, or goes on in a new block.
    fn test_case(&mut self, value: clif::Value, case: Case) {
        let rest = self.cursor.func.dfg.make_block();
        let matches = self.ins().icmp_imm_s(IntCC::Equal, value, case.number);
        self.ins().brif(matches, case.target, &[], rest, &[]);
        self.begin(rest);
    }

    /// A binary search, down to runs of cases that are few or dense.
    fn dispatch(&mut self, value: clif::Value, cases: &[Case], default: Block) {
        if cases.len() < SMALLEST_TABLE {
            let mut cases = cases.to_vec();
            cases.sort_by(|a, b| b.probability.total_cmp(&a.probability));
            cases.into_iter().for_each(|case| self.test_case(value, case));
            let default = self.lowered_block(default);
            self.ins().jump(default, &[]);
            return;
        }
        let span = |cases: &[Case]| {
            i128::from(cases[cases.len() - 1].number) - i128::from(cases[0].number)
        };
        if span(cases) < SPARSEST_TABLE * cases.len() as i128 {
            return self.jump_table(value, cases, default);
        }
        // The widest gap keeps dense runs whole. Looking only near the middle bounds the depth.
        let near_middle = (cases.len() / 8).max(1)..cases.len() - cases.len() / 8;
        let pivot = near_middle.max_by_key(|&index| span(&cases[index - 1..=index]));
        let (below, above) = cases.split_at(pivot.expect("several cases"));
        let [low, high] = [(); 2].map(|()| self.cursor.func.dfg.make_block());
        let is_below = self.ins().icmp_imm_s(IntCC::SignedLessThan, value, above[0].number);
        self.ins().brif(is_below, low, &[], high, &[]);
        for (block, cases) in [(low, below), (high, above)] {
            self.begin(block);
            self.dispatch(value, cases, default);
        }
    }

    fn jump_table(&mut self, value: clif::Value, cases: &[Case], default: Block) {
        let (is_exhaustive, default) = (self.is_unreachable(default), self.lowered_block(default));
        // A table may as well start at zero if that saves the subtraction.
        let first = if (0..4).contains(&cases[0].number) { 0 } else { cases[0].number };
        let mut targets = vec![default; (cases[cases.len() - 1].number - first) as usize + 1];
        for case in cases {
            targets[(case.number - first) as usize] = case.target;
        }
        let mut index = value;
        if first != 0 {
            index = self.ins().iadd_imm_s(value, first.wrapping_neg());
        }
        index = match self.type_of(value) {
            types::I32 => index,
            types::I64 if is_exhaustive => self.ins().ireduce(types::I32, index),
            types::I64 => {
                let past_the_end = self.word(targets.len());
                let clamped = self.ins().umin(index, past_the_end);
                self.ins().ireduce(types::I32, clamped)
            }
            _ => self.ins().uextend(types::I32, index),
        };
        let graph = &mut self.cursor.func.dfg;
        let entries: Vec<_> = targets.iter().map(|&target| graph.block_call(target, &[])).collect();
        let table = JumpTableData::new(graph.block_call(default, &[]), &entries);
        let table = self.cursor.func.create_jump_table(table);
        let loc = self.function[self.block].loc;
        self.set_origin(Origin { loc, is_jump_table: true });
        self.ins().br_table(index, table);
        self.locate(loc);
    }
}
