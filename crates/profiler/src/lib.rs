//! Internal to forkast: counters, profiles and probabilistic data flow.
//!
//! | Part | Job |
//! |---|---|
//! | [`Counters`] | what tier 1 counts, for the optimizer |
//! | [`Recording`] | what `forkast profile` counts, over a whole run |
//! | [`profile`] | the result, and its file |
//! | [`WarmStart`] | a profile's counts, given back to the optimizer |
//! | [`dataflow`] | reaching definitions and liveness, as probabilities |
//! | [`report`] | text, JSON and HTML |
//!
//! A profile decides what is worth doing and never what is safe, so no count needs to be right for
//! the program to be. This crate opens no file.

mod counters;
pub mod dataflow;
mod emit;
pub mod profile;
mod recording;
pub mod report;
mod shape;
mod warm;

pub use counters::{Counters, Observations, Purpose};
pub use profile::Profile;
pub use recording::{Recording, SitePlan};
pub use warm::WarmStart;
