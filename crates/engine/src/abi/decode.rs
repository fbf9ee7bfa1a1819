//! Finding the lengths and the relative operands of the instructions that Cranelift emits.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Relative {
    None,
    /// A jump, with its condition code if it has one, to this many bytes past its end.
    Jump(Option<u8>, i32),
    /// Ends with the displacement of a direct call.
    Call,
    /// An indirect call, a return or a trap: it has no relative operand, but control leaves here.
    Leaves,
    /// Has the displacement of a memory operand at this offset.
    Memory(usize),
}

#[derive(Clone, Copy, Debug)]
pub struct Decoded {
    pub length: usize,
    pub relative: Relative,
}

const OPERAND_SIZE_PREFIX: u8 = 0x66;

/// The instruction at the start of `code`, if it is one that we know.
pub fn decode(code: &[u8]) -> Option<Decoded> {
    let is_prefix =
        |byte: &u8| matches!(*byte, OPERAND_SIZE_PREFIX | 0xf0 | 0xf2 | 0xf3 | 0x40..=0x4f);
    let (prefixes, rest) = code.split_at(code.iter().position(|byte| !is_prefix(byte))?);
    // The opcode map, and the offset of the opcode.
    let (map, opcode_at) = match *rest {
        [0x0f, 0x38, ..] => (2, 2),
        [0x0f, 0x3a, ..] => (3, 2),
        [0x0f, ..] => (1, 1),
        [0xc5, ..] => (1, 2),
        [0xc4, vex, ..] => (vex & 0x1f, 3),
        [0x62, evex, ..] => (evex & 0x07, 4),
        _ => (0, 0),
    };
    let (&opcode, operands) = rest.get(opcode_at..)?.split_first()?;
    let start = prefixes.len() + opcode_at + 1;
    let near = || Some(i32::from_le_bytes(*operands.first_chunk()?));
    let short = || Some(i32::from(*operands.first()? as i8));
    let (bytes, relative) = match (map, opcode) {
        (0, 0x70..=0x7f) => (1, Relative::Jump(Some(opcode & 0xf), short()?)),
        (1, 0x80..=0x8f) => (4, Relative::Jump(Some(opcode & 0xf), near()?)),
        (0, 0xeb) => (1, Relative::Jump(None, short()?)),
        (0, 0xe9) => (4, Relative::Jump(None, near()?)),
        (0, 0xe8) => (4, Relative::Call),
        (0, 0xc3 | 0xcc) | (1, 0x0b) => (0, Relative::Leaves),
        (0, 0xff)
            if operands.first()? & 0x38 == 0x10
                && let (bytes, false) = address(operands)? =>
        {
            (bytes, Relative::Leaves)
        }
        _ => {
            let (has_address, immediate) = form(map, opcode, prefixes, operands.first().copied())?;
            let (bytes, is_relative) = if has_address { address(operands)? } else { (0, false) };
            let relative = if is_relative { Relative::Memory(start + 1) } else { Relative::None };
            (bytes + immediate, relative)
        }
    };
    Some(Decoded { length: start + bytes, relative }).filter(|it| it.length <= code.len())
}

/// Whether the opcode takes a ModRM byte, and the size of its immediate.
fn form(map: u8, opcode: u8, prefixes: &[u8], next: Option<u8>) -> Option<(bool, usize)> {
    let is_64_bit = matches!(prefixes.last(), Some(0x48..=0x4f));
    let word = if prefixes.contains(&OPERAND_SIZE_PREFIX) && !is_64_bit { 2 } else { 4 };
    let is_test = next.is_some_and(|modrm| modrm & 0x38 == 0);
    Some(match (map, opcode) {
        (0, ..0x40) => *[(true, 0), (true, 0), (true, 0), (true, 0), (false, 1), (false, word)]
            .get(usize::from(opcode % 8))?,
        (0, 0x50..=0x5f | 0x90..=0x99) | (1, 0xc8..=0xcf) => (false, 0),
        (0, 0xa8 | 0xb0..=0xb7) => (false, 1),
        (0, 0xb8..=0xbf) if is_64_bit => (false, 8),
        (0, 0xa9 | 0xb8..=0xbf) => (false, word),
        (0, 0xf6) if is_test => (true, 1),
        (0, 0xf7) if is_test => (true, word),
        (0, 0x6b | 0x80 | 0x83 | 0xc0 | 0xc1 | 0xc6) => (true, 1),
        (0, 0x69 | 0x81 | 0xc7) => (true, word),
        (0, 0x63 | 0x84..=0x8b | 0x8d | 0x8f | 0xd0..=0xd3 | 0xf6 | 0xf7 | 0xfe | 0xff) => {
            (true, 0)
        }
        (1, 0x70..=0x73 | 0xa4 | 0xac | 0xba | 0xc2 | 0xc4..=0xc6) | (3, _) => (true, 1),
        (1 | 2, _) => (true, 0),
        _ => return None,
    })
}

/// The size of a ModRM byte with what follows it, and whether it is relative to the instruction.
fn address(bytes: &[u8]) -> Option<(usize, bool)> {
    let modrm = *bytes.first()?;
    let (mode, has_index) = (modrm >> 6, modrm & 7 == 4);
    if mode == 3 {
        return Some((1, false));
    }
    let base = if has_index { bytes.get(1)? & 7 } else { modrm & 7 };
    let has_no_base = mode == 0 && base == 5;
    let displacement = if has_no_base { 4 } else { [0, 1, 4][usize::from(mode)] };
    Some((1 + usize::from(has_index) + displacement, has_no_base && !has_index))
}
