//! Hot regions, and the text report.

use super::data_flow::RUNNING_EXAMPLE;
use super::{Subject, function, items, number};
use expect_test::expect;
use serde_json::{Value, json};

pub const NESTED: &str = "\
static int data[1000];
static int scan(int n) {
    int found = 0;
    for (int i = 0; i < n; i++) { // @scan
        if (data[i] < 0) break;
        if (i % 4 == 0)
            found++; // @fourth
    }
    return found;
}
static int split(int depth) {
    if (depth == 0) return scan(100);
    return split(depth - 1) + split(depth - 1);
}
int main(void) {
    int n = 0, sum = split(6); // @split
    do
        sum += scan(n); // @repeat
    while (++n < 10);
    data[500] = -1;
    return sum + scan(1000) == 0;
}
";

fn spread(percentiles: &Value) -> Value {
    json!(["count", "min", "p50", "p90", "max"].map(|name| &percentiles[name]))
}

#[test]
fn functions_loops_and_recursions_are_counted_exactly() {
    for options in ["", "--force-tier-up --force-osr", "--exact"] {
        let (subject, report) = Subject::profiled(NESTED, options);
        assert_eq!(report["functions"][0]["name"], "scan");
        assert_eq!(function(&report, "scan")["calls"], 64 + 10 + 1);
        assert_eq!(subject.count(&report, "fourth"), 64 * 25 + 15 + 125);

        let scan = subject.on_line(&report, "loops", "scan")[0];
        assert_eq!([&scan["entries"], &scan["iterations"]], [75, 6400 + 45 + 500]);
        assert_eq!(spread(&scan["trips"]), json!([75, 0, 100, 100, 500]));
        assert_eq!(
            spread(&function(&report, "main")["loops"][0]["trips"]),
            json!([1, 10, 10, 10, 10])
        );

        let recursion = &report["recursions"][0];
        assert_eq!(
            (&recursion["functions"], &recursion["calls"]),
            (&json!(["split"]), &json!(127))
        );
        assert_eq!(spread(&recursion["depth"]), json!([127, 1, 7, 7, 7]));

        // The clock that measures calls agrees with the counts, to a histogram's precision.
        let main = function(&report, "main");
        assert_eq!(main["total_share"], 1.0);
        assert!((number(&main["call_size"]["max"]) / number(&report["work"]) - 1.0).abs() < 0.01);
        let split = number(&subject.on_line(&report, "lines", "split")[0]["total_share"]);
        assert!((split - number(&recursion["total_share"])).abs() < 0.001 && split > 0.9);
    }
}

#[test]
fn paths_and_correlated_branches_follow_the_run() {
    let (subject, report) = Subject::profiled(RUNNING_EXAMPLE, "");
    let main = function(&report, "main");
    let hottest = &main["paths"][0];
    let defines =
        items(&hottest["lines"]).map(|line| subject.name_of(line)).filter(|it| it.starts_with('d'));
    assert_eq!(defines.collect::<Vec<_>>(), ["d1", "d3"]);
    let cases = items(&main["correlated_branches"][0]["cases"]);
    let ways = cases.map(|it| {
        (
            subject.name_of(&it["from_line"]),
            subject.name_of(&it["to_line"]),
            number(&it["probability"]),
        )
    });
    assert_eq!(
        ways.collect::<Vec<_>>(),
        [("d1".into(), "5".into(), 1.0), ("d2".into(), "6".into(), 1.0)]
    );
}

/// Without what depends on the machine or on the proofs.
fn text(subject: &Subject, options: &str) -> String {
    let text = subject.output(&format!("report {options}"));
    text.split_inclusive("\n\n").skip(1).filter(|it| !it.starts_with("Parallel sites")).collect()
}

