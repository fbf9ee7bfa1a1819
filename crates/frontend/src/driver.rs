//! Taking each file through the stages, and then linking them all.

use crate::flags::Language;
use crate::input::{self, Preprocessed, SourceMap};
use crate::link::{self, Checked};
use crate::syntax::Syntax;
use crate::{Diagnostics, Options, Source, check, dialect, limits, parallel};
use forkast_ir::Module;
use rayon::prelude::*;

/// Compiles and links a whole program.
pub fn compile(options: &Options) -> Result<Module, Diagnostics> {
    link_all(check_all(options), options.library)
}

/// Once a process has had a second thread, the C library takes locks for ever, so one file is
/// checked on the calling thread.
fn check_all(options: &Options) -> Vec<Result<Checked, Diagnostics>> {
    let check = |source| check_file(source, options);
    let in_parallel = || {
        let cores = std::thread::available_parallelism().ok()?.get();
        let threads =
            Some(cores.min(options.sources.len()).min(limits::THREADS)).filter(|&n| n > 1)?;
        // Files differ so much in size that each is a task of its own.
        let sources = options.sources.par_iter().with_max_len(1);
        let builder = rayon::ThreadPoolBuilder::new().num_threads(threads);
        builder
            .build_scoped(
                |thread| thread.run(),
                |pool| pool.install(|| sources.map(check).collect()),
            )
            .ok()
    };
    let checked = (options.sources.len() > 1).then(in_parallel).flatten();
    checked.unwrap_or_else(|| options.sources.iter().map(check).collect())
}

fn check_file(source: &Source, options: &Options) -> Result<Checked, Diagnostics> {
    let &Options { ref flags, parallelism, .. } = options;
    let language = Language::of(source.flags.compiler.iter().chain(&flags.compiler));
    let language = Language { parallelism, ..language };
    let map = SourceMap::new(source.directory.clone().unwrap_or_default());
    check_preprocessed(&input::preprocess(source, flags)?, language, map)
}

pub fn check_preprocessed(
    input: &Preprocessed,
    language: Language,
    mut map: SourceMap,
) -> Result<Checked, Diagnostics> {
    let texts = parallel::Texts::new();
    let translated = input::lex(input, &mut map)
        .and_then(|tokens| parallel::rewrite(tokens, language.parallelism, &texts))
        .and_then(|tokens| dialect::translate(tokens, language, &map));
    let dialect::Translated { tokens, pragmas, bodies, depth } =
        translated.map_err(|error| map.render(&error))?;
    let mut errors = Vec::new();
    let unit = stacker::grow(limits::stack_bytes(depth), || {
        let (syntax, tree) = Syntax::parse(tokens, &bodies, &mut errors)?;
        let unit = check::check(&tree, &syntax, &pragmas, &map, language, &mut errors);
        errors.is_empty().then_some(unit)
    });
    errors.sort_by_key(|error| (std::cmp::Reverse(error.loc.file), error.loc));
    match unit {
        Some(unit) => Ok(Checked { unit, map, depth }),
        None => Err(errors.iter().take(limits::ERRORS).map(|error| map.render(error)).collect()),
    }
}

/// Even dropping a tree recurses, so the units end their life on the large stack.
pub fn link_all(
    results: Vec<Result<Checked, Diagnostics>>,
    is_library: bool,
) -> Result<Module, Diagnostics> {
    let depth = results.iter().flatten().map(|checked| checked.depth).max().unwrap_or(0);
    stacker::grow(limits::stack_bytes(depth), move || {
        if results.iter().any(Result::is_err) {
            return Err(results.into_iter().filter_map(Result::err).collect());
        }
        link::link(&results.into_iter().flatten().collect(), is_library)
    })
}
