//! The scheduler: a pure state machine, with events in and decisions out.
//!
//! It knows jobs only by position. Every change of state goes through `Scheduler::set`, and work
//! that follows from one is queued, so a graph of any depth needs no recursion.

#[cfg(test)]
mod tests;

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap, VecDeque};
use std::num::NonZeroUsize;

use crate::record::JobStatus;
use crate::workflow::IfFailed;

/// A job's position among those that the scheduler has been given.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct JobId(pub usize);

#[derive(Clone, Debug, Default)]
pub struct Node {
    pub needs: Vec<(JobId, IfFailed)>,
    /// Jobs that must end first, however they end.
    pub after: Vec<JobId>,
    /// Higher starts first.
    pub priority: i32,
    /// Among equals, lower starts first. A generated job has its generator's.
    pub rank: JobId,
    pub pool: Option<Pool>,
    pub admission: Admission,
}

/// Jobs of which only so many run at once. It is known by the first of them.
#[derive(Clone, Copy, Debug)]
pub struct Pool {
    pub first: JobId,
    pub size: NonZeroUsize,
}

/// More jobs, and more needs for jobs that still wait.
pub struct Growth {
    pub nodes: Vec<Node>,
    pub needs: Vec<(JobId, (JobId, IfFailed))>,
}

#[derive(Clone, Copy, Debug)]
pub struct Rules {
    pub slots: NonZeroUsize,
    pub after_failure: AfterFailure,
    /// No job overtakes one that waits to be retried.
    pub keeps_order: bool,
}