#[test]
fn the_text_report_is_a_summary_unless_it_is_narrowed() {
    let (subject, report) = Subject::profiled(NESTED, "--exact");
    expect![[r#"
        Functions                 self  total  calls  work per call p50 / p90 / max
          scan     program.c:2   98.9%  98.9%     75  1928 / 1928 / 9600
          split    program.c:11   1.0%  92.2%    127  1928 / 15552 / 124k

        Lines           self  total  count
          program.c:6  61.6%  61.6%   6945  if (i % 4 == 0)
          program.c:5  20.5%  20.5%   6946  if (data[i] < 0) break;
          program.c:4  15.5%  15.5%   7020  for (int i = 0; i < n; i++) { // @scan

        Loops                 total  entries  iterations  trips p50 / p90 / max
          scan  program.c:4   98.9%       75        6945  100 / 100 / 500
          main  program.c:18   0.7%        1          10  10 / 10 / 10

        Recursions  total  calls  depth p50 / p90 / max
          split     92.2%    127  7 / 7 / 7

        Paths    self  count  lines
          scan  72.3%   5150  4-6, 4
          scan  25.4%   1721  4-7, 4
          scan   0.8%     55  2-6, 4

        Uses                   count  reached by           one edge  two edges  exact
          program.c:7   found   1740  line 7: assignment      0.959      0.959  0.957
                                      line 3: assignment      0.041      0.041  0.043
          program.c:18  sum       10  line 18: assignment     0.900      0.900  0.900
                                      line 16: assignment     0.100      0.100  0.100
          program.c:18  n         10  line 19: assignment     0.900      0.900  0.900
                                      line 16: assignment     0.100      0.100  0.100

        For more, add --function NAME, --line N, --variable NAME or --format html.
    "#]]
    .assert_eq(&text(&subject, ""));
    expect![[r#"
        Functions                self  total  calls  work per call p50 / p90 / max
          scan     program.c:2  98.9%  98.9%     75  1928 / 1928 / 9600

        Lines          self  total  count
          program.c:7  1.3%   1.3%   1740  found++; // @fourth

        Loops                total  entries  iterations  trips p50 / p90 / max
          scan  program.c:4  98.9%       75        6945  100 / 100 / 500

        Paths    self  count  lines
          scan  25.4%   1721  4-7, 4
          scan   0.3%     19  2-7, 4

        Uses                  count  reached by          one edge  two edges  exact
          program.c:7  found   1740  line 3: assignment     0.041      0.041  0.043
                                     line 7: assignment     0.959      0.959  0.957
    "#]]
    .assert_eq(&text(&subject, "--line program.c:7"));
    expect![[r#"
        Functions                self   total  calls  work per call p50 / p90 / max
          main     program.c:15  0.1%  100.0%      1  135k / 135k / 135k

        Uses               count  reached by           one edge  two edges  exact
          program.c:18  n     10  line 16: assignment     0.100      0.100  0.100
                                  line 19: assignment     0.900      0.900  0.900
          program.c:19  n     10  line 16: assignment     0.100      0.100  0.100
                                  line 19: assignment     0.900      0.900  0.900
    "#]]
    .assert_eq(&text(&subject, "--function main --variable n"));
    let says_clocks = subject.output("report").contains("Timed by clocks");
    assert_eq!(says_clocks, report["timing"] == "clocks");
    assert_eq!(says_clocks, report["runs"][0]["cycles"].is_null());

    expect!["error: the profile has no function named `absent`"]
        .assert_eq(&subject.failure("report --function absent"));
    expect!["error: the profile has no function at line 7 of other.c"]
        .assert_eq(&subject.failure("report --line other.c:7"));
    expect!["error: the profile has no function named `scan` that uses a variable `sum`"]
        .assert_eq(&subject.failure("report --function scan --variable sum"));
}

#[test]
fn a_function_without_probes_is_counted_by_its_callers() {
    let source = "\
static unsigned shift(unsigned n) { return n ^ n >> 3; }
static unsigned mix(unsigned n) { return shift(shift(n) * 5); }
static unsigned taken(unsigned n) { return shift(n); }
int main(void) {
    unsigned (*volatile pointer)(unsigned) = taken, sum = 0;
    for (int round = 0; round < 3; round++) {
        sum += pointer(sum) + taken(sum);
        for (int i = 0; i < 10; i++) sum += mix(i);
    }
    return sum == 0;
}
";
    let (_, report) = Subject::profiled(source, "");
    assert_eq!(
        ["mix", "taken", "shift"].map(|name| &function(&report, name)["calls"]),
        [30, 6, 66]
    );
    let size = number(&function(&report, "main")["call_size"]["max"]);
    assert!((size / number(&report["work"]) - 1.0).abs() < 0.01);
}
