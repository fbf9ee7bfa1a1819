//! Sites over linked structures.
//!
//! A function that writes through loaded pointers has no ordinary summary, and so never runs in a
//! task. Its *twin* is a copy with a summary that paths narrow down, and that calls twins in turn.
//! From there on a twin is planned and cloned like any function, and the rest of the program, which
//! goes on calling the original, pays nothing for it.

mod recursions;
mod thunks;

use super::prepare::Bodies;
use super::routines::retarget;
use forkast_analysis::{Atom, Extent, Obstacle, Region, Session, ShapeSite, Summary};
use forkast_ir::{FuncDecl, FuncId, Function};
use rustc_hash::FxHashMap;
use std::cell::RefCell;

pub use recursions::is_worthwhile;

#[derive(Default)]
pub struct Twins(RefCell<FxHashMap<FuncId, FuncId>>);

#[derive(Clone, Copy)]
pub struct Twinner<'a> {
    pub session: Session<'a>,
    pub bodies: &'a Bodies,
}

impl Twinner<'_> {
    /// Whether its ordinary summary is missing, or may not bound what a call touches.
    fn is_linked(self, id: FuncId) -> bool {
        self.session.summary(id).ok().is_none_or(|summary| {
            summary.regions.iter().any(|region| region.extent == Extent::Anywhere)
                || !summary.interface.callbacks.is_empty()
        })
    }

    /// Points the body's calls at functions that can run in a task.
    pub fn call_twins(self, function: &mut Function) -> Result<(), Obstacle> {
        self.call_twins_where(function, |callee| self.session.summary(callee).is_err())
    }

    fn call_twins_where(
        self,
        function: &mut Function,
        is_chosen: impl Fn(FuncId) -> bool,
    ) -> Result<(), Obstacle> {
        let module = self.session.module();
        let calls = function
            .reachable_insts()
            .filter_map(|(_, inst)| Some((inst, module.defined_callee(function, inst)?)));
        for (inst, callee) in calls.collect::<Vec<_>>() {
            match is_chosen(callee).then(|| self.twin(callee)) {
                Some(Ok(twin)) => retarget(function, inst, twin, None),
                Some(Err(obstacle)) if self.session.summary(callee).is_err() => {
                    return Err(obstacle);
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn twin(self, id: FuncId) -> Result<FuncId, Obstacle> {
        let (session, twins) = (self.session, &self.bodies.twins.0);
        if let Some(&known) = twins.borrow().get(&id) {
            return Ok(known);
        }
        // Nothing is declared until it is certain to get a body.
        let cycle = session.call_graph().cycle_of(id);
        let summaries = cycle
            .iter()
            .map(|&member| session.linked_summary(member))
            .collect::<Result<Vec<_>, _>>()?;
        for below in session.functions_below(id) {
            session
                .summary(below)
                .map(drop)
                .or_else(|_| session.linked_summary(below).map(drop))?;
        }
        let declared: Vec<FuncId> = cycle.iter().map(|&member| self.declare(member)).collect();
        twins.borrow_mut().extend(cycle.iter().copied().zip(declared.iter().copied()));
        session.assume(&declared, summaries, session.call_graph().is_recursive(id));
        for (&member, &twin) in cycle.iter().zip(&declared) {
            let mut body = Function::clone(&session.body(member));
            self.call_twins(&mut body).expect("every function below has a summary");
            session.module().define(twin, body.clone());
            self.bodies.add(twin, body, None);
        }
        Ok(twins.borrow()[&id])
    }

    fn declare(self, id: FuncId) -> FuncId {
        let (module, original) = (self.session.module(), &self.session.module()[id]);
        module.add_function(FuncDecl {
            loc: original.loc,
            end: original.end,
            ..FuncDecl::new(original.name.clone(), original.signature)
        })
    }
}

/// Whether shape graphs make an inspector needless. A hidden global that the tasks' summary does not
/// name is a tally or a reduction, which each task has its own of.
pub fn shapes_separate(session: Session, site: ShapeSite, tasks: &Summary) -> bool {
    let names = |region: &Region, global| region.extent.root() == Some(&Atom::Global(global));
    session.shapes_separate(site, &|global| !tasks.regions.iter().any(|it| names(it, global)))
}
