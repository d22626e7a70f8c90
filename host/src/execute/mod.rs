//! Carries out a plan: feeds the scheduler, stores what it decides, and gives each job a thread.

mod approval;
mod artifacts;
mod attempt;
mod builtin;
mod capture;
mod conditions;
mod exchange;
mod gate;
mod grants;
mod guest;
mod invocation;
mod kept;
mod ledger;
mod local;
mod memo;
mod message;
mod offspring;
mod outcome;
mod output;
mod progress;
mod remote;
mod results;
mod screen;
mod shortcut;
mod signals;
mod source_lines;
mod steps;
mod task;
mod tools;
mod variables;
mod watchdog;
mod wind_up;

use std::collections::BTreeMap;
use std::fs::File;
use std::num::NonZeroUsize;
use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use anyhow::{Result, anyhow};
use bytes::Bytes;
use tokio::runtime::{Handle, Runtime};
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio_util::sync::CancellationToken;

use crate::config::Config;
use crate::dirs::UserDirs;
use crate::git::Checkout;
use crate::plan::{Plan, Subject};
use crate::policy::Budget;
use crate::record::{Observer, RunId, RunRecord, RunStatus};
use crate::sandbox::{Brake, Engine, Family, Halt, process};
use crate::secrets::Secrets;
use crate::store::Claim;
use crate::sync::{PROCESSORS, Unpoisoned};
use crate::view::{Journal, Undone, Untracked, Verdicts, Workspace, undo_attempts};
use crate::workflow::Job;
use ledger::Ledger;
use progress::{Ending, Frame};

pub use attempt::ROOT_UNTIL_KNOWN;
pub use conditions::ask_conditions;
pub use ledger::Start;
pub use remote::{Assignment, Away, Lead, SentContexts, amend, serve};

/// Where a run takes place, and for whom.
pub struct Setting {
    pub checkout: Checkout,
    pub dirs: UserDirs,
    pub config: Config,
}

#[derive(Clone, Default)]
pub struct Options {
    pub trigger: Trigger,
    pub purpose: Purpose,
    pub slots: Option<NonZeroUsize>,
    pub fail_fast: bool,
    /// `$1` and on, for every job.
    pub arguments: Vec<String>,
    /// Each job gets all of it on its standard input.
    pub input: Option<Bytes>,
    pub streams: Streams,
    pub budget: Option<Budget>,
    /// The names and tags of the jobs that the user wants left out.
    pub skipped: Vec<String>,
    /// An approval may be asked for at the terminal.
    pub may_prompt: bool,
    /// The result cache is neither read nor written.
    pub skips_cache: bool,
    pub rehearsal: Option<Rehearsal>,
    pub away: Option<Away>,
    /// Stands in for signals, in a process that has several runs.
    pub stop: Option<Brake>,
    /// A fork or an unknown actor has started the run.
    pub is_a_stranger_s: bool,
}

/// A job is tried alone: its needs and secrets are made up, and the jobs that it generates are only checked.
#[derive(Clone)]
pub struct Rehearsal {
    pub needs: serde_json::Value,
    pub secrets: BTreeMap<String, String>,
}

