//! The paper's three measures of how well the equations match the abstract run.

use super::{Accuracy, Definition, Function};

/// A function is solved exactly when every probability is right to four decimals.
const TOLERANCE: f64 = 0.5e-4;

pub fn measure(functions: &[Function]) -> Accuracy {
    let (mut pairs, mut one_edge, mut two_edge) = (0usize, 0.0, 0.0);
    let (mut ran, mut solved) = (0, 0);
    for function in functions.iter().filter(|function| function.calls > 0) {
        let error = |it: &Definition, estimate: f64| (estimate - it.probability()).abs();
        let mut worst: f64 = 0.0;
        for reach in function.uses.iter().filter(|it| it.count > 0).flat_map(|it| &it.definitions) {
            pairs += 1;
            one_edge += error(reach, reach.one_edge);
            two_edge += error(reach, reach.two_edge);
            worst = worst.max(error(reach, reach.two_edge));
        }
        ran += 1;
        solved += usize::from(worst < TOLERANCE);
    }
    Accuracy {
        one_edge_deviation: one_edge / pairs.max(1) as f64,
        two_edge_deviation: two_edge / pairs.max(1) as f64,
        error_ratio: (solved < ran).then(|| one_edge / two_edge),
        functions: ran,
        functions_solved_exactly: solved,
    }
}
