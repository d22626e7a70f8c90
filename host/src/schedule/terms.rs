//! What the scheduler is given and told, and what it decides.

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
    /// When it could start, it must first get its concurrency group.
    pub queues: bool,
    /// Its failure does, whatever the rules say.
    pub stops_the_run: bool,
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
    /// It is asked about whatever became of its needs, since it may have ended before.
    Restore,
    /// It ends so, whatever became of its needs.
    Keep(JobStatus),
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
    /// A running job has failed and waits for another attempt, or a queued job must wait.
    Postponed(JobId),
    /// The wait for another attempt is over.
    Due(JobId),
    /// A queued job has its group. Other runs wait for it now, so it does not wait for a slot.
    Granted(JobId),
    /// A running job waits for the user and needs no slot meanwhile, or waits no longer.
    Paused(JobId, bool),
    /// Stop one job.
    Cancel(JobId),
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
    /// Answered by `Granted` or `Postponed`.
    Queue(JobId),
    Pause(JobId, bool),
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
    Request,
    /// Nothing runs, yet the job still waits. A checked graph cannot cause this.
    Stuck,
}
