//! The record of a run, which all its workflows write to, and its way into the history.

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::{Context, Result};

use super::{Continuation, Lead, Setting};
use crate::record::{
    Call, JobRecord, JobStatus, Lineage, Moment, Observer, RunEvent, RunId, RunRecord, RunStatus,
};
use crate::store::{Claim, Database, Errands, History, Records, Request, Wish};
use crate::workflow::JobName;

/// How a run comes to be carried out.
pub enum Start {
    /// With what `resume` would need to plan it again.
    New { id: RunId, recipe: Option<String> },
    /// Nothing is stored.
    Unrecorded,
    /// Its background jobs are left. All that have ended stay as they are.
    Detached(Claim, RunRecord),
    /// What did not succeed is run again.
    Resumed(Claim, RunRecord),
    /// Its server has started again. All that have ended stay as they are.
    Restarted(Claim, RunRecord),
    /// This worker leads it, from where its last leader stopped.
    Led(Arc<Lead>, RunRecord),
    /// This worker only makes attempts for it.
    Served(Database, RunId),
}

impl Start {
    pub fn id(&self) -> Option<&RunId> {
        match self {
            Self::New { id, .. } | Self::Served(_, id) => Some(id),
            Self::Detached(_, run)
            | Self::Restarted(_, run)
            | Self::Resumed(_, run)
            | Self::Led(_, run) => Some(&run.header.id),
            Self::Unrecorded => None,
        }
    }
}

/// What makes a job the same one in another attempt of its caller, or in another process.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Identity {
    pub name: JobName,
    pub call: Option<Call>,
    pub is_handler: bool,
}

impl Identity {
    fn of(job: &JobRecord) -> Self {
        Self {
            name: job.name.clone(),
            call: job.lineage.call,
            is_handler: job.lineage.is_handler,
        }
    }
}

pub struct Ledger {
    pub continuation: Option<Continuation>,
    pub lead: Option<Arc<Lead>>,
    record: RunRecord,
    /// Absent once it has failed: a run goes on without its history.
    history: Option<Box<dyn Records>>,
    claim: Option<Claim>,
    positions: HashMap<Identity, usize>,
    /// For each job that an earlier process recorded, whether this one has taken it up.
    taken_up: Vec<bool>,
    stored_events: usize,
    observer: Arc<dyn Observer>,
}

impl Ledger {
    pub fn open(start: Start, event: &str, setting: &Setting, observer: Arc<dyn Observer>) -> Self {
        let new = |id, recipe| {
            RunRecord::starting_now(id, event, setting.checkout.recorded_root(), recipe)
        };
        let (continuation, lead, database) = match &start {
            Start::New { .. } | Start::Unrecorded => (None, None, None),
            Start::Detached(..) | Start::Restarted(..) => {
                (Some(Continuation::Detached), None, None)
            }
            Start::Resumed(..) => (Some(Continuation::Resumed), None, None),
            Start::Led(lead, _) => (
                Some(Continuation::Detached),
                Some(Arc::clone(lead)),
                Some(lead.database.clone()),
            ),
            Start::Served(database, _) => (None, None, Some(database.clone())),
        };
        let (claim, mut record, news) = match start {
            Start::Led(_, record) => (None, record, None),
            Start::Served(_, id) => (None, new(id, None), None),
            Start::New { id, recipe } => {
                (Some(Claim::take(&setting.dirs, &id)), new(id, recipe), None)
            }
            Start::Unrecorded => (None, new(RunId::generate(), None), None),
            Start::Detached(claim, record) => (
                Some(Ok(Some(claim))),
                record,
                Some("went on in the background"),
            ),
            Start::Restarted(claim, record) => (
                Some(Ok(Some(claim))),
                record,
                Some("went on after a restart"),
            ),
            Start::Resumed(claim, record) => (Some(Ok(Some(claim))), record, Some("resumed")),
        };
        (record.header.status, record.header.finished_at) = (RunStatus::Running, None);
        let mut ledger = Self {
            positions: record.jobs.iter().map(Identity::of).zip(0..).collect(),
            taken_up: vec![false; record.jobs.len()],
            stored_events: record.events.len(),
            history: database.map(|database| Box::new(database) as _),
            claim: None,
            continuation,
            lead,
            record,
            observer,
        };
        if let Some(Err(error)) = claim.map(|claim| ledger.connect(claim, setting)) {
            ledger.lose_history(&error);
        }
        news.inspect(|news| ledger.note(None, (*news).to_owned()));
        ledger
    }

    fn connect(&mut self, claim: Result<Option<Claim>>, setting: &Setting) -> Result<()> {
        self.claim = Some(claim?.context("another process has this run")?);
        self.history = Some(Box::new(History::open(&setting.dirs)?));
        Ok(())
    }

    pub fn id(&self) -> &RunId {
        &self.record.header.id
    }

    pub fn is_stored(&self) -> bool {
        self.history.is_some()
    }

    /// The jobs that an earlier process recorded and this one has not taken up, with their positions.
    pub fn inherited(&self) -> impl Iterator<Item = (usize, &JobRecord)> {
        let jobs = self.record.jobs.iter().enumerate().zip(&self.taken_up);
        jobs.filter(|(_, is_taken_up)| !**is_taken_up)
            .map(|(job, _)| job)
    }

    pub fn inherited_as(&self, identity: &Identity) -> Option<&JobRecord> {
        let position = *self.positions.get(identity)?;
        (self.taken_up.get(position) == Some(&false)).then(|| &self.record.jobs[position])
    }

