//! Limits on nesting and size. They keep time, memory and stack bounded on any input.

/// Brackets of any kind inside one another.
pub const BRACKET_DEPTH: usize = 1_000;

/// Operators, `else`s and statement heads that enclose one another without brackets.
pub const CHAIN_LENGTH: usize = 50_000;

/// The parser copies what parentheses and square brackets enclose once for each pair around it. A
/// file may make it copy this many tokens, and `COPIES_PER_TOKEN` more for each token that it has.
pub const COPIED_TOKENS: usize = 6_000_000;
pub const COPIES_PER_TOKEN: usize = 2;

/// Pointers, arrays, functions and structures inside one another, through typedefs too.
pub const TYPE_DEPTH: u16 = 1_000;

/// Tokens in one file after preprocessing. Each takes about 400 bytes while the file is checked.
pub const TOKENS: usize = 6_000_000;

/// Bytes in one file, before or after preprocessing.
pub const SOURCE_BYTES: u64 = 256 << 20;

pub const OBJECT_BYTES: u64 = 1 << 46;

/// The part of a static object up to its last nonzero byte.
pub const INITIALIZED_BYTES: u64 = 1 << 30;

/// Values that the range designators of one initializer may add.
pub const REPEATED_VALUES: u64 = 1 << 22;

pub const ALIGNMENT: u64 = 1 << 28;

/// Files checked side by side. Each thread reserves address space for a stack and a heap.
pub const THREADS: usize = 16;

/// Errors shown for one file.
pub const ERRORS: usize = 20;

/// The stack that parsing, checking and lowering need for a syntax tree of this depth. Only the
/// pages that get used are ever backed by memory.
pub fn stack_bytes(depth: usize) -> usize {
    let per_level = if cfg!(debug_assertions) { 16 << 10 } else { 6 << 10 };
    (16 << 20) + depth * per_level
}
