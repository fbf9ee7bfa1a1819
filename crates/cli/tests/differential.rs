//! Every C file under `tests/c/` must behave as `cc` builds it, in every mode.
//!
//! `FORKAST_TEST=text cargo test differential` runs only the files with `text` in their paths.

use crate::harness::{Case, MODES, fixture};
use rayon::prelude::*;
use std::path::{Path, PathBuf};

fn c_files(path: &Path) -> Vec<PathBuf> {
    match path.read_dir() {
        Ok(entries) => entries.flat_map(|entry| c_files(&entry.unwrap().path())).collect(),
        Err(_) if path.extension() == Some("c".as_ref()) => vec![path.into()],
        Err(_) => Vec::new(),
    }
}

#[test]
fn every_program_behaves_as_its_native_build() {
    let filter = std::env::var("FORKAST_TEST").unwrap_or_default();
    let root = fixture("c");
    let mut files = c_files(&root);
    files.retain(|path| path.strip_prefix(&root).unwrap().to_string_lossy().contains(&filter));
    files.sort();
    assert!(!files.is_empty(), "no file matches {filter:?}");
    let differences: Vec<String> =
        files.par_iter().filter_map(|path| Case::file(path).difference(MODES)).collect();
    assert!(
        differences.is_empty(),
        "{} differ:\n\n{}",
        differences.len(),
        differences.join("\n\n")
    );
}
