//! The queue. A row is one attempt at one job, and only the worker that has claimed that attempt can
//! write for it, until its lease is found to have run out.

use std::collections::HashMap;
use std::time::Duration;

use anyhow::Result;
use serde::Deserialize;
use tokio_postgres::Row;

use super::Database;
use super::rows::{digest_in, id_in, number_in, word_in};
use crate::digest::Digest;
use crate::record::{Moment, RunId};

/// A worker, as the database knows it.
pub struct Claimant {
    /// No other process has had it.
    pub name: String,
    pub labels: Vec<String>,
    pub lease: Duration,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Stage {
    Claimed,
    Done,
    Lost,
    /// It was stopped before any worker had it.
    Withdrawn,
}

pub struct Claimed {
    pub id: i64,
    pub run: RunId,
    pub position: usize,
    pub attempt: u32,
    pub submission: Digest,

    pub body: String,
}

/// What a worker has to say of an attempt.
pub struct Tidings {
    pub id: i64,
    pub stage: Stage,
    pub report: Option<String>,
    pub pause: Option<String>,
    /// Whole lines, and where they start in the log.
    pub log: (u64, Vec<u8>),
}

/// An attempt as its run's leader sees it.
pub struct Queued {
    pub position: usize,
    pub attempt: u32,
    pub stage: Stage,
    pub worker: Option<String>,
    pub started_at: Option<Moment>,
    pub finished_at: Option<Moment>,
    pub pause: Option<String>,
    pub report: Option<String>,
}

/// Unless a job has outside effects, this does not wait for the disk: if a crash of the database
/// loses it, the job only runs again. The leader's save does wait, and flushes this with it.
/// `stage || ''` keeps the planner off the index of all claimed rows.
const EXCHANGE: &str = "
    WITH told AS (
        UPDATE queue SET stage = new.stage, report = new.report, pause = new.pause,
            finished_at = CASE WHEN new.stage <> 'claimed' THEN moment() END,
            lease_until = now() + make_interval(secs => $2)
        FROM unnest($5::bigint[], $6::text[], $7::text[], $8::text[], $9::bigint[], $10::bytea[])
            AS new (id, stage, report, pause, start, log)
        WHERE queue.id = new.id AND queue.worker = $1 AND queue.stage || '' = 'claimed'
        RETURNING run, position, attempt, has_effects, new.start, new.log,
            CASE WHEN new.stage <> 'claimed' OR new.pause IS NOT NULL THEN pg_notify('pinfold', run)::text END
    ), logged AS (
        INSERT INTO logs SELECT run, position, attempt, start, log FROM told WHERE log <> ''
        ON CONFLICT DO NOTHING
    ), claimed AS (
        UPDATE queue SET stage = 'claimed', worker = $1, started_at = moment(),
            lease_until = now() + make_interval(secs => $2)
        WHERE id = ANY (ARRAY (
            SELECT id FROM queue WHERE stage = 'ready' AND (label IS NULL OR label = ANY ($3))
            ORDER BY priority DESC, id LIMIT $4 FOR UPDATE SKIP LOCKED))
        RETURNING id, run, position, attempt, submission, has_effects, body, priority
    )
    SELECT claimed.*, hurry.* FROM (
        SELECT count(set_config('synchronous_commit', 'off', true))
        WHERE NOT EXISTS (SELECT FROM told WHERE has_effects) AND NOT EXISTS (SELECT FROM claimed WHERE has_effects)
    ) AS hurry LEFT JOIN claimed ON true ORDER BY priority DESC, id";

fn claimed_in(row: &Row) -> Result<Claimed> {
    Ok(Claimed {
        id: row.try_get(0)?,
        run: id_in(row, 1)?,
        position: number_in(row, 2)?,
        attempt: number_in(row, 3)?,
        submission: digest_in(row, 4)?,

        body: row.try_get(6)?,
    })
}

impl Database {
    /// Delivers the tidings and claims up to `room` attempts, in one transaction.
    pub fn exchange(
        &self,
        claimant: &Claimant,
        tidings: &[Tidings],
        mut room: usize,
    ) -> Result<Vec<Claimed>> {
        let stages = tidings.iter().map(|told| match told.stage {
            Stage::Claimed => "claimed",
            Stage::Done => "done",
            Stage::Lost | Stage::Withdrawn => "lost",
        });
        let stages: Vec<_> = stages.collect();
        let ids: Vec<_> = tidings.iter().map(|told| told.id).collect();
        let reports: Vec<_> = tidings.iter().map(|told| &told.report).collect();
        let pauses: Vec<_> = tidings.iter().map(|told| &told.pause).collect();
        let starts: Vec<_> = tidings.iter().map(|told| told.log.0 as i64).collect();
        let logs: Vec<_> = tidings.iter().map(|told| &told.log.1).collect();
        let rows = self.persist(|connection| {
            // A first try whose answer was lost may have filled the room.
            let room = std::mem::take(&mut room) as i64;
            let (name, lease) = (&claimant.name, claimant.lease.as_secs_f64());
            connection.query(
                EXCHANGE,
                &[
                    name,
                    &lease,
                    &claimant.labels,
                    &room,
                    &ids,
                    &stages,
                    &reports,
                    &pauses,
                    &starts,
                    &logs,
                ],
            )
        })?;
        let has_claim = |row: &&Row| matches!(row.try_get::<_, Option<i64>>(0), Ok(Some(_)));
        rows.iter().filter(has_claim).map(claimed_in).collect()
    }

