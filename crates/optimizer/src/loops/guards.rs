//! Run-time checks that choose between two versions of a loop.

use forkast_ir::{Builder, Edge, Terminator, Value};

/// The weights of a guard's edges. They are so far apart that later passes leave the fallback be.
pub const USUALLY: f32 = 1e12;
pub const NEVER: f32 = 0.0;

/// Comparisons that must all be true.
#[derive(Default)]
pub struct Guards(Vec<Value>);

impl Guards {
    pub fn require(&mut self, condition: Value) {
        self.0.push(condition);
    }

    /// Ends the builder's block with the checks, and moves it to a new block where all have held.
    pub fn check(self, builder: &mut Builder, fallback: &Edge) {
        for condition in self.0 {
            let next = builder.function.add_block();
            let passed = Edge { weight: Some(USUALLY), ..Edge::to(next) };
            let failed = Edge { weight: Some(NEVER), ..fallback.clone() };
            builder.terminate(Terminator::branch(condition, passed, failed));
            builder.block = next;
        }
    }
}
