//! Deep and long programs compile up to the limits, and past them the error names the limit.

use crate::compile;

/// A `main` whose body is `before`, `depth` times, then `core`, then `after` as often.
fn nested(before: &str, core: &str, after: &str, depth: usize) -> String {
    let body = [before.repeat(depth), core.into(), after.repeat(depth)].concat();
    format!("int f(int); int main(int x) {{ {body}; }}")
}

fn assert_refused(text: &str, limit: &str) {
    let errors = compile(&[text]).unwrap_err().to_string();
    assert!(
        errors.contains(&format!("the limit of {limit}")) && errors.contains("a.c:1:"),
        "{errors}"
    );
}

#[test]
fn brackets_nest_up_to_their_limit() {
    for (before, after) in [("(", ")"), ("f(", ")"), ("{", ";}"), ("(x+", ")")] {
        compile(&[&nested(before, "x", after, 600)]).unwrap();
        assert_refused(&nested(before, "x", after, 1001), "1000");
    }
}

#[test]
fn chains_grow_up_to_their_limit() {
    for link in
        ["if (x) f(1); else ", "x + ", "x && ", "x ? 1 : ", "x = ", "!", "(int)", "while (x) "]
    {
        compile(&[&nested(link, "x", "", 12_000)]).unwrap();
        assert_refused(&nested(link, "x", "", 60_000), "50000");
    }
}

#[test]
fn lists_are_not_nesting() {
    let cases: String = (0..51_000).map(|value| format!("case {value}:")).collect();
    compile(&[&format!("int main(int x) {{ switch (x) {{ {cases} return 1; }} }}")]).unwrap();
    compile(&[&format!("char a[] = {{ {} }}; int main() {{}}", "-1,".repeat(51_000))]).unwrap();
}

#[test]
fn sizes_have_limits() {
    assert_refused(&format!("int {} p;", "*".repeat(1001)), "1000");
    assert_refused("char a[1L << 30][1L << 30];", "64 TiB");
    assert_refused("char a[] = { [1L << 40] = 1 };", "1 GiB");
    assert_refused("char a[] = { [0 ... 1 << 29] = 1 };", "4194304");
    assert_refused(&nested("(", &"x,".repeat(9_000), "x)", 900), "6000000");
}
