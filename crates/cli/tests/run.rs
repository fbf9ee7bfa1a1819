//! `forkast run` as a command: its input, its messages and its statistics.

use crate::harness::{Case, MODES, Outcome, capture, forkast};
use expect_test::{Expect, expect};
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::ExitStatusExt;
use std::process::Command;

const NO_OPTIONS: &[&str] = &[];
const FAILURE: Option<i32> = Some(125);

fn check_refusal(outcome: Outcome, expected: Expect) {
    assert_eq!((outcome.status.code(), outcome.stdout.as_str()), (FAILURE, ""), "{outcome:?}");
    expected.assert_eq(&outcome.stderr);
}

fn check_fault(source: &str, signal: i32, expected: Expect) {
    let case = Case::source(source);
    assert_eq!(case.native().status.signal(), Some(signal));
    for options in MODES {
        let outcome = case.run(options);
        assert_eq!(outcome.status.signal(), Some(signal), "{options:?}: {outcome:?}");
        expected.assert_eq(&outcome.stderr);
    }
}

#[test]
fn a_fault_names_its_function_and_line() {
    check_fault(
        "static int get(int *p) {\n  return p[1];\n}\nint *volatile p;\nint main(void) { return get(p); }",
        libc::SIGSEGV,
        expect!["forkast: segmentation fault in get at program.c:2\n"],
    );
    check_fault(
        "int main(int argc, char **argv) {\n  return 100 / (argc - 1);\n}",
        libc::SIGFPE,
        expect!["forkast: arithmetic exception in main at program.c:2\n"],
    );
    check_fault(
        "#include <string.h>\nint main(int argc, char **argv) {\n  return strlen(argv[1]);\n}",
        libc::SIGSEGV,
        expect!["forkast: segmentation fault in main at program.c:3\n"],
    );
}

#[test]
fn a_stack_overflow_is_called_so() {
    check_fault(
        "int down(volatile int *p) { volatile int a[9] = {*p}; return down(a) + a[1]; }\n\
         int main(int argc, char **argv) { return down(&argc); }",
        libc::SIGSEGV,
        expect!["forkast: stack overflow in down at program.c:1\n"],
    );
    check_fault(
        "int main(int argc, char **argv) {\n  volatile char a[(long)argc << 33]; return a[0];\n}",
        libc::SIGSEGV,
        expect!["forkast: stack overflow in main at program.c:2\n"],
    );
}

