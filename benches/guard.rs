//! What it costs to check, on their actual arguments, that two calls are independent.

use std::hint::black_box;

use criterion::{Criterion, criterion_group, criterion_main};
use forkast_runtime::site::{Footprint, Formula, Memory, Mode, PairGuard, Region, Unknown, Zone};

/// The operands of `f(double *dst, const double *src, long n, long ld)`.
const DST: usize = 0;
const SRC: usize = 1;
const N: usize = 2;
const LD: usize = 3;

const ELEMENT_BYTES: u64 = 8;

fn times(coefficient: u64, operand: usize) -> Formula {
    Formula { constant: 0, terms: vec![(coefficient.into(), vec![operand])] }
}

/// `n` elements.
fn interval(root: usize) -> Memory {
    let spans = vec![[Formula::default(), times(ELEMENT_BYTES, N)]];
    Memory::Grid { root, strides: Vec::new(), spans, conditions: Vec::new() }
}

/// `n` rows of `n` elements, `ld` elements apart.
fn square(root: usize) -> Memory {
    let spans = [1, ELEMENT_BYTES].map(|size| [Formula::default(), times(size, N)]).to_vec();
    Memory::Grid { root, strides: vec![times(ELEMENT_BYTES, LD)], spans, conditions: Vec::new() }
}

/// The guard of an `f` that writes a `shape` at `dst` and reads one at `src`.
fn guard_for(shape: fn(usize) -> Memory) -> PairGuard {
    let region = |mode, root| Region { mode, zone: Zone::Older, memory: shape(root), object: None };
    let footprint = Footprint {
        unknowns: [DST, SRC, N, LD].map(Unknown::Operand).to_vec(),
        preconditions: vec![times(1, N)],
        regions: vec![region(Mode::Write, DST), region(Mode::Read, SRC)],
        ..Footprint::default()
    };
    PairGuard::new(footprint).expect("the footprint loads nothing")
}

fn guard(criterion: &mut Criterion) {
    let call = |offset: u64| {
        [0x1000_0000 + offset * ELEMENT_BYTES, 0x2000_0000 + offset * ELEMENT_BYTES, 512, 1024]
    };
    for (name, mut guard) in [("halves", guard_for(interval)), ("quadrants", guard_for(square))] {
        assert!(!guard.holds(&call(0), &call(511)), "these calls share elements");
        let (first, second) = (call(0), call(512));
        criterion.bench_function(&format!("guard/{name}"), |bencher| {
            bencher.iter(|| assert!(guard.holds(black_box(&first), black_box(&second))));
        });
    }
}

criterion_group!(benches, guard);
criterion_main!(benches);
