//! The scheduler: a pure state machine, with events in and decisions out.
//!
//! It knows jobs only by position. Every change of state goes through `Scheduler::set`, and work
//! that follows from one is queued, so a graph of any depth needs no recursion.

#[cfg(test)]
mod tests;

use std::cmp::Reverse;
use std::collections::{BTreeSet, VecDeque};
use std::num::NonZeroUsize;

use crate::record::JobStatus;
use crate::workflow::IfFailed;

/// A job's position in the plan. Among equals, the lower one starts first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct JobId(pub usize);

#[derive(Clone, Debug, Default)]
pub struct Node {
    pub needs: Vec<(JobId, IfFailed)>,
    /// Jobs that must end first, however they end.
    pub after: Vec<JobId>,
    /// Higher starts first.
    pub priority: i32,
    pub admission: Admission,
}

/// What becomes of a job once its needs are satisfied.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Admission {
    #[default]
    Run,
    Skip,
    Block,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AfterFailure {
    GoOn,
    /// Cancel the other branches. Jobs that asked to run after a failed need still do.
    Stop,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    Begin,
    /// A running job is over, with a status that has ended.
    Ended(JobId, JobStatus),
    /// Stop everything and start nothing more.
    Interrupt,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Decision {
    /// The job has a new status. `Running` asks for it to be started.
    Set(JobId, JobStatus, Option<Cause>),
    /// Ask a running job to stop. It still reports its end.
    Stop(JobId, Cause),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    Admission,
    /// `origin` is where the trouble began: `need` itself, or a job further up.
    Need {
        need: JobId,
        origin: JobId,
    },
    FailureOf(JobId),
    Interrupt,
    /// Nothing runs, yet the job still waits. A checked graph cannot cause this.
    Stuck,
}

pub struct Scheduler {
    nodes: Vec<Node>,
    followers: Vec<Vec<JobId>>,
    /// How many of each job's edges lead to jobs that have not ended.
    awaited: Vec<usize>,
    statuses: Vec<JobStatus>,
    origins: Vec<JobId>,
    /// Jobs whose last edge has just been released.
    released: VecDeque<JobId>,
    ready: BTreeSet<(Reverse<i32>, JobId)>,
    running: BTreeSet<JobId>,
    unfinished: usize,
    slots: NonZeroUsize,
    after_failure: AfterFailure,
    stopped_by: Option<Cause>,
    decisions: Vec<Decision>,
}

impl Scheduler {
    pub fn new(nodes: Vec<Node>, slots: NonZeroUsize, after_failure: AfterFailure) -> Self {
        let mut followers = vec![Vec::new(); nodes.len()];
        let mut awaited = vec![0; nodes.len()];
        for (position, node) in nodes.iter().enumerate() {
            for earlier in node.needs.iter().map(|(need, _)| need).chain(&node.after) {
                followers[earlier.0].push(JobId(position));
                awaited[position] += 1;
            }
        }
        let jobs = (0..nodes.len()).map(JobId);
        Self {
            released: jobs.clone().filter(|job| awaited[job.0] == 0).collect(),
            origins: jobs.collect(),
            statuses: vec![JobStatus::Pending; nodes.len()],
            unfinished: nodes.len(),
            ready: BTreeSet::new(),
            running: BTreeSet::new(),
            stopped_by: None,
            decisions: Vec::new(),
            nodes,
            followers,
            awaited,
            slots,
            after_failure,
        }
    }

    pub fn is_settled(&self) -> bool {
        self.unfinished == 0
    }

    pub fn handle(&mut self, event: Event) -> Vec<Decision> {
        match event {
            Event::Ended(job, status) if self.running.contains(&job) && status.has_ended() => {
                self.set(job, status, None);
                let stops_the_run = status == JobStatus::Failed
                    && self.after_failure == AfterFailure::Stop
                    && self.stopped_by.is_none();
                if stops_the_run {
                    self.stop(Cause::FailureOf(job));
                }
            }
            Event::Interrupt if self.stopped_by != Some(Cause::Interrupt) => {
                self.stop(Cause::Interrupt);
            }
            Event::Begin | Event::Ended(..) | Event::Interrupt => {}
        }
        while let Some(job) = self.released.pop_front() {
            let (status, cause) = self.verdict(job);
            self.set(job, status, cause);
        }
        while self.running.len() < self.slots.get()
            && let Some(&(_, job)) = self.ready.first()
        {
            self.set(job, JobStatus::Running, None);
        }
        self.fail_stuck_jobs();
        std::mem::take(&mut self.decisions)
    }

    fn set(&mut self, job: JobId, status: JobStatus, cause: Option<Cause>) {
        let rank = (Reverse(self.nodes[job.0].priority), job);
        self.ready.remove(&rank);
        self.running.remove(&job);
        self.statuses[job.0] = status;
        self.decisions.push(Decision::Set(job, status, cause));
        if let Some(Cause::Need { origin, .. }) = cause {
            self.origins[job.0] = origin;
        }
        match status {
            JobStatus::Pending => {}
            JobStatus::Ready => drop(self.ready.insert(rank)),
            JobStatus::Running => drop(self.running.insert(job)),
            _ => {
                self.unfinished -= 1;
                for follower in std::mem::take(&mut self.followers[job.0]) {
                    self.awaited[follower.0] -= 1;
                    if self.awaited[follower.0] == 0 {
                        self.released.push_back(follower);
                    }
                }
            }
        }
    }

    /// Judges a job only when all its needs have ended, so that their order does not matter.
    fn verdict(&self, job: JobId) -> (JobStatus, Option<Cause>) {
        let node = &self.nodes[job.0];
        let find_need = |test: fn(JobStatus, IfFailed) -> bool| {
            let mut needs = node.needs.iter();
            let &(need, _) = needs.find(|(need, edge)| test(self.statuses[need.0], *edge))?;
            let origin = self.origins[need.0];
            Some(Cause::Need { need, origin })
        };
        let failed = find_need(|status, edge| status.is_failure() && edge == IfFailed::Skip);
        let blocked = find_need(|status, _| status == JobStatus::Blocked);
        let cleans_up = find_need(|status, _| status.is_failure()).is_some();
        match (self.stopped_by, node.admission) {
            (Some(Cause::Interrupt), _) => (JobStatus::Cancelled, self.stopped_by),
            _ if failed.is_some() => (JobStatus::DepFailed, failed),
            _ if blocked.is_some() => (JobStatus::Blocked, blocked),
            (_, Admission::Skip) => (JobStatus::Skipped, Some(Cause::Admission)),
            (_, Admission::Block) => (JobStatus::Blocked, Some(Cause::Admission)),
            (Some(_), Admission::Run) if !cleans_up => (JobStatus::Cancelled, self.stopped_by),
            (_, Admission::Run) => (JobStatus::Ready, None),
        }
    }

    fn stop(&mut self, cause: Cause) {
        self.stopped_by = Some(cause);
        let stops = self.running.iter().map(|job| Decision::Stop(*job, cause));
        self.decisions.extend(stops);
        while let Some(&(_, job)) = self.ready.first() {
            self.set(job, JobStatus::Cancelled, Some(cause));
        }
    }

    fn fail_stuck_jobs(&mut self) {
        if self.running.is_empty() && !self.is_settled() {
            for job in (0..self.nodes.len()).map(JobId) {
                if !self.statuses[job.0].has_ended() {
                    self.set(job, JobStatus::Failed, Some(Cause::Stuck));
                }
            }
            self.released.clear();
        }
    }
}
