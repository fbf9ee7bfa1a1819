//! Passes over loads, stores and stack slots.

mod layout;
mod slots;

pub use slots::promote_slots;
