use crate::harness::{Fixture, after, check};
use expect_test::expect;
use forkast_ir::Constant;

const FIB: &str = "
    func @f(i32) -> (i32) {
    entry(n: i32):
      small: i8 = slt n, 2:i32
      br small, leaf, split
    leaf:
      ret n
    split:
      a: i32 = add.nsw n, -1:i32
      x: i32 = call @f, a
      b: i32 = add.nsw n, -2:i32
      y: i32 = call @f, b
      sum: i32 = add.nsw x, y
      ret sum
    }";

#[test]
fn only_calls_that_run_are_inlined() {
    check(
        "inline",
        "func @increment(i64) -> () {
         entry(p: i64):
           old: i32 = load p
           new: i32 = add old, 1:i32
           store p, new
           ret
         }
         func @f(i32, i64) -> (i32) {
           slot local size 4 align 4
         entry(x: i32, p: i64):
           store local, x
           br x, usual weight 1000000, never weight 0
         usual:
           call @increment, local
           result: i32 = load local
           ret result
         never:
           call @increment, p
           ret 0:i32
         }",
        expect![[r#"
            func @f(i32, i64) -> (i32) {
              slot s0 size 4 align 4
            b0(v0: i32, v1: i64):
              v2: i8 = ne v0, 0:i32
              br v2, b1 weight 1000000, b2 weight 0
            b1:
              v3: i32 = add v0, 1:i32
              ret v3
            b2:
              call @increment, v1
              ret 0:i32
            }
        "#]],
    );
}

#[test]
fn an_expected_callee_is_inlined_behind_a_guard() {
    let fixture = Fixture::new(
        "func @one() -> (i32) {
         entry:
           ret 1:i32
         }
         func @f(i64) -> (i32) {
         entry(callee: i64):
           result: i32 = call callee
           ret result
         }",
    );
    let one = Constant::Function(fixture.id("one"));
    expect![[r#"
        func @f(i64) -> (i32) {
        b0(v0: i64):
          v1: i8 = eq v0, @one
          br v1, b2(1:i32) weight 20, b1 weight 1
        b1:
          v2: i32 = call v0
          jump b2(v2)
        b2(v3: i32):
          ret v3
        }
    "#]]
    .assert_eq(&fixture.after("inline", |f| f.expected.extend([(f.params()[0], one)])));
}

#[test]
fn overlapping_calls_of_a_pure_function_are_merged() {
    check(
        "merge-calls",
        FIB,
        expect![[r#"
        func @f(i32) -> (i32) {
        b0(v0: i32):
          v1: i8 = slt v0, 2:i32
          br v1, b1, b2
        b1:
          ret v0
        b2:
          v2: i32 = add.nsw v0, -1:i32
          v3: i8 = slt v2, 2:i32
          br v3, b3, b4
        b3:
          v4: i32 = add.nsw v0, -2:i32
          v5: i32 = call @f, v4
          v6: i32 = add.nsw v2, v5
          ret v6
        b4:
          v7: i32 = add.nsw v0, -2:i32
          v8: i32 = call @f, v7
          v9: i32 = add.nsw v0, -3:i32
          v10: i32 = call @f, v9
          v11: i32 = add.nsw v8, v10
          v12: i8 = slt v7, 2:i32
          br v12, b5, b6
        b5:
          v13: i32 = add.nsw v11, v7
          ret v13
        b6:
          v14: i32 = add.nsw v0, -4:i32
          v15: i32 = call @f, v14
          v16: i32 = add.nsw v10, v15
          v17: i32 = add.nsw v11, v16
          ret v17
        }
    "#]],
    );
}

/// With a store in the leaves, every call must still be made.
fn counting_fib() -> String {
    format!("global @last size 4 align 4\n{}", FIB.replace("ret n", "store @last, n\nret n"))
}

#[test]
fn the_last_call_becomes_a_loop_with_an_accumulator() {
    check(
        "tail-calls",
        &counting_fib(),
        expect![[r#"
        func @f(i32) -> (i32) {
        b0(v0: i32):
          jump b1(v0, 0:i32)
        b1(v1: i32, v2: i32):
          v3: i8 = slt v1, 2:i32
          br v3, b2, b3
        b2:
          store @last, v1
          v4: i32 = add v2, v1
          ret v4
        b3:
          v5: i32 = add.nsw v1, -1:i32
          v6: i32 = call @f, v5
          v7: i32 = add.nsw v1, -2:i32
          v8: i32 = add v6, v2
          jump b1(v7, v8)
        }
    "#]],
    );
}

#[test]
fn a_short_recursion_is_inlined_into_itself() {
    let stores = |pass| after(pass, &counting_fib()).matches("store").count();
    assert_eq!((stores("tail-calls"), stores("inline-recursion")), (1, 4));
}

#[test]
fn the_caller_makes_the_test_for_an_early_return() {
    check(
        "shortcuts",
        "func @length(i64) -> (i64) {
         entry(node: i64):
           br node, more, none
         more:
           next: i64 = load node
           rest: i64 = call @length, next
           total: i64 = add rest, 1:i64
           ret total
         none:
           ret 0:i64
         }
         func @f(i64) -> (i64) {
         entry(list: i64):
           result: i64 = call @length, list
           ret result
         }",
        expect![[r#"
            func @f(i64) -> (i64) {
            b0(v0: i64):
              v1: i8 = ne v0, 0:i64
              br v1, b1, b2(0:i64)
            b1:
              v2: i64 = call @length, v0
              jump b2(v2)
            b2(v3: i64):
              ret v3
            }
        "#]],
    );
}

#[test]
fn a_square_root_calls_the_library_only_if_it_may_fail() {
    check(
        "lower",
        "declare @sqrt(f64) -> (f64)
         func @f(f64) -> (f64) {
         entry(x: f64):
           root: f64 = call @sqrt, x
           square: f64 = fmul root, root
           again: f64 = call @sqrt, square
           ret again
         }",
        expect![[r#"
            func @f(f64) -> (f64) {
            b0(v0: f64):
              v1: f64 = sqrt v0
              v2: i8 = flt v0, 0.0:f64
              br v2, b1 weight 0, b2 weight 1000000000000
            b1:
              v3: f64 = call @sqrt, v0
              jump b2
            b2:
              v4: f64 = fmul v1, v1
              v5: f64 = sqrt v4
              ret v5
            }
        "#]],
    );
}
