//! Checks a program for races, accesses out of bounds and broken contracts, without running it.

mod parallel;
mod report;
mod widths;

pub use report::{Binding, Finding, Label, Place, Report, Rule, Status};
pub use widths::{BitWidths, Total, Width, bit_widths};

use crate::forking::Unrun;
use crate::{Error, Sources};
use forkast_analysis::bounds::bounds_findings;
use forkast_analysis::{Analysis, Session};
use forkast_frontend::{Options, Parallelism};
use forkast_ir::{Function, Module};
use forkast_optimizer::bounds::Flattener;
use forkast_optimizer::checking::Unrolled;
use forkast_optimizer::fork::Forker;

/// Checks the program for each of `rules`. It needs no `main`.
///
/// # Errors
/// If the program cannot be compiled.
pub fn check(sources: &Sources, rules: &[Rule]) -> Result<Report, Error> {
    let (mut options, _) = sources.resolve()?;
    let _headers = parallel::announce(&mut options)?;
    let (mut findings, module) = match rules.contains(&Rule::Race) {
        true => parallel::find_races(&mut options)?,
        false => (Vec::new(), None),
    };
    if rules != [Rule::Race] {
        let module = module.map_or_else(|| compile(&mut options, Parallelism::Elided), Ok)?;
        findings.extend(ask(&module, |session, _| {
            rules.iter().flat_map(|&rule| check_sequential(session, rule)).collect()
        }));
    }
    Ok(Report::new(findings))
}

/// The analysis sees small helpers inlined, as for forks, and a recursion's short loops written out.
fn ask(
    module: &Module,
    question: impl FnOnce(Session, &Unrolled) -> Vec<forkast_analysis::Finding>,
) -> Vec<Finding> {
    let forker = Forker::new(module, module.functions().count());
    let found = forker.ask(&Unrun(module), |prepared| {
        let bodies = Unrolled::new(prepared);
        question(Analysis::new(module).of(&bodies), &bodies)
    });
    found.into_iter().map(|found| Finding::new(module, found)).collect()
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
        Rule::Contract => forkast_analysis::contract_findings(session),
    }
}

/// What `run` would see, or else a library, which has no `main`.
fn compile(options: &mut Options, parallelism: Parallelism) -> Result<Module, Error> {
    options.parallelism = parallelism;
    let module = forkast_frontend::compile(options).or_else(|_| {
        options.library = true;
        forkast_frontend::compile(options)
    });
    Ok(module?)
}
