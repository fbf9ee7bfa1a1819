//! Reading and writing places: plain, volatile, atomic, and bit-fields.

use super::{Lowerer, parts};
use crate::error::Error;
use crate::types::{BitField, Int, Rank, Type};
use forkast_ir::{
    AtomicOp, BinaryOp, CastOp, Cond, Constant, Edge, Loc, Op, Symbol, Terminator, Type as Ir,
    Value, Values,
};
use smallvec::smallvec;

pub struct Place<'t> {
    pub address: Value,
    pub ty: &'t Type,
    pub bits: Option<BitField>,
    pub loc: Loc,
}

impl Place<'_> {
    pub fn plain(address: Value, ty: &Type) -> Place<'_> {
        Place { address, ty, bits: None, loc: Loc::default() }
    }
}

/// The bytes that hold a bit-field, in as few accesses as touch no others: a neighbouring member
/// may belong to another thread. Each comes with its offset.
fn chunks(bits: BitField) -> impl Iterator<Item = (u32, Ir)> {
    let end = (bits.shift + bits.width).div_ceil(8);
    let chunk_at = move |offset: u32| {
        let fitting =
            [Ir::I64, Ir::I32, Ir::I16, Ir::I8].into_iter().find(|ty| offset + ty.bytes() <= end);
        fitting.map(|ty| (offset, ty))
    };
    std::iter::successors(chunk_at(0), move |&(offset, ty)| chunk_at(offset + ty.bytes()))
}

fn working_type(bits: BitField) -> Ir {
    if bits.shift + bits.width <= 32 { Ir::I32 } else { Ir::I64 }
}

impl Lowerer<'_, '_> {
    pub(super) fn symbol_address(&mut self, symbol: Symbol) -> Value {
        match symbol {
            Symbol::Function(function) => self.builder.function_address(function),
            Symbol::Global(global) if self.linker.is_thread_local(global) => {
                self.builder.value(Op::ThreadLocal(global), &[], Ir::PTR)
            }
            Symbol::Global(global) => {
                self.builder.function.constant(Ir::PTR, Constant::Global(global))
            }
        }
    }

    pub(super) fn copy(&mut self, to: Value, from: Value, bytes: u64) {
        if bytes > 0 {
            let bytes = self.bits(Ir::I64, bytes);
            self.builder.inst(Op::MemCopy, &[to, from, bytes], &[]);
        }
    }

    /// A value that later stores do not change.
    pub(super) fn snapshot(&mut self, value: Values, ty: &Type) -> Values {
        if !ty.lives_in_memory() {
            return value;
        }
        let copy = self.scratch_for(ty);
        self.copy(copy, value[0], ty.bytes());
        smallvec![copy]
    }

    /// Loads values that lie eight bytes apart.
    pub(super) fn load_words(&mut self, address: Value, types: &[Ir], volatile: bool) -> Values {
        let load = |(&ty, offset)| {
            let address = self.builder.offset(address, offset);
            self.builder.value(Op::Load { volatile }, &[address], ty)
        };
        types.iter().zip((0..).step_by(8)).map(load).collect()
    }

    pub(super) fn store_words(&mut self, address: Value, values: &[Value], volatile: bool) {
        for (&value, offset) in values.iter().zip((0..).step_by(8)) {
            let address = self.builder.offset(address, offset);
            self.builder.inst(Op::Store { volatile }, &[address, value], &[]);
        }
    }

    pub(super) fn read(&mut self, place: &Place) -> Values {
        if let Some(bits) = place.bits {
            self.read_bit_field(place, bits)
        } else if place.ty.qualifiers.atomic {
            let word = self.atomic_word(place);
            let word = self.builder.value(Op::Atomic(AtomicOp::Load), &[place.address], word);
            self.value_of_word(word, place.ty)
        } else if place.ty.lives_in_memory() {
            smallvec![place.address]
        } else {
            self.load_words(place.address, parts(place.ty), place.ty.qualifiers.volatile)
        }
    }

    pub(super) fn write(&mut self, place: &Place, value: &[Value]) {
        if let Some(bits) = place.bits {
            self.write_bit_field(place, bits, value[0]);
        } else if place.ty.qualifiers.atomic {
            let word = self.word_of_value(value, place);
            self.builder.inst(Op::Atomic(AtomicOp::Store), &[place.address, word], &[]);
        } else if place.ty.lives_in_memory() {
            self.copy(place.address, value[0], place.ty.bytes());
        } else {
            self.store_words(place.address, value, place.ty.qualifiers.volatile);
        }
    }

    fn refuse(&mut self, place: &Place, what: String) {
        if self.live {
            self.linker.report(self.unit, &Error::unsupported(place.loc, what));
        }
    }

    fn atomic_word(&mut self, place: &Place) -> Ir {
        Ir::int_of_bytes(place.ty.bytes()).unwrap_or_else(|| {
            self.refuse(place, format!("an atomic object of {} bytes", place.ty.bytes()));
            Ir::I64
        })
    }

