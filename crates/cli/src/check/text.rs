//! Findings for the terminal.

use forkast_engine::checking::{Finding, Place, Report, Status};
use std::io::{self, Write};

/// The proofs come first, so that what needs attention stays on the screen.
pub fn write(output: &mut dyn Write, report: &Report) -> io::Result<()> {
    if report.findings.is_empty() {
        return writeln!(output, "Nothing to check.");
    }
    let order = [Status::Proved, Status::Unchecked, Status::Unproved, Status::Fault];
    let mut is_spaced = true;
    for status in order {
        for finding in report.findings.iter().filter(|finding| finding.status == status) {
            let is_long = status != Status::Proved;
            if is_long && !is_spaced {
                writeln!(output)?;
            }
            write_finding(output, finding)?;
            is_spaced = is_long;
            if is_long {
                writeln!(output)?;
            }
        }
    }
    let tally = order.map(|status| match (report.count(status), status) {
        (count @ (0 | 2..), Status::Fault) => format!("{count} faults"),
        (count, _) => format!("{count} {}", status.name()),
    });
    writeln!(output, "{}{}", if is_spaced { "" } else { "\n" }, tally.join(", "))
}

fn write_finding(output: &mut dyn Write, finding: &Finding) -> io::Result<()> {
    let Finding { at: Place { file, line, .. }, rule, status, function, message, .. } = finding;
    writeln!(
        output,
        "{file}:{line}: {} in {function}: {message} [{}]",
        status.name(),
        rule.name()
    )?;
    let mut lines = finding.excerpt.lines().map(String::from).chain(details(finding));
    lines.try_for_each(|line| writeln!(output, "  {line}"))
}

/// The example, what is missing and what is assumed, a line each.
pub fn details(finding: &Finding) -> impl Iterator<Item = String> {
    let values: Vec<String> =
        finding.example.iter().map(|it| format!("{} = {}", it.name, it.value)).collect();
    let example = (!values.is_empty()).then(|| format!("example: {}", values.join(", ")));
    let missing = finding.missing.iter().map(|fact| format!("missing: {fact}"));
    let assumed = finding.preconditions.iter().map(|fact| format!("assuming: {fact}"));
    example.into_iter().chain(missing).chain(assumed)
}
