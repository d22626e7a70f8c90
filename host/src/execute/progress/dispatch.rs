//! What a leader does in place of starting threads: it queues orders, and takes in the reports.
//!
//! All that this asks of the database goes into `errands`, and so into the transaction that stores
//! the decisions which caused it.

use std::sync::Arc;
use std::time::Instant;

use anyhow::{Context, Result};

use super::{Message, Progress};
use crate::digest::Digest;
use crate::execute::outcome::Outcome;
use crate::execute::remote::{Hop, Lead, Order, Report, SentContexts, SentPause};
use crate::policy::has_outside_effects;
use crate::record::{AttemptRecord, JobStatus, Moment};
use crate::sandbox::Halt;
use crate::schedule::{Cause, Decision, Event, JobId};
use crate::store::{Entry, Queued, Stage};
use crate::sync::Unpoisoned;
use crate::text::{inert, list};
use crate::view::Revision;
use crate::workflow::Job;

/// A job that takes its worker down with it must not take them all, one after another.
const MOST_LOSSES: u32 = 3;

impl Progress<'_, '_> {
    /// A job that only waits, chooses or calls stays with the leader, as does one that can only fail.
    pub(super) fn goes_to_the_queue(&self, job: JobId) -> bool {
        let planned = &self.graph[job].planned;
        self.run.lead.is_some()
            && !planned.job.has_no_files()
            && planned.fault.is_none()
            && self.states[job.0].fault.is_none()
    }

    pub(super) fn route_to(&self, job: JobId) -> Vec<Hop> {
        let name = &self.graph[job].planned.job.name;
        let mut route = match self.generators.get(name) {
            Some(&generator) => {
                let position = self.states[generator.0].position;
                let brood = Hop::Brood(position, self.records[generator.0].attempts);
                [self.route_to(generator), vec![brood]].concat()
            }
            None => self.frame.route.clone(),
        };
        route.push(Hop::Job(name.clone()));
        route
    }

    pub(super) fn add_errands(&mut self, lead: &Lead, decisions: &[Decision]) {
        for decision in decisions {
            match *decision {
                Decision::Set(job, JobStatus::Running, _) if self.goes_to_the_queue(job) => {
                    self.enqueue(lead, job)
                }
                Decision::Stop(job, _) if self.goes_to_the_queue(job) => {
                    let (position, queued) =
                        (self.states[job.0].position, &mut self.errands.queued);
                    match queued.iter().position(|entry| entry.position == position) {
                        Some(unsent) => {
                            queued.remove(unsent);
                            lead.withdraw(position);
                        }
                        None => self.errands.stopped.push(position),
                    }
                }
                Decision::Set(job, status, _) if status.has_ended() => self.retire(job),
                _ => {}
            }
        }
    }

    /// An attempt that an earlier leader queued has the same number, so it is simply taken over.
    fn enqueue(&mut self, lead: &Lead, job: JobId) {
        let (record, attempt) = (&self.records[job.0], self.attempt_at(job));
        let (planned, number) = (
            &attempt.planned,
            record.attempts + u32::from(!record.is_under_way()),
        );
        let listings = attempt.from_needs.iter().cloned().map(String::from);
        let order = Order {
            route: attempt.route,
            name: attempt.name,
            is_handler: planned.job.is_handler,
            is_last: attempt.is_last,
            standing: planned.standing,
            files: planned.files.clone(),
            files_of_checks: planned.files_of_checks.clone(),
            is_narrow: planned.is_narrow,
            contexts: SentContexts::of(&attempt.contexts),
            revision: *self.run.next_revision.unpoisoned(),
            consumed: attempt.consumed,
            from_needs: listings.flat_map(Digest::try_from).collect(),
            is_needed: self.frame.call.is_some()
                || planned.job.generates.is_some()
                || planned.job.handler.is_some()
                || self.scheduler.is_awaited(job),
            shares_workspace_files: attempt.shares_workspace_files,
        };
        let entry = Entry {
            position: attempt.position,
            attempt: number,
            priority: self.priority_of(&planned.job),
            label: planned.job.target.environment.clone(),
            has_effects: has_outside_effects(&planned.job),
            body: serde_json::to_string(&order).unwrap_or_default(),
        };
        let sender = self.sender.clone();
        lead.listen((entry.position, number), move |news| {
            drop(sender.send(Message::Heard(job, Box::new(news))))
        });
        self.errands.queued.push(entry);
    }

