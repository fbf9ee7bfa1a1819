//! Loop passes, and what they and the vectorizer know about loops.

mod addresses;
mod evolution;
mod extents;
mod guards;
mod hoist;
mod nest;
mod polynomial;
mod promote;
mod rotate;
mod strips;
mod trips;
mod unroll;
mod unswitch;
mod widen;

pub use addresses::rewrite_addresses;
pub use evolution::Evolution;
pub use extents::{Extent, Separations, Span};
pub use guards::{Guards, NEVER, USUALLY};
pub use hoist::hoist_invariants;
pub use nest::{Batch, Depth, Nest, Shape};
pub use polynomial::Poly;
pub use promote::promote_cells;
pub use rotate::rotate_loops;
pub use strips::Strip;
pub use trips::Trips;
pub use unroll::{UnrollLimits, remove_idle_loops, unroll_completely, unroll_partly};
pub use unswitch::unswitch_loops;
