//! `forkast bench`. These tests look at the structure of its results, never at the times.

use std::fs;
use std::io::Write;
use std::process::{Command, Stdio};

use expect_test::{Expect, expect};
use serde_json::Value;
use tempfile::TempDir;

use crate::harness::{Outcome, capture, forkast};

const HELLO: &str = "int puts(const char *); int main(void) { puts(\"hello\"); return 0; }";

/// Exits with the sum of `BASE`, its first argument and the first byte of its input, a digit.
const ADDER: &str = "int atoi(const char *), getchar(void), printf(const char *, ...);
int main(int argc, char **argv) {
    printf(\"%s\\n\", argv[0]);
    return BASE + atoi(argv[1]) + getchar() - '0';
}";

struct Folder(TempDir);

impl Folder {
    fn with(files: &[(&str, &str)]) -> Self {
        let folder = TempDir::new().unwrap();
        for (name, text) in files {
            let path = folder.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        Self(folder)
    }

    fn command(&self, words: &str) -> Command {
        let mut command = forkast();
        command.current_dir(&self.0).env_remove("CC").env_remove("OMP_NUM_THREADS");
        command.arg("bench").args(words.split(' '));
        command
    }

    fn bench(&self, words: &str) -> Outcome {
        capture(&mut self.command(words), b"3")
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    /// Checks the exit status and what became of each contender, and gives the whole result.
    fn check(&self, words: &str, expected: Expect) -> Value {
        let outcome = self.bench(&format!("--format json {words}"));
        let results = serde_json::from_str(&outcome.stdout).expect(&outcome.stderr);
        expected.assert_eq(&format!("{}\n{}", outcome.status, outline(&results)));
        results
    }
}

fn outline(results: &Value) -> String {
    let words = |object: &Value, keys: &[&str]| {
        let values = keys.iter().map(|&key| &object[key]).filter(|value| !value.is_null());
        Vec::from_iter(values.map(|value| value.to_string().replace('"', ""))).join(" ")
    };
    let mut outline = String::new();
    for program in results["programs"].as_array().unwrap() {
        outline += &format!("{}\n", words(program, &["path", "ending", "problem"]));
        for result in program["results"].as_array().unwrap() {
            // A compiler's words depend on its version.
            let detail = if result["status"] == "cannot_build" { "" } else { "detail" };
            outline +=
                &format!("  {}\n", words(result, &["contender", "threads", "status", detail]));
        }
    }
    outline
}

#[test]
fn every_contender_gets_the_flags_arguments_and_input() {
    let folder = Folder::with(&[("add.c", ADDER), ("add.omp.c", ADDER)]);
    let results = folder.check(
        "add.c -DBASE=100 --with cc,native,openmp,sequential,static,adaptive --threads 1,3 --rounds 2 -- 20",
        expect![[r#"
            exit status: 0
            add.c exit status 123
              cc 1 ok
              native 1 ok
              openmp 1 ok
              openmp 3 ok
              sequential 1 ok
              static 1 ok
              static 3 ok
              adaptive 1 ok
              adaptive 3 ok
        "#]],
    );
    let contenders = results["programs"][0]["results"].as_array().unwrap();
    for result in contenders {
        assert_eq!(result["seconds"].as_array().unwrap().len(), 2);
        assert!(result["peak_memory_bytes"].as_u64().unwrap() > 0);
        assert!(result["compile_seconds"].is_f64() && result["spread"].is_f64());
        assert_eq!(result["against_baseline"]["verdict"], "undecided");
    }
    let adaptive = contenders.last().unwrap();
    let rivals = Vec::from_iter(adaptive["against"].as_object().unwrap().keys());
    assert_eq!(rivals, ["openmp", "sequential", "static"]);
    assert_eq!((&adaptive["forks"], &adaptive["guard_failures"]), (&0.into(), &0.into()));
}

#[test]
fn input_from_a_pipe_that_stays_open_reaches_every_run() {
    let folder = Folder::with(&[("add.c", ADDER)]);
    let mut command = folder.command("add.c -DBASE=0 --with cc,native --rounds 2 -o out.json -- 0");
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap();
    let mut pipe = child.stdin.take().unwrap();
    pipe.write_all(b"7").unwrap();
    assert!(child.wait().unwrap().success());
    let results = serde_json::from_str(&folder.read("out.json")).unwrap();
    expect![[r#"
        add.c exit status 7
          cc 1 ok
          native 1 ok
    "#]]
    .assert_eq(&outline(&results));
}

#[test]
fn a_contender_that_fails_is_reported_and_not_timed() {
    let folder = Folder::with(&[
        ("set/broken.c", HELLO),
        ("set/broken.omp.c", "int main(void) { return nothing; }"),
        ("set/deep/status.c", HELLO),
        ("set/deep/status.omp.c", &HELLO.replace("return 0", "return 4")),
        ("set/no_twin.c", HELLO),
        ("set/words.c", HELLO),
        ("set/words.omp.c", &HELLO.replace("hello", "hello\\nagain")),
    ]);
    let results = folder.check(
        "set --with cc,openmp --threads 2 --rounds 1",
        expect![[r#"
        exit status: 0
        set/broken.c
          cc 1 ok
          openmp 2 cannot_build
        set/deep/status.c
          cc 1 ok
          openmp 2 wrong exit status 4 instead of exit status 0
        set/no_twin.c
          cc 1 ok
        set/words.c
          cc 1 ok
          openmp 2 wrong stdout differs at line 2
    "#]],
    );
    let broken = &results["programs"][0]["results"][1];
    assert!(broken["detail"].as_str().unwrap().contains("nothing"));
    assert!(results["programs"][3]["results"][1]["seconds"].is_null());
    assert!(results["means"][1]["speedup"].is_null());
}

#[test]
fn a_wrong_result_from_forkast_fails_the_command() {
    // Only the native builds are given a thread count for OpenMP.
    let source = "char *getenv(const char *);
                  int main(void) { return getenv(\"OMP_NUM_THREADS\") ? 0 : 9; }";
    Folder::with(&[("who.c", source)]).check(
        "who.c --with sequential --rounds 1",
        expect![[r#"
            exit status: 1
            who.c
              sequential 1 wrong exit status 9 instead of exit status 0
        "#]],
    );
}

#[test]
fn a_program_that_never_ends_is_stopped() {
    let folder = Folder::with(&[("hang.c", "int pause(void); int main(void) { pause(); }")]);
    let outcome = folder.bench("hang.c --with cc --timeout 1");
    assert_eq!(outcome.status.code(), Some(1));
    assert!(outcome.stdout.contains("not measured: timed out after 1 s"), "{}", outcome.stdout);
}

#[test]
fn a_program_that_disagrees_with_itself_needs_a_looser_comparison() {
    let source = "int getpid(void), printf(const char *, ...);
                  int main(void) { printf(\"%d\", getpid()); }";
    let folder = Folder::with(&[("pid.c", source)]);
    folder.check(
        "pid.c --with cc --rounds 1",
        expect![[r#"
        exit status: 1
        pid.c varies from run to run (stdout differs at line 1); see --compare
    "#]],
    );
    folder.check(
        "pid.c --with cc --rounds 1 --compare status",
        expect![[r#"
        exit status: 0
        pid.c
          cc 1 ok
    "#]],
    );
}

#[test]
fn a_suite_gives_each_program_what_it_needs() {
    let suite = r#"{ "programs": [
        { "path": "add.c", "flags": ["-DBASE=10"], "arguments": ["1"] },
        { "path": "parts", "link": ["parts/helper.c"] }
    ] }"#;
    let folder = Folder::with(&[
        ("suite/all.json", suite),
        ("suite/add.c", ADDER),
        ("suite/parts/main.c", "int helper(void); int main(void) { return helper(); }"),
        ("suite/parts/helper.c", "int helper(void) { return 5; }"),
    ]);
    folder.check(
        "suite/all.json --with cc,sequential --rounds 1",
        expect![[r#"
        exit status: 0
        suite/add.c exit status 14
          cc 1 ok
          sequential 1 ok
        suite/parts/main.c exit status 5
          cc 1 ok
          sequential 1 ok
    "#]],
    );
}

#[test]
fn one_measurement_goes_to_several_formats() {
    let folder = Folder::with(&[("a<b&c|d.c", HELLO), ("plain.c", HELLO)]);
    let text = folder.bench(". --with cc,native --rounds 1 -o out.md -o out.svg -o out.txt").stdout;
    assert_eq!(text, folder.read("out.txt"));
    assert!(text.contains("geometric mean") && text.contains("It takes 4 rounds"), "{text}");

    let markdown = folder.read("out.md");
    assert!(
        markdown.contains("| program | cc | native |\n|---|--:|--:|\n| a\\<b&c\\|d.c | 1.00 | ")
    );
    let chart = folder.read("out.svg");
    assert!(chart.contains(">a&lt;b&amp;c|d.c</text>"), "{chart}");
    // One bar for each program and for the mean, and a key in the legend.
    assert_eq!(chart.matches("<rect class=\"native\"").count(), 4);
}

#[test]
fn bad_requests_are_refused_before_anything_runs() {
    let folder = Folder::with(&[
        ("hello.c", HELLO),
        ("empty/notes.txt", ""),
        ("typo.json", r#"{ "programs": [{ "pth": "hello.c" }] }"#),
    ]);
    let requests = [
        "missing.c",
        "empty",
        "typo.json",
        "hello.c --link missing.c",
        "hello.c -o hello.c",
        "hello.c -o nowhere/out.json",
        "hello.c --timeout 0",
    ];
    let messages = requests.map(|words| {
        let outcome = folder.bench(words);
        assert_eq!(outcome.status.code(), Some(125));
        outcome.stderr.lines().next().unwrap().to_owned() + "\n"
    });
    expect![[r#"
        error: missing.c: No such file or directory (os error 2)
        error: empty: no C programs here
        error: typo.json: unknown field `pth`, expected one of `path`, `link`, `flags`, `arguments` at line 1 column 22
        error: missing.c: No such file or directory (os error 2)
        error: hello.c: the results would overwrite this input
        error: nowhere/out.json: No such file or directory (os error 2)
        error: invalid value '0' for '--timeout <SECONDS>': expected a positive number of seconds
    "#]].assert_eq(&messages.concat());
    assert_eq!(folder.read("hello.c"), HELLO);
}