#[test]
fn a_missing_symbol_is_located_unless_only_dead_code_names_it() {
    let source =
        "int gone(void), never(void);\nint main(void) {\n  if (0) never();\n  return gone();\n}";
    check_refusal(
        Case::source(source).run(NO_OPTIONS),
        expect![[r#"
        error: undefined function `gone`: no file defines it, and no library does (is a file or a -l flag missing?)
          --> program.c:4:10
          |
        4 |   return gone();
          |          ^^^^
    "#]],
    );
}

#[test]
fn bad_options_are_refused_before_the_program_runs() {
    let case = Case::source("#include <stdio.h>\nint main(void) { puts(\"ran\"); }");
    check_refusal(
        case.run(&["--stats-json", "no/such.json"]),
        expect![[r#"
        error: cannot write no/such.json: No such file or directory (os error 2)
    "#]],
    );
    for (options, named) in [
        (&["--dump", "nothing"][..], "canonical"),
        (&["--threads", "0"], "--threads"),
        (&["-lno_such_library"], "no_such_library"),
        (&["-m32"], "-m32"),
    ] {
        let outcome = case.run(options);
        assert_eq!((outcome.status.code(), outcome.stdout.as_str()), (FAILURE, ""));
        assert!(outcome.stderr.contains(named), "{outcome:?}");
    }
}

#[test]
fn flags_from_a_makefile_and_standard_input_reach_the_program() {
    let source = "#include <stdio.h>\nint main(void) { printf(\"%d %c\\n\", N + M, getchar()); }";
    let flags = "-O2 -g -Wall -Wl,-O1 -std=gnu99 -DN=40 -D M=2 -I . -fno-common -pthread -o out";
    let case = Case::source(source).stdin(b"x");
    assert_eq!(case.run(&Vec::from_iter(flags.split(' '))).stdout, "42 x\n");
    case.flags(&["-DN=4", "-DM=2"]).args(&["-DN=1"]).check();
}

#[test]
fn the_source_may_come_from_standard_input() {
    let source = b"int main(int argc, char **argv) { return argv[1][0] - '0'; }";
    assert_eq!(capture(forkast().args(["run", "-", "--", "7"]), source).status.code(), Some(7));
}

#[test]
fn a_file_name_may_look_like_a_flag() {
    let case = Case::source("int value(void);\nint main(void) { return value(); }");
    fs::write(case.directory().join("-f $x;.c"), "int value(void) { return 9; }").unwrap();
    assert_eq!(case.run(&["-f $x;.c"]).status.code(), Some(9));
}

#[test]
fn a_project_may_be_described_by_its_compile_commands() {
    let case = Case::source("int main(void) { return STATUS; }");
    let directory = case.directory();
    let arguments = ["cc", "-DSTATUS=5", "-c", "program.c", "-o", "program.o"];
    let entry =
        serde_json::json!({"directory": directory, "file": "program.c", "arguments": arguments});
    let path = directory.join("compile_commands.json");
    fs::write(&path, format!("[{entry}]")).unwrap();
    assert_eq!(capture(forkast().arg("run").arg(path), b"").status.code(), Some(5));
}

#[test]
fn stacks_fit_in_a_capped_address_space() {
    let case = Case::source("int main(int n, char **v) { volatile char a[n]; return a[0] = 4; }");
    let script = "ulimit -s $(ulimit -Hs) && ulimit -v 4000000 && exec $0 run program.c";
    let mut shell = Command::new("sh");
    shell.args(["-c", script, env!("CARGO_BIN_EXE_forkast")]).current_dir(case.directory());
    assert_eq!(capture(&mut shell, b"").status.code(), Some(4));
}

#[test]
fn a_file_can_be_a_script() {
    let source = "#include <stdio.h>\nint main(int n, char **v) { while (*++v) puts(*v); }";
    let binary = env!("CARGO_BIN_EXE_forkast");
    for interpreter in [binary.to_owned(), format!("/usr/bin/env -S {binary} run -lm --script")] {
        let case = Case::source(&format!("#!{interpreter}\n{source}"));
        let script = case.directory().join("script");
        // A copy by another process: no thread here may have the file open when it is executed.
        let mut copy = Command::new("cp");
        assert!(
            copy.arg(case.directory().join("program.c")).arg(&script).status().unwrap().success()
        );
        fs::set_permissions(&script, fs::Permissions::from_mode(0o700)).unwrap();
        let outcome = capture(Command::new(script).args(["-lx", "--stats", "--"]), b"");
        assert_eq!(outcome.stdout, "-lx\n--stats\n--\n", "{outcome:?}");
    }
}

#[test]
fn libraries_may_be_shared_or_archived() {
    let case =
        Case::source("extern int base;\nint twice(int);\nint main(void) { return twice(base); }");
    fs::write(case.directory().join("own.c"), "int base = 21; int twice(int x) { return 2 * x; }")
        .unwrap();
    let script =
        "cc -fPIC -c own.c && cc -shared own.o -o libshared.so && ar rc libarchived.a own.o";
    let built = capture(Command::new("sh").args(["-c", script]).current_dir(case.directory()), b"");
    assert!(built.status.success(), "{built:?}");
    for options in [&["-L.", "-lshared"][..], &["-L", ".", "-larchived"], &["own.o"], &["own.c"]] {
        assert_eq!(case.run(options).status.code(), Some(42), "{options:?}");
    }
}

#[test]
fn statistics_are_written_however_the_program_ends() {
    for ending in
        ["return 3", "exit(3)", "_exit(3)", "abort()", "raise(SIGINT)", "*(volatile int *)8 = 1"]
    {
        let case = Case::source(&format!(
            "#include <signal.h>\n#include <stdlib.h>\n#include <unistd.h>\n\
             int main(void) {{ signal(SIGUSR1, SIG_IGN); if (chdir(\"/\") == 0) {ending}; }}"
        ));
        let (outcome, statistics) = case.statistics(NO_OPTIONS);
        assert_eq!(outcome.status, case.native().status, "{ending}");
        assert_eq!(statistics["version"], 1);
        assert_eq!(statistics["functions"][0]["name"], "main");
    }
}

#[test]
fn hot_code_reaches_tier_2_and_cold_code_is_never_compiled() {
    // The loop runs until the dump on standard error shows that its continuation is compiled.
    let case = Case::source(
        "#include <unistd.h>
         static int never(void) { return 1; }
         int main(int argc, char **argv) {
             for (long i = 0; i % 1024 || lseek(2, 0, SEEK_CUR) == 0; i++) {}
             return argc > 1 ? never() : 0;
         }",
    );
    let (outcome, statistics) = case.statistics(&["--mode", "sequential", "--dump", "tier2"]);
    assert!(outcome.stderr.starts_with("; tier2: main.loop4\n"), "{outcome:?}");
    let functions = statistics["functions"].as_array().unwrap();
    assert_eq!(functions[1]["loop_of"], "main");
    assert!(functions.iter().all(|function| function["name"] != "never"));
}

#[test]
fn a_loop_of_slow_calls_is_hot_after_few_iterations() {
    // The loop ends early once the dump on standard error shows that its continuation is compiled.
    let case = Case::source(
        "#include <unistd.h>
         int main(void) {
             for (int i = 0; i < 10000 && lseek(2, 0, SEEK_CUR) == 0; i++) usleep(5000);
         }",
    );
    assert!(case.run(&["--dump", "tier2"]).stderr.starts_with("; tier2: main.loop3\n"));
}

#[test]
fn every_stage_can_be_dumped() {
    let case = Case::source("int main(int argc, char **argv) { return argc - 1; }");
    let outcome = case.run(&["--dump", "all", "--force-tier-up", "--stats"]);
    assert!(outcome.status.success() && outcome.stdout.is_empty());
    for stage in ["source", "canonical", "tier1", "tier2", "clif", "asm"] {
        assert!(outcome.stderr.contains(&format!("; {stage}: main\n")), "{stage}");
    }
    assert!(outcome.stderr.contains("functions: 1, loops: 0"), "{}", outcome.stderr);
}
