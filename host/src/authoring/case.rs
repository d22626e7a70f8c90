//! One test of a plugin: the job to run, what is expected of it, and how it went.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use anstream::adapter::strip_str;
use serde::Serialize;
use serde_json::Value;

use crate::record::{Finding, JobRecord, JobStatus, Outputs, RunRecord};
use crate::text::{count, json};
use crate::workflow::Job;

const MOST_FINDINGS_SHOWN: usize = 20;

pub struct Case {
    pub job: Arc<Job>,
    pub event: String,
    pub arguments: Vec<String>,
    pub needs: Value,
    pub secrets: BTreeMap<String, String>,
    pub expectation: Expectation,
}

#[derive(Default)]
pub struct Expectation {
    pub fails: bool,
    pub findings: Vec<ExpectedFinding>,
    pub outputs: Option<Outputs>,
    pub jobs: BTreeSet<String>,
    pub log: Vec<String>,
    pub reason: Vec<String>,
    pub denied: Vec<String>,
}

/// What is absent is not compared.
pub struct ExpectedFinding {
    pub path: Option<String>,
    pub line: Option<u64>,
    pub column: Option<u64>,
    pub level: Option<String>,
    /// A part of it.
    pub message: Option<String>,
    /// As the case has it.
    pub written: Value,
}

/// From the best to the worst.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Verdict {
    Passed,
    Blocked,
    Failed,
    Invalid,
}

crate::text::display_as_serialized!(Verdict);

#[derive(Serialize)]
pub struct Trial {
    pub name: String,
    pub status: Verdict,
    pub faults: Vec<String>,
    /// It has passed the escape filter.
    pub log: String,
    pub job: Option<JobRecord>,
}

impl Trial {
    pub fn unrun(name: &str, status: Verdict, reason: String) -> Self {
        Self {
            name: name.to_owned(),
            faults: vec![reason],
            log: String::new(),
            job: None,
            status,
        }
    }
}

impl Expectation {
    /// The run's first job is the case's, and the others are those that it generated.
    pub fn judge(&self, name: &str, run: RunRecord, log: String, in_files: Vec<String>) -> Trial {
        let mut jobs = run.jobs.into_iter();
        let Some(job) = jobs.next() else {
            return Trial::unrun(name, Verdict::Failed, "no job ran".to_owned());
        };
        let (mut faults, reason) = (Vec::new(), job.reason.as_deref().unwrap_or_default());
        let status = if self.fails {
            JobStatus::Failed
        } else {
            JobStatus::Success
        };
        if job.status != status {
            let because = job.reason.as_ref().map(|reason| format!(": {reason}"));
            faults.push(format!(
                "expected the status {status}, but it is {}{}",
                job.status,
                because.unwrap_or_default()
            ));
        } else if self.fails && job.exit_code.is_none() && self.reason.is_empty() {
            faults.push(format!(
                "it did not exit by itself: {reason}; if that is meant, say so with expect.reason"
            ));
        }
        faults.extend(self.of_findings(&job.details.findings));
        let mut outputs = Value::Object(job.details.outputs.clone());
        drop_nulls(&mut outputs);
        if let Some(expected) = self
            .outputs
            .as_ref()
            .filter(|expected| outputs.as_object() != Some(expected))
        {
            faults.push(format!(
                "expected the outputs {}, but they are {outputs}",
                json(expected)
            ));
        }
        let generated: BTreeSet<_> = jobs.map(|job| job.name.as_str().to_owned()).collect();
        if generated != self.jobs {
            faults.push(format!(
                "expected the jobs {}, but it generated {}",
                json(&self.jobs),
                json(&generated)
            ));
        }
        let denials = job.details.denials.iter();
        let denials: String = denials
            .map(|denial| format!("{}: {}\n", denial.tried, denial.rule))
            .collect();
        for (parts, text, place) in [
            (
                &self.log,
                strip_str(&log).to_string(),
                "its output".to_owned(),
            ),
            (
                &self.reason,
                reason.to_owned(),
                format!("the reason {}", json(&reason)),
            ),
            (&self.denied, denials, "a denial".to_owned()),
        ] {
            let missing = parts.iter().filter(|part| !text.contains(*part));
            faults.extend(missing.map(|part| format!("expected {} in {place}", json(part))));
        }
        faults.extend(in_files);
        Trial {
            name: name.to_owned(),
            status: if faults.is_empty() {
                Verdict::Passed
            } else {
                Verdict::Failed
            },
            job: Some(job),
            faults,
            log,
        }
    }

    fn of_findings(&self, found: &[Finding]) -> Vec<String> {
        if found.len() != self.findings.len() {
            let lead = format!(
                "expected {}, but it has {}",
                count(self.findings.len(), "finding"),
                found.len()
            );
            let shown = found.iter().take(MOST_FINDINGS_SHOWN);
            return vec![shown.fold(lead, |text, finding| text + "\n  " + &finding.one_line())];
        }
        let pairs = self.findings.iter().zip(found);
        let unlike = pairs.filter(|(expected, found)| !expected.matches(found));
        let describe = |(expected, found): (&ExpectedFinding, &Finding)| {
            format!(
                "expected the finding {}, but it is {}",
                expected.written,
                found.one_line()
            )
        };
        unlike.map(describe).collect()
    }
}

impl ExpectedFinding {
    fn matches(&self, found: &Finding) -> bool {
        (self.path.is_none() || self.path == found.path)
            && (self.line.is_none() || self.line == found.line)
            && (self.column.is_none() || self.column == found.column)
            && self
                .level
                .as_ref()
                .is_none_or(|level| *level == found.level)
            && self
                .message
                .as_ref()
                .is_none_or(|part| found.message.contains(part))
    }
}

/// TOML has no null, so a case leaves such a key out.
fn drop_nulls(value: &mut Value) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(drop_nulls),
        Value::Object(entries) => {
            entries.retain(|_, entry| !entry.is_null());
            entries.values_mut().for_each(drop_nulls);
        }
        _ => {}
    }
}
