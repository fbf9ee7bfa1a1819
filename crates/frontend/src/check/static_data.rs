//! The bytes and pointers of objects with static storage.

use super::Checker;
use crate::error::{Error, Result, invalid};
use crate::limits;
use crate::tree::{
    Arithmetic, Definition, Expr, ExprKind, Initializer, InitializerPart, StaticData,
    StaticPointer, SymbolId,
};
use crate::types::{BitField, Type};

/// An offset from a symbol, or from zero.
type Address = (Option<SymbolId>, i64);

impl Checker<'_> {
    pub(super) fn static_data(&self, ty: &Type, contents: &Initializer) -> Result<StaticData> {
        let mut data = StaticData { size: ty.bytes().max(contents.end()), ..StaticData::default() };
        if let Some(step) =
            contents.steps.iter().find(|step| matches!(step.kind, ExprKind::Hold(..)))
        {
            return Err(not_constant(step));
        }
        for InitializerPart { offset, bits, value } in &contents.parts {
            if *offset > limits::INITIALIZED_BYTES && value.as_int() != Some(0) {
                let limit = limits::INITIALIZED_BYTES >> 30;
                return invalid(
                    value.loc,
                    format!("this lies past the limit of {limit} GiB of initial data"),
                );
            }
            match (bits, value.as_int()) {
                (Some(bits), Some(number)) => write_bit_field(&mut data, *offset, *bits, number),
                (Some(_), None) => return Err(not_constant(value)),
                (None, _) => self
                    .write_value(&mut data, *offset, value)
                    .ok_or_else(|| not_constant(value))?,
            }
        }
        Ok(data)
    }

    fn write_value(&self, data: &mut StaticData, offset: u64, value: &Expr) -> Option<()> {
        let size = value.ty.bytes();
        let mut write_number =
            |bits: u128| write_bytes(data, offset, &bits.to_le_bytes()[..size as usize]);
        match &value.kind {
            ExprKind::Int(number) => write_number(*number as u128),
            ExprKind::Float(number) => write_number(value.ty.as_float()?.encode(*number)),
            ExprKind::Complex(parts) => {
                self.write_value(data, offset, &parts[0])?;
                self.write_value(data, offset + size / 2, &parts[1])?;
            }
            ExprKind::Load(place) if value.ty.lives_in_memory() => {
                let (source, start) = self.constant_source(place)?;
                write_bytes(data, offset, bytes_in(source, start, size));
                let moved = |pointer: &StaticPointer| StaticPointer {
                    offset: pointer.offset - start + offset,
                    ..*pointer
                };
                data.pointers.extend(pointers_in(source, start, size).iter().map(moved));
            }
            _ => match self.constant_address(value)? {
                (Some(target), addend) => {
                    data.pointers.push(StaticPointer { offset, target, addend, loc: value.loc })
                }
                (None, number) => write_number(number as u128),
            },
        }
        Some(())
    }

    pub(super) fn constant_place(&self, place: &Expr) -> Option<Address> {
        match &place.kind {
            ExprKind::Symbol(id) if !self.unit.symbols[*id].properties.thread_local => {
                Some((Some(*id), 0))
            }
            ExprKind::Deref(pointer) => self.constant_address(pointer),
            ExprKind::Member { base, offset, .. } => {
                displaced(self.constant_place(base), (*offset).into())
            }
            _ => None,
        }
    }

    /// The value of a pointer, or of an integer as wide, if the linker can work it out.
    pub(super) fn constant_address(&self, value: &Expr) -> Option<Address> {
        value.ty.as_int_or_address().filter(|int| int.bytes() == 8)?;
        match &value.kind {
            ExprKind::Int(number) => Some((None, *number as i64)),
            ExprKind::AddressOf(place) => self.constant_place(place),
            ExprKind::Convert(inner) => self.constant_address(inner),
            ExprKind::PointerAdd(operands) | ExprKind::Arithmetic(Arithmetic::Add, operands) => {
                let [left, right] = &**operands;
                let (address, bytes) =
                    right.as_int().map(|n| (left, n)).or(left.as_int().map(|n| (right, n)))?;
                displaced(self.constant_address(address), bytes)
            }
            ExprKind::Arithmetic(Arithmetic::Subtract, operands) => {
                let (base, bytes) = self.constant_address(&operands[1])?;
                let (symbol, offset) = self.constant_address(&operands[0])?;
                let symbol =
                    if base.is_none() { symbol } else { (base == symbol).then_some(None)? };
                Some((symbol, offset.wrapping_sub(bytes)))
            }
            ExprKind::Load(place) if self.needs_constant => {
                let (source, start) = self.constant_source(place)?;
                let pointer = pointers_in(source, start, 8)
                    .first()
                    .filter(|pointer| pointer.offset == start)?;
                Some((Some(pointer.target), pointer.addend))
            }
            _ => None,
        }
    }

    /// The data that a place lies in and its offset there, if the data is a literal or `const`.
    fn constant_source(&self, place: &Expr) -> Option<(&StaticData, u64)> {
        let (symbol, offset) =
            self.constant_place(place).filter(|_| place.bit_field().is_none())?;
        let symbol = &self.unit.symbols[symbol?];
        match &symbol.definition {
            Definition::Data(data) if symbol.properties.read_only || symbol.name.is_empty() => {
                Some((data, u64::try_from(offset).ok().filter(|&offset| offset <= data.size)?))
            }
            _ => None,
        }
    }

    /// The number that a place holds for ever.
    pub(super) fn constant_in(&self, place: &Expr) -> Option<Expr> {
        if let ExprKind::Local(local) = place.kind {
            return self.function.constants.get(&local).cloned();
        }
        let (source, start) = self.constant_source(place).filter(|_| place.ty.is_scalar())?;
        let (ty, loc) = (place.ty.unqualified(), place.loc);
        let number_at = |start: u64, ty: &Type| {
            let bytes = bytes_in(source, start, ty.bytes());
            let bits = bytes.iter().rev().fold(0, |bits, &byte| bits << 8 | u128::from(byte));
            match ty.as_float() {
                Some(float) => Expr::new(ExprKind::Float(float.decode(bits)), ty.clone(), loc),
                None => Expr::int(bits as i128, ty.clone(), loc),
            }
        };
        pointers_in(source, start, ty.bytes()).is_empty().then(|| match ty.is_complex() {
            true => super::complex::from_parts(
                number_at(start, ty.real()),
                number_at(start + ty.bytes() / 2, ty.real()),
            ),
            false => number_at(start, &ty),
        })
    }
}

