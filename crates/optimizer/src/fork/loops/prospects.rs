//! Whether a range's guard is likely to pass. This only picks among loops; the guard decides.

use super::Shape;
use super::arguments::{Arguments, COUNT};
use super::privates::Private;
use forkast_analysis::{Atom, Extent, Grid, Mode, Poly, Reason, Region, Span, Summary};

fn mentions_count(poly: &Poly) -> bool {
    poly.leaves().contains(&Atom::Param(COUNT as u32))
}

fn grows(span: &Span) -> bool {
    mentions_count(&span.start) || mentions_count(&span.end)
}

/// Whether its object bounds it better than it does itself. The bounds of `bins[x % 8]` allow for
/// a negative `x`, and so reach into whatever lies before.
pub fn is_vague(region: &Region) -> bool {
    let starts_before = |grid: &Grid| grid.spans[0].start.as_constant().is_some_and(|it| it < 0);
    region.extent.grid().is_none_or(starts_before)
}

fn writes(summary: &Summary) -> impl Iterator<Item = &Region> {
    summary.regions.iter().filter(|region| region.mode == Mode::Write)
}

/// Whether it depends on one of the first `varying` parameters.
fn varies(poly: &Poly, varying: usize) -> bool {
    poly.leaves().iter().any(|atom| match *atom {
        Atom::Param(position) => (position as usize) < varying,
        _ => atom.as_input().is_some_and(|(address, _)| varies(address, varying)),
    })
}

/// A write to the same memory whichever iterations are run, as a time step makes.
pub fn repeated_write(summary: &Summary, shape: &Shape, privates: &[Private]) -> Option<Reason> {
    let varying = Arguments::input_positions(shape).start;
    let is_repeated = |root: &Atom, grid: &Grid| {
        privates.iter().all(|private| *root != Atom::Param(private.position as u32))
            && !grid.polys().chain([&root.clone().into()]).any(|poly| varies(poly, varying))
    };
    writes(summary).find_map(|region| match &region.extent {
        Extent::Grid(root, grid) if is_repeated(root, grid) => {
            let access = (Mode::Write, region.loc);
            Some(Reason::Conflict { first: access, second: access, root: Some(root.clone()) })
        }
        _ => None,
    })
}

/// Whether each array that is written is otherwise touched only in the iterations' own rows, or in
/// one fixed row, as a pivot's is. At worst, the guard then fails for the parts that have that row.
pub fn keeps_to_own_rows(summary: &Summary) -> bool {
    let is_clear = |written: &Region, other: &Region| {
        let (Some(ours), Some(theirs)) = (written.extent.grid(), other.extent.grid()) else {
            return false;
        };
        let is_fixed = other.mode == Mode::Read && !theirs.spans.iter().any(grows);
        let is_thin = |span: &Span| (&span.end - &span.start).as_constant().is_some();
        let mut spans = ours.spans.iter().zip(&theirs.spans);
        ours.strides == theirs.strides
            && spans.any(|(own, it)| grows(own) && (own == it || (is_fixed && is_thin(it))))
    };
    writes(summary).all(|written| {
        let shares = |it: &&Region| {
            it.extent.root().is_none_or(|_| it.extent.root() == written.extent.root())
        };
        summary.regions.iter().filter(shares).all(|other| is_clear(written, other))
    })
}
