//! What a job gets once its needs have ended: the verdict on its `if`, its inputs, and a thread.

use std::collections::BTreeSet;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::mpsc::Sender;

use super::ticket::Ticket;
use super::{Message, Progress, without_repeats};
use crate::execute::artifacts::Consumed;
use crate::execute::attempt::Attempt;
use crate::execute::results;
use crate::policy::variables_of_the_user;
use crate::record::Handed;
use crate::repo_path::RepoPath;
use crate::sandbox::{Brake, Halt};
use crate::schedule::{Admission, JobId};
use crate::sync::Unpoisoned;
use crate::workflow::{Contexts, Through};

impl<'scope> Progress<'scope, '_> {
    pub(super) fn contexts_of(&self, job: JobId) -> Contexts {
        let definition = &self.graph[job].planned.job;
        let mut contexts = self
            .frame
            .plan
            .contexts
            .for_cell(definition.cell.as_ref())
            .afresh();
        let failed: Vec<_> = self.states[job.0]
            .answers_for
            .iter()
            .map(|job| &self.records[job.0])
            .collect();
        contexts.set("needs", results::of_needs(job, &self.graph, &self.records));
        contexts.set("failure", results::of_failure(&failed));
        if definition.contexts.contains("vars") {
            contexts.set(
                "vars",
                results::of_variables(contexts.get("inputs"), &self.graph, &self.records),
            );
        }
        contexts
    }

    pub(super) fn admission_of(&mut self, job: JobId) -> Admission {
        if self.graph[job].planned.is_kept && !self.states[job.0].is_rerun {
            return self.restore(job);
        }
        let planned = &self.graph[job].planned;
        if planned.is_skipped() {
            return Admission::Skip;
        }
        let is_held = planned.is_blocked() || planned.is_lacking();
        let otherwise = if is_held {
            Admission::Block
        } else {
            Admission::Run
        };
        let Some(condition) = &planned.job.condition else {
            return otherwise;
        };
        let mut contexts = self.contexts_of(job);
        if condition.mentions("env") {
            if !planned.is_unapproved() {
                contexts.show_variables(&variables_of_the_user(
                    &planned.job,
                    &self.run.plan.withheld,
                ));
            }
            // Without its grant, the verdict would tell other jobs about the user's variables. And a
            // value that cannot be filled in is for the attempt to report.
            if is_held || contexts.declare(&planned.job.env).is_err() {
                return otherwise;
            }
        }
        match contexts.holds(condition) {
            Ok(false) => return Admission::Skip,
            Ok(true) => {}
            Err(error) => self.states[job.0].fault = Some(format!("{error:#}")),
        }
        otherwise
    }

    pub(super) fn left_by_needs(&self, job: JobId) -> Vec<Handed> {
        match self.graph[job].needs.as_slice() {
            [] => self.frame.from_needs.to_vec(),
            needs => without_repeats(needs.iter().map(|need| &self.records[need.job.0])),
        }
    }

    fn consumed_by(&self, job: JobId) -> Vec<Consumed> {
        let member = &self.graph[job];
        let needs = || {
            member
                .needs
                .iter()
                .map(|need| need.job)
                .collect::<BTreeSet<_>>()
                .into_iter()
        };
        let find = |name: &RepoPath| {
            let versions = needs().flat_map(|need| &self.records[need.0].details.artifacts);
            let is_generated = |need: &crate::plan::Edge| {
                matches!(need.through, Through::Group(_))
                    && self.graph[need.job].planned.job.generates.is_none()
            };
            Consumed {
                name: name.clone(),
                versions: versions
                    .filter(|artifact| artifact.name == *name)
                    .cloned()
                    .collect(),
                is_unknown: member.needs.iter().any(is_generated)
                    && !needs().any(|need| {
                        self.graph[need]
                            .planned
                            .job
                            .artifacts
                            .produce
                            .contains(name)
                    }),
            }
        };
        member
            .planned
            .job
            .artifacts
            .consume
            .iter()
            .map(find)
            .collect()
    }

    pub(super) fn attempt_at(&self, job: JobId) -> Attempt<'scope> {
        let (record, planned) = (&self.records[job.0], &self.graph[job].planned);
        let pauses = self.sender.clone();
        Attempt {
            route: if self.run.lead.is_some() {
                self.route_to(job)
            } else {
                Vec::new()
            },
            assignment: None,
            secrets: self.run.secrets.unpoisoned().clone(),
            run: self.run,
            frame: self.frame,
            planned: Arc::clone(planned),
            name: record.name.clone(),
            position: self.states[job.0].position,
            number: record.attempts,
            is_last: self.states[job.0].tries > planned.job.retries.max,
            brake: self.states[job.0].brake.clone(),
            contexts: self.contexts_of(job),
            from_needs: self.left_by_needs(job),
            consumed: self.consumed_by(job),
            shares_workspace_files: planned.job.target.workspace.is_some()
                && (self.frame.call.is_some() || self.graph.is_needed_outside_its_workspace(job)),
            other_jobs: if planned.job.generates.is_some() {
                self.known_jobs()
            } else {
                Vec::new()
            },
            groups: self
                .tickets
                .get(&job)
                .map(Ticket::group)
                .into_iter()
                .chain(self.frame.groups.iter().copied())
                .collect(),
            fault: (self.states[job.0].fault.clone()).or_else(|| planned.fault.clone()),
            pause: Box::new(move |pause| drop(pauses.send(Message::Paused(job, pause)))),
        }
    }

    pub(super) fn start(&mut self, job: JobId) {
        self.run.observer.job_started(&self.records[job.0].name);
        self.states[job.0].brake = Brake::default();
        let attempt = self.attempt_at(job);
        let report = move |sender: &Sender<Message>, outcome| {
            drop(sender.send(Message::Ended(job, Box::new(outcome))))
        };
        let sender = self.sender.clone();
        let work = move || -> Box<dyn FnOnce()> {
            let outcome = catch_unwind(AssertUnwindSafe(|| attempt.run()))
                .unwrap_or_else(|_| Halt::Fault("pinfold met a bug of its own".to_owned()).into());
            Box::new(move || report(&sender, outcome))
        };
        if let Err(error) = self.hands.start(Box::new(work)) {
            report(
                &self.sender,
                Halt::Fault(format!("cannot start a thread: {error}; lower -j")).into(),
            );
        }
    }
}
