//! Takes one workflow's jobs to their end. Each decision is stored before its effect starts.

mod endings;
mod starts;

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::{self, Scope};
use std::time::Instant;

use tokio_util::task::AbortOnDropHandle;

use super::ledger::Call;
use super::outcome::Outcome;
use super::{Run, results};
use crate::plan::{Graph, Plan, PlannedJob, is_not_met};
use crate::record::{AttemptRecord, JobRecord, JobStatus, Moment, Outline, RunStatus};
use crate::sandbox::{Brake, Halt};
use crate::schedule::{AfterFailure, Cause, Decision, Event, Growth, JobId, Rules, Scheduler};
use crate::sync::Unpoisoned;
use crate::view::Handed;
use crate::workflow::{JobName, Mode};

/// A workflow within a run: the run's own, or a child.
pub struct Frame<'a> {
    pub plan: &'a Plan,
    pub call: Option<Call>,
    pub caller: Option<JobName>,
    /// What stands before its jobs' names in the record.
    pub prefix: String,
    /// For the jobs that need no other.
    pub from_needs: &'a [Handed],
}

pub struct Ending {
    pub status: RunStatus,
    pub jobs: Vec<JobRecord>,
    pub handed: Vec<Handed>,
}

enum Message {
    Ended(JobId, Box<Outcome>),
    Interrupt,
}

struct Progress<'scope, 'env> {
    run: &'scope Run<'scope>,
    frame: &'scope Frame<'scope>,
    threads: &'scope Scope<'scope, 'env>,
    sender: Sender<Message>,
    scheduler: Scheduler,
    graph: Graph,
    records: Vec<JobRecord>,
    states: Vec<State>,
    unstored: BTreeSet<JobId>,
    /// Each with how often it has been started.
    handlers: HashMap<JobName, (Arc<PlannedJob>, usize)>,
    /// In the order in which they did.
    failed: Vec<JobId>,
    due: BTreeSet<(Instant, JobId)>,
    was_interrupted: bool,
}

#[derive(Default)]
struct State {
    /// In the run's record.
    position: usize,
    tries: u32,
    brake: Brake,
    stopped_by: Option<Cause>,
    /// Once it has ended, the files that its dependents get.
    handed: Vec<Handed>,
    /// For a handler, the jobs that it is about.
    answers_for: Vec<JobId>,
}

/// `brake` interrupts it.
pub fn drive(run: &Run<'_>, frame: &Frame<'_>, brake: &Brake) -> Ending {
    let (sender, messages) = mpsc::channel();
    let (brake, interrupter) = (brake.clone(), sender.clone());
    let _forwarder = AbortOnDropHandle::new(run.runtime.spawn(async move {
        brake.pulled().await;
        drop(interrupter.send(Message::Interrupt));
    }));
    thread::scope(|threads| {
        let mut progress = Progress::new(run, frame, threads, sender);
        if let Err(error) = progress.admit(frame.plan.jobs.clone(), None) {
            run.observer.notice(&format!("{error:#}"));
            return Ending {
                status: RunStatus::Failed,
                jobs: Vec::new(),
                handed: Vec::new(),
            };
        }
        progress.settle(&messages);
        if let Some(handler) = frame
            .plan
            .settings
            .handler
            .as_ref()
            .filter(|_| !progress.was_interrupted)
        {
            progress.start_handler(handler, progress.failed.clone());
            progress.settle(&messages);
        }
        progress.finish()
    })
}

impl<'scope, 'env> Progress<'scope, 'env> {
    fn new(
        run: &'scope Run<'scope>,
        frame: &'scope Frame<'scope>,
        threads: &'scope Scope<'scope, 'env>,
        sender: Sender<Message>,
    ) -> Self {
        let mode = frame.plan.mode();
        let stops = run.options.fail_fast || mode == Mode::Piped;
        Self {
            scheduler: Scheduler::new(Rules {
                slots: if mode == Mode::Parallel {
                    run.options.slots()
                } else {
                    NonZeroUsize::MIN
                },
                after_failure: if stops {
                    AfterFailure::Stop
                } else {
                    AfterFailure::GoOn
                },
                keeps_order: mode != Mode::Parallel,
            }),
            graph: Graph::new(frame.plan.hook),
            records: Vec::new(),
            states: Vec::new(),
            unstored: BTreeSet::new(),
            handlers: HashMap::new(),
            failed: Vec::new(),
            due: BTreeSet::new(),
            was_interrupted: false,
            run,
            frame,
            threads,
            sender,
        }
    }

    fn admit(&mut self, jobs: Vec<PlannedJob>, generator: Option<JobId>) -> anyhow::Result<()> {
        let (handlers, jobs): (Vec<_>, Vec<_>) = jobs
            .into_iter()
            .map(Arc::new)
            .partition(|planned| planned.job.is_handler);
        let names: Vec<_> = jobs
            .iter()
            .map(|planned| planned.job.name.clone())
            .collect();
        let growth = self.graph.add(jobs, generator)?;
        self.grow(growth, &names);
        for job in (0..self.records.len())
            .map(JobId)
            .filter(|job| self.records[job.0].details.failure_ignored)
        {
            self.scheduler.fail_group(self.graph.waiters_of(job), job);
        }
        for planned in handlers {
            self.handlers
                .entry(planned.job.name.clone())
                .or_insert((planned, 0));
        }
        Ok(())
    }

    fn grow(&mut self, growth: Growth, names: &[JobName]) {
        self.scheduler.grow(growth);
        names.iter().for_each(|name| self.enter(name));
    }

