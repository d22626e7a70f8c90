//! How jobs come into the run: new, generated, held back for the background, or from an earlier process.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use anyhow::Result;

use super::{Progress, State};
use crate::execute::Continuation;
use crate::execute::ledger::Identity;
use crate::plan::{Hold, PlannedJob};
use crate::record::{JobRecord, JobStatus, Outline};
use crate::schedule::{Admission, Growth, JobId};
use crate::sync::Unpoisoned;
use crate::trust::digest_of_definition;
use crate::workflow::{IfFailed, Job, JobName, Need, Through};

impl Progress<'_, '_> {
    pub(super) fn identity(&self, name: &JobName, is_handler: bool) -> Identity {
        Identity {
            name: JobName::new(&(self.frame.prefix.clone() + name.as_str())),
            call: self.frame.call,
            is_handler,
        }
    }

    /// All the jobs that the file or `generator` yields. Changes nothing if it fails.
    pub(super) fn admit(&mut self, jobs: Vec<PlannedJob>, generator: Option<JobId>) -> Result<()> {
        let (handlers, mut jobs): (Vec<_>, Vec<_>) =
            jobs.into_iter().partition(|planned| planned.job.is_handler);
        if self.run.continuation.is_some() {
            self.recall(&mut jobs, generator);
        }
        if generator.is_none() && jobs.iter().any(|planned| planned.is_background) {
            self.announce(&jobs);
            self.background = jobs
                .extract_if(.., |planned| planned.is_background)
                .collect();
        }
        self.promote(&jobs)?;
        self.add(jobs, generator)?;
        for planned in handlers {
            self.handlers
                .entry(planned.job.name.clone())
                .or_insert((planned.into(), 0));
        }
        Ok(())
    }

    pub(super) fn add(&mut self, jobs: Vec<PlannedJob>, generator: Option<JobId>) -> Result<()> {
        let growth = self
            .graph
            .add(jobs.into_iter().map(Arc::new).collect(), generator)?;
        self.grow(growth, None, generator);
        for job in (0..self.records.len())
            .map(JobId)
            .filter(|job| self.records[job.0].details.failure_ignored)
        {
            self.scheduler.fail_group(self.graph.waiters_of(job), job);
        }
        Ok(())
    }

    /// Gives the graph's new jobs their records. A handler comes with the name of this start.
    pub(super) fn grow(
        &mut self,
        growth: Growth,
        handler: Option<JobName>,
        generator: Option<JobId>,
    ) {
        self.scheduler.grow(growth);
        for job in (self.records.len()..self.graph.len()).map(JobId) {
            let planned = &self.graph[job].planned;
            let identity = self.identity(
                handler.as_ref().unwrap_or(&planned.job.name),
                handler.is_some(),
            );
            let (position, mut record) = self.run.ledger.unpoisoned().enter(identity);
            if !planned.is_kept {
                (record.status, record.reason, record.details.failure_ignored) =
                    (JobStatus::Pending, None, false);
            }
            record.lineage.generator = generator.map(|generator| self.states[generator.0].position);
            self.generators
                .extend(generator.map(|generator| (planned.job.name.clone(), generator)));
            self.unstored.insert(job);
            // A new leader goes on counting, where a run that is resumed starts afresh.
            let tries = if self.run.lead.is_some() {
                record.lineage.tries
            } else {
                0
            };
            let is_approved = record.lineage.is_approved && planned.is_unapproved();
            self.records.push(record);
            self.states.push(State {
                position,
                tries,
                ..State::default()
            });
            if is_approved {
                self.lift_gate(job);
            }
        }
    }

    /// Records the jobs in the plan's order, those for the background too.
    fn announce(&self, jobs: &[PlannedJob]) {
        let mut ledger = self.run.ledger.unpoisoned();
        let enter = |planned: &PlannedJob| {
            let (position, record) = ledger.enter(self.identity(&planned.job.name, false));
            let needs = planned
                .job
                .needs
                .iter()
                .map(|need| need.job.clone())
                .collect();
            (
                position,
                JobRecord {
                    outline: self.outline(planned, needs),
                    ..record
                },
            )
        };
        let records: Vec<_> = jobs.iter().map(enter).collect();
        ledger.store(
            records.iter().map(|(position, record)| (*position, record)),
            Default::default(),
        );
    }

    pub(super) fn outline(&self, planned: &PlannedJob, needs: Vec<JobName>) -> Outline {
        let asks = planned.asks.iter().map(ToString::to_string).collect();
        Outline {
            profile: planned.job.place.to_string(),
            asks,
            needs,
            caller: self.frame.caller.clone(),
        }
    }

    /// Brings the background jobs that generated `jobs` need into the foreground.
    fn promote(&mut self, jobs: &[PlannedJob]) -> Result<()> {
        let needs_of = |planned: &PlannedJob| {
            planned
                .job
                .needs
                .iter()
                .map(|need| need.job.clone())
                .collect::<Vec<_>>()
        };
        let mut needed: HashSet<_> = jobs
            .iter()
            .filter(|_| !self.background.is_empty())
            .flat_map(needs_of)
            .collect();
        for planned in self.background.iter().rev() {
            if needed.contains(&planned.job.name) {
                needed.extend(needs_of(planned));
            }
        }
        let promoted: Vec<_> = self
            .background
            .extract_if(.., |planned| needed.contains(&planned.job.name))
            .collect();
        if promoted.is_empty() {
            Ok(())
        } else {
            self.add(promoted, None)
        }
    }

