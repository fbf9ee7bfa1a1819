//! Tests of the analysis. They are one program, because linking each would be slow.

mod prover;
mod shapes;
mod summaries;
