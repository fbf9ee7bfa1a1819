//! Findings as a SARIF 2.1.0 log.

use super::text::details;
use forkast_engine::checking::{Finding, Label, Place, Report, Rule, Status};
use serde_json::{Value, json};

pub fn log(report: &Report, rules: &[Rule], strict: bool) -> Value {
    let results = report.findings.iter().map(|finding| result(finding, strict));
    json!({
        "$schema": "https://json.schemastore.org/sarif-2.1.0.json",
        "version": "2.1.0",
        "runs": [{
            "tool": { "driver": {
                "name": "forkast",
                "version": env!("CARGO_PKG_VERSION"),
                "rules": Vec::from_iter(rules.iter().map(|rule| json!({ "id": rule.name() }))),
            } },
            "columnKind": "unicodeCodePoints",
            "results": Vec::from_iter(results),
        }],
    })
}

fn result(finding: &Finding, strict: bool) -> Value {
    // Only a result that fails may have a level.
    let (kind, level) = match finding.status {
        Status::Proved => ("pass", "none"),
        Status::Unproved | Status::Unchecked if !strict => ("open", "none"),
        _ => ("fail", "error"),
    };
    let heading = format!("{}: {}", finding.status.name(), finding.message);
    let lines: Vec<String> = [heading].into_iter().chain(details(finding)).collect();
    let related = finding.labels.iter().enumerate().map(|(id, Label { at, message, .. })| {
        json!({ "id": id, "physicalLocation": location(at), "message": { "text": message } })
    });
    json!({
        "ruleId": finding.rule.name(),
        "kind": kind,
        "level": level,
        "message": { "text": lines.join("\n") },
        "locations": [{
            "physicalLocation": location(&finding.at),
            "logicalLocations": [{ "name": finding.function, "kind": "function" }],
        }],
        "relatedLocations": Vec::from_iter(related),
    })
}

fn location(at: &Place) -> Value {
    json!({
        "artifactLocation": { "uri": uri(&at.file) },
        "region": { "startLine": at.line.max(1), "startColumn": at.column.max(1) },
    })
}

fn uri(path: &str) -> String {
    let escaped = path.bytes().map(|byte| match byte {
        _ if byte.is_ascii_alphanumeric() || b"/-._~".contains(&byte) => char::from(byte).into(),
        _ => format!("%{byte:02X}"),
    });
    let scheme = if path.starts_with('/') { "file://" } else { "" };
    [scheme.to_owned()].into_iter().chain(escaped).collect()
}
