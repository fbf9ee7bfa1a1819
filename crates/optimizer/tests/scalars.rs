use crate::harness::{Fixture, after, check};
use expect_test::expect;
use forkast_ir::Constant;

#[test]
fn a_dominating_branch_settles_a_comparison_and_a_sign() {
    check(
        "simplify",
        "func @f(i32) -> (i32) {
         entry(x: i32):
           positive: i8 = sgt x, 0:i32
           br positive, test, no
         test:
           zero: i8 = eq x, 0:i32
           br zero, no, half
         half:
           result: i32 = sdiv x, 2:i32
           ret result
         no:
           ret 0:i32
         }",
        expect![[r#"
            func @f(i32) -> (i32) {
            b0(v0: i32):
              v1: i8 = sgt v0, 0:i32
              br v1, b1, b2
            b1:
              v2: i32 = udiv v0, 2:i32
              ret v2
            b2:
              ret 0:i32
            }
        "#]],
    );
}

#[test]
fn correlated_branches_are_joined() {
    check(
        "thread",
        "declare @g(i32) -> ()
         func @f(i32) -> () {
         entry(x: i32):
           small: i8 = slt x, 5:i32
           br small, first, middle
         first:
           call @g, 1:i32
           jump middle
         middle:
           large: i8 = sgt x, 9:i32
           br large, second, done
         second:
           call @g, 2:i32
           jump done
         done:
           ret
         }",
        expect![[r#"
            func @f(i32) -> () {
            b0(v0: i32):
              v1: i8 = slt v0, 5:i32
              br v1, b1, b2
            b1:
              call @g, 1:i32
              jump b4
            b2:
              v2: i8 = sgt v0, 9:i32
              br v2, b3, b4
            b3:
              call @g, 2:i32
              jump b4
            b4:
              ret
            }
        "#]],
    );
}

fn conditional_store(miss_rate: f32) -> String {
    format!(
        "func @f(i64, i32) -> () {{
         entry(p: i64, x: i32):
           br x, set weight 5, done weight 5 misses {miss_rate}
         set:
           store p, x
           jump done
         done:
           ret
         }}"
    )
}

#[test]
fn an_unpredictable_store_gets_a_selected_address() {
    check(
        "select",
        &conditional_store(0.5),
        expect![[r#"
        func @f(i64, i32) -> () {
          slot s0 size 16 align 16
        b0(v0: i64, v1: i32):
          v2: i8 = ne v1, 0:i32
          v3: i64 = select v2, v0, s0
          store v3, v1
          ret
        }
    "#]],
    );
    assert!(!after("select", &conditional_store(0.01)).contains("select"));
}

#[test]
fn an_expected_divisor_is_divided_by_without_dividing() {
    let fixture = Fixture::new(
        "func @f(i32, i32) -> (i32) {
         entry(x: i32, d: i32):
           q: i32 = udiv x, d
           ret q
         }",
    );
    let text = fixture.after("lower", |f| f.expected.extend([(f.params()[1], Constant::Bits(10))]));
    expect![[r#"
        func @f(i32, i32) -> (i32) {
        b0(v0: i32, v1: i32):
          v2: i8 = eq v1, 10:i32
          br v2, b1 weight 20, b2 weight 1
        b1:
          v3: i64 = zext v0
          v4: i64 = mul v3, 3435973837:i64
          v5: i64 = ushr v4, 35:i32
          v6: i32 = truncate v5
          jump b3(v6)
        b2:
          v7: i32 = udiv v0, v1
          jump b3(v7)
        b3(v8: i32):
          ret v8
        }
    "#]]
    .assert_eq(&text);
}

#[test]
fn a_value_that_one_arm_needs_is_computed_there() {
    check(
        "sink",
        "func @f(i32) -> (i32) {
         entry(x: i32):
           square: i32 = mul x, x
           br x, rare weight 1, usual weight 99
         rare:
           ret square
         usual:
           ret 1:i32
         }",
        expect![[r#"
            func @f(i32) -> (i32) {
            b0(v0: i32):
              v1: i8 = ne v0, 0:i32
              br v1, b1 weight 1, b2 weight 99
            b1:
              v2: i32 = mul v0, v0
              ret v2
            b2:
              ret 1:i32
            }
        "#]],
    );
}

#[test]
fn a_load_waits_for_its_user_but_not_past_a_store() {
    check(
        "schedule",
        "func @f(i64, i64, i32) -> (i32) {
         entry(p: i64, q: i64, x: i32):
           early: i32 = load p
           store q, x
           late: i32 = load p
           product: i32 = mul early, x
           difference: i32 = sub product, late
           ret difference
         }",
        expect![[r#"
            func @f(i64, i64, i32) -> (i32) {
            b0(v0: i64, v1: i64, v2: i32):
              v3: i32 = load v0
              store v1, v2
              v4: i32 = mul v2, v3
              v5: i32 = load v0
              v6: i32 = sub v4, v5
              ret v6
            }
        "#]],
    );
}

#[test]
fn loads_and_stores_go_unless_something_may_come_between() {
    check(
        "memory",
        "global @private size 4 align 4
         func @f(i64, i64) -> (i32) {
         entry(p: i64, q: i64):
           store p, 1:i32
           store p, 2:i32
           store @private, 3:i32
           next: i64 = ptradd p, 4:i64
           store next, 4:i32
           known: i32 = load p
           store q, known
           unknown: i32 = load p
           own: i32 = load @private
           sum: i32 = add unknown, own
           ret sum
         }",
        expect![[r#"
            func @f(i64, i64) -> (i32) {
            b0(v0: i64, v1: i64):
              store v0, 2:i32
              store @private, 3:i32
              v2: i64 = ptradd v0, 4:i64
              store v2, 4:i32
              store v1, 2:i32
              v3: i32 = load v0
              v4: i32 = add v3, 3:i32
              ret v4
            }
        "#]],
    );
}

#[test]
fn an_edge_that_predicts_a_branch_gets_its_own_copy_of_it() {
    check(
        "correlated",
        "declare @note(i32) -> ()
         func @f(i32, i32) -> (i32) {
         entry(x: i32, y: i32):
           br x, left, join(y)
         left:
           call @note, x
           jump join(x) onward 1
         join(z: i32):
           sum: i32 = add z, y
           br sum, yes weight 5, no weight 5 misses 0.5
         yes:
           call @note, sum
           ret sum
         no:
           ret z
         }",
        expect![[r#"
            func @f(i32, i32) -> (i32) {
            b0(v0: i32, v1: i32):
              v2: i8 = ne v0, 0:i32
              br v2, b1, b2
            b1:
              call @note, v0
              v3: i32 = add v0, v1
              v4: i8 = ne v3, 0:i32
              br v4, b3(v3) weight 0.99, b4(v0) weight 0.00999999 misses 0.00999999
            b2:
              v5: i32 = add v1, v1
              v6: i8 = ne v5, 0:i32
              br v6, b3(v5) weight 5, b4(v1) weight 5 misses 0.5
            b3(v7: i32):
              call @note, v7
              ret v7
            b4(v8: i32):
              ret v8
            }
        "#]],
    );
}
