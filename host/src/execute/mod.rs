//! Carries out a plan: feeds the scheduler, stores what it decides, and gives each job a thread.

mod artifacts;
mod attempt;
mod builtin;
mod conditions;
mod exchange;
mod grants;
mod guest;
mod invocation;
mod ledger;
mod local;
mod message;
mod offspring;
mod outcome;
mod output;
mod progress;
mod relay;
mod results;
mod signals;
mod steps;
mod task;
mod tools;
mod variables;
mod watchdog;
mod wind_up;

use std::collections::BTreeSet;
use std::num::NonZeroUsize;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use anyhow::{Result, anyhow};
use bytes::Bytes;
use tokio::runtime::Handle;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio_util::sync::CancellationToken;

use crate::config::Config;
use crate::dirs::UserDirs;
use crate::git::Checkout;
use crate::plan::{Plan, Subject};
use crate::policy::Budget;
use crate::record::{Moment, Observer, RunHeader, RunId, RunRecord, RunStatus};
use crate::sandbox::{Brake, Engine, Halt, process};
use crate::secrets::Secrets;
use crate::view::{Untracked, Workspace};
use ledger::Ledger;
use progress::Frame;

pub use conditions::ask_conditions;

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
}

impl Options {
    /// By default more than there are processors, since many jobs only wait.
    fn slots(&self) -> NonZeroUsize {
        self.slots.unwrap_or_else(|| {
            let processors = std::thread::available_parallelism().map_or(1, NonZeroUsize::get);
            NonZeroUsize::MIN.saturating_add((2 * processors).max(8) - 1)
        })
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Trigger {
    #[default]
    ByHand,
    Git,
}

impl Trigger {
    pub fn untracked(self) -> Untracked {
        match self {
            Self::ByHand => Untracked::Shown,
            Self::Git => Untracked::Hidden,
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

/// What all of a run's jobs share.
struct Run<'a> {
    id: &'a RunId,
    plan: &'a Plan,
    subject: &'a Subject,
    setting: &'a Setting,
    options: &'a Options,
    observer: Arc<dyn Observer>,
    ledger: Mutex<Ledger>,
    secrets: Secrets,
    /// Each workflow has its own scheduler, so this keeps them within `-j` together.
    slots: Semaphore,
    workspace: Workspace<'a>,
    runtime: Handle,
    engine: OnceLock<Result<Engine>>,
    /// Cancelled when the user will not wait for jobs to stop by themselves.
    impatience: CancellationToken,
}

impl Run<'_> {
    fn take_slot(&self, brake: &Brake) -> Result<SemaphorePermit<'_>, Halt> {
        self.runtime.block_on(async {
            tokio::select! {
                Ok(slot) = self.slots.acquire() => Ok(slot),
                halt = brake.pulled() => Err(halt),
            }
        })
    }

    fn engine(&self) -> Result<&Engine> {
        let engine = self
            .engine
            .get_or_init(|| Engine::new(self.setting.dirs.cache.join("compiled")));
        engine
            .as_ref()
            .map_err(|error| anyhow!("cannot start wasmtime: {error:#}"))
    }
}

pub fn execute(
    id: &RunId,
    plan: &Plan,
    subject: &Subject,
    setting: &Setting,
    options: &Options,
    observer: Arc<dyn Observer>,
) -> Result<RunRecord> {
    process::allow_many_open_files();
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(2)
        .enable_all()
        .build()?;
    let Setting {
        checkout,
        dirs,
        config,
    } = setting;
    let header = RunHeader {
        id: id.clone(),
        status: RunStatus::Running,
        event: plan.event.clone(),
        root: checkout.root.clone(),
        started_at: Moment::now(),
        finished_at: None,
    };
    let granted = plan.jobs.iter().filter(|planned| planned.held.is_none());
    let run = Run {
        workspace: Workspace::open(
            id,
            checkout,
            (subject.content.clone(), plan.files_of_builtins()),
            dirs,
            config.cache.size,
        )?,
        ledger: Ledger::open(
            header,
            (options.purpose == Purpose::Jobs).then_some(dirs),
            Arc::clone(&observer),
        )
        .into(),
        secrets: Secrets::load(
            &granted
                .flat_map(|planned| planned.job.all_secrets())
                .collect::<BTreeSet<_>>(),
            checkout,
            dirs,
        ),
        slots: Semaphore::new(options.slots().get().min(Semaphore::MAX_PERMITS)),
        runtime: runtime.handle().clone(),
        engine: OnceLock::new(),
        impatience: CancellationToken::new(),
        id,
        plan,
        subject,
        setting,
        options,
        observer,
    };
    let (frame, brake) = (
        Frame {
            plan,
            call: None,
            caller: None,
            prefix: String::new(),
            from_needs: &[],
        },
        Brake::default(),
    );
    signals::forward(&run, brake.clone())?;
    let status = progress::drive(&run, &frame, &brake).status;
    let record = { run }
        .ledger
        .into_inner()
        .unwrap_or_else(PoisonError::into_inner)
        .close(status);
    // A stopped guest may have left a thread blocked in the file system for good.
    runtime.shutdown_background();
    Ok(record)
}
