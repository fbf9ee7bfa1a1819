//! Passes over loads, stores and stack slots.

mod blocks;
mod layout;
mod reuse;
mod slots;
mod stores;

pub use blocks::expand_small_blocks;
pub use reuse::{contents, reuse_values};
pub use slots::promote_slots;
pub use stores::remove_dead_stores;
