//! Stores a run as it goes.

use std::os::unix::ffi::OsStrExt;

use anyhow::Result;
use rusqlite::{Transaction, params};

use super::schema::pace_checkpoints;
use super::{History, run_directory};
use crate::record::{AttemptRecord, JobRecord, Moment, RunHeader, RunId, RunRecord, RunStatus};
use crate::view::disk_usage;

/// About what a job's rows take.
const BYTES_FOR_A_JOB: u64 = 1024;
const MANY_JOBS: usize = 200;

fn time(moment: Option<Moment>) -> Option<i64> {
    moment.map(|moment| moment.0)
}

impl History {
    /// Stores the run's header, the jobs at these positions and the events from `first_event` on,
    /// in one transaction.
    pub fn save(
        &mut self,
        run: &RunRecord,
        jobs: impl Iterator<Item = usize>,
        first_event: usize,
    ) -> Result<()> {
        let RunHeader {
            id,
            status,
            event,
            root,
            started_at,
            finished_at,
        } = &run.header;
        let size = if *status == RunStatus::Running {
            0
        } else {
            self.size_of(run)
        };
        self.change(|transaction| {
            transaction
                .prepare_cached(
                    "INSERT INTO runs (id, status, event, root, started_at, finished_at, size, recipe) VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8)
                     ON CONFLICT (id) DO UPDATE SET status = ?2, finished_at = ?6, size = ?7 WHERE status != ?2",
                )?
                .execute(params![id.0, status.to_string(), event, root.as_os_str().as_bytes(), started_at.0, time(*finished_at), size, run.recipe])?;
            for position in jobs {
                save_job(transaction, id, position as i64, &run.jobs[position])?;
            }
            for event in &run.events[first_event..] {
                transaction
                    .prepare_cached("INSERT INTO events (run, at, job, text) VALUES (?, ?, ?, ?)")?
                    .execute(params![id.0, event.at.0, event.job.as_ref().map(|job| job.as_str()), event.text])?;
            }
            Ok(())
        })?;
        if run.jobs.len() > MANY_JOBS {
            // The run is stored either way.
            let _ = pace_checkpoints(&self.connection, *status != RunStatus::Running);
        }
        Ok(())
    }

    fn size_of(&self, run: &RunRecord) -> i64 {
        let logs = disk_usage(&run_directory(&self.dirs, &run.header.id), false).unwrap_or(0);
        (logs + weight_of(run)).try_into().unwrap_or(i64::MAX)
    }
}

/// Without its logs. An artifact counts in full for each run that has it.
pub(super) fn weight_of(run: &RunRecord) -> u64 {
    let of_job = |job: &JobRecord| {
        let details = serde_json::to_string(&job.details).map_or(0, |text| text.len() as u64);
        let artifacts = job.details.artifacts.iter().map(|artifact| artifact.bytes);
        BYTES_FOR_A_JOB + details + artifacts.sum::<u64>()
    };
    run.jobs.iter().map(of_job).sum()
}

fn save_job(
    transaction: &Transaction<'_>,
    id: &RunId,
    position: i64,
    job: &JobRecord,
) -> Result<()> {
    let (outline, lineage) = (
        serde_json::to_string(&job.outline)?,
        serde_json::to_string(&job.lineage)?,
    );
    transaction
        .prepare_cached("INSERT OR REPLACE INTO jobs (run, position, name, status, reason, outline, lineage) VALUES (?, ?, ?, ?, ?, ?, ?)")?
        .execute(params![id.0, position, job.name.as_str(), job.status.to_string(), job.reason, outline, lineage])?;
    if let Some(AttemptRecord {
        status,
        reason,
        exit_code,
        started_at,
        finished_at,
        ..
    }) = job.attempt_history.last()
    {
        let details = serde_json::to_string(&job.details)?;
        transaction
            .prepare_cached(
                "INSERT OR REPLACE INTO attempts (run, position, number, status, reason, exit_code, started_at, finished_at, details)
                 VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
            )?
            .execute(params![id.0, position, job.attempts, status.to_string(), reason, exit_code, started_at.0, time(*finished_at), details])?;
    }
    for artifact in &job.details.artifacts {
        transaction
            .prepare_cached("INSERT OR IGNORE INTO artifacts (run, digest) VALUES (?, ?)")?
            .execute([&id.0, &artifact.digest.to_string()])?;
    }
    Ok(())
}
