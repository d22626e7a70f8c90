//! SARIF 2.1.0. Each job is a rule, and each finding a result.

use std::collections::BTreeSet;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};
use serde_json::{Value, json};
use url::Url;

use super::{Location, Places, message_of, trouble_of};
use crate::record::{Finding, JobRecord, RunRecord};
use crate::repo_path;

const BASE: &str = "%SRCROOT%";
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'/')
    .remove(b'.')
    .remove(b'-')
    .remove(b'_');

pub fn of(run: &RunRecord) -> Value {
    let places = Places::of(run);
    let rules: BTreeSet<_> = run.jobs.iter().map(|job| job.name.as_str()).collect();
    let results = run.jobs.iter().flat_map(|job| {
        let findings = job.details.findings.iter();
        findings.map(|finding| result(job, finding, &places))
    });
    let notifications: Vec<_> = (run.jobs.iter().filter_map(trouble_of))
        .map(|(level, what)| json!({ "level": level, "message": message(&what) }))
        .collect();
    // Finding faults is success for an analysis. Not getting to look for them is not.
    let has_looked = |job: &JobRecord| {
        let has_exited_with_findings = job.exit_code.is_some() && !job.details.findings.is_empty();
        job.status.has_ended() && (has_exited_with_findings || trouble_of(job).is_none())
    };
    let mut invocation = json!({
        "executionSuccessful": run.jobs.iter().all(has_looked),
        "startTimeUtc": run.header.started_at,
        "toolExecutionNotifications": notifications,
    });
    if let Some(end) = run.header.finished_at {
        invocation["endTimeUtc"] = json!(end);
    }
    let top = Url::from_directory_path(places.top).map(String::from);
    json!({
        "$schema": "https://json.schemastore.org/sarif-2.1.0.json",
        "version": "2.1.0",
        "runs": [{
            "tool": { "driver": {
                "name": "pinfold",
                "version": env!("CARGO_PKG_VERSION"),
                "rules": Vec::from_iter(rules.into_iter().map(|id| json!({ "id": id }))),
            } },
            "invocations": [invocation],
            "originalUriBaseIds": { BASE: { "uri": top.unwrap_or_default() } },
            "columnKind": "unicodeCodePoints",
            "results": Vec::from_iter(results),
        }],
    })
}

fn result(job: &JobRecord, finding: &Finding, places: &Places<'_>) -> Value {
    let location = places.locate(finding);
    let mut result = json!({
        "ruleId": job.name,
        "level": finding.gravity(),
        "message": message(&message_of(finding, location.as_ref())),
    });
    if let Some(Location { path, line, column }) = location {
        let uri = percent_encode(&repo_path::decode(path.as_str()), ESCAPED).to_string();
        let mut place = json!({ "artifactLocation": { "uri": uri, "uriBaseId": BASE } });
        if let Some(line) = line {
            place["region"] = json!({ "startLine": line });
            if let Some(column) = column {
                place["region"]["startColumn"] = column.into();
            }
            if let Some(source) = &finding.source {
                // With a column, the region is only a part of the line.
                let whole_line = if column.is_some() {
                    "contextRegion"
                } else {
                    "region"
                };
                place[whole_line] = json!({ "startLine": line, "snippet": { "text": source } });
            }
        }
        result["locations"] = json!([{ "physicalLocation": place }]);
    }
    result
}

/// In a message, `[text](target)` would be a link.
fn message(text: &str) -> Value {
    let text = match text.contains("](") {
        true => text
            .replace('\\', r"\\")
            .replace('[', r"\[")
            .replace(']', r"\]"),
        false => text.to_owned(),
    };
    json!({ "text": text })
}
