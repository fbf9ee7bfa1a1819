//! Shape analysis. The paper is Corbera, Asenjo and Zapata's "New shape analysis and
//! interprocedural techniques for automatic parallelization of C codes"; the programs are ours.

mod random;

use expect_test::{Expect, expect};
use forkast_analysis::{Session, ShapeSite};
use forkast_frontend::{Options, Source};
use forkast_ir::{Cfg, Dominators, FuncId, Function, Loops, Module};
use forkast_optimizer::fork::{self, Forker};
use std::path::Path;
use std::sync::Arc;

struct Subject(Module);

impl fork::Source for Subject {
    fn module(&self) -> &Module {
        &self.0
    }

    fn canonical(&self, id: FuncId) -> Arc<Function> {
        let mut body = Function::clone(self.0[id].body.get().unwrap());
        forkast_optimizer::canonicalize(&self.0, &mut body);
        Arc::new(body)
    }
}

fn analyse<T>(text: &str, question: impl FnOnce(Session) -> T) -> T {
    let sources = vec![Source::memory("test.c", text.replace("CASE", "0"))];
    let module = forkast_frontend::compile(&Options { sources, ..Options::default() }).unwrap();
    let forker = Forker::new(&module, module.functions().count());
    forker.ask(&Subject(module), question)
}

fn read(path: impl AsRef<Path>) -> String {
    std::fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join(path)).unwrap()
}

/// The loop on this line, or else the calls of the function that is named on it.
fn site_on(session: Session, line: u32) -> ShapeSite<'static> {
    let mut defined = session.module().functions().filter(|(_, it)| !it.is_import());
    let (id, _) = defined.find(|(_, it)| (it.loc.line..=it.end.line).contains(&line)).unwrap();
    let body = session.body(id);
    let cfg = Cfg::new(&body);
    let loops = Loops::new(&cfg, &Dominators::new(&cfg));
    match loops.iter().map(|(_, data)| body[data.header].loc).find(|loc| loc.line == line) {
        Some(header) => ShapeSite::Loop(id, header),
        None if session.module()[id].loc.line == line => ShapeSite::Recursion(id),
        None => panic!("no site on line {line}"),
    }
}

fn is_separate(session: Session, line: u32) -> bool {
    session.shapes_separate(site_on(session, line), &|_| false)
}

fn lines_with(text: &str, part: &str) -> Vec<u32> {
    (1..).zip(text.lines()).filter(|(_, line)| line.contains(part)).map(|(it, _)| it).collect()
}

/// For the first line of the demo that contains `start`.
fn separates(demo: &str, start: &str) -> bool {
    let text = read(format!("../../demos/{demo}.c"));
    let line = lines_with(&text, start)[0];
    analyse(&text, |session| is_separate(session, line))
}

fn check_shape(text: &str, start: &str, expected: Expect) {
    let line = lines_with(text, start)[0];
    let shape = analyse(text, |session| session.shape_at(site_on(session, line))).unwrap();
    expected.assert_eq(&(shape.lines().join("\n") + "\n"));
}

#[test]
fn the_sparse_matrix_has_no_sharing_before_during_or_after_factorization() {
    // `print_summary` is called both before and after.
    let text = read("../../demos/pointers/sparse_lu.c");
    check_shape(
        &text,
        "for (const Column *column = matrix",
        expect![[r#"
        column.prev -> column: not shared, leads back along .next
        column.next -> column: not shared
        column.first -> entry: not shared
        entry.prev -> entry: not shared, leads back along .next
        entry.next -> entry: not shared
    "#]],
    );
    check_shape(
        &text,
        "for (Column *column = pivot->next",
        expect![[r#"
        column.prev -> column: not shared, leads back along .next
        column.next -> column: not shared
        column.first -> entry: not shared
        entry.prev -> entry: not shared, leads back along .next
        entry.next -> entry: not shared
    "#]],
    );
}

#[test]
fn recursive_insertion_builds_a_tree() {
    check_shape(
        &read("tests/shapes/c/insertion.c"),
        "void scale(",
        expect![[r#"
            tree.left -> tree: not shared
            tree.right -> tree: not shared
        "#]],
    );
}

#[test]
fn shapes_show_parents_arrays_tails_and_sharing() {
    check_shape(
        &read("tests/shapes/c/parents.c"),
        "void deepen(",
        expect![[r#"
        node.parent -> node: may be shared, leads back along .left or .right
        node.left -> node: not shared
        node.right -> node: not shared
    "#]],
    );
    check_shape(
        &read("tests/shapes/c/child_arrays.c"),
        "void bump(",
        expect![[r#"
        node.child[] -> node: not shared
    "#]],
    );
    check_shape(
        &read("tests/shapes/c/tails.c"),
        "// separate",
        expect![[r#"
            row.head -> cell: not shared
            row.tail -> cell: not shared, the end of .head
            row.next -> row: not shared
            cell.next -> cell: not shared
        "#]],
    );
    check_shape(
        &read("../../demos/traps/shared_subtree.c"),
        "void stamp(",
        expect![[r#"
        node.left -> node: may be shared
        node.right -> node: may be shared
        node: may have two owners
    "#]],
    );
}

#[test]
fn the_linked_demos_are_proved() {
    assert!(separates("pointers/treemap", "void update("));
    assert!(separates("pointers/treebuild", "void destroy("));
    assert!(separates("pointers/columns", "for (Column *column = table"));
    assert!(separates("pointers/sparse_lu", "for (Column *column = pivot->next"));
    assert!(!separates("pointers/sparse_lu", "for (Column *pivot"));
    assert!(!separates("traps/shared_subtree", "void stamp("));
}

/// Sites are marked `// separate` or `// conflict`. A file with `CASE` in it is a family of
/// programs: case 0 is as marked, and each other one breaks every proof in its own way.
#[test]
fn marked_sites_get_their_verdicts() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/shapes/c");
    let mut wrong = Vec::new();
    for path in std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let text = read(&path);
        let (separate, conflict) =
            (lines_with(&text, "// separate"), lines_with(&text, "// conflict"));
        assert!(separate.len() + conflict.len() > 0, "{}", path.display());
        for case in (0..).take_while(|case| *case == 0 || text.contains(&format!("CASE == {case}")))
        {
            analyse(&text.replace("CASE", &case.to_string()), |session| {
                for &line in separate.iter().chain(&conflict) {
                    let expected = case == 0 && separate.contains(&line);
                    if is_separate(session, line) != expected {
                        wrong.push(format!("{}:{line} in case {case}", path.display()));
                    }
                }
            });
        }
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
}
