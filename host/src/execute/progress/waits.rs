//! What a run waits for besides its jobs: delays, concurrency groups, and the user's requests.

use std::time::Instant;

use anyhow::{Result, ensure};

use super::Progress;
use super::ticket::Ticket;
use crate::digest::Digest;
use crate::policy::{Standing, variables_of_the_user};
use crate::schedule::{Event, JobId};

use crate::sync::Unpoisoned;
use crate::text::inert;
use crate::workflow::Concurrency;

impl Progress<'_, '_> {
    /// For a job of an untrusted repository's hook, when all waiting ends.
    pub(super) fn deadline_of(&self, job: JobId) -> Option<Instant> {
        let budget = self
            .run
            .options
            .budget
            .as_ref()
            .filter(|_| self.graph[job].planned.standing == Standing::Unknown);
        budget.map(|budget| budget.deadline)
    }

    /// A job that cannot join its group is started only to fail.
    pub(super) fn queue(&mut self, job: JobId) -> Event {
        if self.graph[job].planned.is_unapproved() {
            return self.await_approval(job);
        }
        let definition = std::sync::Arc::clone(&self.graph[job].planned.job);
        match definition
            .concurrency
            .as_ref()
            .map(|concurrency| self.join_group(job, concurrency))
        {
            Some(Ok(Some(name))) => {
                let reason = format!("it waits for the concurrency group `{}`", inert(&name));
                self.tell(job, &reason);
                self.records[job.0].reason = Some(reason);
                self.queued.insert(job);
                return Event::Postponed(job);
            }
            Some(Err(error)) => {
                self.states[job.0].fault =
                    Some(format!("cannot join its concurrency group: {error:#}"))
            }
            Some(Ok(None)) | None => {}
        }
        Event::Granted(job)
    }

    /// Returns the group's name if the job must wait.
    fn join_group(&mut self, job: JobId, concurrency: &Concurrency) -> Result<Option<String>> {
        let (planned, setting) = (&self.graph[job].planned, self.run.setting);
        let mut contexts = self.contexts_of(job);
        contexts.show_variables(&variables_of_the_user(
            &planned.job,
            &self.run.plan.withheld,
        ));
        contexts.declare(&planned.job.env)?;
        let name = contexts.text(&concurrency.group)?;
        ensure!(
            Concurrency::is_a_name(&name),
            "its name must have 1 to 256 characters, and has {}",
            name.chars().count()
        );
        // An untrusted repository's groups are its own, so it can cancel and starve no other's jobs.
        let owner = match &self.run.options.away {
            _ if planned.standing == Standing::Trusted => Default::default(),
            _ if self.run.options.is_a_stranger_s => self.run.id.0.clone().into(),
            Some(away) => away.repository.to_string().into(),
            None => setting.checkout.identity(),
        };
        let namespace = planned.job.target.namespace.as_deref().unwrap_or_default();
        let group = Digest::of_parts([
            owner.as_os_str().as_encoded_bytes(),
            namespace.as_bytes(),
            name.as_bytes(),
        ]);
        ensure!(
            !self.frame.groups.contains(&group),
            "its caller holds `{name}`, and would wait for it for ever"
        );
        let mut ticket = Ticket::take(
            self.run,
            self.states[job.0].position,
            group,
            concurrency.cancels_in_progress,
        )?;
        let is_first = ticket.is_first()?;
        self.tickets.insert(job, ticket);
        Ok((!is_first).then_some(name))
    }

    pub(super) fn tell(&self, job: JobId, text: &str) {
        let name = &self.records[job.0].name;
        self.run
            .ledger
            .unpoisoned()
            .note(Some(name), text.to_owned());
        self.run.observer.notice(&format!("{name}: {text}"));
    }

    pub(super) fn cancellations(&mut self) -> Vec<Event> {
        let job_at = |position| {
            self.states
                .iter()
                .position(|state| state.position == position)
                .map(JobId)
        };
        let is_ours = |position: Option<usize>| {
            position.map_or(self.frame.call.is_none(), |position| {
                job_at(position).is_some()
            })
        };
        let requests = self.run.ledger.unpoisoned().take_cancellations(is_ours);
        let asked = requests
            .into_iter()
            .map(|request| (request.position.and_then(job_at), request.in_words()));
        let superseded = self
            .tickets
            .iter()
            .filter(|(job, _)| self.states[job.0].cancelled_because.is_none())
            .filter_map(|(job, ticket)| {
                Some((
                    Some(*job),
                    format!(
                        "run {} took over its concurrency group",
                        ticket.superseded_by()?
                    ),
                ))
            });
        let mut events = Vec::new();
        for (job, reason) in asked.chain(superseded).collect::<Vec<_>>() {
            self.run
                .ledger
                .unpoisoned()
                .note(job.map(|job| &self.records[job.0].name), reason.clone());
            match job {
                Some(job) => self.states[job.0].cancelled_because = Some(reason),
                None => self.cancelled_because = Some(reason),
            }
            events.push(job.map_or(Event::Interrupt, Event::Cancel));
        }
        events
    }

    pub(super) fn ended_waits(&mut self) -> Vec<Event> {
        let now = Instant::now();
        let mut events: Vec<_> = self
            .due
            .extract_if(.., |(moment, _)| *moment <= now)
            .map(|(_, job)| Event::Due(job))
            .collect();
        for job in self.queued.clone() {
            let is_too_late = self
                .deadline_of(job)
                .is_some_and(|deadline| deadline <= now);
            match self.tickets.get_mut(&job).map(Ticket::is_first) {
                Some(Ok(false)) if !is_too_late => continue,
                Some(Err(error)) => {
                    self.states[job.0].fault =
                        Some(format!("cannot wait for its concurrency group: {error:#}"))
                }
                _ => {}
            }
            self.queued.remove(&job);
            events.push(Event::Granted(job));
        }
        events
    }
}
