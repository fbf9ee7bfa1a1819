//! What forks and what does not. The differential test checks the output of the same files.

use crate::harness::{Case, fixture};
use rayon::prelude::*;
use serde_json::Value;
use std::path::{Path, PathBuf};

pub const REVERSE: &[&str] = &["--schedule", "reverse"];

/// A count over the function's sites of one kind, `calls` or `loop`.
pub fn count_of(statistics: &Value, kind: &str, function: &str, field: &str) -> u64 {
    let sites = statistics["sites"].as_array().unwrap().iter();
    let own = sites.filter(|site| site["function"] == function && site["kind"] == kind);
    own.map(|site| site[field].as_u64().unwrap()).sum()
}

/// One of the counts of the function's calls, which is zero if they have no site.
pub fn count(statistics: &Value, function: &str, field: &str) -> u64 {
    count_of(statistics, "calls", function, field)
}

pub fn demo(name: &str, size: &str) -> Case {
    Case::file(Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("../../demos/{name}.c")))
        .args(&[size])
}

/// Runs it under forkast, and gives the statistics if it behaves as its native build.
#[track_caller]
pub fn matching(case: &Case, options: &[&str]) -> Value {
    let (outcome, statistics) = case.statistics(options);
    assert_eq!(case.native().difference(&outcome), None, "{statistics}");
    statistics
}

