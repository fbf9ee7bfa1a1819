use expect_test::{Expect, expect};
use forkast_ir::{Function, text, verify};

fn check(source: &str, expected: Expect) {
    let module = text::parse(source).unwrap();
    let id = module.function_named("f").unwrap();
    let mut function = Function::clone(module[id].body.get().unwrap());
    forkast_optimizer::canonicalize(&module, &mut function);
    verify(&function).unwrap();
    expected.assert_eq(&text::print_function(&module, id, &function));
}

#[test]
fn only_variables_that_change_become_parameters() {
    check(
        "func @f(i32) -> (i32) {
           slot n size 4 align 4
           slot i size 4 align 4
           slot t size 4 align 4
         entry(v0: i32):
           store n, v0
           store i, 0:i32
           jump test
         test:
           v1: i32 = load i
           v2: i32 = load n
           v3: i8 = slt v1, v2
           v4: i32 = zext v3
           br v4, body, done
         body:
           undefine t
           v5: i32 = load i
           v6: i32 = add.nsw 1:i32, v5
           store t, v6
           v7: i32 = add.nsw v5, 1:i32
           store i, v7
           jump test
         done:
           v8: i32 = load i
           ret v8
         }",
        expect![[r#"
            func @f(i32) -> (i32) {
            b0(v0: i32):
              jump b1(0:i32)
            b1(v1: i32):
              v2: i8 = slt v1, v0
              br v2, b2, b3
            b2:
              v3: i32 = add.nsw v1, 1:i32
              jump b1(v3)
            b3:
              ret v1
            }
        "#]],
    );
}

#[test]
fn short_circuits_become_plain_branches() {
    check(
        "func @f(i32, f64) -> (i32) {
         entry(v0: i32, v1: f64):
           br v0, right, merge(0:i32)
         right:
           v2: i8 = flt v1, 1.0:f64
           v3: i8 = eq v2, 0:i8
           v4: i32 = zext v3
           jump merge(v4)
         merge(v5: i32):
           br v5, yes, no
         yes:
           ret v5
         no:
           ret 7:i32
         }",
        expect![[r#"
            func @f(i32, f64) -> (i32) {
            b0(v0: i32, v1: f64):
              v2: i8 = ne v0, 0:i32
              br v2, b1, b3
            b1:
              v3: i8 = flt v1, 1.0:f64
              v4: i8 = eq v3, 0:i8
              v5: i32 = zext v4
              br v3, b3, b2
            b2:
              ret v5
            b3:
              ret 7:i32
            }
        "#]],
    );
}

#[test]
fn structures_are_split_through_copies_and_registers() {
    check(
        "func @f(i32, f32, i64) -> (f32) {
           slot a size 8 align 4
           slot b size 8 align 4
           slot c size 8 align 4
         entry(v0: i32, v1: f32, v2: i64):
           store a, v0
           v3: i64 = ptradd a, 4:i64
           store v3, v1
           memcopy b, a, 8:i64
           memcopy v2, b, 8:i64
           v4: i64 = load b
           store c, v4
           v5: i64 = ptradd c, 4:i64
           v6: f32 = load v5
           ret v6
         }",
        expect![[r#"
            func @f(i32, f32, i64) -> (f32) {
            b0(v0: i32, v1: f32, v2: i64):
              store v2, v0
              v3: i64 = ptradd v2, 4:i64
              store v3, v1
              ret v1
            }
        "#]],
    );
}

#[test]
fn an_escaping_slot_stays_and_constant_tables_are_read() {
    check(
        "global @table size 8 align 4 readonly = 01 00 00 00 02
         declare @keep(i64) -> ()
         func @f() -> (i32) {
           slot x size 4 align 4
         entry:
           v0: i64 = mul 1:i64, 4:i64
           v1: i64 = ptradd @table, v0
           v2: i32 = load v1
           store x, v2
           call @keep, x
           v3: i32 = load x
           ret v3
         }",
        expect![[r#"
            func @f() -> (i32) {
              slot s0 size 4 align 4
            b0:
              store s0, 2:i32
              call @keep, s0
              v0: i32 = load s0
              ret v0
            }
        "#]],
    );
}
