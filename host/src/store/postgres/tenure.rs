//! Who may write a run. One worker leads it at a time, under a lease, and each new leader has a
//! higher term, which fences the writes of those before it.

use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering};
use std::sync::{Arc, Mutex};

use anyhow::{Context, Result};
use tokio_postgres::Row;

use super::rows::{digest_in, id_in};
use super::{Claimant, Database};
use crate::digest::Digest;
use crate::record::{RunId, RunRecord};

pub struct Tenure {
    pub run: RunId,
    pub submission: Digest,
    pub(super) term: i64,
    /// Counts the run's saves, so that one that is repeated takes effect once.
    pub(super) version: AtomicI64,
    /// They stay in the database, so that the next leader obeys them too.
    pub(super) cancellations: Mutex<HashSet<i64>>,
    is_over: AtomicBool,
}

impl Tenure {
    pub fn is_over(&self) -> bool {
        self.is_over.load(Ordering::SeqCst)
    }

    pub fn end(&self) {
        self.is_over.store(true, Ordering::SeqCst);
    }
}

impl Database {
    pub fn tenure(&self) -> Result<&Arc<Tenure>> {
        self.tenure.as_ref().context("this process has no run")
    }

    pub fn without_tenure(&self) -> Self {
        Self {
            tenure: None,
            ..self.clone()
        }
    }

    /// From `id, submission, term, version`.
    fn under(&self, row: &Row) -> Result<Self> {
        let tenure = Tenure {
            run: id_in(row, 0)?,
            submission: digest_in(row, 1)?,
            term: row.try_get(2)?,
            version: AtomicI64::new(row.try_get(3)?),
            cancellations: Mutex::default(),
            is_over: AtomicBool::new(false),
        };
        Ok(Self {
            tenure: Some(tenure.into()),
            ..self.clone()
        })
    }

    /// No worker takes it before its first save, unless that never comes.
    pub fn create_run(&self, run: &RunRecord, submission: Digest) -> Result<Self> {
        let header = &run.header;
        let rows = self.query(
            "INSERT INTO runs (id, status, event, root, started_at, recipe, submission, lease_until)
             VALUES ($1, 'running', $2, $3, $4, $5, $6, now() + interval '1 minute')
             ON CONFLICT (id) DO UPDATE SET id = runs.id WHERE runs.started_at = $4
             RETURNING id, submission, term, version",
            &[
                &header.id.0,
                &header.event,
                &header.root.as_os_str().as_encoded_bytes(),
                &header.started_at.0,
                &run.recipe,
                &submission.to_string(),
            ],
        )?;
        self.under(rows.first().context("another run has the same id")?)
    }

    /// For a command that is to end a run or start it again. Nothing while a worker leads it.
    pub(super) fn take_run(&self, id: &RunId) -> Result<Option<Self>> {
        let rows = self.query(
            "UPDATE runs SET term = term + 1, leader = NULL, lease_until = now() + interval '10 seconds'
             WHERE id = $1 AND (status <> 'running' OR lease_until < now())
             RETURNING id, submission, term, version",
            &[&id.0],
        )?;
        rows.first().map(|row| self.under(row)).transpose()
    }

    /// The oldest run that has no leader, but none of those that this worker has in hand.
    pub fn lead_next(&self, claimant: &Claimant, in_hand: &[String]) -> Result<Option<Self>> {
        let rows = self.query(
            "UPDATE runs SET term = term + 1, leader = $1, lease_until = now() + make_interval(secs => $2)
             WHERE id = (SELECT id FROM runs WHERE status = 'running' AND lease_until < now() AND id <> ALL ($3)
                         ORDER BY started_at LIMIT 1 FOR UPDATE SKIP LOCKED)
             RETURNING id, submission, term, version",
            &[&claimant.name, &claimant.lease.as_secs_f64(), &in_hand],
        )?;
        rows.first().map(|row| self.under(row)).transpose()
    }

    /// Ends those that have passed to another.
    pub fn renew_tenures(&self, claimant: &Claimant, tenures: &[Arc<Tenure>]) -> Result<()> {
        let (runs, terms): (Vec<_>, Vec<_>) = tenures
            .iter()
            .filter(|tenure| !tenure.is_over())
            .map(|tenure| (tenure.run.0.as_str(), tenure.term))
            .unzip();
        let rows = self.query(
            "UPDATE runs SET lease_until = now() + make_interval(secs => $3)
             FROM unnest($1::text[], $2::bigint[]) AS held (id, term)
             WHERE runs.id = held.id AND runs.term = held.term RETURNING runs.id",
            &[&runs, &terms, &claimant.lease.as_secs_f64()],
        )?;
        let kept: HashSet<&str> = rows.iter().flat_map(|row| row.try_get(0)).collect();
        tenures
            .iter()
            .filter(|tenure| !kept.contains(tenure.run.0.as_str()))
            .for_each(|tenure| tenure.end());
        Ok(())
    }

    /// Lets another worker have the run at once.
    pub fn give_up(&self, tenure: &Tenure) -> Result<()> {
        tenure.end();
        self.query(
            "UPDATE runs SET term = term + 1, leader = NULL, lease_until = '-infinity'
             WHERE id = $1 AND term = $2 RETURNING pg_notify('pinfold', 'runs')",
            &[&tenure.run.0, &tenure.term],
        )
        .map(drop)
    }

    /// Whether a run that this worker leads is about to record the worker's results, or its own end.
    pub fn is_settling(&self, claimant: &Claimant) -> Result<bool> {
        let rows = self.query(
            "SELECT FROM runs WHERE status = 'running' AND leader = $1 AND (
                 EXISTS (SELECT FROM queue WHERE run = runs.id AND stage IN ('done', 'lost') AND worker = $1)
                 OR NOT EXISTS (SELECT FROM queue WHERE run = runs.id)
                 AND NOT EXISTS (SELECT FROM jobs WHERE run = runs.id AND status = 'waiting'))",
            &[&claimant.name],
        )?;
        Ok(!rows.is_empty())
    }
}
