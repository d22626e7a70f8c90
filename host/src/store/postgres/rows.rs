//! Records as the rows hold them.

use std::borrow::Cow;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use anyhow::{Result, anyhow, ensure};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio_postgres::Row;

use crate::digest::Digest;
use crate::record::{
    AttemptRecord, JobDetails, JobRecord, JobStatus, Lineage, Moment, Outline, RunEvent, RunHeader,
    RunId,
};
use crate::workflow::JobName;

#[derive(Serialize, Deserialize)]
struct Job<'a> {
    name: JobName,
    status: JobStatus,
    reason: Option<String>,
    attempts: Vec<Attempt>,
    outline: Cow<'a, Outline>,
    lineage: Cow<'a, Lineage>,
    details: Cow<'a, JobDetails>,
}

#[derive(Serialize, Deserialize)]
struct Attempt {
    status: JobStatus,
    reason: Option<String>,
    exit_code: Option<i32>,
    started_at: i64,
    finished_at: Option<i64>,
    worker: Option<String>,
}

#[derive(Serialize, Deserialize)]
struct Event {
    at: i64,
    job: Option<JobName>,
    text: String,
}

pub fn body_of_job(job: &JobRecord) -> Result<String> {
    let attempts = job.attempt_history.iter().cloned().map(|attempt| Attempt {
        status: attempt.status,
        reason: attempt.reason,
        exit_code: attempt.exit_code,
        started_at: attempt.started_at.0,
        finished_at: attempt.finished_at.map(|moment| moment.0),
        worker: attempt.worker,
    });
    Ok(serde_json::to_string(&Job {
        name: job.name.clone(),
        status: job.status,
        reason: job.reason.clone(),
        attempts: attempts.collect(),
        outline: Cow::Borrowed(&job.outline),
        lineage: Cow::Borrowed(&job.lineage),
        details: Cow::Borrowed(&job.details),
    })?)
}

pub fn job_in(row: &Row, column: usize) -> Result<JobRecord> {
    let stored: Job<'_> = json_in(row, column)?;
    let mut job = JobRecord {
        status: stored.status,
        reason: stored.reason,
        outline: stored.outline.into_owned(),
        lineage: stored.lineage.into_owned(),
        details: stored.details.into_owned(),
        ..JobRecord::pending(stored.name)
    };
    for attempt in stored.attempts {
        job.note_attempt(AttemptRecord {
            status: attempt.status,
            reason: attempt.reason,
            exit_code: attempt.exit_code,
            started_at: Moment(attempt.started_at),
            finished_at: attempt.finished_at.map(Moment),
            worker: attempt.worker,
        });
    }
    Ok(job)
}

pub fn body_of_event(event: &RunEvent) -> Result<String> {
    Ok(serde_json::to_string(&Event {
        at: event.at.0,
        job: event.job.clone(),
        text: event.text.clone(),
    })?)
}

pub fn event_in(row: &Row) -> Result<RunEvent> {
    let Event { at, job, text } = json_in(row, 0)?;
    Ok(RunEvent {
        at: Moment(at),
        job,
        text,
    })
}

/// From `id, status, event, root, started_at, finished_at`.
pub fn header_in(row: &Row) -> Result<RunHeader> {
    Ok(RunHeader {
        id: id_in(row, 0)?,
        status: word_in(row, 1)?,
        event: row.try_get(2)?,
        root: OsStr::from_bytes(row.try_get(3)?).into(),
        started_at: Moment(row.try_get(4)?),
        finished_at: row.try_get::<_, Option<_>>(5)?.map(Moment),
    })
}

/// An id becomes the name of a directory.
pub fn id_in(row: &Row, column: usize) -> Result<RunId> {
    let id: String = row.try_get(column)?;
    ensure!(
        !id.is_empty() && id.bytes().all(|byte| byte.is_ascii_hexdigit()),
        "the database has a run whose id is not one of pinfold's"
    );
    Ok(RunId(id))
}

pub fn digest_in(row: &Row, column: usize) -> Result<Digest> {
    Digest::try_from(row.try_get::<_, String>(column)?).map_err(|error| anyhow!(error))
}

pub fn number_in<T: TryFrom<i32>>(row: &Row, column: usize) -> Result<T> {
    T::try_from(row.try_get(column)?).map_err(|_| anyhow!("the database has a negative number"))
}

pub fn word_in<T: DeserializeOwned>(row: &Row, column: usize) -> Result<T> {
    Ok(serde_json::from_value(
        row.try_get::<_, String>(column)?.into(),
    )?)
}

pub fn json_in<T: DeserializeOwned>(row: &Row, column: usize) -> Result<T> {
    Ok(serde_json::from_str(row.try_get(column)?)?)
}
