//! Guesses the strides of an array from the offsets at which it is accessed.

use crate::arithmetic::{Atom, Poly, gcd};
use crate::model::Bytes;
use crate::summary::{Grid, Span};

/// How much larger than an element a constant step must be to count as a row.
const ROW_RATIO: i128 = 4;

/// Outermost first.
pub fn strides<'a>(samples: impl IntoIterator<Item = &'a Bytes>) -> Vec<Poly> {
    let mut strides: Vec<Poly> = Vec::new();
    for stride in samples.into_iter().flat_map(strides_of) {
        let shape = primitive(&stride);
        let is_similar =
            |known: &&mut Poly| primitive(known) == shape && shape.as_constant().is_none();
        if let Some(known) = strides.iter_mut().find(is_similar) {
            *known = &shape * gcd(known.content(), stride.content());
        } else if !strides.contains(&(&shape * stride.content())) {
            strides.push(shape * stride.content());
        }
    }
    strides.sort_by_key(|stride| std::cmp::Reverse((stride.degree(), stride.content())));
    strides.truncate(3);
    strides
}

/// Divided by its content, and with a positive leading term.
fn primitive(poly: &Poly) -> Poly {
    let leading =
        poly.terms().iter().max_by_key(|term| term.0.len()).map_or(poly.constant(), |term| term.1);
    poly.divide(&(poly.content() * leading.signum()).into()).0
}

fn strides_of(bytes: &Bytes) -> Vec<Poly> {
    let mut varying: Vec<&Atom> =
        bytes.offset.atoms().filter(|atom| !atom.is_interface() || atom.is_computed()).collect();
    varying.sort();
    varying.dedup();
    let steps: Vec<(&Atom, Poly)> = varying
        .into_iter()
        .map(|atom| (atom, bytes.offset.divide(&atom.clone().into()).0))
        .collect();
    let constants = || steps.iter().filter_map(|(_, step)| step.as_constant().map(i128::abs));
    let element = match bytes.length.as_constant() {
        Some(_) => constants().min(),
        None => constants().chain([bytes.length.content()]).min(),
    };
    let is_row = |(atom, step): &&(&Atom, Poly)| match step.as_constant() {
        Some(_) if matches!(atom, Atom::Index(_)) => true,
        Some(step) => {
            !atom.is_interface() && element.is_some_and(|element| step.abs() >= ROW_RATIO * element)
        }
        None => {
            step.is_interface() && (!atom.is_interface() || !step.atoms().any(Atom::is_computed))
        }
    };
    steps.iter().filter(is_row).map(|(_, step)| step.clone()).collect()
}

/// Merges rows that touch into one interval.
pub fn flatten(grid: &mut Grid) {
    while let ([.., stride], [.., rows, row]) = (&grid.strides[..], &grid.spans[..])
        && stride.as_constant().is_some_and(|stride| stride > 0)
        && &row.end - &row.start == *stride
    {
        let whole =
            Span { start: &rows.start * stride + &row.start, end: &rows.end * stride + &row.start };
        grid.strides.pop();
        grid.spans.truncate(grid.strides.len());
        grid.spans.push(whole);
    }
}
