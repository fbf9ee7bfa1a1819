//! Scalar replacement: moving variables and small structures from stack slots into SSA values.

use super::layout::{Piece, layouts, slot_place};
use crate::edit::{Ssa, SsaVariable};
use cranelift_entity::SecondaryMap;
use forkast_ir::{
    BinaryOp, Block, Builder, CastOp, Cfg, Constant, Dominators, Function, Inst, Op, Slot,
    Substitution, Type, Value,
};
use smallvec::SmallVec;

/// Promotes every slot that is only accessed at constant offsets. Gives whether there was one.
pub fn promote_slots(function: &mut Function) -> bool {
    if function.calls_returns_twice || function.slots.is_empty() {
        return false;
    }
    let cfg = Cfg::new(function);
    let layouts = layouts(function, cfg.order());
    if layouts.is_empty() {
        return false;
    }
    let dominators = Dominators::new(&cfg);
    let mut promoter = Promoter {
        ssa: Ssa::new(&cfg, &dominators),
        cells: SecondaryMap::new(),
        substitution: Substitution::default(),
        pending: Vec::new(),
        assigned: Vec::new(),
    };
    for (slot, pieces) in layouts {
        let cell = |piece: Piece| Cell { slot, piece, variable: promoter.ssa.declare(piece.ty) };
        promoter.cells[slot] = Some(pieces.into_iter().map(cell).collect());
    }
    for &block in cfg.order() {
        for inst in std::mem::take(&mut function[block].insts) {
            let mut builder = Builder { loc: function[inst].loc, function, block };
            if promoter.replace(&mut builder, inst).is_none() {
                function[block].insts.push(inst);
            }
        }
    }
    promoter.finish(function);
    true
}

#[derive(Clone, Copy)]
struct Cell {
    slot: Slot,
    piece: Piece,
    variable: SsaVariable,
}

/// The cells that an access covers, each with its distance in bytes from the access's start.
/// Only the loads for a copy between two slots can cover a part of a cell.
type Covered = SmallVec<[(i64, Cell); 2]>;

struct Promoter<'a> {
    ssa: Ssa<'a>,
    cells: SecondaryMap<Slot, Option<Vec<Cell>>>,
    substitution: Substitution,
    /// Stand-ins for what a variable holds at the start of a block.
    pending: Vec<(Value, SsaVariable, Block)>,
    /// Every value that is stored, in program order.
    assigned: Vec<(Value, Cell)>,
}

