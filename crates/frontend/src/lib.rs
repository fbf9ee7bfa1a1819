//! Internal to forkast: C source to IR.
//!
//! ```text
//! each file, side by side:  input ─► dialect ─► syntax ─► check ─► tree
//! then the whole program:   link, which calls lower for each function that it reaches
//! ```
//!
//! | Module | Its one job |
//! |---|---|
//! | `input` | encodings, the system's preprocessor, tokens with their original places |
//! | `dialect` | rewriting GNU and old C into what lang-c parses; the limits on nesting |
//! | `syntax` | running lang-c, and explaining its errors |
//! | `check` | names, types, constants and initializers; every error in valid syntax |
//! | `link` | which definition a name means, and what is reachable |
//! | `lower` | IR for one function; the calling convention |
//!
//! No thread outlives [`compile`], and a program of one file starts none.

mod check;
mod compile_commands;
mod diagnostics;
mod dialect;
mod error;
mod flags;
mod input;
mod limits;
mod link;
mod literal;
mod lower;
mod options;
mod routines;
mod syntax;
mod tree;
mod types;

pub use diagnostics::Diagnostics;
pub use flags::Flags;
pub use options::{Options, Source};

use flags::Language;
use forkast_ir::Module;
use input::SourceMap;
use link::Checked;
use rayon::prelude::*;

/// Compiles and links a whole program.
pub fn compile(options: &Options) -> Result<Module, Diagnostics> {
    let (mut units, mut errors, mut depth) = (Vec::new(), Vec::new(), 0);
    for (result, unit_depth) in check_all(options) {
        depth = depth.max(unit_depth);
        match result {
            Ok(unit) => units.push(unit),
            Err(diagnostics) => errors.push(diagnostics),
        }
    }
    // Even dropping a tree recurses, so the units move to the large stack.
    stacker::grow(limits::stack_bytes(depth), move || match errors.is_empty() {
        true => link::link(&units.into_iter().collect(), options.library),
        false => {
            drop(units);
            Err(errors.into_iter().collect())
        }
    })
}

/// Once a process has had a second thread, the C library takes locks for ever, so one file is
/// checked on the calling thread.
fn check_all(options: &Options) -> Vec<(Result<Checked, Diagnostics>, usize)> {
    let check = |source| check_file(source, &options.flags);
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let threads = cores.min(options.sources.len()).min(limits::THREADS);
    let in_parallel = || {
        let run = |pool: &rayon::ThreadPool| {
            pool.install(|| options.sources.par_iter().with_max_len(1).map(check).collect())
        };
        rayon::ThreadPoolBuilder::new()
            .num_threads(threads)
            .build_scoped(|thread| thread.run(), run)
            .ok()
    };
    (threads > 1)
        .then(in_parallel)
        .flatten()
        .unwrap_or_else(|| options.sources.iter().map(check).collect())
}

/// Also gives a bound on the depth of the file's trees.
fn check_file(source: &Source, flags: &Flags) -> (Result<Checked, Diagnostics>, usize) {
    let language = Language::of(source.flags.compiler.iter().chain(&flags.compiler));
    let preprocessed = match input::preprocess(source, flags) {
        Ok(preprocessed) => preprocessed,
        Err(diagnostics) => return (Err(diagnostics), 0),
    };
    let mut map = SourceMap::new(source.directory.clone().unwrap_or_default());
    let translated = input::lex(&preprocessed, &mut map)
        .and_then(|tokens| dialect::translate(tokens, language, &map));
    let dialect::Translated { tokens, pragmas, bodies, depth } = match translated {
        Ok(translated) => translated,
        Err(error) => return (Err(map.render(&error)), 0),
    };
    let mut errors = Vec::new();
    let unit = stacker::grow(limits::stack_bytes(depth), || {
        let (syntax, tree) = syntax::Syntax::parse(tokens, &bodies, &mut errors)?;
        Some(check::check(&tree, &syntax, &pragmas, &map, language, &mut errors))
            .filter(|_| errors.is_empty())
    });
    let result = match unit {
        Some(unit) => Ok(Checked { unit, map }),
        None => Err(errors.iter().take(limits::ERRORS).map(|error| map.render(error)).collect()),
    };
    (result, depth)
}
