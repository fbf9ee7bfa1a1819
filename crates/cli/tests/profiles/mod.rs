//! `forkast profile`, `forkast report` and `forkast run --profile`.

mod data_flow;
mod explain;
mod files;
mod html;
mod regions;
mod speculation;

use crate::harness::{Case, Outcome, capture, forkast};
use serde_json::Value;
use std::path::PathBuf;

/// A program in a directory of its own. Its lines are named by comments, as in `// @name`.
struct Subject {
    case: Case,
    source: &'static str,
}

impl Subject {
    fn new(source: &'static str) -> Subject {
        Subject { case: Case::source(source), source }
    }

    /// The JSON report on one run with these options.
    fn profiled(source: &'static str, options: &str) -> (Subject, Value) {
        let subject = Subject::new(source);
        let outcome = subject.forkast(&format!("profile program.c --verify-ir {options}"));
        assert_eq!(subject.case.native().difference(&outcome), None);
        let report = subject.report("");
        (subject, report)
    }

    fn path(&self, name: &str) -> PathBuf {
        self.case.directory().join(name)
    }

    fn forkast(&self, words: &str) -> Outcome {
        capture(forkast().args(words.split_whitespace()).current_dir(self.case.directory()), b"")
    }

    fn output(&self, words: &str) -> String {
        let outcome = self.forkast(words);
        assert!(outcome.status.success() && outcome.stderr.is_empty(), "{outcome:?}");
        outcome.stdout
    }

    /// What a command that must fail says.
    fn failure(&self, words: &str) -> String {
        let outcome = self.forkast(words);
        assert_eq!((outcome.status.code(), &*outcome.stdout), (Some(125), ""), "{outcome:?}");
        outcome.stderr.trim_end().into()
    }

    fn report(&self, options: &str) -> Value {
        serde_json::from_str(&self.output(&format!("report --format json {options}"))).unwrap()
    }

    fn line(&self, name: &str) -> u64 {
        let has_name = |line: &str| line.ends_with(&format!("// @{name}"));
        self.source.lines().position(has_name).unwrap_or_else(|| panic!("no line {name}")) as u64
            + 1
    }

    fn name_of(&self, line: &Value) -> String {
        let text = self.source.lines().nth(line.as_u64().unwrap() as usize - 1).unwrap();
        text.split_once("// @").map_or(line.to_string(), |(_, name)| name.into())
    }

    /// The entries of one of the functions' lists that are on the named line.
    fn on_line<'a>(&self, report: &'a Value, list: &str, name: &str) -> Vec<&'a Value> {
        let all = items(&report["functions"]).flat_map(|function| items(&function[list]));
        all.filter(|entry| entry["line"] == self.line(name)).collect()
    }

    fn count(&self, report: &Value, name: &str) -> u64 {
        self.on_line(report, "lines", name)[0]["count"].as_u64().unwrap()
    }
}

fn items(array: &Value) -> std::slice::Iter<'_, Value> {
    array.as_array().unwrap().iter()
}

fn function<'a>(report: &'a Value, name: &str) -> &'a Value {
    items(&report["functions"]).find(|function| function["name"] == name).unwrap()
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}