impl Promoter<'_> {
    /// Gives nothing if the instruction touches no promoted slot, and so must stay.
    fn replace(&mut self, builder: &mut Builder, inst: Inst) -> Option<()> {
        let data = &builder.function[inst];
        match (data.op, &data.args[..]) {
            (Op::LOAD, &[address]) => {
                let result = data.results[0];
                let value = self.load(builder, address, builder.function.ty(result))?;
                self.substitution.insert(result, value);
            }
            (Op::STORE, &[address, value]) => self.store(builder, address, value)?,
            (Op::MemCopy, &[to, from, bytes]) => {
                self.copy(builder, to, from, builder.function.as_bits(bytes)?)?;
            }
            (Op::MemSet, &[to, byte, bytes]) => {
                let (byte, bytes) =
                    builder.function.as_bits(byte).zip(builder.function.as_bits(bytes))?;
                self.fill(builder, to, byte, bytes)?;
            }
            (Op::Undefine, &[address]) => {
                let (slot, offset) = slot_place(builder.function, address)?;
                let bytes = builder.function.slots[slot].size.checked_sub(offset)?;
                self.fill(builder, address, 0, bytes)?;
            }
            _ => return None,
        }
        Some(())
    }

    fn covered(&self, function: &Function, address: Value, bytes: u64) -> Option<Covered> {
        let (slot, offset) = slot_place(function, address)?;
        let cells = self.cells[slot].as_ref()?.iter();
        let inside =
            cells.filter(|cell| offset < cell.piece.end() && cell.piece.offset < offset + bytes);
        Some(inside.map(|&cell| (cell.piece.offset as i64 - offset as i64, cell)).collect())
    }

    fn read(&mut self, builder: &mut Builder, cell: Cell) -> Value {
        self.ssa.definition_in(cell.variable, builder.block).unwrap_or_else(|| {
            let stand_in = builder.function.make_inst(Op::LOAD, &[], &[cell.piece.ty], builder.loc);
            let stand_in = builder.function[stand_in].results[0];
            self.pending.push((stand_in, cell.variable, builder.block));
            stand_in
        })
    }

    fn write(&mut self, block: Block, cell: Cell, value: Value) {
        self.ssa.define(cell.variable, block, value);
        self.assigned.push((value, cell));
    }

    fn load(&mut self, builder: &mut Builder, address: Value, ty: Type) -> Option<Value> {
        let covered = self.covered(builder.function, address, ty.bytes().into())?;
        if let &[(0, cell)] = &covered[..]
            && cell.piece.ty.bytes() == ty.bytes()
        {
            let value = self.read(builder, cell);
            return Some(reinterpret(builder, value, ty));
        }
        let mut whole = builder.int(ty.as_int(), 0);
        for (distance, cell) in covered {
            let part = self.read(builder, cell);
            let part = reinterpret(builder, part, cell.piece.ty.as_int());
            let part = builder.binary_imm(BinaryOp::UShr, part, 8 * (-distance).max(0));
            let part = builder.resize(part, ty.as_int(), false);
            let part = builder.binary_imm(BinaryOp::Shl, part, 8 * distance.max(0));
            whole = builder.binary(BinaryOp::Or, whole, part);
        }
        Some(reinterpret(builder, whole, ty))
    }

    fn store(&mut self, builder: &mut Builder, address: Value, value: Value) -> Option<()> {
        let ty = builder.function.ty(value);
        for (distance, cell) in self.covered(builder.function, address, ty.bytes().into())? {
            let mut part = value;
            if cell.piece.ty.bytes() < ty.bytes() {
                part = reinterpret(builder, part, ty.as_int());
                part = builder.binary_imm(BinaryOp::UShr, part, 8 * distance);
                part = builder.resize(part, cell.piece.ty.as_int(), false);
            }
            let part = reinterpret(builder, part, cell.piece.ty);
            self.write(builder.block, cell, part);
        }
        Some(())
    }

    /// Copies piece by piece. All loads come first, because the two sides may overlap.
    fn copy(&mut self, builder: &mut Builder, to: Value, from: Value, bytes: u64) -> Option<()> {
        let [targets, sources] = [to, from].map(|side| self.covered(builder.function, side, bytes));
        let mut values = Vec::new();
        for &(distance, cell) in targets.as_ref().or(sources.as_ref())? {
            let address = builder.offset(from, distance);
            let value = self.load(builder, address, cell.piece.ty);
            values.push((distance, value.unwrap_or_else(|| builder.load(cell.piece.ty, address))));
        }
        for (distance, value) in values {
            let address = builder.offset(to, distance);
            if self.store(builder, address, value).is_none() {
                builder.store(address, value);
            }
        }
        Some(())
    }

    fn fill(&mut self, builder: &mut Builder, to: Value, byte: u64, bytes: u64) -> Option<()> {
        let pattern = Constant::Bits(byte * 0x0101_0101_0101_0101);
        for (_, cell) in self.covered(builder.function, to, bytes)? {
            let value = builder.function.constant(cell.piece.ty, pattern);
            self.write(builder.block, cell, value);
        }
        Some(())
    }

    fn finish(mut self, function: &mut Function) {
        for (stand_in, variable, block) in self.pending {
            let value = self.ssa.value_at_start(function, variable, block);
            self.substitution.insert(stand_in, value);
        }
        let cells = self.cells.values().flatten().flatten();
        let params = cells.flat_map(|&cell| {
            self.ssa.params(cell.variable).iter().map(move |&param| (param, cell))
        });
        for (value, cell) in params.chain(self.assigned.iter().copied()) {
            let value = self.substitution.resolve(value);
            let slot = &function.slots[cell.slot];
            if let Some(variable) = slot.variable.clone()
                && slot.size == u64::from(cell.piece.ty.bytes())
                && function.as_constant(value).is_none()
            {
                function.variables.entry(value).or_insert(variable);
            }
        }
        function.substitute(&self.substitution);
    }
}

fn reinterpret(builder: &mut Builder, value: Value, ty: Type) -> Value {
    if builder.function.ty(value) == ty { value } else { builder.cast(CastOp::Bitcast, value, ty) }
}
