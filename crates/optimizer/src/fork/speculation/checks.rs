//! Checks before the accesses that no proof covers.
//!
//! Each has a *permit*: a range of addresses that the runtime has allowed it. Only an address outside
//! that range costs a call.

use super::{FIRST_PERMIT, Speculation};
use crate::edit::position;
use crate::fork::routines::{
    Routines, WORD_BYTES, add_words, keep, load_word, rewrite_insts, store_word,
};
use forkast_analysis::{Atom, Footprint, Mode, Region, Session};
use forkast_ir::{
    BinaryOp, Block, Builder, Cfg, Cond, Dominators, Edge, FuncId, Function, Inst, Op, Terminator,
    Type, Value,
};
use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};

/// A fixed number of bytes near one argument of an instruction.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Cell {
    argument: usize,
    offset: i64,
    size: i64,
    mode: Mode,
}

pub enum Check {
    Cells(Vec<Cell>),
    /// The runtime has to work out what is touched.
    Footprint(Footprint),
}

impl Check {
    pub fn of_bounds(session: Session, id: FuncId, body: &Function) -> BTreeMap<Inst, Check> {
        let unproved =
            session.unproved_accesses(id, body).expect("a bet is on code that can be checked");
        let check = |inst: Inst, footprint: Footprint| {
            let summary = &footprint.summary;
            let first = usize::from(matches!(body[inst].op, Op::Call(_)));
            let cells: Option<Vec<Cell>> =
                summary.regions.iter().map(|it| Cell::of(it, first)).collect();
            let is_unconditional =
                summary.preconditions.is_empty() && summary.interface.inputs.is_empty();
            cells.filter(|_| is_unconditional).map_or(Check::Footprint(footprint), Check::Cells)
        };
        unproved.into_iter().map(|(inst, footprint)| (inst, check(inst, footprint))).collect()
    }

    /// For a load or a store.
    pub fn of_access(body: &Function, inst: Inst) -> Check {
        let data = &body[inst];
        let (value, mode) = data
            .results
            .first()
            .map_or_else(|| (data.args[1], Mode::Write), |&it| (it, Mode::Read));
        Check::Cells(vec![Cell {
            argument: 0,
            offset: 0,
            size: body.ty(value).bytes().into(),
            mode,
        }])
    }
}

impl Cell {
    /// `first` is the argument that the region's first parameter stands for.
    fn of(region: &Region, first: usize) -> Option<Cell> {
        let (&Atom::Param(position), grid) = (region.extent.root()?, region.extent.grid()?) else {
            return None;
        };
        let ([span], []) = (&grid.spans[..], &grid.conditions[..]) else { return None };
        let [start, end] = [&span.start, &span.end].map(|it| i32::try_from(it.as_constant()?).ok());
        let (offset, size) = (i64::from(start?), i64::from(end?) - i64::from(start?));
        (size > 0).then_some(Cell {
            argument: first + position as usize,
            offset,
            size,
            mode: region.mode,
        })
    }
}

/// Who has each of the permits in a block.
#[derive(Default)]
pub struct Permits(RefCell<Vec<(FuncId, Inst, Cell)>>);

impl Permits {
    const COUNT: usize = 24;
    /// The last permit is for checks that have none.
    pub const WORDS: usize = 2 * (Permits::COUNT + 1);

    /// When all are taken, checks of one size and mode share.
    fn index(&self, id: FuncId, inst: Inst, cell: Cell) -> Option<usize> {
        let mut holders = self.0.borrow_mut();
        if !holders.contains(&(id, inst, cell)) && holders.len() < Permits::COUNT {
            holders.push((id, inst, cell));
        }
        let is_alike =
            |(.., other): &(_, _, Cell)| (other.size, other.mode) == (cell.size, cell.mode);
        holders
            .iter()
            .position(|&holder| holder == (id, inst, cell))
            .or_else(|| holders.iter().position(is_alike))
    }

    pub fn revoke(builder: &mut Builder, block: Value) {
        let first = builder.offset(block, FIRST_PERMIT as i64 * WORD_BYTES);
        let args = [
            first,
            builder.int(Type::I8, 0),
            builder.int(Type::I64, Permits::WORDS as i64 * WORD_BYTES),
        ];
        builder.inst(Op::MemSet, &args, &[]);
    }
}

pub struct Checker<'a> {
    pub host: &'a dyn Speculation,
    pub session: Session<'a>,
    pub routines: Routines<'a>,
    pub permits: &'a Permits,
    pub id: FuncId,
    pub block: Value,
}

