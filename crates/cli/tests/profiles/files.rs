//! Writing, merging and reading profiles.

use super::regions::NESTED;
use super::{Subject, function, items, number};
use crate::harness::forkast;
use expect_test::expect;
use std::fs;
use std::io::{BufRead, BufReader};
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, Stdio};

const ENDINGS: &str = r#"
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>
static void end(char how) {
    switch (how) {
    case 'e': exit(3);
    case '_': _exit(4);
    case 'a': abort();
    case 'f': *(volatile int *)0 = 0;
    case 'k': raise(SIGKILL);
    case 'w':
        puts("waiting");
        fflush(stdout);
        for (;;) pause();
    }
}
int main(int argc, char **argv) {
    int sum = chdir("/");
    for (int i = 0; i < 1000; i++)
        sum += i; // @before
    end(argv[1][0]); // @end
    return sum; // @after
}
"#;

#[test]
fn a_profile_is_written_however_the_program_ends() {
    let subject = Subject::new(ENDINGS);
    let endings = [("exit", 3 << 8), ("_exit", 4 << 8), ("abort", 6), ("fault", 11), ("kill", 9)];
    for (how, status) in endings {
        let outcome = subject.forkast(&format!("profile program.c -o {how} -- {how}"));
        assert_eq!(outcome.status.into_raw(), status, "{outcome:?}");
        let report = subject.report(how);
        assert_eq!(
            ["before", "end", "after"].map(|line| subject.count(&report, line)),
            [1000, 1, 0]
        );
        assert_eq!(report["runs"][0]["signal"].as_i64(), outcome.status.signal().map(i64::from));
        assert!(number(&subject.on_line(&report, "lines", "end")[0]["total_share"]) > 0.0);
    }
}

#[test]
fn a_profile_is_written_when_forkast_is_told_to_stop() {
    let subject = Subject::new(ENDINGS);
    let mut command = forkast();
    command.args(["profile", "program.c", "--", "wait"]).current_dir(subject.case.directory());
    let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
    BufReader::new(child.stdout.as_mut().unwrap()).read_line(&mut String::new()).unwrap();
    // SIGINT takes the same way, but a test that runs in the background inherits it as ignored.
    Command::new("sh").args(["-c", "kill -TERM $0", &child.id().to_string()]).status().unwrap();
    assert_eq!(child.wait().unwrap().signal(), Some(15));
    assert_eq!(subject.count(&subject.report(""), "before"), 1000);
}

#[test]
fn profiles_merge_and_need_no_sources() {
    let subject = Subject::new(NESTED);
    subject.output("profile program.c -o sum --merge --exact");
    subject.output("profile program.c -o sum --merge --exact");
    subject.output("profile program.c -o single");
    fs::remove_file(subject.path("program.c")).unwrap();
    let totals = |profiles| {
        let report = subject.report(profiles);
        (
            items(&report["runs"]).len(),
            function(&report, "scan")["calls"].clone(),
            report["exact"] == true,
        )
    };
    assert_eq!(totals("sum"), (2, 150.into(), true));
    assert_eq!(totals("sum single"), (3, 225.into(), false));
    assert!(subject.output("report single --line 7").contains("found++;"));
}

#[test]
fn a_bad_profile_gets_a_message_that_names_the_cause() {
    let subject = Subject::new(
        "int main(void) {\n#ifdef MORE\n    for (int i = 0; i < 9; i++) {}\n#endif\n}\n",
    );
    subject.output("profile program.c -o good");
    let good = fs::read_to_string(subject.path("good")).unwrap();
    fs::write(subject.path("cut"), &good[..100]).unwrap();
    fs::write(subject.path("newer"), good.replace("\"version\":1", "\"version\":2")).unwrap();
    let mut messages = Vec::from(
        [
            "report cut",
            "report newer",
            "report program.c",
            "report",
            "run program.c --profile cut",
            "run program.c --profile good -DMORE",
            "run program.c --profile good --mode static",
        ]
        .map(|command| subject.failure(command)),
    );
    fs::write(subject.path("program.c"), "int main(void) { return 0; }\n").unwrap();
    subject.output("profile program.c -o edited");
    let stale =
        ["run program.c --profile good", "profile program.c -o good --merge", "report good edited"];
    messages.extend(stale.map(|command| subject.failure(command)));
    expect![[r#"
        error: cut is truncated: it ends after 100 bytes; run `forkast profile` again
        error: newer has format version 2, newer than version 1 that this forkast reads
        error: program.c is not a forkast profile
        error: cannot read forkast.profile: No such file or directory (os error 2)
        error: cut is truncated: it ends after 100 bytes; run `forkast profile` again
        error: good is stale: `main` was built from other files or flags; run `forkast profile` again
        error: static mode uses no profile
        error: good is stale: program.c has changed; run `forkast profile` again
        error: good is stale: program.c has changed; run `forkast profile` again
        error: edited cannot be merged, as it is of another program or a stale version of it: program.c has changed"#]].assert_eq(&messages.join("\n"));
    assert_eq!(fs::read_to_string(subject.path("good")).unwrap(), good);
}

#[test]
fn nothing_is_lost_or_left_behind() {
    let subject = Subject::new("int missing(void);\nint main(void) { return missing(); }\n");
    fs::write(subject.path("forkast.profile"), "earlier").unwrap();
    assert!(subject.failure("profile program.c").contains("undefined function `missing`"));
    assert_eq!(fs::read_to_string(subject.path("forkast.profile")).unwrap(), "earlier");
    let outputs = ["program.c", "absent/profile", "."];
    let messages = outputs.map(|output| subject.failure(&format!("profile program.c -o {output}")));
    expect![[r#"
        error: cannot write program.c: it is also an input
        error: cannot write absent/profile: No such file or directory (os error 2)
        error: cannot write .: is a directory"#]]
    .assert_eq(&messages.join("\n"));
    assert_eq!(fs::read_dir(subject.case.directory()).unwrap().count(), 2);
}
