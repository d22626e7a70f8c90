//! Takes one workflow's jobs to their end.

mod admission;
mod decisions;
mod dispatch;
mod endings;
mod hands;
mod starts;
mod strangers;
mod ticket;
mod waits;

use std::collections::{BTreeSet, HashMap};
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::{self, Scope};
use std::time::{Duration, Instant};

use tokio_util::task::AbortOnDropHandle;

use super::Run;
use super::attempt::Pause;
use super::outcome::Outcome;
use super::remote::{Hop, SentPause};
use crate::digest::Digest;
use crate::plan::{Graph, Plan, PlannedJob};
use crate::record::Handed;
use crate::record::{Call, JobRecord, JobStatus, RunStatus};
use crate::sandbox::Brake;
use crate::schedule::{AfterFailure, Cause, Event, JobId, Rules, Scheduler};
use crate::store::{Errands, Queued};
use crate::sync::Unpoisoned;
use crate::workflow::{JobName, Mode};
use hands::Hands;
use ticket::Ticket;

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
    /// How a worker finds its jobs.
    pub route: Vec<Hop>,
}

impl<'a> Frame<'a> {
    /// The run's own.
    pub fn of(plan: &'a Plan) -> Self {
        Self {
            plan,
            call: None,
            caller: None,
            prefix: String::new(),
            from_needs: &[],
            groups: &[],
            route: Vec::new(),
        }
    }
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
    /// Of an attempt that a worker has.
    Heard(JobId, Box<Queued>),
    Interrupt,
}

struct Progress<'scope, 'env> {
    run: &'scope Run<'scope>,
    frame: &'scope Frame<'scope>,
    hands: Hands<'scope, 'env>,
    sender: Sender<Message>,
    scheduler: Scheduler,
    graph: Graph,
    records: Vec<JobRecord>,
    states: Vec<State>,
    unstored: BTreeSet<JobId>,
    /// They are stored with those.
    errands: Errands,
    /// Of the jobs that were generated.
    generators: HashMap<JobName, JobId>,
    /// Each with how often it has been started.
    handlers: HashMap<JobName, (Arc<PlannedJob>, usize)>,
    /// In the order in which they did.
    failed: Vec<JobId>,
    due: BTreeSet<(Instant, JobId)>,
    background: Vec<PlannedJob>,
    tickets: HashMap<JobId, Ticket>,
    /// Those whose ticket is not the first yet.
    queued: BTreeSet<JobId>,
    unapproved: BTreeSet<JobId>,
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
    /// What its worker last said that it waits for.
    pause: Option<SentPause>,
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
            errands: Errands::default(),
            generators: HashMap::new(),
            handlers: HashMap::new(),
            failed: Vec::new(),
            due: BTreeSet::new(),
            background: Vec::new(),
            tickets: HashMap::new(),
            queued: BTreeSet::new(),
            unapproved: BTreeSet::new(),
            was_interrupted: false,
            cancelled_because: None,
            run,
            frame,
            hands: Hands::new(threads),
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
            self.receive(first.into_iter().chain(messages.try_iter()).collect());
            let mut events = Vec::new();
            if tick <= Instant::now() {
                (events, tick) = (self.cancellations(), Instant::now() + TICK);
                events.extend(self.approvals());
            }
            events.extend(self.ended_waits());
            if !events.is_empty() {
                self.advance(events);
            }
        }
    }

    /// Ends that arrive together are stored together.
    fn receive(&mut self, mut arrived: Vec<Message>) {
        // An interrupt goes first, so that nothing is started only to be stopped.
        arrived.sort_by_key(|message| !matches!(message, Message::Interrupt));
        let (mut outcomes, mut news) = (Vec::new(), Vec::new());
        for message in arrived {
            match message {
                Message::Interrupt => self.advance([Event::Interrupt]),
                Message::Paused(job, pause) => self.pause(job, pause),
                Message::Ended(job, outcome) => outcomes.push((job, outcome)),
                Message::Heard(job, queued) => news.push((job, queued)),
            }
        }
        let ends = outcomes
            .into_iter()
            .map(|(job, outcome)| self.take_outcome(job, *outcome));
        let ends: Vec<_> = ends.collect();
        if !ends.is_empty() {
            self.advance(ends);
        }
        if !news.is_empty() {
            self.hear(news);
        }
    }

    fn pause(&mut self, job: JobId, pause: Pause) {
        let (record, (step, reason)) = (&mut self.records[job.0], pause.unzip());
        let answered = std::mem::replace(&mut record.lineage.awaits_approval, step);
        record.reason.clone_from(&reason);
        self.advance([Event::Paused(job, step.is_some())]);
        if let Some(reason) = reason {
            let name = self.records[job.0].name.as_str().replace('\'', "'\\''");
            self.tell(
                job,
                &format!(
                    "{reason}; `pinfold approve {} '{name}'{}` gives it",
                    self.run.id,
                    if self.run.lead.is_some() {
                        " --database URL"
                    } else {
                        ""
                    }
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