    /// The queue is shared, so a stranger's jobs cannot go ahead of the usual ones.
    fn priority_of(&self, job: &Job) -> i32 {
        let own = if job.is_handler {
            i32::MAX
        } else {
            job.priority
        };
        match self.run.options.is_a_stranger_s {
            true => own.min(0),
            false => own,
        }
    }

    fn retire(&mut self, job: JobId) {
        let (position, record) = (self.states[job.0].position, &mut self.records[job.0]);
        (record.lineage.tries, record.lineage.losses) = (0, 0);
        if record.is_under_way()
            && let Some(last) = record.attempt_history.last().cloned()
        {
            record.note_attempt(AttemptRecord {
                status: JobStatus::Cancelled,
                reason: record.reason.clone(),
                finished_at: Some(Moment::now()),
                ..last
            });
        }
        self.errands.retired.push(position);
        if self.graph[job].planned.job.concurrency.is_some() {
            self.errands.freed.push(position);
        }
    }

    /// Starts and pauses come first, since they store what there is, and no end may be stored
    /// without what follows from it.
    pub(super) fn hear(&mut self, news: Vec<(JobId, Box<Queued>)>) {
        for (job, queued) in &news {
            self.hear_of_progress(*job, queued);
        }
        // Revisions are numbered and stored under it, so none is stored before an earlier one.
        let _turn = self.run.turn_to_revise.unpoisoned();
        let ends = news
            .into_iter()
            .filter(|(_, queued)| queued.stage != Stage::Claimed);
        let events: Vec<_> = ends
            .map(|(job, queued)| self.hear_of_end(job, *queued))
            .collect();
        self.advance(events);
    }

    fn hear_of_progress(&mut self, job: JobId, queued: &Queued) {
        if let Some(started_at) = queued.started_at {
            let record = &mut self.records[job.0];
            if record.status == JobStatus::Ready {
                (record.status, record.reason) = (JobStatus::Running, None);
            }
            record.note_attempt(AttemptRecord {
                status: JobStatus::Running,
                reason: None,
                exit_code: None,
                finished_at: None,
                worker: queued
                    .worker
                    .as_deref()
                    .map(|name| inert(name).into_owned()),
                started_at,
            });
            self.unstored.insert(job);
        }
        let pause = (queued
            .pause
            .as_deref()
            .filter(|_| queued.stage == Stage::Claimed))
        .and_then(|text| serde_json::from_str::<SentPause>(text).ok());
        if pause != self.states[job.0].pause {
            if std::mem::replace(&mut self.states[job.0].pause, pause.clone()).is_some() {
                self.pause(job, None);
            }
            if let Some(SentPause { step, reason, .. }) = pause {
                self.pause(job, Some((step, reason)));
            }
        }
    }

    fn hear_of_end(&mut self, job: JobId, queued: Queued) -> Event {
        self.errands.retired.push(queued.position);
        let (state, worker) = (&self.states[job.0], queued.worker.unwrap_or_default());
        let mut outcome = match queued.stage {
            Stage::Claimed | Stage::Withdrawn => {
                let cause = state.stopped_by.unwrap_or(Cause::Request);
                self.records[job.0].reason = Some(self.explain(job, JobStatus::Cancelled, cause));
                return Event::Ended(job, JobStatus::Cancelled);
            }
            Stage::Lost if state.stopped_by.is_some() => Halt::Cancelled.into(),
            Stage::Lost => {
                let (definition, mut outcome) = (&self.graph[job].planned.job, Outcome::default());
                outcome.fail(&format!("its worker {worker} was lost"));
                // One that waited for approval before its first step has done nothing yet.
                let pause = queued
                    .pause
                    .and_then(|text| serde_json::from_str::<SentPause>(&text).ok());
                if has_outside_effects(definition) && pause.is_none_or(|pause| pause.step > 0) {
                    outcome.will_retry = state.tries <= definition.retries.max;
                    if !outcome.will_retry {
                        outcome.fail(
                            "it may have had effects outside, so only `retries` runs it again",
                        );
                    }
                } else if self.records[job.0].lineage.losses < MOST_LOSSES {
                    return self.run_again(job, outcome, queued.finished_at);
                } else {
                    outcome.fail(&format!("so were the {MOST_LOSSES} before it"));
                }
                outcome
            }
            Stage::Done => (self.take_report(job, queued.report.as_deref()))
                .unwrap_or_else(|error| Halt::from(error).into()),
        };
        outcome.finished_at = queued.finished_at.unwrap_or(outcome.finished_at);
        self.take_outcome(job, outcome)
    }

