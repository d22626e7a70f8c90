//! Takes one workflow's jobs to their end. Each decision is stored before its effect starts.

mod admission;
mod endings;
mod starts;
mod waits;

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::{self, Scope};
use std::time::{Duration, Instant};

use tokio_util::task::AbortOnDropHandle;

use super::attempt::Pause;
use super::outcome::Outcome;
use super::{Run, results};
use crate::digest::Digest;
use crate::plan::{Graph, Plan, PlannedJob, is_not_met};
use crate::record::{AttemptRecord, Call, JobRecord, JobStatus, Moment, RunStatus};
use crate::sandbox::{Brake, Halt};
use crate::schedule::{AfterFailure, Cause, Decision, Event, JobId, Rules, Scheduler};
use crate::store::Ticket;
use crate::sync::Unpoisoned;
use crate::view::Handed;
use crate::workflow::{IfFailed, JobName, Mode};

/// How often other processes' requests and groups are looked at.
const TICK: Duration = Duration::from_millis(50);

/// A workflow within a run: the run's own, or a child.
pub struct Frame<'a> {
    pub plan: &'a Plan,
    pub call: Option<Call>,
    pub caller: Option<JobName>,
    /// What stands before its jobs' names in the record.
    pub prefix: String,
    /// For the jobs that need no other.
    pub from_needs: &'a [Handed],
    /// The concurrency groups that its callers hold.
    pub groups: &'a [Digest],
}

pub struct Ending {
    pub status: RunStatus,
    /// Jobs are left for another process.
    pub has_background: bool,
    pub jobs: Vec<JobRecord>,
    pub handed: Vec<Handed>,
}

enum Message {
    Ended(JobId, Box<Outcome>),
    Paused(JobId, Pause),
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
    background: Vec<PlannedJob>,
    tickets: HashMap<JobId, Ticket>,
    /// Those whose ticket is not the first yet.
    queued: BTreeSet<JobId>,
    was_interrupted: bool,
    cancelled_because: Option<String>,
}

#[derive(Default)]
struct State {
    /// In the run's record.
    position: usize,
    tries: u32,
    brake: Brake,
    stopped_by: Option<Cause>,
    cancelled_because: Option<String>,
    /// Why its attempt cannot run.
    fault: Option<String>,
    /// It was to be kept from an earlier process, but could not be.
    is_rerun: bool,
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
        let result = progress.run_all(&messages);
        let mut ending = progress.finish();
        if let Err(error) = result {
            run.observer.notice(&format!("{error:#}"));
            ending.status = RunStatus::Failed;
        }
        ending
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
            background: Vec::new(),
            tickets: HashMap::new(),
            queued: BTreeSet::new(),
            was_interrupted: false,
            cancelled_because: None,
            run,
            frame,
            threads,
            sender,
        }
    }

    fn run_all(&mut self, messages: &Receiver<Message>) -> anyhow::Result<()> {
        self.admit(self.frame.plan.jobs.clone(), None)?;
        self.settle(messages);
        if !self.background.is_empty() {
            if !self.scheduler.is_stopped() && self.run.ledger.unpoisoned().is_stored() {
                return Ok(());
            }
            // They are cancelled here, or run here since no other process could know of them.
            let background = std::mem::take(&mut self.background);
            self.add(background, None)?;
            self.settle(messages);
        }
        if let Some(handler) = self
            .frame
            .plan
            .settings
            .handler
            .as_ref()
            .filter(|_| !self.was_interrupted)
        {
            self.start_handler(handler, self.failed.clone());
            self.settle(messages);
        }
        Ok(())
    }

    fn settle(&mut self, messages: &Receiver<Message>) {
        // What was asked while no process had the run comes before any start.
        let early = if self.run.continuation.is_some() {
            self.cancellations()
        } else {
            Vec::new()
        };
        self.advance(early.into_iter().chain([Event::Begin]));
        let mut tick = Instant::now() + TICK;
        while !self.scheduler.is_settled() {
            let wake = self
                .due
                .first()
                .map_or(tick, |(moment, _)| tick.min(*moment));
            let first = messages.recv_timeout(wake.saturating_duration_since(Instant::now()));
            // An interrupt goes first, so that nothing is started only to be stopped.
            let mut arrived: Vec<_> = first.into_iter().chain(messages.try_iter()).collect();
            arrived.sort_by_key(|message| !matches!(message, Message::Interrupt));
            for message in arrived {
                self.receive(message);
            }
            let mut events = Vec::new();
            if tick <= Instant::now() {
                (events, tick) = (self.cancellations(), Instant::now() + TICK);
            }
            events.extend(self.ended_waits());
            if !events.is_empty() {
                self.advance(events);
            }
        }
    }

    fn receive(&mut self, message: Message) {
        match message {
            Message::Interrupt => self.advance([Event::Interrupt]),
            Message::Ended(job, outcome) => {
                let event = self.take_outcome(job, *outcome);
                self.advance([event]);
            }
            Message::Paused(job, pause) => {
                let (record, (step, reason)) = (&mut self.records[job.0], pause.unzip());
                let answered = std::mem::replace(&mut record.lineage.awaits_approval, step);
                record.reason.clone_from(&reason);
                self.advance([Event::Paused(job, step.is_some())]);
                if let Some(reason) = reason {
                    let name = self.records[job.0].name.as_str().replace('\'', "'\\''");
                    self.tell(
                        job,
                        &format!(
                            "{reason}; `pinfold approve {} '{name}'` gives it",
                            self.run.id
                        ),
                    );
                    self.store();
                }
                // Only now that the job is stored as waiting no longer can no further answer come.
                answered.inspect(|step| {
                    self.run
                        .ledger
                        .unpoisoned()
                        .forget_answers(self.states[job.0].position, *step)
                });
            }
        }
    }

    fn advance(&mut self, events: impl IntoIterator<Item = Event>) {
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
        self.store();
        for decision in decisions {
            match decision {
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
        let record = &mut self.records[job.0];
        record.status = status;
        if status == JobStatus::Running {
            self.states[job.0].tries += 1;
            (
                record.reason,
                record.details,
                record.lineage.awaits_approval,
            ) = Default::default();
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

    fn store(&mut self) {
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
        );
    }

    fn record_unused_handlers(&self) {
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
                ledger.store([(position, &record)].into_iter());
            }
        }
    }

    fn finish(self) -> Ending {
        if self.background.is_empty() {
            self.record_unused_handlers();
        }
        let any = |wanted: JobStatus| self.records.iter().any(|job| job.status == wanted);
        let status = match () {
            () if self.was_interrupted => RunStatus::Cancelled,
            () if any(JobStatus::Failed) || any(JobStatus::DriftDropped) => RunStatus::Failed,
            () if any(JobStatus::Cancelled) => RunStatus::Cancelled,
            () if any(JobStatus::DepFailed) => RunStatus::Failed,
            () if any(JobStatus::Blocked) => RunStatus::Blocked,
            () => RunStatus::Success,
        };
        Ending {
            status,
            has_background: !self.background.is_empty(),
            handed: without_repeats(self.records.iter()),
            jobs: self.records,
        }
    }
}

fn without_repeats<'a>(jobs: impl Iterator<Item = &'a JobRecord>) -> Vec<Handed> {
    let mut seen = BTreeSet::new();
    jobs.flat_map(|job| &job.lineage.handed)
        .filter(|files| seen.insert(*files))
        .cloned()
        .collect()
}
