//! The bits that each integer variable and array needs. These types serialize as the JSON that
//! `docs/bounds.md` describes.

use super::Place;
use crate::forking::Unrun;
use crate::{Error, Sources};
use forkast_frontend::Parallelism;
use forkast_optimizer::bounds::{Flattener, body_with_twins};
use forkast_optimizer::fork::Forker;
use serde::Serialize;

/// One variable, or all the elements of one array.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Width {
    /// Absent for a global.
    pub function: Option<String>,
    pub name: String,
    #[serde(flatten)]
    pub at: Place,
    /// Absent for a scalar.
    pub elements: Option<u64>,
    pub least: i128,
    pub greatest: i128,
    pub declared_bits: u32,
    pub needed_bits: u32,
}

/// The bits of some variables together.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Total {
    pub declared_bits: u128,
    pub needed_bits: u128,
}

#[derive(Clone, Debug, Serialize)]
pub struct BitWidths {
    format: &'static str,
    version: u32,
    pub variables: Vec<Width>,
    pub scalars: Total,
    pub arrays: Total,
}

/// Finds the ranges without running the program, which needs no `main`.
///
/// # Errors
/// If the program cannot be compiled.
pub fn bit_widths(sources: &Sources) -> Result<BitWidths, Error> {
    let (mut options, _) = sources.resolve()?;
    let _headers = super::parallel::announce(&mut options)?;
    let module = super::compile(&mut options, Parallelism::Elided)?;
    let forker = Forker::new(&module, module.functions().count());
    let found = forker.ask(&Unrun(&module), |session| {
        let source = |id| body_with_twins(session, id);
        let flattener = Flattener::new(session, &source);
        forkast_analysis::bounds::bit_widths(session, &|id| flattener.flatten(id))
    });
    // Those of system headers are not the user's.
    let own = found
        .into_iter()
        .filter(|it| module.files.get(it.loc.file).is_some_and(|file| file.text.is_some()));
    let variables: Vec<Width> = own
        .map(|found| Width {
            function: found.function.map(|id| module[id].name.clone()),
            at: Place::new(&module, found.loc),
            needed_bits: found.needed_bits(),
            name: found.name,
            elements: found.elements,
            least: found.least,
            greatest: found.greatest,
            declared_bits: found.declared_bits,
        })
        .collect();
    let [scalars, arrays] = [false, true].map(|is_array| {
        let total = |bits: fn(&Width) -> u32| {
            let alike = variables.iter().filter(|it| it.elements.is_some() == is_array);
            alike.map(|it| u128::from(bits(it)) * u128::from(it.elements.unwrap_or(1))).sum()
        };
        Total {
            declared_bits: total(|it| it.declared_bits),
            needed_bits: total(|it| it.needed_bits),
        }
    });
    Ok(BitWidths { format: "forkast-bit-widths", version: 1, variables, scalars, arrays })
}
