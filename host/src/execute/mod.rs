//! Carries out a plan: feeds the scheduler, stores what it decides, and gives each job a thread.

mod attempt;
mod builtin;
mod exchange;
mod grants;
mod guest;
mod invocation;
mod local;
mod message;
mod outcome;
mod output;
mod progress;
mod relay;
mod signals;
mod tools;
mod variables;
mod watchdog;
mod wind_up;

use std::num::NonZeroUsize;
use std::sync::{OnceLock, mpsc};

use anyhow::{Result, anyhow};
use bytes::Bytes;
use tokio::runtime::Handle;
use tokio_util::sync::CancellationToken;

use crate::config::Config;
use crate::dirs::UserDirs;
use crate::git::{Changed, Checkout};
use crate::plan::{Plan, Subject};
use crate::policy::Budget;
use crate::record::{Observer, RunId, RunRecord};
use crate::sandbox::{Engine, process};
use crate::schedule::JobId;
use crate::view::{Untracked, Workspace};
use outcome::Outcome;
use progress::Progress;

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
    plan: &'a Plan<'a>,
    changes: Option<&'a [Changed]>,
    setting: &'a Setting,
    options: &'a Options,
    observer: std::sync::Arc<dyn Observer>,
    workspace: Workspace<'a>,
    runtime: Handle,
    engine: OnceLock<Result<Engine>>,
    /// Cancelled when the user will not wait for jobs to stop by themselves.
    impatience: CancellationToken,
}

impl Run<'_> {
    fn engine(&self) -> Result<&Engine> {
        let engine = self
            .engine
            .get_or_init(|| Engine::new(self.setting.dirs.cache.join("compiled")));
        engine
            .as_ref()
            .map_err(|error| anyhow!("cannot start wasmtime: {error:#}"))
    }
}

enum Message {
    Ended(JobId, Box<Outcome>),
    Interrupt,
}

pub fn execute(
    id: &RunId,
    plan: &Plan<'_>,
    subject: &Subject,
    setting: &Setting,
    options: &Options,
    observer: std::sync::Arc<dyn Observer>,
) -> Result<RunRecord> {
    process::allow_many_open_files();
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(2)
        .enable_all()
        .build()?;
    let run = Run {
        workspace: Workspace::open(
            id,
            &setting.checkout,
            (subject.content.clone(), plan.files_of_builtins()),
            &setting.dirs,
            setting.config.cache.size,
        )?,
        runtime: runtime.handle().clone(),
        engine: OnceLock::new(),
        changes: subject.changes.as_deref(),
        impatience: CancellationToken::new(),
        id,
        plan,
        setting,
        options,
        observer,
    };
    let (sender, messages) = mpsc::channel();
    signals::forward(&run, sender.clone())?;
    let record = std::thread::scope(|threads| {
        let mut progress = Progress::begin(&run, threads, sender);
        while !progress.is_settled() {
            let first = messages.recv().expect("the progress holds a sender");
            progress.advance([first].into_iter().chain(messages.try_iter()));
        }
        progress.finish()
    });
    drop(run);
    // A stopped guest may have left a thread blocked in the file system for good.
    runtime.shutdown_background();
    Ok(record)
}
