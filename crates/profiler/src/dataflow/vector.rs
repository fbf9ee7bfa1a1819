//! A number for each fact, stored sparsely.

use std::cmp::Ordering;

/// Nearly all facts have the same number, `rest`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Vector {
    rest: f64,
    /// Ordered by fact.
    exceptions: Vec<(u32, f64)>,
}

impl Vector {
    pub fn uniform(rest: f64) -> Vector {
        Vector { rest, exceptions: Vec::new() }
    }

    /// `number` for the given facts, which are in ascending order, and `rest` for the others.
    pub fn marking(facts: &[u32], number: f64, rest: f64) -> Vector {
        Vector { rest, exceptions: facts.iter().map(|&fact| (fact, number)).collect() }
    }

    pub fn get(&self, fact: u32) -> f64 {
        let found = self.exceptions.binary_search_by_key(&fact, |&(fact, _)| fact);
        found.map_or(self.rest, |index| self.exceptions[index].1)
    }

    pub fn times(&self, other: &Vector) -> Vector {
        self.combine(other, |left, right| left * right)
    }

    pub fn add(&mut self, other: &Vector) {
        *self = self.combine(other, |left, right| left + right);
    }

    /// Applies the operation fact by fact.
    pub fn combine(&self, other: &Vector, operation: impl Fn(f64, f64) -> f64) -> Vector {
        let rest = operation(self.rest, other.rest);
        let (mut left, mut right) = (&self.exceptions[..], &other.exceptions[..]);
        let mut exceptions = Vec::with_capacity(left.len().max(right.len()));
        loop {
            let (fact, order) = match (left.first(), right.first()) {
                (Some(a), Some(b)) => (a.0.min(b.0), a.0.cmp(&b.0)),
                (Some(a), None) => (a.0, Ordering::Less),
                (None, Some(b)) => (b.0, Ordering::Greater),
                (None, None) => return Vector { rest, exceptions },
            };
            let a = if order.is_le() { left.split_off_first() } else { None };
            let b = if order.is_ge() { right.split_off_first() } else { None };
            let number = operation(a.map_or(self.rest, |a| a.1), b.map_or(other.rest, |b| b.1));
            if number != rest {
                exceptions.push((fact, number));
            }
        }
    }
}
