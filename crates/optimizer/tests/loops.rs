use crate::harness::{Fixture, after, check};
use expect_test::expect;

/// `for (int i = 0; i < bound; i++) body`, with pointers `p` and `q` and an int `n`.
fn counted(bound: &str, body: &str) -> String {
    format!(
        "func @f(i64, i64, i32) -> () {{
         entry(p: i64, q: i64, n: i32):
           jump test(0:i32)
         test(i: i32):
           more: i8 = slt i, {bound}
           br more, body, done
         body:
           wide: i64 = sext i
           offset: i64 = mul wide, 8:i64
           pi: i64 = ptradd p, offset
           qi: i64 = ptradd q, offset
           {body}
           next: i32 = add.nsw i, 1:i32
           jump test(next)
         done:
           ret
         }}"
    )
}

const SUM_INTO_P: &str = "
    x: f64 = load qi
    old: f64 = load p
    new: f64 = fadd old, x
    store p, new";

#[test]
fn a_rotated_loop_gives_up_its_invariants() {
    check(
        "hoist",
        &counted("n", "third: i32 = sdiv 1000:i32, n\nstore pi, third"),
        expect![[r#"
        func @f(i64, i64, i32) -> () {
        b0(v0: i64, v1: i64, v2: i32):
          v3: i8 = sgt v2, 0:i32
          br v3, b1, b3
        b1:
          v4: i32 = sdiv 1000:i32, v2
          jump b2(0:i32)
        b2(v5: i32):
          v6: i64 = sext v5
          v7: i64 = mul v6, 8:i64
          v8: i64 = ptradd v0, v7
          store v8, v4
          v9: i32 = add.nsw v5, 1:i32
          v10: i8 = slt v9, v2
          br v10, b2(v9), b3
        b3:
          ret
        }
    "#]],
    );
}

#[test]
fn a_short_loop_is_flattened() {
    check(
        "flatten",
        &counted("2:i32", "store pi, i"),
        expect![[r#"
        func @f(i64, i64, i32) -> () {
        b0(v0: i64, v1: i64, v2: i32):
          store v0, 0:i32
          v3: i64 = ptradd v0, 8:i64
          store v3, 1:i32
          ret
        }
    "#]],
    );
}

#[test]
fn a_loop_without_effects_is_dropped() {
    check(
        "idle-loops",
        &counted("n", ""),
        expect![[r#"
        func @f(i64, i64, i32) -> () {
        b0(v0: i64, v1: i64, v2: i32):
          ret
        }
    "#]],
    );
}

#[test]
fn an_invariant_branch_leaves_the_loop() {
    let body = "br q, set, skip\nset:\nstore pi, i\njump skip\nskip:\nstore p, n";
    check(
        "unswitch",
        &counted("n", body),
        expect![[r#"
        func @f(i64, i64, i32) -> () {
        b0(v0: i64, v1: i64, v2: i32):
          v3: i8 = sgt v2, 0:i32
          br v3, b1, b6
        b1:
          v4: i8 = ne v1, 0:i64
          br v4, b2, b4
        b2:
          jump b3(0:i32)
        b3(v5: i32):
          v6: i64 = sext v5
          v7: i64 = mul v6, 8:i64
          v8: i64 = ptradd v0, v7
          store v8, v5
          store v0, v2
          v9: i32 = add.nsw v5, 1:i32
          v10: i8 = slt v9, v2
          br v10, b3(v9), b6
        b4:
          jump b5(0:i32)
        b5(v11: i32):
          store v0, v2
          v12: i32 = add.nsw v11, 1:i32
          v13: i8 = slt v12, v2
          br v13, b5(v12), b6
        b6:
          ret
        }
    "#]],
    );
}

#[test]
fn a_cell_lives_in_a_register_behind_a_guard() {
    check(
        "promote",
        &counted("n", SUM_INTO_P),
        expect![[r#"
            func @f(i64, i64, i32) -> () {
              slot s0 size 8 align 8
            b0(v0: i64, v1: i64, v2: i32):
              v3: i8 = sgt v2, 0:i32
              br v3, b1, b6
            b1:
              v4: i32 = add v2, -1:i32
              v5: i64 = zext v4
              v6: i64 = mul v5, 8:i64
              v7: i64 = add v0, 7:i64
              v8: i64 = sub v7, v1
              v9: i64 = add v6, 14:i64
              v10: i8 = ugt v8, v9
              br v10, b2 weight 1000000000000, b5(0:i32) weight 0
            b2:
              v11: f64 = load v0
              jump b3(0:i32, v11)
            b3(v12: i32, v13: f64):
              v14: i64 = sext v12
              v15: i64 = mul v14, 8:i64
              v16: i64 = ptradd v1, v15
              v17: f64 = load v16
              v18: f64 = fadd v13, v17
              v19: i32 = add.nsw v12, 1:i32
              v20: i8 = slt v19, v2
              br v20, b3(v19, v18), b4
            b4:
              store v0, v18
              jump b6
            b5(v21: i32):
              v22: i64 = sext v21
              v23: i64 = mul v22, 8:i64
              v24: i64 = ptradd v1, v23
              v25: f64 = load v24
              v26: f64 = load v0
              v27: f64 = fadd v26, v25
              store v0, v27
              v28: i32 = add.nsw v21, 1:i32
              v29: i8 = slt v28, v2
              br v29, b5(v28), b6
            b6:
              ret
            }
        "#]],
    );
}

#[test]
fn the_previous_iteration_hands_over_what_it_stored() {
    let body =
        "before: i64 = ptradd pi, -8:i64\nx: f64 = load before\ny: f64 = fmul x, x\nstore pi, y";
    check(
        "promote",
        &counted("n", body),
        expect![[r#"
        func @f(i64, i64, i32) -> () {
          slot s0 size 8 align 8
        b0(v0: i64, v1: i64, v2: i32):
          v3: i8 = sgt v2, 0:i32
          br v3, b1, b3
        b1:
          v4: i64 = add v0, -8:i64
          v5: f64 = load v4
          jump b2(0:i32, v5)
        b2(v6: i32, v7: f64):
          v8: i64 = sext v6
          v9: i64 = mul v8, 8:i64
          v10: i64 = ptradd v0, v9
          v11: f64 = fmul v7, v7
          store v10, v11
          v12: i32 = add.nsw v6, 1:i32
          v13: i8 = slt v12, v2
          br v13, b2(v12, v11), b3
        b3:
          ret
        }
    "#]],
    );
}

#[test]
fn a_symbolic_stride_becomes_an_addition() {
    let body = "row: i32 = mul.nsw i, n
        index: i64 = sext row
        bytes: i64 = mul index, 8:i64
        cell: i64 = ptradd p, bytes
        quotient: i32 = sdiv n, i
        store cell, quotient";
    check(
        "lower",
        &counted("n", body),
        expect![[r#"
        func @f(i64, i64, i32) -> () {
        b0(v0: i64, v1: i64, v2: i32):
          v3: i8 = sgt v2, 0:i32
          br v3, b1, b3
        b1:
          v4: i64 = sext v2
          v5: i64 = shl v4, 3:i32
          jump b2(0:i64, v0)
        b2(v6: i64, v7: i64):
          v8: i32 = truncate v6
          v9: i32 = sdiv v2, v8
          store v7, v9
          v10: i64 = add v6, 1:i64
          v11: i32 = truncate v10
          v12: i8 = slt v11, v2
          v13: i64 = ptradd v7, v5
          br v12, b2(v10, v13), b3
        b3:
          ret
        }
    "#]],
    );
}

#[test]
fn a_small_loop_is_unrolled_with_a_remainder() {
    let text = after("unroll", &counted("n", "target: i64 = load qi\nstore target, i"));
    assert_eq!(text.matches("store").count(), 4 + 1, "{text}");
}

#[test]
fn vector_code_is_guarded_by_the_distance_between_the_arrays() {
    let body = "x: f64 = load qi\ny: f64 = fmul x, x\nstore pi, y";
    check(
        "vectorize",
        &counted("6:i32", body),
        expect![[r#"
            func @f(i64, i64, i32) -> () {
            b0(v0: i64, v1: i64, v2: i32):
              v3: i64 = sub v0, v1
              v4: i64 = add v3, -1:i64
              v5: i8 = uge v4, 31:i64
              br v5, b1(0:i32) weight 1000000000000, b2(0:i32) weight 0
            b1(v6: i32):
              v7: i64 = sext v6
              v8: i64 = mul v7, 8:i64
              v9: i64 = ptradd v0, v8
              v10: i64 = ptradd v1, v8
              v11: f64x2 = load v10
              v12: i64 = ptradd v10, 16:i64
              v13: f64x2 = load v12
              v14: f64x2 = fmul v11, v11
              v15: f64x2 = fmul v13, v13
              store v9, v14
              v16: i64 = ptradd v9, 16:i64
              store v16, v15
              v17: i32 = add.nsw v6, 4:i32
              v18: i8 = ne v17, 4:i32
              br v18, b1(v17) weight 5.25, b2(v17) weight 1
            b2(v19: i32):
              v20: i64 = sext v19
              v21: i64 = mul v20, 8:i64
              v22: i64 = ptradd v0, v21
              v23: i64 = ptradd v1, v21
              v24: f64 = load v23
              v25: f64 = fmul v24, v24
              store v22, v25
              v26: i32 = add.nsw v19, 1:i32
              v27: i8 = slt v26, 6:i32
              br v27, b2(v26) weight 1, b3 weight 1
            b3:
              ret
            }
        "#]],
    );
}

#[test]
fn a_dependence_on_a_recent_iteration_prevents_vectors() {
    let copy = |distance: i64| {
        let body =
            format!("from: i64 = ptradd pi, {distance}:i64\nx: f64 = load from\nstore pi, x");
        after("vectorize", &counted("n", &body)).contains("f64x2")
    };
    assert_eq!([-16, 8, -800].map(copy), [false, true, true]);
}

#[test]
fn a_float_sum_is_regrouped_only_on_request() {
    let has_vectors = |reassociate_floats| {
        let mut fixture = Fixture::new(&counted("n", SUM_INTO_P));
        fixture.options.reassociate_floats = reassociate_floats;
        fixture.after("vectorize", |_| {}).contains("f64x2")
    };
    assert_eq!([false, true].map(has_vectors), [false, true]);
}

#[test]
fn a_carried_value_joins_a_sum_last() {
    check(
        "regroup",
        "func @f(i32, i32) -> (i32) {
         entry(a: i32, b: i32):
           jump again(1:i32)
         again(x: i32):
           square: i32 = mul x, x
           partial: i32 = add square, a
           next: i32 = add partial, b
           br next, again(next), done
         done:
           ret x
         }",
        expect![[r#"
            func @f(i32, i32) -> (i32) {
            b0(v0: i32, v1: i32):
              jump b1(1:i32)
            b1(v2: i32):
              v3: i32 = mul v2, v2
              v4: i32 = add v0, v1
              v5: i32 = add v4, v3
              v6: i8 = ne v5, 0:i32
              br v6, b1(v5), b2
            b2:
              ret v2
            }
        "#]],
    );
}

#[test]
fn columns_are_updated_side_by_side_unless_they_run_into_each_other() {
    let has_vectors = |pitch: i64| {
        let body = format!(
            "jump inner(0:i32)
             inner(k: i32):
               row: i64 = sext k
               bytes: i64 = mul row, {pitch}:i64
               cell: i64 = ptradd pi, bytes
               x: f64 = load cell
               y: f64 = fmul x, x
               store cell, y
               k1: i32 = add.nsw k, 1:i32
               again: i8 = slt k1, n
               br again, inner(k1), finish
             finish:"
        );
        after("vectorize-outer", &counted("n", &body)).contains("f64x2")
    };
    assert_eq!([8, 800].map(has_vectors), [false, true]);
}

#[test]
fn sums_of_columns_run_side_by_side() {
    let body = "jump inner(0.0:f64, 0:i32)
        inner(sum: f64, k: i32):
          row: i64 = sext k
          bytes: i64 = mul row, 64:i64
          cell: i64 = ptradd qi, bytes
          x: f64 = load cell
          more_sum: f64 = fadd sum, x
          k1: i32 = add.nsw k, 1:i32
          again: i8 = slt k1, 100:i32
          br again, inner(more_sum, k1), finish
        finish:
          store pi, more_sum";
    check(
        "vectorize-outer",
        &counted("4:i32", body),
        expect![[r#"
            func @f(i64, i64, i32) -> () {
            b0(v0: i64, v1: i64, v2: i32):
              v3: i64 = add v0, 31:i64
              v4: i64 = sub v3, v1
              v5: i8 = ugt v4, 6398:i64
              br v5, b1 weight 1000000000000, b5 weight 0
            b1:
              jump b2(0:i32)
            b2(v6: i32):
              v7: i64 = sext v6
              v8: i64 = mul v7, 8:i64
              v9: i64 = ptradd v0, v8
              v10: i64 = ptradd v1, v8
              jump b3(0.0:f64x2, 0.0:f64x2, 0:i32)
            b3(v11: f64x2, v12: f64x2, v13: i32):
              v14: i64 = sext v13
              v15: i64 = mul v14, 64:i64
              v16: i64 = ptradd v10, v15
              v17: f64x2 = load v16
              v18: i64 = ptradd v16, 16:i64
              v19: f64x2 = load v18
              v20: f64x2 = fadd v11, v17
              v21: f64x2 = fadd v12, v19
              v22: i32 = add.nsw v13, 1:i32
              v23: i8 = slt v22, 100:i32
              br v23, b3(v20, v21, v22), b4
            b4:
              store v9, v20
              v24: i64 = ptradd v9, 16:i64
              store v24, v21
              v25: i32 = add.nsw v6, 4:i32
              v26: i8 = ne v25, 4:i32
              br v26, b2(v25) weight 5.25, b9 weight 1
            b5:
              jump b6(0:i32)
            b6(v27: i32):
              v28: i64 = sext v27
              v29: i64 = mul v28, 8:i64
              v30: i64 = ptradd v0, v29
              v31: i64 = ptradd v1, v29
              jump b7(0.0:f64, 0:i32)
            b7(v32: f64, v33: i32):
              v34: i64 = sext v33
              v35: i64 = mul v34, 64:i64
              v36: i64 = ptradd v31, v35
              v37: f64 = load v36
              v38: f64 = fadd v32, v37
              v39: i32 = add.nsw v33, 1:i32
              v40: i8 = slt v39, 100:i32
              br v40, b7(v38, v39), b8
            b8:
              store v30, v38
              v41: i32 = add.nsw v27, 1:i32
              v42: i8 = slt v41, 4:i32
              br v42, b6(v41) weight 1, b9 weight 1
            b9:
              ret
            }
        "#]],
    );
}
