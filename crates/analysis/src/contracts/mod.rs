//! Contracts: regions that the programmer proposes.
//!
//! For a function with a body they go to the checker, like any other proposal. For one from a
//! library there is nothing to check, and they become its summary.

mod breach;
mod findings;

pub use findings::contract_findings;

use crate::analysis::Session;
use crate::arithmetic::{Atom, Derived, Poly};
use crate::check::Member;
use crate::libc;
use crate::model::Retreats;
use crate::summary::{Extent, Grid, Interface, Mode, Region, Span, Summary};
use forkast_ir::{Contract, Formula, FuncId, Loc, Module, Promise};
use std::collections::BTreeSet;

/// What the function's contract says, if it has one.
pub fn promised(module: &Module, id: FuncId) -> Option<Summary> {
    let contract = module[id].contract.as_deref()?;
    let mut reader = Reader { contract, summary: Summary::default() };
    for promise in &contract.promises {
        reader.promise(promise);
    }
    for requirement in &contract.requirements {
        let poly = reader.number(requirement);
        if !reader.summary.preconditions.contains(&poly) {
            reader.summary.preconditions.push(poly);
        }
    }
    Some(reader.summary)
}

/// Whether the function has no body, and only its contract says what it does.
pub fn is_trusted(module: &Module, id: FuncId) -> bool {
    module[id].contract.is_some() && module[id].is_import() && !libc::is_known(&module[id].name)
}

impl Session<'_> {
    /// The library functions whose contracts the summary of `id` relies on.
    pub fn trusted_below(self, id: FuncId) -> Vec<FuncId> {
        let mut trusted = Vec::new();
        for body in self.functions_below(id).into_iter().map(|below| self.body(below)) {
            let callees = body.reachable_insts().filter_map(|(_, inst)| body.callee(inst));
            trusted.extend(callees.filter(|&callee| is_trusted(self.module(), callee)));
        }
        trusted.sort();
        trusted.dedup();
        trusted
    }
}

/// The values that the contract is written over, which the model is to keep track of though the
/// body's addresses may not need them.
pub fn mentioned_atoms(promised: &Summary, retreats: &Retreats) -> BTreeSet<Atom> {
    let Interface { numbers, addresses, .. } = &promised.interface;
    numbers.union(addresses).filter(|atom| !retreats.inputs.contains(atom)).cloned().collect()
}

/// The contract's regions, as the member's model would write them. Gives nothing if the body
/// changes a value that they are written over, or adds to a counter that they leave out.
pub fn proposed_regions(
    module: &Module,
    member: &Member,
    promised: &Summary,
) -> Option<Vec<Region>> {
    let interface = &member.model.interface;
    let mut regions = promised.regions.clone();
    for counter in interface.tallies.iter().map(|tally| Atom::Global(tally.global)) {
        let names_it = |region: &Region| region.extent.root() == Some(&counter);
        promised.regions.iter().any(|it| it.mode == Mode::Write && names_it(it)).then_some(())?;
        regions.retain(|region| !names_it(region));
    }
    for region in &mut regions {
        if let Extent::Grid(root, grid) = &mut region.extent
            && let Some((anchor, size)) = interface.companions.get(root)
            && let Some(row) = grid.spans.last_mut()
        {
            let distance = Poly::from(Atom::elements_between(anchor, root, *size)) * *size;
            *row = Span { start: &row.start + &distance, end: &row.end + distance };
            *root = anchor.clone();
        }
    }
    // Nobody means to list `stderr`.
    let library_variables = module.globals.iter().filter(|(_, global)| global.data.is_none());
    regions.extend(
        library_variables.map(|(id, global)| {
            read_of(Atom::Global(id), 0.into(), global.size.into(), global.loc)
        }),
    );
    promised.interface.inputs.is_subset(&interface.inputs).then_some(regions)
}

fn read_of(root: Atom, start: Poly, bytes: i128, loc: Loc) -> Region {
    let end = &start + bytes;
    Region { mode: Mode::Read, extent: Extent::Grid(root, Grid::interval(start, end)), loc }
}

struct Reader<'a> {
    contract: &'a Contract,
    summary: Summary,
}

impl Reader<'_> {
    fn promise(&mut self, promise: &Promise) {
        let (root, mut offset) = (self.root(&promise.root), self.number(&promise.offset));
        let (mut width, mut rows) = (Poly::from(i128::from(promise.bytes)), Vec::new());
        for (index, [first, last]) in promise.ranges.iter().enumerate() {
            let (stride, rest) = offset.divide(&Atom::Index(index as u32).into());
            rows.push((stride, Span { start: self.number(first), end: self.number(last) + 1 }));
            offset = rest;
        }
        // Elements that touch are one row.
        while let Some(at) =
            (rows.iter()).position(|(stride, _)| *stride == width && stride.as_constant().is_some())
        {
            let (stride, span) = rows.remove(at);
            (offset, width) = (offset + &stride * &span.start, stride * (span.end - span.start));
        }
        rows.sort_by_key(|(stride, _)| std::cmp::Reverse((stride.degree(), stride.content())));
        let (strides, mut spans): (Vec<Poly>, Vec<Span>) = rows.into_iter().unzip();
        spans.push(Span { end: &offset + width, start: offset });
        let extent = Extent::Grid(root, Grid { strides, spans, conditions: Vec::new() });
        let mode = if promise.is_write { Mode::Write } else { Mode::Read };
        self.summary.regions.push(Region { mode, extent, loc: promise.loc });
    }

    fn root(&mut self, formula: &Formula) -> Atom {
        let root = self
            .poly(formula)
            .as_atom()
            .cloned()
            .expect("a root is a parameter, a global or a load");
        self.summary
            .interface
            .addresses
            .extend((!matches!(root, Atom::Global(_))).then(|| root.clone()));
        root
    }

    fn number(&mut self, formula: &Formula) -> Poly {
        let poly = self.poly(formula);
        let leaves = poly.leaves().into_iter();
        self.summary
            .interface
            .numbers
            .extend(leaves.filter(|it| matches!(it, Atom::Param(_) | Atom::Derived(_))));
        poly
    }

    fn poly(&mut self, formula: &Formula) -> Poly {
        match formula {
            Formula::Number(number) => i128::from(*number).into(),
            Formula::Param(position) => Atom::Param(*position).into(),
            Formula::Global(index) => Atom::Global(self.contract.globals[*index]).into(),
            Formula::Index(index) => Atom::Index(*index).into(),
            Formula::Sum(sides) => self.poly(&sides[0]) + self.poly(&sides[1]),
            Formula::Product(sides) => self.poly(&sides[0]) * self.poly(&sides[1]),
            Formula::Quotient(dividend, by) => self.poly(dividend).quotient((*by).into()),
            Formula::Distance(ends, size) => {
                let bytes = self.poly(&ends[0]) - self.poly(&ends[1]);
                let between = Atom::from(Derived::Floor(bytes.without_constant(), (*size).into()));
                Poly::from(between) + bytes.constant().div_euclid((*size).into())
            }
            Formula::Load(cell, ty) => {
                let (root, offset) = (self.root(&cell[0]), self.number(&cell[1]));
                let input = Atom::from(Derived::Input(Poly::from(root.clone()) + &offset, *ty));
                if self.summary.interface.inputs.insert(input.clone()) {
                    self.summary.regions.push(read_of(
                        root,
                        offset,
                        ty.bytes().into(),
                        self.contract.loc,
                    ));
                }
                input.into()
            }
        }
    }
}
