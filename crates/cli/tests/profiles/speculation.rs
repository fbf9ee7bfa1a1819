//! What tier 1 counts, what tier 2 makes of it, and starting warm.

use super::{Subject, items, number};
use expect_test::expect;
use serde_json::Value;

const BETS: &str = r#"
#include <stdio.h>
static unsigned state = 1, odd, even, third;
static unsigned twice(unsigned n) { return 2 * n; }
static unsigned step(unsigned (*map)(unsigned), unsigned modulus, unsigned varying, unsigned n) {
    unsigned sum = map(n); // @callee
    sum += n % modulus; // @divisor
    sum += n % varying;
    state = state * 1103515245 + 12345;
    if (n & 1) odd++; // @alternating
    if (n > 500) even++; // @once
    if (state >> 16 & 1) // @random
        third += twice(state); // @heads
    else
        third ^= twice(n); // @tails
    if (state & 0x10000) sum += twice(third); // @correlated
    return sum;
}
int main(void) {
    unsigned sum = 0;
    for (unsigned n = 0; n < 40000; n++) sum += step(twice, n == 30000 ? 5 : 7, n % 5 + 1, n);
    printf("%u %u %u\n", sum, odd, even);
}
"#;

#[test]
fn only_what_is_nearly_certain_is_bet_on() {
    let (subject, report) = Subject::profiled(BETS, "--force-tier-up=2000");
    let describe = |it: &Value| {
        format!(
            "{}: {} {:.2}\n",
            subject.name_of(&it["line"]),
            it["description"],
            number(&it["probability"])
        )
    };
    expect![[r#"
        callee: "specialized for the callee `map` being `twice`" 1.00
        divisor: "specialized for the divisor `modulus` being 7" 1.00
        correlated: "threaded the branch for the path from line 13, column 24" 1.00
        correlated: "threaded the branch for the path from line 15, column 18" 1.00
    "#]]
    .assert_eq(&items(&report["speculations"]).map(describe).collect::<String>());
}

#[test]
fn a_miss_rate_is_that_of_a_predictor_with_history() {
    let (subject, _) = Subject::profiled(BETS, "--force-tier-up=2000");
    let profile: Value =
        serde_json::from_slice(&std::fs::read(subject.path("forkast.profile")).unwrap()).unwrap();
    let rate = |name| {
        let mut rates = items(&profile["miss_rates"]);
        number(&rates.find(|it| it[0][1] == subject.line(name)).unwrap()[1])
    };
    assert!(rate("random") > 0.4);
    assert!(["alternating", "once", "correlated"].into_iter().all(|name| rate(name) < 0.01));
}

#[test]
fn a_warm_start_skips_tier_1_and_keeps_the_bets() {
    let (subject, _) = Subject::profiled(BETS, "--force-tier-up=2000");
    let options = ["--profile", "forkast.profile", "--verify-ir", "--mode", "sequential"];
    assert_eq!(subject.case.difference(&[&options]), None);
    let dumps =
        subject.case.run(&[&options[..], &["--dump", "tier1,canonical,tier2"]].concat()).stderr;
    assert!(!dumps.contains("; tier1:") && dumps.contains(" weight "), "{dumps}");
    assert!(
        dumps.lines().any(|line| line.contains(" eq ") && line.ends_with(", 7:i32")),
        "{dumps}"
    );
}
