//! The state of a run between messages. Each decision is stored before its effect starts.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::Sender;
use std::thread::{self, Scope};

use super::attempt::Attempt;
use super::outcome::Outcome;
use super::{Message, Purpose, Run};
use crate::record::{JobRecord, JobStatus, Moment, RunHeader, RunRecord, RunStatus};
use crate::sandbox::{Brake, Halt};
use crate::schedule::{Cause, Decision, Event, JobId, Scheduler};
use crate::store::History;
use crate::view::Handed;

pub struct Progress<'scope, 'run> {
    run: &'scope Run<'scope>,
    threads: &'scope Scope<'scope, 'run>,
    sender: Sender<Message>,
    scheduler: Scheduler,
    record: RunRecord,
    /// Absent once it has failed: a run goes on without its history.
    history: Option<History>,
    running: HashMap<JobId, Running>,
    /// For each job that has ended, the files that its dependents get.
    handed: Vec<Vec<Handed>>,
    was_interrupted: bool,
}

#[derive(Default)]
struct Running {
    brake: Brake,
    stopped_by: Option<Cause>,
}

impl<'scope, 'run> Progress<'scope, 'run> {
    pub fn begin(
        run: &'scope Run<'scope>,
        threads: &'scope Scope<'scope, 'run>,
        sender: Sender<Message>,
    ) -> Self {
        let header = RunHeader {
            id: run.id.clone(),
            status: RunStatus::Running,
            event: run.plan.event.clone(),
            root: run.setting.checkout.root.clone(),
            started_at: Moment::now(),
            finished_at: None,
        };
        let jobs = run
            .plan
            .jobs
            .iter()
            .map(|planned| JobRecord::pending(planned.job.name.clone()));
        let mut progress = Self {
            scheduler: run.plan.scheduler(run.options.slots, run.options.fail_fast),
            record: RunRecord {
                header,
                jobs: jobs.collect(),
            },
            history: None,
            running: HashMap::new(),
            handed: vec![Vec::new(); run.plan.jobs.len()],
            was_interrupted: false,
            run,
            threads,
            sender,
        };
        let is_recorded = run.options.purpose == Purpose::Jobs;
        match is_recorded
            .then(|| History::open(&run.setting.dirs))
            .transpose()
        {
            Ok(history) => progress.history = history,
            Err(error) => progress.lose_history(&error),
        }
        progress.store(0..run.plan.jobs.len());
        let decisions = progress.scheduler.handle(Event::Begin);
        progress.carry_out(&decisions);
        progress
    }

    pub fn is_settled(&self) -> bool {
        self.scheduler.is_settled()
    }

    pub fn advance(&mut self, messages: impl Iterator<Item = Message>) {
        // An interrupt goes first, so that nothing is started only to be stopped.
        let mut events: Vec<_> = messages.map(|message| self.receive(message)).collect();
        events.sort_by_key(|event| *event != Event::Interrupt);
        for event in events {
            let decisions = self.scheduler.handle(event);
            self.carry_out(&decisions);
        }
    }

    pub fn finish(mut self) -> RunRecord {
        let any = |test: fn(JobStatus) -> bool| self.record.jobs.iter().any(|job| test(job.status));
        self.record.header.status = if self.was_interrupted {
            RunStatus::Cancelled
        } else if any(JobStatus::is_failure) {
            RunStatus::Failed
        } else if any(|status| status == JobStatus::Blocked) {
            RunStatus::Blocked
        } else {
            RunStatus::Success
        };
        self.record.header.finished_at = Some(Moment::now());
        self.store(0..0);
        self.record
    }

    fn receive(&mut self, message: Message) -> Event {
        let Message::Ended(job, outcome) = message else {
            self.was_interrupted = true;
            return Event::Interrupt;
        };
        let stopped_by = self
            .running
            .remove(&job)
            .and_then(|running| running.stopped_by);
        let Outcome {
            mut status,
            mut reason,
            exit_code,
            mut details,
            handed,
            finished_at,
        } = *outcome;
        if status == JobStatus::Failed && self.run.plan.jobs[job.0].job.ignore_failure {
            (status, details.failure_ignored) = (JobStatus::Success, true);
        } else if status == JobStatus::Cancelled {
            reason = stopped_by.map(|cause| self.explain(job, cause));
        }
        self.handed[job.0] = handed;
        let record = &mut self.record.jobs[job.0];
        (record.reason, record.exit_code, record.details) = (reason, exit_code, details);
        record.finished_at = Some(finished_at);
        Event::Ended(job, status)
    }

