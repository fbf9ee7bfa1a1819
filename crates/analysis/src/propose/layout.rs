//! Guesses the strides of an array from the offsets at which it is accessed.

use crate::arithmetic::{Atom, Poly, gcd};
use crate::model::{Bytes, Model};
use crate::summary::{Grid, Span};
use std::collections::BTreeSet;

/// How much larger than an element a constant step must be to count as a row.
const ROW_RATIO: i128 = 4;
const MOST_STRIDES: usize = 3;

/// Outermost first.
pub fn strides<'a>(samples: impl IntoIterator<Item = &'a Bytes>, model: &Model) -> Vec<Poly> {
    let (factors, sees_members) =
        (&model.factors, model.calls.iter().all(|call| !call.callee.is_recursive));
    let samples: Vec<&Bytes> = samples.into_iter().collect();
    let mut strides = Vec::new();
    for (is_known, step) in
        samples.iter().flat_map(|bytes| steps_between_rows(bytes, model, sees_members))
    {
        let row = if is_known { step } else { without_diagonal(step, factors) };
        let shape = primitive(&row);
        let multiples = samples.iter().map(|bytes| bytes.offset.divide(&shape).0.content());
        strides.push(&shape * multiples.filter(|_| row.degree() > 0).fold(row.content(), gcd));
    }
    strides.sort_by_key(|stride| {
        std::cmp::Reverse((stride.degree(), stride.content(), stride.clone()))
    });
    strides.dedup();
    strides.truncate(MOST_STRIDES);
    strides
}

/// A walk along a diagonal steps by a row and an element, which the code never multiplies by.
fn without_diagonal(step: Poly, factors: &BTreeSet<Poly>) -> Poly {
    match step.as_constant().map(i128::abs) {
        Some(step) => {
            let rows = factors
                .iter()
                .filter_map(Poly::as_constant)
                .filter(|&row| row <= step && row * 2 > step);
            rows.max().unwrap_or(step).into()
        }
        None if factors.iter().any(|factor| primitive(factor) == primitive(&step)) => step,
        None => step.filter(|monomial| monomial.len() == step.degree()),
    }
}

/// Divided by its content, and with a positive leading term.
fn primitive(poly: &Poly) -> Poly {
    let leading =
        poly.terms().iter().max_by_key(|term| term.0.len()).map_or(poly.constant(), |term| term.1);
    poly.divide(&(poly.content() * leading.signum()).into()).0
}

/// Each with whether it is the stride of a callee's region.
fn steps_between_rows(bytes: &Bytes, model: &Model, sees_members: bool) -> Vec<(bool, Poly)> {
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
        // A step longer than the access is one over an array of structures.
        Some(length) => constants()
            .min()
            .map(|step| if sees_members && step > length { step / ROW_RATIO } else { step }),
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
    steps
        .iter()
        .filter(is_row)
        .filter(|&step| !is_between_tiles(step, &steps, model))
        .map(|(atom, step)| (matches!(atom, Atom::Index(_)), step.clone()))
        .collect()
}

/// Whether some test takes the atom and a finer one in just the proportion in which they move the
/// address. The two then make one index, as `tile + j` does when it is held against `n`.
fn is_between_tiles((atom, step): &(&Atom, Poly), steps: &[(&Atom, Poly)], model: &Model) -> bool {
    let weight = |test: &Poly, atom: &Atom| test.divide(&atom.clone().into()).0;
    model.conditions.iter().any(|test| {
        let own = weight(&test.poly, atom);
        let is_unit = |weight: &Poly| matches!(weight.as_constant(), Some(1 | -1));
        !is_unit(&own)
            && steps.iter().any(|(finer, finer_step)| {
                let theirs = weight(&test.poly, finer);
                is_unit(&theirs) && &own * finer_step == &theirs * step
            })
    })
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
