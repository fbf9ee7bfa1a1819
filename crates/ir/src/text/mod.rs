//! The text form, for dumps and for tests.
//!
//! ```text
//! global @limit size 4 align 4 readonly = 0a 00 00 00
//! declare @abs(i32) -> (i32)
//!
//! func @clamp(i32) -> (i32) {
//!   slot s0 size 4 align 4
//! b0(v0: i32):
//!   v1: i32 = call @abs, v0
//!   v2: i32 = load @limit
//!   v3: i8 = slt v1, v2
//!   br v3, b1(v1) weight 90, b1(0:i32) weight 10
//! b1(v4: i32):
//!   ret v4
//! }
//! ```
//!
//! A call shows its signature, as in `call (byval 24, i32, ...) -> () @f, s0, 1:i32`, only when
//! the types of its operands and results do not tell it. `;` starts a comment.

mod parse;
mod print;

pub use parse::{ParseError, parse};
pub use print::{print_function, print_module};
