//! Bounds over a function's interface, found by eliminating everything else.

use crate::arithmetic::{Atom, Context, Poly};
use crate::summary::Interface;

/// Candidates for `poly <= bound`. Those over simple atoms come first, and constants last.
pub fn interface_bounds(context: &Context, poly: &Poly, interface: &Interface) -> Vec<Poly> {
    let is_simple = &|atom: &Atom| interface.is_simple(atom);
    let mut bounds = context.upper_bounds(poly, &Atom::is_interface);
    if !bounds.iter().flat_map(Poly::atoms).all(is_simple) {
        let simpler = context.upper_bounds(poly, is_simple);
        bounds.extend(
            simpler.into_iter().filter(|bound| !bounds.contains(bound)).collect::<Vec<_>>(),
        );
    }
    bounds.sort_by_key(|bound| {
        (
            bound.as_constant().is_some(),
            !bound.atoms().all(is_simple),
            bound.terms().len(),
            bound.constant(),
        )
    });
    bounds
}

/// The first of the bounds that no other is known to be below.
pub fn tightest<'b>(context: &Context, bounds: &'b [Poly]) -> Option<&'b Poly> {
    bounds.iter().reduce(|best, other| {
        let is_better = context.proves(&(best - other)) && !context.proves(&(other - best));
        if is_better { other } else { best }
    })
}