    /// It does not count against the job's `retries`.
    fn run_again(&mut self, job: JobId, loss: Outcome, finished_at: Option<Moment>) -> Event {
        let (state, record) = (&mut self.states[job.0], &mut self.records[job.0]);
        state.tries -= 1;
        record.lineage.losses += 1;
        if let Some(last) = record.attempt_history.last().cloned() {
            record.note_attempt(AttemptRecord {
                status: JobStatus::Cancelled,
                reason: loss.reason.clone(),
                finished_at,
                ..last
            });
        }
        record.reason = loss.reason;
        self.due.insert((Instant::now(), job));
        Event::Postponed(job)
    }

    fn take_report(&mut self, job: JobId, text: Option<&str>) -> Result<Outcome> {
        let report: Report = serde_json::from_str(text.unwrap_or_default())
            .context("cannot read its worker's report")?;
        anyhow::ensure!(report.status.has_ended(), "its worker's report has no end");
        let mut outcome = Outcome {
            status: report.status,
            reason: report.reason,
            exit_code: report.exit_code,
            details: report.details,
            documents: report.documents,
            will_retry: report.will_retry,
            handed: (report.handed.into_iter())
                .map(|listing| String::from(listing).into())
                .collect(),
            ..Outcome::default()
        };
        for note in report.notes {
            (self.run.ledger.unpoisoned()).note(Some(&self.records[job.0].name), note);
        }
        if let Err(error) = self.run.kept.admit_outputs(&mut outcome.details.outputs) {
            outcome.fail(&format!("{error:#}"));
        }
        if outcome.status == JobStatus::Success && !outcome.documents.is_empty() {
            let (planned, others) = (Arc::clone(&self.graph[job].planned), self.known_jobs());
            match (self.run).plan_generated(&planned, &outcome.documents, &others, self.frame) {
                Ok(jobs) => outcome.generated = jobs,
                Err(error) => outcome.fail(&format!("{error:#}")),
            }
        }
        if let Some(revision) = report.revision {
            (self.accept(revision, &mut outcome)).context("cannot take its changes")?;
        }
        Ok(outcome)
    }

    fn accept(&mut self, mut revision: Revision, outcome: &mut Outcome) -> Result<()> {
        let (run, lead) = (
            self.run,
            self.run.lead.as_ref().context("it has no leader")?,
        );
        let (database, sent) = (&lead.database, revision.new_files().collect::<Vec<_>>());
        let fetch = |digests: &[Digest]| database.download(digests.iter().copied());
        let conflicts = run.workspace.merge(&mut revision, fetch)?;
        let mut merged: std::collections::BTreeSet<_> = revision.new_files().collect();
        sent.iter().for_each(|digest| _ = merged.remove(digest));
        database.upload_kept(run.id, &merged)?;
        if !conflicts.is_empty() {
            outcome.fail(&format!(
                "its changes conflict with another job's, so these were left alone: {}",
                list(&conflicts)
            ));
            let changes = &mut outcome.details.changes;
            changes.applied.retain(|path| !conflicts.contains(path));
            changes.staged.retain(|path| !conflicts.contains(path));
            changes.conflicts = conflicts;
        }
        if !revision.is_empty() {
            let (body, depot) = (serde_json::to_string(&revision)?, database.depot()?);
            let mut next = run.next_revision.unpoisoned();
            run.workspace.follow(&revision, &depot);
            self.errands.revisions.push((*next, body));
            *next += 1;
        }
        Ok(())
    }
}
