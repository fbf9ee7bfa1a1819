//! From a file's bytes to tokens that know where they came from.

mod columns;
mod encoding;
mod lexer;
mod preprocess;
mod scanner;
mod source_map;

pub use encoding::{decode, unescape_byte};
pub use lexer::lex;
pub use preprocess::{Preprocessed, preprocess};
pub use scanner::{Lexeme, Scanner};
pub use source_map::SourceMap;

use std::path::Path;
use std::sync::Arc;

/// A `#line` directive can name anything, so only regular files are read.
pub fn read_text(path: &Path) -> Option<Arc<str>> {
    let bytes = path.is_file().then(|| std::fs::read(path))?.ok()?;
    Some(decode(&bytes).into())
}