    /// Marks the jobs that an earlier process finished, and adds stand-ins for those that it
    /// recorded and that are no longer yielded.
    fn recall(&self, jobs: &mut Vec<PlannedJob>, generator: Option<JobId>) {
        let (ledger, generator) = (
            self.run.ledger.unpoisoned(),
            generator.map(|job| self.states[job.0].position),
        );
        let local = |name: &JobName| {
            JobName::new(
                name.as_str()
                    .strip_prefix(&self.frame.prefix)
                    .unwrap_or(name.as_str()),
            )
        };
        let mut known: HashMap<_, _> = self
            .graph
            .members()
            .map(|member| &*member.planned)
            .chain(&*jobs)
            .map(|planned| (planned.job.name.clone(), is_dropped(planned)))
            .collect();
        for (_, earlier) in ledger.inherited() {
            let is_sibling = (earlier.lineage.call, earlier.lineage.generator)
                == (self.frame.call, generator)
                && !earlier.lineage.is_handler;
            if is_sibling && !known.contains_key(&local(&earlier.name)) {
                let stand_in =
                    PlannedJob::stand_in(local(&earlier.name), self.is_finished(earlier, None));
                known.insert(local(&earlier.name), is_dropped(&stand_in));
                jobs.push(stand_in);
            }
        }
        for planned in jobs.iter_mut().filter(|planned| !planned.is_stand_in()) {
            let Some(earlier) = ledger.inherited_as(&self.identity(&planned.job.name, false))
            else {
                continue;
            };
            planned.is_kept = self.is_finished(earlier, Some(&planned.job));
            let strict = earlier
                .outline
                .needs
                .iter()
                .filter(|need| !earlier.lineage.tolerated.contains(need));
            for job in strict
                .map(local)
                .filter(|need| known.get(need) == Some(&true))
            {
                Arc::make_mut(&mut planned.job).needs.push(Need {
                    job,
                    through: Through::Name,
                    if_failed: IfFailed::Skip,
                    span: 0..0,
                });
            }
        }
    }

    fn is_finished(&self, earlier: &JobRecord, job: Option<&Job>) -> bool {
        let asks_about_needs = job
            .and_then(|job| job.condition.as_ref())
            .is_some_and(|condition| condition.mentions("needs") || condition.mentions("vars"));
        match (self.run.continuation, earlier.status) {
            (Some(Continuation::Detached), status) => status.has_ended(),
            (_, status) => {
                status == JobStatus::Success || (status == JobStatus::Skipped && !asks_about_needs)
            }
        }
    }

    /// Takes up a finished job, and the jobs that it generated. A generator that can no longer
    /// vouch for those is run again.
    pub(super) fn restore(&mut self, job: JobId) -> Admission {
        let (planned, record) = (
            Arc::clone(&self.graph[job].planned),
            self.records[job.0].clone(),
        );
        if record.status == JobStatus::Success
            && record.lineage.definition.is_some()
            && self.restore_group(job, &planned, &record).is_err()
        {
            self.states[job.0].is_rerun = true;
            return Admission::Ask;
        }
        let (handed, gone): (Vec<_>, Vec<_>) = record
            .lineage
            .handed
            .into_iter()
            .partition(|files| self.run.lead.is_some() || files.are_from(self.run.id));
        if !gone.is_empty()
            && self.graph.members().any(|other| {
                !other.planned.is_kept && other.needs.iter().any(|need| need.job == job)
            })
        {
            self.run.observer.notice(&format!("the ignored files that {} left for its dependents are gone; artifacts would have lasted", record.name));
        }
        self.records[job.0].lineage.handed = handed;
        self.failed
            .extend((record.status == JobStatus::Failed).then_some(job));
        Admission::Keep(record.status)
    }

    fn restore_group(
        &mut self,
        job: JobId,
        planned: &PlannedJob,
        record: &JobRecord,
    ) -> Result<()> {
        if planned.is_stand_in() {
            return self.admit(Vec::new(), Some(job));
        }
        let is_open = |(_, member): (_, &JobRecord)| {
            member.lineage.generator == Some(self.states[job.0].position)
                && !self.is_finished(member, None)
        };
        let has_changed = record.lineage.definition != Some(digest_of_definition(&planned.job));
        anyhow::ensure!(!(has_changed && self.run.ledger.unpoisoned().inherited().any(is_open)));
        let members = self.run.plan_generated(
            planned,
            &record.lineage.documents,
            &self.known_jobs(),
            self.frame,
        )?;
        self.admit(members, Some(job))
    }

    pub(super) fn known_jobs(&self) -> Vec<Arc<Job>> {
        let admitted = self
            .graph
            .members()
            .map(|member| &member.planned)
            .chain(self.handlers.values().map(|(planned, _)| planned));
        let all = admitted
            .map(|planned| &**planned)
            .chain(&self.background)
            .filter(|planned| !planned.is_stand_in());
        all.map(|planned| Arc::clone(&planned.job)).collect()
    }
}

fn is_dropped(planned: &PlannedJob) -> bool {
    matches!(planned.held, Some(Hold::Dropped)) && !planned.is_kept
}
