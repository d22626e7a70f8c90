//! JUnit XML, as CI systems read it. The run is a suite, and each job a test case.

use std::time::Duration;

use anstream::adapter::strip_str;

use super::ending_of;
use crate::dirs::UserDirs;
use crate::picture::logs::{Excerpt, excerpts};
use crate::record::{JobRecord, JobStatus, RunRecord};
use crate::report::findings::with_source;
use crate::text::inert_lines;

const FAILURE: &str = "failure";
const ERROR: &str = "error";
const SKIPPED: &str = "skipped";

pub fn of(run: &RunRecord, dirs: &UserDirs) -> String {
    let count = |element| {
        let jobs = run.jobs.iter();
        jobs.filter(|job| verdict(job) == Some(element)).count()
    };
    let totals = format!(
        r#"tests="{}" failures="{}" errors="{}" skipped="{}" time="{}""#,
        run.jobs.len(),
        count(FAILURE),
        count(ERROR),
        count(SKIPPED),
        seconds(run.header.duration())
    );
    let (event, started) = (
        attribute(&run.header.event),
        run.header.started_at.timestamp(),
    );
    let cases: String = (run.jobs.iter().zip(excerpts(dirs, run)))
        .map(|(job, logs)| case(job, &event, &logs))
        .collect();
    format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n\
         <testsuites name=\"pinfold\" {totals}>\n  \
         <testsuite name=\"{event}\" {totals} timestamp=\"{}\">\n{cases}  </testsuite>\n\
         </testsuites>\n",
        started.strftime("%Y-%m-%dT%H:%M:%S")
    )
}

/// The element that a job's case has, unless it has passed.
fn verdict(job: &JobRecord) -> Option<&'static str> {
    match job.status {
        JobStatus::Success => None,
        JobStatus::Failed => Some(FAILURE),
        JobStatus::Blocked | JobStatus::Cancelled | JobStatus::DriftDropped => Some(ERROR),
        JobStatus::Skipped
        | JobStatus::DepFailed
        | JobStatus::Pending
        | JobStatus::Ready
        | JobStatus::Running
        | JobStatus::Waiting => Some(SKIPPED),
    }
}

fn case(job: &JobRecord, event: &str, logs: &[Excerpt]) -> String {
    let findings: String = job.details.findings.iter().map(with_source).collect();
    let last = logs.last().filter(|log| log.attempt == job.attempts);
    let mut printed = last.map_or(String::new(), |log| match log.left_out {
        0 => log.head.clone(),
        bytes => format!("{}[{bytes} bytes are left out]\n{}", log.head, log.tail),
    });
    let mut body = String::new();
    match verdict(job) {
        Some(element) => {
            let (message, findings) = (attribute(&ending_of(job)), content(&findings));
            body += &format!("      <{element} message=\"{message}\">{findings}</{element}>\n");
        }
        None => printed += &findings,
    }
    if !printed.is_empty() {
        body += &format!("      <system-out>{}</system-out>\n", content(&printed));
    }
    format!(
        "    <testcase name=\"{}\" classname=\"pinfold.{event}\" time=\"{}\">\n{body}    </testcase>\n",
        attribute(job.name.as_str()),
        seconds(job.duration())
    )
}

fn seconds(time: Option<Duration>) -> String {
    format!("{:.3}", time.unwrap_or_default().as_secs_f64())
}

fn content(styled: &str) -> String {
    escaped(&strip_str(styled).to_string())
}

fn attribute(text: &str) -> String {
    escaped(text).replace('"', "&quot;").replace('\n', "&#10;")
}

/// XML has no way at all to write most control characters, or the last two of the first plane.
fn escaped(text: &str) -> String {
    let text = inert_lines(text).replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}");
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
}
