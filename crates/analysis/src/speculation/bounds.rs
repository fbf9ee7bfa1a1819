//! Which accesses have to be checked against a fitted region.
//!
//! A root is *suspect* in a function whose summary has no bounds for it. The function checks its own
//! accesses through such a root, and the proved regions of its callees that fall there. A callee
//! checks its own suspect roots in turn. Every other access is covered by a proved region of the
//! outermost call, or is to fresh memory.

use crate::analysis::Session;
use crate::arithmetic::Atom;
use crate::model::{Access, Model, Retreats};
use crate::plan::{Footprint, ordinary_counters, roots_of, summary_of_inst};
use crate::summary::{Extent, Mode, Region, Summary};
use crate::traits::ProgramTraits;
use forkast_ir::{FuncId, Function, Inst};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

/// Each further size multiplies the formulas that a fit has to try.
const MOST_ELEMENT_SIZES: usize = 3;

/// What the ends of a fitted region may be written over.
#[derive(Clone, Debug, Default)]
pub struct Unknowns {
    pub addresses: Vec<Atom>,
    pub numbers: Vec<Atom>,
    /// What a number may be multiplied by.
    pub element_sizes: Vec<i64>,
}

impl Summary {
    pub fn has_unbounded_region(&self) -> bool {
        self.regions.iter().any(|region| region.extent.grid().is_none())
    }

    fn is_suspect(&self, root: Option<&Atom>, mode: Mode, traits: &ProgramTraits) -> bool {
        let is_hidden = matches!(root, Some(&Atom::Global(global)) if traits.is_hidden(global));
        self.regions.iter().any(|region| match &region.extent {
            Extent::Anywhere => mode == Mode::Read && !is_hidden,
            Extent::Object(own) => root.is_none_or(|root| root == own),
            Extent::Grid(..) => false,
        })
    }

    /// Whether a fitted region takes the place of this one of its own.
    pub fn leaves_to_fit(&self, region: &Region, traits: &ProgramTraits) -> bool {
        self.is_suspect(region.extent.root(), region.mode, traits)
    }
}

impl Session<'_> {
    /// For each instruction of a body of `id` that needs a check, what is to be checked. Gives
    /// nothing if some access cannot be.
    pub fn unproved_accesses(
        self,
        id: FuncId,
        function: &Function,
    ) -> Option<BTreeMap<Inst, Footprint>> {
        let own = self.summary(id).ok()?;
        if !own.has_unbounded_region() {
            return Some(BTreeMap::new());
        }
        let model = model_of(self, id, function, &own)?;
        let is_suspect = |root: &Option<Atom>, mode| match *root {
            Some(Atom::Fresh(_)) => false,
            Some(Atom::Global(global)) if self.module()[global].read_only => false,
            _ => root.is_none() || own.is_suspect(root.as_ref(), mode, self.traits()),
        };
        // No fitted region holds fresh memory, and nothing would keep its readers and writers apart.
        let reads_anywhere = own.regions.iter().any(|region| region.extent == Extent::Anywhere);
        let is_fresh = |root: &Option<Atom>| matches!(root, Some(Atom::Fresh(_)));
        let mut checks = BTreeMap::new();
        for (_, inst) in function.reachable_insts() {
            let Some((summary, operands)) = summary_of_inst(self, function, inst) else { continue };
            let checks_itself = self.module().defined_callee(function, inst).is_some();
            let mut regions = Vec::new();
            for region in &summary.regions {
                let roots = roots_of(&model, inst, region);
                let is_left = checks_itself && summary.leaves_to_fit(region, self.traits());
                let shares_fresh = is_left || (reads_anywhere && region.mode == Mode::Write);
                if shares_fresh && roots.iter().any(is_fresh) {
                    return None;
                }
                if !is_left && roots.iter().any(|root| is_suspect(root, region.mode)) {
                    region.extent.grid()?;
                    regions.push(region.clone());
                }
            }
            if !regions.is_empty() {
                let mut checked = Summary { regions, ..Summary::clone(&summary) };
                checked.interface.tallies.clear();
                checks.insert(
                    inst,
                    Footprint { operands, ..Footprint::of_function(Arc::new(checked)) },
                );
            }
        }
        Some(checks)
    }

    /// Whether every access that this body of `id` comes to is proved or can be checked.
    pub fn can_be_checked(self, id: FuncId, function: &Function) -> bool {
        let callees = function
            .reachable_insts()
            .filter_map(|(_, inst)| self.module().defined_callee(function, inst));
        let below: BTreeSet<FuncId> =
            callees.flat_map(|callee| self.functions_below(callee)).collect();
        self.unproved_accesses(id, function).is_some()
            && below
                .into_iter()
                .all(|below| self.unproved_accesses(below, &self.body(below)).is_some())
    }

    /// What a fit for calls of `id` may use.
    pub fn unknowns_of_fit(self, id: FuncId) -> Unknowns {
        let Ok(summary) = self.summary(id) else { return Unknowns::default() };
        let (interface, body) = (&summary.interface, self.body(id));
        let params = (0..).zip(body.params()).filter(|&(_, &param)| body.ty(param).is_int());
        let suspects = summary.regions.iter().filter(|it| summary.leaves_to_fit(it, self.traits()));
        let atoms: BTreeSet<Atom> = (params.map(|(position, _)| Atom::Param(position)))
            .chain(interface.inputs.iter().cloned())
            .chain(suspects.filter_map(|region| region.extent.root().cloned()))
            .collect();
        let (addresses, numbers) = atoms.into_iter().partition(|atom| {
            let is_pointer = |at: u32| {
                body.variables
                    .get(&body.params()[at as usize])
                    .is_some_and(|it| it.element_size.is_some())
            };
            matches!(atom, Atom::Global(_))
                || matches!(*atom, Atom::Param(at) if is_pointer(at))
                || interface.addresses.contains(atom)
                || interface.companions.contains_key(atom)
        });
        Unknowns { addresses, numbers, element_sizes: element_sizes(self, id) }
    }
}

/// A model that takes no more loads to be constant than the summary does.
fn model_of(session: Session, id: FuncId, function: &Function, own: &Summary) -> Option<Model> {
    let tallies = ordinary_counters(session, id, function);
    let mut retreats = Retreats { tallies, ..Retreats::default() };
    loop {
        let model = Model::new(function, &session, &retreats);
        let known = retreats.inputs.len();
        retreats.inputs.extend(model.interface.inputs.difference(&own.interface.inputs).cloned());
        if retreats.inputs.len() == known {
            return (model.obstacle.is_none() && model.unbound_inputs.is_empty()).then_some(model);
        }
    }
}

/// The steps, in bytes, of the accesses that a call of `id` may come to.
fn element_sizes(session: Session, id: FuncId) -> Vec<i64> {
    let mut sizes = Vec::new();
    for below in session.functions_below(id) {
        let model = Model::new(&session.body(below), &session, &Retreats::default());
        let visible = model.accesses.iter().filter(|access| !access.is_fresh());
        let offsets = visible.filter_map(|access: &Access| access.bytes.as_ref());
        for size in offsets.map(|bytes| bytes.offset.without_constant().content() as i64) {
            sizes.extend((size > 0 && !sizes.contains(&size)).then_some(size));
        }
    }
    sizes.truncate(MOST_ELEMENT_SIZES);
    sizes
}
