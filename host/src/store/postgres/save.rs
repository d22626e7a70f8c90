//! The one transaction by which a run moves on. It records ends, takes their reports off the queue,
//! frees their concurrency groups, accepts their changes, and queues the jobs that they release.

use std::sync::atomic::Ordering;

use anyhow::{Result, ensure};

use super::Database;
use super::rows::{body_of_event, body_of_job};
use crate::digest::Digest;
use crate::record::{RunRecord, RunStatus};
use crate::store::write::weight_of;

/// What is to happen together with a change of a run's record. Jobs are named by their positions.
#[derive(Default)]
pub struct Errands {
    pub queued: Vec<Entry>,
    /// Their attempts leave the queue, which fences any worker that still has one.
    pub retired: Vec<usize>,
    pub stopped: Vec<usize>,
    /// They give up their concurrency groups.
    pub freed: Vec<usize>,
    /// Each with its number.
    pub revisions: Vec<(usize, String)>,
    /// The run starts from this, under whichever worker comes first.
    pub submission: Option<Digest>,
}

/// An attempt for some worker to make.
pub struct Entry {
    pub position: usize,
    pub attempt: u32,
    pub priority: i32,
    pub label: Option<String>,
    pub has_effects: bool,
    pub body: String,
}

const SAVE: &str = "
    WITH fence AS (
        UPDATE runs SET version = $3, status = $4, finished_at = $5, submission = coalesce($6, submission),
            lease_until = CASE WHEN $6::text IS NULL THEN lease_until ELSE '-infinity' END,
            size = CASE WHEN $4 = 'running' THEN 0
                ELSE $7::bigint + (SELECT coalesce(sum(length(bytes)), 0) FROM logs WHERE run = $1) END
        WHERE id = $1 AND term = $2 AND version = $3::bigint - 1 RETURNING id, submission
    ), job AS (
        INSERT INTO jobs SELECT id, position, $3, name, status, awaits_approval, body
        FROM fence, unnest($8::int[], $9::text[], $10::text[], $11::int[], $12::text[])
            AS new (position, name, status, awaits_approval, body)
        ON CONFLICT (run, position) DO UPDATE SET version = $3, status = excluded.status,
            awaits_approval = excluded.awaits_approval, body = excluded.body
    ), event AS (
        INSERT INTO events SELECT id, $13::int + number - 1, body
        FROM fence, unnest($14::text[]) WITH ORDINALITY AS new (body, number)
    ), revision AS (
        INSERT INTO revisions SELECT id, number, body
        FROM fence, unnest($15::int[], $16::text[]) AS new (number, body)
    ), retired AS (
        DELETE FROM queue WHERE run = (SELECT id FROM fence) AND position = ANY ($17)
    ), stopped AS (
        UPDATE queue SET is_stopping = true, stage = CASE stage WHEN 'ready' THEN 'withdrawn' ELSE stage END
        WHERE run = (SELECT id FROM fence) AND position = ANY ($18)
    ), freed AS (
        DELETE FROM tickets WHERE run = (SELECT id FROM fence) AND position = ANY ($19)
    ), queued AS (
        INSERT INTO queue (run, position, attempt, submission, priority, label, has_effects, body)
        SELECT id, position, attempt, submission, priority, label, has_effects, body
        FROM fence, unnest($20::int[], $21::int[], $22::int[], $23::text[], $24::boolean[], $25::text[])
            AS new (position, attempt, priority, label, has_effects, body)
        ON CONFLICT (run, position, attempt) DO NOTHING
    ), forgotten AS (
        DELETE FROM requests WHERE $6::text IS NOT NULL AND run = (SELECT id FROM fence)
    )
    SELECT (SELECT count(pg_notify('pinfold', call)) FROM unnest($26::text[]) AS call) FROM fence";

fn numbers(positions: impl IntoIterator<Item = usize>) -> Vec<i32> {
    positions.into_iter().map(|number| number as i32).collect()
}

fn column<'a, T, U>(items: &'a [T], field: impl Fn(&'a T) -> U) -> Vec<U> {
    items.iter().map(field).collect()
}

impl Database {
    pub(super) fn save_run(
        &self,
        run: &RunRecord,
        positions: &[usize],
        first_event: usize,
        mut errands: Errands,
    ) -> Result<()> {
        let (tenure, header) = (self.tenure()?, &run.header);
        let has_ended = header.status != RunStatus::Running;
        if has_ended {
            errands.retired = (0..run.jobs.len()).collect();
            errands.freed.clone_from(&errands.retired);
        }
        // One statement may change a row only once.
        (errands.stopped).retain(|position| !errands.retired.contains(position));
        let calls = [
            ("work", !errands.queued.is_empty()),
            ("stop", !errands.stopped.is_empty() || has_ended),
            (header.id.0.as_str(), !errands.stopped.is_empty()),
            ("tickets", !errands.freed.is_empty()),
            ("runs", errands.submission.is_some()),
        ];
        let calls: Vec<_> = (calls.iter().filter(|call| call.1).map(|call| call.0)).collect();
        let jobs = column(positions, |position| &run.jobs[*position]);
        let bodies = jobs.iter().map(|job| body_of_job(job));
        let events = run.events[first_event..].iter().map(body_of_event);
        let (queued, version) = (&errands.queued, tenure.version.load(Ordering::SeqCst) + 1);
        let saved = self.query(
            SAVE,
            &[
                &header.id.0,
                &tenure.term,
                &version,
                &header.status.to_string(),
                &header.finished_at.map(|moment| moment.0),
                &errands.submission.map(String::from),
                &if has_ended { weight_of(run) as i64 } else { 0 },
                &numbers(positions.iter().copied()),
                &column(&jobs, |job| job.name.to_string()),
                &column(&jobs, |job| job.status.to_string()),
                &column(&jobs, |job| Some(job.lineage.awaits_approval? as i32)),
                &bodies.collect::<Result<Vec<_>>>()?,
                &(first_event as i32),
                &events.collect::<Result<Vec<_>>>()?,
                &column(&errands.revisions, |(number, _)| *number as i32),
                &column(&errands.revisions, |(_, body)| body),
                &numbers(errands.retired),
                &numbers(errands.stopped),
                &numbers(errands.freed),
                &column(queued, |entry| entry.position as i32),
                &column(queued, |entry| entry.attempt as i32),
                &column(queued, |entry| entry.priority),
                &column(queued, |entry| &entry.label),
                &column(queued, |entry| entry.has_effects),
                &column(queued, |entry| &entry.body),
                &calls,
            ],
        );
        // It may have been committed just before a connection was lost. A submission is then
        // some worker's already.
        let was_saved = || {
            self.query(
                "SELECT FROM runs WHERE id = $1 AND (term = $2 AND version = $3 OR version >= $3 AND submission = $4)",
                &[&header.id.0, &tenure.term, &version, &errands.submission.map(String::from)],
            )
        };
        let result = saved.and_then(|rows| {
            ensure!(
                !rows.is_empty() || !was_saved()?.is_empty(),
                "another process has taken over run {}",
                header.id
            );
            Ok(())
        });
        match &result {
            Ok(()) => tenure.version.store(version, Ordering::SeqCst),
            Err(error) if !tenure.is_over() => {
                (self.server.tell)(&format!("cannot go on with run {}: {error:#}", header.id));
                tenure.end();
            }
            Err(_) => {}
        }
        result
    }
}
