//! Carries out what the scheduler decides. Each decision is stored before its effect starts.

use std::collections::{BTreeSet, VecDeque};

use super::Progress;
use crate::execute::results;
use crate::plan::is_not_met;
use crate::record::{AttemptRecord, JobStatus, Moment};
use crate::sandbox::Halt;
use crate::schedule::{Cause, Decision, Event, JobId};
use crate::sync::Unpoisoned;
use crate::workflow::IfFailed;

impl Progress<'_, '_> {
    pub(super) fn advance(&mut self, events: impl IntoIterator<Item = Event>) {
        let (mut events, mut decisions) = (VecDeque::from_iter(events), Vec::new());
        while let Some(event) = events.pop_front() {
            self.was_interrupted |= event == Event::Interrupt;
            let mut answers = Vec::new();
            for decision in self.scheduler.handle(event) {
                match decision {
                    Decision::Set(job, status, cause) => self.set(job, status, cause),
                    Decision::Ask(job) => {
                        answers.push(Event::Answered(job, self.admission_of(job)))
                    }
                    Decision::Queue(job) => answers.push(self.queue(job)),
                    Decision::Pause(job, is_paused) => {
                        self.records[job.0].status = if is_paused {
                            JobStatus::Waiting
                        } else {
                            JobStatus::Running
                        };
                        self.unstored.insert(job);
                    }
                    Decision::Stop(..) => {}
                }
                decisions.push(decision);
            }
            answers
                .into_iter()
                .rev()
                .for_each(|answer| events.push_front(answer));
        }
        if let Some(lead) = &self.run.lead {
            self.add_errands(lead, &decisions);
        }
        self.store();
        for decision in decisions {
            match decision {
                Decision::Set(job, JobStatus::Running, _) if self.goes_to_the_queue(job) => {}
                Decision::Set(job, JobStatus::Running, _) => self.start(job),
                Decision::Set(_, JobStatus::Pending | JobStatus::Ready, _)
                | Decision::Ask(_)
                | Decision::Queue(_) => {}
                Decision::Pause(job, false) => {
                    self.run.observer.job_started(&self.records[job.0].name)
                }
                Decision::Set(job, ..) | Decision::Pause(job, true) => {
                    self.run.observer.job_ended(&self.records[job.0]);
                    if self.records[job.0].status.has_ended() {
                        self.tickets.remove(&job);
                    }
                }
                Decision::Stop(job, cause) => {
                    self.states[job.0].stopped_by.get_or_insert(cause);
                    self.states[job.0].brake.pull(Halt::Cancelled);
                }
            }
        }
    }

    fn set(&mut self, job: JobId, status: JobStatus, cause: Option<Cause>) {
        if let Some(cause) = cause {
            self.records[job.0].reason = Some(self.explain(job, status, cause));
        }
        if status == JobStatus::Skipped {
            self.records[job.0].lineage.handed = self.left_by_needs(job);
        }
        let (is_queued, record) = (self.goes_to_the_queue(job), &mut self.records[job.0]);
        record.status = status;
        if status == JobStatus::Running {
            self.states[job.0].tries += 1;
            (
                record.reason,
                record.details,
                record.lineage.awaits_approval,
            ) = Default::default();
            if !is_queued {
                record.note_attempt(AttemptRecord {
                    status,
                    reason: None,
                    exit_code: None,
                    started_at: Moment::now(),
                    finished_at: None,
                    worker: None,
                });
            } else if !record.is_under_way() {
                // Its attempt starts when a worker claims it.
                record.status = JobStatus::Ready;
                let label = self.graph[job].planned.job.target.environment.as_ref();
                record.reason =
                    label.map(|label| format!("it waits for a worker with the label `{label}`"));
            }
        }
        self.unstored.insert(job);
    }

    pub(super) fn explain(&self, job: JobId, status: JobStatus, cause: Cause) -> String {
        let planned = &self.graph[job].planned;
        match (cause, &planned.job.condition, &planned.held) {
            (Cause::Admission, Some(condition), _)
                if status == JobStatus::Skipped && !planned.is_skipped() =>
            {
                is_not_met(condition)
            }
            (Cause::Admission, _, Some(hold)) => hold.reason().to_owned(),
            (Cause::Request, ..) if let Some(reason) = &self.states[job.0].cancelled_because => {
                reason.clone()
            }
            (Cause::Interrupt, ..) if let Some(reason) = &self.cancelled_because => reason.clone(),
            (Cause::Interrupt, ..) if self.frame.call.is_some() => {
                "its caller was stopped".to_owned()
            }
            _ => results::explain(cause, &self.records),
        }
    }

    pub(super) fn store(&mut self) {
        let jobs = std::mem::take(&mut self.unstored);
        for job in jobs
            .iter()
            .copied()
            .filter(|job| !self.graph[*job].planned.is_stand_in())
        {
            let (member, records) = (&self.graph[job], &self.records);
            let names = |is_wanted: fn(IfFailed) -> bool| {
                let needs: BTreeSet<_> = member
                    .needs
                    .iter()
                    .filter(|need| is_wanted(need.if_failed))
                    .map(|need| need.job)
                    .collect();
                needs
                    .iter()
                    .map(|need| records[need.0].name.clone())
                    .collect()
            };
            let (outline, tolerated) = (
                self.outline(&member.planned, names(|_| true)),
                names(|edge| edge == IfFailed::Run),
            );
            (
                self.records[job.0].outline,
                self.records[job.0].lineage.tolerated,
            ) = (outline, tolerated);
        }
        self.run.ledger.unpoisoned().store(
            jobs.iter()
                .map(|job| (self.states[job.0].position, &self.records[job.0])),
            std::mem::take(&mut self.errands),
        );
    }

    pub(super) fn record_unused_handlers(&self) {
        let mut unused: Vec<_> = self
            .handlers
            .iter()
            .filter(|(_, (_, starts))| *starts == 0)
            .collect();
        unused.sort_by_key(|(name, _)| *name);
        let mut ledger = self.run.ledger.unpoisoned();
        for (name, (planned, _)) in unused {
            let (position, mut record) = ledger.enter(self.identity(name, true));
            if record.attempts == 0 || !record.status.has_ended() {
                (record.status, record.reason) = (
                    JobStatus::Skipped,
                    Some("it had no failure to handle".to_owned()),
                );
                record.outline = self.outline(planned, Vec::new());
                ledger.store([(position, &record)].into_iter(), Default::default());
            }
        }
    }
}
