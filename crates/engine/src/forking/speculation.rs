//! Connects speculative clones to the runtime's gates and fits.

use super::guards;
use crate::engine::Engine;
use crate::lock;
use forkast_analysis::{
    Analysis, Atom, Bet, Extent, Footprint, Mode, PrivateRoot, Region, Session, Summary, Zone,
};
use forkast_ir::{FuncId, Symbol};
use forkast_optimizer::fork::{GateCode, Speculation};
use forkast_runtime::site;
use forkast_runtime::site::speculation::{self as runtime, Fit, FitUnknowns, Gate, Stake};
use std::ptr::from_ref;
use std::sync::Arc;

pub struct Speculating(pub &'static Engine);

impl Speculating {
    fn fit_of(&self, session: Session, id: FuncId) -> &'static Fit {
        let fit = || {
            let unknowns = session.unknowns_of_fit(id);
            let mut inputs = Summary::default();
            inputs.interface.inputs = own_summary(session, id).interface.inputs.clone();
            let atoms = [&unknowns.addresses[..], &unknowns.numbers].concat();
            let (footprint, mut addresses) =
                guards::footprint_with(self.0, session.analysis(), &zoned(session, inputs), &atoms);
            let numbers = addresses.split_off(unknowns.addresses.len());
            let element_sizes = unknowns.element_sizes;
            &*Box::leak(Box::new(Fit::new(FitUnknowns {
                footprint,
                addresses,
                numbers,
                element_sizes,
            })))
        };
        lock(&self.0.forking.fits).entry(id).or_insert_with(fit)
    }

    fn private_root(
        &self,
        session: Session,
        summary: &Summary,
        roots: &[PrivateRoot],
        root: &PrivateRoot,
    ) -> runtime::PrivateRoot {
        let own = summary.regions.iter().filter(|region| region.extent.root() == Some(&root.atom));
        // A global has a size, and its tallies are in no region.
        let whole = |region: &Region| Region {
            extent: Extent::Object(root.atom.clone()),
            ..region.clone()
        };
        let (regions, unbounded): (Vec<Region>, Vec<Region>) = match root.atom {
            Atom::Global(_) => (own.map(whole).collect(), Vec::new()),
            _ => own.cloned().partition(|region| region.extent.grid().is_some()),
        };
        let footprint = zoned(session, Summary { regions, ..Summary::default() });
        let (footprint, address) = guards::footprint_with(
            self.0,
            session.analysis(),
            &footprint,
            std::slice::from_ref(&root.atom),
        );
        let mut inputs = summary.interface.inputs.iter().filter_map(Atom::as_input);
        runtime::PrivateRoot {
            footprint,
            address: address[0],
            unbounded: unbounded.iter().map(|region| region.mode).max().map(|mode| match mode {
                Mode::Read => site::Mode::Read,
                Mode::Write => site::Mode::Write,
            }),
            operands: root.operands.clone(),
            holder: root.holder().and_then(|(holder, offset)| {
                Some((roots.iter().position(|it| it.atom == holder)?, offset))
            }),
            holds_inputs: inputs.any(|(address, _)| address.atoms().any(|atom| *atom == root.atom)),
            counters: root
                .counters
                .iter()
                .map(|(&offset, ty)| (offset, ty.bytes() as usize))
                .collect(),
            beside_stack: root.beside_stack.clone(),
        }
    }
}

fn own_summary(session: Session, id: FuncId) -> Arc<Summary> {
    session.summary(id).expect("a bet is on functions with summaries")
}

/// A footprint that knows which of its regions no pointer can reach.
fn zoned(session: Session, summary: Summary) -> Footprint {
    let zone = |region: &Region| match region.extent.root() {
        Some(&Atom::Global(global)) if session.traits().is_hidden(global) => Zone::Hidden(global),
        _ => Zone::Unknown,
    };
    Footprint {
        zones: summary.regions.iter().map(zone).collect(),
        ..Footprint::of_function(Arc::new(summary))
    }
}

impl Speculation for Speculating {
    fn fit(&self, session: Session, id: FuncId) -> usize {
        from_ref(self.fit_of(session, id)) as usize
    }

    fn footprint(&self, analysis: &Analysis, footprint: &Footprint) -> usize {
        from_ref(Box::leak(Box::new(guards::footprint(self.0, analysis, footprint)))) as usize
    }

    fn gate(&self, session: Session, code: GateCode) -> usize {
        let engine = self.0;
        let summary = own_summary(session, code.function);
        let mut rest = Summary::clone(&summary);
        let stake = match code.bet {
            Bet::Bounds => {
                rest.regions.retain(|region| !summary.leaves_to_fit(region, session.traits()));
                Stake::Bounds(code.fitted.iter().map(|&id| self.fit_of(session, id)).collect())
            }
            Bet::Backtracking(state) => {
                rest.regions.retain(|region| !state.holds(&region.extent.root().cloned()));
                rest.interface
                    .tallies
                    .retain(|tally| !state.holds(&Some(Atom::Global(tally.global))));
                let roots = state
                    .roots
                    .iter()
                    .map(|root| self.private_root(session, &summary, &state.roots, root));
                Stake::State(roots.collect())
            }
        };
        let run = engine.linker.address(Symbol::Function(code.run));
        let gate = Gate::new(runtime::GateCode {
            // SAFETY: this is the address of a generated function with just that signature.
            run: unsafe { std::mem::transmute::<usize, site::RunStep>(run) },
            operands: engine.module[code.function].signature.params.len(),
            measure: code.measure.to_vec(),
            // SAFETY: this is the address that registering the site gave, and sites are never freed.
            site: unsafe { &*(code.site as *const site::Site) },
            footprint: guards::footprint(engine, session.analysis(), &zoned(session, rest)),
            stake,
            forces_rollbacks: engine.options.testing.force_rollbacks,
        });
        from_ref(Box::leak(Box::new(gate))) as usize
    }

    fn mark_distance(&self) -> i64 {
        runtime::MARK_DISTANCE as i64
    }
}
