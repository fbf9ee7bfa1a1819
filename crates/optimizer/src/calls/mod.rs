//! Passes over calls.

mod inlining;
mod recursion;
mod roots;
mod shortcuts;
mod tail;

pub use inlining::inline_calls;
pub use recursion::{inline_recursion, merge_recursive_calls};
pub use roots::{guard_domain_errors, root_operand, split_square_roots};
pub use shortcuts::inline_shortcuts;
pub use tail::loop_tail_calls;
