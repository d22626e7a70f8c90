//! Works out what a run will do, before it does anything: which jobs, on which files, in what order.

mod choice;
mod ordering;
mod selection;
mod situation;
mod subject;

use std::collections::{BTreeSet, HashMap};
use std::num::NonZeroUsize;

use anyhow::Result;
use pinfold_checks::{Basis, Scope};

use crate::git::Checkout;
use crate::policy::{Ask, Standing, asks_of};
use crate::repo_path::RepoPath;
use crate::schedule::{Admission, AfterFailure, JobId, Node, Scheduler};
use crate::text::list;
use crate::workflow::{About, Action, Hook, IfFailed, Job, Mode};

pub use choice::Choice;
use selection::Selector;
pub use situation::{Situation, is_true};
pub use subject::{Focus, Subject};

pub struct Plan<'a> {
    pub event: String,
    pub hook: Option<Hook>,
    pub mode: Mode,
    /// Each job comes after its needs. Its position is its [`JobId`].
    pub jobs: Vec<PlannedJob<'a>>,
    /// Files that jobs run on the strength of an approval, which no other job may change meanwhile.
    pub pinned: Vec<RepoPath>,
}

pub struct PlannedJob<'a> {
    pub job: &'a Job,
    pub needs: Vec<(JobId, IfFailed)>,
    /// Sorted. Absent if the job has no selection.
    pub files: Option<Vec<RepoPath>>,
    pub works_in_place: bool,
    pub asks: Vec<Ask>,
    pub standing: Standing,
    /// Why the job will not run, even if its needs succeed.
    pub held: Option<Hold>,
}

#[derive(Clone, Debug)]
pub enum Hold {
    Skipped(String),
    Blocked(String),
    /// Blocked because it is no longer what the user approved.
    Lapsed,
}

impl Hold {
    pub fn reason(&self) -> &str {
        match self {
            Self::Skipped(reason) | Self::Blocked(reason) => reason,
            Self::Lapsed => "it has changed since you trusted it",
        }
    }
}

impl<'a> Plan<'a> {
    /// Every job that asks for something starts out blocked. See [`PlannedJob::grant`].
    pub fn new(
        choice: Choice<'a>,
        mode: Mode,
        subject: &Subject,
        checkout: &Checkout,
    ) -> Result<Self> {
        let Choice { event, jobs, .. } = choice;
        let hook = Hook::named(&event);
        let has_message = hook.is_some_and(|hook| hook.about == About::Message);
        let positions: HashMap<_, _> = jobs
            .iter()
            .enumerate()
            .map(|(position, job)| (&job.name, JobId(position)))
            .collect();
        let mut selector = Selector::new(subject, checkout)?;
        let plan_job = |job: &&'a Job| {
            let files = job.has_selection(has_message).then(|| selector.select(job));
            let has_no_work = files.as_ref().is_some_and(Vec::is_empty)
                && (job.action.needs_files() || !selector.loses_a_file(job));
            let lacks_message = matches!(&job.action, Action::Builtin(builtin) if builtin.check.scope() == Scope::Message && !has_message);
            let skipped = (job.platforms.mismatch())
                .or_else(|| has_no_work.then(|| "no files match".to_owned()))
                .or_else(|| {
                    lacks_message.then(|| {
                        "it checks a commit message, so it belongs on commit-msg".to_owned()
                    })
                });
            // In place it would judge other bytes than are being committed or pushed.
            let judged = files.as_ref().or(subject.candidates.as_ref());
            let needs_view = judged
                .into_iter()
                .flatten()
                .any(|path| subject.content.differs_from_work_tree(path));
            let asks = asks_of(job);
            let blocked = || {
                (!asks.is_empty())
                    .then(|| Hold::Blocked(format!("it needs trust to {}", list(&asks))))
            };
            PlannedJob {
                needs: job
                    .needs
                    .iter()
                    .map(|need| (positions[&need.job], need.if_failed))
                    .collect(),
                held: skipped.map(Hold::Skipped).or_else(blocked),
                works_in_place: job.prefers_to_work_in_place() && !needs_view,
                standing: Standing::Unknown,
                job,
                files,
                asks,
            }
        };
        Ok(Self {
            jobs: jobs.iter().map(plan_job).collect(),
            event,
            hook,
            mode,
            pinned: Vec::new(),
        })
    }

    pub fn is_about_a_commit(&self) -> bool {
        self.hook.is_some_and(Hook::is_about_a_commit)
    }

    /// The files that built-ins open. Their views hold no others.
    pub fn files_of_builtins(&self) -> BTreeSet<RepoPath> {
        let opens_files = |planned: &&PlannedJob<'_>| {
            planned.held.is_none()
                && matches!(&planned.job.action, Action::Builtin(builtin) if builtin.check.basis() != Basis::Names)
        };
        self.jobs
            .iter()
            .filter(opens_files)
            .flat_map(|planned| planned.files.iter().flatten().cloned())
            .collect()
    }

    pub fn scheduler(&self, slots: Option<NonZeroUsize>, fail_fast: bool) -> Scheduler {
        let nodes = self
            .jobs
            .iter()
            .zip(ordering::turns(self))
            .map(|(planned, after)| Node {
                needs: planned.needs.clone(),
                after,
                priority: planned.job.priority,
                admission: match planned.held {
                    None => Admission::Run,
                    Some(Hold::Skipped(_)) => Admission::Skip,
                    Some(Hold::Blocked(_) | Hold::Lapsed) => Admission::Block,
                },
            });
        let slots = match self.mode {
            Mode::Parallel => slots.unwrap_or_else(default_slots),
            Mode::Piped | Mode::Follow => NonZeroUsize::MIN,
        };
        let stops = fail_fast || self.mode == Mode::Piped;
        Scheduler::new(
            nodes.collect(),
            slots,
            if stops {
                AfterFailure::Stop
            } else {
                AfterFailure::GoOn
            },
        )
    }
}

impl PlannedJob<'_> {
    pub fn is_blocked(&self) -> bool {
        matches!(self.held, Some(Hold::Blocked(_) | Hold::Lapsed))
    }

    pub fn is_skipped(&self) -> bool {
        matches!(self.held, Some(Hold::Skipped(_)))
    }

    /// Lets it have what it asks for.
    pub fn grant(&mut self) {
        if self.is_blocked() {
            self.held = None;
        }
    }

    /// Also lifts the rules that hold until a repository is trusted.
    pub fn trust(&mut self) {
        self.grant();
        self.standing = Standing::Trusted;
    }

    pub fn skip(&mut self, reason: Option<String>) {
        if let Some(reason) = reason.filter(|_| !self.is_skipped()) {
            self.held = Some(Hold::Skipped(reason));
        }
    }
}

/// More than there are processors, since many jobs only wait.
fn default_slots() -> NonZeroUsize {
    let processors = std::thread::available_parallelism().map_or(1, NonZeroUsize::get);
    NonZeroUsize::MIN.saturating_add((2 * processors).max(8) - 1)
}
