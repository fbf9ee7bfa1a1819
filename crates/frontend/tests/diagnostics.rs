//! What errors say, and where they point.

use crate::{check, compile, compile_with};
use expect_test::expect;
use forkast_frontend::{Options, Source};

#[test]
fn columns_are_those_of_the_source() {
    let text = "#define TWICE(x) ((x) + (x))
int main(void) {
    int   a  =  /* größe */   missing;
    return TWICE( a )   +   TWICE(other);
}";
    check(
        &[text],
        expect![[r#"
        error: `missing` is not declared
          --> a.c:3:31
          |
        3 |     int   a  =  /* größe */   missing;
          |                               ^^^^^^^

        error: `other` is not declared
          --> a.c:4:29
          |
        4 |     return TWICE( a )   +   TWICE(other);
          |                             ^^^^^
          |
          = in the expansion of the macro `TWICE`, defined at a.c:1
    "#]],
    );
}

#[test]
fn each_function_reports_its_syntax_error() {
    let text = "int f(void) {
    int a = 1
    return a;
}
int g(int a) { return a + ; }
int h(void) { uint8 b; }
int main(void) { return f(1); }";
    check(
        &[text],
        expect![[r#"
            error: expected `;` after this
              --> a.c:2:13
              |
            2 |     int a = 1
              |             ^

            error: expected an expression before `;`
              --> a.c:5:27
              |
            5 | int g(int a) { return a + ; }
              |                           ^

            error: unknown type name `uint8`
              --> a.c:6:15
              |
            6 | int h(void) { uint8 b; }
              |               ^^^^^

            error: this function takes 0 arguments, not 1
              --> a.c:7:25
              |
            7 | int main(void) { return f(1); }
              |                         ^
        "#]],
    );
}

#[test]
fn macros_and_includes_are_traced() {
    let directory = tempfile::tempdir().unwrap();
    let files = [
        ("main.c", "#include \"outer.h\"\nint main(void) {}"),
        ("outer.h", "#define FIELD(p) p->field\n#include \"inner.h\""),
        ("inner.h", "int get(int *p) { return  FIELD(p); }"),
    ];
    for (name, text) in files {
        std::fs::write(directory.path().join(name), text).unwrap();
    }
    let sources = vec![Source::file(directory.path().join("main.c"))];
    let errors = compile_with(&Options { sources, ..Options::default() }).unwrap_err().to_string();
    expect![[r#"
        error: `int` is not a structure or a union
          --> project/inner.h:1:27
          |
        1 | int get(int *p) { return  FIELD(p); }
          |                           ^^^^^
          |
          = in the expansion of the macro `FIELD`, defined at project/outer.h:1
          = included from project/outer.h:2
          = included from project/main.c:1"#]]
    .assert_eq(&errors.replace(directory.path().to_str().unwrap(), "project"));
}

#[test]
fn a_missing_header_is_named_with_its_place() {
    let errors = compile(&["\n#include <no_such_header.h>"]).unwrap_err().to_string();
    assert!(errors.contains("a.c:2:10") && errors.contains("no_such_header.h"), "{errors}");
}

#[test]
fn unsupported_code_is_refused_only_where_it_is_reached() {
    let functions = "typedef int lanes __attribute__((vector_size(16)));
void assembly(void) { if (0) asm(\"hlt\"); __asm__ volatile(\"nop\"); }
int vector(void) { lanes v = {1}; return v[0]; }
int nested(void) { int inner(void) { return 1; } return inner(); }
__attribute__((ms_abi)) void foreign(void);
";
    assert!(compile(&[&format!("{functions}int main(void) {{ return 0 && vector(); }}")]).is_ok());
    check(
        &[&format!("{functions}int main(void) {{ assembly(); vector(); nested(); foreign(); }}")],
        expect![[r#"
            error: inline assembly is not supported
              --> a.c:2:42
              |
            2 | void assembly(void) { if (0) asm("hlt"); __asm__ volatile("nop"); }
              |                                          ^^^^^^^

            error: a vector type is not supported
              --> a.c:3:31
              |
            3 | int vector(void) { lanes v = {1}; return v[0]; }
              |                               ^

            error: a vector type is not supported
              --> a.c:3:42
              |
            3 | int vector(void) { lanes v = {1}; return v[0]; }
              |                                          ^

            error: a nested function is not supported
              --> a.c:4:57
              |
            4 | int nested(void) { int inner(void) { return 1; } return inner(); }
              |                                                         ^^^^^

            error: the attribute `ms_abi` is not supported
              --> a.c:5:16
              |
            5 | __attribute__((ms_abi)) void foreign(void);
              |                ^^^^^^
        "#]],
    );
}

/// Each line is a program. The snapshot has the column and the words of its first error.
#[test]
fn mistakes_are_explained() {
    let programs = r#"int x = 1; int x = 2;
int f(int); long f(int);
int x; static int x;
struct s { int a; }; int f(struct s v) { return v.b; }
struct s { int a; }; int f(struct s *p) { return p.a; }
struct s; int f(struct s *p) { return sizeof *p; }
struct s { int a; }; int f(struct s v) { return v + 1; }
struct s { int a; }; void f(struct s v) { if (v) {} }
struct s { int a : 33; };
struct s { int a, a; };
void f(const int c) { c++; }
void f(int a) { a + 1 = 2; }
void f(double d) { char *p = d; }
void f(int a) { int a; }
void f(int a) { a(); }
void f(void) { break; }
void f(void) { goto nowhere; }
void f(int n) { goto in; { int a[n]; in:; } }
void f(int n) { switch (n) { case 1: case 0 ... 2:; } }
void f(int n) { switch (n) { case n:; } }
int g; int h = g;
int a[2] = { [2] = 1 };
int a[-1];
int a[3] = 1;
short long x;
int x = 09;
char c = '';
char *s = "open;
int x = 1 @ 2;
char *s = “text”;
int f(void) { return (1; }
int f(void) { return 1;
int f(void) { return 1; } }
size x;
int x
int f(void) { if 1; }
_Static_assert(sizeof(int) == 2, "small");
int f(void) { return _Generic(1.0, int: 1); }
struct __attribute__((scalar_storage_order("big-endian"))) s { int a; };
#pragma scalar_storage_order big-endian
void (*early)(void) __attribute__((section(".init_array")));"#;
    let first_error = |program| {
        let errors = compile(&[program]).unwrap_err().to_string();
        let place =
            errors.split("--> a.c:1:").nth(1).unwrap_or_else(|| panic!("{program}: {errors}"));
        let column = place.lines().next().unwrap();
        format!("{column}: {}\n", errors.lines().next().unwrap().trim_start_matches("error: "))
    };
    expect![[r#"
        16: `x` is already defined at a.c:1
        18: `f` has the type `long (int)` here, but `int (int)` at a.c:1
        19: `x` is static here, but not at a.c:1
        51: `struct s` has no member `b`
        51: `struct s *` is a pointer; use `->`
        39: the size of the incomplete type `struct s` is unknown
        51: this operator cannot take `struct s` and `int`
        47: `struct s` is neither true nor false
        20: `int` allows widths from 0 to 32
        8: `struct s` has two members named `a`
        24: a `const int` cannot be changed
        23: what stands before this `=` cannot be assigned to
        30: `double` cannot be converted to `char *`
        21: `a` is already declared in this scope
        17: `int` is not a function
        16: this `break` is not in a loop or a switch
        16: there is no label `nowhere` in this function
        17: this jumps into the scope of an array of variable length
        38: this switch already has this case
        35: this must be an integer constant
        16: a static variable's initial value must be a constant
        15: this index is outside `int [2]`
        7: an array's length cannot be negative
        12: an array's initializer must be a list in braces, or a string that suits it
        1: these words do not name a type
        9: `09` is not a valid number
        10: a character constant cannot be empty
        11: this " is never closed
        11: stray `@`
        11: stray U+201C, a typographic space, quote or dash; retype it in ASCII
        22: this `(` is never closed
        13: this `{` is never closed
        27: this `}` closes nothing
        1: unknown type name `size`
        5: expected `;` after this
        18: expected `(` before `1`
        1: static assertion failed: "small"
        22: this `_Generic` has no case for `double`
        23: the attribute `scalar_storage_order` is not supported
        2: `#pragma scalar_storage_order big-endian` is not supported
        36: the section `.init_array` is not supported
    "#]]
    .assert_eq(&programs.lines().map(first_error).collect::<String>());
}