impl Options {
    /// By default more than there are processors, since many jobs only wait.
    pub fn slots(&self) -> NonZeroUsize {
        let usual = || NonZeroUsize::MIN.saturating_add((2 * *PROCESSORS).max(8) - 1);
        self.slots.unwrap_or_else(usual)
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Trigger {
    #[default]
    ByHand,
    Git,
    /// `pinfold serve` has started it.
    Server,
}

impl Trigger {
    pub fn untracked(self) -> Untracked {
        match self {
            Self::ByHand => Untracked::Shown,
            Self::Git | Self::Server => Untracked::Hidden,
        }
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Purpose {
    #[default]
    Jobs,
    /// Only the exit codes count: nothing is applied, and nothing is recorded.
    Conditions,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Streams {
    /// Jobs' output goes to the observer.
    #[default]
    Captured,
    /// The one job has pinfold's own standard streams.
    PassedThrough,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Continuation {
    Detached,
    Resumed,
}

pub struct Executed {
    /// Its status is `Running` if background jobs are left.
    pub record: RunRecord,
    /// Of the jobs that have ended.
    pub status: RunStatus,
    pub claim: Option<Claim>,
}

/// What all of a run's jobs share.
struct Run<'a> {
    id: &'a RunId,
    continuation: Option<Continuation>,
    plan: &'a Plan,
    subject: &'a Subject,
    setting: &'a Setting,
    options: &'a Options,
    observer: Arc<dyn Observer>,
    ledger: Mutex<Ledger>,
    /// Only those of the jobs that have their grants.
    secrets: Mutex<Arc<Secrets>>,
    kept: kept::Kept,
    screenings: Mutex<screen::Screenings>,
    verdicts: Verdicts,
    /// Each workflow has its own scheduler, so this keeps them within `-j` together.
    slots: Semaphore,
    /// How many jobs have been generated or called.
    offspring: AtomicUsize,
    /// Held by the approval that is being asked for there.
    terminal: Mutex<()>,
    /// Taken by the first job that has to do with artifacts.
    hold_on_artifacts: OnceLock<Option<File>>,
    workspace: Workspace<'a>,
    runtime: Handle,
    engine: OnceLock<Result<Engine>>,
    /// Cancelled when the user will not wait for jobs to stop by themselves.
    impatience: CancellationToken,
    /// Present in the worker that leads the run.
    lead: Option<Arc<Lead>>,
    /// In a worker, the number of the first change set that the workspace lacks.
    next_revision: Mutex<usize>,
    turn_to_revise: Mutex<()>,
}

type Surroundings<'a> = (&'a Plan, &'a Subject, &'a Setting, &'a Options);

impl<'a> Run<'a> {
    fn new(
        id: &'a RunId,
        ledger: Ledger,
        (plan, subject, setting, options): Surroundings<'a>,
        observer: Arc<dyn Observer>,
        runtime: &Runtime,
    ) -> Result<Self> {
        let Setting {
            checkout,
            dirs,
            config,
        } = setting;
        let content = (subject.content.clone(), plan.files_of_builtins());
        Ok(Self {
            workspace: Workspace::open(id, checkout, content, dirs, config.cache.size)?,
            continuation: ledger.continuation,
            lead: ledger.lead.clone(),
            ledger: ledger.into(),
            secrets: Mutex::new(Arc::new(match &options.rehearsal {
                Some(rehearsal) => Secrets::of(rehearsal.secrets.clone())?,
                None => {
                    let granted = plan.jobs.iter().filter(|planned| planned.held.is_none());
                    Secrets::load(
                        granted
                            .flat_map(|planned| secrets_of(&planned.job, options))
                            .collect(),
                        checkout,
                        dirs,
                    )
                }
            })),
            slots: Semaphore::new(options.slots().get().min(Semaphore::MAX_PERMITS)),
            kept: Default::default(),
            screenings: Mutex::default(),
            verdicts: Verdicts::open(&checkout.root, dirs, !options.skips_cache)?,
            offspring: AtomicUsize::new(0),
            terminal: Mutex::default(),
            hold_on_artifacts: OnceLock::new(),
            runtime: runtime.handle().clone(),
            engine: OnceLock::new(),
            impatience: CancellationToken::new(),
            next_revision: (options.away.as_ref().map_or(0, |away| away.first_revision)).into(),
            turn_to_revise: Mutex::default(),
            id,
            plan,
            subject,
            setting,
            options,
            observer,
        })
    }

    /// For a job that has come by its grant since the run began.
    fn unlock_secrets(&self, job: &Job) {
        let (mut secrets, Setting { checkout, dirs, .. }) =
            (self.secrets.unpoisoned(), self.setting);
        let mut names = secrets.names.clone();
        names.extend(secrets_of(job, self.options));
        if names != secrets.names {
            *secrets = Secrets::load(names, checkout, dirs).into();
        }
    }

    fn take_slot(&self, brake: &Brake) -> Result<SemaphorePermit<'_>, Halt> {
        if let Ok(slot) = self.slots.try_acquire() {
            return Ok(slot);
        }
        self.runtime.block_on(async {
            tokio::select! {
                Ok(slot) = self.slots.acquire() => Ok(slot),
                halt = brake.pulled() => Err(halt),
            }
        })
    }

    fn engine(&self) -> Result<&Engine> {
        let engine = self.engine.get_or_init(|| Engine::of(&self.setting.dirs));
        engine
            .as_ref()
            .map_err(|error| anyhow!("cannot start wasmtime: {error:#}"))
    }
}

/// By the names that they are stored under.
fn secrets_of(job: &Job, options: &Options) -> Vec<String> {
    let is_offered = |name: &String| {
        (options.away.as_ref()).is_none_or(|away| away.ceiling.secrets.contains(name))
    };
    job.all_secrets()
        .map(|name| job.key_of_secret(name))
        .filter(is_offered)
        .collect()
}

fn new_runtime() -> Result<Runtime> {
    process::allow_many_open_files();
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    Ok(builder.worker_threads(2).enable_all().build()?)
}

pub fn execute(
    start: Start,
    plan: &Plan,
    subject: &Subject,
    setting: &Setting,
    options: &Options,
    observer: Arc<dyn Observer>,
) -> Result<Executed> {
    let runtime = new_runtime()?;
    let ledger = Ledger::open(start, &plan.event, setting, Arc::clone(&observer));
    let (id, surroundings) = (&ledger.id().clone(), (plan, subject, setting, options));
    let run = Run::new(id, ledger, surroundings, observer, &runtime)?;
    run.take_up_revisions()?;
    let of_leader = run.lead.as_ref().map(|lead| lead.brake.clone());
    let brake = match of_leader.or_else(|| options.stop.clone()) {
        Some(brake) => brake,
        None => signals::forward(&run)?,
    };
    let Ending {
        status,
        has_background,
        ..
    } = progress::drive(&run, &Frame::of(plan), &brake);
    run.verdicts.save(&run.workspace.content());
    let ledger = { run }
        .ledger
        .into_inner()
        .unwrap_or_else(PoisonError::into_inner);
    let (record, claim) = ledger.close(
        if has_background {
            RunStatus::Running
        } else {
            status
        },
        setting,
    );
    // A stopped guest may have left a thread blocked in the file system for good.
    runtime.shutdown_background();
    Ok(Executed {
        record,
        status,
        claim,
    })
}

/// Before a run is resumed: ends what its cut-off attempts left running, and takes back what they
/// wrote. A job's changes then reach the work tree once, however often it is started.
pub fn clear_up_after(run: &RunRecord, dirs: &UserDirs) -> Result<Undone> {
    let was_cut_off = |(position, number): (usize, u32)| {
        let attempt = run
            .jobs
            .get(position)
            .and_then(|job| job.attempt_history.get(number.checked_sub(1)? as usize));
        attempt.is_none_or(|attempt| attempt.finished_at.is_none())
    };
    for (position, _) in run
        .jobs
        .iter()
        .enumerate()
        .filter(|(position, job)| job.attempts > 0 && was_cut_off((*position, job.attempts)))
    {
        Family::kill_orphans(&local::marker(&run.header.id, position));
    }
    Journal::of(dirs, &run.header.id).map_or(Ok(Undone::default()), |journal| {
        undo_attempts(&journal, dirs, was_cut_off)
    })
}
