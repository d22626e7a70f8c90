//! Works out what a run will do, before it does anything: which jobs, on which files, in what order.

mod selection;

use std::collections::HashMap;
use std::num::NonZeroUsize;

use anyhow::{Result, bail};

use crate::git::Checkout;
use crate::policy::{Ask, asks_of};
use crate::repo_path::RepoPath;
use crate::schedule::{Admission, AfterFailure, JobId, Node, Scheduler};
use crate::text::{list, nearest};
use crate::view::Content;
use crate::workflow::{GIT_HOOKS, IfFailed, Job, MANUAL, Mode, Workflow, in_running_order};

pub use selection::Candidates;
use selection::Selector;

/// What was asked for on the command line.
#[derive(Default)]
pub struct Request {
    /// One event, or any number of jobs. None means the manual event.
    pub names: Vec<String>,
    pub candidates: Candidates,
    pub skip: Vec<String>,
}

pub struct Plan<'a> {
    pub event: String,
    pub mode: Mode,
    /// Each job comes after its needs. Its position is its [`JobId`].
    pub jobs: Vec<PlannedJob<'a>>,
}

pub struct PlannedJob<'a> {
    pub job: &'a Job,
    pub needs: Vec<(JobId, IfFailed)>,
    /// Earlier jobs that may write the same files.
    pub after: Vec<JobId>,
    /// Sorted. Absent if the job has no selection.
    pub files: Option<Vec<RepoPath>>,
    pub asks: Vec<Ask>,
    /// Why the job will not run, even if its needs succeed.
    pub held: Option<Hold>,
}

#[derive(Clone, Debug)]
pub enum Hold {
    Skipped(String),
    Blocked(String),
}

impl Hold {
    pub fn reason(&self) -> &str {
        match self {
            Self::Skipped(reason) | Self::Blocked(reason) => reason,
        }
    }
}

impl<'a> Plan<'a> {
    /// Every job that asks for something starts out blocked. See [`PlannedJob::grant`].
    pub fn new(
        workflow: &'a Workflow,
        request: &Request,
        content: &Content,
        checkout: &Checkout,
    ) -> Result<Self> {
        let (event, jobs) = choose_jobs(workflow, &request.names)?;
        let positions: HashMap<_, _> = jobs
            .iter()
            .enumerate()
            .map(|(position, job)| (&job.name, JobId(position)))
            .collect();
        let mut selector = Selector::new(&request.candidates, content, checkout)?;
        let mut last_writers = HashMap::new();
        let mut planned = Vec::with_capacity(jobs.len());
        for (position, job) in jobs.iter().copied().enumerate() {
            let files = job.has_selection().then(|| selector.select(job));
            let asks = asks_of(job);
            let held = why_skipped(job, files.as_deref(), request).map(Hold::Skipped);
            let written = files
                .iter()
                .flatten()
                .filter(|_| held.is_none() && job.may_write());
            let mut after: Vec<_> = written
                .filter_map(|path| last_writers.insert(path.clone(), JobId(position)))
                .collect();
            after.sort();
            after.dedup();
            planned.push(PlannedJob {
                needs: job
                    .needs
                    .iter()
                    .map(|need| (positions[&need.job], need.if_failed))
                    .collect(),
                held: held.or_else(|| {
                    (!asks.is_empty())
                        .then(|| Hold::Blocked(format!("it needs trust to {}", list(&asks))))
                }),
                job,
                after,
                files,
                asks,
            });
        }
        Ok(Self {
            mode: workflow.mode_of(&event),
            event,
            jobs: planned,
        })
    }

    pub fn scheduler(&self, slots: Option<NonZeroUsize>, fail_fast: bool) -> Scheduler {
        let nodes = self.jobs.iter().map(|planned| Node {
            needs: planned.needs.clone(),
            after: planned.after.clone(),
            priority: planned.job.priority,
            admission: match planned.held {
                None => Admission::Run,
                Some(Hold::Skipped(_)) => Admission::Skip,
                Some(Hold::Blocked(_)) => Admission::Block,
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
        matches!(self.held, Some(Hold::Blocked(_)))
    }

    pub fn grant(&mut self) {
        self.held.take_if(|hold| matches!(hold, Hold::Blocked(_)));
    }
}

/// More than there are processors, since many jobs only wait.
fn default_slots() -> NonZeroUsize {
    let processors = std::thread::available_parallelism().map_or(1, NonZeroUsize::get);
    NonZeroUsize::MIN.saturating_add((2 * processors).max(8) - 1)
}

/// A lone name is an event if there is one by that name, and otherwise a job.
fn choose_jobs<'a>(workflow: &'a Workflow, names: &[String]) -> Result<(String, Vec<&'a Job>)> {
    let is_job = |name: &str| workflow.jobs.iter().any(|job| job.name.as_str() == name);
    let is_event = |name: &str| {
        workflow.event_names().any(|event| event == name)
            || (!is_job(name) && (name == MANUAL || GIT_HOOKS.contains(&name)))
    };
    let event = match names {
        [] => Some(MANUAL),
        [name] if is_event(name) => Some(name.as_str()),
        _ => None,
    };
    if let Some(event) = event {
        return Ok((
            event.to_owned(),
            in_running_order(&workflow.jobs, |job| job.on.iter().any(|on| on == event)),
        ));
    }
    if let Some(name) = names.iter().find(|name| !is_job(name)) {
        let jobs = workflow.jobs.iter().map(|job| job.name.as_str());
        match nearest(name, jobs.clone().chain(workflow.event_names())) {
            _ if is_event(name) => bail!(
                "`{name}` is an event, and an event is run alone; name one event, or only jobs"
            ),
            Some(near) => bail!("there is no job or event `{name}`; did you mean `{near}`?"),
            None => bail!(
                "there is no job or event `{name}`; the jobs are: {}",
                list(jobs)
            ),
        }
    }
    let is_named = |job: &Job| names.iter().any(|name| name == job.name.as_str());
    Ok((
        MANUAL.to_owned(),
        in_running_order(&workflow.jobs, is_named),
    ))
}

fn why_skipped(job: &Job, files: Option<&[RepoPath]>, request: &Request) -> Option<String> {
    if request.skip.iter().any(|name| name == job.name.as_str()) {
        return Some("you asked to skip it".to_owned());
    }
    job.platforms
        .mismatch()
        .or_else(|| files?.is_empty().then(|| "no files match".to_owned()))
}
