//! Bets that are lost. Which functions bet and win is in the headers of the files in `c/forks`.

use crate::forks::{REVERSE, count, demo, matching};
use crate::harness::{Case, fixture};

/// The first trial of each site fails at its first check, the second at its second, and so on. The
/// program prints its memory after each call.
#[test]
fn a_rollback_at_each_check_in_turn_leaves_no_trace() {
    let case = Case::file(fixture("c/forks/rollbacks.c")).args(&["260"]);
    let statistics = matching(&case, &["--schedule", "reverse", "--force-rollbacks"]);
    for function in ["sort", "place"] {
        let [bets, lost] = ["speculations", "rollbacks"].map(|it| count(&statistics, function, it));
        assert!(
            lost > 20 && bets > lost,
            "{function}: {lost} of {bets} lost, so some checks were left out"
        );
    }
}

#[test]
fn the_demos_speculate_unless_told_not_to() {
    let demos = [("quicksort_hoare", "900", "quicksort"), ("nqueens_board", "6", "place")];
    for (name, size, function) in demos {
        let case = demo(&format!("pointers/{name}"), size);
        let statistics = matching(&case, REVERSE);
        assert!(count(&statistics, function, "forks") > 0, "{name}");
        assert_eq!(count(&statistics, function, "rollbacks"), 0, "{name}");
        let statistics = matching(&case, &["--schedule", "reverse", "--no-speculation"]);
        assert_eq!(count(&statistics, function, "forks"), 0, "{name}");
    }
}
