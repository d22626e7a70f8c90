//! The history of runs: a SQLite database, and a log file for each attempt that printed anything.

mod logs;
mod schema;

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use anyhow::{Context, Result, bail};
use rusqlite::{Connection, Row, TransactionBehavior, params};
use serde::de::DeserializeOwned;

use crate::dirs::{self, UserDirs};
use crate::record::{AttemptRecord, JobRecord, Moment, RunHeader, RunId, RunRecord};
use crate::workflow::JobName;

pub use logs::{LogWriter, log_path};

pub struct History(Connection);

const HEADER_COLUMNS: &str = "id, status, event, root, started_at, finished_at";

impl History {
    pub fn open(dirs: &UserDirs) -> Result<Self> {
        dirs::create_private(&dirs.state)?;
        let path = dirs.state.join("history.db");
        let connection =
            schema::open(&path).with_context(|| format!("cannot use {}", path.display()))?;
        Ok(Self(connection))
    }

    /// Stores the run's header and the jobs at these positions, in one transaction.
    pub fn save(&mut self, run: &RunRecord, jobs: impl Iterator<Item = usize>) -> Result<()> {
        let transaction = self
            .0
            .transaction_with_behavior(TransactionBehavior::Immediate)?;
        let RunHeader {
            id,
            status,
            event,
            root,
            started_at,
            finished_at,
        } = &run.header;
        let time = |moment: Option<Moment>| moment.map(|moment| moment.0);
        transaction
            .prepare_cached(
                "INSERT INTO runs (id, status, event, root, started_at, finished_at) VALUES (?1, ?2, ?3, ?4, ?5, ?6)
                 ON CONFLICT (id) DO UPDATE SET status = ?2, finished_at = ?6 WHERE status != ?2",
            )?
            .execute(params![id.0, status.to_string(), event, root.as_os_str().as_bytes(), started_at.0, time(*finished_at)])?;
        for position in jobs {
            let (job, position) = (&run.jobs[position], position as i64);
            let status = job.status.to_string();
            transaction
                .prepare_cached("INSERT OR REPLACE INTO jobs (run, position, name, status, reason, attempts, outline) VALUES (?, ?, ?, ?, ?, ?, ?)")?
                .execute(params![id.0, position, job.name.as_str(), status, job.reason, job.attempts, serde_json::to_string(&job.outline)?])?;
            if let Some(attempt) = job.attempt_history.last() {
                let AttemptRecord {
                    status,
                    reason,
                    exit_code,
                    started_at,
                    finished_at,
                } = attempt;
                let details = serde_json::to_string(&job.details)?;
                transaction
                    .prepare_cached(
                        "INSERT OR REPLACE INTO attempts (run, position, number, status, reason, exit_code, started_at, finished_at, details)
                         VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
                    )?
                    .execute(params![id.0, position, job.attempts, status.to_string(), reason, exit_code, started_at.0, time(*finished_at), details])?;
            }
        }
        Ok(transaction.commit()?)
    }

    /// The newest runs whose root is wanted, newest first.
    pub fn recent(&self, is_wanted: impl Fn(&Path) -> bool, most: usize) -> Result<Vec<RunHeader>> {
        let mut statement = self.0.prepare(&format!(
            "SELECT {HEADER_COLUMNS} FROM runs ORDER BY started_at DESC"
        ))?;
        let headers = statement.query_and_then([], header_in)?;
        headers
            .filter(|header| {
                header
                    .as_ref()
                    .map_or(true, |header| is_wanted(&header.root))
            })
            .take(most)
            .collect()
    }

    pub fn with_prefix(&self, prefix: &str) -> Result<RunHeader> {
        let mut statement = self.0.prepare(&format!(
            "SELECT {HEADER_COLUMNS} FROM runs WHERE substr(id, 1, length(?1)) = ?1 LIMIT 2"
        ))?;
        let mut headers = statement.query_and_then([prefix], header_in)?;
        match (headers.next(), headers.next()) {
            (Some(header), None) => header,
            (Some(_), Some(_)) => bail!("several runs start with `{prefix}`; give more of the id"),
            (None, _) => bail!("there is no run `{prefix}`; `pinfold runs` lists them"),
        }
    }

    pub fn with_jobs(&self, header: RunHeader) -> Result<RunRecord> {
        let mut statement = self.0.prepare(
            "SELECT name, jobs.status, jobs.reason, attempts.status, attempts.reason, exit_code, started_at, finished_at, details, number, outline
             FROM jobs LEFT JOIN attempts USING (run, position) WHERE run = ? ORDER BY position, number",
        )?;
        let (mut rows, mut jobs) = (statement.query([&header.id.0])?, Vec::new());
        while let Some(row) = rows.next()? {
            let number: Option<u32> = row.get(9)?;
            if number <= Some(1) {
                let pending = JobRecord::pending(JobName::new(&row.get::<_, String>(0)?));
                jobs.push(JobRecord {
                    status: status_in(row, 1)?,
                    reason: row.get(2)?,
                    outline: serde_json::from_str(&row.get::<_, String>(10)?)?,
                    ..pending
                });
            }
            if let Some(job) = jobs.last_mut().filter(|_| number.is_some()) {
                job.note_attempt(attempt_in(row)?);
                job.details = serde_json::from_str(&row.get::<_, String>(8)?)?;
            }
        }
        Ok(RunRecord { header, jobs })
    }
}

fn status_in<T: DeserializeOwned>(row: &Row<'_>, column: usize) -> Result<T> {
    Ok(serde_json::from_value(
        row.get::<_, String>(column)?.into(),
    )?)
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
    })
}
