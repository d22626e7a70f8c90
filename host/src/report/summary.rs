//! What became of a run and of each of its jobs.

use std::collections::BTreeMap;
use std::time::Duration;

use anstyle::Style;

use super::console::{BAD, FAINT, GOOD, NOTABLE, STRONG, styled};
use super::findings;
use crate::record::{JobRecord, JobStatus, RunEvent, RunHeader, RunRecord, RunStatus};
use crate::text::{inert, inert_lines, list};

const WIDEST_NAME: usize = 32;

pub fn of_run(run: &RunRecord) -> String {
    findings::in_brief(run) + &of_jobs(run)
}

/// All but the findings.
pub fn of_jobs(run: &RunRecord) -> String {
    let names = run
        .jobs
        .iter()
        .map(|job| job.name.to_string().chars().count());
    let width = names.max().unwrap_or(0).min(WIDEST_NAME);
    let mut text = String::new();
    for job in run.jobs.iter().filter(|job| !job.details.diff.is_empty()) {
        text += &format!(
            "{} changed:\n{}",
            styled(STRONG, &job.name),
            coloured_diff(&job.details.diff, "  ")
        );
    }
    for job in &run.jobs {
        text += &job_line(job, width);
        text.extend(notes(job).into_iter().map(|note| format!("    {note}\n")));
    }
    text + &totals(run)
}

pub fn coloured_diff(diff: &str, indent: &str) -> String {
    let colour = |line: &str| {
        let style = match line.as_bytes() {
            [b'+', ..] => GOOD,
            [b'-', ..] => BAD.effects(anstyle::Effects::new()),
            [b'@', ..] => FAINT,
            _ => Style::new(),
        };
        format!("{indent}{}\n", styled(style, inert_lines(line)))
    };
    diff.lines().map(colour).collect()
}

fn job_line(job: &JobRecord, width: usize) -> String {
    let (mark, style) = match job.status {
        JobStatus::Success if job.details.failure_ignored => ("!", NOTABLE),
        JobStatus::Success => ("✓", GOOD),
        JobStatus::Failed | JobStatus::DriftDropped => ("✗", BAD),
        JobStatus::Blocked | JobStatus::Cancelled | JobStatus::DepFailed => ("-", NOTABLE),
        JobStatus::Skipped
        | JobStatus::Pending
        | JobStatus::Ready
        | JobStatus::Running
        | JobStatus::Waiting => ("-", FAINT),
    };
    let status = if job.details.failure_ignored {
        "ignored".to_owned()
    } else {
        job.status.to_string()
    };
    let time = job.duration().map(duration).unwrap_or_default();
    let reason = inert(job.reason.as_deref().unwrap_or_default());
    let line = format!(
        "{} {:width$}  {} {time:>7}  {reason}",
        styled(style, mark),
        job.name,
        styled(style, format!("{status:10}"))
    );
    format!("{}\n", line.trim_end())
}

/// What the job changed, and what it was stopped from doing.
pub fn notes(job: &JobRecord) -> Vec<String> {
    let changes = &job.details.changes;
    let lists = [
        ("changed", &changes.applied),
        ("added to the commit", &changes.staged),
        ("waiting for `pinfold apply`", &changes.waiting),
        ("left in its view, not applied", &changes.left),
    ];
    let lists = lists.into_iter().filter(|(_, paths)| !paths.is_empty());
    let mut notes: Vec<_> = lists
        .map(|(label, paths)| format!("{label}: {}", list(paths)))
        .collect();
    notes.extend(
        job.details
            .cached
            .then(|| "cached: nothing that it judges has changed".to_owned()),
    );
    let ignored = job.details.steps.iter().filter(|step| step.failure_ignored);
    notes.extend(ignored.map(|step| {
        inert(&format!(
            "ignored: step `{}`: {}",
            step.name,
            step.reason.as_deref().unwrap_or_default()
        ))
        .into_owned()
    }));
    let artifacts = &job.details.artifacts;
    notes.extend((!artifacts.is_empty()).then(|| {
        format!(
            "produced: {}",
            list(artifacts.iter().map(|artifact| &artifact.name))
        )
    }));
    notes.extend((job.attempts > 1).then(|| format!("{} attempts", job.attempts)));
    for denial in &job.details.denials {
        notes.push(format!(
            "{} {}: {}",
            styled(NOTABLE, "denied:"),
            inert(&denial.tried),
            inert(&denial.rule)
        ));
        notes.extend(
            denial
                .allow
                .iter()
                .map(|line| format!("  {} {}", styled(FAINT, "to allow it:"), inert(line))),
        );
    }
    notes
}

fn totals(run: &RunRecord) -> String {
    let mut counts = BTreeMap::<_, usize>::new();
    for job in &run.jobs {
        *counts.entry(job.status).or_default() += 1;
    }
    let counts = counts
        .iter()
        .map(|(status, count)| format!("{count} {status}"));
    let RunHeader { id, status, .. } = &run.header;
    let time = run_time(&run.header)
        .map(|time| format!(" in {time}"))
        .unwrap_or_default();
    let counts = if run.jobs.is_empty() {
        "no jobs".to_owned()
    } else {
        list(counts)
    };
    format!(
        "run {id}: {}{time} ({counts})\n",
        styled(style_of(*status), status)
    )
}

fn style_of(status: RunStatus) -> Style {
    match status {
        RunStatus::Success => GOOD,
        RunStatus::Failed => BAD,
        RunStatus::Running | RunStatus::Blocked | RunStatus::Cancelled | RunStatus::Interrupted => {
            NOTABLE
        }
    }
}

fn run_time(run: &RunHeader) -> Option<String> {
    run.duration().map(duration)
}

/// Each event, with the time since the run started.
pub fn timeline(run: &RunRecord) -> String {
    let line = |RunEvent { at, job, text }| {
        let since = format!(
            "{:>8}",
            format!("+{}", duration(run.header.started_at.until(at)))
        );
        let subject = job.map_or("the run".to_owned(), |job| styled(STRONG, job));
        format!("{}  {subject}: {}\n", styled(FAINT, since), inert(&text))
    };
    run.timeline().into_iter().map(line).collect()
}

/// The run's line in a list.
pub fn of_header(run: &RunHeader) -> String {
    let started = run
        .started_at
        .timestamp()
        .to_zoned_datetime(jiff::tz::TimeZone::system());
    format!(
        "{}  {}  {} {:>7}  {:12} {}\n",
        run.id,
        started.strftime("%Y-%m-%d %H:%M:%S"),
        styled(
            style_of(run.status),
            format!("{:9}", run.status.to_string())
        ),
        run_time(run).unwrap_or_default(),
        inert(&run.event),
        inert(&run.root.to_string_lossy()),
    )
}

pub fn duration(time: Duration) -> String {
    match time.as_secs() {
        0 => format!("{}ms", time.as_millis()),
        1..60 => format!("{:.1}s", time.as_secs_f32()),
        seconds @ 60..3600 => format!("{}m{:02}s", seconds / 60, seconds % 60),
        seconds => format!("{}h{:02}m", seconds / 3600, seconds % 3600 / 60),
    }
}
