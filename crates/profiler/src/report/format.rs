//! Numbers and sentences that the text and the HTML share.

use super::{Accuracy, Parallelism, Report, Timing};
use crate::profile::Run;

/// In full up to five digits, and then to three significant digits.
pub fn count(number: u64) -> String {
    if number < 100_000 {
        return number.to_string();
    }
    let (mut scaled, mut units) = (number as f64 / 1e3, ["k", "M", "G", "T", "P", "E"].iter());
    let mut unit = units.next();
    while scaled >= 999.5 {
        (scaled, unit) = (scaled / 1e3, units.next());
    }
    let decimals = usize::from(scaled < 99.95) + usize::from(scaled < 9.995);
    format!("{scaled:.decimals$}{}", unit.unwrap_or(&""))
}

pub fn percent(share: f64) -> String {
    if share > 0.0 && share < 0.0005 { "<0.1%".into() } else { format!("{:.1}%", share * 100.0) }
}

pub fn times(number: u64) -> String {
    if number == 1 { "once".into() } else { format!("{} times", count(number)) }
}

/// Such as `3-5, 9, 3`, cut short if it is long.
pub fn line_ranges(lines: &[u32]) -> String {
    const MOST_RANGES: usize = 8;
    let range = |run: &[u32]| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    };
    let mut ranges: Vec<String> =
        lines.chunk_by(|&a, &b| a.checked_add(1) == Some(b)).map(range).collect();
    if ranges.len() > MOST_RANGES {
        ranges.splice(MOST_RANGES - 2..ranges.len() - 1, ["...".to_string()]);
    }
    ranges.join(", ")
}

/// The file's name without its directories.
pub fn base_name(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}

/// What was run, and what it cost.
pub fn summary(report: &Report) -> Vec<String> {
    let ending = |run: &Run| match (run.status, run.signal) {
        (_, Some(signal)) => format!("ended by signal {signal}"),
        (status, None) => format!("exit status {}", status.unwrap_or(0)),
    };
    let runs = match report.runs {
        [run] => format!("1 run, {}", ending(run)),
        runs => format!("{} runs", runs.len()),
    };
    let seconds = report.runs.iter().fold(0.0, |sum, run| sum + run.cpu_seconds);
    let total = |name: &str, of: fn(&Run) -> Option<u64>| {
        let sum = report.runs.iter().try_fold(0u64, |sum, run| Some(sum.saturating_add(of(run)?)));
        sum.map(|sum| format!("{} {name}", count(sum)))
    };
    let counters = [
        total("cycles", |run| run.cycles),
        total("instructions", |run| run.instructions),
        total("cache misses", |run| run.cache_misses),
        total("branch misses", |run| run.branch_misses),
    ];
    let timing = match report.timing {
        Timing::HardwareCounters => counters.into_iter().flatten().collect::<Vec<_>>().join(", "),
        Timing::Clocks => "Timed by clocks, as no hardware counters were available".into(),
    };
    let cost =
        format!("{} operations, {seconds:.2} s of CPU time with counting", count(report.work));
    [format!("{runs}; {cost}"), timing, parallelism(report.parallelism)]
        .into_iter()
        .chain(report.accuracy.as_ref().map(accuracy))
        .collect()
}

pub fn parallelism(Parallelism { coverage, granularity }: Parallelism) -> String {
    if granularity == 0 {
        return "No parallel site is large enough to fork".into();
    }
    let (coverage, granularity) = (percent(coverage), count(granularity));
    format!(
        "Parallel sites cover {coverage} of the work, at {granularity} operations for each entry"
    )
}

fn accuracy(accuracy: &Accuracy) -> String {
    format!(
        "Mean deviation from exact: {:.2}% by one edge, {:.2}% by two, which solve {} of {} functions exactly",
        accuracy.one_edge_deviation * 100.0,
        accuracy.two_edge_deviation * 100.0,
        accuracy.functions_solved_exactly,
        accuracy.functions,
    )
}