    /// All that the worker has claimed, whether or not the answer reached it.
    pub fn claims_of(&self, claimant: &Claimant) -> Result<Vec<Claimed>> {
        let rows = self.query(
            "SELECT id, run, position, attempt, submission, has_effects, body FROM queue
             WHERE stage <> 'ready' AND stage = 'claimed' AND worker = $1",
            &[&claimant.name],
        )?;
        rows.iter().map(claimed_in).collect()
    }

    /// Those that the worker still has, each with whether it is to stop. It waits for no row, so it
    /// cannot deadlock with a save.
    pub fn renew_claims(&self, claimant: &Claimant, ids: &[i64]) -> Result<HashMap<i64, bool>> {
        let rows = self.query(
            "WITH renewed AS (
                 UPDATE queue SET lease_until = now() + make_interval(secs => $3) WHERE id = ANY (ARRAY (
                     SELECT id FROM queue WHERE id = ANY ($2) AND worker = $1 AND stage || '' = 'claimed'
                     FOR UPDATE SKIP LOCKED))
             )
             SELECT id, is_stopping FROM queue WHERE id = ANY ($2) AND worker = $1 AND stage || '' = 'claimed'",
            &[&claimant.name, &ids, &claimant.lease.as_secs_f64()],
        )?;
        let pair = |row: &Row| Ok((row.try_get(0)?, row.try_get(1)?));
        rows.iter().map(pair).collect()
    }

    /// Marks the run's attempts whose leases have run out. After a restart of the database, workers
    /// first get the time of one `lease` to come back.
    pub fn reap(&self, run: &RunId, lease: Duration) -> Result<()> {
        self.query(
            "UPDATE queue SET stage = 'lost', finished_at = moment() WHERE id = ANY (ARRAY (
                 SELECT id FROM queue WHERE run = $1 AND stage <> 'ready' AND stage = 'claimed' AND lease_until < now()
                 AND pg_postmaster_start_time() + make_interval(secs => $2) < now() FOR UPDATE SKIP LOCKED))",
            &[&run.0, &lease.as_secs_f64()],
        )
        .map(drop)
    }

    /// The run's attempts that no longer wait for a worker.
    pub fn taken(&self, run: &RunId) -> Result<Vec<Queued>> {
        let rows = self.query(
            "SELECT position, attempt, stage, worker, started_at, finished_at, pause, report
             FROM queue WHERE run = $1 AND stage <> 'ready' ORDER BY finished_at",
            &[&run.0],
        )?;
        let queued = |row: &Row| {
            Ok(Queued {
                position: number_in(row, 0)?,
                attempt: number_in(row, 1)?,
                stage: word_in(row, 2)?,
                worker: row.try_get(3)?,
                started_at: row.try_get::<_, Option<_>>(4)?.map(Moment),
                finished_at: row.try_get::<_, Option<_>>(5)?.map(Moment),
                pause: row.try_get(6)?,
                report: row.try_get(7)?,
            })
        };
        rows.iter().map(queued).collect()
    }
}
