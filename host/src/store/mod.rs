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
use crate::record::{JobRecord, Moment, RunHeader, RunId, RunRecord};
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
                .prepare_cached("INSERT OR REPLACE INTO jobs (run, position, name, status, reason, attempts) VALUES (?, ?, ?, ?, ?, ?)")?
                .execute(params![id.0, position, job.name.as_str(), status, job.reason, job.attempts])?;
            if job.attempts > 0 {
                let (started, finished) = (time(job.started_at), time(job.finished_at));
                let details = serde_json::to_string(&job.details)?;
                transaction
                    .prepare_cached(
                        "INSERT OR REPLACE INTO attempts (run, position, number, status, reason, exit_code, started_at, finished_at, details)
                         VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
                    )?
                    .execute(params![id.0, position, job.attempts, status, job.reason, job.exit_code, started, finished, details])?;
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
            "SELECT name, jobs.status, jobs.reason, exit_code, attempts, started_at, finished_at, details
             FROM jobs LEFT JOIN attempts ON (attempts.run, attempts.position, number) = (jobs.run, jobs.position, jobs.attempts)
             WHERE jobs.run = ? ORDER BY jobs.position",
        )?;
        let jobs = statement
            .query_and_then([&header.id.0], job_in)?
            .collect::<Result<_>>()?;
        Ok(RunRecord { header, jobs })
    }
}

fn status_in<T: DeserializeOwned>(row: &Row<'_>) -> Result<T> {
    Ok(serde_json::from_value(row.get::<_, String>(1)?.into())?)
}

fn header_in(row: &Row<'_>) -> Result<RunHeader> {
    Ok(RunHeader {
        id: RunId(row.get(0)?),
        status: status_in(row)?,
        event: row.get(2)?,
        root: OsStr::from_bytes(&row.get::<_, Vec<u8>>(3)?).into(),
        started_at: Moment(row.get(4)?),
        finished_at: row.get::<_, Option<_>>(5)?.map(Moment),
    })
}

fn job_in(row: &Row<'_>) -> Result<JobRecord> {
    Ok(JobRecord {
        name: JobName::new(&row.get::<_, String>(0)?),
        status: status_in(row)?,
        reason: row.get(2)?,
        exit_code: row.get(3)?,
        attempts: row.get(4)?,
        started_at: row.get::<_, Option<_>>(5)?.map(Moment),
        finished_at: row.get::<_, Option<_>>(6)?.map(Moment),
        details: serde_json::from_str(row.get::<_, Option<String>>(7)?.as_deref().unwrap_or("{}"))?,
    })
}
