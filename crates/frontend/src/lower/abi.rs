//! The System V calling convention for x86-64: where each argument and result travels.

use crate::types::{Float, Kind, Type};
use forkast_ir::{Param, Signature, SignatureData, Type as Ir};
use smallvec::{SmallVec, smallvec};

const INTEGER_REGISTERS: u64 = 6;
const VECTOR_REGISTERS: u64 = 8;

/// The layout of a `va_list`, and of the area where a variadic function saves its registers.
pub mod va_list {
    pub const OVERFLOW_AREA: i64 = 8;
    pub const SAVE_AREA: i64 = 16;

    /// One kind of register.
    pub struct Bank {
        /// The member of the `va_list` with the offset of the next one in the save area.
        pub cursor: i64,
        pub stride: i64,
        pub end: i64,
    }

    pub const INTEGERS: Bank = Bank { cursor: 0, stride: 8, end: 48 };
    pub const VECTORS: Bank = Bank { cursor: 4, stride: 16, end: 176 };
}

/// One register for each eight bytes of a value, or one vector for all sixteen.
pub type Registers = SmallVec<[Ir; 4]>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Passing {
    /// None at all for `void` and an empty structure.
    Registers(Registers),
    /// Only for a result: on the x87 stack, shown as two integers for each number.
    X87(Registers),
    /// An argument on the stack, after eight spare bytes if `padded`; a result through a pointer.
    Memory { padded: bool },
}

pub struct Convention {
    pub signature: Signature,
    pub result: Passing,
    pub arguments: Vec<Passing>,
}

impl Convention {
    pub fn new<'t>(
        result: &Type,
        arguments: impl IntoIterator<Item = &'t Type>,
        variadic: bool,
    ) -> Convention {
        let result = classify(result);
        let mut data = SignatureData { variadic, ..SignatureData::default() };
        let mut used = Used::default();
        match &result {
            Passing::Registers(registers) => data.returns = registers.to_vec(),
            Passing::X87(registers) => {
                (data.returns, data.x87_returns) = (registers.to_vec(), true)
            }
            Passing::Memory { .. } => {
                data.params.push(Param::StructReturn);
                used.integers = 1;
            }
        }
        let arguments = arguments.into_iter().map(|ty| used.assign(ty, &mut data.params)).collect();
        Convention { signature: Signature::new(data), result, arguments }
    }
}

#[derive(Default)]
struct Used {
    integers: u64,
    vectors: u64,
    stack_bytes: u64,
}

impl Used {
    fn assign(&mut self, ty: &Type, params: &mut Vec<Param>) -> Passing {
        if let Passing::Registers(registers) = classify(ty) {
            let integers = registers.iter().filter(|register| register.is_int()).count() as u64;
            let (integers, vectors) =
                (self.integers + integers, self.vectors + registers.len() as u64 - integers);
            let fits = integers <= INTEGER_REGISTERS && vectors <= VECTOR_REGISTERS;
            // The backend moves one word to the stack by itself, but would split a larger value.
            if fits || ty.bytes() <= 8 {
                match fits {
                    true => (self.integers, self.vectors) = (integers, vectors),
                    false => self.stack_bytes += 8,
                }
                params.extend(registers.iter().copied().map(Param::Value));
                return Passing::Registers(registers);
            }
        }
        let padded = !self.stack_bytes.is_multiple_of(stack_alignment(ty));
        params.extend(padded.then_some(Param::ByValue(8)));
        params.push(Param::ByValue(stack_size(ty) as u32));
        self.stack_bytes += stack_size(ty) + if padded { 8 } else { 0 };
        Passing::Memory { padded }
    }
}

pub fn stack_size(ty: &Type) -> u64 {
    ty.bytes().next_multiple_of(8)
}

pub fn stack_alignment(ty: &Type) -> u64 {
    Type::from(ty.kind.clone()).align().clamp(8, 16)
}

/// The ABI's classes for eight bytes.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Class {
    Empty,
    Integer,
    Sse,
    SseUp,
    X87,
    X87Up,
    Memory,
}

impl Class {
    fn merge(self, other: Class) -> Class {
        match (self, other) {
            (Class::Empty, class) | (class, Class::Empty) => class,
            _ if self == other => self,
            (Class::Memory, _) | (_, Class::Memory) => Class::Memory,
            (Class::Integer, _) | (_, Class::Integer) => Class::Integer,
            (Class::X87 | Class::X87Up, _) | (_, Class::X87 | Class::X87Up) => Class::Memory,
            _ => Class::Sse,
        }
    }
}

/// How a value travels while registers last.
pub fn classify(ty: &Type) -> Passing {
    let size = ty.bytes();
    if ty.is_complex() && ty.real().as_float() == Some(Float::Extended) {
        return Passing::X87(smallvec![Ir::I64; 4]);
    }
    let mut classes = [Class::Empty; 2];
    if size > 16 {
        return Passing::Memory { padded: false };
    }
    mark(ty, 0, &mut classes);
    match classes {
        [Class::X87, Class::X87Up] => Passing::X87(smallvec![Ir::I64; 2]),
        [Class::Sse, Class::SseUp] => Passing::Registers(smallvec![Ir::I64x2]),
        _ if classes
            .iter()
            .any(|class| matches!(class, Class::Memory | Class::X87 | Class::X87Up)) =>
        {
            Passing::Memory { padded: false }
        }
        _ => {
            let count =
                classes.iter().rposition(|&class| class != Class::Empty).map_or(0, |last| last + 1);
            let register = |index: usize| match (
                classes[index] == Class::Integer,
                size <= 8 * index as u64 + 4,
            ) {
                (true, true) => Ir::I32,
                (true, false) => Ir::I64,
                (false, true) => Ir::F32,
                (false, false) => Ir::F64,
            };
            Passing::Registers((0..count).map(register).collect())
        }
    }
}

/// Merges into `classes` those of a part at `offset`, in a value of at most sixteen bytes.
fn mark(ty: &Type, offset: u64, classes: &mut [Class; 2]) {
    let size = ty.bytes();
    let own: &[Class] = match &ty.kind {
        _ if size == 0 => return,
        Kind::Complex(element) | Kind::Array(element, _) => {
            return (0..size / element.bytes())
                .for_each(|i| mark(element, offset + i * element.bytes(), classes));
        }
        Kind::Record(record) => {
            for member in record.layout().iter().flat_map(|layout| &layout.members) {
                let start = offset + member.offset;
                let Some(bits) = member.bits else {
                    mark(&member.ty, start, classes);
                    continue;
                };
                for byte in start..start + u64::from(bits.shift + bits.width).div_ceil(8) {
                    classes[byte as usize / 8] = classes[byte as usize / 8].merge(Class::Integer);
                }
            }
            return;
        }
        _ if !offset.is_multiple_of(size) => &[Class::Memory],
        Kind::Unsupported(..) => &[Class::Memory],
        Kind::Float(Float::Extended) => &[Class::X87, Class::X87Up],
        Kind::Float(Float::Quad) => &[Class::Sse, Class::SseUp],
        Kind::Float(_) => &[Class::Sse],
        _ if size == 16 => &[Class::Integer, Class::Integer],
        _ => &[Class::Integer],
    };
    for (class, &new) in classes[offset as usize / 8..].iter_mut().zip(own) {
        *class = class.merge(new);
    }
}
