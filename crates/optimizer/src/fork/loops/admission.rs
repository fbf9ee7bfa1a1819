//! What has to hold before a round of iterations leaves its loop.

use super::arguments::Arguments;
use super::tables::Table;
use super::{Iterations, ParallelLoop, Shape};
use forkast_analysis::{Atom, Derived, Extent, Footprint, Grid, Session, Summary, Zone};
use forkast_ir::{Constant, Function, Inst, Module, Value};
use std::sync::Arc;

/// What the runtime checks before it admits a range. The operands are the range's arguments, and
/// then the addresses that the count was loaded from, which the range must not write.
pub struct Admission {
    /// Each private array and each table has a zone of its own.
    pub footprint: Footprint,
    /// For each, its zone, its position, and whether it is a whole block from `malloc`.
    pub privates: Vec<(Zone, usize, bool)>,
    pub tables: Vec<(Zone, usize, Table)>,
    /// What the scout and the tail touch, which must be apart from all else.
    pub stages: Vec<Footprint>,
    pub iterations: Option<Iterations>,
}

impl ParallelLoop {
    pub fn admission(&self, session: Session, source: &Function) -> Admission {
        let (params, source) = (self.split.body.params(), self.source(source));
        let mut summary = Arc::unwrap_or_clone(
            session.summary(self.range).expect("a range that forks has a summary"),
        );
        let bounds = (params.len() as u32..).zip(self.shape.course.loads(source));
        let cell = |(position, load): (u32, Inst)| {
            Derived::Input(Atom::Param(position).into(), source.ty(source[load].results[0]))
        };
        summary.interface.inputs.extend(bounds.map(cell).map(Atom::from));
        // The pointer to a private array is loaded once, so it must stay as it is.
        let pointers = self.draft.privates.iter().map(|private| &private.root);
        summary.interface.inputs.extend(pointers.filter(|root| root.as_input().is_some()).cloned());

        let zone = |position: usize| Zone::Fresh(params[position]);
        let privates = self.draft.privates.iter().map(|private| {
            let is_block = private.is_whole
                && known_size(session.module(), source, &self.shape, &private.root).is_none();
            (zone(private.position), private.position, is_block)
        });
        let tables = self
            .draft
            .tables
            .iter()
            .map(|(table, position)| (zone(*position), *position, table.clone()));
        let (privates, tables): (Vec<_>, Vec<_>) = (privates.collect(), tables.collect());
        let special: Vec<usize> =
            privates.iter().map(|it| it.1).chain(tables.iter().map(|it| it.1)).collect();
        let mut footprint = bounded(session.module(), source, &self.shape, summary);
        for (region, own) in footprint.summary.regions.iter().zip(&mut footprint.zones) {
            if let Some(&Atom::Param(position)) = region.extent.root()
                && special.contains(&(position as usize))
            {
                *own = zone(position as usize);
            }
        }
        let module = session.module();
        let stages = self.stages.summaries.iter().cloned();
        let stages = stages.map(|summary| bounded(module, source, &self.shape, summary));
        let iterations = self.draft.iterations.clone();
        Admission { footprint, privates, tables, stages: stages.collect(), iterations }
    }
}

/// The footprint in which an access that only its object bounds keeps to a variable's size.
fn bounded(module: &Module, source: &Function, shape: &Shape, mut summary: Summary) -> Footprint {
    for region in summary.regions.iter_mut().filter(|_| summary.interface.companions.is_empty()) {
        if let Extent::Object(root) = &region.extent
            && let Some(size) = known_size(module, source, shape, root)
        {
            let whole = Grid::interval(0.into(), i128::from(size).into());
            region.extent = Extent::Grid(root.clone(), whole);
        }
    }
    Footprint::of_function(Arc::new(summary))
}

/// The value in the source that a range's input stands for.
pub fn input_at(shape: &Shape, position: u32) -> Value {
    shape.inputs.passed[position as usize - Arguments::input_positions(shape).start]
}

/// The size of an array that is a global or a local variable.
pub fn known_size(module: &Module, source: &Function, shape: &Shape, root: &Atom) -> Option<u64> {
    match *root {
        Atom::Global(global) => module[global].data.as_ref().map(|_| module[global].size),
        Atom::Param(position) if shape.is_input(position as usize) => {
            match source.as_constant(input_at(shape, position))? {
                Constant::Slot(slot) => Some(source.slots[slot].size),
                _ => None,
            }
        }
        _ => None,
    }
}
