//! The numbers behind the seeded generators.

pub struct Random(pub u64);

impl Random {
    pub fn below(&mut self, limit: usize) -> usize {
        self.0 = self.0.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (self.0 >> 33) as usize % limit
    }

    pub fn pick<T: Copy>(&mut self, items: &[T]) -> T {
        items[self.below(items.len())]
    }
}

/// The usual few, or as many as `FORKAST_SEEDS` says.
pub fn seeds() -> std::ops::Range<u64> {
    0..std::env::var("FORKAST_SEEDS").map_or(8, |count| count.parse().unwrap())
}
