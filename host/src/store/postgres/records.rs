//! The history of runs in PostgreSQL.

use anyhow::{Context, Result};
use tokio_postgres::Row;

use super::rows::{digest_in, event_in, header_in, id_in, job_in, json_in, number_in};
use super::{Database, Errands};
use crate::digest::Digest;
use crate::dirs::UserDirs;
use crate::record::{Artifact, JobRecord, Moment, RunEvent, RunHeader, RunId, RunRecord};
use crate::store::records::only_one;
use crate::store::retention::{Extent, Removal};
use crate::store::{Claim, Records, Request, Wish};
use crate::sync::Unpoisoned;
use crate::view::Revision;

const HEADERS_AT_ONCE: usize = 500;

/// What has become of a run since some version of it.
pub struct Advance {
    pub header: RunHeader,
    pub recipe: Option<String>,
    pub submission: Digest,
    pub version: i64,
    pub has_leader: bool,
    /// With their positions, in order. They are no older than the header.
    pub jobs: Vec<(usize, JobRecord)>,
    pub events: Vec<RunEvent>,
}

impl Database {
    /// `version` and `events` are what the caller has seen.
    pub fn advance(&self, id: &RunId, version: i64, events: usize) -> Result<Advance> {
        let rows = self.query(
            "SELECT id, status, event, root, started_at, finished_at, recipe, submission, version,
                 leader IS NOT NULL AND lease_until >= now() FROM runs WHERE id = $1",
            &[&id.0],
        )?;
        let row = (rows.first()).with_context(|| format!("run {id} has been removed"))?;
        let mut advance = Advance {
            header: header_in(row)?,
            recipe: row.try_get(6)?,
            submission: digest_in(row, 7)?,
            version: row.try_get(8)?,
            has_leader: row.try_get(9)?,
            jobs: Vec::new(),
            events: Vec::new(),
        };
        if advance.version > version {
            let jobs = self.query(
                "SELECT position, body FROM jobs WHERE run = $1 AND version > $2 ORDER BY position",
                &[&id.0, &version],
            )?;
            let job = |row: &Row| Ok((number_in(row, 0)?, job_in(row, 1)?));
            advance.jobs = jobs.iter().map(job).collect::<Result<_>>()?;
            let events = self.query(
                "SELECT body FROM events WHERE run = $1 AND number >= $2 ORDER BY number",
                &[&id.0, &(events as i32)],
            )?;
            advance.events = events.iter().map(event_in).collect::<Result<_>>()?;
        }
        Ok(advance)
    }

    /// The change sets that the run has accepted, from this number on.
    pub fn revisions(&self, id: &RunId, first: usize) -> Result<Vec<Revision>> {
        let rows = self.query(
            "SELECT body FROM revisions WHERE run = $1 AND number >= $2 ORDER BY number",
            &[&id.0, &(first as i32)],
        )?;
        rows.iter().map(|row| json_in(row, 0)).collect()
    }

    pub fn job(&self, id: &RunId, position: usize) -> Result<JobRecord> {
        let rows = self.query(
            "SELECT body FROM jobs WHERE run = $1 AND position = $2",
            &[&id.0, &(position as i32)],
        )?;
        job_in(rows.first().context("the run has no such job")?, 0)
    }
}

impl Records for Database {
    fn recent(
        &self,
        is_wanted: &dyn Fn(&RunHeader) -> bool,
        most: usize,
    ) -> Result<Vec<RunHeader>> {
        let (mut found, mut before) = (Vec::new(), (i64::MAX, String::new()));
        loop {
            let rows = self.query(
                "SELECT id, status, event, root, started_at, finished_at FROM runs
                 WHERE (started_at, id) < ($1, $2) ORDER BY started_at DESC, id DESC LIMIT $3",
                &[&before.0, &before.1, &(HEADERS_AT_ONCE as i64)],
            )?;
            for row in &rows {
                let header = header_in(row)?;
                before = (header.started_at.0, header.id.0.clone());
                found.extend(Some(header).filter(is_wanted));
            }
            if found.len() >= most || rows.len() < HEADERS_AT_ONCE {
                found.truncate(most);
                return Ok(found);
            }
        }
    }

    fn with_prefix(&self, prefix: &str) -> Result<RunHeader> {
        let rows = self.query(
            "SELECT id, status, event, root, started_at, finished_at FROM runs
             WHERE id >= $1 AND id < $1 || 'g' LIMIT 2",
            &[&prefix],
        )?;
        only_one(prefix, rows.iter().map(header_in).collect::<Result<_>>()?)
    }

    fn run(&self, id: &RunId) -> Result<RunRecord> {
        let advance = self.advance(id, -1, 0)?;
        Ok(RunRecord {
            header: advance.header,
            jobs: advance.jobs.into_iter().map(|(_, job)| job).collect(),
            events: advance.events,
            recipe: advance.recipe,
        })
    }

    fn save(
        &mut self,
        run: &RunRecord,
        jobs: &[usize],
        first_event: usize,
        errands: Errands,
    ) -> Result<()> {
        self.save_run(run, jobs, first_event, errands)
    }

