//! From a file's bytes to tokens that know where they came from.

mod encoding;

pub use encoding::{clean, decode, repair};

pub fn read_text(path: &std::path::Path) -> Option<std::sync::Arc<str>> {
    std::fs::read(path).ok().map(|bytes| decode(&bytes).into())
}
