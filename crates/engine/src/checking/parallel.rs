//! Compiling a program as its parallel compiler would see it, and looking for its races.

use super::{Finding, ask, compile};
use crate::Error;
use forkast_analysis::races::race_findings;
use forkast_frontend::{Options, Parallelism};
use forkast_ir::{Marker, Module};
use forkast_optimizer::checking::expose_sharing;
use std::{fs, io};
use tempfile::TempDir;

/// Defines what OpenMP and Cilk define. The folder stands in for Cilk's header where the system has
/// none, and must be kept while the program is compiled.
pub fn announce(options: &mut Options) -> Result<TempDir, Error> {
    let headers = || -> io::Result<TempDir> {
        let folder = TempDir::new()?;
        fs::create_dir(folder.path().join("cilk"))?;
        fs::write(folder.path().join("cilk/cilk.h"), "")?;
        Ok(folder)
    };
    let folder = headers()
        .map_err(|error| Error::message(format!("cannot make a temporary folder: {error}")))?;
    let flags =
        ["-fopenmp".into(), "-D__cilk=300".into(), "-idirafter".into(), folder.path().into()];
    options.flags.compiler.splice(..0, flags);
    Ok(folder)
}

/// Also gives the module, if the program turns out to have no constructs.
pub fn find_races(options: &mut Options) -> Result<(Vec<Finding>, Option<Module>), Error> {
    let mut module = compile(options, Parallelism::Marked)?;
    let is_parallel = module.functions().any(|(id, _)| Marker::of_function(&module, id).is_some());
    if is_parallel {
        expose_sharing(&mut module);
    }
    let findings =
        ask(&module, |session, bodies| race_findings(session, &|id| bodies.with_constructs(id)));
    Ok((findings, (!is_parallel).then_some(module)))
}
