//! Tests of the `forkast` binary. They are one program, because linking each would be slow.

mod bench;
mod bounds;
mod csmith;
mod differential;
mod forks;
mod harness;
mod iterations;
mod profiles;
mod races;
mod random;
mod random_links;
mod random_loops;
mod recursions;
mod run;
mod shapes;
mod speculation;
