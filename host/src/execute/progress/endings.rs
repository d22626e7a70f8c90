//! What follows from an attempt's end: another attempt, the jobs that it generated, or its handler.

use std::sync::Arc;
use std::time::Instant;

use super::Progress;
use crate::execute::outcome::Outcome;
use crate::record::{AttemptRecord, JobStatus};
use crate::schedule::{Event, JobId};
use crate::trust::digest_of_definition;
use crate::units::TimeSpan;
use crate::workflow::JobName;

impl Progress<'_, '_> {
    /// New jobs go to the scheduler before it hears of the end, so that it releases nothing early.
    pub(super) fn take_outcome(&mut self, job: JobId, mut outcome: Outcome) -> Event {
        let definition = Arc::clone(&self.graph[job].planned.job);
        if definition.generates.is_some()
            && outcome.status == JobStatus::Success
            && let Err(error) = self.admit(std::mem::take(&mut outcome.generated), Some(job))
        {
            outcome.fail(&format!("cannot use the jobs that it generated: {error:#}"));
        }
        let Outcome {
            mut status,
            mut reason,
            exit_code,
            mut details,
            handed,
            finished_at,
            will_retry,
            documents,
            ..
        } = outcome;
        let will_retry = will_retry && self.states[job.0].stopped_by.is_none();
        if let Some(cause) = self.states[job.0]
            .stopped_by
            .filter(|_| status == JobStatus::Cancelled)
        {
            let cause = self.explain(job, status, cause);
            reason = Some(reason.map_or(cause.clone(), |later| format!("{cause}; {later}")));
        }
        let record = &mut self.records[job.0];
        if definition.generates.is_some() {
            record.lineage.definition =
                (status == JobStatus::Success).then(|| digest_of_definition(&definition));
            record.lineage.documents = documents;
        }
        let last = record.attempt_history.last();
        let started_at = last.map_or(finished_at, |attempt| attempt.started_at);
        record.note_attempt(AttemptRecord {
            worker: last.and_then(|attempt| attempt.worker.clone()),
            status,
            reason: reason.clone(),
            exit_code,
            started_at,
            finished_at: Some(finished_at),
        });
        // A generator's failure is its group's, so that no deployment follows tests that never ran.
        if status == JobStatus::Failed && definition.ignore_failure && !will_retry {
            (status, details.failure_ignored) = (JobStatus::Success, true);
            self.scheduler.fail_group(self.graph.waiters_of(job), job);
        }
        (record.reason, record.details, record.lineage.handed) = (reason, details, handed);
        if will_retry {
            record.lineage.tries = self.states[job.0].tries;
            return self.postpone(job);
        }
        if status == JobStatus::Failed && !definition.is_handler {
            self.failed.push(job);
            if let Some(handler) = &definition.handler {
                self.start_handler(handler, vec![job]);
            }
        }
        Event::Ended(job, status)
    }

    fn postpone(&mut self, job: JobId) -> Event {
        let (planned, record, tries) = (
            &self.graph[job].planned,
            &self.records[job.0],
            self.states[job.0].tries,
        );
        let delay = planned.job.retries.delay_before(tries);
        let moment = Instant::now() + delay;
        self.due.insert((
            self.deadline_of(job)
                .map_or(moment, |deadline| moment.min(deadline)),
            job,
        ));
        self.run.observer.notice(&format!(
            "{}: {}; attempt {} of {} follows{}",
            record.name,
            record.reason.as_deref().unwrap_or_default(),
            tries + 1,
            planned.job.retries.max + 1,
            if delay.is_zero() {
                String::new()
            } else {
                format!(" in {}", TimeSpan(delay))
            },
        ));
        Event::Postponed(job)
    }

    /// A handler that several failures start runs once for each, as `NAME`, `NAME[2]` and so on.
    pub(super) fn start_handler(&mut self, name: &JobName, failed: Vec<JobId>) {
        let (Some((planned, starts)), Some(first)) = (self.handlers.get_mut(name), failed.first())
        else {
            return;
        };
        *starts += 1;
        let name = match *starts {
            1 => name.clone(),
            count => JobName::new(&format!("{}[{count}]", name.as_str())),
        };
        let (job, growth) = (
            self.states.len(),
            self.graph.add_handler(Arc::clone(planned), *first),
        );
        self.grow(growth, Some(name), None);
        self.states[job].answers_for = failed;
    }
}