    fn carry_out(&mut self, decisions: &[Decision]) {
        let mut changed = Vec::new();
        for decision in decisions {
            if let Decision::Set(job, status, cause) = *decision {
                self.set(job, status, cause);
                changed.push(job.0);
            }
        }
        changed.sort_unstable();
        changed.dedup();
        self.store(changed.into_iter());
        for decision in decisions {
            match *decision {
                Decision::Set(job, JobStatus::Running, _) => self.start(job),
                Decision::Set(job, status, _) if status.has_ended() => {
                    self.run.observer.job_ended(&self.record.jobs[job.0])
                }
                Decision::Set(..) => {}
                Decision::Stop(job, cause) => {
                    if let Some(running) = self.running.get_mut(&job) {
                        running.stopped_by.get_or_insert(cause);
                        running.brake.pull(Halt::Cancelled);
                    }
                }
            }
        }
    }

    fn set(&mut self, job: JobId, status: JobStatus, cause: Option<Cause>) {
        if let Some(cause) = cause {
            self.record.jobs[job.0].reason = Some(self.explain(job, cause));
        }
        if status == JobStatus::Skipped {
            self.handed[job.0] = self.left_by_needs(job);
        }
        let record = &mut self.record.jobs[job.0];
        record.status = status;
        if status == JobStatus::Running {
            record.attempts += 1;
            record.started_at = Some(Moment::now());
        }
    }

    fn left_by_needs(&self, job: JobId) -> Vec<Handed> {
        let needs = &self.run.plan.jobs[job.0].needs;
        let mut handed: Vec<_> = needs
            .iter()
            .flat_map(|(need, _)| self.handed[need.0].clone())
            .collect();
        let mut seen = std::collections::BTreeSet::new();
        handed.retain(|files| seen.insert(files.clone()));
        handed
    }

    fn start(&mut self, job: JobId) {
        self.run.observer.job_started(&self.record.jobs[job.0].name);
        let attempt = Attempt {
            run: self.run,
            id: job,
            planned: &self.run.plan.jobs[job.0],
            brake: self.running.entry(job).or_default().brake.clone(),
            from_needs: self.left_by_needs(job),
            needs: super::exchange::describe_needs(&self.run.plan.jobs[job.0], &self.record.jobs),
        };
        let report = move |sender: &Sender<Message>, outcome| {
            drop(sender.send(Message::Ended(job, Box::new(outcome))))
        };
        let sender = self.sender.clone();
        let work = move || {
            let outcome = catch_unwind(AssertUnwindSafe(|| attempt.run()));
            report(
                &sender,
                outcome.unwrap_or_else(|_| {
                    Halt::Fault("pinfold met a bug of its own".to_owned()).into()
                }),
            );
        };
        if let Err(error) = thread::Builder::new().spawn_scoped(self.threads, work) {
            report(
                &self.sender,
                Halt::Fault(format!("cannot start a thread: {error}; lower -j")).into(),
            );
        }
    }

    fn explain(&self, job: JobId, cause: Cause) -> String {
        let name = |job: JobId| &self.record.jobs[job.0].name;
        let fate = |job: JobId| match self.record.jobs[job.0].status {
            JobStatus::Blocked => "is blocked",
            JobStatus::Cancelled => "was cancelled",
            _ => "failed",
        };
        match cause {
            Cause::Admission => self.run.plan.jobs[job.0]
                .held
                .as_ref()
                .map(|hold| hold.reason().to_owned())
                .unwrap_or_default(),
            Cause::Need { need, origin } if need == origin => {
                format!("it needs `{}`, which {}", name(need), fate(need))
            }
            Cause::Need { need, origin } => {
                format!(
                    "it needs `{}`, which did not run because `{}` {}",
                    name(need),
                    name(origin),
                    fate(origin)
                )
            }
            Cause::FailureOf(other) => format!("the run stopped when `{}` failed", name(other)),
            Cause::Interrupt => "the run was interrupted".to_owned(),
            Cause::Stuck => "it was stuck: nothing was running, yet it could not start".to_owned(),
        }
    }

    fn store(&mut self, jobs: impl Iterator<Item = usize>) {
        if let Some(Err(error)) = self
            .history
            .as_mut()
            .map(|history| history.save(&self.record, jobs))
        {
            self.lose_history(&error);
        }
    }

    fn lose_history(&mut self, error: &anyhow::Error) {
        self.history = None;
        self.run
            .observer
            .notice(&format!("this run is not being recorded: {error:#}"));
    }
}