/// What becomes of a job once its needs are satisfied.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Admission {
    #[default]
    Run,
    Skip,
    Block,
    /// It depends on what became of its needs.
    Ask,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AfterFailure {
    GoOn,
    /// Cancel the other branches. Jobs that asked to run after a failed need still do.
    Stop,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// Decide about the jobs that have been added.
    Begin,
    /// Answers [`Decision::Ask`]. No job starts while a question is open.
    Answered(JobId, Admission),
    /// A running job has failed, and waits for another attempt.
    Postponed(JobId),
    /// That wait is over.
    Due(JobId),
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
    Ask(JobId),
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

type Turn = (Reverse<i32>, JobId, JobId);

#[derive(Default)]
struct PoolState {
    running: usize,
    /// Ready, but with no room in the pool.
    parked: BTreeSet<Turn>,
}

pub struct Scheduler {
    rules: Rules,
    nodes: Vec<Node>,
    followers: Vec<Vec<JobId>>,
    /// How many of each job's edges lead to jobs that have not ended.
    awaited: Vec<usize>,
    statuses: Vec<JobStatus>,
    origins: Vec<JobId>,
    failed_groups: HashMap<JobId, JobId>,
    /// Jobs whose last edge has just been released.
    released: VecDeque<JobId>,
    asked: BTreeSet<JobId>,
    ready: BTreeSet<Turn>,
    pools: HashMap<JobId, PoolState>,
    running: BTreeSet<JobId>,
    waiting: BTreeSet<JobId>,
    unfinished: usize,
    stopped_by: Option<Cause>,
    decisions: Vec<Decision>,
}

impl Scheduler {
    pub fn new(rules: Rules) -> Self {
        Self {
            rules,
            nodes: Vec::new(),
            followers: Vec::new(),
            awaited: Vec::new(),
            statuses: Vec::new(),
            origins: Vec::new(),
            failed_groups: HashMap::new(),
            released: VecDeque::new(),
            asked: BTreeSet::new(),
            ready: BTreeSet::new(),
            pools: HashMap::new(),
            running: BTreeSet::new(),
            waiting: BTreeSet::new(),
            unfinished: 0,
            stopped_by: None,
            decisions: Vec::new(),
        }
    }

    /// It takes effect with the next event.
    pub fn grow(&mut self, growth: Growth) {
        let (first, count) = (self.nodes.len(), self.nodes.len() + growth.nodes.len());
        self.followers.resize(count, Vec::new());
        self.awaited.resize(count, 0);
        self.statuses.resize(count, JobStatus::Pending);
        self.origins.extend((first..count).map(JobId));
        self.unfinished += growth.nodes.len();
        for (job, node) in (first..).map(JobId).zip(growth.nodes) {
            for earlier in node.needs.iter().map(|(need, _)| need).chain(&node.after) {
                self.wait_for(job, *earlier);
            }
            self.released
                .extend((self.awaited[job.0] == 0).then_some(job));
            self.nodes.push(node);
        }
        for (job, need) in growth.needs {
            self.wait_for(job, need.0);
            self.nodes[job.0].needs.push(need);
        }
    }

    /// For these jobs `generator` counts as failed, however it ends.
    pub fn fail_group(&mut self, waiters: Vec<JobId>, generator: JobId) {
        self.failed_groups
            .extend(waiters.into_iter().map(|waiter| (waiter, generator)));
    }

    fn wait_for(&mut self, job: JobId, earlier: JobId) {
        if !self.statuses[earlier.0].has_ended() {
            self.followers[earlier.0].push(job);
            self.awaited[job.0] += 1;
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
                    && self.rules.after_failure == AfterFailure::Stop
                    && self.stopped_by.is_none();
                if stops_the_run {
                    self.stop(Cause::FailureOf(job));
                }
            }
            Event::Postponed(job) if self.running.contains(&job) => match self.verdict(job) {
                (JobStatus::Cancelled, cause) => self.set(job, JobStatus::Cancelled, cause),
                _ => self.set(job, JobStatus::Waiting, None),
            },
            Event::Due(job) if self.waiting.contains(&job) => self.set(job, JobStatus::Ready, None),
            Event::Answered(job, admission) if self.asked.remove(&job) => {
                self.nodes[job.0].admission = admission;
                self.released.push_back(job);
            }
            Event::Interrupt if self.stopped_by != Some(Cause::Interrupt) => {
                self.stop(Cause::Interrupt)
            }
            _ => {}
        }
        loop {
            self.judge_released();
            self.fill_slots();
            let is_idle =
                self.running.is_empty() && self.waiting.is_empty() && self.asked.is_empty();
            if self.is_settled() || !is_idle {
                return std::mem::take(&mut self.decisions);
            }
            self.break_deadlock();
        }
    }

    fn judge_released(&mut self) {
        while let Some(job) = self.released.pop_front() {
            match self.verdict(job) {
                (JobStatus::Pending, _) => {
                    self.asked.insert(job);
                    self.decisions.push(Decision::Ask(job));
                }
                (status, cause) => self.set(job, status, cause),
            }
        }
    }

    fn fill_slots(&mut self) {
        let is_held =
            !self.asked.is_empty() || (self.rules.keeps_order && !self.waiting.is_empty());
        while !is_held
            && self.running.len() < self.rules.slots.get()
            && let Some(turn @ (.., job)) = self.ready.pop_first()
        {
            let pool = self.nodes[job.0]
                .pool
                .map(|pool| (self.pools.entry(pool.first).or_default(), pool.size));
            match pool {
                Some((pool, size)) if pool.running == size.get() => drop(pool.parked.insert(turn)),
                _ => self.set(job, JobStatus::Running, None),
            }
        }
    }

    fn set(&mut self, job: JobId, status: JobStatus, cause: Option<Cause>) {
        let node = &self.nodes[job.0];
        let turn = (Reverse(node.priority), node.rank, job);
        let was_running = self.running.remove(&job);
        if let Some(pool) = node
            .pool
            .map(|pool| self.pools.entry(pool.first).or_default())
        {
            pool.running =
                pool.running + usize::from(status == JobStatus::Running) - usize::from(was_running);
            if was_running {
                self.ready.extend(pool.parked.pop_first());
            }
            pool.parked.remove(&turn);
        }
        self.ready.remove(&turn);
        self.waiting.remove(&job);
        self.statuses[job.0] = status;
        self.decisions.push(Decision::Set(job, status, cause));
        if let Some(Cause::Need { origin, .. }) = cause {
            self.origins[job.0] = origin;
        }
        match status {
            JobStatus::Pending => {}
            JobStatus::Ready => drop(self.ready.insert(turn)),
            JobStatus::Running => drop(self.running.insert(job)),
            JobStatus::Waiting => drop(self.waiting.insert(job)),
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
    /// `Pending` means that it must be asked about.
    fn verdict(&self, job: JobId) -> (JobStatus, Option<Cause>) {
        let node = &self.nodes[job.0];
        let find_need = |test: fn(JobStatus, IfFailed) -> bool| {
            let mut needs = node.needs.iter();
            let &(need, _) = needs.find(|(need, edge)| test(self.statuses[need.0], *edge))?;
            let origin = self.origins[need.0];
            Some(Cause::Need { need, origin })
        };
        let of_group = self
            .failed_groups
            .get(&job)
            .map(|&need| Cause::Need { need, origin: need });
        let failed =
            find_need(|status, edge| status.is_failure() && edge == IfFailed::Skip).or(of_group);
        let blocked = find_need(|status, _| status == JobStatus::Blocked);
        let cleans_up = find_need(|status, _| status.is_failure()).is_some();
        match (self.stopped_by, node.admission) {
            (Some(Cause::Interrupt), _) => (JobStatus::Cancelled, self.stopped_by),
            _ if failed.is_some() => (JobStatus::DepFailed, failed),
            _ if blocked.is_some() => (JobStatus::Blocked, blocked),
            (_, Admission::Skip) => (JobStatus::Skipped, Some(Cause::Admission)),
            (_, Admission::Block) => (JobStatus::Blocked, Some(Cause::Admission)),
            (Some(_), _) if !cleans_up => (JobStatus::Cancelled, self.stopped_by),
            (_, Admission::Ask) => (JobStatus::Pending, None),
            (_, Admission::Run) => (JobStatus::Ready, None),
        }
    }

    fn stop(&mut self, cause: Cause) {
        self.stopped_by = Some(cause);
        let stops = self.running.iter().map(|job| Decision::Stop(*job, cause));
        self.decisions.extend(stops);
        for job in (0..self.nodes.len()).map(JobId) {
            if matches!(self.statuses[job.0], JobStatus::Ready | JobStatus::Waiting) {
                self.set(job, JobStatus::Cancelled, Some(cause));
            }
        }
    }

    /// A generated job can need one whose turn comes after a job that waits for its group. Needs
    /// win: with nothing running, a job that waits only for its turn may go.
    fn break_deadlock(&mut self) {
        let has_ended = |job: &JobId| self.statuses[job.0].has_ended();
        let unended: Vec<_> = (0..self.nodes.len())
            .map(JobId)
            .filter(|job| !has_ended(job))
            .collect();
        let free = unended.iter().find(|job| {
            self.nodes[job.0]
                .needs
                .iter()
                .all(|(need, _)| has_ended(need))
        });
        if let Some(&job) = free {
            for earlier in std::mem::take(&mut self.nodes[job.0].after) {
                self.followers[earlier.0].retain(|follower| *follower != job);
            }
            return self.released.push_back(job);
        }
        for job in unended {
            self.set(job, JobStatus::Failed, Some(Cause::Stuck));
        }
        self.released.clear();
    }
}
