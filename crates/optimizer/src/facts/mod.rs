//! Questions about a function that passes share. Nothing here changes code.

mod alias;
mod conditions;
mod effects;
mod frequencies;
mod scopes;
mod values;

pub use alias::{Aliases, Object, is_always_readable};
pub use conditions::Conditions;
pub use effects::{Access, Summaries, accesses, function_effects, library_footprint};
pub use frequencies::Frequencies;
pub use scopes::is_declared_within;
pub use values::{
    Homes, binary_parts, cast_operand, constant_offset, incoming, is_comparison, is_speculable,
    size, use_counts, uses_in,
};
