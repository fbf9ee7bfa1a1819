//! The proposers. None of this is trusted: whatever they suggest goes to the checker.

mod bounds;
mod invariants;
mod layout;
mod linear_program;
mod measure;
mod preconditions;
mod regions;
mod results;

pub use invariants::propose_invariants;
pub use layout::strides;
pub use measure::measures;
pub use preconditions::{Wishes, drop_needless_preconditions, propose_numbers};
pub use regions::propose_regions;
