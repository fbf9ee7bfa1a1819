//! The primitives that the pool's protocols are written against.
//!
//! The model checks in `tests/` compile `ledger.rs` and `sleep.rs` a second time, next to a module
//! of this name that holds loom's primitives. So those two files may import nothing else of the
//! crate.

pub use std::sync::atomic::{AtomicU64, AtomicUsize, fence};
pub use std::sync::{Condvar, Mutex};
