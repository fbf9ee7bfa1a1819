//! The shape of the IR, which the analyses and the profiler rely on.

use crate::{check, compile};
use expect_test::expect;
use forkast_ir::Op;

#[test]
fn a_loop_tests_at_its_top_and_conditions_are_branches() {
    let text = "int main(int n, int **rows) {
        int i;
        for (i = 0; i < n && !rows[i]; i++) {}
        return &rows[i] - rows;
    }";
    check(
        &[text],
        expect![[r#"
        func @main(i32, i64) -> (i32) {
          slot s0 size 4 align 4 ; n
          slot s1 size 8 align 8 ; rows
          slot s2 size 4 align 4 ; i
        b0(v0: i32, v1: i64):
          store s0, v0
          store s1, v1
          undefine s2
          store s2, 0:i32
          jump b1
        b1:
          v2: i32 = load s2
          v3: i32 = load s0
          v4: i8 = slt v2, v3
          br v4, b2, b4
        b2:
          v5: i64 = load s1
          v6: i32 = load s2
          v7: i64 = sext v6
          v8: i64 = mul.nsw v7, 8:i64
          v9: i64 = ptradd v5, v8
          v10: i64 = load v9
          v11: i8 = ne v10, 0:i64
          br v11, b4, b3
        b3:
          v12: i32 = load s2
          v13: i32 = add.nsw v12, 1:i32
          store s2, v13
          jump b1
        b4:
          v14: i64 = load s1
          v15: i32 = load s2
          v16: i64 = sext v15
          v17: i64 = mul.nsw v16, 8:i64
          v18: i64 = ptradd v14, v17
          v19: i64 = load s1
          v20: i64 = sub v18, v19
          v21: i64 = sshr v20, 3:i32
          v22: i32 = truncate v21
          ret v22
        }
    "#]],
    );
}

#[test]
fn aggregates_are_split_for_the_calling_convention() {
    let text = "struct pair { double x; int n; }; struct big { long a[3]; };
    struct big take(struct pair, struct big, long double, char);
    extern struct pair p; extern struct big b;
    int main(void) { b = take(p, b, 1, 2); }";
    check(
        &[text],
        expect![[r#"
        global @b size 24 align 8 import
        global @p size 16 align 8 import
        declare @take(sret, f64, i64, byval 24, byval 8, byval 16, i32) -> ()

        func @main() -> (i32) {
          slot s0 size 24 align 8
          slot s1 size 16 align 8
        b0:
          v0: f64 = load @p
          v1: i64 = ptradd @p, 8:i64
          v2: i64 = load v1
          store s1, -9223372036854775808:i64
          v3: i64 = ptradd s1, 8:i64
          store v3, 16383:i64
          v4: i32 = sext 2:i8
          call (sret, f64, i64, byval 24, byval 8, byval 16, i32) -> () @take, s0, v0, v2, @b, s1, s1, v4
          memcopy @b, s0, 24:i64
          ret 0:i32
        }
    "#]],
    );
}

#[test]
fn no_value_is_live_across_setjmp() {
    let text = "int setjmp(void *); _Noreturn void exit(int);
    int main(int n, int **p) { exit(-n - setjmp(p)); }";
    check(
        &[text],
        expect![[r#"
        declare @exit(i32) -> ()
        declare @setjmp(i64) -> (i32)

        func @main(i32, i64) -> (i32) returns_twice {
          slot s0 size 4 align 4 ; n
          slot s1 size 8 align 8 ; p
          slot s2 size 4 align 4
          slot s3 size 4 align 4
        b0(v0: i32, v1: i64):
          store s0, v0
          store s1, v1
          v2: i32 = load s0
          v3: i32 = sub.nsw 0:i32, v2
          store s2, v3
          v4: i64 = load s1
          v5: i32 = call @setjmp, v4
          store s3, v5
          jump b1
        b1:
          v6: i32 = load s2
          v7: i32 = load s3
          v8: i32 = sub.nsw v6, v7
          call @exit, v8
          unreachable
        }
    "#]],
    );
}

#[test]
fn each_access_has_the_column_of_its_variable() {
    let text = "#define ONE 1\nint main(int n) {\n\tn  =  ONE +   n; /* */ return  n;\n}";
    let module = compile(&[text]).unwrap();
    let body = module[module.main.unwrap()].body.get().unwrap();
    let accesses = body.reachable_insts().map(|(_, inst)| &body[inst]);
    let accesses = accesses.filter(|inst| matches!(inst.op, Op::LOAD | Op::STORE));
    let places: Vec<_> = accesses.map(|inst| (inst.op, inst.loc.line, inst.loc.column)).collect();
    assert_eq!(
        places,
        [(Op::STORE, 2, 14), (Op::LOAD, 3, 16), (Op::STORE, 3, 2), (Op::LOAD, 3, 33)]
    );
}

#[test]
fn an_expectation_weighs_the_edges() {
    let text = "int main(int n) { if (!__builtin_expect(n > 1 && n < 9, 1)) return 1; }";
    check(
        &[text],
        expect![[r#"
        func @main(i32) -> (i32) {
          slot s0 size 4 align 4 ; n
        b0(v0: i32):
          store s0, v0
          v1: i32 = load s0
          v2: i8 = sgt v1, 1:i32
          br v2, b1 weight 99, b3 weight 1
        b1:
          v3: i32 = load s0
          v4: i8 = slt v3, 9:i32
          br v4, b2 weight 99, b3 weight 1
        b2:
          ret 0:i32
        b3:
          ret 1:i32
        }
    "#]],
    );
}