impl Checker<'_> {
    pub fn add(&self, function: &mut Function, checks: &BTreeMap<Inst, Check>) {
        let insts: Vec<(Block, Inst)> = function.reachable_insts().collect();
        let repeated = self.repeated(function, checks);
        // Last first, so that splitting a block leaves the earlier instructions in it.
        for (block, inst) in insts.into_iter().rev() {
            let Some(check) = checks.get(&inst).filter(|_| !repeated.contains(&inst)) else {
                continue;
            };
            let rest = function.split_block(block, position(function, block, inst));
            let builder = &mut Builder { loc: function[inst].loc, function, block };
            match check {
                Check::Cells(cells) => {
                    cells.iter().for_each(|&cell| self.check_cell(builder, inst, cell))
                }
                Check::Footprint(footprint) => self.check_footprint(builder, inst, footprint),
            }
            builder.jump(rest, &[]);
        }
        // A step that is put off narrows what the code after it may touch.
        rewrite_insts(function, |builder, inst| {
            keep(builder, inst);
            if !checks.is_empty() && self.defers(builder.function, inst) {
                Permits::revoke(builder, self.block);
            }
        });
    }

    fn defers(&self, function: &Function, inst: Inst) -> bool {
        function.callee(inst).is_some_and(|id| self.routines.module[id].name == "__forkast_defer")
    }

    /// The checks that one which has passed before them makes needless.
    fn repeated(&self, function: &Function, checks: &BTreeMap<Inst, Check>) -> BTreeSet<Inst> {
        let dominators = Dominators::new(&Cfg::new(function));
        let (mut passed, mut repeated) = (Vec::<(Block, Value, Cell)>::new(), BTreeSet::new());
        for (block, inst) in function.reachable_insts() {
            if self.defers(function, inst) {
                return BTreeSet::new();
            }
            let Some(Check::Cells(cells)) = checks.get(&inst) else { continue };
            let pointer = |cell: &Cell| function[inst].args[cell.argument];
            let has_passed = |cell: &Cell| {
                passed.iter().any(|(above, other_pointer, other)| {
                    (*other_pointer, other.offset, other.size)
                        == (pointer(cell), cell.offset, cell.size)
                        && other.mode >= cell.mode
                        && dominators.dominates(*above, block)
                })
            };
            repeated.extend(cells.iter().all(has_passed).then_some(inst));
            passed.extend(cells.iter().map(|cell| (block, pointer(cell), *cell)));
        }
        repeated
    }

    fn check_cell(&self, builder: &mut Builder, inst: Inst, cell: Cell) {
        let address = builder.offset(builder.function[inst].args[cell.argument], cell.offset);
        let index = self.permits.index(self.id, inst, cell);
        let permit = FIRST_PERMIT + 2 * index.unwrap_or(Permits::COUNT);
        let [start, choices] =
            [permit, permit + 1].map(|word| load_word(builder, self.block, word, Type::I64));
        let distance = builder.binary(BinaryOp::Sub, address, start);
        let is_outside = match index {
            Some(_) => builder.compare(Cond::Uge, distance, choices),
            None => builder.int(Type::I8, 1),
        };
        seldom(builder, is_outside, |builder| {
            // Passing the permit's own address would tie up a register for it throughout a loop.
            let numbers = [permit as i64, cell.size, (cell.mode == Mode::Write).into()];
            let [permit, size, is_write] = numbers.map(|it| builder.int(Type::I64, it));
            self.routines.call_seldom(
                builder,
                "__forkast_check",
                &[self.block, permit, address, size, is_write],
            );
        });
    }

    fn check_footprint(&self, builder: &mut Builder, inst: Inst, footprint: &Footprint) {
        // A clone may pass more arguments than the summary knows of.
        let mut operands = builder.function[inst].args[..footprint.operands.len()].to_vec();
        operands.rotate_left(matches!(builder.function[inst].op, Op::Call(_)).into());
        let compiled = self.host.footprint(self.session.analysis(), footprint);
        let args = with_words(builder, compiled, &operands);
        self.routines.call(builder, "__forkast_check_call", &args, &[]);
    }
}

/// The arguments for a routine that takes some object of the runtime, operands, and their number.
pub fn with_words(builder: &mut Builder, object: usize, operands: &[Value]) -> [Value; 3] {
    let words = add_words(builder.function, operands.len());
    operands.iter().enumerate().for_each(|(index, &it)| store_word(builder, words, index, it));
    [builder.int(Type::PTR, object as i64), words, builder.int(Type::I64, operands.len() as i64)]
}

/// Runs what `build` emits if the condition holds, which it hardly ever does.
pub fn seldom(builder: &mut Builder, condition: Value, build: impl FnOnce(&mut Builder)) {
    let [rare, next] = [(); 2].map(|()| builder.function.add_block());
    let edge = |block, weight| Edge { weight: Some(weight), ..Edge::to(block) };
    builder.terminate(Terminator::branch(condition, edge(rare, 0.0), edge(next, 1.0)));
    builder.block = rare;
    build(builder);
    builder.jump(next, &[]);
    builder.block = next;
}
