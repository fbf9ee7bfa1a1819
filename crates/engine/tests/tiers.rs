//! Moving between tiers keeps results, and does happen.

#![allow(unsafe_code)]

use forkast_engine::{Mode, Options, Program};

/// The sum over `i < n` and `j < i` of `i * j`, plus the last `j`, unless the sum reaches 1000.
const NEST: &str = "
func @nest(i64) -> (i64) {
b0(v0: i64):
  jump b1(0:i64, 0:i64, 0:i64)
b1(v1: i64, v2: i64, v3: i64):
  v4: i8 = slt v1, v0
  br v4, b2(0:i64, v2), b5
b2(v5: i64, v6: i64):
  v7: i8 = slt v5, v1
  br v7, b3, b4
b3:
  v8: i64 = mul v1, v5
  v9: i64 = add v6, v8
  v10: i64 = add v5, 1:i64
  v11: i8 = slt v9, 1000:i64
  br v11, b2(v10, v9), b6
b4:
  v12: i64 = add v1, 1:i64
  jump b1(v12, v6, v5)
b5:
  v13: i64 = add v2, v3
  ret v13
b6:
  v14: i64 = sub 0:i64, v8
  ret v14
}";

fn nest(program: Program, n: i64) -> i64 {
    let address = program.function("nest").unwrap();
    // SAFETY: that is the function's signature.
    unsafe { std::mem::transmute::<*const (), extern "C" fn(i64) -> i64>(address)(n) }
}

fn optimized(program: Program) -> Vec<Option<String>> {
    let functions = program.statistics().functions.into_iter();
    functions.filter(|function| function.tier == 2).map(|function| function.loop_of).collect()
}

#[test]
fn a_nest_can_be_replaced_at_any_iteration() {
    for (n, expected) in [(6, 85 + 5), (20, -(10 * 5))] {
        for iteration in 1..16 {
            let mut options = Options::default();
            options.testing.force_osr = Some(iteration);
            let program = crate::link(NEST, options);
            assert_eq!([nest(program, n), nest(program, n)], [expected; 2], "from {iteration}");
            assert!(optimized(program).contains(&Some("nest".into())));
        }
    }
}

#[test]
fn a_function_keeps_its_address_in_tier_2() {
    let mut options = Options::default();
    options.testing.force_tier_up = Some(2);
    let program = crate::link(NEST, options);
    let address = program.function("nest");
    assert_eq!((nest(program, 6), optimized(program)), (90, vec![]));
    assert_eq!((nest(program, 6), optimized(program)), (90, vec![None]));
    assert_eq!((nest(program, 6), program.function("nest")), (90, address));
    assert_eq!(program.statistics().functions[0].calls, 2);
}

#[test]
fn static_mode_has_no_tier_1() {
    let mut options = Options::default();
    options.mode = Mode::Static;
    let program = crate::link(NEST, options);
    assert_eq!((nest(program, 6), optimized(program)), (90, vec![None]));
    assert_eq!(program.statistics().tier1_seconds, 0.0);
}
