//! Assembling Cranelift's output once more, for what it leaves undone.
//!
//! - A small loop is moved to where it spans the fewest cache lines.
//! - A jump to an interpreter's dispatch becomes a copy of it, which is predicted on its own.
//! - A jump takes two bytes where that reaches.
//! - A call's displacement lies where it can be patched while threads run it.
//! - A division loses the tests around it, so that the processor raises SIGFPE as it does natively.
//! - The frame pointer is not set up unless it is used.

use super::decode::{Relative, decode};
use super::is_patchable;
use std::ops::Range;

/// The code must start at a multiple of this.
pub const CACHE_LINE: usize = 64;
/// In a longer loop, one more line hardly matters.
const LONGEST_ALIGNED_LOOP: usize = 4 * CACHE_LINE;
/// The most instructions and jumps on the way to a jump table that are copied.
const LONGEST_DISPATCH: usize = 24;
const CONSTANT_ALIGNMENT: usize = 16;
const NOT_ZERO: u8 = 5;
const LONG_NOPS: [&[u8]; 9] = [
    &[0x90],
    &[0x66, 0x90],
    &[0x0f, 0x1f, 0x00],
    &[0x0f, 0x1f, 0x40, 0x00],
    &[0x0f, 0x1f, 0x44, 0x00, 0x00],
    &[0x66, 0x0f, 0x1f, 0x44, 0x00, 0x00],
    &[0x0f, 0x1f, 0x80, 0x00, 0x00, 0x00, 0x00],
    &[0x0f, 0x1f, 0x84, 0x00, 0x00, 0x00, 0x00, 0x00],
    &[0x66, 0x0f, 0x1f, 0x84, 0x00, 0x00, 0x00, 0x00, 0x00],
];

/// What Cranelift made of one function. All the lists are in ascending order.
pub struct Assembled<'a> {
    pub bytes: &'a [u8],
    /// Constants follow from here on.
    pub code_length: usize,
    /// Each jump table follows its jump, and ends here.
    pub table_ends: &'a [usize],
    /// The offsets of divisions, and of the traps that their tests jump to.
    pub divisions: &'a [usize],
    pub frame: FrameUse,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FrameUse {
    /// The function calls nothing, and keeps nothing on the stack.
    None,
    /// It needs the stack aligned, which saving the frame pointer does.
    Alignment,
    /// It reaches its arguments on the stack through the frame pointer.
    Pointer,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Instruction(Relative),
    /// A jump to the piece with this index.
    Jump {
        condition: Option<u8>,
        target: usize,
        is_short: bool,
    },
    /// In place of a jump, the instructions from this piece up to an indirect jump.
    Dispatch {
        first: usize,
        length: usize,
    },
    Table,
    Constants,
    Removed,
}

struct Piece {
    old: Range<usize>,
    kind: Kind,
    /// If an innermost loop starts here, the index of its last piece.
    loop_end: Option<usize>,
    start: usize,
}

pub struct Reassembled {
    pub bytes: Vec<u8>,
    pieces: Vec<Piece>,
}

pub fn reassemble(input: &Assembled) -> Result<Reassembled, String> {
    let mut output = Reassembled { bytes: Vec::new(), pieces: split(input)? };
    output.resolve_jumps()?;
    output.remove_division_tests(input);
    output.remove_unused_frame(input);
    output.copy_dispatches();
    output.find_loops();
    while output.place() {}
    let mut bytes = Vec::with_capacity(input.bytes.len());
    for (index, piece) in output.pieces.iter().enumerate() {
        pad(&mut bytes, piece.start);
        output.emit(index, input.bytes, &mut bytes);
    }
    Ok(Reassembled { bytes, ..output })
}

fn split(input: &Assembled) -> Result<Vec<Piece>, String> {
    let piece = |old, kind| Piece { old, kind, loop_end: None, start: 0 };
    let mut pieces = Vec::new();
    let mut table_ends = input.table_ends.iter();
    let mut offset = 0;
    while offset < input.code_length {
        let code = &input.bytes[offset..input.code_length];
        let decoded = decode(code).ok_or_else(|| format!("no instruction at offset {offset}"))?;
        pieces.push(piece(offset..offset + decoded.length, Kind::Instruction(decoded.relative)));
        offset += decoded.length;
        // `jmp *%register`
        if let [0xff, 0xe0..=0xe7] | [0x41, 0xff, 0xe0..=0xe7] = code[..decoded.length] {
            let &end = table_ends.next().ok_or("an indirect jump has no table")?;
            pieces.push(piece(offset..end, Kind::Table));
            offset = end;
        }
    }
    pieces.push(piece(offset..input.bytes.len(), Kind::Constants));
    Ok(pieces)
}

impl Piece {
    fn length(&self) -> usize {
        match self.kind {
            Kind::Jump { is_short: true, .. } => 2,
            Kind::Jump { condition, .. } => 5 + usize::from(condition.is_some()),
            Kind::Dispatch { length, .. } => length,
            Kind::Removed => 0,
            _ => self.old.len(),
        }
    }
}