    /// A job that is known keeps its position and its attempts.
    pub fn enter(&mut self, identity: Identity) -> (usize, JobRecord) {
        let next = self.record.jobs.len();
        let position = *self.positions.entry(identity.clone()).or_insert(next);
        if position == next {
            let lineage = Lineage {
                call: identity.call,
                is_handler: identity.is_handler,
                ..Lineage::default()
            };
            self.record.jobs.push(JobRecord {
                lineage,
                ..JobRecord::pending(identity.name)
            });
        }
        self.taken_up
            .get_mut(position)
            .into_iter()
            .for_each(|is_taken_up| *is_taken_up = true);
        (position, self.record.jobs[position].clone())
    }

    /// It is stored with the next change.
    pub fn note(&mut self, job: Option<&JobName>, text: String) {
        self.record.events.push(RunEvent {
            at: Moment::now(),
            job: job.cloned(),
            text,
        });
    }

    /// For a worker, whose notes about a job reach the record through the run's leader.
    pub fn take_notes(&mut self, job: &JobName) -> Vec<String> {
        let notes = (self.record.events).extract_if(.., |event| event.job.as_ref() == Some(job));
        notes.map(|event| event.text).collect()
    }

    /// In one transaction.
    pub fn store<'a>(
        &mut self,
        jobs: impl Iterator<Item = (usize, &'a JobRecord)>,
        errands: Errands,
    ) {
        let mut positions = Vec::new();
        for (position, job) in jobs {
            self.record.jobs[position].clone_from(job);
            positions.push(position);
        }
        self.save(&positions, errands);
    }

    fn save(&mut self, positions: &[usize], errands: Errands) {
        let first_event = std::mem::replace(&mut self.stored_events, self.record.events.len());
        self.with_history(|history, record| history.save(record, positions, first_event, errands));
    }

    /// The requests to cancel the run, as `None`, or one of the jobs at these positions.
    pub fn take_cancellations(
        &mut self,
        is_wanted: impl Fn(Option<usize>) -> bool,
    ) -> Vec<Request> {
        let is_wanted =
            |request: &Request| matches!(request.wish, Wish::Cancel) && is_wanted(request.position);
        self.with_history(|history, record| history.take_requests(&record.header.id, &is_wanted))
    }

    /// It stays until [`Self::forget_answers`], so that a crash cannot lose it.
    pub fn answer_for(&mut self, position: usize, wanted: usize) -> Option<Request> {
        let requests = self.with_history(|history, record| history.requests(&record.header.id));
        let is_it = |request: &Request| {
            request.position == Some(position)
                && matches!(request.wish, Wish::Answer { step, .. } if step == wanted)
        };
        requests.into_iter().map(|(_, request)| request).find(is_it)
    }

    pub fn forget_answers(&mut self, position: usize, wanted: usize) {
        let is_it = |request: &Request| {
            request.position == Some(position)
                && matches!(request.wish, Wish::Answer { step, .. } if step == wanted)
        };
        self.with_history(|history, record| history.take_requests(&record.header.id, &is_it));
    }

    /// With `Running`, another process is to go on with it.
    pub fn close(mut self, status: RunStatus, setting: &Setting) -> (RunRecord, Option<Claim>) {
        if status != RunStatus::Running {
            let unreached = self.end_unreached();
            (self.record.header.status, self.record.header.finished_at) =
                (status, Some(Moment::now()));
            self.save(&unreached, Errands::default());
            // The run itself is safely stored, so a failure here can wait for the next one.
            let _ = self
                .history
                .as_mut()
                .map(|history| history.keep_within(setting.config.history));
        }
        (self.record, self.claim)
    }

    /// These belong to a generator or a caller that did not get to them this time.
    fn end_unreached(&mut self) -> Vec<usize> {
        let unfinished = self
            .inherited()
            .filter(|(_, job)| !matches!(job.status, JobStatus::Success | JobStatus::Skipped));
        let positions: Vec<_> = unfinished.map(|(position, _)| position).collect();
        for &position in &positions {
            let Lineage {
                call, generator, ..
            } = self.record.jobs[position].lineage;
            let parent = generator
                .or(call.map(|(caller, _)| caller))
                .and_then(|parent| self.record.jobs.get(parent));
            let (status, reason) = match parent {
                Some(parent) if parent.status == JobStatus::DriftDropped => {
                    (parent.status, format!("`{}` was dropped", parent.name))
                }
                _ if self.record.jobs[position].status.has_ended() => continue,
                _ => (
                    JobStatus::Cancelled,
                    "the run did not get to it again".to_owned(),
                ),
            };
            (
                self.record.jobs[position].status,
                self.record.jobs[position].reason,
            ) = (status, Some(reason));
        }
        positions
    }

    fn with_history<T: Default>(
        &mut self,
        action: impl FnOnce(&mut dyn Records, &RunRecord) -> Result<T>,
    ) -> T {
        let result = self
            .history
            .as_mut()
            .map(|history| action(history.as_mut(), &self.record));
        result
            .transpose()
            .inspect_err(|error| self.lose_history(error))
            .ok()
            .flatten()
            .unwrap_or_default()
    }

    fn lose_history(&mut self, error: &anyhow::Error) {
        self.history = None;
        // Nothing may come of decisions that are not stored, so the run passes to another leader.
        self.lead.as_ref().inspect(|lead| lead.tenure.end());
        self.observer
            .notice(&format!("this run is not being recorded: {error:#}"));
    }
}
