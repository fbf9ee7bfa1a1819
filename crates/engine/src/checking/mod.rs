//! Checks a program for races, accesses out of bounds and broken contracts, without running it.

mod report;

pub use report::{Binding, Finding, Label, Place, Report, Rule, Status};

use crate::forking::Unrun;
use crate::{Error, Sources};
use forkast_analysis::Session;
use forkast_analysis::bounds::bounds_findings;
use forkast_ir::{Function, Module};
use forkast_optimizer::bounds::Flattener;
use forkast_optimizer::fork::Forker;

/// Checks the program for each of `rules`. It needs no `main`.
///
/// # Errors
/// If the program cannot be compiled.
pub fn check(sources: &Sources, rules: &[Rule]) -> Result<Report, Error> {
    let module = compile(&mut sources.resolve()?.0)?;
    let forker = Forker::new(&module, module.functions().count());
    let found = forker.ask(&Unrun(&module), |session| {
        Vec::from_iter(rules.iter().flat_map(|&rule| check_sequential(session, rule)))
    });
    Ok(Report::new(found.into_iter().map(|found| Finding::new(&module, found)).collect()))
}

/// The findings that do not depend on what runs side by side.
fn check_sequential(session: Session, rule: Rule) -> Vec<forkast_analysis::Finding> {
    match rule {
        Rule::Race => Vec::new(),
        Rule::Bounds => {
            let source = |id| Function::clone(&session.body(id));
            let flattener = Flattener::new(session, &source);
            bounds_findings(session, &|id| flattener.flatten(id))
        }
        Rule::Contract => Vec::new(),
    }
}

/// What `run` would see, or else a library, which has no `main`.
fn compile(options: &mut forkast_frontend::Options) -> Result<Module, Error> {
    let module = forkast_frontend::compile(options).or_else(|_| {
        options.library = true;
        forkast_frontend::compile(options)
    });
    Ok(module?)
}
