//! Finds runs, and reads them back.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use anyhow::Result;
use rusqlite::Row;
use serde::de::DeserializeOwned;

use super::History;
use super::records::only_one;
use crate::record::{AttemptRecord, JobRecord, Moment, RunEvent, RunHeader, RunId, RunRecord};
use crate::workflow::JobName;

const HEADERS: &str = "SELECT id, status, event, root, started_at, finished_at FROM runs";

impl History {
    /// The newest runs that are wanted, newest first.
    pub fn recent(
        &self,
        is_wanted: impl Fn(&RunHeader) -> bool,
        most: usize,
    ) -> Result<Vec<RunHeader>> {
        let mut statement = self
            .connection
            .prepare(&format!("{HEADERS} ORDER BY started_at DESC"))?;
        let headers = statement.query_and_then([], header_in)?;
        headers
            .filter(|header| header.as_ref().map_or(true, &is_wanted))
            .take(most)
            .collect()
    }

    pub fn with_prefix(&self, prefix: &str) -> Result<RunHeader> {
        let mut statement = self.connection.prepare(&format!(
            "{HEADERS} WHERE id >= ?1 AND id < ?1 || 'g' LIMIT 2"
        ))?;
        let headers = statement.query_and_then([prefix], header_in)?;
        only_one(prefix, headers.collect::<Result<_>>()?)
    }

    /// As it was at one moment, even while it goes on.
    pub fn run(&self, id: &RunId) -> Result<RunRecord> {
        let _snapshot = self.connection.unchecked_transaction()?;
        let mut events = self
            .connection
            .prepare("SELECT at, job, text FROM events WHERE run = ? ORDER BY rowid")?;
        Ok(RunRecord {
            header: self.with_prefix(&id.0)?,
            jobs: self.jobs_of(id)?,
            events: events
                .query_and_then([&id.0], event_in)?
                .collect::<Result<_>>()?,
            recipe: self.connection.query_row(
                "SELECT recipe FROM runs WHERE id = ?",
                [&id.0],
                |row| row.get(0),
            )?,
        })
    }

    fn jobs_of(&self, id: &RunId) -> Result<Vec<JobRecord>> {
        let mut statement = self.connection.prepare(
            "SELECT name, jobs.status, jobs.reason, attempts.status, attempts.reason, exit_code, started_at, finished_at, details, number, outline, lineage
             FROM jobs LEFT JOIN attempts USING (run, position) WHERE run = ? ORDER BY position, number",
        )?;
        let (mut rows, mut jobs) = (statement.query([&id.0])?, Vec::new());
        while let Some(row) = rows.next()? {
            let number: Option<u32> = row.get(9)?;
            if number <= Some(1) {
                jobs.push(JobRecord {
                    status: status_in(row, 1)?,
                    reason: row.get(2)?,
                    outline: json_in(row, 10)?,
                    lineage: json_in(row, 11)?,
                    ..JobRecord::pending(JobName::new(&row.get::<_, String>(0)?))
                });
            }
            if let Some(job) = jobs.last_mut().filter(|_| number.is_some()) {
                job.note_attempt(attempt_in(row)?);
                job.details = json_in(row, 8)?;
            }
        }
        Ok(jobs)
    }
}

fn status_in<T: DeserializeOwned>(row: &Row<'_>, column: usize) -> Result<T> {
    Ok(serde_json::from_value(
        row.get::<_, String>(column)?.into(),
    )?)
}

pub(super) fn json_in<T: DeserializeOwned>(row: &Row<'_>, column: usize) -> Result<T> {
    Ok(serde_json::from_str(&row.get::<_, String>(column)?)?)
}

fn header_in(row: &Row<'_>) -> Result<RunHeader> {
    Ok(RunHeader {
        id: RunId(row.get(0)?),
        status: status_in(row, 1)?,
        event: row.get(2)?,
        root: OsStr::from_bytes(&row.get::<_, Vec<u8>>(3)?).into(),
        started_at: Moment(row.get(4)?),
        finished_at: row.get::<_, Option<_>>(5)?.map(Moment),
    })
}

fn attempt_in(row: &Row<'_>) -> Result<AttemptRecord> {
    Ok(AttemptRecord {
        status: status_in(row, 3)?,
        reason: row.get(4)?,
        exit_code: row.get(5)?,
        started_at: Moment(row.get(6)?),
        finished_at: row.get::<_, Option<_>>(7)?.map(Moment),
        worker: None,
    })
}

fn event_in(row: &Row<'_>) -> Result<RunEvent> {
    Ok(RunEvent {
        at: Moment(row.get(0)?),
        job: row
            .get::<_, Option<String>>(1)?
            .map(|name| JobName::new(&name)),
        text: row.get(2)?,
    })
}