/// A file names functions after `// forks:`, `// never forks:`, `// guard fails:` and so on. That is
/// about their loops if its name starts with `loop`, and about their calls otherwise.
#[test]
fn each_function_forks_as_its_file_says() {
    let entries = fixture("c/forks").read_dir().unwrap().map(|entry| entry.unwrap().path());
    let files: Vec<PathBuf> =
        entries.filter(|path| path.extension() == Some("c".as_ref())).collect();
    let surprises = |path: &PathBuf| {
        let (text, (_, statistics)) =
            (std::fs::read_to_string(path).unwrap(), Case::file(path).statistics(REVERSE));
        let claims = [
            ("// forks:", "forks", true),
            ("// never forks:", "forks", false),
            ("// guard fails:", "guard_failures", true),
            ("// rolls back:", "rollbacks", true),
            ("// never rolls back:", "rollbacks", false),
        ];
        let is_about_loops = path.file_name().unwrap().to_string_lossy().starts_with("loop");
        let (kind, mut wrong) = (if is_about_loops { "loop" } else { "calls" }, Vec::new());
        for (prefix, field, is_positive) in claims {
            let names = text
                .lines()
                .filter_map(|line| line.strip_prefix(prefix))
                .flat_map(str::split_whitespace);
            let failing =
                names.filter(|name| (count_of(&statistics, kind, name, field) > 0) != is_positive);
            wrong.extend(failing.map(|name| format!("{}: {prefix} {name}", path.display())));
        }
        wrong
    };
    assert_eq!(files.par_iter().flat_map(surprises).collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn the_recursive_demos_fork_within_their_summaries() {
    let demos = [
        ("recursive/blockmul", "32", "multiply"),
        ("recursive/fft", "64", "fft"),
        ("recursive/fib", "18", "fib"),
        ("recursive/heat", "14", "diffuse"),
        ("recursive/increment", "500", "increment"),
        ("recursive/integrate", "2", "refine"),
        ("recursive/karatsuba", "200", "karatsuba"),
        ("recursive/lu", "68", "factor"),
        ("recursive/mergesort", "2000", "sort"),
        ("recursive/mergesort_textbook", "500", "merge_sort"),
        ("recursive/notemp", "36", "multiply_add"),
        ("recursive/nqueens", "7", "count_solutions"),
        ("recursive/quicksort", "1000", "quicksort"),
        ("pointers/treebuild", "4", "build"),
        ("pointers/treebuild", "4", "destroy"),
        ("pointers/treemap", "30", "update"),
        ("pointers/treesum", "100", "tree_sum"),
        ("traps/deep_exit", "500", "audit"),
        ("traps/shared_subtree", "3", "stamp"),
    ];
    demos.par_iter().for_each(|(name, size, function)| {
        let statistics = matching(&demo(name, size), &["--schedule", "reverse", "--verify"]);
        assert!(count(&statistics, function, "forks") > 0, "{name}");
    });
}

#[test]
fn the_loop_demos_fork() {
    let demos = [
        ("gemm", "12"),
        ("histogram", "300"),
        ("jacobi", "6"),
        ("mandelbrot", "10"),
        ("nbody", "8"),
        ("primes", "200"),
        ("render", "2"),
        ("rowptr", "8"),
        ("scratch", "8"),
        ("series", "200"),
        ("triangle", "8"),
    ];
    demos.par_iter().for_each(|(name, size)| {
        let statistics =
            matching(&demo(&format!("loops/{name}"), size), &["--schedule", "reverse", "--verify"]);
        let mut sites = statistics["sites"].as_array().unwrap().iter();
        assert!(sites.any(|site| site["kind"] == "loop" && site["forks"] != 0), "{name}");
    });
}

#[test]
fn a_late_trap_fails_the_guard_of_a_site_that_forks() {
    let traps = [
        ("late_alias", "300", "blend"),
        ("negative_stride", "300", "accumulate"),
        ("impure_callback", "300", "map"),
        ("short_rows", "40", "update"),
    ];
    traps.par_iter().for_each(|(name, size, function)| {
        let statistics = matching(&demo(&format!("traps/{name}"), size), REVERSE);
        let [forks, failures] =
            ["forks", "guard_failures"].map(|field| count(&statistics, function, field));
        assert!(failures > 0 && forks > failures, "{name}: {forks} forks, {failures} failures");
    });
}

#[test]
fn recursions_that_only_look_parallel_get_no_site() {
    let traps = [("overlap", "300"), ("knapsack", "10"), ("memo", "20"), ("rand_calls", "100")];
    let refused = ["scramble", "search", "leaves", "displace"];
    traps.par_iter().zip(refused).for_each(|((name, size), function)| {
        let statistics = matching(&demo(&format!("traps/{name}"), size), REVERSE);
        assert_eq!(count(&statistics, function, "forks"), 0, "{name}");
    });
}

#[test]
fn threads_fork_in_static_mode_and_never_in_sequential_mode() {
    let case = demo("recursive/mergesort", "50000");
    assert!(matching(&case, &["--mode", "static", "--threads", "7"])["forks"].as_u64() > Some(0));
    assert_eq!(matching(&case, &["--mode", "sequential"])["forks"], 0);
}

/// The list takes three rounds to gather. Two elements of the second share their counter.
#[test]
fn a_long_walk_forks_until_an_inspection_fails() {
    let case = Case::source(
        "#include <stdio.h>
         static struct cell { struct cell *next; unsigned *counter; } cells[40000];
         static unsigned counters[40000];
         static void walk(struct cell *cell) {
             for (unsigned index = 0; cell; cell = cell->next, index++)
                 for (int round = 0; round < 9; round++) *cell->counter = *cell->counter * 3 + index;
         }
         int main(void) {
             for (int i = 0; i < 40000; i++)
                 cells[i] = (struct cell){ i ? &cells[i - 1] : NULL, &counters[i == 9000 ? 20000 : i] };
             walk(&cells[39999]);
             printf(\"%u %u %u\\n\", counters[0], counters[20000], counters[30000]);
         }",
    );
    let statistics = matching(&case, REVERSE);
    let [forks, inspections, failures] = ["forks", "inspections", "guard_failures"]
        .map(|field| count_of(&statistics, "loop", "walk", field));
    assert!(forks > 0 && inspections == 2 && failures == 1, "{statistics}");
}

/// Each level takes a kilobyte, so this needs most of a native stack.
#[test]
fn a_lopsided_recursion_fits_wherever_it_does_natively() {
    let case = Case::source(
        "#include <stdio.h>
         static long chain(int n) {
             char pad[1000];
             for (int i = 0; i < 1000; i += 100) pad[i] = n + i;
             return n < 2 ? 1 : chain(1) + chain(n - 1) + pad[n % 10 * 100];
         }
         int main(void) { printf(\"%ld\\n\", chain(7000)); }",
    );
    assert!(count(&matching(&case, &["--mode", "static", "--threads", "7"]), "chain", "forks") > 0);
}

/// The index overflows, which the proof takes not to happen.
#[test]
fn verify_stops_at_an_access_outside_the_summary() {
    let case = Case::source(
        "static char cells[64];
         static void mark(char *a, int n, int far) {
             if (n == 1) {
                 int there = far + far;
                 a[there + far + far] = 1;
                 return;
             }
             mark(a, n / 2, far);
             mark(a + n / 2, n - n / 2, far);
         }
         int main(int argc, char **argv) { mark(cells, 8, argc << 30); }",
    );
    let outcome = case.run(&["--verify"]);
    assert_eq!(outcome.status.code(), Some(125), "{outcome:?}");
    assert!(
        outcome.stderr.contains("outside the summary of `mark`")
            && outcome.stderr.contains("program.c:5"),
        "{outcome:?}"
    );
}

#[test]
fn a_fault_in_a_task_names_its_function_and_line() {
    let case = Case::source(
        "static long total(long *a, int lo, int hi, long *missing) {
             if (hi - lo < 2) return lo == 900 ? *missing : a[lo];
             return total(a, lo, (lo + hi) / 2, missing) + total(a, (lo + hi) / 2, hi, missing);
         }
         static long cells[1000];
         int main(int argc, char **argv) { return total(cells, 0, 1000, (long *)argv[1]); }",
    );
    for options in [REVERSE, &["--mode", "static", "--threads", "3"]] {
        let outcome = case.run(options);
        assert_eq!(outcome.status, case.native().status);
        assert_eq!(outcome.stderr, "forkast: segmentation fault in total at program.c:2\n");
    }
}
