//! The record of a run, which all its workflows write to, and its way into the history.

use std::collections::HashMap;
use std::sync::Arc;

use crate::dirs::UserDirs;
use crate::record::{JobRecord, JobStatus, Moment, Observer, RunHeader, RunRecord, RunStatus};
use crate::store::History;
use crate::workflow::JobName;

/// The step that calls a child workflow: its job's position in the record, and its own in the job.
pub type Call = (usize, usize);

pub struct Ledger {
    record: RunRecord,
    /// Absent once it has failed: a run goes on without its history.
    history: Option<History>,
    called: HashMap<(Call, JobName), usize>,
    observer: Arc<dyn Observer>,
}

impl Ledger {
    /// With no `dirs`, nothing is stored.
    pub fn open(header: RunHeader, dirs: Option<&UserDirs>, observer: Arc<dyn Observer>) -> Self {
        let mut ledger = Self {
            record: RunRecord {
                header,
                jobs: Vec::new(),
            },
            history: None,
            called: HashMap::new(),
            observer,
        };
        match dirs.map(History::open).transpose() {
            Ok(history) => ledger.history = history,
            Err(error) => ledger.lose_history(&error),
        }
        ledger
    }

    pub fn job_count(&self) -> usize {
        self.record.jobs.len()
    }

    /// Gives a job its position. When a caller is retried, its child's jobs keep theirs, and their attempts.
    pub fn enter(&mut self, name: JobName, call: Option<Call>) -> (usize, JobRecord) {
        let next = self.job_count();
        let position = call.map_or(next, |call| {
            *self.called.entry((call, name.clone())).or_insert(next)
        });
        if position == next {
            self.record.jobs.push(JobRecord::pending(name));
        }
        (
            position,
            JobRecord {
                status: JobStatus::Pending,
                reason: None,
                ..self.record.jobs[position].clone()
            },
        )
    }

    /// In one transaction.
    pub fn store<'a>(&mut self, jobs: impl Iterator<Item = (usize, &'a JobRecord)>) {
        let mut positions = Vec::new();
        for (position, job) in jobs {
            self.record.jobs[position].clone_from(job);
            positions.push(position);
        }
        if let Some(Err(error)) = self
            .history
            .as_mut()
            .map(|history| history.save(&self.record, positions.into_iter()))
        {
            self.lose_history(&error);
        }
    }

    pub fn close(mut self, status: RunStatus) -> RunRecord {
        (self.record.header.status, self.record.header.finished_at) = (status, Some(Moment::now()));
        self.store([].into_iter());
        self.record
    }

    fn lose_history(&mut self, error: &anyhow::Error) {
        self.history = None;
        self.observer
            .notice(&format!("this run is not being recorded: {error:#}"));
    }
}
