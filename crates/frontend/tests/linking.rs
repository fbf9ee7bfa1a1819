//! Which definition a name means, across files.

use crate::{check, compile_with};
use expect_test::expect;
use forkast_frontend::{Options, Source};

#[test]
fn the_strongest_definition_wins() {
    let a = "int common[2], given; static int own = 1;
    __attribute__((weak)) int soft = 1; inline int quick(void) { return 1; }
    int unused(void) { return missing(); }
    void *all[] = {common, &given, &own, &soft, quick}; extern void *others;
    int main(void) { return all[0] == others; }";
    let b = "int common[4], given = 2, soft = 2; static int own = 2;
    int quick(void) { return 2; }
    void *others = &own;";
    check(
        &[a, b],
        expect![[r#"
            global @all size 40 align 16 at 0 @common 0 at 8 @given 0 at 16 @own 0 at 24 @soft 0 at 32 @quick 0
            global @others size 8 align 8 at 0 @own 0
            global @common size 16 align 16
            global @given size 4 align 4 = 02 00 00 00
            global @own size 4 align 4 = 01 00 00 00
            global @soft size 4 align 4 = 02 00 00 00
            global @own size 4 align 4 = 02 00 00 00

            func @main() -> (i32) {
            b0:
              v0: i64 = load @all
              v1: i64 = load @others
              v2: i8 = eq v0, v1
              v3: i32 = zext v2
              ret v3
            }

            func @quick() -> (i32) {
            b0:
              ret 2:i32
            }
        "#]],
    );
}

#[test]
fn two_definitions_conflict_and_main_is_needed() {
    check(
        &["int twice(void) { return 1; }", "\nint twice(void) { return 2; }"],
        expect![[r#"
        error: `twice` is already defined at a.c:1
          --> b.c:2:5
          |
        2 | int twice(void) { return 2; }
          |     ^^^^^

        error: the program has no function named `main`
    "#]],
    );
}

#[test]
fn a_library_keeps_the_functions_that_nothing_calls() {
    let text = "#include <stdlib.h>\nstatic int idle(void) { return 1; }\nvoid odd(void) { asm(\"nop\"); }";
    let sources = vec![Source::memory("library.c", text)];
    let module = compile_with(&Options { sources, library: true, ..Options::default() }).unwrap();
    let names: Vec<&str> = module.functions().map(|(_, function)| &*function.name).collect();
    assert_eq!(names, ["idle"]);
}