    fn enter(&mut self, name: &JobName) {
        let name = JobName::new(&(self.frame.prefix.clone() + name.as_str()));
        let (position, record) = self.run.ledger.unpoisoned().enter(name, self.frame.call);
        self.unstored.insert(JobId(self.records.len()));
        self.records.push(record);
        self.states.push(State {
            position,
            ..State::default()
        });
    }

    fn settle(&mut self, messages: &Receiver<Message>) {
        self.advance(Event::Begin);
        while !self.scheduler.is_settled() {
            let first = match self.due.first() {
                Some((moment, _)) => messages
                    .recv_timeout(moment.saturating_duration_since(Instant::now()))
                    .ok(),
                None => messages.recv().ok(),
            };
            // An interrupt goes first, so that nothing is started only to be stopped.
            let mut arrived: Vec<_> = first.into_iter().chain(messages.try_iter()).collect();
            arrived.sort_by_key(|message| !matches!(message, Message::Interrupt));
            for message in arrived {
                let event = match message {
                    Message::Ended(job, outcome) => self.take_outcome(job, *outcome),
                    Message::Interrupt => Event::Interrupt,
                };
                self.was_interrupted |= event == Event::Interrupt;
                self.advance(event);
            }
            while let Some(&(_, job)) = self
                .due
                .first()
                .filter(|(moment, _)| *moment <= Instant::now())
            {
                self.due.pop_first();
                self.advance(Event::Due(job));
            }
        }
    }

    fn advance(&mut self, event: Event) {
        let (mut events, mut decisions) = (VecDeque::from([event]), Vec::new());
        while let Some(event) = events.pop_front() {
            for decision in self.scheduler.handle(event) {
                match decision {
                    Decision::Set(job, status, cause) => self.set(job, status, cause),
                    Decision::Ask(job) => {
                        events.push_back(Event::Answered(job, self.admission_of(job)))
                    }
                    Decision::Stop(..) => {}
                }
                decisions.push(decision);
            }
        }
        self.store();
        for decision in decisions {
            match decision {
                Decision::Set(job, JobStatus::Running, _) => self.start(job),
                Decision::Set(_, JobStatus::Pending | JobStatus::Ready, _) | Decision::Ask(_) => {}
                Decision::Set(job, ..) => self.run.observer.job_ended(&self.records[job.0]),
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
            self.states[job.0].handed = self.left_by_needs(job);
        }
        let record = &mut self.records[job.0];
        record.status = status;
        if status == JobStatus::Running {
            self.states[job.0].tries += 1;
            (record.reason, record.details) = Default::default();
            record.note_attempt(AttemptRecord {
                status,
                reason: None,
                exit_code: None,
                started_at: Moment::now(),
                finished_at: None,
            });
        }
        self.unstored.insert(job);
    }

    fn explain(&self, job: JobId, status: JobStatus, cause: Cause) -> String {
        let planned = &self.graph[job].planned;
        match (cause, &planned.job.condition, &planned.held) {
            (Cause::Admission, Some(condition), _)
                if status == JobStatus::Skipped && !planned.is_skipped() =>
            {
                is_not_met(condition)
            }
            (Cause::Admission, _, Some(hold)) => hold.reason().to_owned(),
            (Cause::Interrupt, ..) if self.frame.call.is_some() => {
                "its caller was stopped".to_owned()
            }
            _ => results::explain(cause, &self.records),
        }
    }

    fn outline_of(&self, job: JobId) -> Outline {
        let member = &self.graph[job];
        let needs: BTreeSet<_> = member.needs.iter().map(|need| need.job).collect();
        Outline {
            profile: member.planned.job.place.to_string(),
            asks: member
                .planned
                .asks
                .iter()
                .map(ToString::to_string)
                .collect(),
            needs: needs
                .iter()
                .map(|need| self.records[need.0].name.clone())
                .collect(),
            caller: self.frame.caller.clone(),
        }
    }

    fn store(&mut self) {
        let jobs = std::mem::take(&mut self.unstored);
        let jobs = jobs.iter().copied();
        for job in jobs.clone().filter(|job| job.0 < self.graph.len()) {
            self.records[job.0].outline = self.outline_of(job);
        }
        self.run
            .ledger
            .unpoisoned()
            .store(jobs.map(|job| (self.states[job.0].position, &self.records[job.0])));
    }

    fn finish(mut self) -> Ending {
        let unused = self
            .handlers
            .iter()
            .filter(|(_, (_, starts))| *starts == 0)
            .map(|(name, _)| name.clone());
        for name in unused.collect::<BTreeSet<_>>() {
            let job = self.records.len();
            self.enter(&name);
            self.records[job].status = JobStatus::Skipped;
            self.records[job].reason = Some("it had no failure to handle".to_owned());
        }
        self.store();
        let any = |test: fn(JobStatus) -> bool| self.records.iter().any(|job| test(job.status));
        let status = match () {
            () if self.was_interrupted => RunStatus::Cancelled,
            () if any(JobStatus::is_failure) => RunStatus::Failed,
            () if any(|status| status == JobStatus::Blocked) => RunStatus::Blocked,
            () => RunStatus::Success,
        };
        Ending {
            status,
            handed: without_repeats(self.states.iter()),
            jobs: self.records,
        }
    }
}

fn without_repeats<'a>(states: impl Iterator<Item = &'a State>) -> Vec<Handed> {
    let mut seen = BTreeSet::new();
    states
        .flat_map(|state| &state.handed)
        .filter(|files| seen.insert(*files))
        .cloned()
        .collect()
}
