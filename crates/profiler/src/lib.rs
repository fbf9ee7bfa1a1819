//! Internal to forkast: counters, profiles and probabilistic data flow.
//!
//! [`Counters`] are what tier 1 counts, for the optimizer. A profile decides what is worth doing
//! and never what is safe, so no count needs to be right for the program to be.

mod counters;
mod emit;

pub use counters::{Counters, ExpectedValue, Purpose};
