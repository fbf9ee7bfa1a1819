//! Fourier-Motzkin elimination over the integers.
//!
//! Every row that is derived follows from the given ones, so a contradiction is real. Dropping a
//! row is always safe, and that is how overflow and blow-up are handled.

use super::{Monomial, Poly, gcd};

/// Past this many rows, further combinations are dropped.
const ROW_LIMIT: usize = 200;

/// `coefficients · unknowns + constant >= 0`
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Row {
    coefficients: Vec<i64>,
    constant: i128,
}

impl Row {
    /// Divides by the common divisor of the coefficients. Rounding the constant down keeps the
    /// same integer solutions.
    fn tightened(mut self) -> Row {
        let divisor = self.coefficients.iter().fold(0, |divisor, &c| gcd(c.into(), divisor));
        if divisor > 1 {
            self.coefficients.iter_mut().for_each(|c| *c /= divisor as i64);
            self.constant = self.constant.div_euclid(divisor);
        }
        self
    }

    /// The positive combination of two rows of opposite sign in which `column` cancels.
    fn cancel(&self, other: &Row, column: usize) -> Option<Row> {
        let (a, b) = (other.coefficients[column].abs(), self.coefficients[column].abs());
        let mut coefficients = Vec::with_capacity(self.coefficients.len());
        for (&x, &y) in self.coefficients.iter().zip(&other.coefficients) {
            let sum = x.checked_mul(a)?.checked_add(y.checked_mul(b)?)?;
            coefficients.push(Some(sum).filter(|&sum| sum != i64::MIN)?);
        }
        let scaled = |row: &Row, factor: i64| row.constant.checked_mul(factor.into());
        let constant = scaled(self, a)?.checked_add(scaled(other, b)?)?;
        Some(Row { coefficients, constant }.tightened())
    }

    fn is_opposite(&self, other: &Row) -> bool {
        self.constant.checked_add(other.constant) == Some(0)
            && self.coefficients.iter().zip(&other.coefficients).all(|(&a, &b)| a == -b)
    }
}

/// Inequalities `poly >= 0`, with each monomial taken as an independent unknown.
pub struct System<'p> {
    unknowns: Vec<&'p Monomial>,
    rows: Vec<Row>,
    /// Rows combined so far.
    pub work: u64,
}

impl<'p> System<'p> {
    pub fn new(facts: &[&'p Poly]) -> System<'p> {
        let mut unknowns: Vec<&Monomial> = Vec::new();
        for (monomial, _) in facts.iter().flat_map(|fact| fact.terms()) {
            if !unknowns.contains(&monomial) {
                unknowns.push(monomial);
            }
        }
        let row = |fact: &Poly| {
            let mut coefficients = vec![0; unknowns.len()];
            for (monomial, coefficient) in fact.terms() {
                let column = unknowns.iter().position(|&unknown| unknown == monomial)?;
                coefficients[column] =
                    i64::try_from(*coefficient).ok().filter(|&c| c != i64::MIN)?;
            }
            Some(Row { coefficients, constant: fact.constant() }.tightened())
        };
        let rows = facts.iter().filter(|fact| !fact.is_spoiled()).filter_map(|fact| row(fact));
        System { rows: rows.collect(), unknowns, work: facts.len() as u64 }
    }

    /// Eliminates every unknown that is not kept. Gives false if the rows contradict each other.
    pub fn eliminate(&mut self, keep: impl Fn(&Monomial) -> bool) -> bool {
        let mut columns: Vec<usize> = (0..self.unknowns.len()).collect();
        columns.retain(|&column| !keep(self.unknowns[column]));
        loop {
            if !self.simplify() {
                return false;
            }
            let costs = columns.iter().enumerate().map(|(at, &column)| (self.cost(column), at));
            let Some((_, at)) = costs.min() else { return true };
            self.eliminate_column(columns.swap_remove(at));
        }
    }

    /// The rows that are left.
    pub fn facts(&self) -> impl Iterator<Item = Poly> + '_ {
        self.rows.iter().map(|row| {
            let terms = self.unknowns.iter().zip(&row.coefficients).filter(|(_, c)| **c != 0);
            Poly::from_terms(terms.map(|(&unknown, &c)| (unknown.clone(), c.into()))) + row.constant
        })
    }

    /// Keeps the strongest of parallel rows, and drops those without unknowns.
    fn simplify(&mut self) -> bool {
        let is_trivial = |row: &Row| row.coefficients.iter().all(|&c| c == 0);
        if self.rows.iter().any(|row| row.constant < 0 && is_trivial(row)) {
            return false;
        }
        self.rows.retain(|row| !is_trivial(row));
        self.rows.sort_unstable();
        self.rows.dedup_by(|weaker, kept| weaker.coefficients == kept.coefficients);
        true
    }

    /// Unknowns that cancel without scaling both rows go first, as that loses no integer
    /// information; among them, the one that makes the fewest rows.
    fn cost(&self, column: usize) -> (bool, isize) {
        let (mut below, mut above, mut least, mut most) = (0, 0, 0, 0);
        for coefficient in self.rows.iter().map(|row| row.coefficients[column]) {
            below += isize::from(coefficient > 0);
            above += isize::from(coefficient < 0);
            (least, most) = (least.min(coefficient), most.max(coefficient));
        }
        (least < -1 && most > 1, below * above - below - above)
    }

    fn eliminate_column(&mut self, column: usize) {
        let involved = self.rows.extract_if(.., |row| row.coefficients[column] != 0);
        let (lower, upper): (Vec<Row>, Vec<Row>) =
            involved.partition(|row| row.coefficients[column] > 0);
        let pairs = || lower.iter().flat_map(|low| upper.iter().map(move |high| (low, high)));
        // With an equation for the unknown, substituting it gives all that the other pairs would.
        let equation = pairs().find(|(low, high)| low.is_opposite(high));
        let useful = pairs().filter(|&(low, high)| {
            equation.is_none_or(|(a, b)| std::ptr::eq(a, low) || std::ptr::eq(b, high))
        });
        let room = ROW_LIMIT.saturating_sub(self.rows.len());
        self.rows.extend(useful.filter_map(|(low, high)| low.cancel(high, column)).take(room));
        self.work += self.rows.len() as u64;
    }
}