impl Reassembled {
    /// Where the byte that Cranelift put at `old` is now.
    pub fn moved(&self, old: usize) -> usize {
        let piece = &self.pieces[self.index_of(old)];
        piece.start + (old - piece.old.start).min(piece.length())
    }

    fn index_of(&self, old: usize) -> usize {
        self.pieces.partition_point(|piece| piece.old.start <= old) - 1
    }

    fn resolve_jumps(&mut self) -> Result<(), String> {
        for index in 0..self.pieces.len() {
            if let Kind::Instruction(Relative::Jump(condition, distance)) = self.pieces[index].kind
            {
                let old = self.pieces[index].old.end.wrapping_add_signed(distance as isize);
                let target = self.index_of(old);
                if self.pieces[target].old.start != old {
                    return Err(format!("a jump leads into an instruction, at offset {old}"));
                }
                self.pieces[index].kind = Kind::Jump { condition, target, is_short: true };
            }
        }
        Ok(())
    }

    fn remove_division_tests(&mut self, input: &Assembled) {
        for index in 1..self.pieces.len() {
            let Kind::Jump { condition: Some(condition), target, .. } = self.pieces[index].kind
            else {
                continue;
            };
            let offset = self.pieces[target].old.start;
            if input.divisions.binary_search(&offset).is_err() {
                continue;
            }
            let removed = match input.bytes[offset..] {
                // `test divisor; jz trap`, perhaps with the register allocator's moves in between
                [0x0f, 0x0b, ..] => match input.bytes[self.pieces[index - 1].old.clone()] {
                    [0x85, _] | [0x40..=0x4f, 0x85, _] => index - 1..index + 1,
                    _ => index..index + 1,
                },
                // `cmp $-1, divisor; jnz divide; mov $0, remainder; jmp done; divide: idiv; done:`
                _ if condition == NOT_ZERO && self.skips_remainder(index, target) => {
                    index - 1..target
                }
                _ => continue,
            };
            self.pieces[removed].iter_mut().for_each(|piece| piece.kind = Kind::Removed);
        }
    }

    /// A signed division has its operands set up just before it, so nothing else jumps right to it.
    fn skips_remainder(&self, jump: usize, division: usize) -> bool {
        let skip = Kind::Jump { condition: None, target: division + 1, is_short: true };
        division == jump + 3 && self.pieces[division - 1].kind == skip
    }

    fn remove_unused_frame(&mut self, input: &Assembled) {
        for piece in self.pieces.iter_mut().filter(|it| matches!(it.kind, Kind::Instruction(_))) {
            let is_unused = match input.bytes[piece.old.clone()] {
                // `mov %rsp, %rbp` and back. Cranelift's epilogue pops the rest of the frame first.
                [0x48, 0x89, 0xe5 | 0xec] => input.frame != FrameUse::Pointer,
                // `push %rbp` and `pop %rbp`
                [0x55 | 0x5d] => input.frame == FrameUse::None,
                _ => false,
            };
            if is_unused {
                piece.kind = Kind::Removed;
            }
        }
    }

    fn copy_dispatches(&mut self) {
        for index in 0..self.pieces.len() {
            if let Kind::Jump { condition: None, target, .. } = self.pieces[index].kind
                && let Some(path) = self.path_to_table(target)
            {
                let length = path.iter().map(|&piece| self.pieces[piece].length()).sum();
                self.pieces[index].kind = Kind::Dispatch { first: target, length };
            }
        }
    }

    /// The instructions that run from a piece on, if they soon end in a table's jump, whatever happens.
    fn path_to_table(&self, mut next: usize) -> Option<Vec<usize>> {
        let mut path = Vec::new();
        for _ in 0..LONGEST_DISPATCH {
            match self.pieces[next].kind {
                Kind::Table => return Some(path),
                Kind::Jump { condition: None, target: first, .. }
                | Kind::Dispatch { first, .. } => next = first,
                Kind::Instruction(Relative::None | Relative::Memory(_)) => {
                    path.push(next);
                    next += 1;
                }
                _ => return None,
            }
        }
        None
    }

    fn find_loops(&mut self) {
        let mut previous_end = 0;
        for index in 0..self.pieces.len() {
            if let Kind::Jump { target, .. } = self.pieces[index].kind
                && target <= index
                && self.pieces[index].old.end - self.pieces[target].old.start
                    <= LONGEST_ALIGNED_LOOP
                && (target > previous_end || self.pieces[target].loop_end == Some(previous_end))
            {
                self.pieces[target].loop_end = Some(index);
                previous_end = index;
            }
        }
    }

