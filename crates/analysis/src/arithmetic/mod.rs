//! Exact integer arithmetic: polynomials, and proofs of inequalities between them.

mod atom;
mod elimination;
mod poly;
mod prover;

pub use atom::{Atom, Derived};
pub use poly::{Monomial, Poly, gcd};
pub use prover::{Budget, Context, Fact};
