//! Finding the slots whose addresses never escape, and cutting each into scalar pieces.

use crate::facts::constant_offset;
use cranelift_entity::SecondaryMap;
use forkast_ir::{BinaryOp, Block, Constant, Function, Inst, Op, Slot, Type, Value};
use std::collections::BTreeSet;
use std::ops::Range;

/// A copy or fill of more bytes than this keeps its slot in memory.
const MAX_BLOCK_BYTES: u64 = 128;
const MAX_PIECES: usize = 64;
/// How many copies in a row a structure's fields are traced through.
const FIELD_ROUNDS: usize = 4;

/// A scalar part of a slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Piece {
    pub offset: u64,
    pub ty: Type,
}

impl Piece {
    pub fn end(self) -> u64 {
        self.offset + u64::from(self.ty.bytes())
    }
}

/// A slot and an offset in it.
type Place = (Slot, u64);

/// Where an address points, if that is a constant place.
pub fn slot_place(function: &Function, address: Value) -> Option<Place> {
    let (base, offset) = constant_offset(function, address);
    match function.as_constant(base)? {
        Constant::Slot(slot) => Some((slot, offset as u64)),
        _ => None,
    }
}

#[derive(Clone, Default)]
struct Usage {
    escapes: bool,
    /// What is loaded and stored, here or in a slot that is copied to or from this one.
    fields: BTreeSet<Piece>,
    /// What is copied or filled.
    spans: Vec<Range<u64>>,
    is_used: bool,
}

/// The pieces of each slot that can live in registers. Every access covers whole pieces.
pub fn layouts(function: &Function, blocks: &[Block]) -> Vec<(Slot, Vec<Piece>)> {
    let mut survey = Survey { function, usages: SecondaryMap::new(), copies: Vec::new() };
    for &block in blocks {
        function[block].insts.iter().for_each(|&inst| survey.inst(inst));
        function[block].terminator.uses().for_each(|value| survey.escape(value));
    }
    for _ in 0..FIELD_ROUNDS {
        survey.share_fields();
    }
    let usages = survey.usages.iter().filter(|(_, usage)| usage.is_used && !usage.escapes);
    let layouts = usages.filter_map(|(slot, usage)| Some((slot, cut(usage)?)));
    layouts.filter(|(_, pieces)| pieces.len() <= MAX_PIECES).collect()
}

struct Survey<'f> {
    function: &'f Function,
    usages: SecondaryMap<Slot, Usage>,
    /// Two places that a copy joins, in both directions, and the bytes copied.
    copies: Vec<(Place, Place, u64)>,
}

impl Survey<'_> {
    fn inst(&mut self, inst: Inst) {
        let function = self.function;
        let data = &function[inst];
        let small = |bytes| function.as_bits(bytes).filter(|&bytes| bytes <= MAX_BLOCK_BYTES);
        match (data.op, &data.args[..]) {
            (Op::LOAD, &[address]) => self.field(address, function.ty(data.results[0])),
            (Op::STORE, &[address, value]) => {
                self.field(address, function.ty(value));
                self.escape(value);
            }
            (Op::MemCopy, &[to, from, bytes]) if let Some(bytes) = small(bytes) => {
                if let (Some(to), Some(from)) = (self.span(to, bytes), self.span(from, bytes)) {
                    self.copies.extend([(to, from, bytes), (from, to, bytes)]);
                }
            }
            (Op::MemSet, &[to, byte, bytes])
                if let (Some(_), Some(bytes)) = (function.as_bits(byte), small(bytes)) =>
            {
                self.span(to, bytes);
            }
            (Op::Undefine, &[address]) => {
                self.place(address, 0);
            }
            (Op::Binary(BinaryOp::PtrAdd), &[_, bytes]) if function.as_int(bytes).is_some() => {}
            _ => data.args.iter().for_each(|&arg| self.escape(arg)),
        }
    }

    fn escape(&mut self, value: Value) {
        if let Some((slot, _)) = slot_place(self.function, value) {
            self.usages[slot].escapes = true;
        }
    }

    /// An access out of bounds, as in dead code, keeps the slot in memory.
    fn place(&mut self, address: Value, bytes: u64) -> Option<Place> {
        let (slot, offset) = slot_place(self.function, address)?;
        let fits = offset.saturating_add(bytes) <= self.function.slots[slot].size;
        self.usages[slot].is_used = true;
        self.usages[slot].escapes |= !fits;
        fits.then_some((slot, offset))
    }

    fn field(&mut self, address: Value, ty: Type) {
        if let Some((slot, offset)) = self.place(address, ty.bytes().into()) {
            self.usages[slot].fields.insert(Piece { offset, ty });
        }
    }

    fn span(&mut self, address: Value, bytes: u64) -> Option<Place> {
        let (slot, offset) = self.place(address, bytes)?;
        self.usages[slot].spans.push(offset..offset + bytes);
        Some((slot, offset))
    }

    /// Lets both sides of a copy agree on their pieces, so that the copy needs no shifting.
    fn share_fields(&mut self) {
        for &((to, to_offset), (from, from_offset), bytes) in &self.copies {
            let first = Piece { offset: from_offset, ty: Type::I8 };
            let inside = self.usages[from].fields.range(first..);
            let moved: Vec<Piece> = inside
                .take_while(|field| field.end() <= from_offset + bytes)
                .map(|field| Piece { offset: field.offset - from_offset + to_offset, ..*field })
                .collect();
            self.usages[to].fields.extend(moved);
        }
    }
}

/// Cuts wherever an access begins or ends. A piece is a float if it is ever accessed as one.
/// A vector cannot be cut, so it must be all that the slot holds.
fn cut(usage: &Usage) -> Option<Vec<Piece>> {
    if let Some(&vector) = usage.fields.iter().find(|field| field.ty.is_vector()) {
        return (usage.fields.len() == 1 && usage.spans.is_empty()).then(|| vec![vector]);
    }
    let fields = usage.fields.iter().map(|field| field.offset..field.end());
    let mut ranges: Vec<Range<u64>> = fields.chain(usage.spans.iter().cloned()).collect();
    ranges.sort_by_key(|range| range.start);
    let cuts: BTreeSet<u64> = ranges.iter().flat_map(|range| [range.start, range.end]).collect();
    let mut pieces: Vec<Piece> = Vec::new();
    let mut offset = 0;
    for range in ranges {
        offset = offset.max(range.start);
        while offset < range.end {
            let room = cuts.range(offset + 1..).next().map_or(1, |next| next - offset);
            let floats = [Type::F64, Type::F32].map(|ty| Piece { offset, ty });
            let floats = floats.into_iter().filter(|float| usage.fields.contains(float));
            let ints = [Type::I64, Type::I32, Type::I16].map(|ty| Piece { offset, ty });
            let mut choices = floats.chain(ints).filter(|piece| piece.end() <= offset + room);
            let piece = choices.next().unwrap_or(Piece { offset, ty: Type::I8 });
            offset = piece.end();
            pieces.push(piece);
        }
    }
    Some(pieces)
}