    fn claim(&mut self, id: &RunId) -> Result<Option<(Option<Claim>, RunRecord)>> {
        let Some(holder) = self.take_run(id)? else {
            return Ok(None);
        };
        *self = holder;
        Ok(Some((None, self.run(id)?)))
    }

    /// A run whose leader has gone waits for the next.
    fn recover(&mut self) -> Result<()> {
        Ok(())
    }

    fn request(&mut self, run: &RunId, request: &Request) -> Result<bool> {
        let step = match request.wish {
            Wish::Cancel => None,
            Wish::Answer { step, .. } => Some(step as i32),
        };
        let rows = self.query(
            "WITH made AS (
                 INSERT INTO requests (run, position, is_answer, token, body)
                 SELECT $1::text, $2::int, $3::int IS NOT NULL, $4::text, $5 WHERE $3 IS NULL OR EXISTS (
                     SELECT FROM jobs WHERE run = $1 AND position = $2 AND status = 'waiting' AND awaits_approval = $3)
                 ON CONFLICT DO NOTHING RETURNING id
             )
             SELECT id FROM made UNION ALL SELECT id FROM requests WHERE token = $4",
            &[
                &run.0,
                &request.position.map(|position| position as i32),
                &step,
                &RunId::generate().0,
                &serde_json::to_string(request)?,
            ],
        )?;
        Ok(!rows.is_empty())
    }

    fn requests(&self, run: &RunId) -> Result<Vec<(i64, Request)>> {
        let rows = self.query(
            "SELECT id, body FROM requests WHERE run = $1 ORDER BY id",
            &[&run.0],
        )?;
        let request = |row: &Row| Ok((row.try_get(0)?, json_in(row, 1)?));
        rows.iter().map(request).collect()
    }

    fn take_requests(
        &mut self,
        run: &RunId,
        is_wanted: &dyn Fn(&Request) -> bool,
    ) -> Result<Vec<Request>> {
        let mut taken = Vec::new();
        for (id, request) in self.requests(run)? {
            match (&request.wish, &self.tenure) {
                _ if !is_wanted(&request) => continue,
                (Wish::Cancel, Some(tenure)) => {
                    if !tenure.cancellations.unpoisoned().insert(id) {
                        continue;
                    }
                }
                (_, tenure) => drop(self.query(
                    "DELETE FROM requests WHERE id = $1
                     AND ($2::bigint IS NULL OR $2 = (SELECT term FROM runs WHERE id = run))",
                    &[&id, &tenure.as_ref().map(|tenure| tenure.term)],
                )?),
            }
            taken.push(request);
        }
        Ok(taken)
    }

    fn dirs(&self) -> &UserDirs {
        &self.downloads.dirs
    }

    fn fetch_logs(&self, run: &RunRecord, position: Option<usize>) -> Result<()> {
        self.copy_logs(run, position)
    }

    fn fetch_artifact(&self, artifact: &Artifact) -> Result<()> {
        self.download([artifact.digest])
            .and_then(|()| self.download(self.depot()?.files_of(artifact.digest)?))
            .with_context(|| format!("cannot fetch the artifact {}", artifact.name))
    }

    fn extent(&self) -> Result<Extent> {
        let rows = self.query(
            "SELECT min(started_at), coalesce(sum(size), 0)::float8 FROM runs",
            &[],
        )?;
        Ok(Extent {
            oldest: rows[0].try_get::<_, Option<_>>(0)?.map(Moment),
            bytes: rows[0].try_get(1)?,
        })
    }

    fn sizes(&self) -> Result<Vec<(Moment, Removal)>> {
        let rows = self.query(
            "SELECT id, coalesce(finished_at, started_at), size FROM runs ORDER BY 2 DESC",
            &[],
        )?;
        let size = |row: &Row| {
            let run = Removal {
                id: id_in(row, 0)?,
                bytes: row.try_get::<_, i64>(2)?.unsigned_abs(),
            };
            Ok((Moment(row.try_get(1)?), run))
        };
        rows.iter().map(size).collect()
    }

    fn remove(&mut self, mut runs: Vec<Removal>) -> Result<Vec<Removal>> {
        let ids: Vec<_> = runs.iter().map(|run| run.id.0.clone()).collect();
        let rows = self.query(
            "WITH gone AS (DELETE FROM runs WHERE id = ANY ($1) AND status <> 'running' RETURNING id),
                 job AS (DELETE FROM jobs USING gone WHERE run = gone.id),
                 event AS (DELETE FROM events USING gone WHERE run = gone.id),
                 revision AS (DELETE FROM revisions USING gone WHERE run = gone.id),
                 request AS (DELETE FROM requests USING gone WHERE run = gone.id),
                 log AS (DELETE FROM logs USING gone WHERE run = gone.id),
                 holding AS (DELETE FROM holdings USING gone WHERE run = gone.id)
             SELECT id FROM gone",
            &[&ids],
        )?;
        let gone: std::collections::HashSet<&str> =
            rows.iter().flat_map(|row| row.try_get(0)).collect();
        runs.retain(|run| gone.contains(run.id.0.as_str()));
        self.sweep_blobs().map(|()| runs)
    }

    fn compact(&self) -> Result<()> {
        Ok(())
    }
}
