//! The scheduler: a pure state machine, with events in and decisions out.
//!
//! It knows jobs only by position. Every change of state goes through `Scheduler::set`, and work
//! that follows from one is queued, so a graph of any depth needs no recursion.

mod terms;
#[cfg(test)]
mod tests;

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap, VecDeque};

use crate::record::JobStatus;
use crate::workflow::IfFailed;

pub use terms::{
    Admission, AfterFailure, Cause, Decision, Event, Growth, JobId, Node, Pool, Rules,
};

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
    /// Among the running.
    paused: BTreeSet<JobId>,
    waiting: BTreeSet<JobId>,
    /// Ready, and holding a group.
    entitled: BTreeSet<Turn>,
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
            paused: BTreeSet::new(),
            waiting: BTreeSet::new(),
            entitled: BTreeSet::new(),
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

    pub fn is_awaited(&self, job: JobId) -> bool {
        !self.followers[job.0].is_empty()
    }

    pub fn is_stopped(&self) -> bool {
        self.stopped_by.is_some()
    }

    pub fn is_settled(&self) -> bool {
        self.unfinished == 0
    }

    pub fn handle(&mut self, event: Event) -> Vec<Decision> {
        match event {
            Event::Ended(job, status) if self.running.contains(&job) && status.has_ended() => {
                self.set(job, status, None);
                self.stop_if_it_failed(job);
            }
            Event::Postponed(job) if self.running.contains(&job) || self.asked.remove(&job) => {
                match self.verdict(job) {
                    (JobStatus::Cancelled, cause) => self.set(job, JobStatus::Cancelled, cause),
                    _ => self.set(job, JobStatus::Waiting, None),
                }
            }
            Event::Due(job) if self.waiting.contains(&job) => self.set(job, JobStatus::Ready, None),
            Event::Granted(job) if self.waiting.contains(&job) || self.asked.remove(&job) => {
                self.nodes[job.0].queues = false;
                self.set(job, JobStatus::Ready, None);
                self.entitled.insert(self.turn_of(job));
            }
            Event::Paused(job, is_paused) if self.running.contains(&job) => {
                let _ = if is_paused {
                    self.paused.insert(job)
                } else {
                    self.paused.remove(&job)
                };
                self.decisions.push(Decision::Pause(job, is_paused));
            }
            Event::Cancel(job) if self.running.contains(&job) => {
                self.decisions.push(Decision::Stop(job, Cause::Request))
            }
            Event::Cancel(job)
                if !self.statuses[job.0].has_ended()
                    && self.nodes[job.0].admission != Admission::Restore =>
            {
                self.set(job, JobStatus::Cancelled, Some(Cause::Request));
            }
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
                _ if self.statuses[job.0].has_ended() => {}
                (JobStatus::Pending, _) => {
                    self.asked.insert(job);
                    self.decisions.push(Decision::Ask(job));
                }
                (status, cause) => {
                    self.set(job, status, cause);
                    // A failure that is kept from an earlier process had stopped that one.
                    self.stop_if_it_failed(job);
                }
            }
        }
    }

    fn stop_if_it_failed(&mut self, job: JobId) {
        let stops_the_run = self.statuses[job.0] == JobStatus::Failed
            && (self.rules.after_failure == AfterFailure::Stop || self.nodes[job.0].stops_the_run)
            && self.stopped_by.is_none();
        if stops_the_run {
            self.stop(Cause::FailureOf(job));
        }
    }

    fn turn_of(&self, job: JobId) -> Turn {
        (
            Reverse(self.nodes[job.0].priority),
            self.nodes[job.0].rank,
            job,
        )
    }

    fn next_to_start(&self) -> Option<Turn> {
        let is_overtaking =
            self.rules.keeps_order && !(self.waiting.is_empty() && self.paused.is_empty());
        let has_room =
            !is_overtaking && self.running.len() - self.paused.len() < self.rules.slots.get();
        let entitled = self.entitled.iter().find(|turn| self.ready.contains(turn));
        entitled
            .or(self.ready.first().filter(|_| has_room))
            .copied()
            .filter(|_| self.asked.is_empty())
    }

    fn fill_slots(&mut self) {
        while let Some(turn @ (.., job)) = self.next_to_start() {
            self.ready.remove(&turn);
            let pool = self.nodes[job.0]
                .pool
                .map(|pool| (self.pools.entry(pool.first).or_default(), pool.size));
            match pool {
                Some((pool, size)) if pool.running == size.get() => drop(pool.parked.insert(turn)),
                _ if self.nodes[job.0].queues => {
                    self.asked.insert(job);
                    self.decisions.push(Decision::Queue(job));
                }
                _ => self.set(job, JobStatus::Running, None),
            }
        }
    }

    fn set(&mut self, job: JobId, status: JobStatus, cause: Option<Cause>) {
        let (node, turn) = (&self.nodes[job.0], self.turn_of(job));
        let was_running = self.running.remove(&job);
        if let Some(pool) = node
            .pool
            .map(|pool| self.pools.entry(pool.first).or_default())
        {
            pool.running =
                pool.running + usize::from(status == JobStatus::Running) - usize::from(was_running);
            pool.parked.remove(&turn);
            // It gives up its place in the pool, or the chance of one.
            if !matches!(status, JobStatus::Running | JobStatus::Ready) {
                self.ready.extend(pool.parked.pop_first());
            }
        }
        self.ready.remove(&turn);
        self.entitled.remove(&turn);
        self.waiting.remove(&job);
        self.paused.remove(&job);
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
            (_, Admission::Restore) => (JobStatus::Pending, None),
            (_, Admission::Keep(status)) => (
                status,
                (status == JobStatus::DriftDropped).then_some(Cause::Admission),
            ),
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