    /// Gives each piece its place, and tells whether some jump then had to grow.
    fn place(&mut self) -> bool {
        let mut offset = 0;
        for index in 0..self.pieces.len() {
            if let Some(end) = self.pieces[index].loop_end {
                let length: usize = self.pieces[index..=end].iter().map(Piece::length).sum();
                if (offset % CACHE_LINE + length).div_ceil(CACHE_LINE) > length.div_ceil(CACHE_LINE)
                {
                    offset = offset.next_multiple_of(CACHE_LINE);
                }
            }
            let piece = &mut self.pieces[index];
            let fits = |start: &usize| match piece.kind {
                Kind::Instruction(Relative::Call) => is_patchable(start + piece.length() - 4),
                Kind::Constants => {
                    start % CONSTANT_ALIGNMENT == piece.old.start % CONSTANT_ALIGNMENT
                }
                _ => true,
            };
            piece.start = (offset..).find(fits).expect("a place within a few bytes");
            offset = piece.start + piece.length();
        }
        let mut has_grown = false;
        for index in 0..self.pieces.len() {
            if let Kind::Jump { condition, target, is_short: true } = self.pieces[index].kind
                && i8::try_from(self.distance(index, self.pieces[target].start)).is_err()
            {
                self.pieces[index].kind = Kind::Jump { condition, target, is_short: false };
                has_grown = true;
            }
        }
        has_grown
    }

    /// From the end of a piece.
    fn distance(&self, index: usize, target: usize) -> i32 {
        let piece = &self.pieces[index];
        target as i32 - (piece.start + piece.length()) as i32
    }

    /// Appends a piece, which is either at its own place or part of a copy.
    fn emit(&self, index: usize, input: &[u8], bytes: &mut Vec<u8>) {
        let piece = &self.pieces[index];
        let old = &input[piece.old.clone()];
        let target_of = |base: usize, word: &[u8]| {
            let distance = i32::from_le_bytes(*word.first_chunk().expect("a displacement"));
            self.moved(base.wrapping_add_signed(distance as isize)) as i32
        };
        match piece.kind {
            Kind::Jump { condition, target, is_short } => {
                let distance = self.distance(index, self.pieces[target].start).to_le_bytes();
                match (condition, is_short) {
                    (None, true) => bytes.push(0xeb),
                    (None, false) => bytes.push(0xe9),
                    (Some(condition), true) => bytes.push(0x70 | condition),
                    (Some(condition), false) => bytes.extend([0x0f, 0x80 | condition]),
                }
                bytes.extend(&distance[..if is_short { 1 } else { 4 }]);
            }
            Kind::Instruction(Relative::Memory(at)) => {
                let end = (bytes.len() + old.len()) as i32;
                let distance = target_of(piece.old.end, &old[at..]) - end;
                bytes.extend([&old[..at], &distance.to_le_bytes(), &old[at + 4..]].concat());
            }
            Kind::Dispatch { first, .. } => {
                let path = self.path_to_table(first).expect("the path that was measured");
                path.into_iter().for_each(|copied| self.emit(copied, input, bytes));
            }
            Kind::Table => bytes.extend(old.chunks(4).flat_map(|entry| {
                (target_of(piece.old.start, entry) - piece.start as i32).to_le_bytes()
            })),
            Kind::Instruction(_) | Kind::Constants => bytes.extend(old),
            Kind::Removed => {}
        }
    }
}

/// Fills the gap before a piece.
fn pad(bytes: &mut Vec<u8>, end: usize) {
    while let Some(gap) = end.checked_sub(bytes.len() + 1) {
        bytes.extend(LONG_NOPS[gap.min(LONG_NOPS.len() - 1)]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn run(bytes: &[u8], code_length: usize, divisions: &[usize]) -> Reassembled {
        reassemble(&Assembled {
            bytes,
            code_length,
            table_ends: &[],
            divisions,
            frame: FrameUse::None,
        })
        .unwrap()
    }

    #[test]
    fn a_loop_moves_off_a_line_boundary_and_keeps_its_constant() {
        // 58 nops; top: addl 7(%rip), %eax; jne top; ret; .long 42
        let tail = [0x03, 0x05, 7, 0, 0, 0, 0x0f, 0x85, 0xf4, 0xff, 0xff, 0xff, 0xc3, 42, 0, 0, 0];
        let output = run(&[&[0x90; 58][..], &tail].concat(), 71, &[]);
        assert_eq!(output.moved(58), CACHE_LINE);
        assert_eq!(output.bytes[64..73], [0x03, 0x05, 17, 0, 0, 0, 0x75, 0xf8, 0xc3]);
        assert_eq!(output.bytes[70 + 17], 42);
    }

    #[test]
    fn a_far_jump_stays_long() {
        let code = [&[0xe9, 128, 0, 0, 0][..], &[0x90; 128], &[0xc3]].concat();
        assert_eq!(run(&code, code.len(), &[]).bytes, code);
    }

    #[test]
    fn a_division_loses_its_test() {
        // test %esi, %esi; jz trap; idiv %esi; ret; trap: ud2
        let code = [0x85, 0xf6, 0x0f, 0x84, 3, 0, 0, 0, 0xf7, 0xfe, 0xc3, 0x0f, 0x0b];
        assert_eq!(run(&code, code.len(), &[8, 11]).bytes[..5], code[8..]);
    }
}