    fn value_of_word(&mut self, word: Value, ty: &Type) -> Values {
        match parts(ty) {
            _ if ty.lives_in_memory() => {
                let copy = self.scratch(8, 8);
                self.builder.store(copy, word);
                smallvec![copy]
            }
            &[float] if float.is_float() => {
                smallvec![self.builder.cast(CastOp::Bitcast, word, float)]
            }
            _ if ty.bytes() <= 8 => smallvec![word],
            _ => self.arbitrary(ty),
        }
    }

    fn word_of_value(&mut self, value: &[Value], place: &Place) -> Value {
        let word = self.atomic_word(place);
        match parts(place.ty) {
            _ if place.ty.lives_in_memory() => self.builder.load(word, value[0]),
            [float] if float.is_float() => self.builder.cast(CastOp::Bitcast, value[0], word),
            _ => value[0],
        }
    }

    /// Tries until no other thread has come between. Gives the old value and the new.
    pub(super) fn update_atomically(
        &mut self,
        place: &Place,
        compute: impl FnOnce(&mut Self, &Values) -> Values,
    ) -> (Values, Values) {
        let word = self.atomic_word(place);
        let first = self.builder.value(Op::Atomic(AtomicOp::Load), &[place.address], word);
        let (attempt, done) = (self.new_block(&[word]), self.new_block(&[]));
        let expected = self.fall_into(attempt, &[first])[0];
        let old = self.value_of_word(expected, place.ty);
        let new = compute(self, &old);
        let operands = [place.address, expected, self.word_of_value(&new, place)];
        let found = self.builder.value(Op::Atomic(AtomicOp::CompareExchange), &operands, word);
        let succeeded = self.builder.compare(Cond::Eq, found, expected);
        self.terminate(Terminator::branch(succeeded, Edge::to(done), Edge::new(attempt, &[found])));
        self.enter(done);
        (old, new)
    }

    /// Shifts left, or right for a negative count.
    fn shifted(&mut self, value: Value, count: i64) -> Value {
        match count {
            0 => value,
            1.. => self.builder.binary_imm(BinaryOp::Shl, value, count),
            _ => self.builder.binary_imm(BinaryOp::UShr, value, -count),
        }
    }

    /// The low `width` bits of an integer, as a value of a bit-field's type.
    pub(super) fn narrow_to_bit_field(&mut self, value: Value, ty: &Type, width: u32) -> Values {
        let (rank, work) = if width <= 32 { (Rank::Int, Ir::I32) } else { (Rank::Long, Ir::I64) };
        let signed = ty.as_int().is_some_and(|int| int.signed);
        let (value, spare) =
            (self.builder.resize(value, work, false), work.bits().saturating_sub(width));
        let narrowed = if signed {
            let top = self.builder.binary_imm(BinaryOp::Shl, value, spare.into());
            self.builder.binary_imm(BinaryOp::SShr, top, spare.into())
        } else {
            self.builder.binary_imm(BinaryOp::And, value, (work.truncate(u64::MAX) >> spare) as i64)
        };
        self.convert(&[narrowed], &Int::new(rank, signed).into(), ty)
    }

    fn accessible(&mut self, place: &Place, bits: BitField) -> BitField {
        if bits.width > 64 {
            self.refuse(place, "a bit-field of more than 64 bits".into());
        }
        BitField { width: bits.width.min(64), ..bits }
    }

    fn read_bit_field(&mut self, place: &Place, bits: BitField) -> Values {
        let bits = self.accessible(place, bits);
        let (mut gathered, work) = (None, working_type(bits));
        for (offset, chunk) in chunks(bits) {
            let address = self.builder.offset(place.address, offset.into());
            let loaded = self.load_words(address, &[chunk], place.ty.qualifiers.volatile)[0];
            let widened = self.builder.resize(loaded, work, false);
            let piece = self.shifted(widened, i64::from(offset * 8) - i64::from(bits.shift));
            gathered =
                Some(gathered.map_or(piece, |low| self.builder.binary(BinaryOp::Or, low, piece)));
        }
        let gathered = gathered.unwrap_or_else(|| self.bits(work, 0));
        self.narrow_to_bit_field(gathered, place.ty, bits.width)
    }

    fn write_bit_field(&mut self, place: &Place, bits: BitField, value: Value) {
        let (bits, volatile) = (self.accessible(place, bits), place.ty.qualifiers.volatile);
        let value = self.builder.resize(value, working_type(bits), false);
        let field_mask = ((1u128 << bits.width) - 1) << bits.shift;
        for (offset, chunk) in chunks(bits) {
            let address = self.builder.offset(place.address, offset.into());
            let piece = self.shifted(value, i64::from(bits.shift) - i64::from(offset * 8));
            let mut piece = self.builder.resize(piece, chunk, false);
            let mask = (field_mask >> (offset * 8)) as i64;
            if chunk.truncate(!mask as u64) != 0 {
                let old = self.load_words(address, &[chunk], volatile)[0];
                let kept = self.builder.binary_imm(BinaryOp::And, old, !mask);
                piece = self.builder.binary_imm(BinaryOp::And, piece, mask);
                piece = self.builder.binary(BinaryOp::Or, kept, piece);
            }
            self.store_words(address, &[piece], volatile);
        }
    }
}
