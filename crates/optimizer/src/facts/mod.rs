//! Questions about a function that passes share. Nothing here changes code.

mod conditions;
mod frequencies;
mod values;

pub use conditions::Conditions;
pub use frequencies::Frequencies;
pub use values::{
    Homes, binary_parts, cast_operand, constant_offset, incoming, use_counts, uses_in,
};