fn not_constant(value: &Expr) -> Error {
    Error::new(value.loc, "a static variable's initial value must be a constant")
}

fn displaced(address: Option<Address>, bytes: i128) -> Option<Address> {
    address.map(|(symbol, offset)| (symbol, offset.wrapping_add(bytes as i64)))
}

/// Shorter than `size` where the rest is zero.
fn bytes_in(data: &StaticData, start: u64, size: u64) -> &[u8] {
    let rest = data.bytes.get(start as usize..).unwrap_or(&[]);
    &rest[..rest.len().min(size as usize)]
}

fn pointers_in(data: &StaticData, start: u64, size: u64) -> &[StaticPointer] {
    let index_at = |offset| data.pointers.partition_point(|pointer| pointer.offset < offset);
    &data.pointers[index_at(start)..index_at(start + size)]
}

fn write_bytes(data: &mut StaticData, offset: u64, bytes: &[u8]) {
    let (start, end) = (offset as usize, offset as usize + bytes.len());
    if start < data.bytes.len() || bytes.iter().any(|&byte| byte != 0) {
        data.bytes.resize(data.bytes.len().max(end), 0);
        data.bytes[start..end].copy_from_slice(bytes);
    }
}

fn write_bit_field(data: &mut StaticData, offset: u64, bits: BitField, value: i128) {
    for bit in (0..bits.width).filter(|bit| value >> bit & 1 == 1).map(|bit| bit + bits.shift) {
        let byte = offset + u64::from(bit / 8);
        let old = data.bytes.get(byte as usize).copied().unwrap_or(0);
        write_bytes(data, byte, &[old | 1 << (bit % 8)]);
    }
}
